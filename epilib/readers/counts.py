"""Read counts by time and place, as agencies publish them."""

from __future__ import annotations

import datetime
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from epilib.core.spaces import Space
from epilib.core.values import choice, integer
from epilib.readers.files import FileOptions, Source, open_sheet
from epilib.readers.ids import RegionIds, can_be_ids, normalize_id
from epilib.readers.layouts import Layout, count_role, find_layout
from epilib.readers.names import COLUMN, COUNT, REGION, ROW, TIME
from epilib.readers.numerals import as_text, to_float
from epilib.readers.options import CountOptions, as_texts, list_regions
from epilib.readers.periods import find_periods
from epilib.readers.reports import format_share, get_record, note, quote_all, reader
from epilib.readers.selection import select_regions, select_rows
from epilib.readers.series import compute_counts
from epilib.readers.tables import Column, Table, quote_columns
from epilib.readers.times import RECIPES, Times, find_header_of_dates, find_times, read_time_scale

MAX_VALUES = 50_000_000  # in the result, which then takes 400 MB
MAX_DAYS = 100_000  # in a step or a sum; anything longer is a mistake
Time: TypeAlias = str | datetime.date | int | None
RegionOf: TypeAlias = Callable[[str], object] | Mapping | pd.Series  # from a label to its region


@reader
def read_counts(
    table: Source,
    *,
    space: Space | None = None,
    time: str | Sequence[str] | None = None,
    region: str | Literal[False] | None = None,
    count: str | Sequence[str] | None = None,
    start: Time = None,
    step_days: int | None = None,
    dayfirst: bool | None = None,
    weeks: Literal["iso", "mmwr"] | None = None,
    dates_mark: Literal["start", "end"] | None = None,
    cumulative: bool | None = None,
    negative: Literal["keep", "missing"] | None = None,
    absent: Literal["missing", "zero"] = "missing",
    only: Iterable[str] | Mapping[str, object] | None = None,
    between: tuple[Time, Time] | None = None,
    region_of: RegionOf | None = None,
    unknown: Literal["drop"] | None = None,
    sum_days: int | None = None,
    sum_over: str | Sequence[str] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> xr.DataArray | xr.Dataset:
    """Read a table of counts by time and place, as agencies publish them.

    A column is recognised by its name and its contents. If the table can be read in two ways, the
    error names the keyword that decides. docs/counts.md describes the layouts.

    Parameters
    ----------
    table : pandas.DataFrame or path
        A DataFrame, or the path of a text or xlsx file of at most 50 MB, which may be compressed.
        It holds one series, or is long (time, region, count), long for a grid (time, row, column,
        count) or wide (time, then a column for each region), or has a column for each date.
    space : Grid or Regions, optional
        The regions or the grid to match. The result then has its places. Without it, the ids stay
        as the table spells them.
    time : str or list of str, optional
        The column of times, or several as (year, week), (year, month) or (year, month, day).
    region : str or False, optional
        The column of regions. False reads one series. That is needed for a table of just a time and
        one count, which is otherwise taken as a wide table with one region.
    count : str or list of str, optional
        The column of counts. A list of columns, such as ["cases", "deaths"], gives a Dataset.
    start : str, date or int, optional
        The date or week of step 0, by default the earliest. If the times are numbers, it is the
        number of step 0, by default 0.
    step_days : int, optional
        The number of days in a step. The default is 1, or 7 for weeks with their years.
    dayfirst : bool, optional
        Whether 01/02/2024 is 1 February. It is needed only if every date can be read both ways.
    weeks : {"iso", "mmwr"}, optional
        Whether numbered weeks are "iso" weeks, which begin on Monday, or "mmwr" weeks, which begin
        on Sunday. It is needed to get dates, and where the two give different steps.
    dates_mark : {"start", "end"}, optional
        Whether each date is the "start" (the first day) or the "end" (the last day) of the period
        that its count covers. The default is the start, except that running totals end a period of
        several steps. With "end", the distance between the dates gives the length of a period, so
        they must be evenly spaced, though some may be absent.
    cumulative : bool, optional
        True turns running totals into new counts. A total with none before it gives a gap, since it
        may hold earlier cases. A total that falls gives a negative count.
    negative : {"keep", "missing"}, optional
        Whether to "keep" negative counts, which correct earlier ones, or to make them "missing". By
        default they are refused.
    absent : {"missing", "zero"}, default "missing"
        Whether a row that the table lacks is "missing", or means "zero" new counts.
    only : list of str or dict, optional
        The regions to take, or else the rows to take, as in `{"age": "all"}`.
    between : pair of str, date or int, optional
        The first and the last time to take. Either may be None.
    region_of : callable, dict or pandas.Series, optional
        A function or a mapping from the table's labels to regions. Labels of the same region are
        summed, and those that give None are left out. It is the only way to match codes of
        different lengths.
    unknown : {"drop"}, optional
        "drop" leaves out the rows with no region, or with one that `space` or `region_of` lacks,
        and lists them. By default they are refused.
    sum_days : int, optional
        Sum the counts over periods of this many days from `start`, such as 7 for weeks. A period
        that the table does not fill is left out, with a warning.
    sum_over : str or list of str, optional
        The columns, such as districts or age groups, over which to sum the rows. Here and in the
        other sums, a sum that lacks one of its parts is a gap.
    sheet, decimal, encoding : str, optional
        The sheet's name, the decimal mark and the code page, as in `read_regions`.

    Returns
    -------
    xarray.DataArray or xarray.Dataset
        The counts by `time` and place, for each step from the first to the last, with NaN for every
        gap. A count stands at the first step that it covers. `attrs["read"]` says how the table was
        read. `attrs` also has `start`, `step_days`, `window` and `cumulative` where they are known,
        and `fit` uses them.

    Examples
    --------
    >>> table = pd.DataFrame({
    ...     "date": ["2024-03-01", "2024-03-01", "2024-03-02", "2024-03-03"],
    ...     "region": ["Ash", "Elm", "Ash", "Elm"],
    ...     "cases": [4, 1, 6, 3],
    ... })
    >>> epilib.read_counts(table).to_pandas()
    region  Ash  Elm
    time
    0       4.0  1.0
    1       6.0  NaN
    2       NaN  3.0
    """
    if not isinstance(space, Space | None):
        raise ValueError(f"space is {space!r:.60}; give an epilib.Grid or epilib.Regions")
    if between is not None and not (isinstance(between, tuple | list) and len(between) == 2):
        raise ValueError(f"between is {between!r:.60}; give (first, last), with None for no limit")
    regions = None if isinstance(only, Mapping | None) else as_texts(only)
    expected = list_regions(space) + (regions or [])
    if isinstance(region_of, Mapping | pd.Series):
        region_of = dict(map(as_texts, region_of.items()))
        expected = list(region_of)
    elif callable(region_of):
        expected = []
    elif region_of is not None:
        raise ValueError(f"region_of is {region_of!r:.60}; give a function or a mapping")
    options = CountOptions(
        space=space,
        time=_check_names("time", time),
        region=region,
        counts=_check_names("count", count),
        wants_dataset=not isinstance(count, str | None),
        sum_over=_check_names("sum_over", sum_over),
        start=as_text(start),
        between=as_texts(between or [None, None]),
        step_days=None if step_days is None else integer("step_days", step_days, 1, MAX_DAYS),
        sum_days=None if sum_days is None else integer("sum_days", sum_days, 1, MAX_DAYS),
        dayfirst=choice("dayfirst", dayfirst, [None, True, False]),
        weeks=choice("weeks", weeks, [None, "iso", "mmwr"]),
        dates_mark=choice("dates_mark", dates_mark, [None, "start", "end"]),
        cumulative=choice("cumulative", cumulative, [None, True, False]),
        negative=choice("negative", negative, [None, "keep", "missing"]),
        absent=choice("absent", absent, ["missing", "zero"]),
        unknown=choice("unknown", unknown, [None, "drop"]),
        only=regions,
        region_of=region_of,
        expected=RegionIds(expected),
    )

    roles = [REGION.named(region), ROW, COLUMN]
    roles += list(map(TIME.named, options.time)) or [TIME]
    roles += list(map(COUNT.named, options.counts)) or [count_role(options)]
    rows = open_sheet("table", table, roles, FileOptions(sheet, decimal, encoding))
    header_row = None if time else find_header_of_dates(rows)
    data = rows.to_table(rows.find_header(roles) if header_row is None else header_row)
    if isinstance(only, Mapping):
        select_rows(data, only)
    times = find_times(data, options)
    layout = find_layout(data, times, options)
    arrays = [_read_measure(layout, times, columns, options) for columns in layout.measures]
    for array in arrays:
        array.attrs["read"] = get_record()
    if options.wants_dataset:
        return xr.Dataset(dict(zip(options.counts, arrays, strict=True)), attrs=arrays[0].attrs)
    return arrays[0]


def _check_names(keyword: str, value: object) -> list[str]:
    """Return the names of columns as a list, given none, one or several."""
    names = [] if value is None else as_texts(value)
    if value is not None and not 0 < len(names) == len(set(names) - {""}):
        raise ValueError(f"{keyword} is {value!r:.60}; name at least one column, and each once")
    return names


def _read_measure(
    layout: Layout, times: Times, columns: list[Column], options: CountOptions
) -> xr.DataArray:
    """Return the counts in the columns of one measure, such as cases or deaths."""
    table = layout.table
    entries = layout.list_entries(columns)
    locations = layout.locate(entries, "time")
    scale = read_time_scale(times, locations, options)
    entries["day"] = entries.time.map(scale.days)
    entries["amount"] = _estimate_amounts(table, columns, entries, options)
    entries, places = select_regions(layout, entries, options)
    periods = find_periods(entries, scale, locations, options)

    # Two spellings of a region's label make one series, whereas two labels that are summed do not.
    label = entries.region.map(normalize_id) if "region" in entries else "place"
    entries["series"] = entries.groupby(["place", label, *entries.filter(like="part")]).ngroup()
    days, first_day = entries.day, periods.days[0]
    if options.cumulative and options.absent == "zero":  # the latest total still stands on that day
        latest = days.where(days <= first_day).groupby(entries.series).transform("max")
        days = days.mask(days == latest, first_day)
    entries["slot"] = pd.Index(periods.days).get_indexer(days)
    entries = entries[entries.slot >= 0]
    if entries.empty:
        raise ValueError("the regions that are taken have no counts in these times; take more")
    _refuse_repeats(layout, columns, entries)

    coords = {"time": np.arange(periods.steps[0], periods.steps[-1] + 1)} | places
    shape = list(map(len, coords.values()))
    if max(math.prod(shape), len(periods.days) * entries.series.max()) > MAX_VALUES:
        raise ValueError(
            f"{table.name} spans {' × '.join(map(str, shape))} steps and places, or as many before "
            f"summing, past the size limit of {MAX_VALUES:,} values; check the last time, in "
            f"{locations[max(locations, key=scale.days.__getitem__)]}"
        )
    counts = compute_counts(table, columns, entries, periods, options).set_axis(periods.steps)
    counts = counts.reindex(index=coords["time"], columns=range(math.prod(shape[1:])))
    is_empty = counts.isna().all()
    if "region" in places and any(is_empty):
        note(f"there are only gaps for {quote_all(places['region'][is_empty])}")
    values = np.array(counts).reshape(shape)
    return xr.DataArray(values, coords, list(coords), "count", periods.attrs)


def _estimate_amounts(
    table: Table, columns: list[Column], entries: pd.DataFrame, options: CountOptions
) -> pd.Series:
    """Return what each entry adds to the total count, and report the rows already left out.

    The amounts only serve to say how much is left out, so a cell that is no number counts as 0.
    """
    mark = table.find_decimal_mark(columns) or "."
    # The entries run along each row in turn.
    cells = zip(*(column.cells for column in columns), strict=True)
    amounts = pd.Series([to_float(cell, mark) or 0 for row in cells for cell in row])
    if len(table) < len(columns[0].all_cells):
        total = sum(to_float(cell, mark) or 0 for column in columns for cell in column.all_cells)
        note(f"the rows that are left out hold {format_share(total - amounts.sum(), total)}")
    if not options.cumulative:
        return amounts
    known = entries.assign(total=amounts)[amounts > 0].sort_values("day")
    series = known.groupby(list(entries.filter(regex="region|place|part")))
    return known.total - series.total.shift(fill_value=0)


def _refuse_repeats(layout: Layout, columns: list[Column], entries: pd.DataFrame) -> None:
    """Refuse two counts for the same time and series, and list the columns that tell them apart."""
    keys = ["slot", "series"]
    repeats = entries[entries.duplicated(keys, keep=False)].sort_values(keys)
    if repeats.empty:
        return
    table, first, again = layout.table, repeats.iloc[0], repeats.iloc[1]
    if first.row == again.row:
        role = layout.header_role
        raise ValueError(f"{table.name}, header repeats the {role} {again[role]!r}; list each once")
    differing = [
        column
        for column in table.others(*columns)
        if column.cells[first.row] != column.cells[again.row] and can_be_ids(column)
    ]
    advice = (
        f". They differ in {quote_columns(differing)}: name the column of regions with region=, "
        "take some rows with only={column: value}, or add the rows up with sum_over="
    )
    earlier = table.locations[first.row].removeprefix(f"{table.name}, ")
    raise ValueError(
        f"{table.locations[again.row]} repeats the time and place of {earlier}; list each once"
        f"{advice if differing else ''}{RECIPES}"
    )
