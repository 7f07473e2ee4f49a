"""The conclusions in the abstract of sirs_threshold and in its section 5."""

from epilib.analysis.audit.derivation import Derivation
from epilib.papers.conclusions import (
    HORIZON,
    PRINTED_RATES,
    SMALL_SHARES,
    START,
    WEIGHT_FACTORS,
    Conclusion,
    Test,
    scan_bound,
    scan_factor,
    scan_rates,
    share_of_best_gain,
)
from epilib.papers.paper import Runs
from epilib.papers.sirs_threshold.claims import best_total, total
from epilib.papers.sirs_threshold.printed import control, costates
from epilib.papers.sirs_threshold.values import PAPER
from epilib.solver import simulate, solve

SETTING = (
    "The printed rates give almost no epidemic, so β is ten times the printed value and γ and α "
    "are exchanged, which gives the counts that the text reports. The bounds are fitted to those "
    "counts too. The paper gives no weights, so we assumed that all are equal."
)
STRATEGIES = [f"scenario_{number}" for number in range(1, 5)]
REPORTED_LEVEL = 10_000  # the paper finds more infected than this in almost every province
SMALL_REWARD = {"recovered_weight": 0.001}  # plausible, since the recovered are millions

RATES = scan_rates(PAPER)
PRICE = scan_factor("price of control", ["vaccination_weight", "travel_weight"], WEIGHT_FACTORS)
REWARD = scan_factor("reward for the recovered", ["recovered_weight"], (*SMALL_SHARES, 1))
SCANS = [
    RATES[0],
    PRINTED_RATES,
    scan_bound("u_max", 0.23),
    scan_bound("v_max", 0.9),
    PRICE,
    HORIZON,
]


def falls_in_peak(r: Runs) -> list[float]:
    """Return the share by which each strategy lowers the peak of the infected in all provinces."""
    without, *peaks = (float(r[name].I.sum("region").max()) for name in ["scenario_0", *STRATEGIES])
    return [1 - peak / without for peak in peaks]


def gains_of_sweep(r: Runs) -> list[float]:
    """Return the share of the best known gain in the printed J that the sweep gets in each run.

    Solving with free switch times is too slow to scan. The best known J is therefore the lower of
    a sweep with exact costates, and of full vaccination with no restriction of travel.
    """
    shares = []
    for scenario in STRATEGIES:
        problem = r.problem(scenario, cost="printed")
        exact = solve(problem, times=[0], progress=False, **PAPER.solver_options)
        unrestricted = simulate(problem, {"u": r.value("u_max")}, times=[0], progress=False)
        best = min(exact.objective, unrestricted.objective)
        shares.append(share_of_best_gain(r, Derivation(problem, costates, control), best))
    return shares


CONCLUSIONS = [
    Conclusion(
        "Without control, the epidemic spreads from Casablanca to every province.",
        "Sections 4.3 and 5",
        [
            Test(
                "share of provinces reached",
                lambda r: float((r["scenario_0"].I.max("time") > REPORTED_LEVEL).mean()),
                is_complete=True,
            )
        ],
        "With the rates that we refitted to the paper's results, the number of infected passes "
        f"{REPORTED_LEVEL:,}, the level that it reports, in {{0}} of the provinces. With its "
        "printed rates, that happens in {at[rates as printed][0]} of them.",
        [*RATES, PRINTED_RATES],
    ),
    Conclusion(
        "Each of the four strategies is effective.",
        "Section 5",
        [Test("fall in the peak", falls_in_peak)],
        "With the rates that we refitted to the paper's results, the four strategies lower the "
        "peak of infection by {runs[0][0]:.1%} to {runs[0][3]:.1%}. With its printed rates there "
        "is almost no epidemic, and they lower the peak by {at[rates as printed][0]}.",
        SCANS,
    ),
    Conclusion(
        "Scenario 4, with both low thresholds, gives the fewest infected and the most recovered.",
        "Abstract and section 5",
        [
            Test(
                "lead in fewer infected", lambda r: 1 - total(r, 4, "I") / best_total(r, "I", min)
            ),
            Test(
                "lead in more recovered", lambda r: total(r, 4, "R") / best_total(r, "R", max) - 1
            ),
        ],
        "With the refitted rates, scenario 4 ends with {0} fewer infected than the next best "
        "scenario. It does not have the most recovered: its count differs from scenario 3's by "
        "{runs[1][0]:.1%} at the end, and by {2} over the whole run.",
        SCANS,
        alternatives=[
            Test(
                "lead in recovered over the whole run",
                lambda r: float(
                    r["scenario_4"].R.sum() / max(r[k].R.sum() for k in STRATEGIES[:3]) - 1
                ),
            )
        ],
    ),
    Conclusion(
        "The controls that the thresholds switch on are optimal.",
        "Abstract",
        [Test("sweep's share of the best decrease in J", gains_of_sweep, is_complete=True)],
        "In scenario 4, the paper's forward-backward sweep achieves {runs[0][3]:.0%} of the best "
        "known decrease in J if a recovered person counts as much as an infected one, and "
        "{runs[1][3]:.0%} if a thousandth as much. The paper does not print these weights.",
        [REWARD, PRINTED_RATES, START],
        unknowns=[
            Test(
                "share with a small reward for the recovered",
                lambda r: gains_of_sweep(r.vary(given=SMALL_REWARD)),
                is_complete=True,
            )
        ],
    ),
]
