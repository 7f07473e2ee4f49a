"""Where sirs_threshold and the computation part ways."""

from collections.abc import Iterator

from epilib.analysis.audit import Audit, audit
from epilib.core.results import CYCLING
from epilib.papers.paper import Runs
from epilib.papers.remarks import Remark, faults, gradient_errors, literal_reading
from epilib.papers.sirs_threshold.printed import control, costates
from epilib.papers.sirs_threshold.provinces import BORDERS, borders_in_outlines
from epilib.solver import simulate, solve

LABEL = "scenario 4, reconciled values, printed J"


def audits(printed: Runs, reconciled: Runs) -> dict[str, Audit]:
    return {LABEL: audit(reconciled.problem("scenario_4", cost="printed"), costates, control)}


def remarks(printed: Runs, reconciled: Runs, audited: dict[str, Audit]) -> Iterator[Remark]:
    low, high = (float(runs["scenario_0"].I.max()) for runs in (printed, reconciled))
    yield Remark(
        f"Table 2 gives almost no epidemic: no province passes {low:.0f} infected, where the "
        "paper reports up to 100,000. With β ten times larger, and γ and α exchanged, the "
        f"highest count is {high:,.0f}. A claim that holds with the printed rates alone does so "
        "for lack of an epidemic.",
        low < 1000 and abs(high / 1e5 - 1) < 0.05,
    )
    end, first = reconciled["scenario_2"].sel(time=200), float(reconciled["scenario_1"].I.max())
    yield Remark(
        f"With v at most 0.9, scenario 2 ends with {float(end.I[3]):,.0f} infected and "
        f"{float(end.R[3]):.0f} recovered in Casablanca (stated: 1,200 and 8), and "
        f"{float(end.I[4]):,.0f} infected in Mediouna (about 1,000). The same bound leaves "
        f"scenario 1 at {first:,.0f}, far below the stated 14,000.",
        abs(end.I[3] / 1200 - 1) < 0.15 and first < 7000,
    )
    J, held = {}, reconciled.paper.solver
    for cost in ("always", "printed"):
        problem = reconciled.problem("scenario_4", cost=cost)
        runs = (
            solve(problem, times=[0], progress=False, **held),
            simulate(problem, {"u": reconciled.value("u_max")}, times=[0]),
            solve(problem, times=[0], progress=False),
        )
        J[cost] = [run.attrs["objective"] / 1e6 for run in runs]
    shown = {cost: [f"{j:,.0f}".replace("-", "−") for j in three] for cost, three in J.items()}
    yield Remark(
        "It pays to let infection cross the threshold sooner, because J rewards the vaccinated. "
        "The paper's sweep holds the switch times fixed, and cannot see this. In scenario 4 it "
        f"rests at J = {shown['always'][0]} million; never restricting travel gives "
        f"{shown['always'][1]} million, and a search that moves the switch times finds "
        f"{shown['always'][2]} million. The printed J, which counts a province only while a "
        f"switch is on, does the same ({', '.join(shown['printed'])}).",
        all(moved <= unrestricted < swept for swept, unrestricted, moved in J.values()),
    )
    run = solve(reconciled.problem("scenario_1", travel_weight=1e4), progress=False, **held)
    yield Remark(
        "Switch times can cycle from sweep to sweep. With travel_weight=10,000, scenario 1 ends "
        f"with the status '{run.attrs['status']}' and the best run is kept. A control is exactly "
        "0 while its switch is off.",
        run.attrs["status"] == CYCLING and not run.v.where(run.I < 1000).max(),
    )
    found = audited[LABEL]
    yield Remark(
        "The printed costates are 0 while a province's switches are off, treat N as constant, "
        "and leave out how a province infects its neighbours. Their gradient is off by "
        f"{gradient_errors(found)}. With these weights the controls rest on their bounds, so the "
        "sweep ends at the same J as one with exact costates.",
        faults(found, "I", "missing", "other places")
        and faults(found, "R", "missing", "the costate of I")
        and abs(found.fixed_point.attrs["objective"] / 1e6 / J["printed"][0] - 1) < 1e-5,
    )
    borders = borders_in_outlines()
    yield Remark(
        "The paper lists no borders, apart from {5, 6, 7} for a 'C15'. The outlines give "
        f"{len(borders)} shared borders, and those three are Casablanca's.",
        borders == BORDERS.split() and [b for b in borders if "4" in b] == ["4-5", "4-6", "4-7"],
    )
    yield literal_reading(reconciled.problem("scenario_4"), costates)
