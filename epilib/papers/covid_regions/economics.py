"""The cost-effectiveness of the four strategies, from the paper's Table 3 and from solved runs.

Notebooks that users have copied call `arithmetic`, `table_3`, `solved` and `uncertain`, so those
names stay. ICER stands for incremental cost-effectiveness ratio.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from epilib.analysis.scan import scan
from epilib.core.problem import Problem
from epilib.papers.covid_regions.model import STRATEGIES
from epilib.papers.covid_regions.printed import AVERTED, COSTS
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
    """Return an ICER by equations (19)-(20) from Table 3, with its minus sign on cases averted."""
    extra_cost = COSTS[strategy] - COSTS.get(against, 0)
    extra_averted = AVERTED[strategy] - AVERTED.get(against, 0)
    return extra_cost / -extra_averted


def rounding_error(strategy: int, against: int) -> float:
    """Return how far an ICER can move within the rounding of its inputs, which have five digits."""

    def relative_error(values: Mapping[int, float]) -> float:
        used = [values[s] for s in (strategy, against) if s]
        half_units = sum(10.0 ** np.floor(np.log10(value) - 4) / 2 for value in used)
        return half_units / abs(values[strategy] - values.get(against, 0))

    return abs(printed_ratio(strategy, against)) * (relative_error(COSTS) + relative_error(AVERTED))


def arithmetic() -> pd.DataFrame:
    """Return a table of the ICERs that the paper prints, each beside its recomputed value."""
    rows = [
        (f"strategy {s}", name_comparator(against), float(text), printed_ratio(s, against))
        for s, against, text in RATIOS
    ]
    return pd.DataFrame(rows, columns=["strategy", "against", "printed_icer", "recomputed_icer"])


def name_comparator(against: int) -> str:
    """Return the name of the strategy that an ICER compares with."""
    return f"strategy {against}" if against else "nothing"


def _table(costs: dict[int, float], averted: dict[int, float]) -> pd.DataFrame:
    rows = [("no control", 0, 0), *((f"strategy {s}", costs[s], averted[s]) for s in costs)]
    return pd.DataFrame(rows, columns=["strategy", "cost", "effect"])


def table_3(cost_of_3: float = COSTS[3]) -> pd.DataFrame:
    """Return Table 3 in the form that `icer` takes, with the sign that equation (22) gives."""
    return _table(COSTS | {3: cost_of_3}, dict(AVERTED))


def solved(runs: Runs) -> pd.DataFrame:
    """Return the same table as `table_3` from solved runs, by equations (21)-(22)."""
    uncontrolled_cases = runs["strategy_0"].cases
    costs = {s: runs[f"strategy_{s}"].spending for s in COSTS}
    averted = {s: uncontrolled_cases - runs[f"strategy_{s}"].cases for s in COSTS}
    return _table(costs, averted)


def uncertain(problem: Problem, draws: int, spread: float = 0.1, seed: int = 0) -> xr.Dataset:
    """Run a probabilistic sensitivity analysis: solve each strategy for random rates and costs.

    Each draw multiplies the main rates by lognormal factors whose logarithm has the standard
    deviation `spread`, and the unit costs by factors with twice that. These spreads are assumed.
    """
    rates = ["beta1", "beta3", "beta2_between", "beta5_between", "alpha1", "mu_h", "mu_a"]
    spreads = dict.fromkeys(rates, spread) | dict.fromkeys(["A1", "A2", "A3", "A4"], 2 * spread)
    random = np.random.default_rng(seed)
    factors = pd.DataFrame({name: random.lognormal(0, s, draws) for name, s in spreads.items()})

    def build_draw(strategy: int, **factor: float) -> Problem:
        values = {name: f * problem.value(name) for name, f in factor.items()}
        for name in rates:  # the factor is on a rate's odds, which keeps it below 1
            values[name] = values[name] / (1 - problem.value(name) + values[name])
        return problem.replace(strategy=strategy, **values)

    return scan(build_draw, factors, strategy=list(STRATEGIES), progress=False)
