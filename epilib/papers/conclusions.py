"""Conclusions, which a paper draws in its abstract or closing section, and the verdicts on them.

Each conclusion has one or two tests. A test is run at the paper's own values, and then in a
one-at-a-time sensitivity analysis: with the printed values, with twice the horizon, with each rate
moved by a quarter, and with the cost of control moved tenfold. These are the variations.

    holds              every test passes at the paper's values, and none fails in a variation
    holds in part      some test passes at the paper's values, but one fails there or in a variation
    does not hold      no test passes at the paper's values
    cannot be judged   no test gives a clear outcome at the paper's values
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from epilib.papers.paper import Runs, compute_or_nan, format_range

BASELINE = "the paper's run"  # the label of the reconciled values, from which variations start

# The papers do not quantify these words, so the thresholds are ours.
REDUCED = 0.75  # to "reduce" something is to leave at most this share of it
RAISED = 1.25  # to "raise" something is to multiply it by at least this
OPTIMAL_SHARE = 0.99  # a control is "optimal" if it achieves this share of the best decrease in J


class Test(NamedTuple):
    """A quantity that is computed from a paper's runs, and the limit that it must meet."""

    label: str  # what is measured, in a few words
    measure: Callable[[Runs], float]  # returns NaN where the test does not apply
    sentence: str  # reports the value, which replaces {}
    at_most: float = np.inf
    at_least: float = -np.inf
    template: str = "{:.0%}"  # formats the value and the limit

    @property
    def criterion(self) -> str:
        """The limit as text, such as "≤ 75%"."""
        sign, limit = ("≤", self.at_most) if self.at_most < np.inf else ("≥", self.at_least)
        return f"{sign}\N{NO-BREAK SPACE}{self.template.format(limit)}"

    def run(self, stand_ins: list[Runs]) -> tuple[str, str]:
        """Return the value as text, and the outcome, which is undecided if stand-ins disagree."""
        values = np.array([compute_or_nan(self.measure, runs) for runs in stand_ins], dtype=float)
        values = values[~np.isnan(values)] + 0.0  # adding 0.0 turns −0.0 into 0.0
        if not values.size:
            return "", "does not apply"
        text = format_range(self.template.format(values.min()), self.template.format(values.max()))
        passes = (self.at_least <= values) & (values <= self.at_most)
        if passes.all():
            return text, "passes"
        return text, "is undecided" if passes.any() else "fails"


class Conclusion(NamedTuple):
    """One of a paper's conclusions, with the tests that decide it."""

    text: str  # in our words
    where: str  # the part of the paper that draws it
    tests: list[Test]
    note: str = ""


def list_variations(printed: Runs, reconciled: Runs) -> dict[str, Runs]:
    """Return the baseline and each variation of it, by label."""
    paper = reconciled.paper
    variations = {BASELINE: reconciled}
    values_differ = any(printed.keywords(k) != reconciled.keywords(k) for k in paper.scenarios)
    if values_differ or paper.controlled_run:
        variations["the printed values"] = printed
    variations["twice the horizon"] = reconciled.vary({"steps": 2})
    for rate, keywords in paper.rates.items():
        for change, factor in (("−25%", 0.75), ("+25%", 1.25)):
            variations[f"{rate} {change}"] = reconciled.vary(dict.fromkeys(keywords, factor))
    for change, factor in (("÷ 10", 0.1), ("× 10", 10.0)):
        factors = {name: factor**power for name, power in paper.price_exponents.items()}
        variations[f"price of control {change}"] = reconciled.vary(factors)
    return variations


def run_trials(conclusions: Sequence[Conclusion], printed: Runs, reconciled: Runs) -> pd.DataFrame:
    """Run every test in every variation, and return a table with a row for each such trial."""
    rows = []
    for variation, runs in list_variations(printed, reconciled).items():
        stand_ins = runs.each_stand_in()
        for number, conclusion in enumerate(conclusions, 1):
            name = f"{runs.paper.key}-C{number}"
            for test in conclusion.tests:
                rows.append((name, test.label, test.criterion, variation, *test.run(stand_ins)))
    columns = ["id", "test", "criterion", "variation", "value", "outcome"]
    return pd.DataFrame(rows, columns=columns).sort_values("id", kind="stable")


def judge_conclusions(conclusions: Sequence[Conclusion], trials: pd.DataFrame) -> pd.DataFrame:
    """Return a table with each conclusion's verdict and its reason, from the table of trials."""
    rows = []
    for conclusion, (name, own) in zip(conclusions, trials.groupby("id"), strict=True):
        baseline = own[own.variation == BASELINE].set_index("test")
        varied = own[(own.variation != BASELINE) & (own.outcome != "does not apply")]
        survives, fails_with = [], []
        for variation, results in varied.set_index("test").groupby("variation", sort=False):
            # A test that does not apply in this variation keeps its outcome at the baseline.
            if (results.outcome.combine_first(baseline.outcome) == "passes").all():
                survives.append(str(variation))
            if (results.outcome == "fails").any():
                fails_with.append(str(variation))
        outcomes = set(baseline.outcome)
        if "passes" in outcomes:
            verdict = "holds" if outcomes == {"passes"} and not fails_with else "holds in part"
        else:
            verdict = "does not hold" if "fails" in outcomes else "cannot be judged"
        rows.append(
            {
                "id": name,
                "paper": str(name).rpartition("-")[0],
                "conclusion": conclusion.text,
                "verdict": verdict,
                "reason": " ".join(_explain(conclusion, baseline, varied)),
                "where": conclusion.where,
                "survives": "; ".join(survives),
                "fails_with": "; ".join(fails_with),
            }
        )
    return pd.DataFrame(rows)


def _explain(conclusion: Conclusion, baseline: pd.DataFrame, varied: pd.DataFrame) -> Iterator[str]:
    """Yield a sentence on each test: its baseline value, and where its outcome changes."""
    for test in conclusion.tests:
        outcome, value = baseline.outcome[test.label], baseline.value[test.label]
        if outcome == "does not apply":
            continue
        sentence = f"{test.sentence.format(value)}, which {outcome} ({test.criterion})"
        trials = varied[varied.test == test.label]
        changed = trials[trials.outcome != outcome]
        if changed.empty and len(trials):
            sentence += f", as in all {len(trials)} variations"
        for other_outcome, group in changed.groupby("outcome"):
            listed = ", ".join(f"{row.variation} ({row.value})" for row in group.itertuples())
            sentence += f"; it {other_outcome} with {listed}"
        yield f"{sentence}."
    if conclusion.note:
        yield conclusion.note
