"""`r0`: the basic reproduction number, and the one along a run."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from dataclasses import field as attribute
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from epilib import display
from epilib._jax import with_fixed_denominators
from epilib.analysis.dynamics.field import Field
from epilib.analysis.dynamics.generations import Generations
from epilib.analysis.dynamics.settling import disease_free, other_infections
from epilib.core.problem import Problem
from epilib.solver import read_controls

EQUILIBRIUM, FIRST = "the disease-free equilibrium", "the first state with nobody infected"
GIVEN = "the given state"


@dataclass(frozen=True, eq=False)
class R0:
    """The basic reproduction number. `float()` gives its value.

    at: which state it was taken at, in words.
    state: that state.
    indices: (p / R₀) · ∂R₀/∂p for each parameter, all of its values moving by the same share.
    """

    value: float
    at: str
    state: xr.Dataset
    indices: pd.Series
    _generations: Generations = attribute(repr=False)

    def __float__(self) -> float:
        return self.value

    def __format__(self, specification: str) -> str:
        return format(self.value, specification)

    def __repr__(self) -> str:
        sums = [f"{k} = {float(v.sum()):.6g}" for k, v in self.state.items() if v.any()]
        in_all = " in all" if self.state.dims else ""
        return f"R₀ = {self.value:.6g}, at {self.at} ({', '.join(sums)}{in_all})"

    def _repr_html_(self) -> str:
        note = "An index is the % change in R₀ for 1% more of a parameter."
        return display.card(repr(self), self.indices.to_frame(), note)

    def along(self, result: xr.Dataset) -> xr.DataArray:
        """The reproduction number at each time of a run, if its state and controls stayed so.

        What the model divides by, such as the size of the population, counts as fixed. The last
        time keeps the last step's controls.
        """
        generations, field = self._generations, self._generations.field
        problem, space = field.problem, field.problem.space
        if not isinstance(result, xr.Dataset) or not {*field.names, "time"} <= {*result.variables}:
            raise ValueError("result must be a run of this problem, from simulate or solve")
        for dim, labels in space.coords.items():
            if dim not in result.coords or not np.array_equal(result[dim], labels):
                raise ValueError("result has other places than this problem; pass a run of its own")
        trace = with_fixed_denominators(field.change.trace, field.objective.tracer.example)
        fixed, free = field.with_trace(trace), field.vector(self.state)
        few = field.among(generations.infected) * 1.0
        if not np.allclose(fixed.compute("times", free, few), field.compute("times", free, few)):
            fixed = field  # the infected enter through a denominator alone
        steps, u = (
            problem.steps_at("time", result.time.values),
            read_controls(field.objective.bounds, result),
        )
        states = {k: result[k].transpose("time", *space.dims).values for k in field.names}
        values = [
            generations.number(
                fixed.at_step(step, u[min(step, problem.steps - 1)]),
                field.vector({name: rows[row] for name, rows in states.items()}),
            )
            for row, step in enumerate(steps)
        ]
        return xr.DataArray(values, {"time": result.time.values}, name="reproduction number")


def r0(
    problem: Problem,
    infected: Iterable[str],
    transmission: Iterable[str],
    *,
    at: Mapping[str, Any] | None = None,
) -> R0:
    """R₀ without intervention: the spectral radius of the next-generation matrix F · V⁻¹.

    infected: the compartments that carry the infection, latent ones too.
    transmission: parameters. New infections, F, are the terms that vanish when these are 0.
    at: the state, by compartment; those left out keep their first values. By default it is the
        disease-free equilibrium if the model has a positive one, and otherwise the first state
        with the infected taken out. Another strain is absent as well.
    """
    field = Field(problem)
    generations = Generations(field, infected, transmission)
    absent = generations.infected + other_infections(field, generations.infected)
    x, where, settling = field.first * ~field.among(absent), FIRST, None
    if at is not None:
        x, where = field.stated("at", at, x) * ~field.among(generations.infected), GIVEN
    generations.refuse_wrong_names(x + 1e-6 * field.samples(1)[0] * ~field.among(absent))
    if at is None:
        equation, found = disease_free(field, absent)
        if found is not None and _has_hosts(generations, found, x):
            # In a closed population without births, any state with nobody infected is at rest.
            is_first = not equation.is_isolated and np.allclose(found, x, rtol=1e-9, atol=0)
            x, where, settling = found, FIRST if is_first else EQUILIBRIUM, equation
    field.warn_if_varying("R₀")
    value, indices = generations.with_indices(x, settling)
    generations.warn_of_other_routes(x)
    return R0(value, where, field.labelled(x), indices, generations)


def _has_hosts(generations: Generations, x: np.ndarray, first: np.ndarray) -> bool:
    """Whether an equilibrium keeps those who can be infected, and not only their vector, say."""
    field = generations.field
    if not np.isfinite(field.effects(x)).all():
        return False
    gone = first * (field.totals(x) <= 1e-9 * x.sum()).repeat(field.places)
    if not gone.any():
        return True
    return generations.number(field, x) >= 1e-4 * generations.number(field, x + gone)
