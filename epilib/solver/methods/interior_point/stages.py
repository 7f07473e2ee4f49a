"""A problem as a sequence of stages: y' = F(y, v), with a cost and with constraints c(y, v) ≤ 0.

Each stage depends on its own y and v alone, as the Riccati recursion requires.

    v   the decision variables. There is one for each site of a control, or a single one if the
        control is shared. With a peak, the last is the level that it must stay below, which J
        counts in its place.
    y   the augmented state: the compartments; then the entries of v that are held over several
        steps, the level among them; then the sums so far of the budgets that have a total.
    c   the constraints, with one entry for each limit, or for each place if it is a limit per
        place. Every step has all the entries, though a limit is in force only at some steps.

Arrays of these have a row for each of the steps 0, …, N. The v of step N has no effect.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from epilib._jax import Array, Arrays, scan
from epilib.solver.constraints import FINAL, PEAK, TOTAL
from epilib.solver.methods.interior_point.blocks import Blocks, from_slots, to_slots
from epilib.solver.model import Model, ModelData


class StepData(NamedTuple):
    """The numbers that differ by step. Each has a row per step."""

    is_decided: Array  # whether an entry of v is chosen at this step, rather than held
    may_act: Array  # whether a site's control is in use, with its switch on
    price: Array
    scale: Array  # c = scale · g − offset
    offset: Array
    varying: Arrays


class StageData(NamedTuple):
    """All the numbers of the stages."""

    by_step: StepData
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
    c: np.ndarray


class Stages(NamedTuple):
    """The pure functions of the stages, in a form that can be compiled."""

    model: Model
    limits: tuple[tuple[str, int], ...]  # each constraint's kind, and its number of entries in c
    held: tuple[int, ...]  # the entries of v that y carries

    @property
    def shape(self) -> tuple[int, ...]:
        return self.model.shape

    def stage(self, y: Array, v: Array, step: StepData, data: StageData) -> tuple[jax.Array, ...]:
        """Return the next y, the cost and c, for one of the steps before N."""
        model, (x, held, sums) = self.model, self._unpack(y)
        if self.held:
            entries = np.array(self.held)
            held = jnp.where(step.is_decided[entries], v[entries], held)
            source = np.arange(len(v))
            source[entries] = len(v) + np.arange(len(entries))
            v = jnp.concatenate([v, held])[source]
        chosen = jnp.asarray(v).at[data.entry_of_site].get(mode="promise_in_bounds")
        row = jnp.where(step.may_act, chosen, data.idle)
        at = model.arguments(x, model.expand(row, data.model), step.varying, data.model)
        next_x, values = model.step(at), model.constraint_values(at)
        cost = model.running_cost(at) + (step.price * (row - data.free) ** 2).sum() / 2
        totals, amounts = [], []
        for g, (kind, size) in zip(model.constraints, self.limits, strict=True):
            amount = np.zeros(size) if kind == FINAL else values[g.name]
            amounts.append(amount - held[-1] if kind == PEAK else amount)
            totals += [amount] if kind == TOTAL else []
        next_y = join([*(next_x[name] for name in model.compartments), held, sums + join(totals)])
        return next_y, data.weight * cost, step.scale * join(amounts) - step.offset

    def last_stage(self, y: Array, step: StepData, data: StageData) -> tuple[jax.Array, jax.Array]:
        """Return the cost and c of step N."""
        model, (x, held, sums) = self.model, self._unpack(y)
        cost, values = model.terminal(model.idle_arguments(x, step.varying, data.model))
        totals, amounts = iter(sums), []
        for g, (kind, size) in zip(model.constraints, self.limits, strict=True):
            if kind == PEAK:
                cost += held[-1]
                amounts.append(values[g.name] - held[-1])
            elif kind == TOTAL:
                amounts.append(next(totals))
            else:
                amounts.append(values[g.name] if kind == FINAL else np.zeros(size))
        return data.weight * cost, step.scale * join(amounts) - step.offset

    def rollout(
        self,
        planned_v: Array,
        planned_y: Array,
        gains: Array,
        limits: Array,
        blocks: Blocks,
        data: StageData,
    ) -> tuple[jax.Array, ...]:
        """Run under v = clip(planned v + K · (y − planned y)). Return a Rollout's fields."""

        def advance(y: Array, inputs: tuple) -> tuple:
            planned_v, planned_y, K, low, high, step = inputs
            change = to_slots(y - planned_y, blocks.y)
            feedback = from_slots((K[:, : len(change)] * change).sum(1), blocks.v)
            v = jnp.minimum(jnp.maximum(planned_v + feedback, low), high)
            next_y, cost, c = self.stage(y, v, step, data)
            return next_y, (y, v, cost, c)

        inputs, (*_, last) = split_steps((planned_v, planned_y, gains, *limits, data.by_step))
        end, (y, v, cost, c) = scan(advance, data.first, inputs)
        end_cost, end_c = self.last_stage(end, last, data)
        y, v, c = jnp.vstack([y, end]), jnp.vstack([v, limits[0, -1]]), jnp.vstack([c, end_c])
        return y, v, cost.sum() + end_cost, c

    def gradient(self, point: Sequence[Array], data: StageData) -> list[jax.Array]:
        """Return the gradient of each stage's Lagrangian, cost + λ · y' + multipliers · c.

        The point and the gradient are lists of v, y, λ and the multipliers, with a row per step.
        """

        def lagrangian(point: list[Array], step: StepData) -> jax.Array:
            v, y, costates, multipliers = point
            next_y, cost, c = self.stage(y, v, step, data)
            return cost + (costates * next_y).sum() + (multipliers * c).sum()

        def last_lagrangian(point: list[Array], step: StepData) -> jax.Array:
            _, y, _, multipliers = point
            cost, c = self.last_stage(y, step, data)
            return cost + (multipliers * c).sum()

        each_step, last = split_steps((point, data.by_step))
        rows = jax.vmap(jax.grad(lagrangian))(*each_step), jax.grad(last_lagrangian)(*last)
        return [jnp.vstack(parts) for parts in zip(*rows, strict=True)]

    def _unpack(self, y: Array) -> tuple[Arrays, Array, Array]:
        """Split y into the compartments, the held values, and the sums so far."""
        names, size = self.model.compartments, math.prod(self.shape)
        x = {k: y[i * size : (i + 1) * size].reshape(self.shape) for i, k in enumerate(names)}
        rest = y[len(names) * size :]
        return x, rest[: len(self.held)], rest[len(self.held) :]


def split_steps(arrays: tuple) -> tuple[tuple, tuple]:
    """Split arrays into their rows for the steps before N, and their rows for step N."""
    return jax.tree.map(lambda a: a[:-1], arrays), jax.tree.map(lambda a: a[-1], arrays)


def join(parts: list[Array]) -> jax.Array:
    """Return all the entries of some arrays as one vector."""
    return jnp.concatenate([jnp.zeros(0), *map(jnp.ravel, parts)])
