"""The claims in section 4 of sir_patch.

Our copy of the paper lacks the digits in its prose. Numbers that are written as words survive, and
so do those in the captions. Where the step of a snapshot is lost, it is assumed to be that of the
corresponding snapshot in sis_cell.
"""

from typing import Any

import numpy as np
import xarray as xr

from epilib.papers import claims
from epilib.papers.blocking import infected_at_origins, infected_in_patch
from epilib.papers.claims import (
    Claim,
    about,
    at,
    at_most,
    between,
    block,
    change,
    compare_means,
    exact,
    ordering,
    quartiles,
    target,
    uncheckable,
)
from epilib.papers.paper import Runs
from epilib.papers.sir_patch.model import P

# The scenarios, which are named by where the outbreak starts.
CORNER, CENTRE, BASELINE = "corner", "centre", "corner_baseline"
CORNER_BLOCKED, CENTRE_BLOCKED = "corner_controlled", "centre_controlled"
CORNER_TWO, CENTRE_TWO = "corner_two_patches", "centre_two_patches"
ONE_OPEN = "corner_one_open"

SOURCE = (10, 10)
SECOND_PATCH = (2, 6)  # the paper's P′
C33, REST_OF_P = P[0], P[1:]  # C33 is the cell that ONE_OPEN leaves open
NEIGHBOURS = [(9, 9), (9, 10), (10, 9)]
INNER = block(range(2, 10), range(2, 10))
CORNERS = [(1, 1), (1, 10), (10, 1)]
FAR = block(range(1, 8), range(1, 8))


def illegible(figure: int, quantity: str) -> Claim:
    """A claim whose numbers are missing from our copy of the paper."""
    return uncheckable(figure, quantity, "The digits are lost in the copy at hand.")


def snapshot(figure: int, scenario: str, name: str, time: int, *more: Any, **details: Any) -> Claim:
    """A `claims.snapshot`, with a note where its step had to be assumed."""
    is_step_known = figure >= 14 or time == 900  # from a caption, or as the end of the run
    assumes = "" if is_step_known else f"that the lost instant is {time}"
    return claims.snapshot(figure, scenario, name, time, *more, assumes=assumes, **details)


def patch_means(r: Runs, name: str) -> list[float]:
    """Return the final mean of a compartment in P and in P′, averaged over both outbreaks."""
    return [
        np.mean([at(r[run], name, 900, cells) for run in (CORNER_TWO, CENTRE_TWO)])
        for cells in (P, SECOND_PATCH)
    ]


def peak_steps(run: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """Return, for each link, the step at which its control peaks, and that of I at its origin."""
    return run.u.idxmax("time").values, infected_at_origins(run).argmax(axis=0)


ASSUMED_150, ASSUMED_STEPS = "that the lost instant is 150", "these instants, which are lost"

# fmt: off
# Each computation is a function of the paper's runs, r. The keys are the claims' permanent ids, so
# give a new claim the next free number.
CLAIMS = {
    1: illegible(2,
            "S in and around the source, and in the other cells, at the first two snapshots"),
    2: snapshot(2, CORNER, "S", 450, INNER, "the inner cells", about(0)),
    3: snapshot(2, CORNER, "S", 900, None, "every cell", about(0)),
    4: ordering(3, "Mean S at step 300: outbreak near the centre, and in the corner",
            compare_means("S", (CENTRE, 300), (CORNER, 300)),
            assumes=ASSUMED_STEPS),
    5: illegible(3, "How much sooner S falls from the centre"),
    6: illegible(4,
            "I in and around the source, in the centre and in the corners, at three snapshots"),
    7: ordering(4, "Mean I: step 900, and step 450",
            compare_means("I", (CORNER, 900), (CORNER, 450)),
            assumes=ASSUMED_STEPS),
    8: ordering(5, "Mean I at step 300: outbreak in the corner, and near the centre",
            compare_means("I", (CORNER, 300), (CENTRE, 300)),
            assumes=ASSUMED_STEPS),
    9: illegible(5, "I in most cells, in the corners and in the source, at three snapshots"),
    10: Claim(6, "Highest R in any cell", at_most(10),
            lambda r: r[CORNER].R.max(),
            "Stated as the top of the colour scale."),
    11: snapshot(6, CORNER, "R", 150, [SOURCE, *NEIGHBOURS], "the source and its neighbours",
            between(1, 2)),
    12: snapshot(6, CORNER, "R", 150, FAR, "cells three or more from the source", about(0)),
    13: snapshot(6, CORNER, "R", 300, INNER, "the middle half of the inner cells", between(1, 3),
            quartiles),
    14: snapshot(6, CORNER, "R", 450, INNER, "the middle half of the inner cells", between(3, 5),
            quartiles),
    15: snapshot(6, CORNER, "R", 450, CORNERS, "the three other corners", at_most(2)),
    16: snapshot(6, CORNER, "R", 600, None, "the median cell", about(5), np.median),
    17: snapshot(6, CORNER, "R", 900, None, "every cell", about(5), guided_fit=True),
    18: illegible(7, "The pair of instants at which R looks alike for the two outbreaks"),
    19: snapshot(7, CENTRE, "R", 450, (6, 5), "the centre", about(5)),
    20: snapshot(7, CENTRE, "R", 600, INNER, "the inner cells", about(5)),
    21: snapshot(7, CENTRE, "R", 900, [SOURCE, *CORNERS], "the corners", about(5), guided_fit=True),
    22: snapshot(7, CENTRE, "R", 900, INNER, "the inner cells", about(6), guided_fit=True),
    23: Claim(8, "Largest change that control makes to S, step 150", about(0),
            lambda r: change(r, (BASELINE, CORNER_BLOCKED), "S", 150).max(),
            assumes=ASSUMED_150),
    24: snapshot(8, CORNER_BLOCKED, "S", 300, NEIGHBOURS, "the source's neighbours",
            between(0, 10)),
    25: illegible(8, "S in the patch and in the other cells, from the second snapshot on"),
    26: ordering(8, "Mean S in the patch at step 450: without control, and with it",
            compare_means("S", (BASELINE, 450, P), (CORNER_BLOCKED, 450, P)),
            assumes=ASSUMED_STEPS),
    27: illegible(9, "S in the patch, the corners and the borders"),
    28: ordering(9, "Mean S in the patch at step 900: outbreak near the centre, and in the corner",
            compare_means("S", (CENTRE_BLOCKED, 900, P), (CORNER_BLOCKED, 900, P))),
    29: Claim(10, "Largest change that control makes to I, step 150", about(0),
            lambda r: change(r, (BASELINE, CORNER_BLOCKED), "I", 150).max(),
            assumes=ASSUMED_150),
    30: snapshot(10, CORNER_BLOCKED, "I", 300, P, "the patch", about(0)),
    31: illegible(10, "I outside the patch, at the second and third snapshots"),
    32: Claim(10, "Highest I in a cell of the patch", target(8),
            lambda r: infected_in_patch(r[CORNER_BLOCKED]).max(),
            "Stated as a limit."),
    33: illegible(11, "Highest I in the patch"),
    34: ordering(11, "Mean I in the patch at step 900: outbreak in the corner, and near the centre",
            compare_means("I", (CORNER_BLOCKED, 900, P), (CENTRE_BLOCKED, 900, P))),
    35: snapshot(12, CORNER_BLOCKED, "R", 150, SOURCE, "the source", about(5)),
    36: snapshot(12, CORNER_BLOCKED, "R", 150, NEIGHBOURS, "the source's neighbours", about(0)),
    37: snapshot(12, CORNER_BLOCKED, "R", 300, CORNERS, "the three other corners", about(0)),
    38: snapshot(12, CORNER_BLOCKED, "R", 300, P, "the patch", about(0)),
    39: snapshot(12, CORNER_BLOCKED, "R", 450, P, "the patch", about(0)),
    40: snapshot(12, CORNER_BLOCKED, "R", 600, P, "the patch", at_most(3)),
    41: snapshot(12, CORNER_BLOCKED, "R", 900, P, "the patch", about(5)),
    42: illegible(12, "R outside the patch, from the second snapshot on"),
    43: snapshot(13, CENTRE_BLOCKED, "R", 900, P, "the patch", at_most(8)),
    44: illegible(13, "R in the corners and in most cells"),
    45: Claim(14, "Largest change that a second patch makes to S, I or R in P, step 900", about(0),
            lambda r: max(
                change(r, pair, k, 900, P).max()
                for k in "SIR"
                for pair in [(CORNER_BLOCKED, CORNER_TWO), (CENTRE_BLOCKED, CENTRE_TWO)]
            )),
    46: Claim(14, "Fall of S in P′ by step 900, for both outbreaks", about(5),
            lambda r: [
                50 - at(r[name], "S", 900, SECOND_PATCH) for name in (CORNER_TWO, CENTRE_TWO)
            ],
            "Natural deaths alone take about four."),
    47: ordering(14, "Mean S at step 900, both outbreaks: P, and P′",
            lambda r: patch_means(r, "S")),
    48: illegible(14, "Fall of S in P, for both outbreaks"),
    49: Claim(15, "I in P′ at step 900, for both outbreaks", about(0),
            lambda r: [at(r[name], "I", 900, SECOND_PATCH) for name in (CORNER_TWO, CENTRE_TWO)]),
    50: ordering(15, "Mean I at step 900, both outbreaks: P′, and P",
            lambda r: patch_means(r, "I")[::-1]),
    51: illegible(15, "Rise of I in P, for both outbreaks"),
    52: Claim(16, "R in P′ at step 900, for both outbreaks", about(0),
            lambda r: [at(r[name], "R", 900, SECOND_PATCH) for name in (CORNER_TWO, CENTRE_TWO)]),
    53: ordering(16, "Mean R at step 900, both outbreaks: P′, and P",
            lambda r: patch_means(r, "R")[::-1]),
    54: snapshot(16, CORNER_TWO, "R", 900, P, "P, outbreak in the corner", about(2)),
    55: snapshot(16, CENTRE_TWO, "R", 900, P, "P, outbreak near the centre", about(5)),
    56: snapshot(17, CORNER_BLOCKED, "S", 600, P, "the patch, all of it controlled", about(50)),
    57: ordering(17, "Mean S in the rest of the patch at step 600: C33 open, and controlled",
            compare_means("S", (ONE_OPEN, 600, REST_OF_P), (CORNER_BLOCKED, 600, REST_OF_P))),
    58: ordering(17, "S at step 600: the open C33, and the mean of the rest",
            compare_means("S", (ONE_OPEN, 600, C33), (ONE_OPEN, 600, REST_OF_P))),
    59: illegible(17, "S in the open C33 and in the rest of the patch"),
    60: snapshot(18, CORNER_BLOCKED, "I", 600, P, "the patch, all of it controlled", about(0)),
    61: ordering(18, "Mean I in the rest of the patch at step 600: C33 controlled, and open",
            compare_means("I", (CORNER_BLOCKED, 600, REST_OF_P), (ONE_OPEN, 600, REST_OF_P))),
    62: illegible(18, "I in the open C33 and in the rest of the patch"),
    63: snapshot(19, CORNER_BLOCKED, "R", 600, P, "the patch, all of it controlled", about(0)),
    64: snapshot(19, ONE_OPEN, "R", 600, REST_OF_P, "the rest of the patch, C33 open", about(5)),
    65: snapshot(19, ONE_OPEN, "R", 600, C33, "the open C33", about(10)),
    66: ordering(19, "Cases in the patch with C33 open: outbreak lower right, and upper right",
            lambda r: (r[ONE_OPEN].cases, r["upper_right_one_open"].cases),
            assumes="that the outbreak is in the lower right corner, C10,10; the captions name "
            "that cell, but call it lower left"),
    67: Claim(20, "Number of controls", exact("20"),
            lambda r: len(r.problem().sites["u"]),
            "Five for each of four cells.", by_construction=True),
    68: illegible(20, "Range of the controls"),
    69: ordering(20, "Highest control: at the last step, and over the run",
            lambda r: (
                1e6 * r[CORNER_BLOCKED].u.sel(time=899).max(),
                1e6 * r[CORNER_BLOCKED].u.max(),
            ),
            "In millionths.", guided_fit=True),
    70: Claim(21, "Step at which each control peaks, over that at which I in its origin does",
            about(1, people=False),
            lambda r: np.divide(*peak_steps(r[CORNER_BLOCKED])),
            guided_fit=True),
    71: ordering("Conclusion",
            "Infected, summed over cells and steps: from the corner, and the centre",
            lambda r: (r[CORNER].I.sum(), r[CENTRE].I.sum())),
}
NEED_SLOW_RECOVERY = [2, 3, 10, 11, *range(13, 18), *range(19, 23)]
# Each cause of failure, with the claims that it explains.
FINDINGS = {
    "Figures 2 to 7 need a recovery rate about a ninth of the printed one.": NEED_SLOW_RECOVERY,
    "With control, the stated counts of the removed fit neither recovery rate throughout.":
        [36, 41, 55, 64, 65],
}
# Each claim that only repeats another, with that other.
REPEATS = {29: 23}
