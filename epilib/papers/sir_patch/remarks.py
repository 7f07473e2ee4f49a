"""Remarks on where sir_patch and the computation disagree."""

from collections.abc import Iterator

from epilib.analysis.audit import Audit
from epilib.papers.blocking_remarks import audits, shared_remarks
from epilib.papers.paper import Runs
from epilib.papers.remarks import Remark
from epilib.papers.sir_patch.claims import CLAIMS, NEED_SLOW_RECOVERY
from epilib.papers.sir_patch.values import SLOW_RECOVERY

__all__ = ["audits", "remarks"]


def remarks(printed: Runs, reconciled: Runs, audited: dict[str, Audit]) -> Iterator[Remark]:
    """Yield the remarks that the notebook and the report show. `audited` is what `audits` gave."""
    yield from shared_remarks(printed, audited, "corner_controlled")
    yield _remark_on_recovery_rate(printed, reconciled)


def _remark_on_recovery_rate(printed: Runs, reconciled: Runs) -> Remark:
    """Show that a slower recovery explains the figures without control, but not the others."""
    affected = [CLAIMS[number] for number in NEED_SLOW_RECOVERY]

    def count_passes(gamma: float) -> int:
        runs = Runs(printed.paper, printed=True, given={"gamma": gamma})
        return sum(claim.holds(runs) for claim in affected)

    as_printed, misprinted, fitted, best = map(
        count_passes, [3e-3, 3e-4, SLOW_RECOVERY["gamma"], 3.7e-4]
    )
    slow = Runs(printed.paper, printed=False, given=SLOW_RECOVERY)
    with_control = [CLAIMS[number] for number in range(23, 71) if CLAIMS[number].compute]
    broken = [claim for claim in with_control if claim.holds(reconciled) and not claim.holds(slow)]
    R = printed["corner"].R.sel(time=900)
    return Remark(
        "Without control, the text has the removed ending near five in each cell, and Table 1 "
        f"gives {R.min():.0f} to {R.max():.0f}. One rate explains that and "
        f"{len(affected) - 1} other failures: γ = 3·10⁻⁴, a slipped exponent, mends {misprinted} "
        f"of the {len(affected)}; 3.4·10⁻⁴, fitted to three of them and used for Figures 2 to 7, "
        f"mends {fitted}; and 3.7·10⁻⁴ mends {best}. The fitted rate would break {len(broken)} "
        "claims on the figures with control, so the two sets of figures may use different rates.",
        as_printed == 0 and fitted > len(affected) / 2 and len(broken) > 0,
    )
