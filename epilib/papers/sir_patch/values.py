"""Where the values of sir_patch come from, and the runs that it shows."""

from functools import partial
from typing import TYPE_CHECKING

import xarray as xr

from epilib.core.problem import Problem
from epilib.papers import blocking
from epilib.papers.paper import Paper, Runs, Scenario
from epilib.papers.sir_patch.model import P, problem
from epilib.papers.sir_patch.printed import costates

if TYPE_CHECKING:
    from epilib.analysis.fit import Fit

SWEEP_WEIGHT = 6.8e5  # control_weight in the sign-reversed sweep: refit(), to two digits
SLOW_RECOVERY = {"gamma": 3.4e-4}  # in the figures without control: refit_gamma(), to two digits
CENTRE, TWO_PATCHES = {"source": (6, 5)}, {"patch": [P, [(2, 6)]]}

PAPER = Paper(
    key="sir_patch",
    title="A multi-regions discrete-time epidemic model with a travel-blocking vicinity optimal "
    "control approach on patches",
    authors=("Zakary, Omar", "Rachik, Mostafa", "Elmouki, Ilias", "Lazaiz, Samih"),
    year=2017,
    journal="Advances in Difference Equations",
    doi="10.1186/s13662-017-1168-4",
    question="Can blocking travel protect a patch of cells?",
    figures=range(2, 22),
    problem=problem,
    scenarios={
        "corner": Scenario(controlled=False, inferred=SLOW_RECOVERY),
        "centre": Scenario(controlled=False, keywords=CENTRE, inferred=SLOW_RECOVERY),
        "corner_baseline": Scenario(controlled=False),  # with the values of the controlled runs
        "corner_controlled": Scenario(controlled=True),
        "centre_controlled": Scenario(controlled=True, keywords=CENTRE),
        "corner_two_patches": Scenario(controlled=True, keywords=TWO_PATCHES),
        "centre_two_patches": Scenario(controlled=True, keywords=CENTRE | TWO_PATCHES),
        "corner_one_open": Scenario(controlled=True, keywords={"open_cells": [(3, 3)]}),
        "upper_right_one_open": Scenario(
            controlled=True, keywords={"open_cells": [(3, 3)], "source": (1, 10)}
        ),
    },
    sources=blocking.SOURCES
    | {
        "source": ("printed", "as in the prose and later captions; six captions say C11"),
        "size": (
            "assumed",
            "as in sis_cell; the abstract has 100 regions, and a caption names C10,10",
        ),
        "gamma of Figures 2 to 7": ("inferred", "refit_gamma(), to two digits", 3e-3),
    },
    meanings=blocking.KEYWORD_MEANINGS,
    main_scenario="corner_controlled",
    notebook_values={"control_weight": SWEEP_WEIGHT, "u_min": 0, "cost": "reversed"},
    rates={"transmission": ["beta"], "recovery": ["gamma"], "deaths": ["alpha"]},
    printed_rates=["beta", "gamma", "alpha", "d"],
    other_values={
        "control_weight of the sweep": SWEEP_WEIGHT,
        "gamma of Figures 2 to 7": SLOW_RECOVERY["gamma"],
    },
    footnote="Reconciled: the printed sweep with its sign reversed, and an inferred weight of "
    f"{SWEEP_WEIGHT:,.0f}",
    controlled_run=partial(blocking.run_for_figure, problem, costates, SWEEP_WEIGHT),
)


def reversed_sweep(built: Problem) -> xr.Dataset:
    """Run the forward-backward sweep that gives the paper's figures with control.

    It uses the paper's costate equations, with the sign of its control formula reversed. It
    minimises no cost, so its result is not an optimum.

    Parameters
    ----------
    built : Problem
        A problem from `papers.sir_patch.problem`.

    Returns
    -------
    xarray.Dataset
        The run at which the sweep comes to rest.

    Raises
    ------
    ConvergenceError
        If the sweep does not come to rest.

    Examples
    --------
    >>> paper = epilib.papers.sir_patch
    >>> run = paper.reversed_sweep(paper.problem(steps=300, control_weight=1e6, cost="printed"))
    >>> bool(run.u.min() < 1)
    True
    """
    return blocking.run_reversed_sweep(built, costates)


def refit() -> "Fit":
    """Fit the sweep's weight to the paper's highest count in a cell of the patch, eight.

    Returns
    -------
    Fit
        The estimates, with the paper's numbers beside the fitted ones in `comparison`.
    """
    from epilib.analysis.fit import fit  # slow to import, and a solve does not need it

    def outcome(control_weight: float) -> dict[str, object]:
        run = blocking.build_and_sweep(problem, costates, control_weight, {})
        return {"infected": blocking.infected_in_patch(run).max()}

    return fit(
        outcome, {"infected": 8}, {"control_weight": (1e2, 1e8)}, start={"control_weight": 1e6}
    )


def refit_gamma() -> "Fit":
    """Fit gamma to the three counts of the removed that the text gives for step 900."""
    from epilib.analysis.fit import fit  # slow to import, and a solve does not need it

    def outcome(gamma: float) -> dict[str, object]:
        runs = Runs(PAPER, printed=True, given={"gamma": gamma})
        corner, centre = (runs[name].R.values[-1] for name in ("corner", "centre"))
        return {
            "every cell, from the corner": corner.mean(),
            "the corners, from the centre": centre[::9, ::9].mean(),
            "the inner cells, from the centre": centre[1:-1, 1:-1].mean(),
        }

    targets = dict(zip(outcome(1e-3), [5, 5, 6], strict=True))
    return fit(outcome, targets, {"gamma": (1e-5, 1e-2)}, start={"gamma": 1e-3})
