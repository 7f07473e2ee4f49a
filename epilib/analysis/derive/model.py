"""Translate a problem's functions into formulas, by evaluating their JAX operations on symbols."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
import sympy
from sympy import Expr, Symbol

from epilib._jax import interpret, placeholder, run_compiled
from epilib.analysis.derive.algebra import (
    SUMS,
    at_destination,
    divide_among_places,
    inflow,
    limit_size,
    total,
)
from epilib.analysis.derive.checking import LINK_WEIGHT, Checker, multiplier_symbol
from epilib.analysis.dynamics.vector_field import VectorField
from epilib.core.problem import Problem
from epilib.core.stepping import Named, call, required_arguments
from epilib.core.terms import ByLink

# The formula for each of JAX's operations, in its operands a, b and c. The numerical check refuses
# a function of the user's that has one of these names and another meaning.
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
}


class Limit(NamedTuple):
    """One limit of a budget, or the peak."""

    name: str
    kind: str  # "total", "per_step", "per_place" or "final" as in Budget, or "peak"
    quantity: Expr  # one place's part of what is limited
    bound: Expr | None  # None for the peak
    by_place: bool  # whether it holds in each place, or else for the sum over the places

    @property
    def multiplier(self) -> Symbol:
        return multiplier_symbol(self.name)

    @property
    def is_pointwise(self) -> bool:
        """Whether it holds at each time, so that its multiplier varies in time."""
        return self.kind not in ("total", "final")


class SymbolicModel:
    """The equations, the terms of J and the limits, each as one formula for all places.

    Attributes
    ----------
    x, u, p
        The symbols of the compartments, controls and parameters. An unused control is a number.
    equations
        Each compartment's rate, or for a stepper its next value.
    cost, price, final_cost
        One place's part of each term of J. `final_cost` includes the running cost of the last
        state, if the problem counts it.
    prices, switches
        By control, its term of J where it acts, and the test that switches it on.
    by_place, by_link
        The symbols that have a value for each place, and for each link.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.field = problem, VectorField(problem)
        self.objective, self.checker = self.field.objective, Checker(self.field)
        self.example = self.objective.tracer.example[:3]
        self.x, self.u, self.p = ({k: Symbol(k) for k in part} for part in self.example)
        self.by_link = {LINK_WEIGHT}
        self.by_link |= {self.p[k] for k, v in problem.parameters.items() if isinstance(v, ByLink)}
        self.by_link |= {self.u[k] for k, sites in problem.sites.items() if sites.ndim == 2}
        arrays = {Symbol(k) for part in self.example for k, value in part.items() if value.shape}
        self.by_place = arrays - self.by_link

        self.prices, self.switches = {}, {}
        for name, control in problem.controls.items():
            if name not in problem.use:
                self.u[name] = to_formula(control.idle)
            price = self.at_sites(name, control.price) if problem.value(control.price).any() else 0
            self.prices[name] = price * (self.u[name] - to_formula(control.free)) ** 2 / 2
            if control.switch and name in problem.use:
                self.switches[name] = self.translate(f"{name}'s switch", control.switch)
        self.price = sympy.Add(*map(self._sum_links, self.prices.values()))

        self.equations = self.translate("the model", getattr(problem.step, "rates", problem.step))
        self.cost = self._translate_summand("cost", problem.cost)
        self.final_cost = self._translate_summand("final_cost", problem.final_cost)
        if not self.objective.model.cost_sees_controls:
            self.final_cost += self.cost
        self.limits = self._translate_limits()

    def at_sites(self, control: str, parameter: str) -> Expr:
        """Return a control's bound or price. On a link, a value by place is the destination's."""
        symbol, is_on_links = self.p[parameter], self.problem.sites[control].ndim == 2
        return at_destination(symbol) if is_on_links and symbol in self.by_place else symbol

    def with_idle_controls(self, formula: Expr) -> Expr:
        controls = self.problem.controls.items()
        return formula.subs({Symbol(k): to_formula(control.idle) for k, control in controls})

    def translate(self, role: str, function: Callable) -> Any:
        """Return a function of (x, p) or (x, u, p, space) as a formula, or as a dict of them.

        The result is checked against the function as the solver evaluates it.
        """
        shape = self.problem.space.shape
        sums = {name: partial(placeholder, name, shape) for name in ("inflow", "outflow")}

        def adapter(*values: dict) -> object:
            x, u, p, space = (Named("formula for space's", part) for part in (*values, sums))
            arguments = (x, p) if required_arguments(function) == 2 else (x, u, p, space)
            return call(role, function, *arguments)

        symbols = self.x, self.u, self.p
        result = interpret(adapter, self.example, symbols, partial(self._apply, role))
        result = jax.tree.map(to_formula, result)
        exact = self._exact(role, function)
        self.checker.verify(role, result, lambda point: exact(point.at))
        return result

    def _exact(self, role: str, function: Callable) -> Callable:
        """Return a user's function as the solver evaluates it."""
        takes = "x p" if required_arguments(function) == 2 else "x u p space"
        trace = self.objective.tracer.trace(role, function, takes, "anything")
        return partial(run_compiled, trace, "__call__")

    def _apply(self, role: str, operation: str, operands: list) -> Expr:
        """Return the formula for the result of one operation."""
        if operation not in (*OPERATIONS, "inflow", "outflow", "total"):
            raise ValueError(
                f"{role} uses the operation {operation!r} of JAX, for which derive has no formula. "
                "It knows arithmetic, exp, log, sqrt, sin, cos, tanh, minimum, maximum, where, "
                "space.inflow, space.outflow and sums over all places, but no indexing, stacking "
                "or matrices"
            )
        values, space = [*map(to_formula, operands)], self.problem.space
        if operation in OPERATIONS:
            named = dict(zip("abc", values, strict=False))
            return limit_size(sympy.parse_expr(OPERATIONS[operation], named))
        if operation == "total":
            return total(self._sum_links(values[0]))
        if not space.shape:  # one population has no links
            return sympy.S.Zero
        weight = LINK_WEIGHT if np.any(getattr(space, "weights", 1) != 1) else 1
        return limit_size(sympy.Function(operation)(values[0], weight * values[1]))

    def _translate_summand(self, role: str, function: Callable | None) -> Expr:
        """Return one place's part of a function whose values the solver adds up."""
        if function is None:
            return sympy.S.Zero
        formula = self.translate(role, function)
        is_one_number = not np.ndim(self._exact(role, function)(self.checker.points[0].at))
        if is_one_number and self.problem.space.shape:
            return divide_among_places(formula)
        return self._sum_links(formula)

    def _sum_links(self, formula: Expr) -> Expr:
        """If a formula has a value for each link, give it to the places in which the links end."""
        outside_sums = formula.xreplace({part: sympy.Dummy() for part in formula.atoms(*SUMS)})
        return inflow(1, formula) if outside_sums.has(*self.by_link) else formula

    def _translate_limits(self) -> list[Limit]:
        limits = []
        for constraint in self.objective.constraints:
            name, kind = constraint.name, constraint.kind
            if kind == "peak":
                quantity = self._translate_summand("peak", self.problem.peak)
            else:
                budget = self.problem.budgets[constraint.owner]
                quantity = self._translate_summand(f"budget {constraint.owner}", budget.spend)
            if kind == "final":
                quantity = self.with_idle_controls(quantity)
            bound = self.p.get(constraint.parameter)
            limits.append(Limit(name, kind, quantity, bound, constraint.by_place))
        return limits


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
    if number % np.pi == 0:
        return round(number / np.pi) * sympy.pi
    return sympy.Float(number)
