"""The panel's state: the requested settings, the last problem that was solved, and the view."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from epilib.core.problem import Problem
from epilib.core.values import choice, integer, number, refuse_unknown
from epilib.explorer import clicks
from epilib.explorer.inputs import Factor, Inputs
from epilib.explorer.runs import SOLVER_DEFAULTS, Reproduction, SolvedProblem
from epilib.explorer.sliders import Ranges


class Session:
    """The state of one explorer. It takes the arguments of `explore`.

    `set`, `click` and `use_preset` only change `settings`. Then one call of `update` solves them,
    and puts the outcome in `shown`. A `pinned` outcome is drawn beside it for comparison.
    """

    def __init__(
        self,
        problem: Problem,
        ranges: Ranges | None = None,
        compartment: str | None = None,
        place: tuple[int, int] | str | None = None,
        folder: str | PathLike[str] = "runs",
        solver: Mapping[str, object] | None = None,
        infected: Sequence[str] | None = None,
        transmission: Sequence[str] | None = None,
    ) -> None:
        if not isinstance(problem, Problem):
            raise ValueError(
                f"problem is {problem!r:.60}; give an epilib.Problem, such as "
                "epilib.papers.sis_cell.problem()"
            )
        if not isinstance(solver, Mapping | None):
            raise ValueError(f"solver is {solver!r:.60}; give a dict such as {{'max_sweeps': 200}}")
        refuse_unknown(solver or {}, SOLVER_DEFAULTS)
        if (infected is None) != (transmission is None):
            raise ValueError("R₀ needs both, as in infected=['E', 'I'], transmission=['beta']")
        self.inputs = Inputs(problem, ranges, solver or {})
        self.folder = Path(folder).expanduser().absolute()
        self.infected = self.inputs.guide.infected if infected is None else infected
        self.transmission = self.inputs.guide.transmission if transmission is None else transmission
        self.settings: dict[str, Any] = {}  # those that differ from the start
        self.example = ""  # the label of the figure whose run the settings began from
        self.per_head = False
        if compartment is None:
            likely = [*clicks.outbreak_compartments(problem), [*problem.initial][-1]]
            compartment = "I" if "I" in problem.initial else likely[0]
        self.select_compartment(compartment)
        self.place = self._first_place() if place is None else problem.space.index("place", place)
        self.shown = self._first = SolvedProblem(self.inputs, {})
        self.pinned: SolvedProblem | None = None
        if infected is not None:  # wrong names are refused at once
            self.shown.compute_r0(self.infected, self.transmission)

    @property
    def has_map(self) -> bool:
        return self.inputs.given.space.size > 1

    def value(self, name: str) -> Any:
        """Return the present setting of a slider, a choice, a click or `use`."""
        return self.settings.get(name, self.inputs.start[name])

    def set(self, name: str, value: Any) -> None:
        """Move a slider, make one of the guide's choices, or tick the controls in `use`."""
        sliders, choices = self.inputs.sliders, self.inputs.guide.choices
        if name in choices:
            value = choice(name, value, choices[name])
        elif name == "use":
            value = [control for control in self.inputs.given.controls if control in value]
        else:
            slider = sliders[choice("the slider", name, sliders)]
            if value is not None or not slider.optional:
                value = round(number(name, value)) if slider.whole else number(name, value)
            value = Factor(value) if slider.factor else value
        self._store(name, value)

    def click(self, name: str, index: int, only: bool = False) -> None:
        """Click a place, to change the set that `name` names. `only` keeps that place alone."""
        known, space = self.inputs.clicks, self.inputs.given.space
        index = integer("place", index, 0, space.size - 1)
        if known[choice("the click", name, known)].moves or only:
            self._store(name, ((index,),))
        else:
            self._store(name, clicks.toggle_place(space, self.value(name), index))

    def use_preset(self, preset: str) -> None:
        """Take a set of values, such as a paper's "printed" ones."""
        presets = self.inputs.presets
        for name, value in presets[choice("values", preset, presets)].items():
            self._store(name, value)

    def reset(self) -> None:
        """Go back to the problem that the explorer was given."""
        self._begin_with(self._first, "")

    def open_example(self, label: str) -> None:
        """Go to the run behind a figure."""
        examples = self.inputs.guide.examples
        example = examples[choice("the figure", label, examples)]
        inputs = Inputs(example.problem(), None, example.solver, example)
        self._begin_with(SolvedProblem(inputs, {}), label)
        self.select_compartment(example.compartment)

    def update(self) -> None:
        """Solve the settings. If that raises an error, `shown` stays as it was."""
        if self.settings != self.shown.settings:
            self.shown = SolvedProblem(self.inputs, self.settings)

    def select_optimum(self, optimum: int) -> None:
        """Show another of the optima under the same settings."""
        shown = self.shown
        optimum = integer("optimum", optimum, 0, len(shown.optima) - 1)
        if optimum != shown.optimum:
            self.shown = SolvedProblem(self.inputs, shown.settings, optimum)

    def pin(self, on: bool = True) -> None:
        self.pinned = self.shown if on else None

    def select_compartment(self, compartment: str) -> None:
        self.compartment = choice("compartment", compartment, self.inputs.given.initial)

    def set_per_head(self, per_head: bool) -> None:
        self.per_head = bool(per_head)

    def select_place(self, index: int) -> None:
        self.place = integer("place", index, 0, self.inputs.given.space.size - 1)

    def compute_r0(self) -> None:
        """Find R₀ of the run on show, if the infected are named. A failure becomes its note."""
        if self.shown.reproduction is None and len(self.infected):
            try:
                self.shown.compute_r0(self.infected, self.transmission)
            except (ValueError, RuntimeError) as error:
                self.shown.reproduction = Reproduction(None, str(error))

    def differences(self) -> list[tuple[str, str, str]]:
        """List each value that differs from the pinned run's, as (name, pinned, present)."""
        if self.pinned is None:
            return []
        then, now = (
            run.inputs.describe(run.settings) | {"solution": _describe_solution(run)}
            for run in (self.pinned, self.shown)
        )
        return [
            (k, then.get(k, "–"), now.get(k, "–")) for k in then | now if then.get(k) != now.get(k)
        ]

    def _begin_with(self, solved: SolvedProblem, example: str) -> None:
        before, after = self.inputs.given.space, solved.problem.space
        self.inputs, self.shown, self.settings, self.example = solved.inputs, solved, {}, example
        if repr(before.coords) != repr(after.coords):  # the space has other places
            self.place, self.pinned = self._first_place(), None

    def _store(self, name: str, value: object) -> None:
        self.settings[name] = value
        if value == self.inputs.start[name]:
            del self.settings[name]

    def _first_place(self) -> int:
        """Return a protected or controlled place if there is one, and otherwise the outbreak's."""
        ranked = sorted(self.inputs.clicks.values(), key=lambda click: click.moves)
        size = self.inputs.given.space.size
        some = [click.groups[0] for click in ranked if 0 < len(click.groups[0]) < size]
        return some[0][0] if some else 0


def _describe_solution(run: SolvedProblem) -> str:
    if run.sweep:
        return "the paper's sweep"
    held = ", switch times held" if run.options.get("move_switches") is False else ""
    return (f"local optimum {run.optimum + 1}" if run.optimum else "lowest J") + held
