"""From the starts to the best optimum: choose a method for each descent, and keep the promises."""

from typing import NamedTuple

import numpy as np

from epilib.core.results import CONVERGED, HELD, UNFINISHED
from epilib.solver import faults, interior, multipliers, staging, sweep
from epilib.solver.limits import PEAK
from epilib.solver.passes import Passes, Prices, Run
from epilib.solver.resources import available_memory
from epilib.solver.search import INFEASIBLE, Outcome, Search
from epilib.solver.starts import AUTO, Start, starts
from epilib.solver.tracing import operations

METHODS = (AUTO, "spectral", "averaging", interior.METHOD)
NARROW, WIDE = 60, 200  # of (v, y): the second order is the first choice; it is still a choice
RESTARTS = 5
TRIAL = 250  # sweeps of the first order, which cost less than a descent of the second


class Found(NamedTuple):
    best: Outcome
    by_start: dict[str, Outcome]


def from_starts(search: Search, wanted: list[object], method: str) -> dict[str, Outcome]:
    """What a descent reaches from each start."""
    outcomes: dict[str, Outcome] = {}
    fault = ""
    for start in starts(search, wanted):
        if not outcomes and not fault:  # a model that breaks from the first start is refused
            search.passes.refuse_faults(start.run)
        search.begin(start.name)
        if start.name in outcomes or not np.isfinite(start.run.objective):
            continue
        if not np.isfinite(search.gradient(start.run).sum()):
            fault = fault or faults.gradient_fault(search.passes, start.run)
            continue
        outcomes[start.name] = descend(search, start, method)
        search.optima.append(outcomes[start.name])
    if not outcomes:
        raise ValueError(fault)
    return outcomes


def descend(search: Search, start: Start, method: str) -> Outcome:
    """One descent. With method="auto", an order that fails hands over to the other."""
    if search.limits and (start.prices or search.is_feasible(start.run)):
        prices = {k: start.prices.get(k, v) for k, v in search.unpriced(start.run).items()}
        already = search.judged(start.run, prices, "spectral" if method == AUTO else method)
        if already.status == CONVERGED:
            return already
    has_switches = start.run.on is not None and search.passes.pattern is None
    if method == interior.METHOD and not has_switches and search.box.movable.any():
        return interior.descend(search, start.run, start.is_warm)
    if method not in (AUTO, interior.METHOD):
        return _first_order(search, start.run, method, start.prices)
    if not takes_second_order(search.passes):
        return _first_order(search, start.run, "spectral", start.prices)

    ends = []
    if has_switches or not search.limits or staging.width(search.passes) > NARROW:
        with search.at_most(TRIAL):
            ends.append(_first_order(search, start.run, "spectral", start.prices))
        if has_switches or ends[0].status == CONVERGED:  # `switches` takes the first further
            return ends[0]
    if search.sweeps < search.max_sweeps:
        with search.at_most(6 * TRIAL):
            ends.append(interior.descend(search, start.run, start.is_warm))
    if not ends or (ends[-1].status == UNFINISHED and search.sweeps < search.max_sweeps):
        ends.append(_first_order(search, start.run, "spectral", start.prices))
    return best_of(search, ends)._replace(sweeps=search.sweeps, is_stalled=ends[-1].is_stalled)


def takes_second_order(passes: Passes) -> bool:
    """Whether the problem is small enough, and has second derivatives."""
    width, model = staging.width(passes), passes.model
    used = set().union(*(operations(t.jaxpr) for t in model.traces(False) + model.traces(True)))
    is_small = width <= WIDE and passes.problem.steps * width**2 <= 2e7
    return is_small and bool(passes.box.movable.any()) and not any("custom_vjp" in k for k in used)


def require_second_order(passes: Passes) -> None:
    width = staging.width(passes)
    if passes.problem.steps * width**2 > available_memory() / 100:
        raise ValueError(
            f"method='interior-point' holds {width}×{width} matrices for every step, which do not "
            "fit in memory; use method='auto'"
        )


def _first_order(search: Search, run: Run, method: str, prices: Prices) -> Outcome:
    if search.limits:
        end = multipliers.descend(search, run, method, prices)
    else:
        end = sweep.descend(search, run, method)
    search.strayed = search.strayed if end.run.is_sound else end.run
    return end


def best_of(search: Search, outcomes: list[Outcome]) -> Outcome:
    """The lowest J that keeps the limits. Of runs that tie, a converged one goes first."""
    within = [o for o in outcomes if search.overspend(o.run) <= search.tolerance]
    within = [o for o in within if o.run.is_sound] or within
    if not within:  # overspending lowers J, so take the run that came closest
        return min(outcomes, key=lambda o: (o.status == INFEASIBLE, o.residual))
    lowest = min(within, key=lambda outcome: outcome.run.objective)
    tied = [o for o in within if o.status == CONVERGED and not search.is_lower(lowest.run, o.run)]
    return min(tied, key=lambda outcome: outcome.run.objective, default=lowest)


def keep_lowest(search: Search, outcomes: dict[str, Outcome], method: str) -> Outcome:
    """Go on from any feasible policy, met on the way, that beats the best outcome."""
    best = best_of(search, list(outcomes.values()))
    for count in range(1, RESTARTS + 2):
        lowest = search.lowest
        if lowest is None or (search.is_within(best.run) and not search.is_lower(lowest, best.run)):
            break
        ran_out = best.status == UNFINISHED and not best.is_stalled
        if ran_out or count > RESTARTS:
            end = search.judged(lowest, search.unpriced(lowest) | dict(best.prices), best.method)
            best = end._replace(sweeps=best.sweeps, is_stalled=not ran_out)
            break
        search.begin(f"lowest met {count}")
        outcomes[search.start] = descend(search, Start(search.start, lowest, {}, True), method)
        best = best_of(search, list(outcomes.values()))
    if best.status == UNFINISHED and search.strayed and search.is_lower(search.strayed, best.run):
        search.passes.refuse_faults(search.strayed)  # J falls further by way of negative people
    return best


def held(search: Search, outcomes: dict[str, Outcome]) -> Outcome:
    """The best end of sweeps that hold the switch times fixed. It need not be an optimum."""
    best = best_of(search, list(outcomes.values()))
    return best._replace(status=HELD) if best.status == CONVERGED else best


def infeasibility(search: Search, outcome: Outcome) -> str:
    """How close the closest run came to the limits."""
    parts = []
    for limit in search.limits:
        if limit.kind == PEAK:
            continue
        share = limit.excess(outcome.run.spent) / search.size(limit)
        at = np.unravel_index(share.argmax(), share.shape)
        where = f" at step {at[0]}" if len(limit.bound) > 1 else ""
        if limit.by_place:
            index = np.ravel_multi_index(at[1:], share.shape[1:])
            where += f" in {faults.place(search.passes.problem.space, index)}"
        stated = f"{limit.parameter} is {limit.bound[at]:.7g}{where}"
        if share[at] > search.tolerance:
            least = limit.amount(outcome.run.spent)[at]
            parts.append(f"{stated}, and the least that was reachable is {least:.7g}")
        elif share[at] > -1e-4:
            parts.append(f"{stated}, and is used up")
    return (
        f"the budget is infeasible: {'; '.join(parts)}. Raise the limit, or widen the controls' "
        "bounds"
    )
