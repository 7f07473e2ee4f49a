"""Turn what a user typed into checked values. Every error names the field and the remedy.

The first argument of each check, `name`, is the field that its error message blames.
"""

import ast
import difflib
import math
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

import numpy as np

Option = TypeVar("Option")
MAX_LISTED = 60  # names in an error message
WORDS = {"true": True, "false": False, "none": None, "null": None}


def parse(value: object) -> Any:
    """Read text such as "1e-4", "(5, 5)" or "false" as a Python value. Leave anything else."""
    if not isinstance(value, str):
        return value
    text = value.strip()
    if text.lower() in WORDS:
        return WORDS[text.lower()]
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return value


def numbers(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> np.ndarray:
    """Return a float array of any shape, with every entry finite and in [low, high]."""
    return within(name, extended_reals(name, value), low, high)


def extended_reals(name: str, value: object) -> np.ndarray:
    """Return a float array of any shape. An entry may be infinite, but not NaN."""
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
    """Return the array, after checking that every entry is finite and in [low, high]."""
    good = np.isfinite(array) & (array >= low) & (array <= high)
    if not good.all():
        wanted = f" from {low:g} to {high:g}" if high < math.inf else f" of at least {low:g}"
        wanted = wanted if low > -math.inf else ""
        raise ValueError(f"{name} is {array[~good].flat[0]:g}; give a finite number{wanted}")
    return array


def number(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    """Return a single finite number in [low, high]."""
    array = numbers(name, value, low, high)
    if array.ndim:
        raise ValueError(f"{name} has {array.size} values; give one number")
    return float(array)


def integer(name: str, value: object, low: int, high: int) -> int:
    """Return a whole number in [low, high]."""
    given = number(name, value)
    if given != int(given) or not low <= given <= high:
        raise ValueError(f"{name} is {given:.12g}; give a whole number from {low} to {high:,}")
    return int(given)


def choice(name: str, value: Option, options: Iterable[Option]) -> Option:
    """Return the value, after checking that it is one of the options."""
    options = list(options)
    if not isinstance(value, str | int | None) or value not in options:
        raise ValueError(f"{name} is {value!r}; choose from {', '.join(map(repr, options))}")
    return value


def hint(name: object, known: Iterable[str]) -> str:
    """Return the end of an error message for an unknown name: the nearest one, and the choices."""
    known = list(known)
    close = difflib.get_close_matches(str(name), known, n=1)
    listed = ", ".join(known[:MAX_LISTED]) + (", ..." if len(known) > MAX_LISTED else "")
    return (f"Did you mean {close[0]!r}? " if close else "") + f"Choose from: {listed or 'nothing'}"


def refuse_unknown(given: Mapping[str, object], known: Iterable[str]) -> None:
    """Raise a TypeError for the first keyword that is not among the known ones."""
    known = list(known)
    for name in given:
        if name not in known:
            raise TypeError(f"unknown keyword {name!r}. {hint(name, known)}")
