"""Where a solve begins.

Epidemics often have two optima: suppress the outbreak, or let it run and soften it. Descents from
no intervention and from full intervention can both miss the first, so the default starts also try
a ladder of constant policies, and each control alone. Those cost a forward pass each.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from epilib.solver.labelling import saved_prices
from epilib.solver.passes import NO_PRICES, Prices, Run
from epilib.solver.search import Search

AUTO, NAMES = "auto", ("auto", "none", "full")
RUNGS = (0.25, 0.5, 0.75)  # shares of the way from no intervention to the full one


class Start(NamedTuple):
    name: str
    run: Run
    prices: Prices = NO_PRICES  # of an earlier result
    is_warm: bool = False  # it may be near an optimum already


def starts(search: Search, wanted: list[Any]) -> Iterator[Start]:
    box = search.box
    for number, start in enumerate(wanted, 1):
        if not isinstance(start, str):
            run = search.run(box.clip(box.tie(box.read(start))))
            is_result = "status" in getattr(start, "attrs", {})
            yield Start(f"given {number}", run, saved_prices(search.passes, start), is_result)
            continue
        if start != "full":
            yield Start("none", search.idle)
        if start == AUTO:
            yield from _promising(search)
        if start != "none":
            yield Start("full", search.reach.full)


def _promising(search: Search) -> list[Start]:
    """The rungs that beat both their neighbours, and the best lone control if it beats all."""

    def rank(run: Run) -> tuple[float, float]:
        if not run.is_sound:
            return np.inf, np.inf
        return max(search.overspend(run), 0.0), run.objective

    none, full = search.idle, search.reach.full
    if np.array_equal(none.u, full.u):
        return []
    search.gradient(full)  # while its states are at hand
    rungs = [none, *(search.run(none.u + share * (full.u - none.u)) for share in RUNGS), full]
    ranks = [rank(run) for run in rungs]
    found = [
        Start(f"{share:.0%} of full", rungs[i])
        for i, share in enumerate(RUNGS, 1)
        if ranks[i] < min(ranks[i - 1], ranks[i + 1])
    ]
    alone = search.reach.alone
    name = min(alone, key=lambda name: rank(alone[name]), default=None)
    if name is not None and rank(alone[name]) < min(ranks):
        found.append(Start(f"{name} alone", alone[name]))
    return found
