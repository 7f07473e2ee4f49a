"""Latin hypercubes, scans that simulate, and partial rank correlations by their definition."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from field import seir
from scipy import stats

import epilib

SIMULATE = {"simulate": True}


def decay():
    """dI/dt = (a − b − v) · I, so that I(2) = 10 · exp(2 · (a − b − v))."""
    return epilib.Problem(
        epilib.ODE(lambda x, u, p, space: {"I": (p.a - p.b - u.v) * x.I}, dt=0.1),
        steps=20,
        initial={"I": 10},
        parameters={"a": 0.3, "b": 0.5, "unused": 1},
        controls={"v": epilib.Control()},
        cost=lambda x, p: x.I,
    )


def as_scan(draws, **outputs):
    outputs = {"objective": np.zeros(len(draws))} | outputs
    coords = {name: ("draw", values) for name, values in draws.items()}
    return xr.Dataset({name: ("draw", np.asarray(v)) for name, v in outputs.items()}, coords)


def test_a_hypercube_uses_each_part_of_each_range_once():
    ranges = {"a": (2, 4), "b": stats.loguniform(1e-3, 1)}
    draws = epilib.latin_hypercube(ranges, 50)
    assert sorted(np.floor((draws.a - 2) / 2 * 50)) == list(range(50))
    assert sorted(np.floor((np.log10(draws.b) + 3) / 3 * 50)) == list(range(50))
    assert draws.equals(epilib.latin_hypercube(ranges, 50))
    assert not draws.equals(epilib.latin_hypercube(ranges, 50, seed=1))


@pytest.mark.parametrize("ranges", [{}, {"a": (2, 1)}, {"a": 3}, {"a": (0, np.inf)}, [(0, 1)]])
def test_bad_ranges(ranges):
    with pytest.raises(ValueError, match="range"):
        epilib.latin_hypercube(ranges, 10)


def test_correlations_are_those_of_the_residuals_of_the_ranks():
    draws = epilib.latin_hypercube({"a": (0, 1), "b": (1, 2), "c": (0, 1)}, 200)
    y = np.exp(3 * draws.a) / draws.b + np.random.default_rng(1).normal(size=200)
    found = epilib.prcc(as_scan(draws, y=y)).loc["y"]
    ranks = draws.assign(y=y).rank()
    for name in draws:
        others = np.column_stack([ranks.drop(columns=[name, "y"]), np.ones(200)])
        left = [ranks[k] - others @ np.linalg.lstsq(others, ranks[k])[0] for k in (name, "y")]
        r = np.corrcoef(left)[0, 1]
        assert found.prcc[name] == pytest.approx(r, abs=1e-9)
        t = abs(r) * np.sqrt((200 - 2 - 2) / (1 - r**2))
        assert found.p_value[name] == pytest.approx(2 * stats.t.sf(t, 196), rel=1e-6)
    assert list(found.index) == ["a", "b", "c"]
    assert ((found.lower < found.prcc) & (found.prcc < found.upper)).all()


def test_the_interval_of_a_value_without_effect_mostly_holds_zero():
    draws = epilib.latin_hypercube({f"x{i}": (0, 1) for i in range(21)}, 300)
    noise = np.random.default_rng(2).normal(size=(3, 300))
    runs = as_scan(draws, **{f"y{i}": draws.x0 + 0.1 * row for i, row in enumerate(noise)})
    found = epilib.prcc(runs).drop("x0", level="parameter")
    assert 54 <= ((found.lower < 0) & (found.upper > 0)).sum() < 60


def test_a_scan_of_simulations_resumes_and_is_ranked(tmp_path):
    draws = epilib.latin_hypercube({"a": (0, 0.5), "b": (0, 0.2), "unused": (0, 1)}, 60)
    keep = {"end": lambda run: run.I[-1], "ratio": lambda run, problem: problem.value("a") * 2}
    call = {"keep": keep, "options": SIMULATE | {"controls": {"v": 0.1}}, "folder": tmp_path}
    runs = epilib.scan(decay().replace, draws, **call)
    np.testing.assert_allclose(runs.end, 10 * np.exp(2 * (draws.a - draws.b - 0.1)), rtol=1e-6)
    np.testing.assert_allclose(runs.ratio, 2 * draws.a)
    assert set(runs.status.values) == {"simulated"}
    files = sorted(tmp_path.iterdir())
    assert epilib.scan(decay().replace, draws, **call).equals(runs)
    assert sorted(tmp_path.iterdir()) == files
    with pytest.raises(ValueError, match="folder"):
        epilib.scan(decay().replace, draws, **call | {"options": SIMULATE})
    found = epilib.prcc(runs, "end").prcc["end"]
    assert found["a"] > 0.95 and found["b"] < -0.8 and abs(found["unused"]) < 0.3
    figure = epilib.plot.prcc(epilib.prcc(runs))
    assert [axes.get_title() for axes in figure.axes] == ["end", "ratio"]
    assert figure.axes[0].patches[0].get_width() == pytest.approx(found["unused"])


def test_simulations_run_on_dask():
    distributed = pytest.importorskip("distributed")
    draws = epilib.latin_hypercube({"a": (0, 0.5)}, 8)
    with distributed.Client(processes=False, dashboard_address=None) as client:
        runs = epilib.scan(decay().replace, draws, options=SIMULATE, client=client)
    growth = draws.a - 0.5
    np.testing.assert_allclose(runs.objective, 10 * np.expm1(2 * growth) / growth, rtol=1e-6)


def test_optima_are_ranked_too():
    draws = epilib.latin_hypercube({"c": (0.0005, 0.0015), "v_price": (1, 4)}, 20)
    assert (epilib.prcc(epilib.scan(seir().replace, draws)).prcc > 0.8).all()


def test_what_would_mislead_is_said():
    draws = epilib.latin_hypercube({"a": (-1, 1), "b": (0, 1)}, 100)
    with pytest.warns(RuntimeWarning, match="may not be monotone"):
        epilib.prcc(as_scan(draws, y=draws.a**2))
    with pytest.warns(RuntimeWarning, match="10 draws failed"):
        assert (epilib.prcc(as_scan(draws, y=draws.a.where(draws.b > 0.1))).draws == 90).all()
    for runs, message in [
        (as_scan(draws), "in every draw"),
        (as_scan(draws[:8], y=draws.a[:8]), "8 draws"),
        (as_scan(draws.assign(b=draws.a**3), y=draws.a), "rise and fall together"),
        (as_scan(draws, y=draws.a).expand_dims(strategy=2), "choose one value"),
        (pd.DataFrame(), "must be a scan"),
    ]:
        with pytest.raises(ValueError, match=message):
            epilib.prcc(runs)


@pytest.mark.parametrize("options", [SIMULATE | {"tolerance": 0.1}, {"controls": {"v": 0}}])
def test_an_option_that_would_do_nothing_is_refused(options):
    with pytest.raises(ValueError, match="would do nothing"):
        epilib.scan(decay().replace, a=[0.1], options=options)
