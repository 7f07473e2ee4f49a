"""The tests that the conclusions of sis_cell and sir_patch share."""

import xarray as xr

from epilib.analysis.audit.derivation import Derivation
from epilib.papers.blocking import patch_cells, printed_control
from epilib.papers.conclusions import Conclusion, Test
from epilib.papers.paper import Runs
from epilib.solver import simulate, solve


def inside(run: xr.Dataset) -> xr.DataArray:
    """The infected in the protected cells, by step."""
    return (run.I * run.input_in_patch).sum(["row", "column"])


def peak_left(controlled: str, uncontrolled: str, what: str, at_most: float) -> Test:
    def measure(r: Runs) -> float:
        return float(inside(r[controlled]).max() / inside(r[uncontrolled]).max())

    says = f"With blocking, the peak in the {what} is {{}} of the peak without"
    return Test(
        f"peak in the {what}, with over without", measure, says, at_most=at_most, form="{:.1%}"
    )


def gain(r: Runs, cost: str) -> float:
    """The share of the optimum's gain in J that the paper's own costates and sweep reach."""
    problem, costates = r.problem(r.paper.main, cost=cost), r.paper.part("printed").costates
    formula = printed_control if cost == "printed" else None  # it is derived for that cost alone
    swept = Derivation(problem, costates, formula, where=patch_cells(problem)).sweep().objective
    none, best = (run(problem, times=[0], progress=False).objective for run in (simulate, solve))
    return (none - swept) / (none - best) if none - best > 1e-3 * none else float("nan")


OPTIMAL = Conclusion(
    "The blocking that the paper derives is optimal.",
    "Abstract",
    [
        Test(
            "gain reached, printed J",
            lambda r: gain(r, "printed"),
            "Under the printed J, in which blocking is free, its sweep reaches {} of the best gain",
            at_least=0.99,
            form="{:.1%}",
        ),
        Test(
            "gain reached, if blocking has a price",
            lambda r: gain(r, "effort"),
            "If blocking has a price, as the text describes, it reaches {}",
            at_least=0.99,
            form="{:.1%}",
        ),
    ],
)
