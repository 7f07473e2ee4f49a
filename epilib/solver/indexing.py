"""Find an index that is past the edge of its array. JAX would clamp it or drop it in silence."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.extend.source_info_util import summarize
from jax.lax import GatherScatterMode

from epilib.core.stepping import OWN_INDEXING
from epilib.solver.tracing import Trace


def lookups(trace: Trace) -> list[Any]:
    """The operations in which the user indexes an array, without saying what lies past its edge."""
    return [equation for equation in trace.jaxpr.eqns if _is_unguarded(equation)]


def strays(trace: Trace, *arguments: Any) -> Any:
    """For each of the trace's `lookups`, whether an index is out of range at these arguments."""
    steps = trace.walk(*arguments)
    return jnp.array([_strays(step, inputs) for step, inputs, _ in steps if _is_unguarded(step)])


def complaint(trace: Trace, number: int) -> str:
    equation = lookups(trace)[number]
    line = summarize(equation.source_info).replace("\\", "/").rpartition("/")[2]
    return (
        f"{trace.role} indexes past the edge of an array of shape {equation.invars[0].aval.shape}, "
        f"at {line}. Arrays in a stepper count from 0, so the cell (row, column) is "
        "[row - 1, column - 1]. To stop at the edge on purpose, clip the index with jnp.clip"
    )


def _is_unguarded(equation: Any) -> bool:
    name, mode = equation.primitive.name, equation.params.get("mode")
    if name == "gather":  # its other modes clip on request, or give NaN
        indexes = mode == GatherScatterMode.PROMISE_IN_BOUNDS
    elif name.startswith("scatter"):
        indexes = mode != GatherScatterMode.CLIP
    else:
        indexes = name in ("dynamic_slice", "dynamic_update_slice")
    return indexes and OWN_INDEXING not in str(equation.source_info.name_stack)


def _strays(equation: Any, inputs: list[Any]) -> Any:
    name, options, shape = equation.primitive.name, equation.params, np.array(inputs[0].shape)
    if name == "dynamic_slice":
        index, last = jnp.array(inputs[1:]), shape - options["slice_sizes"]
    elif name == "dynamic_update_slice":
        index, last = jnp.array(inputs[2:]), shape - inputs[1].shape
    elif name == "gather":
        axes = list(options["dimension_numbers"].start_index_map)
        index, last = inputs[1], (shape - options["slice_sizes"])[axes]
    else:
        axes = list(options["dimension_numbers"].scatter_dims_to_operand_dims)
        index, last = inputs[1], shape[axes] - 1
    return ((index < 0) | (index > last)).any()
