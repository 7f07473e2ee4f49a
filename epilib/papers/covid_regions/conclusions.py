"""The conclusions in the abstract of covid_regions and in its closing section.

A test on the paper's Table 3 needs no rates. The others are run with every stand-in, and are
decided only if all stand-ins agree.
"""

import math
from collections.abc import Callable

import pandas as pd

from epilib.papers.conclusions import Conclusion, Test
from epilib.papers.covid_regions import economics
from epilib.papers.paper import Runs


def share_averted(r: Runs, strategy: int) -> float:
    """Return the share by which a strategy lowers region 1's final exposed and infected people."""
    with_control, without = r[f"strategy_{strategy}"], r["strategy_0"]
    ratio = (with_control.E + with_control.I) / (without.E + without.I)
    return float(1 - ratio[-1, 0])


def effect_ratio(table: pd.DataFrame) -> float:
    """Return the cases that strategy 3 averts, over the most that another strategy does."""
    return table.effect[3] / table.effect.drop(3).max()


def cost_per_case_ratio(table: pd.DataFrame) -> float:
    """Return strategy 3's cost per case averted, over the lowest of another strategy."""
    per_case = (table.cost / table.effect).drop(0)
    return per_case[3] / per_case.drop(3).min()


def in_table_3(measure: Callable[[pd.DataFrame], float]) -> Callable[[Runs], float]:
    """Apply a measure to Table 3. The table is fixed, so it does not apply to varied values."""
    return lambda r: math.nan if r.factors else measure(economics.table_3())


CONCLUSIONS = [
    Conclusion(
        "Every strategy makes a marked difference, compared with no control.",
        "Conclusion",
        [
            Test(
                "fall in people infected, weakest strategy",
                lambda r: min(share_averted(r, strategy) for strategy in range(1, 5)),
                "Over the stand-ins, the weakest lowers the exposed and infected by {}",
                at_least=0.05,
                template="{:.1%}",
            )
        ],
        "The paper's own run was a target of the fits, so only the variations are evidence.",
    ),
    Conclusion(
        "Strategy 3, without the disposal of animals, is the most effective.",
        "Conclusion",
        [
            Test(
                "cases averted, 3 over the best other: Table 3",
                in_table_3(effect_ratio),
                "In the paper's Table 3 it averts {} of the cases that strategy 4 does",
                at_least=1,
            ),
            Test(
                "the same: stand-ins",
                lambda r: effect_ratio(economics.solved(r)),
                "Over the stand-ins it averts {}",
                at_least=1,
            ),
        ],
        "A minus sign on the cases averted made the most effective strategy look the least so.",
    ),
    Conclusion(
        "Strategy 3 is the most cost-effective.",
        "Abstract",
        [
            Test(
                "cost per case, 3 over the best other: Table 3",
                in_table_3(cost_per_case_ratio),
                "In Table 3 its cost per case is {} times the next lowest",
                at_most=1,
                template="{:.2f}",
            ),
            Test(
                "the same: stand-ins",
                lambda r: cost_per_case_ratio(economics.solved(r)),
                "Over the stand-ins, which predict its cost, that is {}",
                at_most=1,
                template="{:.2f}",
            ),
        ],
        "The verdict rests on one printed cost, which no stand-in comes near.",
    ),
]
