"""A problem's sliders, as data."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epilib.core.problem import Problem
from epilib.core.terms import ByTime
from epilib.core.values import choice, hint, number
from epilib.explorer.guide import defaults, guide_to, keywords

RATES, PRICES, LIMITS, START = GROUPS = (
    "Rates",
    "Prices and weights",
    "Bounds, thresholds and budgets",
    "Start and length",
)
OFF = 1e100  # what a keyword of None makes of a threshold


@dataclass(frozen=True)
class Slider:
    name: str  # as `Problem.replace` takes it
    group: str
    value: float | None  # None is off
    low: float
    high: float
    log: bool = True
    factor: bool = False  # it multiplies values that differ by place, link or step
    whole: bool = False
    optional: bool = False  # it can be switched off


def sliders(problem: Problem, ranges: Mapping[str, Any] | None = None) -> dict[str, Slider]:
    """A slider for every number of the problem, with the user's `ranges` over the defaults."""
    found = {s.name: s for s in sorted(_defaults(problem), key=lambda s: GROUPS.index(s.group))}
    if not isinstance(ranges, Mapping | None):
        raise ValueError(f"ranges is {ranges!r:.60}; give a dict such as {{'beta': (0.1, 0.5)}}")
    for name, given in (ranges or {}).items():
        if name not in found:
            raise ValueError(f"ranges names {name!r}, no slider. {hint(name, found)}")
        if given is None:
            del found[name]
        else:
            found[name] = _ranged(found[name], given)
    return found


def is_mask(problem: Problem, name: str) -> bool:
    """Whether a parameter marks places with 0 and 1. Clicks change it, and no slider does."""
    value = problem.parameters[name]
    if not isinstance(value, np.ndarray) or value.ndim == 0:
        return False
    derived = problem.recipe is not None and name not in defaults(problem)
    return derived or (problem.recipe is None and set(np.unique(value)) == {0, 1})


def _defaults(problem: Problem) -> Iterator[Slider]:
    guide, built_from, controls = guide_to(problem), keywords(problem), problem.controls.values()
    prices = {control.price for control in controls}
    bounds = {name: c.upper for c in controls for name in (c.lower, c.upper)}
    budgets = {name for budget in problem.budgets.values() for name in budget.limits.values()}
    optional = _optional(problem)
    listed = [name for name in built_from if name in problem.parameters]
    for name in dict.fromkeys([*listed, *problem.parameters]):  # in a paper's own order
        values = problem.value(name)
        if is_mask(problem, name) or not np.isfinite(values).any():  # no bound, no slider
            continue
        if name in optional:
            most = max(10.0, *(float(start.max()) for start in problem.initial.values()))
            slider = _around(name, LIMITS, values)
            value = None if slider.value == OFF else slider.value
            yield slider if slider.factor else Slider(name, LIMITS, value, 1, most, optional=True)
        elif name in bounds:
            yield _bound(name, values, _highest(problem.value(bounds[name])))
        elif name in prices or name.endswith(("weight", "price")):
            yield _around(name, PRICES, values, reach=1000)
        else:
            limit = name in budgets or name.endswith("threshold")
            yield _around(name, LIMITS if limit else RATES, values)
    for name in guide.meanings:  # of the keywords that are no parameter
        if isinstance(built_from[name], int | float):
            yield _around(name, START, np.array(built_from[name], dtype=float))
    if not guide.outbreak:  # with one, the first state is made from those keywords
        for name, values in problem.initial.items():
            yield _around(f"initial_{name}", START, values)
    if not any(isinstance(value, ByTime) for value in problem.parameters.values()):
        steps = problem.steps
        yield Slider("steps", START, steps, max(steps // 10, 1), 2 * steps, log=False, whole=True)


def _highest(values: np.ndarray) -> float:
    return float(values[np.isfinite(values)].max(initial=0))


def _optional(problem: Problem) -> set[str]:
    """The parameters that a keyword of None switches off."""
    names = [k for k, v in defaults(problem).items() if v is None]
    names = [name for name in names if name in problem.parameters]
    if not (names and problem.recipe):
        return set()
    plain = problem.recipe[0]()
    return {name for name in names if (plain.value(name) == OFF).all()}


def _around(name: str, group: str, values: np.ndarray, reach: float = 10) -> Slider:
    """A slider from value / reach to value · reach. A rate below 1 stops at 1."""
    value = float(values.flat[0])
    if (values != value).any():
        return Slider(name, group, 1.0, 1 / reach, reach, factor=True)
    if value < 0:
        return Slider(name, group, value, 3 * value, -value, log=False)
    if value == 0:  # the left end of its slider is 0 itself
        return Slider(name, group, 0.0, 1e-4, 1.0 if group == RATES else 1e4)
    high = min(value * reach, 1.0) if group == RATES and value < 1 else value * reach
    return Slider(name, group, value, value / reach, high)


def _bound(name: str, values: np.ndarray, upper: float) -> Slider:
    """A control's bound runs from 0 to 1, unless the upper one is far from that."""
    slider = _around(name, LIMITS, values)
    if slider.factor:
        return slider
    high = 2 * upper if upper > 1 else min(10 * upper, 1.0) if upper > 0 else 1.0
    return replace(slider, low=min(0.0, 2 * float(values.min())), high=high, log=False)


def _ranged(slider: Slider, given: Any) -> Slider:
    field = f"ranges[{slider.name!r}]"
    if not isinstance(given, list | tuple) or len(given) not in (2, 3):
        raise ValueError(f"{field} is {given!r:.60}; give (low, high) or (low, high, 'log')")
    low, high = number(field, given[0]), number(field, given[1])
    if low >= high:
        raise ValueError(f"{field} runs from {low:g} to {high:g}; give the lower end first")
    scale = given[2] if len(given) == 3 else "log" if 0 < 100 * low <= high else "linear"
    log = choice(f"the scale of {field}", scale, ["log", "linear"]) == "log"
    if log and low <= 0:
        raise ValueError(f"{field} starts at {low:g}; start a logarithmic slider above 0")
    return replace(slider, low=low, high=high, log=log)
