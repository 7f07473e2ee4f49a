"""Where the values of sis_cell come from, and the runs that it shows."""

from typing import TYPE_CHECKING

from epilib.papers import blocking
from epilib.papers.paper import Paper, Scenario
from epilib.papers.sis_cell.model import problem
from epilib.papers.sis_cell.printed import costates

if TYPE_CHECKING:
    from epilib.analysis.fit import Fit

SWEEP_WEIGHT = 3600.0  # control_weight in the sign-reversed sweep: refit(), to two digits

PAPER = Paper(
    key="sis_cell",
    title="A multi-regions SIS discrete influenza pandemic model with a travel-blocking vicinity "
    "optimal control approach on cells",
    authors=("Abouelkheir, Imane", "Rachik, Mostafa", "Zakary, Omar", "Elmouki, Ilias"),
    year=2017,
    journal="American Journal of Computational and Applied Mathematics",
    doi=None,
    question="Can blocking travel keep influenza out of one cell?",
    figures=range(1, 5),
    problem=problem,
    scenarios={
        "uncontrolled": Scenario(controlled=False),
        "controlled": Scenario(controlled=True, keywords={"cost": "printed"}),
    },
    sources=blocking.SOURCES
    | {
        "steps": ("assumed", "the last instant that the text names"),
        "u_max": ("assumed", "an open link; the paper asks for a bound below 1, and gives none"),
        "cost": ("printed", "it charges u², so blocking is free; 'effort' charges for blocking"),
    },
    meanings=blocking.KEYWORD_MEANINGS,
    main_scenario="controlled",
    rates={"transmission": ["beta"], "recovery": ["theta"], "deaths": ["alpha"]},
    printed_rates=["beta", "theta", "alpha", "d"],
    other_values={"control_weight of the sweep": SWEEP_WEIGHT},
)


def refit() -> "Fit":
    """Fit the sweep's weight to the one infected person that the paper has in C55 at step 300.

    Returns
    -------
    Fit
        The estimates, with the paper's numbers beside the fitted ones in `comparison`.
    """
    from epilib.analysis.fit import fit  # slow to import, and a solve does not need it

    def outcome(control_weight: float) -> dict[str, object]:
        run = blocking.build_and_sweep(problem, costates, control_weight, {})
        return {"infected": run.I.sel(time=300, row=5, column=5)}

    return fit(
        outcome, {"infected": 1}, {"control_weight": (1e2, 1e7)}, start={"control_weight": 1e4}
    )
