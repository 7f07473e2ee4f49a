"""The conclusions of sir_patch: those in its section 5, its abstract and its discussion."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from epilib.papers.blocking import infected_at_origins
from epilib.papers.blocking_conclusions import OPTIMAL_AT_A_PRICE, build_optimality_test
from epilib.papers.conclusions import (
    HORIZON,
    PRINTED_RATES,
    START,
    WEIGHT_FACTORS,
    Conclusion,
    Test,
    scan_bound,
    scan_factor,
    scan_rates,
)
from epilib.papers.paper import Runs
from epilib.papers.sir_patch.claims import (
    BASELINE,
    CENTRE_BLOCKED,
    CENTRE_TWO,
    CORNER_BLOCKED,
    CORNER_TWO,
    ONE_OPEN,
    SECOND_PATCH,
)
from epilib.papers.sir_patch.model import P
from epilib.papers.sir_patch.values import PAPER
from epilib.solver import simulate, solve

SETTING = (
    "The runs with control use the printed rates. Their controls come from the paper's formula "
    "with its sign reversed and a fitted weight, which gives the shapes and counts that its text "
    "describes. The two outbreaks without control use a refitted recovery rate."
)

ONE_PATCH, TWO_PATCHES = [CORNER_BLOCKED, CENTRE_BLOCKED], [CORNER_TWO, CENTRE_TWO]

RATES = scan_rates(PAPER, (0.5, 0.7, 0.85, 1, 1.2, 1.4, 2))
# Only the ratio of the two weights matters, and the sign-reversed sweep has its own price.
WEIGHT = scan_factor("weight of illness", ["infected_weight"], WEIGHT_FACTORS)
SCANS = [RATES[0], WEIGHT, scan_bound("u_min", 0), HORIZON]


def infected(run: xr.Dataset, cells: tuple = P) -> np.ndarray:
    """Return the infected at each step, summed over some cells."""
    rows, columns = np.transpose(cells) - 1
    return run.I.values[:, rows, columns].sum(axis=1)


def falls_in_peak(r: Runs, scenarios: list[str], cells: tuple = P) -> list[float]:
    """Return the share by which blocking lowers the peak in some cells, in each scenario."""
    unblocked = r.vary(r.factors, controls_off=True)
    return [
        1 - infected(r[k], cells).max() / infected(unblocked[k], cells).max() for k in scenarios
    ]


def falls_in_second_patch(r: Runs) -> list[float]:
    """Return the fall in the peak of the one-cell patch P′, for each of the two sources."""
    return falls_in_peak(r, TWO_PATCHES, (SECOND_PATCH,))


def falls_in_each_patch(r: Runs) -> list[float]:
    """Return the fall in the peak of P in each of the four runs, and then that of P′."""
    return falls_in_peak(r, ONE_PATCH + TWO_PATCHES) + falls_in_second_patch(r)


def excess_from_centre(r: Runs, summarise: Callable) -> float:
    """Return by what share a summary of all the infected is higher from the centre."""
    centre, corner = (summarise(r[name].I.values.sum(axis=(1, 2))) for name in ("centre", "corner"))
    return centre / corner - 1


def rise_with_infection(run: xr.Dataset) -> float:
    """Return how far a control rises as infection at its link's origin goes from least to most.

    The rise is a share of the control's highest value, and the median over the links is taken.
    """
    u, at_origins = run.u.values[:-1], infected_at_origins(run)[:-1]
    links = np.arange(u.shape[1])
    rise = u[at_origins.argmax(axis=0), links] - u[at_origins.argmin(axis=0), links]
    return np.median(rise / u.max(axis=0))


def gains_of_figures(r: Runs) -> list[float]:
    """Return the share of the best gain in J that the controls behind the figures reach.

    With u_min = 0 the printed J is 0 under complete blocking, so the best gain is the whole cost
    of the uncontrolled epidemic.
    """
    return [
        1 - r[k].objective / simulate(r.problem(k), progress=False).objective for k in ONE_PATCH
    ]


def share_left(r: Runs, summarise: Callable) -> float:
    """Return a summary of the patch's infected with one cell open, over that without control."""
    return summarise(infected(r[ONE_OPEN])) / summarise(infected(r[BASELINE]))


CONCLUSIONS = [
    Conclusion(
        "Blocking travel into a patch is effective, and keeps it safe from major infection.",
        "Section 5",
        [Test("fall in a patch's peak", falls_in_each_patch, is_complete=True)],
        "Blocking lowers the peak of infection in the four-cell patch by {runs[0][0]:.0%} if the "
        "outbreak starts in the corner, and by {runs[0][1]:.0%} if it starts near the centre. In "
        "the one-cell patch the peak falls by {runs[0][4]:.1%} and {runs[0][5]:.1%}.",
        SCANS,
        alternatives=[Test("same fall, if “safe” only means fewer infected", falls_in_each_patch)],
    ),
    Conclusion(
        "An outbreak near the centre is more severe, in the number of infected, than one in a corner.",
        "Section 5",
        [Test("excess of infected at step 300", lambda r: excess_from_centre(r, lambda I: I[300]))],
        "An outbreak near the centre has {0} more infected at step 300, which we take to be the "
        "instant that the paper compares. Its peak is {1} higher, and over the whole run it causes "
        "{2} more illness.",
        [*RATES, PRINTED_RATES],
        alternatives=[
            Test("excess at the peak", lambda r: excess_from_centre(r, np.max)),
            Test("excess over the whole run", lambda r: excess_from_centre(r, np.sum)),
        ],
    ),
    Conclusion(
        "The optimal controls respond to the epidemic, and follow the shape of the infection.",
        "Section 5",
        [
            Test(
                "rise of the optimal controls",
                lambda r: rise_with_infection(
                    solve(r.problem(CORNER_BLOCKED, cost="printed"), progress=False)
                ),
            )
        ],
        "The controls that minimise the paper's objective rise by {0} as the infection next door "
        "goes from its lowest to its peak. With the sign of the paper's formula reversed, they rise "
        "by {1} of their highest value, as the paper describes.",
        SCANS[:2],
        alternatives=[
            Test(
                "rise with the formula's sign reversed",
                lambda r: rise_with_infection(r[CORNER_BLOCKED]),
            )
        ],
    ),
    Conclusion(
        "If one cell of the patch stays open, the other controls neither stop nor reduce "
        "infection.",
        "Section 5",
        [
            Test(
                "share of the patch infected at step 600",
                lambda r: infected(r[ONE_OPEN])[600] / (len(P) * r.value("population")),
            ),
            Test(
                "illness left over the whole run", lambda r: share_left(r, np.sum), is_complete=True
            ),
        ],
        "With one cell open, {0} of the patch's people are infected at step 600, which the paper "
        "shows. Compared with no control, the other controls leave {1} of the illness over the "
        "whole run, which the paper's objective counts, and {2} of the peak.",
        SCANS,
        alternatives=[
            Test("peak left", lambda r: share_left(r, np.max), is_complete=True),
            Test(
                "infected left at step 600",
                lambda r: share_left(r, lambda I: I[600]),
                is_complete=True,
            ),
        ],
    ),
    Conclusion(
        "The blocking that the paper derives and shows is optimal.",
        "Abstract and section 3",
        [
            build_optimality_test(ONE_PATCH),
            Test("share that the figures' controls reach", gains_of_figures, is_complete=True),
        ],
        "The paper's sweep reaches {0} of the best gain in its objective J, which charges nothing "
        "for blocking, and the controls behind its figures, as we rebuilt them, reach {1}. If "
        "blocking has the price that we assumed, the sweep reaches {runs[2][0]:.1%}.",
        [WEIGHT, START],
        alternatives=[OPTIMAL_AT_A_PRICE],
    ),
    Conclusion(
        "A patch of one cell stays almost free of infection, wherever the outbreak starts.",
        "Section 4.4",
        [Test("fall in the one-cell patch's peak", falls_in_second_patch, is_complete=True)],
        "Blocking lowers the peak in the one-cell patch by {runs[0][0]:.1%} if the outbreak starts "
        "in the corner, and by {runs[0][1]:.1%} if it starts near the centre.",
        SCANS,
    ),
]
