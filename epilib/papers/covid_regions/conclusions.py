"""What the abstract of covid_regions and its closing section conclude.

A test on the paper's Table 3 needs no rates. The others are run with every stand-in, and decide
only where all agree.
"""

import math
from collections.abc import Callable

import pandas as pd

from epilib.papers.conclusions import Conclusion, Test
from epilib.papers.covid_regions import economics
from epilib.papers.paper import Runs


def fall(r: Runs, strategy: int) -> float:
    """The share of region 1's exposed and infected people that a strategy averts, at the end."""
    with_it, without = ((r[f"strategy_{s}"].E + r[f"strategy_{s}"].I)[-1, 0] for s in (strategy, 0))
    return float(1 - with_it / without)


def averted(table: pd.DataFrame) -> float:
    return table.effect[3] / table.effect.drop(3).max()


def per_case(table: pd.DataFrame) -> float:
    each = (table.cost / table.effect).drop(0)
    return each[3] / each.drop(3).min()


def in_table_3(measure: Callable[[pd.DataFrame], float]) -> Callable[[Runs], float]:
    return lambda r: math.nan if r.factors else measure(economics.table_3())


CONCLUSIONS = [
    Conclusion(
        "Every strategy makes a marked difference, compared with no control.",
        "Conclusion",
        [
            Test(
                "fall in people infected, weakest strategy",
                lambda r: min(fall(r, strategy) for strategy in range(1, 5)),
                "Over the stand-ins, the weakest lowers the exposed and infected by {}",
                at_least=0.05,
                form="{:.1%}",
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
                in_table_3(averted),
                "In the paper's Table 3 it averts {} of the cases that strategy 4 does",
                at_least=1,
            ),
            Test(
                "the same: stand-ins",
                lambda r: averted(economics.solved(r)),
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
                in_table_3(per_case),
                "In Table 3 its cost per case is {} times the next lowest",
                at_most=1,
                form="{:.2f}",
            ),
            Test(
                "the same: stand-ins",
                lambda r: per_case(economics.solved(r)),
                "Over the stand-ins, which predict its cost, that is {}",
                at_most=1,
                form="{:.2f}",
            ),
        ],
        "The verdict rests on one printed cost, which no stand-in comes near.",
    ),
]
