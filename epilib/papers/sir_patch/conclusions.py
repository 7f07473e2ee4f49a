"""What the abstract of sir_patch and its section 5 conclude."""

import numpy as np

from epilib.papers.blocking_conclusions import OPTIMAL, inside, peak_left
from epilib.papers.conclusions import MARKED, Conclusion, Test
from epilib.papers.paper import Runs
from epilib.solver import solve

FREE, BLOCKED, OPEN = "corner_baseline", "corner_controlled", "corner_one_open"


def centre_over_corner(r: Runs) -> float:
    centre, corner = (r[name].I.sum(["row", "column"]).max() for name in ("centre", "corner"))
    return float(centre / corner)


def following(r: Runs, cost: str) -> float:
    """How optimal blocking correlates in time with infection across a link; the median link's."""
    run = solve(r.problem(BLOCKED, cost=cost), progress=False)
    origins = np.array([label.split(",") for label in run.origin.values], dtype=int) - 1
    effort, infected = 1 - run.u.values[:-1], run.I.values[:-1, *origins.T]
    pairs = zip(effort.T, infected.T, strict=True)
    return float(np.median([np.corrcoef(a, b)[0, 1] if np.ptp(a) > 1e-6 else 0 for a, b in pairs]))


def with_a_gap(r: Runs, against: str) -> float:
    return float(inside(r[OPEN]).max() / inside(r[against]).max())


CONCLUSIONS = [
    Conclusion(
        "Blocking travel into a patch keeps it safe from major infection.",
        "Section 5",
        [peak_left(BLOCKED, FREE, "patch", at_most=0.5)],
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
                form="{:.2f}",
            )
        ],
    ),
    Conclusion(
        "The optimal controls follow the shape of the infection.",
        "Section 5",
        [
            Test(
                "correlation, printed J",
                lambda r: following(r, "printed"),
                "Under the printed J the optimum is constant, so its correlation with "
                "infection is {}",
                at_least=0.5,
                form="{:.2f}",
            ),
            Test(
                "correlation, if blocking has a price",
                lambda r: following(r, "effort"),
                "If blocking has a price, the correlation is {}",
                at_least=0.5,
                form="{:.2f}",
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
                lambda r: with_a_gap(r, BLOCKED),
                "With one cell open the patch's peak is {} times that with none",
                at_least=1.25,
                form="{:.2f}",
            ),
            Test(
                "peak with a gap, over no control",
                lambda r: with_a_gap(r, FREE),
                "It is {} of the peak without any control",
                at_least=MARKED,
            ),
        ],
    ),
    OPTIMAL,
]
