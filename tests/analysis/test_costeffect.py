"""ICER tables against published examples, and against their definition."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from models import own

import epilib


def table(**rows):
    return pd.DataFrame(
        [(name, *row) for name, row in rows.items()], columns=["strategy", "cost", "effect"]
    )


HERC = table(UC=(5000, 1), A=(12000, 1.5), B=(10000, 2), C=(25000, 3), D=(35000, 4), E=(55000, 5))


def test_the_example_of_va_herc(tmp_path):
    HERC.to_csv(tmp_path / "herc.csv", index=False)
    found = epilib.icer(tmp_path / "herc.csv").set_index("strategy")
    assert found.status.to_dict() == {
        "UC": "ND",
        "B": "ND",
        "A": "D",
        "C": "ED",
        "D": "ND",
        "E": "ND",
    }
    assert found.icer.dropna().to_dict() == {"B": 5000, "D": 12500, "E": 20000}
    assert found.loc["D", ["incremental_cost", "incremental_effect"]].tolist() == [25000, 2]


def test_the_example_of_darth():
    rows = table(
        standard=(151580, 20.711), A=(284805, 21.499), B=(259100, 22.184), AB=(378875, 23.137)
    )
    found = epilib.icer(rows).set_index("strategy")
    assert found.status["A"] == "D"
    assert found.icer.dropna().to_dict() == pytest.approx({"B": 72988, "AB": 125764}, rel=1e-3)


def test_ties():
    rows = table(
        none=(0, 0), a=(1, 2), twin=(1, 2), dearer=(2, 2), weaker=(1, 1), on_line=(3, 3), far=(5, 4)
    )
    found = epilib.icer(rows).set_index("strategy")
    assert list(found.index[found.status == "D"]) == ["weaker", "dearer"]
    assert found.icer.dropna().to_dict() == {"a": 0.5, "twin": 0.5, "on_line": 2, "far": 2}


@pytest.mark.parametrize(
    ("willingness", "best"), [(0, "UC"), (5000, "UC"), (5001, "B"), ("1.5e4", "D"), (1e9, "E")]
)
def test_best_strategy(willingness, best):
    assert epilib.best_strategy(HERC, willingness) == best


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(st.lists(st.tuples(st.integers(-5, 9), st.integers(-5, 9)), min_size=1, max_size=8))
def test_statuses_follow_their_definitions(points):
    found = epilib.icer(table(**{f"s{i}": point for i, point in enumerate(points)}))
    for c, e, status in found[["cost", "effect", "status"]].to_numpy():
        beaten = any(c2 <= c and e2 >= e and (c2, e2) != (c, e) for c2, e2 in points)
        mixed = any(
            e1 < e < e2 and (c - c1) * (e2 - e1) > (c2 - c1) * (e - e1)
            for c1, e1 in points
            for c2, e2 in points
        )
        assert status == ("D" if beaten else "ED" if mixed else "ND")


def test_strategies_come_from_solved_runs():
    problem = own()
    found = epilib.strategies(problem).set_index("strategy")
    assert list(found.index) == ["no control", "distancing", "vaccine", "distancing+vaccine"]
    run = epilib.solve(problem.replace(use="vaccine"))
    assert found.cost["vaccine"] == pytest.approx(float((1e6 * run.vaccine**2).sum()))
    assert found.effect["vaccine"] == pytest.approx(
        float((epilib.simulate(problem).I - run.I).sum())
    )


def test_acceptability_counts_the_draws_that_each_strategy_wins():
    """Treating costs 10 and averts 1, 2, 5 or (in a failed draw) an unknown number of cases."""
    dims = ("draw", "strategy")
    cases = [[9, 8], [9, 7], [9, 4], [9, np.nan]]
    runs = xr.Dataset(
        {"spending": (dims, [[0, 10]] * 4), "cases": (dims, cases)}, {"strategy": ["wait", "treat"]}
    )
    shares = epilib.acceptability(runs, [1, 3, 5, 11])
    assert shares["treat"].tolist() == pytest.approx([0, 1 / 3, 1 / 2, 1])
    assert shares.attrs["draws"] == 3


@pytest.mark.parametrize("runs", [HERC, xr.Dataset(), "scan.nc"], ids=["table", "empty", "path"])
def test_acceptability_says_what_it_needs(runs):
    with pytest.raises(ValueError, match=r"must be a scan over draws.*`spending` and `cases`"):
        epilib.acceptability(runs, [1])


def test_average_ratios_and_net_benefits_are_added_only_when_asked_for():
    released = [*HERC, "incremental_cost", "incremental_effect", "icer", "status"]
    assert list(epilib.icer(HERC)) == released
    found = epilib.icer(HERC, 15_000, acer="UC").set_index("strategy")
    assert list(found) == [*released[1:], "acer", "net_benefit"]
    assert found.acer.dropna().to_dict() == {"B": 5e3, "A": 14e3, "C": 1e4, "D": 1e4, "E": 12_500}
    assert found.net_benefit.tolist() == [10_000, 20_000, 10_500, 20_000, 25_000, 20_000]


def test_what_an_average_ratio_is_taken_against():
    def ratios(**rows):
        return epilib.icer(table(**rows), acer=True).set_index("strategy").acer.dropna().to_dict()

    assert ratios(a=(10, 4), harmful=(5, -1)) == {"a": 2.5}
    assert ratios(a=(10, 4), **{"no control": (2, 0)}) == {"a": 2}
    with pytest.raises(ValueError, match="acer='b'"):
        ratios(a=(10, -4), b=(0, -9))
    with pytest.raises(ValueError, match="give True, or a strategy"):
        epilib.icer(HERC, acer="usual")


def test_the_table_explains_itself_in_a_notebook():
    problem = own().replace(meanings={"cases": "days of illness", "spending": ("cost", "<euro>")})
    found = epilib.icer(epilib.strategies(problem, {"<b>": "vaccine"}))
    assert type(found) is pd.DataFrame
    assert found.attrs["meanings"] == {"cost": "cost (<euro>)", "effect": "days of illness averted"}
    html = found._repr_html_()
    assert "effect: days of illness averted" in html and "ND, not dominated: on the" in html
    assert "NaN" not in html and "<b>" not in html and "<euro>" not in html
    assert "ED, extendedly dominated: a mix" in epilib.icer(HERC)._repr_html_()
