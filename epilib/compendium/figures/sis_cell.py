"""The figures of sis_cell."""

from typing import Any

import xarray as xr

from epilib import plot
from epilib.compendium.diagrams import compartments
from epilib.compendium.study import Study
from epilib.papers.blocking import patch_cells
from epilib.papers.blocking_remarks import compared, readings


def _marks(study: Study) -> dict[str, Any]:
    return {"source": study.runs.value("source"), "protected": patch_cells(study.runs.problem())}


def _snapshots(study: Study, run: xr.Dataset, name: str, title: str) -> Any:
    top = max(study[scenario][name].max().item() for scenario in study.paper.scenarios)
    times = study.snapshots(0, 150, 300, 450, 600, 900)
    return plot.maps(run, name, times, marks=_marks(study), vmax=top, title=title)


def diagrams(study: Study) -> None:
    problem, marks = study.runs.problem(), _marks(study)
    study.figure(
        "grid",
        plot.layout(problem.space, marks, title="The grid"),
        f"Each cell touches up to eight others; {len(problem.sites['u'])} links carry a control.",
        stamp="",
    )
    flows: list[Any] = [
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
    free = study["uncontrolled"]
    S = free.S.isel(time=-1)
    study.figure(
        1,
        _snapshots(study, free, "S", "Susceptible, without control"),
        f"The susceptible fall behind the front, and end at {S.min():.1f} to {S.max():.1f} in "
        "a cell.",
        study.stamp(controlled=False),
    )
    total = free.I.sum(["row", "column"])
    study.figure(
        2,
        _snapshots(study, free, "I", "Infected, without control"),
        f"Infection crosses the grid, and peaks at step {total.idxmax():.0f} with "
        f"{total.max():,.0f} "
        "infected.",
        study.stamp(controlled=False),
    )


def with_control(study: Study) -> None:
    controlled = study["controlled"]
    inside = controlled.where(controlled.input_in_patch > 0)
    study.figure(
        3,
        _snapshots(study, controlled, "S", "Susceptible, with travel blocked"),
        f"A protected cell ends with {inside.S[-1].mean():.1f} susceptible; the others barely "
        "notice.",
    )
    study.figure(
        4,
        _snapshots(study, controlled, "I", "Infected, with travel blocked"),
        f"A protected cell never has more than {inside.I.max():.2f} infected.",
    )


def three_readings(study: Study) -> None:
    three = readings(study.printed, study.reconciled, "controlled")
    study.table("readings", compared(three))
    own = "Printed rates and assumed bounds; the sign-reversed sweep has an inferred weight."
    study.figure(
        "readings",
        plot.curves(three, ["S", "I"], (5, 5), title="The protected cell under each reading"),
        "All three keep the cell far below the uncontrolled peak; the sign-reversed sweep "
        "does least.",
        own,
    )
    study.figure(
        "reversed_controls",
        plot.controls(three["sign-reversed sweep"], title="The sign-reversed sweep"),
        "With the sign reversed, a link is most open when infection across it is at its height.",
        own,
    )
    study.figure(
        "effort_controls",
        plot.controls(three["effort problem"], title="The optimum when blocking has a price"),
        "The true optimum closes the links as the front arrives, and opens them when little "
        "time is "
        "left.",
        own,
    )
