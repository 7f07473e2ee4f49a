"""How J is split into spending and health, against plain loops."""

import json
import math
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import epilib
from epilib import Control, Problem
from epilib.display.summaries import dataset_html

BETA, STEPS, PRICE = 3e-4, 60, 20
V, W = 0.3, 0.01  # distancing and vaccination


def new(x, u):
    return (1 - u.v) * BETA * x.S * x.I


def incidence(x, u, p, space):
    return new(x, u)


def step(x, u, p, space):
    return {"S": x.S - new(x, u) - u.w * x.S, "I": 0.9 * x.I + new(x, u), "R": x.R + 0.1 * x.I}


def sir(cost, step=step, v=None, **rest):
    controls = {
        "v": Control(**{"upper": 0.5, "price": PRICE} | (v or {})),
        "w": Control(upper=0.02, price=0),
    }
    initial = {"S": 990, "I": 10, "R": 0}
    return Problem(step, steps=STEPS, initial=initial, controls=controls, cost=cost, **rest)


def total(term, v=V, w=W):
    """Sum term(S, I, R) over the steps before the last, in a plain loop."""
    S, I, R, result = 990.0, 10.0, 0.0, 0.0
    for _ in range(STEPS):
        result += term(S, I, R)
        cases = (1 - v) * BETA * S * I
        S, I, R = S - cases - w * S, 0.9 * I + cases, R + 0.1 * I
    return result


def infections(S, I, R):
    return (1 - V) * BETA * S * I


def ill(S, I, R):
    return I


def nothing(S, I, R):
    return 0


def run_of(cost, **rest):
    problem = sir(lambda x, u, p, space: cost(x, u), **rest)
    return epilib.simulate(problem, {"v": V, "w": W})


PRICES = STEPS * PRICE / 2 * V**2
CLEAR = {  # the cost, and the health outcome and the spending of one step
    "concave": (lambda x, u: x.I + 10 * u.v - u.v**2, ill, lambda S, I, R: 10 * V - V**2),
    "per person": (lambda x, u: u.w * x.S, nothing, lambda S, I, R: W * S),
    "factored": (lambda x, u: x.I * (1 + u.v), ill, lambda S, I, R: V * I),
    "curved, beside a reward": (
        lambda x, u: x.I - x.R + u.v / (1 + u.v) + (u.v - u.w) ** 2 + u.w * (1 - u.v) * x.S,
        lambda S, I, R: I - R,
        lambda S, I, R: V / (1 + V) + (V - W) ** 2 + W * (1 - V) * S,
    ),
    "per contact traced, and per bed": (
        lambda x, u: x.I + u.v * BETA * x.S * x.I + u.v * jnp.maximum(x.I - 20, 0),
        ill,
        lambda S, I, R: V * BETA * S * I + V * max(I - 20, 0),
    ),
    "new infections": (new, infections, nothing),
    "squared, with other burdens": (
        lambda x, u: new(x, u) ** 2 + x.I / (1 + u.w) - x.R,
        lambda S, I, R: infections(S, I, R) ** 2 + I / (1 + W) - R,
        nothing,
    ),
}


@pytest.mark.parametrize("name", CLEAR)
def test_a_cost_with_one_kind_of_term_is_split(name):
    cost, health, spending = CLEAR[name]
    run = run_of(cost)
    assert run.cases == pytest.approx(total(health), rel=1e-10)
    assert run.spending == pytest.approx(total(spending) + PRICES, rel=1e-10)


def mixed(x, u):
    return new(x, u) + 5 * u.v * x.S


UNCLEAR = {
    "mixed": mixed,
    "mostly health": lambda x, u: new(x, u) + 1e-6 * u.v * x.I,
    "grouped by the control": lambda x, u: BETA * x.S * x.I + u.v * x.S * (5 - BETA * x.I),
    "grouped by the state": lambda x, u: x.I * (1 - u.v + 0.1 * u.v),
    "two controls": lambda x, u: new(x, u) + u.w,
    "in a square": lambda x, u: mixed(x, u) ** 2,
    "in a product": lambda x, u: new(x, u) * (1 + u.w),
    "in a dot product": lambda x, u: x.I + jnp.array([-BETA, 5]) @ (u.v * jnp.array([x.I, 1])),
    "in a branch": lambda x, u: jax.lax.cond(x.I > 0, lambda: mixed(x, u), lambda: x.I),
    "only at the peak": lambda x, u: u.v * x.S + jnp.maximum((1 - u.v) * x.I - 200, 0),
    "falls and then rises": lambda x, u: x.I + (u.v - 0.01) ** 2,
    "imported cases": lambda x, u: x.I + 2 * (1 - u.v) + 5 * u.v,
    "a reward": lambda x, u: x.I - u.w * x.S,
    "a subsidy": lambda x, u: x.I + 5 * (1 - u.v),
}


@pytest.mark.parametrize("name", UNCLEAR)
def test_any_other_cost_is_not_split(name):
    run = run_of(UNCLEAR[name])
    assert math.isnan(run.cases) and math.isnan(run.spending) and math.isfinite(run.objective)
    assert "cases= and spending=" in run.attrs["split"]


def test_the_direction_is_taken_from_idle():
    def contacts(x, u, p, space):
        cases = u.v * BETA * x.S * x.I
        return {"S": x.S - cases, "I": 0.9 * x.I + cases, "R": x.R + 0.1 * x.I}

    def run(cost, **v):
        problem = sir(cost, contacts, {"lower": 0.5, "upper": 1, "idle": 1} | v)
        return epilib.simulate(problem, {"v": 1 - V})

    health = run(lambda x, u, p, space: u.v * BETA * x.S * x.I)
    assert [health.cases, health.spending] == pytest.approx([total(infections, w=0), PRICES])
    money = run(lambda x, u, p, space: x.I + (1 - u.v) * x.S)
    lost = total(lambda S, I, R: V * S, w=0)
    assert [money.cases, money.spending] == pytest.approx([total(ill, w=0), lost + PRICES])
    # Here the control opens up, so what it adds is infections, and what it saves is money.
    for cost in [lambda x, u: u.v * BETA * x.S * x.I, lambda x, u: 9 * x.I + (1 - u.v) * x.S]:
        opened = run(lambda x, u, p, space, cost=cost: cost(x, u), idle=0.5, free=1)
        assert math.isnan(opened.cases) and "worsen" in opened.attrs["split"]


def test_a_difference_that_the_model_computes_is_one_term():
    def sis(x, u, p, space):
        return {"I": 0.9 * x.I + (1 - u.v) * BETA * (1000 - x.I) * x.I}

    def run(cost):
        controls = {"v": Control(upper=0.5, price=0)}
        problem = Problem(sis, steps=1, initial={"I": 10}, controls=controls, cost=cost)
        result = epilib.simulate(problem, {"v": V})
        return [result.cases, result.spending]

    assert run(lambda x, u, p, space: x.I + u.v * (1000 - x.I)) == pytest.approx([10, V * 990])
    assert run(lambda x, u, p, space: (1 - u.v) * x.I * (1000 - x.I)) == pytest.approx([6930, 0])


def test_terms_are_told_apart_by_place_and_by_step():
    def on_a_grid(x, u, p, space):
        cases = BETA * x.S * (x.I + space.inflow(x.I, through=u.v))
        return {"S": x.S - cases, "I": 0.9 * x.I + cases}

    def run(cost):
        problem = Problem(
            on_a_grid,
            epilib.Grid(1, 2),
            steps=30,
            initial={"S": 500, "I": {(1, 1): 10}},
            parameters={"sign": [[1, -1e-3]], "day": epilib.ByTime(np.arange(30) == 17)},
            controls={"v": Control(links="all", idle=1, price=0), "w": Control(price=0)},
            cost=cost,
        )
        return epilib.simulate(problem, {"v": 0.5, "w": 0.5})

    imported = run(lambda x, u, p, space: BETA * x.S * space.inflow(x.I, through=u.v))
    S, I = imported.S.values[:-1], imported.I.values[:-1]
    assert imported.cases == pytest.approx((BETA * S * 0.5 * I[..., ::-1]).sum())
    assert math.isnan(run(lambda x, u, p, space: (x.I * (1 + p.sign * u.w)).sum()).cases)
    assert math.isnan(run(lambda x, u, p, space: u.w + p.day * (1 - u.w) * x.I).cases)


def test_each_side_that_the_problem_defines_is_reported():
    def doses(x, u, p, space):
        return 5 * u.v * x.S

    only_cases, only_spending = run_of(mixed, cases=incidence), run_of(mixed, spending=doses)
    assert only_cases.cases == pytest.approx(total(infections)) and math.isnan(only_cases.spending)
    assert "Give the problem spending=," in only_cases.attrs["split"]
    assert only_spending.spending == pytest.approx(total(lambda S, I, R: 5 * V * S))
    assert math.isnan(only_spending.cases)
    both = sir(lambda x, u, p, space: mixed(x, u), cases=incidence, spending=doses)
    table = epilib.strategies(both, {"w": "w"})
    assert table.effect[1] > 0 and "what cases= counts" in table.attrs["split"]


def test_only_cases_of_the_state_alone_count_the_last_step():
    of_state = run_of(new, cases=lambda x, p: x.I)
    of_step = run_of(new, cases=lambda x, u, p, space: x.I)
    assert of_step.cases == pytest.approx(total(ill))
    assert of_state.cases == pytest.approx(total(ill) + float(of_state.I[-1]))


@pytest.mark.parametrize("cases", [None, incidence])
def test_infections_prevented_are_no_negative_spending(cases):
    problem = Problem(
        epilib.ODE(lambda x, u, p, space: {"S": -new(x, u), "I": new(x, u) - 0.1 * x.I}, dt=0.5),
        steps=200,
        initial={"S": 990, "I": 10},
        controls={"v": Control(upper=0.5, price=PRICE)},
        cost=incidence,
        cases=cases,
    )
    table, best = epilib.icer(epilib.strategies(problem)), epilib.solve(problem)
    spared = float(best.S[-1] - epilib.simulate(problem).S[-1])
    assert table.cost.tolist() == pytest.approx([0, 0.5 * PRICE / 2 * float((best.v**2).sum())])
    assert table.effect.tolist() == pytest.approx([0, spared])
    assert [table.cost[1], table.effect[1]] == pytest.approx([246, 428], abs=0.5)
    assert "Spending is the controls&#x27; price." in table._repr_html_()
    assert epilib.check(best, problem).passed.all()
    as_released = best.assign_attrs(spending=-251.0)
    failed = epilib.check(as_released, problem).query("not passed")
    assert list(failed.index) == ["the controls give the saved spending"]


def test_an_ambiguous_problem_is_solved_but_not_ranked(tmp_path):
    problem = sir(lambda x, u, p, space: new(x, u) + 0.01 * u.v * x.S)
    with warnings.catch_warnings(action="error"):
        result = epilib.solve(problem)
    result.to_netcdf(tmp_path / "run.nc")
    result = epilib.load(tmp_path / "run.nc")
    assert "Burden: unknown" in dataset_html(result) and "cases=" in dataset_html(result)
    assert epilib.check(result, problem).passed.all()
    with pytest.raises(ValueError, match=r"cannot be split.*cases= and spending="):
        epilib.strategies(problem)
    draws = pd.DataFrame({"initial_I": [5, 10]})
    with pytest.warns(RuntimeWarning, match="cases= and spending="):
        runs = epilib.scan(problem.replace, draws, use=[(), ("v",)], progress=False)
    assert runs.objective.notnull().all() and runs.cases.isnull().all()
    with pytest.raises(ValueError, match="cannot be split"):
        epilib.acceptability(runs, [1])


def test_an_old_folder_s_wrong_points_are_solved_again(tmp_path):
    problem = sir(incidence)

    def scan():
        return epilib.scan(problem.replace, v_price=[10, 20], folder=tmp_path, progress=False)

    right = scan()
    for number, file in enumerate(list(tmp_path.glob("*.json"))):
        content = json.loads(file.read_text())
        for record in content["points"].values():
            del record["split"]
            record["spending"] = -1.0
        file.unlink()
        (tmp_path / f"points-z{number}.json").write_text(json.dumps(content))  # read last
    assert scan().identical(right) and "scale down" in right.attrs["split"]
    files = sorted(tmp_path.iterdir())
    assert scan().identical(right) and sorted(tmp_path.iterdir()) == files
