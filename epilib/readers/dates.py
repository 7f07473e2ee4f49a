"""Parse times that are steps, dates or weeks of a year, and put them on one scale of days."""

import datetime
import re
import unicodedata
from collections.abc import Mapping
from typing import Literal, NamedTuple

import pandas as pd

from epilib.readers.numerals import memoize
from epilib.readers.reports import mark_used, note

MONTHS = [  # in English, French, German, Spanish, Portuguese, Italian and Dutch
    "january janvier januar janner enero janeiro gennaio januari",
    "february fevrier februar febrero fevereiro febbraio februari",
    "march mars marz mrz marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maio maggio mei",
    "june juin juni junio junho giugno",
    "july juillet juli julio julho luglio",
    "august aout agosto augustus",
    "september septembre septiembre setembro settembre",
    "october octobre oktober octubre outubro ottobre",
    "november novembre noviembre novembro",
    "december decembre dezember diciembre dezembro dicembre",
]
WEEK_WORD, YEAR_DIGITS = "(?:w|wk|week|kw|s|se|ew)", r"(?P<year>(?:19|20)\d\d)"
WEEK_FORMS = [
    rf"x?{YEAR_DIGITS}(?:[-/_. ]*{WEEK_WORD}[ .]?|[-/_ ]|(?=\d\d))(?P<week>\d\d?)(?:\.0)?",
    rf"{WEEK_WORD}?[ .]?(?P<week>\d\d?)[-/, ]+{YEAR_DIGITS}",
]
Locations = Mapping[str, str]  # each time as it is written, and where it first stands


class TimeScale(NamedTuple):
    """The times of a table and those of the keywords, as whole numbers on one scale."""

    kind: Literal["steps", "dates", "weeks"]
    days: dict[str, int]  # a step as it is; a date, or a week's first day, as its ordinal
    has_dates: bool  # False for steps, and for weeks of which only the order is known

    def format_day(self, day: int) -> str:
        """Write a day as its date, or else as the table writes it."""
        if self.has_dates:
            return str(datetime.date.fromordinal(day))
        return next((text for text in self.days if self.days[text] == day), str(day))


def is_step(text: str) -> bool:
    """Tell whether a time is a whole number that is too short to be a date such as 20240131."""
    return bool(re.fullmatch(r"[+-]?\d{1,7}(?:[.,]0*)?", text))


def to_step(text: str) -> int:
    """Return the number of a time for which `is_step` holds."""
    return int(re.split("[.,]", text)[0])


@memoize
def to_date(text: str, dayfirst: bool) -> datetime.date | None:
    """Parse 2024-01-31, 2024/1/31, 31 Jan 2024, January 31, 2024, 31/01/2024 or 1/31/24.

    Return None for anything else. Unlike in pandas, `dayfirst` never applies after a leading year.
    """
    text = re.sub(r"[T ]+\d\d?:\d\d.*", "", text[:100])  # the time of day
    plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text.lower()))
    # R writes X2024.01.31, and people may begin with the day of the week.
    plain = re.sub(r"^x?((mon|tue|wed|thu|fri|sat|sun)[a-z]*\b)?", "", plain)
    parts = re.findall(r"\d+|[^\W\d]{3,}", plain)
    numbers = list(filter(str.isdecimal, parts))
    months = [
        str(number)
        for part in parts
        for number, names in enumerate(MONTHS, 1)
        if f" {part}" in f" {names}"
    ]
    try:
        if len(parts) != 3 or len(months + numbers) != 3 or re.search(r"\dW|-W", text):
            return datetime.date.fromisoformat(text)
        if len(numbers[0]) == 4:
            year, month, day = numbers[:1] + months + numbers[1:]
        elif months or not dayfirst:
            month, day, year = months + numbers
        else:
            day, month, year = numbers
        if len(year) == 2:
            year = f"20{year}"
        return datetime.date(int(year), int(month), int(day)) if len(year) == 4 else None
    except (ValueError, OverflowError, IndexError):
        return None


def is_date(text: str) -> bool:
    """Tell whether the text is a date, with either the day or the month first."""
    return bool(to_date(text, True) or to_date(text, False))


def to_week(text: str) -> tuple[int, int] | None:
    """Return the year and the week of 202405, 2024-05, 2024-W05, 2024 week 5 or KW 5/2024."""
    for form in WEEK_FORMS:
        if (match := re.fullmatch(form, text.lower())) and 1 <= int(match["week"]) <= 53:
            return int(match["year"]), int(match["week"])
    return None


def is_date_or_week(text: str) -> bool:
    """Tell whether the text names a day or a week of some year."""
    return is_date(text) or bool(to_week(text))


def week_start(year: int, week: int, system: str) -> int | None:
    """Return the ordinal of a week's first day, or None if that year has no such week.

    Week 1 holds 4 January. ISO weeks begin on Monday, and MMWR weeks on Sunday.
    """
    period = pd.Period(f"{year}-01-04", "W-SUN" if system == "iso" else "W-SAT") + (week - 1)
    first_day = period.start_time.toordinal()
    # A week belongs to the year that holds its fourth day.
    return first_day if datetime.date.fromordinal(first_day + 3).year == year else None


def scale_of_steps(times: Locations, given: Locations) -> TimeScale:
    """Number the times of a table that counts steps, and those `given` in keywords."""
    for text, location in {**given, **times}.items():
        if is_step(text):
            continue
        raise ValueError(
            f"{location}: the time is {text!r:.60}; give a whole step. Counts at other times of "
            "an epilib.ODE go to fit as a DataArray"
            if text in times
            else f"the table counts steps, so {location} cannot be {text!r:.60}; give a whole "
            "step, or give the table dates"
        )
    return TimeScale("steps", {text: to_step(text) for text in [*times, *given]}, False)


def scale_of_dates(times: Locations, given: Locations, dayfirst: bool | None) -> TimeScale:
    """Number the dates of a table, and those `given` in keywords."""
    days = _parse_dates(times, dayfirst)
    for text, keyword in given.items():
        days = _parse_dates({text: keyword}, dayfirst) | days
    return TimeScale("dates", days, True)


def _parse_dates(times: Locations, dayfirst: bool | None) -> dict[str, int]:
    """Return each date's ordinal, with day and month in the one order that suits all of them."""
    mark_used("dayfirst", dayfirst)
    orders = [True, False] if dayfirst is None else [dayfirst]
    readings = [{text: date for text in times if (date := to_date(text, o))} for o in orders]
    first, last = readings[0], readings[-1]
    dates = max(readings, key=len)
    for text, location in times.items():
        if text not in dates:
            advice = ". If these are weeks, set weeks='iso' or 'mmwr'" if to_week(text) else ""
            raise ValueError(
                f"{location}: the time is {text!r:.60}; write all times as whole steps, or all as "
                f"dates like 2024-01-31{advice}"
            )
        if len(first) == len(last) == len(times) and first[text] != last[text]:
            raise ValueError(
                f"{location}: the date {text!r} is ambiguous, {first[text]} or {last[text]}; "
                "set dayfirst=True or dayfirst=False"
            )
    latest = max(dates, key=dates.__getitem__)
    if not latest.startswith(str(dates[latest])):
        note(f"{times[latest]}: {latest!r} is read as {dates[latest]}")
    return {text: date.toordinal() for text, date in dates.items()}


def scale_of_weeks(
    times: Locations, given: Locations, system: str | None, dayfirst: bool | None, names: list[str]
) -> TimeScale:
    """Number the weeks of a table by their first days, and the weeks or dates `given` in keywords.

    Without a `system`, ISO and MMWR weeks must give the same steps, or only one of them must be
    possible. `names` are those of the columns that hold the weeks.
    """
    dates = {text: given[text] for text in given if not to_week(text)}
    weeks = {text: where for text, where in {**given, **times}.items() if text not in dates}
    readings = {}
    for option in [system] if system else ["iso", "mmwr"]:
        days = {
            t: day for t in weeks if (week := to_week(t)) and (day := week_start(*week, option))
        }
        if len(days) == len(weeks):
            readings[option] = days
    if not readings:
        text = next(text for text in weeks if text not in days)
        raise ValueError(
            f"{weeks[text]}: the time {text!r:.60} is no {(system or 'iso').upper()}"
            f"{'' if system else ' or MMWR'} week; write weeks like 2024-W05, with the year that "
            "the week is counted in. If the table has its own calendar and lists every week, load "
            f"it with pandas, set frame['step'] = frame.groupby({names}).ngroup(), and read that "
            "with time='step'"
        )
    system, days = next(iter(readings.items()))
    if len(readings) == 1:
        note(f"the weeks are {system.upper()} weeks")
    elif dates or len({days[text] - readings["mmwr"][text] for text in weeks}) > 1:
        raise ValueError(
            f"{next(iter(times.values()))} on: ISO and MMWR weeks give other "
            f"{'dates' if dates else 'steps'} here; set weeks='iso' (from Monday, as in Europe) or "
            "weeks='mmwr' (from Sunday, as in the Americas)"
        )
    else:
        note("ISO and MMWR weeks give the same steps here; weeks= would give their dates too")
    for text, keyword in dates.items():
        days |= _parse_dates({text: keyword}, dayfirst)
    return TimeScale("weeks", days, len(readings) == 1)
