"""Measure a derivation's errors along one run."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.linalg import norm

from epilib.analysis.audit.derivation import Derivation
from epilib.analysis.audit.terms import ROUNDING, kind_of_fault, term_labels

SAMPLES = 9  # steps at which the terms are compared


class Comparison(NamedTuple):
    equations: pd.DataFrame  # their errors
    terms: pd.DataFrame  # the faulty ones
    gradient_error: float


def compare(hand: Derivation, u: np.ndarray) -> Comparison:
    """The derivation against the exact costates, under the controls u."""
    objective, bounds, names = (
        hand.objective,
        hand.objective.bounds,
        list(hand.objective.problem.initial),
    )

    def stacked(costates: Any) -> np.ndarray:
        return np.array([costates[name] * hand.covered for name in names])

    run = objective.forward(u)
    along = hand.along(run)
    costates = objective.adjoint(run, keep=range(len(u) + 1)).costates
    later, z = {name: values[1:] for name, values in costates.items()}, stacked(costates)
    one_step, (slope, formula) = hand.compute("probe", later, along)
    whole, end, (hand_slope, _) = hand.compute("backward", along)

    rows, noise, change = {}, ROUNDING * norm(z), np.diff(z, axis=1)
    for name, exact, step, total, size in zip(
        names, z[:, :-1], stacked(one_step), stacked(whole), _sizes(change, noise), strict=True
    ):
        rows[f"costate of {name}"] = (
            _error(step - exact, size, noise),
            _error(total - exact, norm(exact) or size, noise),
        )
    if hand.equations.final:
        error = _error(stacked(end) - z[:, -1], norm(z[:, -1]), ROUNDING * norm(z[:, -1]))
        rows["final costates"] = (error, error)
    wanted, on = hand.minimiser(slope), 1 if run.switches is None else run.switches
    for name in objective.problem.use if hand.equations.formula else ():
        own = bounds.columns[name]  # the formula may come clipped or not, so try both
        pairs = [
            [norm((v * on)[:, own]) for v in (formula - w, w - bounds.free)]
            for w in (wanted, bounds.clip(wanted))
        ]
        miss, size = min(pairs)
        error = _error(miss, size, ROUNDING * max(float(size), 1e-3))
        rows[f"formula of {name}"] = (error, error)

    samples = np.unique(np.linspace(0, len(u) - 1, SAMPLES).astype(int))
    written, right = hand.compute("terms", later, along, samples)
    terms = _terms(names, written, right, z[:, samples], change[:, samples])
    used = bounds.upper > bounds.lower
    equations = pd.DataFrame.from_dict(rows, orient="index", columns=["step_error", "error"])
    return Comparison(
        equations.rename_axis("equation"),
        pd.DataFrame(terms, columns=["equation", "term", "fault", "size"]),
        _error((hand_slope - slope) * used, norm(slope * used), ROUNDING * norm(slope * used)),
    )


def _terms(
    names: list[str], mine: Any, exact: Any, z: Any, change: Any
) -> Iterator[tuple[str, str, str, float]]:
    noise = ROUNDING * norm(z)
    for row, (name, size) in enumerate(zip(names, _sizes(change, noise), strict=True)):
        for column, label in enumerate(term_labels(names)):
            written, right = mine[:, row, column], exact[:, row, column]
            error = _error(written - right, size, noise)
            if error:
                yield f"costate of {name}", label, kind_of_fault(written.any(), right.any()), error


def _sizes(change: np.ndarray, noise: Any) -> list[Any]:
    """How much each costate changes in a step. One that stands still takes the others'."""
    return [norm(part) if norm(part) > noise else norm(change) for part in change]


def _error(difference: Any, size: Any, noise: Any) -> float:
    """A difference against a size: exactly 0 if it is mere rounding, and infinite if it is NaN."""
    miss = float(norm(difference))
    if not np.isfinite(miss):
        return np.inf
    return 0.0 if miss <= noise else miss / float(size or 1)
