"""Labels, files, and the check that does not trust the solver."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from models import SMALL, own, small

import epilib

DATA = Path(__file__).parents[1] / "data"


def test_rows_count_from_the_top_and_links_have_labels():
    run = epilib.solve(small("sis_cell"))
    assert run.I.dims == run.costate_I.dims == ("time", "row", "column")
    assert run.I.sel(time=0, row=3, column=1) == run.I.values[0, -1, 0] == 10
    link = run.u.sel(link="2,2->2,3")
    assert (link.origin, link.destination) == ("2,2", "2,3")
    assert link.mean() < run.u.sel(link="1,4->2,3").mean()  # it faces the outbreak
    assert link.isnull().values.tolist() == [False] * 30 + [True]


@pytest.mark.parametrize("times", [None, [3, 30]])
@pytest.mark.parametrize("key", SMALL)
def test_a_saved_result_opens_whole_and_passes_the_check(key, times, tmp_path):
    run = epilib.solve(small(key), times=times)
    run.to_netcdf(tmp_path / "run.nc")
    xr.testing.assert_identical(epilib.load(tmp_path / "run.nc"), run)
    assert epilib.check(tmp_path / "run.nc").passed.all()
    if times:
        xr.testing.assert_equal(run.I, epilib.solve(small(key)).I.sel(time=times))


def test_a_result_carries_its_inputs():
    run = epilib.simulate(
        own(sigma=[0.2, 0.25, 0.3], beta=epilib.ByTime(np.linspace(0.3, 0.4, 61))), times=[60]
    )
    inputs = json.loads(run.attrs["inputs"])
    assert inputs["parameters"]["gamma"] == 0.12
    assert run[inputs["parameters"]["sigma"]].sel(region="c") == 0.3
    assert run[inputs["parameters"]["beta"]][-1] == 0.4
    assert run[inputs["initial"]["I"]].values.tolist() == [20, 0, 0]
    assert run.input_link_weights.values.tolist() == [0.2, 0.1, 0.05]


def test_a_file_of_format_1_still_opens():
    run = epilib.load(DATA / "format_1.nc")
    assert run.attrs["format_version"] == 1
    assert run.u_schedule.sizes == {"step": 30, "u_site": 8}
    assert epilib.check(run).passed.all()


def test_other_files_are_refused(tmp_path):
    epilib.simulate(own()).assign_attrs(format_version=99).to_netcdf(tmp_path / "new.nc")
    with pytest.raises(ValueError, match="upgrade epilib"):
        epilib.load(tmp_path / "new.nc")
    (tmp_path / "text.nc").write_text("no")
    with pytest.raises(ValueError, match="cannot be read"):
        epilib.load(tmp_path / "text.nc")


def failures(run, problem):
    report = epilib.check(run, problem)
    return " | ".join(report.index[~report.passed])


def test_the_check_catches_what_is_wrong():
    problem = own()
    run = epilib.solve(problem)
    assert failures(run, problem) == ""
    assert failures(run.assign_attrs(objective=run.attrs["objective"] * 1.0001), problem).endswith(
        "saved J"
    )
    assert failures(run.assign(I=run.I * 1.0001), problem).endswith("saved states")
    assert failures(run.assign(costate_E=-run.costate_E), problem).endswith("gradient of J")
    assert "negative" in failures(run.assign(R=run.R - 1), problem)
    assert "bounds" in failures(run.assign(vaccine=run.vaccine + 0.02), problem)
    assert "rerun" in failures(run.assign(vaccine=run.vaccine + 2), problem)
    with pytest.raises(epilib.ConvergenceError) as caught:
        epilib.solve(problem, max_sweeps=5)
    boastful = caught.value.result.assign_attrs(status="converged", residual=0.0)
    assert failures(boastful, problem) == "the controls meet the maximum principle"
    with pytest.raises(ValueError, match="pass its problem too"):
        epilib.check(run)


def test_the_check_knows_switches_and_budgets():
    problem = small("sirs_threshold")
    run = epilib.solve(problem)
    assert "switch is off" in failures(run.assign(u=run.u.where(run.u != 0, 0.1)), problem)
    problem = own(
        budgets={"doses": epilib.Budget(lambda x, u, p, space: u.vaccine * x.S, per_step=40)}
    )
    run = epilib.solve(problem, times=[0])
    assert failures(run, problem) == ""
    assert "doses is kept" in failures(run, problem.replace(doses_per_step=39))
    assert "only where it binds" in failures(run, problem.replace(doses_per_step=50))


def test_epilib_leaves_global_settings_alone_and_its_core_stands_alone():
    script = """
import sys, epilib, jax.numpy as jnp
space = epilib.Grid(2)
problem = epilib.Problem(lambda x, u, p, s: {"I": x.I / 3}, space, steps=1, initial={"I": 1})
run = epilib.solve(problem)
assert run.I[-1].max() == 1 / 3 and jnp.ones(1).dtype == "float32"
rooms = {name.split(".")[1] for name in sys.modules if name.startswith("epilib.")}
assert rooms == {"_jax", "core", "display", "solver"}
assert "matplotlib" not in sys.modules and "sympy" not in sys.modules
import matplotlib
before = matplotlib.rcParams.copy()
epilib.plot.maps(run)._repr_png_()
assert dict.__eq__(matplotlib.rcParams, before)
"""
    subprocess.run([sys.executable, "-c", script], check=True)
