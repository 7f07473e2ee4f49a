"""What a reader tells its user: how it read a file, what it left out, and what had no effect.

While a reader runs, any module can add a line to its record with `note` or `warn`. The record
goes into the result's `attrs["read"]`. Warnings are issued only once the reading has succeeded.
"""

import functools
import warnings
from collections.abc import Callable, Iterable
from contextvars import ContextVar
from typing import ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")

MAX_LISTED = 12  # names in one message; more would bury the remedy
# The keywords that only some tables can use, and what each is for. A reader warns of one that is
# given, unless the code that applies it has called `mark_used`.
CONDITIONAL_KEYWORDS = {
    "sheet": "chooses the sheet of an xlsx workbook",
    "encoding": "names the code page of a text file that is not Unicode",
    "decimal": "names the decimal mark of a file's numbers",
    "dayfirst": "applies to dates, and the times are steps, weeks or months",
    "dates_mark": "applies to dates and steps, and numbered weeks have their own first day",
    "step_days": "needs dates, or weeks with their years, and the table counts steps",
    "unknown": "applies to a table with regions",
    "self_links": "applies to a list or a matrix of links",
    "by_row": "applies to GAL and GWT files",
    "origin": "names a column of an edge list",
    "destination": "names a column of an edge list",
    "weight": "names a column of an edge list",
    **dict.fromkeys(["id", "name", "strategy", "cost", "effect"], "needs the name of a column"),
}
_record: ContextVar[dict[str, bool]] = ContextVar("record")  # each line, and whether it warns


def reader(function: Callable[P, T]) -> Callable[P, T]:
    """Give a reader a fresh record for each call, and issue its warnings when it returns."""

    @functools.wraps(function)
    def read(*args: P.args, **keywords: P.kwargs) -> T:
        lines = {}
        for keyword in CONDITIONAL_KEYWORDS:
            given = keywords.get(keyword)
            for value in given if isinstance(given, tuple | list) else [given]:
                if value is not None:
                    lines[_no_effect(keyword, value)] = True
        token = _record.set(lines)
        try:
            result = function(*args, **keywords)
        finally:
            _record.reset(token)
        for line in filter(lines.get, lines):
            warnings.warn(line, stacklevel=2)
        return result

    return read


def _no_effect(keyword: str, value: object) -> str:
    return f"{keyword}={value!r} has no effect here: it {CONDITIONAL_KEYWORDS.get(keyword)}"


def mark_used(keyword: str, value: object) -> None:
    """Withdraw the warning that this keyword, with this value, has no effect."""
    _record.get().pop(_no_effect(keyword, value), None)


def note(line: str) -> None:
    """Add a line to the record."""
    _record.get().setdefault(line, False)


def warn(line: str) -> None:
    """Add a line to the record, and make it a warning."""
    _record.get()[line] = True


def get_record() -> str:
    """Return the record so far, as text."""
    return "\n".join(_record.get())


def quote_all(names: Iterable[object]) -> str:
    """Quote the distinct names for a message. A long list is cut short."""
    quoted = [f"{str(name)!r:.60}" for name in dict.fromkeys(names)]
    rest = len(quoted) - MAX_LISTED
    return ", ".join(quoted[:MAX_LISTED]) + (f" and {rest:,} more" if rest > 0 else "")


def format_share(part: float, total: float) -> str:
    """Describe what is left out as a share of the total count."""
    return f"{part:,.10g} of the total count of {total:,.10g} ({100 * part / (total or 1):.3g}%)"
