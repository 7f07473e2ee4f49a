"""The first-order sweep: the states forward, the costates backward, and a step of the controls.

The step leads towards the minimiser of the Hamiltonian, clip(u − gradient / price). The methods
differ in how far they go. Each yields the point after every step, and ends if it finds no way down.
"""

from collections import Counter, deque
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from epilib.core.results import CONVERGED, CYCLING, NOT_CONVERGED
from epilib.solver.passes import NO_PRICES, Prices, Run
from epilib.solver.policy import dot
from epilib.solver.search import PATIENCE, Outcome, Search

STALLED = 500  # sweeps without progress
PAIRS = 10  # the steps from which the quasi-Newton method estimates curvature


class Point(NamedTuple):
    run: Run
    value: float  # J, and any charge for the limits
    gradient: np.ndarray
    prices: Prices


class Surface(NamedTuple):
    """What a method descends on. `charge(run)` gives what to add to J, and the limits' prices."""

    search: Search
    charge: Callable[[Run], tuple[float, Prices]] = lambda run: (0.0, {})

    def point(self, run: Run) -> Point:
        search, (amount, prices) = self.search, self.charge(run)
        gradient = search.passes.backward(run, prices).gradient
        return Point(run, run.objective + amount, gradient, prices)

    def along(self, here: Point, way: np.ndarray, ceiling: float, jump: bool) -> Point | None:
        """The line search: a step along `way` that ends well below the ceiling.

        jump: take any step that moves a switch time, since J jumps there and cannot judge it.
        """
        search, share = self.search, 1.0
        ceiling += 1e-13 * here.run.gross  # J is known only up to rounding
        while share > 1e-14 and search.sweeps < search.max_sweeps:
            u = search.box.clip(here.run.u + (way if share == 1 else share * way))
            slope = dot(here.gradient, u - here.run.u)
            if slope >= 0:  # the bounds have turned the step uphill
                share *= 0.3
                continue
            run = search.run(u)
            value = run.objective + self.charge(run)[0]
            # Negative people may lie on the way to a sound optimum, but they are the last resort.
            allowed = run.is_sound or not here.run.is_sound or search.unsound > PATIENCE
            goes_down = value <= ceiling + 1e-4 * slope or (jump and _has_switched(here.run, run))
            if allowed and np.isfinite(value) and goes_down:
                point = self.point(run)
                if np.isfinite(point.gradient.sum()):
                    return point
            rise = value - here.value
            parabola = slope / (2 * (slope - rise)) if allowed and rise > slope else 0.1
            share *= min(max(parabola, 0.1), 0.5)
        return None


def spectral(surface: Surface, here: Point) -> Iterator[Point]:
    """Projected gradient steps of Barzilai-Borwein length, with a non-monotone line search."""
    box, metric = surface.search.box, _stiffness(surface.search, here.run)
    length, recent = 1.0, deque([here.value], maxlen=10)
    while True:
        way = box.clip(here.run.u - length / metric * here.gradient)
        way -= here.run.u
        there = surface.along(here, way, max(recent), jump=True) if way.any() else None
        if there is None:
            return
        yield there
        move, change = there.run.u - here.run.u, there.gradient - here.gradient
        change *= move != 0
        curvature = dot(move, change)
        if _has_switched(here.run, there.run):
            length = 1.0
            recent.clear()
        elif curvature > 0:
            long = dot(move * metric, move) / curvature
            short = curvature / dot(change / metric, change)
            length = short if short < long / 2 else long
        else:
            length = min(100 * length, 1e10)
        here = there
        recent.append(here.value)


def averaging(surface: Surface, here: Point) -> Iterator[Point]:
    """The textbook rule: the mean of the control and the Hamiltonian's minimiser."""
    search, box = surface.search, surface.search.box
    while search.sweeps < search.max_sweeps:
        minimiser = box.clip(here.run.u - here.gradient / np.maximum(box.mean_price, 1e-100))
        here = surface.point(search.run((here.run.u + minimiser) / 2))
        if not np.isfinite(here.gradient.sum()):
            return
        yield here


class QuasiNewton:
    """Limited-memory BFGS on the controls that are off their bounds; gradient steps on the rest.

    Sharing a supply is close to a linear programme, on which spectral steps alone crawl. The
    curvature changes little with the prices, so what one round learns is kept for the next.
    """

    def __init__(self, search: Search) -> None:
        self.box, self.length = search.box, 1.0
        self.is_blocked = False  # whether the last line search found no way down
        room = 20_000_000 // max(self.box.shape[0] * self.box.shape[1], 1)  # pairs in about 300 MB
        self.pairs: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=min(max(room, 2), PAIRS))

    def __call__(self, surface: Surface, here: Point, plain: np.ndarray) -> Iterator[Point]:
        """plain: the gradient of J alone."""
        # A control that moves J much, as in a populous region, bends it much too.
        pull = np.abs(plain) / surface.search.reach.distance
        least = np.maximum(pull.sum() / max(pull.size, 1), _stiffness(surface.search, here.run))
        metric = self.box.mean_price + np.maximum(pull, 1e-3 * least)
        recent = deque([here.value], maxlen=10)
        while True:
            there = surface.along(here, self._way(here, metric), max(recent), jump=False)
            if there is None:
                break
            if not _has_switched(here.run, there.run):
                self._learn(there.run.u - here.run.u, there.gradient - here.gradient, metric)
            here, self.is_blocked = there, False
            recent.append(here.value)
            yield here
        self.pairs.clear()
        self.length = 1.0 if self.is_blocked else self.length / 100
        self.is_blocked = True

    def _way(self, here: Point, metric: np.ndarray) -> np.ndarray:
        """The two-loop recursion, over the controls that a gradient step leaves inside the box."""
        aim = here.run.u - self.length * here.gradient / metric
        way = self.box.clip(aim) - here.run.u
        free = np.flatnonzero((aim > self.box.lower) & (aim < self.box.upper))
        step, scale, used = -here.gradient.take(free), metric.take(free), []
        for move, change in reversed(self.pairs):
            move, change = move.take(free), change.take(free)
            curvature = dot(move, change)
            if curvature > 1e-4 * (dot(move * scale, move) * dot(change / scale, change)) ** 0.5:
                weight = dot(move, step) / curvature
                step -= weight * change
                used.append((move, change, curvature, weight))
        step *= self.length / scale
        for move, change, curvature, weight in reversed(used):
            step += (weight - dot(change, step) / curvature) * move
        way.put(free, step)
        return way

    def _learn(self, move: np.ndarray, change: np.ndarray, metric: np.ndarray) -> None:
        curvature = dot(move, change)
        if curvature > 0:
            self.pairs.append((move, change))
            self.length = curvature / dot(change / metric, change * (move != 0))
        else:
            self.length = min(4 * self.length, 1e10)


def descend(search: Search, run: Run, method: str) -> Outcome:
    """Sweep a problem without limits until it converges. Failing that, give the best run met."""
    surface = Surface(search)
    best = here = Point(run, run.objective, search.gradient(run), NO_PRICES)
    points = {"spectral": spectral, "averaging": averaging}[method](surface, here)
    visits, status = Counter([_pattern(run)]), NOT_CONVERGED
    since, least = search.sweeps, np.inf  # when J or the residual last fell, and that residual
    while True:
        fall = (best.value - here.value) / search.stake(best.run)
        # While J falls fast the test would fail, and it takes a tenth of a sweep's time.
        residual = search.residual(here.run, here.gradient) if fall < 1e-4 else np.inf
        if residual <= search.tolerance:
            return Outcome(here.run, CONVERGED, residual, search.sweeps, method)
        known = search.joined(here.run, here.gradient)
        if known:
            return known
        if fall > 1e-9 or residual < least / 2:
            since, least = search.sweeps, min(least, residual)
        if fall >= 0:
            best = here
        is_lost = here.value < -1e50  # negative people lower J without end
        if is_lost or search.sweeps > since + STALLED:
            break
        there = next(points, None)
        if there is None:
            break
        if _has_switched(here.run, there.run):
            visits[_pattern(there.run)] += 1
            if visits[_pattern(there.run)] > 3:
                best, status = min(best, there, key=lambda point: point.value), CYCLING
                break
        here = there
    end = search.judged(best.run, NO_PRICES, method, best.gradient)
    return end if end.status == CONVERGED else end._replace(status=status)


def _stiffness(search: Search, run: Run) -> np.ndarray:
    """The price. Where it is 0, the price at which the controls would weigh as much as J."""
    price = search.box.mean_price
    if (price > 0).all():
        return price
    gross = max(run.gross, *(other.gross for other in search.samples), 1e-100)
    return np.where(price > 0, price, gross / (run.u.size * search.reach.distance**2))


def _pattern(run: Run) -> int | None:
    """Stands for the times at which the switches are on."""
    return None if run.on is None else hash(run.on.tobytes())


def _has_switched(before: Run, now: Run) -> bool:
    return before.on is not None and not (before.on == now.on).all()
