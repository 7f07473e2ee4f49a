"""The values that a fit estimates, as one vector, and where each of them goes in the model."""

import datetime
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from epilib._jax import Array
from epilib.analysis.fit.series import Series, label_for_series, list_calendars, split_by_series
from epilib.core.problem import Problem
from epilib.core.spaces import Regions
from epilib.core.terms import ByLink, ByTime
from epilib.core.values import hint, number, numbers, parse

Bounds = dict[str, np.ndarray]  # (lower, upper), by name
Share = float | tuple[float, float] | None  # a reporting share, or the bounds for estimating it


class Slot(NamedTuple):
    """An array of the model, some of whose entries are taken from the vector of unknowns."""

    known: float | np.ndarray
    position: np.ndarray  # of each entry in the vector of unknowns; -1 where it is known

    def fill(self, x: Array) -> Array:
        """Return the array, given the vector x from NumPy or from JAX."""
        return x[self.position] * (self.position >= 0) + self.known * (self.position < 0)


class Unknowns:
    """The vector of unknowns, with a label, a first guess and bounds for each entry."""

    def __init__(self) -> None:
        self.labels: list[str] = []
        self.guess, self.lower, self.upper = np.zeros((3, 0))
        self.slots: dict[str, Slot] = {}  # by the keyword of `problem.replace`
        self.wrappers: dict[str, type[ByLink | ByTime]] = {}
        self.shares: dict[str, Slot] = {}  # the reporting share of each series
        self.places: set[int] = set()  # the places that have an unknown of their own
        self.changes: set[float] = set()  # the times at which any value changes

    @property
    def changing(self) -> list[str]:
        """The names of the unknown parameters that vary in time."""
        return [name for name, wrapper in self.wrappers.items() if wrapper is ByTime]

    @property
    def scale(self) -> np.ndarray:
        """The typical size of each unknown, by which the search divides it."""
        return np.where(self.guess != 0, abs(self.guess), self.upper - self.lower)

    def add(self, labels: list[str], guess: float | np.ndarray, limits: np.ndarray) -> np.ndarray:
        """Append unknowns to the vector, and return their positions."""
        positions = len(self.labels) + np.arange(len(labels))
        self.labels += labels
        self.guess = np.append(self.guess, np.clip(guess, *limits))
        self.lower = np.append(self.lower, np.full(len(labels), limits[0]))
        self.upper = np.append(self.upper, np.full(len(labels), limits[1]))
        return positions

    def values(self, x: np.ndarray) -> dict[str, Any]:
        """Return the model's keywords, given the vector."""
        found = {}
        for name, slot in self.slots.items():
            array = slot.fill(x)
            value = array if array.ndim else float(array)
            found[name] = self.wrappers[name](value) if name in self.wrappers else value
        return found


def check_bounds(bounds: Mapping[str, Any], start: Mapping[str, Any]) -> Bounds:
    """Return the bounds as arrays, after checking them and that the first guesses lie within."""
    if not bounds or not isinstance(bounds, Mapping):
        given = f"{bounds!r:.60}" if bounds else "empty"
        raise ValueError(f"bounds is {given}; name what to fit, such as {{'beta': (0, 1)}}")
    limits = {name: _check_pair(name, pair) for name, pair in bounds.items()}
    for name, value in start.items():
        if name not in bounds:
            raise ValueError(f"start names {name!r}, which has no bounds. {hint(name, bounds)}")
        plain = value.values if isinstance(value, ByLink | ByTime) else value
        numbers(f"the start of {name}", plain, *limits[name])
    return limits


def _check_pair(name: str, given: object, *allowed: float) -> np.ndarray:
    """Return (lower, upper) as an array. Both must lie in the `allowed` range, if there is one."""
    pair = numbers(f"the bounds of {name}", given, *allowed)
    if pair.shape != (2,) or pair[0] >= pair[1]:
        raise ValueError(f"the bounds of {name} are {given}; give (lower, upper), lower first")
    return pair


def build_for_function(limits: Bounds, start: Mapping[str, Any]) -> Unknowns:
    """Return an unknown for each keyword of a function that has bounds."""
    unknowns = Unknowns()
    for name, pair in limits.items():
        [position] = unknowns.add([name], number(name, start.get(name, pair.mean())), pair)
        unknowns.slots[name] = Slot(0.0, position)
    return unknowns


def build_for_problem(
    problem: Problem, limits: Bounds, changes: object, reporting: object, series: list[Series]
) -> Unknowns:
    """Return the unknowns for a problem's parameters, initial values and reporting shares."""
    unknowns = Unknowns()
    known = {name: problem.value(name) for name in problem.parameters}
    known |= {f"initial_{name}": value for name, value in problem.initial.items()}
    if not isinstance(changes, Mapping):
        raise ValueError(f"changes is {changes!r:.60}; name what changes, as {{'beta': [30, 45]}}")
    for name in changes:
        if name not in limits:
            raise ValueError(f"changes names {name!r}, which has no bounds. {hint(name, limits)}")
    for name, pair in limits.items():
        if name not in known:
            raise ValueError(f"bounds names {name!r}, no parameter. {hint(name, known)}")
        if name in changes:
            periods = _find_periods(problem, name, changes[name], series)
            _add_changing(unknowns, problem, name, pair, periods)
        else:
            _add_constant(unknowns, problem, name, pair, known[name])
    for name, share in split_by_series("reporting", reporting, [s.name for s in series]).items():
        _add_share(unknowns, name, share)
    return unknowns


def _add_constant(
    unknowns: Unknowns, problem: Problem, name: str, limits: np.ndarray, known: np.ndarray
) -> None:
    """Add a value that is constant in time, with an unknown for each place or link that it has."""
    space, given = problem.space, problem.parameters.get(name)
    if isinstance(given, ByTime):
        raise ValueError(
            f"bounds names {name!r}, no constant parameter; make it one, or say when it changes, "
            f"as changes={{{name!r}: [30, 45]}}"
        )
    is_initial_value = given is None and known.any()  # it stays 0 where it is 0
    free = np.flatnonzero(known) if is_initial_value else np.arange(known.size)
    if known.ndim == 0:
        labels = [name]
    elif isinstance(given, ByLink) and isinstance(space, Regions):
        labels = [f"{name}[{space.link_label(link)}]" for link in space.pairs]
    else:
        labels = [f"{name}[{space.label(index)}]" for index in free]
        unknowns.places |= {*free.tolist()}
    position = np.full(known.shape, -1)
    position.flat[free] = unknowns.add(labels, known.flat[free], limits)
    unknowns.slots[name] = Slot(known, position)
    if isinstance(given, ByLink):
        unknowns.wrappers[name] = ByLink


def _add_changing(
    unknowns: Unknowns, problem: Problem, name: str, limits: np.ndarray, periods: dict[int, str]
) -> None:
    """Add an unknown for each period, and for each place if the parameter differs by place."""
    given = problem.parameters.get(name)
    if given is None or isinstance(given, ByLink):
        raise ValueError(
            f"changes names {name!r}, which cannot vary in time; name a parameter that is one "
            "number, or one for each place"
        )
    known = problem.value(name)
    if not isinstance(given, ByTime):
        known = np.broadcast_to(known, (problem.steps + 1, *known.shape))
    places = [""]
    if known.ndim > 1:
        places = [f"{problem.space.label(index)}, " for index in range(problem.space.size)]
        unknowns.places |= {*range(problem.space.size)}
    position = np.empty(known.shape, int)
    for step, when in periods.items():
        labels = [f"{name}[{place}from {when}]" for place in places]
        position[step:] = unknowns.add(labels, known[step], limits).reshape(known.shape[1:])
    unknowns.slots[name], unknowns.wrappers[name] = Slot(0.0, position), ByTime
    unknowns.changes |= {float(problem.times[step]) for step in periods if step}


def _add_share(unknowns: Unknowns, series: str, share: Share) -> None:
    """Add the reporting share of a series, which is an unknown if it is given as bounds."""
    name = label_for_series("reporting", series)
    if np.ndim(parse(share)) == 0:
        known = 1.0 if share is None else number(name, share, 0, 1)
        if known == 0:
            raise ValueError(f"{name} is 0; give a share above 0, or (lower, upper) to estimate it")
        unknowns.shares[series] = Slot(known, np.array(-1))
    else:
        if name in unknowns.labels:
            raise ValueError("reporting is in bounds, and is given as reporting= too; drop one")
        limits = _check_pair(name, share, 0, 1)
        [position] = unknowns.add([name], limits.mean(), limits)
        unknowns.shares[series] = Slot(0.0, position)


def _find_periods(problem: Problem, name: str, given: Any, series: list[Series]) -> dict[int, str]:
    """Return the first step of each period in order, with its time or date as text."""
    role, periods = f"the change of {name}", {0: "0"}
    last = max(s.last_step for s in series)
    for when in given if np.ndim(given) else [given]:
        if isinstance(parse(when), str | datetime.date | np.datetime64):
            day = _parse_date(role, when)
            first_day, step_days = _find_calendar(role, series)
            time = (day - first_day).days / step_days
            text, periods[0] = str(day), str(first_day)
        else:
            time = number(role, when)
            text = f"{time:.10g}"
        if not 0 < time <= problem.times[last]:
            raise ValueError(
                f"{role} at {text} is outside the data; give a time after 0 and up to "
                f"{problem.times[last]:.10g}, or a date between those"
            )
        step = int(problem.steps_at(f"{role} at {text}, as a time,", time))
        if step in periods:
            raise ValueError(f"{role} at {text} is listed twice; drop one")
        periods[step] = text
    return dict(sorted(periods.items()))


def _parse_date(role: str, when: object) -> datetime.date:
    """Return an ISO date. `role` is what an error calls it."""
    try:
        return datetime.datetime.fromisoformat(str(when)).date()
    except ValueError:
        raise ValueError(f"{role} is at {when!r}; write a date as '2020-03-16'") from None


def _find_calendar(role: str, series: list[Series]) -> tuple[datetime.date, float]:
    """Return the date of time 0, and the number of days in a unit of time."""
    for start, step_days in list_calendars(series):
        return _parse_date("the data's start", start), step_days
    raise ValueError(
        f"{role} is a date, and the data have none; give a time, or the date of time 0, as "
        "data.assign_attrs(start='2020-03-01')"
    )
