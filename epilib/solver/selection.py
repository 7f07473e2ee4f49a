"""Choose the method for a problem, and fall back on another if it fails.

A first-order method ("spectral") has cheap iterations, but may need thousands for a cap on a state.
The interior-point method needs a few dozen, which each cost far more.

So "auto" gives the interior-point method any problem with a cap on a state, and any narrow problem
with constraints. The others get a trial of the first-order method, and the interior-point method
only if that does not converge.
"""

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
from epilib.solver.methods.interior_point import (
    NARROW,
    InteriorPoint,
    stage_width,
    suits_blocks_by_place,
    suits_one_block,
)
from epilib.solver.objective import Objective

AUTO, FIRST_ORDER = "auto", "spectral"

# The first-order method is tried for about as many sweeps as the interior point would cost.
NARROW_TRIAL, WIDE_TRIAL = 250, 3000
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
        evaluator, objective, results = self.evaluator, self.evaluator.objective, []
        is_narrow = stage_width(objective.problem) <= NARROW
        is_hard = any(is_narrow or g.is_cap_on_state for g in objective.model.constraints)
        # A second minimum of a wide problem is not worth a second method.
        is_optional = has_minimum and not start.is_warm and not is_narrow
        if objective.model.has_switches or not is_hard:
            with evaluator.limited_to(NARROW_TRIAL if is_narrow else WIDE_TRIAL):
                trial = self._run_first_order(start, early_exit)
            # With switches, `switching` goes on from here, with the switch times fixed.
            is_final = objective.model.has_switches or (
                trial.status == INFEASIBLE and not is_narrow
            )
            if trial.status == CONVERGED or is_final or is_optional:
                return trial
            results.append(trial)
        if not evaluator.is_exhausted:
            with evaluator.limited_to(MAX_INTERIOR_SWEEPS):
                results.append(minimize_locally(self.interior_point, start))
        has_failed = results and results[-1].status == NOT_CONVERGED and not evaluator.is_exhausted
        if not results or (has_failed and not is_optional):
            results.append(self._run_first_order(start, early_exit))
        return best_result(results, evaluator.kkt)._replace(sweeps=evaluator.sweeps)


def _suits_interior_point(objective: Objective) -> bool:
    """Whether the problem is small enough for it, and has second derivatives."""
    is_small = suits_one_block(objective.problem) or suits_blocks_by_place(objective)
    if not is_small or not objective.bounds.movable.any():
        return False
    return all(trace.has_forward_derivative for trace in objective.model.traces())
