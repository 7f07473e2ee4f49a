"""Where the values of covid_regions come from, and the runs that it shows.

The figures and the verdicts use the sets in `stand_ins`. The defaults of `problem` are a rougher
stand-in, which `refit` makes: it meets each stated value, but not the differences between them.
"""

from typing import Any

import epilib
from epilib.core.spaces import Regions
from epilib.papers.covid_regions.model import ASSUMED, STRATEGIES, problem, stand_in
from epilib.papers.covid_regions.stand_ins import fitted, stand_ins
from epilib.papers.covid_regions.stated import AVERTED, COSTS, END_VALUES
from epilib.papers.paper import Paper, Scenario

# Strategy 3's cost is in doubt, so it stays out of the fit, which then predicts it.
TARGETS = {
    f"{name}, strategy {s}": float(v) for s, ends in END_VALUES.items() for name, v in ends.items()
}
TARGETS |= {f"cost, strategy {s}": cost for s, cost in COSTS.items() if s != 3}
TARGETS |= {f"averted, strategy {s}": averted for s, averted in AVERTED.items()}

# Lower bound, first guess, upper bound. The bounds keep every outflow below 1. The guesses are
# round numbers from a search from random starts.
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
        "no_contact": Scenario(False, {f"beta{k}_between": 0 for k in (1, 2, 4, 5)}),
        "strategy_0": Scenario(False),
        **{f"strategy_{s}": Scenario(True, {"strategy": s}) for s in COSTS},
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
        **dict.fromkeys(fitted()[0], ("inferred", "stand-in: the first of several fits")),
        **{
            f"{k}_max": ("inferred", "stand-in: fitted; the control rests on it", 1)
            for k in STRATEGIES[4]
        },
    },
    main="strategy_4",
    shown={"controlled": "1"},
    rates={
        "transmission": [*(f"beta{k}" for k in "1234"), *(f"beta{k}_between" for k in "1245")],
        "progression": ["alpha1", "alpha2", "alpha3"],
        "deaths": ["mu_h", "mu_a", "delta1", "delta2", "delta3"],
    },
    price=dict.fromkeys(["A1", "A2", "A3", "A4"], 1),
    stand_ins=stand_ins,
    more_values=dict(sorted((ASSUMED | fitted()[0]).items())),
    stamp="Stand-in values, fitted to the paper's results: its Tables 1 and 2 were not at hand",
    has_printed_values=False,
)


def outcomes(**fitted: float) -> dict[str, float]:
    """The quantities in TARGETS, from solved runs."""
    keywords = stand_in(Regions([1, 2]), fitted)
    runs = [
        epilib.solve(problem(strategy=s, **keywords), times=[100], starts=["full"])
        for s in END_VALUES
    ]
    found: dict[str, float] = {}
    for s, run in enumerate(runs):
        found |= {f"{name}, strategy {s}": run[name].values[0, 0] for name in END_VALUES[s]}
        found[f"cost, strategy {s}"] = run.attrs["spending"]
        found[f"averted, strategy {s}"] = runs[0].attrs["cases"] - run.attrs["cases"]
    return found


def refit() -> Any:
    """Run the fit that made stand_in.json. It warns, rightly, that its values are not unique."""
    bounds = {name: (low, high) for name, (low, _, high) in UNKNOWNS.items()}
    return epilib.fit(outcomes, TARGETS, bounds, start={name: v[1] for name, v in UNKNOWNS.items()})
