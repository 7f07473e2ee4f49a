"""The conclusions in the abstract of sirs_threshold and in its section 5."""

import math
from collections.abc import Callable

from epilib.papers.conclusions import OPTIMAL_SHARE, REDUCED, Conclusion, Test
from epilib.papers.paper import Runs
from epilib.papers.sirs_threshold.claims import best_total, total
from epilib.solver import simulate


def if_control_acts(measure: Callable[[Runs], float]) -> Callable[[Runs], float]:
    """Make a measure not apply if no province reaches the threshold for vaccination.

    That happens with the printed rates, and the scenarios then hardly differ.
    """
    return lambda r: measure(r) if r["scenario_4"].u.max() > 0 else math.nan


def share_of_provinces_reached(r: Runs) -> float:
    """Return the share of provinces in which the infected ever pass 100 without control."""
    return float((r["scenario_0"].I.max("time") > 100).mean())


def weakest_peak_ratio(r: Runs) -> float:
    """Return the highest peak of all infected under any strategy, over the peak without control."""
    without, *controlled = (float(r[f"scenario_{k}"].I.sum("region").max()) for k in range(5))
    return max(controlled) / without


def relative_gain(r: Runs) -> float:
    """Return the sweep's decrease in J, over that from full vaccination with free travel."""
    policy = {"u": r.value("u_max")}
    unrestricted = simulate(r.problem("scenario_4"), policy, times=[0], progress=False).objective
    uncontrolled = r["scenario_0"].objective
    swept = r["scenario_4"].objective
    return (uncontrolled - swept) / (uncontrolled - unrestricted)


CONCLUSIONS = [
    Conclusion(
        "Without control, the epidemic spreads from Casablanca to every province.",
        "Section 5",
        [
            Test(
                "provinces reached",
                share_of_provinces_reached,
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
                if_control_acts(weakest_peak_ratio),
                "The weakest leaves {} of the peak without control",
                at_most=REDUCED,
            )
        ],
    ),
    Conclusion(
        "Scenario 4, with both low thresholds, gives the fewest infected and the most recovered.",
        "Abstract and section 5",
        [
            Test(
                "infected, scenario 4 over the next best",
                if_control_acts(lambda r: total(r, 4, "I") / best_total(r, "I", min)),
                "It ends with {} of the infected of the next best",
                at_most=1,
                template="{:.1%}",
            ),
            Test(
                "recovered, scenario 4 over the next best",
                if_control_acts(lambda r: total(r, 4, "R") / best_total(r, "R", max)),
                "It ends with {} of the recovered of the best other scenario",
                at_least=1,
                template="{:.1%}",
            ),
        ],
    ),
    Conclusion(
        "The controls that the thresholds switch on are optimal.",
        "Abstract",
        [
            Test(
                "gain, over that of never restricting travel",
                if_control_acts(relative_gain),
                "In scenario 4 the sweep gains {} of what never restricting travel gains in J",
                at_least=OPTIMAL_SHARE,
            )
        ],
        "J rewards the vaccinated, so it pays to let infection reach the threshold sooner.",
    ),
]
