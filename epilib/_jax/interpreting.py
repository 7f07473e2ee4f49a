"""Evaluate a function on other objects than arrays, such as symbols, by a rule per operation."""

from collections.abc import Callable
from typing import Any

import jax
from jax.extend.core import Primitive

from epilib._jax.tracing import Recording, look_up


def placeholder(name: str, shape: tuple, values: object = 1, through: object = 1) -> jax.Array:
    """Record an operation with this name and output shape, which only `interpret` can evaluate."""
    primitive = Primitive(name)
    primitive.def_abstract_eval(lambda *_: jax.core.ShapedArray(shape, float))
    return primitive.bind(values, through)


def interpret(function: Callable, example: tuple, inputs: tuple, apply: Callable) -> Any:
    """Return `function(*inputs)`, where the inputs hold objects in place of `example`'s arrays.

    `apply(name, operands)` gives the result of one operation, whose operands are such objects or
    constants. Helper functions are inlined, except those with a derivative of their own, such as
    `jax.nn.relu`, which count as one operation. A sum over all the entries of an array is named
    "total".
    """
    with jax.enable_x64(True), jax.disable_jit():
        recording = Recording(function, example)
    values = recording.variables(*inputs)
    for equation in recording.jaxpr.eqns:
        name, operands = equation.primitive.name, look_up(equation.invars, values)
        if name == "integer_pow":
            operands.append(equation.params["y"])
        if name == "custom_jvp_call":
            name = equation.params["call_jaxpr"].jaxpr.debug_info.func_name
        if name == "reduce_sum" and not equation.outvars[0].aval.shape:
            name = "total" if equation.params["axes"] else "convert_element_type"
        values[equation.outvars[0]] = apply(name, operands)
    return recording.outputs(values)
