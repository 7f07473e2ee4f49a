"""Derive a trace with the same values, whose derivatives ignore the coupling between places."""

import jax
import jax.numpy as jnp
from jax.lax import stop_gradient

from epilib._jax.tracing import Trace, derived_trace, input_variables, look_up


def without_coupling(trace: Trace, origins: int) -> Trace:
    """Return a trace that treats as constant whatever reaches a place from other places.

    `origins` is the position among the trace's inputs of the array of each link's origin. These
    operations move values between places, and lose their derivatives here:

    - indexing by the origins, and the sum over a grid's neighbours;
    - the product of a square matrix with a vector, apart from its diagonal;
    - spreading a single number, such as a sum over the places, over an array.

    Any other coupling remains.
    """

    def function(*inputs: jax.Array) -> object:
        values, from_origins = trace.variables(*inputs), {trace.jaxpr.invars[origins]}
        for equation in trace.jaxpr.eqns:
            operands = {variable: values[variable] for variable in input_variables(equation)}
            if equation.outvars[0].aval.shape:  # type: ignore[attr-defined]
                operands = {k: v if jnp.ndim(v) else stop_gradient(v) for k, v in operands.items()}
            outputs = trace.apply(equation, operands)
            reads_origins = not from_origins.isdisjoint(operands)
            if reads_origins and not jnp.issubdtype(outputs[0].dtype, jnp.floating):
                from_origins.update(equation.outvars)
            elif reads_origins or equation.primitive.name == "around":
                outputs = stop_gradient(outputs)
            elif equation.primitive.name == "dot_general":
                outputs = [_diagonal_product(look_up(equation.invars, values), *outputs)]
            values.update(zip(equation.outvars, outputs, strict=True))
        return trace.outputs(values)

    return derived_trace(trace, "without coupling", function, [v.aval for v in trace.jaxpr.invars])


def _diagonal_product(operands: list[jax.Array], value: jax.Array) -> jax.Array:
    """Give the value of matrix @ vector the derivative of diag(matrix) * vector."""
    vector, matrix = sorted(operands, key=jnp.ndim)
    if vector.ndim != 1 or matrix.shape != 2 * vector.shape:
        return value
    own = jnp.diagonal(matrix) * vector
    return stop_gradient(value) + (own - stop_gradient(own))
