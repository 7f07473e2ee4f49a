"""The conclusions in the abstract of covid_regions and in its closing section."""

from operator import truediv

from epilib.analysis.audit.derivation import Derivation
from epilib.papers.conclusions import (
    HORIZON,
    START,
    Conclusion,
    Scan,
    Test,
    scan_factor,
    scan_rates,
    share_of_best_gain,
)
from epilib.papers.covid_regions import economics
from epilib.papers.covid_regions.claims import costs_per_case, final
from epilib.papers.covid_regions.printed import AVERTED, COSTS, END_VALUES, control, costates
from epilib.papers.covid_regions.values import PAPER
from epilib.papers.paper import Runs

SETTING = (
    "Our copy of the paper lacks its tables of values. We use stand-ins: five sets of rates and "
    "bounds fitted to the results that it reports, except for the costs of strategies 1 and 3, "
    "which no fit came near. The first set is marked as the paper's setting."
)

# With much larger factors, more people would leave a compartment in one step than it holds.
RATES = scan_rates(PAPER, (0.5, 0.6, 0.7, 0.85, 1, 1.2, 1.4))
BOUNDS = scan_factor(
    "upper bounds", ["u_max", "v_max", "w_max", "theta_max"], (0.2, 0.4, 0.6, 0.8, 1)
)
PRICE = scan_factor("price of control", ["A1", "A2", "A3", "A4"], [10**power for power in range(5)])
STAND_IN = Scan("stand-in", range(1, 6), lambda r, number: r.each_stand_in()[number - 1], 1)
SCANS = [STAND_IN, *RATES[:2], BOUNDS, PRICE, HORIZON]


def differences(r: Runs) -> dict[str, float]:
    """Return the difference from no control in each final count that the paper reports.

    Each is a share of the larger count. It is positive if the count moves as the paper says, which
    is up for the quarantined and down for the others. "E1" is the exposed under strategy 1.
    """
    shares = {}
    for strategy in COSTS:
        for name in END_VALUES[strategy]:
            controlled, without = (final(r, f"strategy_{k}", name) for k in (strategy, 0))
            fall = (without - controlled) / max(without, controlled)
            shares[f"{name}{strategy}"] = -fall if name == "Q" else fall
    return shares


def gains_of_sweep(r: Runs) -> list[float]:
    """Return the share of the best gain in J that the paper's sweep reaches in each strategy."""
    return [
        share_of_best_gain(
            r, Derivation(r.problem(k), costates, control, where="1"), r[k].objective
        )
        for k in (f"strategy_{strategy}" for strategy in COSTS)
    ]


MOST_COST_EFFECTIVE = Conclusion(
    "Strategy 3 is the most cost-effective.",
    "Abstract",
    [
        Test(
            "saving per case with stand-in values",
            lambda r: 1 - truediv(*costs_per_case(economics.solved(r))),
        )
    ],
    "In the paper's Table 3, strategy 3 costs {1} less per case averted than the next best. We "
    "could not check that table, because our copy lacks the paper's parameter values, and the "
    "values that we fitted in their place miss its costs of strategies 1 and 3.",
    SCANS,
    unknowns=[
        Test(
            "saving per case in Table 3",
            lambda r: 1 - truediv(*costs_per_case(economics.table_3())),
        )
    ],
)
CONCLUSIONS = [
    Conclusion(
        "Every strategy makes a marked difference, compared with no control.",
        "Conclusion",
        [Test("difference in the final counts", differences)],
        "The final number of exposed people falls by {runs[0][E1]:.0%} under strategy 1 and by "
        "{runs[0][E4]:.0%} under strategy 4, and all the counts that the paper reports change by "
        "{0}. Our values were fitted to these counts, so this shows only that the model can give "
        "them.",
        SCANS,
    ),
    MOST_COST_EFFECTIVE._replace(
        text="By cost-effectiveness analysis, strategy 3 is the optimal and most effective one.",
        where="Conclusion",
        reason="This restates the conclusion that strategy 3 is the most cost-effective, which "
        "rests on a table that we could not check. In cases averted alone, that table gives "
        "strategy 3 {1} of the effect of strategy 4.",
        alternatives=[
            Test(
                "cases averted in Table 3, over strategy 4's",
                lambda r: AVERTED[3] / AVERTED[4],
                is_complete=True,
            )
        ],
        scans=[],
        repeats="covid_regions-C3",
    ),
    MOST_COST_EFFECTIVE,
    Conclusion(
        "The controls that the paper derives are optimal.",
        "Abstract and conclusion",
        [Test("sweep's share of the best decrease in J", gains_of_sweep, is_complete=True)],
        "With values fitted to the paper's results, its forward-backward sweep achieves {0} of "
        "the best decrease in J under each strategy. The controls stay on their fitted bounds "
        "almost throughout, so the errors in the printed costates have little effect.",
        [STAND_IN, PRICE, START],
    ),
]
