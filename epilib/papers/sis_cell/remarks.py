"""Remarks on where sis_cell and the computation disagree."""

from collections.abc import Iterator

import numpy as np

from epilib.analysis.audit import Audit
from epilib.analysis.fit import fit
from epilib.papers.blocking_remarks import audits, shared_remarks
from epilib.papers.paper import Runs
from epilib.papers.remarks import Remark
from epilib.solver import simulate

__all__ = ["audits", "remarks"]


def remarks(printed: Runs, reconciled: Runs, audited: dict[str, Audit]) -> Iterator[Remark]:
    """Yield the remarks that the notebook and the report show. `audited` is what `audits` gave."""
    yield from shared_remarks(printed, audited, "controlled")
    # An inner cell is infected from nine cells, itself included, so there 9βSI = θI.
    equilibrium = printed.value("theta") / (9 * printed.value("beta"))
    S = float(printed["uncontrolled"].S.sel(time=900, row=5, column=5))
    yield Remark(
        f"The susceptible do not vanish, because recovery refills them. An inner cell ends at "
        f"{S:.1f}, close to θ/(9β) = {equilibrium:.1f}.",
        np.isclose(S, equilibrium, rtol=0.05),
    )
    problem = printed.problem()

    def infected(u: float) -> dict[str, float]:
        return {"I": simulate(problem, {"u": u}, times=[300]).I.sel(row=5, column=5).item()}

    needed = fit(infected, {"I": 1}, {"u": (1e-3, 0.1)}).values["u"]
    yield Remark(
        f"One infected person in C55 at step 300 needs a constant u of {needed:.3f}. The printed "
        "problem's optimum leaves "
        f"{printed['controlled'].I.sel(time=300, row=5, column=5):.3f}.",
        needed > 10 * printed.value("u_min"),
    )
