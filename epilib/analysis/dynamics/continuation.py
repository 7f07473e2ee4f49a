"""Find an equilibrium by pseudo-transient continuation, or by Newton's method with deflation.

A conserved sum, such as the size of a closed population, gives a model a whole family of
equilibria, on which the Jacobian is singular. So the equation that is solved is not f(x) = 0, but

    G(x) = (1 − P) · f(x) − rate · P · (x − initial) = 0,

where P projects onto the conserved sums, and `rate` is the model's fastest rate. Its roots are the
equilibria at which those sums have their initial values.

Each iteration is a linearly implicit Euler step of length h, in units of 1 / rate:

    (rate / h − G′(x)) · step = G(x).

Short steps follow the model's own course, and long ones are Newton's.
"""

from collections.abc import Iterable

import numpy as np
from scipy import sparse
from scipy.linalg import orth

from epilib.analysis.dynamics import linear_algebra
from epilib.analysis.dynamics.vector_field import LOW_PREVALENCE, VectorField

NEWTON_LENGTH = 1e10  # A step of this length is Newton's, but survives a singular Jacobian.
# The factors on the step length after a step, and after one that would make a compartment negative.
LENGTHEN, SHORTEN = 3.0, 0.2
# Conserved sums are corrected only from this length on. An earlier correction can empty a place.
CORRECTION_LENGTH = 1e4
MAX_CONTINUATION_STEPS, MAX_NEWTON_STEPS = 200, 40
TOLERANCE = 1e-12  # on G, relative to the fastest rate times the largest compartment
CONFIRMATIONS = 3  # The tolerance must hold this often in a row, which polishes small compartments.
NEGLIGIBLE = 1e-10  # A compartment or a change below this share of the scale is rounding error.
DIVERGED = 1e12  # A state this many times the typical size is growing without bound.


class EquilibriumEquation:
    """The equation G(x) = 0 of a vector field, with the `absent` compartments held at 0.

    Attributes
    ----------
    is_held
        Which entries of a state are not solved for: the absent compartments, and the counters. A
        counter is a compartment on which no rate depends, such as the cumulative deaths.
    conserved
        The projection onto the conserved sums of compartments, for the totals over all places.
    projection
        P, which is the same for a whole state. The held entries count as conserved.
    """

    def __init__(
        self, field: VectorField, absent: Iterable[str] = (), initial: np.ndarray | None = None
    ) -> None:
        self.field, self.is_absent = field, field.mask(absent)
        self.initial = field.initial if initial is None else initial
        self.size, count = field.typical.max(), len(field.names)
        samples = field.sample_states(2 * count + 2, LOW_PREVALENCE)
        influence = abs(field.responses(samples[1])).max(axis=(0, 2))
        self.rate = np.nanmax([*influence, 0]) / self.size or 1.0
        is_counter = influence <= 1e-14 * self.rate * self.size
        self.is_held = self.is_absent | is_counter.repeat(field.places)

        changes = [field.by_place(field(x * ~self.is_absent) * ~self.is_held) for x in samples]
        by_place = np.nan_to_num(changes).transpose(0, 2, 1)
        local = self._project_onto_conserved(by_place.reshape(-1, count))
        self.conserved = self._project_onto_conserved(by_place.mean(axis=1))
        # Under migration a sum is conserved only over all places together. Such a sum takes one
        # row of P, the first place's, which keeps P sparse.
        to_first = sparse.eye_array(field.places, 1) @ sparse.csr_array(np.ones((1, field.places)))
        P = sparse.kron(local, sparse.eye_array(field.places))
        P = sparse.csr_array(P + sparse.kron((self.conserved - local).round(14), to_first))
        self.projection = P.toarray() if P.shape[0] <= linear_algebra.ALWAYS_DENSE else P
        self.conserved_count = round(P.trace()) - self.is_held.sum()

    def _project_onto_conserved(self, changes: np.ndarray) -> np.ndarray:
        """Return the projection onto the null space of these changes, which are one to a row."""
        scale = abs(changes).max(axis=0) + 1e-5 * self.rate * self.size
        _, singular_values, vectors = np.linalg.svd(changes / scale, full_matrices=False)
        sums = (vectors[singular_values < 1e-9 * np.sqrt(len(changes))] / scale).T
        basis = orth(sums) if sums.size else sums
        return (basis @ basis.T).round(14)

    def residual(self, x: np.ndarray) -> np.ndarray:
        """Return G(x)."""
        change = self.field(x) * ~self.is_held
        return change - self.projection @ (change + self.rate * (x - self.initial))

    def jacobian(self, x: np.ndarray, rate: float | None = None) -> linear_algebra.Matrix:
        """Return G′(x). Its eigenvalues are the model's, with −rate for each conserved sum."""
        J, P = linear_algebra.to_common_form(self.field.jacobian(x), self.projection)
        return J - P @ J - (rate or self.rate) * P

    def is_changing(self, x: np.ndarray) -> np.ndarray:
        """Return which entries of the state x change by more than rounding error."""
        return ~(abs(self.field(x)) <= NEGLIGIBLE * self.rate * (x.max() or self.size))

    @np.errstate(all="ignore")
    def solve(self, x: np.ndarray, deflate: np.ndarray | None = None) -> np.ndarray | None:
        """Return an equilibrium with no negative compartment, or None if none is found from x.

        By default the steps start short and lengthen, which tends to find the equilibrium that the
        model itself would reach. Given `deflate`, a mask of the infected, Newton's method is
        applied to G divided by the number infected. That removes the disease-free root, and it
        finds unstable equilibria too.
        """
        length, confirmations = 1.0 if deflate is None else NEWTON_LENGTH, 0
        for _ in range(MAX_CONTINUATION_STEPS if deflate is None else MAX_NEWTON_STEPS):
            residual, scale = self.residual(x), max(abs(x).max(), 1e-6 * self.size)
            if not np.isfinite(residual).all() or scale > DIVERGED * self.size:
                return None
            is_small = abs(residual).max() <= TOLERANCE * self.rate * scale
            confirmations = confirmations + 1 if is_small else 0
            if confirmations == CONFIRMATIONS or not residual.any():
                x = np.where(abs(x) < 0.1 * TOLERANCE * scale, 0.0, x)
                return np.maximum(x, 0) if x.min() >= -NEGLIGIBLE * scale else None
            if length < CORRECTION_LENGTH:
                residual = residual - self.projection @ residual
            matrix = linear_algebra.add_diagonal(-self.jacobian(x), self.rate / length)
            try:
                step = (linear_algebra.invert(matrix) @ residual) * ~self.is_held
            except np.linalg.LinAlgError:
                return None
            if deflate is not None:
                infected = x[deflate].sum()
                x = x + step * infected / ((infected + step[deflate].sum()) or infected)
            elif (x + step).min() >= -NEGLIGIBLE * scale:
                x, length = x + step, min(LENGTHEN * length, NEWTON_LENGTH)
            else:
                length *= SHORTEN
        return None
