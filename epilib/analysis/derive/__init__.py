"""Derive a problem's formulas from its functions. Importing this package imports SymPy.

model     the problem's equations and J as formulas, their algebra, and their numerical check
typeset   writes formulas as LaTeX or HTML, into the sentences that are in `templates`

This file derives the optimality conditions and R₀. SymPy's general solvers can run for ever, so
none is used: every loop has a fixed length, and every formula a limited size.
"""

from collections.abc import Callable, Iterable
from itertools import product

import numpy as np
import sympy
from sympy import Expr, Matrix, Symbol, factor_terms

from epilib._jax import run_compiled
from epilib.analysis.derive.model import (
    SymbolicModel,
    count_nodes,
    differentiate,
    group_terms,
    limit_size,
    require_agreement,
    to_formula,
    with_sums_fixed,
)
from epilib.analysis.derive.typeset import write_html, write_latex
from epilib.analysis.dynamics.reproduction import R0, r0
from epilib.core.problem import Problem

MAX_FACTORED = 60  # nodes; only a small formula is factorised, since that work grows exponentially
EMPTY = 1e-9  # a compartment with less than this share of the largest one counts as empty


class Formulas(SymbolicModel):
    """What `derive` found, as SymPy expressions. A notebook shows them typeset.

    Symbols have the model's names, and the costate of `S` is `lambda_S`. On a grid or regions, a
    formula holds for one place or link, and docs/derive.md explains the sums over links.

    Attributes
    ----------
    equations
        For each compartment, its rate, or for a stepper its next value.
    hamiltonian
        H, or on a grid or regions one place's part of it.
    adjoints
        For each compartment, dλ/dt = −∂H/∂x. For a stepper it is λ at step t, which is ∂H/∂x with
        the costates of step t + 1.
    transversality
        For each compartment, λ at the final time.
    controls
        For each control in use, its optimal value within its bounds, if H is quadratic in it.
        Otherwise it is ∂H/∂u, which is the switching function if the control enters linearly.
    disease_free, F, V, r0
        The disease-free state by compartment, the matrices of new infections and transitions with
        the infected in the model's order, and R₀. They are None unless `infected` was given.
    """

    disease_free = F = V = r0 = None

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.costates = z = {name: Symbol(f"lambda_{name}") for name in self.x}
        H = self.cost + sum(z[name] * self.equations[name] for name in z)  # without the price
        self.hamiltonian = H + self.price
        direction = -1 if problem.dt else 1

        def gradient(total: Expr, names: Iterable) -> dict:
            return {k: group_terms(differentiate(total, Symbol(k)), *z.values()) for k in names}

        self.adjoints, gradients = gradient(direction * H, z), gradient(H, problem.use)
        self.transversality = gradient(self.final_cost, z)

        # The solver's own derivatives: of the rates and not of their step, and with no switches.
        model, data = self.objective.model, self.objective.data
        stage = model._replace(
            step=self.field.pure.model, cost=(model.ode or model).cost, controls=()
        )

        def exact(at: tuple, costates: dict) -> tuple:
            x, u, p, _ = at
            dH_dx, dH_du = run_compiled(stage, "costate_step", costates, x, u, p, data, {})
            final = run_compiled(model, "final_costate", x, p, data, {})
            return dH_dx, final, {name: dH_du[name] for name in gradients}

        dH_dx = {name: direction * adjoint for name, adjoint in self.adjoints.items()}
        self.verify("a derivative of H or J", (dH_dx, self.transversality, gradients), exact)
        self.explicit = set[str]()  # the controls that have a formula for their optimal value
        self.controls = {name: self._characterise(name, gradients[name]) for name in gradients}

    def _characterise(self, name: str, gradient: Expr) -> Expr:
        """Return a control's optimal value, or else ∂H/∂u, given ∂H/∂u without the price's term.

        If ∂H/∂u = b + c · (u − free), the optimal value is free − b/c, clipped to the bounds.
        """
        control, u = self.problem.controls[name], self.u[name]
        gradient += factor_terms(self.prices[name].diff(u))
        c = with_sums_fixed(sympy.diff, gradient, u)
        if not c or c.has(u) or name in self.objective.bounds.tied:
            return gradient
        self.explicit.add(name)
        free = to_formula(control.free)
        b = with_sums_fixed(Expr.subs, gradient, u, free)
        best = free + group_terms(-b, *self.costates.values()) / c
        for clip, bound in (sympy.Max, control.lower), (sympy.Min, control.upper):
            if np.isfinite(self.problem.value(bound)).any():
                best = clip(self.p[bound], best, evaluate=False)
        return best

    def derive_r0(self, found: R0, new_infections: Callable | None) -> None:
        """Set the disease-free state, F, V and R₀ behind the number that `epilib.r0` found.

        A compartment whose value the equations do not give remains a symbol.
        """
        self.found, generation = found, found._next_generation
        field, numbers = generation.field, self.field.flatten(found.state)
        values = {k: float(v) for k, v in dict(found.state, **field.arguments.p).items()}
        idle = {name: to_formula(value) for name, value in field.arguments.u.items()}

        def evaluate(formula: Expr) -> np.ndarray:
            return np.array(formula.subs(values), float)

        rates = {
            x: self.equations[k].subs(idle) - (0 if self.problem.dt else x)
            for k, x in self.x.items()
        }
        infected = [x for x in rates if x.name in generation.infected]
        empty = {x: 0 for x in rates if evaluate(x) <= EMPTY * numbers.max()}
        for _ in rates:  # A compartment that is empty only because a parameter is 0 is an unknown.
            empty = {x: 0 for x in empty if x in infected or not rates[x].subs(empty)}
        state = {x: x.subs(empty) for x in rates}
        # Eliminate an unknown wherever an equation is linear in it, or is so once divided by it.
        for x, rate in product(rates, rates.values()):
            equation = factor_terms(group_terms(limit_size(rate.xreplace(state)))) / x
            unknown, root = sympy.solve_linear(equation, symbols=[x])
            if unknown == x and np.isclose(evaluate(root), evaluate(x)):
                state = {k: v.subs(x, root) for k, v in state.items()}
        state |= {x: v.factor() for x, v in state.items() if count_nodes(v) <= MAX_FACTORED}
        self.disease_free = {x.name: state[x] for x in state}

        def linearise(flows: Matrix) -> Matrix:
            """Return the Jacobian there, where a guard such as max(I, 0) does not act."""
            jacobian = Matrix([[differentiate(flow, y) for y in infected] for flow in flows])
            jacobian = jacobian.replace(sympy.Heaviside, lambda a, _: int(evaluate(a) >= 0))
            return jacobian.xreplace(state).applyfunc(group_terms)

        whole, new = (
            Matrix([rates[y] for y in infected]),
            self.translate("new_infections", new_infections) or {},
        )
        transitions = whole.subs(dict.fromkeys(generation.transmission, 0))
        transitions -= Matrix([new.get(y.name, 0) for y in infected]).subs(idle)
        self.F, self.V = F, V = linearise(whole - transitions), linearise(-transitions)
        require_agreement("F and V", [evaluate(F), evaluate(V)], generation.split(field, numbers))
        self.r0 = _spectral_radius(F, V)
        require_agreement("R₀", evaluate(self.r0), found.value)

    def split_adjoint(self, name: str, sign: int) -> list:
        """Return an adjoint equation's terms, in the order and the sign convention of an audit.

        First is the term without a costate, then those in each costate of the same place, and then
        those in each costate of other places.
        """
        adjoint, zeros = self.adjoints[name], dict.fromkeys(self.costates.values(), 0)
        constant = adjoint.subs(zeros)
        own = {z: z * with_sums_fixed(sympy.diff, adjoint, z) for z in zeros}
        others = [adjoint.subs(zeros | {z: z}) - own[z] - constant for z in own]
        return [group_terms(term, *zeros) for term in (sign * constant, *own.values(), *others)]

    def to_latex(self) -> str:
        """Return all the formulas and their conventions as LaTeX for the body of a document.

        It needs no package, and TeX breaks long equations to fit the width of the page.
        """
        return write_latex(self, "theorem.tex")

    __repr__ = to_latex

    def _repr_html_(self) -> str:
        return write_html(self, "theorem.tex")


def derive(
    problem: Problem,
    infected: Iterable[str] | None = None,
    transmission: Iterable[str] | None = None,
    *,
    new_infections: Callable | None = None,
) -> Formulas:
    """Derive the adjoint equations and the optimal controls of a problem, and on request its R₀.

    With f the rates or the step, and J minimised, Pontryagin's principle gives

        H = cost + price/2 · (u − free)² + Σ λ · f,    u* minimises H within its bounds,
        dλ/dt = −∂H/∂x,    or for a stepper λ[t] = ∂H/∂x[t], where H holds λ[t + 1].

    These λ have the sign of the costates that `solve` returns. R₀ is the spectral radius of the
    next-generation matrix F · V⁻¹. Every formula is checked against the solver's exact derivatives,
    or against `epilib.r0`, before it is returned.

    Parameters
    ----------
    problem
        A stepper or differential equations, in one population, on a grid or on regions.
    infected
        The compartments that carry the infection. Give them to derive the disease-free equilibrium,
        F, V and R₀ too, which needs one population.
    transmission
        Names of parameters. The new infections are the terms that vanish when these are 0.
    new_infections
        A function of (x, u, p, space) that returns a dict of the new infections by compartment.
        Give it in place of `transmission`.

    Returns
    -------
    Formulas
        SymPy expressions such as `.hamiltonian`, `.adjoints["S"]`, `.controls["v"]` and `.r0`, and
        `.to_latex()` for all of them.

    Raises
    ------
    ValueError
        If the model uses an operation that has no formula, or if R₀ has no closed form.

    Examples
    --------
    >>> import epilib
    >>> def rates(x, u, p, space):
    ...     new = p.beta * x.S * x.I
    ...     return {"S": -new - u.v * x.S, "I": new - p.gamma * x.I}
    >>> problem = epilib.Problem(
    ...     epilib.ODE(rates, dt=0.5),
    ...     steps=100,
    ...     initial={"S": 990, "I": 10},
    ...     parameters={"beta": 3e-4, "gamma": 0.1},
    ...     controls={"v": epilib.Control(upper=0.1, price=1e4)},
    ...     cost=lambda x, p: x.I,
    ... )
    >>> formulas = epilib.derive(problem, infected=["I"], transmission=["beta"])
    >>> formulas.adjoints["S"]
    I*beta*(-lambda_I + lambda_S) + lambda_S*v
    >>> formulas.r0
    S*beta/gamma
    """
    formulas = Formulas(problem)
    if infected or transmission or new_infections:
        if problem.space.shape:
            raise ValueError(
                "on a grid or regions, R₀ is an eigenvalue of a matrix over all places, and has no "
                "closed form. Leave out infected=, and get the number from epilib.r0"
            )
        formulas.derive_r0(
            r0(problem, infected or (), transmission, new_infections=new_infections), new_infections
        )
    return formulas


def equations_html(problem: Problem) -> str:
    """Return a problem's equations and J as HTML that needs no script, or "" if that fails."""
    try:
        return write_html(SymbolicModel(problem), "problem.tex")
    except Exception:  # A display must not fail, whatever the user's functions raise.
        return ""


def _spectral_radius(F: Matrix, V: Matrix) -> Expr:
    """Return the largest eigenvalue of K = F · V⁻¹, if no irreducible block has a rank above 2.

    K is what Gaussian elimination leaves of the block matrix [V 1; −F 0]. That needs no pivoting,
    since V is an M-matrix. If a block has the nonzero eigenvalues r and s, its trace is a = r + s
    and that of its square is b = r² + s², so the larger one is (a + √(2b − a²)) / 2. The rank is
    found at random values of the symbols, since the problem's own may lower it.
    """
    K = Matrix([[V, V**0], [-F, 0 * F]])
    for _ in range(V.rows):
        K = (K[1:, 1:] - K[1:, 0] * K[0, 1:] / K[0, 0]).applyfunc(limit_size)
    random, roots = np.random.default_rng(0), []
    for rows in K.strongly_connected_components():
        block = K[rows, rows]
        values = block.xreplace({s: random.random() for s in sympy.ordered(block.free_symbols)})
        rank = np.linalg.matrix_rank(np.array(values, complex), rtol=1e-11)
        if rank > 2:
            raise ValueError(
                f"R₀ has no closed form here: it is a root of a polynomial of degree {rank}, since "
                "infection passes between that many types of case. epilib.r0 gives the number"
            )
        root = a = factor_terms(block.trace())
        if rank == 2:
            root = (a + sympy.sqrt(2 * factor_terms((block**2).trace()) - a**2)) / 2
        if rank:
            roots.append(root)
    return sympy.Max(*roots, evaluate=False)
