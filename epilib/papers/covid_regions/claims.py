"""The claims in section 5 of covid_regions.

Its Tables 1 and 2 were unavailable, so only the arithmetic on Table 3 can be checked from printed
values. Throughout, `s` is the number of a strategy, and 0 is no control.
"""

import pandas as pd

from epilib.analysis.costeffect import icer
from epilib.papers.claims import Claim, about, exact, ordering, target
from epilib.papers.covid_regions import economics
from epilib.papers.covid_regions.printed import AVERTED, COSTS, END_VALUES
from epilib.papers.covid_regions.stand_ins import UNFITTED_COSTS
from epilib.papers.paper import Runs

# For each compartment, the figure that shows it under strategy 0 to 4; 0 if there is none.
FIGURES = {"E": [6, 6, 8, 10, 13], "I": [7, 7, 9, 11, 14], "Q": [12, 0, 0, 12, 15], "Ia": [16] * 5}
RATIO_NOTES = {
    "-2.5938": "One digit differs.",
    "0.0514": "The same sum is printed with its minus sign a few lines later.",
}
SOURCES_NOTE = "Printed: Table 3, with the sign of equation (22). Reconciled: the stand-ins."


def final(r: Runs, scenario: str, name: str) -> float:
    """Return a compartment of region 1 at the last step."""
    return r[scenario][name].values[-1, 0]


def icer_table(r: Runs) -> pd.DataFrame:
    """Return the ICERs of Table 3 for the printed values, and otherwise of the solved runs."""
    return icer(economics.table_3() if r.printed else economics.solved(r)).set_index("strategy")


def contact_claim(figure: int, name: str) -> Claim:
    """The claim that contact with region 2 raises a compartment of region 1."""
    quantity = f"{name} in region 1 at the end: without contact with region 2, and with it"
    return ordering(
        figure,
        quantity,
        lambda r: (final(r, "no_contact", name), final(r, "strategy_0", name)),
    )


def end_value_claim(s: int, name: str) -> Claim:
    """The claim about the final value of a compartment under a strategy."""
    quantity = f"{name} in region 1 at the end, " + (f"strategy {s}" if s else "no control")
    return Claim(
        FIGURES[name][s],
        quantity,
        target(END_VALUES[s][name]),
        lambda r: final(r, f"strategy_{s}", name),
    )


def cost_claim(s: int) -> Claim:
    """The claim about a strategy's total cost. Those of strategies 1 and 3 were not fitted."""
    is_fitted = s not in UNFITTED_COSTS
    stated = target(COSTS[s]) if is_fitted else about(COSTS[s])
    note = "" if is_fitted else "Kept out of the fits, and contradicted only by the stand-ins."
    return Claim(
        "Table 3",
        f"Total cost of strategy {s}",
        stated,
        lambda r: economics.solved(r).cost[s],
        note,
        needs_tables=not is_fitted,
    )


def averted_claim(s: int) -> Claim:
    """The claim about the cases that a strategy averts."""
    return Claim(
        "Table 3",
        f"Cases averted by strategy {s}, without the sign",
        target(AVERTED[s]),
        lambda r: economics.solved(r).effect[s],
    )


def icer_claim(s: int, against: int, text: str) -> Claim:
    """The claim that the ICER of one strategy against another is the number in `text`."""
    return Claim(
        "ICER sums",
        f"ICER of strategy {s} against {economics.name_comparator(against)}, from Table 3",
        exact(text, economics.rounding_error(s, against)),
        lambda r: economics.printed_ratio(s, against),
        RATIO_NOTES.get(text, ""),
        is_arithmetic=True,
    )


def dominance_claim(s: int) -> Claim:
    """The claim that a strategy is dominated, and so not on the cost-effectiveness frontier."""
    quantity = f"Strategy {s} is dominated (1) or on the frontier (0)"
    return Claim(
        "ICER sums",
        quantity,
        exact("1"),
        lambda r: icer_table(r).status[f"strategy {s}"] != "ND",
        SOURCES_NOTE,
    )


def costs_per_case(table: pd.DataFrame) -> tuple[float, float]:
    """Return the cost per case averted of strategy 3, and the lowest among the others."""
    per_case = table.cost / table.effect  # NaN for no control
    return per_case[3], per_case.drop(3).min()


# The end values of claims 4 to 18, as (strategy, compartment).
ENDS = [(0, "E"), (1, "E"), (0, "I"), (1, "I"), (2, "E"), (2, "I"), (3, "E"), (3, "I"), (0, "Q")]
ENDS += [(3, "Q"), (4, "E"), (4, "I"), (4, "Q"), (0, "Ia"), (4, "Ia")]

# Each computation is a function of the paper's runs, r. The keys are the claims' permanent ids, so
# give a new claim the next free number.
CLAIMS = {
    1: contact_claim(3, "E"),
    2: contact_claim(4, "I"),
    3: contact_claim(5, "Ia"),
    **{number: end_value_claim(*end) for number, end in zip(range(4, 19), ENDS, strict=True)},
    **{18 + s: cost_claim(s) for s in range(1, 5)},
    **{22 + s: averted_claim(s) for s in range(1, 5)},
    27: ordering(
        "Table 3",
        "Cases averted are negative: the highest of the four, and 0",
        lambda r: (economics.solved(r).effect[1:].max(), 0),
        "Equation (22) is positive for any control that helps.",
    ),
    **{k: icer_claim(*printed) for k, printed in zip(range(28, 34), economics.RATIOS, strict=True)},
    34: ordering(
        "ICER sums",
        "Cases averted: strategy 4, and strategy 3",
        lambda r: icer_table(r).effect[["strategy 4", "strategy 3"]],
        f"The paper calls strategy 4 the less effective. {SOURCES_NOTE}",
    ),
    35: dominance_claim(4),
    36: dominance_claim(2),
    37: dominance_claim(1),
    38: ordering(
        "Conclusion",
        "Cost per case averted: strategy 3, and the best of the others",
        lambda r: costs_per_case(economics.table_3() if r.printed else economics.solved(r)),
        f"It rests on a cost that only the missing tables could confirm. {SOURCES_NOTE}",
        needs_tables=True,
    ),
}
# Each cause of failure, with the claims that it explains.
FINDINGS = {
    "The cases averted carry a minus sign, against equation (22).": [27, 30, 34, 35],
    "No stand-in comes near the printed costs of strategies 1 and 3.": [19, 21, 38],
    "One ICER has a wrong digit.": [29],
}
# Each claim that only repeats another, with that other.
REPEATS = {34: 27, 35: 27}
