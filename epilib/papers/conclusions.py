"""A conclusion is what a paper's abstract or closing section says, with tests that decide it.

Each test is run on the paper's own run, and beyond it: with the printed values, twice the horizon,
each rate moved by a quarter, and the price of control moved tenfold.

    holds              every test passes in the paper's own run, and none fails beyond it
    holds in part      some test passes in the paper's own run, but one fails there or beyond it
    does not hold      no test passes in the paper's own run
    cannot be judged   no test decides the paper's own run
"""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from epilib.papers.paper import Runs, attempt

VERDICTS = ("holds", "holds in part", "does not hold", "cannot be judged")
OWN = "the paper's run"
MARKED = 0.75  # to "reduce" is read as by at least a quarter


class Test(NamedTuple):
    label: str  # what is measured, in a few words
    measure: Callable[[Runs], float]  # NaN where it does not apply
    says: str  # a clause, with {} for the value
    at_most: float = np.inf
    at_least: float = -np.inf
    form: str = "{:.0%}"

    def show(self, low: float, high: float) -> str:
        return " to ".join(dict.fromkeys(self.form.format(value + 0.0) for value in (low, high)))

    @property
    def criterion(self) -> str:
        sign, limit = ("≤", self.at_most) if self.at_most < np.inf else ("≥", self.at_least)
        return f"{sign}\N{NO-BREAK SPACE}{self.form.format(limit)}"


class Conclusion(NamedTuple):
    text: str  # in our words
    where: str
    tests: list[Test]
    note: str = ""


def variations(printed: Runs, reconciled: Runs) -> dict[str, Runs]:
    paper, found = reconciled.paper, {OWN: reconciled}
    if any(printed.keywords(name) != reconciled.keywords(name) for name in paper.scenarios) or (
        paper.controlled_run
    ):
        found["the printed values"] = printed
    found["twice the horizon"] = reconciled.varied({"steps": 2})
    for rate, keywords in paper.rates.items():
        for words, factor in (("−25%", 0.75), ("+25%", 1.25)):
            found[f"{rate} {words}"] = reconciled.varied(dict.fromkeys(keywords, factor))
    for words, factor in (("÷ 10", 0.1), ("× 10", 10.0)):
        factors = {name: factor**power for name, power in paper.price.items()}
        found[f"price of control {words}"] = reconciled.varied(factors)
    return found


def trials(conclusions: Iterable[Conclusion], printed: Runs, reconciled: Runs) -> pd.DataFrame:
    """A row for each test in each variation. It is undecided if stand-ins disagree."""
    rows = []
    for variation, runs in variations(printed, reconciled).items():
        each = runs.each_stand_in()
        for number, conclusion in enumerate(conclusions, 1):
            for test in conclusion.tests:
                values = np.array([attempt(test.measure, one) for one in each], dtype=float)
                values = values[~np.isnan(values)]
                passes = (test.at_least <= values) & (values <= test.at_most)
                row = [f"{runs.paper.key}-C{number}", test.label, test.criterion, variation]
                if not values.size:
                    rows.append([*row, "", "does not apply"])
                    continue
                outcome = "passes" if passes.all() else "fails"
                if passes.any() and not passes.all():
                    outcome = "is undecided"
                rows.append([*row, test.show(values.min(), values.max()), outcome])
    columns = ["id", "test", "criterion", "variation", "value", "outcome"]
    return pd.DataFrame(rows, columns=columns).sort_values("id", kind="stable")


def verdicts(conclusions: Iterable[Conclusion], tried: pd.DataFrame) -> pd.DataFrame:
    """A row for each conclusion, with its verdict and the reason."""
    rows = []
    for conclusion, (name, own) in zip(conclusions, tried.groupby("id"), strict=True):
        first, beyond = own[own.variation == OWN].set_index("test"), own[own.variation != OWN]
        if not first.outcome.isin(["passes", "fails"]).any():
            verdict = "cannot be judged"
        elif (first.outcome == "passes").all() and not (beyond.outcome == "fails").any():
            verdict = "holds"
        else:
            verdict = "holds in part" if (first.outcome == "passes").any() else "does not hold"
        # Where a test does not apply, it is taken to stand as in the paper's run.
        is_tried = beyond.outcome != "does not apply"
        standing = beyond.outcome.where(is_tried, beyond.test.map(first.outcome))
        tried_in = is_tried.groupby(beyond.variation, sort=False).any()
        survives = (standing == "passes").groupby(beyond.variation, sort=False).all() & tried_in
        fails = (beyond.outcome == "fails").groupby(beyond.variation, sort=False).any()
        first, beyond = first[first.outcome != "does not apply"], beyond[is_tried]
        rows.append(
            {
                "id": name,
                "paper": str(name).rpartition("-")[0],
                "conclusion": conclusion.text,
                "verdict": verdict,
                "reason": " ".join(_reasons(conclusion, first, beyond)),
                "where": conclusion.where,
                "survives": "; ".join(survives.index[survives]),
                "fails_with": "; ".join(fails.index[fails]),
            }
        )
    return pd.DataFrame(rows)


def _reasons(conclusion: Conclusion, first: pd.DataFrame, beyond: pd.DataFrame) -> Iterator[str]:
    """For each test, its value in the paper's run, and the variations that change its outcome."""
    for test in conclusion.tests:
        if test.label not in first.index:
            continue
        outcome, others = first.outcome[test.label], beyond[beyond.test == test.label]
        sentence = (
            f"{test.says.format(first.value[test.label])}, which {outcome} ({test.criterion})"
        )
        unlike = others[others.outcome != outcome]
        if unlike.empty:
            yield sentence + (f", as in all {len(others)} variations." if len(others) else ".")
        else:
            for other, group in unlike.groupby("outcome"):
                listed = ", ".join(f"{row.variation} ({row.value})" for row in group.itertuples())
                sentence += f"; it {other} with {listed}"
            yield f"{sentence}."
    if conclusion.note:
        yield conclusion.note
