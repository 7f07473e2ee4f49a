"""The merit function, line search and preconditioner that the first-order methods share."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from epilib.solver.bounds import dot
from epilib.solver.constraints import NO_MULTIPLIERS, Multipliers
from epilib.solver.driver import Iterate
from epilib.solver.evaluator import Evaluator
from epilib.solver.objective import Trajectory

# The first four have the values of Birgin, Martínez and Raydan (2000).
ARMIJO = 1e-4  # the share of the predicted decrease that a step must achieve
MEMORY = 10  # a step must improve on the worst of this many latest merits
MAX_STEP_LENGTH = 1e10
MIN_SHRINK, MAX_SHRINK = 0.1, 0.5  # the range of the factor by which a failed step is shortened
UPHILL_SHRINK = 0.3  # that factor, where clipping to the bounds has turned the step uphill
MIN_STEP = 1e-14  # of the direction; a shorter step is lost in rounding
J_ROUNDING = 1e-13  # of the magnitude of J; a rise this small is no rise


class MeritFunction(NamedTuple):
    """What a method lowers: J, plus a penalty on the constraints, if there are any.

    `penalty(trajectory)` returns the amount, and its derivative in each constraint function. Those
    derivatives enter the backward pass just as Lagrange multipliers do.
    """

    evaluator: Evaluator
    penalty: Callable[[Trajectory], tuple[float, Multipliers]] = lambda _: (0.0, NO_MULTIPLIERS)

    def value(self, trajectory: Trajectory) -> float:
        return trajectory.J + self.penalty(trajectory)[0]

    def with_gradient(self, trajectory: Trajectory) -> Iterate:
        amount, multipliers = self.penalty(trajectory)
        gradient = self.evaluator.objective.adjoint(trajectory, multipliers).gradient
        return Iterate(trajectory, trajectory.J + amount, gradient, multipliers)


def line_search(
    merit: MeritFunction,
    current: Iterate,
    direction: np.ndarray,
    reference: float,
    accept_switching: bool = False,
) -> Iterate | None:
    """Backtrack along a direction until the Armijo condition holds. Return None if it never does.

    For u(t) = clip(u + t · direction), the condition is

        merit(u(t)) ≤ reference + ARMIJO · gradient · (u(t) − u).

    The reference is the highest of the latest merits, which makes the search non-monotone (Grippo,
    Lampariello and Lucidi 1986). From t = 1, each new t minimises an interpolating parabola.

    With `accept_switching`, a step that moves a switch time is always accepted, since J jumps
    there and cannot judge it.
    """
    evaluator, old = merit.evaluator, current.trajectory
    reference += J_ROUNDING * old.magnitude
    t = 1.0
    while t > MIN_STEP and not evaluator.is_exhausted:
        u = evaluator.bounds.clip(old.u + (direction if t == 1 else t * direction))
        predicted = dot(current.gradient, u - old.u)
        if predicted >= 0:
            t *= UPHILL_SHRINK
            continue
        trial = evaluator.evaluate(u)
        value = merit.value(trial)
        is_allowed = trial.is_valid or not old.is_valid or evaluator.allows_invalid
        is_lower = value <= reference + ARMIJO * predicted
        is_accepted = is_lower or (accept_switching and has_switched(old, trial))
        if is_allowed and is_accepted and np.isfinite(value):
            iterate = merit.with_gradient(trial)
            if np.isfinite(iterate.gradient.sum()):
                return iterate
        actual = value - current.merit
        shrink = predicted / (2 * (predicted - actual)) if is_allowed and actual > predicted else 0
        t *= min(max(shrink, MIN_SHRINK), MAX_SHRINK)
    return None


def preconditioner(evaluator: Evaluator, trajectory: Trajectory) -> np.ndarray:
    """Return a diagonal estimate of the Hessian of J: the price A of each control.

    Where the price is 0, it is the price at which the controls would cost as much as J.
    """
    price, scales = evaluator.bounds.mean_price, evaluator.scales
    if (price > 0).all():
        return price
    magnitude = max(trajectory.magnitude, *(other.magnitude for other in scales.extremes), 1e-100)
    return np.where(price > 0, price, magnitude / (trajectory.u.size * scales.of_controls**2))


def has_switched(before: Trajectory, after: Trajectory) -> bool:
    """Whether the switch times of two trajectories differ."""
    return before.switches is not None and not (before.switches == after.switches).all()
