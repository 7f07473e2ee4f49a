"""Pontryagin's conditions for differential equations, exact and as printed, at single points.

    H = cost + price/2 · (u − free)² + z · rates        dz/dt = −∂H/∂x        u minimises H

Nothing is integrated, so dt plays no part. Under `sign` = −1 the printed costates are −z.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from epilib._jax import Arrays, Trace
from epilib.analysis.audit.terms import checked_controls, split_terms
from epilib.core.stepping import next_state
from epilib.solver import Arguments, ContinuousTime, Model, ModelData


class Point(NamedTuple):
    """The compiled functions take many, a row each."""

    x: Arrays
    u: Any  # a value for each site
    z: Arrays
    p: Arrays
    price: Any
    lower: Any
    upper: Any


class Shared(NamedTuple):
    """What all the points have in common."""

    inputs: ModelData
    free: Any
    owners: Any  # for each control, which sites are its own
    covered: Any  # the places for which costates were derived
    sign: float


class Hamiltonian(NamedTuple):
    model: Model
    flow: ContinuousTime
    costates: Trace | None
    formula: Trace | None
    final: Trace | None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.model.shape

    def view(self, at: Point, shared: Shared) -> Arguments:
        return self.model.arguments(
            at.x, self.model.expand(at.u, shared.inputs), at.p, shared.inputs
        )

    def value(self, at: Point, shared: Shared) -> Any:
        view = self.view(at, shared)
        cost = self.flow.cost(view).sum() if self.flow.cost else 0.0
        gain = sum((at.z[name] * rate).sum() for name, rate in self.flow.rates(view).items())
        return cost + (at.price * (at.u - shared.free) ** 2).sum() / 2 + shared.sign * gain

    def adjoints(self, points: Point, shared: Shared) -> Any:
        """Printed and exact dz/dt: each whole, and by point, equation, term and place."""

        def both(at: Point) -> Any:
            def printed(z: Arrays) -> Arrays:
                given = self.costates(self.view(at, shared), z) if self.costates else z
                return self._state("costate_step", given)

            def exact(z: Arrays) -> Arrays:
                slope = jax.grad(lambda x: self.value(at._replace(x=x, z=z), shared))(at.x)
                return {name: -shared.sign * slope[name] for name in slope}

            names = self.model.compartments
            return [
                (self._stacked(f(at.z), shared), split_terms(f, at.z, names, shared.covered))
                for f in (printed, exact)
            ]

        return jax.lax.map(both, points)

    def transversality(self, points: Point, shared: Shared) -> Any:
        """The printed and the exact costates at the end, by point, compartment and place."""

        def both(at: Point) -> Any:
            given = (
                self.final(self.model.idle_arguments(at.x, at.p, shared.inputs))
                if self.final
                else {}
            )
            exact = self.model.final_costate(at.x, at.p, shared.inputs, {})
            printed = self._state("final_costate", given)
            return self._stacked(printed, shared), shared.sign * self._stacked(exact, shared)

        return jax.vmap(both)(points)

    def slopes(self, points: Point, shared: Shared) -> Any:
        """∂H/∂u at each point."""
        return jax.vmap(lambda at: self._slope(at, shared)(at.u))(points)

    def controls(self, points: Point, shared: Shared) -> Any:
        """The u that minimises H, the formula's value there, and where the two can be compared."""

        def both(at: Point) -> Any:
            slope, model = self._slope(at, shared), self.model

            def newton(_: Any, u: Any) -> Any:  # for one control at a time
                for own in shared.owners:
                    gradient, curvature = jax.jvp(slope, (u,), (own * 1.0,))
                    aim = u - gradient / jnp.maximum(curvature, 1e-200)
                    u = jnp.where(own, jnp.clip(aim, at.lower, at.upper), u)
                return u

            u = jax.lax.fori_loop(0, 50, newton, at.u)
            is_settled = jnp.allclose(newton(0, u), u, 1e-11, 1e-300) & (abs(u) < 1e100).all()
            view = self.view(at._replace(u=u), shared)
            given = self.formula(view, at.z) if self.formula else view.u
            on = model.switches(view, shared.inputs)
            return u, model.to_row(checked_controls(given, view.u), shared.inputs), is_settled & on

        return jax.vmap(both)(points)

    def _slope(self, at: Point, shared: Shared) -> Callable[..., Any]:
        return jax.grad(lambda u: self.value(at._replace(u=u), shared))

    def _state(self, role: str, given: Any) -> Arrays:
        return next_state(role, given, self.model.compartments, self.shape, constants=True)

    def _stacked(self, z: Arrays, shared: Shared) -> Any:
        return jnp.stack([(z[name] * shared.covered).ravel() for name in self.model.compartments])
