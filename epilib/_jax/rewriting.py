"""Derive one trace from another, by going through its operations."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.extend.core import JaxprEqn, Literal, Var

from epilib._jax.tracing import Trace, derived_trace

FAR = 1e100  # the size of the switching function of a test that does not depend on the state


def switching_function(test: Trace, example: NamedTuple) -> Trace:
    """Turn a true-or-false test into a continuous function that is positive where it is true.

    For `a > b` that is a − b. Then "and" becomes the minimum, "or" the maximum, and "not" the
    negative. The first field of `example` holds the state. A part of the test that does not depend
    on the state, or that uses other operations, counts as +FAR or −FAR.
    """

    def function(argument: NamedTuple) -> jax.Array:
        margins: dict[Var | None, jax.Array] = {}  # the switching function of each partial test
        from_state = set(test.jaxpr.invars[: len(argument[0])])
        for equation, inputs, outputs in test.walk(argument):
            variables = [None if isinstance(v, Literal) else v for v in equation.invars]
            if from_state.isdisjoint(variables):
                continue
            from_state.update(equation.outvars)
            name, margin = equation.primitive.name, None
            if any(v in margins for v in variables):
                given = [margins.get(v, _far(x)) for v, x in zip(variables, inputs, strict=True)]
                margin = _combine_margins(equation, given, outputs[0].shape)
            elif name in ("gt", "ge", "lt", "le"):
                larger, smaller = inputs if name in ("gt", "ge") else inputs[::-1]
                margin = 1.0 * larger - smaller
            if margin is not None:
                margins[equation.outvars[0]] = margin
        last, value = test.jaxpr.outvars[0], test(argument)
        if isinstance(last, Literal) or last not in from_state:
            return _far(value)
        # A test without any comparison is a number, which counts as true above 0.
        return margins.get(last, _far(value)) if margins else value

    return derived_trace(test, "switching function", function, (example,))


def _far(value: jax.Array) -> jax.Array:
    return jnp.where(value > 0, FAR, -FAR)


def _combine_margins(
    equation: JaxprEqn, margins: list[jax.Array], shape: tuple[int, ...]
) -> jax.Array | None:
    """Return the switching function of an operation on tests, or None if it has no rule here."""
    name = equation.primitive.name
    if name in ("and", "mul", "min"):
        return jnp.minimum(*margins)
    if name in ("or", "add", "max"):
        return jnp.maximum(*margins)
    if name == "select_n" and len(margins) == 3:
        condition, otherwise, then = margins
        return jnp.maximum(jnp.minimum(condition, then), jnp.minimum(-condition, otherwise))
    if name in ("reduce_and", "reduce_or"):
        return (jnp.min if name == "reduce_and" else jnp.max)(margins[0], equation.params["axes"])
    if name == "not":
        return -margins[0]
    if name in ("convert_element_type", "reshape", "squeeze"):
        return margins[0].reshape(shape)
    if name == "broadcast_in_dim":
        return jax.lax.broadcast_in_dim(margins[0], shape, equation.params["broadcast_dimensions"])
    return None
