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

import warnings
from collections.abc import Callable, Mapping
from typing import Any

from epilib.analysis.fit import diagnostics, noise, result, search, series, unknowns
from epilib.analysis.fit.counts import CountPredictor
from epilib.analysis.fit.result import Fit
from epilib.analysis.fit.targets import TargetPredictor
from epilib.core.problem import Problem
from epilib.core.values import choice, integer
from epilib.solver import Controls

__all__ = ["Fit", "fit"]


def fit(
    model: Problem | Callable[..., Mapping[str, Any]],
    data: object,
    bounds: Mapping[str, tuple[float, float]],
    *,
    start: Mapping[str, Any] | None = None,
    observe: series.Observe | Mapping[str, series.Observe] = "I",
    controls: Controls | None = None,
    likelihood: str = "squares",
    window: float | Mapping[str, float] | None = None,
    reporting: unknowns.Share | Mapping[str, unknowns.Share] = None,
    changes: Mapping[str, Any] | None = None,
    starts: int = 1,
) -> Fit:
    """Find the values within `bounds` that make the data most likely.

    Parameters
    ----------
    model
        A Problem, or a function of keywords that returns named quantities. A Problem's Jacobians
        are exact. A function may call `solve`, and its Jacobians are by finite differences.
    data
        For a Problem, counts by time and place: a DataArray with NaN for gaps, or anything that
        `read_counts` reads. Several series go in a Dataset or a dict. For a function, a dict of
        targets, whose errors count relative to each target.
    bounds
        The (lower, upper) bounds of each value to estimate. A parameter with a value for each place
        or link gets an estimate for each. `initial_<compartment>` gets one wherever it is not 0.
    start
        First guesses. The default is the problem's values, or else the middle of the bounds.
    observe
        What was counted: a compartment, or a function of (x, u, p, space). For several series, a
        dict with the same names as the data.
    controls
        The controls that were in force, as `simulate` takes them.
    likelihood
        "squares" for equal noise throughout a series, "poisson", or "negative_binomial". The last
        has the variance mean + mean² / dispersion, with a dispersion estimated for each series.
    window
        Each count is the sum of `observe` over this many steps, from its own step on. Under
        `epilib.ODE` it is the integral over this much time. 0 says that a count is the value at its
        own time. The default is what `read_counts` summed. A dict gives one for each series.
    reporting
        The share of `observe` that is counted: a number, or (lower, upper) to estimate it. A dict
        gives one for some of the series.
    changes
        The times or dates from which a fitted parameter has a new value, as in {"beta": [30, 45]}.
    starts
        The number of searches. All but the first begin at points spread over the bounds.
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
