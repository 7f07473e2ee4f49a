"""The figures of sir_vaccination."""

from itertools import product

import xarray as xr

from epilib import plot
from epilib.compendium.diagrams import compartments
from epilib.compendium.study import Study
from epilib.papers.building import Places

NAMES = {"S": "Susceptible", "I": "Infected", "R": "Removed"}


def _marks(study: Study) -> dict[str, Places]:
    """Return the cells to outline on a map, by label."""
    return {name: study.runs.value(name) for name in ("source", "target", "vaccinated")}


def _runs(study: Study) -> dict[str, xr.Dataset]:
    """Return both scenarios' runs, by label."""
    return {"without vaccination": study["uncontrolled"], "with vaccination": study["controlled"]}


def _in_target(run: xr.Dataset, name: str) -> xr.DataArray:
    """Return a compartment by step, summed over the target cells."""
    return (run[name] * run.input_in_target).sum(["row", "column"])


def diagrams(study: Study) -> None:
    """Draw the diagrams of the model."""
    problem, marks = study.runs.problem(), _marks(study)
    study.figure(
        "grid",
        plot.layout(problem.space, marks, title="The grid"),
        "Each cell exchanges people and infection with the up to eight cells around it.",
        stamp="",
    )
    flows: list[tuple] = [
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
    """Draw Figures 2 to 7."""
    runs, marks = _runs(study), _marks(study)
    times = study.snapshots(0, 100, 300, 350, 550, 700)
    for number, (label, name) in enumerate(product(runs, NAMES), 2):
        run, title = runs[label], f"{NAMES[name]}, {label}"
        vmax = max(other[name].max().item() for other in runs.values())
        study.figure(
            number,
            plot.maps(run, name, times, marks=marks, vmax=vmax, title=title),
            f"{title}: the target ends with {_in_target(run, name)[-1]:.1f}, "
            f"and no cell with more than {run[name][-1].max():.1f}.",
            study.stamp(controlled="u" in run),
        )


def curves(study: Study) -> None:
    """Draw Figures 8 to 10, and the optimal controls."""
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
    uncontrolled, controlled = (run.cases for run in runs.values())
    study.figure(
        10,
        plot.curves(runs, list(NAMES), marks["target"], title="The target"),
        "Vaccinating next door takes the target's infected, summed over the steps, from "
        f"{uncontrolled:,.0f} to {controlled:,.0f}.",
    )
    study.figure(
        "controls",
        plot.controls(study["controlled"], title="The optimal share vaccinated at each step"),
        "Vaccination is strongest at first, and fades as the time left to benefit runs out.",
    )


def printed_and_reconciled(study: Study) -> None:
    """Compare the epidemic at the printed values with that at the reconciled ones."""
    runs = {
        f"{label}, {description}": scenarios[name]
        for label, scenarios in (("printed", study.printed), ("reconciled", study.reconciled))
        for name, description in (("uncontrolled", "no vaccination"), ("controlled", "vaccination"))
    }
    study.figure(
        "printed_and_reconciled",
        plot.curves(runs, ["S", "I"], (2, 3), title="The target under both sets of values"),
        "With the printed rates the epidemic comes sooner, and vaccination next door only "
        "delays it.",
        "The paper's printed values, and the reconciled ones.",
    )
