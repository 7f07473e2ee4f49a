"""Remarks, which explain where a paper and the computation disagree, and helpers to write them.

Each paper's own `remarks` module has two functions. `audits` compares the paper's printed costate
equations with the exact ones, and `remarks` yields the remarks.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from epilib.analysis.audit import Audit, percent
from epilib.analysis.audit.derivation import Derivation
from epilib.core.problem import Problem
from epilib.core.stepping import Links, Named
from epilib.papers.building import Places
from epilib.steppers import State

CostateStep = Callable[[Named, Named, Named, Named, Links], State]  # f(x, u, z, p, space)


class Remark(NamedTuple):
    """A few sentences whose numbers were computed, and a test of what they say."""

    text: str
    is_supported: object  # true if the computed numbers agree with the words


def backward_pass_without_control(derivation: Derivation) -> tuple[State, np.ndarray]:
    """Return the printed costates along the run without control, and the formula's controls."""
    run = derivation.objective.forward(derivation.objective.bounds.no_intervention())
    costates, _, (_, formula) = derivation.compute("backward", derivation.along(run))
    return costates, formula


def remark_on_literal_costates(
    problem: Problem, costates: CostateStep, where: Places | None = None
) -> Remark:
    """Show that the first four papers' costates diverge if their equations are read literally.

    They print Δζ = −∂H/∂x, but their Hamiltonian H holds the whole next state, and not its
    increment. Read literally, that gives ζ[i] = ζ[i+1] + ∂H/∂x, which about doubles ζ at every
    step.
    """

    def literal_step(x: Named, u: Named, z: Named, p: Named, space: Links) -> State:
        return {name: z[name] + value for name, value in costates(x, u, z, p, space).items()}

    derivation = Derivation(problem, literal_step, where=where)
    z = backward_pass_without_control(derivation)[0]["I"]
    # Measure the growth over 20 steps, after the first 20 in which the cost term still matters.
    growth = (abs(z[-40]).max() / abs(z[-20]).max()) ** (1 / 20)
    return Remark(
        "The costate equations are printed as Δζ = −∂H/∂x. Taken literally, they multiply ζ by "
        f"{growth:.1f} at every step. The discrete principle is ζ = ∂H/∂x, and the audit reads "
        "them so.",
        np.isclose(growth, 2, rtol=0.05),
    )


def has_fault(audit: Audit, compartment: str, fault: str, words: str) -> bool:
    """Return whether a compartment's costate equation has a "missing" or "wrong" term.

    Only terms whose description contains `words` count.
    """
    terms = audit.terms
    terms = terms[(terms.equation == f"costate of {compartment}") & (terms.fault == fault)]
    return bool(terms.term.str.contains(words, regex=False).any())


def describe_gradient_errors(audit: Audit) -> str:
    """Return a phrase that says how far the printed costates' gradient is from the exact one."""
    errors = audit.gradient_error
    return (
        f"{percent(errors['no intervention'])} without intervention and "
        f"{percent(errors['optimum'])} at the optimum"
    )
