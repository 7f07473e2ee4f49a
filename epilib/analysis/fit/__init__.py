"""Estimate parameters from case counts, or from stated targets, by bounded least squares."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import least_squares
from scipy.special import xlogy

from epilib.analysis.fit.cases import of_counts, of_targets
from epilib.core.problem import Problem
from epilib.core.values import choice, hint, numbers, within
from epilib.solver.solving import ConvergenceError


@dataclass(frozen=True)
class Fit:
    """values: the estimates by name, ready for `problem.replace(**values)`.
    table: a row per unknown with `estimate`, `standard_error` and `at_bound`.
    comparison: a row per target or count with `observed` and `fitted`.
    confounded: the unknowns that the data cannot tell apart, or say nothing about.
    """

    values: dict[str, Any]
    table: pd.DataFrame
    comparison: pd.DataFrame
    confounded: list[str]


def fit(
    model: Problem | Callable[..., Mapping[str, Any]],
    data: Any,
    bounds: Mapping[str, tuple[float, float]],
    *,
    start: Mapping[str, Any] | None = None,
    observe: str | Callable[..., Any] = "I",
    controls: Any = None,
    likelihood: str = "squares",
) -> Fit:
    """Find the values within `bounds` that bring a model closest to the data.

    With a Problem, `data` holds counts by time and place: a DataArray with NaN for gaps, or what
    `read_counts` reads. They are compared with `observe`, a compartment or a function of
    (x, u, p, space), in a run under `controls`. Jacobians are exact. A parameter with a value per
    place or link gets an estimate for each; `initial_<compartment>` gets one wherever it is not 0.

    With a function of keywords that returns named quantities, `data` is a dict of targets, and
    errors count relative to each. The function may call `solve`; Jacobians are by differences.

    likelihood: "squares", whose standard errors assume equal noise everywhere, or "poisson".
    start: first guesses; by default the problem's values, or the middle of the bounds.
    """
    poisson = choice("likelihood", likelihood, ["squares", "poisson"]) == "poisson"
    if not bounds:
        raise ValueError("bounds is empty; name what to fit, such as {'beta': (0, 1)}")
    limits = {name: numbers(f"the bounds of {name}", pair) for name, pair in bounds.items()}
    for name, pair in limits.items():
        if pair.shape != (2,) or pair[0] >= pair[1]:
            raise ValueError(
                f"the bounds of {name} are {bounds[name]}; give (lower, upper), lower first"
            )
    for name, value in (start or {}).items():
        if name not in bounds:
            raise ValueError(f"start names {name!r}, which has no bounds. {hint(name, bounds)}")
        numbers(f"the start of {name}", value, *limits[name])
    if isinstance(model, Problem):
        case = of_counts(model.replace(**start or {}), data, list(bounds), observe, controls)
    else:
        case = of_targets(
            model, data, {name: pair.mean() for name, pair in limits.items()} | dict(start or {})
        )
    lower, upper = np.array([limits[name] for name, _ in case.unknowns]).T
    y, guess = case.observed.to_numpy(), np.clip(case.guess, lower, upper)
    unit = np.where(guess != 0, abs(guess), upper - lower)  # the search runs on numbers near 1
    if poisson:
        within("a count under the Poisson likelihood", y, 0)

    def residuals(q: np.ndarray) -> np.ndarray:
        mean = case.predict(q * unit)
        return _deviance(mean, y)[0] if poisson else (mean - y) / case.scale

    def jacobian(q: np.ndarray) -> np.ndarray:
        slope = _deviance(case.predict(q * unit), y)[1][:, None] if poisson else 1
        return slope * case.jacobian(q * unit) * unit  # type: ignore[misc]

    options: dict[str, Any] = {"jac": jacobian} if case.jacobian else {"diff_step": 1e-4}
    found = least_squares(
        residuals,
        guess / unit,
        bounds=(lower / unit, upper / unit),
        ftol=1e-10 if case.jacobian else 1e-4,
        gtol=1e-12,
        **options,
    )
    if not found.success:
        raise ConvergenceError(
            f"the fit did not converge ({found.message}); give a start nearer the data, or fit "
            "fewer values"
        )
    estimate, spare = found.x * unit, len(y) - len(guess)
    mean, slopes = case.predict(estimate), found.jac
    if poisson and case.jacobian:  # Fisher's information
        slopes = case.jacobian(estimate) * unit / np.sqrt(np.maximum(mean, 1e-12))[:, None]
    errors, blurred = _errors(slopes)
    noise = 1.0 if poisson else np.sqrt(2 * found.cost / spare) if spare > 0 else np.nan
    labels = pd.Index([label for _, label in case.unknowns], name="parameter")
    if blurred.any():
        warnings.warn(
            f"the data cannot tell apart, or say nothing about: {', '.join(labels[blurred])}. "
            "Fix one of them, or add data of another kind",
            stacklevel=2,
        )
    at_bound = np.minimum(estimate - lower, upper - estimate) < 1e-6 * (upper - lower)
    errors = np.multiply(errors, noise * unit, out=errors, where=np.isfinite(errors))
    table = pd.DataFrame(
        {"estimate": estimate, "standard_error": errors, "at_bound": at_bound}, labels
    )
    comparison = pd.DataFrame({"observed": case.observed, "fitted": mean})
    return Fit(case.values(estimate), table, comparison, list(labels[blurred]))


def _deviance(mean: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Residuals whose squares sum to the Poisson deviance, and their slopes in the mean."""
    mean = np.maximum(mean, 1e-12)
    r = np.sign(mean - y) * np.sqrt(np.maximum(2 * (xlogy(y, y / mean) + mean - y), 0))
    near = abs(mean - y) < 1e-5 * mean
    return r, np.where(near, mean**-0.5, (1 - y / mean) / np.where(near, 1, r))


def _errors(slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Standard errors at unit noise, and which unknowns the others can all but stand in for."""
    lengths = np.maximum(np.linalg.norm(slopes, axis=0), 1e-100)
    square = np.vstack([slopes / lengths, np.zeros((slopes.shape[1],) * 2)])
    _, strengths, directions = np.linalg.svd(square, full_matrices=False)
    inflation = np.linalg.norm(directions / np.maximum(strengths, 1e-12)[:, None], axis=0)
    return np.where(inflation > 1e8, np.inf, inflation / lengths), inflation > 300
