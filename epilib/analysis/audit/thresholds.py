"""Hold a formula for R₀, and stated equilibria, against the model."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from epilib.analysis.audit.findings import Findings, Term
from epilib.analysis.dynamics import reproduction
from epilib.analysis.dynamics.field import Field
from epilib.analysis.dynamics.settling import Settling
from epilib.core.problem import Problem
from epilib.core.stepping import Named, call, required_arguments
from epilib.core.values import number

EXACT, ROUNDED = 1e-7, 1e-3  # relative; what a formula may miss by, and a printed number


def of_r0(problem: Problem, formula: Any, infected: Any, transmission: Any) -> Findings:
    if infected is None or transmission is None:
        raise ValueError("an audit of r0 needs infected= and transmission=, as epilib.r0 does")
    found, field = reproduction.r0(problem, infected, transmission), Field(problem)
    tolerance = EXACT if callable(formula) else ROUNDED
    stated = number("r0", _evaluated("r0", formula, field, found.state))
    if _is_near(stated, found.value, tolerance):
        return Findings({"R₀": 0.0})
    if found.at == reproduction.FIRST or not Settling(field, infected).is_isolated:
        # Papers count the first cases among the susceptible.
        people, left = sum(problem.initial.values()), sum(v.values for v in found.state.values())
        whole = {
            str(k): v.values * people / np.where(left > 0, left, 1) for k, v in found.state.items()
        }
        other = reproduction.r0(problem, infected, transmission, at=whole).value
        if _is_near(stated, other, tolerance):
            note = (
                f"R₀ is right for the whole first population: {other:.6g}. Without the first "
                f"cases, {found!r}."
            )
            return Findings({"R₀": 0.0}, notes=[note])
    for power, word in [(2, "square"), (0.5, "square root")]:
        if _is_near(stated, found.value**power, tolerance):
            note = (
                f"The stated R₀, {stated:.6g}, is the {word} of the next-generation one. It counts "
                "generations otherwise, and has the same threshold."
            )
            return Findings({"R₀": 0.0}, notes=[note])
    error = abs(stated - found.value) / (found.value or 1.0)
    detail = f"it gives {stated:.6g}, and {found!r}"
    return Findings({"R₀": error}, [Term("R₀", "its value", "wrong", error, detail)])


def of_equilibria(problem: Problem, stated: Any, with_sums: bool) -> Findings:
    """with_sums: whether what the model conserves must have its first value."""
    field, found = Field(problem), Findings()
    settling, is_several = Settling(field), isinstance(stated, list | tuple)
    for count, one in enumerate(stated if is_several else [stated], 1):
        equation = f"equilibrium {count}" if is_several else "equilibrium"
        x = _state(field, settling, _evaluated("equilibrium", one, field, None))
        tolerance = EXACT if callable(one) else ROUNDED
        terms = _unbalanced(equation, field, settling, x, tolerance)
        drift = abs(settling.P @ (x - field.first)).max() / (abs(x).max() or 1.0)
        if with_sums and drift > tolerance:
            detail = f"it has {x.sum():.6g} in all, and the first state {field.first.sum():.6g}"
            terms += [Term(equation, "a sum that the model conserves", "wrong", drift, detail)]
        found += Findings({equation: max((term.size for term in terms), default=0.0)}, terms)
        if terms:
            found.notes += _nearest(equation, field, settling, x)
        elif x.min() < 0:
            found.notes += [
                f"The {equation} solves the equations, but is negative at these values."
            ]
    return found


def _unbalanced(
    equation: str, field: Field, settling: Settling, x: np.ndarray, tolerance: float
) -> list[Term]:
    """The compartments that change at x, each against all that flows in and out of it."""
    change = field(x) * ~settling.is_held
    flows = abs(change) + sum(
        abs(field.compute("times", x, x * field.among([k]))) for k in field.names
    )
    flows = field.totals(np.nan_to_num(flows)) + 1e-6 * settling.speed * abs(x).max() + 1e-300
    errors = np.nan_to_num(field.totals(abs(change)) / flows, nan=np.inf)
    return [
        Term(equation, f"the balance of {name}", "wrong", error, f"{name} changes by {net:.4g}")
        for name, error, net in zip(field.names, errors, field.totals(change), strict=True)
        if error > tolerance
    ]


def _nearest(equation: str, field: Field, settling: Settling, x: np.ndarray) -> list[str]:
    near = settling.settle(x, np.ones(len(x), bool))
    if near is None:
        return []
    differences = [
        f"{name} = {right:.6g} in place of {stated:.6g}"
        for name, stated, right in zip(
            field.names, field.totals(x), field.totals(near), strict=True
        )
        if not _is_near(stated, right, 1e-5)
    ]
    if not differences:
        return []
    return [f"From the {equation}, Newton's method finds one with {', '.join(differences)}."]


def _state(field: Field, settling: Settling, given: Any) -> np.ndarray:
    """A tally may be left out, and no other compartment."""
    needed = [name for name in field.names if not settling.is_held[field.among([name])].all()]
    if not isinstance(given, Mapping) or not set(needed) <= set(given) <= set(field.names):
        raise ValueError(f"equilibrium must give a dict of {', '.join(needed)}")
    space = field.problem.space
    state = {name: space.field(f"the equilibrium's {name}", given[name]) for name in needed}
    return field.vector(field.problem.initial | state)


def _evaluated(role: str, formula: Any, field: Field, state: Any) -> Any:
    """A formula of (p), or given a state also of (x, p). Anything else is its own value."""
    if not callable(formula):
        return formula
    arguments = [Named("parameter", {k: np.asarray(v)[()] for k, v in field.given.p.items()})]
    if state is not None and required_arguments(formula) == 2:
        arguments.insert(0, Named("compartment", {k: v.values[()] for k, v in state.items()}))
    with jax.enable_x64(True):
        return call(role, formula, *arguments)


def _is_near(a: float, b: float, tolerance: float) -> bool:
    return abs(a - b) <= tolerance * abs(b)
