"""What `fit` returns."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from epilib import display
from epilib.analysis.fit import cautions
from epilib.analysis.fit.counts import Counts
from epilib.analysis.fit.curves import curves
from epilib.analysis.fit.noise import DISPERSIONS, NegativeBinomial, Noise, Poisson
from epilib.analysis.fit.search import Case, End
from epilib.analysis.fit.series import LONE, label
from epilib.analysis.fit.uncertainty import Spread
from epilib.analysis.fit.unknowns import Unknowns
from epilib.core.values import hint, integer, number


class Details(NamedTuple):
    """What the methods of a Fit need. It holds no function, so that a Fit can be pickled."""

    unknowns: Unknowns
    noise: type[Noise]
    spread: Spread  # of the unknowns, and then of any dispersions
    root: np.ndarray  # of the unknowns' covariance
    curves: dict[str, xr.Dataset]
    fault: str  # why there are no standard errors, if there are none


@dataclass(frozen=True)
class Fit:
    """values: the estimates by name, ready for `problem.replace(**values)`.
    table: a row per unknown with `estimate`, `standard_error` and `at_bound`. Reporting shares
        and dispersions are here, and not in `values`.
    comparison: a row per target or count with `observed` and `fitted`.
    confounded: the unknowns that the data cannot tell apart, or say nothing about.
    warnings: the text of each warning that `fit` gave.
    starts: a row per search with its `misfit` (−2 log likelihood), whether it `agrees` with the
        best, and its estimates. A search that failed has NaN.
    """

    values: dict[str, Any]
    table: pd.DataFrame
    comparison: pd.DataFrame
    confounded: list[str]
    warnings: list[str] = field(default_factory=list)
    starts: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    _details: Details = field(default=None, repr=False)  # type: ignore[assignment]

    @property
    def series(self) -> list[str]:
        """The names in `observe`, if it was a dict."""
        return [name for name in self._details.curves if name != LONE]

    def intervals(self, level: float = 0.95) -> pd.DataFrame:
        """The confidence interval of each row of `table`, as `lower` and `upper`."""
        lower, upper = self._details.spread.intervals(_checked(level))
        return pd.DataFrame({"lower": lower, "upper": upper}, self.table.index)

    def draws(self, count: int = 200, *, seed: int = 0) -> pd.DataFrame:
        """Draws from the estimates' joint uncertainty, for `scan(problem.replace, draws)`.

        The table has a row for each draw, and a column for each name in `values`.
        """
        details = self._details
        count = integer("count", count, 1, 1_000_000)
        random = np.random.default_rng(integer("seed", seed, 0, 2**53))
        if details.fault:
            raise ValueError(f"the fit has no uncertainty to draw from: {details.fault}")
        if self.confounded:
            raise ValueError(
                f"the data cannot tell apart {', '.join(self.confounded)}, so draws would mean "
                "nothing; fix one of them, and fit again"
            )
        drawn = details.spread.first(len(details.root)).draws(details.root, count, random)
        rows = [details.unknowns.values(x) for x in drawn]
        return pd.DataFrame(rows).rename_axis("draw")

    def band(self, series: str | None = None, level: float = 0.95) -> xr.Dataset:
        """`observed` and `fitted` by time and place, with the range that should hold a count.

        `lower` and `upper` allow for the noise and for the estimates' uncertainty. They are NaN
        if the fit has no standard errors.
        """
        details, level = self._details, _checked(level)
        names = list(details.curves)
        if not names:
            raise ValueError("a fit to targets has no curve; see its .comparison")
        if series is None and len(names) == 1:
            series = names[0]
        if series not in names:
            remedy = "Leave it out" if names == [LONE] else hint(series, names)
            raise ValueError(f"series is {series!r}, no series of the fit. {remedy}")
        curve = details.curves[series]
        mean, variance = curve.fitted.values, curve["variance"].values
        ends = np.full((2, *mean.shape), np.nan)
        if not details.fault:
            ends = details.noise.band(mean, variance, details.spread.spare, level)
        dims = curve.fitted.dims
        return curve.drop_vars("variance").assign(lower=(dims, ends[0]), upper=(dims, ends[1]))

    def _repr_html_(self) -> str:
        what = "counts" if self._details.curves else "targets"
        title = f"Fit to {len(self.comparison):,} {what}: {self._details.noise.title}"
        ends = self.intervals().set_axis(["95% from", "to"], axis=1)
        table = self.table[["estimate", "standard_error"]].join(ends).map(_rounded)
        table = table.rename(columns={"standard_error": "standard error"})
        notes = []
        if self.table.at_bound.any():
            table["note"] = np.where(self.table.at_bound, "at a bound", "")
            notes.append("At a bound, a standard error means little.")
        if len(self.starts) > 1 and self.starts.agrees.all():
            notes.append(f"All {len(self.starts)} starts agree.")
        said = [f"Warning: {text}." for text in self.warnings]
        return display.card(title, *said, table, " ".join(notes))


def gathered(case: Case, end: End, ends: list[End | None], warnings: list[str]) -> Fit:
    unknowns, errors = case.unknowns, end.curvature.errors
    labels, estimate = list(unknowns.labels), end.x
    lower, upper = unknowns.lower, unknowns.upper
    gap = np.minimum(estimate - lower, upper - estimate)
    # Where the bounds are very wide, a millionth of their span is no small distance.
    at_bound = gap < np.minimum(1e-6 * (upper - lower), errors / 100 + 1e-4 * abs(unknowns.guess))
    if isinstance(end.noise, NegativeBinomial):
        for series, k in end.noise.levels.items():
            labels.append(label("dispersion", series))
            estimate = np.append(estimate, k)
            error = end.noise.level_error(series, end.mean, end.curvature.leverage)
            errors = np.append(errors, np.inf if k == DISPERSIONS[1] else error)
            lower, upper = np.append(lower, DISPERSIONS[0]), np.append(upper, DISPERSIONS[1])
            at_bound = np.append(at_bound, not 1.01 * DISPERSIONS[0] < k < DISPERSIONS[1])
    spare = np.inf if isinstance(end.noise, Poisson) else len(end.mean) - len(end.x)
    fault = ""
    if cautions.impossible(end).any():
        fault, errors = "it predicts 0 where there are cases", np.full(len(errors), np.inf)
    elif spare < 1:
        fault = "it has as many unknowns as data, which leaves none to measure the noise"
        errors = np.where(np.isinf(errors), np.inf, np.nan)
    index = pd.Index(labels, name="parameter")
    return Fit(
        unknowns.values(end.x),
        pd.DataFrame({"estimate": estimate, "standard_error": errors, "at_bound": at_bound}, index),
        pd.DataFrame({"observed": case.observed, "fitted": end.mean}),
        [labels[at] for at in np.flatnonzero(end.curvature.confounded)],
        warnings,
        _starts(case, end, ends),
        Details(
            unknowns,
            type(end.noise),
            Spread(estimate, errors, lower, upper, max(spare, 1)),
            end.curvature.root,
            curves(case, end) if isinstance(case, Counts) else {},
            fault,
        ),
    )


def _starts(case: Case, best: End, ends: list[End | None]) -> pd.DataFrame:
    labels = case.unknowns.labels
    rows = [
        [end.misfit, bool(cautions.agrees(end, best, case).all()), *end.x]
        if end
        else [np.nan, False, *np.full(len(labels), np.nan)]
        for end in ends
    ]
    return pd.DataFrame(rows, columns=["misfit", "agrees", *labels]).rename_axis("start")


def _checked(level: Any) -> float:
    if not 0 < number("level", level) < 1:
        raise ValueError(f"level is {level}; give a share between 0 and 1, such as 0.95")
    return number("level", level)


def _rounded(value: float) -> float:
    return float(f"{value:.4g}")
