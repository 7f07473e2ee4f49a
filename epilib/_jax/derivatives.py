"""Evaluate a function so that JAX differentiates it by other rules than its usual ones.

R₀ needs two such rules: one-sided derivatives at the kinks of a model, and derivatives that treat
every denominator as a constant. Both are made by going through the operations of a jaxpr in turn.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import Jaxpr, JaxprEqn, Literal, Var
from jax.lax import stop_gradient

from epilib._jax.tracing import operation_names

# The operations that choose between branches.
BRANCHING = {"max", "min", "reduce_max", "reduce_min", "clamp", "abs", "sign"}
BRANCHING |= {"lt", "le", "gt", "ge", "eq", "ne"}
# A step of this length changes no number but 0, and its fourth power still does not underflow.
INFINITESIMAL = 1e-20
# A relative change that survives rounding in double precision.
FEW_ULPS = 1e-15


def evaluate_one_sided(function: Callable[[Array], Array], x: Array, direction: Array) -> Array:
    """Return function(x), with derivatives that are limits from the side of `direction`.

    At a tie, JAX gives `maximum` the mean of its two derivatives, and `relu` and `where(I > 0, …)`
    the derivative of the flat branch. The state I = 0 is such a tie for every guard against
    negative values. This function instead takes the branch that holds at x + direction.

    That point is not evaluated, because rounding would often lose so small a step, as it does in
    1 − exp(−β·I). Each intermediate value carries its slope along `direction`, found by
    forward-mode differentiation, and the slope is used in two ways. An operation that branches is
    differentiated at its operands plus their slopes. A value of exactly 0 becomes an infinitesimal
    multiple of its slope, so that a guarded 0 / 0 takes its limit too.
    """
    closed = jax.make_jaxpr(function)(x)
    jaxpr, [argument] = closed.jaxpr, closed.jaxpr.invars
    if BRANCHING.isdisjoint(operation_names(jaxpr)):
        return function(x)
    values = dict(zip(jaxpr.constvars, closed.consts, strict=True))
    values[argument] = x + INFINITESIMAL * direction
    slopes = {argument: direction}
    for equation in jaxpr.eqns:
        single = _isolate(jaxpr, equation)
        moving = [variable for variable in single.invars if variable in slopes]
        operation = partial(_apply, single, values, moving)
        operands, operand_slopes = [values[v] for v in moving], [slopes[v] for v in moving]
        exact = operation(*operands)
        if not moving:
            values.update(zip(equation.outvars, exact, strict=True))
            continue
        if not BRANCHING.isdisjoint(operation_names(single)):
            operands = list(map(_step_along, operands, operand_slopes))
        outputs = zip(exact, *jax.jvp(operation, operands, operand_slopes), strict=True)
        for variable, (value, stepped, slope) in zip(equation.outvars, outputs, strict=True):
            values[variable] = stepped
            if jnp.issubdtype(stepped.dtype, jnp.floating):
                slopes[variable] = slope = stop_gradient(jnp.where(jnp.isfinite(slope), slope, 0))
                value = jnp.where(value == 0, INFINITESIMAL * slope, value)
                # This has the exact value, and the derivatives of the chosen branch.
                zero = jnp.where(jnp.isfinite(stepped), stepped - stop_gradient(stepped), 0)
                values[variable] = stop_gradient(value) + zero
    return values[jaxpr.outvars[0]]


def evaluate_with_fixed_denominators(
    function: Callable[[Array], Array], x: Array, reference: Array
) -> Array:
    """Return function(x), with everything that it divides by held at its value at `reference`."""
    closed = jax.make_jaxpr(function)(x)
    jaxpr = closed.jaxpr
    inputs = [*jaxpr.constvars, *jaxpr.invars]
    values, held = (dict(zip(inputs, [*closed.consts, y], strict=True)) for y in (x, reference))
    for equation in jaxpr.eqns:
        name, single = equation.primitive.name, _isolate(jaxpr, equation)
        divides = name == "div" or (name == "integer_pow" and equation.params["y"] < 0)
        fixed = _variables(equation.invars[-1:]) if divides else []
        outputs = _apply(single, values, fixed, *(held[v] for v in fixed))
        values.update(zip(equation.outvars, outputs, strict=True))
        held.update(zip(equation.outvars, _apply(single, held, []), strict=True))
    return values[jaxpr.outvars[0]]


def _step_along(value: Array, slope: Array) -> Array:
    """Add the slope to a value, by at least enough to survive rounding."""
    return value + slope + stop_gradient(FEW_ULPS * jnp.sign(slope) * abs(value))


def _variables(atoms: list[Var | Literal]) -> list[Var]:
    return list(dict.fromkeys(atom for atom in atoms if not isinstance(atom, Literal)))


def _isolate(jaxpr: Jaxpr, equation: JaxprEqn) -> Jaxpr:
    """Return one operation of a jaxpr as a jaxpr of its own."""
    inputs, debug_info = _variables(equation.invars), jaxpr.debug_info.with_unknown_names()
    return Jaxpr([], inputs, equation.outvars, [equation], debug_info=debug_info)


def _apply(
    single: Jaxpr, values: dict[Var, Array], replaced: list[Var], *others: Array
) -> list[Array]:
    """Evaluate one operation on `values`, with `others` in place of the `replaced` variables."""
    changes = dict(zip(replaced, others, strict=True))
    return jax.core.eval_jaxpr(single, [], *(changes.get(v, values[v]) for v in single.invars))
