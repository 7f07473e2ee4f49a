"""Remarks on where sirs_threshold and the computation disagree."""

from collections.abc import Iterator

from epilib.analysis.audit import Audit, audit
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
from epilib.solver import simulate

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
    result = audited[LABEL]
    swept = result.fixed_point.objective
    problem = reconciled.problem("scenario_4", cost="printed")
    unrestricted = simulate(problem, {"u": reconciled.value("u_max")}).objective
    yield Remark(
        "With the equal weights that we assumed, it pays to let infection cross the threshold "
        "sooner, because J rewards the vaccinated. The paper's sweep holds the switch times fixed, "
        f"and cannot see this. In scenario 4 it rests at J = −{-swept / 1e6:.0f} million, and "
        f"never restricting travel gives −{-unrestricted / 1e6:.0f} million.",
        unrestricted < swept < 0,
    )
    yield Remark(
        "The printed costates are 0 while a province's switches are off, treat N as constant, "
        "and leave out how a province infects its neighbours. Their gradient is off by "
        f"{describe_gradient_errors(result)}.",
        has_fault(result, "I", "missing", "other places")
        and has_fault(result, "R", "missing", "the costate of I"),
    )
    borders = borders_in_outlines()
    yield Remark(
        "The paper lists no borders, apart from {5, 6, 7} for a 'C15'. The outlines give "
        f"{len(borders)} shared borders, and those three are Casablanca's.",
        borders == BORDERS.split() and [b for b in borders if "4" in b] == ["4-5", "4-6", "4-7"],
    )
    yield remark_on_literal_costates(reconciled.problem("scenario_4"), costates)
