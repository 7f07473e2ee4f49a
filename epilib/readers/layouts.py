"""Find where a table keeps its counts: long, wide, with dates across, or by grid cell."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from epilib.core.spaces import MAX_CELLS, Grid, Space
from epilib.readers.dates import is_date
from epilib.readers.ids import Ids, can_be_ids, id_column, place_columns
from epilib.readers.names import (
    ATTRIBUTE,
    COLUMN,
    COUNT,
    ID,
    MEASURE,
    RATE,
    REGION,
    ROW,
    TIME,
    Role,
    plain_name,
)
from epilib.readers.numerals import is_count, is_text
from epilib.readers.reports import Doubt, either, listed, warn
from epilib.readers.tables import Table, is_total
from epilib.readers.times import Times, calendar_columns, time_labels


class Wanted(NamedTuple):
    """What the keywords say of the layout."""

    region: Any
    measure: Role  # what a column of counts may be called
    counts: list[str]
    several: bool  # whether `count` is a list
    sum_over: list[str]
    known: Ids  # the labels that the file is expected to have


class Layout(NamedTuple):
    """`entries` has a row for each count: `row` and `column` in the table, `time`, and `part`.

    `part` tells apart the rows that are summed. The place is a region's `label`, or the `place` of
    a cell in the `grid`; a single series has neither.
    """

    table: Table
    entries: pd.DataFrame
    measures: list[int]  # the columns of counts in a long table
    key: int | None = None  # the column of regions
    spare: Sequence[int] = ()  # the columns without a role
    grid: Grid | None = None


def find_layout(table: Table, times: Times, wanted: Wanted, space: Space | None) -> Layout:
    if not times.across:
        table = table.without_totals(times.columns)
    calendar = [i for i in calendar_columns(table) if table.header[i] not in wanted.known]
    free = [i for i in range(len(table.header)) if i not in (*times.columns, *calendar)]
    cell = [table.find(ROW), table.find(COLUMN)]
    on_grid = wanted.region is None and None not in cell
    if space is not None and on_grid != isinstance(space, Grid):
        needed = "the columns row and column" if isinstance(space, Grid) else "regions"
        raise ValueError(f"{table.name} does not suit {space}; give its counts by {needed}")
    if not (on_grid or times.across or _is_long(table, times, free, wanted, space)):
        return _wide(table, times, free, wanted)
    if times.across and wanted.counts:
        raise ValueError(
            f"{table.name} has dates across its columns, so count= names none; choose rows with "
            "only={column: value}"
        )

    parts = [table.require(Role("sum_over", (), name)) for name in wanted.sum_over]
    free = [i for i in free if i not in parts and not (on_grid and i in cell)]
    measures = [table.require(COUNT.named(name)) for name in wanted.counts]
    if not measures and not times.across:
        named = table.find(wanted.measure, lambda i: i in free and _holds_counts(table, i))
        measures = [] if named is None else [named]
    free = [i for i in free if i not in measures]
    key = None if on_grid else _region_column(table, times, free, wanted)
    free = [i for i in free if i != key and table.header[i]]
    if not measures and not times.across:
        measures = [_unnamed_count(table, free)]

    keys = [i for i in (key, *parts, *place_columns(table)) if i is not None]
    table = table.without_totals(keys, wanted.known.ids)
    table.describe(
        {
            "time": times.columns,
            "region": [key],
            "cell": cell if on_grid else [],
            "count": measures,
            "summed over": parts,
        }
    )
    entries = _entries(table, times, times.columns if times.across else [0])
    if parts:
        joined = ["\t".join(row.cells[i] for i in parts) for row in table.rows]
        entries["part"] = np.array(joined, dtype=object)[entries.row]
    if key is not None:
        entries["label"] = np.array(list(map(str, table.cells(key))), dtype=object)[entries.row]
    elif space is None and _is_bare(table, times, wanted):
        entries["label"] = table.header[measures[0]]
    layout = Layout(table, entries, measures, key, [i for i in free if i not in measures])
    return _on_grid(layout, space) if on_grid else layout


def _is_bare(table: Table, times: Times, wanted: Wanted) -> bool:
    """Whether there is just a time and a count. Its name is then a region, as in a wide table."""
    plain = wanted.region is None and not wanted.several and len(times.columns) == 1
    return plain and len(table.titled(besides=times.columns)) == 1


def _entries(table: Table, times: Times, columns: Sequence[int]) -> pd.DataFrame:
    row, position = np.divmod(np.arange(len(table.rows) * len(columns)), len(columns))
    labels = np.array(time_labels(table, times), dtype=object)
    time = labels[position if times.across else row]
    return pd.DataFrame(
        {"row": row, "column": np.array(columns)[position], "time": time, "part": ""}
    )


def _holds_counts(table: Table, index: int) -> bool:
    return not is_text(table.cells(index)) and not RATE.search(table.header[index])


def _moments(table: Table, times: Times) -> list[tuple[str, ...]]:
    """The time of each row. If the times run across, all rows have the same."""
    if times.across:
        return [()] * len(table.rows)
    return list(zip(*map(table.cells, times.columns), strict=True))


def _is_long(
    table: Table, times: Times, free: list[int], wanted: Wanted, space: Space | None
) -> bool:
    """Whether the counts are in one column. Otherwise the columns are regions."""
    names = {i: table.header[i] for i in free if table.header[i]}
    if wanted.region is not None or wanted.counts:
        return True
    if all(name in wanted.known for name in names.values()):
        return False
    if any(COUNT.rank(name) or wanted.measure.rank(name) for name in names.values()):
        return True
    if space is not None and len(names) == 1 and any(map(MEASURE.rank, names.values())):
        return True
    rows_per_time = len(table.rows) / len(set(_moments(table, times)))
    if rows_per_time >= 2:
        return True
    # One sign is too few: "City" may head a region's counts, and a column of text may be notes.
    repeats = rows_per_time > 1
    return any(
        name in wanted.sum_over or repeats + bool(ID.rank(name)) + is_text(table.cells(i)) > 1
        for i, name in names.items()
    )


def _region_column(table: Table, times: Times, free: list[int], wanted: Wanted) -> int | None:
    """None for a single series."""
    if wanted.region is False:
        return None
    moments = _moments(table, times)
    distinct = len(set(moments))
    repeats = distinct < len(moments)

    def fits(i: int) -> bool:
        """An "id" that is new in every row numbers the rows."""
        serial = distinct > 1 and len(set(table.cells(i))) == len(moments) > 2
        unsure = plain_name(table.header[i]) == "id" or not ID.rank(table.header[i])
        return can_be_ids(table, i) and not (serial and unsure and table.holds_numbers(i))

    role = REGION.named(wanted.region)
    index = id_column(table, role, wanted.known.ids, free, fits)
    if index is not None:
        return index
    if 0 in free and not table.header[0] and not is_count(table.cells(0)) and fits(0):
        return 0  # row names
    filled = [i for i in free if table.header[i] and all(table.cells(i))]
    filled = [i for i in filled if not (TIME.rank(table.header[i]) or _holds_dates(table, i))]
    named = [i for i in filled if ID.rank(table.header[i]) and can_be_ids(table, i)]
    words = [i for i in filled if not table.holds_numbers(i)]
    if repeats:
        numeric = [i for i in filled if fits(i) or ID.rank(table.header[i])]
        candidates = [i for i in words or numeric if _parts_rows(table, moments, i)]
    else:
        constant = [i for i in filled if len(set(table.cells(i))) == 1 and fits(i)]
        candidates = constant if len(free) == 1 and free == filled and len(moments) > 1 else []
        varying = [i for i in (*named, *words) if len(set(table.cells(i))) > 1]
        if varying:
            doubt = table.lacks(role, varying, "read one series")
            raise Doubt(str(doubt), doubt.answers[::-1])
        candidates = candidates or (words if len(free) == 1 else [])
    if len(candidates) > 1:
        raise table.unclear(role, candidates)
    return table.sole(role, candidates[0]) if candidates else None


def _holds_dates(table: Table, index: int) -> bool:
    return is_date(table.cells(index)[0]) and not table.holds_numbers(index)


def _parts_rows(table: Table, moments: list[tuple[str, ...]], index: int) -> bool:
    """Whether a column tells apart the rows of one time."""
    return len(set(zip(moments, table.cells(index), strict=True))) > len(set(moments))


def _unnamed_count(table: Table, free: list[int]) -> int:
    numeric = [i for i in free if not is_text(table.cells(i))]
    if len(numeric) == 1 and (len(free) == 1 or MEASURE.rank(table.header[numeric[0]])):
        return table.sole(COUNT, numeric[0])
    if table.find(COUNT, lambda i: i in free and i not in numeric) is not None:
        return table.require(COUNT)
    raise table.lacks(COUNT, sorted(numeric, key=lambda i: not MEASURE.rank(table.header[i])))


def _on_grid(layout: Layout, space: Space | None) -> Layout:
    table = layout.table
    cells = table.numbers({table.require(role): f"the {role.keyword}" for role in (ROW, COLUMN)})
    limit = space.shape if space else (MAX_CELLS, MAX_CELLS)
    off = np.flatnonzero(((cells < 1) | (cells > limit) | (cells % 1 != 0)).any(axis=1))
    if off.size:
        row, column = cells[off[0]]
        raise ValueError(
            f"{table.rows[off[0]].place} has the cell ({row:g}, {column:g}), which is off the "
            "grid; count rows and columns from 1" + (f", within {space}" if space else "")
        )
    grid = space if isinstance(space, Grid) else Grid(*cells.max(axis=0))
    places = (cells.astype(int) - 1) @ [grid.shape[1], 1]
    return layout._replace(
        entries=layout.entries.assign(place=places[layout.entries.row]), grid=grid
    )


def _wide(table: Table, times: Times, free: list[int], wanted: Wanted) -> Layout:
    columns = [i for i in free if i or table.header[0]]  # less row names
    other = [i for i in columns if table.header[i] not in wanted.known and _is_other(table, i)]
    columns = [i for i in columns if i not in other]
    names = table.names(columns)
    if not names or "" in names:
        raise ValueError(
            f"{table.name} needs columns of counts, each below the id of its region; add them"
        )
    _refuse_measures(table, names, wanted.known)
    if other:
        warn(f"{table.name}: left out {listed(table.names(other))}, as no region's counts")
    table.describe({"time": times.columns, "summed" if wanted.sum_over else "regions": columns})
    entries = _entries(table, times, columns)
    labels = np.array(table.names(range(len(table.header))), dtype=object)[entries.column]
    if set(wanted.sum_over) - {"region"}:
        raise ValueError(f"{table.name} has a column per region, so sum_over can only be 'region'")
    entries["part" if wanted.sum_over else "label"] = labels
    return Layout(table, entries, [])


def _is_other(table: Table, index: int) -> bool:
    """Whether a column of a wide table holds notes, totals, times, row numbers or the like."""
    name, cells = table.header[index], table.cells(index)
    serial = name.lower() in ("id", "index", "no", "x") and is_count(cells) and len(cells) > 2
    alone = len(table.titled()) == 2 and is_total(name)  # the total is then the one series
    named = is_total(name) or TIME.rank(name) or ATTRIBUTE.rank(name)
    return bool(is_text(cells) or serial or (named and not alone))


def _refuse_measures(table: Table, names: Collection[str], known: Ids) -> None:
    measures = [name for name in names if MEASURE.rank(name) or RATE.search(name)]
    if len(names) > 1 and measures and not any(name in known for name in names):
        raise Doubt(
            f"{table.name} has measures, not regions, in {listed(measures)}; choose from "
            f"{listed(names)} with count=, or list the columns that are regions with only=",
            either("count", measures),
        )
