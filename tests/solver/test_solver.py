"""The sweep against independent optima (CasADi, IPOPT and L-BFGS-B) and cases solved by hand."""

import json
import signal
import subprocess
import sys

import jax.numpy as jnp
import numpy as np
import pytest
from models import own, small

import epilib
from epilib import papers
from epilib._jax import compiled
from epilib.solver import Objective

REFERENCE = [
    ("sis_cell", {}, 16153.41784, 3163.24084, []),
    ("sis_cell", {"control_weight": 3}, 16153.41784, 9065.81774, [15984.15842]),
    ("sir_patch", {}, 36126.87048, 12567.07536, []),
    ("sir_patch", {"source": (6, 5)}, 37645.27658, 21995.18440, [37584.17619]),
    ("sir_vaccination", {}, 35414.41292, 20399.00019, []),
    ("sir_vaccination", {"control_weight": 10}, 35414.41292, 9284.18196, []),
]


@pytest.mark.parametrize(("key", "keywords", "without", "optimum", "others"), REFERENCE)
def test_reference_optima(key, keywords, without, optimum, others):
    problem = getattr(papers, key).problem(**keywords)
    assert epilib.simulate(problem).attrs["objective"] == pytest.approx(without, rel=1e-8)
    run = epilib.solve(problem)
    assert run.attrs["objective"] == pytest.approx(optimum, rel=1e-8)
    assert run.attrs["status"] == "converged"
    assert run.attrs["residual"] <= 1e-6
    assert run.start_sweeps.max() <= 40
    assert json.loads(run.attrs["other_optima"]) == pytest.approx(others, rel=1e-8)


@pytest.mark.parametrize(
    ("keywords", "infected"),
    [
        ({}, [6, 6, 1, 127, 30, 27, 27, 0, 0]),
        (
            {"beta": 1e-2, "gamma": 1e-4, "alpha": 1e-5},
            [84810, 103564, 67922, 82441, 91328, 77040, 78141, 51375, 13378],
        ),
    ],
)
def test_reference_provinces(keywords, infected):
    run = epilib.simulate(papers.sirs_threshold.problem(**keywords))
    assert run.I.sel(time=200).round().values.tolist() == infected


def test_a_case_solved_by_hand():
    """With I' = I − u, the costate is the count of steps left, and u = costate / price."""
    problem = epilib.Problem(
        lambda x, u, p, space: {"I": x.I - u.cure},
        epilib.Grid(1),
        steps=4,
        initial={"I": 10},
        controls={"cure": epilib.Control(upper=0.7, price=5)},
        cost=lambda x, p: x.I,
    )
    run = epilib.solve(problem).squeeze()
    np.testing.assert_allclose(run.costate_I, [5, 4, 3, 2, 1])
    np.testing.assert_allclose(run.cure, [0.7, 0.6, 0.4, 0.2, np.nan])
    assert run.attrs["objective"] == pytest.approx(10 + 9.3 + 8.7 + 8.3 + 8.1 + 2.5 * 1.05)


def test_the_textbook_sweep_stops_at_the_worse_optimum():
    run = epilib.solve(papers.sis_cell.problem(control_weight=3), method="averaging", starts="none")
    assert run.attrs["objective"] == pytest.approx(15984.15842, rel=1e-8)


def test_failure_says_what_to_try_and_carries_its_best_result():
    problem = own()
    with pytest.raises(epilib.ConvergenceError, match="max_sweeps") as caught:
        epilib.solve(problem, max_sweeps=3)
    best = caught.value.result
    assert best.attrs["status"] == "not converged"
    assert best.attrs["objective"] < epilib.simulate(problem).attrs["objective"]
    assert epilib.solve(problem, starts=[best]).attrs["objective"] == pytest.approx(
        epilib.solve(problem).attrs["objective"]
    )


def test_cycling_switches_are_reported_and_controls_are_off_below_the_threshold():
    run = epilib.solve(
        papers.sirs_threshold.problem(beta=1e-2, travel_threshold=1000, travel_weight=1e4),
        starts=["none", "full"],
        move_switches=False,
    )
    assert run.attrs["status"] == "switch times cycle"
    assert run.attrs["objective"] == run.start_objective.min()
    acting = run.isel(time=slice(-1))
    assert (acting.v.where(acting.I < 1000, 0) == 0).all()
    assert acting.v.max() > 0.5
    assert (acting.u == 0).all()


def test_unused_controls_stay_idle_and_bounds_may_vary_in_time():
    allowed = np.arange(60) >= 20
    run = epilib.solve(own(use=["vaccine"], vaccine_upper=epilib.ByTime(0.02 * allowed)))
    assert run.distancing.max() == 0
    assert run.vaccine[:20].max() == 0
    assert run.vaccine[20].min() > 0


def test_a_problem_needs_no_controls():
    problem = epilib.Problem(
        lambda x, u, p, space: {"I": x.I / 2}, epilib.Grid(1, 2), steps=3, initial={"I": 8}
    )
    assert epilib.solve(problem).I.sel(column=2).values.ravel().tolist() == [8, 4, 2, 1]


def test_new_values_and_fresh_lambdas_compile_nothing():
    def forward(problem):
        return compiled(Objective.of(problem).model, "forward")

    assert forward(own()) is forward(own(beta=0.2, cost=lambda x, p: jnp.asarray(x.I)))
    assert forward(small("sis_cell")) is forward(small("sis_cell", source=(1, 1)))


RATE = {"loss": 0.5}


def test_a_changed_global_or_closure_is_never_stale():
    def last(factor):
        def step(x, u, p, space):
            return {"I": x.I * RATE["loss"] * jnp.asarray(factor)}

        return (
            epilib.simulate(epilib.Problem(step, epilib.Grid(1), steps=1, initial={"I": 1}))
            .I[-1]
            .item()
        )

    assert last(np.array(1.0)) == 0.5
    assert last(np.array(3.0)) == 1.5
    RATE["loss"] = 0.25
    assert last(np.array(3.0)) == 0.75


def test_a_long_solve_shows_progress_and_stops_cleanly_at_ctrl_c():
    script = """
import signal, epilib
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
epilib.solver.monitor.StatusLine.DELAY = -1
epilib.solve(epilib.papers.sis_cell.problem(size=200), times=[0])
"""
    with subprocess.Popen([sys.executable, "-c", script], stderr=subprocess.PIPE) as solving:
        while solving.stderr.read(1) not in (b"[", b""):  # the status line has begun
            pass
        solving.stderr.read(40)
        solving.send_signal(signal.SIGINT)
        said = solving.stderr.read().decode()
    assert "KeyboardInterrupt" in said
    assert "epilib stopped at: " in said and "The problem is unchanged" in said


@pytest.mark.parametrize("size", [1, 40])
def test_steppers_that_test_the_fusing_of_small_loops(size):
    """One place leaves inputs of the loop unused, and a matrix product cannot be fused."""
    mixing = np.full((size, size), 0.5 / size)
    for spread in (lambda I: mixing @ I, lambda I: I * mixing.sum(1)):
        problem = epilib.Problem(
            lambda x, u, p, space, spread=spread: {"I": (1 - u.cure) * spread(x.I)},
            epilib.Regions(range(size)),
            steps=1,
            initial={"I": 1},
            controls={"cure": epilib.Control(price=2)},
            final_cost=lambda x, p: x.I,
        )
        np.testing.assert_allclose(epilib.solve(problem).cure[0], 0.25)
