"""The conclusions of sir_patch: those in its section 5, its abstract and its discussion."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from epilib.analysis.audit.derivation import Derivation
from epilib.papers.blocking import REVERSED_SWEEP_KEYWORDS, infected_at_origins, reversed_control
from epilib.papers.blocking_conclusions import OPTIMAL_AT_A_PRICE, build_optimality_test
from epilib.papers.claims import at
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
    share_of_best_gain,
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
from epilib.papers.sir_patch.printed import costates
from epilib.papers.sir_patch.values import PAPER, SWEEP_WEIGHT
from epilib.solver import solve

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


def shares_spared(r: Runs) -> list[float]:
    """Return the share of the patch's people who escape infection, in each run with blocking.

    That is the final S, over what would remain of it with only deaths from other causes.
    """
    survivors = r.value("population") * (1 - r.value("d")) ** r.value("steps")
    return [at(r[k], "S", -1, P).mean() / survivors for k in ONE_PATCH + TWO_PATCHES]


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
    """Return the share of the best decrease in J that the sweep behind the figures achieves.

    Its lower bound is u = 0. Complete blocking then gives the printed J its least value, 0.
    """
    problems = (
        r.problem(k, **REVERSED_SWEEP_KEYWORDS, control_weight=SWEEP_WEIGHT) for k in ONE_PATCH
    )
    return [
        share_of_best_gain(r, Derivation(problem, costates, reversed_control, where=P), best=0)
        for problem in problems
    ]


def share_left(r: Runs, summarise: Callable) -> float:
    """Return a summary of the patch's infected with one cell open, over that without control."""
    return summarise(infected(r[ONE_OPEN])) / summarise(infected(r[BASELINE]))


CONCLUSIONS = [
    Conclusion(
        "Blocking travel into a patch is effective, and keeps it safe from major infection.",
        "Section 5",
        [
            Test("fall in the patch's peak", lambda r: falls_in_peak(r, ONE_PATCH + TWO_PATCHES)),
            Test("share of its people who escape infection", shares_spared, is_complete=True),
        ],
        "Blocking lowers the peak of infection in the four-cell patch by {runs[0][0]:.0%} if the "
        "outbreak starts in a corner, and by {runs[0][1]:.0%} if it starts near the centre. Even "
        "so, only {runs[1][0]:.0%} and {runs[1][1]:.0%} of its people escape infection, and "
        "{at[horizon ×2][1]} over twice the horizon.",
        SCANS,
    ),
    Conclusion(
        "An outbreak near the centre is more severe, in the number of infected, than one in a "
        "corner.",
        "Section 5",
        [Test("excess of infected at step 300", lambda r: excess_from_centre(r, lambda I: I[300]))],
        "An outbreak near the centre has {0} more infected at step 300, which we take to be the "
        "instant that the paper compares. Much of that is a head start: its peak is {1} higher, "
        "and over the whole run it causes {2} more illness.",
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
        "grows to its peak, because they block as much as they can throughout. The shapes that the "
        "paper shows appear if the sign of its formula is reversed, but those controls are not "
        "optimal.",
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
            Test("share of the illness left", lambda r: share_left(r, np.sum), is_complete=True),
        ],
        "With one cell open, {0} of the patch's people are infected at step 600, so the other "
        "controls do not stop the infection. They do reduce it somewhat: compared with no control, "
        "they leave {1} of the illness over the whole run, and {2} of the peak.",
        SCANS,
        alternatives=[
            Test("share of the peak left", lambda r: share_left(r, np.max), is_complete=True),
            Test(
                "share left at step 600",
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
            Test("share that the figures' controls achieve", gains_of_figures, is_complete=True),
        ],
        "The paper's forward-backward sweep achieves {0} of the best decrease in its objective J, "
        "in which blocking is free, but the controls that we rebuilt from its figures achieve {1}. "
        "If blocking is charged for, at the price that we assumed, the sweep achieves "
        "{runs[2][0]:.1%}.",
        [WEIGHT, START],
        alternatives=[OPTIMAL_AT_A_PRICE],
    ),
    Conclusion(
        "A patch of one cell stays almost free of infection, wherever the outbreak starts.",
        "Section 4.4",
        [
            Test(
                "fall in the one-cell patch's peak",
                lambda r: falls_in_peak(r, TWO_PATCHES, (SECOND_PATCH,)),
                is_complete=True,
            )
        ],
        "Blocking lowers the peak of infection in the one-cell patch by {runs[0][0]:.1%} if the "
        "outbreak starts in a corner, and by {runs[0][1]:.1%} if it starts near the centre.",
        SCANS,
    ),
]
