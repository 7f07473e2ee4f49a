"""Find where a table keeps its counts: long, wide, with dates across, or by grid cell.

Whatever the layout, the counts come out as *entries*: a DataFrame with a row for each cell that
holds a count. It has these columns:

    row, column   the cell's row in the table, and its column among those of one measure
    time          the time, as the table writes it
    region        the region's label, if the table has regions
    place         the number of the grid cell if the table has cells, and later that of the region
    part 0, ...   the labels in each column that `sum_over` names

Later steps add these:

    day           the time on the scale of `dates.TimeScale`
    amount        what the entry adds to the total count, for reports of what is left out
    series        a number for each distinct region and parts
    slot          the position of the day among those that the periods need
"""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from epilib.core.spaces import MAX_CELLS, Grid
from epilib.readers.ids import can_be_ids, find_id_column
from epilib.readers.names import (
    ATTRIBUTE,
    CALENDAR,
    COLUMN,
    COUNT,
    CUMULATIVE_COUNT,
    ID,
    MEASURE,
    RATE,
    REGION,
    ROW,
    TIME,
    Role,
    is_total,
    normalize_name,
)
from epilib.readers.numerals import is_numbering
from epilib.readers.options import CountOptions
from epilib.readers.reports import warn
from epilib.readers.tables import Column, Table, quote_columns
from epilib.readers.times import RECIPES, Times, holds_dates, read_time_labels

FLAGS = {"0", "1", "FALSE", "TRUE", "False", "True"}
REGION_CODE = re.compile(r"[A-Z]{0,3}[-_.]?\d[-_.\dA-Z]*")  # such as 01000 or DE21; no measure


class Layout(NamedTuple):
    """Where the counts of a table are, and what each of them counts."""

    table: Table
    measures: list[list[Column]]  # for each variable of the result, the columns that hold it
    row_labels: dict[str, object]  # what each row says of its counts, by column of the entries
    header_role: str  # the column of the entries that the names of those columns fill
    region_name: str = "region"  # the name of the column of regions, for messages
    grid: Grid | None = None

    def list_entries(self, columns: list[Column]) -> pd.DataFrame:
        """Return the entries for the columns of one measure."""
        by_row = pd.DataFrame({"row": range(len(self.table)), "place": 0} | self.row_labels)
        by_column = pd.DataFrame({self.header_role: [str(column.name) for column in columns]})
        return by_row.merge(by_column.reset_index(names="column"), how="cross")

    def locate(self, entries: pd.DataFrame, role: str) -> dict[str, str]:
        """Return each distinct time or region of the entries, with where it first stands."""
        first_rows = entries.groupby(role, sort=False).row.first()
        if role == self.header_role:
            return dict.fromkeys(first_rows.index, f"{self.table.name}, header")
        return {label: self.table.locations[row] for label, row in first_rows.items()}


def find_layout(table: Table, times: Times, options: CountOptions) -> Layout:
    """Give each column its role, and leave out the rows of totals."""
    space, time_columns = options.space, [] if times.across else times.columns
    table.drop_totals(time_columns)
    labels = [table.read_labels(column, "time") for column in time_columns]
    row_times = list(zip(*labels, strict=True)) or [()] * len(table)
    taken = {*times.columns, *(c for c in table.named(*CALENDAR) if c.name not in options.expected)}
    free = [column for column in table.columns if column not in taken]
    cell = list(filter(None, map(table.find, [ROW, COLUMN])))
    if len(cell) < 2 or options.region is not None:
        cell = []
    if space and bool(cell) != isinstance(space, Grid):
        needed = "regions" if cell else "the columns row and column"
        raise ValueError(f"{table.name} does not suit {space}; give its counts by {needed}")
    if not (cell or times.across or _is_long(row_times, free, options)):
        return _find_wide_layout(table, time_columns, free, options)
    if times.across and options.counts:
        raise ValueError(
            f"{table.name} has dates across its columns, so count= names none; choose rows with "
            "only={column: value}"
        )

    parts = [table.require(Role("sum_over", given=name)) for name in options.sum_over]
    free = [column for column in free if column not in parts + cell]
    counts = [table.require(COUNT.named(name)) for name in options.counts]
    if not counts and not times.across:
        named = table.find(
            count_role(options),
            lambda column: column in free and not (column.holds_text() or RATE.search(column.name)),
        )
        counts = [named] if named else []
    free = [column for column in free if column not in counts]
    region = None if cell else _find_region_column(table, row_times, free, options)
    if not counts and not times.across:
        counts = [_find_unnamed_count(table, [c for c in free if c.name and c != region])]
    if clash := {*parts} & {region, *time_columns, *counts}:
        warn(f"sum_over has no effect on {quote_columns(clash)}, which has another role")
        parts = [part for part in parts if part not in clash]

    table.drop_totals([region, *parts, *table.named(ID)], options.expected.ids)
    table.note_roles(
        {"time": times.columns, "region": [region], "cell": cell, "count": counts, "summed": parts}
    )
    row_labels: dict[str, object] = {f"part {i}": part.cells for i, part in enumerate(parts)}
    grid = None
    if cell:
        grid, row_labels["place"] = _read_cells(table, cell, space)  # type: ignore[arg-type]
    if region:
        row_labels["region"] = list(map(str, region.cells))
    region_name = region.name if region else "region"
    if times.across:
        return Layout(table, [times.columns], row_labels, "time", region_name, grid)
    row_labels["time"] = read_time_labels(table, time_columns)
    # A table of just a time and a count is also a wide table, whose one region is the count's name.
    is_bare = (
        len(time_columns) == len(table.others(*time_columns)) == 1 and not options.wants_dataset
    )
    role = "region" if is_bare and not (region or space) and options.region is None else "measure"
    return Layout(table, [[column] for column in counts], row_labels, role, region_name, grid)


def count_role(options: CountOptions) -> Role:
    """Return the role of the counts, whose usual names differ if they are running totals."""
    return CUMULATIVE_COUNT if options.cumulative else COUNT


def _is_long(row_times: list[tuple[str, ...]], free: list[Column], options: CountOptions) -> bool:
    """Tell whether the counts are in one column. Otherwise there is a column for each region."""
    named = [column for column in free if column.name]
    if options.region is not None or options.counts:
        return True
    if all(column.name in options.expected for column in named):
        return False
    rows_per_time = len(row_times) / len(set(row_times))
    if rows_per_time >= 2 or (options.space and len(named) == 1 and named[0].is_named(MEASURE)):
        return True
    # One sign of a region column is not enough: "City" may head a region's counts, and a column
    # of text may hold notes.
    return any(
        column.is_named(COUNT, count_role(options))
        or column.name in options.sum_over
        or (rows_per_time > 1) + column.is_named(ID) + column.holds_text() > 1
        for column in named
    )


def _find_region_column(
    table: Table, row_times: list[tuple[str, ...]], free: list[Column], options: CountOptions
) -> Column | None:
    """Return the column of regions in a long table, or None if it holds one series."""
    if options.region is False:
        return None
    time_count = len(set(row_times))
    times_repeat = time_count < len(table)
    if not times_repeat and not options.expected:
        # Here "state" is an indicator, such as whether there was an outbreak, and not a place.
        free = [c for c in free if not (c.name.lower() == "state" and c.values <= FLAGS)]

    def fits(column: Column) -> bool:
        """Reject an "id" that is a new number in every row, since it numbers the rows."""
        is_serial = time_count > 1 and len(column.values) == len(table) > 2
        is_vague = normalize_name(column.name) == "id" or not column.is_named(ID)
        return can_be_ids(column) and not (is_serial and is_vague and column.holds_numbers())

    role = REGION.named(options.region)
    if found := find_id_column(table, role, options.expected.ids, free, fits):
        is_certain = options.region or options.expected or found.name.lower() == "region"
        if not (is_certain or times_repeat) and len(found.values) > 1:
            warn(
                f"{table.name}: {found.name!r} is taken as the region, though no time has rows for "
                "two regions; confirm that with region=, or read one series with region=False"
            )
        return found
    first = table.columns[0]
    if first in free and not first.name and not is_numbering(first.cells) and fits(first):
        return first  # row names
    filled = [
        c for c in free if c.name and all(c.cells) and not (c.is_named(TIME) or holds_dates(c))
    ]
    words = [column for column in filled if not column.holds_numbers()]
    if times_repeat:  # the region must tell apart the rows of one time
        candidates = [
            column
            for column in words or [c for c in filled if fits(c) or c.is_named(ID)]
            if len(set(zip(row_times, column.cells, strict=True))) > time_count
        ]
    elif any(
        len(c.values) > 1 and (c in words or (c.is_named(ID) and can_be_ids(c))) for c in filled
    ):
        raise table.missing_column(role, ", or read one series with region=False")
    else:  # the only other column may name the one region
        is_constant = len(table) > 1 and all(len(c.values) == 1 and fits(c) for c in filled)
        candidates = filled if len(free) == 1 and (words or is_constant) else []
    if len(candidates) > 1:
        raise table.ambiguous_column(role, candidates)
    return table.assume(role, candidates[0]) if candidates else None


def _find_unnamed_count(table: Table, free: list[Column]) -> Column:
    """Return the column of counts if it has no usual name, but is the only one possible."""
    numeric = [column for column in free if not column.holds_text()]
    if len(numeric) == 1 and (len(free) == 1 or numeric[0].is_named(MEASURE)):
        return table.assume(COUNT, numeric[0])
    raise table.missing_column(COUNT, RECIPES)


def _read_cells(table: Table, columns: list[Column], grid: Grid | None) -> tuple[Grid, np.ndarray]:
    """Return the grid, which is by default just large enough, and the place of each row on it."""
    cells = table.read_numbers({column: f"the {column.name}" for column in columns}).T
    is_off = (cells < 1) | (cells > (grid.shape if grid else MAX_CELLS)) | (cells % 1 != 0)
    if is_off.any():
        row = is_off.any(axis=1).argmax()
        raise ValueError(
            f"{table.locations[row]} has the cell ({cells[row, 0]:g}, {cells[row, 1]:g}), which is "
            f"off the grid; count rows and columns from 1{f', within {grid}' if grid else ''}"
        )
    grid = grid or Grid(*cells.max(axis=0))
    return grid, (cells.astype(int) - 1) @ [grid.shape[1], 1]


def _find_wide_layout(
    table: Table, time_columns: list[Column], free: list[Column], options: CountOptions
) -> Layout:
    """Return the layout of a table with a column for each region."""
    free = [column for column in free if column.name or column != table.columns[0]]  # row names
    is_single = len(table.others()) == 2  # a column called "Total" is then the one series
    others = [
        column
        for column in free
        if column.name not in options.expected and _holds_no_counts(column, is_single)
    ]
    columns = [column for column in free if column not in others]
    names = [column.name for column in columns]
    if not names or "" in names:
        raise ValueError(
            f"{table.name} needs columns of counts, each below the id of its region. Its columns "
            f"are {quote_columns(table.columns)}{RECIPES}"
        )
    if set(options.sum_over) - {"region"}:
        raise ValueError(f"{table.name} has a column per region, so sum_over can only be 'region'")
    if others:
        warn(f"{table.name}: left out {quote_columns(others)}, as no region's counts")
    if len(names) > 1 and not any(name in options.expected for name in names):
        if measures := [c for c in columns if c.is_named(MEASURE) or RATE.search(c.name)]:
            raise ValueError(
                f"{table.name} has measures, not regions, in {quote_columns(measures)}; choose "
                f"from {quote_columns(columns)} with count=, or list the columns that are regions "
                "with only="
            )
        if not (options.region_of or options.sum_over or all(map(REGION_CODE.fullmatch, names))):
            warn(
                f"{table.name}: the columns {quote_columns(columns)} are taken as regions. If they "
                "are different measures, choose one with count=. If they are regions, confirm "
                "that with space=, only= or region_of=str"
            )
    table.note_roles({"time": time_columns, "summed" if options.sum_over else "regions": columns})
    row_labels: dict[str, object] = {"time": read_time_labels(table, time_columns)}
    return Layout(table, [columns], row_labels, "part" if options.sum_over else "region")


def _holds_no_counts(column: Column, is_single: bool) -> bool:
    """Tell whether a column of a wide table holds notes, totals, times or row numbers."""
    is_serial = len(column.cells) > 2 and is_numbering(column.cells)
    return (
        column.holds_text()
        or (is_serial and column.name.lower() in ("id", "index", "no", "x"))
        or (not is_single if is_total(column.name) else column.is_named(TIME, ATTRIBUTE))
    )
