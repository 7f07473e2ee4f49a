"""The two loops over time, forward for the states and backward for the costates, in JAX.

The methods of `Model` are pure functions, which `Objective` compiles and calls. A *row* is the
vector of all controls at one step, with an entry for each site (place or link) where one acts.

In the symbols of `forward_backward`, f is `Model.step`, L is `running_cost` and φ is `terminal`.
A cost of the state alone is paid by the last state too, as in the papers, so it is also part of φ.
The small classes before `Model` only name its inputs and outputs, and can be looked up as needed.
"""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp

from epilib._jax import IN_RANGE, Array, Arrays, Trace, scan
from epilib.core.stepping import Links
from epilib.solver import forward_backward

Observed = TypeVar("Observed")


class Arguments(NamedTuple):
    """The (x, u, p, space) of one step. Every traced function of a problem takes this."""

    x: Arrays
    u: Arrays
    p: Arrays
    links: Arrays


class ModelData(NamedTuple):
    """A problem's numbers. Compiled code takes them as arguments, so new ones compile nothing."""

    parameters: Arrays  # those that are constant in time
    links: Arrays  # the arguments of Links
    sites: Arrays  # for each control, its positions among the places or links
    columns: Arrays  # for each control and every place or link, its position in a row

    def with_values(self, x: Arrays, values: Arrays) -> tuple[Arrays, "ModelData"]:
        """Return the first state x and this data, with `values` as `Problem.replace` names them."""
        first = {k: jnp.full_like(v, values.get(f"initial_{k}", v)) for k, v in x.items()}
        parameters = {k: values.get(k, v) for k, v in self.parameters.items()}
        return first, self._replace(parameters=parameters)


class ModelControl(NamedTuple):
    """What compiled code needs to know of a control."""

    name: str
    idle: float  # its value without intervention
    on_links: bool
    switch: Trace | None  # the test of the state that lets it act


class ConstraintFunction(NamedTuple):
    """A quantity g(x, u) that a constraint bounds: one number, or one for each place."""

    name: str
    trace: Trace
    at_each_step: bool  # whether it is evaluated at the steps 0, …, N − 1
    at_end: bool  # whether it is evaluated at step N

    @property
    def is_cap_on_state(self) -> bool:
        """Whether it applies at every step and does not read the controls, as a peak does too."""
        return self.at_each_step and self.at_end


class ContinuousTime(NamedTuple):
    """The differential equations behind a model whose step is a Runge-Kutta step."""

    dt: float
    rates: Trace
    cost: Trace | None  # per unit of time
    idle_cost: Trace | None  # its integral over a step, along the same states with idle controls


class Totals(NamedTuple):
    """Sums over places and steps. One is 0 if the problem has no such function."""

    cost: Array | float
    magnitude: Array | float  # the cost, with each place's sum taken as positive
    idle_cost: Array | float  # the cost of the same states with the controls idle
    cases: Array | float
    spending: Array | float


class Segment(NamedTuple):
    """What the forward loop returns for a range of consecutive steps."""

    states: Arrays  # at the start of each step
    end: Arrays  # the state after the last of these steps
    totals: jax.Array  # two rows of Totals: of the steps, and what `end` adds if it is step N
    constraint_values: Arrays  # by constraint and step
    end_constraint_values: Arrays
    switches: jax.Array | None  # by step and site, whether the control may act
    lowest: jax.Array  # the lowest value of any compartment, or NaN if one is not finite


class Model(NamedTuple):
    """A problem's functions and sizes, which are all that compiled code depends on."""

    shape: tuple[int, ...]  # of the space
    compartments: tuple[str, ...]
    controls: tuple[ModelControl, ...]
    constraints: tuple[ConstraintFunction, ...]
    step: Trace
    cost: Trace | None
    cost_sees_controls: bool  # if not, the last state pays `cost` too
    final_cost: Trace | None
    cases: Trace | None
    cases_at_end: bool  # whether the last state counts towards `cases` too
    spending: Trace | None
    ode: ContinuousTime | None = None  # with it, costs and totals are integrals over a step

    def forward(
        self, x: Arrays, u: Array, varying: Arrays, data: ModelData, buffers: Arrays
    ) -> Segment:
        """Compute x_{i+1} = f(x_i, u_i) from the state x, with a row of u for each step.

        `varying` has the parameters that vary in time, with one more row than u. The states are
        written into `buffers`, since allocating memory can cost more than the arithmetic.
        """
        each_step, last = split_last(varying)

        def one_step(x: Arrays, row: Array, now: Arrays) -> tuple:
            at = self.arguments(x, self.expand(row, data), now, data)
            switches = self.switches(at, data) if self.has_switches else None
            return self.step(at), self._totals(at, data), (self.constraint_values(at), switches)

        def advance(carry: tuple, inputs: tuple) -> tuple:
            i, x, sums, lowest, states = carry
            next_x, totals, outputs = one_step(x, *inputs)
            states = {k: jax.lax.dynamic_update_index_in_dim(states[k], x[k], i, 0) for k in states}
            sums = jax.tree.map(jnp.add, sums, totals)
            lowest = reduce(jnp.minimum, x.values(), lowest)
            return (i + 1, next_x, sums, lowest, states), outputs

        # Summing over the steps first, and over the places once, is faster than the reverse.
        sums = jax.tree.map(jnp.zeros_like, jax.eval_shape(one_step, x, u[0], last)[1])
        first = (jnp.uint32(0), x, sums, jnp.full(self.shape, jnp.inf), buffers)
        (_, end, sums, lowest, states), (values, switches) = scan(advance, first, (u, each_step))

        at_end = self.idle_arguments(end, last, data)
        end_cost, end_values = self.terminal(at_end)
        idle_cost = sums.idle_cost if self.cost_sees_controls else sums.cost
        sums = sums._replace(magnitude=abs(sums.cost), idle_cost=idle_cost)
        end_cases = self.cases(at_end) if self.cases and self.cases_at_end else 0.0
        end_sums = Totals(end_cost, abs(end_cost), end_cost, end_cases, 0.0)
        totals = jnp.array([[jnp.sum(part) for part in row] for row in (sums, end_sums)])
        lowest = reduce(jnp.minimum, end.values(), lowest)
        # XLA's min may skip a NaN, and its sum does not.
        lowest = lowest.min() + 0 * sum(part.sum() for part in [lowest, *end.values()])
        return Segment(states, end, totals, values, end_values, switches, lowest)

    def backward(
        self,
        costate: Arrays | None,
        states: Arrays,
        end: Arrays,
        u: Array,
        varying: Arrays,
        data: ModelData,
        multipliers: tuple[Arrays, Arrays],
        wanted: dict[str, None],
    ) -> tuple[Arrays, Arrays, jax.Array, Arrays]:
        """Compute λ_i = ∂H/∂x_i backward along a segment, from the `costate` at its `end`.

        If `costate` is None, the segment ends at step N. `multipliers` has the constraints' for
        each step, and for step N. Returns the costates at the segment's start and end, ∂H/∂u at
        each step, and at each step the costates that `wanted` names.
        """
        each_step, last = split_last(varying)
        if costate is None:
            costate = self.final_costate(end, last, data, multipliers[1])

        def step_back(later: Arrays, inputs: tuple) -> tuple:
            x, row, now, weights = inputs
            earlier, dH_du = self.costate_step(later, x, self.expand(row, data), now, data, weights)
            return earlier, (self.to_row(dH_du, data), {name: earlier[name] for name in wanted})

        inputs = states, u, each_step, multipliers[0]
        first, (gradient, costates) = scan(step_back, costate, inputs, reverse=True)
        return first, costate, gradient, costates

    def costate_step(
        self, later: Arrays, x: Arrays, u: Arrays, now: Arrays, data: ModelData, multipliers: Arrays
    ) -> tuple[Arrays, Arrays]:
        """Return ∂H/∂x and ∂H/∂u at one step. Each constraint adds multiplier · g to the cost."""

        def stage(x: Arrays, u: Arrays) -> tuple[Arrays, jax.Array]:
            at = self.arguments(x, u, now, data)
            next_x, cost = self.step(at), self.running_cost(at)
            return next_x, cost + weighted_sum(multipliers, self.constraint_values(at))

        return forward_backward.costate_step(stage, x, u, later)

    def final_costate(self, x: Arrays, now: Arrays, data: ModelData, multipliers: Arrays) -> Arrays:
        """Return λ_N = ∂φ/∂x_N, the transversality condition."""

        def phi(x: Arrays) -> jax.Array:
            cost, values = self.terminal(self.idle_arguments(x, now, data))
            return cost + weighted_sum(multipliers, values)

        return jax.grad(phi)(x)

    def running_cost(self, at: Arguments) -> jax.Array:
        return self.cost(at).sum() if self.cost else jnp.zeros(())

    def constraint_values(self, at: Arguments) -> Arrays:
        return {g.name: g.trace(at) for g in self.constraints if g.at_each_step}

    def terminal(self, at: Arguments) -> tuple[jax.Array, Arrays]:
        """Return φ, the cost of step N, and the constraint functions that are evaluated there."""
        cost = jnp.zeros(()) if self.cost_sees_controls else self.running_cost(at)
        if self.final_cost:
            cost += self.final_cost(at).sum()
        return cost, {g.name: g.trace(at) for g in self.constraints if g.at_end}

    # The rest prepares arguments, and serves the analyses. It can be skipped at first reading.

    def arguments(self, x: Arrays, u: Arrays, now: Arrays, data: ModelData) -> Arguments:
        """Return the arguments of one step, with each control idle where its switch is off."""
        at, applied = Arguments(x, u, {**data.parameters, **now}, data.links), dict(u)
        for control in self.controls:
            if control.switch:
                is_on = self._is_on(control, at)
                applied[control.name] = jnp.where(is_on, u[control.name], control.idle)
        return at._replace(u=applied)

    def idle_arguments(self, x: Arrays, now: Arrays, data: ModelData) -> Arguments:
        """Return the arguments of one step without intervention."""
        u = {c.name: jnp.full(data.columns[c.name].shape, c.idle, float) for c in self.controls}
        return Arguments(x, u, {**data.parameters, **now}, data.links)

    def expand(self, row: Array, data: ModelData) -> Arrays:
        """Turn a row into an array for each control, over all places or links."""
        padded = jnp.append(row, jnp.array([control.idle for control in self.controls]))
        return {name: padded.at[at].get(**IN_RANGE) for name, at in data.columns.items()}

    def to_row(self, by_control: Arrays, data: ModelData) -> jax.Array:
        """Do the reverse of `expand`."""
        parts = []
        for name, _, on_links, _ in self.controls:
            values = jnp.broadcast_to(by_control[name], data.columns[name].shape).ravel()
            listed = values[: len(data.links["origin"])] if on_links else values
            parts.append(listed.at[data.sites[name]].get(**IN_RANGE))
        return jnp.concatenate(parts) if parts else jnp.zeros(0)

    @property
    def has_switches(self) -> bool:
        return any(control.switch for control in self.controls)

    def switches(self, at: Arguments, data: ModelData) -> jax.Array:
        """Return a row that says at which sites the controls may act."""
        return self.to_row({c.name: self._is_on(c, at) for c in self.controls}, data)

    def rollout(
        self,
        x: Arrays,
        u: Array,
        varying: Arrays,
        data: ModelData,
        observe: Callable[[Arguments], Observed],
    ) -> Observed:
        """Run from x with a row of u and `varying` per step, and return `observe` at each step."""

        def advance(x: Arrays, inputs: tuple) -> tuple[Arrays, Observed]:
            at = self.arguments(x, self.expand(inputs[0], data), inputs[1], data)
            return self.step(at), observe(at)

        return jax.lax.scan(advance, x, (u, varying))[1]

    def traces(self, at_end: bool | None = None) -> list[Trace]:
        """List the functions that are called at step N, or at the other steps, or at either."""
        if at_end is None:
            return self.traces(False) + self.traces(True)
        if at_end:
            own = [None if self.cost_sees_controls else self.cost, self.final_cost]
        else:
            own = [self.step, self.cost, self.spending, *(c.switch for c in self.controls)]
        bounded = [g.trace for g in self.constraints if (g.at_end if at_end else g.at_each_step)]
        return [trace for trace in [*own, self.cases, *bounded] if trace]

    def _is_on(self, control: ModelControl, at: Arguments) -> jax.Array:
        if control.switch is None:
            return jnp.array(True)
        test = control.switch(at)
        links = Links(self.shape, **at.links)
        return (links.at_destination(test) if control.on_links else test) > 0

    def _totals(self, at: Arguments, data: ModelData) -> Totals:
        def value(trace: Trace | None, at: Arguments) -> jax.Array:
            return trace(at) if trace else jnp.zeros(())

        if self.ode:
            idle_cost = value(self.ode.idle_cost, at)
        else:
            idle = self.idle_arguments(at.x, at.p, data)
            idle_cost = value(self.cost if self.cost_sees_controls else None, idle)
        cost, cases, spending = (value(f, at) for f in (self.cost, self.cases, self.spending))
        return Totals(cost, jnp.zeros(()), idle_cost, cases, spending)


def split_last(varying: Arrays) -> tuple[Arrays, Arrays]:
    """Split time-varying parameters into their rows for each step, and the row after those."""
    return {k: v[:-1] for k, v in varying.items()}, {k: v[-1] for k, v in varying.items()}


def weighted_sum(weights: Arrays, values: Arrays) -> jax.Array | int:
    return sum((weight * values[name]).sum() for name, weight in weights.items())
