"""From the cells of a table to new counts: gaps, corrections, running totals and sums.

A *series* is what one region, or one part of a region that is summed over, reports through time.
"""

import numpy as np
import pandas as pd
from scipy.optimize import nnls

from epilib.readers.names import CUMULATIVE, find_unit
from epilib.readers.numerals import is_gap, is_missing
from epilib.readers.options import CountOptions
from epilib.readers.periods import Periods
from epilib.readers.reports import format_share, note, quote_all, warn
from epilib.readers.tables import Column, Table

# A total may miss the sum of its parts by this share, through revisions or cases of unknown origin.
TOTAL_TOLERANCE = 0.03
SUBTOTAL_TOLERANCE = 0.003  # tighter, since some subset of many series may come close by chance
MAX_SUBTOTAL_SERIES = 200  # the search for subtotals costs the fourth power of this number
MIN_EVIDENCE = 7  # fewer counts above 0 than this often add up by chance
# Few small counts equal some subset's sum by chance, and more often if there are many series. The
# logarithms of a subtotal's counts must sum to this many times that of the number of series.
SUBTOTAL_EVIDENCE = 5


def compute_counts(
    table: Table,
    columns: list[Column],
    entries: pd.DataFrame,
    periods: Periods,
    options: CountOptions,
) -> pd.DataFrame:
    """Return the new counts, with a row for each period and a column for each place that has any.

    The entries have the number of their `series`, and their `slot` among `periods.days`.
    """

    def handle_negatives(values: np.ndarray, source: np.ndarray, why: str) -> np.ndarray:
        """Refuse the negative values, keep them or make them gaps, as the user chose.

        `source` has the position of the entry behind each value.
        """
        is_negative = values < 0
        if not is_negative.any():
            return values
        found = entries.iloc[np.sort(source[is_negative])]
        if not options.negative:
            row, column = found.row.iloc[0], columns[found.column.iloc[0]]
            raise ValueError(
                f"{table.locations[row]}: the count is {column.cells[row]!r}, {why}, as when an "
                f"agency corrects earlier counts ({len(found):,} in all); keep such counts with "
                "negative='keep', or make them gaps with negative='missing'"
            )
        keep = options.negative == "keep"
        note(
            f"{len(found):,} negative counts, which sum to "
            f"{format_share(values[is_negative].sum(), np.nansum(values))}, "
            f"{'are kept' if keep else 'become gaps'}"
            + (f" in {quote_all(found.region)}" if "region" in found else "")
        )
        return values if keep else np.where(is_negative, np.nan, values)

    numbers = np.array(_read_values(table, columns, entries, options))
    positions = np.arange(len(entries))
    entries = entries.assign(
        position=positions, number=handle_negatives(numbers, positions, "which is negative")
    )
    for role in entries.filter(regex="region|part"):
        _report_totals(entries.pivot_table("number", role, "slot", "sum", 0))

    # For each day and series, `source` has the position of its entry, or -1 if there is none.
    by_day = entries.pivot(index="slot", columns="series", values="position")
    by_day = by_day.reindex(range(len(periods.days)))
    absent_is_zero = options.absent == "zero"
    if absent_is_zero:
        note(f"{by_day.size - len(entries):,} absent rows are taken as no new counts")
        by_day = by_day.ffill() if options.cumulative else by_day  # the previous total still stands
    source = by_day.fillna(-1).to_numpy(int)
    values = np.append(entries.number, 0 if absent_is_zero else np.nan)[source]
    if absent_is_zero and not periods.is_covered:
        values[0] = np.nan  # a table may begin in the midst of an epidemic

    if options.cumulative:
        totals = values[:: periods.rows_per_period]
        counts = np.diff(totals, axis=0)
        counts[np.isnan(counts) & (totals[1:] == 0)] = 0  # a total of 0 needs none before it
        note("the running totals are turned into new counts")
        increases = pd.DataFrame(totals).ffill().fillna(0).diff().to_numpy()[1:]
        is_lost = np.isnan(counts) & ~np.isnan(totals[1:])
        _report_lost(is_lost, increases, "running totals have no total just before them")
        closing = source[:: periods.rows_per_period][1:]
        counts = handle_negatives(counts, closing, "so the running total falls")
    else:
        period = np.arange(len(values)) // periods.rows_per_period
        counts = _sum_groups(values, period, "days").to_numpy()
    return _sum_groups(counts.T, entries.groupby("series").place.first().to_numpy(), "parts").T


def _read_values(
    table: Table, columns: list[Column], entries: pd.DataFrame, options: CountOptions
) -> list[float]:
    """Return the number in each entry's cell, with NaN if it is empty or withheld."""
    used = [columns[i] for i in entries.column.unique()]
    units = {column: 1 if column.name.isdecimal() else find_unit(column.name) for column in used}
    for column, unit in units.items():
        if unit != 1:
            warn(f"{table.name}: {column.name!r} is multiplied by {unit:,.0f}, as its name says")
        if options.cumulative is None and CUMULATIVE.search(column.name):
            warn(
                f"{column.name!r} is named like a running total, and is read as it is; "
                "cumulative=True gives the new counts, and cumulative=False confirms this"
            )
    positions = [(row, columns[i]) for row, i in zip(entries.row, entries.column, strict=True)]
    cells = [column.cells[row] for row, column in positions]
    whole = any(map(str.isdecimal, cells)) and max(units.values()) == 1
    mark = table.find_decimal_mark(used, whole)
    values, withheld = [], []
    for i, (row, column) in enumerate(positions):
        if not is_gap(cells[i]):
            what = "the count" if len(used) == 1 else f"the count of {column.name}"
            values.append(units[column] * table.read_number(row, column, what, mark))
            continue
        values.append(np.nan)
        if not is_missing(cells[i]):
            withheld.append(i)
    if withheld:
        owners = entries.region.iloc[withheld] if "region" in entries else [c.name for c in used]
        warn(
            f"{table.name}: {len(withheld):,} counts of {quote_all(owners)} are withheld as "
            f"{quote_all(cells[i] for i in withheld)}, and become gaps. Such counts are mostly "
            "small, so a fit to the others is biased upwards"
        )
    if empty := list(filter(is_missing, cells)):
        note(f"{len(empty):,} empty cells are gaps ({quote_all(empty)})")
    return values


def _sum_groups(values: np.ndarray, groups: np.ndarray, members: str) -> pd.DataFrame:
    """Sum the rows of each group. A sum is a gap if any of its `members` is."""
    sums = pd.DataFrame(values).groupby(groups).sum(min_count=1)
    is_incomplete = pd.DataFrame(np.isnan(values)).groupby(groups).any() & sums.notna()
    _report_lost(
        is_incomplete.to_numpy(),
        sums.to_numpy(),
        f"sums lack some of their {members}",
        "; if an absent row means no new counts, set absent='zero'",
    )
    return sums.mask(is_incomplete)


def _report_lost(is_lost: np.ndarray, counts: np.ndarray, why: str, advice: str = "") -> None:
    """Warn of the known counts that become gaps. `advice` ends the message."""
    if is_lost.any():
        warn(
            f"{is_lost.sum():,} {why}, and become gaps, which leaves out "
            f"{format_share(counts[is_lost].sum(), np.nansum(counts))}{advice}"
        )


def _report_totals(series: pd.DataFrame) -> None:
    """Warn of series that are close to a sum of others, such as a country among its regions.

    `series` has a row for each label and a column for each time. Two tests are made.

    The largest series is a total if the others add up to it, or to twice or three times it, as
    they do when there are further levels of totals below it. The tolerance is then tighter.

    Any series is a subtotal if some of the smaller ones add up to it. The subset is found by
    non-negative least squares, whose coefficients are rounded to 0 or 1. A QR decomposition first
    removes the dependence of that step on the number of times.
    """
    series = series[series.any(axis=1)]
    if len(series) < 3 or np.count_nonzero(series) < MIN_EVIDENCE:
        return
    labels = series.sum(axis=1).sort_values(ascending=False).index
    values = series.loc[labels].to_numpy()

    def is_close(row: int, total: np.ndarray, tolerance: float) -> bool:
        return abs(values[row] - total).sum() <= tolerance * values[row].sum()

    totals = {}
    if len(values) <= MAX_SUBTOTAL_SERIES:
        reduced = np.linalg.qr(values.T).R
        for row in range(len(values) - 2):
            smaller = slice(row + 1, None)
            is_part = nnls(reduced[:, smaller], reduced[:, row], maxiter=10_000)[0] > 0.5
            information = np.log1p(abs(np.unique(values[row]))).sum()
            has_evidence = is_part.sum() > 1 and information > SUBTOTAL_EVIDENCE * np.log(
                len(values)
            )
            if has_evidence and is_close(row, is_part @ values[smaller], SUBTOTAL_TOLERANCE):
                totals[labels[row]] = f"the sum of {quote_all(labels[smaller][is_part])}"
    rest = values[1:].sum(axis=0)
    for levels, share in enumerate(["the sum", "half the sum", "a third of the sum"], 1):
        if len(values) > 2 * levels and is_close(0, rest / levels, TOTAL_TOLERANCE / levels**2):
            totals[labels[0]] = f"{share} of all the others"
    for label, total in totals.items():
        warn(
            f"the counts of {label!r} are {total}, or nearly; if they are a total, cases are "
            "counted more than once, so leave all totals out with only="
        )
