"""Keep the limits with a first-order sweep, by the method of multipliers (augmented Lagrangian).

Spending is charged at a price that rises with the excess over the limit. Each round lowers J plus
that charge, then takes the price it ended on as the next round's base. Once the spending meets the
limit, the base is the shadow price: the fall in J for one more unit of budget.
"""

from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

import numpy as np

from epilib.core.results import CONVERGED, CYCLING, NOT_CONVERGED
from epilib.solver import sweep
from epilib.solver.limits import PEAK, Limit
from epilib.solver.passes import Prices, Run
from epilib.solver.policy import dot
from epilib.solver.search import INFEASIBLE, Outcome, Search

ROUND = 100  # the most steps between two changes of the base prices
PATIENCE = 30  # the rounds that may end at a jump or a kink in J


class Charge:
    """The charge for one limit. Its arrays have the shape of the bound."""

    def __init__(self, limit: Limit, search: Search, samples: list[Run], price: Any) -> None:
        self.limit, self.size = limit, search.size(limit)
        most = max(
            np.abs(limit.amount(run.spent) * np.isfinite(limit.bound)).max() for run in samples
        )
        # A first guess at what the limit is worth: a share of J, and less if it buys very little.
        objective, count = max(run.gross for run in samples) or 1.0, np.isfinite(limit.bound).sum()
        self.worth = objective / (2 * max(count, 1)) / max(most / self.size.max() / 30, 1)
        if limit.kind == PEAK:
            self.worth = float(self.size.max())
        self.restart(price)

    def restart(self, price: np.ndarray | float) -> None:
        self.base = price + np.zeros(self.size.shape)
        self.value = np.zeros(self.size.shape)  # about what the limit has lately been worth
        self.before = np.full(self.size.shape, np.inf)  # the error one round ago
        self.boost = np.ones(self.size.shape)  # by which the slope has been steepened
        self._set_slope()

    def level(self, run: Run) -> np.ndarray:
        """The bound. For the peak it is the level at which the prices sum to 1."""
        if self.limit.kind != PEAK:
            return self.limit.bound
        height = run.spent[PEAK] + self.base / self.slope  # below this level, a step has a price
        order = np.argsort(-height)
        levels = (np.cumsum((self.slope * height)[order]) - 1) / np.cumsum(self.slope[order])
        return levels.max()

    def excess(self, run: Run) -> np.ndarray:
        """Over the level, and no lower than where the price reaches 0."""
        return np.maximum(self.limit.amount(run.spent) - self.level(run), -self.base / self.slope)

    def __call__(self, run: Run) -> tuple[float, np.ndarray]:
        """The amount to add to J, and its derivative with respect to the spending: the price."""
        excess = self.excess(run)
        amount = dot(excess, self.base + self.slope * excess / 2)
        if self.limit.kind == PEAK:
            amount += self.level(run) - run.spent[PEAK].max()
        is_priced = excess > -self.base / self.slope
        return amount, np.where(is_priced, np.maximum(self.base + self.slope * excess, 0), 0.0)

    def error(self, run: Run) -> np.ndarray:
        """The distance to the limit where spending has a price. At an optimum it is 0."""
        return np.where(self(run)[1] > 0, np.abs(self.excess(run)) / self.size, 0)

    def update(self, run: Run, large: float) -> None:
        """Take the run's price as the base. Steepen it where a large error has not halved."""
        error, self.base = self.error(run), self(run)[1]
        self.boost[(error > large) & (error > self.before / 2) & (self.boost < 1e30)] *= 2
        self.before = np.where(error > 0, error, np.inf)
        self._set_slope()

    def _set_slope(self) -> None:
        """A step whose supply is worth little gets a gentle slope, or it would slow all others."""
        self.value = np.maximum(self.base * self.size, 0.8 * self.value)
        share = 1.0
        if self.value.any() and self.limit.kind != PEAK:
            share = np.maximum(self.value / self.value.mean(), 0.01)
        self.slope = self.worth * self.boost * share / self.size**2


def descend(search: Search, run: Run, method: str, prices: Prices) -> Outcome:
    """Sweep until the residual and every limit's error meet the tolerance."""
    box, tolerance = search.box, search.tolerance
    samples = [run, *search.samples]
    charges = [Charge(k, search, samples, prices.get(k.name, 0.0)) for k in search.limits]

    def charged(run: Run) -> tuple[float, Prices]:
        with np.errstate(all="ignore"):  # a trial may have overflowed
            parts = {charge.limit.name: charge(run) for charge in charges}
        total = sum(amount for amount, _ in parts.values())
        return total, {name: price for name, (_, price) in parts.items()}

    surface, newton = sweep.Surface(search, charged), sweep.QuasiNewton(search)
    blocks = 0  # the rounds that have ended at a jump or a kink
    within: Outcome | None = None  # the lowest J that kept the limits
    plain = search.gradient(run)
    while True:
        first = surface.point(run)
        if method == "spectral":
            points = newton(surface, first, plain)
        else:
            points = sweep.averaging(surface, first)
        here, residual, distance, is_settled = _round(search, charges, first, points)
        error = max(distance, search.error(here.run, here.prices))
        outcome = Outcome(here.run, CONVERGED, residual, search.sweeps, method, here.prices)
        if max(residual, error) <= tolerance:
            return outcome
        known = search.joined(here.run, here.gradient) if error < 1e-3 else None
        if known:
            return known
        outcome = outcome._replace(status=NOT_CONVERGED, residual=max(residual, error))
        is_within = search.overspend(here.run) <= tolerance
        if is_within and (not within or here.run.objective < within.run.objective):
            within = outcome
        if search.sweeps >= search.max_sweeps or here.value < -1e50:
            return outcome
        has_jumped = run.on is not None and (newton.is_blocked or (run.on != here.run.on).any())
        blocks += has_jumped or (newton.is_blocked and not is_settled)
        if within and blocks > PATIENCE:
            status = NOT_CONVERGED if run.on is None else CYCLING
            return within._replace(status=status, sweeps=search.sweeps)
        # A control that is switched off goes idle, so that switching it on spends nothing at once.
        run = search.run(box.clip(box.tie(here.run.acting)))
        plain = search.gradient(run)
        if is_within or not _is_stuck(search, here, plain):
            large = 0.3 * distance if is_settled or has_jumped else np.inf
            for charge in charges:
                charge.update(here.run, large)
            continue
        run, newton = min(samples, key=search.overspend), sweep.QuasiNewton(search)
        if search.overspend(run) > tolerance:
            closest = min(here.run, run, key=search.overspend)
            return outcome._replace(
                run=closest, status=INFEASIBLE, residual=search.overspend(closest)
            )
        plain = search.gradient(run)
        for charge in charges:  # a gentle charge let the controls stray; go back with a steeper one
            charge.worth *= 10
            charge.restart(0.0)


def _round(
    search: Search, charges: list[Charge], first: sweep.Point, points: Iterator[sweep.Point]
) -> tuple[sweep.Point, float, float, bool]:
    """Descend until the controls are about as exact as the prices are.

    Returns the last point, its residual, its distance from the limits, and whether it got there.
    """
    for here in chain([first], islice(points, ROUND)):
        residual = search.residual(here.run, here.gradient)
        distance = max(float(charge.error(here.run).max()) for charge in charges)
        is_settled = residual <= max(search.tolerance, min(0.3 * distance, 0.1))
        if is_settled and (here is not first or residual <= search.tolerance):
            break
    return here, residual, distance, is_settled


def _is_stuck(search: Search, here: sweep.Point, plain: np.ndarray) -> bool:
    """Whether, to first order, no control within reach removes 0.01% of the priced excess."""
    u, gradient = here.run.u, here.gradient - plain
    removable = dot(
        gradient, u - search.box.clip(u - 100 * search.reach.distance * np.sign(gradient))
    )
    excess = 0.0
    for limit in search.limits:
        price = here.prices[limit.name]
        excess += dot(price[price > 0], limit.excess(here.run.spent)[price > 0])
    return removable < 1e-4 * excess
