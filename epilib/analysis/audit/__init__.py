"""Compare what a paper derives by hand with what follows exactly from its model.

hamiltonian   the exact equations and the user's, as JAX functions
derivation    reads the user's equations, and runs the forward-backward sweep with them
sampling      chooses the points at which equations are compared
pointwise     compares them there, and so decides which are right
runs          for a stepper, measures how much the faults matter along its runs
thresholds    audits R₀ and equilibria
parameters    finds faults that the values of the parameters hide
findings      the result, and the measure of error
"""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from epilib.analysis.audit import thresholds
from epilib.analysis.audit.derivation import Derivation
from epilib.analysis.audit.findings import Audit, Findings, Term, percent, term_labels
from epilib.analysis.audit.parameters import find_hidden_faults
from epilib.analysis.audit.pointwise import PointwiseTest
from epilib.analysis.audit.runs import Runs
from epilib.core.problem import Problem

__all__ = ["Audit", "audit", "percent"]

Function = Callable[..., Any] | None
MAX_STATE = 3000  # compartments times places; the table of terms needs the square of it


def audit(
    problem: Problem,
    costate_step: Function = None,
    control_formula: Function = None,
    *,
    final_costate: Function = None,
    where: Any = None,
    r0: Any = None,
    infected: Iterable[str] | None = None,
    transmission: Iterable[str] | None = None,
    equilibrium: Any = None,
    new_infections: Function = None,
) -> Audit:
    """Find which of a manuscript's equations are wrong, and by how much. Give any of them.

    For a J that is minimised, the exact costate equations are::

        dz/dt = −∂H/∂x     with H = cost + z · rates,        under epilib.ODE
        z[i] = ∂H/∂x[i]    with H = cost + z[i+1] · step,    for a stepper

    The manuscript's equations are compared with the exact ones at seeded points, which cover the
    model's runs, every time step and both sides of each condition, and then at other values of the
    parameters. The opposite sign convention is recognised. If a branch is never reached, or an
    equation is right for this problem only, the result says so.

    Parameters
    ----------
    problem : Problem
        The model and the objective for which the equations were derived. To audit costates, it must
        have no budgets or peak, and at most 3,000 compartments × places.
    costate_step : callable, optional
        A function of (x, u, z, p, space) that returns the costate equations by compartment. Under
        `epilib.ODE` they give dz/dt. For a stepper they give z[i], and `z` holds z[i+1].
    control_formula : callable, optional
        A function of (x, u, z, p, space) that returns each control by name, clipped or not.
    final_costate : callable, optional
        A function of (x, p) that returns the transversality conditions by compartment.
    where : list of places, optional
        The places for which costates were derived. Elsewhere they count as 0.
    r0 : float or callable, optional
        A number, a formula of (p), or a formula of (x, p) where x is the disease-free state.
    infected : list of str, optional
        The compartments that carry the infection. An audit of `r0` needs them.
    transmission : list of str, optional
        Names of parameters. The new infections are the terms that vanish when these are 0. An audit
        of `r0` needs either this or `new_infections`.
    equilibrium : dict, callable or list, optional
        A dict of compartments, a formula of (p) that returns one, or a list of these.
    new_infections : callable, optional
        A function of (x, u, p, space) that returns a dict of the new infections by compartment.

    Returns
    -------
    Audit
        `.passed` says whether no error was found. `.equations` has the error of each equation, and
        `.terms` each faulty term with the correct one. For a stepper, `.gradient_error`,
        `.fixed_point` and `.optimum` show how much the faults matter.

    See Also
    --------
    derive : Write out the correct equations.
    check : Test a result in place of a derivation.

    Examples
    --------
    >>> import epilib
    >>> problem = epilib.Problem(
    ...     epilib.ODE(lambda x, u, p, space: {"I": (p.r - u.v) * x.I}, dt=0.1),
    ...     steps=20,
    ...     initial={"I": 1},
    ...     parameters={"r": 0.2},
    ...     controls={"v": epilib.Control()},
    ...     cost=lambda x, p: x.I,
    ... )
    >>> found = epilib.audit(problem, lambda x, u, z, p, space: {"I": -1 - p.r * z.I})
    >>> found.passed
    False
    >>> print(found.terms.detail[0])
    it should be lambda_I*(-r + v)
    """
    found, runs = Findings(), None
    if costate_step or control_formula or final_costate:
        _refuse_unsupported(problem, costate_step, control_formula)
        derivation = Derivation(problem, costate_step, control_formula, final_costate, where)
        if problem.dt is None:
            runs = Runs(derivation)
            test, found = runs.test, runs.findings()
        else:
            test, found = _audit_rates(derivation)
        if found.terms:
            found.terms = _with_correct_terms(found.terms, problem, int(derivation.inputs.sign))
        found += find_hidden_faults(problem, found, test.errors_for, derivation.uses)
        found.notes += [*test.notes, *test.qualify(found.right)]
    elif r0 is None and equilibrium is None:
        raise ValueError("there is nothing to audit; give costate_step, r0 or equilibrium")

    def audit_thresholds(other: Problem) -> Findings:
        """A formula can be tested at other values of the parameters, but a number cannot."""
        found, is_own = Findings(), other is problem
        if callable(r0) or (r0 is not None and is_own):
            found += thresholds.of_r0(other, r0, infected, transmission, new_infections)
        if callable(equilibrium) or (equilibrium is not None and is_own):
            found += thresholds.of_equilibria(other, equilibrium, with_sums=is_own)
        return found

    own, definition = audit_thresholds(problem), (infected, transmission, new_infections)
    own.terms = [
        _with_correct_r0(term, problem, *definition) if term.equation == "R₀" else term
        for term in own.terms
    ]
    found += own + find_hidden_faults(
        problem, own, lambda other: audit_thresholds(other).errors, is_used=lambda name: False
    )

    errors = pd.Series(found.errors, dtype=float).rename_axis("equation")
    equations = pd.DataFrame({"step_error": errors, "error": errors, "right": errors == 0})
    terms, notes = pd.DataFrame(found.terms, columns=Term._fields), tuple(found.notes)
    if runs is None:
        terms = terms.sort_values("size", ascending=False, kind="stable", ignore_index=True)
        return Audit(equations, terms, notes=notes)
    equations["error"] = [runs.total_errors.get(name) or errors[name] for name in found.errors]
    if not own.errors and not terms.detail.any():
        terms = terms.drop(columns="detail")
    optimum = runs.best.attrs["objective"]
    return Audit(equations, terms, runs.gradient_errors, optimum, runs.fixed_point(), notes)


def _with_correct_terms(terms: list[Term], problem: Problem, sign: int) -> list[Term]:
    """Add to each faulty term what it should be, if the model's formulas can be derived.

    `sign` is −1 if the user's costates are the negatives of epilib's.
    """
    from sympy import sstr  # SymPy is imported only once a fault has been found

    from epilib.analysis.derive import Conditions, SymbolicModel

    try:
        exact = Conditions(SymbolicModel(problem))
    except Exception:  # The findings stand, whatever keeps the formulas from being derived.
        return terms

    def correct(term: Term) -> object:
        kind, _, name = term.equation.partition(" of ")
        if kind == "costate":
            return exact.split_adjoint(name, sign)[term_labels(exact.costates).index(term.term)]
        if kind != "formula":
            return sign * exact.transversality[term.term.removeprefix("that of ")]
        right = exact.controls[name].subs({z: sign * z for z in exact.costates.values()})
        return right if name in exact.curvatures else f"found from ∂H/∂{name} = {right}"

    return [
        term.with_detail(f"it should be {sstr(correct(term), full_prec=False)}") for term in terms
    ]


def _with_correct_r0(term: Term, problem: Problem, *definition: Any) -> Term:
    """Add the correct formula to a fault in R₀, if there is one. `definition` is as in `derive`."""
    from sympy import sstr

    from epilib.analysis.derive import SymbolicModel, derive_r0

    try:
        formula = derive_r0(SymbolicModel(problem), *definition).r0
    except Exception:  # as for the other terms
        return term
    return term.with_detail(f"it should be {sstr(formula, full_prec=False)}")


def _audit_rates(derivation: Derivation) -> tuple[PointwiseTest, Findings]:
    """Audit the equations for an ODE, around its runs without and with full intervention."""
    bounds = derivation.objective.bounds
    none, full = bounds.no_intervention(), bounds.full_intervention()
    test = PointwiseTest(derivation, [none, np.where(np.isfinite(full), full, none)])
    found = Findings()
    for equation in test.errors:
        if test.is_tested(equation):
            found += test.describe(equation)
        elif (name := equation.removeprefix("formula of ")) != equation:
            raise ValueError(
                f"H has no minimum in {name} at the sampled points, or {name} cannot act there; "
                "give it finite bounds apart from each other, or leave out its formula"
            )
        else:
            raise ValueError(
                "the rates or the cost have no finite derivative at most sampled states; guard "
                "the argument of each root, logarithm and division"
            )
    return test, found


def _refuse_unsupported(
    problem: Problem, costate_step: Function, control_formula: Function
) -> None:
    if problem.dt is None and costate_step is None:
        raise ValueError("for a stepper, a control formula or final costates need costate_step too")
    if control_formula and not problem.use:
        raise ValueError("the problem has no control in use; leave out control_formula")
    if len(problem.initial) * problem.space.size > MAX_STATE:
        raise ValueError(
            f"the size is past an audit's limit of {MAX_STATE} compartments × places; the "
            "equations do not depend on it, so audit a smaller space"
        )
    if problem.budgets or problem.peak:
        raise ValueError(
            "an audit knows no multipliers for budgets or a peak; audit "
            "problem.replace(budgets={}, peak=None)"
        )
    for name, control in problem.controls.items():
        if (control.shared or control.hold > 1) and (control_formula or problem.dt is None):
            raise ValueError(
                f"an audit needs a control for each step and place, and {name} is shared or held. "
                "That changes no costate equation, so audit the problem without shared= and hold="
            )
