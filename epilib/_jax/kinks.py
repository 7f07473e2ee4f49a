"""Find the kinks of a trace (max, min, abs, clip and relu), and replace them."""

from collections.abc import Callable
from functools import lru_cache

import jax
import jax.numpy as jnp
from jax.extend.core import JaxprEqn

from epilib._jax.tracing import CACHE_SIZE, Trace, look_up


@lru_cache(maxsize=CACHE_SIZE)
def kink_shapes(trace: Trace) -> list[tuple[int, ...]]:
    """Return the shape of each operation with a kink, in their order."""
    return [e.outvars[0].aval.shape for e in trace.jaxpr.eqns if _kind(e)]  # type: ignore[attr-defined]


def with_other_kinks(
    trace: Trace, argument: object, positive_part: Callable[[int, jax.Array], jax.Array]
) -> object:
    """Evaluate a trace with each kink written in terms of max(z, 0), and that replaced.

    `positive_part(number, z)` takes the place of max(z, 0) in the kink with that number.
    """
    values, count = trace.variables(argument), 0
    for equation in trace.jaxpr.eqns:
        if kind := _kind(equation):
            a, *rest = look_up(equation.invars, values)
            b = rest[0] if rest else 0.0
            part = positive_part(count, jnp.asarray(a - b))
            outputs = [{"max": b + part, "min": a - part, "abs": 2 * part - a}[kind]]
            count += 1
        else:
            outputs = trace.apply(equation, values)
        values.update(zip(equation.outvars, outputs, strict=True))
    return trace.outputs(values)


def _kind(equation: JaxprEqn) -> str | None:
    """Return "max", "min" or "abs" if the operation is that kink in real numbers, or else None."""
    name = equation.primitive.name
    if name == "custom_jvp_call" and len(equation.invars) == 1:  # as jax.nn.relu is
        inner = equation.params["call_jaxpr"].eqns
        is_relu = [e.primitive.name for e in inner] == ["max"]
        name = "max" if is_relu and getattr(inner[0].invars[1], "val", None) == 0 else name
    is_kink = name in ("max", "min", "abs")
    return name if is_kink and equation.outvars[0].aval.dtype == jnp.float64 else None  # type: ignore[attr-defined]
