"""Estimate parameters from case counts, or from stated targets.

One fit, in reading order:

    series       the data, each series with its window
    unknowns     the values to find, as one vector
    counts       what a Problem predicts for the data; or `targets`, what a function does
    noise        the three likelihoods
    search       bounded least squares, from one start or several
    uncertainty  standard errors, intervals and draws
    cautions     reasons not to believe the answer
    result       the Fit, with the `curves` that a plot draws
"""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

from epilib.analysis.fit import cautions, noise, result, search, series, unknowns
from epilib.analysis.fit.counts import Counts
from epilib.analysis.fit.result import Fit
from epilib.analysis.fit.targets import Targets
from epilib.core.problem import Problem
from epilib.core.values import choice, integer

__all__ = ["Fit", "fit"]


def fit(
    model: Problem | Callable[..., Mapping[str, Any]],
    data: Any,
    bounds: Mapping[str, tuple[float, float]],
    *,
    start: Mapping[str, Any] | None = None,
    observe: series.Observe | Mapping[str, series.Observe] = "I",
    controls: Any = None,
    likelihood: str = "squares",
    window: float | Mapping[str, float] | None = None,
    reporting: Any = None,
    changes: Mapping[str, Any] | None = None,
    starts: int = 1,
) -> Fit:
    """Find the values within `bounds` that make the data most likely.

    With a Problem, `data` holds counts by time and place: a DataArray with NaN for gaps, or what
    `read_counts` reads. They are compared with `observe`, a compartment or a function of
    (x, u, p, space), in a run under `controls`. Jacobians are exact. A parameter with a value per
    place or link gets an estimate for each; `initial_<compartment>` gets one wherever it is not 0.
    For several series, `data` is a Dataset or a dict, and `observe` a dict with the same names.

    With a function of keywords that returns named quantities, `data` is a dict of targets, and
    errors count relative to each. The function may call `solve`; Jacobians are by differences.

    likelihood: "squares", for equal noise throughout a series; "poisson"; or "negative_binomial",
        with the variance mean + mean² / dispersion, and an estimated dispersion for each series.
    window: each count is the sum of `observe` over this many steps, from its own on. Under
        `epilib.ODE` it is the integral over this much time. 0 says that a count is the value at
        its own time. By default, what `read_counts` summed. A dict gives one for each series.
    reporting: the share of `observe` that is counted: a number, or (lower, upper) to estimate it.
        A dict gives one for some of the series.
    changes: the times or dates from which a fitted parameter has a new value: {"beta": [30, 45]}.
    start: first guesses; by default the problem's values, or the middle of the bounds.
    starts: how many searches to make. All but the first begin at points spread over the bounds.
    """
    kind = noise.KINDS[choice("likelihood", likelihood, noise.KINDS)]
    starts = integer("starts", starts, 1, 10_000)
    limits = unknowns.checked_bounds(bounds, start or {})
    case: Counts | Targets
    if isinstance(model, Problem):
        problem = model.replace(**start or {})
        observed = series.read(problem, data, observe, window)
        sought = unknowns.of_problem(problem, limits, changes or {}, reporting, observed)
        case = Counts(problem, observed, sought, controls)
        before = list(cautions.of_data(case))
    else:
        for name, value in {"window": window, "reporting": reporting, "changes": changes}.items():
            if value is not None:
                raise ValueError(f"{name} is for the counts of a Problem; leave it out")
        if kind is noise.NegativeBinomial:
            raise ValueError("targets have no dispersion; choose 'squares' or 'poisson'")
        case, before = Targets(model, data, unknowns.of_function(limits, start or {})), []
    first_noise = kind.first(case.observed, case.groups)
    for caution in before:  # now, since it may be why the search fails
        warnings.warn(caution, stacklevel=2)
    ends = search.from_starts(case, first_noise, starts)
    best = search.best(ends)
    after = list(cautions.of_estimates(case, best, ends))
    for caution in after:
        warnings.warn(caution, stacklevel=2)
    return result.gathered(case, best, ends, before + after)
