"""Standard errors from the Fisher information, and Wald intervals and random draws from those.

A value that cannot be negative is taken as normal in its logarithm, unless its error exceeds it.
Where the noise was estimated too, Student's t replaces the normal distribution.
"""

from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.optimize import lsq_linear

MAX_INFLATION = 300  # an unknown is confounded if the others inflate its standard error this much
SINGULAR = 1e-8  # a smaller singular value is rounding error: the data do not fix that direction


class Covariance(NamedTuple):
    """The asymptotic covariance of the estimates."""

    errors: np.ndarray  # the standard errors
    confounded: np.ndarray  # whether each unknown's effect can be all but undone by the others
    root: np.ndarray  # root @ root.T is the covariance, in the directions that the data fix
    leverage: np.ndarray  # how closely each fitted value follows its count, from 0 to 1


def estimate_covariance(jacobian: np.ndarray, variance: np.ndarray) -> Covariance:
    """Invert the Fisher information Jᵀ diag(1 / variance) J, where J is the means' Jacobian.

    The columns of J / √variance are scaled to length 1, and decomposed as U S Vᵀ. The covariance of
    the scaled unknowns is then V S⁻² Vᵀ, whose diagonal holds the variance inflation factors. The
    leverages are the diagonal of U Uᵀ.
    """
    weighted = jacobian / np.sqrt(variance)[:, None]
    lengths = np.maximum(np.linalg.norm(weighted, axis=0), 1e-100)  # a column may be all zeros
    # The rows of zeros give a singular value for each unknown, even if there are fewer counts.
    padded = np.vstack([weighted / lengths, np.zeros((len(lengths), len(lengths)))])
    u, singular_values, vt = np.linalg.svd(padded, full_matrices=False)
    root = vt.T / np.maximum(singular_values, 1e-12)
    inflation = np.linalg.norm(root, axis=1)
    is_fixed = singular_values > SINGULAR
    return Covariance(
        errors=np.where(inflation > 1 / SINGULAR, np.inf, inflation / lengths),
        confounded=inflation > MAX_INFLATION,
        root=root[:, is_fixed] / lengths[:, None],
        leverage=(u[: len(weighted), is_fixed] ** 2).sum(axis=1),
    )


class Spread(NamedTuple):
    """The sampling distribution of some estimates, given by their errors and bounds."""

    estimate: np.ndarray
    errors: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    dof: float  # the degrees of freedom of the noise; infinite if it is known

    def head(self, count: int) -> "Spread":
        """Return the distribution of the first `count` estimates."""
        rows = slice(count)
        return Spread(
            self.estimate[rows], self.errors[rows], self.lower[rows], self.upper[rows], self.dof
        )

    def intervals(self, level: float) -> np.ndarray:
        """Return a row of lower ends and a row of upper ends, clipped to the bounds."""
        half_width = stats.t.ppf((1 + level) / 2, self.dof) * self.errors
        return self._apply_shifts(np.array([-half_width, half_width]))

    def draws(self, root: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
        """Return a row for each draw. One out of bounds moves to the likeliest point within."""
        normal = random.standard_normal((count, root.shape[1]))
        if np.isfinite(self.dof):
            normal /= np.sqrt(random.chisquare(self.dof, (count, 1)) / self.dof)
        # Shifts are measured in standard errors, so that unknowns of all sizes are alike.
        root = root / self.errors[:, None]
        least, most = (self._shifts_to(bound) / self.errors for bound in (self.lower, self.upper))
        shifts, inverse = normal @ root.T, np.linalg.pinv(root)
        for row in np.flatnonzero(((shifts < least) | (shifts > most)).any(axis=1)):
            shifts[row] = lsq_linear(inverse, normal[row], (least, most), method="bvls").x
        return self._apply_shifts(shifts * self.errors)

    @property
    def _is_lognormal(self) -> np.ndarray:
        """Which estimates are taken as normal in their logarithm."""
        return (self.lower >= 0) & (self.errors < self.estimate)

    def _apply_shifts(self, shifts: np.ndarray) -> np.ndarray:
        """Return estimate + shift, or estimate · exp(shift / estimate) where it is log-normal."""
        with np.errstate(all="ignore"):
            scaled = self.estimate * np.exp(shifts / self.estimate)
        moved = np.where(self._is_lognormal, scaled, self.estimate + shifts)
        return np.clip(moved, self.lower, self.upper)

    def _shifts_to(self, values: np.ndarray) -> np.ndarray:
        """Return the shifts that `_apply_shifts` would turn into these values."""
        with np.errstate(all="ignore"):
            scaled = self.estimate * np.log(values / self.estimate)
        return np.where(self._is_lognormal, scaled, values - self.estimate)
