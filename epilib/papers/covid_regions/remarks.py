"""Where covid_regions and the computation part ways."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pandas as pd

from epilib.analysis.audit import Audit, audit, percent
from epilib.analysis.costeffect import icer
from epilib.papers.covid_regions import economics
from epilib.papers.covid_regions.printed import control, costates
from epilib.papers.covid_regions.stand_ins import compared, targets
from epilib.papers.covid_regions.stated import COSTS, END_VALUES
from epilib.papers.paper import Runs
from epilib.papers.remarks import Remark, faults
from epilib.solver import solve


def audits(printed: Runs, reconciled: Runs) -> dict[str, Audit]:
    return {
        f"strategy 4, stand-in {number}": audit(runs.problem(), costates, control, where="1")
        for number, runs in enumerate(reconciled.each_stand_in(), 1)
    }


def stand_in_table(reconciled: Runs) -> pd.DataFrame:
    """For each stand-in, from solved runs: its worst miss of a target, and what it predicts."""
    rows = []
    for number, runs in enumerate(reconciled.each_stand_in(), 1):
        solved = economics.solved(runs)
        ends = {
            s: {k: runs[f"strategy_{s}"][k].values[-1, 0] for k in END_VALUES[s]}
            for s in END_VALUES
        }
        found = compared(ends, solved.cost, solved.effect, ())
        miss = max(abs(found[name] / value - 1) for name, value in targets().items())
        frontier = ", ".join(icer(solved).query("status == 'ND'").strategy[1:])
        fall = found["fall in E from strategy 0 to 1"]
        rows.append((number, round(miss, 3), fall, solved.cost[1], solved.cost[3], frontier))
    columns = ["worst_miss", "fall_in_E_by_strategy_1", "cost_of_1", "cost_of_3", "frontier"]
    return pd.DataFrame(rows, columns=["stand_in", *columns])


def span(values: Any, show: Any = lambda value: f"{round(value, -3):,.0f}") -> str:
    return " to ".join(dict.fromkeys([show(min(values)), show(max(values))]))


def remarks(printed: Runs, reconciled: Runs, audited: dict[str, Audit]) -> Iterator[Remark]:
    table, each = icer(economics.table_3()).set_index("strategy"), stand_in_table(reconciled)
    yield Remark(
        "The choice of strategy 3 rests on one cost. It adds a control to strategy 2, yet is "
        f"printed {COSTS[2] / COSTS[3]:.0f} times cheaper. {len(each)} stand-ins fitted to the "
        f"paper's other numbers put it at {span(each.cost_of_3)} rather than 3,277.5, and "
        f"strategy 1's at {span(each.cost_of_1)} rather than 11,253. Even at the printed costs, "
        "strategy 4 is not dominated once the cases averted have their right sign.",
        each.cost_of_3.min() > 10 * COSTS[3] and table.status["strategy 4"] == "ND",
    )
    yield Remark(
        "The ICER sums give the cases averted a minus sign, against equation (22), which makes the "
        "most effective strategy look the least so. With the sign restored, strategy 3 dominates "
        f"1 and 2, and strategy 4 costs {table.icer['strategy 4']:.2f} per further case averted. "
        f"The printed −2.5938 should read {economics.printed_ratio(3, 4):.4f}.".replace(" -", " −"),
        list(table.status[["strategy 1", "strategy 2"]]) == ["D", "D"],
    )
    guess = icer(economics.table_3(economics.CONJECTURED_COST)).set_index("strategy")
    yield Remark(
        "A conjecture: if a leading 9 was lost, and strategy 3 costs 93,277.5, then strategy 4 "
        f"alone is on the frontier, at {guess.icer['strategy 4']:.2f} per case averted. "
        f"{(each.frontier == 'strategy 4').sum()} of the {len(each)} stand-ins give that frontier.",
        list(guess.index[guess.status == "ND"]) == ["no control", "strategy 4"],
    )
    yield Remark(
        "Tables 1 to 3 were not at hand. Table 3 is read from the ICER sums, and every rate and "
        "the first state are stand-ins. Each meets the 15 stated end values, the 8 falls in E and "
        f"I from one strategy to the next, and six entries of Table 3 within "
        f"{percent(each.worst_miss.max())}. Their rates differ widely, and are no estimates for "
        "Covid-19.",
        each.worst_miss.max() < 0.05,
    )
    failures = [_with_wide_bounds(runs) for runs in reconciled.each_stand_in()]
    yield Remark(
        "The paper lets w and θ reach 1, which with the other outflows removes more than a "
        "compartment holds. With all bounds at 1, an optimiser drives a compartment negative under "
        f"{sum(failures)} of the {len(failures)} stand-ins. The bounds here leave room for those "
        "outflows.",
        any(failures),
    )
    found = list(audited.values())
    yield Remark(
        "The printed costates treat N as constant, ignore the other region, and omit θ from λ₇. At "
        f"the optimum their gradient is off by "
        f"{span([one.gradient_error['optimum'] for one in found], percent)} over the stand-ins. "
        "The controls rest on their bounds almost throughout, so their sweep ends at nearly the "
        "same J.",
        all(
            faults(one, "R", "missing", "the costate of E")
            and faults(one, "I", "missing", "other places")
            and faults(one, "Ia", "wrong", "the costate of Ia")
            and one.fixed_point.attrs["objective"] < 1.001 * one.optimum
            for one in found
        ),
    )
    lost = [_lost_between_regions(runs) for runs in reconciled.each_stand_in()]
    yield Remark(
        "Equation (1) divides one term between regions by the region's own N where S loses it, "
        "and by the other's where E gains it. Over a run the two differ by "
        f"{span(lost, '{:,.0f}'.format)} people in region 1. Equation (3) is consistent, and is "
        "followed.",
        max(lost) > 0.5,
    )
    yield Remark(
        "v has one value for each other region, but formula (12) sums over them, and divides "
        "their infected animals by their people. With two regions only the second matters, and "
        "it makes the formula wrong under every stand-in.",
        all(
            list(one.equations.right.filter(like="formula")) == [True, False, True, True]
            for one in found
        ),
    )


def _with_wide_bounds(runs: Runs) -> bool:
    problem = runs.problem(u_max=1)
    wide = {name: replace(problem.controls[name], upper=1) for name in ("w", "theta")}
    try:
        problem = problem.replace(controls=problem.controls | wide)
        solve(problem, starts="none", method="spectral", progress=False)
    except ValueError as error:
        return "negative" in str(error)
    return False


def _lost_between_regions(runs: Runs) -> float:
    free = runs["strategy_0"].isel(time=slice(-1))
    N = (free.S + free.E + free.I + free.Q + free.R).values
    contacts = runs.problem().value("beta1_between") * free.S.values[:, 0] * free.E.values[:, 1]
    return abs(float((contacts * (1 / N[:, 0] - 1 / N[:, 1])).sum()))
