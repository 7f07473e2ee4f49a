"""Windows, likelihoods, several series, shares and changes, against plain loops and SciPy."""

import datetime
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from outbreaks import (
    BOUNDS,
    TRUTH,
    daily,
    negative_binomial,
    new_cases,
    new_deaths,
    problem,
    series,
    weekly,
)
from scipy import integrate, optimize, stats

import epilib

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
CASES, INFECTED = daily()
WEEKS = series(weekly(CASES), 7)
BOTH = {"cases": new_cases, "deaths": new_deaths}
TOWNS = epilib.Regions(["a", "b"])


def fit(data=WEEKS, bounds=BOUNDS, model=None, **keywords):
    keywords = {"observe": new_cases, "window": 7} | keywords
    return epilib.fit(model or problem(), data, bounds, **keywords)


def in_towns(*columns, every=1):
    return xr.concat([series(c, every) for c in columns], pd.Index(["a", "b"], name="region"))


def test_weekly_totals_need_their_window(tmp_path):
    weeks = pd.date_range("2031-01-06", periods=20, freq="7D")
    table = pd.DataFrame({"date": weeks, "region": "Arden", "cases": WEEKS.values.round()})
    table.to_csv(tmp_path / "weeks.csv", index=False)
    assert fit(tmp_path / "weeks.csv").values == pytest.approx(TRUTH, rel=1e-4)
    with pytest.warns(UserWarning) as said:
        wrong = fit(tmp_path / "weeks.csv", window=None)
    assert "7 steps apart" in wrong.warnings[0] and "window=7" in wrong.warnings[0]
    assert [str(warning.message) for warning in said] == wrong.warnings


def test_the_window_that_the_reader_summed_is_the_default():
    summed = WEEKS.assign_attrs(window=7)
    assert fit(summed, window=None).values == pytest.approx(TRUTH)
    with pytest.warns(UserWarning, match="read as a total over 7 steps"):
        fit(summed.copy(data=CASES[::7]), window=0)


@pytest.mark.parametrize("window", [0, 1])
def test_saying_that_no_window_is_meant(window):
    assert fit(series(CASES[::7], 7), window=window).values == pytest.approx(TRUTH)


def test_windows_that_overlap():
    with pytest.warns(UserWarning, match="overlap"):
        found = fit(series(np.convolve(CASES, np.ones(7), "valid")))
    assert found.values == pytest.approx(TRUTH)


def test_running_totals_fitted_as_new_cases():
    with pytest.warns(UserWarning) as said:
        fit(series(CASES.cumsum()), window=None)
    assert "only rise" in str(said[0].message) and "cumulative=True" in str(said[0].message)
    growing = series(CASES[:30])
    with pytest.warns(UserWarning, match="only rise"):  # new cases that happen to rise throughout
        fit(growing, window=None)
    assert not fit(growing.assign_attrs(cumulative=False), window=None).warnings
    removed = series(np.append(0, 0.15 * INFECTED.cumsum()))
    assert fit(removed, window=None, observe="R").values == pytest.approx(TRUTH)


def test_the_negative_binomial_agrees_with_scipy():
    y = negative_binomial(np.random.default_rng(0), CASES, 8)
    found = fit(series(y), window=1, likelihood="negative_binomial")
    k = found.table.estimate["dispersion"]

    def misfit(beta, gamma, k):
        return -2 * stats.nbinom.logpmf(y, k, k / (k + daily(beta, gamma)[0])).sum()

    def least(function, start):
        return optimize.minimize(function, start, method="Nelder-Mead", tol=1e-8).x

    assert [*found.values.values()] == pytest.approx(
        least(lambda x: misfit(*x, k), [0.3, 0.15]), rel=1e-5
    )
    assert found.starts.misfit[0] == pytest.approx(misfit(*found.values.values(), k))
    # The adjustment for two fitted values in 140 counts lowers k by about 2/140.
    assert 0.97 < k / least(lambda x: misfit(*x), [0.3, 0.15, 8])[2] < 1


def test_overdispersion_is_told_from_poisson_noise():
    random = np.random.default_rng(0)
    wide, plain = series(negative_binomial(random, CASES, 8)), series(random.poisson(CASES))
    with pytest.warns(UserWarning, match="overdispersed.*negative_binomial"):
        fit(wide, window=1, likelihood="poisson")
    with pytest.warns(UserWarning, match="grows with the count"):
        fit(wide, window=1)
    assert not fit(plain, window=1, likelihood="poisson").warnings
    exact = fit(likelihood="negative_binomial")
    assert exact.values == pytest.approx(TRUTH) and exact.table.at_bound["dispersion"]


@pytest.mark.parametrize("likelihood", ["poisson", "negative_binomial"])
def test_a_region_with_cases_that_is_predicted_none(likelihood):
    model, data = problem(TOWNS, initial_I={"a": 10}), in_towns(WEEKS.values, WEEKS.values, every=7)
    with pytest.warns(UserWarning, match="predicts 0.*20 of 40 counts.*time 0, region b"):
        found = fit(data, model=model, likelihood=likelihood)
    assert np.isinf(found.table.standard_error).all()
    assert found.band().upper.isnull().all()
    with pytest.raises(ValueError, match="predicts 0"):
        found.draws()


def test_a_place_with_a_value_to_fit_and_no_counts():
    data = in_towns(WEEKS.values, WEEKS.values * np.nan, every=7)
    with pytest.warns(UserWarning) as said:
        fit(data, model=problem(TOWNS, beta=[0.4, 0.4]))
    assert "values to fit and no counts: b." in str(said[0].message)


def test_wide_bounds_do_not_put_a_small_estimate_at_one():
    found = fit(bounds=BOUNDS | {"initial_I": (0, 1e8)})
    assert found.values["initial_I"] == pytest.approx(10) and not found.table.at_bound.any()


def test_a_model_that_lacks_a_change_misses_in_streaks():
    y = daily(np.where(np.arange(140) < 42, 0.3, 0.18))[0]
    data = series(np.random.default_rng(0).poisson(y))
    with pytest.warns(UserWarning, match="in streaks"):
        fit(data, window=1, likelihood="negative_binomial")
    assert not fit(data, window=1, likelihood="negative_binomial", changes={"beta": 42}).warnings


def test_cases_and_deaths_with_a_reporting_share():
    deaths = 0.01 * 0.15 * INFECTED
    data = xr.Dataset({"cases": 0.4 * WEEKS, "deaths": series(deaths)})
    keywords = {"observe": BOTH, "window": {"cases": 7}}
    found = fit(data, BOUNDS | {"fatality": (0, 1)}, reporting={"cases": (0.01, 1)}, **keywords)
    assert found.values == pytest.approx(TRUTH | {"fatality": 0.01})
    assert found.table.estimate["reporting[cases]"] == pytest.approx(0.4)
    np.testing.assert_allclose(found.comparison.fitted["deaths"], deaths, rtol=1e-6)
    known = fit(data, model=problem(fatality=0.01), reporting={"cases": 0.4}, **keywords)
    assert known.table.estimate.to_dict() == pytest.approx(TRUTH)


def test_each_series_has_its_own_noise_under_least_squares():
    random = np.random.default_rng(0)
    y = [random.normal(CASES, 50), random.normal(0.02 * 0.15 * INFECTED, 0.5)]
    found = fit({"cases": series(y[0]), "deaths": series(y[1])}, observe=BOTH, window=1)

    def profile(x):
        cases, infected = daily(*x)
        means = [cases, 0.02 * x[1] * infected]
        return sum(np.log(np.sum((a - b) ** 2)) for a, b in zip(y, means, strict=True))

    best = optimize.minimize(profile, [0.3, 0.15], method="Nelder-Mead", tol=1e-10).x
    assert (abs(found.table.estimate - best) < 0.02 * found.table.standard_error).all()


def test_totals_of_one_series_beside_places_of_another():
    runs = daily(0.3), daily(0.35)
    data = {
        "cases": in_towns(runs[0][0], runs[1][0]),
        "deaths": series(0.02 * 0.15 * (runs[0][1] + runs[1][1])),
    }
    found = fit(data, model=problem(TOWNS, beta=[0.4, 0.4]), observe=BOTH, window=1)
    assert found.table.estimate.tolist() == pytest.approx([0.3, 0.35, 0.15])
    assert found.comparison.index.names == ["series", "time", "region"]
    assert found.comparison.observed["deaths", 3, "all"] == data["deaths"][3]


def test_a_share_that_cannot_be_told_apart():
    deaths = series(weekly(0.01 * 0.15 * INFECTED), 7)
    with pytest.warns(UserWarning, match="cannot tell apart.*fatality, reporting"):
        found = fit(
            deaths, {"fatality": (0, 1)}, problem(**TRUTH), observe=new_deaths, reporting=(0, 1)
        )
    with pytest.raises(ValueError, match="cannot tell apart"):
        found.draws()
    # Early on, few cases that are all reported look like many of which few are.
    early = series(np.random.default_rng(1).poisson(0.4 * CASES[:42]))
    with pytest.warns(UserWarning, match="say little about reporting.*from initial_I"):
        bounds = {"beta": (0.1, 1), "initial_I": (1, 1000)}
        fit(early, bounds, problem(**TRUTH), window=1, reporting=(0.01, 1), likelihood="poisson")


@pytest.mark.parametrize(
    "when",
    [
        [40, 70],
        ["2031-03-17", datetime.date(2031, 2, 15)],
        pd.to_datetime(["2031-02-15", "2031-03-17"]),
    ],
)
def test_a_rate_that_changes(when):
    beta = np.repeat([0.3, 0.16, 0.25], [40, 30, 70])
    data = series(weekly(daily(beta)[0]), 7, start="2031-01-06", step_days=1)
    found = fit(data, changes={"beta": when})
    assert found.table.estimate.tolist() == pytest.approx([0.3, 0.16, 0.25, 0.15])
    assert found.table.index[1] in ("beta[from 40]", "beta[from 2031-02-15]")
    run = epilib.simulate(problem().replace(**found.values))
    np.testing.assert_allclose(run.I[:-1], daily(beta)[1], rtol=1e-6)
    again = fit(data, changes={"beta": when}, start=found.values)
    pd.testing.assert_series_equal(again.table.estimate, found.table.estimate)


def test_starts_find_what_one_search_misses_and_say_so():
    def wave(a):
        return {"height": np.cos(a), "a": 0.05 * a + 1}

    targets = {"height": 1, "a": 0.05 * 4 * np.pi + 1}
    assert epilib.fit(wave, targets, {"a": (0, 14)}, start={"a": 6}).values["a"] < 7
    with pytest.warns(UserWarning, match="the starts disagree.*clearly worse"):
        found = epilib.fit(wave, targets, {"a": (0, 14)}, start={"a": 6}, starts=8)
    assert found.values["a"] == pytest.approx(4 * np.pi, rel=1e-3)
    assert len(found.starts) == 8 and not found.starts.agrees[0]


def test_two_answers_that_fit_equally_well():
    def observe(x, u, p, space):
        return p.fatality**2 * x.I

    data = series(np.random.default_rng(0).normal(0.25 * INFECTED, 20))
    with pytest.warns(UserWarning, match="fatality = -?0.[45].*fits about as well"):
        fit(data, {"fatality": (-1, 1)}, problem(**TRUTH), observe=observe, window=0, starts=4)


def test_starts_that_agree():
    found = fit(bounds={"beta": (0.25, 0.5), "gamma": (0.1, 0.2)}, starts=3, likelihood="poisson")
    assert "All 3 starts agree" in found._repr_html_()


def test_estimates_under_which_the_problem_does_not_run():
    decay = epilib.Problem(
        lambda x, u, p, space: {"I": x.I - p.k}, steps=9, initial={"I": 10}, parameters={"k": 1}
    )
    with pytest.warns(UserWarning, match="does not run with the estimates.*negative"):
        epilib.fit(decay, series([10, 8, 6]), {"k": (0, 5)})


def school(dt=0.1):
    def rates(x, u, p, space):
        infections = p.beta * x.S * x.I / 763
        return {"S": -infections, "I": infections - p.gamma * x.I, "R": p.gamma * x.I}

    return epilib.Problem(
        epilib.ODE(rates, dt=dt),
        steps=round(14 / dt),
        initial={"S": 762, "I": 1, "R": 0},
        parameters={"beta": 1.0, "gamma": 0.5},
    )


RATES = {"beta": (0.1, 5), "gamma": (0.05, 2)}


def test_influenza_in_a_boarding_school():
    """BMJ 1978;1:587. The estimates are SciPy's, by least squares of the SIR equations."""
    in_bed = [3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4]
    found = epilib.fit(school(), xr.DataArray(in_bed, {"time": range(1, 15)}), RATES)
    assert found.values == pytest.approx({"beta": 1.66923, "gamma": 0.44345}, abs=1e-5)
    r0 = epilib.r0(
        school().replace(**found.values), infected=["I"], transmission=["beta"], at={"S": 763}
    )
    assert float(r0) == pytest.approx(3.7642, abs=1e-4)


@pytest.mark.parametrize("dt", [0.1, 0.025])
def test_a_window_of_a_rate_is_its_integral_whatever_dt(dt):
    def rates(t, y, beta):
        return [-beta * y[0] * y[1] / 763, beta * y[0] * y[1] / 763 - 0.45 * y[1]]

    def infections(x, u, p, space):
        return p.beta * x.S * x.I / 763

    exact = {"rtol": 1e-11, "atol": 1e-11, "t_eval": np.arange(0, 7.1, 0.5)}
    before = integrate.solve_ivp(rates, (0, 7), [762, 1], args=(1.5,), **exact).y
    after = integrate.solve_ivp(rates, (0, 7), before[:, -1], args=(0.8,), **exact).y
    data = series(-np.diff(np.append(before[0], after[0, 1:])), 0.5)
    keywords = {"observe": infections, "changes": {"beta": [7]}}
    found = epilib.fit(school(dt), data, RATES, window=0.5, **keywords)
    assert found.table.estimate.tolist() == pytest.approx([1.5, 0.8, 0.45], rel=1e-4)
    assert found.comparison.index[1] == 0.5


def test_a_rate_with_no_window_and_a_coarse_dt_are_warned_of():
    data = series([3, 8, 26, 76, 225, 298, 258, 233, 189, 128])
    with pytest.warns(UserWarning) as said:
        epilib.fit(school(dt=1), data, RATES, observe=lambda x, u, p, space: p.gamma * x.I)
    assert "1 unit of time apart" in str(said[0].message)
    assert any("dt=1 is too coarse" in str(warning.message) for warning in said)


DATED = WEEKS.assign_attrs(start="2031-01-06")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"window": 9}, "time 133, whose window ends after the run; raise steps to 141"),
        ({"window": 2.5}, "window is 2.5; give whole steps"),
        ({"window": 700}, "raise steps to 832"),
        ({"window": -1}, "window is -1"),
        ({"window": {"cases": 7}}, "window is a dict, and observe is not"),
        ({"data": WEEKS - 30, "likelihood": "negative_binomial"}, "at time 133.*'missing'"),
        ({"data": series([1, 2], 0.5)}, "has 0.5; list whole steps"),
        ({"data": series([1, 2], 0)}, "time 0 twice"),
        ({"data": WEEKS * np.nan}, "no counts"),
        ({"data": WEEKS.assign_coords(time=pd.date_range("2031", periods=20))}, "read_counts"),
        ({"data": in_towns(CASES, CASES)}, "2 regions, and the problem has no space"),
        ({"data": {"cases": WEEKS, "deaths": WEEKS}}, "say what each counts"),
        ({"data": {"cases": 5}}, "give a DataArray"),
        ({"data": {"cases": WEEKS}, "observe": BOTH}, "observe names 'deaths', no series"),
        ({"observe": BOTH}, "data is one series"),
        (
            {
                "data": {"cases": DATED, "deaths": DATED.assign_attrs(start="2031-01-07")},
                "observe": BOTH,
            },
            "same start=",
        ),
        ({"observe": lambda x, u, p, space: x.I / x.R * 0}, "not finite at time 0"),
        ({"reporting": 40}, "reporting is 40; give a finite number from 0 to 1"),
        ({"reporting": (0.5, 0.1)}, "lower first"),
        ({"changes": [40]}, "name what changes"),
        ({"changes": {"fatality": [40]}}, "has no bounds"),
        ({"changes": {"beta": [140]}}, "outside the data"),
        ({"changes": {"beta": [40, 40]}}, "twice"),
        ({"changes": {"beta": ["2031-02-15"]}}, "the data have none"),
        ({"changes": {"beta": ["15/02/2031"]}, "data": DATED}, "write a date as"),
        ({"changes": {"beta": ["2031-02-15"]}, "data": DATED.assign_attrs(step_days=7)}, "whole"),
        ({"changes": {"initial_I": [40]}, "bounds": {"initial_I": (1, 99)}}, "cannot vary"),
        ({"model": problem(beta=epilib.ByTime(np.full(140, 0.3)))}, "say when it changes"),
        ({"model": lambda beta, gamma: {}}, "window is for the counts of a Problem"),
        ({"starts": 0}, "starts is 0"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(ValueError, match=message):
        fit(**change)


@pytest.mark.parametrize("form", ["numbered weeks", "week ending", "twice weekly"])
def test_published_periods_give_the_true_values(form):
    days = pd.date_range("2030-12-30", periods=140)  # the Monday of week 1
    if form == "numbered weeks":
        table = pd.DataFrame({"year": 2031, "week": range(1, 21), "cases": WEEKS.values})
        keywords = {"step_days": 1}
    elif form == "week ending":
        table = pd.DataFrame({"date": days[6::7], "cases": WEEKS.values})
        keywords = {"start": days[0], "dates_mark": "end"}
    else:
        opening = np.flatnonzero(np.isin(np.arange(140) % 7, [0, 3]))
        table = pd.DataFrame({"date": days[opening], "cases": np.add.reduceat(CASES, opening)})
        for window in None, 3:
            with pytest.warns(UserWarning) as said:
                fit(table, window=window)
            assert "periods of 3 and 4 steps" in str(said[0].message)
            assert "window=3" not in str(said[0].message)
        keywords = {"sum_days": 7, "absent": "zero", "between": (None, days[133])}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "left out .* fill no whole period")
        counts = epilib.read_counts(table, region=False, **keywords)
    assert fit(counts).values == pytest.approx(TRUTH)


def test_uneven_times_need_no_warning_if_each_count_has_its_own():
    steps = np.array([0, 3, 7, 30, 44, 47, 60, 91])
    assert fit(series(CASES)[steps], window=0).values == pytest.approx(TRUTH)
    assert fit(series(CASES)[steps], window=1).values == pytest.approx(TRUTH)
    assert fit(WEEKS.drop_isel(time=[2, 5, 6])).values == pytest.approx(TRUTH)
