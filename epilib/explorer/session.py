"""The explorer's state: the settings asked for, and the last ones that could be solved."""

import inspect
import itertools
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from epilib.analysis.costeffect import icer
from epilib.core.problem import Problem
from epilib.core.values import choice, integer, number, refuse_unknown
from epilib.explorer import clicks, recipes
from epilib.explorer.changes import Change, Times, changes
from epilib.explorer.sliders import sliders
from epilib.solver.infeasible import InfeasibleError
from epilib.solver.solving import ConvergenceError, simulate, solve

MAX_VALUES = 1_000_000  # places × steps of one map; a larger run keeps fewer steps
FEWEST_FRAMES, MOST_FRAMES = 51, 2001
MAX_COMBINED = 5  # controls whose every combination can be compared
SOLVER_KEYWORDS = [
    k for k in inspect.signature(solve).parameters if k not in ("problem", "progress")
]


@dataclass
class Solved:
    """The runs behind one picture."""

    settings: dict[str, Any]
    changes: dict[str, Change]
    problem: Problem
    options: dict[str, Any]  # of solve
    without: xr.Dataset
    result: xr.Dataset
    warning: str = ""  # the solver's, if it did not converge
    cautions: str = ""  # its other warnings
    strategies: dict[tuple[str, ...], dict[str, Any]] = field(default_factory=dict)  # their attrs

    @property
    def averted(self) -> float:
        return self.without.attrs["cases"] - self.result.attrs["cases"]


class Session:
    """Change the settings with `set`, `click`, `switch` and `reset`, then `update` once."""

    def __init__(
        self,
        problem: Problem,
        ranges: Mapping[str, Any] | None = None,
        compartment: str | None = None,
        place: Any = None,
        folder: str | PathLike[str] = "runs",
        solver: Mapping[str, Any] | None = None,
    ) -> None:
        if not isinstance(problem, Problem):
            raise ValueError(
                f"problem is {problem!r:.60}; give an epilib.Problem, such as "
                "epilib.papers.sis_cell.problem()"
            )
        if not isinstance(solver, Mapping | None):
            raise ValueError(f"solver is {solver!r:.60}; give a dict such as {{'max_sweeps': 200}}")
        refuse_unknown(solver or {}, SOLVER_KEYWORDS)
        self.given, self.paper = problem, recipes.paper_of(problem)
        self.folder, self.solver = Path(folder).expanduser().absolute(), dict(solver or {})
        self.sliders, self.clicks = sliders(problem, ranges), clicks.clicks(problem)
        self.sides = recipes.value_sets(self.paper)
        if any(s.factor and s.name in self.sides.get("printed", {}) for s in self.sliders.values()):
            self.sides = {}  # the user's own array stands where the paper has a number
        # A keyword that is a word names a reading of the paper; the other reading is "printed".
        self.choices = {
            name: [default, "printed"]
            for name, default in recipes.defaults(problem).items()
            if isinstance(default, str) and name not in clicks.KEYWORDS
        }
        self.start = recipes.keywords(problem) | {"use": list(problem.use)}
        self.start |= {k: Times(1.0) if s.factor else s.value for k, s in self.sliders.items()}
        self.start |= {name: click.groups for name, click in self.clicks.items()}
        self.settings: dict[str, Any] = {}  # those that differ from the start
        self.show(self._first_compartment() if compartment is None else compartment)
        self.look(self._first_place() if place is None else problem.space.index("place", place))
        self.shown = self._solved()

    def value(self, name: str) -> Any:
        return self.settings.get(name, self.start[name])

    def set(self, name: str, value: Any) -> None:
        """Move a slider, choose a reading, or tick the controls in `use`."""
        if name in self.choices:
            value = choice(name, value, self.choices[name])
        elif name == "use":
            value = [control for control in self.given.controls if control in value]
        else:
            slider = self.sliders[choice("the slider", name, self.sliders)]
            if value is not None or not slider.optional:
                value = round(number(name, value)) if slider.whole else number(name, value)
            value = Times(value) if slider.factor else value
        self._store(name, value)

    def click(self, name: str, index: int, only: bool = False) -> None:
        click, space = self.clicks[choice("the click", name, self.clicks)], self.given.space
        index = integer("place", index, 0, space.size - 1)
        alone = click.moves or only
        self._store(name, ((index,),) if alone else clicks.toggled(space, self.value(name), index))

    def switch(self, side: str) -> None:
        """Take the paper's "printed" or "reconciled" values."""
        for name, value in self.sides[choice("values", side, self.sides)].items():
            self._store(name, value)

    def reset(self) -> None:
        self.settings = {}

    def show(self, compartment: str) -> None:
        self.compartment = choice("compartment", compartment, self.given.initial)

    def look(self, index: int) -> None:
        self.place = integer("place", index, 0, self.given.space.size - 1)

    def update(self) -> None:
        """Solve the settings. If that raises an error, `shown` stays as it was."""
        if self.settings != self.shown.settings:
            self.shown = self._solved()

    def compare(self, combined: bool = False) -> pd.DataFrame:
        """The ICER table of the ticked controls: each added in turn, or in every combination."""
        shown, use = self.shown, self.shown.problem.use
        sizes = range(1, len(use) + 1)
        if combined and len(use) > MAX_COMBINED:
            raise ValueError(f"tick at most {MAX_COMBINED} controls to compare every combination")
        sets = [use[:k] for k in sizes]
        if combined:
            sets = [chosen for k in sizes for chosen in itertools.combinations(use, k)]
        runs, rows = shown.strategies, []
        options: dict[str, Any] = shown.options | {"times": [0]}
        runs |= {use: shown.result.attrs, (): shown.without.attrs}
        for chosen in [(), *sets]:
            if chosen not in runs:
                problem = shown.problem.replace(use=chosen)
                try:
                    with warnings.catch_warnings(action="ignore"):  # the panel has shown them
                        runs[chosen] = solve(problem, progress=False, **options).attrs
                except InfeasibleError:
                    continue  # these controls alone cannot keep the limits
            averted = runs[()]["cases"] - runs[chosen]["cases"]
            rows.append(("+".join(chosen) or "no control", runs[chosen]["spending"], averted))
        return icer(pd.DataFrame(rows, columns=["strategy", "cost", "effect"]))

    def _store(self, name: str, value: Any) -> None:
        self.settings[name] = value
        if value == self.start[name]:
            del self.settings[name]

    def _solved(self) -> Solved:
        made = changes(self.given, self.clicks, self.settings)
        problem = self.given.replace(**{name: change.value for name, change in made.items()})
        frames = int(np.clip(MAX_VALUES // problem.space.size, FEWEST_FRAMES, MOST_FRAMES))
        options, warning, cautions = dict(self.solver), "", ""
        if problem.steps >= frames and "times" not in options:
            stride = -(-problem.steps // (frames - 1))
            options["times"] = [*range(0, problem.steps, stride), problem.steps]
        without = simulate(problem, times=options.get("times"), progress=False)
        try:
            with warnings.catch_warnings(record=True) as caught:  # they belong in the panel
                warnings.simplefilter("always", RuntimeWarning)
                result = solve(problem, progress=False, **options)
            cautions = " ".join(
                dict.fromkeys(
                    f"{warning.message}."
                    for warning in caught
                    if warning.category is RuntimeWarning
                )
            )
        except ConvergenceError as error:
            if error.result is None:
                raise
            result, warning = error.result, str(error).partition(". The best run")[0]
        return Solved(
            dict(self.settings), made, problem, options, without, result, warning, cautions
        )

    def _first_compartment(self) -> str:
        names = list(self.given.initial)
        return "I" if "I" in names else [*clicks.seeds(self.given), names[-1]][0]

    def _first_place(self) -> int:
        """A place that is singled out, if there is one, and otherwise the outbreak's."""
        ranked = sorted(self.clicks.values(), key=lambda click: click.moves)
        some = [c.groups[0] for c in ranked if 0 < len(c.groups[0]) < self.given.space.size]
        return some[0][0] if some else 0
