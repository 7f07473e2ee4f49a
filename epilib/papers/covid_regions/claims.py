"""What section 5 of covid_regions states.

Without its Tables 1 and 2, only the arithmetic on Table 3 can be checked from printed values.
"""

import pandas as pd

from epilib.analysis.costeffect import icer
from epilib.papers.claims import LOWER, Claim, about, exact, target
from epilib.papers.covid_regions import economics
from epilib.papers.covid_regions.values import AVERTED, COSTS, END_VALUES
from epilib.papers.paper import Runs

FIGURES = {"E": [6, 6, 8, 10, 13], "I": [7, 7, 9, 11, 14], "Q": [12, 0, 0, 12, 15], "Ia": [16] * 5}
RATIO_NOTES = {
    "-2.5938": "One digit differs.",
    "0.0514": "The same sum is printed with its minus sign a few lines later.",
    "3.8926": "Off by one in the last digit, within the rounding of its inputs.",
}
BOTH = "Printed: Table 3, with the sign of equation (22). Reconciled: solved runs."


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
    stated, note = target(COSTS[s]), ""
    if s == 3:
        stated = about(COSTS[s])
        note = "Kept out of the fit, and contradicted only by the stand-in. It adds a control "
        note += "to strategy 2, yet is printed far cheaper."
    return Claim(
        "Table 3", f"Total cost of strategy {s}", stated, lambda r: solved(r, s, "cost"), note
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
        exact(text),
        lambda r: economics.printed_ratio(s, against),
        RATIO_NOTES.get(text, ""),
    )


def excluded(s: int) -> Claim:
    quantity = f"Strategy {s} is dominated (1) or on the frontier (0)"
    return Claim(
        "ICER sums", quantity, exact("1"), lambda r: ranked(r).status[f"strategy {s}"] != "ND", BOTH
    )


def cheapest_per_case(r: Runs) -> tuple[float, float]:
    per_case = ranked(r).eval("cost / effect")
    return per_case["strategy 3"], per_case.drop("strategy 3").min()


CLAIMS = [
    contact(3, "E"),
    contact(4, "I"),
    contact(5, "Ia"),
    *sorted(
        (end_value(s, name) for s, ends in END_VALUES.items() for name in ends),
        key=lambda claim: claim.figure,
    ),
    *map(cost, COSTS),
    *map(averted, AVERTED),
    Claim(
        "Table 3",
        "Cases averted are negative: the highest of the four, and 0",
        LOWER,
        lambda r: (economics.solved(r).effect[1:].max(), 0),
        "Equation (22) is positive for any control that helps.",
    ),
    *(ratio(*printed) for printed in economics.RATIOS),
    Claim(
        "ICER sums",
        "Cases averted: strategy 4, and strategy 3",
        LOWER,
        lambda r: ranked(r).effect[["strategy 4", "strategy 3"]],
        f"The paper calls strategy 4 the less effective. {BOTH}",
    ),
    *map(excluded, (4, 2, 1)),
    Claim(
        "Conclusion",
        "Cost per case averted: strategy 3, and the best of the others",
        LOWER,
        cheapest_per_case,
        f"It rests on the one cost that is in doubt. {BOTH}",
    ),
]
