"""Move the switch times.

J jumps where a switch time moves, and no gradient sees that. So the search has two parts:

    settle   Fix the pattern of the switches, and require the states to keep to it. That problem
             is smooth, and its limits are the margins by which the switches' tests hold.
    move     Try policies that would shift the pattern, at a forward pass each.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from epilib.core.results import CONVERGED, CYCLING
from epilib.solver import descent
from epilib.solver.limits import SWITCH
from epilib.solver.passes import Prices, Run
from epilib.solver.pinning import SLACK, as_it_switches, pinned
from epilib.solver.search import Outcome, Search
from epilib.solver.starts import Start

ROUNDS = 12
CUTS = 8  # the times at which a move may begin or end


def improve(search: Search, outcomes: dict[str, Outcome], method: str) -> Outcome:
    """From the best run so far, settle and move until neither lowers J."""
    best = first = descent.best_of(search, list(outcomes.values()))
    search.begin("switch times moved")
    for _ in range(ROUNDS):
        is_within = search.overspend(best.run) <= search.tolerance
        if search.lowest and (not is_within or search.is_lower(search.lowest, best.run)):
            best = _settled(search, search.lowest, method)
        elif best.status != CONVERGED:
            best = _settled(search, best.run, method)
        for u in _moves(search, best.run):
            search.run(u)
        if not (search.lowest and search.is_lower(search.lowest, best.run)):
            break
    else:
        best = _settled(search, search.lowest or best.run, method)
    if best is not first:
        outcomes[search.start] = best = best._replace(sweeps=search.sweeps)
    return best


def _settled(search: Search, run: Run, method: str) -> Outcome:
    """A run at which no small change lowers J, or failing that the lowest one met."""
    prices: Prices = {}
    end = judged(search, run, prices, "spectral")
    for _ in range(ROUNDS):
        if end.status == CONVERGED or search.sweeps >= search.max_sweeps:
            break
        inner = Search(pinned(search.passes, run), search.tolerance / 2, search.max_sweeps)
        inner.begin(search.start)
        inner.sweeps = search.sweeps
        found = descent.descend(inner, Start(search.start, inner.run(run.u), {}, True), method)
        search.sweeps = inner.sweeps
        run = search.run(search.box.clip(search.box.tie(found.run.acting)))
        now = judged(search, run, found.prices, found.method)
        is_better = search.is_lower(run, end.run) or search.overspend(end.run) > search.tolerance
        is_as_good = now.status == CONVERGED and not search.is_lower(end.run, run)
        if not (run.is_sound and search.overspend(run) <= search.tolerance):
            return end if search.overspend(end.run) <= search.tolerance else found._replace(run=run)
        if not (is_better or is_as_good):
            break
        end = now
    if end.status != CONVERGED and search.overspend(end.run) <= search.tolerance:
        return end._replace(status=CYCLING)
    return end


def judged(search: Search, run: Run, prices: Prices, method: str) -> Outcome:
    """A run's outcome, where the switches' margins may have shadow prices too."""
    zeros = {limit.name: np.zeros(limit.bound.shape) for limit in search.limits}
    prices = zeros | {name: price for name, price in prices.items() if price.any()}
    if prices.keys() == zeros.keys():
        return search.judged(run, prices, method)
    passes = as_it_switches(search.passes, run)
    fixed = passes.forward(run.u)
    end = search.judged(run, prices, method, passes.backward(fixed, prices).gradient)
    unused = sum(
        abs(prices[limit.name] * fixed.spent[limit.name]).sum()
        for limit in passes.limits
        if limit.kind == SWITCH and limit.name in prices
    )
    return end if unused <= SLACK * search.stake(run) else end._replace(status=CYCLING)


def _moves(search: Search, run: Run) -> Iterator[np.ndarray]:
    """For each control, policies that hold it back or push it, before or after some times."""
    box, steps = search.box, search.box.shape[0]
    assert run.on is not None
    # Where a switch is off, propose the nearest value that acts, for when it comes on sooner.
    acting = pd.DataFrame(np.where(run.on, run.u, np.nan)).bfill().ffill().to_numpy()
    ready = np.where(np.isnan(acting), search.full.u, acting)
    changes = np.flatnonzero((run.on[1:] != run.on[:-1]).any(axis=1)) + 1
    some = changes[np.linspace(0, len(changes) - 1, min(len(changes), CUTS // 2)).astype(int)]
    cuts = np.unique([*some, *np.linspace(0, steps, CUTS // 2 + 1)[1:].astype(int)])
    for own in box.columns.values():
        if not box.movable[:, own].any():
            continue
        for cut in cuts:
            for rows, values in [
                (slice(cut), search.idle.u),
                (slice(cut, None), search.idle.u),
                (slice(cut), search.full.u),
            ]:
                u = ready.copy()
                u[rows, own] = values[rows, own]
                if not np.array_equal(u, ready):
                    yield box.clip(box.tie(u))
