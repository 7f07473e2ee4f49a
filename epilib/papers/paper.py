"""The record that epilib keeps of a paper, and the runs behind the paper's figures."""

import copy
import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from types import ModuleType
from typing import Any, NamedTuple

import xarray as xr

from epilib.core.problem import Problem
from epilib.core.values import choice, parse, refuse_unknown
from epilib.papers import KEYS
from epilib.solver import ConvergenceError, simulate, solve

Keywords = Mapping[str, Any]  # keyword arguments by name, whose values are of many types


class Scenario(NamedTuple):
    """One of the situations that a paper simulates."""

    controlled: bool  # whether the controls act
    keywords: Mapping[str, Any] = {}  # the keywords of `problem` that define it
    inferred: Mapping[str, Any] = {}  # reconciled values that apply to this scenario alone


@dataclass(frozen=True)
class Paper:
    """A paper's citation, its problem, its scenarios, and the origin of its values.

    Attributes
    ----------
    question
        The question that the paper asks, which heads its part of the report.
    figures
        The numbers of the figures that show results.
    problem
        Builds the problem from keywords. "Keyword" below means one of these.
    sources
        For each value that is not simply the printed one: "assumed" or "inferred", the reason,
        and optionally the different value that the paper prints.
    main_scenario
        The scenario whose values appear in the parameters cell of the paper's notebook.
    rates
        The keywords of the most important rates, grouped by kind, such as "transmission". The
        scans of the conclusions scale one group at a time.
    meanings
        The description and unit of each keyword that is not a parameter of the problem.
    printed_rates
        The keywords that `claims.try_misprints` tests for a typing error in the paper.
    stand_ins
        For a paper whose values were unavailable: a function from the user's keywords to several
        sets of values that were fitted to the paper's results.
    notebook_values
        Values that the parameters cell shows in place of those of the main scenario.
    other_values
        Values that are not the default of any keyword, but belong in the table of values.
    reconciled
        The keywords that must differ from their defaults to reproduce the paper's results.
    footnote
        What a figure's footnote says of a departure from the paper that `reconciled` cannot hold.
    solver_options
        The keywords of `solve` with which the figures are computed.
    controlled_run
        For a paper whose figures with control do not show an optimum: a function that replaces
        `solve`. It takes the keywords, and whether the printed values were asked for.
    """

    key: str
    title: str
    authors: tuple[str, ...]
    year: int
    journal: str
    doi: str | None
    question: str
    figures: range
    problem: Callable[..., Problem]
    scenarios: Mapping[str, Scenario]
    sources: Mapping[str, tuple]
    main_scenario: str
    rates: Mapping[str, Sequence[str]]
    meanings: Mapping[str, tuple[str, str]] = field(default_factory=dict)
    printed_rates: Sequence[str] = ()
    stand_ins: Callable[[Keywords], list[Keywords]] | None = None
    notebook_values: Keywords = field(default_factory=dict)
    other_values: Mapping[str, float] = field(default_factory=dict)
    reconciled: Mapping[str, float] = field(default_factory=dict)
    footnote: str = ""
    has_printed_values: bool = True
    solver_options: Keywords = field(default_factory=dict)
    controlled_run: Callable[[Keywords, bool], xr.Dataset] | None = None

    @property
    def citation(self) -> str:
        """The short citation, such as "Zakary et al. (2017)"."""
        return f"{self.authors[0].split(',')[0]} et al. ({self.year})"

    @property
    def defaults(self) -> Keywords:
        """Each keyword of `problem` with its default."""
        return {k: p.default for k, p in inspect.signature(self.problem).parameters.items()}

    @property
    def parameters(self) -> Keywords:
        """The values in the notebook's parameters cell: those behind the main scenario."""
        keywords = Runs(self, printed=False).keywords(self.main_scenario)
        return {**self.defaults, **keywords, **self.notebook_values}

    def module(self, name: str) -> ModuleType:
        """Import one module of the paper's subpackage, such as "claims"."""
        return import_module(f"epilib.papers.{self.key}.{name}")


def load_paper(key: str) -> Paper:
    """Return the record of the paper with this key."""
    return import_module(f"epilib.papers.{choice('the paper', key, KEYS)}.values").PAPER


class Runs:
    """A paper's scenarios at one set of values. `runs[scenario]` is computed once, on first use.

    Parameters
    ----------
    printed
        Whether to use the printed values. Otherwise the reconciled ones are used.
    given
        The user's keywords, which override all others.
    """

    def __init__(self, paper: Paper, printed: bool, given: Keywords | None = None) -> None:
        self.paper, self.printed = paper, printed
        self.given = {name: parse(value) for name, value in (given or {}).items()}
        refuse_unknown(self.given, paper.defaults)
        self.cache: dict[str, xr.Dataset] = {}
        self.requested: set[str] = set()  # scenarios; this reveals what a claim depends on
        self.factors: Mapping[str, float] = {}  # multipliers on keywords; see `vary`
        self.controls_off = False
        self.start = 0.0
        self.stand_ins = paper.stand_ins(self.given) if paper.stand_ins else [{}]

    def vary(
        self,
        factors: Mapping[str, float] = {},
        controls_off: bool = False,
        given: Mapping[str, Any] = {},
        start: float = 0.0,
    ) -> "Runs":
        """Return a copy with other values, which has solved nothing yet.

        Parameters
        ----------
        factors
            A multiplier for each of some keywords.
        controls_off
            Whether no control acts, even in the scenarios that have control.
        given
            New values for some keywords.
        start
            The starting guess when the paper's own sweep is tested, from 0 for no intervention to
            1 for full intervention.
        """
        other = copy.copy(self)
        other.factors, other.controls_off, other.start = factors, controls_off, start
        other.given = {**self.given, **given}
        other.cache, other.requested = {}, set()
        return other

    def each_stand_in(self) -> list["Runs"]:
        """Return one Runs for each stand-in. The first is this one, which may be the only one."""
        each = [self]
        for values in self.stand_ins[1:]:
            runs = self.vary(self.factors, self.controls_off)
            runs.stand_ins = [values]
            each.append(runs)
        return each

    def keywords(self, scenario: str | None = None) -> Keywords:
        """Return the keywords of `problem` for a scenario, or those that all scenarios share."""
        own = self.paper.scenarios[scenario] if scenario else Scenario(False)
        inferred = {} if self.printed else {**self.paper.reconciled, **own.inferred}
        keywords = {**self.stand_ins[0], **inferred, **own.keywords, **self.given}
        for name, factor in self.factors.items():
            value = {**self.paper.defaults, **keywords}[name]
            if isinstance(value, dict):
                keywords[name] = {place: factor * v for place, v in value.items()}
            else:
                keywords[name] = factor * value
        return keywords

    def value(self, keyword: str, scenario: str | None = None) -> Any:
        """Return the value that one keyword has in a scenario."""
        return self.keywords(scenario).get(keyword, self.paper.defaults[keyword])

    def problem(self, scenario: str | None = None, **changes: object) -> Problem:
        """Build a scenario's problem with some changes. The user's keywords override those too."""
        return self.paper.problem(**{**self.keywords(scenario), **changes, **self.given})

    def __getitem__(self, scenario: str) -> xr.Dataset:
        self.requested.add(scenario)
        if scenario not in self.cache:
            self.cache[scenario] = self._compute(scenario)
        return self.cache[scenario]

    def _compute(self, scenario: str) -> xr.Dataset:
        paper = self.paper
        if not paper.scenarios[scenario].controlled:
            return simulate(self.problem(scenario), progress=False)
        if self.controls_off:  # with {}, the result still has a variable for each control
            return simulate(self.problem(scenario), {}, progress=False)
        if paper.controlled_run:
            return paper.controlled_run(self.keywords(scenario), self.printed)
        return solve(self.problem(scenario), progress=False, **paper.solver_options)

    def used_control(self) -> bool:
        """Return whether any of the scenarios in `requested` has control."""
        return any(self.paper.scenarios[scenario].controlled for scenario in self.requested)


def compute_or_nan(compute: Callable[[Runs], float], runs: Runs) -> float:
    """Return `compute(runs)`, or NaN if varied values make the model or its sweep fail.

    A failure at the paper's own values is a fault in epilib, so it is raised.
    """
    try:
        return compute(runs)
    except (ValueError, ConvergenceError):
        if not runs.factors:
            raise
        return math.nan


def format_range(low: str, high: str) -> str:
    """Return "low to high", or just one of the two if they are the same."""
    return low if low == high else f"{low} to {high}"
