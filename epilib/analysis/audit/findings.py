"""What an audit gives back."""

from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd
import xarray as xr

from epilib import display


class Term(NamedTuple):
    equation: str
    term: str
    fault: str
    size: float
    detail: str = ""


@dataclass
class Findings:
    """Of a part of an audit."""

    errors: dict[str, float] = field(default_factory=dict)  # by equation; 0 if it is right
    terms: list[Term] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def __add__(self, other: "Findings") -> "Findings":
        return Findings(
            self.errors | other.errors, self.terms + other.terms, self.notes + other.notes
        )


@dataclass(frozen=True)
class Audit:
    """What `audit` found. Errors are relative, and the worst that it met.

    equations: a row for each, with `right`. For a stepper, `step_error` is the error of one step
        from exact costates, against the costate's change in that step, so it blames the right
        equation; `error` is what builds up over the run. Elsewhere the two are equal.
    terms: the terms that are missing, extra or wrong, with their size as for `step_error`.
    notes: what else a reader should know, such as the sign convention.

    For a stepper's costates only:
    gradient_error: the error in ∂J/∂u, leaving out the price, in each of the runs.
    optimum: J from `solve`.
    fixed_point: where the textbook sweep ends with this derivation, as a result.
    """

    equations: pd.DataFrame
    terms: pd.DataFrame
    gradient_error: dict[str, float] = field(default_factory=dict)
    optimum: float = float("nan")
    fixed_point: xr.Dataset = field(default_factory=xr.Dataset)
    notes: tuple[str, ...] = ()

    @property
    def passed(self) -> bool:
        return bool(self.equations.right.all())

    def __repr__(self) -> str:
        in_one_step = " in one step" if self.gradient_error else ""
        errors = self.equations.step_error[~self.equations.right]
        lines = [f"  {k}: off by {percent(error)}{in_one_step}" for k, error in errors.items()]
        for row in self._terms().to_dict("records"):
            detail = f"; {row['detail']}" if row.get("detail") else ""
            lines += ["  {equation}: {term} is {fault} ({size})".format(**row) + detail]
        return "\n".join([self._verdict(), *lines, *self._remarks()])

    def _repr_html_(self) -> str:
        errors = self.equations.step_error
        verdicts = [f"off by {percent(error)}" if error else "right" for error in errors]
        table = pd.DataFrame({"verdict": verdicts}, errors.index)
        return display.card(self._verdict(), table, self._terms(), "\n".join(self._remarks()))

    def _verdict(self) -> str:
        wrong = self.equations.index[~self.equations.right]
        return "Every equation is right." if self.passed else f"Wrong: {', '.join(wrong)}."

    def _terms(self) -> pd.DataFrame:
        terms = self.terms.sort_values("size", ascending=False, kind="stable")
        return terms.assign(size=[*map(percent, terms["size"])])

    def _remarks(self) -> list[str]:
        if not self.gradient_error:
            return list(self.notes)
        end = self.fixed_point.attrs
        J = end["objective"]
        settles = "settles" if end["settled"] else "does not settle, and stops"
        return [
            f"The gradient is off by up to {percent(max(self.gradient_error.values()))}.",
            f"The sweep {settles} at J = {J:.8g}; the optimum is {self.optimum:.8g}.",
            *self.notes,
        ]


def percent(share: float) -> str:
    return f"{100 * share:,.0f}%" if share >= 0.1 else f"{100 * share:.2g}%"
