"""The values that a fit looks for, as one vector, and where each of them goes in the model."""

import datetime
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from epilib.analysis.fit.series import Series, by_series, label
from epilib.core.problem import Problem
from epilib.core.spaces import Regions
from epilib.core.terms import ByLink, ByTime
from epilib.core.values import hint, number, numbers, parse

Limits = dict[str, np.ndarray]


class Slot(NamedTuple):
    """An array of the model, of which some entries are unknown."""

    known: Any
    position: Any  # of each entry in the vector of unknowns; -1 where it is known

    def filled(self, x: Any) -> Any:
        """The array, given the vector x from NumPy or from JAX."""
        return x[self.position] * (self.position >= 0) + self.known * (self.position < 0)


class Unknowns:
    def __init__(self) -> None:
        self.labels: list[str] = []
        self.guess, self.lower, self.upper = np.zeros((3, 0))
        self.slots: dict[str, Slot] = {}  # by the keyword of `problem.replace`
        self.wrappers: dict[str, type[ByLink | ByTime]] = {}
        self.shares: dict[str, Slot] = {}  # that are reported, by series
        self.places: set[int] = set()  # that have an unknown of their own
        self.changes: set[float] = set()  # the times at which any value changes

    @property
    def changing(self) -> list[str]:
        return [name for name, wrapper in self.wrappers.items() if wrapper is ByTime]

    def add(self, labels: list[str], guess: Any, limits: np.ndarray) -> np.ndarray:
        """Make the vector longer, and return the new positions."""
        positions = len(self.labels) + np.arange(len(labels))
        self.labels += labels
        self.guess = np.append(self.guess, np.clip(guess, *limits))
        self.lower = np.append(self.lower, np.full(len(labels), limits[0]))
        self.upper = np.append(self.upper, np.full(len(labels), limits[1]))
        return positions

    def values(self, x: np.ndarray) -> dict[str, Any]:
        """The model's keywords, given the vector."""
        found = {}
        for name, slot in self.slots.items():
            array = slot.filled(x)
            value = array if array.ndim else float(array)
            found[name] = self.wrappers[name](value) if name in self.wrappers else value
        return found


def checked_bounds(bounds: Mapping[str, Any], start: Mapping[str, Any]) -> Limits:
    if not bounds or not isinstance(bounds, Mapping):
        given = f"{bounds!r:.60}" if bounds else "empty"
        raise ValueError(f"bounds is {given}; name what to fit, such as {{'beta': (0, 1)}}")
    limits = {name: _pair(name, pair) for name, pair in bounds.items()}
    for name, value in start.items():
        if name not in bounds:
            raise ValueError(f"start names {name!r}, which has no bounds. {hint(name, bounds)}")
        plain = value.values if isinstance(value, ByLink | ByTime) else value
        numbers(f"the start of {name}", plain, *limits[name])
    return limits


def _pair(name: str, given: Any, *allowed: float) -> np.ndarray:
    pair = numbers(f"the bounds of {name}", given, *allowed)
    if pair.shape != (2,) or pair[0] >= pair[1]:
        raise ValueError(f"the bounds of {name} are {given}; give (lower, upper), lower first")
    return pair


def of_function(limits: Limits, start: Mapping[str, Any]) -> Unknowns:
    unknowns = Unknowns()
    for name, pair in limits.items():
        [position] = unknowns.add([name], number(name, start.get(name, pair.mean())), pair)
        unknowns.slots[name] = Slot(0.0, position)
    return unknowns


def of_problem(
    problem: Problem, limits: Limits, changes: Any, reporting: Any, series: list[Series]
) -> Unknowns:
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
            periods = _periods(problem, name, changes[name], series)
            _add_changing(unknowns, problem, name, pair, periods)
        else:
            _add_constant(unknowns, problem, name, pair, known[name])
    for name, share in by_series("reporting", reporting, [s.name for s in series]).items():
        _add_share(unknowns, name, share)
    return unknowns


def _add_constant(
    unknowns: Unknowns, problem: Problem, name: str, limits: np.ndarray, known: np.ndarray
) -> None:
    space, given = problem.space, problem.parameters.get(name)
    if isinstance(given, ByTime):
        raise ValueError(
            f"bounds names {name!r}, no constant parameter; make it one, or say when it changes, "
            f"as changes={{{name!r}: [30, 45]}}"
        )
    is_seeded = given is None and known.any()  # a compartment that is not empty at first
    free = np.flatnonzero(known) if is_seeded else np.arange(known.size)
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
    """A value for each period; and for each place, if the parameter has one for each."""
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


def _add_share(unknowns: Unknowns, series: str, share: Any) -> None:
    name = label("reporting", series)
    if share is None:
        unknowns.shares[series] = Slot(1.0, np.array(-1))
    elif np.ndim(parse(share)) == 0:
        if number(name, share, 0, 1) == 0:
            raise ValueError(f"{name} is 0; give a share above 0, or (lower, upper) to estimate it")
        unknowns.shares[series] = Slot(number(name, share), np.array(-1))
    else:
        if name in unknowns.labels:
            raise ValueError("reporting is in bounds, and is given as reporting= too; drop one")
        limits = _pair(name, share, 0, 1)
        [position] = unknowns.add([name], limits.mean(), limits)
        unknowns.shares[series] = Slot(0.0, position)


def _periods(problem: Problem, name: str, given: Any, series: list[Series]) -> dict[int, str]:
    """The first step of each period, in order, with its time or date as text."""
    role, periods = f"the change of {name}", {0: "0"}
    last = max(s.last_step for s in series)
    for when in given if np.ndim(given) else [given]:
        if isinstance(parse(when), str | datetime.date | np.datetime64):
            day, (first_day, step_days) = _date(role, when), _calendar(role, series)
            time, text, periods[0] = (day - first_day).days / step_days, str(day), str(first_day)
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


def _date(role: str, when: Any) -> datetime.date:
    try:
        return datetime.datetime.fromisoformat(str(when)).date()
    except ValueError:
        raise ValueError(f"{role} is at {when!r}; write a date as '2020-03-16'") from None


def _calendar(role: str, series: list[Series]) -> tuple[datetime.date, float]:
    """The date of time 0, and the days in a unit of time."""
    for s in series:
        if s.counts.attrs.get("start"):
            first_day = _date("the data's start", s.counts.attrs["start"])
            return first_day, s.counts.attrs.get("step_days", 1)
    raise ValueError(
        f"{role} is a date, and the data have none; give a time, or the date of time 0, as "
        "data.assign_attrs(start='2020-03-01')"
    )
