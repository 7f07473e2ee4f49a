"""Run hand-derived costate equations, and the textbook sweep that a paper builds on them."""

from typing import Any, NamedTuple

import jax
import numpy as np
import xarray as xr

from epilib.analysis.audit.terms import checked_controls, read_derivation, split_terms
from epilib.core.problem import Problem
from epilib.core.stepping import next_state
from epilib.solver import labelling
from epilib.solver.compiling import compiled, scan
from epilib.solver.model import Arrays, Inputs, Model, Stretch, split
from epilib.solver.passes import Passes, Run
from epilib.solver.resources import stretch
from epilib.solver.tracing import Trace


class Along(NamedTuple):
    """A run, as the compiled functions take it."""

    out: Stretch  # of the forward pass
    u: Any
    varying: Arrays
    inputs: Inputs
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
        now = split(along.varying)[0]
        return (
            along.out.states,
            jax.vmap(self.model.spread, (0, None))(along.u, along.inputs),
            now,
        )

    def call(self, function: Trace, z: Arrays, at: Any, along: Along) -> Any:
        return function(self.model.view(at[0], at[1], at[2], along.inputs), z)

    def by_hand(self, z: Arrays, at: Any, along: Along) -> Arrays:
        given = self.call(self.costate_step, z, at, along)
        return self.costates("costate_step", given, along)

    def exactly(self, z: Arrays, at: Any, along: Along) -> tuple[Arrays, Arrays]:
        return self.model.costate(z, at[0], at[1], at[2], along.inputs, {})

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
            return self.model.collect(slope, along.inputs), self.model.collect(u, along.inputs)

        return jax.vmap(both)(later, self.steps(along))

    def backward(self, along: Along) -> tuple[Arrays, Arrays, tuple[Any, Any]]:
        """The hand-derived costates of steps 0 … N − 1 and of step N, and their `controls`."""
        last = along.out.end, split(along.varying)[1], along.inputs
        if self.final:
            end = self.final(self.model.at_rest(*last))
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
        if stretch(problem) < problem.steps:
            raise ValueError("size and steps are too large for hand-derived costates; use fewer")
        self.passes = Passes(problem)
        *traces, self.covered = read_derivation(
            self.passes, costate_step, control_formula, final_costate, where
        )
        self.equations = Equations(self.passes.model, *traces)

    def along(self, run: Run) -> Along:
        """It holds the states of the run only until the next forward pass."""
        out = self.passes.stretch_of(run, 0)
        return Along(out, run.u, self.passes.varying, self.passes.inputs, self.covered)

    def compute(self, method: str, *arguments: Any) -> Any:
        """Call a method of Equations, compiled, and return NumPy arrays."""
        with jax.enable_x64(True):
            return jax.tree.map(np.asarray, compiled(self.equations, method)(*arguments))

    def minimiser(self, slope: np.ndarray) -> np.ndarray:
        """The exact control formula, before clipping."""
        return self.passes.box.free - slope / np.maximum(self.passes.box.price, 1e-100)

    def sweep(self, start: np.ndarray | None = None, max_sweeps: int = 300) -> xr.Dataset:
        """The textbook sweep with these equations. `attrs["settled"]` says if it came to rest."""
        passes, box = self.passes, self.passes.box
        u, settled = box.none() if start is None else start, False
        for _ in range(max_sweeps):
            run = passes.forward(u)
            slope, formula = self.compute("backward", self.along(run))[2]
            target = box.clip(formula if self.equations.formula else self.minimiser(slope))
            target = target if run.on is None else np.where(run.on, target, u)
            if not np.isfinite(target).all():
                break
            settled = abs(target - u).max(initial=0) <= 1e-7 * abs(target).max(initial=0) + 1e-15
            u = target if settled else (u + target) / 2
            if settled:
                break
        times = np.arange(len(u) + 1)
        return labelling.simulated(passes, passes.forward(u, times), times, True).assign_attrs(
            settled=int(settled)
        )
