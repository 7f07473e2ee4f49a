"""From the starts to the best optimum: choose a method for each descent, and keep the promises."""

import itertools
from typing import NamedTuple

import numpy as np

from epilib.core.results import CONVERGED, HELD, NOT_CONVERGED
from epilib.solver import faults, interior, multipliers, staging, sweep
from epilib.solver.passes import Passes, Prices, Run
from epilib.solver.resources import available_memory
from epilib.solver.search import INFEASIBLE, Outcome, Search
from epilib.solver.starts import AUTO, Start, starts
from epilib.solver.tracing import operations

METHODS = (AUTO, "spectral", "averaging", interior.METHOD)
NARROW, WIDE = 60, 400  # of (v, y): the second order is the first choice; it is still a choice
RESTARTS = 5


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
    """One descent, by the given method or by those that suit the problem."""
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
    return _by_both_orders(search, start, has_switches)


def _by_both_orders(search: Search, start: Start, has_switches: bool) -> Outcome:
    """An order that fails hands over to the other."""
    ends, width = [], staging.width(search.passes)
    if has_switches or not search.limits or width > NARROW:
        # About as many sweeps as a descent of the second order would cost.
        with search.at_most(int(np.clip(2e-5 * len(start.run.u) * width**3, 250, 3000))):
            ends.append(_first_order(search, start.run, "spectral", start.prices))
        # One optimum is enough where they are dear, unless this start is on its way below it.
        is_spare = (
            width > 2 * NARROW
            and not start.is_warm
            and any(o.status == CONVERGED for o in search.optima)
        )
        # Where it is dear, the second order takes many minutes to confirm that limits cannot hold.
        is_hopeless = width > 2 * NARROW and ends[0].status == INFEASIBLE
        if has_switches or is_spare or is_hopeless or ends[0].status == CONVERGED:
            return ends[0]  # `switches` takes a run with switches further
    if search.sweeps < search.max_sweeps:
        with search.at_most(1500):
            ends.append(interior.descend(search, start.run, start.is_warm))
    if not ends or (ends[-1].status == NOT_CONVERGED and search.sweeps < search.max_sweeps):
        ends.append(_first_order(search, start.run, "spectral", start.prices))
    return best_of(search, ends)._replace(sweeps=search.sweeps)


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
    if not end.run.is_sound and not search.strayed:
        search.strayed = end.run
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


def stop_sooner(search: Search, outcomes: dict[str, Outcome], method: str) -> None:
    """Try ending each control that has no price sooner than the best outcome does.

    Vaccinating on after nobody is left costs nothing and does nothing, and it hides what a dose
    less at the beginning would save. No gradient leads off such a plateau.
    """
    box, steps = search.box, search.box.shape[0]
    free = [k for k, own in box.columns.items() if (box.movable & (box.price == 0))[:, own].any()]
    for count in range(1, RESTARTS + 1):
        best, found = best_of(search, list(outcomes.values())).run, None
        if search.lowest and not search.is_within(best):
            best = search.lowest
        for name, halvings in itertools.product(free, range(1, steps.bit_length())):
            u, end, own = best.u.copy(), steps // 2**halvings, box.columns[name]
            u[end:, own] = search.idle.u[end:, own]
            u = box.clip(box.tie(u))
            if np.abs(u - best.u).max() > 0.01 * search.reach.distance[own].max():
                run = search.run(u)
                if search.is_within(run) and not search.is_lower(found or best, run):
                    found = run
        if found is None:
            return
        search.begin(f"ended sooner {count}")
        outcome = descend(search, Start(search.start, found, is_warm=True), method)
        if not search.is_lower(outcome.run, best):
            return
        outcomes[search.start] = outcome


def keep_lowest(search: Search, outcomes: dict[str, Outcome], method: str) -> Outcome:
    """Go on from any feasible policy, met on the way, that beats the best outcome."""
    best = best_of(search, list(outcomes.values()))
    for count in range(1, RESTARTS + 2):
        run = search.better_than(best.run)
        is_open = best.status == NOT_CONVERGED and count == 1 and search.is_within(best.run)
        if run is None and is_open and any(o.status == CONVERGED for o in outcomes.values()):
            run = best.run  # an unfinished descent is below a finished one, so take it further
        if run is None:
            break
        if best.sweeps >= search.max_sweeps or count > RESTARTS:
            end = search.judged(run, search.unpriced(run) | dict(best.prices), best.method)
            best = end._replace(sweeps=best.sweeps)
            break
        search.begin(f"lowest met {count}")
        outcomes[search.start] = descend(search, Start(search.start, run, is_warm=True), method)
        best = best_of(search, list(outcomes.values()))
    if (
        best.status == NOT_CONVERGED
        and search.strayed
        and search.is_lower(search.strayed, best.run)
    ):
        search.passes.refuse_faults(search.strayed)  # J falls further by way of negative people
    return best


def held(search: Search, outcomes: dict[str, Outcome]) -> Outcome:
    """The best end of sweeps that hold the switch times fixed. It need not be an optimum."""
    best = best_of(search, list(outcomes.values()))
    return best._replace(status=HELD) if best.status == CONVERGED else best
