"""Intervals, draws and bands hold what they say, and a Fit shows itself."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from outbreaks import BOUNDS, daily, negative_binomial, new_cases, problem, series, weekly
from scipy import stats

import epilib

CASES = daily()[0]
NOISES = {
    "squares": lambda random, mean: random.normal(mean, 300),
    "poisson": lambda random, mean: random.poisson(mean),
    "negative_binomial": lambda random, mean: negative_binomial(random, mean, 10),
}


def fit(data, bounds=BOUNDS, model=None, **keywords):
    return epilib.fit(model or problem(), data, bounds, observe=new_cases, window=7, **keywords)


@pytest.mark.filterwarnings("ignore::UserWarning")  # one in a hundred may be warned of by chance
@pytest.mark.parametrize("likelihood", NOISES)
def test_intervals_and_bands_cover_about_95_in_100(likelihood):
    random, mean, model = np.random.default_rng(0), weekly(CASES), problem(beta=0.32, gamma=0.16)
    held, inside, narrow = [], [], []
    for _ in range(80):
        found = fit(series(NOISES[likelihood](random, mean), 7), model=model, likelihood=likelihood)
        truth = [0.3, 0.15, 10][: len(found.table)]
        for kept, level in [(held, 0.95), (narrow, 0.5)]:
            ends = found.intervals(level)
            kept.append((ends.lower <= truth) & (truth <= ends.upper))
        band, fresh = found.band(), NOISES[likelihood](random, mean)
        inside.append((band.lower.values <= fresh) & (fresh <= band.upper.values))
    assert (np.mean(held, axis=0) >= 0.88).all()  # 3 standard deviations of 80 trials
    assert (abs(np.mean(narrow, axis=0) - 0.5) < 0.17).all()
    assert 0.925 < np.mean(inside) < 0.975


def line(bounds):
    """A straight line, whose estimates and their covariance are known by hand."""
    t, random = np.arange(12), np.random.default_rng(0)
    y = 20 - 0.3 * t + random.normal(0, 1, 12)
    model = epilib.Problem(
        lambda x, u, p, space: {"I": x.I + 1},
        steps=11,
        initial={"I": 0},
        parameters={"a": 1, "b": -1},
    )
    found = epilib.fit(model, series(y), bounds, observe=lambda x, u, p, space: p.a + p.b * x.I)
    return found, t, y


def test_a_straight_line_has_the_textbook_intervals_band_and_draws():
    found, t, y = line({"a": (-99, 99), "b": (-9, 9)})
    known, reach = stats.linregress(t, y), stats.t.ppf(0.975, 10)
    ends = known.slope + reach * known.stderr * np.array([-1, 1])
    np.testing.assert_allclose(found.intervals().loc["b"], ends)
    mean = known.intercept + known.slope * t
    variance = np.sum((y - mean) ** 2) / 10 * (1 + 1 / 12 + (t - t.mean()) ** 2 / (12 * t.var()))
    np.testing.assert_allclose(found.band().upper, mean + reach * np.sqrt(variance))
    draws = found.draws(20_000)
    np.testing.assert_allclose(draws.b.quantile([0.025, 0.975]), ends, atol=0.1 * known.stderr)
    assert draws.a.corr(draws.b) == pytest.approx(-t.mean() / np.sqrt(np.mean(t**2)), abs=0.01)
    assert draws.equals(found.draws(20_000)) and not draws.equals(found.draws(20_000, seed=1))


def test_a_draw_past_a_bound_is_the_fit_at_that_bound():
    free, t, _ = line({"a": (-99, 99), "b": (-9, 9)})
    top = free.values["b"] + 0.02
    wild, held = free.draws(), line({"a": (-99, 99), "b": (-9, top)})[0].draws()
    assert 0.2 < (wild.b > top).mean() < 0.6
    np.testing.assert_allclose(held.b, np.minimum(wild.b, top), atol=1e-5)
    # A least-squares line keeps its value at the mean time, whatever slope it is given.
    np.testing.assert_allclose(held.a + held.b * t.mean(), wild.a + wild.b * t.mean(), atol=1e-4)


@pytest.fixture(scope="module")
def towns():
    """Two towns, each with its own first cases, and its own rate before and after day 42."""
    space = epilib.Regions(["01", "02"], names={"01": "Arden", "02": "Brill <b>"})
    model = problem(space, beta=[0.3, 0.3], initial_I=[5, 5])
    runs = [daily(np.repeat(beta, [42, 98]))[0] for beta in ([0.3, 0.2], [0.33, 0.18])]
    counts = np.random.default_rng(0).poisson(np.transpose([weekly(run) for run in runs]) / 2)
    labels = {"time": range(0, 140, 7), "region": ["01", "02"]}
    data = xr.DataArray(counts, labels, attrs={"start": "2031-01-06", "step_days": 1})
    keywords = {"changes": {"beta": [42]}, "reporting": (0.1, 1), "likelihood": "poisson"}
    return model, fit(data, BOUNDS | {"initial_I": (1, 100)}, model, **keywords)


def test_scan_takes_draws_of_changing_rates_and_values_by_region(towns):
    model, found = towns
    draws, keep = found.draws(4), {"last": lambda run: run.I.sel(region="02", time=139)}
    scanned = epilib.scan(
        model.replace, draws, keep=keep, options={"simulate": True}, progress=False
    )
    for number, draw in draws.iterrows():
        by_hand = daily(draw.beta.values[:140, 1], draw.gamma, draw.initial_I[1])[1][-1]
        assert scanned["last"][number] == pytest.approx(by_hand)
    later = [beta.values[42, 1] for beta in found.draws(2000).beta]
    row = found.table.loc["beta[02, from 42]"]
    assert (np.mean(later), np.std(later)) == pytest.approx(row.iloc[:2].tolist(), rel=0.05)


def test_a_fit_keeps_its_released_form_and_can_be_pickled(towns):
    found = pickle.loads(pickle.dumps(towns[1]))
    assert found.table.dtypes.to_dict() == {
        "estimate": float,
        "standard_error": float,
        "at_bound": bool,
    }
    assert found.table.index.name == "parameter" and type(found.values["gamma"]) is float
    assert list(found.comparison) == ["observed", "fitted"]
    assert found.comparison.index.names == ["time", "region"]
    pd.testing.assert_frame_equal(found.intervals(), towns[1].intervals())


def test_a_notebook_shows_the_warnings():
    with pytest.warns(UserWarning, match="cannot tell apart"):
        found = epilib.fit(lambda a, b: {"x<y": a * b}, {"x<y": 2}, {"a": (1, 3), "b": (1, 3)})
    assert "Warning: the data cannot tell apart" in found._repr_html_()
    with pytest.raises(ValueError, match="targets has no curve"):
        epilib.plot.fit(found)


def test_the_plot_draws_the_counts_the_fit_and_the_band_by_name(towns):
    found = towns[1]
    figure = epilib.plot.fit(found)
    assert [axes.get_title() for axes in figure.axes] == ["Arden", "Brill <b>"]
    for place in ("02", "Brill <b>"):
        [axes] = epilib.plot.fit(found, place, log=True).axes
        dots, curve = (pd.Series(line.get_ydata(), line.get_xdata()) for line in axes.lines[:2])
        own = found.comparison.xs("02", level="region")
        np.testing.assert_array_equal(dots.dropna(), own.observed)
        np.testing.assert_allclose(curve[dots.notna()], own.fitted)
    assert dots.index[0] == pd.Timestamp("2031-01-06") and axes.get_ylabel() == "count per week"
    top = axes.collections[0].get_paths()[0].vertices[:, 1].max()
    assert top == found.band().upper.sel(region="02").max()
    assert figure._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(ValueError, match="Did you mean 'Arden'"):
        epilib.plot.fit(found, "Ardn")


def test_the_plot_says_which_places_it_leaves_out():
    model = problem(epilib.Grid(8), initial_I=np.arange(1, 65).reshape(8, 8), steps=60)
    run = epilib.simulate(model).sel(time=slice(0, None, 10))
    data = {"ill": run.I.assign_attrs(cumulative=False), "removed": run.R.sum(["row", "column"])}
    found = epilib.fit(model, data, BOUNDS, observe={"ill": "I", "removed": "R"}, window=0)
    figure = epilib.plot.fit(found)
    assert "59 of 64 places" in figure.legends[0].get_title().get_text()
    assert figure.axes[0].get_title() == "cell (1, 6)\nill"
    assert figure.axes[-1].get_title() == "all places\nremoved"
    assert len(epilib.plot.fit(found, [(1, 1), (2, 2)], series="ill").axes) == 2
