"""The one way in which every reader opens a table, finds its header and reads its columns."""

import os
import re
import statistics
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from epilib.core.values import choice, hint
from epilib.readers import files, numerals
from epilib.readers.names import TOTAL, Role
from epilib.readers.numerals import is_count, is_number, to_float
from epilib.readers.reports import Doubt, either, listed, note, warn
from epilib.readers.rows import Row, frame_rows, text_rows, workbook_rows

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame
TOP = 50  # the header is among this many rows
BINARY = (b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"PAR1", b"%PDF", b"\0\0\x27\x0a", b"\x28\xb5\x2f")


@dataclass(frozen=True)
class Table:
    """Rows of text. `header` is empty until `below` or `headed` has found it."""

    name: str
    rows: list[Row]
    separator: str = ""  # none in a workbook or a DataFrame
    decimal: str | None = None
    quoted: bool = False
    header: list[str] = field(default_factory=list)

    @cached_property
    def width(self) -> int:
        """The width of most rows, titles aside. Rows may end in empty cells."""
        body = self.rows[len(self.rows) // 2 :][-TOP:]
        length = statistics.mode(len(row.cells) for row in body)
        return max(row.width for row in self.rows if len(row.cells) == length)

    def header_row(self, wanted: Sequence[Role]) -> int:
        """The row that names the most of these columns; among equals, the first of the widest."""

        def score(index: int) -> tuple[int, int]:
            row = self.rows[index]
            named = sum(any(c.rank(cell) is not None for cell in set(row.cells)) for c in wanted)
            return named, row.width + (self.quoted and index == 0)  # R leaves the corner out

        return max(range(min(TOP, len(self.rows))), key=score)

    def headed(self, wanted: Sequence[Role], index: int | None = None) -> "Table":
        index = self.header_row(wanted) if index is None else index
        if index:
            note(f"{self.rows[index].place} is the header; the rows above it are left out")
        return self.below(self.rows[index].cells, index + 1)

    def below(self, header: list[str], start: int) -> "Table":
        """The rows from `start` on, each as wide as this header, less columns that are blank."""
        rows = self.rows[start:]
        if not rows:
            raise ValueError(f"{self.name} has no rows below its header; add the data")
        header = [re.sub(r"^(Unnamed: \d+|\.\.\.\d+)$", "", name) for name in header]
        if self._has_row_names(header, rows):
            header = ["", *header]
        while self.separator and header and not header[-1]:
            header = header[:-1]
        for place, cells in rows:
            if len(cells) < len(header) or any(cells[len(header) :]):
                raise ValueError(
                    f"{place} has {len(cells)} cells where {len(header)} are expected; fill or "
                    f"delete the row, and put quotes around any cell that holds {self.separator!r}"
                )
        kept = [i for i, name in enumerate(header) if name or any(r.cells[i] for r in rows)]
        rows = [Row(place, [cells[i] for i in kept]) for place, cells in rows]
        return replace(self, header=[header[i] for i in kept], rows=rows)

    def _has_row_names(self, header: list[str], rows: list[Row]) -> bool:
        """Whether R's write.table left the first column out of the header."""
        if any(len(cells) != len(header) + 1 or not cells[-1] for _, cells in rows):
            return False
        first = [row.cells[0] for row in rows]
        # A comma or a space too many may as well be part of a name or a number.
        sure = self.separator not in ", " or self.quoted
        return sure or is_count(first) or set(first) == set(header)

    def cells(self, index: int) -> list[str]:
        return self._columns[index]

    @cached_property
    def _columns(self) -> list[list[str]]:
        return [[row.cells[i] for row in self.rows] for i in range(len(self.header))]

    def titled(self, besides: Collection[int | None] = ()) -> list[int]:
        """The columns that have a name."""
        return [i for i, name in enumerate(self.header) if name and i not in besides]

    def names(self, columns: Iterable[int]) -> list[str]:
        return [str(self.header[i]) for i in columns]

    def holds_numbers(self, index: int) -> bool:
        """Whether numbers outweigh words. The odd one out is refused later, by its row."""
        filled = [cell for cell in set(self.cells(index)) if not numerals.is_gap(cell)]
        return 2 * sum(map(is_number, filled)) >= len(filled) > 0

    def find(self, role: Role, fits: Callable[[int], bool] = lambda i: True) -> int | None:
        """The column that is named outright, or else the one whose name and contents fit best."""
        ranks = {i: rank for i, name in enumerate(self.header) if (rank := role.rank(name))}
        if role.given and not ranks:
            raise ValueError(
                f"{role.keyword} is {role.given!r}, which is no column of {self.name}. "
                + hint(role.given, filter(None, self.header))
            )
        ranks = {i: rank for i, rank in ranks.items() if role.given or fits(i)}
        found = [i for i in ranks if ranks[i] == min(ranks.values())]
        exact = str(role.given or role.keyword).casefold()
        found = [i for i in found if self.header[i].casefold() == exact] or found
        if len(found) > 1:
            raise self.unclear(role, found)
        return found[0] if found else None

    def require(self, role: Role, fits: Callable[[int], bool] = lambda i: True) -> int:
        """As `find`. A column with the name alone is returned, to be refused by its first cell."""
        index = self.find(role, fits)
        index = self.find(role) if index is None else index
        if index is None:
            raise self.lacks(role, list(filter(fits, self.titled())))
        return index

    def sole(self, role: Role, index: int) -> int:
        """Take a column of unusual name, since no other can have the role, and say so."""
        name = self.header[index]
        warn(
            f"{self.name}: {name!r} is taken as the {role.keyword}, since no other column can "
            f"be; confirm that with {role.keyword}={name!r}"
        )
        return index

    def unclear(self, role: Role, candidates: Sequence[int]) -> Doubt:
        names = self.names(candidates)
        return Doubt(
            f"{self.name} has several columns that could be the {role.keyword}: "
            f"{', '.join(names[:20])}; name one with {role.keyword}=",
            either(role.keyword, names),
        )

    def lacks(self, role: Role, candidates: Sequence[int], otherwise: str = "") -> Doubt:
        """The error for a role that no column has. `otherwise` says what False would do."""
        names = self.names(candidates)
        remedy = f"name it with {role.keyword}=, from {listed(names)}" if names else "add one"
        remedy += f", or {otherwise} with {role.keyword}=False" if otherwise else ""
        return Doubt(
            f"{self.name} has no {role.keyword} column among {self.header[:20]}; {remedy}",
            either(role.keyword, [*names, False] if otherwise else names),
        )

    def require_header(self, wanted: Sequence[Role]) -> None:
        """Refuse a header that has none of these names, and numbers as the rows have."""
        named = any(role.rank(name) for role in wanted for name in self.header)
        numeric = [name for i, name in enumerate(self.header) if self.holds_numbers(i)]
        years = all(re.fullmatch(r"(19|20)\d\d", name) for name in numeric)
        if not named and not years and all(map(is_number, numeric)):
            raise self.no_header(wanted)

    def no_header(self, wanted: Sequence[Role]) -> ValueError:
        return ValueError(
            f"{self.name} has no header: its first row is {self.header[:5]}; add a row of column "
            f"names above it, such as {','.join(role.keyword for role in wanted)}"
        )

    def describe(self, roles: Mapping[str, Iterable[int | None]], rest: str = "not used") -> None:
        """Record which columns have which role."""

        def shown(columns: list[int]) -> str:
            return listed(name or "(row names)" for name in self.names(columns))

        used = {what: [i for i in columns if i is not None] for what, columns in roles.items()}
        used[rest] = self.titled(besides={i for columns in used.values() for i in columns})
        parts = [f"{what}: {shown(found)}" for what, found in used.items() if found]
        note(f"{self.name} has {len(self.rows):,} rows; {'; '.join(parts)}")

    def without_totals(self, keys: Sequence[int], known: Collection[str] = ()) -> "Table":
        """The table less the rows called "Total", wherever they stand.

        keys: the columns that say what a row is about. Where one is empty, any cell may say so.
        known: ids that are no totals, whatever they are called.
        """
        held = {i: set(self.cells(i)) for i in keys}
        keys = [i for i in held if not all(map(is_total, held[i]))]
        if not any(is_total(cell) or not cell for i in keys for cell in held[i]):
            return self
        kept, totals = [], []
        for row in self.rows:
            labels = [row.cells[i] for i in keys]
            labels = labels if all(labels) else row.cells
            found = [label for label in labels if is_total(label) and label not in known]
            if found:
                totals.append((row.place, found[0]))
            else:
                kept.append(row)
        if not totals or not kept:
            return self
        more = f", as are {len(totals) - 1:,} more such rows" if len(totals) > 1 else ""
        warn(f"{totals[0][0]} is called {totals[0][1]!r}, and is left out as a total{more}")
        return replace(self, rows=kept)

    def labels(self, index: int, what: str) -> list[str]:
        """A column of text, with no cell empty."""
        for place, cells in self.rows:
            if not cells[index]:
                raise ValueError(
                    f"{place} has no {what} in the column {self.header[index]!r}; fill it in, or "
                    "delete the row"
                )
        return [str(cell) for cell in self.cells(index)]

    def refuse_repeats(
        self, keys: Sequence[str], what: str, answers: Sequence[dict[str, Any]] = ()
    ) -> None:
        first: dict[str, Row] = {}
        for key, row in zip(keys, self.rows, strict=True):
            if first.setdefault(key, row) is not row:
                raise Doubt(
                    f"{row.place} repeats the {what} {key!r} of "
                    f"{first[key].place.removeprefix(self.name + ', ')}; list each once"
                    + (f", or name another column with {what}=" if answers else ""),
                    answers,
                )

    def mark(self, columns: Iterable[int], whole: bool = False) -> str | None:
        """The decimal mark of these columns, or None if it is in doubt."""
        if self.decimal:
            return self.decimal
        used = [self.cells(i) for i in columns]
        grouped = any(numerals.may_be_grouped(cells, whole) for cells in used)
        return numerals.decimal_mark(
            (cell for cells in used for cell in cells),
            (cell for row in self.rows for cell in row.cells),
            "" if grouped and self.separator in ", " else self.separator,
        )

    def number(self, row: int, column: int, what: str, mark: str | None, negative: bool) -> float:
        place, cells = self.rows[row]
        try:
            return _value(cells[column], mark, negative)
        except Doubt as doubt:
            shown = f"{cells[column]!r:.60}" if cells[column] else "empty"
            raise Doubt(f"{place}: {what} is {shown}{doubt}", doubt.answers) from None

    def numbers(
        self, columns: Mapping[int, str], *, negative: bool = False, whole: bool = False
    ) -> np.ndarray:
        """Floats by row and column. `columns` maps positions to what an error calls them."""
        mark = self.mark(columns, whole)
        values = np.empty((len(self.rows), len(columns)))
        for row, out in enumerate(values):
            out[:] = [self.number(row, i, what, mark, negative) for i, what in columns.items()]
        return values


@lru_cache(maxsize=10_000)
def is_total(label: str) -> bool:
    return bool(TOTAL.fullmatch(label[:200]))


@lru_cache(maxsize=10_000, typed=True)
def _value(cell: str, mark: str | None, negative: bool) -> float:
    if mark is None and numerals.in_doubt(cell):
        raise Doubt(
            ", which is ambiguous: its mark may part thousands or decimals; name the file's "
            "decimal mark with decimal='.' or decimal=','",
            either("decimal", ",." if "." in cell else ".,"),
        )
    value = to_float(cell, mark or ".")
    if value is None and to_float(cell, "." if mark == "," else ",") is not None:
        raise Doubt(f", but the decimal mark is {mark!r}; use one mark, or set decimal=")
    if numerals.BROKEN.fullmatch(cell):
        raise Doubt(", a spreadsheet's error; repair the formula, or empty the cell")
    if value is None or not np.isfinite(value):
        raise Doubt("; give a finite number")
    if value < 0 and not negative:
        raise Doubt(", which is negative; give 0 or more")
    return value


def open_table(
    argument: str,
    source: Source,
    wanted: Sequence[Role],
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Table:
    """Every row that is not empty. `argument` is what an error calls a DataFrame."""
    choice("decimal", decimal, [None, ".", ","])
    if isinstance(source, pd.DataFrame):
        return Table(argument, frame_rows(argument, source), decimal=decimal)
    path = files.as_path(argument, source)
    data = files.read_bytes(path)
    if data.startswith(files.ZIP):
        return Table(path.name, workbook_rows(path.name, data, sheet), decimal=decimal)
    if data.startswith(BINARY) or data[257:262] == b"ustar":
        raise ValueError(
            f"{path.name} is a binary file (xls, tar, zstd, Parquet, PDF or a shapefile); "
            "save it as CSV, xlsx or GeoJSON"
        )
    text = files.decode(path.name, data, encoding)
    rows, separator = text_rows(path.name, text, lambda cell: any(r.rank(cell) for r in wanted))
    return Table(path.name, rows, separator, decimal, quoted=text.startswith('"'))
