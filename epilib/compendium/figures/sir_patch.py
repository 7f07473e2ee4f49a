"""The figures of sir_patch."""

from itertools import product

import xarray as xr

from epilib import plot
from epilib.compendium.diagrams import compartments
from epilib.compendium.study import Study
from epilib.papers.blocking import patch_cells
from epilib.papers.blocking_remarks import compared, readings

NAMES = {"S": "Susceptible", "I": "Infected", "R": "Removed"}
OUTBREAKS = {"corner": "from the corner", "centre": "from near the centre"}


def _colour_limit(study: Study, name: str, controlled: bool = True) -> float:
    """Return the top of the colour scale that all figures with, or all without, control share."""
    scenarios = [k for k, s in study.paper.scenarios.items() if s.controlled == controlled]
    return max(study[k][name].max().item() for k in scenarios if k != "corner_baseline")


def _mean_in_patch(study: Study, run: xr.Dataset, name: str, time: int) -> float:
    """Return the mean of a compartment over the cells of P, at one step."""
    return run[name].sel(time=time).where(study["corner"].input_in_patch > 0).mean().item()


def _draw_six_figures(study: Study, first: int, suffix: str, description: str) -> None:
    """Draw maps of S, I and R for both outbreaks. `suffix` ends the names of their scenarios."""
    times = study.snapshots(0, 150, 300, 450, 600, 900)
    P = patch_cells(study.runs.problem())
    is_controlled = bool(suffix)
    for number, (name, outbreak) in enumerate(product(NAMES, OUTBREAKS), first):
        scenario = outbreak + suffix
        run = study[scenario]
        marks = {"source": study.runs.value("source", outbreak), "P": P}
        title = f"{NAMES[name]}, {description}, {OUTBREAKS[outbreak]}"
        vmax = _colour_limit(study, name, is_controlled)
        before, end = (_mean_in_patch(study, run, name, time) for time in times[-2:])
        study.figure(
            number,
            plot.maps(run, name, times, marks=marks, vmax=vmax, title=title),
            f"{title}: the mean cell of P has {before:.1f} at step {times[-2]}, and {end:.1f} at "
            f"step {times[-1]}.",
            study.stamp(is_controlled, scenario),
        )


def _vicinity(study: Study) -> list[str]:
    """Return the labels of the cells from which a controlled link enters P."""
    return sorted(set(study["corner_controlled"].origin.values))


def diagrams(study: Study) -> None:
    """Draw the diagrams of the model."""
    problem = study.runs.problem()
    P = patch_cells(problem)
    both = patch_cells(study.runs.problem("corner_two_patches"))
    vicinity = _vicinity(study)
    sources = [study.runs.value("source", name) for name in ("corner", "centre")]
    places = {"sources": sources, "patch P": P, "its vicinity": vicinity, "second patch P′": both}
    study.figure(
        "grid",
        plot.layout(problem.space, places, title="The grid"),
        f"{len(problem.sites['u'])} links lead into P from the {len(vicinity)} cells around it.",
        stamp="",
    )
    flows: list[tuple] = [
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
    """Draw Figures 2 to 7."""
    _draw_six_figures(study, 2, "", "without control")


def with_control(study: Study) -> None:
    """Draw Figures 8 to 13."""
    _draw_six_figures(study, 8, "_controlled", "with travel blocked")


def two_patches(study: Study) -> None:
    """Draw Figures 14 to 16, in which a second patch is protected too."""
    times = study.snapshots(900)
    both = patch_cells(study.runs.problem("corner_two_patches"))
    runs = {OUTBREAKS[outbreak]: study[f"{outbreak}_two_patches"] for outbreak in OUTBREAKS}
    for number, name in enumerate(NAMES, 14):
        counts = [_mean_in_patch(study, run, name, times[-1]) for run in runs.values()]
        title = f"{NAMES[name]}, with two patches protected"
        vmax = _colour_limit(study, name)
        study.figure(
            number,
            plot.maps(runs, name, times, marks={"patches": both}, vmax=vmax, title=title),
            f"{title}: the mean cell of P ends with {counts[0]:.1f} on the left, and "
            f"{counts[1]:.1f} on the right.",
        )


def one_cell_open(study: Study) -> None:
    """Draw Figures 17 to 19, in which travel into one cell of P is not blocked."""
    P = patch_cells(study.runs.problem())
    runs = {
        "all of P controlled": study["corner_controlled"],
        "one cell open": study["corner_one_open"],
    }
    (step,) = study.snapshots(600)
    for number, name in enumerate(NAMES, 17):
        counts = [_mean_in_patch(study, run, name, step) for run in runs.values()]
        title = f"{NAMES[name]}, with and without a gap in the blockade"
        vmax = _colour_limit(study, name)
        study.figure(
            number,
            plot.maps(runs, name, [step], marks={"P": P}, vmax=vmax, title=title),
            f"{title}: the mean cell of P has {counts[0]:.1f} on the left, and "
            f"{counts[1]:.1f} on the right.",
        )


def controls(study: Study) -> None:
    """Draw Figures 20 and 21: the controls, and the infection that they follow."""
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
    """Compare the three readings of the control problem, which `papers.blocking` describes."""
    runs = readings(study.printed, study.reconciled, "corner_controlled")
    study.table("readings", compared(runs))
    footnote = "Printed rates and assumed bounds; the sign-reversed sweep has an inferred weight."
    study.figure(
        "readings",
        plot.curves(runs, ["S", "I"], (4, 4), title="The cell C44 of P under each reading"),
        "Under every reading, the few cases that slip in start an epidemic within P.",
        footnote,
    )
    study.figure(
        "effort_controls",
        plot.controls(runs["effort problem"], title="The optimum when blocking has a price"),
        "The true optimum keeps the links closed until reopening can do little harm before the "
        "horizon.",
        footnote,
    )
