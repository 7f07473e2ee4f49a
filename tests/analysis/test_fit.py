"""Fits recover known values, with honest standard errors."""

import numpy as np
import pytest
import xarray as xr
from models import own, seirs
from scipy.optimize import curve_fit

import epilib

TRUTH = {"beta": 0.35, "gamma": 0.12}
BOUNDS = {"beta": (0.01, 0.7), "gamma": (0.01, 0.5)}
GUESS = {"beta": 0.25, "gamma": 0.2}


def new_cases(x, u, p, space):
    return p.sigma * x.E


def counts(seed):
    """Poisson counts of new cases, with a fifth of them missing."""
    random, mean = np.random.default_rng(seed), 0.25 * epilib.simulate(own()).E
    return mean.copy(data=random.poisson(mean)).where(random.uniform(size=mean.shape) > 0.2)


def test_poisson_estimates_scatter_as_their_standard_errors_say():
    fits = [
        epilib.fit(own(**GUESS), counts(seed), BOUNDS, observe=new_cases, likelihood="poisson")
        for seed in range(12)
    ]
    scores = np.array(
        [(f.table.estimate - list(TRUTH.values())) / f.table.standard_error for f in fits]
    )
    assert abs(scores).max() < 3.5
    assert 0.55 < scores.std() < 1.5
    assert np.mean([f.table.estimate for f in fits], axis=0) == pytest.approx(
        [0.35, 0.12], rel=0.04
    )
    assert fits[0].confounded == []


def test_least_squares_agrees_with_scipy(tmp_path):
    clean = epilib.simulate(own()).I
    data = (
        (clean + np.random.default_rng(0).normal(0, 20, clean.shape))
        .clip(0)
        .sel(time=slice(10, 50, 2))
    )
    data.to_series().rename("cases").to_csv(tmp_path / "cases.csv")
    found = epilib.fit(own(), tmp_path / "cases.csv", BOUNDS, start=GUESS, window=0)

    def model(_, beta, gamma):
        return epilib.simulate(own(beta=beta, gamma=gamma), times=data.time).I.values.ravel()

    estimate, covariance = curve_fit(model, None, data.values.ravel(), list(TRUTH.values()))
    np.testing.assert_allclose(found.table.estimate, estimate, rtol=1e-6)
    np.testing.assert_allclose(found.table.standard_error, np.sqrt(np.diag(covariance)), rtol=1e-3)
    assert len(found.comparison) == data.size


def test_values_by_region_and_first_cases_under_known_controls():
    truth, controls = own(beta=[0.3, 0.4, 0.5]), {"distancing": np.linspace(0, 0.5, 60)}
    start = own(beta=[0.35] * 3, initial_I={"a": 5})
    found = epilib.fit(
        start,
        epilib.simulate(truth, controls).I.assign_attrs(cumulative=False),
        {"beta": (0.1, 0.7), "initial_I": (1, 100)},
        controls=controls,
    )
    assert found.table.estimate.to_dict() == pytest.approx(
        {"beta[a]": 0.3, "beta[b]": 0.4, "beta[c]": 0.5, "initial_I[a]": 20}
    )
    xr.testing.assert_allclose(
        epilib.simulate(start.replace(**found.values)).I, epilib.simulate(truth).I
    )


def test_parameters_that_the_data_cannot_tell_apart():
    def step(x, u, p, space):
        p.beta = p.contacts * p.risk
        return seirs(x, u, p, space)

    problem = own(
        step=step, parameters=own().parameters | {"contacts": 5, "risk": 0.05, "unused": 1}
    )
    bounds = {"contacts": (1, 10), "risk": (0.01, 0.1), "gamma": (0.01, 0.5), "unused": (0, 2)}
    with pytest.warns(UserWarning, match="cannot tell apart.*: contacts, risk, unused"):
        found = epilib.fit(problem, counts(0), bounds, observe=new_cases, likelihood="poisson")
    assert np.isinf(found.table.standard_error).tolist() == [True, True, False, True]
    assert found.values["contacts"] * found.values["risk"] == pytest.approx(0.35, rel=0.05)


def test_targets_of_a_function_and_a_bound_that_binds():
    def box(width, height):
        return {"area": width * height, "ratio": width / height}

    targets = {"area": 12, "ratio": 3}
    assert epilib.fit(box, targets, {"width": (1, 9), "height": (1, 9)}).values == pytest.approx(
        {"width": 6, "height": 2}
    )
    assert epilib.fit(
        box, targets, {"width": (1, 5), "height": (1, 9)}
    ).table.at_bound.tolist() == [True, False]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"bounds": {"betta": (0, 1)}}, "Did you mean 'beta'"),
        ({"bounds": {"beta": (1, 0)}}, "the bounds of beta"),
        ({"start": {"beta": 5}}, "the start of beta is 5"),
        ({"likelihood": "normal"}, "likelihood is 'normal'"),
        ({"observe": "X"}, "no compartment 'X'"),
        ({"data": xr.DataArray([[1]], {"time": [99], "region": ["a"]})}, "time 99"),
        ({"data": xr.DataArray([[1]], {"time": [9], "region": ["z"]})}, "region 'z'"),
        (
            {"data": xr.DataArray([[-1]], {"time": [9], "region": ["a"]}), "likelihood": "poisson"},
            "is -1",
        ),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(ValueError, match=message):
        epilib.fit(own(), **{"data": counts(0), "bounds": BOUNDS} | change)


def test_totals_over_all_regions():
    found = epilib.fit(own(**GUESS), epilib.simulate(own()).I.sum("region"), BOUNDS)
    assert found.values == pytest.approx(TRUTH)
