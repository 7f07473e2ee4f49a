"""The panel's settings as keywords of `Problem.replace`, each with the Python that spells it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from epilib.core.problem import Problem
from epilib.core.terms import ByLink, ByTime
from epilib.explorer import clicks


class Times(NamedTuple):
    """The setting of a slider that multiplies an array."""

    factor: float


class Change(NamedTuple):
    value: Any
    code: str  # in which `given` is the problem that the explorer began with


def changes(
    given: Problem, known: Mapping[str, clicks.Click], settings: Mapping[str, Any]
) -> dict[str, Change]:
    found = {}
    for name, setting in settings.items():
        if name == clicks.OUTBREAK:
            continue
        if name in known:
            found[name] = plain(clicks.written(given, known[name], setting))
        elif isinstance(setting, Times):
            found[name] = _wrapped(given, name, _scaled(given, name, setting.factor))
        else:
            found[name] = _wrapped(given, name, plain(setting))
    if clicks.OUTBREAK in settings:
        found |= _moved(given, found, settings[clicks.OUTBREAK][0][0])
    return found


def plain(value: Any) -> Change:
    return Change(value, spelled(value))


def spelled(value: Any) -> str:
    """Python for a value. A TypeError says that it has none."""
    if isinstance(value, np.ndarray | np.generic):
        return spelled(value.tolist())
    if isinstance(value, ByLink | ByTime):
        return f"epilib.{type(value).__name__}({spelled(value.values)})"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{spelled(k)}: {spelled(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(spelled, value))}]"
    if isinstance(value, tuple):
        return f"({', '.join(map(spelled, value))}{',' * (len(value) == 1)})"
    if isinstance(value, float) and np.isinf(value):
        return f"float('{value}')"
    if isinstance(value, str | int | float | None):
        return repr(value)
    raise TypeError(f"a {type(value).__name__} cannot be written out")


def _scaled(given: Problem, name: str, factor: float) -> Change:
    if name in given.parameters:
        return Change(factor * given.value(name), f"{factor!r} * given.value({name!r})")
    name = name.removeprefix("initial_")
    return Change(factor * given.initial[name], f"{factor!r} * given.initial[{name!r}]")


def _wrapped(given: Problem, name: str, change: Change) -> Change:
    """A parameter stays ByLink, or ByTime if it has a value per step."""
    kind = type(given.parameters.get(name))
    if kind is ByLink or (kind is ByTime and np.ndim(change.value)):
        return Change(kind(change.value), f"epilib.{kind.__name__}({change.code})")
    return change


def _moved(given: Problem, others: Mapping[str, Change], index: int) -> dict[str, Change]:
    """The start with all first cases in one place.

    If they had been taken out of the largest compartment, they go back, and are taken out there.
    """
    space, pool, there = given.space, clicks.pool(given), clicks.place(given.space, index)
    found, taken = {}, np.zeros(space.shape)
    for name in clicks.seeds(given):
        start = others.get(f"initial_{name}", _scaled(given, name, 1)).value
        total = float(np.broadcast_to(start, space.shape).sum())
        found[f"initial_{name}"] = plain({there: total})
        taken += given.initial[name]
    people = given.initial[pool]
    if np.ptp(people) == 0 or np.array_equal(people, getattr(space, "population", ())):
        return found
    taken.flat[index] -= taken.sum()
    back = {clicks.place(space, i): float(taken.flat[i]) for i in np.flatnonzero(taken).tolist()}
    start = others.get(f"initial_{pool}", Change(people, f"given.initial[{pool!r}]"))
    code = f"{start.code} + given.space.field({pool!r}, {back!r}, default=0)"
    return found | {f"initial_{pool}": Change(start.value + taken, code)}
