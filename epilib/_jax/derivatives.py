"""Evaluate a function so that JAX differentiates it by other rules than its usual ones.

R₀ needs two such rules: one-sided derivatives at the kinks of a model, and derivatives that treat
every denominator as a constant. Both are made by going through a function's operations in turn.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import JaxprEqn, Literal, jaxprs_in_params
from jax.lax import stop_gradient

from epilib._jax.tracing import Recording, input_variables, look_up, operation_names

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
    recording = Recording(function, [x])
    if BRANCHING.isdisjoint(operation_names(recording.jaxpr)):
        return function(x)
    values = recording.variables(x + INFINITESIMAL * direction)
    slopes = {recording.jaxpr.invars[0]: direction}

    def apply(equation: JaxprEqn, moving: list, *operands: Array) -> list[Array]:
        return recording.apply(equation, values | dict(zip(moving, operands, strict=True)))

    for equation in recording.jaxpr.eqns:
        exact = recording.apply(equation, values)
        moving = [variable for variable in input_variables(equation) if variable in slopes]
        if not moving:
            values.update(zip(equation.outvars, exact, strict=True))
            continue
        operands, operand_slopes = look_up(moving, values), look_up(moving, slopes)
        inner = map(operation_names, jaxprs_in_params(equation.params))
        if BRANCHING & {equation.primitive.name}.union(*inner):
            operands = list(map(_step_along, operands, operand_slopes))
        operation = partial(apply, equation, moving)
        outputs = zip(exact, *jax.jvp(operation, operands, operand_slopes), strict=True)
        for variable, (value, stepped, slope) in zip(equation.outvars, outputs, strict=True):
            values[variable] = stepped
            if jnp.issubdtype(stepped.dtype, jnp.floating):
                slopes[variable] = slope = stop_gradient(jnp.where(jnp.isfinite(slope), slope, 0))
                value = jnp.where(value == 0, INFINITESIMAL * slope, value)
                # This has the exact value, and the derivatives of the chosen branch.
                zero = jnp.where(jnp.isfinite(stepped), stepped - stop_gradient(stepped), 0)
                values[variable] = stop_gradient(value) + zero
    return recording.outputs(values)


def evaluate_with_fixed_denominators(
    function: Callable[[Array], Array], x: Array, reference: Array
) -> Array:
    """Return function(x), with everything that it divides by held at its value at `reference`."""
    recording = Recording(function, [x])
    values = recording.variables(x)
    for equation, at_reference, _ in recording.walk(reference):
        name, held = equation.primitive.name, {}
        divides = name == "div" or (name == "integer_pow" and equation.params["y"] < 0)
        if divides and not isinstance(denominator := equation.invars[-1], Literal):
            held[denominator] = at_reference[-1]
        values.update(zip(equation.outvars, recording.apply(equation, values | held), strict=True))
    return recording.outputs(values)


def _step_along(value: Array, slope: Array) -> Array:
    """Add the slope to a value, by at least enough to survive rounding."""
    return value + slope + stop_gradient(FEW_ULPS * jnp.sign(slope) * abs(value))
