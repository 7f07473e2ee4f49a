"""Where the values of sir_vaccination come from, and the runs that it shows."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from epilib.papers.building import OUTBREAK
from epilib.papers.paper import Paper, Runs, Scenario
from epilib.papers.sir_vaccination.model import problem

if TYPE_CHECKING:
    from epilib.analysis.fit import Fit

TARGET = {"row": 2, "column": 3}
W = [(2, 3), (3, 2), (3, 4)]  # the cells for which the paper derives costates

PAPER = Paper(
    key="sir_vaccination",
    title="Optimal neighboring infection control strategy on a multi-regions-based SIR epidemic "
    "model",
    authors=(
        "Bidah, Sara",
        "Lhous, Mustapha",
        "Boutayeb, Hamza",
        "Zakary, Omar",
        "Rachik, Mostafa",
    ),
    year=2021,
    journal="Journal of Mathematical and Computational Science",
    doi="10.28919/jmcs/5499",
    question="Can vaccinating one patch protect another?",
    figures=range(2, 11),
    problem=problem,
    scenarios={"uncontrolled": Scenario(controlled=False), "controlled": Scenario(controlled=True)},
    sources={
        "steps": ("assumed", "the last instant that the text names"),
        "beta": (
            "inferred",
            "fitted by refit(), with alpha, to the target's curves in Figure 10",
            2e-5,
        ),
        "alpha": (
            "inferred",
            "refit() takes it to its lower bound, which is a tenth of the printed value",
            2e-3,
        ),
        "infected_weight": ("assumed", "only the ratios of the weights matter"),
        "removed_weight": ("assumed", "a removed person counts as much as an infected one"),
        "control_weight": (
            "inferred",
            "low, since the vaccinated cells have almost no susceptibles by step 100; the "
            "default is assumed, and keeps u inside its bounds",
        ),
        "u_min": ("assumed", "no vaccination"),
        "u_max": ("assumed", "near 1, and with the other outflows still below it"),
    },
    meanings=OUTBREAK,
    main_scenario="controlled",
    rates={"transmission": ["beta"], "recovery": ["gamma"], "deaths": ["alpha"]},
    printed_rates=["beta", "gamma", "alpha", "d"],
    reconciled={"beta": 1.03e-5, "alpha": 2e-4, "control_weight": 1},
)


def turning_step(curve: xr.DataArray) -> float:
    """Return the step at which a curve stops rising, interpolated so that a fit can follow it.

    The slope is known half-way between steps, and is taken to be linear around its zero.
    """
    slopes = np.diff(curve.values)
    turn = int(np.argmax(slopes < 0))
    if turn == 0:  # the curve never falls, or falls from the start
        return float(curve.values.argmax())
    return turn + 0.5 - slopes[turn] / (slopes[turn] - slopes[turn - 1])


def refit() -> "Fit":
    """Fit beta and alpha to the two numbers that the paper reads from the uncontrolled target.

    Returns
    -------
    Fit
        The estimates, with the paper's numbers beside the fitted ones in `comparison`.
    """
    from epilib.analysis.fit import fit  # slow to import, and a solve does not need it

    def outcome(**values: float) -> dict[str, object]:
        target = Runs(PAPER, printed=True, given=values)["uncontrolled"].sel(TARGET)
        return {
            "infected at step 600": target.I.sel(time=600),
            "step at which S turns": turning_step(target.S),
        }

    targets = {"infected at step 600": 60, "step at which S turns": 500}
    bounds = {"beta": (1e-6, 1e-4), "alpha": (2e-4, 1e-2)}
    return fit(outcome, targets, bounds, start={"beta": 2e-5, "alpha": 2e-3})
