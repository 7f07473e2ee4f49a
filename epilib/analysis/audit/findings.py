"""The result of an audit, and the measure of error that all its parts use."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from epilib import display

ROUNDING = 1e-9  # a relative error below this counts as none
MIN_TESTED = 3  # values; fewer are too few to test an equation
# A note that begins with one of these qualifies the verdict on the equations that it names.
NOT_TESTED = "Not fully tested"
ONLY_AT_THESE_VALUES = "Right at these values of the parameters, but not at others"
STEPPER_SIZES = (
    "A costate's percentage is the error that builds up over a run. The size of a faulty term "
    "is its error in one step, as a multiple of the costate's change in that step."
)


class Term(NamedTuple):
    """A term of an equation that is "missing", "extra" or "wrong", with its relative error."""

    equation: str
    term: str
    fault: str
    size: float
    detail: str = ""

    def with_detail(self, more: str) -> "Term":
        """Return the term with one more clause in its detail."""
        return self._replace(detail=f"{self.detail}; {more}".removeprefix("; "))


@dataclass
class Findings:
    """What one part of an audit found. Those of several parts can be added."""

    errors: dict[str, float] = field(default_factory=dict)  # by equation; 0 if it is right
    terms: list[Term] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def right(self) -> list[str]:
        return [equation for equation, error in self.errors.items() if not error]

    def __add__(self, other: "Findings") -> "Findings":
        return Findings(
            self.errors | other.errors, self.terms + other.terms, self.notes + other.notes
        )


@dataclass(frozen=True)
class Audit:
    """What `audit` found. Each error is relative, and is the largest that the audit met.

    Attributes
    ----------
    equations : pandas.DataFrame
        A row for each equation, which says whether it is `right`. For a stepper's costates, `error`
        is what builds up over a run, relative to the costate. A right equation can inherit it from
        a wrong one. `step_error` is the error of one step from the exact costates, relative to the
        costate's change in that step, so it points to the equation at fault. For other equations
        the two are equal.
    terms : pandas.DataFrame
        The terms that are missing, extra or wrong, with sizes that are measured like `step_error`.
        The column `detail` gives the correct term, if `derive` can find it.
    notes : tuple of str
        What else a reader should know, such as a sign convention or a branch that was not tested.
    gradient_error : dict of float
        For a stepper, the error in ∂J/∂u in each of three runs, without the price's term.
    optimum : float
        For a stepper, the J that `solve` finds.
    fixed_point : xarray.Dataset
        For a stepper, the run at which the forward-backward sweep ends with the user's equations.
    """

    equations: pd.DataFrame
    terms: pd.DataFrame
    gradient_error: dict[str, float] = field(default_factory=dict)
    optimum: float = float("nan")
    fixed_point: xr.Dataset = field(default_factory=xr.Dataset)
    notes: tuple[str, ...] = ()

    @property
    def passed(self) -> bool:
        """Whether no error was found. `notes` says if that holds only with a qualification."""
        return bool(self.equations.right.all())

    def __repr__(self) -> str:
        wrong = self.equations.index[~self.equations.right]
        lines = [f"  {equation}: {self._verdict_on(equation)}" for equation in wrong]
        for row in self._format_terms().to_dict("records"):
            detail = f"; {row['detail']}" if row.get("detail") else ""
            lines += ["  {equation}: {term} is {fault} ({size})".format(**row) + detail]
        return "\n".join([self._verdict(), *lines, *self._remarks()])

    def _repr_html_(self) -> str:
        names = self.equations.index
        table = pd.DataFrame({"verdict": [*map(self._verdict_on, names)]}, names)
        remarks = "\n".join(self._remarks())
        return display.card(self._verdict(), table, self._format_terms(), remarks)

    def _verdict_on(self, equation: str) -> str:
        if not self.equations.right[equation]:
            return f"off by {percent(self.equations.error[equation])}"
        is_qualified = any(equation in note for note in self._qualifications())
        return "no error found; see the notes" if is_qualified else "right"

    def _qualifications(self) -> list[str]:
        return [note for note in self.notes if note.startswith((NOT_TESTED, ONLY_AT_THESE_VALUES))]

    def _verdict(self) -> str:
        if not self.passed:
            return f"Wrong: {', '.join(self.equations.index[~self.equations.right])}."
        if any(note.startswith(NOT_TESTED) for note in self.notes):
            return "No error was found, but not everything could be tested."
        return (
            f"Every equation is right{' for this problem only' if self._qualifications() else ''}."
        )

    def _format_terms(self) -> pd.DataFrame:
        terms = self.terms.sort_values("size", ascending=False, kind="stable")
        sizes = [
            f"{size:.3g} × the change in a step"
            if self.gradient_error and equation.startswith("costate")
            else percent(size)
            for equation, size in zip(terms.equation, terms["size"], strict=True)
        ]
        return terms.assign(size=sizes)

    def _remarks(self) -> list[str]:
        """Say what the numbers measure and, for a stepper, how much the faults matter."""
        if not self.gradient_error:
            return list(self.notes)
        end = self.fixed_point.attrs
        J, optimum = map(display.format_number, (end["objective"], self.optimum))
        outcome = "converges to" if end["settled"] else "does not converge, and stops at"
        return [
            *([STEPPER_SIZES] if len(self.terms) else []),
            "With these equations, the gradient of J in the controls is off by at most "
            f"{percent(max(self.gradient_error.values()))} on the runs that were tested.",
            f"The forward-backward sweep with them {outcome} J = {J}. The lowest J that `solve` "
            f"finds is {optimum}.",
            *self.notes,
        ]


def percent(share: float) -> str:
    return f"{100 * share:,.0f}%" if share >= 0.1 else f"{100 * share:.2g}%"


def norm(values: ArrayLike) -> float:
    return float(np.linalg.norm(values))


def relative_error(difference: ArrayLike, size: float, noise: float | None = None) -> float:
    """Return the norm of a difference over a size, or infinity if the difference is not finite.

    The result is exactly 0 if the norm is at most `noise`, by default the size's rounding error.
    """
    distance = norm(difference)
    if not np.isfinite(distance):
        return np.inf
    noise = ROUNDING * size if noise is None else noise
    return 0.0 if distance <= noise else distance / (size or 1.0)


def term_labels(names: Collection[str]) -> list[str]:
    """Name the terms of a costate equation, in the order that `Equations.terms_at` gives them."""
    return [
        "the term without a costate",
        *(f"the term in the costate of {name}" for name in names),
        *(f"the term in other places' costate of {name}" for name in names),
    ]


def faulty_terms(
    equation: str,
    labels: Sequence[str],
    values: np.ndarray,
    size: float,
    noise: float | None = None,
) -> Iterator[Term]:
    """Yield each term of an equation whose values differ from the exact ones.

    `values` holds the user's values and then the exact ones, each by point, term and place. `size`
    and `noise` are as in `relative_error`.
    """
    for column, label in enumerate(labels):
        written, exact = values[:, :, column]
        if error := relative_error(written - exact, size, noise):
            zero, fault = ROUNDING * norm(written - exact), "wrong"
            if norm(written) < zero:
                fault = "missing"
            elif norm(exact) < zero:
                fault = "extra"
            yield Term(equation, label, fault, error)
