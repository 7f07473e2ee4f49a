"""Say why a problem's limits cannot be kept."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from epilib.solver import faults
from epilib.solver.limits import PEAK, Limit
from epilib.solver.passes import Run
from epilib.solver.search import Search


class InfeasibleError(ValueError):
    """No policy was found that keeps the limits."""


def refuse_first_state(search: Search) -> None:
    """A cap on the state that step 0 already breaks needs no search."""
    for limit, gauge in zip(search.limits, search.passes.model.gauges, strict=True):
        if gauge.during and gauge.at_end and limit.kind != PEAK:
            share = (limit.excess(search.idle.spent) / search.size(limit))[:1]
            at = np.unravel_index(share.argmax(), share.shape)
            if share[at] > search.tolerance:
                raise InfeasibleError(
                    f"the budget is infeasible: {_stated(search, limit, at)}, and the initial "
                    f"state is {limit.amount(search.idle.spent)[at]:.7g}. No control can "
                    "change that; raise the limit, or with ByTime let it begin later"
                )


def refuse(search: Search, closest: Run) -> None:
    parts = list(_at_their_limits(search, closest))
    if len(parts) == 1:
        raise InfeasibleError(
            "the budget is infeasible: {}, and the least that was reachable is {:.7g}. Raise the "
            "limit, or widen the controls' bounds".format(*parts[0])
        )
    listed = "; ".join(f"{stated}, and it has {amount:.7g}" for stated, amount in parts)
    raise InfeasibleError(
        f"the budgets are infeasible together. In the run that came closest, {listed}. Raise the "
        "limits to those amounts, or widen the controls' bounds"
    )


def _at_their_limits(search: Search, run: Run) -> Iterator[tuple[str, float]]:
    """Each limit that the run breaks or uses up, at its worst, and the amount there."""
    for limit in search.limits:
        share = limit.excess(run.spent) / search.size(limit)
        at = np.unravel_index(share.argmax(), share.shape)
        if limit.kind != PEAK and share[at] > -1e-4:
            yield _stated(search, limit, at), float(limit.amount(run.spent)[at])


def _stated(search: Search, limit: Limit, at: Any) -> str:
    where = faults.at_time(search.passes.problem, at[0]) if len(limit.bound) > 1 else ""
    if limit.by_place:
        index = np.ravel_multi_index(at[1:], limit.bound.shape[1:])
        where += faults.in_place(search.passes.problem.space, index)
    return f"{limit.parameter} is {limit.bound[at]:.7g}{where}"
