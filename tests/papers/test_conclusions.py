"""Verdicts follow from their rule, and the stored effects agree with separate computations."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.signal import convolve2d

import epilib
from epilib import papers
from epilib.papers import KEYS, conclusions
from epilib.papers.conclusions import BASELINE, HORIZON, PRINTED_RATES, Conclusion
from epilib.papers.paper import Runs, load_paper

RESULTS = Path(__file__).parents[2] / "results"


def effect(*values, is_complete=False):
    """A test with the same effect in each run, whatever the setting."""
    return conclusions.Test(f"effect {values}", lambda r: values, is_complete)


def judge(*tests, scans=(), reason="", **details):
    listed = [Conclusion("", "", tests, reason, scans, **details)]
    trials = conclusions.run_trials(listed, Runs(load_paper("sirs_threshold"), printed=False))
    return conclusions.judge_conclusions(listed, trials).iloc[0]


def read_trials(key):
    return pd.read_csv(RESULTS / key / "trials.csv", keep_default_na=False)


def stored(name, variation):
    """The stored value of each test of a conclusion, in one setting."""
    trials = read_trials(name.partition("-")[0])
    return list(trials.value[(trials.id == name) & (trials.variation == variation)])


@pytest.mark.parametrize(
    ("tests", "unknowns", "verdict"),
    [
        ([effect(0.05), effect(0.95, is_complete=True)], [], "holds"),
        ([effect(0.049), effect(0.949, is_complete=True)], [], "does not hold"),
        ([effect(0.5), effect(0.0)], [], "holds in part"),
        ([effect(0.5, 0.0)], [], "holds in part"),
        ([effect(0.0)], [effect(0.5)], "cannot be judged"),
        ([effect(0.0)], [effect(0.01)], "does not hold"),
        ([effect(0.5)], [effect(0.6)], "holds"),
    ],
)
def test_one_rule_gives_the_verdict(tests, unknowns, verdict):
    assert judge(*tests, unknowns=unknowns).verdict == verdict


def test_a_scan_gives_the_range_and_leaves_the_verdict():
    short = conclusions.Test("effect", lambda r: 1 - r.value("steps") / 400)
    row = judge(short, scans=[HORIZON], reason="{0}, then {at[horizon ×2][0]}")
    assert (row.verdict, row.survives, row.fails_with) == ("holds", "horizon ×1", "horizon ×2")
    assert row.reason == "50%, then 0%"
    assert "is 0% to 50%" in row.range and "fails with horizon ×2" in row.range


def test_the_printed_rates_are_part_of_the_papers_setting():
    """β is 0.01 as refitted, and 0.001 as printed."""
    test = conclusions.Test("effect", lambda r: 30 * r.value("beta"))
    row = judge(test, scans=[PRINTED_RATES])
    assert row.verdict == "holds in part"
    assert "With the refitted rates alone, the verdict would be “holds”." in row.caveats


def test_a_caveat_names_each_pass_mark_and_measure_that_would_change_the_verdict():
    assert judge(effect(0.3), alternatives=[effect(0.4)]).caveats == ""
    assert judge(effect(0.1), alternatives=[effect(0.02)]).caveats == (
        "With a pass mark of 25% in place of 5%, the verdict would be “does not hold”. "
        "Judged by the effect (0.02,) (2%), the verdict would be “does not hold”."
    )


def test_a_trial_without_a_value_is_an_error():
    with pytest.raises(ValueError, match="is NaN"):
        judge(effect(0.5, np.nan))


@pytest.mark.parametrize("key", KEYS)
def test_no_trial_is_skipped(key):
    trials = read_trials(key)
    for number, conclusion in enumerate(load_paper(key).module("conclusions").CONCLUSIONS, 1):
        counts = trials[trials.id == f"{key}-C{number}"].groupby("test").variation.nunique()
        settings = 1 + sum(len(scan.values) for scan in conclusion.scans)
        for test in [*conclusion.tests, *conclusion.alternatives]:
            assert counts[test.label] == settings
    assert trials.value.str.endswith("%").all()


def test_the_covid_scans_stop_short_of_rates_that_the_model_refuses():
    runs = Runs(load_paper("covid_regions"), printed=False)
    with pytest.raises(ValueError, match="from 0 to 1"):
        runs.vary(dict.fromkeys(runs.paper.rates["transmission"], 2)).problem()


def test_the_scan_of_the_blocked_cell_agrees_with_plain_numpy():
    def peak(u):
        S, I = np.full((10, 10), 50.0), np.zeros((10, 10))
        S[9, 0], I[9, 0], highest = 40, 10, 0
        for _ in range(900):
            contacts = convolve2d(I, np.ones((3, 3)), "same")
            contacts[4, 4] = I[4, 4] + u * (contacts[4, 4] - I[4, 4])
            flow = 1e-4 * S * contacts - 0.003 * I
            S, I = S - flow - 1e-4 * S, I + flow - (0.002 + 1e-4) * I
            highest = max(highest, I[4, 4])
        return highest

    for u in (0.003, 0.01, 0.3):
        assert stored("sis_cell-C2", f"bound u_min {u}") == [f"{1 - peak(u) / peak(1):.0%}"]


def test_travel_is_restricted_with_the_printed_rates_but_to_little_effect():
    uncontrolled = epilib.simulate(papers.sirs_threshold.problem())
    restricted = epilib.simulate(papers.sirs_threshold.problem(travel_threshold=100), {"v": 0.9})
    assert restricted.v.max() == 0.9
    fall = float(1 - restricted.I.sum("region").max() / uncontrolled.I.sum("region").max())
    assert stored("sirs_threshold-C2", "rates as printed") == [f"0% to {fall:.0%}"]


def test_scenario_3_has_the_most_recovered_as_the_reason_says():
    numbers = pd.read_csv(RESULTS / "sirs_threshold/numbers.csv", index_col="run")
    assert numbers.value[numbers.quantity == "total R at the end"].idxmax() == "scenario_3"


def test_the_weakest_position_is_the_two_upper_corners():
    build, values = papers.sir_vaccination.problem, papers.sir_vaccination.RECONCILED
    problem = build(**values, vaccinated=[(1, 1), (1, 5)])
    without, full = (epilib.simulate(problem, {"u": u}).I[:, 1, 2].max() for u in (0, 0.9))
    fall = float(1 - full / without)
    assert stored("sir_vaccination-C4", BASELINE)[0].startswith(f"{fall:.0%} to ")
