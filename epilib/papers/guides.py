"""What the explorer is told of each paper, with the run behind each numbered figure."""

import functools
import itertools
from collections.abc import Iterator
from typing import NamedTuple

from epilib.core.problem import Problem
from epilib.explorer.guide import Example, Guide, Sweep
from epilib.papers import blocking
from epilib.papers.paper import Paper, Runs, paper

PLACES = {  # the keywords that hold places, and what the panel calls them
    "source": "outbreak",
    "patch": "protected",
    "open_cells": "left open",
    "target": "target",
    "vaccinated": "vaccinated",
    "controlled": "controlled",
}


class Shown(NamedTuple):
    """A run in a figure, as `compendium/figures` draws it."""

    figure: int
    scenario: str
    compartment: str
    words: str


@functools.cache
def guide(key: str) -> Guide:
    source = paper(key)
    printed = {name: source.defaults[name] for name in source.reconciled}
    return Guide(
        name=key,
        title=f"{key} · {source.citation}",
        builder=f"epilib.papers.{key}.problem",
        note=_note(source),
        caution="" if source.has_printed_values else f"{source.stamp}.",
        meanings=source.meanings,
        sources=source.sources,
        choices={"cost": [source.defaults["cost"], "printed"]} if "cost" in source.defaults else {},
        places={name: label for name, label in PLACES.items() if name in source.defaults},
        outbreak="source" if "source" in source.defaults else "",
        sides={"printed": printed, "reconciled": source.reconciled} if printed else {},
        examples={
            f"Figure {run.figure}: {run.words}": _example(source, run) for run in FIGURES[key]()
        },
        infected=["E", "I", "Ia"] if key == "covid_regions" else ["I"],
        transmission=source.transmission,
    )


def _note(source: Paper) -> str:
    if source.reconciled:
        changes = (f"{k} {source.defaults[k]:g} → {v:g}" for k, v in source.reconciled.items())
        return f"Reconciled with the paper's results: {', '.join(changes)}."
    if source.controlled_run:
        return "This is the optimum. The paper's figures with control come from another sweep."
    return ""


def _example(source: Paper, run: Shown) -> Example:
    is_controlled = source.scenarios[run.scenario].controlled
    is_swept = is_controlled and source.controlled_run is not None

    def problem() -> Problem:
        runs = Runs(source, printed=False)
        if is_swept:
            weight = source.part("values").SWEEP_WEIGHT
            return runs.problem(run.scenario, **blocking.SWEPT, control_weight=weight)
        built = runs.problem(run.scenario)
        return built if is_controlled else built.replace(use=[])

    if is_swept:
        code = f"epilib.papers.{source.key}.reversed_sweep"
        sweep = Sweep(source.part("values").reversed_sweep, code)
        return Example(
            problem, run.compartment, f"{source.stamp}. It minimises nothing.", {}, sweep
        )
    note = "" if is_controlled else "This figure has no control, so the two maps are the same."
    return Example(problem, run.compartment, note, source.solver)


def _sis_cell() -> Iterator[Shown]:
    runs = {"uncontrolled": "without control", "controlled": "with travel blocked"}
    for figure, (scenario, name) in enumerate(itertools.product(runs, "SI"), 1):
        yield Shown(figure, scenario, name, f"{name}, {runs[scenario]}")


def _sir_patch() -> Iterator[Shown]:
    starts = {"corner": "from the corner", "centre": "from near the centre"}
    runs = {"": "without control", "_controlled": "with travel blocked"}
    for figure, (ending, name, start) in enumerate(itertools.product(runs, "SIR", starts), 2):
        yield Shown(figure, start + ending, name, f"{name}, {runs[ending]}, {starts[start]}")
    for (figure, name), start in itertools.product(enumerate("SIR", 14), starts):
        yield Shown(figure, f"{start}_two_patches", name, f"{name}, two patches, {starts[start]}")
    for figure, name in enumerate("SIR", 17):
        yield Shown(figure, "corner_controlled", name, f"{name}, all of the patch controlled")
        yield Shown(figure, "corner_one_open", name, f"{name}, one cell left open")
    yield Shown(20, "corner_controlled", "I", "the controls")
    yield Shown(21, "corner_controlled", "I", "I around the patch")


def _sir_vaccination() -> Iterator[Shown]:
    runs = {"uncontrolled": "without vaccination", "controlled": "with vaccination"}
    for figure, (scenario, name) in enumerate(itertools.product(runs, "SIR"), 2):
        yield Shown(figure, scenario, name, f"{name}, {runs[scenario]}")
    for figure, scenario in enumerate(runs, 8):
        yield Shown(figure, scenario, "I", f"curves, {runs[scenario]}")
    yield Shown(10, "controlled", "I", "the target")


def _sirs_threshold() -> Iterator[Shown]:
    for figure, (scenario, name) in enumerate(itertools.product(range(5), "SSIIRR"), 2):
        yield Shown(figure, f"scenario_{scenario}", name, f"{name}, scenario {scenario}")


def _covid_regions() -> Iterator[Shown]:
    for figure, name in enumerate(["E", "I", "Ia"], 3):
        yield Shown(figure, "strategy_0", name, f"{name}, with contact between regions")
        yield Shown(figure, "no_contact", name, f"{name}, without contact")
    drawn = {1: ["E", "I"], 2: ["E", "I"], 3: ["E", "I", "Q"], 4: ["E", "I", "Q", "Ia"]}
    pairs = [(strategy, name) for strategy, names in drawn.items() for name in names]
    for figure, (strategy, name) in enumerate(pairs, 6):
        yield Shown(figure, f"strategy_{strategy}", name, f"{name}, strategy {strategy}")


FIGURES = {
    "sis_cell": _sis_cell,
    "sir_patch": _sir_patch,
    "sir_vaccination": _sir_vaccination,
    "sirs_threshold": _sirs_threshold,
    "covid_regions": _covid_regions,
}
