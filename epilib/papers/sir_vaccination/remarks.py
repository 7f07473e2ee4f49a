"""Remarks on where sir_vaccination and the computation disagree."""

from collections.abc import Iterator

from epilib.analysis.audit import Audit, audit
from epilib.papers.claims import READING_TOLERANCE
from epilib.papers.paper import Runs
from epilib.papers.remarks import Remark, describe_gradient_errors, remark_on_literal_costates
from epilib.papers.sir_vaccination.printed import control, costates
from epilib.papers.sir_vaccination.values import TARGET, W


def audits(printed: Runs, reconciled: Runs) -> dict[str, Audit]:
    """Audit the printed costates and control formula, at the printed values."""
    return {"the printed values": audit(printed.problem(), costates, control, where=W)}


def target_curves(runs: Runs) -> tuple[float, int]:
    """Return the target's infected at step 600, and the step at which its S peaks, uncontrolled."""
    cell = runs["uncontrolled"].sel(TARGET)
    return float(cell.I.sel(time=600)), int(cell.S.idxmax())


def remarks(printed: Runs, reconciled: Runs, audited: dict[str, Audit]) -> Iterator[Remark]:
    """Yield the remarks that the notebook and the report show. `audited` is what `audits` gave."""
    (high, early), (low, late) = target_curves(printed), target_curves(reconciled)
    yield Remark(
        f"Table 1 gives a faster epidemic than the text describes: {high:.0f} infected in the "
        f"target at step 600 (stated: 60), and S peaking at step {early} (500). With β about "
        f"halved and α a tenth, these become {low:.0f} and {late}.",
        high > 90 and early < 400,
    )
    longer = reconciled.vary({"steps": 2})
    treated, untreated = (longer[name].I.sel(TARGET) for name in ("controlled", "uncontrolled"))
    yield Remark(
        "Vaccinating nearby delays the target's epidemic, and the run ends before its peak. Over "
        f"twice the horizon, the target peaks at {treated.max():.0f} infected with vaccination and "
        f"{untreated.max():.0f} without, {treated.idxmax() - untreated.idxmax():.0f} steps apart.",
        treated.idxmax() > max(untreated.idxmax(), reconciled.value("steps")),
    )
    one, two = (
        target_curves(Runs(printed.paper, printed=True, given=given))
        for given in ({"beta": 1.2e-5}, {"beta": 1e-5, "alpha": 2e-4})
    )
    yield Remark(
        f"The reconciled rates are not the only ones that come close. β = 1.2·10⁻⁵ alone gives "
        f"{one[0]:.0f} and {one[1]}; β = 10⁻⁵ with α = 2·10⁻⁴ gives {two[0]:.0f} and {two[1]}.",
        all(
            abs(infected / 60 - 1) < READING_TOLERANCE and abs(step / 500 - 1) < READING_TOLERANCE
            for infected, step in (one, two)
        ),
    )
    result = audited["the printed values"]
    yield Remark(
        "The printed costates cover only the target and the vaccinated cells, so they miss every "
        f"path through the others. Their gradient is off by {describe_gradient_errors(result)}. "
        f"Their sweep ends at J = {result.fixed_point.objective:,.0f}, against the optimum's "
        f"{result.optimum:,.0f}.",
        result.terms.term.str.contains("other places").all()
        and result.fixed_point.objective > result.optimum,
    )
    disease_free = Runs(printed.paper, printed=True, given={"first_cases": 0})["uncontrolled"]
    people = disease_free.S.sum(["row", "column"]).values
    yield Remark(
        "People enter a cell from each of up to eight neighbours, but leave at the rate of one. "
        f"With no disease and no births, {people[0]:,.0f} people become {people[-1]:,.0f}. That "
        "is kept as printed.",
        people[-1] > people[0],
    )
    yield remark_on_literal_costates(printed.problem(), costates, W)
