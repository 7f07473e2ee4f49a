"""What section 5 of covid_regions states.

Without its Tables 1 and 2, only the arithmetic on Table 3 can be checked from printed values.
"""

import pandas as pd

from epilib.analysis.costeffect import icer
from epilib.papers.claims import LOWER, Claim, about, exact, target
from epilib.papers.covid_regions import economics
from epilib.papers.covid_regions.stated import AVERTED, COSTS, END_VALUES
from epilib.papers.paper import Runs

FIGURES = {"E": [6, 6, 8, 10, 13], "I": [7, 7, 9, 11, 14], "Q": [12, 0, 0, 12, 15], "Ia": [16] * 5}
RATIO_NOTES = {
    "-2.5938": "One digit differs.",
    "0.0514": "The same sum is printed with its minus sign a few lines later.",
}
BOTH = "Printed: Table 3, with the sign of equation (22). Reconciled: the stand-ins."


def last(r: Runs, run: str, name: str) -> float:
    return r[run][name].values[-1, 0]


def solved(r: Runs, strategy: int, column: str) -> float:
    return economics.solved(r)[column][strategy]


def ranked(r: Runs) -> pd.DataFrame:
    return icer(economics.table_3() if r.printed else economics.solved(r)).set_index("strategy")


def contact(figure: int, name: str) -> Claim:
    quantity = f"{name} in region 1 at the end: without contact with region 2, and with it"
    return Claim(
        figure,
        quantity,
        LOWER,
        lambda r: (last(r, "no_contact", name), last(r, "strategy_0", name)),
    )


def end_value(s: int, name: str) -> Claim:
    quantity = f"{name} in region 1 at the end, " + (f"strategy {s}" if s else "no control")
    return Claim(
        FIGURES[name][s],
        quantity,
        target(float(END_VALUES[s][name])),
        lambda r: last(r, f"strategy_{s}", name),
    )


def cost(s: int) -> Claim:
    quantity, is_fitted = f"Total cost of strategy {s}", s not in (1, 3)
    stated = target(COSTS[s]) if is_fitted else about(COSTS[s])
    note = "" if is_fitted else "Kept out of the fits, and contradicted only by the stand-ins."
    return Claim(
        "Table 3",
        quantity,
        stated,
        lambda r: solved(r, s, "cost"),
        note,
        needs_tables=not is_fitted,
    )


def averted(s: int) -> Claim:
    return Claim(
        "Table 3",
        f"Cases averted by strategy {s}, without the sign",
        target(AVERTED[s]),
        lambda r: solved(r, s, "effect"),
    )


def ratio(s: int, against: int, text: str) -> Claim:
    quantity = f"ICER of strategy {s} against " + (f"strategy {against}" if against else "nothing")
    return Claim(
        "ICER sums",
        f"{quantity}, from Table 3",
        exact(text, economics.rounding(s, against)),
        lambda r: economics.printed_ratio(s, against),
        RATIO_NOTES.get(text, ""),
        is_arithmetic=True,
    )


def excluded(s: int) -> Claim:
    quantity = f"Strategy {s} is dominated (1) or on the frontier (0)"
    return Claim(
        "ICER sums", quantity, exact("1"), lambda r: ranked(r).status[f"strategy {s}"] != "ND", BOTH
    )


def cheapest_per_case(r: Runs) -> tuple[float, float]:
    per_case = ranked(r).eval("cost / effect")
    return per_case["strategy 3"], per_case.drop("strategy 3").min()


ENDS = [(0, "E"), (1, "E"), (0, "I"), (1, "I"), (2, "E"), (2, "I"), (3, "E"), (3, "I"), (0, "Q")]
ENDS += [(3, "Q"), (4, "E"), (4, "I"), (4, "Q"), (0, "Ia"), (4, "Ia")]

# A claim keeps its number for good; a new one takes the next.
CLAIMS = {
    1: contact(3, "E"),
    2: contact(4, "I"),
    3: contact(5, "Ia"),
    **{number: end_value(*end) for number, end in zip(range(4, 19), ENDS, strict=True)},
    **{18 + s: cost(s) for s in range(1, 5)},
    **{22 + s: averted(s) for s in range(1, 5)},
    27: Claim(
        "Table 3",
        "Cases averted are negative: the highest of the four, and 0",
        LOWER,
        lambda r: (economics.solved(r).effect[1:].max(), 0),
        "Equation (22) is positive for any control that helps.",
    ),
    **{k: ratio(*printed) for k, printed in zip(range(28, 34), economics.RATIOS, strict=True)},
    34: Claim(
        "ICER sums",
        "Cases averted: strategy 4, and strategy 3",
        LOWER,
        lambda r: ranked(r).effect[["strategy 4", "strategy 3"]],
        f"The paper calls strategy 4 the less effective. {BOTH}",
    ),
    35: excluded(4),
    36: excluded(2),
    37: excluded(1),
    38: Claim(
        "Conclusion",
        "Cost per case averted: strategy 3, and the best of the others",
        LOWER,
        cheapest_per_case,
        f"It rests on a cost that only the missing tables could confirm. {BOTH}",
        needs_tables=True,
    ),
}
FINDINGS = {
    "The cases averted carry a minus sign, against equation (22).": [27, 30, 34, 35],
    "No stand-in comes near the printed costs of strategies 1 and 3.": [19, 21, 38],
    "One ICER has a wrong digit.": [29],
}
REPEATS = {34: 27, 35: 27}
