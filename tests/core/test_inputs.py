"""Bad input names its field; values that arrive as text work."""

import math
import tracemalloc

import field
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import yaml
from models import own, seirs, small

import epilib
from epilib import papers


@pytest.mark.parametrize(
    ("key", "keywords", "message"),
    [
        ("sis_cell", {"beta": -1e-4}, "beta is -0.0001; give a finite number from 0 to 1"),
        ("sis_cell", {"beta": float("nan")}, "beta is nan"),
        ("sis_cell", {"beta": "fast"}, "beta is 'fast'; give a number"),
        ("sis_cell", {"beta": None}, "beta is None"),
        ("sis_cell", {"theta": 1.5}, "theta is 1.5"),
        ("sis_cell", {"theta": 0.6, "alpha": 0.6}, r"alpha \+ d \+ theta is 1.2"),
        ("sis_cell", {"beta": np.ones((3, 3))}, r"beta has shape \(3, 3\)"),
        ("sis_cell", {"source": (11, 1)}, r"source has the cell \(11, 1\), which is off the grid"),
        ("sis_cell", {"patch": [(0, 5)]}, "patch has the cell"),
        ("sis_cell", {"patch": [(2.5, 5)]}, "patch has the cell"),
        ("sis_cell", {"patch": []}, "patch is empty"),
        ("sis_cell", {"source": 5}, r"source is 5; write a cell as \(row, column\)"),
        ("sis_cell", {"u_min": 0.8, "u_max": 0.2}, "u_min = 0.8 is above u_max = 0.2"),
        ("sis_cell", {"control_weight": -1}, "control_weight is -1"),
        ("sis_cell", {"cost": "cheap"}, "cost is 'cheap'; choose from"),
        ("sis_cell", {"steps": 2.5}, "steps is 2.5"),
        (
            "sis_cell",
            {"steps": 10**9},
            "steps is 1000000000; give a whole number from 1 to 1,000,000",
        ),
        ("sis_cell", {"size": 10**5}, "size 100000×100000 is past the limit"),
        ("sis_cell", {"first_cases": 60}, "first_cases is 60"),
        ("sir_vaccination", {"u_max": 1}, r"exit_S \+ u_max"),
        ("sir_vaccination", {"vaccinated": [(9, 9)]}, "vaccinated has the cell"),
        ("sirs_threshold", {"source": "Casablanka"}, "Did you mean 'Casablanca'"),
        ("sirs_threshold", {"travel_threshold": -5}, "travel_threshold is -5"),
        (
            "sirs_threshold",
            {"coupling": {("Settat", "Casablanca"): 2}},
            "coupling names Settat->Casablanca, which is no link",
        ),
        ("covid_regions", {"strategy": 7}, "strategy is 7"),
        ("covid_regions", {"w_max": 1}, r"mu_h \+ alpha1 \+ w_max"),
        ("covid_regions", {"E0": -1}, "E0 is -1"),
        ("covid_regions", {"regions": 10**6}, "regions is 1000000"),
    ],
)
def test_bad_keywords(key, keywords, message):
    with pytest.raises(ValueError, match=message):
        getattr(papers, key).problem(**keywords)


def test_an_unknown_keyword_suggests_a_known_one():
    for build in (papers.sis_cell.problem, own().replace, small("sis_cell").replace):
        with pytest.raises(TypeError, match=r"'betta'\. Did you mean 'beta'"):
            build(betta=1)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"times": [61]}, "times has 61"),
        ({"times": []}, "times is"),
        ({"method": "newton"}, "method is 'newton'"),
        ({"starts": ["half"]}, "starts is 'half'"),
        ({"starts": [{"masks": 1}]}, "'masks', no control"),
        ({"max_sweeps": 0}, "max_sweeps is 0"),
    ],
)
def test_bad_solver_arguments(keywords, message):
    with pytest.raises(ValueError, match=message):
        epilib.solve(own(), **keywords)


def test_given_controls_must_fit():
    with pytest.raises(ValueError, match=r"vaccine is 0\.5, outside its bounds"):
        epilib.simulate(own(), {"vaccine": 0.5})
    with pytest.raises(ValueError, match=r"vaccine has shape \(7,\)"):
        epilib.simulate(own(), {"vaccine": np.zeros(7)})


def test_text_is_read_as_what_it_spells():
    wanted = epilib.simulate(
        papers.sir_patch.problem(beta=2e-4, source=(6, 5), patch=[(3, 3), (3, 4)], steps=20)
    )
    from_yaml = yaml.safe_load("{beta: 2e-4, source: [6, 5], patch: [(3, 3), (3, 4)], steps: '20'}")
    assert from_yaml["beta"] == "2e-4"
    for keywords in (
        from_yaml,
        {"beta": "2e-4", "source": "6,5", "patch": "[(3,3),(3,4)]", "steps": "2e1"},
    ):
        xr.testing.assert_equal(epilib.simulate(papers.sir_patch.problem(**keywords)), wanted)
    assert epilib.solve(papers.sirs_threshold.problem(travel_threshold="None")).v.max() == 0


def test_labelled_values_are_matched_by_label():
    backwards = pd.Series({"c": 0.3, "b": 0.2, "a": 0.1})
    for beta in (
        backwards,
        backwards.rename_axis("region").to_xarray(),
        {"c": 0.3, "a": 0.1, "default": 0.2},
    ):
        assert own(beta=beta).parameters["beta"].tolist() == [0.1, 0.2, 0.3]
    with pytest.raises(ValueError, match="beta has no value for b"):
        own(beta={"a": 0.1, "c": 0.3})


@pytest.mark.parametrize("run", [epilib.simulate, epilib.solve])
def test_a_negative_compartment_names_its_step_and_cell(run):
    """40 susceptible meet 10 infected at a rate of 0.2, so 80 are removed."""
    with pytest.raises(ValueError, match=r"S is negative \(-\d+.*\) at step 1 in cell \(9, 1\)"):
        run(papers.sis_cell.problem(beta=0.2), times=[900])


def test_a_run_that_cannot_fit_is_refused_before_its_memory_is_taken():
    problem = papers.sir_patch.problem(size=1000, steps=100_000)
    tracemalloc.start()
    with pytest.raises(ValueError, match=r"needs about [\d,.]+ GB.*times=\[0, 100000\]"):
        epilib.solve(problem)
    assert tracemalloc.get_traced_memory()[1] < 1e7
    tracemalloc.stop()


def altered(**replacements):
    return lambda x, u, p, space: (
        seirs(x, u, p, space) | {k: f(x, p) for k, f in replacements.items()}
    )


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (lambda x, u, p, space: {"S": x.S, "I": x.I, "R": x.R}, "step returns no 'E'"),
        (altered(D=lambda x, p: x.I), "'D', no compartment"),
        (lambda x, u, p, space: (x.S, x.E), "returns tuple; return a dict"),
        (altered(I=lambda x, p: x.I.sum()), r"I with shape \(\)"),
        (altered(I=lambda x, p: x.I * x.S[:2]), "two shapes do not match"),
        (altered(I=lambda x, p: x.I if x.I.sum() > 3 else x.E), "Python if.*jnp.where"),
        (altered(I=lambda x, p: max(x.I, 0)), "jnp.maximum"),
        (altered(I=lambda x, p: np.exp(-x.I)), r"at `.*np\.exp.*Use jax.numpy"),
        (altered(I=lambda x, p: x.I * math.exp(p.beta)), "jnp.exp for math.exp"),
        (altered(I=lambda x, p: p.betta * x.I), "no parameter 'betta'. Did you mean 'beta'"),
        (lambda x, u, p: {}, r"function of \(x, u, p, space\)"),
        (altered(I=lambda x, p: x.I / x.R), "I is not finite .* at step 1 in region a"),
    ],
)
def test_mistakes_in_a_stepper(step, message):
    with pytest.raises(ValueError, match=message):
        epilib.simulate(own(step=step))


def test_labels_also_count_in_time_series_and_given_controls():
    wanted = np.linspace([0.1, 0.2, 0.3], [0.2, 0.3, 0.4], 60)
    table = pd.DataFrame(wanted, columns=list("abc"))[["c", "a", "b"]]
    array = xr.DataArray(table, dims=("time", "region")).T
    run = epilib.simulate(own(), {"distancing": wanted})
    for form in (table, array, table.to_dict("records")):
        np.testing.assert_array_equal(own(beta=epilib.ByTime(form)).value("beta")[:60], wanted)
        xr.testing.assert_equal(epilib.simulate(own(), {"distancing": epilib.ByTime(form)}), run)
    for form in ({"c": 0.5}, pd.Series({"c": 0.5, "a": 0, "b": 0})):
        assert epilib.simulate(own(), {"distancing": form}).distancing[0].values.tolist() == [
            0,
            0,
            0.5,
        ]
    assert own(beta=epilib.ByTime(table)).replace(steps=30).value("beta").shape == (31, 3)
    with pytest.raises(ValueError, match="beta covers 60 steps"):
        own(beta=epilib.ByTime(table)).replace(steps=90)


@pytest.mark.parametrize("dt", [1e308, 1e-308, 5e-324])
def test_a_time_step_beyond_floating_point_is_refused(dt):
    with pytest.raises(ValueError, match=r"dt is .* another unit"):
        epilib.ODE(field.seir_rates, dt)
    with pytest.raises(ValueError, match=r"dt is .* another unit"):
        field.seir().replace(dt=dt)


def test_new_parameters_leave_the_bounds_prices_and_limits_as_they_were():
    doses = epilib.Budget(lambda x, u, p, space: u.v * x.S, per_step=epilib.ByTime(range(200)))
    problem = field.seir(doses=doses)
    changed = problem.replace(parameters={"c": 0.002, "v_price": 5}, steps=100)
    expected = problem.replace(c=0.002, v_price=5, steps=100)
    assert changed.parameters.keys() == expected.parameters.keys()
    for name in expected.parameters:
        assert (changed.value(name) == expected.value(name)).all()
