"""The claims in section 4 of sir_vaccination, which reads its numbers from maps and curves."""

from functools import partial

from epilib.papers.claims import (
    Claim,
    about,
    at,
    at_least,
    at_most,
    between,
    block,
    change,
    mean_at,
    ordering,
    quartiles,
    snapshot,
    target,
)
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


def cases_at_worst_position(r: Runs) -> tuple[float, float]:
    """Return the target's cases with the least helpful nearby cell vaccinated, and with none."""
    nearby = block(range(1, 5), range(1, 6), [C23])
    problems = [r.problem("controlled", vaccinated=[cell]) for cell in nearby]
    run = simulate if r.controls_off else partial(solve, starts=["full"])
    worst = max(run(p, times=[0], progress=False).cases for p in problems)
    r.requested.add("controlled")  # the claim rests on runs with control, though not on r's own
    return worst, r["uncontrolled"].cases


# fmt: off
# Each computation is a function of the paper's runs, r. The keys are the claims' permanent ids, so
# give a new claim the next free number.
CLAIMS = {
    1: snapshot(2, "uncontrolled", "S", 300, None, "the middle half of the cells",
            between(120, 150), quartiles, note="S rises because more people enter than leave."),
    2: snapshot(2, "uncontrolled", "S", 700, SOURCE, "the source", about(50)),
    3: ordering(2, "Mean S: step 700, and step 550",
            lambda r: (mean_at(r["uncontrolled"], "S", 700), mean_at(r["uncontrolled"], "S", 550))),
    4: ordering(2, "Mean S at step 700: the source's neighbours, and cells farther away",
            lambda r: (
                mean_at(r["uncontrolled"], "S", 700, NEIGHBOURS),
                mean_at(r["uncontrolled"], "S", 700, OTHERS),
            )),
    5: ordering(3, "I in the source: step 0, and step 300",
            lambda r: (
                at(r["uncontrolled"], "I", 0, SOURCE),
                at(r["uncontrolled"], "I", 300, SOURCE),
            )),
    6: snapshot(3, "uncontrolled", "I", 300, NEIGHBOURS, "the source's neighbours", about(25)),
    7: ordering(3, "Mean I at step 300: cells farther away, and the source's neighbours",
            lambda r: (
                mean_at(r["uncontrolled"], "I", 300, OTHERS),
                mean_at(r["uncontrolled"], "I", 300, NEIGHBOURS),
            )),
    8: snapshot(3, "uncontrolled", "I", 550, INNER, "the middle half of the inner cells",
            between(50, 80), quartiles),
    9: snapshot(3, "uncontrolled", "I", 550, BORDER, "the middle half of the border cells",
            between(0, 40), quartiles),
    10: ordering(3, "Mean I: step 300, and step 550",
            lambda r: (mean_at(r["uncontrolled"], "I", 300), mean_at(r["uncontrolled"], "I", 550))),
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
            lambda r: (
                at(r["controlled"], "S", 700, SOURCE),
                at(r["controlled"], "S", 550, SOURCE),
            )),
    19: ordering(6, "Mean I at step 550 with control: rows 1 and 5, and around the vaccinated",
            lambda r: [
                mean_at(r["controlled"], "I", 550, cells) for cells in (OUTSIDE, VICINITY)
            ]),
    20: ordering(6, "I at step 700 with control: the higher upper corner, and the mean cell",
            lambda r: (
                at(r["controlled"], "I", 700, [(1, 1), (1, 5)]).max(),
                mean_at(r["controlled"], "I", 700),
            )),
    21: ordering(6, "Mean I in the vaccinated cells at step 700: with control, and without it",
            lambda r: [mean_at(r[name], "I", 700, VACCINATED) for name in BOTH]),
    22: ordering(6, "I in the target at step 700: with control, and without it",
            lambda r: [at(r[name], "I", 700, C23) for name in BOTH]),
    23: snapshot(7, "controlled", "R", 100, VACCINATED, "the vaccinated cells", between(100, 150),
            guided_fit=True),
    24: ordering(7, "R in the target at step 100: without control, and with it",
            lambda r: [at(r[name], "R", 100, C23) for name in ("uncontrolled", "controlled")]),
    25: ordering(7, "Mean R with control: step 300, and step 700",
            lambda r: (mean_at(r["controlled"], "R", 300), mean_at(r["controlled"], "R", 700))),
    26: Claim(7, "R in cells that touch no vaccinated cell, steps 300 to 700", about(0),
            lambda r: [at(r["controlled"], "R", time, OUTSIDE) for time in (300, 350, 700)],
            "The removed migrate too."),
    27: ordering(9, "Mean R in the vaccinated cells at step 700: without control, and with it",
            lambda r: [
                mean_at(r[name], "R", 700, VACCINATED) for name in ("uncontrolled", "controlled")
            ]),
    28: Claim(10, "Step at which S in the target turns down, without control", target(500),
            lambda r: turning_step(r["uncontrolled"].S.sel(TARGET))),
    29: ordering(10, "S in the target with control: step 600, and step 700",
            lambda r: (at(r["controlled"], "S", 600, C23), at(r["controlled"], "S", 700, C23)),
            "Stated as still rising. It rises up to step 600, the last that the text names here."),
    30: snapshot(10, "uncontrolled", "I", 600, C23, "the target without control", target(60)),
    31: Claim(10, "Highest I in the target with control", at_most(20),
            lambda r: r["controlled"].I.sel(TARGET).max(),
            "It holds up to step 600; the maps run to 700."),
    32: snapshot(10, "uncontrolled", "R", 600, C23, "the target without control", about(0)),
    33: snapshot(10, "controlled", "R", 600, C23, "the target with control", about(48)),
    34: ordering("Section 4.2",
            "Cases in the target: the worst place for one vaccinated cell within two of "
            "it, and no control", cases_at_worst_position),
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
