"""Where sir_patch and the computation part ways."""

from collections.abc import Iterator

from epilib.analysis.audit import Audit
from epilib.papers.blocking_remarks import audits, shared_remarks
from epilib.papers.ledger import holds
from epilib.papers.paper import Runs
from epilib.papers.remarks import Remark
from epilib.papers.sir_patch.claims import CLAIMS, FINDINGS, peaks
from epilib.papers.sir_patch.values import SLOW, SWEEP_WEIGHT

__all__ = ["audits", "remarks"]


def remarks(printed: Runs, reconciled: Runs, audited: dict[str, Audit]) -> Iterator[Remark]:
    run = reconciled["corner_controlled"]
    highest = run.u.max("time").values.argmax()
    control, infection = (steps[highest] for steps in peaks(run))
    yield Remark(
        "The paper's controls rise and fall with infection, but its printed problem has a "
        "constant optimum. Its formula gives that shape once the sign is reversed: with a weight "
        f"of {SWEEP_WEIGHT:,.0f}, u peaks at {float(run.u.max()):.5f} at step {control:.0f}, "
        f"infection across that link at step {infection}, and a patch cell has at most "
        f"{float((run.I * run.input_in_patch).max()):.0f} infected.",
        abs(control / infection - 1) < 0.15 and printed["corner_controlled"].u.std() < 1e-9,
    )
    yield from shared_remarks(printed, audited, "corner_controlled", {"source": (6, 5)})
    slow = [CLAIMS[number] for number in next(iter(FINDINGS.values()))]
    mended = {
        gamma: sum(holds(claim, runs) for claim in slow)
        for gamma in (3e-3, 3e-4, SLOW["gamma"], 3.7e-4)
        for runs in [Runs(printed.paper, True, {"gamma": gamma})]
    }
    none, slipped, fitted, best = mended.values()
    R, runs = printed["corner"].R.sel(time=900), Runs(printed.paper, False, SLOW)
    broken = [
        k
        for k in range(23, 71)
        if CLAIMS[k].compute and holds(CLAIMS[k], reconciled) and not holds(CLAIMS[k], runs)
    ]
    yield Remark(
        "Without control, the text has the removed ending near five in each cell, and Table 1 "
        f"gives {float(R.min()):.0f} to {float(R.max()):.0f}. One rate explains that and "
        f"{len(slow) - 1} other failures: γ = 3·10⁻⁴, a slipped exponent, mends {slipped} of the "
        f"{len(slow)}; 3.4·10⁻⁴, fitted to three of them and used for Figures 2 to 7, mends "
        f"{fitted}; and 3.7·10⁻⁴ mends {best}. The fitted rate would break {len(broken)} claims on "
        "the figures with control, so the two sets of figures may use different rates.",
        none == 0 and fitted > len(slow) / 2 and len(broken) > 0,
    )
