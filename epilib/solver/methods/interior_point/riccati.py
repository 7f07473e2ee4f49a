"""The Newton step of an optimal control problem, by a Riccati recursion.

To second order, step i changes the next state by δy' = [B A] · (δv, δy), and has a quadratic cost
in (δv, δy). The cost from step i + 1 onward is a quadratic P in δy'. Minimising their sum over δv,

    Q = hessian + [B A]ᵀ · P · [B A],    δv = K · δy  with  K = −Q_vv⁻¹ · Q_vy,

gives the cost from step i onward, P = Q_yy + Q_yv · K. The work is linear in the number of steps.
Every vector δy carries a last entry of 1, so that each matrix holds its linear terms too.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from epilib._jax import Array, scan

MAX_ELEMENTWISE = 20  # up to this size, a matrix product is faster as plain arithmetic
MAX_UNROLLED = 3  # up to this many pivots, the elimination is written out with no loop


class QuadraticModel(NamedTuple):
    """Each step to second order, in the variables (δv, δy, 1)."""

    dynamics: jax.Array  # the Jacobian of (y', 1)
    cost: jax.Array  # the Hessian of the Lagrangian and barriers, bordered by their gradient
    end_cost: jax.Array  # the same for step N, in (δy, 1)
    constraints: jax.Array  # the Jacobian of c
    end_constraints: jax.Array


class NewtonStep(NamedTuple):
    """A Newton step, and where it leads to first order."""

    gains: np.ndarray  # K at each step
    inverses: np.ndarray  # Q_vv⁻¹ at each step
    v: np.ndarray  # the change in v
    c: np.ndarray  # the change in c
    costates: np.ndarray  # the new ones
    slope: float  # of the merit function along the step
    least_pivot: float  # if this is positive, so is every Q_vv, and the step leads downhill


class Riccati(NamedTuple):
    """The recursions, in a form that can be compiled. They do not depend on the model."""

    shape: tuple[int, ...]  # of the space

    def newton_step(self, model: QuadraticModel, regularisation: Array) -> tuple[jax.Array, ...]:
        """Return the fields of a NewtonStep. `regularisation` is added to the diagonal of Q_vv."""
        n = len(regularisation)  # the length of v

        def step_back(P: jax.Array, inputs: tuple) -> tuple:
            dynamics, cost = inputs
            Q = cost + product(dynamics.T, product(P, dynamics))
            inverse, K, pivot = _gauss_jordan(Q[:n] + np.eye(n, len(Q)) * regularisation[:, None])
            earlier = Q[n:, n:] + product(Q[:n, n:].T, K)
            return (earlier + earlier.T) / 2, (K, inverse, P, pivot)

        def step_forward(dy: Array, inputs: tuple) -> tuple:
            dynamics, K = inputs
            change = jnp.concatenate([(K * dy).sum(1), dy])
            next_dy = (dynamics * change).sum(1)
            return next_dy, (change[:-1], next_dy)

        inputs = model.dynamics, model.cost
        P, (gains, inverses, later_P, pivots) = scan(
            step_back, model.end_cost, inputs, reverse=True
        )
        _, (changes, dy) = scan(step_forward, np.eye(len(P))[-1], (model.dynamics, gains))
        dc = (model.constraints * changes[:, None]).sum(2)
        end_dc = (model.end_constraints * dy[-1, :-1]).sum(1)
        costates = (later_P[:, :-1] * dy[:, None]).sum(2)
        return (
            gains,
            inverses,
            changes[:, :n],
            join([dc, end_dc]),
            costates,
            P[-1, -1],
            pivots.min(),
        )

    def correction(
        self, model: QuadraticModel, gains: Array, inverses: Array, weights: Array
    ) -> jax.Array:
        """Return the change in K's last column if weights · c is added to the cost.

        Only linear terms change, so this reuses the factors of the Newton step.
        """
        n, count = gains.shape[1], len(weights) - len(model.end_constraints)

        def step_back(p: jax.Array, inputs: tuple) -> tuple:
            dynamics, constraints, K, inverse, weights = inputs
            q = (dynamics[:-1, :-1] * p[:, None]).sum(0) + (constraints * weights[:, None]).sum(0)
            earlier = q[n:] + (K[:, :-1] * q[:n, None]).sum(0)
            return earlier, -(inverse * q[:n]).sum(1)

        last = (model.end_constraints * weights[count:, None]).sum(0)
        by_step = weights[:count].reshape(len(gains), -1)
        inputs = model.dynamics, model.constraints, gains, inverses, by_step
        return scan(step_back, last, inputs, reverse=True)[1]


def product(a: jax.Array, b: jax.Array) -> jax.Array:
    """Return the matrix product a @ b."""
    return (a[:, :, None] * b).sum(1) if max(*a.shape, *b.shape) <= MAX_ELEMENTWISE else a @ b


def join(parts: list[Array]) -> jax.Array:
    """Return all the entries of some arrays as one vector."""
    return jnp.concatenate([jnp.zeros(0), *map(jnp.ravel, parts)])


def _gauss_jordan(rows: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    """For rows = [A B] with A square, return A⁻¹, −A⁻¹·B and the least pivot.

    This is Gauss-Jordan elimination in place. Unlike a call to LAPACK, it can be fused with the
    loop over the steps.
    """
    n = len(rows)

    def eliminate(i: int, carry: tuple) -> tuple:
        rows, least = carry
        is_row, is_column = i == np.arange(n)[:, None], i == np.arange(rows.shape[1])
        pivot_row = jnp.where(is_column, 1.0, rows[i]) / rows[i, i]
        others = jnp.where(is_column, 0.0, rows) - rows[:, i, None] * pivot_row
        return jnp.where(is_row, pivot_row, others), jnp.minimum(least, rows[i, i])

    carry: tuple = rows, jnp.inf
    if n > MAX_UNROLLED:
        carry = jax.lax.fori_loop(0, n, eliminate, carry)
    else:
        for i in range(n):
            carry = eliminate(i, carry)
    rows, least = carry
    return rows[:, :n], -rows[:, n:], least
