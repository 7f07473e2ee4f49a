"""What one solve has met so far, and the test that a run must pass to be called converged.

The test is the same for every method, and for `check`. Its yardsticks come from the run itself
and from the run without intervention, so units and idle bounds have no part in it.
"""

from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from epilib.core.results import CONVERGED, NOT_CONVERGED
from epilib.solver.limits import PEAK, Limit
from epilib.solver.passes import NO_PRICES, Passes, Prices, Run
from epilib.solver.policy import dot
from epilib.solver.reach import Reach, find_reach

INFEASIBLE = "infeasible"
PATIENCE = 30  # trials that are turned down for a negative compartment, before one is let through


class Outcome(NamedTuple):
    """Where a descent ended."""

    run: Run
    status: str
    residual: float
    sweeps: int
    method: str
    prices: Prices = NO_PRICES


def _is_below(run: Run, record: Run | None) -> bool:
    return record is None or run.objective < record.objective


class Search:
    """The memory of one solve. Every method runs its trials through `run`, and ends in `judged`."""

    def __init__(self, passes: Passes, tolerance: float, max_sweeps: int = 1) -> None:
        self.passes, self.box, self.limits = passes, passes.box, passes.limits
        self.tolerance, self.max_sweeps = tolerance, max_sweeps
        self.lowest: Run | None = None  # of all feasible runs so far
        self.strayed: Run | None = None  # the lowest run with negative people that drew a descent
        self.optima: list[Outcome] = []  # that earlier starts have reached
        self.ends: dict[bytes, Outcome] = {}  # of the second-order descents, by their first point
        self._reach: Reach | None = None
        self.begin("none")
        self.idle = self.run(self.box.none())
        self._gradients = deque[tuple[Run, np.ndarray]](maxlen=3)
        gradient = self.gradient(self.idle)
        self._steepest = self.box.largest(np.where(np.isfinite(gradient), gradient, 0.0))
        self._dearest = self.box.largest(self.box.price)
        self._count = max(np.broadcast_to(self.box.movable, self.box.shape).sum(), 1)

    def begin(self, start: str) -> None:
        self.start, self.sweeps, self.unsound = start, 1, 0  # the start's own run is the first

    @contextmanager
    def at_most(self, sweeps: int) -> Iterator[None]:
        whole, self.max_sweeps = self.max_sweeps, min(self.max_sweeps, self.sweeps + sweeps)
        try:
            yield
        finally:
            self.max_sweeps = whole

    def run(self, u: np.ndarray) -> Run:
        """A forward pass, which counts as a sweep."""
        self.sweeps += 1
        run = self.passes.forward(u)
        self.unsound += not run.is_sound
        has_strayed = self.unsound > PATIENCE and not run.is_sound and np.isfinite(run.objective)
        if has_strayed and _is_below(run, self.strayed):
            self.strayed = run
        self.show(run.objective)
        if _is_below(run, self.lowest) and self.passes.pattern is None and self.is_feasible(run):
            self.lowest = run
        return run

    def gradient(self, run: Run) -> np.ndarray:
        """The gradient of J alone at a start. The last few are remembered."""
        for known, gradient in self._gradients:
            if known is run:
                return gradient
        self._gradients.append((run, self.passes.backward(run).gradient))
        return self._gradients[-1][1]

    def judged(self, run: Run, prices: Prices, method: str, gradient: Any = None) -> Outcome:
        """A run's outcome: converged only if it passes the whole test."""
        if gradient is None:
            gradient = self.passes.backward(run, prices).gradient
        residual, error = self.residual(run, gradient), self.error(run, prices)
        if max(residual, error) <= self.tolerance:
            return Outcome(run, CONVERGED, residual, self.sweeps, method, prices)
        return Outcome(run, NOT_CONVERGED, max(residual, error), self.sweeps, method, prices)

    def is_lower(self, run: Run, other: Run) -> bool:
        """Whether a run's J is below another's by more than the tolerance can explain."""
        margin = max(self.tolerance * self.stake(other), 1e-12 * other.gross)
        return run.objective < other.objective - margin

    def better_than(self, run: Run) -> Run | None:
        """The lowest feasible run so far, if this one is higher or breaks a limit."""
        if self.lowest and (not self.is_within(run) or self.is_lower(self.lowest, run)):
            return self.lowest
        return None

    def show(self, objective: float) -> None:
        self.passes.progress.text = (
            f"sweep {self.sweeps}, J = {objective:.8g} from start {self.start!r}"
        )

    def is_feasible(self, run: Run) -> bool:
        return run.is_sound and all(limit.is_kept(run.spent) for limit in self.limits)

    def is_within(self, run: Run) -> bool:
        """Whether a run is feasible, up to the tolerance."""
        return run.is_sound and self.overspend(run) <= self.tolerance

    def unpriced(self, run: Run) -> dict[str, np.ndarray]:
        """The shadow prices if no budget binds."""
        return {limit.name: limit.unpriced(run.spent) for limit in self.limits}

    def stake(self, run: Run) -> float:
        """How much of J the controls decide: its change from no intervention, or J if less."""
        change = abs(run.objective - self.idle.objective) if self.idle.is_sound else np.inf
        return max(min(change, run.gross), 1e-4 * run.gross, 1e-60)

    def sizes(self, run: Run, gradient: np.ndarray) -> np.ndarray:
        """For each column, the size of its control: the most that it departs from idle.

        A control that is hardly used has the size at which it could move J by the stake.
        """
        box = self.box
        used = box.largest(run.acting - box.idle)
        priced = self._dearest * np.maximum(used, abs(box.free - box.idle))
        steepest = np.maximum.reduce([self._steepest, box.largest(gradient), priced])
        natural = self.stake(run) / self._count / np.where(steepest > 0, steepest, 1.0)
        return np.maximum(used, natural)

    def residual(self, run: Run, gradient: np.ndarray) -> float:
        """How far u is from minimising the Hamiltonian, as a share of its size, at the worst."""
        if self._has_vanished(run, gradient):
            return 0.0
        size = self.sizes(run, gradient)
        stiffness = np.maximum(self.box.mean_price, self.stake(run) / self._count / size**2)
        move = self.box.clip(run.u - gradient / stiffness)
        move -= run.u
        worst = float((self.box.largest(move) / size).max(initial=0.0))
        return worst if np.isfinite(worst) and np.isfinite(run.objective) else np.inf

    def _has_vanished(self, run: Run, gradient: np.ndarray) -> bool:
        """Whether J and its gradient are both 0 up to rounding, which leaves no yardstick."""
        return bool(
            run.gross < 1e-12 * self.idle.gross
            and run.gross <= 1e-6 * dot(abs(gradient), abs(run.u - self.box.idle))
            and (abs(gradient) <= 1e-9 * self._steepest).all()
        )

    def size(self, limit: Limit) -> np.ndarray:
        """What a limit's excess is a share of."""
        return limit.size(lambda: [run.spent for run in self.samples])

    def overspend(self, run: Run) -> float:
        """The largest excess over a limit, as a share of it. Negative if there is room in all."""
        shares = [
            (limit.excess(run.spent) / self.size(limit)).max()
            for limit in self.limits
            if limit.kind != PEAK
        ]
        return float(max(shares, default=0.0))

    def mispricing(self, run: Run, prices: Prices) -> float:
        """The worth of what is left or overspent where it has a price, as a share of the stake."""
        worth = 0.0
        for limit in self.limits:
            price = prices[limit.name]
            worth += dot(price[price != 0], abs(limit.excess(run.spent)[price != 0]))
        return worth / self.stake(run)

    def error(self, run: Run, prices: Prices) -> float:
        """How far the limits are from being kept and rightly priced."""
        return max(self.overspend(run), self.mispricing(run, prices), 0.0)

    def joined(self, run: Run, gradient: np.ndarray) -> Outcome | None:
        """The earlier optimum into whose bowl a run has come, if there is one.

        The run must be near it, a little higher, and on a slope that a convex bowl would have.
        """
        near = 0.05 if self.limits else 0.3
        for known in self.optima:
            if known.status != CONVERGED or run.on is not None:
                continue
            above = run.objective - known.run.objective
            is_a_little_higher = 0 <= above / self.stake(known.run) < near**2 / 3
            if is_a_little_higher and self._is_near(run, known.run, near):
                slope = dot(gradient, run.u - known.run.u)
                if self.limits or above * (1 - 1e-9) <= slope <= 3 * above:
                    return known._replace(sweeps=self.sweeps)
        return None

    def _is_near(self, run: Run, other: Run, share: float) -> bool:
        for own in self.box.columns.values():
            gap, used = (run.u - other.u)[:, own], (other.u - self.box.idle)[:, own]
            if dot(gap, gap) > share**2 * dot(used, used):
                return False
        return True

    @property
    def reach(self) -> Reach:
        """Found on first use. Its runs count against no start."""
        if self._reach is None:
            counts = self.sweeps, self.unsound
            self._reach = find_reach(self.passes, self.idle, self.run)
            self.sweeps, self.unsound = counts
        return self._reach

    @property
    def samples(self) -> list[Run]:
        """Runs that show how large J and the spending can be."""
        return [run for run in (self.idle, self.reach.full) if run.is_sound] or [self.idle]
