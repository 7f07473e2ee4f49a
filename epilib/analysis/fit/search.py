"""Bounded least squares on a likelihood's residuals, from one start or several."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.stats import qmc

from epilib.analysis.fit.counts import Counts
from epilib.analysis.fit.noise import Noise, Poisson, Squares, place
from epilib.analysis.fit.targets import Targets
from epilib.analysis.fit.uncertainty import Curvature, curvature
from epilib.analysis.fit.unknowns import Unknowns
from epilib.solver import ConvergenceError

Case = Counts | Targets
ROUNDS = 50  # of fitting the means and the noise in turn


class End(NamedTuple):
    """Where one search ended."""

    x: np.ndarray
    mean: np.ndarray
    noise: Noise
    curvature: Curvature
    misfit: float  # −2 · log likelihood


def from_starts(case: Case, noise: Noise, count: int) -> list[End | None]:
    """The end of each search, or None for one that failed."""
    ends: list[End | None] = []
    failure = None
    for start in _points(case.unknowns, count):
        try:
            with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
                ends.append(_search(case, noise, start))
        except (ConvergenceError, ValueError) as error:
            if not ends and isinstance(error, ValueError):  # at the user's own start
                raise
            ends.append(None)
            failure = failure or error
    if failure and not any(ends):
        raise failure
    return ends


def best(ends: list[End | None]) -> End:
    return min((end for end in ends if end), key=lambda end: end.misfit)


def _points(unknowns: Unknowns, count: int) -> list[np.ndarray]:
    """The first guess, then a Latin hypercube: in the logarithm, where the bounds are above 0."""
    lower, upper = unknowns.lower, unknowns.upper
    points = [unknowns.guess]
    for shares in qmc.LatinHypercube(len(lower), seed=0).random(count - 1) if count > 1 else []:
        ratio = np.divide(upper, lower, out=np.ones_like(lower), where=lower > 0)
        points.append(np.where(lower > 0, lower * ratio**shares, lower + (upper - lower) * shares))
    return points


def _search(case: Case, noise: Noise, x: np.ndarray) -> End:
    if isinstance(case, Targets):
        return _of_targets(case, noise, x)
    _refuse_infinite(case, "the prediction", case.predict(x))
    for _ in range(ROUNDS):
        x = _means(case, noise, x)
        mean, slopes = case.predict(x), case.jacobian(x)
        before = noise.variance(mean, noise.level)
        noise = noise.refitted(mean, curvature(slopes, before).leverage)
        now = noise.variance(mean, noise.level)
        # Only the counts' relative weights move the estimates. An exact fit has no noise to weigh.
        is_exact = np.allclose(mean, noise.y, rtol=1e-7, atol=1e-7 * abs(noise.y).mean())
        if np.ptp(np.log(now / before)) < 1e-3 or is_exact:
            return End(x, mean, noise, curvature(slopes, now), noise.misfit(mean))
    raise ConvergenceError(
        f"the estimates and the noise did not settle in {ROUNDS} rounds; give a start nearer the "
        "data, or fit fewer values"
    )


def _means(case: Counts, noise: Noise, start: np.ndarray) -> np.ndarray:
    """The unknowns that fit best, while the noise stays as it is."""
    unit = _unit(case.unknowns)

    def residuals(q: np.ndarray) -> np.ndarray:
        return noise.residuals(case.predict(q * unit))[0]

    def jacobian(q: np.ndarray) -> np.ndarray:
        slopes = _refuse_infinite(case, "the prediction's slope", case.jacobian(q * unit))
        return noise.residuals(case.predict(q * unit))[1][:, None] * slopes * unit

    return _least_squares(residuals, case.unknowns, start, unit, jac=jacobian, ftol=1e-10).x * unit


def _of_targets(case: Targets, noise: Noise, start: np.ndarray) -> End:
    unit = _unit(case.unknowns)

    def residuals(q: np.ndarray) -> np.ndarray:
        mean = case.predict(q * unit)
        return (
            noise.residuals(mean)[0]
            if isinstance(noise, Poisson)
            else (mean - noise.y) / case.scale
        )

    found = _least_squares(residuals, case.unknowns, start, unit, diff_step=1e-4, ftol=1e-4)
    x, slopes, variance = found.x * unit, found.jac / unit, np.ones(len(noise.y))
    mean = case.predict(x)
    if isinstance(noise, Poisson):
        return End(x, mean, noise, curvature(slopes, variance), noise.misfit(mean))
    relative = Squares(noise.y / case.scale, noise.groups, noise.levels)
    relative = relative.refitted(mean / case.scale, curvature(slopes, variance).leverage)
    return End(
        x, mean, relative, curvature(slopes, relative.level), relative.misfit(mean / case.scale)
    )


def _unit(unknowns: Unknowns) -> np.ndarray:
    """The search runs on numbers near 1."""
    return np.where(unknowns.guess != 0, abs(unknowns.guess), unknowns.upper - unknowns.lower)


def _least_squares(
    residuals: Callable[..., Any], unknowns: Unknowns, start: Any, unit: Any, **options: Any
) -> Any:
    lower, upper = unknowns.lower / unit, unknowns.upper / unit
    first = np.clip(start / unit, lower, upper)
    found = least_squares(residuals, first, bounds=(lower, upper), gtol=1e-12, **options)
    if not found.success:
        raise ConvergenceError(
            f"the fit did not converge ({found.message}); give a start nearer the data, or fit "
            "fewer values"
        )
    return found


def _refuse_infinite(case: Counts, what: str, values: np.ndarray) -> np.ndarray:
    rows = np.nonzero(~np.isfinite(values))[0]
    if rows.size:
        raise ValueError(
            f"{what} is not finite at {place(case.observed.index, rows[0])}; look in observe and "
            "the model for a division by 0, or a root or logarithm of 0, or narrow the bounds"
        )
    return values
