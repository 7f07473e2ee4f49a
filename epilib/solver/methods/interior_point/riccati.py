"""Solve the Newton system without the coupling between blocks, by Riccati recursions.

To second order, step i changes the next state by δy' = [B A] · (δv, δy), and has a quadratic cost
in (δv, δy). The cost from step i + 1 onward is a quadratic P in δy'. Minimising their sum over δv,

    Q = hessian + [B A]ᵀ · P · [B A],    δv = K · δy  with  K = −Q_vv⁻¹ · Q_vy,

gives the cost from step i onward, P = Q_yy + Q_yv · K. The work is linear in the number of steps.
Every block has its own recursion. The last axis of each array is the block, so they run together.

The unknowns θ of the border act on all blocks. They are further columns of these matrices, and are
found from their Schur complement: their own linear system, once the blocks have been eliminated.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from epilib._jax import Array, scan
from epilib.solver.methods.interior_point.blocks import Blocks, from_slots, to_slots

MAX_ELEMENTWISE = 20  # up to this size, a matrix product is faster as plain arithmetic
MAX_UNROLLED = 4  # up to this many pivots, or terms of a sum, they are written out with no loop


class QuadraticModel(NamedTuple):
    """Each step to second order. The axes are the step, a row, a column and the block.

    The columns of each matrix are the slots of (δv, δy, θ).
    """

    hessian: Array  # of the Lagrangian, with the constraints' barrier terms
    dynamics: Array  # the Jacobian of y'
    constraints: Array  # the Jacobian of c
    curvature: Array  # of the barrier term of each entry of c; it has no columns


class Factors(NamedTuple):
    """What the Riccati recursion finds at each step."""

    gains: Array  # K, with columns for (δy, θ)
    inverses: Array  # Q_vv⁻¹
    later: Array  # P of the next step
    reduced: Array  # Q without δv, in the columns of θ
    negatives: Array  # by block, how many eigenvalues of its Q_vv are not positive, over all steps


class Riccati(NamedTuple):
    """The recursions, in a form that can be compiled. They do not depend on the model."""

    shape: tuple[int, ...]  # of the space
    unknowns: int  # of the border

    def factor(self, model: QuadraticModel, diagonal: Array, blocks: Blocks) -> Factors:
        """Run the recursion. `diagonal` is laid out like v, and is added to Q_vv."""
        diagonal = to_slots(diagonal - 1, blocks.v) + 1  # padding gets a pivot of 1
        k, n = diagonal.shape[1], model.dynamics.shape[1]

        def step_back(carry: tuple, inputs: tuple) -> tuple:
            (P, negatives), (hessian, dynamics, diagonal) = carry, inputs
            Q = hessian + product(transpose(dynamics), product(P, dynamics))
            inverse, K, count = _gauss_jordan(
                Q[:k] + np.eye(k, len(Q))[..., None] * diagonal[:, None]
            )
            Q = Q[k:, k:] + product(transpose(Q[:k, k:]), K)
            earlier = (Q[:n, :n] + transpose(Q[:n, :n])) / 2
            return (earlier, negatives + count), (K, inverse, P, Q[:, n:])

        last = np.zeros((n, n, diagonal.shape[-1])), np.zeros(diagonal.shape[-1])
        inputs = model.hessian, model.dynamics, diagonal
        (_, negatives), by_step = scan(step_back, last, inputs, reverse=True)
        return Factors._make([*by_step, negatives])

    def schur_complement(
        self, model: QuadraticModel, factors: Factors, unknown: Array
    ) -> jax.Array:
        """Return how the equations of the border respond to each of its unknowns.

        Under the feedback, δy' = Φ · δy + F · θ. The θ of step i also adds O · θ to the slope of
        the cost in δy. The earlier controls answer that by moving δy at step i by −W · O · θ, where
        W' = Φ · W · Φᵀ + B · Q_vv⁻¹ · Bᵀ is the controllability Gramian. From there on, the
        response follows Φ alone. One pass thus gives the lower triangle of the symmetric matrix.
        """
        k, n = factors.gains.shape[1], model.dynamics.shape[1]

        def step_forward(carry: tuple, inputs: tuple) -> tuple:
            (W, response), (dynamics, K, inverse, reduced, unknown) = carry, inputs
            B, O = dynamics[:, :k], reduced[:n]
            Phi, F = jnp.split(dynamics[:, k:] + product(B, K), [n], axis=1)
            WO = product(W, O)
            same_step = (reduced[n:] - product(transpose(O), WO)).sum(-1)
            rows = jnp.einsum("imp,iup->mu", O, response).at[:, unknown].add(same_step / 2)
            response = product(Phi, response).at[:, unknown].add(F - product(Phi, WO))
            W = product(Phi, product(W, transpose(Phi))) + product(
                B, product(inverse, transpose(B))
            )
            return (W, response), rows

        count = model.dynamics.shape[-1]
        first = jnp.zeros((n, n, count)), jnp.zeros((n, self.unknowns, count))
        inputs = model.dynamics, factors.gains, factors.inverses, factors.reduced, unknown
        rows: jax.Array = jax.lax.scan(step_forward, first, inputs)[1]
        lower = jnp.zeros((self.unknowns, self.unknowns)).at[unknown].add(rows)
        return lower + lower.T

    def solve(
        self,
        model: QuadraticModel,
        factors: Factors,
        schur_inverse: Array | None,
        blocks: Blocks,
        right: list[Array],
    ) -> list[jax.Array]:
        """Solve for a right-hand side. It and the result are laid out like (v, y, λ, η)."""
        layouts = blocks.v, blocks.y, blocks.y, blocks.c
        r_v, r_y, defect, r_c = map(to_slots, right, layouts)
        k, n, m = r_v.shape[1], r_y.shape[1], blocks.unknown.shape[1]
        own = jnp.concatenate([r_v, r_y, jnp.zeros((len(r_v), m, r_v.shape[-1]))], axis=1)
        slope = -own - apply(transpose(model.constraints), model.curvature * r_c)
        # Solve the blocks for θ = 0, find θ from what that leaves of the border's equations, and
        # solve the blocks again.
        theta: Array = jnp.zeros((len(r_v), m, 1))
        if schur_inverse is not None:
            w, costates = _solve_blocks(model, factors, slope, -defect)
            rest = slope[:, k + n :] + apply(model.hessian[:, k + n :, : k + n], w)
            rest += apply(transpose(model.dynamics[:, :, k + n :]), costates)
            border = jnp.hstack([right[i][:, layouts[i].border] for i in (0, 1, 3)]) - rest.sum(-1)
            summed = jnp.zeros(self.unknowns).at[blocks.unknown].add(border)
            theta = (schur_inverse @ summed)[blocks.unknown][..., None]
            slope += apply(model.hessian[:, :, k + n :], theta)
            defect -= apply(model.dynamics[:, :, k + n :], theta)
        w, costates = _solve_blocks(model, factors, slope, -defect)
        change = apply(model.constraints[:, :, : k + n], w) + apply(
            model.constraints[:, :, k + n :], theta
        )
        edges = np.cumsum([len(blocks.v.border), len(blocks.y.border)])
        of_v, of_y, of_c = jnp.split(theta[..., 0], edges, axis=1)
        parts = w[:, :k], w[:, k:], costates, model.curvature * (change - r_c)
        return list(map(from_slots, parts, layouts, (of_v, of_y, None, of_c)))


def _solve_blocks(
    model: QuadraticModel, factors: Factors, slope: Array, offset: Array
) -> tuple[jax.Array, jax.Array]:
    """Return (δv, δy) and the costates, for this slope of the cost and this offset of δy'."""
    k, n = factors.gains.shape[1], offset.shape[1]

    def step_back(p: Array, inputs: tuple) -> tuple:
        dynamics, K, inverse, P, slope, offset = inputs
        q = slope[: k + n] + apply(transpose(dynamics[:, : k + n]), p + apply(P, offset))
        return q[k:] + apply(transpose(K[:, :n]), q[:k]), (-apply(inverse, q[:k]), p)

    def step_forward(dy: Array, inputs: tuple) -> tuple:
        dynamics, K, P, feedforward, p, offset = inputs
        w = jnp.concatenate([feedforward + apply(K[:, :n], dy), dy])
        next_dy = apply(dynamics[:, : k + n], w) + offset
        return next_dy, (w, p + apply(P, next_dy))

    zero, (K, inverses, P, *_) = np.zeros(offset.shape[1:]), factors
    _, found = scan(step_back, zero, (model.dynamics, K, inverses, P, slope, offset), reverse=True)
    return scan(step_forward, zero, (model.dynamics, K, P, *found, offset))[1]


def transpose(a: Array) -> jax.Array:
    """Transpose the matrix of each block."""
    return jnp.swapaxes(a, -3, -2)


def product(a: Array, b: Array) -> jax.Array:
    """Multiply the matrices of each block, in whichever form XLA runs fastest for their size."""
    terms, is_one_step = a.shape[-2], a.ndim == 3
    is_small = terms <= MAX_UNROLLED or (is_one_step and max(a.shape[:2]) <= MAX_ELEMENTWISE)
    if not is_small and b.shape[-2] > 1:
        return jnp.einsum("...ijp,...jkp->...ikp", a, b)
    if 0 < terms <= MAX_ELEMENTWISE and (not is_one_step or a.shape[-1] > 1):
        return jnp.asarray(sum(a[..., j, None, :] * b[..., None, j, :, :] for j in range(terms)))
    return (a[..., None, :] * b[..., None, :, :, :]).sum(-3)


def apply(matrix: Array, vector: Array) -> jax.Array:
    """Multiply the matrix and the vector of each block."""
    return product(matrix, vector[..., None, :])[..., 0, :]


def _gauss_jordan(rows: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    """For rows = [A B] with A square, return A⁻¹, −A⁻¹·B, and how many pivots are not positive.

    This is Gauss-Jordan elimination in place. Unlike a call to LAPACK, it can be fused with the
    loop over the steps.
    """
    n = len(rows)

    def eliminate(i: int, carry: tuple) -> tuple:
        rows, count = carry
        is_row, is_column = i == np.arange(n)[:, None, None], i == np.arange(rows.shape[1])[:, None]
        pivot_row = jnp.where(is_column, 1.0, rows[i]) / rows[i, i]
        others = jnp.where(is_column, 0.0, rows) - rows[:, i, None] * pivot_row
        return jnp.where(is_row, pivot_row, others), count + jnp.where(rows[i, i] > 0, 0.0, 1.0)

    carry: tuple = rows, jnp.zeros(rows.shape[-1])
    if n > MAX_UNROLLED:
        carry = jax.lax.fori_loop(0, n, eliminate, carry)
    else:
        for i in range(n):
            carry = eliminate(i, carry)
    rows, count = carry
    return rows[:, :n], -rows[:, n:], count
