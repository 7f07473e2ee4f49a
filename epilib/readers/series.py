"""From the cells of a table to new counts: gaps, corrections, running totals and sums."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from epilib.readers.names import RUNNING, scale
from epilib.readers.numerals import MISSING, is_gap
from epilib.readers.reports import Doubt, either, listed, note, warn
from epilib.readers.schedule import Schedule
from epilib.readers.tables import Table


class Rules(NamedTuple):
    """What the keywords say of the numbers."""

    cumulative: bool | None
    negative: str | None
    absent_is_zero: bool


def new_counts(
    table: Table, entries: pd.DataFrame, schedule: Schedule, size: int, rules: Rules
) -> np.ndarray:
    """The counts by the schedule's steps and `size` places.

    entries: the `row` and `column` of each cell, its `moment` among the schedule's days, its
        `series`, and the `place` that this series adds to.
    """
    shape = len(schedule.days), entries.series.max() + 1
    source = np.full(shape, -1)  # the entry behind each value
    source[entries.moment, entries.series] = np.arange(len(entries))
    values = np.append(_values(table, entries), np.nan)[source]
    values = _corrected(values, source, table, entries, rules, "which is negative")
    _report_total(values, entries)
    if rules.cumulative is None:
        _report_running(table.names(entries.column.unique()))
    if rules.absent_is_zero:
        values = _filled(values, source, bool(rules.cumulative))
        if not schedule.preceded:
            values[0] = np.nan  # a table may begin in the midst of an epidemic
        note(f"{(source < 0).sum():,} absent rows are taken as no new counts")
    if rules.cumulative:
        totals, source = values[:: schedule.rows], source[:: schedule.rows][1:]
        counts = _differences(totals)
        counts = _corrected(counts, source, table, entries, rules, "so the running total falls")
    else:
        periods = values.reshape(-1, schedule.rows, shape[1])
        counts = periods.sum(axis=1)
        _report_gaps(np.isnan(counts) & ~np.isnan(periods).all(axis=1), "days")

    places = entries.groupby("series").place.first().to_numpy()
    sums, known = np.zeros((2, size, len(counts)))
    np.add.at(sums, places, counts.T)
    np.add.at(known, places, ~np.isnan(counts.T))
    _report_gaps(np.isnan(sums) & (known > 0), "parts")
    return np.where(known > 0, sums, np.nan).T


def _values(table: Table, entries: pd.DataFrame) -> np.ndarray:
    """The number in each cell, with NaN for one that is empty or withheld."""
    spots = list(zip(entries.row.tolist(), entries.column.tolist(), strict=True))
    cells = [table.rows[row].cells[column] for row, column in spots]
    names = {column: table.header[column] for column in entries.column.unique().tolist()}
    units = {column: scale(name) for column, name in names.items() if not name.isdecimal()}
    whole = any(map(str.isdecimal, cells)) and set(units.values()) <= {1}
    mark = table.mark(names, whole)
    what = {
        i: "the count" if len(names) == 1 else f"the count of {name}" for i, name in names.items()
    }
    values = np.array(
        [
            np.nan if is_gap(cell) else table.number(row, column, what[column], mark, True)
            for (row, column), cell in zip(spots, cells, strict=True)
        ]
    )
    gaps = np.flatnonzero(np.isnan(values))
    withheld = [i for i in gaps if cells[i].lower() not in MISSING]
    if withheld:
        where = entries.label.iloc[withheld] if "label" in entries else names.values()
        warn(
            f"{table.name}: {len(withheld):,} counts of {listed(where)} are withheld as "
            f"{listed(cells[i] for i in withheld)}, and become gaps. Such counts are mostly "
            "small, so a fit to the others leans high"
        )
    if empty := [cells[i] for i in gaps if cells[i].lower() in MISSING]:
        note(f"{len(empty):,} empty cells are gaps ({listed(empty)})")
    for column, unit in units.items():
        if unit != 1:
            values[entries.column == column] *= unit
            warn(f"{table.name}: {names[column]!r} is multiplied by {unit:,.0f}, as its name says")
    return values


def _corrected(
    values: np.ndarray,
    source: np.ndarray,
    table: Table,
    entries: pd.DataFrame,
    rules: Rules,
    why: str,
) -> np.ndarray:
    """Deal with the negative values as the user says."""
    below = values < 0
    if not below.any():
        return values
    found = entries.iloc[np.sort(source[below & (source >= 0)])]
    which = f"{below.sum():,} negative counts, which sum to {values[below].sum():,.10g},"
    if rules.negative is None:
        place, cells = table.rows[found.row.iloc[0]] if len(found) else (table.name, [])
        cell = f" is {cells[found.column.iloc[0]]!r}" if cells else ""
        raise Doubt(
            f"{place}: the count{cell}, {why}, as when an agency corrects earlier counts "
            f"({below.sum():,} in all); keep such counts with negative='keep', or make them gaps "
            "with negative='missing'",
            either("negative", ["missing", "keep"]),
        )
    where = f" in {listed(found.label)}" if "label" in found else ""
    note(f"{which} {'are kept' if rules.negative == 'keep' else 'become gaps'}{where}")
    return values if rules.negative == "keep" else np.where(below, np.nan, values)


def _filled(values: np.ndarray, source: np.ndarray, cumulative: bool) -> np.ndarray:
    """No new counts where there is no row: 0, or the same total as before."""
    if not cumulative:
        return np.where(source < 0, 0.0, values)
    latest = np.maximum.accumulate(np.where(source < 0, -1, np.arange(len(values))[:, None]))
    return np.where(latest < 0, 0.0, np.take_along_axis(values, latest, axis=0))


def _differences(totals: np.ndarray) -> np.ndarray:
    counts = np.diff(totals, axis=0)
    counts[np.isnan(counts) & (totals[1:] == 0)] = 0
    note("the running totals are turned into new counts")
    unknown = np.isnan(counts) & ~np.isnan(totals[1:])
    if unknown.any():
        warn(
            f"{unknown.sum():,} running totals have no total just before them, so their new counts "
            "are unknown, and are gaps"
        )
    return counts


def _report_total(values: np.ndarray, entries: pd.DataFrame) -> None:
    """Warn of a series that is the sum of the others, such as a country among its regions."""
    known = np.nan_to_num(values)
    largest = known.sum(axis=0).argmax()
    evidence = np.count_nonzero(known.any(axis=0)) > 2 and np.count_nonzero(known) > 6
    if evidence and np.allclose(2 * known[:, largest], known.sum(axis=1)):
        entry = entries[entries.series == largest].iloc[0]
        name = entry.part.strip() or entry.get("label", "a cell")
        warn(
            f"the counts of {name!r} are the sum of all the others; if they are a total, leave "
            "them out with only="
        )


def _report_running(names: list[str]) -> None:
    if running := list(filter(RUNNING.search, names)):
        warn(
            f"{listed(running)} is named like a running total, and is read as it is; "
            "cumulative=True gives the new counts, and cumulative=False confirms this"
        )


def _report_gaps(spoilt: np.ndarray, parts: str) -> None:
    if spoilt.any():
        warn(
            f"{spoilt.sum():,} sums lack some of their {parts}, and are gaps; if an absent row "
            "means no new counts, set absent='zero'"
        )
