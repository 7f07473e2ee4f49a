"""The measures that the conclusions of sis_cell and sir_patch share."""

from collections.abc import Sequence

from epilib.analysis.audit.derivation import Derivation
from epilib.papers.blocking import patch_cells, printed_control
from epilib.papers.conclusions import Test, share_of_best_gain
from epilib.papers.paper import Runs


def gain_of_sweep(r: Runs, scenario: str, cost: str) -> float:
    """Return the share of the best decrease in J that the paper's own sweep reaches."""
    problem = r.problem(scenario, cost=cost)
    costates = r.paper.module("printed").costates
    formula = printed_control if cost == "printed" else None  # it is derived for that cost alone
    return share_of_best_gain(r, Derivation(problem, costates, formula, where=patch_cells(problem)))


def build_optimality_test(scenarios: Sequence[str]) -> Test:
    """Return the test that the paper's sweep minimises the printed J in each of the scenarios."""
    return Test(
        "sweep's share of the best decrease in J",
        lambda r: [gain_of_sweep(r, scenario, "printed") for scenario in scenarios],
        is_complete=True,
    )


# The papers speak of the cost of blocking, but their J has none. This J is our reading of them.
OPTIMAL_AT_A_PRICE = Test(
    "sweep's share when blocking has a price",
    lambda r: gain_of_sweep(r, r.paper.main_scenario, "effort"),
    is_complete=True,
)
