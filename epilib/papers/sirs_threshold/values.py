"""Where the values of sirs_threshold come from, and the runs that it shows."""

from typing import TYPE_CHECKING

from epilib.papers.building import OUTBREAK
from epilib.papers.paper import Paper, Runs, Scenario
from epilib.papers.sirs_threshold.model import problem

if TYPE_CHECKING:
    from epilib.analysis.fit import Fit

WEIGHT_SOURCE = (
    "assumed",
    "all weights alike, which keeps a control at its bound while it matters",
)

PAPER = Paper(
    key="sirs_threshold",
    title="On the optimal vaccination and travel-restriction controls with a discrete multi-region "
    "SIRS epidemic model",
    authors=(
        "Boutayeb, Hamza",
        "Bidah, Sara",
        "Zakary, Omar",
        "Lhous, Mustapha",
        "Rachik, Mostafa",
    ),
    year=2021,
    journal="Communications in Mathematical Biology and Neuroscience",
    doi="10.28919/cmbn/4954",
    question="When should a province restrict travel and vaccinate?",
    figures=range(2, 32),
    problem=problem,
    scenarios={
        "scenario_0": Scenario(controlled=False),
        "scenario_1": Scenario(controlled=True, keywords={"travel_threshold": 1000}),
        "scenario_2": Scenario(controlled=True, keywords={"travel_threshold": 100}),
        "scenario_3": Scenario(
            controlled=True, keywords={"travel_threshold": 1000, "vaccination_threshold": 200}
        ),
        "scenario_4": Scenario(
            controlled=True, keywords={"travel_threshold": 100, "vaccination_threshold": 200}
        ),
    },
    sources={
        "beta": ("inferred", "refit(), to one digit: ten times the printed value", 1e-3),
        "gamma": ("inferred", "refit(), to one digit: the value printed for alpha", 1e-5),
        "alpha": (
            "inferred",
            "the value printed for gamma, taking the two to be exchanged",
            1e-4,
        ),
        "u_max": ("inferred", "refit(), to two digits; with the printed values, 0.9 is assumed"),
        "v_max": ("inferred", "refit(), to one digit"),
        "coupling": ("assumed", "Table 2 has one infection rate, within and between provinces"),
        "u_min": ("assumed", "no vaccination"),
        "v_min": ("assumed", "no restriction"),
        "cost": ("assumed", "'printed' counts a province only while a switch is on"),
        **{
            f"{k}_weight": WEIGHT_SOURCE for k in ("infected", "recovered", "vaccination", "travel")
        },
    },
    meanings={
        "first_cases": OUTBREAK["first_cases"],
        "cost": ("'printed' counts a province in J only while one of its switches is on", ""),
    },
    main_scenario="scenario_4",
    rates={"transmission": ["beta"], "recovery": ["gamma"], "deaths": ["alpha"]},
    printed_rates=["beta", "gamma", "alpha", "d", "theta"],
    reconciled={"beta": 1e-2, "gamma": 1e-4, "alpha": 1e-5, "u_max": 0.23},
    solver_options={"starts": ("none", "full"), "move_switches": False},  # the paper's own sweep
)


def refit() -> "Fit":
    """Fit two rates and the two upper bounds to four numbers that the paper states.

    Returns
    -------
    Fit
        The estimates, with the paper's numbers beside the fitted ones in `comparison`.
    """
    from epilib.analysis.fit import fit  # slow to import, and a solve does not need it

    def outcome(**values: float) -> dict[str, object]:
        runs = Runs(PAPER, printed=False, given=values)
        end = runs["scenario_2"].isel(time=-1)
        return {
            "most infected, scenario 0": runs["scenario_0"].I.max(),
            "recovered in Casablanca, scenario 2": end.R.sel(region="Casablanca"),
            "infected in Mediouna, scenario 2": end.I.sel(region="Mediouna"),
            "most infected, scenario 3": runs["scenario_3"].I.max(),
        }

    start = {"beta": 5e-3, "gamma": 1e-5, "v_max": 0.5, "u_max": 0.5}
    targets = dict(zip(outcome(**start), [1e5, 8, 1000, 250], strict=True))
    bounds = {"beta": (1e-4, 0.05), "gamma": (1e-6, 0.01), "v_max": (0, 1), "u_max": (0.01, 0.9)}
    return fit(outcome, targets, bounds, start=start)
