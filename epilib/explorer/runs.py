"""The runs behind one picture, and what is derived from them only when it is asked for."""

import inspect
import itertools
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from epilib.analysis.costeffect import NO_CONTROL, icer
from epilib.core.problem import Problem
from epilib.core.results import HELD, is_same_optimum, recorded_optima
from epilib.core.values import integer, refuse_unknown
from epilib.explorer.changes import changes
from epilib.explorer.inputs import Inputs
from epilib.solver import (
    ConvergenceError,
    InfeasibleError,
    Objective,
    Options,
    is_minimum,
    kept_steps,
    minimize,
    other_optima,
    simulate,
    solve,
)

MAX_VALUES = 1_000_000  # places × steps of one map; a larger run keeps fewer steps
FEWEST_FRAMES, MOST_FRAMES = 51, 2001
MAX_COMBINED = 5  # controls whose every combination can be compared
POINTS_ALONG = 60  # times at which the reproduction number is found
SOLVER_DEFAULTS = {
    name: parameter.default
    for name, parameter in inspect.signature(solve).parameters.items()
    if name not in ("problem", "progress")
}


class Reproduction(NamedTuple):
    value: float | None
    note: str  # the state at which it holds, or why there is none
    along: Sequence[xr.DataArray] = ()  # without and with control, for one population


class Solved:
    """A problem under some settings, without control and with it.

    optimum: 0 for the lowest J, and from 1 on, one of the result's `other_optima`.
    """

    def __init__(self, inputs: Inputs, settings: Mapping[str, Any], optimum: int = 0) -> None:
        self.inputs, self.settings, self.optimum = inputs, dict(settings), optimum
        self.changes = changes(inputs.given, inputs.clicks, settings)
        self.problem = problem = inputs.given.replace(
            **{k: c.value for k, c in self.changes.items()}
        )
        self.sweep = inputs.example.sweep if inputs.example and problem.use else None
        self.options = dict(inputs.solver)  # of solve
        self.stride = 1 if self.sweep or "times" in self.options else _stride(problem)
        if self.stride > 1:
            self.options["times"] = [*problem.times[: -1 : self.stride], problem.times[-1]]
        self.failure = ""  # why it did not converge
        with _noting() as self.cautions:
            self.without = simulate(problem, times=self.options.get("times"), progress=False)
            try:
                self.result = self._controlled()
            except ConvergenceError as error:
                if error.result is None:
                    raise
                self.result, self.failure = error.result, str(error).partition(". The best run")[0]
        self.reproduction: Reproduction | None = None
        self._strategies = {problem.use: self.result.attrs, (): self.without.attrs}

    @property
    def averted(self) -> float:
        return self.without.attrs["cases"] - self.result.attrs["cases"]

    @property
    def status(self) -> str:
        if not self.problem.use:
            return "no control"
        return "not an optimum" if self.sweep else self.result.attrs["status"]

    @property
    def optima(self) -> list[float]:
        """J at each optimum that a start reached: the kept one first, and then the others."""
        others = recorded_optima(self.result)
        found = [self.result.attrs["objective"], *others]
        return sorted(found) if self.optimum else found

    def compare(self, combined: bool = False) -> pd.DataFrame:
        """The ICER table of the controls in use: each added in turn, or in every combination."""
        use, runs, rows = self.problem.use, self._strategies, []
        sizes = range(1, len(use) + 1)
        if combined and len(use) > MAX_COMBINED:
            raise ValueError(f"tick at most {MAX_COMBINED} controls to compare every combination")
        sets = [use[:k] for k in sizes]
        if combined:
            sets = [chosen for k in sizes for chosen in itertools.combinations(use, k)]
        options: dict[str, Any] = self.options | {"times": [0], "progress": False}
        for chosen in [(), *sets]:
            if chosen not in runs:
                try:
                    with warnings.catch_warnings(action="ignore"):  # the panel has shown them
                        runs[chosen] = solve(self.problem.replace(use=chosen), **options).attrs
                except InfeasibleError:
                    continue  # these controls alone cannot keep the limits
            averted = runs[()]["cases"] - runs[chosen]["cases"]
            rows.append(("+".join(chosen) or NO_CONTROL, runs[chosen]["spending"], averted))
        return icer(pd.DataFrame(rows, columns=["strategy", "cost", "effect"]))

    def reproduce(self, infected: Any, transmission: Any) -> None:
        """Find R₀, and for one population the reproduction number along both runs."""
        from epilib.analysis.dynamics.reproduction import r0

        with _noting() as cautions:
            found = r0(self.problem, infected, transmission)
            along = []
            if self.problem.space.size == 1:
                steps = np.linspace(0, self.problem.steps, POINTS_ALONG).round().astype(int)
                for controls in (None, self.result):
                    run = simulate(
                        self.problem, controls, times=self.problem.times[steps], progress=False
                    )
                    along.append(found.along(run))
        self.reproduction = Reproduction(
            found.value, " ".join([f"At {found.at}.", *cautions]), along
        )

    def _controlled(self) -> xr.Dataset:
        if self.sweep:
            return self.sweep.run(self.problem)
        if self.optimum:
            return other_optimum(self.problem, self.optimum, **self.options)
        return solve(self.problem, progress=False, **self.options)


def other_optimum(problem: Problem, number: int = 1, **options: Any) -> xr.Dataset:
    """The run at a local optimum that `solve` found and did not keep.

    number: its position in the `other_optima` of solve's result, counted from 1.
    options: keywords of `solve`.
    """
    refuse_unknown(options, SOLVER_DEFAULTS)
    options = SOLVER_DEFAULTS | options
    kept = kept_steps(problem, options["times"])
    solution = minimize(
        Objective.of(problem), Options.checked(*(options[k] for k in Options._fields))
    )
    ends = list(filter(is_minimum, solution.by_start.values()))
    others = other_optima(solution.best.trajectory.J, [end.trajectory.J for end in ends])
    if not others:
        raise ValueError("every start reached the same optimum; epilib.solve gives it")
    wanted = others[integer("number", number, 1, len(others)) - 1]
    end = next(end for end in ends if is_same_optimum(end.trajectory.J, wanted))
    if solution.best.status == HELD:  # as true of one end as of another
        end = end._replace(status=HELD)
    return solution._replace(best=end).to_dataset(kept)


def _stride(problem: Problem) -> int:
    frames = int(np.clip(MAX_VALUES // problem.space.size, FEWEST_FRAMES, MOST_FRAMES))
    return -(-problem.steps // (frames - 1))


@contextmanager
def _noting() -> Iterator[list[str]]:
    """Gives a list that holds the library's warnings after the block. They belong in the panel."""
    notes: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RuntimeWarning)
        yield notes
    notes += dict.fromkeys(f"{w.message}." for w in caught if w.category is RuntimeWarning)
