"""The test for convergence: the Karush-Kuhn-Tucker (KKT) conditions, up to a tolerance.

These are the first-order conditions for a minimum under constraints:

    stationarity        no control can move within its bounds so as to lower the Lagrangian
    primal feasibility  every constraint holds
    complementarity     a constraint has a positive multiplier only where it binds

Without constraints only the first remains, and it is the condition u = u* of `forward_backward`.
Every method ends on this test, and `epilib.check` repeats it.
"""

import numpy as np

from epilib.solver.bounds import dot
from epilib.solver.constraints import PEAK, ROUNDING, Multipliers
from epilib.solver.objective import Trajectory
from epilib.solver.scaling import Scales

# If the minimum of J is 0, then J and its gradient end as rounding errors, and have no scale.
# They count as 0 below these shares.
ZERO_OBJECTIVE = 1e-12  # of J without intervention
ZERO_AGAINST_GRADIENT = 1e-6  # of the first-order change in J on going back to idle
ZERO_GRADIENT = 1e-9  # of the gradient without intervention


class KKTTest:
    """Measures how far a trajectory is from meeting each condition, as a share of its scale."""

    def __init__(self, scales: Scales, tolerance: float) -> None:
        self.scales, self.tolerance, objective = scales, tolerance, scales.objective
        self.bounds, self.constraints = objective.bounds, objective.constraints
        gradient = objective.gradient(scales.uncontrolled)
        finite_gradient = np.where(np.isfinite(gradient), gradient, 0.0)
        self._first_gradient = self.bounds.max_by_control(finite_gradient)
        self._highest_price = self.bounds.max_by_control(self.bounds.price)
        self._variables = max(np.broadcast_to(self.bounds.movable, self.bounds.shape).sum(), 1)

    def stationarity(self, trajectory: Trajectory, gradient: np.ndarray) -> float:
        """Return how far the controls are from minimising the Hamiltonian.

        Ordinarily this is max |u* − u| / max |u − idle|, for the worst control. In general it is

            max |clip(u − gradient / D) − u| / size.

        That form also covers a control that is hardly used, and one with little or no price. Let
        j be the scale of J divided by the number of variables. Then `size` is at least j / slope,
        the change in the control that would change J by j. And D, which is ordinarily the price A,
        is at least j / size², the price at which a control of that size would cost about j.
        """
        if self._is_at_zero(trajectory, gradient):
            return 0.0
        step, size = self.projected_step(trajectory, gradient)
        largest = float((self.bounds.max_by_control(step) / size).max(initial=0.0))
        return largest if np.isfinite(largest) and np.isfinite(trajectory.J) else np.inf

    def projected_step(
        self, trajectory: Trajectory, gradient: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return clip(u − gradient / D) − u, and the size of each control."""
        bounds = self.bounds
        j = self.scales.of_objective(trajectory) / self._variables
        used = bounds.max_by_control(trajectory.applied - bounds.idle)
        # The steepest slope of J: without intervention, here, or of the term with the price alone.
        price_slope = self._highest_price * np.maximum(used, abs(bounds.free - bounds.idle))
        slopes = [self._first_gradient, bounds.max_by_control(gradient), price_slope]
        slope = np.maximum.reduce(slopes)
        size = np.maximum(used, j / np.where(slope > 0, slope, 1.0))
        D = np.maximum(bounds.mean_price, j / size**2)
        step = bounds.clip(trajectory.u - gradient / D)
        step -= trajectory.u
        return step, size

    # The rest is for constraints and rare cases. It can be skipped at first reading.

    def infeasibility(self, trajectory: Trajectory) -> float:
        """Return the largest relative violation of a constraint. If all are slack, it is < 0."""
        violations = [
            (c.violation(trajectory.constraint_values) / self.scales.of_constraint(c)).max()
            for c in self.constraints
            if c.kind != PEAK
        ]
        return float(max(violations, default=0.0))

    def complementarity(self, trajectory: Trajectory, multipliers: Multipliers) -> float:
        """Return Σ multiplier · |g − bound|, as a share of the scale of J."""
        total = 0.0
        for constraint in self.constraints:
            own = multipliers[constraint.name]
            distance = abs(constraint.violation(trajectory.constraint_values)[own != 0])
            total += dot(own[own != 0], distance)
        return total / self.scales.of_objective(trajectory)

    def constraint_error(self, trajectory: Trajectory, multipliers: Multipliers) -> float:
        """Return the larger of the infeasibility and the complementarity."""
        infeasibility = self.infeasibility(trajectory)
        return max(infeasibility, self.complementarity(trajectory, multipliers), 0.0)

    def is_nearly_feasible(self, trajectory: Trajectory) -> bool:
        """Whether a trajectory is valid, and satisfies every constraint up to the tolerance."""
        return trajectory.is_valid and self.infeasibility(trajectory) <= self.tolerance

    def is_lower(self, trajectory: Trajectory, other: Trajectory) -> bool:
        """Whether its J is below the other's by more than the tolerance can explain."""
        margin = max(self.tolerance * self.scales.of_objective(other), ROUNDING * other.magnitude)
        return other.J - margin > trajectory.J

    def _is_at_zero(self, trajectory: Trajectory, gradient: np.ndarray) -> bool:
        if not trajectory.magnitude < ZERO_OBJECTIVE * self.scales.uncontrolled.magnitude:
            return False
        change = dot(abs(gradient), abs(trajectory.u - self.bounds.idle))
        is_flat = (abs(gradient) <= ZERO_GRADIENT * self._first_gradient).all()
        return bool(is_flat and trajectory.magnitude <= ZERO_AGAINST_GRADIENT * change)
