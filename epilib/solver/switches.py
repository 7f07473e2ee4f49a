"""Move the switch times.

J jumps where a switch time moves, and no gradient sees that. So the search takes turns:

    settle   Fix the pattern of the switches, solve the smooth problem that `pinning` makes of it,
             and take up any switch that has come on meanwhile.
    move     Try policies that shift the pattern, at a forward pass each. Failing those, try to
             keep each switch on, which a policy can do by holding the state at its threshold.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from epilib.core.results import CONVERGED, CYCLING
from epilib.solver import descent
from epilib.solver.limits import SWITCH
from epilib.solver.passes import NO_PRICES, Passes, Prices, Run
from epilib.solver.pinning import SLACK, pinned, with_prices
from epilib.solver.search import Outcome, Search
from epilib.solver.starts import Start

ROUNDS = 12
CUTS = 3  # a move begins or ends at so many of the switch times, and as many even times
BOLD = 120  # the sweeps for an attempt to keep the switches on


def improve(search: Search, outcomes: dict[str, Outcome], method: str) -> Outcome:
    """From the best run so far, settle and move until neither lowers J."""
    first = descent.best_of(search, list(outcomes.values()))
    search.begin("switch times moved")
    best, tried = first, set[bytes]()
    for count in range(ROUNDS + 1):
        better = search.better_than(best.run)
        if better:
            best = _settled(search, better, method)
        elif best.status != CONVERGED:
            best = _settled(search, best.run, method)
        if count == ROUNDS or search.sweeps >= search.max_sweeps:
            break
        for u in _moves(search, best.run):
            search.run(u)
        if search.better_than(best.run):
            continue
        for pattern in _kept_on(search, best.run):
            if pattern.tobytes() not in tried:
                tried.add(pattern.tobytes())
                smooth = pinned(search.passes, best.run, pattern)
                with search.at_most(BOLD):
                    _solved(search, smooth, best.run, method, is_warm=False)
        if not search.better_than(best.run):
            break
    if best is not first:
        outcomes[search.start] = best = best._replace(sweeps=search.sweeps)
    return best


def _settled(search: Search, run: Run, method: str) -> Outcome:
    """A run at which no small change lowers J, or failing that the lowest one met."""
    box = search.box
    end, gradient = _judged(search, run, NO_PRICES, "spectral")
    for _ in range(ROUNDS):
        if end.status == CONVERGED or search.sweeps >= search.max_sweeps:
            break
        # A control that stays idle has no need of its switch.
        wants_to_act = (run.acting != box.idle) | (box.clip(run.u - gradient) != run.u)
        smooth = pinned(search.passes, run, wants_to_act & _on(run))
        found = _solved(search, smooth, run, method, is_warm=True)
        run = found.run
        if not search.is_within(run):
            end = end if search.is_within(end.run) else found
            break
        now, gradient = _judged(search, run, found.prices, found.method)
        is_better = search.is_lower(run, end.run) or not search.is_within(end.run)
        if not is_better and (now.status != CONVERGED or search.is_lower(end.run, run)):
            break
        end = now
    if end.status == CONVERGED or not search.is_within(end.run):
        return end
    if search.lowest and search.is_lower(search.lowest, end.run):
        end = _judged(search, search.lowest, NO_PRICES, end.method)[0]
    is_stuck = end.status != CONVERGED and search.sweeps < search.max_sweeps
    return end._replace(status=CYCLING) if is_stuck else end


def _solved(search: Search, smooth: Passes, run: Run, method: str, is_warm: bool) -> Outcome:
    """The optimum of a smooth problem, with its controls run under the real switches."""
    inner = Search(smooth, search.tolerance / 2, search.max_sweeps)
    first = inner.run(run.u)
    inner.start, inner.sweeps = search.start, search.sweeps
    found = descent.descend(inner, Start(search.start, first, is_warm=is_warm), method)
    search.sweeps = inner.sweeps
    return found._replace(run=search.run(search.box.clip(search.box.tie(found.run.acting))))


def _judged(search: Search, run: Run, prices: Prices, method: str) -> tuple[Outcome, np.ndarray]:
    """A run's outcome and its gradient, where the margins may have shadow prices too."""
    prices = search.unpriced(run) | {name: price for name, price in prices.items() if price.any()}
    passes = with_prices(search.passes, run, prices)
    fixed = run if passes is search.passes else passes.forward(run.u)
    gradient = passes.backward(fixed, prices).gradient
    end = search.judged(run, prices, method, gradient)
    pins = [limit.name for limit in passes.limits if limit.kind == SWITCH and limit.name in prices]
    unused = sum(abs(prices[name] * fixed.spent[name]).sum() for name in pins)
    return end if unused <= SLACK * search.stake(run) else end._replace(status=CYCLING), gradient


def _moves(search: Search, run: Run) -> Iterator[np.ndarray]:
    """For each control, policies that hold it back before or after some time, or push it before."""
    box, on, idle, full = search.box, _on(run), search.idle.u, search.reach.full.u
    # Where a switch is off, propose the nearest value that acts, for when it comes on sooner.
    acting = pd.DataFrame(np.where(on, run.u, np.nan)).bfill().ffill().to_numpy()
    ready = box.clip(box.tie(np.where(np.isnan(acting), full, acting)))
    changes = np.flatnonzero((on[1:] != on[:-1]).any(axis=1)) + 1
    some = changes[np.linspace(0, len(changes) - 1, min(len(changes), CUTS)).astype(int)]
    cuts = np.unique([*some, *np.linspace(0, len(on), CUTS + 1)[1:].astype(int)])
    for own in box.columns.values():
        if not (box.movable & on)[:, own].any():
            continue
        for cut in cuts:
            for rows, values in [(slice(cut), idle), (slice(cut, None), idle), (slice(cut), full)]:
                u = ready.copy()
                u[rows, own] = values[rows, own]
                if (u != ready)[on].any():
                    yield box.clip(box.tie(u))


def _kept_on(search: Search, run: Run) -> Iterator[np.ndarray]:
    """Patterns in which a switch stays on: up to its last time, and further towards the end."""
    on = _on(run)
    has_begun, goes_on = np.logical_or.accumulate(on), np.logical_or.accumulate(on[::-1])[::-1]
    # A switch is worth keeping on if the control was at work when it went off.
    is_cut_off = (on[:-1] & ~on[1:] & (run.acting != search.box.idle)[:-1]).any(axis=0)
    last, steps = goes_on.sum(axis=0), np.arange(len(on))[:, None]
    for share in (0, 0.1, 1):
        pattern = on | (is_cut_off & has_begun & (steps < last + share * (len(on) - last)))
        if (pattern != on).any():
            yield pattern


def _on(run: Run) -> np.ndarray:
    assert run.on is not None
    return run.on
