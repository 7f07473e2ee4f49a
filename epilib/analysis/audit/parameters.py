"""Find the faults that the values of the parameters hide, by trying other values.

An equation may be right at the problem's values and wrong at others for two reasons.

- It has a number in place of a parameter. It is then right for this problem, and a note says so.
- It confuses parameters whose values are equal, or it mishandles one whose value is 0 or 1. That
  is a fault. But if the derivation never uses the parameter of 0 or 1, then the number stands in
  place of it, which is the first case.
"""

import copy
from collections.abc import Callable
from itertools import combinations

import numpy as np

from epilib.analysis.audit.findings import ONLY_AT_THESE_VALUES, Findings, Term
from epilib.core.problem import Problem
from epilib.core.terms import ByLink, ByTime

FACTORS = (0.8, 0.95)  # the range of the factors; a rate or a share stays valid if it shrinks
IN_PLACE_OF_ZERO = 1e-3


def find_hidden_faults(
    problem: Problem,
    so_far: Findings,
    errors_for: Callable[[Problem], dict[str, float]],
    is_used: Callable[[str], bool],
) -> Findings:
    """Test the equations that are right `so_far` at other values of the parameters.

    Parameters
    ----------
    errors_for
        Returns the equations' errors for a problem that has other values.
    is_used
        Says whether the derivation uses a parameter anywhere.
    """

    def errors_with(factors: dict[str, float]) -> dict[str, float]:
        try:
            return errors_for(_scale_parameters(problem, factors))
        except ValueError:  # the values are outside the model's domain
            return {}

    names, found = _variable_parameters(problem), Findings()
    factors = dict(zip(names, np.random.default_rng(0).uniform(*FACTORS, len(names)), strict=True))
    errors = errors_with(factors) if names and so_far.right else {}
    suspects = [equation for equation in so_far.right if errors.get(equation)]
    alone = {name: errors_with({name: factors[name]}) for name in names if suspects}
    for equation in suspects:
        causes = [name for name in names if alone[name].get(equation)]
        faults = {}  # the explanation of each, by the parameters at fault
        for group in _groups_of_equal(problem, causes):
            # Parameters are confused if the equation stays right when they change together.
            if errors_with(dict.fromkeys(group, FACTORS[0])).get(equation) == 0:
                faults[group] = "one stands for another, and their equal values hide that"
        for name in causes:
            values = {*problem.value(name).flat}
            if is_used(name) and values in ({0}, {1}) and not any(name in g for g in faults):
                faults[name,] = f"the fault is hidden because {name} = {values.pop():g}"
        for group, detail in faults.items():
            term = f"its use of {' and '.join(group)}"
            found.terms.append(Term(equation, term, "wrong", errors[equation], detail))
        if faults:
            found.errors[equation] = errors[equation]
        else:
            found.notes.append(
                f"{ONLY_AT_THESE_VALUES}: {equation}. It depends wrongly on "
                f"{', '.join(causes) or 'several of them together'}. Either a number stands for a "
                "parameter, or a value such as 0 or 1 hides a missing term or factor."
            )
    return found


def _groups_of_equal(problem: Problem, names: list[str]) -> list[tuple[str, ...]]:
    """List the pairs of these parameters that have equal values, and each whole set of such."""
    groups: set[tuple[str, ...]] = set()
    for name in names:
        equal = tuple(k for k in names if np.array_equal(problem.value(k), problem.value(name)))
        groups |= {equal, *combinations(equal, 2)}
    return sorted(group for group in groups if len(group) > 1)


def _variable_parameters(problem: Problem) -> list[str]:
    """List the parameters to vary. Bounds, absent prices and indicators are part of the setting."""
    controls = problem.controls.values()
    fixed = {bound for control in controls for bound in (control.lower, control.upper)}
    fixed |= {control.price for control in controls if not problem.value(control.price).any()}
    fixed |= {name for name in problem.parameters if {*problem.value(name).flat} == {0, 1}}
    return [name for name in problem.parameters if name not in fixed]


def _scale_parameters(problem: Problem, factors: dict[str, float]) -> Problem:
    other = copy.copy(problem)  # `replace` would build a paper's functions anew, to be traced again
    other.parameters, other.recipe = dict(problem.parameters), None
    for name, factor in factors.items():
        given, value = problem.parameters[name], problem.value(name)
        value = np.asarray(factor * (value if value.any() else value + IN_PLACE_OF_ZERO))
        other.parameters[name] = type(given)(value) if isinstance(given, ByTime | ByLink) else value
    return other
