"""Inferred values follow from their fits, and verdicts from their rule."""

import numpy as np
import pytest

import epilib
from epilib import papers
from epilib.papers import claims
from epilib.papers.claims import Claim
from epilib.papers.covid_regions.model import FITTED
from epilib.papers.covid_regions.printed import END_VALUES
from epilib.papers.covid_regions.remarks import stand_in_table
from epilib.papers.paper import Runs, load_paper


@pytest.mark.parametrize("key", ["sis_cell", "sir_patch"])
def test_the_sweeps_weight_is_the_fitted_one(key):
    fitted = getattr(papers, key).refit().values["control_weight"]
    assert float(f"{fitted:.2g}") == load_paper(key).other_values["control_weight of the sweep"]


@pytest.mark.parametrize(
    ("key", "digits"),
    [
        ("sir_vaccination", {"beta": 3, "alpha": 3}),
        ("sirs_threshold", {"beta": 1, "gamma": 1, "v_max": 1, "u_max": 2}),
    ],
)
def test_reconciled_values_are_the_fitted_ones(key, digits):
    fitted, runs = getattr(papers, key).refit().values, Runs(load_paper(key), printed=False)
    assert {k: float(f"{fitted[k]:.{n}g}") for k, n in digits.items()} == {
        k: runs.value(k) for k in digits
    }


def test_the_stand_in_meets_the_end_values():
    for strategy, stated in END_VALUES.items():
        end = epilib.solve(papers.covid_regions.problem(strategy=strategy)).sel(
            time=100, region="1"
        )
        assert {k: end[k].item() for k in stated} == pytest.approx(stated, rel=0.05)


def test_the_stand_in_can_be_fitted_again_and_is_not_unique():
    with pytest.warns(UserWarning, match="cannot tell apart"):
        found = papers.covid_regions.refit()
    np.testing.assert_allclose(found.comparison.fitted, found.comparison.observed, rtol=0.05)
    assert found.values.keys() == FITTED.keys()


@pytest.mark.parametrize(
    ("stated", "inside", "outside"),
    [
        (claims.exact("0.1490"), [0.148951, 0.149049], [0.14894, 0.14906]),
        (claims.exact("20"), [19.6, 20.4], [21]),
        (claims.about(100), [85, 115], [84.9, 115.1]),
        (claims.about(2), [1, 3], [0.9, 3.1]),
        (claims.about(2, people=False), [2.29], [2.31]),
        (claims.between(2, 100), [1.5, 115], [1.4, 115.1]),
        (claims.at_most(20), [0, 23], [23.1, np.nan]),
        (claims.at_least(20), [17, 99], [16.9]),
        (claims.target(60), [57, 63], [56.9, 63.1]),
    ],
)
def test_one_rule_sets_the_tolerances(stated, inside, outside):
    assert stated.holds(np.array(inside))
    assert not any(stated.holds(np.array([*inside, value])) for value in outside)


def test_verdicts():
    """The highest I is 127 with the printed values, and 103,564 with the reconciled ones."""

    def highest(r):
        return r["scenario_0"].I.max()

    def people(r):
        return r["scenario_4"].S[0].sum()

    listed = [
        Claim(4, "", claims.at_least(125), highest),
        Claim(4, "", claims.about(1e5), highest),
        Claim(4, "", claims.at_least(100), highest, assumes="something"),
        Claim(4, "", claims.at_most(5000), lambda r: r["scenario_1"].I.max()),
        Claim(4, "", claims.target(1e5), highest),
        Claim(4, "", claims.about(1e5), highest, guided_fit=True),
        Claim(4, "", claims.target(1.1e5), highest),
        Claim(4, "", claims.about(127), highest),  # the figure beside it shows 103,564
        claims.uncheckable(4, "", "lost"),
        Claim(4, "", claims.about(6.9e6), people),
    ]
    runs = (Runs(load_paper("sirs_threshold"), printed) for printed in (True, False))
    rows = claims.judge_claims(
        dict(enumerate(listed, 11)), *runs, {"one cause": [17, 18]}, {16: 15}
    )
    rows = rows.set_index(rows.id.str[-2:].astype(int))
    assert rows.verdict.tolist() == [
        "reproduced",
        *["reconciled"] * 3,
        *["fitted"] * 2,
        *["not reproduced"] * 2,
        "uncheckable",
        "reconciled",
    ]
    shown = ["printed", "reconciled", "holds_printed", "holds_reconciled", "finding"]
    assert rows.loc[18, shown].tolist() == ["127.16", "103560", "yes", "no", "one cause"]
    assert rows.survives[12] == "no control"
    assert rows.survives[14] == "transmission halved; transmission zero"
    assert rows.could_fail[[12, 14, 20]].tolist() == ["yes", "yes", "no"]
    assert list(claims.count_verdicts(rows).values()) == [
        1,
        2,
        1,
        2,
        2,
        1,
    ]  # 13 holds from the start


def test_a_misprinted_rate_is_found():
    printed = Runs(load_paper("sir_patch"), True)
    best = claims.try_misprints(printed.paper.module("claims").CLAIMS, printed).iloc[0]
    assert (best.rate, best.value, best.broken) == ("gamma", pytest.approx(3e-4), 0)
    fitted = printed.paper.module("values").refit_gamma().values["gamma"]
    assert float(f"{fitted:.2g}") == Runs(printed.paper, False).value("gamma", "corner")


def test_the_stand_ins_differ_and_each_meets_the_papers_numbers_and_their_differences():
    table = stand_in_table(Runs(load_paper("covid_regions"), False))
    assert len(set(table.cost_of_3.round(-1))) == len(table) >= 5
    assert table.worst_miss.max() < 0.05
    assert table.fall_in_E_by_strategy_1.tolist() == pytest.approx([64.18] * len(table), rel=0.05)
    assert (
        Runs(load_paper("covid_regions"), False, {"regions": 3})["strategy_4"].status == "converged"
    )


def test_a_given_value_wins_even_if_it_is_the_printed_one():
    runs = Runs(load_paper("sirs_threshold"), False, {"beta": "1e-3", "travel_threshold": "None"})
    assert runs.problem("scenario_2").parameters["beta"] == 1e-3
    assert runs.problem("scenario_2").parameters["gamma"] == 1e-4
    assert runs["scenario_2"].v.max() == 0
    effort = Runs(load_paper("sis_cell"), False, {"cost": "effort"})["controlled"]
    assert effort.attrs["objective"] == pytest.approx(3163.24084)
