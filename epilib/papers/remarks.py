"""Remarks on where a paper and the computation part ways. Each comes with its own test."""

from typing import Any, NamedTuple

import numpy as np

from epilib.analysis.audit import Audit, percent
from epilib.analysis.audit.derivation import Derivation
from epilib.core.problem import Problem


class Remark(NamedTuple):
    text: str  # its numbers are computed
    shown: Any  # whether the computation bears out its words


def literal_reading(problem: Problem, costates: Any, where: Any = None) -> Remark:
    """The first four papers print Δζ = −∂H/∂x, with the whole next state inside H."""

    def literally(x: Any, u: Any, z: Any, p: Any, space: Any) -> dict[str, Any]:
        return {name: z[name] + value for name, value in costates(x, u, z, p, space).items()}

    hand = Derivation(problem, literally, where=where)
    z = hand.compute(
        "backward", hand.along(hand.objective.forward(hand.objective.bounds.no_intervention()))
    )[0]["I"]
    growth = (abs(z[-40]).max() / abs(z[-20]).max()) ** (1 / 20)
    return Remark(
        "The costate equations are printed as Δζ = −∂H/∂x. Taken literally, they multiply ζ by "
        f"{growth:.1f} at every step. The discrete principle is ζ = ∂H/∂x, and the audit reads "
        "them so.",
        np.isclose(growth, 2, rtol=0.05),
    )


def faults(audit: Audit, equation: str, fault: str, words: str) -> bool:
    """Whether the audit lists such a fault in a term whose name has these words."""
    terms = audit.terms[
        (audit.terms.equation == f"costate of {equation}") & (audit.terms.fault == fault)
    ]
    return bool(terms.term.str.contains(words, regex=False).any())


def gradient_errors(audit: Audit) -> str:
    errors = audit.gradient_error
    return (
        f"{percent(errors['no intervention'])} without intervention and "
        f"{percent(errors['optimum'])} at the optimum"
    )
