"""The audits and the remarks that sis_cell and sir_patch share."""

from collections.abc import Iterator
from typing import Any

import pandas as pd
import xarray as xr

from epilib.analysis.audit import Audit, audit
from epilib.analysis.audit.derivation import Derivation
from epilib.core.results import recorded_optima
from epilib.papers.blocking import patch_cells, printed_control, reversed_sweep
from epilib.papers.paper import Runs
from epilib.papers.remarks import Remark, faults, gradient_errors, literal_reading
from epilib.solver import simulate, solve

PRINTED, EFFORT = "the printed problem", "the problem that charges for blocking"


def audits(printed: Runs, reconciled: Runs) -> dict[str, Audit]:
    costates, where = printed.paper.part("printed").costates, patch_cells(printed.problem())
    return {
        PRINTED: audit(printed.problem(cost="printed"), costates, printed_control, where=where),
        EFFORT: audit(printed.problem(), costates, where=where),
    }


def readings(printed: Runs, reconciled: Runs, scenario: str) -> dict[str, xr.Dataset]:
    """The three readings of a controlled scenario."""
    paper = printed.paper
    weight, costates = (
        paper.more_values["control_weight of the sweep"],
        paper.part("printed").costates,
    )
    return {
        "printed problem": printed[scenario],
        "sign-reversed sweep": reversed_sweep(
            paper.problem, costates, weight, reconciled.keywords(scenario)
        ),
        "effort problem": solve(printed.problem(scenario, cost="effort"), progress=False),
    }


def compared(runs: dict[str, xr.Dataset]) -> pd.DataFrame:
    rows = {
        name: [run.u.min(), run.u.max(), (run.I * run.input_in_patch).max(), run.attrs["cases"]]
        for name, run in runs.items()
    }
    columns = [
        "lowest u",
        "highest u",
        "highest I in a protected cell",
        "I summed over patch and steps",
    ]
    return (
        pd.DataFrame.from_dict(rows, orient="index", columns=columns)
        .astype(float)
        .rename_axis("reading")
        .reset_index()
    )


def shared_remarks(
    printed: Runs, audited: dict[str, Audit], scenario: str, two_optima: dict[str, Any]
) -> Iterator[Remark]:
    problem, costates = printed.problem(cost="printed"), printed.paper.part("printed").costates
    u, low = printed[scenario].u, printed.value("u_min")
    hand = Derivation(problem, costates, printed_control, where=patch_cells(problem))
    formula = hand.compute(
        "backward", hand.along(hand.objective.forward(hand.objective.bounds.no_intervention()))
    )[2][1]
    yield Remark(
        "Blocking travel does protect, but the printed problem has nothing to trade off: u is "
        "the share of contact let through, and J charges u², so blocking is free. The optimum is "
        f"the lower bound, u = {float(u.max()):g}, throughout; the printed formula is negative, "
        "and clips to it.",
        u.max() <= low + 1e-9
        and formula.max() <= 0
        and printed[scenario].attrs["cases"] < simulate(problem).attrs["cases"] / 2,
    )
    effort = audited[EFFORT]
    yield Remark(
        "The printed costates leave out how a cell infects its neighbours. Once blocking has a "
        f"price, their gradient is off by {gradient_errors(effort)}, and their sweep ends at J = "
        f"{effort.fixed_point.attrs['objective']:,.1f} against the optimum's "
        f"{effort.optimum:,.1f}.",
        faults(effort, "I", "missing", "other places")
        and effort.fixed_point.attrs["objective"] > effort.optimum,
    )
    problem = printed.problem(**two_optima)
    best = solve(problem, times=[0], progress=False)
    textbook = solve(problem, times=[0], starts=["none"], method="averaging", progress=False).attrs
    yield Remark(
        "The problem that charges for blocking is not convex. With "
        f"{', '.join(f'{k}={v}' for k, v in two_optima.items())}, the textbook sweep from no "
        f"intervention converges to J = {textbook['objective']:,.1f}, while the best of several "
        f"starts reaches {best.attrs['objective']:,.1f}.",
        len(recorded_optima(best)) == 1 and textbook["objective"] > best.attrs["objective"],
    )
    yield literal_reading(printed.problem(), costates, patch_cells(problem))
