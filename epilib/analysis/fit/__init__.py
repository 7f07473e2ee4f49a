"""Estimate parameters from case counts, or from stated targets.

The modules, in reading order:

    series       the data, each series with its window
    unknowns     the values to estimate, as one vector
    counts       the predictions of a Problem for the data
    targets      the predictions of a function for stated targets
    noise        the three likelihoods
    search       maximum likelihood by bounded least squares, from one start or several
    uncertainty  standard errors, intervals and draws
    diagnostics  the warnings
    result       the Fit, with the curves that a plot draws
"""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import TypeAlias

import xarray as xr

from epilib.analysis.fit import diagnostics, noise, result, search, series, unknowns
from epilib.analysis.fit.counts import CountPredictor
from epilib.analysis.fit.result import Fit
from epilib.analysis.fit.series import Observe
from epilib.analysis.fit.targets import TargetPredictor
from epilib.analysis.fit.unknowns import Share
from epilib.core.problem import Problem
from epilib.core.terms import ModelFunction, Values
from epilib.core.values import choice, integer
from epilib.readers.files import Source
from epilib.solver import Controls

__all__ = ["Fit", "fit"]

Data: TypeAlias = xr.DataArray | xr.Dataset | Source | Mapping[str, object]


def fit(
    model: Problem | ModelFunction,
    data: Data,
    bounds: Mapping[str, tuple[float, float]],
    *,
    start: Values | None = None,
    observe: Observe | Mapping[str, Observe] = "I",
    controls: Controls | None = None,
    likelihood: str = "squares",
    window: float | Mapping[str, float] | None = None,
    reporting: Share | Mapping[str, Share] = None,
    changes: Mapping[str, object] | None = None,
    starts: int = 1,
) -> Fit:
    """Estimate parameters from counts, or from stated targets, by maximum likelihood.

    The search is local, and stays within the bounds. Standard errors come from the Fisher
    information at the estimate.

    Parameters
    ----------
    model : Problem or callable
        A `Problem`, whose Jacobians are then exact. Or a function of keywords that returns a dict
        of quantities. Such a function may call `solve`, and its Jacobians are by finite
        differences.
    data : xarray.DataArray, xarray.Dataset, pandas.DataFrame, path or dict
        For a problem, the counts by time and place: a DataArray with NaN for gaps, or anything that
        `read_counts` reads. Counts by time alone are compared with the sum over the places. Several
        series go in a Dataset or a dict. For a function, a dict of targets, whose errors count
        relative to each target.
    bounds : dict
        The (lower, upper) bounds of each value to estimate. A parameter with a value for each place
        or link gets an estimate for each. `initial_<compartment>` gets one wherever it is not 0.
    start : dict, optional
        First guesses, by name. The default is the problem's values, or else the middle of the
        bounds.
    observe : str, callable or dict, default "I"
        What was counted: a compartment, or a function of (x, u, p, space), such as
        `lambda x, u, p, space: p.sigma * x.E` for new cases. For several series, give a dict with
        the same names as the data.
    controls : dict or xarray.Dataset, optional
        The controls that were in force, as `simulate` takes them. By default there were none.
    likelihood : {"squares", "poisson", "negative_binomial"}, default "squares"
        The noise in the counts. "squares" is normal noise of one variance throughout a series, and
        "poisson" has a variance equal to the mean. "negative_binomial" has the variance mean +
        mean² / dispersion, and real counts usually need it. Each series gets its own variance or
        dispersion.
    window : float or dict, optional
        The period that each count covers, such as 7 for weekly totals in a daily model. The count
        is the sum of `observe` over this many steps, from its own step on. Under `ODE` it is the
        integral over this much time. 0 says that a count is the value at its own time. The default
        is the period that `read_counts` summed, or found under `dates_mark="end"`. A dict gives one
        for each series.
    reporting : float, pair of float or dict, optional
        The share of `observe` that is counted: a number, or (lower, upper) to estimate it. A dict
        gives one for some of the series.
    changes : dict, optional
        The times or dates from which a fitted parameter has a new value, as in
        `{"beta": ["2020-03-23"]}`. Its estimate is then a `ByTime`. No other `ByTime` can be
        fitted.
    starts : int, default 1
        The number of searches. All but the first begin at points spread over the bounds.

    Returns
    -------
    Fit
        The estimates in `values`, their standard errors in `table`, and methods for intervals,
        draws and prediction bands. `plot.fit` draws it.

    Examples
    --------
    Influenza in a boarding school of 763 boys, with the number in bed on each day:

    >>> def sir(x, u, p, space):
    ...     infections = p.beta * x.S * x.I / 763
    ...     return {"S": -infections, "I": infections - p.gamma * x.I}
    >>> problem = epilib.Problem(
    ...     epilib.ODE(sir, dt=0.1), steps=140,
    ...     initial={"S": 762, "I": 1}, parameters={"beta": 1.0, "gamma": 0.5},
    ... )
    >>> in_bed = [3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4]
    >>> counts = xr.DataArray(in_bed, {"time": range(1, 15)})
    >>> found = epilib.fit(problem, counts, {"beta": (0.1, 5), "gamma": (0.05, 2)})
    >>> found.table[["estimate", "standard_error"]].round(2)
               estimate  standard_error
    parameter
    beta           1.67            0.03
    gamma          0.44            0.02
    """
    noise_model = noise.LIKELIHOODS[choice("likelihood", likelihood, noise.LIKELIHOODS)]
    starts = integer("starts", starts, 1, 10_000)
    start = start or {}
    limits = unknowns.check_bounds(bounds, start)
    predictor: search.Predictor
    if isinstance(model, Problem):
        problem = model.replace(**start)
        observed = series.read_series(problem, data, observe, window)
        vector = unknowns.build_for_problem(problem, limits, changes or {}, reporting, observed)
        predictor = CountPredictor(problem, observed, vector, controls)
        about_data = list(diagnostics.check_data(predictor))
    else:
        for name, value in {"window": window, "reporting": reporting, "changes": changes}.items():
            if value is not None:
                raise ValueError(f"{name} is for the counts of a Problem; leave it out")
        if noise_model is noise.NegativeBinomial:
            raise ValueError("targets have no dispersion; choose 'squares' or 'poisson'")
        predictor = TargetPredictor(model, data, unknowns.build_for_function(limits, start))
        about_data = []
    first_noise = noise_model.initialize(predictor.observed, predictor.groups)
    for text in about_data:  # before the search, since they may explain why it fails
        warnings.warn(text, stacklevel=2)
    optima = search.search_from_starts(predictor, first_noise, starts)
    best = min(filter(None, optima), key=lambda optimum: optimum.misfit)
    about_estimates = list(diagnostics.check_estimates(predictor, best, optima))
    for text in about_estimates:
        warnings.warn(text, stacklevel=2)
    return result.build_fit(predictor, best, optima, about_data + about_estimates)
