"""Name the slip in a term or a formula, from its values beside the right ones."""

from typing import Any

import numpy as np
from numpy.linalg import norm

from epilib.analysis.audit.findings import Term
from epilib.analysis.audit.terms import ROUNDING, kind_of_fault


def relative(difference: np.ndarray, size: Any) -> float:
    """Exactly 0 if it is mere rounding, and infinite if it is NaN."""
    error = float(np.nan_to_num(norm(difference) / size, nan=np.inf, posinf=np.inf))
    return error if error > ROUNDING else 0.0


def in_term(
    equation: str, label: str, written: np.ndarray, right: np.ndarray, size: Any, names: list[str]
) -> list[Term]:
    """The fault of one term, if it has one. names: what the difference depends on."""
    error = relative(written - right, size)
    if not error:
        return []
    fault = kind_of_fault(relative(written, size), relative(right, size))
    details = [_factor(written, right)] if fault == "wrong" else []
    if names:
        details.append(f"the difference involves {', '.join(names)}")
    return [Term(equation, label, fault, error, "; ".join(filter(None, details)))]


def _factor(written: np.ndarray, right: np.ndarray) -> str:
    """In words, the factor by which a value is always off, if there is one."""
    factor = np.vdot(written, right) / (np.vdot(right, right) or np.inf)
    if right.size < 3 or not factor or relative(written - factor * right, 1e3 * norm(written)):
        return ""
    if abs(factor + 1) < 1e-6:
        return "its sign is reversed"
    return f"it is {factor:.4g} times the right one"


def in_formula(
    equation: str, given: np.ndarray, best: np.ndarray, low: Any, high: Any, free: float
) -> list[Term]:
    """The faults of a control's formula, which may come clipped or not."""
    size, terms = 1e3 * (abs(best - free).max() or 1.0), []  # Newton's method leaves some error
    clipped, inside = np.clip(given, low, high), (low < best) & (best < high)
    values, counts = np.unique(given[np.isfinite(given)], return_counts=True)
    limits = values[(counts > 2) & ~np.isin(values, [*low, *high])]  # where it comes to rest
    is_off = ~np.isin(given, limits) & ~(abs(clipped - best) <= ROUNDING * size)
    if is_off.any():
        both = inside & (low < given) & (given < high) & ~np.isin(given, limits)
        error = relative(clipped - best, norm(best - free) or 1.0)
        detail = _factor(given[both] - free, best[both] - free)
        terms += [Term(equation, "its value", "wrong", error or np.inf, detail)]
    for limit in limits:
        at = given == limit
        bound = min([low[at][0], high[at][0]], key=lambda bound: abs(bound - limit))
        detail = f"it stops at {limit:g}, and the bounds are {low[at][0]:g} and {high[at][0]:g}"
        terms += [Term(equation, "its clipping", "wrong", 1e3 * abs(limit - bound) / size, detail)]
    return terms
