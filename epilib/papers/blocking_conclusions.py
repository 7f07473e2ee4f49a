"""The tests of conclusions that sis_cell and sir_patch share."""

import math

from epilib.analysis.audit.derivation import Derivation
from epilib.papers.blocking import infected_in_patch, patch_cells, printed_control
from epilib.papers.conclusions import OPTIMAL_SHARE, Conclusion, Test
from epilib.papers.paper import Runs
from epilib.solver import simulate, solve

NEGLIGIBLE_GAIN = 1e-3  # relative to J; a share of a smaller gain would be mostly rounding error


def peak_ratio(r: Runs, scenario: str, reference: str) -> float:
    """Return the peak of the infected in all protected cells, relative to another scenario's."""
    peak, reference_peak = (
        infected_in_patch(r[name]).sum(["row", "column"]).max() for name in (scenario, reference)
    )
    return float(peak / reference_peak)


def peak_test(controlled: str, uncontrolled: str, place: str, at_most: float) -> Test:
    """Return a test that blocking lowers the peak in the "cell" or "patch" to at most a share."""
    return Test(
        f"peak in the {place}, with over without",
        lambda r: peak_ratio(r, controlled, uncontrolled),
        f"With blocking, the peak in the {place} is {{}} of the peak without",
        at_most=at_most,
        template="{:.1%}",
    )


def share_of_best_gain(r: Runs, cost: str) -> float:
    """Return the decrease in J from the paper's own sweep, as a share of the best decrease."""
    problem = r.problem(r.paper.main_scenario, cost=cost)
    costates = r.paper.module("printed").costates
    formula = printed_control if cost == "printed" else None  # it is derived for that cost alone
    swept = Derivation(problem, costates, formula, where=patch_cells(problem)).sweep().objective
    uncontrolled = simulate(problem, times=[0], progress=False).objective
    best_gain = uncontrolled - solve(problem, times=[0], progress=False).objective
    if best_gain <= NEGLIGIBLE_GAIN * uncontrolled:
        return math.nan
    return (uncontrolled - swept) / best_gain


BLOCKING_IS_OPTIMAL = Conclusion(
    "The blocking that the paper derives is optimal.",
    "Abstract",
    [
        Test(
            "gain reached, printed J",
            lambda r: share_of_best_gain(r, "printed"),
            "Under the printed J, in which blocking is free, its sweep reaches {} of the best gain",
            at_least=OPTIMAL_SHARE,
            template="{:.1%}",
        ),
        Test(
            "gain reached, if blocking has a price",
            lambda r: share_of_best_gain(r, "effort"),
            "If blocking has a price, as the text describes, it reaches {}",
            at_least=OPTIMAL_SHARE,
            template="{:.1%}",
        ),
    ],
)
