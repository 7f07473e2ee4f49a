"""The conclusions in the abstract of sis_cell and at the end of its section 4."""

from epilib.papers.blocking_conclusions import BLOCKING_IS_OPTIMAL, peak_test
from epilib.papers.conclusions import Conclusion, Test
from epilib.papers.paper import Runs


def share_of_cells_reached(r: Runs) -> float:
    """Return the share of cells in which the infected ever pass a tenth of the population."""
    run = r["uncontrolled"]
    population = (run.S + run.I).isel(time=0)
    return float((run.I.max("time") > 0.1 * population).mean())


CONCLUSIONS = [
    Conclusion(
        "Travel between neighbouring cells carries the infection across the whole grid.",
        "Abstract",
        [
            Test(
                "cells reached",
                share_of_cells_reached,
                "Infection passes a tenth of the people in {} of the cells",
                at_least=0.9,
            )
        ],
    ),
    Conclusion(
        "Blocking travel into a cell keeps it almost free of infection.",
        "Abstract and section 4.3",
        [peak_test("controlled", "uncontrolled", "cell", at_most=0.1)],
    ),
    BLOCKING_IS_OPTIMAL,
]
