"""Batched scans, against plain loops and against the same points simulated one at a time."""

import json
import signal
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import epilib
from epilib import Budget, ByTime, Control, Problem, Regions
from epilib.analysis.scan import job, runners
from epilib.solver import batch

SIMULATE = {"simulate": True}
STEPS = 12


@pytest.fixture(autouse=True)
def alone(monkeypatch):
    """Make batches small, and list the problems that are simulated one at a time."""
    problems, solve = [], job.Job.solve
    monkeypatch.setattr(batch, "MAX_BATCH_RUNS", 8)
    monkeypatch.setattr(runners, "MIN_BATCHED_POINTS", 3)
    monkeypatch.setattr(job.Job, "solve", lambda *a: problems.append(a[1]) or solve(*a))
    return problems


def scan(build, *draws, options=SIMULATE, **keywords):
    """Return a scan, and the text of its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        runs = epilib.scan(build, *draws, options=options, progress=False, **keywords)
    return runs, [str(warning.message) for warning in caught]


def compare_with_single_points(problem, alone, *draws, **keywords):
    """Check a scan against one that is never batched. Return it, and how many points ran alone."""
    expected, expected_warnings = scan(lambda **k: problem.replace(**k), *draws, **keywords)
    alone.clear()
    found, found_warnings = scan(problem.replace, *draws, **keywords)
    assert found_warnings == expected_warnings and found.split == expected.split
    assert list(found.dtypes.items()) == list(expected.dtypes.items())
    xr.testing.assert_allclose(found, expected, rtol=1e-12, atol=0)  # text must be equal
    return found, len(alone)


def spread(x, u, p, space):
    infections = p.beta * p.season * (1 - u.v) * x.S * (x.I + space.inflow(x.I))
    return {"S": x.S - infections, "I": x.I + infections - p.gamma * x.I}


def towns(**changes):
    """Two linked regions, with values by place and by time, a budget and a peak."""
    return Problem(
        spread,
        Regions(["a", "b"], [("a", "b", 0.2)]),
        steps=STEPS,
        initial={"S": [0.9, 0.8], "I": 0.01},
        parameters={"beta": 0.5, "gamma": [0.1, 0.2], "season": ByTime(np.linspace(1, 2, STEPS))},
        controls={"v": Control(price=3, hold=2)},
        budgets={"stock": Budget(lambda x, u, p, space: u.v * x.S, total=5)},
        cost=lambda x, p: x.I,
        peak=lambda x, p: x.I,
    ).replace(**changes)


def growth(**changes):
    return Problem(
        lambda x, u, p, space: {"I": p.rate * x.I},
        steps=4,
        initial={"I": 1},
        parameters={"rate": 1, "unused": 1},
        cost=lambda x, p: x.I,
    ).replace(**changes)


def test_batches_equal_a_plain_loop(alone):
    betas, firsts, v = np.linspace(0.1, 0.4, 7), [0.01, 0.02, 0.05], 0.25
    options = SIMULATE | {"controls": {"v": v}}
    runs, _ = scan(towns().replace, beta=betas, initial_I=firsts, options=options)
    assert not alone
    for beta, first in np.broadcast(betas[:, None], firsts):
        S, history = np.array([0.9, 0.8]), [np.full(2, first)]
        for season in np.linspace(1, 2, STEPS):
            I = history[-1]
            infections = beta * season * (1 - v) * S * (I + np.array([0, 0.2 * I[0]]))
            S = S - infections
            history.append(I + infections - np.array([0.1, 0.2]) * I)
        J = np.sum(history) + np.sum(history, axis=1).max() + 2 * STEPS * 3 / 2 * v**2
        assert runs.objective.sel(beta=beta, initial_I=first) == pytest.approx(J, rel=1e-12)


@pytest.mark.parametrize("times", [None, [3, STEPS]])
def test_keep_is_given_what_simulate_returns(alone, times):
    seen, controls = [], {"v": np.repeat(np.linspace(0, 0.5, STEPS // 2), 2)}

    def read(run, problem):
        seen.append((run.copy(deep=True), problem))
        run["I"], run.attrs["inputs"] = 0 * run.I, "changed"  # the next run must not see this
        return 0

    draws = epilib.latin_hypercube({"beta": (0.1, 0.4), "initial_I": (0.01, 0.05)}, 10)
    options = SIMULATE | {"controls": controls, "times": times}
    scan(towns().replace, draws, keep={"read": read}, options=options, gamma={"a": 0.3, "b": 0.1})
    assert not alone
    for (run, problem), row in zip(seen, draws.to_dict("records"), strict=True):
        expected = epilib.simulate(towns(gamma=[0.3, 0.1], **row), controls, times=times)
        xr.testing.assert_allclose(run, expected, rtol=1e-12, atol=0)
        assert list(run.attrs) == list(expected.attrs)
        for name, value in expected.attrs.items():
            assert run.attrs[name] == (value if isinstance(value, str) else pytest.approx(value))
        assert dict(run.dtypes) == dict(expected.dtypes) and problem.value("beta") == row["beta"]


@pytest.mark.parametrize("seed", range(3))
def test_random_failures_get_their_own_messages(alone, seed):
    random = np.random.default_rng(seed)
    draws = pd.DataFrame(random.uniform(0.01, 0.2, (41, 2)), columns=["beta", "initial_I"])
    faults = [("beta", value) for value in (np.nan, np.inf, 30, -5, 1e300)]
    faults += [("initial_I", value) for value in (np.nan, np.inf, -1, -1e-300)]
    for row, (name, value) in zip(random.permutation(np.r_[:20, 21:41]), faults, strict=False):
        draws.loc[row, name] = value
    options = SIMULATE | {"controls": {"v": 0.25}}
    runs, count = compare_with_single_points(towns(), alone, draws, options=options)
    assert (runs.status == "failed").sum() == len(faults)
    assert count == 3  # the other faults are refused before they run


def test_faults_that_leave_the_last_state_finite_are_found(alone):
    problem = growth(step=lambda x, u, p, space: {"I": 1 / abs(x.I - p.rate)}, cost=None)
    draws = pd.DataFrame({"rate": [1, 0.3, 0.4, 0.6, 0.7], "unused": [1, np.inf, 1, 1, np.nan]})
    runs, _ = compare_with_single_points(problem, alone, draws)
    assert list(runs.status == "failed") == [True, True, False, False, True]
    problem = growth(cost=lambda x, p: jnp.log(x.I))
    runs, count = compare_with_single_points(problem, alone, rate=[0, 2, 3])
    assert "J is -inf" in runs.reason.values[0] and count == 1


def test_each_run_has_its_time_step_checked(alone):
    problem = growth(step=epilib.ODE(lambda x, u, p, space: {"I": -p.rate * x.I}, dt=0.5))
    rates = np.array([0.1, 3, 0.2, 0.3, 0.4, 1e200, 1.5])
    runs, count = compare_with_single_points(problem, alone, rate=rates)
    assert count == 3 and list(runs.status == "failed") == list(rates > 10)
    assert "at 2 of 7 points, as at rate=3.0, dt=0.5" in scan(problem.replace, rate=rates)[1][1]
    slow = rates[rates < 1]
    np.testing.assert_allclose(runs.objective.sel(rate=slow), -np.expm1(-2 * slow) / slow, 1e-4)


def test_a_fault_in_keep_costs_no_other_point(alone):
    keep = {"inverse": lambda run: 1 / (int(run.I[1]) - 2)}
    runs, count = compare_with_single_points(growth(), alone, rate=range(1, 12), keep=keep)
    assert "ZeroDivisionError" in runs.reason.values[1] and count == 1


def switched():
    control = Control(switch=lambda x, p: x.I > 3)
    return growth(step=lambda x, u, p, space: {"I": p.rate * x.I + u.v}, controls={"v": control})


def controlled(**changes):
    return switched().replace(controls={"v": Control(upper="unused")}, **changes)


def indexed():
    return growth(cost=lambda x, p: jnp.arange(3.0)[p.rate.astype(int)])


@pytest.mark.parametrize(
    ("build", "values"),
    [
        (switched, {"rate": [1.2, 1.5, 2]}),
        (controlled, {"v_price": [1, 2, -1]}),
        (controlled, {"unused": [0.1, 1, 2]}),  # here it is the upper bound
        (lambda: controlled(cost=lambda x, u, p, space: (p.rate - 2) * u.v), {"rate": [1, 3, 4]}),
        (indexed, {"rate": [0, 1, 5]}),
        (growth, {"steps": [4, 4, 5]}),
        (lambda: growth(parameters={"rate": 2, "steps": 4}), {"steps": [4, 4, 5]}),
        (growth, {"rate": [True, 2.0, 3.0]}),
        (growth, {"rate": ["1", 2, "x"]}),
        (growth, {"rate": [1, np.nan, 2]}),  # the middle point fails
        (towns, {"gamma": [np.array([0.1, 0.2]), 0.1, {"a": 0.2, "b": 0.3}]}),
        (towns, {"season": [ByTime(np.full(STEPS, level)) for level in (1, 1.1, 1.2)]}),
    ],
)
def test_what_cannot_be_batched_runs_one_point_at_a_time(alone, build, values):
    problem = build()
    options = SIMULATE | {"controls": dict.fromkeys(problem.controls, 0.5)}
    runs, count = compare_with_single_points(problem, alone, options=options, **values)
    assert count >= (runs.status == "simulated").sum() > 0


def test_memory_bounds_a_batch_and_a_short_one_compiles_nothing(alone, monkeypatch):
    sizes, compilations, run_compiled = [], [], batch.run_compiled
    monkeypatch.setattr(batch, "MAX_BATCH_BYTES", 5 * 4 * 8)  # five runs of four steps
    monkeypatch.setattr(
        batch, "run_compiled", lambda *a: sizes.append(len(a[2]["rate"])) or run_compiled(*a)
    )
    scan(growth().replace, rate=[1.5, 2.5, 3.5])
    with jax.log_compiles(), monkeypatch.context() as patch:
        patch.setattr("logging.Logger.handle", lambda _, record: compilations.append(record))
        runs, _ = scan(growth().replace, rate=range(12))
    assert sizes == [5] * 4 and not compilations and not alone
    assert runs.objective.values.tolist() == [sum(r**k for k in range(5)) for r in range(12)]


def test_ctrl_c_keeps_finished_points_and_the_folder_resumes(alone, tmp_path):
    def last(run):
        if run.I[1] == 11 and not list(tmp_path.glob("resumed")):
            signal.raise_signal(signal.SIGINT)
        return run.I[-1]

    call = {"rate": range(20), "keep": {"last": last}, "folder": tmp_path}
    with pytest.raises(KeyboardInterrupt) as caught:
        scan(growth().replace, **call)
    assert "after 11 of 20 points" in caught.value.__notes__[0]
    files = [json.loads(file.read_text()) for file in tmp_path.glob("*.json")]
    assert sorted(int(number) for file in files for number in file["points"]) == [*range(11)]
    (tmp_path / "resumed").touch()
    runs, _ = scan(growth().replace, **call)
    assert runs["last"].values.tolist() == [rate**4 for rate in range(20)] and not alone
    # The digests are those of each point's own problem, whichever way it is built.
    assert scan(lambda rate: growth(rate=rate), **call)[0].equals(runs) and not alone
    with pytest.raises(ValueError, match="different scan"):
        scan(growth(unused=2).replace, **call)
