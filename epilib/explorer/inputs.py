"""Everything that the panel can change of one problem, and what each thing means."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from epilib.core.problem import Problem
from epilib.core.terms import Meaning
from epilib.explorer import clicks
from epilib.explorer.changes import Times
from epilib.explorer.guide import Example, guide_to, keywords
from epilib.explorer.sliders import sliders
from epilib.plot.words import DEFAULT_LABELS, place_name

KINDS = {
    "total": "over the whole run",
    "per_step": "at any one time",
    "per_place": "in one place at any one time",
    "final": "at the end",
}


class Inputs:
    """The sliders, clicks and choices of a problem. `start` has the first value of each."""

    def __init__(
        self,
        given: Problem,
        ranges: Mapping[str, Any] | None,
        solver: Mapping[str, Any],
        example: Example | None = None,
    ) -> None:
        self.given, self.solver, self.example = given, dict(solver), example
        self.guide = guide_to(given)
        self.sliders, self.clicks = sliders(given, ranges), clicks.clicks(given)
        self.sides = self.guide.sides
        factors = {name for name, slider in self.sliders.items() if slider.factor}
        if any(factors & values.keys() for values in self.sides.values()):
            self.sides = {}  # the user's own array stands where the paper has a number
        self.start = keywords(given) | {"use": list(given.use)}
        self.start |= {k: Times(1.0) if s.factor else s.value for k, s in self.sliders.items()}
        self.start |= {name: click.groups for name, click in self.clicks.items()}

    def meanings(self) -> dict[str, Meaning]:
        """The problem's own, and words for the values that the library itself names."""
        given = self.given

        def own(name: str) -> Meaning:
            return given.meanings.get(name, Meaning(name))

        clock = given.meanings.get("time", Meaning(""))
        steps = "steps" if given.dt is None else f"steps of {given.dt:g} {clock.unit}".strip()
        found = {"steps": Meaning("length of the run", steps)}
        for name in given.initial:
            text, unit = given.meanings.get(name, Meaning(DEFAULT_LABELS.get(name, name)))
            found[f"initial_{name}"] = Meaning(f"{text} at the start", unit)
        for name, control in given.controls.items():
            found[control.lower] = Meaning(f"the least that {name} can be", own(name).unit)
            found[control.upper] = Meaning(f"the most that {name} can be", own(name).unit)
            gap = f"({name} − {control.free:g})" if control.free else name
            found[control.price] = Meaning(f"price of {name}: J gains half of it × {gap}²")
        for name, budget in given.budgets.items():
            for kind, limit in budget.limits.items():
                found[limit] = Meaning(f"limit on {own(name).text} {KINDS[kind]}", own(name).unit)
        told = {name: Meaning(*words) for name, words in self.guide.meanings.items()}
        return found | told | given.meanings

    def in_words(self, settings: Mapping[str, Any]) -> dict[str, str]:
        """Every value under these settings, so that two runs can be compared by eye."""
        values: dict[str, Any] = self.start | dict(settings)
        space, found = self.given.space, {}
        for name in [*self.sliders, *self.guide.choices]:
            value = values[name]
            if isinstance(value, Times):
                is_parameter = name in self.given.parameters
                first = self.given.initial.get(name.removeprefix("initial_"))
                array = np.asarray(self.given.value(name) if is_parameter else first) * value.factor
                ends = np.nanmin(array), array[np.isfinite(array)].max()
                found[name] = "{:.6g} to {:.6g}".format(*ends)
            elif isinstance(value, str):
                found[name] = value
            else:
                found[name] = "off" if value is None else f"{value:.10g}"
        for name, click in self.clicks.items():
            places: clicks.Groups = values[name]
            groups = [
                [place_name(space, i).removeprefix("cell ") for i in group] for group in places
            ]
            found[click.label] = "; ".join(", ".join(group) for group in groups) or "none"
        return found | {"controls in use": ", ".join(values["use"]) or "none"}
