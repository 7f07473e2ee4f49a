"""Where sir_patch and the computation part ways. The first remark is the main finding."""

from collections.abc import Iterator

from epilib.analysis.audit import Audit
from epilib.papers.blocking_remarks import audits, shared_remarks
from epilib.papers.paper import Runs
from epilib.papers.remarks import Remark
from epilib.papers.sir_patch.claims import peaks

__all__ = ["audits", "remarks"]


def remarks(printed: Runs, reconciled: Runs, audited: dict[str, Audit]) -> Iterator[Remark]:
    run = Runs(printed.paper, False, {"control_weight": 1e6})["corner_controlled"]
    highest = run.u.max("time").values.argmax()
    control, infection = (steps[highest] for steps in peaks(run))
    yield Remark(
        "The paper's controls rise and fall with infection, but its printed problem has a "
        "constant optimum. Its formula gives that shape once the sign is reversed: with a weight "
        f"of 10⁶, u peaks at {float(run.u.max()):.5f} at step {control:.0f}, infection across "
        f"that link at step {infection}, and a patch cell ends with "
        f"{float((run.I * run.input_in_patch).max()):.0f} infected.",
        abs(control / infection - 1) < 0.15 and printed["corner_controlled"].u.std() < 1e-9,
    )
    yield from shared_remarks(printed, audited, "corner_controlled", {"source": (6, 5)})
    R = printed["corner"].R.sel(time=900)
    yield Remark(
        "Without control, the text has the removed ending near five in each cell. Table 1 gives "
        f"{float(R.min()):.0f} to {float(R.max()):.0f}: γ/(α + γ + d) of all who are infected "
        "recover.",
        R.min() > 10,
    )
