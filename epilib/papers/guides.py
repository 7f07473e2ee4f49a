"""What the explorer shows about each paper: its labels, its values, and the run behind each figure.

The explorer imports no paper. It asks the function that built a problem for a `guide`, which each
paper's package provides by calling `attach_guide`.
"""

import functools
import itertools
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

from epilib.core.problem import Problem
from epilib.papers import blocking
from epilib.papers.paper import Paper, Runs

if TYPE_CHECKING:
    from epilib.explorer.guide import Example, Guide

PLACES = {  # the keywords that hold places, and what the panel calls them
    "source": "outbreak",
    "patch": "protected",
    "open_cells": "left open",
    "target": "target",
    "vaccinated": "vaccinated",
    "controlled": "controlled",
}


class FigureRun(NamedTuple):
    """A run that a numbered figure shows. The paper's notebook draws the same ones."""

    figure: int
    scenario: str
    compartment: str
    description: str


def attach_guide(paper: Paper) -> None:
    """Give the paper's `problem` function the attribute `guide`, where the explorer looks for it.

    The guide is built on first use, so that solving a problem does not import the explorer.
    """
    paper.problem.guide = functools.cache(lambda: _build_guide(paper))  # type: ignore[attr-defined]


def _build_guide(paper: Paper) -> "Guide":
    from epilib.explorer.guide import Guide

    key, defaults = paper.key, paper.defaults
    printed = {name: defaults[name] for name in paper.reconciled}
    return Guide(
        name=key,
        title=f"{key} · {paper.citation}",
        builder=f"epilib.papers.{key}.problem",
        note=_describe_departures(paper),
        caution="" if paper.has_printed_values else f"{paper.footnote}.",
        meanings=paper.meanings,
        sources=paper.sources,
        choices={"cost": [defaults["cost"], "printed"]} if "cost" in defaults else {},
        places={name: label for name, label in PLACES.items() if name in defaults},
        outbreak="source" if "source" in defaults else "",
        presets={"printed": printed, "reconciled": paper.reconciled} if printed else {},
        examples={
            f"Figure {run.figure}: {run.description}": _build_example(paper, run)
            for run in FIGURES[key]()
        },
        infected=["E", "I", "Ia"] if key == "covid_regions" else ["I"],
        transmission=paper.rates["transmission"],
    )


def _describe_departures(paper: Paper) -> str:
    """Return a sentence on how the paper's figures differ from the optimum at printed values."""
    if paper.reconciled:
        changes = (f"{k} {paper.defaults[k]:g} → {v:g}" for k, v in paper.reconciled.items())
        return f"Reconciled with the paper's results: {', '.join(changes)}."
    if paper.controlled_run:
        return "This is the optimum. The paper's figures with control come from another sweep."
    return ""


def _build_example(paper: Paper, run: FigureRun) -> "Example":
    """Return the entry for one figure in the explorer's menu."""
    from epilib.explorer.guide import Example, Sweep

    is_controlled = paper.scenarios[run.scenario].controlled
    uses_reversed_sweep = is_controlled and paper.controlled_run
    values = paper.module("values")

    def build_problem() -> Problem:
        runs = Runs(paper, printed=False)
        if uses_reversed_sweep:
            keywords = blocking.REVERSED_SWEEP_KEYWORDS
            return runs.problem(run.scenario, control_weight=values.SWEEP_WEIGHT, **keywords)
        problem = runs.problem(run.scenario)
        return problem if is_controlled else problem.replace(use=[])

    if uses_reversed_sweep:
        sweep = Sweep(values.reversed_sweep, f"epilib.papers.{paper.key}.reversed_sweep")
        note = f"{paper.footnote}. It minimises nothing."
        return Example(build_problem, run.compartment, note, sweep=sweep)
    note = "" if is_controlled else "This figure has no control, so the two maps are the same."
    return Example(build_problem, run.compartment, note, paper.solver_options)


def _sis_cell_figures() -> Iterator[FigureRun]:
    runs = {"uncontrolled": "without control", "controlled": "with travel blocked"}
    for figure, (scenario, name) in enumerate(itertools.product(runs, "SI"), 1):
        yield FigureRun(figure, scenario, name, f"{name}, {runs[scenario]}")


def _sir_patch_figures() -> Iterator[FigureRun]:
    starts = {"corner": "from the corner", "centre": "from near the centre"}
    runs = {"": "without control", "_controlled": "with travel blocked"}
    for figure, (ending, name, start) in enumerate(itertools.product(runs, "SIR", starts), 2):
        yield FigureRun(figure, start + ending, name, f"{name}, {runs[ending]}, {starts[start]}")
    for (figure, name), start in itertools.product(enumerate("SIR", 14), starts):
        yield FigureRun(
            figure, f"{start}_two_patches", name, f"{name}, two patches, {starts[start]}"
        )
    for figure, name in enumerate("SIR", 17):
        yield FigureRun(figure, "corner_controlled", name, f"{name}, all of the patch controlled")
        yield FigureRun(figure, "corner_one_open", name, f"{name}, one cell left open")
    yield FigureRun(20, "corner_controlled", "I", "the controls")
    yield FigureRun(21, "corner_controlled", "I", "I around the patch")


def _sir_vaccination_figures() -> Iterator[FigureRun]:
    runs = {"uncontrolled": "without vaccination", "controlled": "with vaccination"}
    for figure, (scenario, name) in enumerate(itertools.product(runs, "SIR"), 2):
        yield FigureRun(figure, scenario, name, f"{name}, {runs[scenario]}")
    for figure, scenario in enumerate(runs, 8):
        yield FigureRun(figure, scenario, "I", f"curves, {runs[scenario]}")
    yield FigureRun(10, "controlled", "I", "the target")


def _sirs_threshold_figures() -> Iterator[FigureRun]:
    for figure, (scenario, name) in enumerate(itertools.product(range(5), "SSIIRR"), 2):
        yield FigureRun(figure, f"scenario_{scenario}", name, f"{name}, scenario {scenario}")


def _covid_regions_figures() -> Iterator[FigureRun]:
    for figure, name in enumerate(["E", "I", "Ia"], 3):
        yield FigureRun(figure, "strategy_0", name, f"{name}, with contact between regions")
        yield FigureRun(figure, "no_contact", name, f"{name}, without contact")
    drawn = {1: ["E", "I"], 2: ["E", "I"], 3: ["E", "I", "Q"], 4: ["E", "I", "Q", "Ia"]}
    pairs = [(strategy, name) for strategy, names in drawn.items() for name in names]
    for figure, (strategy, name) in enumerate(pairs, 6):
        yield FigureRun(figure, f"strategy_{strategy}", name, f"{name}, strategy {strategy}")


FIGURES = {
    "sis_cell": _sis_cell_figures,
    "sir_patch": _sir_patch_figures,
    "sir_vaccination": _sir_vaccination_figures,
    "sirs_threshold": _sirs_threshold_figures,
    "covid_regions": _covid_regions_figures,
}
