"""The conclusions of sir_vaccination: in its abstract, its section 5 and the end of section 4.2."""

import xarray as xr

from epilib.analysis.audit.derivation import Derivation
from epilib.papers.conclusions import (
    HORIZON,
    PRINTED_RATES,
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
from epilib.papers.sir_vaccination.claims import runs_by_position
from epilib.papers.sir_vaccination.printed import control, costates
from epilib.papers.sir_vaccination.values import PAPER, TARGET, W

SETTING = (
    "The printed rates give a faster epidemic than the text describes, so β and α are refitted to "
    "the paper's Figure 10. The paper gives no weights or bounds, so we inferred or assumed them."
)

TRANSMISSION = scan_rates(PAPER)[0]
PRICE = scan_factor("price of control", ["control_weight"], [10**power for power in range(8)])
REWARD = scan_factor("reward for the removed", ["removed_weight"], WEIGHT_FACTORS)
SCANS = [TRANSMISSION, PRINTED_RATES, PRICE, REWARD, scan_bound("u_max", 0.9), HORIZON]


def fall_in_peak(r: Runs, run: xr.Dataset) -> float:
    """Return the share by which vaccination lowers the target's highest count of infected."""
    return float(1 - run.I.sel(TARGET).max() / r["uncontrolled"].I.sel(TARGET).max())


def rise_in_removed(r: Runs, run: xr.Dataset) -> float:
    """Return the further removed in the target at the end, as a share of its initial population."""
    return float((run.R - r["uncontrolled"].R).sel(TARGET)[-1] / r.value("population"))


CONCLUSIONS = [
    Conclusion(
        "Vaccinating one patch reduces infection in a neighbouring target patch.",
        "Abstract and section 5",
        [Test("fall in the target's highest count", lambda r: fall_in_peak(r, r["controlled"]))],
        "Vaccinating next door lowers the target's highest number of infected by {0} and its "
        "illness over the whole run by {1} with our refitted rates, or by "
        "{at[rates as printed][0]} and {at[rates as printed][1]} with the printed ones. Much of "
        "this is delay: over twice the horizon, the peak falls by {at[horizon ×2][0]}.",
        SCANS,
        alternatives=[
            Test(
                "fall in its illness over the whole run",
                lambda r: 1 - r["controlled"].cases / r["uncontrolled"].cases,
            )
        ],
    ),
    Conclusion(
        "Vaccinating one patch raises the number of removed people in the target patch.",
        "Abstract and section 5",
        [Test("rise in the removed", lambda r: rise_in_removed(r, r["controlled"]))],
        "By the end of the run, vaccinating next door has raised the number of removed in the "
        "target by {0} of its initial population, because vaccinated people move in.",
        SCANS,
    ),
    Conclusion(
        "The vaccination that the paper derives achieves this at optimal cost.",
        "Abstract",
        [
            Test(
                "sweep's share of the best decrease in J",
                lambda r: share_of_best_gain(
                    r,
                    Derivation(r.problem("controlled"), costates, control, where=W),
                    r["controlled"].objective,
                ),
                is_complete=True,
            )
        ],
        "The paper's forward-backward sweep achieves {0} of the best decrease in its objective J, "
        "with the weights and bounds that we chose.",
        [*SCANS[1:4], START],
    ),
    Conclusion(
        "Wherever the vaccinated patch lies, if it shares a neighbour with the target, the target "
        "keeps its susceptible, has fewer infected, and gains many removed.",
        "Section 4.2",
        [
            Test(
                "fall in the target's highest count",
                lambda r: [fall_in_peak(r, run) for run in runs_by_position(r)],
            ),
            Test(
                "rise in the removed",
                lambda r: [rise_in_removed(r, run) for run in runs_by_position(r)],
            ),
            Test(
                "share of the susceptible kept",
                lambda r: [
                    float(run.S.sel(TARGET)[-1] / r.value("population"))
                    for run in runs_by_position(r)
                ],
                is_complete=True,
            ),
        ],
        "With our refitted rates, the target's highest number of infected falls by {0}, and its "
        "removed rise by {1} of its initial population, depending on the position. Vaccinating "
        "the two upper corners lowers that number by only {runs[0][0]:.0%}, and leaves the target "
        "{runs[2][0]:.0%} of its initial susceptible.",
        [TRANSMISSION, PRINTED_RATES],
    ),
]
