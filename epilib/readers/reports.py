"""What a reader tells its user: how it read a file, what it left out, and what it must be told."""

import functools
import inspect
import os
import warnings
from collections.abc import Callable, Iterable
from contextvars import ContextVar
from typing import Any, ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")
TRIALS = 12  # the readings spent on finding a call that works
_lines: ContextVar[dict[str, bool]] = ContextVar("lines")  # each line, and whether it warns


class Doubt(ValueError):
    """A refusal that keywords can settle. Each of `answers` holds the keywords of one way."""

    def __init__(self, message: str, answers: Iterable[dict[str, Any]] = ()) -> None:
        super().__init__(message)
        self.answers = list(answers)


def either(keyword: str, values: Iterable[Any]) -> list[dict[str, Any]]:
    return [{keyword: value} for value in values]


def note(line: str) -> None:
    """Add a line to the record of this reading."""
    _lines.get({}).setdefault(line, False)


def warn(line: str) -> None:
    """Add a line to the record, and warn of it if the reading succeeds."""
    _lines.get({})[line] = True


def record() -> str:
    return "\n".join(_lines.get({}))


def listed(names: Iterable[Any]) -> str:
    """The distinct names, or the first twelve of them."""
    shown = [f"{str(name)!r:.60}" for name in dict.fromkeys(names)]
    return ", ".join(shown[:12]) + (f" and {len(shown) - 12:,} more" if len(shown) > 12 else "")


def reader(function: Callable[P, T]) -> Callable[P, T]:
    """Keep a record while the function reads, and end each doubt with a call that was tried."""

    @functools.wraps(function)
    def read(*args: P.args, **keywords: P.kwargs) -> T:
        try:
            result, lines = _recorded(function, *args, **keywords)
        except Doubt as doubt:
            given = inspect.signature(function).bind(*args, **keywords).arguments
            raise ValueError(f"{doubt}{_advice(function, given, doubt)}") from None
        for line, warns in lines.items():
            if warns:
                warnings.warn(line, stacklevel=2)
        return result

    return read


def _recorded(function: Callable[..., T], *args: Any, **keywords: Any) -> tuple[T, dict[str, bool]]:
    token = _lines.set({})
    try:
        return function(*args, **keywords), _lines.get()
    finally:
        _lines.reset(token)


def _advice(function: Callable[..., Any], given: dict[str, Any], doubt: Doubt) -> str:
    """Try the answers, and those to the doubts that follow them, until the file is read."""
    waiting = [(answer, "") for answer in doubt.answers]
    tried: list[dict[str, Any]] = []
    obstacle = ""
    while waiting and len(tried) < TRIALS:
        added, questions = waiting.pop(0)
        tried.append(added)
        try:
            _recorded(function, **given | added)
        except ValueError as error:
            further = [added | answer for answer in getattr(error, "answers", [])]
            questions += f"\nAfter that: {error}"
            waiting[:0] = [(answer, questions) for answer in further if answer not in tried]
            obstacle = obstacle if further else obstacle or questions
        else:
            call = _call(function.__name__, given, added)
            return f"{questions}\nThis call works; check that it says what you mean:\n    {call}"
    return obstacle


def _call(name: str, given: dict[str, Any], added: dict[str, Any]) -> str:
    """The call as Python. An argument that has no short spelling goes by its keyword."""
    parts = []
    for key, value in (given | added).items():
        value = os.fspath(value) if isinstance(value, os.PathLike) else value
        text = repr(value) if key in added or _is_literal(value) else key
        parts.append(text if key == "table" else f"{key}={text}")
    return f"epilib.{name}({', '.join(parts)})"


def _is_literal(value: Any) -> bool:
    if type(value) in (list, tuple, dict):
        items = value.items() if isinstance(value, dict) else value
        return len(value) <= 12 and all(map(_is_literal, items))
    return value is None or type(value) in (str, int, float, bool)
