"""What the panel can change in a problem, and how its settings become a changed problem.

A *setting* is the present value of one slider, choice or set of places. Each becomes a keyword of
`Problem.replace`, together with the Python source that the panel shows for it.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from epilib.core.problem import Problem
from epilib.core.terms import ByLink, ByTime, Meaning
from epilib.explorer import clicks
from epilib.explorer.guide import Example, builder_keywords, guide_to
from epilib.explorer.sliders import Ranges, make_sliders
from epilib.plot.words import DEFAULT_LABELS, place_name

Settings = Mapping[str, Any]  # by name: a number, a Factor, a word, controls, or groups of places
WHEN_A_LIMIT_HOLDS = {
    "total": "over the whole run",
    "per_step": "at any one time",
    "per_place": "in one place at any one time",
    "final": "at the end",
}


class Factor(NamedTuple):
    """The setting of a slider that multiplies an array."""

    factor: float


class Change(NamedTuple):
    """The value of one keyword of `Problem.replace`, and Python source that gives it."""

    value: Any
    code: str  # in which `given` is the problem that the explorer began with


class Inputs:
    """The sliders, clicks and choices of the `given` problem. `start` has their first settings."""

    def __init__(
        self,
        given: Problem,
        ranges: Ranges | None,
        solver: Mapping[str, object],
        example: Example | None = None,
    ) -> None:
        self.given, self.solver, self.example = given, dict(solver), example
        self.guide = guide_to(given)
        self.sliders, self.clicks = make_sliders(given, ranges), clicks.make_clicks(given)
        self.presets = self.guide.presets
        factors = {name for name, slider in self.sliders.items() if slider.factor}
        if any(factors & values.keys() for values in self.presets.values()):
            self.presets = {}  # the user has given an array where the paper has a number
        self.start = builder_keywords(given) | {"use": list(given.use)}
        self.start |= {k: Factor(1.0) if s.factor else s.value for k, s in self.sliders.items()}
        self.start |= {name: click.groups for name, click in self.clicks.items()}

    def meanings(self) -> dict[str, Meaning]:
        """Return the problem's meanings, and add some for the parameters that epilib names."""
        given = self.given
        clock = given.meanings.get("time", Meaning(""))
        steps = f"steps of {given.dt:g} {clock.unit}".strip() if given.dt else "steps"
        found = {"steps": Meaning("length of the run", steps)}
        for name in given.initial:
            text, unit = given.meanings.get(name, Meaning(DEFAULT_LABELS.get(name, name)))
            found[f"initial_{name}"] = Meaning(f"{text} at the start", unit)
        for name, control in given.controls.items():
            unit = given.meanings.get(name, Meaning(name)).unit
            found[control.lower] = Meaning(f"the least that {name} can be", unit)
            found[control.upper] = Meaning(f"the most that {name} can be", unit)
            gap = f"({name} − {control.free:g})" if control.free else name
            found[control.price] = Meaning(f"price of {name}: J gains half of it × {gap}²")
        for name, budget in given.budgets.items():
            text, unit = given.meanings.get(name, Meaning(name))
            for kind, limit in budget.limits.items():
                found[limit] = Meaning(f"limit on {text} {WHEN_A_LIMIT_HOLDS[kind]}", unit)
        from_guide = {name: Meaning(*words) for name, words in self.guide.meanings.items()}
        return found | from_guide | given.meanings

    def describe(self, settings: Settings) -> dict[str, str]:
        """Write every value under these settings as text, so that two runs can be compared."""
        values: dict = self.start | dict(settings)
        space, texts = self.given.space, {}
        for name in [*self.sliders, *self.guide.choices]:
            value = values[name]
            if isinstance(value, Factor):
                array = self._scale(name, value.factor).value
                texts[name] = f"{np.nanmin(array):.6g} to {array[np.isfinite(array)].max():.6g}"
            elif isinstance(value, str | None):
                texts[name] = value or "off"
            else:
                texts[name] = f"{value:.10g}"
        for name, click in self.clicks.items():
            groups = [
                ", ".join(place_name(space, index).removeprefix("cell ") for index in group)
                for group in values[name]
            ]
            texts[click.label] = "; ".join(groups) or "none"
        return texts | {"controls in use": ", ".join(values["use"]) or "none"}

    def to_changes(self, settings: Settings) -> dict[str, Change]:
        """Turn settings into keywords of `Problem.replace`."""
        changes = {}
        for name, setting in settings.items():
            if name == clicks.OUTBREAK:
                continue
            if name in self.clicks:
                setting = self.clicks[name].to_keyword(self.given, setting)
            is_factor = isinstance(setting, Factor)
            change = self._scale(name, setting.factor) if is_factor else _literal(setting)
            # A parameter stays ByLink, and stays ByTime if it still has a value for each step.
            kind = type(self.given.parameters.get(name))
            if kind is ByLink or (kind is ByTime and np.ndim(change.value)):
                change = Change(kind(change.value), f"epilib.{kind.__name__}({change.code})")
            changes[name] = change
        if clicks.OUTBREAK in settings:
            changes |= self._move_outbreak(changes, settings[clicks.OUTBREAK][0][0])
        return changes

    def _scale(self, name: str, factor: float) -> Change:
        """Multiply a parameter, or the first state that `initial_<compartment>` names."""
        if name in self.given.parameters:
            return Change(factor * self.given.value(name), f"{factor!r} * given.value({name!r})")
        name = name.removeprefix("initial_")
        return Change(factor * self.given.initial[name], f"{factor!r} * given.initial[{name!r}]")

    def _move_outbreak(self, others: Mapping[str, Change], index: int) -> dict[str, Change]:
        """Return the first state with all first cases in one place.

        If they had been taken out of the largest compartment, they go back into it, and are taken
        out of it in the new place. `others` has the changes that the sliders make.
        """
        given, space = self.given, self.given.space
        changes, returned = {}, np.zeros(space.shape)
        for name in clicks.outbreak_compartments(given):
            start = others.get(f"initial_{name}", self._scale(name, 1)).value
            total = float(np.broadcast_to(start, space.shape).sum())
            changes[f"initial_{name}"] = _literal({clicks.place_id(space, index): total})
            returned += given.initial[name]
        largest = clicks.largest_compartment(given)
        people = given.initial[largest]
        if np.ptp(people) == 0 or np.array_equal(people, getattr(space, "population", ())):
            return changes
        returned.flat[index] -= returned.sum()
        places = np.flatnonzero(returned).tolist()
        by_place = {clicks.place_id(space, i): float(returned.flat[i]) for i in places}
        start = others.get(f"initial_{largest}", Change(people, f"given.initial[{largest!r}]"))
        code = f"{start.code} + given.space.field({largest!r}, {by_place!r}, default=0)"
        return changes | {f"initial_{largest}": Change(start.value + returned, code)}


def _literal(value: object) -> Change:
    return Change(value, to_source(value))


def to_source(value: object) -> str:
    """Return Python source for a value, or raise TypeError if it cannot be written as a literal."""
    if isinstance(value, np.ndarray | np.generic):
        return to_source(value.tolist())
    if isinstance(value, ByLink | ByTime):
        return f"epilib.{type(value).__name__}({to_source(value.values)})"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{to_source(k)}: {to_source(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(to_source, value))}]"
    if isinstance(value, tuple):
        return f"({', '.join(map(to_source, value))}{',' * (len(value) == 1)})"
    if isinstance(value, float) and np.isinf(value):
        return f"float('{value}')"
    if isinstance(value, str | int | float | None):
        return repr(value)
    raise TypeError(f"a {type(value).__name__} cannot be written out")
