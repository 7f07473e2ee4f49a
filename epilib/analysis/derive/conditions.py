"""Pontryagin's necessary conditions for a symbolic model, each checked against the solver."""

from collections.abc import Iterable

import numpy as np
import sympy
from sympy import Expr, Symbol, factor_terms

from epilib._jax import Arrays, run_compiled
from epilib.analysis.derive.algebra import (
    SPATIAL,
    differentiate,
    group_terms,
    partial_derivative,
    with_sums_fixed,
)
from epilib.analysis.derive.checking import Point, costate_symbol, require_agreement
from epilib.analysis.derive.model import SymbolicModel, to_formula
from epilib.solver import Model


class Conditions:
    """The Hamiltonian, and the conditions that follow from it, as in `Formulas`.

    Attributes
    ----------
    running
        The terms of H that have no costate: the cost, the prices and the limits.
    curvatures
        ∂²H/∂u², for each control whose entry in `controls` is its optimal value.
    """

    def __init__(self, model: SymbolicModel) -> None:
        self.model, problem = model, model.problem
        self.costates = {name: costate_symbol(name) for name in model.x}
        # A stepper's peak can be at its last step, so it has a multiplier there too.
        kinds_at_end = ("final",) if problem.dt else ("final", "peak")
        self._during = [limit for limit in model.limits if limit.kind != "final"]
        self._at_end = [limit for limit in model.limits if limit.kind in kinds_at_end]
        self._stage = _solver_stage(model)

        cost = model.cost + sum(g.multiplier * g.quantity for g in self._during)
        final_cost = model.final_cost + sum(g.multiplier * g.quantity for g in self._at_end)
        # The solver's derivatives leave out the prices, so these are added last.
        unpriced = cost + sum(z * model.equations[name] for name, z in self.costates.items())
        self.running, self.hamiltonian = cost + model.price, unpriced + model.price

        sign = -1 if problem.dt else 1
        self.adjoints = self._gradient(sign * unpriced, model.x)
        self.transversality = self._gradient(final_cost, model.x)
        dH_dx = {name: sign * adjoint for name, adjoint in self.adjoints.items()}
        dH_du = self._gradient(unpriced, problem.use)
        model.checker.verify("a derivative of H", (dH_dx, dH_du), self._exact_derivatives)
        model.checker.verify("the final costates", self.transversality, self._exact_final_costates)

        self.curvatures: dict[str, Expr] = {}
        self.controls = {name: self._characterise(name, dH_du[name]) for name in problem.use}

    def split_adjoint(self, name: str, sign: int) -> list[Expr]:
        """Return an adjoint equation's terms, in the order and the sign convention of an audit.

        First is the term without a costate, then those in each costate of the same place, and then
        those in each costate of other places.
        """
        adjoint, zeros = self.adjoints[name], dict.fromkeys(self.costates.values(), 0)
        constant = adjoint.subs(zeros)
        own = {z: z * partial_derivative(adjoint, z) for z in zeros}
        others = [adjoint.subs(zeros | {z: z}) - own[z] - constant for z in own]
        return [group_terms(term, *zeros) for term in (sign * constant, *own.values(), *others)]

    def _gradient(self, formula: Expr, names: Iterable[str]) -> dict[str, Expr]:
        costates = self.costates.values()
        return {k: group_terms(differentiate(formula, Symbol(k)), *costates) for k in names}

    def _characterise(self, name: str, gradient: Expr) -> Expr:
        """Return a control's optimal value, or else ∂H/∂u, given ∂H/∂u without the price's term.

        If ∂H/∂u = b + c · (u − free), the optimal value is free − b/c, clipped to the bounds.
        """
        model = self.model
        control, u = model.problem.controls[name], model.u[name]
        gradient += factor_terms(partial_derivative(model.prices[name], u))
        c = partial_derivative(gradient, u)
        depends_on_others = any(part.has(u) for part in gradient.atoms(*SPATIAL))
        if not c or c.has(u) or depends_on_others or name in model.objective.bounds.tied:
            return gradient
        self.curvatures[name], free = c, to_formula(control.free)
        b = with_sums_fixed(Expr.subs, gradient, u, free)
        best = stationary = free + group_terms(-b, *self.costates.values()) / c
        for clip, bound in (sympy.Max, control.lower), (sympy.Min, control.upper):
            if np.isfinite(model.problem.value(bound)).any():
                best = clip(model.at_sites(name, bound), best, evaluate=False)
        checker = model.checker
        for point, values in zip(checker.points, checker.evaluate([stationary, best]), strict=True):
            self._verify_control(name, point, *values)
        return best

    def _verify_control(
        self, name: str, point: Point, stationary: np.ndarray, clipped: np.ndarray
    ) -> None:
        """Check that the exact ∂H/∂u is 0 at `stationary`, and that `clipped` is its projection."""
        model, role = self.model, f"the optimal {name}"
        bounds, free = model.objective.bounds, model.problem.controls[name].free or 0.0
        # Compare where the control acts, unless H is linear there because its price is 0.
        acts = np.asarray(model.objective.data.columns[name]) < bounds.shape[1]
        acts &= np.isfinite(stationary)

        def stated(field: str) -> np.ndarray:
            row = np.broadcast_to(bounds.stated(field), bounds.shape)[point.step]
            return np.asarray(model.field.at_step(point.step, row).arguments.u[name])

        def dH_du(values: np.ndarray | float) -> np.ndarray:
            u = np.where(acts, values, free)
            at = point.at._replace(u={**point.at.u, name: u})
            unpriced = self._exact_derivatives(point._replace(at=at))[1][name]
            return unpriced + stated("price") * (u - free)

        # ∂H/∂u at `free` gives the scale on which the one at `stationary` must vanish.
        require_agreement(role, dH_du(free) - acts * dH_du(stationary), dH_du(free))
        projected = np.clip(stationary, stated("lower"), stated("upper"))
        require_agreement(role, np.where(acts, clipped, 0), np.where(acts, projected, 0))

    def _exact_derivatives(self, point: Point) -> tuple[Arrays, Arrays]:
        """Return the solver's ∂H/∂x, and its ∂H/∂u for the controls in use, without the prices."""
        (x, u, p, _), data = point.at, self.model.objective.data
        multipliers = {limit.name: point.multipliers[limit.name] for limit in self._during}
        arguments = point.costates, x, u, p, data, multipliers
        dH_dx, dH_du = run_compiled(self._stage, "costate_step", *arguments)
        return dH_dx, {name: dH_du[name] for name in self.model.problem.use}

    def _exact_final_costates(self, point: Point) -> Arrays:
        (x, _, p, _), objective = point.at, self.model.objective
        multipliers = {limit.name: point.multipliers[limit.name] for limit in self._at_end}
        return run_compiled(objective.model, "final_costate", x, p, objective.data, multipliers)


def _solver_stage(symbolic: SymbolicModel) -> Model:
    """Return the solver's model with its switches on, and with rates in place of their integrals.

    Its backward step then gives the derivatives of H, for an ODE as for a stepper.
    """
    objective, budgets = symbolic.objective, symbolic.problem.budgets
    model, constraints = objective.model, []
    for limit, function in zip(objective.constraints, model.constraints, strict=True):
        if limit.kind == "total":
            spend = budgets[limit.owner].spend
            trace = objective.tracer.trace(f"budget {limit.owner}", spend, "x u p space", "sum")
            function = function._replace(trace=trace)
        constraints.append(function)
    return model._replace(
        step=symbolic.field.pure.model,
        cost=model.ode.cost if model.ode else model.cost,
        constraints=tuple(constraints),
        controls=(),
    )
