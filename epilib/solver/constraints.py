"""A problem's budgets and its peak, as inequality constraints in one form."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from epilib.core.problem import Problem
from epilib.core.results import constraint_name
from epilib.core.terms import ByTime

Values = Mapping[str, np.ndarray]  # by constraint, its function g at each step
# By constraint, its Lagrange multipliers: the fall in J for one more unit of the bound.
# Results call them shadow prices.
Multipliers = Mapping[str, np.ndarray]
NO_MULTIPLIERS: Multipliers = MappingProxyType({})

KINK_WEIGHTS = "kink weights"  # the multipliers of kinks, in `smoothing`; no budget has this name
TOTAL, FINAL, PEAK, SWITCH = "total", "final", "peak", "switch"
ROUNDING = 1e-12  # relative; a violation this small is no violation


class Constraint(NamedTuple):
    """The constraint sign · g ≤ bound.

    `bound` has one row for a total or for the last state, and otherwise a row per step. A row is
    one number, or one for each place. The multipliers have the shape of the bound.

    Minimising a peak is minimising a level that g must stay below. So the peak is a constraint
    whose bound is the highest value along the trajectory, and whose multipliers sum to 1.
    """

    name: str  # of its function in the Model, and how its variables in a result begin
    owner: str  # the name of the budget, or of the control that has the switch
    kind: str  # as Budget names it, or PEAK or SWITCH
    parameter: str  # the parameter that holds the bound
    bound: np.ndarray  # infinite where there is no limit
    sign: np.ndarray | float = 1.0
    scale: float | None = None  # the typical size of g, if the bound does not show it

    @property
    def by_place(self) -> bool:
        return self.bound.ndim > 1

    @property
    def largest_bound(self) -> float:
        return float(np.abs(self.bound[np.isfinite(self.bound)]).max(initial=0.0))

    @property
    def has_zero_bound(self) -> bool:
        return self.kind != PEAK and bool((self.bound == 0).any())

    def amount(self, values: Values) -> np.ndarray:
        """Return the left-hand side, in the shape of the bound."""
        g = values[self.name]
        return g.sum(keepdims=True) if self.kind == TOTAL else self.sign * g[: len(self.bound)]

    def violation(self, values: Values) -> np.ndarray:
        """Return the left-hand side less the bound. It is negative where there is slack."""
        amount = self.amount(values)
        return amount - (amount.max() if self.kind == PEAK else self.bound)

    def is_satisfied(self, values: Values) -> bool:
        return bool((self.violation(values) <= ROUNDING * abs(self.amount(values))).all())

    def default_multipliers(self, values: Values) -> np.ndarray:
        """Return multipliers of 0, or for the peak a multiplier of 1 at the highest step."""
        multipliers = np.zeros(self.bound.shape)
        if self.kind == PEAK:
            multipliers[values[PEAK].argmax()] = 1.0
        return multipliers


def constraints_of(problem: Problem) -> list[Constraint]:
    """Return a constraint for each limit of each budget, and one for the peak."""
    constraints, shape = [], problem.space.shape
    for name, budget in problem.budgets.items():
        for kind, parameter in budget.limits.items():
            value = problem.value(parameter)
            rows = value[:-1] if isinstance(problem.parameters[parameter], ByTime) else value[None]
            count = 1 if kind in (TOTAL, FINAL) else problem.steps
            if rows.ndim > 1 or budget.per_place is not None:
                rows = rows if rows.ndim > 1 else rows.reshape(-1, *[1] * len(shape))
                bound = np.broadcast_to(rows, (count, *shape))
            else:
                bound = np.broadcast_to(rows, count)
            label = constraint_name(name, budget, kind)
            constraints.append(Constraint(label, name, kind, parameter, bound))
    if problem.peak is not None:
        constraints.append(Constraint(PEAK, PEAK, PEAK, "", np.zeros(problem.steps + 1)))
    return constraints
