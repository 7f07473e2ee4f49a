"""Work out which days each count of the result covers, and at which step it stands.

A count always stands at the first day of its period. For a table that counts steps, read "step"
for "day" throughout.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from epilib.core.problem import MAX_STEPS
from epilib.readers.dates import Locations, TimeScale, to_week
from epilib.readers.options import CountOptions
from epilib.readers.reports import format_share, mark_used, note, quote_all, warn


class Periods(NamedTuple):
    """The periods of the result, and the times of the table that they need."""

    steps: np.ndarray  # the step at which each period begins
    days: np.ndarray  # the evenly spaced days of the rows needed; running totals need one earlier
    rows_per_period: int
    is_covered: bool  # whether the table goes back as far as the first of those days
    attrs: dict[str, object]  # the attributes of the result


def find_periods(
    entries: pd.DataFrame, scale: TimeScale, locations: Locations, options: CountOptions
) -> Periods:
    """Divide the times of the table into periods, and report the entries that fall outside them.

    Four numbers of days define the periods. The rows are `spacing` apart, and each row's date lies
    `lag` after the first day that it covers. A period has the `length` of one or more rows, and
    step 0 is the day `origin`.
    """
    step_days = options.step_days or (7 if scale.kind == "weeks" else 1)
    if scale.kind != "steps":
        mark_used("step_days", options.step_days)
    elif step_days != 1:
        raise ValueError("the table counts steps, so step_days does not apply; leave it out")
    # A numbered week has its own first day, even if it is read as a date, as 2024-W05 is.
    are_weeks = scale.kind == "weeks" or (scale.has_dates and to_week(min(locations)))
    if are_weeks:
        options = options._replace(dates_mark=None)
    low = scale.days.get(options.between[0], -math.inf)
    high = scale.days.get(options.between[1], math.inf)
    # The periods cover the times of all regions, so that they do not depend on those chosen.
    times = pd.Series(scale.days)[list(locations)]
    wanted = times[times.between(low, high)]
    if wanted.empty:
        raise ValueError(
            f"between leaves no counts, since the times run from {times.idxmin()} to "
            f"{times.idxmax()}; widen it"
        )

    first, last = int(wanted.min()), int(wanted.max())
    spacing = _find_spacing(scale, times if options.cumulative else wanted, step_days, options)
    length = options.sum_days or spacing  # of a period, in days
    spans_steps = spacing > step_days and (options.cumulative or options.dates_mark == "end")
    has_window = options.sum_days or spans_steps
    if has_window and (length % spacing or length % step_days):
        raise ValueError(
            f"the periods last {length} days, while the rows are {spacing} days apart and a step "
            f"has {step_days}; give a multiple of both as sum_days"
        )

    lag = 0
    if not are_weeks:
        mark_used("dates_mark", options.dates_mark)
        # A running total closes the period whose counts it adds.
        mark = options.dates_mark or ("end" if has_window and options.cumulative else "start")
        lag = spacing - 1 if mark == "end" else 0
        if spacing > 1 or scale.has_dates:
            how = "as given" if options.dates_mark else "by default"
            note(f"each time is taken as the {mark} of its period (dates_mark={mark!r}, {how})")
    origin = scale.days.get(options.start, 0 if scale.kind == "steps" else first - lag)
    ends_first_period = spacing > 1 and first - origin == spacing - 1
    if scale.kind == "dates" and ends_first_period and not (options.dates_mark or lag):
        warn(
            f"the first date is the last day of the {spacing} days from start, but is taken as the "
            "first day of its period; set dates_mark='end', or confirm with 'start'"
        )
    unit = spacing if options.sum_days else step_days
    for text, offset in (wanted - origin).items():
        if not 0 <= offset <= MAX_STEPS * step_days:
            raise ValueError(
                f"{locations[text]}: the time {text} is not within {MAX_STEPS:,} steps from the "
                "start; set start=, or leave the row out with between="
            )
        if (offset - lag) % unit:
            raise ValueError(
                f"{locations[text]}: the time {text} is no whole number of steps of {unit} days "
                f"after {scale.format_day(origin + lag)}; correct it, set start=, step_days= or "
                "dates_mark=, or add the days up with sum_days="
            )

    # Sums are aligned with the start, and other periods with the table's own rows.
    opening = max(first - lag, origin)
    opening += ((origin if options.sum_days else first - lag) - opening) % length
    starts = np.arange(opening, last - lag + spacing - length + 1, length)
    if not starts.size:
        raise ValueError(
            f"the table holds no whole period of {length} days from the start; lower sum_days, or "
            "set an earlier start"
        )
    earliest = opening - spacing if options.cumulative else opening
    days = np.arange(earliest, starts[-1] + length, spacing) + lag
    is_wanted = entries.day.between(low, high)
    is_partial = is_wanted & ~entries.day.between(opening + lag, days[-1])
    if not is_wanted.all():
        note(f"{_describe_left_out(entries, ~is_wanted)}, which are outside between=")
    if is_partial.any():
        warn(
            f"{_describe_left_out(entries, is_partial)}, which fill no whole period of {length} "
            "days from the start"
        )

    attrs: dict[str, object] = {}
    if scale.has_dates:
        attrs["start"] = scale.format_day(origin)
    if scale.kind != "steps":
        attrs["step_days"] = step_days
        note(f"step 0 is {scale.format_day(origin)}; days in a step: {step_days}")
    if has_window:
        attrs["window"] = length // step_days
        note(f"steps that each count covers, from its own on: {attrs['window']}")
    if options.cumulative:
        attrs["cumulative"] = True
    steps = (starts - origin) // step_days
    return Periods(steps, days, length // spacing, times.min() <= days[0], attrs)


def _describe_left_out(entries: pd.DataFrame, is_left_out: pd.Series) -> str:
    """Say what share of the total count these entries hold, and at which times."""
    dropped = entries[is_left_out].sort_values("day")
    share = format_share(dropped.amount.sum(), entries.amount.sum())
    return f"left out {share}, at the times {quote_all(dropped.time.str.removesuffix('T00:00:00'))}"


def _find_spacing(scale: TimeScale, days: pd.Series, step_days: int, options: CountOptions) -> int:
    """Return the number of days from one row to the next, which is how many a row covers."""
    least = 1 if options.sum_days else step_days
    if scale.kind == "weeks":
        return math.lcm(7, least)
    gaps = np.diff(np.unique(days))
    divisor = math.gcd(*gaps)
    is_uneven = 2 * sum(gaps > divisor) > len(gaps)  # a few longer gaps are only absent rows
    if is_uneven and options.dates_mark == "end" and not options.cumulative:
        raise ValueError(
            f"dates_mark='end' needs periods of equal length, and the dates are "
            f"{', '.join(map(str, np.unique(gaps)))} days apart. Leave it out, and add the rows "
            "up to equal periods with sum_days=, absent='zero' and a start= on the day after a "
            "report"
        )
    if options.cumulative or options.dates_mark == "end":
        return max(divisor, least)
    is_weekly = scale.has_dates and divisor and divisor % 7 == 0
    return math.lcm(7, least) if is_weekly else least
