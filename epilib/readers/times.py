"""Find where a table of counts keeps its times: in a column, in several, or across the header."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from epilib.readers import dates
from epilib.readers.dates import is_date, is_date_or_week, is_step, to_step, to_week
from epilib.readers.files import HEADER_ROWS, Sheet
from epilib.readers.names import CALENDAR, COUNT, DAY, MONTH, REGION, TIME, WEEK, YEAR, is_total
from epilib.readers.numerals import is_number, is_numbering
from epilib.readers.options import CountOptions
from epilib.readers.reports import note, warn
from epilib.readers.tables import Column, Table, quote_columns

RECIPES = (
    ". A line list, which has a row for each case, or a table with years across its columns, first "
    "needs a line of pandas: see 'Other layouts' in docs/counts.md"
)
SUMMER_WEEKS = 10  # a longer gap between numbered weeks is taken as the summer between two seasons


class Times(NamedTuple):
    """The columns that give the times: by their cells, or by their names if they run `across`."""

    columns: list[Column]
    across: bool = False


def find_header_of_dates(sheet: Sheet) -> int | None:
    """Return the row that has dates above numbers, if the dates run across the columns."""
    in_last_row = len(_find_dates(sheet.rows[-1].cells))
    width = sheet.measure_width()
    for index, (_, cells) in enumerate(sheet.rows[:HEADER_ROWS]):
        dated = _find_dates(cells)
        if len(dated) > in_last_row + 1 and len(cells) >= width - 1:
            below = (
                cell for row in sheet.rows[index:] for i in dated for cell in row.cells[i:][:1]
            )
            return index if any(map(is_number, below)) else None
    return None


def _find_dates(cells: Sequence[str]) -> list[int]:
    """Return the positions of dates and weeks. A number, such as 20240131, could be a region."""
    return [i for i, c in enumerate(cells) if not is_number(c.lstrip("X")) and is_date_or_week(c)]


def find_times(table: Table, options: CountOptions) -> Times:
    """Return the columns of times: those that the user named, or else those that suit best."""
    given = [table.require(TIME.named(name)) for name in options.time]
    if len(given) > 3:
        raise ValueError(
            f"time is {options.time}; give (year, week), (year, month) or (year, month, day)"
        )
    if len(given) > 1:
        return Times(given)
    if not given and len(across := _find_columns_of_dates(table)) > 1:
        return Times(across, True)
    parts = _find_date_parts(table, options)
    if given:
        return Times(parts if given == parts[-1:] else given)
    excluded = table.named(*CALENDAR) if parts and not _are_months(parts) else []
    column = table.find(TIME, lambda column: column not in excluded and _holds_times(column))
    if parts and not column:
        return Times(parts)
    column = column or _find_unnamed_time(table)
    if column.is_named(WEEK, DAY) and all(map(is_step, column.values)):
        _refuse_restarts(table, column)
    return Times([column])


def _find_columns_of_dates(table: Table) -> list[Column]:
    """Return the columns that are named by dates, and hold none."""
    dated = [table.columns[i] for i in _find_dates(table.header)]
    if not dated and table.header[0] and not table.named(TIME):
        dated = [column for column in table.columns if is_date(column.name)]
    return [column for column in dated if not holds_dates(column)]


def holds_dates(column: Column) -> bool:
    """Tell whether a column begins with a date that is not just a number."""
    return is_date(column.cells[0]) and not column.holds_numbers()


def _holds_times(column: Column) -> bool:
    """Tell whether at least half of the distinct cells are steps, dates or weeks."""
    return 2 * sum(is_step(c) or is_date_or_week(c) for c in column.values) >= len(column.values)


def _find_date_parts(table: Table, options: CountOptions) -> list[Column]:
    """Return the columns (year, month, day), (year, week) or (year, month), or else none.

    Weeks that count on without a restart are plain steps, unless a keyword refers to the calendar.
    """
    years, months = table.named(YEAR), table.named(MONTH)[:1]
    if not years:
        return []
    days = [c for c in table.named(DAY) if months and _is_part_of(months[0], c, 31)]
    weeks = [c for c in table.named(WEEK) if _is_part_of(years[0], c, 53)]
    parts = months + days[:1] if days else weeks[:1] or months
    uses_days = options.weeks or options.step_days or options.sum_days
    uses_calendar = uses_days or any(map(is_date_or_week, options.given_times))
    if not parts or (weeks and not days and not uses_calendar and _counts_on(years[0], weeks[0])):
        return []
    if len({tuple(column.cells) for column in years}) > 1:
        raise ValueError(
            f"{table.name} has several columns of years, {quote_columns(years)}; name one with "
            f"time=(year, {quote_columns(parts)})"
        )
    return years[:1] + parts


def _is_part_of(whole: Column, part: Column, most: int) -> bool:
    """Tell whether a column numbers the days of a month, or the weeks of a year, up to `most`.

    One larger number, such as a typing error, must not turn them into plain steps.
    """
    matches = (re.fullmatch(r"\D{0,5}(\d+)(\.0*)?", cell) for cell in part.values)
    in_range = [int(match[1]) <= most for match in matches if match]
    return any(in_range) and (all(in_range) or not _counts_on(whole, part))


def _are_months(columns: list[Column]) -> bool:
    """Tell whether the columns of times are a year and a month."""
    return len(columns) == 2 and columns[1].is_named(MONTH)


def _counts_on(whole: Column, part: Column) -> bool:
    """Tell whether weeks (or days) lie in one year (or month), or count on past its end."""
    numbered = set()
    for unit, cell in set(zip(whole.cells, part.cells, strict=True)):
        if cell and not is_total(unit) and not is_total(cell):
            if not is_step(cell):
                return False
            numbered.add((unit.zfill(4), to_step(cell)))
    return all(a[0] == b[0] or b[1] == a[1] + 1 for a, b in pairwise(sorted(numbered)))


def _find_unnamed_time(table: Table) -> Column:
    """Return the time if it has no usual name: the only column of dates, or the row names."""
    first, header = table.columns[0], table.header
    dated = [column for column in table.columns if is_date(next(filter(None, column.cells), ""))]
    begins_with_number = is_number(first.name) and not is_numbering(header)  # not pandas' 0, 1, 2
    if begins_with_number or any(is_date(column.name) for column in (first, *dated)):
        raise table.missing_header([TIME, REGION, COUNT])
    dated = [column for column in dated if column == first or not column.holds_numbers()]
    dated = [column for column in dated if len(column.values) > 1] or dated  # not "last updated"
    if dated:
        # The first and the last day of a week go together; the dates of onset and report do not.
        combinations = set(zip(*(column.cells for column in dated), strict=True))
        if any(len(column.values) < len(combinations) for column in dated):
            raise table.ambiguous_column(TIME, dated)
        return dated[0]
    if not first.name:
        if not _holds_row_numbers(first):
            return first
        could_be_time = (
            column.is_named(*CALENDAR) or column.holds_text() or is_numbering(column.cells)
            for column in table.others()
        )
        if not any(could_be_time):
            warn(f"{table.name} has no time column, so each row is taken as a step, the first as 0")
            return first
    return table.require(TIME, advice=RECIPES)


def _holds_row_numbers(column: Column) -> bool:
    """Tell whether a column holds the row numbers that R writes."""
    return not column.name and column.cells[0] == "1" and is_numbering(column.cells)


def _refuse_restarts(table: Table, column: Column) -> None:
    """Refuse numbered weeks or days as steps, if there is a sign that they begin again at 1.

    As steps, they would be sorted so that January came before the December that precedes it.
    """
    name, is_week = column.name, column.is_named(WEEK)
    remedy = f"add a column of years, or give dates. If {name!r} counts steps, set time={name!r}"
    numbers = list(map(to_step, dict.fromkeys(column.cells)))
    falls = [(a, b) for a, b in pairwise(numbers) if b < a]
    if len(falls) == 1 and numbers[-1] < numbers[0]:
        [(high, low)] = falls
        if low <= 3 and high in (range(50, 54) if is_week else range(28, 32)):
            raise ValueError(
                f"{table.name}: {name!r} falls from {high} to {low}, as at the end of a year or a "
                f"month; {remedy}"
            )
    has_summer = max(numbers) <= 53 and any(
        b - a > SUMMER_WEEKS for a, b in pairwise(sorted(numbers))
    )
    for other in table.others(column):
        if not is_week:
            if other.is_named(MONTH) and max(numbers) <= 31 and not _counts_on(other, column):
                raise ValueError(f"{table.name} has months and their days, and no years; {remedy}")
        elif has_summer and all(re.fullmatch(r"(19|20)\d\d[-/–_]\d{2,4}", c) for c in other.values):
            raise ValueError(
                f"{table.name} has the weeks of seasons in {other.name!r}, so its January would "
                f"come first; {remedy}"
            )
        elif _holds_successive_years(other) and not _counts_on(other, column):
            raise ValueError(
                f"{table.name}: {other.name!r} seems to hold the years of the weeks. If so, name "
                f"both columns with time=(year, week); otherwise {remedy}"
            )


def _holds_successive_years(column: Column) -> bool:
    """Tell whether a column holds years only, with none missing between the first and the last."""
    years = column.values
    are_years = all(re.fullmatch(r"(19|20)\d\d", cell) for cell in years)
    return are_years and int(max(years)) - int(min(years)) < len(years)


def read_time_labels(table: Table, columns: list[Column]) -> list[str]:
    """Return the time of each row as one piece of text, from the columns that hold its parts."""
    parts = [table.read_labels(column, "time") for column in columns]
    if len(parts) == 1:
        [labels] = parts
        if columns[0].is_named(MONTH) and all(re.fullmatch(r"\d{4}[-/]\d\d?", c) for c in labels):
            return _number_months(table, labels)
        return list(map(str, range(len(table)))) if _holds_row_numbers(columns[0]) else labels
    labels, are_weeks = [], len(columns) == 2 and not _are_months(columns)
    for location, *cells in zip(table.locations, *parts, strict=True):
        year, *rest = (cell.removesuffix(".0") for cell in cells)
        if not re.fullmatch(r"\d{4}", year):
            raise ValueError(f"{location}: the year is {year!r:.60}; give one year in four digits")
        label = "-".join(rest)
        labels.append(f"{year}-" + (re.sub(r"^\D*", "W", label) if are_weeks else label))
    return _number_months(table, labels) if _are_months(columns) else labels


def _number_months(table: Table, months: list[str]) -> list[str]:
    """Turn months such as "2024-Jan" into steps. They differ in length, so they get no dates."""
    numbers = []
    for location, month in zip(table.locations, months, strict=True):
        if not (date := dates.to_date(f"{month}-1", True)):
            raise ValueError(f"{location}: the month is {month[5:]!r:.60}; give its number or name")
        numbers.append(12 * date.year + date.month)
    first = min(numbers)
    note(f"step 0 is {months[numbers.index(first)]}, and a step is a month")
    return [str(number - first) for number in numbers]


def read_time_scale(
    times: Times, locations: dates.Locations, options: CountOptions
) -> dates.TimeScale:
    """Tell steps, dates and weeks apart, by the names of the columns and by the first time."""
    columns = [] if times.across else times.columns
    names = [column.name for column in columns]
    name, given = " ".join(names).lower(), options.given_times
    text, location = next(iter(locations.items()))
    # 2024-W05 is surely a week, whereas 202405 and 2024-05 could be months.
    says_week = WEEK.rank(name) or re.search("^[wks]|.[a-z]", text.lower())
    is_week = to_week(text) and (options.weeks or (says_week and not is_date(text)))
    if is_week or (len(columns) == 2 and not _are_months(columns)):
        system = options.weeks or next(iter(re.findall("mmwr|iso", name)), None)
        return dates.scale_of_weeks(locations, given, system, options.dayfirst, names)
    if options.weeks:
        raise ValueError(
            f"{location}: the time {text!r:.60} is no week of a year; leave out weeks=, or name "
            "the columns with time=(year, week)"
        )
    if not is_step(text):
        says_end = re.search(r"(week|period|date).?end|\bend(ing)?.?(date|of)", name)
        if says_end and not options.dates_mark and not options.cumulative:
            warn(
                f"the dates in {names[0]!r} are taken as the first days of their periods, though "
                "that name suggests the last; set dates_mark='end', or confirm with 'start'"
            )
        return dates.scale_of_dates(locations, given, options.dayfirst)
    if "dat" in name and re.fullmatch(r"\d{5}(\.0*)?", text):
        raise ValueError(
            f"{location}: the date {text} is a spreadsheet's serial number; format the column as "
            "dates, or call it 'step' and set start="
        )
    if all(map(to_week, locations)) and len({text[:4] for text in locations}) > 1:
        raise ValueError(
            f"{location}: the time {text} looks like a year with its week or month; for weeks set "
            "weeks='iso' or weeks='mmwr', and number months as steps"
        )
    if options.sum_days and columns[-1].is_named(WEEK, MONTH):
        warn(f"the table counts steps, so sum_days={options.sum_days} sums steps, and not days")
    return dates.scale_of_steps(locations, given)
