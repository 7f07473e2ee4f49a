"""Maximise the likelihood within the bounds, from one start or several.

With the noise levels held fixed, the deviance is a sum of squares, Σ rᵢ(x)², of the deviance
residuals. SciPy's trust-region reflective method minimises it. The noise levels are then estimated
from the new means, and the two steps alternate until the counts' relative weights stop changing.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult, least_squares
from scipy.stats import qmc

from epilib.analysis.fit.counts import CountPredictor
from epilib.analysis.fit.noise import Noise, Poisson, Squares, describe_count
from epilib.analysis.fit.targets import TargetPredictor
from epilib.analysis.fit.uncertainty import Covariance, estimate_covariance
from epilib.analysis.fit.unknowns import Unknowns
from epilib.solver import ConvergenceError

Predictor = CountPredictor | TargetPredictor
MAX_ROUNDS = 50  # of fitting the means and the noise in turn; a few are usual
WEIGHT_TOLERANCE = 1e-3  # a smaller change of the relative weights hardly moves the estimates
EXACT_TOLERANCE = 1e-7  # a fit this close to the data leaves no noise to estimate
GRADIENT_TOLERANCE = 1e-12  # so small that the change of the deviance decides when to stop
COUNT_TOLERANCE = 1e-10  # on that change; exact Jacobians make a tight one cheap
# A function of the user's may call `solve`, whose results are not exact. Its finite differences
# therefore need a long step, and its search a loose tolerance.
TARGET_STEP = TARGET_TOLERANCE = 1e-4


class Optimum(NamedTuple):
    """The result of the search from one start."""

    x: np.ndarray  # the estimates
    mean: np.ndarray  # the prediction for each count
    noise: Noise
    covariance: Covariance
    misfit: float  # −2 · log likelihood


def search_from_starts(predictor: Predictor, noise: Noise, count: int) -> list[Optimum | None]:
    """Return the optimum from each start, or None where the search failed."""
    optima: list[Optimum | None] = []
    failure = None
    for start in _choose_starts(predictor.unknowns, count):
        try:
            with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
                if isinstance(predictor, TargetPredictor):
                    optima.append(_fit_targets(predictor, noise, start))
                else:
                    optima.append(_fit_counts(predictor, noise, start))
        except (ConvergenceError, ValueError) as error:
            if not optima and isinstance(error, ValueError):  # at the user's own start
                raise
            optima.append(None)
            failure = failure or error
    if failure and not any(optima):
        raise failure
    return optima


def _choose_starts(unknowns: Unknowns, count: int) -> list[np.ndarray]:
    """Return the first guess, and then a Latin hypercube, in logarithms where bounds allow."""
    lower, upper = unknowns.lower, unknowns.upper
    ratio = np.divide(upper, lower, out=np.ones_like(lower), where=lower > 0)
    shares = qmc.LatinHypercube(len(lower), seed=0).random(count - 1)
    others = np.where(lower > 0, lower * ratio**shares, lower + (upper - lower) * shares)
    return [unknowns.guess, *others]


def _fit_counts(predictor: CountPredictor, noise: Noise, x: np.ndarray) -> Optimum:
    """Estimate the unknowns and the noise levels in turn."""
    _refuse_infinite(predictor, "the prediction", predictor.predict(x))
    for _ in range(MAX_ROUNDS):
        x = _fit_means(predictor, noise, x)
        mean, jacobian = predictor.predict(x), predictor.jacobian(x)
        previous = noise.variance(mean, noise.level)
        noise = noise.refit(mean, estimate_covariance(jacobian, previous).leverage)
        variance = noise.variance(mean, noise.level)
        is_exact = np.allclose(
            mean, noise.y, EXACT_TOLERANCE, EXACT_TOLERANCE * abs(noise.y).mean()
        )
        if is_exact or np.ptp(np.log(variance / previous)) < WEIGHT_TOLERANCE:
            covariance = estimate_covariance(jacobian, variance)
            return Optimum(x, mean, noise, covariance, noise.misfit(mean))
    raise ConvergenceError(
        f"the estimates and the noise did not converge in {MAX_ROUNDS} rounds; give a start nearer "
        "the data, or fit fewer values"
    )


def _fit_means(predictor: CountPredictor, noise: Noise, start: np.ndarray) -> np.ndarray:
    """Return the unknowns that fit best while the noise levels are held fixed."""
    scale = predictor.unknowns.scale

    def residuals(scaled: np.ndarray) -> np.ndarray:
        return noise.residuals(predictor.predict(scaled * scale))[0]

    def jacobian(scaled: np.ndarray) -> np.ndarray:
        x = scaled * scale
        of_means = _refuse_infinite(predictor, "the prediction's derivative", predictor.jacobian(x))
        _, derivatives = noise.residuals(predictor.predict(x))
        return derivatives[:, None] * of_means * scale

    found = _minimize(residuals, predictor.unknowns, start, jac=jacobian, ftol=COUNT_TOLERANCE)
    return found.x * scale


def _fit_targets(predictor: TargetPredictor, noise: Noise, start: np.ndarray) -> Optimum:
    """Minimise the relative errors or the Poisson deviance, with finite differences."""
    scale, sizes = predictor.unknowns.scale, predictor.sizes

    def residuals(scaled: np.ndarray) -> np.ndarray:
        mean = predictor.predict(scaled * scale)
        return noise.residuals(mean)[0] if isinstance(noise, Poisson) else (mean - noise.y) / sizes

    found = _minimize(
        residuals, predictor.unknowns, start, diff_step=TARGET_STEP, ftol=TARGET_TOLERANCE
    )
    x, jacobian = found.x * scale, found.jac / scale
    mean = predictor.predict(x)
    covariance = estimate_covariance(jacobian, np.ones(len(mean)))
    if isinstance(noise, Poisson):
        return Optimum(x, mean, noise, covariance, noise.misfit(mean))
    relative = Squares(noise.y / sizes, noise.groups, noise.levels)
    relative = relative.refit(mean / sizes, covariance.leverage)
    covariance = estimate_covariance(jacobian, relative.level)
    return Optimum(x, mean, relative, covariance, relative.misfit(mean / sizes))


def _minimize(
    residuals: Callable[[np.ndarray], np.ndarray],
    unknowns: Unknowns,
    start: np.ndarray,
    **options: object,
) -> OptimizeResult:
    """Minimise a sum of squares. `residuals` and the result use the unknowns over their scale."""
    bounds = unknowns.lower / unknowns.scale, unknowns.upper / unknowns.scale
    first = np.clip(start / unknowns.scale, *bounds)
    found = least_squares(residuals, first, bounds=bounds, gtol=GRADIENT_TOLERANCE, **options)
    if not found.success:
        raise ConvergenceError(
            f"the fit did not converge ({found.message}); give a start nearer the data, or fit "
            "fewer values"
        )
    return found


def _refuse_infinite(predictor: CountPredictor, what: str, values: np.ndarray) -> np.ndarray:
    """Return the values, which have a row for each count, if all of them are finite."""
    rows = np.nonzero(~np.isfinite(values))[0]
    if rows.size:
        raise ValueError(
            f"{what} is not finite at {describe_count(predictor.observed.index, rows[0])}; look in "
            "observe and the model for a division by 0, or a root or logarithm of 0, or narrow the "
            "bounds"
        )
    return values
