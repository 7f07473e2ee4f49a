"""Cells as text, and numbers as people write them: 1,234.5, 1.234,5, 1 234,5, $1,200 and (300)."""

import datetime
import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

BLANKS = " \t\r\n\0\xa0\u200b\u202f\u3000\ufeff"
MISSING = {"", "na", "n/a", "#n/a", "nan", "<na>", "null", "none", ".", "-", "–", "—"}
WITHHELD = re.compile(  # how agencies withhold a small count
    r"n? ?(?:[<≤]=?|less than|fewer than|under) ?\d+|\d ?(?:-|–|to) ?\d\d?|\*+|\.\.+|[…:†‡^~]"
    r"|\[\w\]|\(\w\)|[xcs]|n\.?[prd]\.?|(?:data )?supp(?:ressed)?\.?|masked|censored|redacted"
    r"|withheld|confidential|secret",
    re.I,
)
SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]|#{3,}|Err:\d+")  # such as #REF!
# Plain signs for the minus and for the marks between thousands; currency signs are removed.
PLAIN_SIGNS = str.maketrans("−–\u202f\u2009'’", "--    ", "$€£¥")
NUMBER_PATTERNS = {  # by decimal mark
    mark: re.compile(
        rf"[+-]?(?:(?:[1-9]\d{{0,2}}(?:[{thousands} ]\d{{3}})+|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][+-]?\d+)?"
    )
    for mark, thousands in (".,", ",.")
}
# A table repeats few values many times. A StoredNumber may differ in value from the same text.
memoize = lru_cache(100_000, typed=True)


class StoredNumber(str):
    """The text of a cell that was stored as a number, so that its decimal mark is certain."""


def as_text(value: Any) -> str:
    """Return any cell as trimmed text. An empty cell gives ""."""
    if isinstance(value, str):
        text = unicodedata.normalize("NFC", value.strip(BLANKS).replace("\xa0", " "))
        return text[2:-1] if text[:2] == '="' and text[-1] == '"' else text  # Excel's ="007"
    if pd.isna(value) is True:
        return ""
    if isinstance(value, int | np.integer | np.bool_):
        return StoredNumber(int(value))
    if isinstance(value, float | np.floating):
        return StoredNumber(repr(float(value)).removesuffix(".0"))
    return value.isoformat() if isinstance(value, datetime.date) else str(value)


@memoize
def to_float(cell: str, mark: str) -> float | None:
    """Return the cell's value with this decimal mark, or None if it is then no number."""
    if isinstance(cell, StoredNumber):
        return float(cell)
    text = cell.translate(PLAIN_SIGNS).strip()
    if text[:1] == "(" and text[-1] == ")":  # an accountant's negative
        text = "-" + text[1:-1].strip()
    if not NUMBER_PATTERNS[mark].fullmatch(text):
        return None
    thousands = "," if mark == "." else "."
    return float(text.replace(" ", "").replace(thousands, "").replace(",", "."))


def find_readings(cell: str) -> dict[str, float]:
    """Return the cell's value under each decimal mark with which it is a number."""
    return {mark: value for mark in ".," if (value := to_float(cell, mark)) is not None}


def is_ambiguous(cell: str) -> bool:
    """Tell whether a cell is one number with a decimal point and another with a decimal comma."""
    return len(set(find_readings(cell).values())) == 2


@memoize
def parse_number(cell: str, mark: str | None) -> float:
    """Return the cell's finite value. An error's message continues "the count is '1.234'"."""
    if not mark and is_ambiguous(cell):
        raise ValueError(
            ", which is ambiguous: its mark may separate thousands or decimals; name the file's "
            "decimal mark with decimal='.' or decimal=','"
        )
    value = to_float(cell, mark or ".")
    if value is None and is_number(cell):
        raise ValueError(f", but the decimal mark is {mark!r}; use one mark, or set decimal=")
    if SPREADSHEET_ERROR.fullmatch(cell):
        raise ValueError(", a spreadsheet's error; repair the formula, or empty the cell")
    if value is None or not np.isfinite(value):
        raise ValueError("; give a finite number")
    return value


@memoize
def is_number(cell: str) -> bool:
    """Tell whether a cell is a number with either decimal mark."""
    return bool(find_readings(cell))


def is_missing(cell: str) -> bool:
    """Tell whether a cell is empty, or says so as "NA" does."""
    return cell.lower() in MISSING


@memoize
def is_gap(cell: str) -> bool:
    """Tell whether a cell is missing or withheld."""
    return is_missing(cell) or bool(WITHHELD.fullmatch(cell))


def is_numbering(cells: Sequence[str]) -> bool:
    """Tell whether cells count up as default labels do: 0, 1, 2 in pandas, or V1, V2, V3 in R."""
    numbers = [cell.lstrip("VX") for cell in cells]
    return any(numbers == [str(i + first) for i in range(len(cells))] for first in (0, 1))


def infer_decimal_mark(cells: Iterable[str], others: Iterable[str], separator: str) -> str | None:
    """Return the decimal mark of these cells, or None if "1,234" could be read both ways.

    The cells themselves decide. If they cannot, the file's other cells do, and after those its
    separator, which the caller leaves empty if it is no evidence.
    """
    typed = _typed_cells(cells)
    if marks := _certain_marks(typed):
        return max(".,", key=marks.count)
    ambiguous = "".join(filter(is_ambiguous, typed))
    if not ambiguous:
        return "."
    marks = _certain_marks(_typed_cells(others))
    if len(set(marks)) == 1:
        return marks[0]
    # Beside a plain 151580, the mark in 20.711 is unlikely to separate thousands.
    has_plain = any(re.fullmatch(r"-?\d{4,}", cell) for cell in typed)
    if "," not in ambiguous:
        return "." if separator in (",", " ") or (has_plain and separator != ";") else None
    if "." not in ambiguous and separator == ";" and has_plain:
        return ","
    return "." if separator == "," and not has_plain else None


def may_group_thousands(cells: Iterable[str], whole: bool) -> bool:
    """Tell whether a column's points may separate thousands, even in a comma-separated file.

    Money does not have three decimals, and nor do numbers that should be `whole`. No program
    writes the decimal 1.200 beside 950.
    """
    typed = _typed_cells(cells)
    has_integer = any(map(str.isdecimal, typed - {"0"}))
    return any(
        whole or re.search("[$€£¥]", cell) or (has_integer and cell[-1] == "0")
        for cell in typed
        if "." in cell and is_ambiguous(cell)
    )


def _typed_cells(cells: Iterable[str]) -> set[str]:
    """Return the distinct cells that were stored as text."""
    return {cell for cell in cells if not isinstance(cell, StoredNumber)}


def _certain_marks(cells: set[str]) -> list[str]:
    """Return a mark for each cell that is a number with that decimal mark only."""
    readings = (find_readings(cell) for cell in cells if "." in cell or "," in cell)
    return [min(marks) for marks in readings if len(marks) == 1]
