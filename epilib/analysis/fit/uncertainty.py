"""Standard errors from the curvature of the likelihood, and intervals and draws from those.

A value that cannot be negative is taken as normal in its logarithm, unless its error exceeds it.
Where the noise was estimated too, Student's t stands in for the normal.
"""

from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.optimize import lsq_linear

CONFOUNDED = 300  # how far the other unknowns may inflate a standard error
SINGULAR = 1e-8


class Curvature(NamedTuple):
    errors: np.ndarray
    confounded: np.ndarray  # the unknowns that the others can all but stand in for
    root: np.ndarray  # root @ root.T is the covariance, in the directions that the data fix
    leverage: np.ndarray  # how far each count's fitted value follows the count, from 0 to 1


def curvature(slopes: np.ndarray, variance: np.ndarray) -> Curvature:
    """From Fisher's information, given each count's slopes in the unknowns, and its variance."""
    slopes = slopes / np.sqrt(variance)[:, None]
    lengths = np.maximum(np.linalg.norm(slopes, axis=0), 1e-100)
    tall = np.vstack([slopes / lengths, np.zeros((slopes.shape[1],) * 2)])
    counts, strengths, directions = np.linalg.svd(tall, full_matrices=False)
    spread = directions.T / np.maximum(strengths, 1e-12)
    inflation, fixed = np.linalg.norm(spread, axis=1), strengths > SINGULAR
    return Curvature(
        errors=np.where(inflation > 1 / SINGULAR, np.inf, inflation / lengths),
        confounded=inflation > CONFOUNDED,
        root=spread[:, fixed] / lengths[:, None],
        leverage=(counts[: len(slopes), fixed] ** 2).sum(axis=1),
    )


class Spread(NamedTuple):
    """Estimates with their errors and bounds."""

    estimate: np.ndarray
    errors: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    spare: float  # the degrees of freedom of the noise; infinite if it is known

    def first(self, count: int) -> "Spread":
        """That of the first few estimates."""
        at = slice(count)
        return Spread(
            self.estimate[at], self.errors[at], self.lower[at], self.upper[at], self.spare
        )

    def intervals(self, level: float) -> np.ndarray:
        """A row of lower ends and one of upper ends, within the bounds."""
        reach = stats.t.ppf((1 + level) / 2, self.spare) * self.errors
        return self._moved(np.array([-reach, reach]))

    def draws(self, root: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
        """A row for each draw. One that breaks a bound moves to the likeliest point within."""
        normal = random.standard_normal((count, root.shape[1]))
        if np.isfinite(self.spare):
            normal /= np.sqrt(random.chisquare(self.spare, (count, 1)) / self.spare)
        # In standard errors, so that unknowns of all sizes are alike.
        root = root / self.errors[:, None]
        least, most = (self._shift_to(bound) / self.errors for bound in (self.lower, self.upper))
        shifts, inverse = normal @ root.T, np.linalg.pinv(root)
        for row in np.flatnonzero(((shifts < least) | (shifts > most)).any(axis=1)):
            shifts[row] = lsq_linear(inverse, normal[row], (least, most), method="bvls").x
        return self._moved(shifts * self.errors)

    @property
    def _in_logs(self) -> np.ndarray:
        return (self.lower >= 0) & (self.errors < self.estimate)

    def _moved(self, shifts: np.ndarray) -> np.ndarray:
        """The values after these shifts, each of which is taken on its unknown's own scale."""
        with np.errstate(all="ignore"):
            scaled = self.estimate * np.exp(shifts / self.estimate)
        moved = np.where(self._in_logs, scaled, self.estimate + shifts)
        return np.clip(moved, self.lower, self.upper)

    def _shift_to(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            scaled = self.estimate * np.log(values / self.estimate)
        return np.where(self._in_logs, scaled, values - self.estimate)
