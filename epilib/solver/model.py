"""The forward and backward pass over a stretch of steps, as pure JAX functions.

With H = cost(x[i], u[i]) + z[i+1] · step(x[i], u[i]), the costates are z[i] = ∂H/∂x[i], and
∂H/∂u[i] is the gradient of J apart from the price. Reverse-mode differentiation of one step gives
both. A limit adds its shadow price times its spending to H.
"""

from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from epilib.core.stepping import TRUSTED, Links
from epilib.solver import indexing
from epilib.solver.compiling import scan
from epilib.solver.tracing import Trace

Arrays = dict[str, Any]


class Inputs(NamedTuple):
    """The numbers of a problem. They are arguments, so new values compile nothing."""

    fixed: Arrays  # parameters that are constant in time
    links: Arrays  # the arguments of Links
    sites: Arrays  # for each control, its positions among the places or links
    columns: Arrays  # for each control and every place or link, its column in `spread`


class View(NamedTuple):
    """What every function of a problem is given at one step."""

    x: Arrays
    u: Arrays
    p: Arrays
    links: Arrays


class Lever(NamedTuple):
    """A control, as far as compiled code needs to know it."""

    name: str
    idle: float
    on_links: bool
    switch: Trace | None


class Gauge(NamedTuple):
    """A quantity that is limited: one number at a step, or one for each place."""

    name: str
    spend: Trace
    during: bool  # it is read at the steps 0 … N − 1
    at_end: bool  # it is read at step N


class Flow(NamedTuple):
    """What differential equations have besides their stepper."""

    dt: float
    rates: Trace
    cost: Trace | None  # per unit of time
    idle_cost: Trace | None  # its integral over a step, along the same states with idle controls


class Tallies(NamedTuple):
    """Sums over some steps. One is 0 where the problem has no such function."""

    cost: Any
    gross: Any  # the cost, if no place's offsets another's
    idle_cost: Any  # the cost of the same states with the controls idle
    cases: Any
    spending: Any


class Stretch(NamedTuple):
    """What the forward pass gives."""

    states: Arrays  # at each step but the last
    end: Arrays
    tallies: Any  # two rows of Tallies: of the stretch, and what `end` adds if it is step N
    spent: Arrays  # by gauge and step
    end_spent: Arrays
    on: Any  # the switches by step and site, or None
    lowest: Any  # of all states; NaN if one is not finite


class Model(NamedTuple):
    """The functions and the shape of a problem: all that compilation depends on."""

    shape: tuple[int, ...]
    compartments: tuple[str, ...]
    levers: tuple[Lever, ...]
    gauges: tuple[Gauge, ...]
    step: Trace
    cost: Trace | None
    cost_sees_controls: bool
    final_cost: Trace | None
    cases: Trace | None
    spending: Trace | None
    flow: Flow | None = None  # with it, cost, cases, spending and totals are integrals over a step

    def forward(self, x: Arrays, u: Any, varying: Arrays, inputs: Inputs, room: Arrays) -> Stretch:
        """Run from x under the controls u, a row per step. `varying` has one more row.

        The states overwrite `room`, since fresh memory can cost more than the arithmetic.
        """
        now, last = split(varying)

        def observe(x: Arrays, row: Any, now: Arrays) -> tuple[Arrays, Tallies, Any]:
            view = self.view(x, self.spread(row, inputs), now, inputs)
            on = None
            if any(lever.switch for lever in self.levers):
                on = self.collect({k.name: self.is_on(k, view) for k in self.levers}, inputs)
            return self.step(view), self.tallies(view, inputs), (self.spent(view), on)

        def advance(carry: Any, given: Any) -> tuple[Any, Any]:
            i, x, sums, lowest, room = carry
            after, tallies, by_step = observe(x, *given)
            room = {k: lax.dynamic_update_index_in_dim(v, x[k], i, 0) for k, v in room.items()}
            sums = jax.tree.map(jnp.add, sums, tallies)
            lowest = reduce(jnp.minimum, x.values(), lowest)
            return (i + 1, after, sums, lowest, room), by_step

        # Summing over the steps first, and over the places once, is faster than the reverse.
        sums = jax.tree.map(jnp.zeros_like, jax.eval_shape(observe, x, u[0], last)[1])
        first = (jnp.uint32(0), x, sums, jnp.full(self.shape, jnp.inf), room)
        (_, end, sums, lowest, states), (spent, on) = scan(advance, first, (u, now))
        view = self.at_rest(end, last, inputs)
        cost, end_spent = self.closing(view)
        idle_cost = sums.idle_cost if self.cost_sees_controls else sums.cost
        sums = sums._replace(gross=abs(sums.cost), idle_cost=idle_cost)
        cases = self.cases(view) if self.cases and not self.flow else 0.0
        closing = Tallies(cost, abs(cost), cost, cases, 0.0)
        tallies = jnp.array([[jnp.sum(part) for part in row] for row in (sums, closing)])
        # XLA's min may skip a NaN, and its sum does not.
        lowest = reduce(jnp.minimum, end.values(), lowest)
        lowest = lowest.min() + 0 * sum(values.sum() for values in [lowest, *end.values()])
        return Stretch(states, end, tallies, spent, end_spent, on, lowest)

    def backward(
        self,
        z: Arrays | None,
        states: Arrays,
        end: Arrays,
        u: Any,
        varying: Arrays,
        inputs: Inputs,
        prices: tuple[Arrays, Arrays],
        costates: Arrays,
    ) -> tuple[Arrays, Arrays, jax.Array, Arrays]:
        """Take the costate z at `end` back over the states. If z is None, `end` is step N.

        prices: of the gauges, at each step and at step N.
        costates: a key for each costate that is wanted at every step.

        Returns the first costate, the last one, ∂H/∂u, and those costates.
        """
        now, last = split(varying)
        prices_during, prices_at_end = prices
        if z is None:
            z = self.final_costate(end, last, inputs, prices_at_end)

        def retreat(z: Any, given: Any) -> tuple[Any, Any]:
            x, row, now, prices = given
            z, gradient = self.costate(z, x, self.spread(row, inputs), now, inputs, prices)
            return z, (self.collect(gradient, inputs), {name: z[name] for name in costates})

        first, (gradient, kept) = scan(retreat, z, (states, u, now, prices_during), reverse=True)
        return first, z, gradient, kept

    def costate(
        self, z: Arrays, x: Arrays, u: Arrays, now: Arrays, inputs: Inputs, prices: Arrays
    ) -> tuple[Arrays, Arrays]:
        """∂H/∂x and ∂H/∂u at one step. A switch has no derivative, so it is held fixed."""

        def parts(x: Arrays, u: Arrays) -> tuple[Arrays, Any]:
            view = self.view(x, u, now, inputs)
            return self.step(view), self.running(view) + priced(prices, self.spent(view))

        return jax.vjp(parts, x, u)[1]((z, 1.0))

    def final_costate(self, x: Arrays, last: Arrays, inputs: Inputs, prices: Arrays) -> Arrays:
        def closed(x: Arrays) -> Any:
            cost, spent = self.closing(self.at_rest(x, last, inputs))
            return cost + priced(prices, spent)

        return jax.grad(closed)(x)

    def running(self, view: View) -> Any:
        """The cost of one of the steps 0 … N − 1."""
        return self.cost(view).sum() if self.cost else jnp.zeros(())

    def closing(self, view: View) -> tuple[Any, Arrays]:
        """The cost of step N, and the gauges that are read there."""
        cost = jnp.zeros(()) if self.cost_sees_controls else self.running(view)
        if self.final_cost:
            cost += self.final_cost(view).sum()
        return cost, {gauge.name: gauge.spend(view) for gauge in self.gauges if gauge.at_end}

    def spent(self, view: View) -> Arrays:
        return {gauge.name: gauge.spend(view) for gauge in self.gauges if gauge.during}

    def tallies(self, view: View, inputs: Inputs) -> Tallies:
        def value(trace: Trace | None, view: View) -> Any:
            return trace(view) if trace else jnp.zeros(())

        if self.flow:
            idle_cost = value(self.flow.idle_cost, view)
        else:
            idle = view._replace(u=self.idle(inputs))
            idle_cost = value(self.cost if self.cost_sees_controls else None, idle)
        cases, spending = value(self.cases, view), value(self.spending, view)
        return Tallies(value(self.cost, view), jnp.zeros(()), idle_cost, cases, spending)

    def view(self, x: Arrays, u: Arrays, now: Arrays, inputs: Inputs) -> View:
        """The arguments of one step, with each control idle where its switch is off."""
        view, acting = View(x, u, inputs.fixed | now, inputs.links), dict(u)
        for lever in self.levers:
            if lever.switch:
                acting[lever.name] = jnp.where(self.is_on(lever, view), u[lever.name], lever.idle)
        return view._replace(u=acting)

    def at_rest(self, x: Arrays, now: Arrays, inputs: Inputs) -> View:
        return View(x, self.idle(inputs), inputs.fixed | now, inputs.links)

    def idle(self, inputs: Inputs) -> Arrays:
        return {k.name: jnp.full(inputs.columns[k.name].shape, k.idle, float) for k in self.levers}

    def is_on(self, lever: Lever, view: View) -> Any:
        if lever.switch is None:
            return True
        on = lever.switch(view)
        return (Links(self.shape, **view.links).at_destination(on) if lever.on_links else on) > 0

    def spread(self, row: Any, inputs: Inputs) -> Arrays:
        """Each control on every place or link, from a row of their values where they act."""
        padded = jnp.append(row, jnp.array([lever.idle for lever in self.levers]))
        return {name: padded.at[at].get(**TRUSTED) for name, at in inputs.columns.items()}

    def collect(self, spread: Arrays, inputs: Inputs) -> jax.Array:
        """The reverse of `spread`."""
        parts = []
        for lever in self.levers:
            values = jnp.broadcast_to(spread[lever.name], inputs.columns[lever.name].shape).ravel()
            listed = values[: len(inputs.links["origin"])] if lever.on_links else values
            parts.append(listed.at[inputs.sites[lever.name]].get(**TRUSTED))
        return jnp.concatenate(parts) if parts else jnp.zeros(0)

    def traces(self, at_end: bool) -> list[Trace]:
        """The functions that are called at step N, or at the other steps."""
        if at_end:
            own = [None if self.cost_sees_controls else self.cost, self.final_cost]
        else:
            own = [self.step, self.cost, self.spending, *(lever.switch for lever in self.levers)]
        gauges = [g.spend for g in self.gauges if (g.at_end if at_end else g.during)]
        return [trace for trace in [*own, self.cases, *gauges] if trace]

    def strays(self, out: Stretch, u: Any, varying: Arrays, inputs: Inputs) -> tuple[Any, Any]:
        """Which indices are out of range: along the stretch, and if it ends at step N, there."""

        def at_step(x: Arrays, row: Any, now: Arrays) -> list[Any]:
            view = self.view(x, self.spread(row, inputs), now, inputs)
            return [indexing.strays(trace, view) for trace in self.traces(False)]

        now, last = split(varying)
        during = [found.any(0) for found in jax.vmap(at_step)(out.states, u, now)]
        view = self.at_rest(out.end, last, inputs)
        return during, [indexing.strays(trace, view) for trace in self.traces(True)]


def split(varying: Arrays) -> tuple[Arrays, Arrays]:
    """The parameters that vary in time: at each step of a stretch, and at its end."""
    return {k: v[:-1] for k, v in varying.items()}, {k: v[-1] for k, v in varying.items()}


def priced(prices: Arrays, spent: Arrays) -> Any:
    return sum((price * spent[name]).sum() for name, price in prices.items())
