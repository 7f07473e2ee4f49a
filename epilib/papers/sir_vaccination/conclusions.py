"""What the abstract of sir_vaccination and its section 5 conclude."""

from epilib.analysis.audit.derivation import Derivation
from epilib.papers.conclusions import MARKED, Conclusion, Test
from epilib.papers.paper import Runs
from epilib.papers.sir_vaccination.printed import control, costates
from epilib.papers.sir_vaccination.values import TARGET, W


def peak_left(r: Runs) -> float:
    with_it, without = (r[name].I.sel(TARGET).max() for name in ("controlled", "uncontrolled"))
    return float(with_it / without)


def more_removed(r: Runs) -> float:
    with_it, without = (r[name].R.sel(TARGET)[-1] for name in ("controlled", "uncontrolled"))
    return float(with_it / without)


def gain(r: Runs) -> float:
    """The share of the optimum's gain in J that the paper's own costates and sweep reach."""
    swept = Derivation(r.problem("controlled"), costates, control, where=W).sweep().objective
    none, best = r["uncontrolled"].objective, r["controlled"].objective
    return (none - swept) / (none - best)


CONCLUSIONS = [
    Conclusion(
        "Vaccinating one patch reduces infection in a neighbouring target patch.",
        "Abstract and section 5",
        [
            Test(
                "peak in the target, with over without",
                peak_left,
                "With vaccination, the target's highest count is {} of that without",
                at_most=MARKED,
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
                more_removed,
                "The target ends with {} times as many removed",
                at_least=1.25,
                form="{:.3g}",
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
                gain,
                "Its sweep reaches {} of the best gain in J",
                at_least=0.99,
                form="{:.1%}",
            )
        ],
    ),
]
