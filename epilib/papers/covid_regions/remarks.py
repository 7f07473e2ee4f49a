"""Remarks on where covid_regions and the computation disagree."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import replace

import pandas as pd

from epilib.analysis.audit import Audit, audit, percent
from epilib.analysis.costeffect import icer
from epilib.papers.claims import TARGET_TOLERANCE
from epilib.papers.covid_regions import economics
from epilib.papers.covid_regions.printed import AVERTED, COSTS, END_VALUES, control, costates
from epilib.papers.covid_regions.stand_ins import fit_quantities
from epilib.papers.paper import Runs, format_range
from epilib.papers.remarks import Remark, has_fault
from epilib.solver import solve


def audits(printed: Runs, reconciled: Runs) -> dict[str, Audit]:
    """Audit the printed costates and control formulas in strategy 4, with each stand-in."""
    return {
        f"strategy 4, stand-in {number}": audit(runs.problem(), costates, control, where="1")
        for number, runs in enumerate(reconciled.each_stand_in(), 1)
    }


def stand_in_table(reconciled: Runs) -> pd.DataFrame:
    """Return each stand-in's largest relative error at a target, and what it predicts."""
    targets = fit_quantities(END_VALUES, COSTS, AVERTED)
    rows = []
    for number, runs in enumerate(reconciled.each_stand_in(), 1):
        solved = economics.solved(runs)
        ends = {s: runs[f"strategy_{s}"].isel(time=-1, region=0) for s in END_VALUES}
        computed = fit_quantities(ends, solved.cost, solved.effect)
        error = max(abs(float(computed[name]) / value - 1) for name, value in targets.items())
        frontier = ", ".join(icer(solved).query("status == 'ND'").strategy[1:])
        fall = float(computed["fall in E from strategy 0 to 1"])
        rows.append((number, round(error, 3), fall, solved.cost[1], solved.cost[3], frontier))
    columns = ["worst_miss", "fall_in_E_by_strategy_1", "cost_of_1", "cost_of_3", "frontier"]
    return pd.DataFrame(rows, columns=["stand_in", *columns])


def _span(values: Collection[float], write: Callable[[float], str] = "{:,.0f}".format) -> str:
    """Return the range of some values as text, such as "3 to 7"."""
    return format_range(write(min(values)), write(max(values)))


def remarks(printed: Runs, reconciled: Runs, audited: dict[str, Audit]) -> Iterator[Remark]:
    """Yield the remarks that the notebook and the report show. `audited` is what `audits` gave."""
    table = icer(economics.table_3()).set_index("strategy")
    fits = stand_in_table(reconciled)
    yield Remark(
        "The choice of strategy 3 rests on one cost. It adds a control to strategy 2, yet is "
        f"printed {COSTS[2] / COSTS[3]:.0f} times cheaper. {len(fits)} stand-ins fitted to the "
        f"paper's other numbers put it at {_span(fits.cost_of_3.round(-3))} rather than 3,277.5, "
        f"and strategy 1's at {_span(fits.cost_of_1.round(-3))} rather than 11,253. Even at the "
        "printed costs, strategy 4 is not dominated once the cases averted have their right sign.",
        fits.cost_of_3.min() > 10 * COSTS[3] and table.status["strategy 4"] == "ND",
    )
    yield Remark(
        "The ICER sums give the cases averted a minus sign, against equation (22), which makes the "
        "most effective strategy look the least so. With the sign restored, strategy 3 dominates "
        f"1 and 2, and strategy 4 costs {table.icer['strategy 4']:.2f} per further case averted. "
        f"The printed −2.5938 should read {economics.printed_ratio(3, 4):.4f}.".replace(" -", " −"),
        list(table.status[["strategy 1", "strategy 2"]]) == ["D", "D"],
    )
    conjecture = icer(economics.table_3(economics.CONJECTURED_COST)).set_index("strategy")
    yield Remark(
        "A conjecture: if a leading 9 was lost, and strategy 3 costs 93,277.5, then strategy 4 "
        f"alone is on the frontier, at {conjecture.icer['strategy 4']:.2f} per case averted. "
        f"{(fits.frontier == 'strategy 4').sum()} of the {len(fits)} stand-ins give that frontier.",
        list(conjecture.index[conjecture.status == "ND"]) == ["no control", "strategy 4"],
    )
    yield Remark(
        "Tables 1 to 3 were not at hand. Table 3 is read from the ICER sums, and every rate and "
        "the first state are stand-ins. Each meets the 15 stated end values, the 8 falls in E and "
        f"I from one strategy to the next, and six entries of Table 3 within "
        f"{percent(fits.worst_miss.max())}. Their rates differ widely, and are no estimates for "
        "Covid-19.",
        fits.worst_miss.max() < TARGET_TOLERANCE,
    )
    failures = [_goes_negative_at_printed_bounds(runs) for runs in reconciled.each_stand_in()]
    yield Remark(
        "The paper lets w and θ reach 1, which with the other outflows removes more than a "
        "compartment holds. With all bounds at 1, an optimiser drives a compartment negative under "
        f"{sum(failures)} of the {len(failures)} stand-ins. The bounds here leave room for those "
        "outflows.",
        any(failures),
    )
    results = list(audited.values())
    errors = [result.gradient_error["optimum"] for result in results]
    yield Remark(
        "The printed costates treat N as constant, ignore the other region, and omit θ from λ₇. At "
        f"the optimum their gradient is off by {_span(errors, percent)} over the stand-ins. "
        "The controls rest on their bounds almost throughout, so their sweep ends at nearly the "
        "same J.",
        all(
            has_fault(result, "R", "missing", "the costate of E")
            and has_fault(result, "I", "missing", "other places")
            and has_fault(result, "Ia", "wrong", "the costate of Ia")
            and result.fixed_point.objective < 1.001 * result.optimum
            for result in results
        ),
    )
    imbalances = [_imbalance_of_equation_1(runs) for runs in reconciled.each_stand_in()]
    yield Remark(
        "Equation (1) divides one term between regions by the region's own N where S loses it, "
        "and by the other's where E gains it. Over a run the two differ by "
        f"{_span(imbalances)} people in region 1. Equation (3) is consistent, and is followed.",
        max(imbalances) > 0.5,
    )
    yield Remark(
        "v has one value for each other region, but formula (12) sums over them, and divides "
        "their infected animals by their people. With two regions only the second matters, and "
        "it makes the formula wrong under every stand-in.",
        all(
            list(result.equations.right.filter(like="formula")) == [True, False, True, True]
            for result in results
        ),
    )


def _goes_negative_at_printed_bounds(runs: Runs) -> bool:
    """Return whether solving with the paper's upper bounds of 1 drives a compartment negative."""
    problem = runs.problem(u_max=1)
    wide = {name: replace(problem.controls[name], upper=1) for name in ("w", "theta")}
    try:
        problem = problem.replace(controls=problem.controls | wide)
        solve(problem, starts="none", method="spectral", progress=False)
    except ValueError as error:
        return "negative" in str(error)
    return False


def _imbalance_of_equation_1(runs: Runs) -> float:
    """Return by how many people the outflow of S and the inflow of E differ in equation (1)."""
    run = runs["strategy_0"].isel(time=slice(-1))
    N = (run.S + run.E + run.I + run.Q + run.R).values
    contacts = runs.problem().value("beta1_between") * run.S.values[:, 0] * run.E.values[:, 1]
    return abs(float((contacts * (1 / N[:, 0] - 1 / N[:, 1])).sum()))
