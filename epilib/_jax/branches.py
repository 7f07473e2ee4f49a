"""Find the places where a traced function branches, and which way it goes at given arguments."""

from collections.abc import Iterator, Sequence

import jax
import jax.numpy as jnp
from jax.extend.core import Jaxpr, JaxprEqn, Literal, Var, jaxprs_in_params
from jax.extend.source_info_util import summarize

from epilib._jax.tracing import Trace, operation_names

COMPARISONS = {"gt", "ge", "lt", "le", "eq", "ne"}
KINKS = {"max", "min", "abs", "sign", "clamp"}
# These functions of JAX test for special cases, which are no branches of the user's function.
LIBRARY_FUNCTIONS = {"remainder", "floor_divide", "_interp", "logaddexp", "nan_to_num"}


def branch_conditions(trace: Trace, *arguments: object) -> Iterator[tuple[str, jax.Array]]:
    """Yield the line of source code and the true-or-false value of each condition in a trace.

    The conditions are the comparisons, their combinations by `&` and `|`, and those that are
    implicit in `maximum`, `minimum`, `clip`, `abs` and `sign`. Only those that depend on a
    real-valued argument count. A loop that was not unrolled cannot be inspected, so one that has
    conditions inside it yields a single one that is always false.
    """
    values = trace.variables(*arguments)
    yield from _conditions(trace, trace.jaxpr, values, set(filter(_is_real, trace.jaxpr.invars)))


def _conditions(
    trace: Trace, jaxpr: Jaxpr, values: dict[Var, jax.Array], dependent: set[Var]
) -> Iterator[tuple[str, jax.Array]]:
    for equation in jaxpr.eqns:
        values.update(zip(equation.outvars, trace.apply(equation, values), strict=True))
        if all(isinstance(v, Literal) or v not in dependent for v in equation.invars):
            continue
        dependent.update(equation.outvars)
        inputs = [v.val if isinstance(v, Literal) else values[v] for v in equation.invars]
        conditions = _own_conditions(equation, inputs, values[equation.outvars[0]])
        for inner in jaxprs_in_params(equation.params):
            if not operation_names(inner) & (COMPARISONS | KINKS) or _is_in_library(equation):
                continue
            if equation.primitive.name in ("scan", "while") or inner.constvars:
                conditions.append(jnp.array(False))
            else:  # a call, or one arm of `lax.cond`, whose first input chooses the arm
                given = dict(zip(inner.invars[::-1], inputs[::-1], strict=False))
                conditions += [c for _, c in _conditions(trace, inner, given, set(given))]
        if conditions and not _is_in_library(equation):
            line = summarize(equation.source_info).replace("\\", "/").rpartition("/")[2]
            yield from ((line, condition) for condition in conditions)


def _own_conditions(
    equation: JaxprEqn, inputs: Sequence[jax.Array], output: jax.Array
) -> list[jax.Array]:
    name = equation.primitive.name
    if name in ("and", "or") and output.dtype == bool:
        return [output]
    if name not in COMPARISONS | KINKS or not _is_real(equation.invars[0]):
        return []  # whole numbers are compared when an array is indexed
    if name in COMPARISONS:
        return [output]
    if name == "clamp":
        return [inputs[1] > inputs[0], inputs[1] > inputs[2]]
    return [jnp.greater(inputs[0], inputs[1] if name in ("max", "min") else 0)]


def _is_real(variable: Var | Literal) -> bool:
    return jnp.issubdtype(variable.aval.dtype, jnp.floating)  # type: ignore[attr-defined]


def _is_in_library(equation: JaxprEqn) -> bool:
    frames = getattr(equation.source_info.traceback, "frames", [])
    return any(f.function_name in LIBRARY_FUNCTIONS and "jax" in f.file_name for f in frames)
