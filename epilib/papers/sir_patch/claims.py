"""What section 4 of sir_patch states.

The copy at hand lost the digits of its prose. Numbers written as words survive, and so do those
of the captions. Where an instant is lost, the snapshots of sis_cell stand in, in their order.
"""

from typing import Any

import numpy as np
import xarray as xr

from epilib.papers.claims import (
    LOWER,
    Claim,
    Stated,
    about,
    at,
    at_most,
    between,
    block,
    exact,
    most,
    target,
    uncheckable,
)
from epilib.papers.paper import Runs
from epilib.papers.sir_patch.model import P

U, V, BASE = "corner", "centre", "corner_baseline"
UC, VC = "corner_controlled", "centre_controlled"
U2, V2, OPEN = "corner_two_patches", "centre_two_patches", "corner_one_open"
SOURCE, C26, C33, REST = (10, 10), (2, 6), P[0], P[1:]
AROUND = [(9, 9), (9, 10), (10, 9)]
INNER = block(range(2, 10), range(2, 10))
CORNERS = [(1, 1), (1, 10), (10, 1)]
FAR = block(range(1, 8), range(1, 8))
VICINITY = block(range(2, 6), range(2, 6), P)


def lost(figure: int, quantity: str) -> Claim:
    return uncheckable(figure, quantity, "The digits are lost in the copy at hand.")


def seen(
    figure: int,
    run: str,
    name: str,
    time: int,
    cells: Any,
    place: str,
    stated: Stated,
    pick: Any = np.array,
    helped: bool = False,
) -> Claim:
    """A claim on some cells of one snapshot. The captions give the instants of Figures 14 to 19."""
    guessed = f"that the lost instant is {time}" if figure < 14 and time < 900 else ""
    return Claim(
        figure,
        f"{name} in {place}, step {time}",
        stated,
        lambda r: pick(at(r[run], name, time, cells)),
        assumes=guessed,
        helped=helped,
    )


def change(r: Runs, name: str, time: int, first: str, second: str, cells: Any = None) -> float:
    return abs(at(r[first], name, time, cells) - at(r[second], name, time, cells)).max()


def patches(r: Runs, name: str) -> list[Any]:
    """The mean of a compartment at the end, in P and in P′."""
    return [np.mean([at(r[run], name, 900, cells) for run in (U2, V2)]) for cells in (P, C26)]


def peaks(run: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """For each link, the steps at which its control and I in its origin peak."""
    origins = np.array([label.split(",") for label in run.origin.values], dtype=int) - 1
    return run.u.idxmax("time").values, run.I.values[:, *origins.T].argmax(axis=0)


STEP, INSTANT = "that the lost instant is 150", "these instants, which are lost"

# fmt: off
# A claim keeps its number for good; a new one takes the next.
CLAIMS = {
    1: lost(2, "S in and around the source, and in the other cells, at the first two snapshots"),
    2: seen(2, U, "S", 450, INNER, "the inner cells", about(0)),
    3: seen(2, U, "S", 900, None, "every cell", about(0)),
    4: Claim(3, "Mean S at step 300: outbreak near the centre, and in the corner", LOWER,
            lambda r: (at(r[V], "S", 300).mean(), at(r[U], "S", 300).mean()), assumes=INSTANT),
    5: lost(3, "How much sooner S falls from the centre"),
    6: lost(4, "I in and around the source, in the centre and in the corners, at three snapshots"),
    7: Claim(4, "Mean I: step 900, and step 450", LOWER,
            lambda r: (at(r[U], "I", 900).mean(), at(r[U], "I", 450).mean()), assumes=INSTANT),
    8: Claim(5, "Mean I at step 300: outbreak in the corner, and near the centre", LOWER,
            lambda r: (at(r[U], "I", 300).mean(), at(r[V], "I", 300).mean()), assumes=INSTANT),
    9: lost(5, "I in most cells, in the corners and in the source, at three snapshots"),
    10: Claim(6, "Highest R in any cell", at_most(10), lambda r: r[U].R.max(),
            "Stated as the top of the colour scale."),
    11: seen(6, U, "R", 150, [SOURCE, *AROUND], "the source and its neighbours", between(1, 2)),
    12: seen(6, U, "R", 150, FAR, "cells three or more from the source", about(0)),
    13: seen(6, U, "R", 300, INNER, "the middle half of the inner cells", between(1, 3), most),
    14: seen(6, U, "R", 450, INNER, "the middle half of the inner cells", between(3, 5), most),
    15: seen(6, U, "R", 450, CORNERS, "the three other corners", at_most(2)),
    16: seen(6, U, "R", 600, None, "the median cell", about(5), np.median),
    17: seen(6, U, "R", 900, None, "every cell", about(5), helped=True),
    18: lost(7, "The pair of instants at which R looks alike for the two outbreaks"),
    19: seen(7, V, "R", 450, (6, 5), "the centre", about(5)),
    20: seen(7, V, "R", 600, INNER, "the inner cells", about(5)),
    21: seen(7, V, "R", 900, [SOURCE, *CORNERS], "the corners", about(5), helped=True),
    22: seen(7, V, "R", 900, INNER, "the inner cells", about(6), helped=True),
    23: Claim(8, "Largest change that control makes to S, step 150", about(0),
            lambda r: change(r, "S", 150, BASE, UC), assumes=STEP),
    24: seen(8, UC, "S", 300, AROUND, "the source's neighbours", between(0, 10)),
    25: lost(8, "S in the patch and in the other cells, from the second snapshot on"),
    26: Claim(8, "Mean S in the patch at step 450: without control, and with it", LOWER,
            lambda r: (at(r[BASE], "S", 450, P).mean(), at(r[UC], "S", 450, P).mean()),
            assumes=INSTANT),
    27: lost(9, "S in the patch, the corners and the borders"),
    28: Claim(9, "Mean S in the patch at step 900: outbreak near the centre, and in the corner",
            LOWER,
            lambda r: (at(r[VC], "S", 900, P).mean(), at(r[UC], "S", 900, P).mean())),
    29: Claim(10, "Largest change that control makes to I, step 150", about(0),
            lambda r: change(r, "I", 150, BASE, UC), assumes=STEP),
    30: seen(10, UC, "I", 300, P, "the patch", about(0)),
    31: lost(10, "I outside the patch, at the second and third snapshots"),
    32: Claim(10, "Highest I in a cell of the patch", target(8),
            lambda r: (r[UC].I * r[UC].input_in_patch).max(), "Stated as a limit."),
    33: lost(11, "Highest I in the patch"),
    34: Claim(11, "Mean I in the patch at step 900: outbreak in the corner, and near the centre",
            LOWER,
            lambda r: (at(r[UC], "I", 900, P).mean(), at(r[VC], "I", 900, P).mean())),
    35: seen(12, UC, "R", 150, SOURCE, "the source", about(5)),
    36: seen(12, UC, "R", 150, AROUND, "the source's neighbours", about(0)),
    37: seen(12, UC, "R", 300, CORNERS, "the three other corners", about(0)),
    38: seen(12, UC, "R", 300, P, "the patch", about(0)),
    39: seen(12, UC, "R", 450, P, "the patch", about(0)),
    40: seen(12, UC, "R", 600, P, "the patch", at_most(3)),
    41: seen(12, UC, "R", 900, P, "the patch", about(5)),
    42: lost(12, "R outside the patch, from the second snapshot on"),
    43: seen(13, VC, "R", 900, P, "the patch", at_most(8)),
    44: lost(13, "R in the corners and in most cells"),
    45: Claim(14, "Largest change that a second patch makes to S, I or R in P, step 900", about(0),
            lambda r: max(change(r, k, 900, *runs, P)
                          for k in "SIR" for runs in [(UC, U2), (VC, V2)])),
    46: Claim(14, "Fall of S in P′ by step 900, for both outbreaks", about(5),
            lambda r: [50 - at(r[name], "S", 900, C26) for name in (U2, V2)],
            "Natural deaths alone take about four."),
    47: Claim(14, "Mean S at step 900, both outbreaks: P, and P′", LOWER, lambda r: patches(r,
            "S")),
    48: lost(14, "Fall of S in P, for both outbreaks"),
    49: Claim(15, "I in P′ at step 900, for both outbreaks", about(0),
            lambda r: [at(r[name], "I", 900, C26) for name in (U2, V2)]),
    50: Claim(15, "Mean I at step 900, both outbreaks: P′, and P", LOWER,
            lambda r: patches(r, "I")[::-1]),
    51: lost(15, "Rise of I in P, for both outbreaks"),
    52: Claim(16, "R in P′ at step 900, for both outbreaks", about(0),
            lambda r: [at(r[name], "R", 900, C26) for name in (U2, V2)]),
    53: Claim(16, "Mean R at step 900, both outbreaks: P′, and P", LOWER,
            lambda r: patches(r, "R")[::-1]),
    54: seen(16, U2, "R", 900, P, "P, outbreak in the corner", about(2)),
    55: seen(16, V2, "R", 900, P, "P, outbreak near the centre", about(5)),
    56: seen(17, UC, "S", 600, P, "the patch, all of it controlled", about(50)),
    57: Claim(17, "Mean S in the rest of the patch at step 600: C33 open, and controlled", LOWER,
            lambda r: (at(r[OPEN], "S", 600, REST).mean(), at(r[UC], "S", 600, REST).mean())),
    58: Claim(17, "S at step 600: the open C33, and the mean of the rest", LOWER,
            lambda r: (at(r[OPEN], "S", 600, C33), at(r[OPEN], "S", 600, REST).mean())),
    59: lost(17, "S in the open C33 and in the rest of the patch"),
    60: seen(18, UC, "I", 600, P, "the patch, all of it controlled", about(0)),
    61: Claim(18, "Mean I in the rest of the patch at step 600: C33 controlled, and open", LOWER,
            lambda r: (at(r[UC], "I", 600, REST).mean(), at(r[OPEN], "I", 600, REST).mean())),
    62: lost(18, "I in the open C33 and in the rest of the patch"),
    63: seen(19, UC, "R", 600, P, "the patch, all of it controlled", about(0)),
    64: seen(19, OPEN, "R", 600, REST, "the rest of the patch, C33 open", about(5)),
    65: seen(19, OPEN, "R", 600, C33, "the open C33", about(10)),
    66: Claim(19, "Cases in the patch with C33 open: outbreak lower right, and upper right", LOWER,
            lambda r: (r[OPEN].attrs["cases"], r["upper_right_one_open"].attrs["cases"]),
            assumes="that the outbreak is in the lower right corner, C10,10; the captions name "
            "that cell, but call it lower left"),
    67: Claim(20, "Number of controls", exact("20"), lambda r: len(r.problem().sites["u"]),
            "Five for each of four cells.", by_construction=True),
    68: lost(20, "Range of the controls"),
    69: Claim(20, "Highest control: at the last step, and over the run", LOWER,
            lambda r: (1e6 * r[UC].u.sel(time=899).max(), 1e6 * r[UC].u.max()), "In millionths.",
            helped=True),
    70: Claim(21, "Step at which each control peaks, over that at which I in its origin does",
            about(1, people=False), lambda r: np.divide(*peaks(r[UC])), helped=True),
    71: Claim("Conclusion",
            "Infected, summed over cells and steps: from the corner, and the centre",
            LOWER, lambda r: (r[U].I.sum(), r[V].I.sum())),
}
FINDINGS = {
    "Figures 2 to 7 need a recovery rate about a ninth of the printed one.":
        [2, 3, 10, 11, *range(13, 18), *range(19, 23)],
    "With control, the stated counts of the removed fit neither recovery rate throughout.":
        [36, 41, 55, 64, 65],
}
REPEATS = {29: 23}
