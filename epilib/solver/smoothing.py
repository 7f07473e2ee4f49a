"""The smooth problem that stands in for one with kinks: max, min, abs, clip or relu.

Every kink is written in terms of max(z, 0), which is the largest of θ · z for θ in [0, 1]. At z = 0
it has no derivative, and any such weight θ is a subgradient. Given weights θ and a penalty ρ, the
smooth problem has

    max over θ' in [0, 1] of  θ' · z − (θ' − θ)² / (2ρ),    reached at θ' = clip(θ + ρ · z, 0, 1),

in its place. With ρ = 0 that is the linear function θ · z, on which the KKT test is applied. That
test means something if θ · z equals max(z, 0), so that θ is 0 or 1 except where z = 0.

The weights are an array with a row for each of the steps 0, …, N, and a column for each entry of
each kink.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from epilib._jax import (
    Array,
    Arrays,
    Trace,
    derived_trace,
    kink_shapes,
    run_compiled,
    with_other_kinks,
)
from epilib.solver.constraints import KINK_WEIGHTS, Multipliers
from epilib.solver.fixed_switching import with_fixed_switches
from epilib.solver.model import Arguments, Model, ModelData
from epilib.solver.objective import Objective, Trajectory
from epilib.solver.scaling import Scales

PENALTIES = "kink penalties"  # their name among the parameters, which no user's parameter has


class Kinks(NamedTuple):
    """The kinks of a model's step, costs and constraints."""

    model: Model

    @property
    def columns(self) -> dict[Trace, list[slice]]:
        """For each function, the columns of the weights that belong to each of its kinks."""
        model, columns, count = self.model, {}, 0
        traces = [model.step, model.cost, model.final_cost, *(g.trace for g in model.constraints)]
        for trace in dict.fromkeys(filter(None, traces)):
            edges = np.cumsum([count, *map(math.prod, kink_shapes(trace))]).tolist()
            columns[trace], count = [*map(slice, edges, edges[1:])], edges[-1]
        return columns

    @property
    def size(self) -> int:
        return max((own.stop for kinks in self.columns.values() for own in kinks), default=0)

    def evaluate(self, trace: Trace, at: Arguments) -> tuple[object, list[jax.Array]]:
        """Return a function's value and its kinks' z. They are rounded off if p has weights."""
        p, arguments, columns = dict(at.p), [], self.columns.get(trace)
        weights, penalties = p.pop(KINK_WEIGHTS, None), p.pop(PENALTIES, None)

        def positive_part(number: int, z: jax.Array) -> jax.Array:
            arguments.append(z.ravel())
            if weights is None or penalties is None or columns is None:
                return jnp.maximum(z, 0)
            theta, rho = (part[columns[number]].reshape(z.shape) for part in (weights, penalties))
            unclipped = theta + rho * z
            new = jnp.where(unclipped <= 0, 0.0, jnp.where(unclipped >= 1, 1.0, unclipped))
            return new * z - (new - theta) ** 2 / (2 * jnp.where(rho > 0, rho, 1.0))

        return with_other_kinks(trace, at._replace(p=p), positive_part), arguments


class _KinkRecorder(NamedTuple):
    kinks: Kinks
    model: Model  # that is run: the kinks' own, or its smoothed form

    def record(self, x: Arrays, u: Array, varying: Arrays, data: ModelData) -> jax.Array:
        def observe(at: Arguments) -> jax.Array:
            parts = [self.kinks.evaluate(trace, at)[1] for trace in self.kinks.columns]
            return jnp.concatenate([z for part in parts for z in part])

        return self.model.rollout(x, u, varying, data, observe)


def objective_for(
    objective: Objective, trajectory: Trajectory, multipliers: Multipliers
) -> Objective:
    """Return the smooth objective whose Lagrangian has these multipliers.

    It is the given one, unless some of the multipliers belong to kinks or to switches.
    """
    weights = kink_weights(objective, multipliers)
    if weights is not None:
        return smoothed(objective, weights, np.zeros(weights.shape[1]))
    is_known = multipliers.keys() <= {constraint.name for constraint in objective.constraints}
    if is_known or trajectory.switches is None:
        return objective
    return with_fixed_switches(objective, trajectory, trajectory.switches)


def kink_weights(objective: Objective, multipliers: Multipliers) -> np.ndarray | None:
    """Return the weights among some multipliers, if there are any that fit this problem."""
    weights = multipliers.get(KINK_WEIGHTS)
    if weights is None or weights.shape != (
        objective.problem.steps + 1,
        Kinks(objective.model).size,
    ):
        return None
    return weights


def kink_arguments(
    objective: Objective, u: np.ndarray, smooth: Objective | None = None
) -> np.ndarray:
    """Return z at every kink along the run under u, of the objective or of its `smooth` form."""
    run = smooth or objective
    inputs = run.initial, np.vstack([u, run.bounds.idle]), run.varying, run.data
    return run_compiled(_KinkRecorder(Kinks(objective.model), run.model), "record", *inputs)


def kink_scales(scales: Scales, z: np.ndarray) -> np.ndarray:
    """For each column, return the largest |z| of its kink: here, or at the extreme policies."""
    objective = scales.objective
    samples = np.vstack([z, *(kink_arguments(objective, other.u) for other in scales.extremes)])
    sizes = np.where(np.isfinite(samples), abs(samples), 0).max(axis=0)
    for kinks in Kinks(objective.model).columns.values():
        for own in kinks:
            sizes[own] = sizes[own].max(initial=0) or 1.0
    return sizes


def kink_error(scales: Scales, trajectory: Trajectory, weights: np.ndarray) -> float:
    """Return the largest relative gap between max(z, 0) and θ · z, which is 0 for subgradients."""
    z = kink_arguments(scales.objective, trajectory.u)
    z = np.where(np.isfinite(z), z, 0)
    gaps = (np.maximum(z, 0) - weights * z) / kink_scales(scales, z)
    return float(max(gaps.max(), -weights.min(), weights.max() - 1))


def smoothed(objective: Objective, weights: np.ndarray, penalties: np.ndarray) -> Objective:
    """Return the smooth problem for these weights, with a penalty ρ for each of their columns."""
    kinks, example = Kinks(objective.model), objective.tracer.example
    blank = jax.ShapeDtypeStruct(penalties.shape, np.float64)
    example = example._replace(p={**example.p, KINK_WEIGHTS: blank, PENALTIES: blank})  # type: ignore[dict-item]

    def smooth(trace: Trace) -> Trace:
        key = ("smoothed", penalties.shape, str(kinks.columns.get(trace)))
        return derived_trace(trace, key, lambda at: kinks.evaluate(trace, at)[0], (example,))

    model = jax.tree.map(lambda x: smooth(x) if isinstance(x, Trace) else x, objective.model)
    data = objective.data._replace(parameters={**objective.data.parameters, PENALTIES: penalties})
    return replace(
        objective, model=model, data=data, varying=objective.varying | {KINK_WEIGHTS: weights}
    )
