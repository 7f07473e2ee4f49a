"""A problem as a sequence of stages: y' = F(y, v), with a cost and with constraints c(y, v) ≤ 0.

Each stage depends on its own y and v alone, as the Riccati recursion requires.

    v   the decision variables. There is one for each site of a control, or a single one if the
        control is shared. With a peak, the last is the level that it must stay below, which J
        counts in its place.
    y   the augmented state: the compartments; then the entries of v that are held over several
        steps, the level among them; then the sums so far of the budgets that have a total.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from epilib._jax import Array, Arrays, scan
from epilib.solver.constraints import PEAK, TOTAL
from epilib.solver.methods.interior_point.riccati import QuadraticModel, join, product
from epilib.solver.model import Model, ModelData, split_last


class StepData(NamedTuple):
    """The numbers that differ by step. Each has a row per step."""

    is_decided: Array  # whether an entry of v is chosen at this step, rather than held
    may_act: Array  # whether a site's control is in use, with its switch on
    price: Array
    scale: Array  # c = scale · g − offset
    offset: Array


class StageData(NamedTuple):
    """All the numbers of the stages."""

    by_step: StepData
    end_scale: Array
    end_offset: Array
    varying: Arrays
    model: ModelData
    first: Array  # y at step 0
    entry_of_site: Array  # for each column of u, its entry of v
    idle: Array
    free: Array
    weight: float  # J is multiplied by this


class Rollout(NamedTuple):
    """The result of running the stages."""

    y: np.ndarray
    v: np.ndarray
    cost: float
    c: np.ndarray  # the constraints of all steps as one vector, those of step N last


class Stages(NamedTuple):
    """The pure functions of the stages, in a form that can be compiled."""

    model: Model
    kinds: tuple[str, ...]  # of each constraint
    held: tuple[int, ...]  # the entries of v that y carries

    @property
    def shape(self) -> tuple[int, ...]:
        return self.model.shape

    def stage(self, y: Array, v: Array, now: tuple, data: StageData) -> tuple[jax.Array, ...]:
        """Return the next y, the cost and c, for one of the steps before N."""
        model, (step, varying), (x, held, sums) = self.model, now, self._unpack(y)
        if self.held:
            entries = np.array(self.held)
            held = jnp.where(step.is_decided[entries], v[entries], held)
            source = np.arange(len(v))
            source[entries] = len(v) + np.arange(len(entries))
            v = jnp.concatenate([v, held])[source]
        chosen = jnp.asarray(v).at[data.entry_of_site].get(mode="promise_in_bounds")
        row = jnp.where(step.may_act, chosen, data.idle)
        at = model.arguments(x, model.expand(row, data.model), varying, data.model)
        next_x, values = model.step(at), model.constraint_values(at)
        cost = model.running_cost(at) + (step.price * (row - data.free) ** 2).sum() / 2
        totals, caps = [], []
        for g, kind in zip(model.constraints, self.kinds, strict=True):
            if kind == TOTAL:
                totals.append(values[g.name])
            elif g.at_each_step:
                caps.append(values[g.name] - (held[-1] if kind == PEAK else 0))
        next_y = join([*(next_x[name] for name in model.compartments), held, sums + join(totals)])
        return next_y, data.weight * cost, step.scale * join(caps) - step.offset

    def last_stage(self, y: Array, data: StageData) -> tuple[jax.Array, jax.Array]:
        """Return the cost and c of step N."""
        model, (x, held, sums) = self.model, self._unpack(y)
        at = model.idle_arguments(x, split_last(data.varying)[1], data.model)
        cost, values = model.terminal(at)
        totals, caps = iter(sums), []
        for g, kind in zip(model.constraints, self.kinds, strict=True):
            if kind == TOTAL:
                caps.append(next(totals))
            elif kind == PEAK:
                cost += held[-1]
                caps.append(values[g.name] - held[-1])
            elif not g.at_each_step:
                caps.append(values[g.name])
        return data.weight * cost, data.end_scale * join(caps) - data.end_offset

    def rollout(
        self, old_y: Array, target: Array, gains: Array, low: Array, high: Array, data: StageData
    ) -> tuple[jax.Array, ...]:
        """Run under the feedback v = clip(target + K · (y − old y)). Return a Rollout's fields."""

        def advance(y: Array, inputs: tuple) -> tuple:
            old_y, target, K, low, high, now = inputs
            v = jnp.minimum(jnp.maximum(target + (K[:, :-1] * (y - old_y)).sum(1), low), high)
            next_y, cost, c = self.stage(y, v, now, data)
            return next_y, (y, v, cost, c)

        inputs = old_y[:-1], target, gains, low, high, (data.by_step, split_last(data.varying)[0])
        end, (y, v, cost, c) = scan(advance, data.first, inputs)
        end_cost, end_c = self.last_stage(end, data)
        return jnp.vstack([y, end]), v, cost.sum() + end_cost, join([c, end_c])

    def differentiate(
        self, point: Rollout, costates: Array, constraints: list, bounds: tuple, data: StageData
    ) -> QuadraticModel:
        """Return the first and second derivatives of all the stages.

        Parameters
        ----------
        costates
            Those of y at the steps 1, …, N.
        constraints
            For each entry of c: its multiplier, and the slope and curvature of its barrier term.
        bounds
            For each entry of v: whether it may move, and the slope and curvature of its barrier.
        """
        (steps, n), count = point.v.shape, data.by_step.scale.size
        each_step = [part[:count].reshape(steps, -1) for part in constraints]
        at_end = [part[count:] for part in constraints]

        def one_step(y: Array, v: Array, z: Array, terms: list, bounds: tuple, now: tuple) -> tuple:
            dynamics, hessian, gradient, jacobian = _derivatives(
                lambda w: self.stage(w[n:], w[:n], now, data), join([v, y]), z, *terms
            )
            # An entry of v that may not move gets no gradient, and a curvature of 1.
            movable, slope, curvature = (jnp.pad(part, (0, len(y))) for part in bounds)
            movable = movable.at[n:].set(1.0)
            hessian = hessian * jnp.outer(movable, movable) + jnp.diag(curvature + 1 - movable)
            dynamics = jnp.pad(dynamics * movable, (0, 1)).at[-1, -1].set(1.0)
            return dynamics, _border(hessian, (gradient + slope) * movable), jacobian

        now = data.by_step, split_last(data.varying)[0]
        inputs = point.y[:-1], point.v, costates, each_step, bounds, now
        dynamics, cost, jacobian = jax.vmap(one_step)(*inputs)
        _, hessian, gradient, end_jacobian = _derivatives(
            lambda y: (jnp.zeros(0), *self.last_stage(y, data)), point.y[-1], jnp.zeros(0), *at_end
        )
        return QuadraticModel(dynamics, cost, _border(hessian, gradient), jacobian, end_jacobian)

    def _unpack(self, y: Array) -> tuple[Arrays, Array, Array]:
        """Split y into the compartments, the held values, and the sums so far."""
        names, size = self.model.compartments, math.prod(self.shape)
        x = {k: y[i * size : (i + 1) * size].reshape(self.shape) for i, k in enumerate(names)}
        rest = y[len(names) * size :]
        return x, rest[: len(self.held)], rest[len(self.held) :]


def _derivatives(
    stage: Callable, w: Array, costate: Array, multiplier: Array, slope: Array, curvature: Array
) -> tuple[jax.Array, ...]:
    """Return the Jacobian of y', the Hessian and gradient with the barriers, and c's Jacobian."""

    def with_lagrangian_gradient(w: Array) -> tuple:
        values, pullback = jax.vjp(stage, w)
        return values, pullback((costate, 1.0, multiplier))[0]

    (dynamics, gradient, jacobian), hessian = jax.jacfwd(with_lagrangian_gradient)(w)
    hessian += product(jacobian.T * curvature, jacobian)
    return dynamics, hessian, gradient + (jacobian.T * slope).sum(1), jacobian


def _border(hessian: jax.Array, gradient: jax.Array) -> jax.Array:
    return jnp.block([[hessian, gradient[:, None]], [gradient[None], jnp.zeros((1, 1))]])
