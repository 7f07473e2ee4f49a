"""Solve the problem under one set of settings, and derive what the panel shows only on request."""

import inspect
import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from epilib.analysis.costeffect import icer, list_combinations, require_split, tabulate_strategies
from epilib.analysis.dynamics.reproduction import r0
from epilib.core.problem import Problem
from epilib.core.results import HELD, is_same_optimum, recorded_optima
from epilib.core.values import integer, refuse_unknown
from epilib.explorer.inputs import Inputs, Settings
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

# The browser holds a map for every kept time (a frame), so a large run keeps only some steps.
MAX_VALUES = 1_000_000  # places × frames
MIN_FRAMES, MAX_FRAMES = 51, 2001  # enough to look continuous, and more than a chart has pixels
MAX_COMBINED = 5  # controls; their combinations take 31 solves
REPRODUCTION_TIMES = 60  # points of the curve of the reproduction number; each needs an eigenvalue
SOLVER_DEFAULTS = {
    name: parameter.default
    for name, parameter in inspect.signature(solve).parameters.items()
    if name not in ("problem", "progress")
}


class Reproduction(NamedTuple):
    """R₀, and for one population the reproduction number over time."""

    value: float | None
    note: str  # the state at which it holds, or why there is none
    along: Sequence[xr.DataArray] = ()  # along the run without control, and the one with it


class SolvedProblem:
    """A problem under some settings, with its run `without` control and its `result` with it.

    `optimum` is 0 for the lowest J. From 1 on, it counts the result's `other_optima`.
    """

    def __init__(self, inputs: Inputs, settings: Settings, optimum: int = 0) -> None:
        self.inputs, self.settings, self.optimum = inputs, dict(settings), optimum
        self.changes = inputs.to_changes(settings)
        keywords = {name: change.value for name, change in self.changes.items()}
        self.problem = problem = inputs.given.replace(**keywords)
        self.sweep = inputs.example.sweep if inputs.example and problem.use else None
        self.options: dict[str, Any] = dict(inputs.solver)  # keywords of `solve`
        self.stride = 1 if self.sweep or "times" in self.options else _steps_per_frame(problem)
        if self.stride > 1:
            self.options["times"] = [*problem.times[: -1 : self.stride], problem.times[-1]]
        self.failure = ""  # why it did not converge
        with _collect_warnings() as self.warnings:
            self.without = simulate(problem, times=self.options.get("times"), progress=False)
            try:
                self.result = self._solve()
            except ConvergenceError as error:
                if error.result is None:
                    raise
                self.result, self.failure = error.result, str(error).partition(". The best run")[0]
        self.reproduction: Reproduction | None = None
        self._strategies = {problem.use: self.result}  # the runs so far, by their controls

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
        """J at each optimum that a start reached, with the best first."""
        found = [self.result.attrs["objective"], *recorded_optima(self.result)]
        return sorted(found) if self.optimum else found

    def compare(self, combined: bool = False) -> pd.DataFrame:
        """Return the ICER table of the controls in use: each added in turn, or all combinations."""
        use, runs = self.problem.use, self._strategies
        if combined and len(use) > MAX_COMBINED:
            raise ValueError(f"tick at most {MAX_COMBINED} controls to compare every combination")
        require_split(self.without)
        sets = list_combinations(use) if combined else [use[: k + 1] for k in range(len(use))]
        options: dict = self.options | {"times": [0], "progress": False}
        for chosen in sets:
            if chosen not in runs:
                # Controls that cannot keep the limits are left out. The panel shows the warnings.
                with suppress(InfeasibleError), warnings.catch_warnings(action="ignore"):
                    runs[chosen] = solve(self.problem.replace(use=chosen), **options)
        feasible = {"+".join(chosen): runs[chosen] for chosen in sets if chosen in runs}
        return icer(tabulate_strategies(self.problem, self.without, feasible))

    def compute_r0(self, infected: Sequence[str], transmission: Sequence[str]) -> None:
        """Find R₀, and for one population the reproduction number along both runs."""
        problem, along = self.problem, []
        with _collect_warnings() as messages:
            found = r0(problem, infected, transmission)
            if problem.space.size == 1:
                steps = np.linspace(0, problem.steps, REPRODUCTION_TIMES, dtype=int)
                for controls in (None, self.result):
                    run = simulate(problem, controls, times=problem.times[steps], progress=False)
                    along.append(found.along(run))
        note = " ".join([f"At {found.at}.", *messages])
        self.reproduction = Reproduction(found.value, note, along)

    def _solve(self) -> xr.Dataset:
        if self.sweep:
            return self.sweep.run(self.problem)
        if self.optimum:
            return other_optimum(self.problem, self.optimum, **self.options)
        return solve(self.problem, progress=False, **self.options)


def other_optimum(problem: Problem, number: int = 1, **options: Any) -> xr.Dataset:
    """Return the run at a local optimum that `solve` found and did not keep.

    Parameters
    ----------
    problem : Problem
        The problem that was solved.
    number : int, default 1
        The optimum's position in the `other_optima` of solve's result, counted from 1.
    **options
        Keywords of `solve`.

    Returns
    -------
    xarray.Dataset
        The run at that optimum, in the form that `solve` gives.

    Examples
    --------
    This cost is lowest at v = 1, and has another local minimum at v = 0.

    >>> import epilib
    >>> problem = epilib.Problem(
    ...     lambda x, u, p, space: {"I": u.v},
    ...     steps=1,
    ...     initial={"I": 0},
    ...     controls={"v": epilib.Control(price=0.1)},
    ...     final_cost=lambda x, p: -((x.I - 0.4) ** 2),
    ... )
    >>> from epilib.explorer import other_optimum
    >>> float(epilib.solve(problem).v[0]), float(other_optimum(problem).v[0])
    (1.0, 0.0)
    """
    refuse_unknown(options, SOLVER_DEFAULTS)
    options = SOLVER_DEFAULTS | options
    kept = kept_steps(problem, options["times"])
    checked = Options.checked(*(options[name] for name in Options._fields))
    solution = minimize(Objective.of(problem), checked)
    minima = list(filter(is_minimum, solution.by_start.values()))
    others = other_optima(solution.best.trajectory.J, [each.trajectory.J for each in minima])
    if not others:
        raise ValueError("every start reached the same optimum; epilib.solve gives it")
    wanted = others[integer("number", number, 1, len(others)) - 1]
    chosen = next(each for each in minima if is_same_optimum(each.trajectory.J, wanted))
    if solution.best.status == HELD:  # then the switch times were held in every start
        chosen = chosen._replace(status=HELD)
    return solution._replace(best=chosen).to_dataset(kept)


def _steps_per_frame(problem: Problem) -> int:
    frames = np.clip(MAX_VALUES // problem.space.size, MIN_FRAMES, MAX_FRAMES)
    return math.ceil(problem.steps / (frames - 1))


@contextmanager
def _collect_warnings() -> Iterator[list[str]]:
    """Yield a list that holds epilib's warnings after the block, so the panel can show them."""
    messages: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RuntimeWarning)
        yield messages
    messages += dict.fromkeys(f"{w.message}." for w in caught if w.category is RuntimeWarning)
