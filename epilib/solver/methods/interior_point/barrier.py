"""The barrier problem of a primal-dual interior-point method with elastic constraints.

Each constraint c ≤ 0 is written as c + s = e, with a slack s > 0 and an elastic variable e > 0.
For a barrier parameter μ that falls to 0, the method minimises the merit function

    J + Σ ρ · e − μ · Σ (log s + log e) − μ · Σ log(distance of v from its bounds).

For a given c, the best s and e have a closed form, so they are no variables of their own. Every
policy thus has a finite merit, even an infeasible one, and one line search is enough. If e stays
large while the penalty ρ grows without bound, the constraints are infeasible.

Each constraint has a multiplier between 0 and ρ, and each bound has a positive one. The Newton
step for all of these comes from `newton`. The rules for μ, for the distance to the boundary and
for the second-order correction follow those of IPOPT (Wächter and Biegler 2006) in outline.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from epilib._jax import compiled
from epilib.solver.bounds import dot
from epilib.solver.driver import Iterate, iterate_at
from epilib.solver.evaluator import Evaluator
from epilib.solver.methods.interior_point.newton import NewtonStep, NewtonSystem
from epilib.solver.methods.interior_point.partition import Partition
from epilib.solver.methods.interior_point.stages import Rollout
from epilib.solver.methods.interior_point.transcription import Transcription
from epilib.solver.methods.line_search import ARMIJO, J_ROUNDING
from epilib.solver.objective import Trajectory

# The barrier parameter μ. J is scaled so that μ is a share of the range of J.
COLD_MU = 0.1  # IPOPT's first value
WARM_MU = 1e-4  # small enough not to push a warm start away from its minimum
MIN_MU = 1e-14  # below this, the barrier is lost in rounding
MU_DIVISORS, MU_EXPONENT = (5, 30), 1.3  # μ falls superlinearly, within these factors
INFEASIBLE_MU = 0.1  # of the first penalty term; a far infeasible start needs a μ this large
# μ is lowered once a step promises less than this share of it for each constraint and variable.
CENTRED = 0.2
# Regularisation shortens a step, which then promises too little. So a step whose regularisation
# exceeds this times μ must promise this many times less.
STRONG_REGULARISATION = 100

# The penalty ρ.
PENALTY_FACTOR = 10  # ρ stays this far above the multipliers, and grows by this when too small
MAX_PENALTY = 1e8  # times the scale of J; constraints that need more count as infeasible
# With a peak, ρ starts at this times what J would gain from a level of 0, or the level would fall
# without bound.
PEAK_PENALTY = 3
# A bound of 0 may leave no interior at all, so it is relaxed by this times μ, up to a maximum.
ZERO_RELAXATION, MAX_RELAXATION, MIN_RELAXATION = 1, 0.01, 1e-10

# The regularisation, which is added to a Hessian that is not positive definite.
REGULARISATION_UP, REGULARISATION_DOWN = 8, 3  # IPOPT's factors
REGULARISATION_AFTER_FAILURE = 100  # the factor after a failed line search
MIN_REGULARISATION, MAX_REGULARISATION = 0.01, 1e20  # the first is a share of μ; less counts as 0
STEP_TOLERANCE, CORRECTION_TOLERANCE = 1e-3, 3e-2  # of GMRES

# The line search.
BOUNDARY_FRACTIONS = 0.99, 0.9999  # a step goes at most this far to a bound: at first, and at last
MIN_STEP = 1e-6
MERIT_MEMORY = 4  # a step must improve on the worst of this many latest merits
MAX_CORRECTIONS = 3  # second-order corrections of one trial step
MULTIPLIER_RANGE = 100  # a multiplier stays within this factor of μ / distance, its final value

# The first and the last point.
MAX_INSET = 0.05  # of its scale; how far inside its bounds a control starts, and the least slack
ON_BOUND = 1e-7  # of its scale; a control this near an active bound is put on it
ACTIVE_SLACK = 1e-3  # a constraint with less slack keeps its multiplier, however small

SIDES = np.array([1.0, -1.0])[:, None, None]  # the signs for the lower and the upper bounds


class Point(NamedTuple):
    """A rollout with its slacks, elastic variables and merit, for the present μ and ρ."""

    rollout: Rollout
    distances: np.ndarray  # of v from its lower and its upper bounds; 1 where there is none
    slacks: np.ndarray
    elastic: np.ndarray
    merit: float
    is_valid: bool  # whether no compartment is negative


class BarrierProblem:
    """The barrier problem for the present μ, with the present point and its multipliers.

    The terms of each constraint in the merit are multiplied by its entry of `weights`.
    """

    def __init__(
        self, evaluator: Evaluator, first: Trajectory, is_warm: bool, by_place: bool
    ) -> None:
        self.evaluator = evaluator
        self.mu = mu = WARM_MU if is_warm else COLD_MU
        self.form = form = Transcription(evaluator.scales, first, by_place)
        self.partition, self.weights = Partition(form), form.barrier_weights
        self.regularisation = np.zeros(self.partition.count + 1)  # by block, and last the border
        bounds = np.stack([form.lower, form.upper])
        self.has_bound = form.movable & np.isfinite(bounds)
        self.bounds = np.where(self.has_bound, bounds, 0.0)
        # The merit also has μ/2 · proximal · (v − idle)², which holds an unbounded control that has
        # no effect.
        self.proximal = form.movable * form.is_control / form.scale**2
        penalty = max(form.count, PEAK_PENALTY * form.weight * form.scale[~form.is_control].sum())
        self.penalty = np.full(form.in_force.sum(), float(penalty))

        inset = min(MAX_INSET, mu**0.5 / 3) * np.minimum(form.scale, form.upper - form.lower)
        inset = inset * form.movable
        v = form.to_v(first) + inset * ~form.is_control
        v = np.clip(v, form.lower + inset, form.upper - inset)
        y = np.zeros((len(v), len(form.data.first)))
        blocks = self.partition.blocks
        columns = len(blocks.y.entry) + blocks.unknown.shape[1]
        no_gains = np.zeros((len(v), len(blocks.v.entry), columns, self.partition.count))
        self.point = self._rollout(v, y, no_gains, np.stack([v, v]))
        if not is_warm:
            mean_penalty = dot(self.weights * self.penalty, self.point.elastic) / form.count
            self.mu = mu = max(mu, INFEASIBLE_MU * mean_penalty)
            self.point = self._with_merit(self.point.rollout)
        self.latest_merits = deque[float](maxlen=MERIT_MEMORY)
        self.costates = y
        self.bound_multipliers = self.has_bound * mu / self.point.distances
        slacks = np.maximum(self.point.slacks, MAX_INSET)
        self.multipliers = np.minimum(mu / slacks, self.penalty / 2)

    def newton_step(self) -> NewtonStep | None:
        """Return the Newton step, regularised until it leads downhill. None if it never does."""
        form, mu, y = self.form, self.mu, self.multipliers
        rollout, distances, slacks, elastic, _, _ = self.point
        # The second derivative of each constraint's terms in c, in its primal-dual form.
        self.curvature = 1 / (slacks / y + elastic / (self.penalty - y))
        repulsion = (self.has_bound * SIDES / distances).sum(0)
        slope = mu * (self.proximal * (rollout.v - form.idle) - repulsion)
        curvature = (self.bound_multipliers / distances).sum(0) + mu * self.proximal
        constraints = self.weights * y, self.weights * self.curvature
        self.system = system = NewtonSystem(
            form, self.partition, rollout, self.costates, *constraints
        )
        slope, shortfall = system.slope_v + slope, mu / slacks - y
        is_needed = self.regularisation > MIN_REGULARISATION * mu
        self.regularisation = is_needed * self.regularisation / REGULARISATION_DOWN
        while self.regularisation.max() < MAX_REGULARISATION:
            system.factor(
                curvature + self.regularisation[self.partition.block_of_v] / form.scale**2
            )
            if not system.is_concave.any():
                right = -slope, -system.slope_y, -shortfall / self.curvature
                step = system.solve(*right, STEP_TOLERANCE)
                self.slope = dot(slope, step.v) + dot(system.slope_y, step.y)  # of the merit
                self.slope += dot(self.weights * shortfall, step.c)
                if not system.is_concave.any() and self.slope <= J_ROUNDING * form.count:
                    return step
            raised = np.maximum(REGULARISATION_UP * self.regularisation, mu)
            needs_more = system.is_concave if system.is_concave.any() else True
            self.regularisation = np.where(needs_more, raised, self.regularisation)
        return None

    def take(self, step: NewtonStep) -> bool:
        """Move the point by a line search, and the multipliers as far as they stay positive.

        Returns False, and raises the regularisation, if the line search fails.
        """
        mu, (rollout, distances, slacks, elastic, _, _) = self.mu, self.point
        y, z = self.multipliers, self.bound_multipliers
        y_elastic = self.penalty - y  # the multiplier of e ≥ 0
        dy = step.multipliers / self.weights
        dz = self.has_bound * (mu - z * (distances + SIDES * step.v)) / distances
        fraction = float(np.clip(1 - mu, *BOUNDARY_FRACTIONS))

        def longest_step(*relative_changes: np.ndarray) -> float:
            """The fraction-to-the-boundary rule, for some quantities that must stay positive."""
            return fraction / max(fraction, *(-part.min(initial=0.0) for part in relative_changes))

        # The rollout itself keeps v within these limits, so only s and e shorten the step.
        limits = rollout.v - SIDES * np.where(self.has_bound, fraction * distances, np.inf)
        limits = np.where(self.form.movable, limits, rollout.v)
        t = longest_step((mu / slacks - y - dy) / y, (mu / elastic - y_elastic + dy) / y_elastic)
        found = self._line_search(step, t, limits)
        if found is None:
            self.regularisation = REGULARISATION_AFTER_FAILURE * np.maximum(self.regularisation, mu)
            return False
        self.point, t = found
        self.costates = self.costates + t * step.costates

        # A multiplier that would leave its range is stopped there, and does not hold up the others.
        t = max(t, longest_step(dy / y, -dy / y_elastic, dz / (z + ~self.has_bound)))
        share = BOUNDARY_FRACTIONS[0]
        y = y + np.clip(t * dy, -share * y, share * y_elastic)
        z = z + np.maximum(t * dz, -share * z)
        central_y, central_z = mu / self.point.slacks, self.has_bound * mu / self.point.distances
        self.multipliers = np.maximum(y, central_y / MULTIPLIER_RANGE)
        z = np.maximum(z, central_z / MULTIPLIER_RANGE)
        self.bound_multipliers = np.minimum(z, central_z * MULTIPLIER_RANGE)
        return True

    def is_centred(self) -> bool:
        """Whether the minimum for the present μ is near, judged by the Newton decrement."""
        is_regularised = self.regularisation.max() > STRONG_REGULARISATION * self.mu
        share = CENTRED / STRONG_REGULARISATION if is_regularised else CENTRED
        return -self.slope <= max(share * self.mu, J_ROUNDING) * self.form.count

    def raise_penalty(self) -> bool:
        """Raise ρ if it holds a multiplier down, and return whether it did.

        Near a minimum all of ρ is raised, since a minimum that stays infeasible as ρ grows is the
        evidence that the constraints are infeasible. Elsewhere it only undoes `lower_mu`'s reset.
        """
        is_too_small = self.multipliers > self.penalty / 2
        if self.is_centred():
            is_too_small[:] = is_too_small.any()
        else:
            is_too_small &= self.penalty < self.form.count
        if is_too_small.any():
            self._set_penalty(np.where(is_too_small, PENALTY_FACTOR * self.penalty, self.penalty))
        return bool(is_too_small.any())

    def is_infeasible(self) -> bool:
        return self.penalty.max() > MAX_PENALTY * self.form.count

    def lower_mu(self) -> None:
        """Lower μ. Reset ρ too, since one far above the multipliers only shortens the steps."""
        y, divisor = self.multipliers, np.clip(self.mu ** (1 - MU_EXPONENT), *MU_DIVISORS)
        self.mu = max(self.mu / divisor, MIN_MU)
        self._set_penalty(PENALTY_FACTOR * np.maximum(y, y.sum() / max(y.size, 1)))

    def _set_penalty(self, penalty: np.ndarray) -> None:
        self.penalty = penalty
        self.point = self._with_merit(self.point.rollout)
        self.latest_merits.clear()

    def to_iterate(self) -> Iterate:
        """Return the point in the problem's terms, on its active bounds and constraints."""
        form, evaluator, y = self.form, self.evaluator, self.multipliers
        distances = self.point.distances / form.scale
        is_active = self.has_bound & (distances < self.bound_multipliers * form.scale)
        on_lower, on_upper = is_active & (distances < ON_BOUND)
        v = np.where(on_lower, form.lower, np.where(on_upper, form.upper, self.point.rollout.v))
        may_bind = self.point.slacks < np.maximum(y, ACTIVE_SLACK)
        multipliers = form.to_multipliers(self.weights * y * may_bind)
        return iterate_at(evaluator.objective, evaluator.evaluate(form.to_u(v)), multipliers)

    def _line_search(
        self, step: NewtonStep, t: float, limits: np.ndarray
    ) -> tuple[Point, float] | None:
        """Halve t until the non-monotone Armijo condition holds. Return the point, and t."""
        self.latest_merits.append(self.point.merit)
        reference = max(self.latest_merits) + J_ROUNDING * (abs(self.point.merit) + self.form.count)
        while t > MIN_STEP:
            wanted = reference + ARMIJO * t * self.slope
            trial = self._trial_with_corrections(step, t, limits)
            if trial and trial.merit <= wanted:
                return trial, t
            t /= 2
        return None

    def _trial_with_corrections(
        self, step: NewtonStep, t: float, limits: np.ndarray
    ) -> Point | None:
        """Try t times the step, with second-order corrections where c is more than predicted."""
        old, form, best = self.point.rollout, self.form, None
        v, y = old.v + t * step.v, old.y + t * step.y
        for corrections in range(MAX_CORRECTIONS + 1):
            trial = self._rollout(v, y, self.system.gains, limits)
            is_allowed = trial.is_valid or not self.point.is_valid or self.evaluator.has_zero_bound
            if not is_allowed or trial.merit >= (best.merit if best else np.inf):
                break
            best = trial
            # The error of the linearised constraints changes the multipliers by this much.
            change = self.curvature * ((trial.rollout.c - old.c)[form.in_force] - t * step.c)
            if corrections == MAX_CORRECTIONS or (change <= self.multipliers).all():
                break
            right = 0 * v, 0 * y, -change / self.curvature
            correction = self.system.solve(*right, CORRECTION_TOLERANCE)
            v, y = v + correction.v, y + correction.y
        return best

    def _rollout(self, *arguments: np.ndarray) -> Point:
        """Run `Stages.rollout`. That is a forward pass, so it counts as a sweep."""
        evaluator, form = self.evaluator, self.form
        run, monitor = compiled(form.stages, "rollout"), evaluator.objective.monitor
        fields = monitor.run(run, *arguments, self.partition.blocks, form.data)
        rollout = Rollout._make(map(np.asarray, fields))
        evaluator.sweeps += 1
        evaluator.report(rollout.cost / form.weight)
        monitor.after_pass()
        return self._with_merit(rollout)

    def _with_merit(self, rollout: Rollout) -> Point:
        """Find the s and e of least merit that satisfy c + s = e, and that merit."""
        form, mu, rho = self.form, self.mu, self.penalty
        distances = np.where(self.has_bound, SIDES * (rollout.v - self.bounds), 1.0)
        relaxed = min(ZERO_RELAXATION * mu, MAX_RELAXATION)
        relaxation = np.where(form.has_zero_bound, relaxed, MIN_RELAXATION)
        with np.errstate(all="ignore"):
            # They are (μ + √(a² + μ²) ± a) / ρ. The smaller is written so that nothing cancels.
            a = (relaxation - rollout.c[form.in_force]) * rho / 2
            root = np.sqrt(a**2 + mu**2) + abs(a)
            larger, smaller = (mu + root) / rho, (mu + mu**2 / root) / rho
            slacks, elastic = np.where(a > 0, larger, smaller), np.where(a > 0, smaller, larger)
            barrier = dot(self.weights, np.log(larger * smaller))
            barrier += np.log(distances[0] * distances[1]).sum()
            barrier -= (self.proximal * (rollout.v - form.idle) ** 2).sum() / 2
            merit = float(rollout.cost + dot(self.weights * rho, elastic) - mu * barrier)
        is_valid = rollout.y[:, : form.state_size].min() >= form.objective.lowest_valid
        merit = np.inf if np.isnan(merit) else merit
        return Point(rollout, distances, slacks, elastic, merit, is_valid)
