"""Run hand-derived costate equations, and the textbook sweep that a paper builds on them."""

from typing import Any, NamedTuple

import jax
import numpy as np
import xarray as xr

from epilib._jax import Arrays, Trace, run_compiled, scan
from epilib.analysis.audit.terms import checked_controls, read_derivation, split_terms
from epilib.core.problem import Problem
from epilib.core.stepping import next_state
from epilib.solver import (
    DatasetBuilder,
    Model,
    ModelData,
    Objective,
    Segment,
    Trajectory,
    characterisation,
    checked_forward,
    split_last,
    sweep,
)


class Along(NamedTuple):
    """A run, as the compiled functions take it."""

    out: Segment  # of the forward pass
    u: Any
    varying: Arrays
    inputs: ModelData
    covered: Any  # the places for which costates were derived


class Equations(NamedTuple):
    """The pure functions of a derivation."""

    model: Model
    costate_step: Trace
    formula: Trace | None
    final: Trace | None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.model.shape

    def steps(self, along: Along) -> tuple[Arrays, Arrays, Arrays]:
        """The states, controls and varying parameters of each step."""
        now = split_last(along.varying)[0]
        return (
            along.out.states,
            jax.vmap(self.model.expand, (0, None))(along.u, along.inputs),
            now,
        )

    def call(self, function: Trace, z: Arrays, at: Any, along: Along) -> Any:
        return function(self.model.arguments(at[0], at[1], at[2], along.inputs), z)

    def by_hand(self, z: Arrays, at: Any, along: Along) -> Arrays:
        given = self.call(self.costate_step, z, at, along)
        return self.costates("costate_step", given, along)

    def exactly(self, z: Arrays, at: Any, along: Along) -> tuple[Arrays, Arrays]:
        return self.model.costate_step(z, at[0], at[1], at[2], along.inputs, {})

    def costates(self, role: str, given: Any, along: Along) -> Arrays:
        names, shape = self.model.compartments, self.model.shape
        costates = next_state(role, given, names, shape, constants=True)
        return {name: values * along.covered for name, values in costates.items()}

    def controls(self, later: Arrays, along: Along) -> tuple[Any, Any]:
        """From the costates of steps 1 … N: ∂H/∂u without the price, and the formula's controls."""

        def both(z: Arrays, at: Any) -> tuple[Any, Any]:
            slope = self.exactly(z, at, along)[1]
            u = self.call(self.formula, z, at, along) if self.formula else slope
            u = checked_controls(u, slope)
            return self.model.to_row(slope, along.inputs), self.model.to_row(u, along.inputs)

        return jax.vmap(both)(later, self.steps(along))

    def backward(self, along: Along) -> tuple[Arrays, Arrays, tuple[Any, Any]]:
        """The hand-derived costates of steps 0 … N − 1 and of step N, and their `controls`."""
        last = along.out.end, split_last(along.varying)[1], along.inputs
        if self.final:
            end = self.final(self.model.idle_arguments(*last))
        else:
            end = self.model.final_costate(*last, {})
        end = self.costates("final_costate", end, along)

        def retreat(z: Any, at: Any) -> tuple[Any, Any]:
            earlier = self.by_hand(z, at, along)
            return earlier, (earlier, z)

        _, (early, later) = scan(retreat, end, self.steps(along), reverse=True)
        return early, end, self.controls(later, along)

    def probe(self, later: Arrays, along: Along) -> tuple[Arrays, tuple[Any, Any]]:
        """One hand-derived step from each of the given costates, and their `controls`."""
        earlier = jax.vmap(lambda z, at: self.by_hand(z, at, along))(later, self.steps(along))
        return earlier, self.controls(later, along)

    def terms(self, later: Arrays, along: Along, samples: Any) -> Any:
        """The `split_terms` of the hand-derived and of the exact step, at some steps."""
        names = self.model.compartments

        def at_sample(given: Any) -> tuple[jax.Array, jax.Array]:
            z, at = given
            written = split_terms(lambda z: self.by_hand(z, at, along), z, names, along.covered)
            exact = split_terms(lambda z: self.exactly(z, at, along)[0], z, names, along.covered)
            return written, exact

        sampled = jax.tree.map(lambda v: v[samples], (later, self.steps(along)))
        return jax.lax.map(at_sample, sampled)


class Derivation:
    """Hand-derived equations for one problem. The arguments are those of `epilib.audit`."""

    def __init__(
        self,
        problem: Problem,
        costate_step: Any,
        control_formula: Any = None,
        final_costate: Any = None,
        where: Any = None,
    ) -> None:
        self.objective = Objective.of(problem)
        if len(self.objective.segments) > 1:
            raise ValueError("size and steps are too large for hand-derived costates; use fewer")
        *traces, self.covered = read_derivation(
            self.objective, costate_step, control_formula, final_costate, where
        )
        self.equations = Equations(self.objective.model, *traces)

    def along(self, run: Trajectory) -> Along:
        """It holds the states of the run only until the next forward pass."""
        out = self.objective.segment(run, 0)
        return Along(out, run.u, self.objective.varying, self.objective.data, self.covered)

    def compute(self, method: str, *arguments: Any) -> Any:
        """Call a method of Equations, compiled, and return NumPy arrays."""
        return run_compiled(self.equations, method, *arguments)

    def minimiser(self, slope: np.ndarray) -> np.ndarray:
        """The exact control formula, before clipping."""
        bounds = self.objective.bounds
        return characterisation(bounds.free, slope, bounds.price)

    def sweep(self, start: np.ndarray | None = None, max_sweeps: int = 300) -> xr.Dataset:
        """The textbook sweep with these equations. `attrs["settled"]` says if it came to rest."""
        objective, bounds = self.objective, self.objective.bounds

        def backward(run: Trajectory) -> tuple[np.ndarray, np.ndarray]:
            return self.compute("backward", self.along(run))[2]

        def optimal_control(run: Trajectory, found: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
            slope, formula = found
            u_star = bounds.clip(formula if self.equations.formula else self.minimiser(slope))
            return u_star if run.switches is None else np.where(run.switches, u_star, run.u)

        u, settled = bounds.no_intervention() if start is None else start, False
        first = objective.forward(u)
        sweeps = sweep(u, first, objective.forward, backward, optimal_control)
        for count, (u, _, u_star) in enumerate(sweeps):
            if count == max_sweeps or not np.isfinite(u_star).all():
                break
            if abs(u_star - u).max(initial=0) <= 1e-7 * abs(u_star).max(initial=0) + 1e-15:
                u, settled = u_star, True
                break
        steps = np.arange(len(u) + 1)
        result = DatasetBuilder(objective, checked_forward(objective, u, steps), steps).build()
        return result.assign_attrs(settled=int(settled))
