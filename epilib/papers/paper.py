"""What epilib records about a paper, and the runs behind its figures."""

import copy
import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from typing import TYPE_CHECKING, Any, NamedTuple

import xarray as xr

from epilib.core.problem import Problem
from epilib.core.values import choice, parse, refuse_unknown
from epilib.papers import KEYS
from epilib.solver import ConvergenceError, simulate, solve

if TYPE_CHECKING:
    from epilib.explorer.guide import Guide


class Scenario(NamedTuple):
    """A run that a paper shows."""

    controlled: bool
    keywords: Mapping[str, Any] = {}
    inferred: Mapping[str, Any] = {}  # reconciled values that hold for this run alone


@dataclass(frozen=True)
class Paper:
    key: str
    title: str
    authors: tuple[str, ...]
    year: int
    journal: str
    doi: str | None
    question: str
    figures: range  # the numbers of its result figures
    problem: Callable[..., Problem]
    scenarios: Mapping[str, Scenario]
    # For each keyword that is not simply printed: "assumed" or "inferred", and the reason.
    # A third entry is the value that the paper prints instead.
    sources: Mapping[str, tuple[Any, ...]]
    main: str  # the scenario whose values a notebook's parameters show
    rates: Mapping[str, Sequence[str]]  # the keywords of the rates that matter most, by kind
    price: Mapping[str, int]  # the price of control is the product of these keywords' powers
    # The text and unit of each keyword that is no parameter of the problem, which has the rest.
    meanings: Mapping[str, tuple[str, str]] = field(default_factory=dict)
    printed_rates: Sequence[str] = ()  # the keywords in which a slip is looked for
    # For a paper whose values were not at hand: from the given keywords, sets that stand in.
    stand_ins: Callable[[Mapping[str, Any]], list[dict[str, Any]]] | None = None
    shown: Mapping[str, Any] = field(default_factory=dict)  # if not the main scenario's keywords
    # Values that are no default of a keyword, for the table of values.
    more_values: Mapping[str, float] = field(default_factory=dict)
    reconciled: Mapping[str, Any] = field(default_factory=dict)
    stamp: str = ""  # what a figure says of values that are not in `reconciled`
    has_printed_values: bool = True
    solver: Mapping[str, Any] = field(default_factory=dict)  # keywords of `solve` for its figures
    # For a paper whose controlled figures are no optimum: (keywords, printed) → the run.
    controlled_run: Callable[[dict[str, Any], bool], xr.Dataset] | None = None

    def __post_init__(self) -> None:
        self.problem.guide = self.guide  # type: ignore[attr-defined]  # the explorer looks there

    def guide(self) -> "Guide":
        return import_module("epilib.papers.guides").guide(self.key)

    @property
    def citation(self) -> str:
        return f"{self.authors[0].split(',')[0]} et al. ({self.year})"

    @property
    def defaults(self) -> dict[str, Any]:
        return {k: p.default for k, p in inspect.signature(self.problem).parameters.items()}

    @property
    def transmission(self) -> Sequence[str]:
        return self.rates["transmission"]

    @property
    def parameters(self) -> dict[str, Any]:
        """The values behind the main scenario's figures."""
        return self.defaults | Runs(self, printed=False).keywords(self.main) | dict(self.shown)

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
        self.factors: Mapping[str, float] = {}  # on the values that a scenario would have had
        self.is_idle = False  # no control acts, even in a controlled scenario
        self.stand_ins = paper.stand_ins(self.given) if paper.stand_ins else [{}]

    def varied(self, factors: Mapping[str, float] | None = None, is_idle: bool = False) -> "Runs":
        other = copy.copy(self)
        other.factors, other.is_idle, other.done, other.asked = factors or {}, is_idle, {}, set()
        return other

    def each_stand_in(self) -> list["Runs"]:
        """These runs, which use the first stand-in, and the same under each of the others."""
        others = [self.varied(self.factors, self.is_idle) for _ in self.stand_ins[1:]]
        for runs, values in zip(others, self.stand_ins[1:], strict=True):
            runs.stand_ins = [values]
        return [self, *others]

    def keywords(self, name: str | None = None) -> dict[str, Any]:
        paper, scenario = self.paper, self.paper.scenarios[name] if name else Scenario(False)
        inferred = {} if self.printed else {**paper.reconciled, **scenario.inferred}
        found = {**self.stand_ins[0], **inferred, **scenario.keywords, **self.given}
        for keyword, factor in self.factors.items():
            value = found.get(keyword, paper.defaults[keyword])
            is_by_place = isinstance(value, dict)
            found[keyword] = (
                {k: factor * v for k, v in value.items()} if is_by_place else factor * value
            )
        return found

    def value(self, keyword: str, name: str | None = None) -> Any:
        return (self.paper.defaults | self.keywords(name))[keyword]

    def problem(self, name: str | None = None, **defaults: Any) -> Problem:
        return self.paper.problem(**self.keywords(name) | defaults | self.given)

    def __getitem__(self, name: str) -> xr.Dataset:
        self.asked.add(name)
        if name not in self.done:
            if self.is_idle and self.paper.scenarios[name].controlled:
                self.done[name] = simulate(self.problem(name), {}, progress=False)
            elif not self.paper.scenarios[name].controlled:
                self.done[name] = simulate(self.problem(name), progress=False)
            elif self.paper.controlled_run:
                self.done[name] = self.paper.controlled_run(self.keywords(name), self.printed)
            else:
                self.done[name] = solve(self.problem(name), progress=False, **self.paper.solver)
        return self.done[name]


def attempt(compute: Callable[[Runs], Any], runs: Runs) -> Any:
    """The value, or NaN if varied values break the model or its sweep. The paper's own must not."""
    try:
        return compute(runs)
    except (ValueError, ConvergenceError):
        if not runs.factors:
            raise
        return math.nan
