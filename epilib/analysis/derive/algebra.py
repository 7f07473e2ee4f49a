"""The algebra of formulas that stand for all places at once.

A symbol stands for its value in a place j, or on a link. Other places enter through these
functions, in which v has a value for each place and a has one for each link:

    inflow(v, a)     Σ a_kj · v_k over the links from k into j
    outflow(v, a)    Σ a_jk · v_k over the links from j to k
    total(v)         Σ v_k over all places
    at_origin(v), at_destination(v)    on a link, the value of v at one of its ends

A condition is a number, 1 where it holds and 0 elsewhere, written with the Heaviside function.
"""

from collections import Counter
from collections.abc import Callable
from functools import lru_cache
from itertools import chain, product
from math import prod

import sympy
from sympy import Expr, Mul, Symbol, factor_terms

# SymPy's work grows with the size of a formula, so these limits bound it. An equation of a model
# with ten compartments has about 50 nodes, and 600 nodes fill a third of a page.
MAX_NODES = 600
MAX_DEPTH = 20  # of operations within operations, through which SymPy recurses
MAX_TERMS = 40  # a product that would give more terms than this is not multiplied out
MAX_KEPT = 5  # nodes, as in 1 − u; a larger factor, such as 1 − β·I, has a flow to be grouped

SUMS = inflow, outflow, total = sympy.symbols("inflow outflow total", cls=sympy.Function)
LINK_ENDS = at_origin, at_destination = sympy.symbols(
    "at_origin at_destination", cls=sympy.Function
)
SPATIAL = SUMS + LINK_ENDS
# 1 over the number of places. It divides a cost that belongs to no place, such as total(I)², among
# them, so that every term of J is a sum over the places.
PLACE_SHARE = Symbol("place_share")


@lru_cache(maxsize=10_000)
def count_nodes(formula: Expr) -> int:
    """Return the size of a formula as a tree. Repeated parts are visited only once."""
    return 1 + sum(map(count_nodes, formula.args))


@lru_cache(maxsize=10_000)
def _depth(formula: Expr) -> int:
    return 1 + max(map(_depth, formula.args), default=0)


def limit_size(formula: Expr) -> Expr:
    """Return the formula, after checking that it is small enough to work with and to print."""
    if count_nodes(formula) > MAX_NODES or _depth(formula) > MAX_DEPTH:
        raise ValueError(
            "a formula would be too long to print, as it is for a loop of substeps or for R₀ with "
            "many linked stages. State rates with epilib.ODE, or get the number from epilib.r0"
        )
    return formula


def with_sums_fixed(change: Callable, formula: Expr, *arguments: Expr) -> Expr:
    """Return `change(formula, *arguments)`, with each function of other places as a constant."""
    hidden = {part: sympy.Dummy() for part in formula.atoms(*SPATIAL)}
    changed = change(*sympy.Tuple(formula, *arguments).xreplace(hidden))
    return changed.xreplace({dummy: part for part, dummy in hidden.items()})


def partial_derivative(formula: Expr, variable: Expr) -> Expr:
    """Return the derivative in a symbol or in a sum, with all other sums held constant."""
    return with_sums_fixed(sympy.diff, formula, variable)


def divide_among_places(formula: Expr) -> Expr:
    """Given one number for the whole space, return a formula whose sum over the places it is."""
    own = sympy.S.Zero
    for part in formula.atoms(total):
        weight = partial_derivative(formula, part)
        if weight and not weight.has(total):  # as in weight · total(v), which is Σ weight · v
            own += weight * part.args[0]
            formula = with_sums_fixed(Expr.subs, formula, part, 0)
    return own + PLACE_SHARE * formula


def split_shared(formula: Expr) -> tuple[Expr, Expr]:
    """Return a and b of a formula a + place_share · b. Its sum over the places is total(a) + b."""
    return formula.subs(PLACE_SHARE, 0), partial_derivative(formula, PLACE_SHARE)


def sum_over_places(formula: Expr) -> Expr:
    own, shared = split_shared(formula)
    return (total(own) if own else 0) + shared


def differentiate(formula: Expr, symbol: Expr, weight: Expr = 1) -> Expr:
    """Return the derivative of Σ_j weight_j · formula_j in a symbol's value at one place or link.

    This is the chain rule in reverse mode. Let s be a sum in the formula, and b = weight ·
    ∂formula/∂s. The values v within the sum then get a new weight:

        s = inflow(v, a)     outflow(b, a),  and the derivative in a_kj is v_k · b_j
        s = outflow(v, a)    inflow(b, a),   and the derivative in a_kj is b_k · v_j
        s = total(v)         total(b)

    The derivative of a condition is taken as 0.
    """
    result = weight * partial_derivative(formula, symbol)
    for part in formula.atoms(*SUMS):
        b = weight * partial_derivative(formula, part) if part.has(symbol) else 0
        if b and part.func == total:
            result += differentiate(part.args[0], symbol, sum_over_places(b))
        elif b:
            v, a = part.args
            reverse, origin, destination = (
                (outflow, v, b) if part.func == inflow else (inflow, b, v)
            )
            ends = _at_end(at_origin, origin) * _at_end(at_destination, destination)
            result += differentiate(v, symbol, reverse(b, a)) + partial_derivative(a, symbol) * ends
    return result.replace(sympy.DiracDelta, lambda *_: 0)


def _at_end(end: Callable, value: Expr) -> Expr:
    """Return a value at one end of a link. A number needs no end, and a power stays outside."""
    if value.is_Pow and value.exp.is_Number:
        return _at_end(end, value.base) ** value.exp
    return value if value.is_number else end(value)


def group_terms(formula: Expr, *costates: Expr) -> Expr:
    """Group a formula as authors do, as in β·I·(λ_S − λ_I) + μ·λ_S.

    The formula is multiplied out into terms of the form number · flow · costate. The costates that
    multiply the same flow are added. Then the flows that multiply the same combination of costates
    are added, and their common factors are taken out.
    """
    by_flow: dict = Counter()
    for factors in _multiply_out(formula, costates):
        number = Mul(*(f for f in factors if f.is_Number))
        costate = Mul(*(f for f in factors if f.has(*costates)))
        flow = Mul(*(f for f in factors if not f.is_Number and not f.has(*costates)))
        by_flow[flow, costate == 1] += number * costate  # terms without a costate stay apart

    by_combination: dict = Counter()
    for (flow, _), combination in by_flow.items():
        number, combination = factor_terms(combination).as_coeff_Mul()
        sign = -1 if combination.could_extract_minus_sign() else 1
        by_combination[sign * combination] += sign * number * flow

    result = sympy.S.Zero
    for combination, flows in by_combination.items():
        number, rest = factor_terms(flows).as_coeff_Mul()
        factors = []
        for factor in (*Mul.make_args(rest), *Mul.make_args(combination)):
            sign = _preferred_sign(factor)
            number *= sign
            factors.append(sign * factor)
        is_difference = _preferred_sign(-combination) == _preferred_sign(combination)
        if number < 0 and combination.is_Add and is_difference:
            number, factors[-1] = -number, -factors[-1]  # β·I·(λ_I − λ_S), not −β·I·(λ_S − λ_I)
        result += Mul(number, *factors)
    return result


def _preferred_sign(factor: Expr) -> int:
    """Return −1 for a sum that reads better negated, such as u − 1 or −a − b, and otherwise 1."""
    all_negative = all(term.as_coeff_Mul()[0] < 0 for term in factor.args)
    return -1 if factor.is_Add and (factor.as_coeff_Add()[0] < 0 or all_negative) else 1


def _multiply_out(formula: Expr, costates: tuple[Expr, ...]) -> list[list[Expr]]:
    """Return a formula's terms, each as a list of factors.

    A small factor with a number in it, such as 1 − u, stays whole.
    """
    if formula.func in SUMS:
        number, values = group_terms(formula.args[0], *costates).as_coeff_Mul()
        return [[number, formula.func(values, *formula.args[1:])]]
    if formula.func in LINK_ENDS:  # Each factor stands alone, so S_k·λ_j − S_k·λ_k can be grouped.
        terms = _multiply_out(formula.args[0], costates)
        return [[_at_end(formula.func, factor) for factor in term] for term in terms]
    if formula.is_Add:
        return [term for part in formula.args for term in _multiply_out(part, costates)]
    if formula.is_Mul:
        choices = []  # for each factor, its terms
        for factor in formula.args:
            if factor.is_Add and factor.as_coeff_Add()[0] and count_nodes(factor) <= MAX_KEPT:
                sign = sympy.Integer(_preferred_sign(factor))
                choices.append([[sign, sign * factor]])
            else:
                choices.append(_multiply_out(factor, costates))
        if prod(map(len, choices)) <= MAX_TERMS:
            return [[*chain(*choice)] for choice in product(*choices)]
    return [[*Mul.make_args(formula)]]
