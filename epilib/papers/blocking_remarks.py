"""The audits and remarks that sis_cell and sir_patch share.

Notebooks that users have copied import `readings` and `compared` from here, so those names stay.
"""

from collections.abc import Iterator

import pandas as pd
import xarray as xr

from epilib.analysis.audit import Audit, audit
from epilib.analysis.audit.derivation import Derivation
from epilib.papers.blocking import build_and_sweep, infected_in_patch, patch_cells, printed_control
from epilib.papers.paper import Runs
from epilib.papers.remarks import (
    Remark,
    backward_pass_without_control,
    describe_gradient_errors,
    has_fault,
    remark_on_literal_costates,
)
from epilib.solver import simulate, solve

PRINTED, EFFORT = "the printed problem", "the problem that charges for blocking"


def audits(printed: Runs, reconciled: Runs) -> dict[str, Audit]:
    """Audit the printed costates, under the printed cost and under the cost of blocking."""
    costates = printed.paper.module("printed").costates
    where = patch_cells(printed.problem())
    return {
        PRINTED: audit(printed.problem(cost="printed"), costates, printed_control, where=where),
        EFFORT: audit(printed.problem(), costates, where=where),
    }


def readings(printed: Runs, reconciled: Runs, scenario: str) -> dict[str, xr.Dataset]:
    """Return a scenario's run under each of the three readings that `blocking` describes."""
    paper = printed.paper
    weight, costates = paper.module("values").SWEEP_WEIGHT, paper.module("printed").costates
    keywords = reconciled.keywords(scenario)
    return {
        "printed problem": printed[scenario],
        "sign-reversed sweep": build_and_sweep(paper.problem, costates, weight, keywords),
        "effort problem": solve(printed.problem(scenario, cost="effort"), progress=False),
    }


def compared(runs: dict[str, xr.Dataset]) -> pd.DataFrame:
    """Return a table that compares the controls and the infection in the runs of `readings`."""
    rows = [
        {
            "reading": name,
            "lowest u": float(run.u.min()),
            "highest u": float(run.u.max()),
            "highest I in a protected cell": float(infected_in_patch(run).max()),
            "I summed over patch and steps": run.cases,
        }
        for name, run in runs.items()
    ]
    return pd.DataFrame(rows)


def shared_remarks(printed: Runs, audited: dict[str, Audit], scenario: str) -> Iterator[Remark]:
    """Yield the remarks that apply to both papers. `scenario` names a run with control."""
    problem = printed.problem(cost="printed")
    costates = printed.paper.module("printed").costates
    u, lower_bound = printed[scenario].u, printed.value("u_min")
    derivation = Derivation(problem, costates, printed_control, where=patch_cells(problem))
    _, formula = backward_pass_without_control(derivation)
    yield Remark(
        "Blocking travel does protect, but the printed problem has nothing to trade off: u is "
        "the share of contact let through, and J charges u², so blocking is free. The optimum is "
        f"the lower bound, u = {u.max():g}, throughout; the printed formula is negative, "
        "and clips to it.",
        u.max() <= lower_bound + 1e-9
        and formula.max() <= 0
        and printed[scenario].cases < simulate(problem).cases / 2,
    )
    effort = audited[EFFORT]
    yield Remark(
        "The printed costates leave out how a cell infects its neighbours. Once blocking has a "
        f"price, their gradient is off by {describe_gradient_errors(effort)}, and their sweep "
        f"ends at J = {effort.fixed_point.objective:,.1f} against the optimum's "
        f"{effort.optimum:,.1f}.",
        has_fault(effort, "I", "missing", "other places")
        and effort.fixed_point.objective > effort.optimum,
    )
    yield remark_on_literal_costates(printed.problem(), costates, patch_cells(problem))
