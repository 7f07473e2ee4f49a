"""The cost-effectiveness of the four strategies: as the paper has it, and as solved."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from epilib.analysis.scan import scan
from epilib.core.problem import Problem
from epilib.papers.covid_regions.model import STRATEGIES
from epilib.papers.covid_regions.stated import AVERTED, COSTS
from epilib.papers.paper import Runs

# The ratios that the paper prints: strategy, the one it is compared with (0 for none), value.
RATIOS = [
    (4, 0, "-1.0657"),
    (3, 4, "-2.5938"),
    (3, 0, "0.0514"),
    (2, 3, "3.8926"),
    (3, 0, "-0.0514"),
    (1, 3, "0.1490"),
]
CONJECTURED_COST = 93_277.5  # strategy 3's, if a leading 9 was lost


def printed_ratio(strategy: int, against: int) -> float:
    """Equations (19)-(20) on Table 3, with its minus sign on the cases averted."""
    return (COSTS[strategy] - COSTS.get(against, 0)) / -(
        AVERTED[strategy] - AVERTED.get(against, 0)
    )


def rounding(strategy: int, against: int) -> float:
    """How far that ratio can move within the rounding of its inputs, which have five digits."""

    def share(values: Mapping[int, float]) -> float:
        used = [values[s] for s in (strategy, against) if s]
        half_units = sum(10.0 ** np.floor(np.log10(value) - 4) / 2 for value in used)
        return half_units / abs(values[strategy] - values.get(against, 0))

    return abs(printed_ratio(strategy, against)) * (share(COSTS) + share(AVERTED))


def arithmetic() -> pd.DataFrame:
    """The paper's own sums, beside the same sums done again."""
    rows = [
        (
            f"strategy {s}",
            f"strategy {other}" if other else "nothing",
            float(text),
            printed_ratio(s, other),
        )
        for s, other, text in RATIOS
    ]
    return pd.DataFrame(rows, columns=["strategy", "against", "printed_icer", "recomputed_icer"])


def _table(costs: dict[int, float], averted: dict[int, float]) -> pd.DataFrame:
    rows = [("no control", 0, 0), *((f"strategy {s}", costs[s], averted[s]) for s in costs)]
    return pd.DataFrame(rows, columns=["strategy", "cost", "effect"])


def table_3(cost_of_3: float = COSTS[3]) -> pd.DataFrame:
    """Table 3 as `icer` takes it, with the sign that equation (22) gives."""
    return _table(COSTS | {3: cost_of_3}, dict(AVERTED))


def solved(runs: Runs) -> pd.DataFrame:
    """The same table from solved runs, by equations (21)-(22)."""
    found = {s: runs[f"strategy_{s}"].attrs for s in COSTS}
    without = runs["strategy_0"].attrs["cases"]
    return _table(
        {s: a["spending"] for s, a in found.items()},
        {s: without - a["cases"] for s, a in found.items()},
    )


def uncertain(problem: Problem, draws: int, spread: float = 0.1, seed: int = 0) -> xr.Dataset:
    """Solve each strategy under draws of assumed lognormal factors on rates and unit costs."""
    rates = ["beta1", "beta3", "beta2_between", "beta5_between", "alpha1", "mu_h", "mu_a"]
    spreads = dict.fromkeys(rates, spread) | dict.fromkeys(["A1", "A2", "A3", "A4"], 2 * spread)
    random = np.random.default_rng(seed)
    factors = pd.DataFrame({name: random.lognormal(0, s, draws) for name, s in spreads.items()})

    def scaled(strategy: int, **factor: float) -> Problem:
        values = {name: f * problem.value(name) for name, f in factor.items()}
        for name in rates:  # the factor is on a rate's odds, which keeps it below 1
            values[name] = values[name] / (1 - problem.value(name) + values[name])
        return problem.replace(strategy=strategy, **values)

    return scan(scaled, factors, strategy=list(STRATEGIES), progress=False)
