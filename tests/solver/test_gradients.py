"""Costates, gradients and sensitivities against finite differences."""

import numpy as np
import pytest
import xarray as xr
from models import SMALL, own, small

import epilib
from epilib.solver import Objective


@pytest.mark.parametrize("key", SMALL)
def test_gradient_and_first_costates(key):
    problem, random = small(key), np.random.default_rng(0)
    objective = Objective.of(problem)
    bounds = objective.bounds
    u = bounds.lower + (bounds.upper - bounds.lower) * random.uniform(0.1, 0.4, bounds.shape)
    run = objective.forward(u)
    slopes = objective.adjoint(run, keep=[0])
    for _ in range(3):
        way = 1e-5 * (bounds.upper - bounds.lower) * random.normal(size=bounds.shape)
        difference = objective.forward(u + way).J - objective.forward(u - way).J
        assert (slopes.gradient * way).sum() == pytest.approx(difference / 2, rel=1e-5)
    for name, start in problem.initial.items():
        way = 1e-4 * random.uniform(size=problem.space.shape)
        one, two = (
            Objective.of(problem.replace(**{f"initial_{name}": start + k * way})).forward(u).J
            for k in (1, 2)
        )
        difference = 2 * one - two / 2 - 1.5 * run.J  # one-sided: a start cannot be negative
        assert (slopes.costates[name][0] * way).sum() == pytest.approx(
            difference, rel=1e-4, abs=1e-14 * abs(run.J) + 1e-10
        )


@pytest.mark.parametrize("times", [None, [0, 7, 8, 59, 60]])
def test_checkpoints_change_nothing(monkeypatch, times):
    problem = own(beta=epilib.ByTime(np.linspace(0.4, 0.2, 60)), final_cost=lambda x, p: 5 * x.E)
    whole = epilib.solve(problem, times=times)
    slopes = epilib.sensitivity(problem, whole)
    monkeypatch.setattr("epilib.solver.objective.MAX_SEGMENT_BYTES", 0)
    assert len(Objective.of(problem).segments) == 8
    cut = epilib.solve(problem, times=times)
    xr.testing.assert_allclose(
        cut.drop_dims("start"), whole.drop_dims("start"), rtol=1e-5, atol=1e-6
    )
    np.testing.assert_allclose(epilib.sensitivity(problem, whole), slopes, rtol=1e-9)


def test_sensitivities_are_those_of_the_optimal_objective():
    doses = epilib.Budget(lambda x, u, p, space: u.vaccine * x.S, total=2000)
    problem = own(budgets={"doses": doses}, distancing_upper=0.4, sigma=[0.2, 0.25, 0.3])
    table = epilib.sensitivity(problem)
    values = problem.parameters | {"initial_I": problem.initial["I"]}
    for name in [
        "beta",
        "sigma",
        "distancing_price",
        "distancing_upper",
        "doses_total",
        "initial_I",
    ]:
        low, high = (
            epilib.solve(problem.replace(**{name: values[name] * k}), tolerance=1e-8).attrs[
                "objective"
            ]
            for k in (0.999, 1.001)
        )
        assert table.scaled[name] == pytest.approx((high - low) / 0.002, rel=2e-3), name
    assert table.derivative["beta"] == pytest.approx(table.scaled["beta"] / 0.35)
    assert list(table.scaled.abs()) == sorted(table.scaled.abs(), reverse=True)


def test_sensitivity_of_a_simulated_run_holds_its_controls():
    problem = small("sis_cell")
    table = epilib.sensitivity(problem, epilib.simulate(problem, {"u": 1e-4}))
    assert table.derivative["u_min"] == 0
    assert table.derivative["control_weight"] == pytest.approx(30 * 8 * (1 - 1e-4) ** 2 / 2)
    assert "in_patch" not in table.index
    with pytest.raises(ValueError, match="not a run of this problem"):
        epilib.sensitivity(problem.replace(beta=2e-3), epilib.simulate(problem))


def test_regions_that_are_nearly_all_linked_against_a_plain_loop():
    random, size = np.random.default_rng(0), 25
    weights = random.uniform(0, 0.01, (size, size)) * (random.uniform(size=(size, size)) < 0.8)
    links = [(a, b, weights[a, b]) for a, b in zip(*weights.nonzero(), strict=True)]
    first = random.uniform(0, 1, size)

    def step(x, u, p, space):
        return {"I": (1 - u.v) * x.I + space.inflow(x.I**2, 0.5) - x.I * space.outflow(x.I)}

    def by_hand(v):
        I, J = first, (v**2).sum() / 2
        for row in v:
            J, after = J + I.sum(), (1 - row) * I
            for a, b, weight in links:
                after[b] += 0.5 * weight * I[a] ** 2
                after[a] -= weight * I[a] * I[b]
            I = after
        return J + I.sum()

    space = epilib.Regions(range(size), [(str(a), str(b), w) for a, b, w in links])
    given = {"initial": {"I": first}, "controls": {"v": epilib.Control(upper=0.5)}}
    objective = Objective.of(epilib.Problem(step, space, steps=4, cost=lambda x, p: x.I, **given))
    assert "matrix" in objective.data.links
    v, way = random.uniform(0.1, 0.4, (4, size)), 1e-5 * random.normal(size=(4, size))
    run = objective.forward(v)
    assert pytest.approx(by_hand(v), rel=1e-12) == run.J
    difference = (by_hand(v + way) - by_hand(v - way)) / 2
    assert (objective.adjoint(run).gradient * way).sum() == pytest.approx(difference, rel=1e-6)
