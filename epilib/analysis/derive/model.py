"""A problem's equations and J as formulas, the algebra of such formulas, and their numerical check.

One formula stands for all places, and a symbol for its value in a place j, or on a link. Other
places enter through these functions, in which v has a value per place and a has one per link:

    inflow(v, a)     Σ a_kj · v_k over the links from k into j
    outflow(v, a)    Σ a_jk · v_k over the links from j to k
    at_origin(v), at_destination(v)    on a link, the value of v at one of its ends

A condition is a number, 1 where it holds and 0 elsewhere, written with the Heaviside function.
"""

from collections import Counter
from collections.abc import Callable
from functools import lru_cache, partial
from itertools import product
from math import prod
from typing import Any

import jax
import numpy as np
import sympy
from sympy import Expr, Symbol, factor_terms

from epilib._jax import interpret, placeholder, run_compiled
from epilib.analysis.dynamics.vector_field import VectorField
from epilib.core.problem import Problem
from epilib.core.stepping import Links, Named, call, required_arguments
from epilib.core.terms import ByLink

SAMPLES = 4  # the number of seeded points at which each formula is checked
# SymPy's work grows with the size of a formula, so these two limits bound it. An equation of a
# model with ten compartments has about 50 nodes, and 600 nodes fill a third of a page.
MAX_NODES = 600
MAX_TERMS = 40  # a product that would give more terms than this is not multiplied out
MAX_KEPT = 5  # nodes, as in 1 − u; a larger factor, such as 1 − β·I, has a flow to be grouped

SPATIAL = inflow, outflow, at_origin, at_destination = sympy.symbols(
    "inflow outflow at_origin at_destination", cls=sympy.Function
)

# The formula for each of JAX's operations, in its operands a, b and c, and the `shape` and
# `weight` of a SymbolicModel. The numerical check refuses a function of the user's that has one of
# these names and another meaning.
OPERATIONS = {
    "add": "a + b",
    "sub": "a - b",
    "mul": "a * b",
    "div": "a / b",
    "neg": "-a",
    "pow": "a ** b",
    "integer_pow": "a ** b",
    "square": "a ** 2",
    "sqrt": "sqrt(a)",
    "exp": "exp(a)",
    "expm1": "exp(a) - 1",
    "log": "log(a)",
    "log1p": "log(1 + a)",
    "logaddexp": "log(exp(a) + exp(b))",
    "logistic": "1 / (1 + exp(-a))",
    "sin": "sin(a)",
    "cos": "cos(a)",
    "tanh": "tanh(a)",
    "max": "Max(a, b)",
    "min": "Min(a, b)",
    "abs": "Max(a, -a)",
    "relu": "Max(a, 0)",
    "gt": "Heaviside(a - b, 0)",
    "ge": "Heaviside(a - b, 1)",
    "lt": "Heaviside(b - a, 0)",
    "le": "Heaviside(b - a, 1)",
    "eq": "Heaviside(a - b, 1) * Heaviside(b - a, 1)",
    "and": "a * b",
    "or": "a + b - a * b",
    "not": "1 - a",
    "select_n": "a * c + (1 - a) * b",
    "convert_element_type": "a",
    "broadcast_in_dim": "a",
    "inflow": "inflow(a, weight * b) if shape else 0",
    "outflow": "outflow(a, weight * b) if shape else 0",
}


class SymbolicModel:
    """The equations and the terms of J, each as one formula for all places.

    Attributes
    ----------
    x, u, p
        The symbols of the compartments, controls and parameters. An unused control is a number.
    equations
        Each compartment's rate, or for a stepper its next value.
    cost, price, final_cost, peak
        One place's part of each term of J. `final_cost` includes the running cost of the last
        state, if the problem counts it.
    on_links
        The names that have a value for each link.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.field = problem, VectorField(problem)
        self.objective, self.shape = self.field.objective, problem.space.shape
        self.example = self.objective.tracer.example[:3]
        self.x, self.u, self.p = ({k: Symbol(k) for k in part} for part in self.example)
        self.on_links = [k for k, value in problem.parameters.items() if isinstance(value, ByLink)]
        self.on_links += [k for k, sites in problem.sites.items() if sites.ndim == 2]
        self.weights = getattr(problem.space, "weights", 1)
        self.weight = Symbol("link_weight") if np.any(self.weights != 1) else 1
        self.prices, self.switches = {}, {}
        for name, control in problem.controls.items():
            if name not in problem.use:
                self.u[name] = to_formula(control.idle)
            price = self.p[control.price] if problem.value(control.price).any() else 0
            self.prices[name] = price * (self.u[name] - to_formula(control.free)) ** 2 / 2
            self.switches[name] = self.translate(name, control.switch)
        self.price = sum(map(self._sum_links, self.prices.values()))
        self.equations = self.translate("the model", getattr(problem.step, "rates", problem.step))
        self.cost = self._sum_links(self.translate("cost", problem.cost))
        self.peak = self.translate("peak", problem.peak)
        self.final_cost = self.translate("final_cost", problem.final_cost)
        if not self.objective.model.cost_sees_controls:
            self.final_cost += self.cost

    def translate(self, role: str, function: Callable | None) -> Any:
        """Return a function of (x, p) or (x, u, p, space) as a formula, or as a dict of them.

        The result is checked against the function as the solver evaluates it.
        """
        if function is None:
            return sympy.S.Zero
        takes = "x p" if required_arguments(function) == 2 else "x u p space"
        sums = {name: partial(placeholder, name, self.shape) for name in ("inflow", "outflow")}

        def adapter(*values: dict) -> object:
            x, u, p, space = (Named("formula for space's", part) for part in (*values, sums))
            return function(x, p) if takes == "x p" else call(role, function, x, u, p, space)

        def apply(name: str, operands: list) -> Expr:
            if name not in OPERATIONS:
                raise ValueError(
                    f"{role} uses the operation {name!r} of JAX, for which derive has no formula. "
                    "It knows arithmetic, exp, log, sqrt, sin, cos, tanh, minimum, maximum, where, "
                    "space.inflow and space.outflow, but no indexing, stacking or matrices. A "
                    "cost needs no .sum(), since it is summed over the places anyway"
                )
            given = dict(zip("abc", map(to_formula, operands), strict=False))
            return limit_size(sympy.parse_expr(OPERATIONS[name], given | vars(self)))

        result = interpret(adapter, self.example, (self.x, self.u, self.p), apply)
        result = jax.tree.map(to_formula, result)
        trace = self.objective.tracer.trace(role, function, takes, "anything")
        self.verify(role, result, lambda at, _: run_compiled(trace, "__call__", at))
        return result

    def verify(self, role: str, formulas: Any, exact: Callable) -> None:
        """Raise a ValueError unless formulas agree with `exact` at seeded points, in every place.

        `exact(arguments, costates)` gives the true values, nested as the formulas are.
        """
        field, random = self.field, np.random.default_rng(0)
        bounds, links = self.objective.bounds, self.objective.data.links
        # The formulas have the weights of links as a symbol, so these sums use weights of 1.
        space = Links(
            self.shape,
            links["origin"],
            links["destination"],
            np.ones(1) if "weight" in links else None,
        )
        formulas = sympy.Tuple(*jax.tree.leaves(formulas))
        used, functions = (
            [*formulas.free_symbols],
            {f.name: getattr(space, f.name) for f in SPATIAL},
        )
        evaluate = sympy.lambdify(used, formulas, [functions, "numpy"], dummify=True)
        for state in field.sample_states(SAMPLES):
            u = random.random(bounds.idle.shape).clip(bounds.lower, bounds.upper).mean(axis=0)
            at = field.at_step(random.choice(self.problem.steps), u).arguments
            x, z = map(field.pure.unflatten, (state, random.normal(size=state.shape)))
            values = {**x, **at.u, **at.p, "link_weight": self.weights}
            values |= {f"lambda_{name}": z[name] for name in z}
            with jax.enable_x64(True), np.errstate(all="ignore"):
                found = evaluate(*(values[symbol.name] for symbol in used))
            for a, b in zip(found, jax.tree.leaves(exact(at._replace(x=x), z)), strict=True):
                # A formula is NaN on a grid's links without a control, which have no one origin.
                require_agreement(role, np.where(np.isnan(a), b, a), b)

    def _sum_links(self, term: Expr) -> Expr:
        """Give a cost that has a value per link to the places in which the links end."""
        is_on_links = term.has(*map(Symbol, self.on_links)) and not term.has(*SPATIAL)
        return inflow(1, term) if is_on_links else term


def require_agreement(role: str, found: Any, exact: Any) -> None:
    """Raise a ValueError unless a formula's values are the exact ones, up to rounding."""
    if not np.allclose(found, exact, rtol=1e-7, atol=1e-12):
        raise ValueError(
            f"the formula for {role} could not be confirmed numerically, so none is given. That "
            "happens if the model gives one name to two things, such as lambda_S, has a custom "
            "derivative, or is undefined or has a kink at the states that were tried"
        )


def to_formula(value: Any) -> Expr:
    """Return a constant in the user's code as a whole number, a multiple of π or a decimal.

    A formula is returned as it is.
    """
    if isinstance(value, Expr):
        return value
    number, *others = np.unique(value).tolist()
    if others:
        raise ValueError(
            "the model's code holds an array that has no name to write in a formula. Make it a "
            "parameter, or if it is a contact matrix, the weights of links that space.inflow sums"
        )
    if number % 1 == 0:
        return sympy.Integer(number)
    return sympy.Float(number) if number % np.pi else round(number / np.pi) * sympy.pi


@lru_cache(maxsize=10_000)
def count_nodes(formula: Expr) -> int:
    """Return the size of a formula as a tree. Repeated parts are visited only once."""
    return 1 + sum(map(count_nodes, formula.args))


def limit_size(formula: Expr) -> Expr:
    """Return the formula, after checking that it is small enough to work with and to print."""
    if count_nodes(formula) > MAX_NODES:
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


def differentiate(formula: Expr, symbol: Expr, weight: Expr = 1) -> Expr:
    """Return the derivative of Σ_j weight_j · formula_j in a symbol's value at one place or link.

    This is the chain rule in reverse mode. Let s = inflow(v, a) be a sum in the formula, and
    b = weight · ∂formula/∂s. Then the derivative in v is outflow(b, a), which is the next weight,
    and the derivative in a_kj is v_k · b_j. The derivative of a condition is taken as 0.
    """
    result = weight * with_sums_fixed(sympy.diff, formula, symbol)
    for part in formula.atoms(inflow, outflow):
        if part.has(symbol) and (b := weight * with_sums_fixed(sympy.diff, formula, part)):
            v, a = part.args
            transpose, origin, destination = (
                (outflow, v, b) if part.func == inflow else (inflow, b, v)
            )
            result += differentiate(v, symbol, transpose(b, a))
            result += a.diff(symbol) * at_origin(origin) * at_destination(destination)
    return result.replace(sympy.DiracDelta, lambda *_: 0)


def group_terms(formula: Expr, *costates: Expr) -> Expr:
    """Group a formula as authors do, as in β·I·(λ_S − λ_I) + μ·λ_S.

    The formula is multiplied out. The costates that multiply the same flow are added, and then the
    flows that multiply the same combination of costates, whose common factors are taken out.
    """

    def split(part: Expr) -> list:
        """Multiply out, but keep whole a small factor with a number in it, such as 1 − u."""
        if part.func in SPATIAL:
            number, values = group_terms(part.args[0], *costates).as_coeff_Mul()
            return [number * part.func(values, *part.args[1:])]
        if part.is_Add:
            return [term for argument in part.args for term in split(argument)]
        if part.is_Mul:
            factors = [
                [f] if f.as_coeff_Add()[0] and count_nodes(f) <= MAX_KEPT else split(f)
                for f in part.args
            ]
            if prod(map(len, factors)) <= MAX_TERMS:
                return [*map(prod, product(*factors))]
        return [part]

    by_flow: dict = Counter()
    by_combination: dict = Counter()
    for term in split(formula):
        rest, costate = term.as_independent(*costates, as_Add=False)
        number, flow = rest.as_coeff_Mul()
        by_flow[flow, costate == 1] += number * costate
    for (flow, _), combination in by_flow.items():
        number, combination = factor_terms(combination).as_coeff_Mul()
        sign = -1 if combination.could_extract_minus_sign() else 1
        by_combination[sign * combination] += sign * number * flow
    result = 0
    for combination, flows in by_combination.items():
        common = factor_terms(flows)
        sign = -1 if combination.is_Add and common.could_extract_minus_sign() else 1
        result += sign * common * (sign * combination)
    return result
