"""The disease-free and the endemic equilibria, and their stability."""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from epilib.analysis.dynamics import linear
from epilib.analysis.dynamics.field import Field, listed
from epilib.analysis.dynamics.settling import Settling, disease_free
from epilib.core.problem import Problem
from epilib.core.values import number, numbers
from epilib.solver import read_controls

FREE, ENDEMIC = "disease-free", "endemic"
OWN = ["equilibrium", "kind", "stability", "eigenvalue", "infected"]
LOCAL = "The search is local: there may be other equilibria. Stability is local too."


def equilibria(
    problem: Problem,
    /,
    infected: Iterable[str],
    *,
    controls: Mapping[str, float] | None = None,
    **against: Any,
) -> xr.Dataset:
    """The equilibria that Newton's method finds from seeded starts. There may be others.

    infected: the compartments that are empty at a disease-free equilibrium.
    controls: a constant for each; by default there is no intervention.
    against: one parameter and its values, as `beta=np.linspace(0, 1, 50)`, for `plot.equilibria`.

    Returns the compartments along the dimension `equilibrium`, with `kind`, the number `infected`,
    `stability` and the `eigenvalue` that decides it: the largest real part for an ODE, and the
    largest modulus for a stepper. A conserved sum, such as a closed population, keeps its first
    value and has no say in stability. A tally that nothing depends on is NaN if it keeps growing.
    """
    infected = listed("infected", infected, problem.initial)
    taken = {*problem.initial, *against} & {*OWN}
    if taken:
        raise ValueError(f"the name {min(taken)!r} is taken among equilibria; rename it")
    if len(against) > 1:
        raise ValueError(f"equilibria vary one parameter, not {', '.join(against)}; leave some out")
    points: list[dict[str, float]] = [{}]
    for name, values in against.items():
        points = [{name: value} for value in np.unique(numbers(name, values)).tolist()]
    if not points:
        raise ValueError(f"{', '.join(against)} is empty; list its values")
    searches = [Search(problem.replace(**point), infected, controls or {}) for point in points]
    searches[0].field.warn_if_varying("an equilibrium")
    for search in searches:
        search.from_nothing(tries=max(6, 48 // len(points)))
    for order in (searches, searches[::-1]):  # follow each branch both ways
        for before, search in itertools.pairwise(order):
            search.from_states(before.endemic)
    rows = [
        row.assign_coords(point)
        for point, search in zip(points, searches, strict=True)
        for row in search.rows()
    ]
    if not rows:
        raise ValueError(
            "no equilibrium with people in it was found; the search is local, but a population "
            "that grows or dies out has none. Give the model births and deaths that can balance"
        )
    found = xr.concat(rows, "equilibrium", coords=list(against) or "minimal")
    return found.assign_attrs(note=LOCAL, against=", ".join(against))


class Search:
    """The equilibria of one problem, as far as they have been found."""

    def __init__(self, problem: Problem, infected: list[str], controls: Mapping[str, Any]) -> None:
        field = Field(problem)
        constants = {name: number(f"the control {name}", v) for name, v in controls.items()}
        self.field = field.at_step(0, read_controls(field.objective.bounds, constants)[0])
        self.is_infected, self.infected = field.among(infected), infected
        self.free = disease_free(self.field, infected)[1]
        self.settling = Settling(self.field)
        self.endemic: list[np.ndarray] = []

    def from_nothing(self, tries: int) -> None:
        field, random = self.field, np.random.default_rng(0)
        base = field.first if self.free is None else self.free
        samples = field.samples(tries if len(base) <= linear.DENSE else 2)
        self._add(self.settling.settle(field.first + 0.05 * samples[0] * self.is_infected))
        shares = np.geomspace(1e-4, 1, len(samples)) * base.sum() / (field.first.sum() or 1)
        for turn, (share, sample) in enumerate(zip(shares, samples, strict=True)):
            seeded = self.is_infected
            if turn % 2:  # one strain may live without the others
                cut = random.integers(len(self.infected))
                seeded = field.among(
                    self.infected[cut:] if turn % 4 == 1 else self.infected[: cut + 1]
                )
            self.from_states(
                [base * random.uniform(1 - min(share, 0.9), 1) + share * sample * seeded]
            )

    def from_states(self, starts: list[np.ndarray]) -> None:
        for start in starts:
            self._add(self.settling.settle(start, self.is_infected))

    def _add(self, x: np.ndarray | None) -> None:
        if x is None or x[self.is_infected].sum() <= 1e-9 * max(x.sum(), self.settling.size):
            return
        # So near to no infection, every change is small: it must be small beside the infected.
        change = abs(self.field(x)[self.is_infected & ~self.settling.is_held]).sum()
        is_still = change <= 1e-8 * self.settling.speed * x[self.is_infected].sum()
        is_new = not any(np.allclose(x, y, 1e-5, 1e-10 * x.max()) for y in self.endemic)
        if is_still and is_new:
            self.endemic.append(x)

    def rows(self) -> Iterator[xr.Dataset]:
        found = [] if self.free is None else [(FREE, self.free)]
        found += [(ENDEMIC, x) for x in sorted(self.endemic, key=lambda x: x @ self.is_infected)]
        for kind, x in found:
            grows = abs(self.field(x)) > 1e-10 * self.settling.speed * x.max()
            row = self.field.labelled(np.where(grows & self.settling.is_held, np.nan, x))
            stability, eigenvalue = self._stability(x)
            yield row.assign(
                kind=kind, infected=x @ self.is_infected, stability=stability, eigenvalue=eigenvalue
            )

    def _stability(self, x: np.ndarray) -> tuple[str, float]:
        if self.field.change.is_stepper:
            J = self.settling.jacobian(x, speed=1)
            eigenvalue = abs(linear.leading(linear.shifted(J, 1), by_modulus=True))
            growth, rounding = eigenvalue - 1, 1e-9 * self.settling.speed
        else:
            # The shift keeps the eigenvalue away from 0, where Arnoldi's method cannot stop.
            shift = 10 * self.settling.speed
            J = self.settling.jacobian(x, shift)
            growth = eigenvalue = linear.leading(linear.shifted(J, shift)).real - shift
            rounding = 1e-10 * shift
        if np.isnan(growth):
            return "unknown", eigenvalue
        if abs(growth) <= rounding:
            return "neutral", eigenvalue
        return "unstable" if growth > 0 else "stable", eigenvalue
