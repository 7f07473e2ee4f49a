"""What the abstract of sis_cell and the end of its section 4 conclude."""

from epilib.papers.blocking_conclusions import OPTIMAL, peak_left
from epilib.papers.conclusions import Conclusion, Test
from epilib.papers.paper import Runs


def reached(r: Runs) -> float:
    run = r["uncontrolled"]
    return float((run.I.max("time") > 0.1 * (run.S + run.I).isel(time=0)).mean())


CONCLUSIONS = [
    Conclusion(
        "Travel between neighbouring cells carries the infection across the whole grid.",
        "Abstract",
        [
            Test(
                "cells reached",
                reached,
                "Infection passes a tenth of the people in {} of the cells",
                at_least=0.9,
            )
        ],
    ),
    Conclusion(
        "Blocking travel into a cell keeps it almost free of infection.",
        "Abstract and section 4.3",
        [peak_left("controlled", "uncontrolled", "cell", at_most=0.1)],
    ),
    OPTIMAL,
]
