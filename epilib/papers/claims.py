"""A claim is data: what a paper states, and how to compute it. `ledger` gives the verdict.

One rule sets every tolerance. Exact digits: half a unit of the last digit. "About", or a value
read from a plot: 15% or one person, whichever is larger. A limit: widened likewise. A range:
each end by 15% or half a person. A declared target of a fit: 5%.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from epilib.papers.paper import Runs

PASSES = ("reproduced", "reconciled", "fitted")
VERDICTS = (*PASSES, "not reproduced", "uncheckable")


class Stated(NamedTuple):
    """What the paper says, and the values that agree with it. An ordering has no limits."""

    text: str
    tolerance: str
    limits: tuple[float, float] | None = None
    target: bool = False
    narrow: tuple[float, float] | None = None  # the limits without the allowance of one person

    def holds(self, values: np.ndarray) -> bool:
        if self.limits is None:
            return bool(values[0] < values[1])
        return bool(((self.limits[0] <= values) & (values <= self.limits[1])).all())

    def show(self, *values: np.ndarray) -> str:
        """The values of one run, or their range over several."""
        if self.limits is None:
            return " vs ".join(_range(side) for side in np.transpose(values))
        return _range(np.concatenate(values))


def _range(values: np.ndarray) -> str:
    return " to ".join(dict.fromkeys([digits(values.min()), digits(values.max())]))


def digits(value: float) -> str:
    """Five significant digits, without an exponent. Less than a millionth counts as 0."""
    if np.isinf(value):
        return "never"
    return np.format_float_positional(
        value * (abs(value) >= 1e-6) + 0.0, 5, fractional=False, trim="-"
    )


def _slack(value: float, people: float = 1.0) -> float:
    return max(0.15 * abs(value), people)


def _within(text: str, value: float, slack: float, target: bool = False) -> Stated:
    return Stated(text, f"±{digits(slack)}", (value - slack, value + slack), target)


def exact(text: str, inputs: float = 0.0) -> Stated:
    """inputs: how far the rounding of the numbers behind it can move it."""
    return _within(text, float(text), 10.0 ** int(Decimal(text).as_tuple().exponent) / 2 + inputs)


def about(value: float, people: bool = True) -> Stated:
    stated = _within(f"about {digits(value)}", value, _slack(value, people))
    half = _slack(value, people / 2)  # a count that is stated in whole people is known no better
    return stated._replace(narrow=(value - half, value + half))


def target(value: float) -> Stated:
    return _within(f"{value:.10g}", value, 0.05 * abs(value), True)


def between(low: float, high: float) -> Stated:
    below, above = _slack(low, 0.5), _slack(high, 0.5)
    text, tolerance = f"{digits(low)} to {digits(high)}", f"−{digits(below)}, +{digits(above)}"
    return Stated(text, tolerance, (low - below, high + above))


def at_most(high: float) -> Stated:
    return Stated(
        f"at most {digits(high)}", f"+{digits(_slack(high))}", (-np.inf, high + _slack(high))
    )


def at_least(low: float) -> Stated:
    return Stated(f"at least {digits(low)}", f"−{digits(_slack(low))}", (low - _slack(low), np.inf))


LOWER = Stated("the first is lower", "none")


@dataclass(frozen=True)
class Claim:
    """figure: the paper's figure that it concerns, or the name of another place in the paper.
    compute: from the paper's runs, one or more values that must all agree; for an ordering, two.
    assumes: what had to be assumed to compute it, beyond the weights and bounds of a control.
    helped: it guided an inferred value, without being the target of a fit.
    by_construction: it follows from how the problem is set up, whatever the epidemic does.
    is_arithmetic: it needs no run of the model.
    needs_tables: only stand-ins can contradict it, so it is uncheckable if they do.
    """

    figure: int | str
    quantity: str
    stated: Stated
    compute: Callable[[Runs], Any] | None
    note: str = ""
    assumes: str = ""
    helped: bool = False
    by_construction: bool = False
    is_arithmetic: bool = False
    needs_tables: bool = False

    @property
    def notes(self) -> str:
        parts = [self.note, self.assumes and f"Assumes {self.assumes}."]
        return " ".join(filter(None, [*parts, "It guided an inferred value." * self.helped]))


def uncheckable(
    figure: int | str, quantity: str, reason: str, stated: str = "not legible"
) -> Claim:
    return Claim(figure, quantity, Stated(stated, ""), None, reason)


def at(run: xr.Dataset, name: str, time: int, cells: Any = None) -> np.ndarray:
    """A compartment at one step, in all places or in the listed cells."""
    values = run[name].values[time]
    return values.ravel() if cells is None else values[*(np.reshape(cells, (-1, 2)) - 1).T]


def block(rows: range, columns: range, without: Iterable[Any] = ()) -> list[tuple[int, int]]:
    return [(row, column) for row in rows for column in columns if (row, column) not in without]


def most(values: np.ndarray) -> np.ndarray:
    """The reading of "most cells": the middle half of them."""
    return np.quantile(values, [0.25, 0.75])
