"""How counts scatter about their means: the three likelihoods, behind one interface.

Each gives residuals whose squares sum to its deviance, so least squares maximises them all. Its
own level, a variance or a dispersion for each series, is estimated in turn with the means. That
estimate allows for the leverage of each count, since a fit lies closer to the data than the truth
does (Cox and Reid's adjustment; for squares, the familiar n − p).
"""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
import pandas as pd
from scipy import stats
from scipy.optimize import minimize_scalar
from scipy.special import gammaln, xlog1py, xlogy

TINY = 1e-12  # the least mean of a count
DISPERSIONS = (1e-3, 1e6)  # the range that is searched; the top is as good as Poisson


@dataclass(frozen=True)
class Noise:
    y: np.ndarray
    groups: dict[str, slice]  # the counts of each series
    levels: dict[str, float]  # by series

    title: ClassVar[str]
    first_level: ClassVar[float]

    @classmethod
    def first(cls, observed: pd.Series, groups: dict[str, slice]) -> Self:
        if cls is not Squares and (observed < 0).any():
            raise ValueError(
                f"a count under the {cls.title} likelihood is {observed.min():g}, at "
                f"{place(observed.index, int(observed.argmin()))}; make corrections gaps, with "
                "read_counts(..., negative='missing') or data.where(data >= 0), or sum longer spans"
            )
        return cls(observed.to_numpy(), groups, dict.fromkeys(groups, cls.first_level))

    @property
    def level(self) -> np.ndarray:
        """For each count, that of its series."""
        return np.concatenate(
            [np.full(len(self.y[at]), self.levels[name]) for name, at in self.groups.items()]
        )

    @staticmethod
    def variance(mean: np.ndarray, level: np.ndarray | float) -> np.ndarray:
        raise NotImplementedError

    def residuals(self, mean: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The residuals, and their slopes in the mean."""
        mean = np.maximum(mean, TINY)
        variance, gap = self.variance(mean, self.level), mean - self.y
        r = np.sign(gap) * np.sqrt(np.maximum(self._deviances(mean), 0))
        near = (abs(gap) < 1e-5 * mean) | (r == 0)
        return r, np.where(near, variance**-0.5, gap / variance / np.where(near, 1, r))

    def misfit(self, mean: np.ndarray) -> float:
        """−2 · log likelihood."""
        raise NotImplementedError

    def refitted(self, mean: np.ndarray, leverage: np.ndarray) -> Self:
        """With the levels that suit these means."""
        levels = {
            k: self._level(self.y[at], mean[at], leverage[at]) for k, at in self.groups.items()
        }
        return replace(self, levels=levels)

    @classmethod
    def band(cls, mean: np.ndarray, variance: np.ndarray, spare: float, share: float) -> np.ndarray:
        """The lower and upper ends of the range that holds this share of counts."""
        mean = np.maximum(mean, TINY)
        size = mean**2 / np.maximum(variance - mean, mean**2 / 1e9)
        size = np.clip(size, 1e-6, None)
        chance = np.minimum(size / (size + mean), 1 - 1e-15)
        return np.array(stats.nbinom.interval(share, size, chance))

    def _deviances(self, mean: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def _level(self, y: np.ndarray, mean: np.ndarray, leverage: np.ndarray) -> float:
        return self.first_level


class Squares(Noise):
    """Normal noise. The level is its variance."""

    title, first_level = "least squares", 1.0

    @classmethod
    def first(cls, observed: pd.Series, groups: dict[str, slice]) -> Self:
        noise = super().first(observed, groups)
        if len(groups) == 1:
            return noise
        sizes = {name: float(np.mean(noise.y[at] ** 2)) or 1.0 for name, at in groups.items()}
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
    def band(cls, mean: np.ndarray, variance: np.ndarray, spare: float, share: float) -> np.ndarray:
        return np.array(stats.t.interval(share, spare, mean, np.sqrt(variance)))

    def _level(self, y: np.ndarray, mean: np.ndarray, leverage: np.ndarray) -> float:
        rounding = 1e-24 * (np.mean(y**2) or 1.0)
        return max(np.sum((mean - y) ** 2) / max(len(y) - leverage.sum(), 0.5), rounding)


class Poisson(Noise):
    """The variance is the mean. There is no level."""

    title, first_level = "Poisson", 1.0

    @staticmethod
    def variance(mean: np.ndarray, level: np.ndarray | float) -> np.ndarray:
        return np.maximum(mean, TINY)

    def misfit(self, mean: np.ndarray) -> float:
        mean = np.maximum(mean, TINY)
        return -2 * np.sum(xlogy(self.y, mean) - mean - gammaln(self.y + 1))

    def _deviances(self, mean: np.ndarray) -> np.ndarray:
        return 2 * (xlogy(self.y, self.y / mean) + mean - self.y)


class NegativeBinomial(Noise):
    """The variance is mean + mean² / k. The level is the dispersion k."""

    title, first_level = "negative binomial", 10.0

    @staticmethod
    def variance(mean: np.ndarray, level: np.ndarray | float) -> np.ndarray:
        mean = np.maximum(mean, TINY)
        return mean + mean**2 / level

    def misfit(self, mean: np.ndarray) -> float:
        return -2 * _log_likelihood(self.y, mean, self.level)

    def level_error(self, series: str, mean: np.ndarray, leverage: np.ndarray) -> float:
        """The standard error of a dispersion, from the curvature in its logarithm."""
        at, k, h = self.groups[series], self.levels[series], 0.05
        low, middle, high = (
            self._adjusted(np.log(k) + shift, self.y[at], mean[at], leverage[at])
            for shift in (-h, 0, h)
        )
        curvature = (low - 2 * middle + high) / h**2
        return k / np.sqrt(curvature) if curvature > 1e-4 else np.inf

    def _deviances(self, mean: np.ndarray) -> np.ndarray:
        y, k = self.y, self.level
        gap = (mean - y) / (y + k)  # in this form, no digits are lost where the mean is near y
        return 2 * (xlog1py(y, -gap * k / mean) + k * np.log1p(gap))

    def _level(self, y: np.ndarray, mean: np.ndarray, leverage: np.ndarray) -> float:
        y = np.where(mean > TINY, y, 0)  # a count that the model cannot make says nothing of k
        found = minimize_scalar(
            self._adjusted, bounds=np.log(DISPERSIONS), args=(y, mean, leverage)
        )
        at_top = self._adjusted(np.log(DISPERSIONS[1]), y, mean, leverage)
        return DISPERSIONS[1] if at_top < found.fun + 1e-4 else float(np.exp(found.x))

    def _adjusted(
        self, log_k: float, y: np.ndarray, mean: np.ndarray, leverage: np.ndarray
    ) -> float:
        """What the estimate of k minimises."""
        k = np.exp(log_k)
        return -_log_likelihood(y, mean, k) - leverage @ np.log(self.variance(mean, k)) / 2


KINDS: dict[str, type[Noise]] = {
    "squares": Squares,
    "poisson": Poisson,
    "negative_binomial": NegativeBinomial,
}


def _log_likelihood(y: np.ndarray, mean: np.ndarray, k: np.ndarray | float) -> float:
    """Of the negative binomial. Unlike SciPy's, it takes counts that are not whole."""
    mean = np.maximum(mean, TINY)
    ways = gammaln(y + k) - gammaln(k) - gammaln(y + 1)
    return np.sum(ways + xlogy(y, mean / (mean + k)) - k * np.log1p(mean / k))


def place(index: pd.Index, row: int) -> str:
    """Which count this is, in words."""
    labels = index[row] if index.nlevels > 1 else [index[row]]
    return ", ".join(f"{k or 'target'} {v}" for k, v in zip(index.names, labels, strict=True))
