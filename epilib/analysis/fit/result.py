"""The result of `fit`: estimates, their uncertainty, and the fitted curves."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from epilib import display
from epilib.analysis.fit.counts import CountPredictor
from epilib.analysis.fit.diagnostics import compare_estimates, find_impossible_counts
from epilib.analysis.fit.noise import DISPERSION_BOUNDS, NegativeBinomial, Noise, Poisson
from epilib.analysis.fit.search import Optimum, Predictor
from epilib.analysis.fit.series import UNNAMED, Series, label_for_series, list_calendars
from epilib.analysis.fit.uncertainty import Spread
from epilib.analysis.fit.unknowns import Unknowns
from epilib.core.spaces import Regions
from epilib.core.values import hint, integer, number

MAX_CURVE_POINTS = 200  # besides those of the counts; a plot needs no more


class Details(NamedTuple):
    """What the methods of a Fit need.

    It holds no function, so that a Fit can be pickled. Pickles refer to this class and to those of
    its fields by name, so renaming any of them would stop saved fits from loading.
    """

    unknowns: Unknowns
    noise: type[Noise]
    spread: Spread  # of the unknowns, and then of any dispersions
    root: np.ndarray  # a square root of the unknowns' covariance
    curves: dict[str, xr.Dataset]
    why_no_errors: str  # the reason if there are no standard errors, and otherwise ""


@dataclass(frozen=True)
class Fit:
    """The estimates that `fit` found.

    Attributes
    ----------
    values : dict
        The estimates by name, ready for `problem.replace(**values)`.
    table : pandas.DataFrame
        A row for each unknown, with `estimate`, `standard_error` and `at_bound`. Reporting shares
        and dispersions are here, and not in `values`.
    comparison : pandas.DataFrame
        A row for each target or count, with `observed` and `fitted`.
    confounded : list of str
        The unknowns that the data cannot tell apart, or say nothing about.
    warnings : list of str
        The text of each warning that `fit` gave.
    starts : pandas.DataFrame
        A row for each search, with its `misfit` (−2 log likelihood), whether it `agrees` with the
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
        return [name for name in self._details.curves if name != UNNAMED]

    def intervals(self, level: float = 0.95) -> pd.DataFrame:
        """Compute a confidence interval for each estimate.

        A positive estimate is taken as normal in its logarithm, with Student's t distribution where
        the noise was estimated too. The intervals assume that the model is right and that the
        counts are independent. They mean little for an estimate at a bound.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level, between 0 and 1.

        Returns
        -------
        pandas.DataFrame
            The columns `lower` and `upper`, for each row of `table`.

        Examples
        --------
        >>> problem = epilib.Problem(
        ...     lambda x, u, p, space: {"I": p.growth * x.I},
        ...     steps=2, initial={"I": 1}, parameters={"growth": 2}, cost=lambda x, p: x.I,
        ... )
        >>> counts = xr.DataArray([3, 9], {"time": [1, 2]})
        >>> found = epilib.fit(problem, counts, {"growth": (1, 9)}, likelihood="poisson")
        >>> found.intervals(0.9).round(1)
                   lower  upper
        parameter
        growth       2.3    3.9
        """
        lower, upper = self._details.spread.intervals(_check_level(level))
        return pd.DataFrame({"lower": lower, "upper": upper}, self.table.index)

    def draws(self, count: int = 200, *, seed: int = 0) -> pd.DataFrame:
        """Draw values from the joint uncertainty of the estimates.

        `scan(problem.replace, draws)` then carries that uncertainty through to any result.

        Parameters
        ----------
        count : int, default 200
            The number of draws.
        seed : int, default 0
            The seed of the random numbers. The same seed gives the same draws.

        Returns
        -------
        pandas.DataFrame
            A row for each draw, and a column for each name in `values`.

        Raises
        ------
        ValueError
            If the fit has no standard errors, or if some unknowns are confounded.

        Examples
        --------
        >>> problem = epilib.Problem(
        ...     lambda x, u, p, space: {"I": p.growth * x.I},
        ...     steps=2, initial={"I": 1}, parameters={"growth": 2}, cost=lambda x, p: x.I,
        ... )
        >>> counts = xr.DataArray([3, 9], {"time": [1, 2]})
        >>> found = epilib.fit(problem, counts, {"growth": (1, 9)}, likelihood="poisson")
        >>> round(float(found.draws(2000).growth.median()), 1)
        3.0
        """
        details = self._details
        count = integer("count", count, 1, 1_000_000)
        random = np.random.default_rng(integer("seed", seed, 0, 2**53))
        if details.why_no_errors:
            raise ValueError(f"the fit has no uncertainty to draw from: {details.why_no_errors}")
        if self.confounded:
            raise ValueError(
                f"the data cannot tell apart {', '.join(self.confounded)}, so draws would mean "
                "nothing; fix one of them, and fit again"
            )
        drawn = details.spread.head(len(details.root)).draws(details.root, count, random)
        rows = [details.unknowns.values(x) for x in drawn]
        return pd.DataFrame(rows).rename_axis("draw")

    def band(self, series: str | None = None, level: float = 0.95) -> xr.Dataset:
        """Compute the fitted curve, and the band in which a new count should fall.

        The band allows both for the noise in the counts and for the uncertainty of the estimates.

        Parameters
        ----------
        series : str, optional
            The name of a series, if the fit has several.
        level : float, default 0.95
            The share of the counts that the band should hold.

        Returns
        -------
        xarray.Dataset
            `observed`, `fitted`, `lower` and `upper`, by time and place. The last two are NaN if
            the fit has no standard errors.

        Examples
        --------
        >>> problem = epilib.Problem(
        ...     lambda x, u, p, space: {"I": p.growth * x.I},
        ...     steps=2, initial={"I": 1}, parameters={"growth": 2}, cost=lambda x, p: x.I,
        ... )
        >>> counts = xr.DataArray([3, 9], {"time": [1, 2]})
        >>> found = epilib.fit(problem, counts, {"growth": (1, 9)}, likelihood="poisson")
        >>> found.band().to_pandas().round()
              observed  fitted  lower  upper
        time
        1          3.0     3.0    0.0    7.0
        2          9.0     9.0    2.0   18.0
        """
        details, level = self._details, _check_level(level)
        names = list(details.curves)
        if not names:
            raise ValueError("a fit to targets has no curve; see its .comparison")
        if series is None and len(names) == 1:
            series = names[0]
        if series not in names:
            remedy = "Leave it out" if names == [UNNAMED] else hint(series, names)
            raise ValueError(f"series is {series!r}, no series of the fit. {remedy}")
        curve = details.curves[series]
        mean, variance = curve.fitted.values, curve["variance"].values
        ends = np.full((2, *mean.shape), np.nan)
        if not details.why_no_errors:
            ends = details.noise.band(mean, variance, details.spread.dof, level)
        dims = curve.fitted.dims
        return curve.drop_vars("variance").assign(lower=(dims, ends[0]), upper=(dims, ends[1]))

    def _repr_html_(self) -> str:
        what = "counts" if self._details.curves else "targets"
        title = f"Fit to {len(self.comparison):,} {what}: {self._details.noise.title}"
        ends = self.intervals().set_axis(["95% from", "to"], axis=1)
        table = self.table[["estimate", "standard_error"]].join(ends).map(_round_for_display)
        table = table.rename(columns={"standard_error": "standard error"})
        notes = []
        if self.table.at_bound.any():
            table["note"] = np.where(self.table.at_bound, "at a bound", "")
            notes.append("At a bound, a standard error means little.")
        if len(self.starts) > 1 and self.starts.agrees.all():
            notes.append(f"All {len(self.starts)} starts agree.")
        warnings = [f"Warning: {text}." for text in self.warnings]
        return display.card(title, *warnings, table, " ".join(notes))


def build_fit(
    predictor: Predictor, best: Optimum, optima: list[Optimum | None], warnings: list[str]
) -> Fit:
    """Collect the results of the searches in a Fit."""
    unknowns, noise = predictor.unknowns, best.noise
    labels, estimate, errors = list(unknowns.labels), best.x, best.covariance.errors
    lower, upper = unknowns.lower, unknowns.upper
    # An estimate is at a bound if it is within a millionth of the range. Where the range is very
    # wide, the distance must also be small beside the standard error or the first guess.
    tolerance = np.minimum(1e-6 * (upper - lower), errors / 100 + 1e-4 * abs(unknowns.guess))
    at_bound = np.minimum(estimate - lower, upper - estimate) < tolerance
    if isinstance(noise, NegativeBinomial):
        least, most = DISPERSION_BOUNDS
        for series, k in noise.levels.items():
            labels.append(label_for_series("dispersion", series))
            estimate = np.append(estimate, k)
            error = noise.dispersion_error(series, best.mean, best.covariance.leverage)
            errors = np.append(errors, np.inf if k == most else error)
            lower, upper = np.append(lower, least), np.append(upper, most)
            at_bound = np.append(at_bound, not 1.01 * least < k < most)
    dof = np.inf if isinstance(noise, Poisson) else len(best.mean) - len(best.x)
    why_no_errors = ""
    if find_impossible_counts(best).size:
        why_no_errors = "it predicts 0 where there are cases"
        errors = np.full(len(errors), np.inf)
    elif dof < 1:
        why_no_errors = "it has as many unknowns as data, which leaves none to measure the noise"
        errors = np.where(np.isinf(errors), np.inf, np.nan)
    index = pd.Index(labels, name="parameter")
    return Fit(
        unknowns.values(best.x),
        pd.DataFrame({"estimate": estimate, "standard_error": errors, "at_bound": at_bound}, index),
        pd.DataFrame({"observed": predictor.observed, "fitted": best.mean}),
        [labels[row] for row in np.flatnonzero(best.covariance.confounded)],
        warnings,
        _tabulate_starts(predictor, best, optima),
        Details(
            unknowns,
            type(noise),
            Spread(estimate, errors, lower, upper, max(dof, 1)),
            best.covariance.root,
            _compute_curves(predictor, best) if isinstance(predictor, CountPredictor) else {},
            why_no_errors,
        ),
    )


def _tabulate_starts(
    predictor: Predictor, best: Optimum, optima: list[Optimum | None]
) -> pd.DataFrame:
    """Return the table for `Fit.starts`."""
    rows = [
        [optimum.misfit, compare_estimates(optimum, best, predictor).all(), *optimum.x]
        if optimum
        else [np.nan, False]  # pandas fills the rest with NaN
        for optimum in optima
    ]
    columns = ["misfit", "agrees", *predictor.unknowns.labels]
    return pd.DataFrame(rows, columns=columns).rename_axis("start")


def _compute_curves(predictor: CountPredictor, best: Optimum) -> dict[str, xr.Dataset]:
    """Return for each series `observed`, `fitted`, and the `variance` of a new count about that.

    The curves have points at the counts and between them. The variance is that of the noise, plus
    that of the fitted value by the delta method.
    """
    problem, curves = predictor.problem, {}
    by_step = predictor.run("observe", best.x), predictor.run("differentiate", best.x)
    for series, values, derivatives in zip(predictor.series, *by_step, strict=True):
        between = np.arange(series.steps[0], series.steps[-1], max(series.width, 1))
        steps = np.union1d(series.steps, between[:: len(between) // MAX_CURVE_POINTS + 1])
        windows = predictor.build_window_matrix(steps, series.width)
        observed = series.counts.reindex(time=problem.times[steps]).drop_attrs()
        mean = (windows @ values).reshape(observed.shape)
        jacobian = (windows @ derivatives).reshape(*observed.shape, -1)
        of_estimates = ((jacobian @ best.covariance.root) ** 2).sum(-1)
        variance = best.noise.variance(mean, best.noise.levels[series.name]) + of_estimates
        curve = xr.Dataset({"observed": observed}, attrs=_describe_curve(predictor, series))
        curve["fitted"], curve["variance"] = (observed.dims, mean), (observed.dims, variance)
        if isinstance(problem.space, Regions) and not series.is_total:
            curve.coords["name"] = ("region", problem.space.names.to_numpy())
        curves[series.name] = curve
    return curves


def _describe_curve(predictor: CountPredictor, series: Series) -> dict[str, object]:
    """Return the attributes with which a plot labels the curve of a series."""
    problem, name = predictor.problem, series.name
    if not name and isinstance(series.observe, str):
        meaning = problem.meanings.get(series.observe)
        name = meaning.text if meaning else series.observe
    time_label = "step" if problem.dt is None else "time"
    if time := problem.meanings.get("time"):
        time_label = f"{time.text} ({time.unit})" if time.unit else time.text
    attrs: dict[str, object] = {}
    if calendars := list_calendars(predictor.series):
        attrs["start"], attrs["step_days"] = calendars[0]
    return attrs | {
        "long_name": name or "count",
        "time": time_label,
        "window": series.window or 0,
        "changes": sorted(predictor.unknowns.changes),
    }


def _check_level(level: object) -> float:
    """Return a confidence level, which must lie strictly between 0 and 1."""
    share = number("level", level)
    if not 0 < share < 1:
        raise ValueError(f"level is {level}; give a share between 0 and 1, such as 0.95")
    return share


def _round_for_display(value: float) -> float:
    """Round to four significant digits."""
    return float(f"{value:.4g}")
