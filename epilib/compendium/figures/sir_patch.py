"""The figures of sir_patch."""

from typing import Any

import xarray as xr

from epilib import plot
from epilib.compendium.diagrams import compartments
from epilib.compendium.study import Study
from epilib.papers.blocking import patch_cells
from epilib.papers.blocking_remarks import compared, readings

NAMES = {"S": "Susceptible", "I": "Infected", "R": "Removed"}
STARTS = {"corner": "from the corner", "centre": "from near the centre"}


def _top(study: Study, name: str, controlled: bool = True) -> float:
    """The figures with control share a colour scale, and so do those without."""
    scenarios = [k for k, s in study.paper.scenarios.items() if s.controlled == controlled]
    return max(study[k][name].max().item() for k in scenarios if k != "corner_baseline")


def _in_patch(study: Study, run: xr.Dataset, name: str, time: int) -> float:
    return run[name].sel(time=time).where(study["corner"].input_in_patch > 0).mean().item()


def _six_figures(study: Study, first: int, suffix: str, words: str) -> None:
    times, P = study.snapshots(0, 150, 300, 450, 600, 900), patch_cells(study.runs.problem())
    for number, (name, start) in enumerate(((k, s) for k in NAMES for s in STARTS), first):
        run, marks = study[start + suffix], {"source": study.runs.value("source", start), "P": P}
        title, top = f"{NAMES[name]}, {words}, {STARTS[start]}", _top(study, name, bool(suffix))
        before, end = (_in_patch(study, run, name, time) for time in times[-2:])
        study.figure(
            number,
            plot.maps(run, name, times, marks=marks, vmax=top, title=title),
            f"{title}: the mean cell of P has {before:.1f} at step {times[-2]}, and {end:.1f} at "
            f"step {times[-1]}.",
            study.stamp(controlled=bool(suffix), scenario=start + suffix),
        )


def _vicinity(study: Study) -> list[str]:
    return sorted(set(study["corner_controlled"].origin.values))


def diagrams(study: Study) -> None:
    problem = study.runs.problem()
    P, both = patch_cells(problem), patch_cells(study.runs.problem("corner_two_patches"))
    vicinity = _vicinity(study)
    sources = [study.runs.value("source", name) for name in ("corner", "centre")]
    places = {"sources": sources, "patch P": P, "its vicinity": vicinity, "second patch P′": both}
    study.figure(
        "grid",
        plot.layout(problem.space, places, title="The grid"),
        f"{len(problem.sites['u'])} links lead into P from the {len(vicinity)} cells around it.",
        stamp="",
    )
    flows: list[Any] = [
        ("S", "I", r"*\beta S\,(I + \Sigma\, u I_n)"),
        ("I", "R", r"\gamma I"),
        ("S", (0, -0.6), "dS"),
        ("I", (0, -0.6), r"(\alpha + d) I"),
        ("R", (0, -0.6), "dR"),
    ]
    study.figure(
        "compartments",
        compartments({"S": (0, 0), "I": (1.9, 0), "R": (3.3, 0)}, flows, "The flows in one cell"),
        "The control, in orange, acts only on infection from outside the patch.",
        stamp="",
    )


def without_control(study: Study) -> None:
    _six_figures(study, 2, "", "without control")


def with_control(study: Study) -> None:
    _six_figures(study, 8, "_controlled", "with travel blocked")


def two_patches(study: Study) -> None:
    times, both = study.snapshots(900), patch_cells(study.runs.problem("corner_two_patches"))
    runs = {STARTS[start]: study[f"{start}_two_patches"] for start in STARTS}
    for number, name in enumerate(NAMES, 14):
        counts = [_in_patch(study, run, name, times[-1]) for run in runs.values()]
        title = f"{NAMES[name]}, with two patches protected"
        study.figure(
            number,
            plot.maps(
                runs, name, times[-1:], marks={"patches": both}, vmax=_top(study, name), title=title
            ),
            f"{title}: the mean cell of P ends with {counts[0]:.1f} on the left, and "
            f"{counts[1]:.1f} "
            "on the right.",
        )


def one_cell_open(study: Study) -> None:
    P = patch_cells(study.runs.problem())
    runs = {
        "all of P controlled": study["corner_controlled"],
        "one cell open": study["corner_one_open"],
    }
    marks, (step,) = {"P": P}, study.snapshots(600)
    for number, name in enumerate(NAMES, 17):
        counts = [_in_patch(study, run, name, step) for run in runs.values()]
        title = f"{NAMES[name]}, with and without a gap in the blockade"
        study.figure(
            number,
            plot.maps(runs, name, [step], marks=marks, vmax=_top(study, name), title=title),
            f"{title}: the mean cell of P has {counts[0]:.1f} on the left, and {counts[1]:.1f} "
            "on the "
            "right.",
        )


def controls(study: Study) -> None:
    run = study["corner_controlled"]
    study.figure(
        20,
        plot.controls(run, title="The share of contact let through on each link into P"),
        f"The {run.sizes['link']} controls lie between {run.u.min():.2g} and {run.u.max():.2g}.",
    )
    study.figure(
        21,
        plot.curves(run, "I", _vicinity(study), title="Infected in the cells around P"),
        "The front reaches the cells around P one after another, those nearest the source first.",
    )


def three_readings(study: Study) -> None:
    three = readings(study.printed, study.reconciled, "corner_controlled")
    study.table("readings", compared(three))
    own = "Printed rates and assumed bounds; the sign-reversed sweep has an inferred weight."
    study.figure(
        "readings",
        plot.curves(three, ["S", "I"], (4, 4), title="The cell C44 of P under each reading"),
        "Under every reading, the few cases that slip in start an epidemic within P.",
        own,
    )
    study.figure(
        "effort_controls",
        plot.controls(three["effort problem"], title="The optimum when blocking has a price"),
        "The true optimum keeps the links closed until reopening can do little harm before the "
        "horizon.",
        own,
    )
