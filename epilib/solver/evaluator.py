"""Run the forward passes of one solve, count them, and remember the best."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from epilib.solver.kkt import KKTTest
from epilib.solver.objective import Objective, Trajectory
from epilib.solver.scaling import Scales

# Iterates may have negative states; the final result may not. A line search accepts such an
# iterate only after this many trials from one start have had them.
MAX_INVALID_TRIALS = 30


class Incumbent:
    """The best trajectories that a solve has evaluated, from any start."""

    def __init__(self, objective: Objective) -> None:
        self.objective = objective
        self.feasible: Trajectory | None = None  # the lowest J that satisfies the constraints
        self.invalid: Trajectory | None = None  # the lowest J with negative states, for messages

    def consider(self, trajectory: Trajectory) -> None:
        is_lower = self.feasible is None or trajectory.J < self.feasible.J
        if is_lower and self.objective.is_feasible(trajectory):
            self.feasible = trajectory

    def consider_invalid(self, trajectory: Trajectory) -> None:
        if np.isfinite(trajectory.J) and (self.invalid is None or trajectory.J < self.invalid.J):
            self.invalid = trajectory


class Evaluator:
    """What a method works with. Each call of `evaluate` counts as a sweep of the present start."""

    def __init__(self, objective: Objective, tolerance: float, max_sweeps: int) -> None:
        self.objective, self.bounds, self.max_sweeps = objective, objective.bounds, max_sweeps
        self.incumbent = Incumbent(objective)
        # Such a constraint may be what keeps a compartment from going negative, as −S ≤ 0 does.
        # The methods reach it from both sides, so they must be free to try negative states.
        self.has_zero_bound = any(c.has_zero_bound for c in objective.constraints)
        self.begin("none")
        self.scales = Scales(objective, self._forward)
        self.kkt = KKTTest(self.scales, tolerance)

    def begin(self, start_name: str) -> None:
        """Begin to count for a new start. Its own trajectory is the first sweep."""
        self.start_name, self.sweeps, self.invalid_trials = start_name, 1, 0

    def evaluate(self, u: np.ndarray) -> Trajectory:
        """Run a forward pass under the controls u."""
        self.sweeps += 1
        trajectory = self._forward(u)
        if not trajectory.is_valid:
            self.invalid_trials += 1
            if self.allows_invalid:
                self.incumbent.consider_invalid(trajectory)
        return trajectory

    @property
    def is_exhausted(self) -> bool:
        return self.sweeps >= self.max_sweeps

    @property
    def allows_invalid(self) -> bool:
        return self.has_zero_bound or self.invalid_trials > MAX_INVALID_TRIALS

    @contextmanager
    def limited_to(self, sweeps: int) -> Iterator[None]:
        """Allow at most this many more sweeps inside the context."""
        before, self.max_sweeps = self.max_sweeps, min(self.max_sweeps, self.sweeps + sweeps)
        try:
            yield
        finally:
            self.max_sweeps = before

    def better_than(self, trajectory: Trajectory) -> Trajectory | None:
        """Return the best feasible trajectory so far, if this one is higher or infeasible."""
        best, kkt = self.incumbent.feasible, self.kkt
        if best and (not kkt.is_nearly_feasible(trajectory) or kkt.is_lower(best, trajectory)):
            return best
        return None

    def report(self, J: float) -> None:
        status = f"sweep {self.sweeps}, J = {J:.8g} from start {self.start_name!r}"
        self.objective.monitor.status = status

    def _forward(self, u: np.ndarray) -> Trajectory:
        trajectory = self.objective.forward(u)
        self.report(trajectory.J)
        self.incumbent.consider(trajectory)
        return trajectory
