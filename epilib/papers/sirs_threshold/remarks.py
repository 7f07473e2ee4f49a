"""Remarks on where sirs_threshold and the computation disagree."""

from collections.abc import Iterator

from epilib.analysis.audit import Audit, audit
from epilib.core.results import CYCLING
from epilib.papers.claims import READING_TOLERANCE, TARGET_TOLERANCE
from epilib.papers.paper import Runs
from epilib.papers.remarks import (
    Remark,
    describe_gradient_errors,
    has_fault,
    remark_on_literal_costates,
)
from epilib.papers.sirs_threshold.printed import control, costates
from epilib.papers.sirs_threshold.provinces import BORDERS, borders_in_outlines
from epilib.solver import simulate, solve

LABEL = "scenario 4, reconciled values, printed J"


def audits(printed: Runs, reconciled: Runs) -> dict[str, Audit]:
    """Audit the printed costates and control formulas in scenario 4, where both controls act."""
    return {LABEL: audit(reconciled.problem("scenario_4", cost="printed"), costates, control)}


def remarks(printed: Runs, reconciled: Runs, audited: dict[str, Audit]) -> Iterator[Remark]:
    """Yield the remarks that the notebook and the report show. `audited` is what `audits` gave."""
    low, high = (float(runs["scenario_0"].I.max()) for runs in (printed, reconciled))
    yield Remark(
        f"Table 2 gives almost no epidemic: no province passes {low:.0f} infected, where the "
        "paper reports up to 100,000. With β ten times larger, and γ and α exchanged, the "
        f"highest count is {high:,.0f}. A claim that holds with the printed rates alone does so "
        "for lack of an epidemic.",
        low < 1000 and abs(high / 1e5 - 1) < TARGET_TOLERANCE,
    )
    end = reconciled["scenario_2"].sel(time=200)
    peak_of_1 = float(reconciled["scenario_1"].I.max())
    yield Remark(
        f"With v at most 0.9, scenario 2 ends with {end.I[3]:,.0f} infected and "
        f"{end.R[3]:.0f} recovered in Casablanca (stated: 1,200 and 8), and "
        f"{end.I[4]:,.0f} infected in Mediouna (about 1,000). The same bound leaves "
        f"scenario 1 at {peak_of_1:,.0f}, far below the stated 14,000.",
        abs(end.I[3] / 1200 - 1) < READING_TOLERANCE and peak_of_1 < 7000,
    )
    J = {}  # in millions: the paper's sweep, no travel restriction, and free switch times
    fixed_switching = reconciled.paper.solver_options
    for cost in ("always", "printed"):
        problem = reconciled.problem("scenario_4", cost=cost)
        runs = (
            solve(problem, times=[0], progress=False, **fixed_switching),
            simulate(problem, {"u": reconciled.value("u_max")}, times=[0]),
            solve(problem, times=[0], progress=False),
        )
        J[cost] = [run.objective / 1e6 for run in runs]
    text = {cost: [f"{j:,.0f}".replace("-", "−") for j in three] for cost, three in J.items()}
    yield Remark(
        "It pays to let infection cross the threshold sooner, because J rewards the vaccinated. "
        "The paper's sweep holds the switch times fixed, and cannot see this. In scenario 4 it "
        f"rests at J = {text['always'][0]} million; never restricting travel gives "
        f"{text['always'][1]} million, and a search that moves the switch times finds "
        f"{text['always'][2]} million. The printed J, which counts a province only while a "
        f"switch is on, does the same ({', '.join(text['printed'])}).",
        all(moved <= unrestricted < swept for swept, unrestricted, moved in J.values()),
    )
    problem = reconciled.problem("scenario_1", travel_weight=1e4)
    run = solve(problem, progress=False, **fixed_switching)
    yield Remark(
        "Switch times can cycle from sweep to sweep. With travel_weight=10,000, scenario 1 ends "
        f"with the status '{run.status}' and the best run is kept. A control is exactly "
        "0 while its switch is off.",
        run.status == CYCLING and not run.v.where(run.I < 1000).max(),
    )
    result = audited[LABEL]
    yield Remark(
        "The printed costates are 0 while a province's switches are off, treat N as constant, "
        "and leave out how a province infects its neighbours. Their gradient is off by "
        f"{describe_gradient_errors(result)}. With these weights the controls rest on their "
        "bounds, so the sweep ends at the same J as one with exact costates.",
        has_fault(result, "I", "missing", "other places")
        and has_fault(result, "R", "missing", "the costate of I")
        and abs(result.fixed_point.objective / 1e6 / J["printed"][0] - 1) < 1e-5,
    )
    borders = borders_in_outlines()
    yield Remark(
        "The paper lists no borders, apart from {5, 6, 7} for a 'C15'. The outlines give "
        f"{len(borders)} shared borders, and those three are Casablanca's.",
        borders == BORDERS.split() and [b for b in borders if "4" in b] == ["4-5", "4-6", "4-7"],
    )
    yield remark_on_literal_costates(reconciled.problem("scenario_4"), costates)
