"""What section 4 of sir_vaccination states. Its numbers are read from maps and curves."""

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
from epilib.solver.solving import solve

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
    worst = max(
        solve(p, times=[0], starts=["full"], progress=False).attrs["cases"] for p in problems
    )
    r.asked.add(C)
    return worst, r[U].attrs["cases"]


# fmt: off
CLAIMS = [
    Claim(2, "S in the middle half of the cells, step 300", between(120, 150),
          lambda r: most(at(r[U], "S", 300)), "S rises because more people enter than leave."),
    Claim(2, "S in the source, step 700", about(50), lambda r: at(r[U], "S", 700, SOURCE)),
    Claim(2, "Mean S: step 700, and step 550", LOWER,
          lambda r: (at(r[U], "S", 700).mean(), at(r[U], "S", 550).mean())),
    Claim(2, "Mean S at step 700: the source's neighbours, and cells farther away", LOWER,
          lambda r: (at(r[U], "S", 700, AROUND).mean(), at(r[U], "S", 700, OTHERS).mean())),
    Claim(3, "I in the source: step 0, and step 300", LOWER,
          lambda r: (at(r[U], "I", 0, SOURCE), at(r[U], "I", 300, SOURCE))),
    Claim(3, "I in the source's neighbours, step 300", about(25),
          lambda r: at(r[U], "I", 300, AROUND)),
    Claim(3, "Mean I at step 300: cells farther away, and the source's neighbours", LOWER,
          lambda r: (at(r[U], "I", 300, OTHERS).mean(), at(r[U], "I", 300, AROUND).mean())),
    Claim(3, "I in the middle half of the inner cells, step 550", between(50, 80),
          lambda r: most(at(r[U], "I", 550, INNER))),
    Claim(3, "I in the middle half of the border cells, step 550", between(0, 40),
          lambda r: most(at(r[U], "I", 550, BORDER))),
    Claim(3, "Mean I: step 300, and step 550", LOWER,
          lambda r: (at(r[U], "I", 300).mean(), at(r[U], "I", 550).mean())),
    Claim(3, "I in the source, step 700", about(120), lambda r: at(r[U], "I", 700, SOURCE)),
    Claim(3, "I in the source's neighbours, step 700", about(90),
          lambda r: at(r[U], "I", 700, AROUND)),
    Claim(3, "I in the other cells but the three corners, step 700", at_least(130),
          lambda r: at(r[U], "I", 700, FARTHER), "The border cells fall short."),
    Claim(4, "R in every cell, step 700", between(1, 2), lambda r: at(r[U], "R", 700),
          "The tolerance of one person admits any value below 3."),
    Claim(5, "Change that control makes to S in the source, step 100", about(0),
          lambda r: abs(at(r[C], "S", 100, SOURCE) - at(r[U], "S", 100, SOURCE))),
    Claim(5, "S in the vaccinated cells, step 100", about(0),
          lambda r: at(r[C], "S", 100, VACCINATED), helped=True),
    Claim(5, "S in the vaccinated cells, step 700", about(0),
          lambda r: at(r[C], "S", 700, VACCINATED),
          "Optimal vaccination fades near the end, and migration refills the cells."),
    Claim(5, "S in the source with control: step 700, and step 550", LOWER,
          lambda r: (at(r[C], "S", 700, SOURCE), at(r[C], "S", 550, SOURCE))),
    Claim(6, "Mean I at step 550 with control: rows 1 and 5, and around the vaccinated", LOWER,
          lambda r: [at(r[C], "I", 550, cells).mean() for cells in (OUTSIDE, VICINITY)]),
    Claim(6, "I at step 700 with control: the higher upper corner, and the mean cell", LOWER,
          lambda r: (at(r[C], "I", 700, [(1, 1), (1, 5)]).max(), at(r[C], "I", 700).mean())),
    Claim(6, "Mean I in the vaccinated cells at step 700: with control, and without it", LOWER,
          lambda r: [at(r[name], "I", 700, VACCINATED).mean() for name in (C, U)]),
    Claim(6, "I in the target at step 700: with control, and without it", LOWER,
          lambda r: [at(r[name], "I", 700, C23) for name in (C, U)]),
    Claim(7, "R in the vaccinated cells, step 100", between(100, 150),
          lambda r: at(r[C], "R", 100, VACCINATED), helped=True),
    Claim(7, "R in the target at step 100: without control, and with it", LOWER,
          lambda r: [at(r[name], "R", 100, C23) for name in (U, C)]),
    Claim(7, "Mean R with control: step 300, and step 700", LOWER,
          lambda r: (at(r[C], "R", 300).mean(), at(r[C], "R", 700).mean())),
    Claim(7, "R in cells that touch no vaccinated cell, steps 300 to 700", about(0),
          lambda r: [at(r[C], "R", time, OUTSIDE) for time in (300, 350, 700)],
          "The removed migrate too."),
    Claim(9, "Mean R in the vaccinated cells at step 700: without control, and with it", LOWER,
          lambda r: [at(r[name], "R", 700, VACCINATED).mean() for name in (U, C)]),
    Claim(10, "Step at which S in the target turns down, without control", target(500),
          lambda r: turning_step(r[U].S.sel(TARGET))),
    Claim(10, "S in the target with control: step 500, and step 600", LOWER,
          lambda r: (at(r[C], "S", 500, C23), at(r[C], "S", 600, C23)),
          assumes="that the curves end at step 600, the last that the text names"),
    Claim(10, "I in the target without control, step 600", target(60),
          lambda r: at(r[U], "I", 600, C23)),
    Claim(10, "Highest I in the target with control, up to step 600", at_most(20),
          lambda r: r[C].I.sel(TARGET).sel(time=slice(600)).max(), "It rises further by step 700.",
          assumes="that the curves end at step 600, the last that the text names"),
    Claim(10, "R in the target without control, step 600", about(0),
          lambda r: at(r[U], "R", 600, C23)),
    Claim(10, "R in the target with control, step 600", about(48),
          lambda r: at(r[C], "R", 600, C23)),
    Claim("Section 4.2", "Cases in the target: the worst place for one vaccinated cell within two "
          "of it, and no control", LOWER, worst_position),
]
