"""What section 4 of sir_vaccination states. Its numbers are read from maps and curves."""

from functools import partial

from epilib.papers.claims import (
    LOWER,
    Claim,
    about,
    at,
    at_least,
    at_most,
    between,
    block,
    most,
    target,
)
from epilib.papers.paper import Runs
from epilib.papers.sir_vaccination.values import TARGET, turning_step
from epilib.solver import simulate, solve

U, C = "uncontrolled", "controlled"
SOURCE, C23, VACCINATED = (5, 5), (2, 3), [(3, 2), (3, 4)]
AROUND = [(4, 4), (4, 5), (5, 4)]
INNER = block(range(2, 5), range(2, 5))
BORDER = block(range(1, 6), range(1, 6), INNER)
OTHERS = block(range(1, 6), range(1, 6), [SOURCE, *AROUND])
FARTHER = [cell for cell in OTHERS if cell not in [(1, 1), (1, 5), (5, 1)]]
VICINITY = block(range(2, 5), range(1, 6), VACCINATED)
OUTSIDE = block(range(1, 6, 4), range(1, 6))  # rows 1 and 5 touch no vaccinated cell


def worst_position(r: Runs) -> tuple[float, float]:
    """Cases in the target with the least helpful vaccinated cell nearby, and with none."""
    problems = [r.problem(C, vaccinated=[cell]) for cell in block(range(1, 5), range(1, 6), [C23])]
    run = simulate if r.is_idle else partial(solve, starts=["full"])
    worst = max(run(p, times=[0], progress=False).attrs["cases"] for p in problems)
    r.asked.add(C)
    return worst, r[U].attrs["cases"]


# fmt: off
# A claim keeps its number for good; a new one takes the next.
CLAIMS = {
    1: Claim(2, "S in the middle half of the cells, step 300", between(120, 150),
            lambda r: most(at(r[U], "S", 300)), "S rises because more people enter than leave."),
    2: Claim(2, "S in the source, step 700", about(50), lambda r: at(r[U], "S", 700, SOURCE)),
    3: Claim(2, "Mean S: step 700, and step 550", LOWER,
            lambda r: (at(r[U], "S", 700).mean(), at(r[U], "S", 550).mean())),
    4: Claim(2, "Mean S at step 700: the source's neighbours, and cells farther away", LOWER,
            lambda r: (at(r[U], "S", 700, AROUND).mean(), at(r[U], "S", 700, OTHERS).mean())),
    5: Claim(3, "I in the source: step 0, and step 300", LOWER,
            lambda r: (at(r[U], "I", 0, SOURCE), at(r[U], "I", 300, SOURCE))),
    6: Claim(3, "I in the source's neighbours, step 300", about(25),
            lambda r: at(r[U], "I", 300, AROUND)),
    7: Claim(3, "Mean I at step 300: cells farther away, and the source's neighbours", LOWER,
            lambda r: (at(r[U], "I", 300, OTHERS).mean(), at(r[U], "I", 300, AROUND).mean())),
    8: Claim(3, "I in the middle half of the inner cells, step 550", between(50, 80),
            lambda r: most(at(r[U], "I", 550, INNER))),
    9: Claim(3, "I in the middle half of the border cells, step 550", between(0, 40),
            lambda r: most(at(r[U], "I", 550, BORDER))),
    10: Claim(3, "Mean I: step 300, and step 550", LOWER,
            lambda r: (at(r[U], "I", 300).mean(), at(r[U], "I", 550).mean())),
    11: Claim(3, "I in the source, step 700", about(120), lambda r: at(r[U], "I", 700, SOURCE)),
    12: Claim(3, "I in the source's neighbours, step 700", about(90),
            lambda r: at(r[U], "I", 700, AROUND)),
    13: Claim(3, "I in the other cells but the three corners, step 700", at_least(130),
            lambda r: at(r[U], "I", 700, FARTHER), "The border cells fall short."),
    14: Claim(4, "R in every cell, step 700", between(1, 2), lambda r: at(r[U], "R", 700)),
    15: Claim(5, "Change that control makes to S in the source, step 100", about(0),
            lambda r: abs(at(r[C], "S", 100, SOURCE) - at(r[U], "S", 100, SOURCE))),
    16: Claim(5, "S in the vaccinated cells, step 100", about(0),
            lambda r: at(r[C], "S", 100, VACCINATED), helped=True),
    17: Claim(5, "S in the vaccinated cells, step 700", about(0),
            lambda r: at(r[C], "S", 700, VACCINATED),
            "Optimal vaccination fades near the end, and migration refills the cells."),
    18: Claim(5, "S in the source with control: step 700, and step 550", LOWER,
            lambda r: (at(r[C], "S", 700, SOURCE), at(r[C], "S", 550, SOURCE))),
    19: Claim(6, "Mean I at step 550 with control: rows 1 and 5, and around the vaccinated", LOWER,
            lambda r: [at(r[C], "I", 550, cells).mean() for cells in (OUTSIDE, VICINITY)]),
    20: Claim(6, "I at step 700 with control: the higher upper corner, and the mean cell", LOWER,
            lambda r: (at(r[C], "I", 700, [(1, 1), (1, 5)]).max(), at(r[C], "I", 700).mean())),
    21: Claim(6, "Mean I in the vaccinated cells at step 700: with control, and without it", LOWER,
            lambda r: [at(r[name], "I", 700, VACCINATED).mean() for name in (C, U)]),
    22: Claim(6, "I in the target at step 700: with control, and without it", LOWER,
            lambda r: [at(r[name], "I", 700, C23) for name in (C, U)]),
    23: Claim(7, "R in the vaccinated cells, step 100", between(100, 150),
            lambda r: at(r[C], "R", 100, VACCINATED), helped=True),
    24: Claim(7, "R in the target at step 100: without control, and with it", LOWER,
            lambda r: [at(r[name], "R", 100, C23) for name in (U, C)]),
    25: Claim(7, "Mean R with control: step 300, and step 700", LOWER,
            lambda r: (at(r[C], "R", 300).mean(), at(r[C], "R", 700).mean())),
    26: Claim(7, "R in cells that touch no vaccinated cell, steps 300 to 700", about(0),
            lambda r: [at(r[C], "R", time, OUTSIDE) for time in (300, 350, 700)],
            "The removed migrate too."),
    27: Claim(9, "Mean R in the vaccinated cells at step 700: without control, and with it", LOWER,
            lambda r: [at(r[name], "R", 700, VACCINATED).mean() for name in (U, C)]),
    28: Claim(10, "Step at which S in the target turns down, without control", target(500),
            lambda r: turning_step(r[U].S.sel(TARGET))),
    29: Claim(10, "S in the target with control: step 600, and step 700", LOWER,
            lambda r: (at(r[C], "S", 600, C23), at(r[C], "S", 700, C23)),
            "Stated as still rising. It rises up to step 600, the last that the text names here."),
    30: Claim(10, "I in the target without control, step 600", target(60),
            lambda r: at(r[U], "I", 600, C23)),
    31: Claim(10, "Highest I in the target with control", at_most(20),
            lambda r: r[C].I.sel(TARGET).max(), "It holds up to step 600; the maps run to 700."),
    32: Claim(10, "R in the target without control, step 600", about(0),
            lambda r: at(r[U], "R", 600, C23)),
    33: Claim(10, "R in the target with control, step 600", about(48),
            lambda r: at(r[C], "R", 600, C23)),
    34: Claim("Section 4.2",
            "Cases in the target: the worst place for one vaccinated cell within two "
            "of it, and no control", LOWER, worst_position),
}
FINDINGS = {
    "The maps without control fit neither the printed rates nor those that fit the target's "
    "curves.": [2, 6, 8, 11, 12, 13, 14],
    "Migration refills the vaccinated cells, and carries the removed far from them.": [17, 26],
    "The target's epidemic has begun by step 700, with vaccination too.": [29, 31],
}
REPEATS = {27: 23}
