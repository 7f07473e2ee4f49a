"""A primal-dual interior-point method with elastic constraints.

Each constraint c ≤ 0 is written as c + s = e, with a slack s > 0 and an elastic variable e > 0.
For a barrier parameter μ that falls to 0, the method minimises the merit function

    J + Σ ρ · e − μ · Σ (log s + log e) − μ · Σ log(distance of v from its bounds).

For a given c, the best s and e have a closed form, so they are no variables of their own. Every
policy thus has a finite merit, even an infeasible one, and one line search is enough. If e stays
large while the penalty ρ grows without bound, the constraints are infeasible.

Each constraint has a multiplier between 0 and ρ, and each bound has a positive one. The Newton
step for all of these comes from `riccati`. The rules for μ, for the distance to the boundary and
for the second-order correction follow those of IPOPT (Wächter and Biegler 2006) in outline.
"""

from collections import deque
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from epilib._jax import compiled
from epilib.core.results import CONVERGED
from epilib.solver.driver import INFEASIBLE, Iterate, Method, Start, assess, iterate_at
from epilib.solver.evaluator import Evaluator
from epilib.solver.methods.interior_point.riccati import NewtonStep, Riccati
from epilib.solver.methods.interior_point.stages import Rollout
from epilib.solver.methods.interior_point.transcription import Transcription
from epilib.solver.methods.line_search import ARMIJO, J_ROUNDING
from epilib.solver.methods.non_negativity import with_valid_states
from epilib.solver.objective import Objective, Trajectory

# The barrier parameter μ. J is scaled so that μ is a share of the range of J.
COLD_MU = 0.1  # IPOPT's first value
WARM_MU = 1e-4  # small enough not to push a warm start away from its minimum
MIN_MU = 1e-14  # below this, the barrier is lost in rounding
MU_DIVISOR, MU_EXPONENT = 5, 1.3  # μ falls linearly at first, and superlinearly in the end
FINAL_MU = 0.1  # of the tolerance; with a larger μ, no iterate could pass the KKT test
# μ is lowered once a step promises less than this share of it for each constraint and variable.
CENTRED = 0.2

# The penalty ρ.
PENALTY_FACTOR = 10  # ρ stays this far above the multipliers, and grows by this when too small
MAX_PENALTY = 1e10  # times the scale of J; constraints that need more count as infeasible
# With a peak, ρ starts at this times what J would gain from a level of 0, or the level would fall
# without bound.
PEAK_PENALTY = 3
# A bound of 0 may leave no interior at all, so it is relaxed by this times μ, up to a maximum.
ZERO_RELAXATION, MAX_RELAXATION, MIN_RELAXATION = 100, 0.01, 1e-10

# The regularisation, which is added to a Hessian that is not positive definite.
REGULARISATION_UP, REGULARISATION_DOWN = 8, 3  # IPOPT's factors
REGULARISATION_AFTER_FAILURE = 100  # the factor after a failed line search
MIN_REGULARISATION, MAX_REGULARISATION = 0.01, 1e20  # the first is a share of μ; less counts as 0

# The line search.
BOUNDARY_FRACTIONS = 0.99, 0.9999  # a step goes at most this far to a bound: at first, and at last
MIN_FIRST_STEP = 0.3  # the elastic merit can judge a step past a constraint, so try at least this
MIN_STEP = 1e-6
MERIT_MEMORY = 4  # a step must improve on the worst of this many latest merits
MAX_CORRECTIONS = 3  # second-order corrections of one trial step
CORRECTION_SHARE = 0.1  # of the multiplier; a rejected step with a smaller error is not corrected
MULTIPLIER_RANGE = 100  # a multiplier stays within this factor of μ / distance, its final value

# The first and the last point.
MAX_INSET = 0.05  # of its scale; how far inside its bounds a control starts, and the least slack
FEASIBLE_BISECTIONS = 5  # which bring an infeasible start within 3% of the feasible set's edge
NEARLY_FEASIBLE = 1e-3  # a start with a smaller violation is left where it is
ON_BOUND = 1e-7  # of its scale; a control this near an active bound is put on it
ACTIVE_SLACK = 1e-5  # a constraint with less slack keeps its multiplier, however small

MAX_ITERATIONS = 400  # most problems need 30 to 100
MAX_FAILURES = 12  # failed line searches, and iterations at the least μ
SIDES = np.array([1.0, -1.0])[:, None, None]  # the signs for the lower and the upper bounds


class InteriorPoint(Method):
    """The interior-point method. It needs second derivatives, and switch times that are fixed."""

    name = "interior-point"

    def __init__(self, evaluator: Evaluator) -> None:
        super().__init__(evaluator)
        # Two starts can become the same point on being moved inside the bounds and constraints.
        self._ends: dict[tuple[bool, bytes], Iterate] = {}  # by that point

    @staticmethod
    def supports(objective: Objective) -> bool:
        return not objective.model.has_switches and bool(objective.bounds.movable.any())

    def iterate(self, start: Start) -> Iterator[Iterate]:
        first = _move_towards_feasible(self.evaluator, start.trajectory)
        barrier = BarrierProblem(self.evaluator, first, WARM_MU if start.is_warm else COLD_MU)
        key = start.is_warm, barrier.point.rollout.v.tobytes()
        if key in self._ends:
            yield self._ends[key]
            return
        for iterate in self._candidates(barrier):
            self._ends[key] = iterate
            yield iterate

    def _candidates(self, barrier: "BarrierProblem") -> Iterator[Iterate]:
        """Follow the central path. Yield the points on it that may pass the KKT test."""
        evaluator, failures = self.evaluator, 0
        for _ in range(MAX_ITERATIONS):
            step = barrier.newton_step()
            if step is None or evaluator.is_exhausted or failures > MAX_FAILURES:
                break
            if not barrier.take(step):
                failures += 1
            elif not barrier.is_centred(step):
                continue
            elif barrier.is_penalty_too_small():
                barrier.set_penalty(PENALTY_FACTOR * barrier.penalty)
                if barrier.penalty.max() > MAX_PENALTY * barrier.form.count:
                    yield barrier.to_iterate()._replace(status=INFEASIBLE)
                    return
            else:
                if barrier.mu < FINAL_MU * evaluator.kkt.tolerance:
                    iterate = self._with_ineffective_controls_idle(barrier.to_iterate())
                    yield with_valid_states(evaluator, iterate)
                failures += barrier.mu == MIN_MU
                barrier.lower_mu()
        yield with_valid_states(evaluator, barrier.to_iterate())

    def _with_ineffective_controls_idle(self, iterate: Iterate) -> Iterate:
        """A barrier leaves a control that has no effect between its bounds. Set it to idle."""
        evaluator, old = self.evaluator, iterate.trajectory
        u = np.where(iterate.gradient == 0, evaluator.bounds.no_intervention(), old.u)
        if np.array_equal(u, old.u) or assess(evaluator, iterate, self.name).status != CONVERGED:
            return iterate
        new = iterate_at(evaluator.objective, evaluator.evaluate(u), iterate.multipliers)
        passes = assess(evaluator, new, self.name).status == CONVERGED
        return new if passes and not evaluator.kkt.is_lower(old, new.trajectory) else iterate


class Point(NamedTuple):
    """A rollout with its slacks, elastic variables and merit, for the present μ and ρ."""

    rollout: Rollout
    distances: np.ndarray  # of v from its lower and its upper bounds; 1 where there is none
    slacks: np.ndarray
    elastic: np.ndarray
    merit: float
    is_valid: bool  # whether no compartment is negative


class BarrierProblem:
    """The barrier problem for the present μ, with the present point and its multipliers."""

    def __init__(self, evaluator: Evaluator, first: Trajectory, mu: float) -> None:
        self.evaluator, self.mu, self.regularisation = evaluator, mu, 0.0
        self.form = form = Transcription(evaluator.scales, first)
        self.riccati = Riccati(form.stages.shape)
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
        y = np.zeros((len(v) + 1, len(form.data.first)))
        self.point = self._rollout(y, v, np.zeros((*v.shape, y.shape[1] + 1)), v, v)
        self.latest_merits = deque[float](maxlen=MERIT_MEMORY)
        self.costates = y[1:]
        self.bound_multipliers = self.has_bound * mu / self.point.distances
        slacks = np.maximum(self.point.slacks, MAX_INSET)
        self.multipliers = np.minimum(mu / slacks, self.penalty / 2)

    def newton_step(self) -> NewtonStep | None:
        """Return the Newton step, regularised until it leads downhill. None if it never does."""
        form, mu, y = self.form, self.mu, self.multipliers
        rollout, distances, slacks, elastic, _, _ = self.point
        # The second derivative of each constraint's terms in c, in its primal-dual form.
        self.curvature = 1 / (slacks / y + elastic / (self.penalty - y))
        constraints = [form.pad(part) for part in (y, mu / slacks, self.curvature)]
        repulsion = (self.has_bound * SIDES / distances).sum(0)
        slope = mu * (self.proximal * (rollout.v - form.idle) - repulsion)
        curvature = (self.bound_multipliers / distances).sum(0) + mu * self.proximal
        bounds = form.movable * 1.0, slope, curvature
        self.quadratic = self._run(
            form.stages, "differentiate", rollout, self.costates, constraints, bounds, form.data
        )
        is_needed = self.regularisation > MIN_REGULARISATION * mu
        self.regularisation = self.regularisation / REGULARISATION_DOWN if is_needed else 0.0
        while self.regularisation < MAX_REGULARISATION:
            diagonal = self.regularisation / form.scale**2
            fields = self._run(self.riccati, "newton_step", self.quadratic, diagonal)
            step = NewtonStep._make(map(np.asarray, fields))
            if step.least_pivot > 0 and np.isfinite(step.slope):
                return step
            self.regularisation = max(REGULARISATION_UP * self.regularisation, mu)
        return None

    def take(self, step: NewtonStep) -> bool:
        """Move the point by a line search, and the multipliers as far as they stay positive.

        Returns False, and raises the regularisation, if the line search fails.
        """
        mu, (rollout, distances, slacks, elastic, _, _) = self.mu, self.point
        y, z = self.multipliers, self.bound_multipliers
        y_elastic = self.penalty - y  # the multiplier of e ≥ 0
        dy = mu / slacks - y + self.curvature * step.c[self.form.in_force]
        dz = self.has_bound * (mu - z * (distances + SIDES * step.v)) / distances
        fraction = float(np.clip(1 - mu, *BOUNDARY_FRACTIONS))

        def longest_step(*relative_changes: np.ndarray) -> float:
            """The fraction-to-the-boundary rule, for some quantities that must stay positive."""
            return fraction / max(fraction, *(-part.min(initial=0.0) for part in relative_changes))

        # The rollout itself keeps v within these limits, so only s and e shorten the step.
        limits = rollout.v - SIDES * np.where(self.has_bound, fraction * distances, np.inf)
        limits = np.where(self.form.movable, limits, rollout.v)
        t = longest_step((mu / slacks - y - dy) / y, (mu / elastic - y_elastic + dy) / y_elastic)
        found = self._line_search(step, max(t, MIN_FIRST_STEP), limits)
        if found is None:
            self.regularisation = REGULARISATION_AFTER_FAILURE * max(self.regularisation, mu)
            return False
        self.point, t = found
        self.costates = self.costates + t * (step.costates - self.costates)

        t = longest_step(dy / y, -dy / y_elastic, dz / (z + ~self.has_bound))
        y, z = y + t * dy, z + t * dz
        central_y, central_z = mu / self.point.slacks, self.has_bound * mu / self.point.distances
        self.multipliers = np.maximum(y, central_y / MULTIPLIER_RANGE)
        z = np.maximum(z, central_z / MULTIPLIER_RANGE)
        self.bound_multipliers = np.minimum(z, central_z * MULTIPLIER_RANGE)
        return True

    def is_centred(self, step: NewtonStep) -> bool:
        """Whether the minimum for the present μ is near, judged by the Newton decrement."""
        return -step.slope <= CENTRED * self.mu * self.form.count

    def is_penalty_too_small(self) -> bool:
        """Whether the elastic variables are clearly larger than the barrier alone makes them."""
        return (self.multipliers * self.point.elastic).sum() > 2 * self.mu * self.form.count

    def lower_mu(self) -> None:
        """Lower μ. Reset ρ too, since one far above the multipliers only shortens the steps."""
        y = self.multipliers
        self.mu = max(min(self.mu / MU_DIVISOR, self.mu**MU_EXPONENT), MIN_MU)
        self.set_penalty(PENALTY_FACTOR * np.maximum(y, y.sum() / max(y.size, 1)))

    def set_penalty(self, penalty: np.ndarray) -> None:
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
        multipliers = form.to_multipliers(y * (self.point.slacks < np.maximum(y, ACTIVE_SLACK)))
        return iterate_at(evaluator.objective, evaluator.evaluate(form.to_u(v)), multipliers)

    def _line_search(
        self, step: NewtonStep, t: float, limits: np.ndarray
    ) -> tuple[Point, float] | None:
        """Halve t until the non-monotone Armijo condition holds. Return the point, and t."""
        self.latest_merits.append(self.point.merit)
        reference = max(self.latest_merits) + J_ROUNDING * (abs(self.point.merit) + self.form.count)
        while t > MIN_STEP:
            wanted = reference + ARMIJO * t * step.slope
            trial = self._trial_with_corrections(step, t, limits, wanted)
            if trial and trial.merit <= wanted:
                return trial, t
            t /= 2
        return None

    def _trial_with_corrections(
        self, step: NewtonStep, t: float, limits: np.ndarray, wanted: float
    ) -> Point | None:
        """Try t times the step, with second-order corrections where c is more than predicted."""
        old, form, best = self.point.rollout, self.form, None
        target = old.v + t * step.gains[:, :, -1]
        for corrections in range(MAX_CORRECTIONS + 1):
            trial = self._rollout(old.y, target, step.gains, *limits)
            is_allowed = trial.is_valid or not self.point.is_valid or self.evaluator.has_zero_bound
            if not is_allowed or trial.merit >= (best.merit if best else np.inf):
                break
            best = trial
            # The error of the linearised constraints changes the multipliers by this much.
            change = self.curvature * (trial.rollout.c - old.c - t * step.c)[form.in_force]
            negligible = self.multipliers * (1.0 if trial.merit <= wanted else CORRECTION_SHARE)
            if corrections == MAX_CORRECTIONS or (change <= negligible).all():
                break
            factors = self.quadratic, step.gains, step.inverses
            correction = self._run(self.riccati, "correction", *factors, form.pad(change))
            target = target + np.asarray(correction)
        return best

    def _rollout(self, *arguments: np.ndarray) -> Point:
        """Run `Stages.rollout`. That is a forward pass, so it counts as a sweep."""
        evaluator, form = self.evaluator, self.form
        fields = self._run(form.stages, "rollout", *arguments, form.data)
        rollout = Rollout._make(map(np.asarray, fields))
        evaluator.sweeps += 1
        evaluator.report(rollout.cost / form.weight)
        evaluator.objective.monitor.after_pass()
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
            barrier = np.log(larger * smaller).sum() + np.log(distances[0] * distances[1]).sum()
            barrier -= (self.proximal * (rollout.v - form.idle) ** 2).sum() / 2
            merit = float(rollout.cost + (rho * elastic).sum() - mu * barrier)
        is_valid = rollout.y[:, : form.state_size].min() >= form.objective.lowest_valid
        merit = np.inf if np.isnan(merit) else merit
        return Point(rollout, distances, slacks, elastic, merit, is_valid)

    def _run(self, owner: tuple, method: str, *arguments: object) -> Any:
        return self.form.objective.monitor.run(compiled(owner, method), *arguments)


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
