"""The claims in section 4 of sir_vaccination, which reads its numbers from maps and curves."""

from functools import partial

import xarray as xr

from epilib.papers.claims import (
    Claim,
    about,
    at,
    at_least,
    at_most,
    between,
    block,
    change,
    compare_means,
    ordering,
    quartiles,
    snapshot,
    target,
)
from epilib.papers.conclusions import MARGIN
from epilib.papers.paper import Runs
from epilib.papers.sir_vaccination.values import TARGET, turning_step
from epilib.solver import simulate, solve

BOTH = ("controlled", "uncontrolled")
SOURCE, C23, VACCINATED = (5, 5), (2, 3), [(3, 2), (3, 4)]  # the paper calls the target C23
NEIGHBOURS = [(4, 4), (4, 5), (5, 4)]
INNER = block(range(2, 5), range(2, 5))
BORDER = block(range(1, 6), range(1, 6), INNER)
OTHERS = block(range(1, 6), range(1, 6), [SOURCE, *NEIGHBOURS])
FARTHER = [cell for cell in OTHERS if cell not in [(1, 1), (1, 5), (5, 1)]]
VICINITY = block(range(2, 5), range(1, 6), VACCINATED)
OUTSIDE = block(range(1, 6, 4), range(1, 6))  # rows 1 and 5 touch no vaccinated cell


def runs_by_position(r: Runs) -> list[xr.Dataset]:
    """Return the optimal run for each of eleven positions of the vaccinated patch.

    Like the paper's, each patch is symmetric about the target's column: a pair of cells, or one
    cell in that column. Together they cover every cell that shares a neighbour with the target.
    """
    run = simulate if r.controls_off else partial(solve, starts=["full"])
    r.requested.add("controlled")  # the result rests on runs with control, though not on r's own
    runs = []
    for row, column in block(range(1, 5), range(1, 4), [C23]):
        patch = sorted({(row, column), (row, 6 - column)})
        name = f"vaccination in {patch}"
        if name not in r.cache:
            r.cache[name] = run(r.problem("controlled", vaccinated=patch), progress=False)
        runs.append(r.cache[name])
    return runs


# fmt: off
# Each computation is a function of the paper's runs, r. The keys are the claims' permanent ids, so
# give a new claim the next free number.
CLAIMS = {
    1: snapshot(2, "uncontrolled", "S", 300, None, "the middle half of the cells",
            between(120, 150), quartiles, note="S rises because more people enter than leave."),
    2: snapshot(2, "uncontrolled", "S", 700, SOURCE, "the source", about(50)),
    3: ordering(2, "Mean S: step 700, and step 550",
            compare_means("S", ("uncontrolled", 700), ("uncontrolled", 550))),
    4: ordering(2, "Mean S at step 700: the source's neighbours, and cells farther away",
            compare_means("S", ("uncontrolled", 700, NEIGHBOURS), ("uncontrolled", 700, OTHERS))),
    5: ordering(3, "I in the source: step 0, and step 300",
            compare_means("I", ("uncontrolled", 0, SOURCE), ("uncontrolled", 300, SOURCE))),
    6: snapshot(3, "uncontrolled", "I", 300, NEIGHBOURS, "the source's neighbours", about(25)),
    7: ordering(3, "Mean I at step 300: cells farther away, and the source's neighbours",
            compare_means("I", ("uncontrolled", 300, OTHERS), ("uncontrolled", 300, NEIGHBOURS))),
    8: snapshot(3, "uncontrolled", "I", 550, INNER, "the middle half of the inner cells",
            between(50, 80), quartiles),
    9: snapshot(3, "uncontrolled", "I", 550, BORDER, "the middle half of the border cells",
            between(0, 40), quartiles),
    10: ordering(3, "Mean I: step 300, and step 550",
            compare_means("I", ("uncontrolled", 300), ("uncontrolled", 550))),
    11: snapshot(3, "uncontrolled", "I", 700, SOURCE, "the source", about(120)),
    12: snapshot(3, "uncontrolled", "I", 700, NEIGHBOURS, "the source's neighbours", about(90)),
    13: snapshot(3, "uncontrolled", "I", 700, FARTHER, "the other cells but the three corners",
            at_least(130), note="The border cells fall short."),
    14: snapshot(4, "uncontrolled", "R", 700, None, "every cell", between(1, 2)),
    15: Claim(5, "Change that control makes to S in the source, step 100", about(0),
            lambda r: change(r, BOTH, "S", 100, SOURCE)),
    16: snapshot(5, "controlled", "S", 100, VACCINATED, "the vaccinated cells", about(0),
            guided_fit=True),
    17: snapshot(5, "controlled", "S", 700, VACCINATED, "the vaccinated cells", about(0),
            note="Optimal vaccination fades near the end, and migration refills the cells."),
    18: ordering(5, "S in the source with control: step 700, and step 550",
            compare_means("S", ("controlled", 700, SOURCE), ("controlled", 550, SOURCE))),
    19: ordering(6, "Mean I at step 550 with control: rows 1 and 5, and around the vaccinated",
            compare_means("I", ("controlled", 550, OUTSIDE), ("controlled", 550, VICINITY))),
    20: ordering(6, "I at step 700 with control: the higher upper corner, and the mean cell",
            lambda r: (
                at(r["controlled"], "I", 700, [(1, 1), (1, 5)]).max(),
                at(r["controlled"], "I", 700).mean(),
            )),
    21: ordering(6, "Mean I in the vaccinated cells at step 700: with control, and without it",
            compare_means("I", ("controlled", 700, VACCINATED), ("uncontrolled", 700, VACCINATED))),
    22: ordering(6, "I in the target at step 700: with control, and without it",
            compare_means("I", ("controlled", 700, C23), ("uncontrolled", 700, C23))),
    23: snapshot(7, "controlled", "R", 100, VACCINATED, "the vaccinated cells", between(100, 150),
            guided_fit=True),
    24: ordering(7, "R in the target at step 100: without control, and with it",
            compare_means("R", ("uncontrolled", 100, C23), ("controlled", 100, C23))),
    25: ordering(7, "Mean R with control: step 300, and step 700",
            compare_means("R", ("controlled", 300), ("controlled", 700))),
    26: Claim(7, "R in cells that touch no vaccinated cell, steps 300 to 700", about(0),
            lambda r: [at(r["controlled"], "R", time, OUTSIDE) for time in (300, 350, 700)],
            "The removed migrate too."),
    27: ordering(9, "Mean R in the vaccinated cells at step 700: without control, and with it",
            compare_means("R", ("uncontrolled", 700, VACCINATED), ("controlled", 700, VACCINATED))),
    28: Claim(10, "Step at which S in the target turns down, without control", target(500),
            lambda r: turning_step(r["uncontrolled"].S.sel(TARGET))),
    29: ordering(10, "S in the target with control: step 600, and step 700",
            compare_means("S", ("controlled", 600, C23), ("controlled", 700, C23)),
            "Stated as still rising. It rises up to step 600, the last that the text names here."),
    30: snapshot(10, "uncontrolled", "I", 600, C23, "the target without control", target(60)),
    31: Claim(10, "Highest I in the target with control", at_most(20),
            lambda r: r["controlled"].I.sel(TARGET).max(),
            "It holds up to step 600; the maps run to 700."),
    32: snapshot(10, "uncontrolled", "R", 600, C23, "the target without control", about(0)),
    33: snapshot(10, "controlled", "R", 600, C23, "the target with control", about(48)),
    34: ordering("Section 4.2",
            "Cases in the target: the worst position of the vaccinated patch, and "
            f"{1 - MARGIN:.0%} of those without control",
            lambda r: (
                max(run.cases for run in runs_by_position(r)),
                (1 - MARGIN) * r["uncontrolled"].cases,
            ),
            "This is one part of the sentence that conclusion C4 tests in full."),
}
# Each cause of failure, with the claims that it explains.
FINDINGS = {
    "The maps without control fit neither the printed rates nor those that fit the target's "
    "curves.": [2, 6, 8, 11, 12, 13, 14],
    "Migration refills the vaccinated cells, and carries the removed far from them.": [17, 26],
    "The target's epidemic has begun by step 700, with vaccination too.": [29, 31],
}
# Each claim that only repeats another, with that other.
REPEATS = {27: 23}
