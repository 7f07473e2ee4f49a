"""From a state to an equilibrium.

A conserved sum, such as the size of a closed population, makes a whole family of equilibria. So
the equation solved is (1 − P) · change(x) = speed · P · (x − first), where P projects onto the
conserved sums: its roots are the equilibria at which those sums have their first values.
"""

import itertools
from collections.abc import Iterable

import numpy as np
from scipy import sparse
from scipy.linalg import orth

from epilib.analysis.dynamics import linear
from epilib.analysis.dynamics.field import Field

NEWTON = 1e10  # a step this many times the fastest time scale is Newton's


class Settling:
    """The equation for equilibria, with the `absent` compartments held at 0."""

    def __init__(self, field: Field, absent: Iterable[str] = ()) -> None:
        self.field, self.is_absent = field, field.among(absent)
        self.first, count = field.first * ~self.is_absent, len(field.names)
        samples = field.samples(2 * count + 2)
        self.size = samples.max()
        # What each compartment's presence changes. A tally, such as of deaths, changes nothing.
        effects = abs(field.effects(samples[1])).max(axis=(0, 2))
        self.speed = np.nanmax([*effects, 0]) / self.size or 1.0
        is_tally = effects <= 1e-14 * self.speed * self.size
        self.is_held = self.is_absent | is_tally.repeat(field.places)
        changes = np.array([field(x * ~self.is_absent) * ~self.is_held for x in samples])
        changes = np.nan_to_num(changes).reshape(len(samples), count, field.places)
        local = self._conserved(changes.transpose(0, 2, 1).reshape(-1, count))
        overall = self._conserved(changes.mean(axis=2)) - local  # as under migration
        # A sum over all the places takes one row, the first place's, which keeps P sparse.
        to_first = sparse.eye_array(field.places, 1) @ sparse.csr_array(np.ones((1, field.places)))
        P = sparse.kron(local.round(14), sparse.eye_array(field.places))
        self.P = sparse.csr_array(P + sparse.kron(overall.round(14), to_first))
        if len(self.first) <= linear.DENSE:
            self.P = self.P.toarray()
        self.is_isolated = self.P.trace() < self.is_held.sum() + 0.5  # the first state has no say

    def _conserved(self, changes: np.ndarray) -> np.ndarray:
        """The projection onto the sums of compartments that none of these rows changes."""
        scale = abs(changes).max(axis=0) + 1e-5 * self.speed * self.size
        _, strengths, directions = np.linalg.svd(changes / scale, full_matrices=False)
        sums = (directions[strengths < 1e-9 * np.sqrt(len(changes))] / scale).T
        basis = orth(sums) if sums.size else sums
        return basis @ basis.T

    def residual(self, x: np.ndarray) -> np.ndarray:
        change = self.field(x) * ~self.is_held
        return change - self.P @ (change + self.speed * (x - self.first))

    def jacobian(self, x: np.ndarray, speed: float | None = None) -> linear.Matrix:
        """Of the residual. Its eigenvalues are the model's, with −speed for each conserved sum."""
        J, P = linear.as_one_kind(self.field.jacobian(x), self.P)
        return J - P @ J - (speed or self.speed) * P

    @np.errstate(all="ignore")
    def settle(self, x: np.ndarray, is_infected: np.ndarray | None = None) -> np.ndarray | None:
        """An equilibrium with nothing negative, if one is found from x.

        By default it follows the model's own course, by implicit steps that grow until they are
        Newton's. Given `is_infected`, it takes Newton's at once, which reach unstable equilibria
        too, and divides the equation by the number infected, which removes the disease-free root.
        """
        length, close = 1.0 if is_infected is None else NEWTON, 0
        for _ in range(200 if is_infected is None else 40):
            residual, scale = self.residual(x), max(abs(x).max(), 1e-6 * self.size)
            if not np.isfinite(residual).all() or scale > 1e12 * self.size:
                return None
            close = close + 1 if abs(residual).max() <= 1e-12 * self.speed * scale else 0
            if close == 3 or not residual.any():
                x = np.where(abs(x) < 1e-13 * scale, 0.0, x)
                return np.maximum(x, 0) if x.min() >= -1e-10 * scale else None
            if length < 1e4:  # a start's sums are put right later, when that empties no place
                residual = residual - self.P @ residual
            try:
                step = (
                    linear.inverse(linear.shifted(-self.jacobian(x), self.speed / length))
                    @ residual
                )
            except np.linalg.LinAlgError:
                return None
            step *= ~self.is_held
            if is_infected is not None:
                infected = x[is_infected].sum()
                x = x + step * infected / ((infected + step[is_infected].sum()) or infected)
            elif (x + step).min() >= -1e-10 * scale:
                x, length = x + step, min(3 * length, NEWTON)
            else:
                length /= 5
        return None


def disease_free(field: Field, absent: list[str]) -> tuple[Settling, np.ndarray | None]:
    """Where the model comes to rest with these compartments empty, unless it is without people."""
    settling = Settling(field, absent)
    x = settling.settle(settling.first)
    if x is None or (x.max() < 1e-7 * settling.size):
        return settling, None
    inflow = field(x)[settling.is_absent]  # imported cases leave no such equilibrium
    is_free = abs(inflow).max() <= 1e-10 * settling.speed * x.max()
    return settling, x if is_free else None


def other_infections(field: Field, infected: list[str]) -> list[str]:
    """The compartments of any other strain.

    They are a set that stays empty once it is empty, and that gains from the others, when the two
    meet, what the others lose. That rules out a vector, a predator and the immune.
    """
    x = field.samples(1)[0] * ~field.among(infected)
    rest = [name for name in field.names if name not in infected]
    for count in range(1, min(len(rest), 6)):
        for group in itertools.islice(itertools.combinations(rest, count), 500):
            inside = field.among(group)
            if field(x * ~inside)[inside].any():
                continue
            halved = [x * np.where(inside, a, b) for a, b in [(0.5, 1), (1, 0.5)]]
            meeting = field(x) + field(x / 2) - field(halved[0]) - field(halved[1])
            gain, loss = meeting[inside].sum(), -meeting[field.among(rest) & ~inside].sum()
            if gain > 1e-9 * abs(field(x)).sum() and abs(gain - loss) < 0.1 * gain:
                return [*group, *other_infections(field, [*infected, *group])]
    return []
