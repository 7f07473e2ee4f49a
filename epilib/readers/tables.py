"""A table of named columns of text, and the search for the column that has a given role."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from epilib.core.values import hint
from epilib.readers import numerals
from epilib.readers.names import Role, is_total
from epilib.readers.numerals import is_gap, is_number
from epilib.readers.reports import mark_used, note, quote_all, warn


class Row(NamedTuple):
    """The cells of one row, and where it stands as an error names it: "cases.csv, row 7"."""

    location: str
    cells: list[str]

    @property
    def width(self) -> int:
        """The number of cells up to the last one that is filled."""
        return max((i + 1 for i, cell in enumerate(self.cells) if cell), default=0)


class Column:
    """One column of a table. Row names, as R and pandas write them, have the name ""."""

    def __init__(self, name: str, cells: list[str]) -> None:
        self.name = name
        self.cells = cells
        self.all_cells = cells  # these include the rows that the table leaves out later

    @property
    def values(self) -> set[str]:
        """The distinct cells."""
        return set(self.cells)

    def is_named(self, *roles: Role) -> bool:
        """Tell whether the column's name suits any of these roles."""
        return any(role.rank(self.name) for role in roles)

    def holds_numbers(self) -> bool:
        """Tell whether numbers outweigh words. The odd word is refused later, by its row."""
        filled = [cell for cell in self.values if not is_gap(cell)]
        return 2 * sum(map(is_number, filled)) >= len(filled) > 0

    def holds_text(self) -> bool:
        """Tell whether there are words, and nothing that stands for a number."""
        return not all(map(is_gap, self.values)) and not any(
            is_number(cell) or numerals.SPREADSHEET_ERROR.fullmatch(cell) for cell in self.values
        )


def quote_columns(columns: Iterable[Column]) -> str:
    """Quote the names of columns for a message."""
    return quote_all(column.name or "(row names)" for column in columns)


def best_named(role: Role, columns: list[Column]) -> list[Column]:
    """Return the columns whose names suit the role best, or all of them if no name suits it."""
    ranks = {column: role.rank(column.name) or np.inf for column in columns}
    return [column for column in columns if ranks[column] == min(ranks.values())]


class Table:
    """Columns of text, with the location of each row in its file."""

    def __init__(
        self,
        name: str,
        header: Sequence[str],
        rows: Sequence[Row],
        decimal: str | None = None,
        separator: str = "",
    ) -> None:
        self.name, self.decimal, self.separator = name, decimal, separator
        self.locations = [row.location for row in rows]
        self.columns = [
            Column(title, [row.cells[i] for row in rows]) for i, title in enumerate(header)
        ]

    def __len__(self) -> int:
        return len(self.locations)

    @property
    def header(self) -> list[str]:
        """The names of the columns."""
        return [column.name for column in self.columns]

    def others(self, *taken: Column | None) -> list[Column]:
        """Return the columns that have a name, except those that are `taken`."""
        excluded = set(taken)
        return [column for column in self.columns if column.name and column not in excluded]

    def named(self, *roles: Role) -> list[Column]:
        """Return the columns whose names suit any of these roles."""
        return [column for column in self.columns if column.is_named(*roles)]

    def find(self, role: Role, fits: Callable[[Column], object] = bool) -> Column | None:
        """Return the column that the user named, or the best named among those that `fits` accepts.

        If several have equally good names, the user must choose.
        """
        found = self.named(role)
        if not role.given:
            found = best_named(role, list(filter(fits, found)))
        elif found:
            mark_used(role.keyword, role.given)
        else:
            raise ValueError(
                f"{role.keyword} is {role.given!r}, which is no column of {self.name}. "
                + hint(role.given, filter(None, self.header))
            )
        exact = str(role.given or role.keyword).casefold()
        found = [column for column in found if column.name.casefold() == exact] or found
        if len(found) > 1:
            raise self.ambiguous_column(role, found)
        return found[0] if found else None

    def require(
        self, role: Role, fits: Callable[[Column], object] = bool, advice: str = ""
    ) -> Column:
        """Return the column for a role, as `find` does, or refuse the table with this `advice`.

        A column that has the name and does not fit is returned too, so that the error can name
        its first bad cell.
        """
        if column := self.find(role, fits) or self.find(role):
            return column
        raise self.missing_column(role, advice)

    def assume(self, role: Role, column: Column) -> Column:
        """Give a role to a column of unusual name because no other can have it, with a warning."""
        warn(
            f"{self.name}: {column.name!r} is taken as the {role.keyword}, since no other column "
            f"can be; confirm that with {role.keyword}={column.name!r}"
        )
        return column

    def ambiguous_column(self, role: Role, candidates: Sequence[Column]) -> ValueError:
        """Return the error for a role that several columns could have."""
        return ValueError(
            f"{self.name} has several columns that could be the {role.keyword}: "
            f"{', '.join(column.name for column in candidates[:20])}; name one with {role.keyword}="
        )

    def missing_column(self, role: Role, advice: str = "") -> ValueError:
        """Return the error for a role that no column has. `advice` ends its message."""
        return ValueError(
            f"{self.name} has no {role.keyword} column whose name and contents both suit. Its "
            f"columns are {quote_columns(self.columns)}; name one with {role.keyword}={advice}"
        )

    def missing_header(self, roles: Sequence[Role]) -> ValueError:
        """Return the error for a table whose first row holds data."""
        return ValueError(
            f"{self.name} has no header: its first row is {self.header[:5]}; add a row of column "
            f"names above it, such as {','.join(role.keyword for role in roles)}"
        )

    def check_header(self, roles: Sequence[Role]) -> None:
        """Refuse a header that names none of the roles, and has numbers where the rows do."""
        names = [column.name for column in self.columns if column.holds_numbers()]
        are_years = all(re.fullmatch(r"(19|20)\d\d", name) for name in names)
        if not self.named(*roles) and not are_years and all(map(is_number, names)):
            raise self.missing_header(roles)

    def note_roles(
        self, roles: Mapping[str, Iterable[Column | None]], rest: str = "not used"
    ) -> None:
        """Record which columns have which role. `rest` is the heading for all the others."""
        used = {role: list(filter(None, columns)) for role, columns in roles.items()}
        used[rest] = self.others(*(column for columns in used.values() for column in columns))
        parts = [f"{role}: {quote_columns(columns)}" for role, columns in used.items() if columns]
        note(f"{self.name} has {len(self):,} rows; {'; '.join(parts)}")

    def keep_rows(self, keep: Sequence[bool]) -> None:
        """Leave out the rows for which `keep` is False."""
        self.locations = list(compress(self.locations, keep))
        for column in self.columns:
            column.cells = list(compress(column.cells, keep))

    def drop_totals(self, keys: Iterable[Column | None], ids: Collection[str] = ()) -> None:
        """Leave out the rows with a label such as "Total", with a warning.

        The label is looked for in the columns `keys`, or anywhere in a row where one of those is
        empty. The `ids` are real regions, whatever they are called.
        """
        labelled = [key for key in keys if key and not all(map(is_total, key.values))]
        totals = {}
        for row, labels in enumerate(zip(*(key.cells for key in labelled), strict=True)):
            cells = labels if all(labels) else [column.cells[row] for column in self.columns]
            for cell in filter(is_total, cells):
                if cell not in ids:
                    totals[row] = cell
        if 0 < len(totals) < len(self):
            row = min(totals)
            more = f", as are {len(totals) - 1:,} more such rows" if len(totals) > 1 else ""
            warn(
                f"{self.locations[row]} is called {totals[row]!r}, and is left out as a total{more}"
            )
            self.keep_rows([row not in totals for row in range(len(self))])

    def read_labels(self, column: Column, what: str) -> list[str]:
        """Return a column as text, and refuse an empty cell. `what` is its name in an error."""
        if "" in column.cells:
            raise ValueError(
                f"{self.locations[column.cells.index('')]} has no {what} in the column "
                f"{column.name!r}; fill it in, or delete the row"
            )
        return list(map(str, column.cells))

    def refuse_repeats(self, keys: Sequence[str], what: str, advice: str = "") -> None:
        """Refuse a row with the same key as an earlier one. `advice` ends the message."""
        first_rows: dict[str, int] = {}
        for row, key in enumerate(keys):
            if first_rows.setdefault(key, row) != row:
                earlier = self.locations[first_rows[key]].removeprefix(f"{self.name}, ")
                raise ValueError(
                    f"{self.locations[row]} repeats the {what} {key!r} of {earlier}; list each "
                    f"once{advice}"
                )

    def find_decimal_mark(self, columns: Collection[Column], whole: bool = False) -> str | None:
        """Return the decimal mark of these columns, or None if it is ambiguous.

        `whole` says that the columns should hold whole numbers, such as numbers of people.
        """
        mark_used("decimal", self.decimal)
        may_group = (numerals.may_group_thousands(column.cells, whole) for column in columns)
        return self.decimal or numerals.infer_decimal_mark(
            (cell for column in columns for cell in column.cells),
            (cell for column in self.columns for cell in column.cells),
            "" if self.separator in ", " and any(may_group) else self.separator,
        )

    def read_number(
        self, row: int, column: Column, what: str, mark: str | None, signed: bool = True
    ) -> float:
        """Return the number in one cell. `what` is its name in an error."""
        cell = column.cells[row]
        try:
            value = numerals.parse_number(cell, mark)
            if value < 0 and not signed:
                raise ValueError(", which is negative; give 0 or more")
        except ValueError as error:
            quoted = f"{cell!r:.60}" if cell else "empty"
            raise ValueError(f"{self.locations[row]}: {what} is {quoted}{error}") from None
        return value

    def read_numbers(
        self, columns: Mapping[Column, str], signed: bool = False, whole: bool = False
    ) -> np.ndarray:
        """Return an array with the numbers of each column. The values name them in errors."""
        mark = self.find_decimal_mark(columns, whole)
        return np.array(
            [
                [self.read_number(row, column, what, mark, signed) for row in range(len(self))]
                for column, what in columns.items()
            ]
        )
