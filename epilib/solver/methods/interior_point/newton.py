"""The Newton system of the barrier problem, and its solution.

The unknowns are the changes in v, in y, in the costates λ and in the constraints' multipliers η.
With L = cost + λ · y' + η · c for the Lagrangian of a step, and ∇²L · δ for the change in its
gradient, the equations of step i are

    (∇²L · δ)_v + D_v · δv_i   = r_v       D_v is the curvature of the bounds' barrier,
    (∇²L · δ)_y − δλ_{i−1}     = r_y
    (∇²L · δ)_λ − δy_{i+1}     = r_λ
    (∇²L · δ)_η − δη_i / D_c   = r_η       and D_c is that of the constraints' barrier.

If the problem is a single block, `riccati` solves this exactly, at the cube of the block's width.
Otherwise it solves the same system without the coupling between places, and is the preconditioner
for GMRES (Saad and Schultz 1986). A product with the whole matrix needs only one directional
derivative of each step, so the work is then linear in the number of places and links.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from epilib._jax import Array, compiled, on_device
from epilib.solver.methods.interior_point.blocks import Blocks, from_slots, to_slots
from epilib.solver.methods.interior_point.gmres import gmres
from epilib.solver.methods.interior_point.partition import Partition
from epilib.solver.methods.interior_point.riccati import (
    Factors,
    QuadraticModel,
    Riccati,
    product,
    transpose,
)
from epilib.solver.methods.interior_point.stages import Rollout, StageData, Stages
from epilib.solver.methods.interior_point.transcription import Transcription

HUGE = 1e100  # on the diagonal, this keeps an unknown at 0
# D_c is at most this times the largest multiplier, which regularises the step in η as IPOPT does.
# That step is a difference of terms of the size of D_c, and would otherwise be lost in rounding.
MAX_CURVATURE = 1e6
CONCAVE_SHARE = 0.3  # of its largest entry; a direction of negative curvature lies in such blocks


class Derivatives(NamedTuple):
    """The derivatives of the stages, in a form that can be compiled."""

    stages: Stages
    uncoupled: Stages  # the same values, with derivatives that ignore the coupling between blocks
    riccati: Riccati

    @property
    def shape(self) -> tuple[int, ...]:
        return self.stages.shape

    def expand(
        self, point: Sequence[Array], curvature: Array, blocks: Blocks, data: StageData
    ) -> tuple[list[jax.Array], QuadraticModel, jax.Array]:
        """Return the gradient of L, the model of each block, and ∇²L within the border.

        `point` has v, y, λ and η, and `curvature` is D_c. Without their coupling the blocks are
        independent, so one directional derivative gives a column of all of them at once.
        """
        v, y, c, _ = blocks
        layouts = v, y, y, c
        # There is a direction for each slot of v and y, and then for each entry of the border.
        sizes = [len(v.entry), len(y.entry), len(v.border), len(y.border), len(c.border)]
        in_v, in_y, of_v, of_y, of_c = np.hsplit(np.eye(sum(sizes)), np.cumsum(sizes)[:-1])
        inside = in_v, in_y, 0 * in_y, np.zeros((sum(sizes), len(c.entry)))
        in_each_block = [part[..., None] * np.ones(v.entry.shape[1]) for part in inside]
        directions = list(map(from_slots, in_each_block, layouts, (of_v, of_y, None, of_c)))

        def column(direction: Sequence[Array]) -> list[jax.Array]:
            at_each_step = list(map(jnp.broadcast_to, direction, map(jnp.shape, point)))
            return _change_in_gradient(self.uncoupled, point, at_each_step, data)

        columns = jax.vmap(column, out_axes=1)(directions)
        by_v, by_y, dynamics, constraints = map(transpose, map(to_slots, columns, layouts))
        # The border's rows follow by symmetry. Its own corner belongs to no block.
        width, curvature = sizes[0] + sizes[1], to_slots(curvature, c)
        rows = jnp.concatenate([by_v, by_y], axis=1)
        padding = [(0, 0), (0, 0), (0, sum(sizes[2:])), (0, 0)]
        hessian = jnp.concatenate([rows, jnp.pad(transpose(rows[:, :, width:]), padding)], axis=1)
        hessian += product(transpose(constraints), curvature[:, :, None] * constraints)
        corner = [columns[i][:, width:, layouts[i].border] for i in (0, 1, 3)]
        model = QuadraticModel(hessian, dynamics, constraints, curvature)
        return self.stages.gradient(point, data)[:2], model, jnp.concatenate(corner, axis=2)

    def preconditioned_product(
        self, x: Array, sizes: Array, matrix: tuple, factored: tuple
    ) -> jax.Array:
        """Multiply x by the Newton matrix, and then solve the system without the coupling.

        x and the result are flat, and relative to the typical `sizes` of the unknowns.
        """
        point, v_diagonal, c_diagonal, data = matrix
        change = dv, dy, d_costates, d_multipliers = _split(
            x.reshape(-1, len(sizes)) * sizes, point
        )
        r_v, r_y, r_costates, r_c = _change_in_gradient(self.stages, point, change, data)
        right = [
            r_v + v_diagonal * dv,
            r_y - jnp.roll(d_costates, 1, axis=0),
            r_costates - jnp.roll(dy, -1, axis=0),
            r_c + c_diagonal * d_multipliers,
        ]
        model, factors, schur_inverse, blocks = factored
        solution = self.riccati.solve(model, factors, schur_inverse, blocks, right)
        return (jnp.hstack(solution) / sizes).ravel()

    def change_in_c(
        self, change: Sequence[Array], point: Sequence[Array], data: StageData
    ) -> jax.Array:
        return _change_in_gradient(self.stages, point, change, data)[-1]


class NewtonStep(NamedTuple):
    """A solution of the Newton system: the change in each unknown, and in c."""

    v: np.ndarray
    y: np.ndarray
    costates: np.ndarray
    multipliers: np.ndarray  # this and c have only the constraints in force
    c: np.ndarray


class NewtonSystem:
    """The Newton system at one point. Call `factor`, and then `solve` any number of times.

    `multipliers` and `curvature` are η and D_c of the constraints in force.

    Attributes
    ----------
    slope_v, slope_y
        The gradient of the whole Lagrangian.
    gains
        The feedback K of each block.
    is_concave
        For each block, and last for the border, whether it needs more regularisation.
    is_solved
        Whether GMRES has met its tolerance in each call of `solve` since `factor`.
    """

    def __init__(
        self,
        form: Transcription,
        partition: Partition,
        rollout: Rollout,
        costates: np.ndarray,
        multipliers: np.ndarray,
        curvature: np.ndarray,
    ) -> None:
        self.form, self.partition = form, partition
        self.riccati = Riccati(form.stages.shape, partition.unknowns)
        self.derivatives = Derivatives(form.stages, partition.uncoupled, self.riccati)
        multipliers, curvature = form.pad(multipliers), np.maximum(form.pad(curvature), 1 / HUGE)
        multipliers += partition.is_copy_c * multipliers[-1]
        self.point = [rollout.v, rollout.y, costates, multipliers]
        self.curvature = 1 / (1 / curvature + 1 / (MAX_CURVATURE * multipliers.max(initial=1)))
        self.c_diagonal = np.where(partition.is_copy_c, 0, -1 / self.curvature)
        arguments = self.point, self.curvature, partition.blocks, form.data
        gradient, self.model, self.corner = self._run(self.derivatives, "expand", *arguments)
        self.slope_v = np.asarray(gradient[0])
        self.slope_y = np.asarray(gradient[1]) - np.roll(costates, 1, axis=0)

    def factor(self, diagonal: np.ndarray) -> None:
        """Factor the system without its coupling, for this D_v."""
        partition, blocks = self.partition, self.partition.blocks
        self.v_diagonal = np.where(self.form.movable, diagonal, HUGE * ~partition.is_copy_v)
        factors = self._run(self.riccati, "factor", self.model, self.v_diagonal, blocks)
        self.gains, negatives = factors.gains, np.asarray(factors.negatives)
        inverse, excess = self._invert_border(factors) if partition.unknowns else (None, 0)
        self.factored, self.is_solved = (self.model, factors, inverse, blocks), True
        # A limit in the border can make up for a block that is not convex by itself.
        is_border_concave = not (excess <= 0 and negatives.any())
        self.is_concave = np.append(negatives > 0, is_border_concave) & (negatives.sum() != -excess)

    def solve(
        self, r_v: np.ndarray, r_y: np.ndarray, r_c: np.ndarray, tolerance: float
    ) -> NewtonStep:
        """Solve for a right-hand side. The rollout leaves no defect in y', so r_λ is 0."""
        form, right = self.form, [r_v, r_y, np.zeros(r_y.shape), self.form.pad(r_c)]
        change = list(map(np.asarray, self._run(self.riccati, "solve", *self.factored, right)))
        if form.by_place:
            change = self._solve_with_coupling(change, tolerance)
            dc = np.array(self._run(self.derivatives, "change_in_c", change, self.point, form.data))
            dc[-1] += (self.partition.is_copy_c * dc).sum(axis=0)  # a total sums over the steps
        else:
            dc = right[-1] + change[-1] / self.curvature
        dv, dy, d_costates, d_multipliers = change
        return NewtonStep(dv, dy, d_costates, d_multipliers[form.in_force], dc[form.in_force])

    def _solve_with_coupling(self, uncoupled: list[np.ndarray], tolerance: float) -> list:
        """Run GMRES, given the solution of the system without the coupling."""
        states, costates, multipliers = (abs(part).max(axis=0) for part in self.point[1:])
        states[states == 0] = 1
        sizes = np.hstack(
            [self.form.scale, states, np.maximum(costates, 1 / states), np.maximum(multipliers, 1)]
        )
        matrix = self.point, self.v_diagonal, self.c_diagonal, self.form.data
        arguments = *on_device((sizes, matrix)), self.factored
        x, is_solved, concave_direction = gmres(
            lambda x: np.asarray(
                self._run(self.derivatives, "preconditioned_product", x, *arguments)
            ),
            (np.hstack(uncoupled) / sizes).ravel(),
            tolerance,
        )
        self.is_solved &= is_solved
        if concave_direction is not None:  # the coupling makes it concave, though no block is
            dv = abs(_split(concave_direction.reshape(-1, len(sizes)), self.point)[0]).max(axis=0)
            self.is_concave[self.partition.block_of_v[dv >= CONCAVE_SHARE * dv.max()]] = True
        return _split(x.reshape(-1, len(sizes)) * sizes, self.point)

    def _invert_border(self, factors: Factors) -> tuple[np.ndarray, float]:
        """Return the inverse of the Schur complement, and its excess of negative eigenvalues.

        A convex system has one negative eigenvalue for each multiplier, over blocks and border.
        """
        v, y, c, unknown = jax.tree.map(np.asarray, self.partition.blocks)
        matrix = np.array(self._run(self.riccati, "schur_complement", self.model, factors, unknown))
        np.add.at(matrix, (unknown[:, :, None], unknown[:, None]), np.asarray(self.corner))
        of_v, _, of_c = np.hsplit(unknown, np.cumsum([len(v.border), len(y.border)]))
        np.add.at(matrix, (of_v, of_v), self.v_diagonal[:, v.border])
        np.add.at(matrix, (of_c, of_c), self.c_diagonal[:, c.border])
        with np.errstate(all="ignore"):
            roots = abs(np.diagonal(matrix)) ** -0.5
            scale = np.outer(roots, roots)
            if not np.isfinite(matrix * scale).all():
                return matrix, np.nan
        values, vectors = np.linalg.eigh(matrix * scale)
        return (vectors / values) @ vectors.T * scale, (values < 0).sum() - len(np.unique(of_c))

    def _run(self, owner: tuple, method: str, *arguments: object) -> Any:
        return self.form.objective.monitor.run(compiled(owner, method), *arguments)


def _change_in_gradient(
    stages: Stages, point: Sequence[Array], change: Sequence[Array], data: StageData
) -> list[jax.Array]:
    """Return ∇²L · δ at each step."""
    return jax.jvp(lambda at: stages.gradient(at, data), [list(point)], [list(change)])[1]


def _split(joined: Array, point: Sequence[Array]) -> list:
    """Cut the columns of an array into parts that are as wide as v, y, λ and η."""
    edges = np.cumsum([0, *(part.shape[1] for part in point)])
    return [joined[:, first:last] for first, last in pairwise(edges)]
