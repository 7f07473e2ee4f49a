"""The outer loop of the interior-point method, which lowers the barrier parameter μ towards 0.

For each μ it takes Newton steps on the barrier problem, until the minimum for that μ is near. Those
minima form the *central path*, which ends at a minimum of the problem itself.
"""

from collections.abc import Iterator

import numpy as np

from epilib.core.results import CONVERGED
from epilib.solver.driver import INFEASIBLE, Iterate, Method, Start, assess, iterate_at
from epilib.solver.evaluator import Evaluator
from epilib.solver.methods.interior_point.barrier import MIN_MU, BarrierProblem
from epilib.solver.methods.interior_point.partition import suits_blocks_by_place, suits_one_block
from epilib.solver.methods.non_negativity import with_valid_states
from epilib.solver.objective import Objective, Trajectory

FINAL_MU = 0.1  # of the tolerance; with a larger μ, no iterate could pass the KKT test

FEASIBLE_BISECTIONS = 5  # which bring an infeasible start within 3% of the feasible set's edge
NEARLY_FEASIBLE = 1e-3  # a start with a smaller violation is left where it is
NEAR_BOUND = 1e-3  # of its size; a control this near a bound may be held off it by the barrier

MAX_ITERATIONS = 400  # most problems need 30 to 100
MAX_FAILURES = 12  # failed line searches, and iterations at the least μ
BY_PLACE_TRIAL = 300  # sweeps, before a single block is tried; with a price, 60 to 120 are usual
MAX_UNSOLVED = 5  # Newton systems that GMRES fails on, before the blocks by place are given up


class InteriorPoint(Method):
    """The interior-point method. It needs second derivatives, and switch times that are fixed."""

    name = "interior-point"

    def __init__(self, evaluator: Evaluator) -> None:
        super().__init__(evaluator)
        self.by_place = suits_blocks_by_place(evaluator.objective)
        # Two starts can become the same point on being moved inside the bounds and constraints.
        self._ends: dict[tuple[bool, bytes], Iterate] = {}  # by that point

    @staticmethod
    def supports(objective: Objective) -> bool:
        return not objective.model.has_switches and bool(objective.bounds.movable.any())

    def iterate(self, start: Start) -> Iterator[Iterate]:
        first = _move_towards_feasible(self.evaluator, start.trajectory)
        barrier = BarrierProblem(self.evaluator, first, start.is_warm, self.by_place)
        key = start.is_warm, barrier.point.rollout.v.tobytes()
        if key in self._ends:
            yield self._ends[key]
            return
        # The blocks by place are on trial in the first start only.
        can_retry = (
            self.by_place and not self._ends and suits_one_block(barrier.form.objective.problem)
        )
        last_sweep = self.evaluator.sweeps + BY_PLACE_TRIAL if can_retry else np.inf
        for iterate in self._follow_central_path(barrier, last_sweep):
            self._ends[key] = iterate
            yield iterate
        # No iterate has passed the KKT test, so the places may be coupled too strongly.
        if can_retry and not self.evaluator.is_exhausted:
            self.by_place, self._ends = False, {}
            yield from self.iterate(start)

    def _follow_central_path(self, barrier: BarrierProblem, last_sweep: float) -> Iterator[Iterate]:
        """Yield the points on it that may pass the KKT test, and then the last point."""
        evaluator, failures, unsolved = self.evaluator, 0, 0
        for _ in range(MAX_ITERATIONS):
            step = barrier.newton_step()
            unsolved += not barrier.system.is_solved
            has_failed = failures > MAX_FAILURES or unsolved > MAX_UNSOLVED
            if (
                step is None
                or has_failed
                or evaluator.sweeps >= min(last_sweep, evaluator.max_sweeps)
            ):
                break
            if not barrier.take(step):
                failures += 1
            elif barrier.raise_penalty():
                if barrier.is_infeasible():
                    yield barrier.to_iterate()._replace(status=INFEASIBLE)
                    return
            elif barrier.is_centred():
                if barrier.mu < FINAL_MU * evaluator.kkt.tolerance:
                    yield with_valid_states(evaluator, self._polished(barrier.to_iterate()))
                failures += barrier.mu == MIN_MU
                barrier.lower_mu()
        yield with_valid_states(evaluator, barrier.to_iterate())

    def _polished(self, iterate: Iterate) -> Iterate:
        """Undo two traces of the barrier, if the result passes the KKT test.

        The barrier leaves a control that has no effect between its bounds, so that is set to idle.
        It also holds others a little off a bound, so those take a projected gradient step.
        """
        evaluator, bounds, old = self.evaluator, self.evaluator.bounds, iterate.trajectory
        step, size = evaluator.kkt.projected_step(old, iterate.gradient)
        is_near = np.minimum(old.u - bounds.lower, bounds.upper - old.u) < NEAR_BOUND * size
        u = np.where(iterate.gradient == 0, bounds.no_intervention(), old.u + is_near * step)
        if np.array_equal(u, old.u):
            return iterate
        new = iterate_at(evaluator.objective, evaluator.evaluate(u), iterate.multipliers)
        passes = assess(evaluator, new, self.name).status == CONVERGED
        return new if passes and not evaluator.kkt.is_lower(old, new.trajectory) else iterate


def _move_towards_feasible(evaluator: Evaluator, start: Trajectory) -> Trajectory:
    """If a start is infeasible and a feasible policy is known, bisect between the two."""
    objective = evaluator.objective
    if objective.is_feasible(start) or objective.fixed_switches is not None:
        return start
    feasible = next(filter(objective.is_feasible, evaluator.scales.extremes), None)
    if feasible is None or evaluator.kkt.infeasibility(start) < NEARLY_FEASIBLE:
        return start
    infeasible = start
    for _ in range(FEASIBLE_BISECTIONS):
        middle = evaluator.evaluate((infeasible.u + feasible.u) / 2)
        if objective.is_feasible(middle):
            feasible = middle
        else:
            infeasible = middle
    return feasible
