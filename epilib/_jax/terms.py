"""Find in which direction a change in the controls moves each term of a function.

A function's values cannot tell (1 − u)·a + u·b from a + u·(b − a), nor either from one term. So
the function is evaluated one operation at a time, before and after the change, and each
intermediate value gets a few flags that it hands on to the values computed from it.
"""

import operator
from collections.abc import Iterable, Sequence
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.extend.core import JaxprEqn, Literal, Var, jaxprs_in_params

from epilib._jax.tracing import Trace, Values, look_up

Flag = jax.Array | bool
SAMPLES = "samples"  # the name of the axis over which the caller maps with `jax.vmap`
ROUNDING = 1e-12  # values that differ by less than this share count as equal

SUMS_OF_ENTRIES = {"reduce_sum", "cumsum", "scatter-add", "around"}
BILINEAR_SUMS = {"dot_general", "conv_general_dilated"}
SUMS = {"add", "sub", *SUMS_OF_ENTRIES, *BILINEAR_SUMS}
PRODUCTS = {"mul", "div", *BILINEAR_SUMS}
# These turn a difference into one new quantity, as max(a − b, 0) does.
NONLINEAR = {"max", "abs", "exp", "logistic", "tanh", "integer_pow", "custom_jvp_call"}


class Terms(NamedTuple):
    """What is known about the terms of one value, over all the samples."""

    reads_state: bool = False
    reads_controls: bool = False
    is_mixed: Flag = False  # the change may raise one of its terms and lower another
    is_difference: Flag = False  # it depends on the state, and has terms of both signs
    is_unscaled: Flag = False  # the controls do something other than scale down a state's term
    is_coupled: Flag = False  # it is not f(state) + g(controls), or some part of g shrinks
    has_product: bool = False  # a term that changes has two factors that depend on the state


def analyse_terms(
    function: Trace, dynamics: Trace, before: Sequence, after: Sequence
) -> tuple[Terms, Flag, Flag]:
    """Return a function's `Terms`, whether the change ever raises it, and if it ever lowers it.

    Call this under `jax.vmap(..., axis_name=SAMPLES)`. `before` and `after` are the function's
    argument. They hold the state first and the controls second, and differ only in the controls.

    A sum that `dynamics` computes too, such as N − I, is a quantity of the model and so one term.
    A function of the controls alone that is 0 before the change, such as (u − w)², is one term too.
    """
    old, new = function.variables(before), function.variables(after)
    inputs, states, controls = function.jaxpr.invars, len(before[0]), len(before[1])
    known = dict.fromkeys(old, Terms())
    known |= dict.fromkeys(inputs[:states], Terms(reads_state=True))
    known |= dict.fromkeys(inputs[states : states + controls], Terms(reads_controls=True))
    sums = [outputs[0] for e, _, outputs in dynamics.walk(after) if e.primitive.name in SUMS]
    model_sums = jnp.array([_checksum(value) for value in sums])

    for equation in function.jaxpr.eqns:
        for values in (old, new):
            values.update(zip(equation.outvars, function.apply(equation, values), strict=True))
        terms, output = _terms_of(function, equation, known, old, new), equation.outvars[0]
        if terms.reads_controls and not terms.reads_state:
            terms = terms._replace(is_mixed=terms.is_mixed & _anywhere(old[output] != 0))
        if terms.reads_state and equation.primitive.name in SUMS:
            is_own = ~jnp.isclose(model_sums, _checksum(new[output]), ROUNDING, 0).any()
            terms = terms._replace(
                is_difference=terms.is_difference & is_own, is_unscaled=terms.is_unscaled & is_own
            )
        known |= dict.fromkeys(equation.outvars, terms)

    [result] = function.jaxpr.outvars
    if isinstance(result, Literal):
        return Terms(), False, False
    return known[result], _exceeds(new[result], old[result]), _exceeds(old[result], new[result])


def _terms_of(
    function: Trace,
    equation: JaxprEqn,
    known: dict[Var, Terms],
    old: Values,
    new: Values,
) -> Terms:
    """Return the flags of an operation's output: those of its inputs, and those that it adds."""
    name, output = equation.primitive.name, equation.outvars[0]
    variables = [v for v in equation.invars if not isinstance(v, Literal)]
    of_state = [v for v in variables if known[v].reads_state]
    changing = [v for v in dict.fromkeys(variables) if known[v].reads_controls]
    operands = look_up(equation.invars, new)
    before, after = old[output], new[output]

    mixed = [known[v].is_mixed for v in variables]
    if len(changing) > 1:  # change one input at a time
        outputs = [function.apply(equation, old | {v: new[v]})[0] for v in changing]
        mixed.append(_straddle(outputs, before))
    if name in SUMS_OF_ENTRIES | BILINEAR_SUMS:
        mixed += [_straddle([new[v]], old[v]) for v in changing]
    if name in BILINEAR_SUMS and changing and of_state:  # the weights may have both signs
        mixed += [_straddle([operand], 0) for operand in operands]
    if name in PRODUCTS:  # u · (a − b) has the terms u · a and −u · b
        mixed += [known[v].is_difference for v in variables if set(changing) - {v}]
    if changing and name not in SUMS | NONLINEAR and any(jaxprs_in_params(equation.params)):
        mixed.append(True)  # a loop or a branch hides its terms

    keeps_terms = name not in NONLINEAR and after.dtype != bool
    differences = [known[v].is_difference for v in variables if keeps_terms]
    if name in SUMS and of_state:
        signed = [operands[0], -1.0 * operands[1]] if name == "sub" else operands
        differences.append(_straddle(signed, 0))

    unscaled = [known[v].is_unscaled for v in variables]
    meeting = [v for v in changing if of_state and v not in of_state]  # controls meet the state
    if meeting and name in PRODUCTS:
        unscaled.append(_exceeds(abs(after), abs(before)))
    else:
        unscaled += [_anywhere(new[v] != old[v]) for v in meeting]

    is_scaling = name == "mul" and sum(v in of_state + changing for v in variables) == 1
    is_linear = is_scaling or name in ("add", "sub", "neg", "reduce_sum")
    coupled = [known[v].is_coupled for v in variables]
    if changing:
        coupled.append(not is_linear if of_state else _exceeds(abs(before), abs(after)))

    counted = changing if changing and name in ("add", "sub") else variables
    is_product = name == "mul" and len(of_state) > 1
    return Terms(
        reads_state=bool(of_state),
        reads_controls=bool(changing),
        is_mixed=_any(mixed),
        is_difference=_any(differences),
        is_unscaled=_any(unscaled),
        is_coupled=_any(coupled),
        has_product=is_product or any(known[v].has_product for v in counted),
    )


def _any(flags: Iterable[Flag]) -> Flag:
    return reduce(operator.or_, flags, False)


def _anywhere(test: jax.Array) -> jax.Array:
    """Whether the test is true in any entry of any sample."""
    return jax.lax.pmax(test.any().astype(int), SAMPLES) > 0


def _exceeds(a: jax.typing.ArrayLike, b: jax.typing.ArrayLike) -> jax.Array:
    """Whether a is above b by more than rounding, in any entry of any sample."""
    a, b = jnp.asarray(a, float), jnp.asarray(b, float)
    return _anywhere(a - b > ROUNDING * abs(b))


def _straddle(values: list[jax.Array], level: jax.typing.ArrayLike) -> Flag:
    """Whether these values are above the level somewhere, and below it somewhere else."""
    return _any(_exceeds(v, level) for v in values) & _any(_exceeds(level, v) for v in values)


def _checksum(value: jax.Array) -> jax.Array:
    """Return one number over all samples, by which equal values can be recognised."""
    return jax.lax.psum(jnp.nansum(abs(value.astype(float))), SAMPLES)
