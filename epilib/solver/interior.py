"""The second-order sweep: a primal-dual interior-point method, with Newton steps from `stages`.

It lowers J − μ · Σ log(room), over the room left by every bound and limit, while μ falls to 0.
A limit c ≤ 0 is elastic: c + room = excess, and the excess costs a penalty. So every policy has a
finite merit, even one that overspends, and one line search is enough. If the excess stays while
the penalty grows without end, the limits cannot be kept.
"""

from collections import deque
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from epilib.core.results import CONVERGED
from epilib.solver.passes import Run
from epilib.solver.search import INFEASIBLE, Outcome, Search
from epilib.solver.stages import Path, Step
from epilib.solver.staging import Staging

METHOD = "interior-point"
COLD, WARM, LEAST = 0.1, 1e-4, 1e-14  # μ, as a share of what is at stake in J
MAX_STEPS, MAX_SETBACKS, CORRECTIONS = 400, 12, 3
SIDE = np.array([1.0, -1.0])[:, None, None]  # the lower and the upper bounds


def descend(search: Search, run: Run, is_warm: bool = False) -> Outcome:
    """is_warm: the run may be near an optimum, and should not be pushed away from it."""
    state = Interior(search, _repaired(search, run), WARM if is_warm else COLD)
    first = state.path.v.tobytes()  # two starts can become one on their way inside
    if first not in search.ends:
        search.ends[first] = _descend(search, state)
    return search.ends[first]._replace(sweeps=search.sweeps)


def _descend(search: Search, state: "Interior") -> Outcome:
    setbacks = 0
    for _ in range(MAX_STEPS):
        step = state.newton()
        if step is None or search.sweeps >= search.max_sweeps or setbacks > MAX_SETBACKS:
            break
        if not state.advance(step):
            state.damping, setbacks = 100 * max(state.damping, state.mu), setbacks + 1
        elif not state.is_centred(step):
            continue
        elif state.overspends():
            state.set_penalty(10 * state.penalty)
            if state.penalty.max() > 1e10 * state.form.count:
                end = state.outcome()
                return end._replace(status=INFEASIBLE, residual=search.overspend(end.run))
        else:
            if state.mu < 0.1 * search.tolerance:
                end = state.outcome()
                if end.status == CONVERGED:
                    return _tidied(search, end)
            setbacks += state.mu == LEAST
            state.tighten()
    return state.outcome()._replace(is_stalled=search.sweeps < search.max_sweeps)


class Interior:
    """A path, with a multiplier for each limit (`price`) and each bound (`push`), and costates."""

    def __init__(self, search: Search, run: Run, mu: float) -> None:
        self.search, self.mu, self.damping = search, mu, 0.0
        self.form = form = Staging(search, run)
        edges = np.stack([form.lower, form.upper])
        self.is_bounded = form.movable & np.isfinite(edges)
        self.edges = np.where(self.is_bounded, edges, 0.0)
        # A pull to idle, which fades with μ, holds a control that is unbounded and does nothing.
        self.pull = form.movable * form.is_control / form.reach**2
        # The penalty must outweigh what J gains from a lower level for the peak.
        penalty = max(form.count, 3 * form.weight * form.reach[~form.is_control].sum())
        self.set_penalty(np.full(form.limited.sum(), float(penalty)))

        inset = min(0.05, mu**0.5 / 3) * np.minimum(form.reach, form.upper - form.lower)
        inset = inset * form.movable
        v = np.clip(form.v(run) + inset * ~form.is_control, form.lower + inset, form.upper - inset)
        y = np.zeros((len(v) + 1, len(form.data.first)))
        self.path = self._run(y, v, np.zeros((*v.shape, y.shape[1] + 1)), v, v)
        self.z = y[1:]
        self.push = self.is_bounded * mu / self.gaps(self.path)
        self.price = np.minimum(mu / np.maximum(self.slacks(self.path)[0], 0.05), self.penalty / 2)

    def gaps(self, path: Path) -> np.ndarray:
        """The distance to each bound."""
        return np.where(self.is_bounded, SIDE * (path.v - self.edges), 1.0)

    def slacks(self, path: Path) -> tuple[np.ndarray, np.ndarray]:
        """The room and the excess of each limit: of all that meet c, the two of least merit."""
        # A limit of 0 may leave no inside at all, so it gives way a little while μ is large.
        give = np.where(self.form.is_zero, min(100 * self.mu, 0.01), 1e-10)
        inside = (give - path.c[self.form.limited]) * self.penalty / 2
        far = np.hypot(inside, self.mu) + abs(inside)
        large, small = (self.mu + far) / self.penalty, (self.mu + self.mu**2 / far) / self.penalty
        return np.where(inside > 0, large, small), np.where(inside > 0, small, large)

    def merit(self, path: Path) -> float:
        room, excess = self.slacks(path)
        barrier = np.log(room * excess).sum() + np.log(self.gaps(path)).sum()
        barrier -= (self.pull * (path.v - self.form.idle) ** 2).sum() / 2
        return path.cost + (self.penalty * excess).sum() - self.mu * barrier

    def stiffness(self, room: np.ndarray, excess: np.ndarray) -> np.ndarray:
        """How fast each limit's price rises with c."""
        return 1 / (room / self.price + excess / (self.penalty - self.price))

    def newton(self) -> Step | None:
        """Newton's step, damped until it leads downhill."""
        form, mu, gaps = self.form, self.mu, self.gaps(self.path)
        room, excess = self.slacks(self.path)
        limits = [
            form.spread(part) for part in (self.price, mu / room, self.stiffness(room, excess))
        ]
        slope = mu * (
            self.pull * (self.path.v - form.idle) - (self.is_bounded * SIDE / gaps).sum(0)
        )
        bounds = form.movable * 1.0, slope, (self.push / gaps).sum(0) + mu * self.pull
        self.expansion = form.call("expand", self.path, self.z, limits, bounds, form.data)
        self.damping = self.damping / 3 if self.damping > 0.01 * mu else 0.0
        while self.damping < 1e20:
            step = form.call("backward", self.expansion, self.damping / form.reach**2)
            step = jax.tree.map(np.asarray, step)
            if step.pivot > 0 and np.isfinite(step.slope):
                return step
            self.damping = max(8 * self.damping, mu)
        return None

    def advance(self, step: Step) -> bool:
        """Move the path by a line search, and the multipliers as far as they stay positive."""
        path, mu, price, spare = self.path, self.mu, self.price, self.penalty - self.price
        gaps, (room, excess) = self.gaps(path), self.slacks(path)
        d_price = mu / room - price + self.stiffness(room, excess) * step.c[self.form.limited]
        d_push = self.is_bounded * (mu - self.push * (gaps + SIDE * step.v)) / gaps
        most = max(0.99, 1 - max(mu, 1e-4))  # of the way to a bound

        def longest(*shares: np.ndarray) -> float:
            """The longest step that takes no positive thing too near 0, given their changes."""
            return most / max(most, *(-share.min(initial=0.0) for share in shares))

        d_room, d_excess = (
            (mu / room - price - d_price) / price,
            (mu / excess - spare + d_price) / spare,
        )
        low, high = path.v - SIDE * np.where(self.is_bounded, most * gaps, np.inf)
        low, high = (np.where(self.form.movable, edge, path.v) for edge in (low, high))
        found = self._line_search(step, max(longest(d_room, d_excess), 0.3), low, high)
        if found is None:
            return False
        self.path, share = found
        self.z = self.z + share * (step.z - self.z)
        share = longest(d_price / price, -d_price / spare, d_push / (self.push + ~self.is_bounded))
        # Neither may stray far from μ / room, where it will end.
        ideal = self.is_bounded * mu / self.gaps(self.path)
        self.push = np.clip(self.push + share * d_push, ideal / 100, ideal * 100)
        price = price + share * d_price
        self.price = np.maximum(price, np.minimum(mu / self.slacks(self.path)[0] / 100, 10 * price))
        return True

    def _line_search(self, step: Step, share: float, *edges: Any) -> tuple[Path, float] | None:
        """A step that ends well below the highest of the recent merits."""
        self.recent.append(self.merit(self.path))
        ceiling = max(self.recent) + 1e-13 * (abs(self.recent[-1]) + self.form.count)  # rounding
        while share > 1e-6:
            wanted = ceiling + 1e-4 * share * step.slope
            merit, trial = min(self._trials(step, share, edges, wanted), key=lambda pair: pair[0])
            if merit <= wanted:
                return trial, share
            share /= 2
        return None

    def _trials(
        self, step: Step, share: float, edges: Any, wanted: float
    ) -> Iterator[tuple[float, Path]]:
        """A share of the step; then, where a limit curves away from it, corrections to that."""
        path, form, least = self.path, self.form, np.inf
        aim, stiffness = path.v + share * step.gains[:, :, -1], self.stiffness(*self.slacks(path))
        for left in reversed(range(CORRECTIONS + 1)):
            trial = self._run(path.y, aim, step.gains, *edges)
            with np.errstate(all="ignore"):
                merit = self.merit(trial)
            if np.isnan(merit) or (not self._is_sound(trial) and self._is_sound(path)):
                merit = np.inf
            yield merit, trial
            if merit >= least or not left:
                return
            least, force = merit, stiffness * (trial.c - path.c - share * step.c)[form.limited]
            if (force <= self.price * (1.0 if merit <= wanted else 0.1)).all():
                return
            given = self.expansion, step.gains, step.inverses, form.spread(force)
            aim = aim + np.asarray(form.call("correct", *given))

    def is_centred(self, step: Step) -> bool:
        """Whether the optimum for this μ is near. A damped step promises less than there is."""
        share = 0.2 if self.damping <= self.mu else 0.01
        return -step.slope <= share * self.mu * self.form.count

    def overspends(self) -> bool:
        """Whether the excess is more than the barrier alone would cause."""
        return (self.price * self.slacks(self.path)[1]).sum() > 2 * self.mu * self.form.count

    def tighten(self) -> None:
        """Lower μ. A penalty far above the price would only shorten the steps."""
        self.mu = max(min(self.mu / 5, self.mu**1.3), LEAST)
        self.set_penalty(10 * np.maximum(self.price, self.price.sum() / max(self.price.size, 1)))

    def set_penalty(self, penalty: np.ndarray) -> None:
        self.penalty, self.recent = penalty, deque[float](maxlen=4)

    def outcome(self) -> Outcome:
        """The path as a run, judged like any other. What has all but met a bound is put on it."""
        form, search, gaps = self.form, self.search, self.gaps(self.path) / self.form.reach
        is_on = self.is_bounded & (gaps < self.push * form.reach) & (gaps < 1e-7)
        v = np.where(is_on[0], form.lower, np.where(is_on[1], form.upper, self.path.v))
        binds = self.slacks(self.path)[0] < np.maximum(self.price, 1e-5)
        return search.judged(search.run(form.u(v)), form.prices(self.price * binds), METHOD)

    def _run(self, *arguments: Any) -> Path:
        path = jax.tree.map(np.asarray, self.form.call("forward", *arguments, self.form.data))
        self.search.sweeps += 1
        self.search.show(path.cost / self.form.weight)
        self.search.passes.progress.tick()
        return path

    def _is_sound(self, path: Path) -> bool:
        return path.y[:, : self.form.states].min() >= self.search.passes.floor


def _repaired(search: Search, run: Run) -> Run:
    """If the run overspends and one is known that does not, the nearest such between the two."""
    if search.is_feasible(run) or search.passes.pattern is not None:
        return run
    within = [other for other in search.samples if search.is_feasible(other)]
    if not within or search.overspend(run) < 1e-3:
        return run
    inside = within[0]
    for _ in range(5):
        middle = search.run((run.u + inside.u) / 2)
        inside, run = (middle, run) if search.is_feasible(middle) else (inside, middle)
    return inside


def _tidied(search: Search, end: Outcome) -> Outcome:
    """A barrier leaves a control that has no effect between its bounds. Put it back to idle."""
    is_needless = search.passes.backward(end.run, end.prices).gradient == 0
    u = np.where(is_needless, search.box.none(), end.run.u)
    if np.array_equal(u, end.run.u):
        return end
    tidy = search.judged(search.run(u), end.prices, METHOD)
    is_as_good = tidy.status == CONVERGED and not search.is_lower(end.run, tidy.run)
    return tidy if is_as_good else end
