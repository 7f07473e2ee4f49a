"""Derive a problem's formulas from its functions. Importing this package imports SymPy.

algebra        sums over places, their derivatives, and the grouping of terms
checking       compares formulas with the solver's numbers
model          translates the problem's functions into formulas
conditions     the Hamiltonian, the adjoint equations and the optimal controls
reproduction   the disease-free state, F, V and R₀
markup         the pieces of plain text, HTML and LaTeX
printer        writes one formula with those pieces
theorem        the sentences around the formulas
"""

from collections.abc import Iterable

from epilib.analysis.derive.conditions import Conditions
from epilib.analysis.derive.markup import Html, Latex, Text
from epilib.analysis.derive.model import SymbolicModel
from epilib.analysis.derive.reproduction import SymbolicR0
from epilib.analysis.derive.theorem import Page
from epilib.analysis.dynamics.next_generation import NewInfections
from epilib.analysis.dynamics.reproduction import r0
from epilib.core.problem import Problem


class Formulas:
    """What `derive` found, as SymPy expressions. A notebook shows them typeset.

    Symbols have the model's names. The costate of `S` is `lambda_S`, and the Lagrange multiplier
    of a budget `doses` is `nu_doses`. On a grid or regions, a formula holds for one place or link,
    and other places enter through the functions `inflow`, `outflow` and `total`.

    Attributes
    ----------
    equations : dict of sympy.Expr
        For each compartment, its rate, or for a stepper its next value.
    hamiltonian : sympy.Expr
        H, or on a grid or regions one place's part of it.
    adjoints : dict of sympy.Expr
        For each compartment, dλ/dt = −∂H/∂x. For a stepper it is λ at step t, which is ∂H/∂x with
        the costates of step t + 1.
    transversality : dict of sympy.Expr
        For each compartment, λ at the final time.
    controls : dict of sympy.Expr
        For each control in use, its optimal value within its bounds, if H is quadratic in it.
        Otherwise it is ∂H/∂u, which is the switching function if the control enters linearly.
    disease_free : dict of sympy.Expr or None
        The disease-free state by compartment. This and the next three are taken with the controls
        idle, and are None unless `infected` was given.
    F, V : sympy.Matrix or None
        The matrices of new infections and of transitions, with the infected in the model's order.
    r0 : sympy.Expr or None
        The basic reproduction number, which is the spectral radius of F · V⁻¹.

    Examples
    --------
    >>> import epilib
    >>> problem = epilib.Problem(
    ...     epilib.ODE(lambda x, u, p, space: {"I": (p.r - u.v) * x.I}, dt=0.1),
    ...     steps=50,
    ...     initial={"I": 1},
    ...     parameters={"r": 0.2},
    ...     controls={"v": epilib.Control(price=0)},
    ...     cost=lambda x, u, p, space: x.I + u.v,
    ... )
    >>> formulas = epilib.derive(problem)
    >>> formulas.controls["v"]  # v enters linearly, so this is its switching function
    -I*lambda_I + 1
    >>> formulas.transversality
    {'I': 0}
    """

    def __init__(self, conditions: Conditions, reproduction: SymbolicR0 | None = None) -> None:
        self._conditions, self._reproduction = conditions, reproduction
        self.equations = {name: conditions.model.equations[name] for name in conditions.costates}
        self.hamiltonian, self.adjoints = conditions.hamiltonian, conditions.adjoints
        self.transversality, self.controls = conditions.transversality, conditions.controls
        self.disease_free = self.F = self.V = self.r0 = None
        if reproduction:
            self.disease_free = {x.name: value for x, value in reproduction.state.items()}
            self.F, self.V, self.r0 = reproduction.F, reproduction.V, reproduction.r0

    def to_latex(self) -> str:
        """Return all the formulas, with sentences that state their conventions, as LaTeX.

        Returns
        -------
        str
            Text for the body of a document. It needs no package, and TeX breaks long equations to
            fit the width of the page.
        """
        return self._write(Latex())

    def __repr__(self) -> str:
        return self._write(Text())

    def _repr_html_(self) -> str:
        return self._write(Html())

    def _write(self, markup: Text) -> str:
        page = Page(self._conditions.model, markup)
        page.state_problem()
        page.state_conditions(self._conditions)
        if self._reproduction:
            page.state_r0(self._reproduction)
        return str(page)


def derive(
    problem: Problem,
    infected: Iterable[str] | None = None,
    transmission: Iterable[str] | None = None,
    *,
    new_infections: NewInfections | None = None,
) -> Formulas:
    """Derive the adjoint equations and the optimal controls of a problem, and on request its R₀.

    Let f be the rates or the step, and g the quantity that a budget limits, with the Lagrange
    multiplier ν. For a J that is minimised, Pontryagin's principle gives::

        H = cost + price/2 · (u − free)² + Σ ν · g + Σ λ · f
        dλ/dt = −∂H/∂x,  or for a stepper  λ[t] = ∂H/∂x[t], where H holds λ[t + 1]
        u* minimises H within the bounds of u

    These λ and ν are the costates and the shadow prices that `solve` returns. R₀ is the spectral
    radius of the next-generation matrix F · V⁻¹. Every formula is checked against the solver's
    exact derivatives, or against `epilib.r0`, before it is returned.

    Parameters
    ----------
    problem : Problem
        A stepper or differential equations, in one population, on a grid or on regions.
    infected : list of str, optional
        The compartments that carry the infection. Give them to derive the disease-free equilibrium,
        F, V and R₀ too, which needs one population.
    transmission : list of str, optional
        Names of parameters. The new infections are the terms that vanish when these are 0.
    new_infections : callable, optional
        A function of (x, u, p, space) that returns a dict of the new infections by compartment.
        Give it in place of `transmission`.

    Returns
    -------
    Formulas
        SymPy expressions such as `.hamiltonian`, `.adjoints["S"]`, `.controls["v"]` and `.r0`. A
        notebook shows them typeset, `print` writes them as text, and `.to_latex()` as LaTeX.

    Raises
    ------
    ValueError
        If the model uses an operation that has no formula, or if R₀ has no closed form.

    See Also
    --------
    audit : Compare equations that were derived by hand with the exact ones.

    References
    ----------
    S. Lenhart and J. T. Workman, Optimal Control Applied to Biological Models, 2007.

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
    if not isinstance(problem, Problem):
        raise ValueError(
            f"problem is {problem!r:.60}; give an epilib.Problem, such as "
            "epilib.papers.sis_cell.problem()"
        )
    model, reproduction = SymbolicModel(problem), None
    if any(given is not None for given in (infected, transmission, new_infections)):
        reproduction = derive_r0(model, infected, transmission, new_infections)
    return Formulas(Conditions(model), reproduction)


def derive_r0(
    model: SymbolicModel,
    infected: Iterable[str] | None,
    transmission: Iterable[str] | None,
    new_infections: NewInfections | None,
) -> SymbolicR0:
    """Find R₀ as a number, and then the formulas behind it. The arguments are as in `derive`."""
    if model.problem.space.shape:
        raise ValueError(
            "on a grid or regions, R₀ is an eigenvalue of a matrix over all places, and has no "
            "closed form. Leave out infected=, and get the number from epilib.r0"
        )
    infected = () if infected is None else infected
    number = r0(model.problem, infected, transmission, new_infections=new_infections)
    return SymbolicR0(model, number, new_infections)


def equations_html(problem: Problem) -> str:
    """Return a problem's equations and J as HTML that needs no script, or "" if that fails."""
    try:
        page = Page(SymbolicModel(problem), Html())
        page.state_problem()
    except Exception:  # A display must not fail, whatever the user's functions raise.
        return ""
    return str(page)
