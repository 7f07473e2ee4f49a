"""From the times of a table, which are steps, dates or weeks of a year, to numbered days."""

import datetime
import re
import unicodedata
from collections.abc import Mapping
from functools import lru_cache
from typing import Literal, NamedTuple

import pandas as pd

from epilib.readers.reports import Doubt, either, note

MONTHS = [  # English, French, German, Spanish, Portuguese, Italian and Dutch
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
TIME = r"[T ]+\d\d?:\d\d.*"
WEEKDAY = r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\b"
Places = Mapping[str, str]  # each time as it is written, and where it first stands


class Clock(NamedTuple):
    """The times of a table, and those of the keywords, on one scale."""

    kind: Literal["steps", "dates", "weeks"]
    days: dict[str, int]  # steps as they are; a date, or a week's first day, as its ordinal
    dated: bool  # False for steps, and for weeks of which only the order is known


def is_step(text: str) -> bool:
    """Whether a time is a whole number, and no date such as 20240131."""
    return bool(re.fullmatch(r"[+-]?\d{1,7}(?:[.,]0*)?", text))


def to_step(text: str) -> int:
    return int(re.split("[.,]", text)[0])


def _month(word: str) -> list[str]:
    """The months whose name begins so."""
    return [str(i) for i, names in enumerate(MONTHS, 1) if f" {word}" in f" {names}"]


@lru_cache(maxsize=10_000)
def to_date(text: str, dayfirst: bool) -> datetime.date | None:
    """2024-01-31, 2024/1/31, 31 Jan 2024, January 31, 2024, 31/01/2024 or 1/31/24; else None."""
    text = re.sub(TIME, "", text[:100])
    plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text.lower()))
    plain = re.sub(WEEKDAY, "", plain.removeprefix("x"))  # R writes X2024.01.31
    parts = re.findall(r"\d+|[^\W\d]{3,}", plain)
    months = [month for part in parts for month in _month(part)]
    numbers = [part for part in parts if part.isdecimal()]
    try:
        if len(parts) != 3 or len(months) + len(numbers) != 3 or re.search(r"\dW|-W", text):
            return datetime.date.fromisoformat(text)
        if len(numbers[0]) == 4:
            year, month, day = numbers[:1] + months + numbers[1:]
        elif months:
            (day, year), month = numbers, months[0]
        else:
            day, month, year = numbers if dayfirst else (numbers[1], numbers[0], numbers[2])
        if len(year) not in (2, 4):
            return None
        return datetime.date(int(year) + 2000 * (len(year) == 2), int(month), int(day))
    except (ValueError, OverflowError, IndexError):
        return None


def is_date(text: str) -> bool:
    return any(to_date(text, dayfirst) for dayfirst in (True, False))


def to_week(text: str) -> tuple[int, int] | None:
    """The year and the week of 202405, 2024-05, 2024-W05, 2024 week 5 or KW 5/2024."""
    word, year = "(?:w|wk|week|kw|s|se|ew)", r"(?P<year>(?:19|20)\d\d)"
    forms = [
        rf"x?{year}(?:[-/_. ]*{word}[ .]?|[-/_ ]|(?=\d\d))(?P<week>\d\d?)(?:\.0)?",
        rf"{word}?[ .]?(?P<week>\d\d?)[-/, ]+{year}",
    ]
    for form in forms:
        if (found := re.fullmatch(form, text.lower())) and 1 <= int(found["week"]) <= 53:
            return int(found["year"]), int(found["week"])
    return None


def week_start(year: int, week: int, system: str) -> int | None:
    """The first day of a week, or None if that year has no such week.

    Week 1 holds 4 January. ISO weeks begin on Monday, and MMWR weeks on Sunday.
    """
    ending = "W-SUN" if system == "iso" else "W-SAT"
    first, next_year = (pd.Period(f"{y}-01-04", ending) for y in (year, year + 1))
    found = first + (week - 1)
    return found.start_time.toordinal() if found < next_year else None


def step_clock(times: Places, bounds: Places) -> Clock:
    for text, place in times.items():
        if not is_step(text):
            raise ValueError(
                f"{place}: the time is {text!r:.60}; give a whole step. Counts at other times of "
                "an epilib.ODE go to fit as a DataArray"
            )
    for text, keyword in bounds.items():
        if not is_step(text):
            raise ValueError(
                f"the table counts steps, so {keyword} cannot be {text!r:.60}; give a whole step, "
                "or give the table dates"
            )
    return Clock("steps", {text: to_step(text) for text in [*times, *bounds]}, False)


def date_clock(times: Places, bounds: Places, dayfirst: bool | None) -> Clock:
    days = _days(times, dayfirst)
    for text, keyword in bounds.items():
        days = _days({text: keyword}, dayfirst) | days
    return Clock("dates", days, True)


def _days(times: Places, dayfirst: bool | None) -> dict[str, int]:
    """Day and month come in the one order that suits all of the dates."""
    orders = (True, False) if dayfirst is None else (dayfirst,)
    readings = [{text: date for text in times if (date := to_date(text, o))} for o in orders]
    best = max(readings, key=len)
    for text, place in times.items():
        if text not in best:
            raise Doubt(
                f"{place}: the time is {text!r:.60}; write all times as whole steps, or all as "
                "dates like 2024-01-31"
                + (". If these are weeks, set weeks='iso' or 'mmwr'" if to_week(text) else "")
            )
    for other in readings:
        differing = [text for text in best if len(other) == len(best) and other[text] != best[text]]
        if differing:
            text = differing[0]
            raise Doubt(
                f"{times[text]}: the date {text!r} is ambiguous, {best[text]} or {other[text]}; "
                "set dayfirst=True or dayfirst=False",
                either("dayfirst", [True, False]),
            )
    text = max(best, key=best.__getitem__)
    if not text.startswith(best[text].isoformat()):
        note(f"{times[text]}: {text!r} is read as {best[text]}")
    return {text: date.toordinal() for text, date in best.items()}


def week_clock(times: Places, bounds: Places, system: str | None, dayfirst: bool | None) -> Clock:
    """Without a `system`, ISO and MMWR weeks must give the same steps, or only one be possible."""
    dates = {text: keyword for text, keyword in bounds.items() if not to_week(text)}
    places = {text: place for text, place in {**bounds, **times}.items() if text not in dates}
    readings: dict[str, dict[str, int]] = {}
    for option in [system] if system else ["iso", "mmwr"]:
        days = {t: day for t in places if (w := to_week(t)) and (day := week_start(*w, option))}
        if len(days) == len(places):
            readings[option] = days
    if not readings:
        text = next(text for text in places if text not in days)
        kind = system.upper() if system else "ISO or MMWR"
        raise ValueError(
            f"{places[text]}: the time {text!r:.60} is no {kind} week; write weeks like 2024-W05, "
            "with the year that the week is counted in"
        )
    first = next(iter(readings.values()))
    shifts = {first[text] - readings.get("mmwr", first)[text] for text in places}
    if len(readings) > 1 and (len(shifts) > 1 or dates):
        raise Doubt(
            f"{next(iter(times.values()))} on: ISO and MMWR weeks give other "
            f"{'dates' if dates else 'steps'} here; set weeks='iso' (from Monday, as in Europe) or "
            "weeks='mmwr' (from Sunday, as in the Americas)",
            either("weeks", ["iso", "mmwr"]),
        )
    if len(readings) > 1:
        note("ISO and MMWR weeks give the same steps here; weeks= would give their dates too")
    else:
        note(f"the weeks are {next(iter(readings)).upper()} weeks")
    for text, keyword in dates.items():
        first |= _days({text: keyword}, dayfirst)
    return Clock("weeks", first, len(readings) == 1)
