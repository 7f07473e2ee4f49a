"""A problem's budgets and its peak, in one form: an array of spending, and its bound."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from epilib.core.problem import Problem
from epilib.core.results import constraint_name
from epilib.core.terms import ByTime

TOTAL, FINAL, PEAK, SWITCH = "total", "final", "peak", "switch"


class Limit(NamedTuple):
    """sign · spending ≤ bound.

    `bound` has one row for a total or the last state, and otherwise a row per step. A row is a
    number, or one for each place. The peak is a cap whose bound is the highest value of the run.
    A shadow price has the shape of the bound.
    """

    name: str  # of its gauge, and how its variables in a result begin
    owner: str  # the budget, or the control that has the switch
    kind: str  # as Budget names it, or PEAK or SWITCH
    parameter: str  # that holds the bound
    bound: np.ndarray  # infinite where there is no limit
    sign: Any = 1.0

    @property
    def by_place(self) -> bool:
        return self.bound.ndim > 1

    def amount(self, spent: dict[str, np.ndarray]) -> np.ndarray:
        """What a run holds against the bound."""
        own = spent[self.name]
        return own.sum(keepdims=True) if self.kind == TOTAL else self.sign * own[: len(self.bound)]

    def excess(self, spent: dict[str, np.ndarray]) -> np.ndarray:
        amount = self.amount(spent)
        return amount - (amount.max() if self.kind == PEAK else self.bound)

    def is_kept(self, spent: dict[str, np.ndarray]) -> bool:
        """Whether it holds, up to rounding."""
        return bool((self.excess(spent) <= 1e-12 * abs(self.amount(spent))).all())

    def unpriced(self, spent: dict[str, np.ndarray]) -> np.ndarray:
        """A shadow price of 0. The peak's must sum to 1, so that rests on the highest step."""
        price = np.zeros(self.bound.shape)
        if self.kind == PEAK:
            price[spent[PEAK].argmax()] = 1.0
        return price

    def largest(self) -> float:
        return float(np.abs(self.bound[np.isfinite(self.bound)]).max(initial=0.0))

    def size(self, samples: Callable[[], list[dict[str, np.ndarray]]]) -> np.ndarray:
        """What an excess is a share of: the bound, or where that is 0, something as large.

        samples: gives the spending of some runs.
        """
        if self.kind == SWITCH:
            return np.full(self.bound.shape, self.largest() / CLEARANCE or 1.0)
        other = self.largest() or max(abs(self.amount(spent)).max() for spent in samples()) or 1.0
        return np.where(np.isfinite(self.bound) & (self.bound != 0), abs(self.bound), other)


CLEARANCE = 2e-6  # how far inside its threshold a switch is kept, as a share of the usual distance


def limits(problem: Problem) -> list[Limit]:
    found, shape = [], problem.space.shape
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
            found.append(Limit(constraint_name(name, budget, kind), name, kind, parameter, bound))
    if problem.peak is not None:
        found.append(Limit(PEAK, PEAK, PEAK, "", np.zeros(problem.steps + 1)))
    return found
