"""Where the values of covid_regions come from, and the runs that it shows.

The figures and the verdicts use the sets of values in `stand_ins`. The defaults of `problem` are a
rougher stand-in, which `refit` makes: it meets each stated value, but not the differences between
them.
"""

from typing import TYPE_CHECKING

from epilib.core.spaces import Regions
from epilib.papers.covid_regions.model import (
    ASSUMED,
    COMPARTMENTS,
    STRATEGIES,
    problem,
    stand_in_keywords,
)
from epilib.papers.covid_regions.printed import AVERTED, COSTS, END_VALUES
from epilib.papers.covid_regions.stand_ins import fit_quantities, load_fitted_values, stand_ins
from epilib.papers.paper import Paper, Scenario
from epilib.solver import solve

if TYPE_CHECKING:
    from epilib.analysis.fit import Fit

# Strategy 3's cost is in doubt, so it stays out of the fit, which then predicts it.
TARGETS = {f"{name}, strategy {s}": v for s, ends in END_VALUES.items() for name, v in ends.items()}
TARGETS |= {f"cost, strategy {s}": cost for s, cost in COSTS.items() if s != 3}
TARGETS |= {f"averted, strategy {s}": averted for s, averted in AVERTED.items()}

# The lower bound, first guess and upper bound of each fitted value. The bounds keep every outflow
# below 1. The guesses are round numbers that a search from random starts found.
UNKNOWNS = {
    "b_h": (1, 700, 5000),
    "mu_h": (0.001, 0.3, 0.35),
    "mu_h_others": (0.001, 0.025, 0.35),
    "beta1": (0.001, 0.7, 0.9),
    "beta3": (0.001, 0.18, 0.5),
    "alpha1": (0.001, 0.24, 0.35),
    "alpha1_others": (0.001, 0.02, 0.35),
    "alpha2": (0.0001, 0.005, 0.1),
    "b_a": (1, 30, 5000),
    "b_a_others": (1, 600, 5000),
    "mu_a": (0.001, 0.025, 0.3),
    "beta4": (0.001, 0.06, 0.6),
    "delta3": (0.001, 0.02, 0.3),
    "beta2_between": (0.001, 0.4, 0.6),
    "beta5_between": (0.001, 0.12, 0.3),
    "S0": (100, 400, 20_000),
    "S0_others": (100, 2800, 20_000),
    "u_max": (0.01, 0.09, 1),
    "v_max": (0.01, 0.95, 1),
    "w_max": (0.001, 0.14, 0.3),
    "theta_max": (0.001, 0.035, 0.4),
}

PAPER = Paper(
    key="covid_regions",
    title="A multi-region discrete time mathematical modeling of the dynamics of Covid-19 virus "
    "propagation using optimal control",
    authors=("Khajji", "Kada", "Balatif", "Rachik"),
    year=2020,
    journal="Journal of Applied Mathematics and Computing",
    doi="10.1007/s12190-020-01354-3",
    question="Which Covid-19 strategy is worth its cost?",
    figures=range(3, 17),
    problem=problem,
    scenarios={
        "no_contact": Scenario(
            controlled=False, keywords={f"beta{k}_between": 0 for k in (1, 2, 4, 5)}
        ),
        "strategy_0": Scenario(controlled=False),
        **{f"strategy_{s}": Scenario(controlled=True, keywords={"strategy": s}) for s in COSTS},
    },
    sources={
        "steps": ("assumed", "the cases averted are about 100 times the differences at the end"),
        **dict.fromkeys(
            ASSUMED, ("assumed", "stand-in: a round number near where trial fits left it")
        ),
        **dict.fromkeys(
            ("E0", "I0", "Q0", "R0", "Ia0"),
            ("assumed", "stand-in: an outbreak that is just beginning"),
        ),
        **dict.fromkeys(
            load_fitted_values()[0], ("inferred", "stand-in: the first of several fits")
        ),
        **{
            f"{k}_max": ("inferred", "stand-in: fitted; the control rests on it", 1)
            for k in STRATEGIES[4]
        },
    },
    main_scenario="strategy_4",
    notebook_values={"controlled": "1"},
    rates={
        "transmission": [*(f"beta{k}" for k in "1234"), *(f"beta{k}_between" for k in "1245")],
        "progression": ["alpha1", "alpha2", "alpha3"],
        "deaths": ["mu_h", "mu_a", "delta1", "delta2", "delta3"],
    },
    stand_ins=stand_ins,
    other_values=dict(sorted((ASSUMED | load_fitted_values()[0]).items())),
    footnote="Stand-in values, fitted to the paper's results: its Tables 1 and 2 were not at hand",
    has_printed_values=False,
)


def predict_targets(**fitted: float) -> dict[str, float]:
    """Solve each strategy with these values, and return the quantities in TARGETS, among others."""
    keywords = stand_in_keywords(Regions([1, 2]), fitted)
    problems = [problem(strategy=s, **keywords) for s in STRATEGIES]
    runs = [solve(each, times=[100], starts=["full"]) for each in problems]
    ends = [{name: run[name].values[0, 0] for name in COMPARTMENTS} for run in runs]
    costs = [run.spending for run in runs]
    averted = [runs[0].cases - run.cases for run in runs]
    return fit_quantities(ends, costs, averted, left_out=[3])


def refit() -> "Fit":
    """Run the fit that made stand_in.json. It warns, rightly, that its values are not unique.

    Returns
    -------
    Fit
        The estimates, with the paper's numbers beside the fitted ones in `comparison`.
    """
    from epilib.analysis.fit import fit  # slow to import, and a solve does not need it

    bounds = {name: (low, high) for name, (low, _, high) in UNKNOWNS.items()}
    start = {name: guess for name, (_, guess, _) in UNKNOWNS.items()}
    return fit(predict_targets, TARGETS, bounds, start=start)
