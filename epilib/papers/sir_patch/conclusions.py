"""The conclusions in the abstract of sir_patch and in its section 5."""

import numpy as np

from epilib.papers.blocking import infected_at_origins
from epilib.papers.blocking_conclusions import BLOCKING_IS_OPTIMAL, peak_ratio, peak_test
from epilib.papers.claims import NEGLIGIBLE
from epilib.papers.conclusions import RAISED, REDUCED, Conclusion, Test
from epilib.papers.paper import Runs
from epilib.solver import solve

UNCONTROLLED, BLOCKED, ONE_OPEN = "corner_baseline", "corner_controlled", "corner_one_open"


def centre_over_corner(r: Runs) -> float:
    """Return the peak of all infected from an outbreak near the centre, over that from a corner."""
    centre, corner = (r[name].I.sum(["row", "column"]).max() for name in ("centre", "corner"))
    return float(centre / corner)


def correlation_with_infection(r: Runs, cost: str) -> float:
    """Return the correlation over time of optimal blocking with I at a link's origin.

    This is the median over the links. A control that is constant has a correlation of 0.
    """
    run = solve(r.problem(BLOCKED, cost=cost), progress=False)
    blocking, infected = 1 - run.u.values[:-1], infected_at_origins(run)[:-1]
    correlations = [
        np.corrcoef(effort, cases)[0, 1] if np.ptp(effort) > NEGLIGIBLE else 0
        for effort, cases in zip(blocking.T, infected.T, strict=True)
    ]
    return float(np.median(correlations))


CONCLUSIONS = [
    Conclusion(
        "Blocking travel into a patch keeps it safe from major infection.",
        "Section 5",
        [peak_test(BLOCKED, UNCONTROLLED, "patch", at_most=0.5)],
        "The few cases that slip in start an epidemic inside the patch, so blocking mostly delays. "
        "The paper's run is the sign-reversed sweep, in which a higher price blocks more.",
    ),
    Conclusion(
        "An outbreak near the centre is more severe than one in a corner.",
        "Section 5",
        [
            Test(
                "peak, centre over corner",
                centre_over_corner,
                "The peak over all cells is {} times as high",
                at_least=1,
                template="{:.2f}",
            )
        ],
    ),
    Conclusion(
        "The optimal controls follow the shape of the infection.",
        "Section 5",
        [
            Test(
                "correlation, printed J",
                lambda r: correlation_with_infection(r, "printed"),
                "Under the printed J the optimum is constant, so its correlation with "
                "infection is {}",
                at_least=0.5,
                template="{:.2f}",
            ),
            Test(
                "correlation, if blocking has a price",
                lambda r: correlation_with_infection(r, "effort"),
                "If blocking has a price, the correlation is {}",
                at_least=0.5,
                template="{:.2f}",
            ),
        ],
        "The paper's shapes appear if the sign of its formula is reversed, which minimises "
        "nothing.",
    ),
    Conclusion(
        "If one cell of the patch stays open, the other controls neither stop nor reduce "
        "infection.",
        "Section 5",
        [
            Test(
                "peak with a gap, over no gap",
                lambda r: peak_ratio(r, ONE_OPEN, BLOCKED),
                "With one cell open the patch's peak is {} times that with none",
                at_least=RAISED,
                template="{:.2f}",
            ),
            Test(
                "peak with a gap, over no control",
                lambda r: peak_ratio(r, ONE_OPEN, UNCONTROLLED),
                "It is {} of the peak without any control",
                at_least=REDUCED,
            ),
        ],
    ),
    BLOCKING_IS_OPTIMAL,
]
