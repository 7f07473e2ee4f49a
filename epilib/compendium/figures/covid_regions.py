"""The figures of covid_regions."""

import numpy as np
import pandas as pd
import xarray as xr

from epilib import plot
from epilib.analysis import costeffect
from epilib.compendium.diagrams import compartments
from epilib.compendium.study import Study
from epilib.core.terms import Meaning
from epilib.papers.covid_regions import economics
from epilib.papers.covid_regions.model import MEANINGS
from epilib.papers.covid_regions.remarks import stand_in_table

NAMES = {
    "E": "Exposed people",
    "I": "Infected people",
    "Q": "Quarantined people",
    "Ia": "Infected animals",
}


def _draw_curves(study: Study, first: int, names: list[str], runs: dict[str, xr.Dataset]) -> None:
    """Draw a figure for each compartment in the controlled region, numbered from `first`."""
    region = study.runs.problem().controls["u"].where
    for number, name in enumerate(names, first):
        ends = [(run[name] * run.input_counted).isel(time=-1).sum() for run in runs.values()]
        summary = " and ".join(
            f"{end:,.1f} ({label})" for end, label in zip(ends, runs, strict=True)
        )
        title = f"{NAMES[name]} in region {region}"
        study.figure(
            number, plot.curves(runs, name, region, title=title), f"{title} end at {summary}."
        )


def _beside_no_control(study: Study, strategy: int) -> dict[str, xr.Dataset]:
    """Return the runs without control and with a strategy, by label."""
    return {
        "no control": study["strategy_0"],
        f"strategy {strategy}": study[f"strategy_{strategy}"],
    }


def _label_axes(table: pd.DataFrame) -> pd.DataFrame:
    """Name a table's cost and effect. The paper's "averted infections" sum E + I + Ia over time."""
    counted, unit = MEANINGS["cases"]
    cost, effect = Meaning(*MEANINGS["spending"]), Meaning(f"{counted} averted", unit)
    table.attrs["meanings"] = {"cost": str(cost), "effect": str(effect)}
    return table


def diagrams(study: Study) -> None:
    """Draw the diagrams of the model."""
    boxes = {"S": (0.0, 0.0), "E": (1.4, 0), "I": (2.8, 0), "Q": (4.2, 0), "R": (5.6, 0)}
    boxes |= {"S_a": (0, -1.6), "I_a": (1.4, -1.6)}
    flows: list[tuple] = [
        ((-0.75, 0), "S", "b_h"),
        ("S", "E", "*F(u, v)"),
        ("E", "I", r"\alpha_1"),
        ("I", "Q", r"\alpha_2"),
        ("Q", "R", r"\alpha_3"),
        ("E", "Q", "*w", -0.4),
        *((name, (0, -0.6), r"\mu_h") for name in "SER"),
        ("I", (0, -0.6), r"\mu_h + \delta_1"),
        ("Q", (0, -0.6), r"\mu_h + \delta_2"),
        ((-0.75, 0), "S_a", "b_a"),
        ("S_a", "I_a", "F_a"),
        ("S_a", (0, -0.6), r"\mu_a"),
        ("I_a", (0, -0.6), r"\mu_a + \delta_3"),
        ("I_a", (0.8, 0), r"*\theta"),
    ]
    study.figure(
        "compartments",
        compartments(boxes, flows, "The flows of people and animals in one region"),
        "Infected animals, and the other regions, act through the infections F and Fa; "
        "controls are in orange.",
        stamp="",
    )


def stand_ins(study: Study) -> None:
    """Show how closely each stand-in meets the paper's numbers, and what it predicts."""
    study.table("stand_ins", stand_in_table(study.reconciled))


def contact(study: Study) -> None:
    """Draw Figures 3 to 5, with and without contact between the regions."""
    _draw_curves(
        study,
        3,
        ["E", "I", "Ia"],
        {"with contact": study["strategy_0"], "without contact": study["no_contact"]},
    )


def strategies(study: Study) -> None:
    """Draw Figures 6 to 16, which compare each strategy with no control, and the controls."""
    _draw_curves(study, 6, ["E", "I"], _beside_no_control(study, 1))
    _draw_curves(study, 8, ["E", "I"], _beside_no_control(study, 2))
    _draw_curves(study, 10, ["E", "I", "Q"], _beside_no_control(study, 3))
    _draw_curves(study, 13, ["E", "I", "Q", "Ia"], _beside_no_control(study, 4))
    study.figure(
        "controls",
        plot.controls(study["strategy_4"], title="The optimal controls of strategy 4"),
        "With a price of 1 against hundreds of cases, the controls rest on their fitted upper "
        "bounds.",
    )


def arithmetic(study: Study) -> None:
    """Show the ICERs that the paper prints, beside their recomputed values."""
    study.table("icer_arithmetic", economics.arithmetic())


def table_3(study: Study) -> None:
    """Show the cost-effectiveness of the strategies, from the paper's own Table 3."""
    table_3 = costeffect.icer(_label_axes(economics.table_3()))
    study.table("icer_table_3", table_3)
    study.figure(
        "plane_table_3",
        plot.plane(table_3, title="Table 3: total cost against effect"),
        "On the paper's numbers, strategies 3 and 4 are both on the frontier.",
        "The paper's Table 3, with the sign of equation (22).",
    )


def conjecture(study: Study) -> None:
    """Show the same if the printed cost of strategy 3 has lost a leading digit."""
    study.table("icer_conjecture", costeffect.icer(economics.table_3(economics.CONJECTURED_COST)))


def solved(study: Study) -> None:
    """Show the cost-effectiveness of the strategies, from our solved runs."""
    table = costeffect.icer(_label_axes(economics.solved(study.runs)))
    study.table("icer", table)
    study.figure(
        "plane",
        plot.plane(table, willingness=2, title="The solved strategies: total cost against effect"),
        "At a willingness to pay of 2 for each step of infection averted, the best is "
        f"{costeffect.best_strategy(table, 2)}.",
    )


def combinations(study: Study) -> None:
    """Show the cost-effectiveness of every combination of the four controls."""
    problem = study.runs.problem()
    table = costeffect.icer(costeffect.strategies(problem))
    study.table("icer_combinations", table)
    frontier = table[table.status == "ND"]
    study.figure(
        "plane_combinations",
        plot.plane(table, title="All combinations: total cost against effect"),
        f"The frontier runs: {', '.join(frontier.strategy)}.",
    )


def uncertainty(study: Study) -> None:
    """Draw the acceptability curves of a probabilistic sensitivity analysis."""
    problem = study.runs.problem()
    scanned = economics.uncertain(problem, draws=100)
    shares = _label_axes(costeffect.acceptability(scanned, np.linspace(0, 3, 61)))
    shares.columns = ["no control", *(f"strategy {s}" for s in range(1, 5))]
    study.table("acceptability", shares.reset_index(), show=False)
    study.figure(
        "acceptability",
        plot.acceptability(shares, title="Cost-effectiveness acceptability curves"),
        f"Over {shares.attrs['draws']} draws, strategy 4 is the best in "
        f"{shares['strategy 4'].asof(2.0):.0%} at a willingness to pay of 2; strategy 3 is the "
        f"best in {shares['strategy 3'].max():.0%} at its peak.",
    )
