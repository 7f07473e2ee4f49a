"""Find the column of region ids, and match ids between files, whatever Excel or R did to them."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache

from epilib.core.values import hint
from epilib.readers.names import ATTRIBUTE, ID, LARGER, MEASURE, SMALLER, Role
from epilib.readers.numerals import is_count, is_number, to_float
from epilib.readers.tables import Table

Links = dict[tuple[int, int], float]  # weights by the positions of origin and destination


@lru_cache(maxsize=100_000)
def loose(label: str) -> str:
    """What is left of an id once Excel has stripped its zeros, or R has made a name of it."""
    label = unicodedata.normalize("NFKC", label)
    if re.fullmatch(r"\d(\.\d+)?[eE]\+\d\d|\d{1,3}([, ]\d{3})+", label):  # 1e+05, or 10,005
        label = repr(to_float(label, "."))
    if digits := re.fullmatch(r"X?(\d+)(?:\.0+)?", label):
        return digits[1].lstrip("0") or "0"
    return re.sub(r"[\s.'’-]", " ", label.casefold())


class Ids:
    """The known ids. A label matches the one that it equals, or else the only one like it."""

    def __init__(self, ids: Sequence[str]) -> None:
        self.ids = list(ids)
        self._exact = {key: i for i, key in enumerate(ids)}
        alike = Counter(map(loose, ids))
        self._loose = {loose(key): i for i, key in enumerate(ids) if alike[loose(key)] == 1}
        self._spellings: set[str] = set()

    def __len__(self) -> int:
        return len(self.ids)

    def __contains__(self, label: str) -> bool:
        return label in self._exact or loose(label) in self._loose

    def number(self, place: str, label: str) -> int:
        """The position of the id that a label matches. `place` is what an error blames."""
        if label not in self:
            raise ValueError(f"{place} has the unknown region {label!r}. {hint(label, self.ids)}")
        self._spellings.add(label)
        return self._exact[label] if label in self._exact else self._loose[loose(label)]

    def numbers(self, labels: Iterable[tuple[str, str]]) -> list[int]:
        """The positions for (place, label) pairs that must each name another region."""
        found: dict[int, None] = {}
        for place, label in labels:
            if (number := self.number(place, label)) in found:
                raise ValueError(f"{place} repeats the region {label!r}; list each once")
            found[number] = None
        return list(found)

    def with_zeros(self) -> list[str]:
        """The ids, with the leading zeros that they lost and the labels matched so far kept."""
        digits = [label for label in self._spellings if label.isdecimal()]
        padded = {loose(label): str(label) for label in sorted(digits, key=len) if label[0] == "0"}
        if len(self._loose) < len(self) or any(re.match(r"0\d", key) for key in self.ids):
            return self.ids
        widths = {len(label) for label in padded.values()}
        if len(widths) == 1 and all(key.isdecimal() for key in self.ids):
            return [key.zfill(max(widths)) for key in self.ids]  # regions without links too
        return [padded.get(key, key) for key in self.ids]


def can_be_ids(table: Table, index: int) -> bool:
    """Whether a column may hold labels. Fractions under "area", or numbers of "deaths", do not."""
    name = table.header[index]
    if not table.holds_numbers(index) or (ID.rank(name) and not ATTRIBUTE.rank(name)):
        return any(table.cells(index))
    whole = all(loose(cell).isdecimal() for cell in set(table.cells(index)) if is_number(cell))
    return whole and bool(ID.rank(name) or not (ATTRIBUTE.rank(name) or MEASURE.rank(name)))


def id_column(
    table: Table, key: Role, labels: Iterable[str], free: Sequence[int], fits: Callable[[int], bool]
) -> int | None:
    """The column named outright, or that holds most of `labels`, or that fits by name and contents.

    labels: the ids as another file gives them.
    free: the columns that have no other role.
    """
    if key.given:
        return table.require(key)
    if len(free) > 1 and not table.header[free[0]] and is_count(table.cells(free[0])):
        free = free[1:]  # the row numbers that R and pandas write
    known = set(map(loose, labels)) - {""}
    cells = {i: list(map(loose, table.cells(i))) for i in free}
    ranks = {i: key.rank(table.header[i]) or math.inf for i in free}
    hits = {i: len(known.intersection(cells[i])) for i in free}
    # Numbers that measure something may equal a few ids by chance.
    hits = {i: n for i, n in hits.items() if n and (fits(i) or 2 * n > len(set(cells[i])))}
    hits = {i: n for i, n in hits.items() if not MEASURE.rank(table.header[i])}
    if hits:
        fitting = [i for i in hits if hits[i] == max(hits.values())]
    else:
        fitting = [i for i in free if ranks[i] < math.inf and fits(i)]
    best = [i for i in fitting if ranks[i] == min(ranks[j] for j in fitting)]
    if best and not hits:
        best = [i for i in fitting if i not in best and _fits_as_well(table, i, best[0])] + best
    if any(cells[i] != cells[best[0]] for i in best):
        raise table.unclear(key, best)
    return best[0] if best else None


def _fits_as_well(table: Table, other: int, first: int) -> bool:
    """Whether a name decides nothing: "area" over numbers, or "state" beside as many cities."""
    name, cells = table.header[first], set(table.cells(first))
    if len(set(table.cells(other))) < max(2, len(cells)):
        return False
    if ATTRIBUTE.rank(name):
        return table.holds_numbers(first) and not any(re.match(r"0\d", cell) for cell in cells)
    return bool(LARGER.rank(name) and SMALLER.rank(table.header[other]))


def place_columns(table: Table) -> list[int]:
    return [i for i, name in enumerate(table.header) if ID.rank(name)]
