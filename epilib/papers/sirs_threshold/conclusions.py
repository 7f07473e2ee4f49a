"""What the abstract of sirs_threshold and its section 5 conclude."""

import math
from collections.abc import Callable

from epilib.papers.conclusions import MARKED, Conclusion, Test
from epilib.papers.paper import Runs
from epilib.solver import simulate


def totals(r: Runs, name: str) -> list[float]:
    """A compartment over all provinces at the end, by scenario."""
    return [float(r[f"scenario_{number}"][name][-1].sum()) for number in range(5)]


def if_any_acts(measure: Callable[[Runs], float]) -> Callable[[Runs], float]:
    """With the printed rates no province reaches the thresholds, and the scenarios are one."""
    return lambda r: measure(r) if r["scenario_4"].u.max() > 0 else math.nan


def reached(r: Runs) -> float:
    return float((r["scenario_0"].I.max("time") > 100).mean())


def weakest(r: Runs) -> float:
    without, *controlled = (float(r[f"scenario_{k}"].I.sum("region").max()) for k in range(5))
    return max(controlled) / without


def gain(r: Runs) -> float:
    """The sweep's gain in J, as a share of that from never restricting travel."""
    policy = {"u": r.value("u_max")}
    other = simulate(r.problem("scenario_4"), policy, times=[0], progress=False).objective
    none = r["scenario_0"].objective
    return (none - r["scenario_4"].objective) / (none - other)


CONCLUSIONS = [
    Conclusion(
        "Without control, the epidemic spreads from Casablanca to every province.",
        "Section 5",
        [
            Test(
                "provinces reached",
                reached,
                "The infected pass 100 in {} of the provinces",
                at_least=1,
            )
        ],
    ),
    Conclusion(
        "Each of the four strategies is effective.",
        "Section 5",
        [
            Test(
                "peak, weakest strategy over none",
                if_any_acts(weakest),
                "The weakest leaves {} of the peak without control",
                at_most=MARKED,
            )
        ],
    ),
    Conclusion(
        "Scenario 4, with both low thresholds, gives the fewest infected and the most recovered.",
        "Abstract and section 5",
        [
            Test(
                "infected, scenario 4 over the next best",
                if_any_acts(lambda r: totals(r, "I")[4] / min(totals(r, "I")[:4])),
                "It ends with {} of the infected of the next best",
                at_most=1,
                form="{:.1%}",
            ),
            Test(
                "recovered, scenario 4 over the next best",
                if_any_acts(lambda r: totals(r, "R")[4] / max(totals(r, "R")[:4])),
                "It ends with {} of the recovered of the best other scenario",
                at_least=1,
                form="{:.1%}",
            ),
        ],
    ),
    Conclusion(
        "The controls that the thresholds switch on are optimal.",
        "Abstract",
        [
            Test(
                "gain, over that of never restricting travel",
                if_any_acts(gain),
                "In scenario 4 the sweep gains {} of what never restricting travel gains in J",
                at_least=0.99,
            )
        ],
        "J rewards the vaccinated, so it pays to let infection reach the threshold sooner.",
    ),
]
