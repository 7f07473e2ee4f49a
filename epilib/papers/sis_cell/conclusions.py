"""The conclusions in the abstract of sis_cell and at the end of its section 4."""

from epilib.papers.blocking import infected_in_patch
from epilib.papers.blocking_conclusions import OPTIMAL_AT_A_PRICE, build_optimality_test
from epilib.papers.conclusions import (
    HORIZON,
    START,
    Conclusion,
    Test,
    scan_bound,
    scan_factor,
    scan_rates,
)
from epilib.papers.paper import Runs
from epilib.papers.sis_cell.values import PAPER

SETTING = (
    "The rates are the printed ones. The paper gives no weights or bounds, so we assumed them."
)

RATES = scan_rates(PAPER)
PRICE = scan_factor("price of control", ["control_weight"], (0.5, 1, 1.5, 2, 2.5, 3, 4, 5, 7, 10))
# The starting guess is scanned at a price at which the sweep from no intervention fails.
START_AT_HIGHER_PRICE = START._replace(
    label="starting guess (at price ×3)",
    vary=lambda r, start: r.vary({"control_weight": 3}, start=start),
    own=None,
)


def share_of_cells_reached(r: Runs) -> float:
    """Return the share of cells in which the infected ever pass a tenth of the population."""
    return float((r["uncontrolled"].I.max("time") > 0.1 * r.value("population")).mean())


def fall_in_peak(r: Runs) -> float:
    """Return the share by which blocking lowers the highest count of infected in the cell."""
    return float(
        1 - infected_in_patch(r["controlled"]).max() / infected_in_patch(r["uncontrolled"]).max()
    )


CONCLUSIONS = [
    Conclusion(
        "Travel between neighbouring cells carries the infection across the whole grid.",
        "Abstract and section 4.2",
        [Test("share of cells reached", share_of_cells_reached, is_complete=True)],
        "Starting from one corner, the infection reaches more than a tenth of the people in {0} of "
        "the cells.",
        RATES,
    ),
    Conclusion(
        "Blocking travel into a cell keeps it almost free of infection.",
        "Abstract and section 4.3",
        [Test("fall in the cell's peak", fall_in_peak, is_complete=True)],
        "Blocking lowers the peak of infection in the protected cell by {runs[0][0]:.1%}. That "
        "depends on how much contact a blocked link lets through, which the paper does not print: "
        "we assumed 0.01%, and at 1% the peak falls by {at[bound u_min 0.01][0]}.",
        [*RATES, scan_bound("u_min", 0.0001), PRICE, HORIZON],
    ),
    Conclusion(
        "The blocking that the paper derives is optimal.",
        "Abstract and section 3",
        [build_optimality_test(["controlled"])],
        "The paper's forward-backward sweep achieves {0} of the best decrease in its objective J, "
        "in which blocking is free. If blocking is charged for, the sweep achieves {1} at the "
        "price that we assumed, but only {at[price of control ×3][1]} at three times that price, "
        "unless it starts from strong blocking.",
        [PRICE, START_AT_HIGHER_PRICE],
        alternatives=[OPTIMAL_AT_A_PRICE],
    ),
]
