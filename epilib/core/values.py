"""Turn what a user typed into checked values. Every error names the field and the remedy."""

import ast
import difflib
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

WORDS = {"true": True, "false": False, "none": None, "null": None}


def parse(value: Any) -> Any:
    """Read text as the Python value that it spells: "1e-4", "(5, 5)", "false". Others stay."""
    if not isinstance(value, str):
        return value
    text = value.strip()
    if text.lower() in WORDS:
        return WORDS[text.lower()]
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return value


def numbers(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> np.ndarray:
    """A float array of any shape with every entry finite and in [low, high]."""
    return within(name, extended(name, value), low, high)


def extended(name: str, value: Any) -> np.ndarray:
    """A float array of any shape. An entry may be infinite, but not NaN."""
    value = parse(value)
    try:
        if value is None or isinstance(value, bool):
            raise TypeError
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} is {value!r:.60}; give a number, such as 0.5 or 1e-4") from None
    if np.isnan(array).any():
        raise ValueError(f"{name} is nan; give a finite number")
    return array


def within(
    name: str, array: np.ndarray, low: float = -math.inf, high: float = math.inf
) -> np.ndarray:
    """The array itself, once every entry is known to be finite and in [low, high]."""
    good = np.isfinite(array) & (array >= low) & (array <= high)
    if not good.all():
        wanted = f" from {low:g} to {high:g}" if high < math.inf else f" of at least {low:g}"
        wanted = wanted if low > -math.inf else ""
        raise ValueError(f"{name} is {array[~good].flat[0]:g}; give a finite number{wanted}")
    return array


def number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    array = numbers(name, value, low, high)
    if array.ndim:
        raise ValueError(f"{name} has {array.size} values; give one number")
    return float(array)


def integer(name: str, value: Any, low: int, high: int) -> int:
    given = number(name, value)
    if given != int(given) or not low <= given <= high:
        raise ValueError(f"{name} is {given:.12g}; give a whole number from {low} to {high:,}")
    return int(given)


def choice(name: str, value: Any, options: Iterable[Any]) -> Any:
    options = list(options)
    if not isinstance(value, str | int | None) or value not in options:
        raise ValueError(f"{name} is {value!r}; choose from {', '.join(map(repr, options))}")
    return value


def hint(name: Any, known: Iterable[str]) -> str:
    """The remedy for a name that is not among the known ones."""
    known = list(known)
    close = difflib.get_close_matches(str(name), known, n=1)
    listed = ", ".join(known[:60]) + (", ..." if len(known) > 60 else "")
    return (f"Did you mean {close[0]!r}? " if close else "") + f"Choose from: {listed or 'nothing'}"


def refuse_unknown(given: Mapping[str, Any], known: Iterable[str]) -> None:
    known = list(known)
    for name in given:
        if name not in known:
            raise TypeError(f"unknown keyword {name!r}. {hint(name, known)}")
