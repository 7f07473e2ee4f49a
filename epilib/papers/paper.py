"""What epilib records about a paper, and the runs behind its figures."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any, NamedTuple

import xarray as xr

from epilib.core.problem import Problem
from epilib.core.values import choice, parse, refuse_unknown
from epilib.papers import KEYS
from epilib.solver.solving import simulate, solve


class Scenario(NamedTuple):
    """A run that a paper shows."""

    controlled: bool
    keywords: Mapping[str, Any] = {}


@dataclass(frozen=True)
class Paper:
    key: str
    title: str
    authors: tuple[str, ...]
    year: int
    journal: str
    doi: str | None
    figures: range  # the numbers of its result figures
    problem: Callable[..., Problem]
    scenarios: Mapping[str, Scenario]
    # For each keyword that is not simply printed: "assumed" or "inferred", and the reason.
    # A third entry is the value that the paper prints instead.
    sources: Mapping[str, tuple[Any, ...]]
    # Values that are no default of a keyword, for the table of values.
    more_values: Mapping[str, float] = field(default_factory=dict)
    reconciled: Mapping[str, Any] = field(default_factory=dict)
    stamp: str = ""  # what a figure says of values that are not in `reconciled`
    has_printed_values: bool = True
    solver: Mapping[str, Any] = field(default_factory=dict)  # keywords of `solve` for its figures
    # For a paper whose controlled figures are no optimum: (keywords, printed) → the run.
    controlled_run: Callable[[dict[str, Any], bool], xr.Dataset] | None = None

    @property
    def citation(self) -> str:
        return f"{self.authors[0].split(',')[0]} et al. ({self.year})"

    @property
    def defaults(self) -> dict[str, Any]:
        return {k: p.default for k, p in inspect.signature(self.problem).parameters.items()}

    def part(self, name: str) -> Any:
        """The paper's module of that name."""
        return import_module(f"epilib.papers.{self.key}.{name}")


def paper(key: str) -> Paper:
    return import_module(f"epilib.papers.{choice('the paper', key, KEYS)}.values").PAPER


class Runs:
    """A paper's scenarios by name, each computed once. The `given` keywords always win."""

    def __init__(self, paper: Paper, printed: bool, given: Mapping[str, Any] | None = None) -> None:
        self.paper, self.printed = paper, printed
        self.given = {name: parse(value) for name, value in (given or {}).items()}
        refuse_unknown(self.given, paper.defaults)
        self.done: dict[str, xr.Dataset] = {}
        self.asked: set[str] = set()

    def keywords(self, name: str | None = None) -> dict[str, Any]:
        own = self.paper.scenarios[name].keywords if name else {}
        return {**({} if self.printed else self.paper.reconciled), **own, **self.given}

    def value(self, keyword: str, name: str | None = None) -> Any:
        return (self.paper.defaults | self.keywords(name))[keyword]

    def problem(self, name: str | None = None, **defaults: Any) -> Problem:
        return self.paper.problem(**self.keywords(name) | defaults | self.given)

    def __getitem__(self, name: str) -> xr.Dataset:
        self.asked.add(name)
        if name not in self.done:
            if not self.paper.scenarios[name].controlled:
                self.done[name] = simulate(self.problem(name), progress=False)
            elif self.paper.controlled_run:
                self.done[name] = self.paper.controlled_run(self.keywords(name), self.printed)
            else:
                self.done[name] = solve(self.problem(name), progress=False, **self.paper.solver)
        return self.done[name]
