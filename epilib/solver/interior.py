"""The second-order sweep: a primal-dual interior-point method, with Newton steps from `stages`.

It lowers J − μ · Σ log(room), over the room left by every bound and limit, while μ falls to 0.
A limit c ≤ 0 is elastic: c + room = excess, and the excess costs a penalty. So every policy has a
finite merit, even one that overspends, and one line search is enough. If the excess stays while
the penalty grows without end, the limits cannot be kept.
"""

from collections import deque
from typing import Any, NamedTuple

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
    first = state.here.path.v.tobytes()  # two starts can become one on their way inside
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
            state.damping = 100 * max(state.damping, state.mu)
            setbacks += 1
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
            if state.mu == LEAST:
                setbacks += 1
            state.tighten()
    return state.outcome()


class Position(NamedTuple):
    """A path, and how it stands to the bounds and limits."""

    path: Path
    gaps: np.ndarray  # the distance to each bound
    room: np.ndarray  # of all pairs with c + room = excess, the one of least merit
    excess: np.ndarray
    merit: float
    is_sound: bool


class Interior:
    """A position, with a multiplier for each limit (`price`) and bound (`push`), and costates."""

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
        self.penalty = np.full(form.limited.sum(), float(penalty))

        inset = min(0.05, mu**0.5 / 3) * np.minimum(form.reach, form.upper - form.lower)
        inset = inset * form.movable
        v = np.clip(form.v(run) + inset * ~form.is_control, form.lower + inset, form.upper - inset)
        y = np.zeros((len(v) + 1, len(form.data.first)))
        self.here = here = self._run(y, v, np.zeros((*v.shape, y.shape[1] + 1)), v, v)
        self.recent = deque[float](maxlen=4)  # merits
        self.z, self.push = y[1:], self.is_bounded * mu / here.gaps
        self.price = np.minimum(mu / np.maximum(here.room, 0.05), self.penalty / 2)

    def position(self, path: Path) -> Position:
        form, mu, penalty = self.form, self.mu, self.penalty
        gaps = np.where(self.is_bounded, SIDE * (path.v - self.edges), 1.0)
        # A limit of 0 may leave no inside at all, so it gives way a little while μ is large.
        give = np.where(form.is_zero, min(100 * mu, 0.01), 1e-10)
        with np.errstate(all="ignore"):
            inside = (give - path.c[form.limited]) * penalty / 2
            far = np.sqrt(inside**2 + mu**2) + abs(inside)
            large, small = (mu + far) / penalty, (mu + mu**2 / far) / penalty
            room, excess = np.where(inside > 0, large, small), np.where(inside > 0, small, large)
            barrier = np.log(large * small).sum() + np.log(gaps[0] * gaps[1]).sum()
            barrier -= (self.pull * (path.v - form.idle) ** 2).sum() / 2
            merit = float(path.cost + (penalty * excess).sum() - mu * barrier)
        is_sound = path.y[:, : form.states].min() >= self.search.passes.floor
        return Position(path, gaps, room, excess, np.inf if np.isnan(merit) else merit, is_sound)

    def newton(self) -> Step | None:
        """Newton's step, damped until it leads downhill."""
        form, mu, here = self.form, self.mu, self.here
        path, gaps, room, excess = here.path, here.gaps, here.room, here.excess
        # How fast each limit's price rises with c.
        self.stiffness = 1 / (room / self.price + excess / (self.penalty - self.price))
        limits = [form.spread(part) for part in (self.price, mu / room, self.stiffness)]
        slope = mu * (self.pull * (path.v - form.idle) - (self.is_bounded * SIDE / gaps).sum(0))
        bounds = form.movable * 1.0, slope, (self.push / gaps).sum(0) + mu * self.pull
        self.expansion = form.call("expand", path, self.z, limits, bounds, form.data)
        self.damping = self.damping / 3 if self.damping > 0.01 * mu else 0.0
        while self.damping < 1e20:
            step = form.call("backward", self.expansion, self.damping / form.reach**2)
            step = Step._make(map(np.asarray, step))
            if step.pivot > 0 and np.isfinite(step.slope):
                return step
            self.damping = max(8 * self.damping, mu)
        return None

    def advance(self, step: Step) -> bool:
        """Move the path by a line search, and the multipliers as far as they stay positive."""
        mu, here = self.mu, self.here
        path, gaps, room, excess = here.path, here.gaps, here.room, here.excess
        price, spare = self.price, self.penalty - self.price
        d_price = mu / room - price + self.stiffness * step.c[self.form.limited]
        d_push = self.is_bounded * (mu - self.push * (gaps + SIDE * step.v)) / gaps
        most = max(0.99, 1 - max(mu, 1e-4))  # of the way to 0

        def longest(*changes: np.ndarray) -> float:
            """The longest step that keeps some things positive, given their relative changes."""
            return most / max(most, *(-change.min(initial=0.0) for change in changes))

        # The run itself keeps v within its bounds. The merit can judge a step past a limit.
        edges = path.v - SIDE * np.where(self.is_bounded, most * gaps, np.inf)
        share = longest(
            (mu / room - price - d_price) / price, (mu / excess - spare + d_price) / spare
        )
        found = self._line_search(step, max(share, 0.3), np.where(self.form.movable, edges, path.v))
        if found is None:
            return False
        self.here, share = found
        self.z = self.z + share * (step.z - self.z)
        share = longest(d_price / price, -d_price / spare, d_push / (self.push + ~self.is_bounded))
        # Neither may stray far from μ / room, where it will end.
        ideal, price = self.is_bounded * mu / self.here.gaps, price + share * d_price
        self.push = np.minimum(np.maximum(self.push + share * d_push, ideal / 100), ideal * 100)
        self.price = np.maximum(price, np.minimum(mu / self.here.room / 100, 10 * price))
        return True

    def _line_search(self, step: Step, share: float, edges: Any) -> tuple[Position, float] | None:
        """A step that ends well below the highest of the recent merits."""
        self.recent.append(self.here.merit)
        ceiling = max(self.recent) + 1e-13 * (abs(self.here.merit) + self.form.count)  # rounding
        while share > 1e-6:
            wanted = ceiling + 1e-4 * share * step.slope
            trial = self._corrected(step, share, edges, wanted)
            if trial and trial.merit <= wanted:
                return trial, share
            share /= 2
        return None

    def _corrected(self, step: Step, share: float, edges: Any, wanted: float) -> Position | None:
        """A share of the step, bent back to the limits where they curve away from it."""
        path, form, best = self.here.path, self.form, None
        aim = path.v + share * step.gains[:, :, -1]
        for left in reversed(range(CORRECTIONS + 1)):
            trial = self._run(path.y, aim, step.gains, *edges)
            is_allowed = trial.is_sound or not self.here.is_sound
            if not is_allowed or trial.merit >= (best.merit if best else np.inf):
                break
            best = trial
            force = self.stiffness * (trial.path.c - path.c - share * step.c)[form.limited]
            if not left or (force <= self.price * (1.0 if trial.merit <= wanted else 0.1)).all():
                break
            given = self.expansion, step.gains, step.inverses, form.spread(force)
            aim = aim + np.asarray(form.call("correct", *given))
        return best

    def is_centred(self, step: Step) -> bool:
        """Whether the optimum for this μ is near. A damped step promises less than there is."""
        share = 0.2 if self.damping <= self.mu else 0.01
        return -step.slope <= share * self.mu * self.form.count

    def overspends(self) -> bool:
        """Whether the excess is more than the barrier alone would cause."""
        return (self.price * self.here.excess).sum() > 2 * self.mu * self.form.count

    def tighten(self) -> None:
        """Lower μ. A penalty far above the price would only shorten the steps."""
        self.mu = max(min(self.mu / 5, self.mu**1.3), LEAST)
        self.set_penalty(10 * np.maximum(self.price, self.price.sum() / max(self.price.size, 1)))

    def set_penalty(self, penalty: np.ndarray) -> None:
        self.penalty = penalty
        self.here = self.position(self.here.path)
        self.recent.clear()

    def outcome(self) -> Outcome:
        """The path as a run, judged like any other. What has all but met a bound is put on it."""
        form, search, gaps = self.form, self.search, self.here.gaps / self.form.reach
        is_on = self.is_bounded & (gaps < self.push * form.reach) & (gaps < 1e-7)
        v = np.where(is_on[0], form.lower, np.where(is_on[1], form.upper, self.here.path.v))
        binds = self.here.room < np.maximum(self.price, 1e-5)
        return search.judged(search.run(form.u(v)), form.prices(self.price * binds), METHOD)

    def _run(self, *arguments: Any) -> Position:
        path = Path._make(map(np.asarray, self.form.call("forward", *arguments, self.form.data)))
        self.search.sweeps += 1
        self.search.show(path.cost / self.form.weight)
        self.search.passes.progress.tick()
        return self.position(path)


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
