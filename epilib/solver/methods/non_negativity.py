"""Remove the slightly negative states that a constraint such as −S ≤ 0 leaves behind.

A method satisfies that constraint only up to the tolerance, but a result may have no negative
state at all.
"""

import numpy as np

from epilib.core.results import CONVERGED
from epilib.solver.bounds import dot
from epilib.solver.driver import Iterate, assess, iterate_at
from epilib.solver.evaluator import Evaluator
from epilib.solver.objective import Trajectory

MAX_PROJECTIONS = 20  # each mends the worst violation, and about one for each place is needed
OVERSHOOT = 1.1  # so that a step ends inside the constraint, despite its curvature


def with_valid_states(evaluator: Evaluator, iterate: Iterate) -> Iterate:
    """Mend an iterate that passes the KKT test with negative states, or make it fail the test."""
    trajectory = iterate.trajectory
    if trajectory.is_valid or not evaluator.has_zero_bound:
        return iterate
    if assess(evaluator, iterate, "").status != CONVERGED:
        return iterate
    for count in range(MAX_PROJECTIONS):
        u = _project(evaluator, trajectory)
        if u is None:
            if count == 0:
                return iterate  # no constraint forbids these negative states, so `solve` will raise
            break
        trajectory = evaluator.evaluate(u)
        if trajectory.is_valid:
            return iterate_at(evaluator.objective, trajectory, iterate.multipliers)
    return iterate._replace(constraint_error=2 * evaluator.kkt.tolerance)


def _project(evaluator: Evaluator, trajectory: Trajectory) -> np.ndarray | None:
    """Project u onto the most violated bound of 0, to first order: u − c · ∇c / |∇c|².

    Only controls that are inside their bounds move, since the others must stay there to be
    stationary. Returns None if no bound of 0 is violated.
    """
    objective, bounds, u = evaluator.objective, evaluator.bounds, trajectory.u
    violations = {
        c.name: np.where(c.bound == 0, c.violation(trajectory.constraint_values), 0)
        for c in objective.constraints
        if c.has_zero_bound
    }
    name = max(violations, key=lambda name: violations[name].max())
    worst = violations[name].max()
    if worst <= 0:
        return None
    weights = np.zeros(violations[name].shape)
    weights.flat[violations[name].argmax()] = 1.0
    gradient = objective.adjoint(trajectory, {name: weights}).gradient - objective.gradient(
        trajectory
    )
    direction = (
        gradient * ((u > bounds.lower) & (u < bounds.upper)) * evaluator.scales.of_controls**2
    )
    return bounds.clip(u - OVERSHOOT * worst * direction / (dot(gradient, direction) or np.inf))
