"""`solve` and `simulate`, and `minimize`, which `solve`, `scan` and the explorer all call."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from epilib.core.problem import Problem
from epilib.core.results import CONVERGED, HELD, NOT_CONVERGED
from epilib.core.values import choice, integer, number, parse
from epilib.solver.dataset import DatasetBuilder
from epilib.solver.diagnostics import advice, errors, infeasibility, jumps, memory
from epilib.solver.driver import INFEASIBLE, LocalResult
from epilib.solver.evaluator import Evaluator
from epilib.solver.methods import method_names
from epilib.solver.methods.interior_point import InteriorPoint, stage_width, suits_blocks_by_place
from epilib.solver.monitor import StatusLine
from epilib.solver.multistart import START_NAMES, Multistart
from epilib.solver.nonsmooth import NonsmoothSolver
from epilib.solver.objective import Objective, Trajectory
from epilib.solver.restarts import restart_from_incumbent, try_ending_sooner, try_perturbations
from epilib.solver.selection import AUTO
from epilib.solver.smoothing import objective_for
from epilib.solver.switching import SwitchSearch
from epilib.solver.user_controls import Controls, read_controls


def solve(
    problem: Problem,
    *,
    times: ArrayLike | None = None,
    starts: str | Sequence[str | Controls] = "auto",
    method: str = "auto",
    tolerance: float = 1e-6,
    max_sweeps: int = 5000,
    move_switches: bool = True,
    progress: bool = True,
) -> xr.Dataset:
    """Find the controls that minimise a problem's objective J.

    Each sweep runs the states forward in time and then the costates λ backward, which gives the
    exact gradient of J in the controls::

        H = cost + price/2 · (u − free)² + λ[i+1] · step
        λ[i] = ∂H/∂x[i]
        ∂J/∂u[i] = ∂H/∂u[i]

    Here `free` is the value at which a control costs nothing, which is usually 0.

    Each start leads to a local minimum. The result is the best of those, and records the others.
    The controls must be continuous, and the model must be deterministic.

    Parameters
    ----------
    problem : Problem
        The model, its controls and its cost.
    times : array-like, optional
        The times to keep in the result, in the model's own time. By default it keeps all.
    starts : str or list, default "auto"
        The first guesses: "none" (no intervention), "full", or controls as `simulate` takes them.
        "auto" means the first two, and any constant policy that looks promising. With limits, or
        with a control that has no price, it also restarts from perturbations of the best policy.
    method : {"auto", "spectral", "averaging", "interior-point"}, default "auto"
        "spectral" is a first-order method that chooses its own step length, "averaging" is the
        textbook sweep, and "interior-point" is a second-order method. "auto" chooses, and
        `attrs["method"]` of the result says which it took.
    tolerance : float, default 1e-6
        How closely the optimality (Karush-Kuhn-Tucker) conditions must hold, relative to the size
        of each control and to each budget.
    max_sweeps : int, default 5000
        The most forward passes for each start, including rejected trial steps.
    move_switches : bool, default True
        Whether to search for better times at which a control's `switch` turns on and off. If False,
        those times are held fixed in each sweep, as papers do, which need not end at an optimum.
    progress : bool, default True
        Whether to show a status line during a long solve.

    Returns
    -------
    xarray.Dataset
        A variable for each compartment and each control, and `costate_<compartment>`, by time and
        place. `attrs["objective"]` is J, and `attrs["other_optima"]` lists the values of J at any
        other local minima that were found. docs/results.md gives the whole format.

    Raises
    ------
    ConvergenceError
        If the tolerance is not met. Its `result` holds the best run that was found.
    ValueError
        If no policy was found that keeps the budgets, or if a compartment becomes negative.

    See Also
    --------
    simulate : Run controls that you choose.
    check : Test a result independently of the solver.

    Examples
    --------
    >>> def sir(x, u, p, space):
    ...     infections = p.beta * x.S * x.I
    ...     return {"S": -infections - u.vaccine * x.S, "I": infections - p.gamma * x.I}
    >>> problem = epilib.Problem(
    ...     epilib.ODE(sir, dt=0.5), steps=100, cost=lambda x, p: x.I,
    ...     initial={"S": 0.99, "I": 0.01}, parameters={"beta": 0.3, "gamma": 0.1},
    ...     controls={"vaccine": epilib.Control(upper=0.1, price=100)},
    ... )
    >>> best = epilib.solve(problem)
    >>> round(best.objective, 2), best.status
    (3.68, 'converged')

    The optimal policy vaccinates early, and then tapers off.

    >>> best.vaccine.sel(time=[0, 10, 20]).values.round(2)
    array([0.06, 0.03, 0.02])
    """
    options = Options.checked(starts, method, tolerance, max_sweeps, move_switches)
    kept = kept_steps(problem, times)
    memory.require_memory(problem, len(kept), solving=True)
    with StatusLine(progress) as monitor:
        solution = minimize(Objective.of(problem, monitor), options)
        result = solution.to_dataset(kept)
    if solution.best.status == NOT_CONVERGED:
        reason = solution.explain_failure()
        raise ConvergenceError(f"{reason}. The best run is in this error's .result", result)
    for message in solution.warnings():
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return result


def minimize(objective: Objective, options: Options) -> Solution:
    """Minimise J from every start, and then search further around the best result."""
    if options.method == InteriorPoint.name and not suits_blocks_by_place(objective):
        memory.require_memory_for_matrices(objective.problem, stage_width(objective.problem))
    jumps.check_controls(objective)
    evaluator = Evaluator(objective, options.tolerance, options.max_sweeps)
    infeasibility.check_first_state(evaluator.kkt)
    solver = NonsmoothSolver(evaluator, options.method)  # without kinks, a plain LocalSolver
    multistart = Multistart(solver)
    multistart.run(options.starts)
    best = multistart.best
    if not objective.model.has_switches:
        if any(isinstance(start, str) and start == AUTO for start in options.starts):
            # These two do nothing unless there are constraints, or a control has no price.
            try_ending_sooner(multistart)
            try_perturbations(multistart)
        # This changes the best only if some trial step had a lower J than every result.
        best = restart_from_incumbent(multistart)
    elif options.move_switches:
        evaluator.begin("switch times moved")
        moved = SwitchSearch(solver).improve(best)
        if moved is not best:
            multistart.results[evaluator.start_name] = best = moved._replace(
                sweeps=evaluator.sweeps
            )
    elif best.status == CONVERGED:
        best = best._replace(status=HELD)
    if best.status == INFEASIBLE:
        raise infeasibility.explain(evaluator.kkt, best.trajectory)
    return Solution(objective, options, best, multistart.results)


# The rest builds the result, checks arguments and simulates. It can be skipped at first reading.


class Solution(NamedTuple):
    """What `minimize` found."""

    objective: Objective
    options: Options
    best: LocalResult
    by_start: dict[str, LocalResult]

    def to_dataset(self, kept: np.ndarray) -> xr.Dataset:
        """Run the best controls again, to get their states and costates at the kept steps."""
        objective, multipliers = self.objective, self.best.multipliers
        trajectory = errors.checked_forward(objective, self.best.trajectory.u, kept)
        builder = DatasetBuilder(objective, trajectory, kept)
        builder.add_adjoint(objective_for(objective, trajectory, multipliers), multipliers)
        builder.add_convergence(self.best, self.by_start, self.options.tolerance)
        return builder.build()

    def warnings(self) -> list[str]:
        return advice.warnings_for(self.objective, self.best.trajectory, self.options.tolerance)

    def explain_failure(self, in_scan: bool = False) -> str:
        """Say why it has not converged, and what would help."""
        objective, options, best, _ = self
        reason = advice.explain_failure(
            objective, best, options.method, options.max_sweeps, in_scan
        )
        return "; ".join([reason, *advice.warnings_for(objective, best.trajectory)])


class Options(NamedTuple):
    """The arguments of `solve` that steer the search."""

    starts: list[str | Controls]
    method: str
    tolerance: float
    max_sweeps: int
    move_switches: bool

    @classmethod
    def checked(
        cls,
        starts: str | Controls | Sequence[str | Controls],
        method: str,
        tolerance: float,
        max_sweeps: int,
        move_switches: bool,
    ) -> Options:
        listed = [starts] if isinstance(starts, str | Mapping) else list(starts)
        if not listed:
            raise ValueError("starts is empty; give 'auto', 'none', 'full' or controls")
        return cls(
            [choice("starts", s, START_NAMES) if isinstance(s, str) else s for s in listed],
            choice("method", method, [AUTO, *method_names()]),
            number("tolerance", tolerance, 0, 1),
            integer("max_sweeps", max_sweeps, 1, 10**9),
            bool(choice("move_switches", parse(move_switches), [False, True])),
        )


class ConvergenceError(RuntimeError):
    """The solver stopped before it met its tolerance.

    Parameters
    ----------
    message : str
        Why the solver stopped, and what may help.
    result : xarray.Dataset, optional
        The best run that was found, which is kept as the attribute `result`. To continue from it,
        call `solve(problem, starts=[error.result])`.

    Examples
    --------
    >>> def sir(x, u, p, space):
    ...     infections = p.beta * x.S * x.I
    ...     return {"S": -infections - u.vaccine * x.S, "I": infections - p.gamma * x.I}
    >>> problem = epilib.Problem(
    ...     epilib.ODE(sir, dt=0.5), steps=100, cost=lambda x, p: x.I,
    ...     initial={"S": 0.99, "I": 0.01}, parameters={"beta": 0.3, "gamma": 0.1},
    ...     controls={"vaccine": epilib.Control(upper=0.1, price=100)},
    ... )
    >>> try:
    ...     epilib.solve(problem, max_sweeps=2)
    ... except epilib.ConvergenceError as error:
    ...     print(error.result.status)
    not converged
    """

    def __init__(self, message: str, result: xr.Dataset | None = None) -> None:
        super().__init__(message)
        self.result = result


def simulate(
    problem: Problem,
    controls: Controls | None = None,
    *,
    times: ArrayLike | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """Run a problem without intervention, or under controls that you choose.

    Parameters
    ----------
    problem : Problem
        The model, its controls and its cost.
    controls : dict or xarray.Dataset, optional
        An earlier result, or a dict by the name of the control. Each value is a number, a number
        for each step, a value for each place, or an array by step and place. A control that is left
        out stays idle.
    times : array-like, optional
        The times to keep in the result, in the model's own time. By default it keeps all.
    progress : bool, default True
        Whether to show a status line during a long run.

    Returns
    -------
    xarray.Dataset
        A variable for each compartment, by time and place, and for each control if you gave any.
        `attrs["objective"]` is J. What each budget spends is reported, but its limit is not
        enforced.

    Raises
    ------
    ValueError
        If a control is outside its bounds, or if a compartment becomes negative.

    Examples
    --------
    >>> def sir(x, u, p, space):
    ...     infections = p.beta * x.S * x.I
    ...     return {"S": -infections - u.vaccine * x.S, "I": infections - p.gamma * x.I}
    >>> problem = epilib.Problem(
    ...     epilib.ODE(sir, dt=0.5), steps=100, cost=lambda x, p: x.I,
    ...     initial={"S": 0.99, "I": 0.01}, parameters={"beta": 0.3, "gamma": 0.1},
    ...     controls={"vaccine": epilib.Control(upper=0.1, price=100)},
    ... )
    >>> without = epilib.simulate(problem)
    >>> constant = epilib.simulate(problem, {"vaccine": 0.02})
    >>> print(f"The peak falls from {without.I.max():.2f} to {constant.I.max():.2f}.")
    The peak falls from 0.30 to 0.13.
    """
    kept = kept_steps(problem, times)
    memory.require_memory(problem, len(kept), solving=False)
    with StatusLine(progress) as monitor:
        monitor.status = "simulating"
        objective = Objective.of(problem, monitor)
        trajectory = run_controls(objective, controls, kept)
        result = DatasetBuilder(objective, trajectory, kept, controls is not None).build()
    for message in advice.warnings_for(objective, trajectory):
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return result


def run_controls(objective: Objective, controls: Controls | None, kept: np.ndarray) -> Trajectory:
    """Run a user's controls. Raise if they break their bounds, or if the model breaks."""
    bounds = objective.bounds
    u = read_controls(bounds, {} if controls is None else controls)
    errors.check_bounds(bounds, u)
    trajectory = errors.checked_forward(objective, bounds.tie(u), kept)
    errors.check_ties(bounds, u, trajectory)
    return trajectory


def kept_steps(problem: Problem, times: ArrayLike | None) -> np.ndarray:
    """Return the sorted steps at a user's `times`, or all the steps."""
    if parse(times) is None:
        return np.arange(problem.steps + 1)
    kept = np.unique(problem.steps_at("times", times))
    if not kept.size:
        raise ValueError(f"times is empty; list some from 0 to {problem.times[-1]}")
    return kept
