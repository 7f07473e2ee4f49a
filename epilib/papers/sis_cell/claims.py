"""The claims in section 4 of sis_cell, which reads its numbers from colour maps."""

import numpy as np

from epilib.papers.claims import (
    Claim,
    about,
    at,
    at_least,
    between,
    block,
    change,
    compare_means,
    ordering,
    quartiles,
    snapshot,
    uncheckable,
)

BOTH = ("controlled", "uncontrolled")
SOURCE, C55 = (10, 1), (5, 5)  # the paper calls the protected cell C55
NEIGHBOURS = [(9, 1), (9, 2), (10, 2)]
OTHERS = block(range(1, 11), range(1, 11), [SOURCE, *NEIGHBOURS])
INNER = block(range(2, 10), range(2, 10))
FAR = block(range(1, 11), range(1, 11), block(range(5, 11), range(1, 7)))
CORNERS = [(1, 1), (1, 10), (10, 10)]
UNPROTECTED = block(range(1, 11), range(1, 11), [C55])


# fmt: off
# Each computation is a function of the paper's runs, r. The keys are the claims' permanent ids, so
# give a new claim the next free number.
CLAIMS = {
    1: snapshot(1, "uncontrolled", "S", 150, SOURCE, "the source", between(35, 45),
            note="The text gives three values for this one cell."),
    2: snapshot(1, "uncontrolled", "S", 150, NEIGHBOURS, "the source's neighbours", about(30)),
    3: ordering(1, "Mean S at step 150: the source's neighbours, and cells farther away",
            compare_means("S", ("uncontrolled", 150, NEIGHBOURS), ("uncontrolled", 150, OTHERS))),
    4: snapshot(1, "uncontrolled", "S", 300, [SOURCE, *NEIGHBOURS], "the source and its neighbours",
            between(0, 10)),
    5: snapshot(1, "uncontrolled", "S", 300, FAR,
            "the middle half of the cells over five from the source", between(20, 40), quartiles,
            assumes="that cells within five count as near the source, which the text leaves open"),
    6: snapshot(1, "uncontrolled", "S", 300, (1, 10), "the far corner C1,10", about(50)),
    7: snapshot(1, "uncontrolled", "S", 450, INNER, "the inner cells", about(0),
            note="Recovery refills S."),
    8: ordering(1, "Mean S at step 450: inner cells, and the three other corners",
            compare_means("S", ("uncontrolled", 450, INNER), ("uncontrolled", 450, CORNERS))),
    9: snapshot(1, "uncontrolled", "S", 900, None, "every cell", about(0),
            note="Recovery refills S: an inner cell settles near θ/(9β)."),
    10: snapshot(2, "uncontrolled", "I", 150, SOURCE, "the source", about(25)),
    11: snapshot(2, "uncontrolled", "I", 150, NEIGHBOURS, "the source's neighbours", about(15)),
    12: ordering(2, "Mean I at step 150: cells farther away, and the source's neighbours",
            compare_means("I", ("uncontrolled", 150, OTHERS), ("uncontrolled", 150, NEIGHBOURS))),
    13: snapshot(2, "uncontrolled", "I", 300, INNER, "the median inner cell", at_least(30),
            np.median),
    14: uncheckable(2, "I in a few other cells, step 300", "The cells are not named.", "about 15"),
    15: ordering(2, "Mean I: step 150, and step 300",
            compare_means("I", ("uncontrolled", 150), ("uncontrolled", 300))),
    16: snapshot(2, "uncontrolled", "I", 450, SOURCE, "the source", at_least(28)),
    17: snapshot(2, "uncontrolled", "I", 450, NEIGHBOURS, "the source's neighbours", about(25)),
    18: snapshot(2, "uncontrolled", "I", 450, CORNERS, "the three other corners", about(32)),
    19: snapshot(2, "uncontrolled", "I", 600, CORNERS, "the three other corners", about(25)),
    20: snapshot(2, "uncontrolled", "I", 450, C55, "the centre, C55", about(35)),
    21: ordering(2, "I in the centre: step 600, and step 450",
            compare_means("I", ("uncontrolled", 600, C55), ("uncontrolled", 450, C55))),
    22: Claim(3, "Largest change that control makes to S, step 150", about(0),
            lambda r: change(r, BOTH, "S", 150).max()),
    23: snapshot(3, "controlled", "S", 300, C55, "the protected cell", about(45)),
    24: ordering(3, "S in C55 at step 300: without control, and with it",
            compare_means("S", ("uncontrolled", 300, C55), ("controlled", 300, C55))),
    25: Claim(3, "Change that control makes to S in the median other cell, steps 450 to 900",
            about(0),
            lambda r: [np.median(change(r, BOTH, "S", t, UNPROTECTED)) for t in (450, 600, 900)]),
    26: Claim(3, "S in the protected cell, steps 450 to 900", about(50),
            lambda r: [at(r["controlled"], "S", t, C55) for t in (450, 600, 900)],
            "Stated as close to its first value, after a small fall."),
    27: Claim(4, "Largest change that control makes to I, step 150", about(0),
            lambda r: change(r, BOTH, "I", 150).max()),
    28: Claim(4, "Change that control makes to I in the median other cell, step 300", about(0),
            lambda r: np.median(change(r, BOTH, "I", 300, UNPROTECTED))),
    29: snapshot(4, "controlled", "I", 300, C55, "the protected cell", about(1)),
    30: ordering(4, "Highest I in C55: with control, and without it",
            lambda r: [r[name].I.sel(row=5, column=5).max() for name in BOTH]),
}
# Each cause of failure, with the claims that it explains.
FINDINGS = {
    "The susceptible do not vanish, because recovery refills them.": [7, 9],
    "At step 150 the text puts the source ahead of its neighbours in both S and I; in the "
    "equations they have overtaken it in I.": [1, 2, 10, 11],
    "At step 450 the text has up to a quarter more infected than the equations.": [16, 18, 20],
}
# Each claim that only repeats another, with that other.
REPEATS = {27: 22}
