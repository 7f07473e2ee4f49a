"""Find the outputs of a trace that depend on an input, but have no derivative in it."""

from functools import lru_cache

import jax.numpy as jnp
from jax.extend.core import Jaxpr, Literal, Var

from epilib._jax.tracing import CACHE_SIZE, Trace

# How a value depends on the input. Of several dependences, the highest counts.
NOT_AT_ALL, BY_JUMPS, SMOOTHLY = range(3)
ROUNDINGS = ("round", "floor", "ceil", "sign")


@lru_cache(maxsize=CACHE_SIZE)
def dependence(trace: Trace, position: int) -> tuple[int, ...]:
    """For each output array, say how it depends on the input array at this position.

    It depends BY_JUMPS if every path to it leads through a comparison, a rounding or an integer.
    """
    inputs = [SMOOTHLY if i == position else NOT_AT_ALL for i in range(len(trace.jaxpr.invars))]
    return tuple(_propagate(trace.jaxpr, inputs))


def _propagate(jaxpr: Jaxpr, inputs: list[int]) -> list[int]:
    levels: dict[Var, int] = dict(zip(jaxpr.invars, inputs, strict=True))

    def of(variables: list) -> list[int]:
        return [
            NOT_AT_ALL if isinstance(v, Literal) else levels.get(v, NOT_AT_ALL) for v in variables
        ]

    for equation in jaxpr.eqns:
        name, given = equation.primitive.name, of(equation.invars)
        if name in ("jit", "checkpoint", "remat2"):
            inner = equation.params["jaxpr"]
            found = _propagate(getattr(inner, "jaxpr", inner), given)
            levels.update(zip(equation.outvars, found, strict=True))
            continue
        for output in equation.outvars:
            is_real = jnp.issubdtype(getattr(output.aval, "dtype", float), jnp.inexact)
            most = SMOOTHLY if is_real and name not in ROUNDINGS else BY_JUMPS
            levels[output] = min(max(given, default=NOT_AT_ALL), most)
    return of(jaxpr.outvars)
