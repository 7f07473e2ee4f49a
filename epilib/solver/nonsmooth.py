"""Find a minimum that lies on a kink, by the method of multipliers (Bertsekas 1982, section 3.3).

No gradient method can confirm such a minimum, and it is common: a cost of max(I − beds, 0) tends to
hold I at exactly the number of beds. Each round solves the smooth problem of `smoothing`, takes its
θ' as the new weights, and raises the penalty, until the weights are subgradients.
"""

import numpy as np

from epilib.core.results import CONVERGED, NOT_CONVERGED
from epilib.solver.constraints import KINK_WEIGHTS
from epilib.solver.driver import (
    INFEASIBLE,
    EarlyExit,
    LocalResult,
    Start,
    assess,
    best_result,
    iterate_at,
)
from epilib.solver.methods.interior_point import InteriorPoint
from epilib.solver.selection import LocalSolver
from epilib.solver.smoothing import (
    Kinks,
    kink_arguments,
    kink_error,
    kink_scales,
    kink_weights,
    objective_for,
    smoothed,
)

FIRST_ATTEMPT = 400  # sweeps; most minima are on no kink, and are found in fewer
FIRST_PENALTY = 100  # so the first round rounds a kink off over 1% of the range of its argument
PENALTY_GROWTH = 10
MAX_ROUNDS = 8  # by then a kink is rounded off over less than any tolerance
MAX_WEIGHTS = 1e7  # for the sake of memory


class NonsmoothSolver(LocalSolver):
    """A local solver that goes on with the method of multipliers, if it has stopped at a kink."""

    def minimize(
        self, start: Start, early_exit: EarlyExit | None = None, has_minimum: bool = False
    ) -> LocalResult:
        evaluator, objective = self.evaluator, self.evaluator.objective
        count = Kinks(objective.model).size * objective.problem.steps
        if not 0 < count <= MAX_WEIGHTS or objective.model.has_switches:
            return super().minimize(start, early_exit, has_minimum)
        if (weights := kink_weights(objective, start.multipliers)) is not None:
            return self._by_multipliers(start, weights)
        with evaluator.limited_to(FIRST_ATTEMPT):
            attempt = super().minimize(start, early_exit, has_minimum)
        if attempt.status == CONVERGED or evaluator.is_exhausted:
            return attempt
        runs = [attempt.trajectory, *evaluator.scales.extremes]
        z = np.array([kink_arguments(objective, trajectory.u) for trajectory in runs])
        # A guard such as max(I, 0) never changes sides, so it is not what stopped the attempt.
        if not ((z > 0).any(axis=(0, 1)) & (z < 0).any(axis=(0, 1))).any():
            return super().minimize(start, early_exit, has_minimum)
        again = Start(start.name, attempt.trajectory, attempt.multipliers)
        result = self._by_multipliers(again, 1.0 * (z[0] > 0))
        return best_result([attempt, result], evaluator.kkt)._replace(sweeps=evaluator.sweeps)

    def _by_multipliers(self, start: Start, weights: np.ndarray) -> LocalResult:
        evaluator, objective, method = self.evaluator, self.evaluator.objective, self.name
        z = kink_arguments(objective, start.trajectory.u)
        penalties = FIRST_PENALTY / kink_scales(evaluator.scales, z)
        for _ in range(MAX_ROUNDS):
            smooth = smoothed(objective, weights, penalties)
            found = self.minimize_other(smooth, start, method)
            trajectory = evaluator.evaluate(found.trajectory.u)
            z = np.nan_to_num(kink_arguments(objective, trajectory.u, smooth))
            weights = np.clip(weights + penalties * z, 0, 1)
            multipliers = {**found.multipliers, KINK_WEIGHTS: weights}
            linear = objective_for(objective, trajectory, multipliers)
            iterate = iterate_at(linear, trajectory, multipliers)._replace(
                constraint_error=kink_error(evaluator.scales, trajectory, weights),
                status=INFEASIBLE if found.status == INFEASIBLE else NOT_CONVERGED,
            )
            result = assess(evaluator, iterate, found.method)
            if result.status != NOT_CONVERGED or evaluator.is_exhausted:
                break
            start = Start(start.name, trajectory, found.multipliers, is_warm=True)
            penalties = PENALTY_GROWTH * penalties
            if found.status == CONVERGED and found.method == InteriorPoint.name:
                method = InteriorPoint.name  # the later rounds are harder still for the others
        return result
