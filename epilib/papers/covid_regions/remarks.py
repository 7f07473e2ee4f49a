"""Where covid_regions and the computation part ways. The first remark is the main finding."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from epilib.analysis.audit import Audit, audit, percent
from epilib.analysis.costeffect import icer
from epilib.papers.covid_regions import economics
from epilib.papers.covid_regions.model import ASSUMED, FITTED
from epilib.papers.covid_regions.printed import control, costates
from epilib.papers.covid_regions.values import COSTS, TARGETS, outcomes
from epilib.papers.paper import Runs
from epilib.papers.remarks import Remark, faults, gradient_errors
from epilib.solver.solving import solve

LABEL = "strategy 4, stand-in values"


def audits(printed: Runs, reconciled: Runs) -> dict[str, Audit]:
    return {LABEL: audit(reconciled.problem(), costates, control, where="1")}


def misses(**changes: float) -> np.ndarray:
    """How far the stand-in is from each of its targets. The 15 end values come first."""
    found = outcomes(**FITTED | changes)
    return np.array([abs(found[name] / value - 1) for name, value in TARGETS.items()])


def remarks(printed: Runs, reconciled: Runs, audited: dict[str, Audit]) -> Iterator[Remark]:
    table, solved = icer(economics.table_3()).set_index("strategy"), economics.solved(reconciled)
    yield Remark(
        "The choice of strategy 3 rests on one cost. It adds a control to strategy 2, yet is "
        f"printed {COSTS[2] / COSTS[3]:.0f} times cheaper; a stand-in fitted to the other 22 "
        f"numbers puts it at {round(solved.cost[3], -3):,.0f} rather than 3,277.5. Even at the "
        "printed cost, strategy 4 is not dominated once the cases averted have their right sign.",
        solved.cost[3] > solved.cost[2] and table.status["strategy 4"] == "ND",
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
        f"alone is on the frontier, at {guess.icer['strategy 4']:.2f} per case averted. The "
        "solved strategies agree on that frontier.",
        all(
            list(t[t.status == "ND"].effect.index) == ["no control", "strategy 4"]
            for t in (guess, icer(solved).set_index("strategy"))
        ),
    )
    miss = misses()
    other = misses(
        b_a_others=2 * FITTED["b_a_others"],
        Sa0_others=2 * ASSUMED["Sa0"],
        Ia0_others=2 * ASSUMED["Ia0"],
    )
    yield Remark(
        "Tables 1 to 3 were not at hand. Table 3 is read from the ICER sums; every rate and the "
        "first state are a stand-in, whose bounds on u, w and θ lie far below the printed 1. It "
        f"meets the 15 stated end values within {percent(miss[:15].max())}, and seven entries of "
        f"Table 3 within {percent(miss[15:].max())}. It is not unique (doubling region 2's "
        "animals changes none of them), and its rates are no estimates for Covid-19.",
        miss.max() < 0.05 and np.allclose(other, miss, atol=1e-6),
    )
    problem = reconciled.problem(u_max=1)
    wide = {name: replace(problem.controls[name], upper=1) for name in ("w", "theta")}
    try:
        solve(problem.replace(controls=problem.controls | wide), progress=False)
        failure = "no compartment fails"
    except ValueError as error:
        failure = str(error).split(". ")[0]
    yield Remark(
        "The paper lets w and θ reach 1, which with the other outflows removes more than a "
        f"compartment holds. With all bounds at 1, an optimiser uses that: {failure}. The bounds "
        "here leave room for those outflows.",
        "negative" in failure,
    )
    found = audited[LABEL]
    run = reconciled["strategy_4"].sel(region="1")
    omitted = float((run.theta * run.costate_Ia.shift(time=-1)).max())
    yield Remark(
        "The printed costates treat N as constant, ignore the other region, and omit θ from λ₇, "
        f"a term of up to {omitted:.0f} beside the 1 that drives it. Their gradient is off by "
        f"{gradient_errors(found)}. The controls rest on their bounds almost throughout, so their "
        "sweep ends at nearly the same J.",
        faults(found, "R", "missing", "the costate of E")
        and faults(found, "I", "missing", "other places")
        and faults(found, "Ia", "wrong", "the costate of Ia")
        and found.fixed_point.attrs["objective"] < 1.001 * found.optimum,
    )
    free = reconciled["strategy_0"].isel(time=slice(-1))
    N = (free.S + free.E + free.I + free.Q + free.R).values
    lost = (
        reconciled.problem().value("beta1_between")
        * free.S[:, 0]
        * free.E[:, 1]
        * (1 / N[:, 0] - 1 / N[:, 1])
    ).sum()
    yield Remark(
        "Equation (1) divides one term between regions by the region's own N where S loses it, "
        "and by the other's where E gains it. Along this run the two differ by "
        f"{abs(float(lost)):.1f} people in region 1. Equation (3) is consistent, and is followed.",
        abs(lost) > 0.05,
    )
    yield Remark(
        "v has one value for each other region, but formula (12) sums over them, and divides "
        "their infected animals by their people. With two regions only the second matters: it is "
        f"off by {percent(found.equations.error['formula of v'])} before clipping.",
        not found.equations.right["formula of v"]
        and found.equations.right[["formula of u", "formula of w", "formula of theta"]].all(),
    )
