"""The figures of sis_cell."""

import xarray as xr

from epilib import plot
from epilib.compendium.diagrams import compartments
from epilib.compendium.study import Study
from epilib.papers.blocking import patch_cells
from epilib.papers.blocking_remarks import compared, readings
from epilib.papers.building import Places
from epilib.plot.style import Figure


def _marks(study: Study) -> dict[str, Places]:
    """Return the cells to outline on a map, by label."""
    return {"source": study.runs.value("source"), "protected": patch_cells(study.runs.problem())}


def _draw_snapshots(study: Study, run: xr.Dataset, name: str, title: str) -> Figure:
    """Draw the paper's six maps of a compartment, on a colour scale that both scenarios share."""
    vmax = max(study[scenario][name].max().item() for scenario in study.paper.scenarios)
    times = study.snapshots(0, 150, 300, 450, 600, 900)
    return plot.maps(run, name, times, marks=_marks(study), vmax=vmax, title=title)


def diagrams(study: Study) -> None:
    """Draw the diagrams of the model."""
    problem, marks = study.runs.problem(), _marks(study)
    study.figure(
        "grid",
        plot.layout(problem.space, marks, title="The grid"),
        f"Each cell touches up to eight others; {len(problem.sites['u'])} links carry a control.",
        stamp="",
    )
    flows: list[tuple] = [
        ("S", "I", r"*\beta S\,(I + \Sigma\, u I_n)", -0.25),
        ("I", "S", r"\theta I", -0.25),
        ("S", (-0.8, 0), "dS"),
        ("I", (0, -0.6), r"(\alpha + d) I"),
    ]
    study.figure(
        "compartments",
        compartments({"S": (0, 0), "I": (2.2, 0)}, flows, "The flows in one cell"),
        "The control, in orange, acts only on infection from the neighbours.",
        stamp="",
    )


def without_control(study: Study) -> None:
    """Draw Figures 1 and 2."""
    uncontrolled = study["uncontrolled"]
    S = uncontrolled.S.isel(time=-1)
    study.figure(
        1,
        _draw_snapshots(study, uncontrolled, "S", "Susceptible, without control"),
        f"The susceptible fall behind the front, and end at {S.min():.1f} to {S.max():.1f} in "
        "a cell.",
        study.stamp(controlled=False),
    )
    total = uncontrolled.I.sum(["row", "column"])
    study.figure(
        2,
        _draw_snapshots(study, uncontrolled, "I", "Infected, without control"),
        f"Infection crosses the grid, and peaks at step {total.idxmax():.0f} with "
        f"{total.max():,.0f} infected.",
        study.stamp(controlled=False),
    )


def with_control(study: Study) -> None:
    """Draw Figures 3 and 4."""
    controlled = study["controlled"]
    inside = controlled.where(controlled.input_in_patch > 0)
    study.figure(
        3,
        _draw_snapshots(study, controlled, "S", "Susceptible, with travel blocked"),
        f"A protected cell ends with {inside.S[-1].mean():.1f} susceptible; the others barely "
        "notice.",
    )
    study.figure(
        4,
        _draw_snapshots(study, controlled, "I", "Infected, with travel blocked"),
        f"A protected cell never has more than {inside.I.max():.2f} infected.",
    )


def three_readings(study: Study) -> None:
    """Compare the three readings of the control problem, which `papers.blocking` describes."""
    runs = readings(study.printed, study.reconciled, "controlled")
    study.table("readings", compared(runs))
    footnote = "Printed rates and assumed bounds; the sign-reversed sweep has an inferred weight."
    study.figure(
        "readings",
        plot.curves(runs, ["S", "I"], (5, 5), title="The protected cell under each reading"),
        "All three keep the cell far below the uncontrolled peak; the sign-reversed sweep "
        "does least.",
        footnote,
    )
    study.figure(
        "reversed_controls",
        plot.controls(runs["sign-reversed sweep"], title="The sign-reversed sweep"),
        "With the sign reversed, a link is most open when infection across it is at its height.",
        footnote,
    )
    study.figure(
        "effort_controls",
        plot.controls(runs["effort problem"], title="The optimum when blocking has a price"),
        "The true optimum closes the links as the front arrives, and opens them when little "
        "time is left.",
        footnote,
    )
