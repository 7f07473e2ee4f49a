"""Conclusions, which a paper draws from its results, and the two questions that we ask of each.

1. Does it hold in the setting that the paper describes? Each test measures an effect in every run
   that the paper shows. If its printed rates do not give the results that it reports, both those
   rates and our refitted ones count as its setting. This question alone decides the verdict:

       holds              every test passes in every run
       holds in part      some tests or runs pass, and others fail
       does not hold      every test fails in every run
       cannot be judged   a test fails, but would pass with other values of something that the
                          paper does not print, or that our copy of it lacks

2. Over what range does it hold? The effects are measured again along scans of one value at a time.

Every effect is a share, and a larger one favours the paper. The papers do not quantify their words,
so one margin serves for all of them. To be lower, higher or better takes an effect of at least
MARGIN, and what is called complete ("everywhere", "safe", "optimal") may fall short of 100% by at
most MARGIN. No trial is skipped: a run that fails raises its error.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache
from itertools import groupby
from operator import attrgetter
from typing import Any, NamedTuple

import pandas as pd

from epilib.analysis.audit.derivation import Derivation
from epilib.papers.paper import Paper, Runs, format_range
from epilib.solver import simulate, solve

MARGIN = 0.05  # lenient, so that a small effect which a paper does report still counts
OTHER_MARGINS = (0.01, 0.25)  # a caveat says where one of these would change the verdict
STANDARD = (
    f"We call something lower or higher if the effect is at least {MARGIN:.0%}, and complete, safe "
    f"or optimal if it is at least {1 - MARGIN:.0%}. These pass marks are ours, and are the same "
    "for all papers."
)
NEGLIGIBLE_GAIN = 1e-3  # relative to J; a share of a smaller gain would be mostly rounding error
DECIMALS = 6  # of an effect; further digits may differ from one machine to another
BASELINE = "the paper's setting, as we rebuilt it"
VERDICTS = {"passes": "holds", "passes in part": "holds in part", "fails": "does not hold"}
RATE_FACTORS = (0.5, 0.6, 0.7, 0.85, 1, 1.2, 1.4, 1.7, 2)
WEIGHT_FACTORS = (0.1, 0.3, 1, 3, 10)
SMALL_SHARES = (0.001, 0.003, 0.01, 0.03, 0.1, 0.3)


class Test(NamedTuple):
    """An effect that is computed from a paper's runs, and must meet the standard.

    Attributes
    ----------
    label
        What is measured, as a phrase that can follow "the".
    measure
        Returns the effect. If the paper shows several runs, it returns one effect for each.
    is_complete
        Whether the paper says that the effect is complete, and not only that there is one.
    """

    label: str
    measure: Callable[[Runs], float | Sequence[float] | Mapping[str, float]]
    is_complete: bool = False

    def threshold(self, margin: float = MARGIN) -> float:
        """Return the least effect that passes."""
        return 1 - margin if self.is_complete else margin


class Scan(NamedTuple):
    """A series of settings that differ from the paper's in one value.

    Attributes
    ----------
    vary
        Takes the runs in the paper's setting and one of `values`, and returns the changed runs.
    own
        The one of `values` that is the paper's setting, if any is.
    template
        Writes a value as text.
    """

    label: str
    values: Sequence
    vary: Callable[[Runs, Any], Runs]
    own: object = None
    template: str = "{}"


class Conclusion(NamedTuple):
    """One of a paper's conclusions, with the tests that decide it and the scans of its range.

    Attributes
    ----------
    text, where
        The conclusion in our words, and the part of the paper that draws it.
    tests
        One test for each part of the conclusion, by the paper's own measure.
    reason
        One or two sentences on the effects in the paper's setting. The tests, alternatives and
        unknowns are numbered in that order. "{0}" is replaced by the first test's effect, or by
        its range over the runs, "{runs[0][1]:.0%}" by its effect in the second run, and
        "{at[horizon ×2][0]}" by its effect at one setting of a scan.
    alternatives
        Other reasonable measures, each of which could replace the last of `tests`.
    unknowns
        The same tests with other values for what is missing from the paper, or from our copy.
    repeats
        The id of the conclusion that this one only restates. It is then not counted.
    """

    text: str
    where: str
    tests: Sequence[Test]
    reason: str
    scans: Sequence[Scan]
    alternatives: Sequence[Test] = ()
    unknowns: Sequence[Test] = ()
    repeats: str = ""

    def tests_along(self, scan: Scan) -> list[Test]:
        """Return the tests that are measured along a scan, which may be another conclusion's."""
        if scan.label == BASELINE:
            return [*self.tests, *self.alternatives, *self.unknowns]
        return [*self.tests, *self.alternatives] if scan in self.scans else []


def scan_factor(label: str, keywords: Sequence[str], factors: Sequence = RATE_FACTORS) -> Scan:
    """Return a scan that multiplies some keywords of the paper's `problem` by each factor."""
    return Scan(label, factors, lambda r, f: r.vary(dict.fromkeys(keywords, f)), 1, "×{:,}")


def scan_bound(keyword: str, own: float) -> Scan:
    """Return a scan that sets a control's bound to each of SMALL_SHARES, and to its own value."""
    values = sorted([*SMALL_SHARES, own])
    return Scan(f"bound {keyword}", values, lambda r, value: r.vary(given={keyword: value}), own)


def scan_rates(paper: Paper, factors: Sequence = RATE_FACTORS) -> list[Scan]:
    """Return a scan of each group in `paper.rates`, starting with transmission."""
    return [scan_factor(kind, keywords, factors) for kind, keywords in paper.rates.items()]


HORIZON = scan_factor("horizon", ["steps"], (1, 2))  # each horizon has to be compiled anew
# The share of the way from no intervention to full intervention. No paper gives its first guess.
START = Scan(
    "starting guess", (0, 0.25, 0.5, 0.75, 1), lambda r, start: r.vary(start=start), 0, "{:.0%}"
)
# Only the rates go back to print. The weights and bounds stay, since the paper prints none.
PRINTED_RATES = Scan(
    "rates",
    ("as refitted", "as printed"),
    lambda r, _: r.vary(given={name: r.paper.defaults[name] for name in r.paper.printed_rates}),
    "as refitted",
)


def share_of_best_gain(r: Runs, derivation: Derivation, best: float | None = None) -> float:
    """Return the decrease in J from a paper's own sweep, as a share of the best known decrease.

    The sweep starts from `r.start`. `best` is the lowest known J, which by default `solve` finds.
    """
    problem, bounds = derivation.problem, derivation.objective.bounds
    start = (1 - r.start) * bounds.no_intervention() + r.start * bounds.full_intervention()
    swept = derivation.sweep(start).objective
    if best is None:
        best = solve(problem, times=[0], progress=False).objective
    if swept <= best:
        return 1.0
    # The printed J of the blocking papers charges for open links. Avoiding that is no gain.
    run = simulate(problem, times=[0], progress=False)
    uncontrolled = run.objective - run.spending
    return 1 - (swept - best) / max(uncontrolled - best, NEGLIGIBLE_GAIN * abs(uncontrolled))


def run_trials(conclusions: Sequence[Conclusion], baseline: Runs) -> pd.DataFrame:
    """Measure every effect in the paper's setting and along the scans.

    The table has a row for each test in each setting. Its column `effects` holds a Series with the
    effect in each run.
    """
    own_setting = Scan(BASELINE, [""], lambda r, _: r, own="")
    scans = {scan.label: scan for conclusion in conclusions for scan in conclusion.scans}
    measure_baseline = cache(lambda test: test.measure(baseline))
    rows = []
    for scan in [own_setting, *scans.values()]:
        for value in scan.values:
            runs = scan.vary(baseline, value)  # the conclusions share these, to solve each once
            setting = scan.template.format(value)
            for number, conclusion in enumerate(conclusions, 1):
                for test in conclusion.tests_along(scan):
                    measured = measure_baseline(test) if value == scan.own else test.measure(runs)
                    effects = pd.Series(measured, dtype=float).round(DECIMALS)
                    row = {
                        "id": f"{runs.paper.key}-C{number}",
                        "test": test.label,
                        "criterion": f"≥\N{NO-BREAK SPACE}{test.threshold():.0%}",
                        "variation": f"{scan.label} {setting}".strip(),
                        "value": _format_effects(effects),
                        "outcome": _outcome(effects >= test.threshold()),
                        "decides": test in conclusion.tests,
                        "scan": scan.label,
                        "setting": setting,
                        "effects": effects,
                    }
                    if effects.isna().any():
                        raise ValueError(f"the {test.label} is NaN with {row['variation']}")
                    rows.append(row)
    return pd.DataFrame(rows).sort_values("id", kind="stable")


def judge_conclusions(conclusions: Sequence[Conclusion], trials: pd.DataFrame) -> pd.DataFrame:
    """Return a table with the verdict on each conclusion. docs/verification.md has its columns."""
    rows = []
    for conclusion, (name, own) in zip(conclusions, trials.groupby("id"), strict=True):
        baseline = own[own.scan == BASELINE]
        described = own[own.scan.isin([BASELINE, PRINTED_RATES.label])]
        deciding = own[own.decides & (own.scan != BASELINE)]
        passes = (deciding.outcome == "passes").groupby(deciding.variation, sort=False).all()
        reason = conclusion.reason.format(
            *baseline.value,
            runs=list(baseline.effects),
            at=own.groupby("variation").value.agg(list),
        )
        by_test = [group for _, group in own.groupby("test", sort=False) if len(group) > 1]
        row = {
            "id": name,
            "paper": str(name).rpartition("-")[0],
            "conclusion": conclusion.text,
            "verdict": _verdict(conclusion, described),
            "reason": reason.replace(" -", " −"),
            "where": conclusion.where,
            "survives": "; ".join(passes.index[passes]),
            "fails_with": "; ".join(passes.index[~passes]),
            "caveats": " ".join(_list_caveats(conclusion, described)),
            "range": " ".join(map(_describe_range, by_test)),
            "repeats": conclusion.repeats,
        }
        rows.append(row)
    return pd.DataFrame(rows)


def _format_effects(effects: pd.Series) -> str:
    """Return the range of some effects in whole percent, such as "−3% to 40%"."""
    return format_range(f"{effects.min():z.0%}", f"{effects.max():z.0%}").replace("-", "−")


def _outcome(passes: pd.Series) -> str:
    """Return the outcome of a test, given whether each of its runs meets the standard."""
    if passes.all():
        return "passes"
    return "passes in part" if passes.any() else "fails"


def _verdict(conclusion: Conclusion, trials: pd.DataFrame, margin: float = MARGIN) -> str:
    """Return the verdict, given the conclusion's trials in the paper's setting."""

    def combine(tests: Sequence[Test]) -> str:
        passes = (
            trials.effects[trials.test == test.label].explode() >= test.threshold(margin)
            for test in tests
        )
        return _outcome(pd.concat(passes))

    outcome = combine(conclusion.tests)
    if outcome != "passes" and conclusion.unknowns and combine(conclusion.unknowns) == "passes":
        return "cannot be judged"
    return VERDICTS[outcome]


def _list_caveats(conclusion: Conclusion, trials: pd.DataFrame) -> Iterator[str]:
    """Yield a sentence for each other reading, pass mark or measure that changes the verdict."""
    others = {
        "With the refitted rates alone": _verdict(conclusion, trials[trials.scan == BASELINE])
    }
    for margin in OTHER_MARGINS:
        changes = dict.fromkeys(
            f"{test.threshold(margin):.0%} in place of {test.threshold():.0%}"
            for test in conclusion.tests
        )
        others[f"With a pass mark of {' and of '.join(changes)}"] = _verdict(
            conclusion, trials, margin
        )
    for test in conclusion.alternatives:
        replaced = conclusion._replace(tests=[*conclusion.tests[:-1], test])
        value = trials.value[trials.test == test.label].iloc[0]
        others[f"Judged by the {test.label} ({value})"] = _verdict(replaced, trials)
    for condition, verdict in others.items():
        if verdict != _verdict(conclusion, trials):
            yield f"{condition}, the verdict would be “{verdict}”."


def _describe_range(trials: pd.DataFrame) -> str:
    """Describe one test along the scans. Its first trial is in the paper's setting."""
    baseline, *scanned = trials.itertuples()
    changes = defaultdict(list)
    for (scan, outcome), group in groupby(scanned, attrgetter("scan", "outcome")):
        if outcome != baseline.outcome:
            settings = [trial.setting for trial in group]
            changes[outcome].append(f"with {scan} {format_range(settings[0], settings[-1])}")
    exceptions = "".join(f" It {outcome} {', or '.join(at)}." for outcome, at in changes.items())
    where = "in the setting that we rebuilt" if changes else "throughout"
    return (
        f"Across the scans, the {baseline.test} is {_format_effects(trials.effects.explode())}. "
        f"This test {baseline.outcome} {where}."
        f"{exceptions}"
    )
