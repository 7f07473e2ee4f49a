"""What section 4 of sis_cell states. Its numbers are read from colour maps."""

from typing import Any

import numpy as np

from epilib.papers.claims import (
    LOWER,
    Claim,
    about,
    at,
    at_least,
    between,
    block,
    most,
    uncheckable,
)
from epilib.papers.paper import Runs

U, C = "uncontrolled", "controlled"
SOURCE, C55 = (10, 1), (5, 5)
AROUND = [(9, 1), (9, 2), (10, 2)]
OTHERS = block(range(1, 11), range(1, 11), [SOURCE, *AROUND])
INNER = block(range(2, 10), range(2, 10))
FAR = block(range(1, 11), range(1, 11), block(range(5, 11), range(1, 7)))
CORNERS = [(1, 1), (1, 10), (10, 10)]
UNPROTECTED = block(range(1, 11), range(1, 11), [C55])


def change(r: Runs, name: str, time: int, cells: Any = None) -> np.ndarray:
    return abs(at(r[C], name, time, cells) - at(r[U], name, time, cells))


# fmt: off
# A claim keeps its number for good; a new one takes the next.
CLAIMS = {
    1: Claim(1, "S in the source, step 150", between(35, 45), lambda r: at(r[U], "S", 150, SOURCE),
            "The text gives three values for this one cell."),
    2: Claim(1, "S in the source's neighbours, step 150", about(30),
            lambda r: at(r[U], "S", 150, AROUND)),
    3: Claim(1, "Mean S at step 150: the source's neighbours, and cells farther away", LOWER,
            lambda r: (at(r[U], "S", 150, AROUND).mean(), at(r[U], "S", 150, OTHERS).mean())),
    4: Claim(1, "S in the source and its neighbours, step 300", between(0, 10),
            lambda r: at(r[U], "S", 300, [SOURCE, *AROUND])),
    5: Claim(1, "S in the middle half of the cells over five from the source, step 300",
            between(20, 40), lambda r: most(at(r[U], "S", 300, FAR)),
            assumes="that cells within five count as near the source, which the text leaves open"),
    6: Claim(1, "S in the far corner C1,10, step 300", about(50),
            lambda r: at(r[U], "S", 300, (1, 10))),
    7: Claim(1, "S in the inner cells, step 450", about(0), lambda r: at(r[U], "S", 450, INNER),
            "Recovery refills S."),
    8: Claim(1, "Mean S at step 450: inner cells, and the three other corners", LOWER,
            lambda r: (at(r[U], "S", 450, INNER).mean(), at(r[U], "S", 450, CORNERS).mean())),
    9: Claim(1, "S in every cell, step 900", about(0), lambda r: at(r[U], "S", 900),
            "Recovery refills S: an inner cell settles near θ/(9β)."),
    10: Claim(2, "I in the source, step 150", about(25), lambda r: at(r[U], "I", 150, SOURCE)),
    11: Claim(2, "I in the source's neighbours, step 150", about(15),
            lambda r: at(r[U], "I", 150, AROUND)),
    12: Claim(2, "Mean I at step 150: cells farther away, and the source's neighbours", LOWER,
            lambda r: (at(r[U], "I", 150, OTHERS).mean(), at(r[U], "I", 150, AROUND).mean())),
    13: Claim(2, "I in the median inner cell, step 300", at_least(30),
            lambda r: np.median(at(r[U], "I", 300, INNER))),
    14: uncheckable(2, "I in a few other cells, step 300", "The cells are not named.", "about 15"),
    15: Claim(2, "Mean I: step 150, and step 300", LOWER,
            lambda r: (at(r[U], "I", 150).mean(), at(r[U], "I", 300).mean())),
    16: Claim(2, "I in the source, step 450", at_least(28), lambda r: at(r[U], "I", 450, SOURCE)),
    17: Claim(2, "I in the source's neighbours, step 450", about(25),
            lambda r: at(r[U], "I", 450, AROUND)),
    18: Claim(2, "I in the three other corners, step 450", about(32),
            lambda r: at(r[U], "I", 450, CORNERS)),
    19: Claim(2, "I in the three other corners, step 600", about(25),
            lambda r: at(r[U], "I", 600, CORNERS)),
    20: Claim(2, "I in the centre, C55, step 450", about(35), lambda r: at(r[U], "I", 450, C55)),
    21: Claim(2, "I in the centre: step 600, and step 450", LOWER,
            lambda r: (at(r[U], "I", 600, C55), at(r[U], "I", 450, C55))),
    22: Claim(3, "Largest change that control makes to S, step 150", about(0),
            lambda r: change(r, "S", 150).max()),
    23: Claim(3, "S in the protected cell, step 300", about(45), lambda r: at(r[C], "S", 300, C55)),
    24: Claim(3, "S in C55 at step 300: without control, and with it", LOWER,
            lambda r: (at(r[U], "S", 300, C55), at(r[C], "S", 300, C55))),
    25: Claim(3, "Change that control makes to S in the median other cell, steps 450 to 900",
            about(0),
            lambda r: [np.median(change(r, "S", t, UNPROTECTED)) for t in (450, 600, 900)]),
    26: Claim(3, "S in the protected cell, steps 450 to 900", about(50),
            lambda r: [at(r[C], "S", t, C55) for t in (450, 600, 900)],
            "Stated as close to its first value, after a small fall."),
    27: Claim(4, "Largest change that control makes to I, step 150", about(0),
            lambda r: change(r, "I", 150).max()),
    28: Claim(4, "Change that control makes to I in the median other cell, step 300", about(0),
            lambda r: np.median(change(r, "I", 300, UNPROTECTED))),
    29: Claim(4, "I in the protected cell, step 300", about(1), lambda r: at(r[C], "I", 300, C55)),
    30: Claim(4, "Highest I in C55: with control, and without it", LOWER,
            lambda r: [r[name].I.sel(row=5, column=5).max() for name in (C, U)]),
}
FINDINGS = {
    "The susceptible do not vanish, because recovery refills them.": [7, 9],
    "At step 150 the text puts the source ahead of its neighbours in both S and I; in the "
    "equations they have overtaken it in I.": [1, 2, 10, 11],
    "At step 450 the text has up to a quarter more infected than the equations.": [16, 18, 20],
}
REPEATS = {27: 22}
