"""Audit a formula for R₀, and stated equilibria, against the model."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import jax
import numpy as np
import xarray as xr

from epilib.analysis.audit.findings import Findings, Term
from epilib.analysis.dynamics import reproduction
from epilib.analysis.dynamics.continuation import EquilibriumEquation
from epilib.analysis.dynamics.next_generation import NewInfections
from epilib.analysis.dynamics.vector_field import VectorField
from epilib.core.problem import Problem
from epilib.core.stepping import Named, call, required_arguments
from epilib.core.values import number

# The relative error that is allowed to a formula, and to a number that was rounded for print.
FORMULA_TOLERANCE, NUMBER_TOLERANCE = 1e-7, 1e-3


def of_r0(
    problem: Problem,
    formula: Callable[..., Any] | float,
    infected: Iterable[str] | None,
    transmission: Iterable[str] | None,
    new_infections: NewInfections | None = None,
) -> Findings:
    """Compare a formula or a number with `epilib.r0`. Other usual conventions pass with a note."""
    if infected is None or (transmission is None and new_infections is None):
        raise ValueError(
            "an audit of r0 needs infected= and transmission= (or new_infections=), as epilib.r0 "
            "does"
        )
    compute = partial(
        reproduction.r0, problem, infected, transmission, new_infections=new_infections
    )
    found = compute()
    tolerance = FORMULA_TOLERANCE if callable(formula) else NUMBER_TOLERANCE
    stated = number("r0", _evaluate("r0", formula, VectorField(problem), found.state))
    if _is_close(stated, found.value, tolerance):
        return Findings({"R₀": 0.0})
    for power, word in [(2, "square"), (0.5, "square root")]:
        if _is_close(stated, found.value**power, tolerance):
            note = (
                f"The stated R₀, {stated:.6g}, is the {word} of the next-generation one. It counts "
                "generations differently, and has the same threshold."
            )
            return Findings({"R₀": 0.0}, notes=[note])
    # Without births or loss of immunity, many texts write β · S(0) / γ and omit the first cases. If
    # some people have recovered already, that is the effective number, and the remark says so.
    if found.at == reproduction.FIRST_STATE and not found._remark:
        first = {
            name: values for name, values in problem.initial.items() if found.state[name].any()
        }
        if _is_close(stated, compute(at=first or None).value, tolerance):
            note = (
                f"The stated R₀, {stated:.6g}, leaves the first cases out of the population. With "
                f"them, {found!r}."
            )
            return Findings({"R₀": 0.0}, notes=[note])
    error = abs(stated - found.value) / (found.value or 1.0)
    detail = f"it gives {stated:.6g}, and {found!r}"
    return Findings({"R₀": error}, [Term("R₀", "its value", "wrong", error, detail)])


def of_equilibria(problem: Problem, stated: Any, with_sums: bool) -> Findings:
    """Check that nothing changes at each stated equilibrium.

    With `with_sums`, each sum that the model conserves must also have its initial value.
    """
    field, found = VectorField(problem), Findings()
    equation, is_several = EquilibriumEquation(field), isinstance(stated, list | tuple)
    for count, one in enumerate(stated if is_several else [stated], 1):
        label = f"equilibrium {count}" if is_several else "equilibrium"
        x = _read_equilibrium(equation, _evaluate("equilibrium", one, field))
        tolerance = FORMULA_TOLERANCE if callable(one) else NUMBER_TOLERANCE
        terms = _find_imbalances(label, equation, x, tolerance)
        drift = abs(equation.projection @ (x - field.initial)).max() / (abs(x).max() or 1.0)
        if with_sums and drift > tolerance:
            detail = f"it has {x.sum():.6g} in all, and the first state {field.initial.sum():.6g}"
            terms += [Term(label, "a sum that the model conserves", "wrong", drift, detail)]
        found += Findings({label: max((term.size for term in terms), default=0.0)}, terms)
        if terms:
            found.notes += _describe_nearest(label, equation, x)
        elif x.min() < 0:
            found.notes += [f"The {label} solves the equations, but is negative at these values."]
    return found


def _find_imbalances(
    label: str, equation: EquilibriumEquation, x: np.ndarray, tolerance: float
) -> list[Term]:
    """Return a term for each compartment whose net change at x is large beside its gross flows."""
    field = equation.field
    change = field(x) * ~equation.is_held
    flows = abs(change) + sum(abs(field.jvp(x, x * field.mask([k]))) for k in field.names)
    floor = 1e-6 * equation.rate * (abs(x).max() or equation.size)  # for compartments with no flows
    errors = field.totals(abs(change)) / (field.totals(np.nan_to_num(flows)) + floor)
    errors = np.nan_to_num(errors, nan=np.inf)
    return [
        Term(label, f"the balance of {name}", "wrong", error, f"{name} changes by {net:.4g}")
        for name, error, net in zip(field.names, errors, field.totals(change), strict=True)
        if error > tolerance
    ]


def _describe_nearest(label: str, equation: EquilibriumEquation, x: np.ndarray) -> list[str]:
    """Return a note on how the true equilibrium that Newton's method finds from x differs."""
    field, nearest = equation.field, equation.solve(x, deflate=np.ones(len(x), bool))
    if nearest is None:
        return []
    totals = zip(field.names, field.totals(x), field.totals(nearest), strict=True)
    differences = [
        f"{name} = {right:.6g} in place of {stated:.6g}"
        for name, stated, right in totals
        if not _is_close(stated, right, 1e-5)
    ]
    if not differences:
        return []
    return [f"From the {label}, Newton's method finds one with {', '.join(differences)}."]


def _read_equilibrium(equation: EquilibriumEquation, given: object) -> np.ndarray:
    """Return a stated equilibrium as a vector. It may omit compartments that nothing depends on."""
    field = equation.field
    needed = [name for name in field.names if not equation.is_held[field.mask([name])].all()]
    if not isinstance(given, Mapping) or not set(needed) <= set(given) <= set(field.names):
        raise ValueError(f"equilibrium must give a dict of {', '.join(needed)}")
    state = {name: field.space.field(f"the equilibrium's {name}", given[name]) for name in needed}
    return field.flatten(field.problem.initial | state)


def _evaluate(
    role: str, formula: object, field: VectorField, state: xr.Dataset | None = None
) -> object:
    """Evaluate a formula of (p), or of (x, p) if there is a state. Other values are returned."""
    if not callable(formula):
        return formula
    arguments = [Named("parameter", {k: np.asarray(v)[()] for k, v in field.arguments.p.items()})]
    if state is not None and required_arguments(formula) == 2:
        arguments.insert(0, Named("compartment", {str(k): v.values[()] for k, v in state.items()}))
    with jax.enable_x64(True):
        return call(role, formula, *arguments)


def _is_close(a: float, b: float, tolerance: float) -> bool:
    return abs(a - b) <= tolerance * abs(b)
