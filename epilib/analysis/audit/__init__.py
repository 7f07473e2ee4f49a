"""Hold what a paper derives by hand against what follows exactly from its model.

runs, derivation, comparison   a stepper's costates
adjoints, hamiltonian, slips   those of differential equations
thresholds                     R₀ and equilibria
terms, findings                what those share, and the result
"""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from epilib.analysis.audit import adjoints, thresholds
from epilib.analysis.audit.derivation import Derivation
from epilib.analysis.audit.findings import Audit, Findings, Term, percent
from epilib.analysis.audit.runs import along_runs
from epilib.core.problem import Problem
from epilib.core.terms import ByLink, ByTime

__all__ = ["Audit", "audit", "percent"]

MAX_STATE = 3000  # compartments times places; the table of terms needs the square of it


def audit(
    problem: Problem,
    costate_step: Callable[..., Any] | None = None,
    control_formula: Callable[..., Any] | None = None,
    *,
    final_costate: Callable[..., Any] | None = None,
    where: Any = None,
    r0: Any = None,
    infected: Iterable[str] | None = None,
    transmission: Iterable[str] | None = None,
    equilibrium: Any = None,
    new_infections: Callable[..., Any] | None = None,
) -> Audit:
    """Find which of a manuscript's equations is wrong, and by how much. Give any of them.

    costate_step(x, u, z, p, space): the costate equations by compartment, with J minimised.
        Under `epilib.ODE` they give dz/dt = −∂H/∂x, with H = cost + z · rates; the opposite sign
        convention is recognised. For a stepper they give z[i] = ∂H/∂x[i], with
        H = cost + z[i+1] · step, and `z` holds z[i+1].
    control_formula(x, u, z, p, space): each control by name, with or without clipping.
    final_costate(x, p): the transversality conditions.
    where: the places for which costates were derived; elsewhere they count as 0.
    r0: a formula of (p), or of (x, p) with x the disease-free state; or a number. It needs
        `infected`, and `transmission` or `new_infections`, as `epilib.r0` takes them.
    equilibrium: a formula of (p) that gives a dict of compartments, such a dict, or a list of them.

    Everything is tried at the problem's values of the parameters. A stepper's costates are tried
    along three runs, and those of differential equations at seeded points, whatever dt is.
    """
    derivation = (costate_step, control_formula, final_costate, where)
    has_costates = any(part is not None for part in derivation[:3])
    if not has_costates and r0 is None and equilibrium is None:
        raise ValueError("there is nothing to audit; give costate_step, r0 or equilibrium")
    if has_costates:
        _refuse_unsuited(problem, costate_step, control_formula)

    def at_points(problem: Problem, is_own: bool) -> Findings:
        found = Findings()
        if has_costates and problem.dt is not None:
            found += adjoints.findings(problem, *derivation)
        if callable(r0) or (r0 is not None and is_own):
            found += thresholds.of_r0(problem, r0, infected, transmission, new_infections)
        if equilibrium is not None and (is_own or callable(equilibrium)):
            found += thresholds.of_equilibria(problem, equilibrium, with_sums=is_own)
        return found

    found = at_points(problem, True)
    with suppress(ValueError):  # other values may be outside the model's domain
        errors = at_points(_with_other_values(problem), False).errors
        lucky = [name for name, error in errors.items() if error and not found.errors[name]]
        if lucky:
            found.notes.append(
                f"Right at these values of the parameters, but not at others: {', '.join(lucky)}. "
                "Either a number stands for a parameter, or a slip is hidden by values that are "
                "0, 1 or equal."
            )
    errors = pd.Series(found.errors, dtype=float).rename_axis("equation")
    equations = pd.DataFrame({"step_error": errors, "error": errors, "right": errors == 0})
    terms = pd.DataFrame(sorted(found.terms, key=lambda term: -term.size), columns=Term._fields)
    if not has_costates or problem.dt is not None:
        return Audit(equations, terms, notes=tuple(found.notes))
    whole = along_runs(Derivation(problem, *derivation))
    if not found.errors:
        return whole
    return replace(
        whole,
        equations=pd.concat([whole.equations, equations]),
        terms=pd.concat([whole.terms.assign(detail=""), terms], ignore_index=True),
        notes=(*whole.notes, *found.notes),
    )


def _with_other_values(problem: Problem) -> Problem:
    """Each parameter but the bounds moved by a share of its own, and none left at 0."""
    bounds = {name for c in problem.controls.values() for name in (c.lower, c.upper)}
    random, moved = np.random.default_rng(0), dict(problem.parameters)
    for name, given in problem.parameters.items():
        if name not in bounds:
            value = problem.value(name)
            value = (value if value.any() else value + 1e-3) * random.uniform(0.8, 0.95)
            moved[name] = type(given)(value) if isinstance(given, ByTime | ByLink) else value
    return problem.replace(parameters=moved)


def _refuse_unsuited(problem: Problem, costate_step: Any, control_formula: Any) -> None:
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
