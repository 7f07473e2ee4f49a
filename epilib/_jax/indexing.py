"""Find array indices that are out of range. JAX would clamp them or drop them without a word."""

from contextlib import AbstractContextManager
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import JaxprEqn
from jax.extend.source_info_util import summarize
from jax.lax import GatherScatterMode

from epilib._jax.tracing import Trace

# Keywords for `array.at[...]` that switch off JAX's handling of bad indices, which costs time.
IN_RANGE: dict[str, Any] = {"mode": "promise_in_bounds", "wrap_negative_indices": False}
_SCOPE = "epilib_links"


def known_in_range() -> AbstractContextManager:
    """Mark the indexing inside this context as needing no check."""
    return jax.named_scope(_SCOPE)


def describe_indexing(trace: Trace) -> list[str]:
    """For each operation whose indices need a check, say which array it indexes, and where."""
    descriptions = []
    for equation in filter(_needs_check, trace.jaxpr.eqns):
        line = summarize(equation.source_info).replace("\\", "/").rpartition("/")[2]
        shape = equation.invars[0].aval.shape  # type: ignore[attr-defined]
        descriptions.append(f"an array of shape {shape}, at {line}")
    return descriptions


def out_of_range(trace: Trace, *arguments: object) -> jax.Array:
    """For each of those operations, whether an index is out of range at these arguments."""
    operations = trace.walk(*arguments)
    return jnp.array(
        [_is_out_of_range(e, inputs) for e, inputs, _ in operations if _needs_check(e)]
    )


def _needs_check(equation: JaxprEqn) -> bool:
    name, mode = equation.primitive.name, equation.params.get("mode")
    if name == "gather":  # its other modes clip on request, or give NaN
        is_unguarded = mode == GatherScatterMode.PROMISE_IN_BOUNDS
    elif name.startswith("scatter"):
        is_unguarded = mode != GatherScatterMode.CLIP
    else:
        is_unguarded = name in ("dynamic_slice", "dynamic_update_slice")
    return is_unguarded and _SCOPE not in str(equation.source_info.name_stack)


def _is_out_of_range(equation: JaxprEqn, inputs: list[jax.Array]) -> jax.Array:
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
