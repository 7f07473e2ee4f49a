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
    is_feasible = idle.is_sound and all(limit.is_kept(idle.spent) for limit in passes.limits)
    ceiling = 10 * idle.gross if is_feasible and idle.gross > 0 else np.inf
    for name, own in box.columns.items():
        trial = np.zeros(box.shape[1])
        trial[own] = distance[own]
        least = 1e-9 * min(trial.max(initial=0.0), 1.0)
        while trial.max(initial=0.0) > least:
            u = box.full(trial)
            is_dear = (
                idle.on is None and dot(box.price * (u - box.free), u - box.free) > 2 * ceiling
            )
            if not is_dear and not _is_absurd(passes, probe := run(u), idle, ceiling):
                alone[name], distance[own] = probe, trial[own]
                break
            trial[own] = 4.0 ** np.ceil(np.log(trial[own]) / np.log(4) - 1.2)  # the next power of 4
        else:  # even the least use is absurd, which tells nothing
            distance[own] = np.minimum(distance[own], 1.0)
    u = box.full(distance)
    full = next((probe for probe in [idle, *alone.values()] if (probe.u == u).all()), None) or run(
        u
    )
    for _ in range(4):  # together they may remove more people than there are
        if idle.is_sound and not full.is_sound:
            full = run((idle.u + full.u) / 2)
    return Reach(np.where(distance > 0, distance, 1.0), alone, full)


def _is_absurd(passes: Passes, run: Run, idle: Run, ceiling: float) -> bool:
    """Whether a run breaks the model, or costs or overspends many times too much."""
    if not idle.is_sound:
        return not np.isfinite(run.objective)
    if not run.is_sound or run.objective - idle.objective > ceiling:
        return True
    for limit in passes.limits:
        more = limit.amount(run.spent) - np.maximum(limit.amount(idle.spent), limit.bound)
        if limit.kind != PEAK and more.max() > 30 * limit.largest() > 0:
            return True
    return False
