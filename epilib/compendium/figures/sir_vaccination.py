"""The figures of sir_vaccination."""

from typing import Any

import xarray as xr

from epilib import plot
from epilib.compendium.diagrams import compartments
from epilib.compendium.study import Study

NAMES = {"S": "Susceptible", "I": "Infected", "R": "Removed"}


def _marks(study: Study) -> dict[str, Any]:
    return {name: study.runs.value(name) for name in ("source", "target", "vaccinated")}


def _runs(study: Study) -> dict[str, xr.Dataset]:
    return {"without vaccination": study["uncontrolled"], "with vaccination": study["controlled"]}


def _in_target(run: xr.Dataset, name: str) -> xr.DataArray:
    return (run[name] * run.input_in_target).sum(["row", "column"])


def diagrams(study: Study) -> None:
    problem, marks = study.runs.problem(), _marks(study)
    study.figure(
        "grid",
        plot.layout(problem.space, marks, title="The grid"),
        "Each cell exchanges people and infection with the up to eight cells around it.",
        stamp="",
    )
    flows: list[Any] = [
        ("S", "I", r"\beta S\,(I + \Sigma I_n)"),
        ("I", "R", r"\gamma I"),
        ("S", "R", "*uS", -0.33),
        ("S", (0.25, -0.65), r"(d + \gamma^S) S"),
        ("I", (0.25, -0.65), r"(\alpha + d + \gamma^I) I"),
        ("R", (0.25, -0.65), r"(d + \gamma^R) R"),
        ((-0.45, -0.55), "S", r"\Sigma v^S S_n"),
        ((-0.45, -0.55), "I", r"\Sigma v^I I_n"),
        ((-0.45, -0.55), "R", r"\Sigma v^R R_n"),
    ]
    study.figure(
        "compartments",
        compartments({"S": (0, 0), "I": (2, 0), "R": (4, 0)}, flows, "The flows in one cell"),
        "Vaccination, in orange, moves people straight from S to R.",
        stamp="",
    )


def maps(study: Study) -> None:
    runs, marks = _runs(study), _marks(study)
    times = study.snapshots(0, 100, 300, 350, 550, 700)
    for number, (label, name) in enumerate(((a, b) for a in runs for b in NAMES), 2):
        run, title = runs[label], f"{NAMES[name]}, {label}"
        top = max(other[name].max().item() for other in runs.values())
        study.figure(
            number,
            plot.maps(run, name, times, marks=marks, vmax=top, title=title),
            f"{title}: the target ends with {_in_target(run, name)[-1]:.1f}, "
            f"and no cell with more than {run[name][-1].max():.1f}.",
            study.stamp(controlled="u" in run),
        )


def curves(study: Study) -> None:
    problem, runs, marks = study.runs.problem(), _runs(study), _marks(study)
    cells = [
        problem.space.label(i) for key in marks for i in problem.space.indices(key, marks[key])
    ]
    for number, (label, run) in enumerate(runs.items(), 8):
        title = f"The target, the vaccinated cells and the source, {label}"
        study.figure(
            number,
            plot.curves(run, list(NAMES), cells, by="place", title=title),
            f"{label.capitalize()}, the target has at most {_in_target(run, 'I').max():.0f} "
            "infected.",
            study.stamp(controlled="u" in run),
        )
    free, controlled = (run.attrs["cases"] for run in runs.values())
    study.figure(
        10,
        plot.curves(runs, list(NAMES), marks["target"], title="The target"),
        "Vaccinating next door takes the target's infected, summed over the steps, from "
        f"{free:,.0f} "
        f"to {controlled:,.0f}.",
    )
    study.figure(
        "controls",
        plot.controls(study["controlled"], title="The optimal share vaccinated at each step"),
        "Vaccination is strongest at first, and fades as the time left to benefit runs out.",
    )


def printed_and_reconciled(study: Study) -> None:
    sides = {
        f"{label}, {words}": source[name]
        for label, source in (("printed", study.printed), ("reconciled", study.reconciled))
        for name, words in (("uncontrolled", "no vaccination"), ("controlled", "vaccination"))
    }
    study.figure(
        "printed_and_reconciled",
        plot.curves(sides, ["S", "I"], (2, 3), title="The target under both sets of values"),
        "With the printed rates the epidemic comes sooner, and vaccination next door only "
        "delays it.",
        "The paper's printed values, and the reconciled ones.",
    )
