"""Find where a table of counts keeps its times: in a column, in several, or across the header."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

from epilib.readers import dates
from epilib.readers.dates import Clock, Places, is_date, is_step, to_step, to_week
from epilib.readers.names import COUNT, DAY, MONTH, REGION, TIME, WEEK, YEAR, Role, plain_name
from epilib.readers.numerals import is_count, is_number, is_text
from epilib.readers.reports import Doubt, either, note, warn
from epilib.readers.tables import TOP, Table, is_total


class Times(NamedTuple):
    columns: list[int]
    across: bool = False  # whether the names of these columns are the times


def header_of_dates(table: Table) -> int | None:
    """The row that has dates where the rows below it have none, if there is one."""
    last = table.rows[-1].cells
    for index, (_, cells) in enumerate(table.rows[: min(TOP, len(table.rows) - 1)]):
        if 1 < len(_dated(cells)) > len(_dated(last)) + 1 and len(cells) >= table.width - 1:
            return None if any(map(is_date, last[-1:])) else index
    return None


def _dated(cells: Sequence[str]) -> list[int]:
    """The positions of dates and weeks. A mere number, such as 20240131, could be a region."""
    words = [(i, cell) for i, cell in enumerate(cells) if not is_number(cell.lstrip("X"))]
    return [i for i, cell in words if is_date(cell) or to_week(cell)]


def find_times(table: Table, time: Any, weekly: bool) -> Times:
    """`weekly`: whether the keywords ask for weeks of a year."""
    if isinstance(time, list | tuple):
        columns = [table.require(TIME.named(name)) for name in time]
        if len(columns) not in (2, 3):
            raise ValueError(
                f"time is {time!r}; give (year, week), (year, month) or (year, month, day)"
            )
        return Times(columns)
    if not time and len(across := _across(table)) > 1:
        return Times(across, across=True)
    role = TIME.named(time)
    parts = _parts(table, weekly)
    if time:
        index = table.require(role)
        return Times(parts if index in parts[-1:] else [index])
    calendar = calendar_columns(table) if parts and not _are_months(table, parts) else []
    named = table.find(role, lambda i: i not in calendar and _holds_times(table, i))
    if named is None and parts:
        return Times(parts)
    index = _unnamed(table) if named is None else named
    _refuse_restart(table, index)
    _refuse_unnamed_years(table, index)
    return Times([index])


def _across(table: Table) -> list[int]:
    """The columns that are named by dates, and hold none."""
    named = _dated(table.header)
    if not named and table.header[0] and not any(map(TIME.rank, table.header)):
        named = [i for i, name in enumerate(table.header) if is_date(name)]
    return [i for i in named if not is_date(table.rows[0].cells[i]) or table.holds_numbers(i)]


def calendar_columns(table: Table) -> list[int]:
    roles = (YEAR, MONTH, DAY, WEEK)
    return [i for i, name in enumerate(table.header) if any(role.rank(name) for role in roles)]


def _holds_times(table: Table, index: int) -> bool:
    cells = set(table.cells(index))
    return 2 * sum(bool(is_step(c) or is_date(c) or to_week(c)) for c in cells) >= len(cells)


def _parts(table: Table, weekly: bool) -> list[int]:
    """The columns of a date in parts, or of a year and its week; or none."""

    def part(role: Role, most: int, within: int | None) -> int | None:
        """A stray number, as in a row of totals, must not turn days or weeks into plain steps."""
        for i in (i for i in table.titled() if role.rank(table.header[i])):
            found = [re.fullmatch(r"\D{0,5}(\d+)(\.0*)?", cell) for cell in set(table.cells(i))]
            is_small = [int(cell[1]) <= most for cell in found if cell]
            if within is None or not any(is_small):
                continue
            if all(is_small) or not _counts_on(table, within, i):
                return i
        return None

    years = [i for i in table.titled() if YEAR.rank(table.header[i])]
    month = next((i for i in table.titled() if MONTH.rank(table.header[i])), None)
    day, week = part(DAY, 31, month), part(WEEK, 53, years[0] if years else None)
    if years and month is not None and day is not None:
        parts = [month, day]
    elif years and week is not None:
        parts = [week]
    elif years and month is not None:
        parts = [month]
    else:
        return []
    if parts == [week] and not weekly and _counts_on(table, years[0], parts[0]):
        return []
    if len({tuple(table.cells(i)) for i in years}) > 1:
        options = [tuple(table.names([year, *parts])) for year in years]
        raise Doubt(
            f"{table.name} has several columns of years; choose with time= from {options}",
            either("time", options),
        )
    return [years[0], *parts]


def _are_months(table: Table, columns: list[int]) -> bool:
    return len(columns) == 2 and bool(MONTH.rank(table.header[columns[1]]))


def _counts_on(table: Table, large: int, small: int) -> bool:
    """Whether weeks (or days) can be steps: they lie in one year (or month), or run on past it."""
    pairs = set(zip(table.cells(large), table.cells(small), strict=True))
    pairs = {(unit, part) for unit, part in pairs if not is_total(unit)}
    numbered = sorted((unit.zfill(4), to_step(part)) for unit, part in pairs if is_step(part))
    unbroken = all(a[0] == b[0] or b[1] == a[1] + 1 for a, b in pairwise(numbered))
    return unbroken and all(is_step(part) or is_total(part) or not part for _, part in pairs)


def _unnamed(table: Table) -> int:
    """The time without a usual name: the only column of dates, or the row names."""
    columns = range(len(table.header))
    dated = [i for i in columns if is_date(table.rows[0].cells[i])]
    numbered = is_number(table.header[0]) and not is_count(table.header)  # not pandas' 0, 1, 2
    if numbered or any(is_date(table.header[i]) for i in (0, *dated)):
        raise table.no_header([TIME, REGION, COUNT])
    dated = [i for i in dated if i == 0 or not all(map(is_number, table.cells(i)))]
    dated = [i for i in dated if len(set(table.cells(i))) > 1] or dated  # less "last updated"
    if dated:
        # The first and the last day of a week go together; the dates of onset and report do not.
        together = set(zip(*map(table.cells, dated), strict=True))
        if any(len(set(table.cells(i))) < len(together) for i in dated):
            raise table.unclear(TIME, dated)
        return dated[0]
    stepped = [i for i in table.titled() if _holds_times(table, i)]
    if not table.header[0] and not numbers_rows(table, 0):
        return 0
    rising = [i for i in stepped if is_count(table.cells(i))]
    worded = any(is_text(table.cells(i)) for i in columns)
    if not table.header[0] and not rising and not worded and not calendar_columns(table):
        warn(f"{table.name} has no time column, so each row is taken as a step, the first as 0")
        return 0
    if table.find(TIME) is not None:
        return table.require(TIME)
    if all(map(is_number, table.header)):
        raise table.no_header([TIME, REGION, COUNT])
    raise table.lacks(TIME, rising or [i for i in stepped if not COUNT.rank(table.header[i])])


def numbers_rows(table: Table, index: int) -> bool:
    """Whether a column holds the row numbers that R writes."""
    cells = table.cells(index)
    return not table.header[index] and cells[0] == "1" and is_count(cells)


def _refuse_restart(table: Table, index: int) -> None:
    """Refuse weeks or days that begin again at 1, when no year says which come first."""
    name = table.header[index]
    cells = dict.fromkeys(table.cells(index))
    if not (WEEK.rank(name) or DAY.rank(name)) or not all(map(is_step, cells)):
        return
    numbers = list(map(to_step, cells))
    falls = [(a, b) for a, b in pairwise(numbers) if b < a]
    ends = range(50, 54) if WEEK.rank(name) else range(28, 32)
    months = [i for i in table.titled() if MONTH.rank(table.header[i])]
    if DAY.rank(name) and months and max(numbers) <= 31 and not _counts_on(table, months[0], index):
        raise ValueError(
            f"{table.name} has months and their days, and no years; add a column of years, or "
            f"give dates. If {name!r} counts steps, set time={name!r}"
        )
    if len(falls) == 1 and falls[0][0] in ends and falls[0][1] <= 3 and numbers[-1] < numbers[0]:
        raise ValueError(
            f"{table.name}: {name!r} falls from {falls[0][0]} to {falls[0][1]}, as at the end of a "
            "year or a month; add a column of years, or give dates. If these are steps, set "
            f"time={name!r}"
        )


def _refuse_unnamed_years(table: Table, index: int) -> None:
    """Refuse weeks as steps, if a column of years or seasons under any name says otherwise."""
    name, cells = table.header[index], set(table.cells(index))
    if not WEEK.rank(name) or not all(map(is_step, cells)):
        return
    weeks = sorted(map(to_step, cells))
    spans_a_summer = weeks[-1] <= 53 and any(b - a > 10 for a, b in pairwise(weeks))
    for i in table.titled(besides=[index]):
        held, other = set(table.cells(i)), table.header[i]
        if spans_a_summer and all(re.fullmatch(r"(19|20)\d\d[-/–_]\d{2,4}", c) for c in held):
            raise ValueError(
                f"{table.name} has the weeks of seasons in {other!r}, so its January would come "
                f"first; add a column of years. If {name!r} counts steps, set time={name!r}"
            )
        years = sorted(int(c) for c in held if re.fullmatch(r"(19|20)\d\d", c))
        are_years = len(held) == len(years) == max(years, default=0) - min(years, default=0) + 1
        if are_years and not _counts_on(table, i, index):
            raise Doubt(
                f"{table.name}: {other!r} seems to hold the years of the weeks; say so with "
                f"time={(other, name)}. If {name!r} counts steps, set time={name!r}",
                [{"time": (other, name)}],
            )


def time_labels(table: Table, times: Times) -> list[str]:
    """The time of each row, or of each column if they run across."""
    if times.across:
        return table.names(times.columns)
    parts = [table.labels(i, "time") for i in times.columns]
    if MONTH.rank(table.header[times.columns[0]]) and len(parts) == 1:
        months = [re.fullmatch(r"(\d{4})[-/](\d\d?)", cell) for cell in parts[0]]
        if all(months):
            return _month_steps(table, *([m[k] for m in months if m] for k in (1, 2)))
    if len(parts) == 1:
        first = numbers_rows(table, times.columns[0])
        return [str(row) for row in range(len(table.rows))] if first else parts[0]
    parts = [[cell.removesuffix(".0") for cell in part] for part in parts]
    for row, year in zip(table.rows, parts[0], strict=True):
        if not re.fullmatch(r"\d{4}", year):
            raise ValueError(f"{row.place}: the year is {year!r:.60}; give one year in four digits")
    if _are_months(table, times.columns):
        return _month_steps(table, *parts)
    if len(parts) == 2:
        parts[1] = [re.sub(r"^\D*", "W", week) for week in parts[1]]
    return ["-".join(cells) for cells in zip(*parts, strict=True)]


def _month_steps(table: Table, years: list[str], months: list[str]) -> list[str]:
    """Months differ in length, so they are steps without dates."""
    numbers = []
    for row, year, month in zip(table.rows, years, months, strict=True):
        if (date := dates.to_date(f"{year}-{month}-1", True)) is None:
            raise ValueError(f"{row.place}: the month is {month!r:.60}; give its number or name")
        numbers.append(12 * date.year + date.month - 1)
    first = min(numbers)
    note(f"step 0 is {first // 12}-{first % 12 + 1:02}, and a step is a month")
    return [str(number - first) for number in numbers]


def read_clock(
    table: Table,
    times: Times,
    places: Places,
    bounds: Places,
    weeks: str | None,
    dayfirst: bool | None,
) -> Clock:
    """Tell steps, dates and weeks apart, by the name of the column and by what it holds."""
    name = "" if times.across else " ".join(table.names(times.columns))
    text, place = next(iter(places.items()))
    in_parts = (
        len(times.columns) == 2 and not times.across and not _are_months(table, times.columns)
    )
    # 2024-W05 is a date by ISO 8601, whereas 202405 and 2024-05 could be months.
    marked = bool(WEEK.rank(name) or re.search("[a-z]", text[1:].lower()) or text[0] in "wWkKsS")
    if in_parts or (to_week(text) and (weeks or (marked and not is_date(text)))):
        said = re.findall("mmwr|iso", plain_name(name))
        return dates.week_clock(places, bounds, weeks or (said[0] if said else None), dayfirst)
    if weeks:
        raise ValueError(
            f"{place}: the time {text!r:.60} is no week of a year; leave out weeks=, or name the "
            "columns with time=(year, week)"
        )
    if not is_step(text):
        if re.search(r"week.?end", name, re.IGNORECASE):
            warn(
                f"{table.name}: each count stands at its date in {name!r}, the last day of its "
                "week, whereas a fit's window runs from a count's date on"
            )
        return dates.date_clock(places, bounds, dayfirst)
    if "dat" in plain_name(name) and re.fullmatch(r"\d{5}(\.0*)?", text):
        raise ValueError(
            f"{place}: the date {text} is a spreadsheet's serial number; format the column as "
            "dates, or call it 'step' and set start="
        )
    if all(map(to_week, places)) and len({text[:4] for text in places}) > 1:
        raise Doubt(
            f"{place}: the time {text} looks like a year with its week or month; for weeks set "
            "weeks='iso' or weeks='mmwr', and number months as steps",
            [] if MONTH.rank(name) else either("weeks", ["iso", "mmwr"]),
        )
    return dates.step_clock(places, bounds)
