"""`r0`: the basic reproduction number, and the effective one along a run."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
import xarray as xr

from epilib import display
from epilib.analysis.dynamics.disease_free import DiseaseFreeState, Flows, find_other_strains
from epilib.analysis.dynamics.next_generation import NewInfections, NextGeneration
from epilib.analysis.dynamics.vector_field import VectorField, read_names
from epilib.core.problem import Problem
from epilib.core.terms import Values
from epilib.solver import read_controls

# The three values of `R0.at`.
EQUILIBRIUM = "the disease-free equilibrium"
FIRST_STATE = "the first state with nobody infected"
GIVEN_STATE = "the given state"
# An equilibrium has lost its hosts if R₀ there is below this share of what it is with them.
NO_HOSTS = 1e-4


@dataclasses.dataclass(frozen=True, eq=False)
class R0:
    """The basic reproduction number, as `r0` returns it. `float()` gives its value.

    Attributes
    ----------
    value : float
        The spectral radius of the next-generation matrix.
    at : str
        The state at which it was taken, in words.
    state : xarray.Dataset
        That state, as a Dataset.
    indices : pandas.Series
        The sensitivity index (p / R₀) · ∂R₀/∂p of each parameter p, including its effect on the
        disease-free equilibrium. If a parameter has a value for each place, all of them move by the
        same share. `plot.tornado` draws the indices, and their `to_latex()` writes them for a
        paper.
    """

    value: float
    at: str
    state: xr.Dataset
    indices: pd.Series
    _next_generation: NextGeneration = dataclasses.field(repr=False)
    _remark: str = ""  # on a problem that starts in the middle of an epidemic

    def __float__(self) -> float:
        return self.value

    def __format__(self, specification: str) -> str:
        return format(self.value, specification)

    def __repr__(self) -> str:
        return f"R₀ = {self.value:.6g}, at {self.at} ({_describe(self.state)}){self._remark}"

    def _repr_html_(self) -> str:
        note = "An index is the % change in R₀ for 1% more of a parameter."
        return display.card(repr(self), self.indices.to_frame(), note)

    def along(self, result: xr.Dataset) -> xr.DataArray:
        """Compute the effective reproduction number at each time of a run.

        It is the number of infections that one case would cause if the rates per case stayed as
        they are at that time, under the run's own controls. It is 1 at an endemic equilibrium, even
        with saturating incidence or limited treatment.

        Parameters
        ----------
        result : xarray.Dataset
            A run of the same problem, from `simulate` or `solve`.

        Returns
        -------
        xarray.DataArray
            The number at each time of the run. The last time has the controls of the last step.

        Notes
        -----
        If several routes of infection feed one compartment, and saturate in different ways other
        than through a denominator, their shares of the total are approximate.

        Examples
        --------
        >>> def sis(x, u, p, space):
        ...     return {"I": p.beta * (1 - x.I) * x.I - p.gamma * x.I}
        >>> problem = epilib.Problem(
        ...     epilib.ODE(sis, dt=0.25), steps=40, cost=lambda x, p: x.I,
        ...     initial={"I": 0.01}, parameters={"beta": 0.4, "gamma": 0.2},
        ... )
        >>> effective = epilib.r0(problem, ["I"], ["beta"]).along(epilib.simulate(problem))
        >>> effective.sel(time=[0, 10]).values.round(2)
        array([1.98, 1.87])
        """
        generation, field = self._next_generation, self._next_generation.field
        problem, space = field.problem, field.space
        if not isinstance(result, xr.Dataset) or not {*field.names, "time"} <= {*result.variables}:
            raise ValueError("result must be a run of this problem, from simulate or solve")
        for dim, labels in space.coords.items():
            if dim not in result.coords or not np.array_equal(result[dim], labels):
                raise ValueError("result has other places than this problem; pass a run of its own")
        steps = problem.steps_at("time", result.time.values)
        u = read_controls(field.objective.bounds, result)
        generation.check_new_infections(field.at_step(0, u.mean(axis=0)))
        # Holding the denominators gives each route of infection its own N or saturation. It is
        # wrong where the infected act through a denominator alone, as in 1 − 1 / (1 + β·I).
        free, few = field.flatten(self.state), field.is_infected * 1.0
        held = field.replace(denominators_at=free)
        can_hold = np.allclose(held.jvp(free, few), field.jvp(free, few), atol=0)
        states = {k: result[k].transpose("time", *space.dims).values for k in field.names}
        values = []
        for row, step in enumerate(steps):
            x = field.flatten({name: rows[row] for name, rows in states.items()})
            now = field.at_step(step, u[min(step, problem.steps - 1)])
            now = now.replace(denominators_at=x) if can_hold else now
            values.append(generation.effective_number(now, x))
        return xr.DataArray(values, {"time": result.time.values}, name="reproduction number")


def r0(
    problem: Problem,
    infected: Iterable[str],
    transmission: Iterable[str] | None = None,
    *,
    at: Values | None = None,
    new_infections: NewInfections | None = None,
    controls: Mapping[str, float] | None = None,
) -> R0:
    """Compute the basic reproduction number R₀, and its sensitivity to each parameter.

    R₀ is the spectral radius of the next-generation matrix::

        R₀ = ρ(F · V⁻¹)

    F is the Jacobian of the new infections in the infected compartments, and V is that of their
    other movements, such as recovery and death. Both are exact derivatives of the model, taken at
    the disease-free state.

    Parameters
    ----------
    problem : Problem
        The model, as a stepper or as differential equations, on any space.
    infected : list of str
        The compartments that carry the infection, including the latent ones.
    transmission : list of str, optional
        Names of parameters. The new infections are the terms that vanish when these are 0.
    at : dict, optional
        The state at which to take R₀, by compartment. Uninfected compartments that are left out
        keep their initial values. The Notes describe the default.
    new_infections : callable, optional
        A function of (x, u, p, space) that returns a dict of the new infections in each infected
        compartment that has any. Give it in place of `transmission`.
    controls : dict, optional
        A constant value for each of some controls. They act even if they have a `switch`. By
        default there is no intervention.

    Returns
    -------
    R0
        The number, with the state at which it was taken and its sensitivity indices. Its method
        `along` gives the effective reproduction number of a run.

    Notes
    -----
    By default, epilib first makes the initial population wholly susceptible. It returns the first
    cases, the recovered and the dead to the susceptible compartments that they came from. It sets
    pathogens in water, counts of cases and any other strain to 0. R₀ is then taken at the
    disease-free equilibrium that this population reaches. If the population dies out or grows
    without bound, or if constant vaccination leaves nobody susceptible, R₀ is taken at the prepared
    initial state instead.

    A rate that varies in time is taken at time 0, with a warning, so this is not the R₀ of a
    seasonal model. docs/r0.md gives the other limits.

    Examples
    --------
    In the SIS model, R₀ = β / γ.

    >>> def sis(x, u, p, space):
    ...     return {"I": p.beta * (1 - x.I) * x.I - p.gamma * x.I}
    >>> problem = epilib.Problem(
    ...     epilib.ODE(sis, dt=0.25), steps=40, cost=lambda x, p: x.I,
    ...     initial={"I": 0.01}, parameters={"beta": 0.4, "gamma": 0.2},
    ... )
    >>> number = epilib.r0(problem, infected=["I"], transmission=["beta"])
    >>> round(number.value, 6)
    2.0
    >>> number.indices.round(6).sort_index().to_dict()
    {'beta': 1.0, 'gamma': -1.0}
    """
    infected = read_names("infected", infected, problem.initial)
    idle = VectorField(problem, infected)
    field = idle.with_controls(controls)
    generation = NextGeneration(idle, infected, transmission, new_infections)
    is_absent = field.mask(infected + find_other_strains(idle, infected, generation.rates))
    x, where, equation, remark = field.initial * ~is_absent, FIRST_STATE, None, ""
    if at is not None:
        x, where = field.read_state("at", at, x) * ~field.is_infected, GIVEN_STATE
    # A few people in every other compartment make all routes of infection visible.
    generation.check_definition(x + 1e-6 * field.sample * ~is_absent)
    generation.check_new_infections(field)
    if at is None:
        flows = Flows(idle.replace(is_infected=is_absent), generation.rates)
        free = DiseaseFreeState(flows, field.replace(is_infected=is_absent))
        x = free.start
        if free.equilibrium is not None and _has_hosts(generation, field, free, free.equilibrium):
            x, equation = free.equilibrium, free.equation
            if free.is_unique or not np.allclose(x, free.start, rtol=1e-9, atol=0):
                where = EQUILIBRIUM
        if equation is None or not free.is_unique:
            remark = _remark_on_the_recovered(generation, field, free, x)
    field.warn_if_time_dependent("R₀")
    value, indices = generation.sensitivity(field, x, equation)
    generation.warn_of_other_routes(field, x)
    return R0(value, where, field.to_dataset(x), display.with_formats(indices), generation, remark)


def _has_hosts(
    generation: NextGeneration, field: VectorField, free: DiseaseFreeState, x: np.ndarray
) -> bool:
    """Whether the equilibrium x keeps those who can be infected, and not only their vector, say."""
    if not field.is_differentiable(x):
        return False
    is_gone = (field.totals(x) <= 1e-9 * x.sum()).repeat(field.places)
    restored = x + free.start * is_gone if free.flows.is_susceptible.any() else free.start
    if np.array_equal(restored, x):
        return True
    here, there = (generation.spectral_radius(*generation.split(field, y)) for y in (x, restored))
    return here >= NO_HOSTS * there


def _remark_on_the_recovered(
    generation: NextGeneration, field: VectorField, free: DiseaseFreeState, x: np.ndarray
) -> str:
    """Say what became of those who have recovered by time 0, and warn if that cannot be told."""
    initial = field.to_dataset(field.initial)
    if free.unclear and np.allclose(field.totals(x), field.totals(free.start)):
        warnings.warn(
            f"the first state has {_describe(initial[free.unclear])}, and the model does not show "
            "where those people were before the epidemic. So this may be an effective reproduction "
            "number; for R₀, give the wholly susceptible population with at={...}",
            RuntimeWarning,
            stacklevel=3,
        )
    if not free.recovered:
        return ""
    uninfected = field.initial * ~free.field.is_infected
    effective = generation.spectral_radius(*generation.split(field, uninfected))
    return (
        f". The first state has {_describe(initial[free.recovered])}, who count as susceptible "
        f"here. Without them and the first cases, the effective number is {effective:.6g}"
    )


def _describe(state: xr.Dataset) -> str:
    """List the totals of the compartments that are not empty."""
    totals = [f"{name} = {float(v.sum()):.6g}" for name, v in state.items() if v.any()]
    return ", ".join(totals) + " in all" * bool(state.dims) if totals else "every compartment is 0"
