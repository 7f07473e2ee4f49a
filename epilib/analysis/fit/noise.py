"""The three likelihoods, which say how counts scatter about their means, behind one interface.

Each gives deviance residuals, whose squares sum to its deviance, so least squares maximises any of
them. The *level* of the noise is a variance or a dispersion for each series, and is estimated in
turn with the means. A fit lies closer to the data than the truth does, so that estimate allows for
the leverage of each count. This is Cox and Reid's adjustment, which for least squares gives the
familiar divisor n − p.
"""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
import pandas as pd
from scipy import stats
from scipy.optimize import minimize_scalar
from scipy.special import gammaln, xlog1py, xlogy

MIN_MEAN = 1e-12  # keeps the logarithm of a mean finite
DISPERSION_BOUNDS = (1e-3, 1e6)  # at the upper bound, the distribution is as good as Poisson
NEAR_MEAN = 1e-5  # within this relative distance, the derivative of a residual is 0/0 in floats
LOG_STEP = 0.05  # of the second difference in the logarithm of a dispersion
FLAT = 1e-4  # a change or a curvature of the log likelihood below this is taken as none


@dataclass(frozen=True)
class Noise:
    """A likelihood for the counts y, with the current level of the noise in each series."""

    y: np.ndarray
    groups: dict[str, slice]  # the rows of each series in y
    levels: dict[str, float]  # by series

    title: ClassVar[str]
    first_level = 1.0

    @classmethod
    def initialize(cls, observed: pd.Series, groups: dict[str, slice]) -> Self:
        """Check the counts, and return the likelihood with a first guess of its levels."""
        if cls is not Squares and (observed < 0).any():
            raise ValueError(
                f"a count under the {cls.title} likelihood is {observed.min():g}, at "
                f"{describe_count(observed.index, int(observed.argmin()))}; turn corrections "
                "into gaps with read_counts(..., negative='missing') or data.where(data >= 0), or "
                "sum longer periods"
            )
        return cls(observed.to_numpy(), groups, dict.fromkeys(groups, cls.first_level))

    @property
    def level(self) -> np.ndarray:
        """The level of each count's series."""
        sizes = [len(self.y[rows]) for rows in self.groups.values()]
        return np.repeat([*self.levels.values()], sizes)

    @staticmethod
    def variance(mean: np.ndarray, level: np.ndarray | float) -> np.ndarray:
        """Return the variance of counts with these means."""
        raise NotImplementedError

    def residuals(self, mean: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the deviance residuals r = ±√(deviance), and their derivatives in the mean.

        The derivative is (mean − y) / (variance · r), whose limit at y is 1 / √variance.
        """
        mean = np.maximum(mean, MIN_MEAN)
        variance, error = self.variance(mean, self.level), mean - self.y
        r = np.sign(error) * np.sqrt(np.maximum(self._deviances(mean), 0))
        near = (abs(error) < NEAR_MEAN * mean) | (r == 0)
        return r, np.where(near, variance**-0.5, error / variance / np.where(near, 1, r))

    def misfit(self, mean: np.ndarray) -> float:
        """Return −2 · log likelihood."""
        raise NotImplementedError

    def refit(self, mean: np.ndarray, leverage: np.ndarray) -> Self:
        """Return the likelihood with the levels that suit these means."""
        levels = {
            k: self._estimate_level(self.y[rows], mean[rows], leverage[rows])
            for k, rows in self.groups.items()
        }
        return replace(self, levels=levels)

    @classmethod
    def band(cls, mean: np.ndarray, variance: np.ndarray, dof: float, share: float) -> np.ndarray:
        """Return the lower and upper ends of the range that holds this share of counts.

        They are quantiles of the negative binomial with this mean and variance. `dof` is the number
        of degrees of freedom with which the noise was estimated.
        """
        mean = np.maximum(mean, MIN_MEAN)
        # The bounds keep SciPy's parameters valid when the variance is near the mean, or huge.
        size = mean**2 / np.maximum(variance - mean, mean**2 / 1e9)
        size = np.maximum(size, 1e-6)
        probability = np.minimum(size / (size + mean), 1 - 1e-15)
        return np.array(stats.nbinom.interval(share, size, probability))

    def _deviances(self, mean: np.ndarray) -> np.ndarray:
        """Return the deviance of each count: twice its log likelihood ratio to a mean of y."""
        raise NotImplementedError

    def _estimate_level(self, y: np.ndarray, mean: np.ndarray, leverage: np.ndarray) -> float:
        """Return the level that suits one series."""
        return self.first_level


class Squares(Noise):
    """Normal noise, whose level is its variance."""

    title = "least squares"

    @classmethod
    def initialize(cls, observed: pd.Series, groups: dict[str, slice]) -> Self:
        noise = super().initialize(observed, groups)
        if len(groups) == 1:
            return noise
        # Several series begin with weights that suit their sizes.
        sizes = {name: float(np.mean(noise.y[rows] ** 2)) or 1.0 for name, rows in groups.items()}
        return replace(noise, levels=sizes)

    @staticmethod
    def variance(mean: np.ndarray, level: np.ndarray | float) -> np.ndarray:
        return np.broadcast_to(level, mean.shape)

    def residuals(self, mean: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        deviation = np.sqrt(self.level)
        return (mean - self.y) / deviation, 1 / deviation

    def misfit(self, mean: np.ndarray) -> float:
        return -2 * stats.norm.logpdf(self.y, mean, np.sqrt(self.level)).sum()

    @classmethod
    def band(cls, mean: np.ndarray, variance: np.ndarray, dof: float, share: float) -> np.ndarray:
        return np.array(stats.t.interval(share, dof, mean, np.sqrt(variance)))

    def _estimate_level(self, y: np.ndarray, mean: np.ndarray, leverage: np.ndarray) -> float:
        rounding = 1e-24 * (np.mean(y**2) or 1.0)  # keeps the variance of an exact fit above 0
        dof = max(len(y) - leverage.sum(), 0.5)
        return max(np.sum((mean - y) ** 2) / dof, rounding)


class Poisson(Noise):
    """Poisson noise, whose variance is the mean. It has no level to estimate."""

    title = "Poisson"

    @staticmethod
    def variance(mean: np.ndarray, level: np.ndarray | float) -> np.ndarray:
        return np.maximum(mean, MIN_MEAN)

    def misfit(self, mean: np.ndarray) -> float:
        mean = np.maximum(mean, MIN_MEAN)
        return -2 * np.sum(xlogy(self.y, mean) - mean - gammaln(self.y + 1))

    def _deviances(self, mean: np.ndarray) -> np.ndarray:
        return 2 * (xlogy(self.y, self.y / mean) + mean - self.y)


class NegativeBinomial(Noise):
    """Noise with the variance mean + mean² / k, whose level is the dispersion k."""

    title, first_level = "negative binomial", 10.0

    @staticmethod
    def variance(mean: np.ndarray, level: np.ndarray | float) -> np.ndarray:
        mean = np.maximum(mean, MIN_MEAN)
        return mean + mean**2 / level

    def misfit(self, mean: np.ndarray) -> float:
        return -2 * _log_likelihood(self.y, mean, self.level)

    def dispersion_error(self, series: str, mean: np.ndarray, leverage: np.ndarray) -> float:
        """Return the standard error of a dispersion, from the curvature in its logarithm."""
        rows, k = self.groups[series], self.levels[series]
        low, middle, high = (
            self._adjusted_misfit(np.log(k) + shift, self.y[rows], mean[rows], leverage[rows])
            for shift in (-LOG_STEP, 0, LOG_STEP)
        )
        curvature = (low - 2 * middle + high) / LOG_STEP**2
        return k / np.sqrt(curvature) if curvature > FLAT else np.inf

    def _deviances(self, mean: np.ndarray) -> np.ndarray:
        y, k = self.y, self.level
        error = (mean - y) / (y + k)  # in this form, no digits are lost where the mean is near y
        return 2 * (xlog1py(y, -error * k / mean) + k * np.log1p(error))

    def _estimate_level(self, y: np.ndarray, mean: np.ndarray, leverage: np.ndarray) -> float:
        y = np.where(mean > MIN_MEAN, y, 0)  # a count that the model cannot make says nothing of k
        found = minimize_scalar(
            self._adjusted_misfit, bounds=np.log(DISPERSION_BOUNDS), args=(y, mean, leverage)
        )
        at_top = self._adjusted_misfit(np.log(DISPERSION_BOUNDS[1]), y, mean, leverage)
        return DISPERSION_BOUNDS[1] if at_top < found.fun + FLAT else float(np.exp(found.x))

    def _adjusted_misfit(
        self, log_k: float, y: np.ndarray, mean: np.ndarray, leverage: np.ndarray
    ) -> float:
        """Return −log likelihood − ½ Σ leverage · log variance, which k should minimise."""
        k = np.exp(log_k)
        return -_log_likelihood(y, mean, k) - leverage @ np.log(self.variance(mean, k)) / 2


LIKELIHOODS: dict[str, type[Noise]] = {
    "squares": Squares,
    "poisson": Poisson,
    "negative_binomial": NegativeBinomial,
}


def _log_likelihood(y: np.ndarray, mean: np.ndarray, k: np.ndarray | float) -> float:
    """Return the negative binomial's log likelihood. Unlike SciPy's, it allows fractional y."""
    mean = np.maximum(mean, MIN_MEAN)
    log_coefficient = gammaln(y + k) - gammaln(k) - gammaln(y + 1)
    return np.sum(log_coefficient + xlogy(y, mean / (mean + k)) - k * np.log1p(mean / k))


def describe_count(index: pd.Index, row: int) -> str:
    """Say in words which count is in this row."""
    labels = index[row] if index.nlevels > 1 else [index[row]]
    return ", ".join(f"{k or 'target'} {v}" for k, v in zip(index.names, labels, strict=True))
