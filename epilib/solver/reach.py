"""How far it makes sense to push each control.

That is to its bound, unless the bound is so wide that a policy which stays on it is absurd. The
starts and the first steps go by this, so a bound that is wider still changes neither.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from epilib.solver.limits import PEAK
from epilib.solver.passes import Passes, Run
from epilib.solver.policy import dot

FARTHEST = 4.0**15


class Reach(NamedTuple):
    distance: np.ndarray  # from no intervention, for each column
    alone: dict[str, Run]  # each control that far at every step, and the others idle
    full: Run  # all of them that far


def find_reach(passes: Passes, idle: Run, run: Callable[[np.ndarray], Run]) -> Reach:
    box, alone = passes.box, {}
    distance = np.minimum(box.largest(box.full() - idle.u), FARTHEST)
    for name, own in box.columns.items():
        trial = np.zeros(box.shape[1])
        trial[own] = distance[own]
        least = 1e-9 * min(trial.max(initial=0.0), 1.0)
        while trial.max(initial=0.0) > least:
            probe = _unless_absurd(passes, idle, box.full(trial), run)
            if probe:
                alone[name], distance[own] = probe, trial[own]
                break
            trial[own] = 4.0 ** np.ceil(np.log(trial[own]) / np.log(4) - 1.2)  # the next power of 4
        else:  # even the least use is absurd, which tells nothing
            distance[own] = np.minimum(distance[own], 1.0)
    u = box.full(distance)
    known = [other for other in [idle, *alone.values()] if (other.u == u).all()]
    full = known[0] if known else run(u)
    for _ in range(4):  # together they may remove more people than there are
        if idle.is_sound and not full.is_sound:
            full = run((idle.u + full.u) / 2)
    return Reach(np.where(distance > 0, distance, 1.0), alone, full)


def _unless_absurd(
    passes: Passes, idle: Run, u: np.ndarray, run: Callable[[np.ndarray], Run]
) -> Run | None:
    """The run of a policy, unless it breaks the model, or costs or overspends far too much."""
    box, limits = passes.box, [limit for limit in passes.limits if limit.kind != PEAK]
    is_option = idle.is_sound and idle.gross > 0 and all(k.is_kept(idle.spent) for k in limits)
    effort = dot(box.price * (u - box.free), u - box.free) / 2
    if is_option and idle.on is None and effort > 10 * idle.gross:
        return None
    probe = run(u)
    if not np.isfinite(probe.objective) or (idle.is_sound and not probe.is_sound):
        return None
    for limit in limits:
        more = limit.amount(probe.spent) - np.maximum(limit.amount(idle.spent), limit.bound)
        if more.max() > 30 * limit.largest() > 0:
            return None
    rise = probe.objective - idle.objective
    if not rise > 10 * idle.gross:
        return probe
    if is_option:
        return None
    # A limit may call for a high cost. It does not if a much milder policy keeps it as well.
    mild = run(idle.u + (u - idle.u) / 16)
    is_as_good = all(
        k.excess(mild.spent).max() <= max(k.excess(probe.spent).max(), 0) + 1e-6 * k.largest()
        for k in limits
    )
    return None if is_as_good and rise > 10 * (mild.objective - idle.objective) else probe
