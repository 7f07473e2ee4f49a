"""Numbers as people write them: 1234.5, 1,234.5, 1.234,5, 1 234,5, $1,200 and (300)."""

import re
from collections.abc import Iterable, Sequence
from functools import lru_cache

from epilib.readers.rows import Number

MISSING = {"", "na", "n/a", "#n/a", "nan", "<na>", "null", "none", ".", "-", "–", "—"}
SUPPRESSED = re.compile(  # how agencies withhold a small count
    r"n? ?(?:[<≤]=?|less than|fewer than|under) ?\d+|\d ?(?:-|–|to) ?\d\d?|\*+|\.\.+|[…:†‡^~]"
    r"|\[\w\]|\(\w\)|[xcs]|n\.?[prd]\.?|(?:data )?supp(?:ressed)?\.?|masked|censored|redacted"
    r"|withheld|confidential|secret",
    re.IGNORECASE,
)
BROKEN = re.compile(r"#[A-Z/0]+[!?]|#{3,}|Err:\d+")  # a spreadsheet's errors, such as #REF!
TIDY = str.maketrans("−–\u202f\u2009'’", "--    ", "$€£¥")


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands} ]\d{{3}})+"
    plain = rf"(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return re.compile(rf"[+-]?(?:{plain})(?:[eE][+-]?\d+)?")


PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def to_float(cell: str, decimal: str) -> float | None:
    """The cell's value with this decimal mark, or None if it is then no number."""
    if isinstance(cell, Number):
        return float(cell)
    text = cell.translate(TIDY).strip()
    if text[:1] == "(" and text[-1] == ")":  # an accountant's negative
        text = "-" + text[1:-1].strip()
    if not PATTERNS[decimal].fullmatch(text):
        return None
    thousands = "," if decimal == "." else "."
    return float(text.replace(" ", "").replace(thousands, "").replace(",", "."))


@lru_cache(maxsize=10_000)
def is_number(cell: str) -> bool:
    return any(to_float(cell, mark) is not None for mark in PATTERNS)


@lru_cache(maxsize=10_000)
def is_gap(cell: str) -> bool:
    return cell.lower() in MISSING or bool(SUPPRESSED.fullmatch(cell))


def is_text(cells: Iterable[str]) -> bool:
    """Whether a column holds words, and nothing that stands for a number."""
    filled = {cell for cell in set(cells) if not is_gap(cell)}
    return bool(filled) and not any(is_number(cell) or BROKEN.fullmatch(cell) for cell in filled)


def is_count(cells: Sequence[str]) -> bool:
    """Whether cells only count, as default labels do: 0, 1, 2 in pandas, or V1, V2, V3 in R."""
    counted = [cell.lstrip("VX") for cell in cells]
    return any(counted == [str(i + start) for i in range(len(cells))] for start in (0, 1))


def mostly_numbers(cells: Sequence[str]) -> bool:
    """Whether most cells are numbers or gaps. The odd one out is refused later, by its row."""
    return 2 * sum(cell.lower() in MISSING or is_number(cell) for cell in cells) > len(cells)


def decimal_mark(cells: Iterable[str], others: Iterable[str], separator: str) -> str | None:
    """The decimal mark of these cells, or None if "1,234" could be read both ways.

    The cells themselves decide; failing that the file's other cells; failing that its separator.
    """
    written = {cell for cell in cells if not isinstance(cell, Number)}
    if votes := _votes(written):
        return max(".,", key=votes.count)
    if not (doubtful := "".join(filter(in_doubt, written))):
        return "."
    if len(marks := set(_votes({cell for cell in others if not isinstance(cell, Number)}))) == 1:
        return marks.pop()
    # Beside a plain 151580, the mark in 20.711 is unlikely to part thousands.
    plain = any(re.fullmatch(r"-?\d{4,}", cell) for cell in written)
    if "," not in doubtful:
        return "." if separator in (",", " ") or (plain and separator != ";") else None
    if "." not in doubtful and separator == ";" and plain:
        return ","
    return "." if separator == "," and not plain else None


def may_be_grouped(cells: Iterable[str], whole: bool) -> bool:
    """Whether the points of a column may part thousands, though the file is parted by commas.

    Money has no three decimals, nor has what is `whole`, and no program writes 1.200 beside 950.
    """
    written = {cell for cell in cells if not isinstance(cell, Number)}
    bare = any(cell.isdecimal() and cell != "0" for cell in written)
    pointed = (cell for cell in written if "." in cell and in_doubt(cell))
    return any(whole or re.search("[$€£¥]", cell) or (bare and cell[-1] == "0") for cell in pointed)


def in_doubt(cell: str) -> bool:
    """Whether a cell is one number with a decimal point and another with a decimal comma."""
    values = {to_float(cell, mark) for mark in PATTERNS}
    return len(values) == 2 and None not in values


def _votes(cells: set[str]) -> list[str]:
    """A mark for each cell that is a number with that mark only."""
    marked = (cell for cell in cells if "." in cell or "," in cell)
    fits = ([mark for mark in PATTERNS if to_float(cell, mark) is not None] for cell in marked)
    return [marks[0] for marks in fits if len(marks) == 1]
