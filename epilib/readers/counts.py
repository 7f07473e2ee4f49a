"""Read counts by time and place, as agencies publish them."""

import datetime
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from epilib.core.spaces import Space
from epilib.core.values import choice, integer
from epilib.readers.dates import Clock, is_date, to_week
from epilib.readers.ids import can_be_ids
from epilib.readers.layouts import Layout, Wanted, find_layout
from epilib.readers.names import COLUMN, COUNT, ID, REGION, ROW, TIME, TOTALS
from epilib.readers.places import Choice, as_texts, chosen_rows, locate
from epilib.readers.reports import Doubt, either, listed, note, reader, record
from epilib.readers.rows import as_text
from epilib.readers.schedule import Schedule, Timing, make_schedule
from epilib.readers.series import Rules, new_counts
from epilib.readers.tables import Source, Table, open_table
from epilib.readers.times import Times, find_times, header_of_dates, read_clock

MAX_VALUES = 50_000_000
Moment: TypeAlias = str | datetime.date | int | None


@reader
def read_counts(
    table: Source,
    *,
    space: Space | None = None,
    time: str | Sequence[str] | None = None,
    region: str | Literal[False] | None = None,
    count: str | Sequence[str] | None = None,
    start: Moment = None,
    step_days: int | None = None,
    dayfirst: bool | None = None,
    weeks: Literal["iso", "mmwr"] | None = None,
    cumulative: bool | None = None,
    negative: Literal["keep", "missing"] | None = None,
    absent: Literal["missing", "zero"] = "missing",
    only: Iterable[str] | Mapping[str, Any] | None = None,
    between: tuple[Moment, Moment] | None = None,
    region_of: Callable[[str], Any] | Mapping[Any, Any] | pd.Series | None = None,
    unknown: Literal["drop"] | None = None,
    sum_days: int | None = None,
    sum_over: str | Sequence[str] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Any:
    """A DataArray of counts on `time` and the places, with NaN for every gap.

    `time` holds each step from the first to the last. `attrs["read"]` says how the table was read,
    and `attrs` has `start`, `step_days`, `window` and `cumulative` where they are known.

    table: a DataFrame, or the path of a text or xlsx file, which may be compressed, of at most
        50 MB. It is one series, long (time, region, count), long for a grid (time, row, column,
        count), wide (time, then a column per region), or has a column per date.
    space: the regions or grid to match. The result then has its places.
    time, region, count: the columns, if their names are not usual ones. `time` may be (year, week)
        or (year, month, day). A list as `count` gives a Dataset, with a variable for each.
    start: the date or week of step 0, by default the earliest; or the number, by default 0.
    step_days: the days in a step: by default 1, and 7 for years with weeks.
    dayfirst: whether 01/02/2024 is 1 February, if the dates leave it in doubt.
    weeks: whether weeks are "iso" or "mmwr", where that matters.
    cumulative: True turns running totals into new counts.
    negative: "keep" negative counts, which correct earlier ones, or make them "missing".
    absent: whether a row that the table lacks is "missing", or means "zero" new counts.
    only: the regions to take; or the rows to take, as {column: value or values}.
    between: the first and the last time to take. Either may be None.
    region_of: a function or mapping from the table's labels to regions. Labels of one region are
        summed, and those that give None are left out.
    unknown: "drop" leaves out the rows with no region, or one that `space` or `region_of` lacks.
    sum_days: sum over periods of so many days from `start`: 7 for weeks.
    sum_over: the columns, such as districts or age groups, to sum the rows over.
    sheet, decimal, encoding: the sheet's name, "." or ",", and the code page, for a file that
        leaves them in doubt.
    """
    choice("dayfirst", dayfirst, [None, True, False])
    choice("weeks", weeks, [None, "iso", "mmwr"])
    timing = _timing(start, between, step_days, sum_days, cumulative)
    rules = Rules(
        cumulative,
        choice("negative", negative, [None, "keep", "missing"]),
        choice("absent", absent, ["missing", "zero"]) == "zero",
    )
    chosen = _choice(space, region_of, only, unknown)
    counts, several = _names("count", count), not isinstance(count, str | None)
    wanted = Wanted(
        region,
        TOTALS if cumulative else COUNT,
        counts,
        several,
        _names("sum_over", sum_over),
        chosen.known(),
    )

    found = _open(table, _names("time", time), wanted, sheet, decimal, encoding)
    found = chosen_rows(found, only) if isinstance(only, Mapping) else found
    calendar = any(is_date(text) or to_week(text) for text in timing.bounds)
    times = find_times(found, time, weekly=bool(weeks) or calendar or timing.step_days == 7)
    layout = find_layout(found, times, wanted, space)
    entries, axes = locate(layout, chosen)

    places = _first_places(layout, times)
    clock = read_clock(layout.table, times, places, timing.bounds, weeks, dayfirst)
    schedule = make_schedule(clock, places, timing)
    entries = _on_schedule(entries, clock, schedule, rules)
    _refuse_repeats(layout, entries, wanted, only)
    axes = {"time": np.arange(schedule.steps[0], schedule.steps[-1] + 1)} | axes
    latest = places[max(places, key=clock.days.__getitem__)]
    _require_size(found.name, [len(labels) for labels in axes.values()], latest)
    _require_size(found.name, [len(schedule.days), entries.series.max() + 1], latest)

    cells = [entries.assign(column=column) for column in layout.measures] or [entries]
    arrays = [_array(layout.table, each, schedule, axes, rules) for each in cells]
    attrs = schedule.attrs | {"read": record()}
    arrays = [array.assign_attrs(attrs) for array in arrays]
    if wanted.several:
        return xr.Dataset(dict(zip(wanted.counts, arrays, strict=True)), attrs=attrs)
    return arrays[0]


def _names(keyword: str, value: Any) -> list[str]:
    """The names of columns, from none, one or a list."""
    names = [] if value is None else as_texts(value)
    if value is not None and (not names or len(set(names)) < len(names)):
        raise ValueError(f"{keyword} is {value!r:.60}; name at least one column, and each once")
    return names


def _timing(start: Any, between: Any, step_days: Any, sum_days: Any, cumulative: Any) -> Timing:
    if between is not None and (not isinstance(between, tuple | list) or len(between) != 2):
        raise ValueError(f"between is {between!r:.60}; give (first, last), with None for no limit")
    start, first, last = as_texts([start, *(between or [None, None])])
    return Timing(
        start,
        first,
        last,
        None if step_days is None else integer("step_days", step_days, 1, 100_000),
        None if sum_days is None else integer("sum_days", sum_days, 1, 100_000),
        bool(choice("cumulative", cumulative, [None, True, False])),
    )


def _choice(space: Any, region_of: Any, only: Any, unknown: Any) -> Choice:
    if not isinstance(space, Space | None):
        raise ValueError(f"space is {space!r:.60}; give an epilib.Grid or epilib.Regions")
    if isinstance(region_of, Mapping | pd.Series):
        region_of = {str(as_text(label)): str(as_text(to)) for label, to in region_of.items()}
    elif region_of is not None and not callable(region_of):
        raise ValueError(f"region_of is {region_of!r:.60}; give a function or a mapping")
    regions = None if only is None or isinstance(only, Mapping) else as_texts(only)
    return Choice(space, region_of, regions, choice("unknown", unknown, [None, "drop"]) == "drop")


def _open(source: Source, time: list[str], wanted: Wanted, *settings: str | None) -> Table:
    roles = [REGION.named(wanted.region), ROW, COLUMN]
    roles += [TIME.named(name) for name in time] or [TIME]
    roles += [COUNT.named(name) for name in wanted.counts] or [wanted.measure]
    table = open_table("table", source, roles, *settings)
    index = None if time else header_of_dates(table)
    return table.headed(roles, index)


def _first_places(layout: Layout, times: Times) -> dict[str, str]:
    """Each time, and where it first stands."""
    first, table = layout.entries.drop_duplicates("time"), layout.table
    if times.across:
        return dict.fromkeys(first.time, f"{table.name}, header")
    return {text: table.rows[row].place for text, row in zip(first.time, first.row, strict=True)}


def _on_schedule(
    entries: pd.DataFrame, clock: Clock, schedule: Schedule, rules: Rules
) -> pd.DataFrame:
    """The entries that the schedule needs, each with its `moment` in that, and its `series`."""
    days, series = entries.time.map(clock.days), entries.groupby(["place", "part"]).ngroup()
    if rules.cumulative and rules.absent_is_zero:  # an earlier total still stands on the first day
        latest = days.where(days <= schedule.days[0]).groupby(series).transform("max")
        days = days.mask(days == latest, schedule.days[0])
    entries = entries.assign(moment=pd.Index(schedule.days).get_indexer(days), series=series)
    if not (entries.moment >= 0).any():
        raise ValueError("the regions that are taken have no counts in these times; take more")
    return entries[entries.moment >= 0]


def _refuse_repeats(layout: Layout, entries: pd.DataFrame, wanted: Wanted, only: Any) -> None:
    repeats = entries[entries.duplicated(["moment", "series"])]
    if repeats.empty:
        return
    table, again = layout.table, repeats.iloc[0]
    first = entries[(entries.moment == again.moment) & (entries.series == again.series)].iloc[0]
    if first.row == again.row:
        raise ValueError(f"{table.name}, header repeats the time {again.time}; list each once")
    a, b = table.rows[first.row], table.rows[again.row]
    differing = [i for i in layout.spare if a.cells[i] != b.cells[i] and can_be_ids(table, i)]
    differing.sort(key=table.holds_numbers)
    message = (
        f"{b.place} repeats the time and place of {a.place.removeprefix(table.name + ', ')}; "
        "list each once, or name the column of regions with region="
    )
    places = [i for i in differing if ID.rank(table.header[i]) and wanted.region is None]
    answers = either("region", table.names(places))
    if differing:
        name, value = table.header[differing[0]], str(a.cells[differing[0]])
        message += (
            f". They differ in {listed(table.names(differing))}: take some rows with "
            f"only={{{name!r}: {value!r}}}, or add them up with sum_over={name!r}"
        )
        taking: list[dict[str, Any]] = []
        if isinstance(only, Mapping | None):
            taking = [{"only": {**(only or {}), name: value}}]
        adding = [{"sum_over": [*wanted.sum_over, name]}]
        answers += adding + taking if ID.rank(name) else taking + adding  # places add up
    raise Doubt(message, answers)


def _array(
    table: Table, entries: pd.DataFrame, schedule: Schedule, axes: dict[str, Any], rules: Rules
) -> xr.DataArray:
    shape = [len(labels) for labels in axes.values()]
    values = np.full((shape[0], math.prod(shape[1:])), np.nan)
    counts = new_counts(table, entries, schedule, values.shape[1], rules)
    values[schedule.steps - schedule.steps[0]] = counts
    if "region" in axes and (empty := np.isnan(counts).all(axis=0)).any():
        note(f"there are only gaps for {listed(axes['region'][empty])}")
    return xr.DataArray(values.reshape(shape), axes, list(axes), "count")


def _require_size(name: str, shape: list[int], latest: str) -> None:
    if math.prod(shape) > MAX_VALUES:
        raise ValueError(
            f"{name} spans {' × '.join(map(str, shape))} steps and places, past the size limit of "
            f"{MAX_VALUES:,}; check the last time, in {latest}"
        )
