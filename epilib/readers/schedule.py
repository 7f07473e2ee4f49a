"""Which days each count of the result covers, and at which step it stands."""

import datetime
import math
from typing import Any, NamedTuple

import numpy as np

from epilib.core.problem import MAX_STEPS
from epilib.readers.dates import Clock, Places
from epilib.readers.reports import Doubt, listed, note, warn


class Timing(NamedTuple):
    """What the keywords say of the times. Times are text, and "" where none is given."""

    start: str
    first: str
    last: str
    step_days: int | None
    sum_days: int | None
    cumulative: bool

    @property
    def bounds(self) -> Places:
        """The times that are given, each with its keyword."""
        given = {self.first: "between", self.last: "between", self.start: "start"}
        return {text: keyword for text, keyword in given.items() if text}


class Schedule(NamedTuple):
    days: np.ndarray  # of the rows that are needed, evenly spaced; for totals, one more at first
    rows: int  # how many of them make one count
    steps: np.ndarray  # of the counts
    preceded: bool  # whether the table goes back as far as the first of the days
    attrs: dict[str, Any]


def make_schedule(clock: Clock, places: Places, timing: Timing) -> Schedule:
    step_days = timing.step_days or (7 if clock.kind == "weeks" else 1)
    if clock.kind == "steps" and step_days != 1:
        raise ValueError("the table counts steps, so step_days does not apply; leave it out")
    days = _between(clock, places, timing)
    first, last = min(days.values()), max(days.values())
    spacing = _spacing(clock, places, days, timing, step_days)
    width = timing.sum_days or spacing
    summed = bool(timing.sum_days) or (timing.cumulative and spacing > step_days)
    if summed and (width % spacing or width % step_days):
        raise ValueError(
            f"sum_days is {width}, while the rows are {spacing} days apart and a step has "
            f"{step_days}; give a multiple of both"
        )
    # A running total closes the days that it adds, whereas a count opens them.
    lead = spacing - 1 if summed and timing.cumulative and clock.kind != "weeks" else 0
    zero = 0 if clock.kind == "steps" else first - lead
    zero = clock.days[timing.start] if timing.start else zero
    for text, day in days.items():
        if not 0 <= day - zero <= MAX_STEPS * step_days:
            raise Doubt(
                f"{places[text]}: the time {text} is not within {MAX_STEPS:,} steps from the "
                "start; set start=, or leave the row out with between=",
                [{"between": (timing.start or 0, timing.last or None)}] if day < zero else [],
            )
        unit = spacing if timing.sum_days else step_days
        if (day - lead - zero) % unit:
            raise Doubt(
                f"{places[text]}: the time {text} is no whole number of steps of {unit} days "
                f"after {_shown(clock, zero + lead)}; correct it, set start= or step_days=, or "
                "add the days up with sum_days=",
                [] if timing.sum_days else [{"sum_days": step_days}],
            )
    opening = max(first - lead, zero)
    opening += (zero - opening) % width if timing.sum_days else (first - lead - opening) % width
    starts = np.arange(opening, last - lead + spacing - width + 1, width)
    if not starts.size:
        raise ValueError(f"the table holds no whole period of {width} days; lower sum_days")
    needed = np.arange(opening - spacing * timing.cumulative, starts[-1] + width, spacing) + lead
    partial = [day for day in sorted(days.values()) if not opening + lead <= day <= needed[-1]]
    if partial and width > spacing:
        shown = listed(_shown(clock, day) for day in partial)
        warn(f"left out the times {shown}, which fill no whole period of {width} days")

    attrs: dict[str, Any] = {}
    if clock.dated:
        attrs["start"] = _shown(clock, zero)
    if clock.kind != "steps":
        attrs["step_days"] = step_days
        note(f"step 0 is {_shown(clock, zero)}; days in a step: {step_days}")
    if summed:
        attrs["window"] = width // step_days
        note(f"steps that each count covers, from its own on: {attrs['window']}")
    if timing.cumulative:
        attrs["cumulative"] = True
    preceded = min(clock.days[text] for text in places) <= needed[0]
    return Schedule(needed, width // spacing, (starts - zero) // step_days, preceded, attrs)


def _between(clock: Clock, places: Places, timing: Timing) -> dict[str, int]:
    low = clock.days[timing.first] if timing.first else -math.inf
    high = clock.days[timing.last] if timing.last else math.inf
    days = {text: clock.days[text] for text in places if low <= clock.days[text] <= high}
    span = f"{min(places, key=clock.days.__getitem__)} to {max(places, key=clock.days.__getitem__)}"
    if not days:
        raise ValueError(f"between leaves no counts, since the times run from {span}; widen it")
    if len(days) < len(places):
        before = sum(clock.days[text] < low for text in places)
        after = len(places) - len(days) - before
        note(f"of the times from {span}, {before} earlier and {after} later ones are left out")
    return days


def _spacing(
    clock: Clock, places: Places, days: dict[str, int], timing: Timing, step_days: int
) -> int:
    """The days from one row to the next."""
    first = min(days.values())
    even = math.gcd(*(clock.days[text] - first for text in (places if timing.cumulative else days)))
    least = 1 if timing.sum_days else step_days
    if clock.kind == "weeks":
        return 7 if timing.sum_days else math.lcm(7, least)
    if timing.cumulative:
        return max(even, least)
    weekly = clock.kind == "dates" and even > 0 and even % 7 == 0
    return math.lcm(7, least) if weekly else least


def _shown(clock: Clock, day: int) -> str:
    """A day as its date, or else as the table writes it."""
    if clock.dated:
        return datetime.date.fromordinal(day).isoformat()
    return next((text for text in clock.days if clock.days[text] == day), str(day))
