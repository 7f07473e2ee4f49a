"""Choose the method for a problem, and fall back on another if it fails.

A first-order method ("spectral") has cheap iterations, but may need thousands for a cap on a
state. The interior-point method needs few, but each costs the cube of the problem's *width*: its
compartments times its places, plus its controls at one step.

So "auto" runs the first-order method, and ends there if that converges. Otherwise it tries the
interior-point method, if the width allows. A narrow problem with constraints goes to the
interior-point method first.
"""

import numpy as np

from epilib.core.results import CONVERGED, NOT_CONVERGED
from epilib.solver.driver import (
    INFEASIBLE,
    EarlyExit,
    LocalResult,
    Start,
    assess,
    best_result,
    iterate_at,
    minimize_locally,
)
from epilib.solver.evaluator import Evaluator
from epilib.solver.methods import find_method
from epilib.solver.methods.interior_point import InteriorPoint, stage_width
from epilib.solver.objective import Objective

AUTO, FIRST_ORDER = "auto", "spectral"

CHEAP_WIDTH = 60  # up to here, a problem with constraints goes straight to the interior point
COSTLY_WIDTH = 120  # beyond this, it takes minutes, and is run only when nothing else will do
MAX_WIDTH = 400  # beyond this, it is never chosen
MAX_MATRIX_ENTRIES = 2e7  # nor if steps × width² is larger, for the sake of memory
# The first-order method is tried for about as many sweeps as the interior point would cost.
SWEEPS_PER_OPERATION = 2e-5  # for each of its steps × width³ operations
TRIAL_SWEEPS = 250, 3000  # the least and the most
MAX_INTERIOR_SWEEPS = 1500  # which leaves sweeps for the first-order method, if it fails


class LocalSolver:
    """Finds a local minimum from a start, by the named method or by those that suit the problem."""

    def __init__(self, evaluator: Evaluator, method: str) -> None:
        objective = evaluator.objective
        self.evaluator, self.name = evaluator, method
        first_order = FIRST_ORDER if method in (AUTO, InteriorPoint.name) else method
        self.first_order = find_method(first_order, objective)(evaluator)
        self.interior_point = InteriorPoint(evaluator)

    def minimize(
        self, start: Start, early_exit: EarlyExit | None = None, has_minimum: bool = False
    ) -> LocalResult:
        """`has_minimum` says whether an earlier start has converged already."""
        objective = self.evaluator.objective
        if objective.constraints and (result := self._result_if_converged(start)):
            return result
        if self.name == InteriorPoint.name and InteriorPoint.supports(objective):
            return minimize_locally(self.interior_point, start)
        if self.name in (AUTO, InteriorPoint.name) and _suits_interior_point(objective):
            return self._run_both(start, early_exit, has_minimum)
        return self._run_first_order(start, early_exit)

    # The rest has the details of those choices. It can be skipped at first reading.

    def minimize_other(self, objective: Objective, start: Start, method: str) -> LocalResult:
        """Minimise a related problem from a start's controls. The sweeps count as this solve's."""
        outer = self.evaluator
        inner = Evaluator(objective, outer.kkt.tolerance / 2, outer.max_sweeps)
        start = start._replace(trajectory=inner.evaluate(start.trajectory.u))
        inner.start_name, inner.sweeps = outer.start_name, outer.sweeps
        result = LocalSolver(inner, method).minimize(start)
        outer.sweeps = inner.sweeps
        return result

    def _result_if_converged(self, start: Start) -> LocalResult | None:
        """Test the start itself, since a method for constraints would first move away from it."""
        objective = self.evaluator.objective
        if not start.multipliers and not objective.is_feasible(start.trajectory):
            return None
        defaults = objective.default_multipliers(start.trajectory)
        multipliers = {name: start.multipliers.get(name, y) for name, y in defaults.items()}
        iterate = iterate_at(objective, start.trajectory, multipliers)
        result = assess(self.evaluator, iterate, FIRST_ORDER if self.name == AUTO else self.name)
        return result if result.status == CONVERGED else None

    def _run_first_order(self, start: Start, early_exit: EarlyExit | None) -> LocalResult:
        result, incumbent = (
            minimize_locally(self.first_order, start, early_exit),
            self.evaluator.incumbent,
        )
        if not result.trajectory.is_valid and not incumbent.invalid:
            incumbent.invalid = result.trajectory
        return result

    def _run_both(
        self, start: Start, early_exit: EarlyExit | None, has_minimum: bool
    ) -> LocalResult:
        """Try the first-order method briefly, then the interior point, then the first again."""
        evaluator, problem = self.evaluator, self.evaluator.objective.problem
        results, width = [], stage_width(problem)
        has_switches = evaluator.objective.model.has_switches
        if has_switches or not evaluator.objective.constraints or width > CHEAP_WIDTH:
            sweeps = np.clip(SWEEPS_PER_OPERATION * problem.steps * width**3, *TRIAL_SWEEPS)
            with evaluator.limited_to(int(sweeps)):
                trial = self._run_first_order(start, early_exit)
            # A second minimum, or confirming infeasibility, is not worth a costly interior point.
            is_optional = (has_minimum and not start.is_warm) or trial.status == INFEASIBLE
            if trial.status == CONVERGED or (width > COSTLY_WIDTH and is_optional):
                return trial
            if has_switches:
                return trial  # `switching` goes on from here, with the switch times fixed
            results.append(trial)
        if not evaluator.is_exhausted:
            with evaluator.limited_to(MAX_INTERIOR_SWEEPS):
                results.append(minimize_locally(self.interior_point, start))
        if not results or (results[-1].status == NOT_CONVERGED and not evaluator.is_exhausted):
            results.append(self._run_first_order(start, early_exit))
        return best_result(results, evaluator.kkt)._replace(sweeps=evaluator.sweeps)


def _suits_interior_point(objective: Objective) -> bool:
    """Whether the problem is small enough for it, and has second derivatives."""
    width = stage_width(objective.problem)
    is_small = width <= MAX_WIDTH and objective.problem.steps * width**2 <= MAX_MATRIX_ENTRIES
    if not is_small or not objective.bounds.movable.any():
        return False
    return all(trace.has_forward_derivative for trace in objective.model.traces())
