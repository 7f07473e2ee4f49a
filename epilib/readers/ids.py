"""Find the column of region ids, and match ids between files, whatever Excel or R did to them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable

from epilib.core.values import hint
from epilib.readers.names import ATTRIBUTE, ID, LARGE_PLACE, MEASURE, SMALL_PLACE, Role
from epilib.readers.numerals import is_number, is_numbering, memoize, to_float
from epilib.readers.tables import Column, Table, best_named

Links = dict[tuple[int, int], float]  # weights, by the positions of origin and destination


@memoize
def normalize_id(label: str) -> str:
    """Return what is left of an id once Excel has stripped its zeros, or R has made it a name."""
    label = unicodedata.normalize("NFKC", label)
    if re.fullmatch(r"\d(\.\d+)?[eE]\+\d\d|\d{1,3}([, ]\d{3})+", label):  # 1e+05, or 10,005
        label = repr(to_float(label, "."))
    if digits := re.fullmatch(r"X?(\d+)(?:\.0+)?", label):
        return digits[1].lstrip("0") or "0"
    return re.sub(r"[\s.'’-]", " ", label.casefold())


def has_leading_zeros(labels: Iterable[str]) -> bool:
    """Tell whether any label begins as "01" does, which shows that they are codes."""
    return any(re.match(r"0\d", label) for label in labels)


class RegionIds:
    """Distinct ids in a fixed order, to which the labels of a file are matched.

    A label matches the id that it equals, or else the only id with the same normalised form.
    """

    def __init__(self, ids: Iterable[str]) -> None:
        self.ids = list(dict.fromkeys(ids))
        self._exact = {key: i for i, key in enumerate(self.ids)}
        forms = list(map(normalize_id, self.ids))
        frequency = Counter(forms)
        self._normalized = {form: i for i, form in enumerate(forms) if frequency[form] == 1}
        self._matched: set[str] = set()

    def __len__(self) -> int:
        return len(self.ids)

    def __contains__(self, label: str) -> bool:
        return label in self._exact or normalize_id(label) in self._normalized

    def position(self, location: str, label: str) -> int:
        """Return the position of the id that a label matches. An error names the `location`."""
        if label not in self:
            raise ValueError(
                f"{location} has the unknown region {label!r}. {hint(label, self.ids)}"
            )
        self._matched.add(label)
        return self._exact[label] if label in self._exact else self._normalized[normalize_id(label)]

    def positions(self, labels: Iterable[tuple[str, str]]) -> list[int]:
        """Return the positions for (location, label) pairs, and refuse a repeated region."""
        found: dict[int, str] = {}
        for location, label in labels:
            position = self.position(location, label)
            if position in found:
                raise ValueError(f"{location} repeats the region {label!r}; list each once")
            found[position] = label
        return list(found)

    def restore_zeros(self) -> list[str]:
        """Return the ids, with the leading zeros that they lack and the matched labels have."""
        if len(self._normalized) < len(self) or has_leading_zeros(self.ids):
            return self.ids
        labels = sorted(filter(str.isdecimal, self._matched), key=len)
        padded = {normalize_id(label): str(label) for label in labels if label[0] == "0"}
        widths = set(map(len, padded.values()))
        if len(widths) == 1 and all(map(str.isdecimal, self.ids)):
            return [key.zfill(max(widths)) for key in self.ids]  # also the regions without links
        return [padded.get(key, key) for key in self.ids]


def can_be_ids(column: Column) -> bool:
    """Tell whether a column may hold ids. Fractions under "area", or "deaths", cannot be ids."""
    if not column.holds_numbers() or (column.is_named(ID) and not column.is_named(ATTRIBUTE)):
        return any(column.cells)
    are_whole = all(normalize_id(cell).isdecimal() for cell in column.values if is_number(cell))
    return are_whole and (column.is_named(ID) or not column.is_named(ATTRIBUTE, MEASURE))


def find_id_column(
    table: Table,
    role: Role,
    labels: Iterable[str],
    free: list[Column],
    fits: Callable[[Column], bool] = can_be_ids,
) -> Column | None:
    """Return the column of ids among the `free` columns, which have no other role.

    It is the one that the user named, or the one that holds most of the `labels` that another file
    uses, or else the one that has the best name among those that `fits` accepts.
    """
    if role.given:
        return table.require(role)
    if len(free) > 1 and not free[0].name and is_numbering(free[0].cells):
        free = free[1:]  # the row numbers that R and pandas write
    known = set(map(normalize_id, labels)) - {""}
    matches = {}
    for column in free if known else []:
        values = set(map(normalize_id, column.values))
        count = len(known & values)
        # Numbers that measure something may equal a few ids by chance.
        if count and not column.is_named(MEASURE) and (fits(column) or 2 * count > len(values)):
            matches[column] = count
    if matches:
        best = best_named(role, [c for c in matches if matches[c] == max(matches.values())])
    else:
        named = [column for column in free if column.is_named(role) and fits(column)]
        best = best_named(role, named)
        best = [c for c in named if c not in best and _is_as_likely(c, best[0])] + best
    if len({tuple(map(normalize_id, column.cells)) for column in best}) > 1:
        raise table.ambiguous_column(role, best)
    return best[0] if best else None


def _is_as_likely(other: Column, best: Column) -> bool:
    """Tell whether the best name decides nothing: "area" over numbers, or "state" beside "city"."""
    if len(other.values) < max(2, len(best.values)):
        return False
    if best.is_named(ATTRIBUTE):
        return best.holds_numbers() and not has_leading_zeros(best.cells)
    return best.is_named(LARGE_PLACE) and other.is_named(SMALL_PLACE)
