"""The conclusions in the abstract of sir_vaccination and in its section 5."""

from epilib.analysis.audit.derivation import Derivation
from epilib.papers.conclusions import OPTIMAL_SHARE, RAISED, REDUCED, Conclusion, Test
from epilib.papers.paper import Runs
from epilib.papers.sir_vaccination.printed import control, costates
from epilib.papers.sir_vaccination.values import TARGET, W


def peak_ratio(r: Runs) -> float:
    """Return the target's highest count of infected with vaccination, over that without."""
    return float(r["controlled"].I.sel(TARGET).max() / r["uncontrolled"].I.sel(TARGET).max())


def removed_ratio(r: Runs) -> float:
    """Return the target's final count of the removed with vaccination, over that without."""
    ratio = r["controlled"].R / r["uncontrolled"].R
    return float(ratio.sel(TARGET)[-1])


def share_of_best_gain(r: Runs) -> float:
    """Return the decrease in J from the paper's own sweep, as a share of the best decrease."""
    swept = Derivation(r.problem("controlled"), costates, control, where=W).sweep().objective
    uncontrolled, optimum = r["uncontrolled"].objective, r["controlled"].objective
    return (uncontrolled - swept) / (uncontrolled - optimum)


CONCLUSIONS = [
    Conclusion(
        "Vaccinating one patch reduces infection in a neighbouring target patch.",
        "Abstract and section 5",
        [
            Test(
                "peak in the target, with over without",
                peak_ratio,
                "With vaccination, the target's highest count is {} of that without",
                at_most=REDUCED,
            )
        ],
        "Vaccination next door delays the target's epidemic; the run ends before its peak.",
    ),
    Conclusion(
        "It raises the number of removed people in the target patch.",
        "Abstract and section 5",
        [
            Test(
                "removed in the target, with over without",
                removed_ratio,
                "The target ends with {} times as many removed",
                at_least=RAISED,
                template="{:.3g}",
            )
        ],
        "They are vaccinated people who move in.",
    ),
    Conclusion(
        "The vaccination that the paper derives does so at optimal cost.",
        "Abstract",
        [
            Test(
                "gain reached",
                share_of_best_gain,
                "Its sweep reaches {} of the best gain in J",
                at_least=OPTIMAL_SHARE,
                template="{:.1%}",
            )
        ],
    ),
]
