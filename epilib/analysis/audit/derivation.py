"""Run hand-derived costate equations, and the textbook sweep that a paper builds on them."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr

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
        if isinstance(given, dict):  # a constant is as good as an array
            given = {k: v if jnp.ndim(v) else jnp.full(shape, v) for k, v in given.items()}
        return {k: v * along.covered for k, v in next_state(role, given, names, shape).items()}

    def controls(self, later: Arrays, along: Along) -> tuple[Any, Any]:
        """From the costates of steps 1 … N: ∂H/∂u without the price, and the formula's controls."""

        def both(z: Arrays, at: Any) -> tuple[Any, Any]:
            slope = self.exactly(z, at, along)[1]
            u = self.call(self.formula, z, at, along) if self.formula else slope
            if (
                not isinstance(u, dict)
                or set(u) != set(slope)
                or any(jnp.shape(u[k]) not in ((), slope[k].shape) for k in u)
            ):
                raise ValueError(
                    f"control_formula must return a dict of {', '.join(slope)}, each in the shape "
                    "that it has in u"
                )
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
        """Split the hand-derived and the exact step, which are affine in z, at some steps.

        Each gives an array by sample, equation, term and place. The terms are the constant, what
        multiplies each costate of the same place, and what multiplies each of other places.
        """
        names, size = self.model.compartments, along.covered.size

        def stacked(z: Arrays) -> jax.Array:
            return jnp.stack([z[name].ravel() for name in names])

        def apart(step: Any, z: jax.Array) -> jax.Array:
            def flat(z: jax.Array) -> jax.Array:
                return stacked(
                    step(dict(zip(names, z.reshape(-1, *self.model.shape), strict=True)))
                )

            products = jax.jacfwd(flat)(z) * z  # by equation, place, costate, place
            own = jnp.eye(size)[:, None]
            parts = [
                flat(0 * z)[:, :, None],
                (products * own).sum(3),
                (products * (1 - own)).sum(3),
            ]
            return jnp.concatenate(parts, axis=2).transpose(0, 2, 1) * along.covered.ravel()

        def at_sample(given: Any) -> tuple[jax.Array, jax.Array]:
            z, at = stacked(given[0]), given[1]
            return apart(lambda z: self.by_hand(z, at, along), z), apart(
                lambda z: self.exactly(z, at, along)[0], z
            )

        return jax.lax.map(
            at_sample, jax.tree.map(lambda v: v[samples], (later, self.steps(along)))
        )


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
        read = partial(self.passes.reader.trace, gives="anything")
        self.equations = Equations(
            self.passes.model,
            read("costate_step", costate_step, "x u z p space"),
            control_formula and read("control_formula", control_formula, "x u z p space"),
            final_costate and read("final_costate", final_costate, "x p"),
        )
        self.covered = np.full(problem.space.shape, where is None)
        if where is not None:
            self.covered.flat[problem.space.indices("where", where)] = True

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
