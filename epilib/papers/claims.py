"""Claims, which are the numbers and orderings that a paper states, and the verdicts on them.

Each paper's own `claims` module lists its claims as data. The tolerance of a claim depends only on
how the paper states it:

    exact digits                  half a unit of the last digit
    "about", or read from a plot  15% or one person, whichever is larger
    an upper or lower limit       the same
    a range                       15% or half a person at each end
    a target of one of our fits   5%

A claim passes only if it holds with the reconciled values, which draw the figures. One that passes
is computed again with transmission halved, doubled and zero, and without control. If it still
holds in all four, it is no evidence for the model, and it is counted separately.
"""

from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from epilib.papers.paper import Runs, compute_or_nan, format_range

PASSING_VERDICTS = ("reproduced", "reconciled", "fitted")
READING_TOLERANCE = 0.15  # relative; about how closely a value can be read from a colour map
TARGET_TOLERANCE = 0.05  # relative; tighter, because the values were fitted to meet the target
NEGLIGIBLE = 1e-6  # a smaller value is rounding error, and is reported as 0
MISPRINT_FACTORS = (0.1, 0.5, 2, 10)  # an exponent that is off by one, or a wrong leading digit

Cells = tuple[int, int] | Sequence[tuple[int, int]] | None  # None stands for all places
Computation = Callable[[Runs], ArrayLike | Sequence[ArrayLike]]


class Statement(NamedTuple):
    """What a paper says about a quantity, and the interval of values that agree with it."""

    text: str
    tolerance: str
    limits: tuple[float, float] | None = None  # None for an ordering of two values
    is_target: bool = False
    strict_limits: tuple[float, float] | None = None  # without the allowance of one person

    def holds(self, values: np.ndarray) -> bool:
        """Return whether all values are within the limits, or the first of two is the lower."""
        if self.limits is None:
            return bool(values[0] < values[1])
        low, high = self.limits
        return bool(((low <= values) & (values <= high)).all())

    def format(self, *values: np.ndarray) -> str:
        """Write the values of one run as text, or their range over several runs."""
        sides = [np.concatenate(values)] if self.limits else np.transpose(values)
        return " vs ".join(format_range(_format(side.min()), _format(side.max())) for side in sides)


def _format(value: float) -> str:
    """Write five significant digits without an exponent. An infinite time is "never"."""
    if np.isinf(value):
        return "never"
    value = 0.0 if abs(value) < NEGLIGIBLE else value
    return np.format_float_positional(value, 5, fractional=False, trim="-")


def _margin(value: float, people: float = 1.0) -> float:
    """Return the tolerance on an approximate value, which is at least so many people."""
    return max(READING_TOLERANCE * abs(value), people)


def _plus_or_minus(text: str, value: float, margin: float, is_target: bool = False) -> Statement:
    return Statement(text, f"±{_format(margin)}", (value - margin, value + margin), is_target)


def exact(text: str, input_error: float = 0.0) -> Statement:
    """A number with exact digits. `input_error` is how far the rounding of its inputs moves it."""
    last_digit = 10.0 ** int(Decimal(text).as_tuple().exponent)
    return _plus_or_minus(text, float(text), last_digit / 2 + input_error)


def about(value: float, people: bool = True) -> Statement:
    """An approximate number. `people` says whether it is a count, which may be off by one."""
    statement = _plus_or_minus(f"about {_format(value)}", value, _margin(value, people))
    strict = _margin(value, people / 2)  # a count in whole people has been rounded by up to a half
    return statement._replace(strict_limits=(value - strict, value + strict))


def target(value: float) -> Statement:
    """A number to which inferred values were fitted."""
    return _plus_or_minus(f"{value:.10g}", value, TARGET_TOLERANCE * abs(value), is_target=True)


def between(low: float, high: float) -> Statement:
    """A range of counts."""
    below, above = _margin(low, 0.5), _margin(high, 0.5)
    text, tolerance = f"{_format(low)} to {_format(high)}", f"−{_format(below)}, +{_format(above)}"
    return Statement(text, tolerance, (low - below, high + above))


def at_most(high: float) -> Statement:
    """An upper limit on a count."""
    margin = _margin(high)
    return Statement(f"at most {_format(high)}", f"+{_format(margin)}", (-np.inf, high + margin))


def at_least(low: float) -> Statement:
    """A lower limit on a count."""
    margin = _margin(low)
    return Statement(f"at least {_format(low)}", f"−{_format(margin)}", (low - margin, np.inf))


@dataclass(frozen=True)
class Claim:
    """One statement in a paper, and the way to compute what it is about.

    Attributes
    ----------
    figure
        The number of the figure that the claim concerns, or the name of another part of the paper.
    compute
        Takes the paper's runs, and returns one or more values that must all agree with the
        statement. For an ordering it returns two. It is None if the claim cannot be checked.
    assumes
        What had to be assumed to compute it, other than the weights and bounds of a control.
    guided_fit
        Whether it helped to choose an inferred value, without being the target of a fit.
    by_construction
        Whether it follows from how the problem is set up, whatever the epidemic does.
    is_arithmetic
        Whether it can be checked without running the model.
    needs_tables
        Whether it depends on values that were unavailable. If the stand-ins for those contradict
        it, the verdict is "uncheckable" and not "not reproduced".
    """

    figure: int | str
    quantity: str
    stated: Statement
    compute: Computation | None
    note: str = ""
    assumes: str = ""
    guided_fit: bool = False
    by_construction: bool = False
    is_arithmetic: bool = False
    needs_tables: bool = False

    @property
    def notes(self) -> str:
        """The note, followed by sentences on `assumes` and `guided_fit`."""
        assumption = f"Assumes {self.assumes}." if self.assumes else ""
        guidance = "It guided an inferred value." if self.guided_fit else ""
        return " ".join(filter(None, [self.note, assumption, guidance]))

    def evaluate(self, runs: Runs) -> np.ndarray:
        """Compute the claim's values, and return them as one flat array."""
        assert self.compute
        with np.errstate(all="ignore"):
            values = self.compute(runs)
        parts = values if isinstance(values, list | tuple) else [values]
        return np.concatenate([np.asarray(part, dtype=float).ravel() for part in parts])

    def holds(self, runs: Runs) -> bool:
        """Return whether these runs agree with the claim. A run that fails does not."""
        return compute_or_nan(lambda runs: self.stated.holds(self.evaluate(runs)), runs) is True


def ordering(
    figure: int | str, quantity: str, compute: Computation, note: str = "", **details: Any
) -> Claim:
    """A claim that the first of two computed values is lower than the second."""
    stated = Statement("the first is lower", "none")
    return Claim(figure, quantity, stated, compute, note, **details)


def uncheckable(
    figure: int | str, quantity: str, reason: str, stated: str = "not legible"
) -> Claim:
    """A claim that cannot be computed, for the given reason."""
    return Claim(figure, quantity, Statement(stated, ""), None, reason)


def at(run: xr.Dataset, name: str, time: int, cells: Cells = None) -> np.ndarray:
    """Return a compartment at one step, in the listed cells or else in all places."""
    values = run[name].values[time]
    if cells is None:
        return values.ravel()
    rows, columns = np.reshape(cells, (-1, 2)).T - 1
    return values[rows, columns]


def compare_means(name: str, *sides: tuple) -> Computation:
    """Return a computation of a compartment's mean on each side of an ordering.

    A side is (scenario, step, cells), or (scenario, step) for the mean over all places.
    """
    return lambda r: [at(r[scenario], name, *where).mean() for scenario, *where in sides]


def change(
    r: Runs, scenarios: Sequence[str], name: str, time: int, cells: Cells = None
) -> np.ndarray:
    """Return the absolute difference in a compartment between two scenarios, at one step."""
    first, second = (at(r[scenario], name, time, cells) for scenario in scenarios)
    return abs(first - second)


def block(rows: range, columns: range, without: Container = ()) -> list[tuple[int, int]]:
    """Return the cells of a rectangle, except those in `without`."""
    return [(row, column) for row in rows for column in columns if (row, column) not in without]


def quartiles(values: np.ndarray) -> np.ndarray:
    """Return the lower and upper quartile. A claim about "most cells" must hold for both."""
    return np.quantile(values, [0.25, 0.75])


def snapshot(
    figure: int,
    scenario: str,
    name: str,
    time: int,
    cells: Cells,
    place: str,
    stated: Statement,
    summarise: Callable = np.array,
    **details: Any,
) -> Claim:
    """A claim about one compartment at one step, in some cells that `place` describes in words.

    It must hold in every cell, or else for what `summarise` makes of them, such as their median.
    `details` are further fields of the Claim.
    """
    quantity = f"{name} in {place}, step {time}"
    return Claim(
        figure, quantity, stated, lambda r: summarise(at(r[scenario], name, time, cells)), **details
    )


def judge_claims(
    claims: Mapping[int, Claim],
    printed: Runs,
    reconciled: Runs,
    findings: Mapping[str, Sequence[int]],
    repeats: Mapping[int, int],
) -> pd.DataFrame:
    """Return a table with the verdict on each claim. docs/verification.md explains its columns.

    Parameters
    ----------
    findings
        For each cause of failure, the numbers of the claims that it explains.
    repeats
        For a claim that only repeats another, the number of that other. It is not counted.
    """
    paper, stand_ins = printed.paper, reconciled.each_stand_in()
    variations = {}
    for label, factor in {"halved": 0.5, "doubled": 2.0, "zero": 0.0}.items():
        factors = dict.fromkeys(paper.rates["transmission"], factor)
        variations[f"transmission {label}"] = [runs.vary(factors) for runs in stand_ins]
    variations["no control"] = [runs.vary({}, controls_off=True) for runs in stand_ins]
    causes = {number: cause for cause, numbers in findings.items() for number in numbers}
    rows = []
    for number, claim in claims.items():
        row = {
            "id": f"{paper.key}-{number:02d}",
            "paper": paper.key,
            "where": f"Figure {claim.figure}" if isinstance(claim.figure, int) else claim.figure,
            "quantity": claim.quantity,
            "stated": claim.stated.text,
            "printed": "",
            "reconciled": "",
            "tolerance": claim.stated.tolerance,
            "verdict": "uncheckable",
            "note": claim.notes,
            "holds_printed": "",
            "holds_reconciled": "",
            "could_fail": "",
            "survives": "",
            "finding": causes.get(number, ""),
            "repeats": f"{paper.key}-{repeats[number]:02d}" if number in repeats else "",
        }
        if claim.compute:
            _judge_claim(claim, row, printed, stand_ins, variations)
        if row["verdict"] == "not reproduced" and not row["finding"]:
            row["finding"] = claim.quantity
        rows.append(row)
    return pd.DataFrame(rows)


def _judge_claim(
    claim: Claim,
    row: dict[str, str],
    printed: Runs,
    stand_ins: list[Runs],
    variations: Mapping[str, list[Runs]],
) -> None:
    """Compute a claim, and fill in the values and the verdict in its row."""
    stated = claim.stated
    printed.requested.clear()
    printed_values = claim.evaluate(printed)
    # Without printed values, only a claim that needs no run can be checked as printed.
    if printed.paper.has_printed_values or not printed.requested:
        row["printed"] = stated.format(printed_values)
        row["holds_printed"] = _yes_or_no(stated.holds(printed_values))

    values = [claim.evaluate(runs) for runs in stand_ins]
    passes = sum(map(stated.holds, values))
    row["reconciled"] = stated.format(*values)
    if passes < len(values):
        row["holds_reconciled"] = f"in {passes} of {len(values)}" if passes else "no"
        row["verdict"] = "uncheckable" if claim.needs_tables else "not reproduced"
        return

    row["holds_reconciled"] = "yes"
    if stated.is_target or claim.guided_fit:
        row["verdict"] = "fitted"
    # No paper prints its weights and bounds, so a run with control always rests on assumptions.
    elif row["holds_printed"] == "yes" and not claim.assumes and not printed.used_control():
        row["verdict"] = "reproduced"
    else:
        row["verdict"] = "reconciled"
    strict = stated._replace(limits=stated.strict_limits)
    if strict.limits and not all(map(strict.holds, values)):
        row["note"] = f"{claim.notes} It passes only by the allowance of one person.".strip()

    if claim.is_arithmetic:
        row["could_fail"] = "yes"
        return
    survives = [label for label, runs in variations.items() if all(map(claim.holds, runs))]
    row["survives"] = "; ".join(survives)
    row["could_fail"] = _yes_or_no(len(survives) < len(variations) and not claim.by_construction)


def _yes_or_no(condition: bool) -> str:
    return "yes" if condition else "no"


def count_verdicts(table: pd.DataFrame) -> dict[str, int]:
    """Count the verdicts in a table of claims, leaving out the claims that repeat another.

    A pass that could not have failed is counted as "pass regardless".
    """
    table = table[table.repeats == ""]
    verdicts = table.verdict.mask(table.could_fail == "no", "pass regardless")
    names = [*PASSING_VERDICTS, "pass regardless", "not reproduced", "uncheckable"]
    return {name: int((verdicts == name).sum()) for name in names}


def try_misprints(claims: Mapping[int, Claim], printed: Runs) -> pd.DataFrame:
    """Test whether one misprinted rate would explain the failing claims about runs without control.

    Each printed rate is multiplied by each of MISPRINT_FACTORS in turn. The table has a row for
    each trial, best first, with the number of claims that then start to hold (`mended`) and that
    stop holding (`broken`).
    """
    uncontrolled = {}
    for number, claim in claims.items():
        printed.requested.clear()
        if claim.compute:
            claim.evaluate(printed)
        if printed.requested and not printed.used_control():
            uncontrolled[number] = claim

    def passing(runs: Runs) -> set[int]:
        return {number for number, claim in uncontrolled.items() if claim.holds(runs)}

    before = passing(printed)
    failures = len(uncontrolled) - len(before)
    rows = []
    for rate in printed.paper.printed_rates:
        for factor in MISPRINT_FACTORS:
            runs = printed.vary({rate: factor})
            after = passing(runs)
            mended, broken = len(after - before), len(before - after)
            rows.append((rate, runs.value(rate), failures, mended, broken))
    table = pd.DataFrame(rows, columns=["rate", "value", "failures", "mended", "broken"])
    return table.iloc[np.argsort(table.broken - table.mended, kind="stable")]
