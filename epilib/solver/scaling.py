"""The typical sizes of J, of the controls and of the constraints.

Tolerances and first steps are relative to these scales, so that a solve depends neither on the
units of a problem nor on a bound that is wider than any sensible policy.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from epilib.solver.constraints import PEAK, Constraint
from epilib.solver.objective import Objective, Trajectory

# Even if the controls change J very little, its scale is this share of J. Rounding would
# otherwise keep the tolerance from being met.
MIN_OBJECTIVE_SHARE = 1e-4

# The scale of a control is its range, divided by 4 until staying that far from idle is reasonable.
# Taking powers of 4 makes all bounds that are too wide give the same scale.
LARGEST_SCALE = 4.0**15  # stands for an infinite bound
SMALLEST_SCALE = 1e-9  # of the range or of 1; a control that is unreasonable even here has no scale
MAX_COST_RATIO = 10  # a policy is unreasonable if it costs this many times the J of doing nothing,
MAX_OVERSPEND_RATIO = 30  # or if it exceeds a budget by this many times the budget
MILD_SHARE = 1 / 16  # of a costly policy, to see if the constraints really call for all of it
MAX_HALVINGS = 4  # of full intervention, where the controls together empty a compartment


class Interventions(NamedTuple):
    """The strongest constant policies that are still reasonable."""

    control_scale: np.ndarray  # for each column of u, how far they are from no intervention
    single: dict[str, Trajectory]  # each control at that distance, with the others idle
    full: Trajectory  # all the controls at that distance


class Scales:
    """The scales of one objective. `forward` runs the few trajectories that they are taken from."""

    def __init__(
        self, objective: Objective, forward: Callable[[np.ndarray], Trajectory] | None = None
    ) -> None:
        self.objective, self._forward = objective, forward or objective.forward
        self.uncontrolled = self._forward(objective.bounds.no_intervention())
        self._interventions: Interventions | None = None

    def of_objective(self, trajectory: Trajectory) -> float:
        """Return how much of J the controls decide: its change from no intervention, at most J."""
        base, magnitude = self.uncontrolled, trajectory.magnitude
        change = abs(trajectory.J - base.J) if base.is_valid else np.inf
        return max(min(change, magnitude), MIN_OBJECTIVE_SHARE * magnitude, 1e-60)

    def of_constraint(self, constraint: Constraint) -> np.ndarray:
        """Return its bound. Where that is 0 or infinite, return a typical amount instead."""
        bound = constraint.bound
        if constraint.scale:
            return np.full(bound.shape, constraint.scale)
        typical = constraint.largest_bound or max(
            abs(constraint.amount(other.constraint_values)).max() for other in self.extremes
        )
        return np.where(np.isfinite(bound) & (bound != 0), abs(bound), typical or 1.0)

    @property
    def of_controls(self) -> np.ndarray:
        """For each column of u, how far from no intervention it makes sense to go."""
        return self.interventions.control_scale

    @property
    def extremes(self) -> list[Trajectory]:
        """No intervention and full intervention, as far as they are valid."""
        both = self.uncontrolled, self.interventions.full
        return [trajectory for trajectory in both if trajectory.is_valid] or [self.uncontrolled]

    @property
    def interventions(self) -> Interventions:
        # Not `cached_property`: in Python 3.11 its lock would deadlock the threads of a scan.
        if self._interventions is None:
            self._interventions = self._find_interventions()
        return self._interventions

    def _find_interventions(self) -> Interventions:
        bounds, base, single = self.objective.bounds, self.uncontrolled, {}
        scale = np.minimum(
            bounds.max_by_control(bounds.full_intervention() - base.u), LARGEST_SCALE
        )
        for name, columns in bounds.columns.items():
            trial = np.zeros(bounds.shape[1])
            trial[columns] = scale[columns]
            smallest = SMALLEST_SCALE * min(trial.max(initial=0.0), 1.0)
            while trial.max(initial=0.0) > smallest:
                if trajectory := self._run_if_reasonable(bounds.full_intervention(trial)):
                    single[name], scale[columns] = trajectory, trial[columns]
                    break
                # The next power of 4 that is clearly smaller.
                trial[columns] = 4.0 ** np.ceil(np.log(trial[columns]) / np.log(4) - 1.2)
            else:
                scale[columns] = np.minimum(scale[columns], 1.0)
        u = bounds.full_intervention(scale)
        known = [other for other in [base, *single.values()] if (other.u == u).all()]
        full = known[0] if known else self._forward(u)
        for _ in range(MAX_HALVINGS):
            if base.is_valid and not full.is_valid:
                full = self._forward((base.u + full.u) / 2)
        return Interventions(np.where(scale > 0, scale, 1.0), single, full)

    def _run_if_reasonable(self, u: np.ndarray) -> Trajectory | None:
        """Run a policy, unless it breaks the model, or costs or overspends far too much."""
        objective, base = self.objective, self.uncontrolled
        budgets = [constraint for constraint in objective.constraints if constraint.kind != PEAK]
        can_do_nothing = base.magnitude > 0 and objective.is_feasible(base)
        most = MAX_COST_RATIO * base.magnitude
        if can_do_nothing and base.switches is None and objective.bounds.price_of(u) > most:
            return None
        trial = self._forward(u)
        if not np.isfinite(trial.J) or (base.is_valid and not trial.is_valid):
            return None
        for budget in budgets:
            allowed = np.maximum(budget.amount(base.constraint_values), budget.bound)
            overspend = (budget.amount(trial.constraint_values) - allowed).max()
            if overspend > MAX_OVERSPEND_RATIO * budget.largest_bound > 0:
                return None
        rise = trial.J - base.J
        if not rise > most:
            return trial
        if can_do_nothing:
            return None
        # The constraints may call for a high cost, but not if a much milder policy does as well.
        mild = self._forward(base.u + MILD_SHARE * (u - base.u))
        does_as_well = all(
            budget.violation(mild.constraint_values).max()
            <= max(budget.violation(trial.constraint_values).max(), 0) + 1e-6 * budget.largest_bound
            for budget in budgets
        )
        return None if does_as_well and rise > MAX_COST_RATIO * (mild.J - base.J) else trial
