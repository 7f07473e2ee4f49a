"""`equilibria`: the disease-free and the endemic equilibria, and their stability."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import suppress
from itertools import pairwise

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from epilib.analysis.dynamics.disease_free import DiseaseFreeState, Flows
from epilib.analysis.dynamics.linear_algebra import ALWAYS_DENSE, add_diagonal, leading_eigenvalue
from epilib.analysis.dynamics.next_generation import NewInfections
from epilib.analysis.dynamics.reproduction import r0
from epilib.analysis.dynamics.vector_field import VectorField, check_controls, read_names
from epilib.core.problem import Problem
from epilib.core.values import numbers

DISEASE_FREE, ENDEMIC = "disease-free", "endemic"
RESERVED_NAMES = {"equilibrium", "kind", "stability", "eigenvalue", "infected"}
NOTE = "The search is local: there may be other equilibria. Stability is local too."

# The number of starts for Newton's method. The values of a varied parameter share them, down to a
# minimum for each, since the equilibria at one value are starts at the next.
STARTS, MIN_STARTS_PER_VALUE = 48, 6
# A large model gets fewer, so that starts × entries of a state stays within this budget. It always
# gets two: one with few infected, for the lower branch, and one with many.
START_BUDGET, MIN_STARTS = 1000, 2
LOWEST_PREVALENCE = 1e-4  # of a start
# A model can stop being linear long before its population is used up, as when treatment is limited.
OVERSHOOT = 30
# The interval around a bifurcation is halved this often. Branches approach a fold as the square
# root of the distance, so the gap between them shrinks by a factor of 2⁸, which closes a drawn one.
BISECTIONS = 16
# No more intervals than this are halved at once, which bounds the work if the search is erratic.
MAX_BIFURCATIONS = 8


def equilibria(
    problem: Problem,
    /,
    infected: Iterable[str],
    *,
    controls: Mapping[str, ArrayLike] | None = None,
    transmission: Iterable[str] | None = None,
    new_infections: NewInfections | None = None,
    **against: ArrayLike,
) -> xr.Dataset:
    """Find the disease-free and endemic equilibria of a model, and their stability.

    The search is Newton's method from seeded starts, so it can miss an equilibrium. Stability is
    local: it comes from the eigenvalues of the exact Jacobian.

    Parameters
    ----------
    problem : Problem
        The model, as a stepper or as differential equations, on any space.
    infected : list of str
        The compartments that are empty at a disease-free equilibrium.
    controls : dict, optional
        A constant value for each of some controls. By default there is no intervention. One control
        may have a list of values, to follow the equilibria against it.
    transmission, new_infections : list of str or callable, optional
        Give one of these, as `r0` takes them, to add R₀ to the result as the coordinate
        `reproduction_number`. `plot.equilibria` then draws the equilibria against R₀.
    **against
        One parameter with a list of values, as in `beta=np.linspace(0, 1, 50)`, to follow the
        equilibria against it. Unstable branches are followed too.

    Returns
    -------
    xarray.Dataset
        The compartments along the dimension `equilibrium`, together with:

        - `kind`, which is "disease-free" or "endemic";
        - `infected`, the total of the infected compartments;
        - `stability`, which is "stable", "unstable", "neutral" or "unknown";
        - `eigenvalue`, which decides the stability. It is the largest real part for an ODE, and the
          largest modulus for a stepper.

    Notes
    -----
    A conserved sum, such as a closed population, keeps its initial value and is left out of the
    stability. A compartment on which nothing depends, such as the cumulative cases, is NaN if it
    keeps growing. A small model gets 48 starts, and a large one as few as 2.

    If the number or the stability of the equilibria changes between two of the listed values, that
    interval is halved 16 times to locate the bifurcation. This is done for models of up to 100
    compartments × places. The Dataset has only the listed values. The totals over all places at
    every value that was visited are in the JSON table `attrs["branches"]`, which
    `pd.DataFrame(json.loads(found.branches))` reads.

    Examples
    --------
    The SIS model has the endemic equilibrium I = 1 − γ / β if β is above γ.

    >>> def sis(x, u, p, space):
    ...     return {"I": p.beta * (1 - x.I) * x.I - p.gamma * x.I}
    >>> problem = epilib.Problem(
    ...     epilib.ODE(sis, dt=0.25), steps=40, cost=lambda x, p: x.I,
    ...     initial={"I": 0.01}, parameters={"beta": 0.4, "gamma": 0.2},
    ... )
    >>> found = epilib.equilibria(problem, ["I"], beta=[0.1, 0.8])
    >>> found.to_dataframe()[["beta", "I", "kind", "stability"]].round(6)
                 beta     I          kind stability
    equilibrium
    0             0.1  0.00  disease-free    stable
    1             0.8  0.00  disease-free  unstable
    2             0.8  0.75       endemic    stable
    """
    infected, controls = read_names("infected", infected, problem.initial), check_controls(controls)
    if np.asarray(transmission).dtype.kind in "fiu":  # the values of a parameter with that name
        against["transmission"], transmission = np.asarray(transmission), None
    varied = [*against.items()]
    varied += [(k, v) for k, v in controls.items() if numbers(f"the control {k}", v).ndim]
    names = [name for name, _ in varied]
    if taken := {*problem.initial, *names} & RESERVED_NAMES:
        raise ValueError(f"the name {min(taken)!r} is taken among equilibria; rename it")
    if len(varied) > 1:
        raise ValueError(
            f"equilibria vary one parameter or control, not {', '.join(names)}; leave some out"
        )
    name, listed = varied[0] if varied else ("", 0)
    values = np.unique(numbers(name, listed)).tolist()
    if not values:
        raise ValueError(f"{name} is empty; list its values")

    def search_at(value: float, starts: int = 0) -> EquilibriumSearch:
        point = dict.fromkeys(names, value)
        changed = problem.replace(**point) if against else problem
        held: dict = controls if against else controls | point
        if transmission is not None or new_infections:
            number = r0(
                changed, infected, transmission, new_infections=new_infections, controls=held
            )
            point["reproduction_number"] = number.value
        search = EquilibriumSearch(changed, infected, held, point)
        search.try_seeded_starts(max(MIN_STARTS_PER_VALUE, starts))
        return search

    searches = [search_at(value, STARTS // len(values)) for value in values]
    searches[0].field.warn_if_time_dependent("an equilibrium")
    _follow_branches(searches)
    # Bisect between neighbours whose equilibria differ in number or in stability. This closes in on
    # every fold, threshold and other change of stability from both sides.
    visited = searches.copy()
    with suppress(ValueError):  # Some keywords, such as `steps`, take only whole numbers.
        # In a large model, so many more searches would be too slow.
        for _ in range(BISECTIONS if searches[0].field.initial.size <= ALWAYS_DENSE else 0):
            pairs = [(a, b) for a, b in pairwise(visited) if a.stabilities != b.stabilities]
            for below, above in pairs[:MAX_BIFURCATIONS]:
                middle = search_at((below.point[name] + above.point[name]) / 2)
                _follow_branches([below, middle, above])
                visited.insert(visited.index(above), middle)
    branches = json.dumps(tabulate_totals(_to_dataset(visited)).to_dict("list"))
    return _to_dataset(searches).assign_attrs(note=NOTE, against=name, branches=branches)


def _follow_branches(searches: list[EquilibriumSearch]) -> None:
    """Start each search from the equilibria of its neighbour, first upwards and then downwards."""
    for previous, search in pairwise(searches + searches[-2::-1]):
        for start in previous.endemic:
            search.try_start(start)


def _to_dataset(searches: list[EquilibriumSearch]) -> xr.Dataset:
    """Return the equilibria along one dimension, each search's in order of the number infected."""
    rows = [row for each in searches for row in sorted(each.rows, key=lambda row: row.infected)]
    if not rows:
        raise ValueError(
            "no equilibrium with people in it was found; the search is local, but a population "
            "that grows or dies out has none. Give the model births and deaths that can balance"
        )
    return xr.concat(rows, "equilibrium", coords=[*searches[0].point] or "minimal")


def tabulate_totals(found: xr.Dataset) -> pd.DataFrame:
    """Return a row for each equilibrium, with the compartments summed over the places."""
    return found.sum(set(found.dims) - {"equilibrium"}, skipna=False).to_dataframe()


class EquilibriumSearch:
    """The equilibria of one problem under constant controls, as far as they have been found.

    `point` has the coordinates that they get in the result: the varied value, and R₀.
    """

    def __init__(
        self,
        problem: Problem,
        infected: list[str],
        controls: Mapping[str, ArrayLike],
        point: dict[str, float],
    ) -> None:
        idle = VectorField(problem, infected)
        self.field, self.infected = idle.with_controls(controls), infected
        self.free = DiseaseFreeState(Flows(idle, problem.parameters), self.field)
        self.equation = self.free.full_equation
        self.point = point
        self.endemic: list[np.ndarray] = []
        self.rows: list[xr.Dataset] = []
        self.stabilities = Counter[str]()  # It differs on the two sides of a bifurcation.
        if self.free.equilibrium is not None:
            self._add_row(DISEASE_FREE, self.free.equilibrium)

    def try_seeded_starts(self, count: int) -> None:
        """Follow an outbreak to its end, and then try starts with ever more people infected."""
        field, free, random = self.field, self.free, np.random.default_rng(0)
        base = free.start if free.equilibrium is None else free.equilibrium
        count = min(count, max(MIN_STARTS, START_BUDGET // len(base)))
        samples = field.sample_states(count) * self._estimate_population(base)
        self.try_start(field.initial + 0.05 * samples[0] * field.is_infected, deflate=False)
        for turn, share in enumerate(np.geomspace(LOWEST_PREVALENCE, 1, count)):
            seeded = self.infected
            if turn % 2 and count > MIN_STARTS:  # One strain may persist without the others.
                cut = random.integers(len(seeded))
                seeded = seeded[cut:] if turn % 4 == 1 else seeded[: cut + 1]
            uninfected = base * random.uniform(1 - min(share, 0.9), 1)
            self.try_start(uninfected + share * samples[turn] * field.mask(seeded))

    def _estimate_population(self, base: np.ndarray) -> float:
        """Return the size of the disease-free population, as a multiple of the typical state.

        Where the susceptible are in no compartment, as with S = N − I, it is estimated from the
        number of infected at which the model stops being linear in them.
        """
        field = self.field
        if self.free.flows.is_susceptible.any():
            return base.sum() / field.typical.sum()
        cases = field.typical * field.is_infected
        slope = field.jvp(base, cases)
        for factor in 2.0 ** np.arange(-4, 40):
            nonlinear = field(base + factor * cases) - field(base) - factor * slope
            if not abs(nonlinear).sum() < 0.25 * factor * self.equation.rate * cases.sum():
                return OVERSHOOT * factor
        return 1.0

    def try_start(self, start: np.ndarray, deflate: bool = True) -> None:
        """Search from a state, and keep the result if it is an endemic equilibrium that is new.

        The search is by Newton's method with deflation, or else follows the model's own course.
        """
        equation, is_infected = self.equation, self.field.is_infected
        x = equation.solve(start, is_infected if deflate else None)
        if x is None or x @ is_infected <= 1e-9 * max(x.sum(), equation.size):
            return
        # With few infected every change is small, so the test is relative to their number.
        change = abs(self.field(x)[is_infected & ~equation.is_held]).sum()
        is_at_rest = change <= 1e-8 * equation.rate * (x @ is_infected)
        is_at_rest &= not equation.is_changing(x)[~equation.is_held].any()
        is_new = not any(np.allclose(x, y, 1e-5, 1e-10 * x.max()) for y in self.endemic)
        if is_at_rest and is_new:
            self.endemic.append(x)
            self._add_row(ENDEMIC, x)

    def _add_row(self, kind: str, x: np.ndarray) -> None:
        """Record an equilibrium with its stability."""
        keeps_growing = self.equation.is_changing(x) & self.equation.is_held
        row = self.field.to_dataset(np.where(keeps_growing, np.nan, x)).assign_coords(self.point)
        infected = x @ self.field.is_infected
        stability, eigenvalue = self._classify(x)
        self.rows.append(
            row.assign(kind=kind, infected=infected, stability=stability, eigenvalue=eigenvalue)
        )
        self.stabilities[stability] += 1

    def _classify(self, x: np.ndarray) -> tuple[str, float]:
        """Return the linear stability of an equilibrium, and the eigenvalue that decides it."""
        equation = self.equation
        if not self.field.is_differentiable(x):
            return "unknown", np.nan
        if self.field.pure.is_stepper:
            step_jacobian = add_diagonal(equation.jacobian(x, rate=1), 1)
            eigenvalue = abs(leading_eigenvalue(step_jacobian, "LM"))
            growth = eigenvalue - 1
        else:
            # The shift keeps the eigenvalue away from 0, where Arnoldi's method cannot converge.
            shift = 10 * equation.rate
            shifted = add_diagonal(equation.jacobian(x, rate=shift), shift)
            growth = eigenvalue = leading_eigenvalue(shifted, "LR").real - shift
        if np.isnan(growth):
            return "unknown", eigenvalue
        if abs(growth) <= 1e-9 * equation.rate:
            return "neutral", eigenvalue
        return "unstable" if growth > 0 else "stable", eigenvalue
