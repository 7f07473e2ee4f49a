"""The compiled passes of the second-order sweep.

Each step is put in one form: y' = F(y, v), with a cost and with conditions c(y, v) ≤ 0.

    v  what is decided: a value for each site of a control, or one if it is shared; and with a
       peak, the level that it must stay below, which J counts in its place
    y  the compartments; then the values that are held, the level among them; then the sums so
       far of the budgets that have a total

The backward pass is a Riccati recursion. It carries a quadratic model of the cost to go, as one
matrix P over (y, 1), and gives each step a feedback: δv = gains · (δy, 1).
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from epilib.solver.compiling import scan
from epilib.solver.limits import PEAK, TOTAL
from epilib.solver.model import Arrays, Inputs, Model, split

TINY = 20  # up to this size, a matrix product is faster as plain arithmetic


class Schedule(NamedTuple):
    """The numbers that differ by step. Each has a row per step."""

    decides: Any  # whether an entry of v counts now, rather than its held value
    on: Any  # whether a site's switch is on
    price: Any
    scale: Any  # c = scale · spending − offset
    offset: Any


class Data(NamedTuple):
    schedule: Schedule
    end_scale: Any
    end_offset: Any
    varying: Arrays
    inputs: Inputs
    first: Any  # y at step 0
    column: Any  # for each site, its entry of v
    idle: Any
    free: Any
    weight: Any  # J is multiplied by this


class Path(NamedTuple):
    y: Any
    v: Any
    cost: Any
    c: Any  # the conditions of all steps in one vector, those of step N last


class Expansion(NamedTuple):
    """Each step to second order, over (v, y, 1)."""

    moves: Any  # the Jacobian of (y', 1)
    curves: Any  # the Hessian, bordered by the gradient
    last: Any  # the same for step N, over (y, 1)
    slopes: Any  # the Jacobian of c
    last_slopes: Any


class Step(NamedTuple):
    """What the backward pass proposes, and where that leads to first order."""

    gains: Any
    inverses: Any  # of each step's curvature in v
    v: Any  # the change in v
    c: Any  # the change in c
    z: Any  # the new costates
    slope: Any  # of the merit function along the step
    pivot: Any  # the least one; the step leads downhill if it is positive


class Stages(NamedTuple):
    model: Model
    kinds: tuple[str, ...]  # of each gauge's limit
    held: tuple[int, ...]  # the entries of v that y carries

    @property
    def shape(self) -> tuple[int, ...]:
        return self.model.shape

    def unpack(self, y: Any) -> tuple[Arrays, Any, Any]:
        names, size = self.model.compartments, math.prod(self.shape)
        x = {k: y[i * size : (i + 1) * size].reshape(self.shape) for i, k in enumerate(names)}
        rest = y[len(names) * size :]
        return x, rest[: len(self.held)], rest[len(self.held) :]

    def stage(self, y: Any, v: Any, now: Any, data: Data) -> tuple[Any, Any, Any]:
        """One of the steps 0 … N − 1: the next y, the cost, and the conditions."""
        model, (schedule, varying), (x, held, sums) = self.model, now, self.unpack(y)
        if self.held:
            at = np.array(self.held)
            held = jnp.where(schedule.decides[at], v[at], held)
            v = jnp.concatenate([v, held])[self._sources(len(v))]
        row = jnp.where(schedule.on, v.at[data.column].get(mode="promise_in_bounds"), data.idle)
        view = model.view(x, model.spread(row, data.inputs), varying, data.inputs)
        after, spent = model.step(view), model.spent(view)
        cost = model.running(view) + (schedule.price * (row - data.free) ** 2).sum() / 2
        totals, caps = [], []
        for gauge, kind in zip(model.gauges, self.kinds, strict=True):
            if kind == TOTAL:
                totals.append(spent[gauge.name])
            elif gauge.during:
                caps.append(spent[gauge.name] - (held[-1] if kind == PEAK else 0))
        y = _joined([*(after[name] for name in model.compartments), held, sums + _joined(totals)])
        return y, data.weight * cost, schedule.scale * _joined(caps) - schedule.offset

    def closing(self, y: Any, data: Data) -> tuple[Any, Any]:
        """Step N: the cost, and the conditions."""
        model, (x, held, sums) = self.model, self.unpack(y)
        cost, spent = model.closing(model.at_rest(x, split(data.varying)[1], data.inputs))
        totals, caps = iter(sums), []
        for gauge, kind in zip(model.gauges, self.kinds, strict=True):
            if kind == TOTAL:
                caps.append(next(totals))
            elif kind == PEAK:
                cost += held[-1]
                caps.append(spent[gauge.name] - held[-1])
            elif not gauge.during:
                caps.append(spent[gauge.name])
        return data.weight * cost, data.end_scale * _joined(caps) - data.end_offset

    def forward(self, y: Any, aim: Any, gains: Any, low: Any, high: Any, data: Data) -> Path:
        """Run with v = aim + gains · (the new y − y), kept within low and high."""

        def advance(y: Any, given: Any) -> tuple[Any, Any]:
            before, aim, gains, low, high, now = given
            v = jnp.minimum(jnp.maximum(aim + (gains[:, :-1] * (y - before)).sum(1), low), high)
            after, cost, c = self.stage(y, v, now, data)
            return after, (y, v, cost, c)

        given = y[:-1], aim, gains, low, high, (data.schedule, split(data.varying)[0])
        end, (y, v, cost, c) = scan(advance, data.first, given)
        end_cost, end_c = self.closing(end, data)
        return Path(jnp.vstack([y, end]), v, cost.sum() + end_cost, _joined([c, end_c]))

    def expand(self, path: Path, z: Any, limits: Any, bounds: Any, data: Data) -> Expansion:
        """The derivatives of every step at once.

        z: the costates at the steps 1 … N.
        limits: for each condition, its multiplier, and the slope and curvature of its barrier.
        bounds: for each entry of v, whether it may move, and its barrier's slope and curvature.
        """
        steps, count = path.v.shape
        during = [part[: data.schedule.scale.size].reshape(steps, -1) for part in limits]
        at_end = [part[data.schedule.scale.size :] for part in limits]

        def one(y: Any, v: Any, z: Any, limits: Any, bounds: Any, now: Any) -> Any:
            def stage(w: Any) -> Any:
                return self.stage(w[count:], w[:count], now, data)

            moves, hessian, gradient, slopes = _derivatives(stage, _joined([v, y]), z, *limits)
            movable, slope, curvature = (jnp.pad(part, (0, len(y))) for part in bounds)
            movable = movable.at[count:].set(1.0)
            hessian = hessian * jnp.outer(movable, movable) + jnp.diag(curvature + 1 - movable)
            moves = jnp.pad(moves * movable, (0, 1)).at[-1, -1].set(1.0)
            return moves, _bordered(hessian, (gradient + slope) * movable), slopes

        def closing(y: Any) -> Any:
            return jnp.zeros(0), *self.closing(y, data)

        now = data.schedule, split(data.varying)[0]
        moves, curves, slopes = jax.vmap(one)(path.y[:-1], path.v, z, during, bounds, now)
        _, hessian, gradient, last_slopes = _derivatives(closing, path.y[-1], jnp.zeros(0), *at_end)
        return Expansion(moves, curves, _bordered(hessian, gradient), slopes, last_slopes)

    def backward(self, expansion: Expansion, damping: Any) -> Step:
        """Newton's step. `damping` is added to the curvature in v."""
        count = len(damping)

        def retreat(P: Any, given: Any) -> tuple[Any, Any]:
            moves, curves = given
            Q = curves + _product(moves.T, _product(P, moves))
            inverse, gains, pivot = _eliminate(Q[:count] + np.eye(count, len(Q)) * damping[:, None])
            earlier = Q[count:, count:] + _product(Q[:count, count:].T, gains)
            return (earlier + earlier.T) / 2, (gains, inverse, P, pivot)

        def advance(change: Any, given: Any) -> tuple[Any, Any]:
            moves, gains = given
            whole = jnp.concatenate([(gains * change).sum(1), change])
            after = (moves * whole).sum(1)
            return after, (whole[:-1], after)

        given = expansion.moves, expansion.curves
        P, (gains, inverses, later, pivots) = scan(retreat, expansion.last, given, reverse=True)
        unmoved = np.eye(len(P))[-1]
        _, (w, y) = scan(advance, unmoved, (expansion.moves, gains))
        c = [(expansion.slopes * w[:, None]).sum(2), (expansion.last_slopes * y[-1, :-1]).sum(1)]
        z = (later[:, :-1] * y[:, None]).sum(2)
        return Step(gains, inverses, w[:, :count], _joined(c), z, P[-1, -1], pivots.min())

    def correct(self, expansion: Expansion, gains: Any, inverses: Any, force: Any) -> Any:
        """The change in the aim for v that answers a further force on the conditions."""
        count, size = gains.shape[1], len(force) - len(expansion.last_slopes)

        def retreat(p: Any, given: Any) -> tuple[Any, Any]:
            moves, slopes, gains, inverse, force = given
            q = (moves[:-1, :-1] * p[:, None]).sum(0) + (slopes * force[:, None]).sum(0)
            earlier = q[count:] + (gains[:, :-1] * q[:count, None]).sum(0)
            return earlier, -(inverse * q[:count]).sum(1)

        last = (expansion.last_slopes * force[size:, None]).sum(0)
        given = (
            expansion.moves,
            expansion.slopes,
            gains,
            inverses,
            force[:size].reshape(len(gains), -1),
        )
        return scan(retreat, last, given, reverse=True)[1]

    def _sources(self, count: int) -> np.ndarray:
        """Where each value is found in (v, held)."""
        sources = np.arange(count)
        sources[list(self.held)] = count + np.arange(len(self.held))
        return sources


def _derivatives(stage: Any, w: Any, z: Any, multiplier: Any, slope: Any, curvature: Any) -> Any:
    """The Jacobian of y', the Hessian and gradient with the limits' barriers, and c's Jacobian."""

    def first_order(w: Any) -> Any:
        values, pull = jax.vjp(stage, w)
        return values, pull((z, 1.0, multiplier))[0]

    (moves, gradient, slopes), hessian = jax.jacfwd(first_order)(w)
    hessian += _product(slopes.T * curvature, slopes)
    return moves, hessian, gradient + (slopes.T * slope).sum(1), slopes


def _eliminate(rows: Any) -> tuple[Any, Any, Any]:
    """For rows = [A, B] with A square: A⁻¹, −A⁻¹B and the least pivot, by Gauss-Jordan in place."""
    count = len(rows)

    def step(i: Any, carry: Any) -> tuple[Any, Any]:
        rows, least = carry
        is_row, is_column = (i == np.arange(count))[:, None], i == np.arange(rows.shape[1])
        row = jnp.where(is_column, 1.0, rows[i]) / rows[i, i]
        rest = jnp.where(is_column, 0.0, rows) - rows[:, i, None] * row
        return jnp.where(is_row, row, rest), jnp.minimum(least, rows[i, i])

    carry = rows, jnp.inf
    if count > 3:
        carry = jax.lax.fori_loop(0, count, step, carry)
    else:
        for i in range(count):
            carry = step(i, carry)
    return carry[0][:, :count], -carry[0][:, count:], carry[1]


def _product(a: Any, b: Any) -> Any:
    return (a[:, :, None] * b).sum(1) if max(*a.shape, *b.shape) <= TINY else a @ b


def _bordered(hessian: Any, gradient: Any) -> Any:
    return jnp.block([[hessian, gradient[:, None]], [gradient[None], jnp.zeros((1, 1))]])


def _joined(parts: list[Any]) -> Any:
    return jnp.concatenate([jnp.zeros(0), *map(jnp.ravel, parts)])
