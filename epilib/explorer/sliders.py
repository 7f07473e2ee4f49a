"""Choose a slider, with a group and a range, for every number in a problem."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from epilib.core.problem import Problem
from epilib.core.terms import ByTime
from epilib.core.values import choice, hint, number
from epilib.explorer.guide import builder_defaults, builder_keywords, guide_to

RATES, PRICES, LIMITS, START = GROUPS = (
    "Rates",
    "Prices and weights",
    "Bounds, thresholds and budgets",
    "Start and length",
)
OFF = 1e100  # a paper's threshold has this value if its keyword is None
# A slider reaches this factor to either side. Prices are seldom known even to a factor of ten.
SPAN, PRICE_SPAN = 10, 1000
ZERO_LOW, ZERO_HIGH = 1e-4, 1e4  # the range for a value of 0, which gives no scale to go by
MIN_LOG_RATIO = 100  # a user's range is logarithmic by default if it spans this factor

Ranges = Mapping[str, Sequence[float | str] | None]


class Slider(NamedTuple):
    """The range and first value of one slider."""

    name: str  # as `Problem.replace` takes it
    group: str
    value: float | None  # None if it is switched off
    low: float
    high: float
    log: bool = True
    factor: bool = False  # whether it multiplies values that differ by place, link or step
    whole: bool = False  # whether it takes whole numbers only
    optional: bool = False  # whether it can be switched off


def make_sliders(problem: Problem, ranges: Ranges | None = None) -> dict[str, Slider]:
    """Return a slider for every number in the problem. The user's `ranges` replace the defaults."""
    by_group = sorted(_default_sliders(problem), key=lambda slider: GROUPS.index(slider.group))
    found = {slider.name: slider for slider in by_group}
    if not isinstance(ranges, Mapping | None):
        raise ValueError(f"ranges is {ranges!r:.60}; give a dict such as {{'beta': (0.1, 0.5)}}")
    for name, given in (ranges or {}).items():
        if name not in found:
            raise ValueError(f"ranges names {name!r}, no slider. {hint(name, found)}")
        if given is None:
            del found[name]
        else:
            found[name] = _with_range(found[name], given)
    return found


def is_mask(problem: Problem, name: str) -> bool:
    """Whether a parameter marks places with 0 and 1. Clicks change it, and no slider does."""
    value = problem.parameters[name]
    if not isinstance(value, np.ndarray) or value.ndim == 0:
        return False
    if problem.recipe:  # a builder makes its masks from the keywords that hold places
        return name not in builder_defaults(problem)
    return set(np.unique(value)) == {0, 1}


def _default_sliders(problem: Problem) -> Iterator[Slider]:
    guide, keywords = guide_to(problem), builder_keywords(problem)
    controls = problem.controls.values()
    prices = {control.price for control in controls}
    bounds = {name: c.upper for c in controls for name in (c.lower, c.upper)}
    budgets = {name for budget in problem.budgets.values() for name in budget.limits.values()}
    optional = _optional_parameters(problem)
    listed = [name for name in keywords if name in problem.parameters]
    for name in dict.fromkeys([*listed, *problem.parameters]):  # in a paper's own order
        values = problem.value(name)
        if is_mask(problem, name) or not np.isfinite(values).any():  # such as an absent bound
            continue
        if name in optional:
            most = max(10.0, *(start.max() for start in problem.initial.values()))
            slider = _slider_around(name, LIMITS, values)
            value = None if slider.value == OFF else slider.value
            yield slider if slider.factor else Slider(name, LIMITS, value, 1, most, optional=True)
        elif name in bounds:
            upper = problem.value(bounds[name])
            yield _bound_slider(name, values, upper[np.isfinite(upper)].max(initial=0))
        elif name in prices or name.endswith(("weight", "price")):
            yield _slider_around(name, PRICES, values, span=PRICE_SPAN)
        else:
            limit = name in budgets or name.endswith("threshold")
            yield _slider_around(name, LIMITS if limit else RATES, values)
    for name in guide.meanings:  # the keywords that are not parameters
        if isinstance(keywords[name], int | float):
            yield _slider_around(name, START, np.array(keywords[name], dtype=float))
    if not guide.outbreak:  # otherwise the builder makes the first state from those keywords
        for name, values in problem.initial.items():
            yield _slider_around(f"initial_{name}", START, values)
    if not any(isinstance(value, ByTime) for value in problem.parameters.values()):
        steps = problem.steps
        yield Slider("steps", START, steps, max(steps // 10, 1), 2 * steps, log=False, whole=True)


def _optional_parameters(problem: Problem) -> set[str]:
    """Return the parameters that a keyword of None switches off."""
    defaults = builder_defaults(problem)
    names = [name for name in problem.parameters if defaults.get(name, 0) is None]
    if not (names and problem.recipe):
        return set()
    plain = problem.recipe[0]()
    return {name for name in names if (plain.value(name) == OFF).all()}


def _slider_around(name: str, group: str, values: np.ndarray, span: float = SPAN) -> Slider:
    """Return a slider from value / span to value · span. A rate below 1 stops at 1."""
    value = float(values.flat[0])
    if (values != value).any():
        return Slider(name, group, 1.0, 1 / span, span, factor=True)
    if value < 0:
        return Slider(name, group, value, 3 * value, -value, log=False)
    if value == 0:  # the left end of its slider is 0 itself
        return Slider(name, group, 0.0, ZERO_LOW, 1.0 if group == RATES else ZERO_HIGH)
    high = min(value * span, 1.0) if group == RATES and value < 1 else value * span
    return Slider(name, group, value, value / span, high)


def _bound_slider(name: str, values: np.ndarray, upper: float) -> Slider:
    """Return a linear slider for a control's bound, up to 1 unless `upper` is far from that."""
    slider = _slider_around(name, LIMITS, values)
    if slider.factor:
        return slider
    high = 2 * upper if upper > 1 else min(SPAN * upper, 1.0) if upper > 0 else 1.0
    return slider._replace(low=min(0.0, 2 * values.min()), high=high, log=False)


def _with_range(slider: Slider, given: object) -> Slider:
    """Check a user's range, and return the slider with it."""
    field = f"ranges[{slider.name!r}]"
    if not isinstance(given, list | tuple) or len(given) not in (2, 3):
        raise ValueError(f"{field} is {given!r:.60}; give (low, high) or (low, high, 'log')")
    low, high = number(field, given[0]), number(field, given[1])
    if low >= high:
        raise ValueError(f"{field} runs from {low:g} to {high:g}; give the lower end first")
    default = "log" if 0 < MIN_LOG_RATIO * low <= high else "linear"
    scale = given[2] if len(given) == 3 else default
    log = choice(f"the scale of {field}", scale, ["log", "linear"]) == "log"
    if log and low <= 0:
        raise ValueError(f"{field} starts at {low:g}; start a logarithmic slider above 0")
    return slider._replace(low=low, high=high, log=log)
