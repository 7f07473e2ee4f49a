"""`r0`: the basic reproduction number, and the effective one along a run."""

import dataclasses
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from epilib import display
from epilib.analysis.dynamics.disease_free import DiseaseFreeState, Flows, find_other_strains
from epilib.analysis.dynamics.next_generation import NewInfections, NextGeneration
from epilib.analysis.dynamics.vector_field import VectorField, read_names
from epilib.core.problem import Problem
from epilib.solver import read_controls

# The three values of `R0.at`.
EQUILIBRIUM = "the disease-free equilibrium"
FIRST_STATE = "the first state with nobody infected"
GIVEN_STATE = "the given state"
# An equilibrium has lost its hosts if R₀ there is below this share of what it is with them.
NO_HOSTS = 1e-4


@dataclasses.dataclass(frozen=True, eq=False)
class R0:
    """The basic reproduction number. `float()` gives its value.

    Attributes
    ----------
    value
        The spectral radius of the next-generation matrix.
    at
        The state at which it was taken, in words.
    state
        That state.
    indices
        The sensitivity index (p / R₀) · ∂R₀/∂p of each parameter. If a parameter has a value for
        each place, all of them move by the same share. `indices.to_latex()` writes them for a
        paper, and `plot.tornado` draws them.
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
        """Return the effective reproduction number at each time of a run.

        It is the number of infections that one case would cause if the rates per case stayed as
        they are at that time, under the run's own controls. It is 1 at an endemic equilibrium. The
        last time has the controls of the last step.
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
    at: Mapping[str, Any] | None = None,
    new_infections: NewInfections | None = None,
    controls: Mapping[str, float] | None = None,
) -> R0:
    """Return R₀, the spectral radius of the next-generation matrix F · V⁻¹.

    Parameters
    ----------
    problem
        The model, as a stepper or as differential equations.
    infected
        The compartments that carry the infection, including the latent ones.
    transmission
        Names of parameters. The new infections, F, are the terms that vanish when these are 0.
    at
        The state at which to take it, by compartment. Those left out keep their initial values. By
        default, the first cases and the recovered are counted as susceptible, and any other strain
        is absent. R₀ is then taken at the disease-free equilibrium which that population reaches,
        or at that state itself if the population dies out or grows without bound.
    new_infections
        A function of (x, u, p, space) that returns a dict of the new infections by compartment.
        Give it in place of `transmission`.
    controls
        A constant value for each of some controls. By default there is no intervention.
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
