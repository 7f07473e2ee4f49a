"""The field's constrained problems, and the things that its users need to state."""

import math
import re

import field
import numpy as np
import pytest
import xarray as xr
from models import own, small
from scipy.optimize import minimize, minimize_scalar

import epilib
from epilib import Budget, ByTime, Control, Problem, Regions
from epilib.explorer.session import Session

pytestmark = pytest.mark.filterwarnings("ignore:the last state")


def test_the_lowest_peak_in_a_plain_loop():
    result = epilib.solve(field.peak())
    v, S, I, highest = result.v.values[:-1], 0.999, 0.001, 0.001
    for share in v:
        new = 0.3 * (1 - share) * S * I
        S, I = S - new, 0.9 * I + new
        highest = max(highest, I)
    assert (v[:20] == 0).all() and (v[60:] == 0).all() and 0 <= v.min() <= v.max() <= 0.8
    assert result.objective == result.peak == pytest.approx(highest, rel=1e-12)
    assert result.peak_shadow_price.sum() == pytest.approx(1)
    assert (result.peak_shadow_price.where(0.99 * highest > result.I, 0) == 0).all()


@pytest.mark.parametrize("v", [0, 0.1])
def test_the_second_order_sweep_starts_from_a_policy_that_overspends(v):
    """No constant policy keeps both limits, so no start can be repaired by mixing it with one."""
    ages = field.ages()
    ill = Budget(
        lambda x, u, p, space: x.I, per_step=1.5 * epilib.solve(ages).I.sum("region").max()
    )
    problem = ages.replace(budgets=ages.budgets | {"ill": ill})
    result = epilib.solve(problem, starts=[{"v": v}], method="interior-point")
    assert result.objective == pytest.approx(field.OPTIMA["ages"], rel=1e-6)


def test_an_infeasible_cap_names_its_place_and_the_least_that_is_reachable():
    with pytest.raises(
        ValueError, match=r"beds_per_place is 1000 at step 0 in region 0, .* is 2000"
    ):
        epilib.solve(field.beds().replace(beds_per_place=1000))


def test_doses_that_change_nothing_are_not_given():
    assert (epilib.solve(field.ages()).v.sel(time=149) == 0).all()


# Two towns, small enough for SciPy's SLSQP on a plain loop.
STEPS, N, BETA = 10, np.array([1000.0, 400.0]), np.array([0.7, 0.55])


def towns(control=None, **rest):
    def step(x, u, p, space):
        new = (1 - u.v) * p.beta * x.S * (x.I / p.N + space.inflow(x.I / p.N))
        return {"S": x.S - new, "I": 0.75 * x.I + new}

    return Problem(
        step,
        Regions(["a", "b"], [("a", "b", 0.1)]),
        steps=STEPS,
        initial={"S": 0.96 * N, "I": 0.04 * N},
        parameters={"N": N, "beta": BETA},
        controls={"v": Control(**{"upper": 0.8, "price": 4 * N} | (control or {}))},
        **{"cost": lambda x, p: x.I} | rest,
    )


def ill(v):
    S, I = 0.96 * N, [0.04 * N]
    for share in v:
        new = (1 - share) * BETA * S * (I[-1] / N + [0, 0.1 * I[-1][0] / N[0]])
        S = S - new
        I.append(0.75 * I[-1] + new)
    return np.array(I)


def effort(v):
    return (2 * N * v**2).sum()


def sick(x, u, p, space):
    return x.I


CAPS = np.linspace([120, 40], [160, 60], STEPS)
BY_HAND = {  # the problem; v from the unknowns, and their count; J; what must not be negative
    "linear cost": (
        towns({"price": 0}, cost=lambda x, u, p, space: x.I + 300 * u.v),
        (lambda w: w.reshape(STEPS, 2), 20),
        lambda v: ill(v)[:-1].sum() + 300 * v.sum(),
        None,
    ),
    "cost per person": (
        towns(cost=lambda x, u, p, space: x.I + 0.5 * u.v * x.I),
        (lambda w: w.reshape(STEPS, 2), 20),
        lambda v: (ill(v)[:-1] * (1 + 0.5 * v)).sum() + effort(v),
        None,
    ),
    "per place": (
        towns(budgets={"b": Budget(sick, per_place=ByTime(CAPS))}),
        (lambda w: w.reshape(STEPS, 2), 20),
        lambda v: ill(v).sum() + effort(v),
        lambda v: (CAPS - ill(v)[:-1]).ravel(),
    ),
    "one place and the end": (
        towns(budgets={"b": Budget(sick, per_place=[math.inf, 30], final=[100, 30])}),
        (lambda w: w.reshape(STEPS, 2), 20),
        lambda v: ill(v).sum() + effort(v),
        lambda v: np.append(30 - ill(v)[:, 1], 100 - ill(v)[-1, 0]),
    ),
    "final": (
        towns(budgets={"b": Budget(sick, final=100)}),
        (lambda w: w.reshape(STEPS, 2), 20),
        lambda v: ill(v).sum() + effort(v),
        lambda v: 100 - ill(v)[-1].sum(),
    ),
    "shared": (
        towns({"shared": True}),
        (lambda w: w[:, None].repeat(2, 1), 10),
        lambda v: ill(v).sum() + effort(v),
        None,
    ),
    "held, with a total": (
        towns({"hold": 4}, budgets={"b": Budget(lambda x, u, p, space: u.v, total=2)}),
        (lambda w: w.reshape(3, 2).repeat(4, 0)[:STEPS], 6),
        lambda v: ill(v).sum() + effort(v),
        lambda v: 2 - v.sum(),
    ),
}


@pytest.mark.parametrize("method", ["spectral", "interior-point"])
@pytest.mark.parametrize("name", BY_HAND)
def test_against_slsqp_on_a_plain_loop(name, method):
    problem, (policy, count), J, room = BY_HAND[name]
    peer = minimize(
        lambda w: J(policy(w)) / 1000,
        np.full(count, 0.3),
        method="SLSQP",
        bounds=[(0, 0.8)] * count,
        constraints=[{"type": "ineq", "fun": lambda w: room(policy(w)) / 100}] if room else [],
        options={"ftol": 1e-12, "maxiter": 500},
    )
    result = epilib.solve(problem, method=method)
    assert result.objective == pytest.approx(1000 * peer.fun, rel=2e-6)
    assert result.objective == pytest.approx(J(result.v.values[:-1]), rel=1e-12)
    assert not room or np.min(room(result.v.values[:-1])) > -1e-3


def test_a_cost_that_sees_the_controls_is_spending():
    problem = BY_HAND["cost per person"][0]
    result, table = epilib.solve(problem), epilib.strategies(problem).set_index("strategy")
    v = result.v.values[:-1]
    assert result.spending == pytest.approx((0.5 * v * ill(v)[:-1]).sum() + effort(v))
    assert result.cases == pytest.approx(ill(v)[:-1].sum())
    assert table.loc["v"].tolist() == pytest.approx(
        [result.spending, ill(0 * v)[:-1].sum() - result.cases]
    )
    assert table.cost["no control"] == 0


def test_shadow_prices_in_a_place_and_at_the_end_are_slopes_of_the_optimum():
    problem = BY_HAND["one place and the end"][0]
    result = epilib.solve(problem)

    def slope(name, value, way):
        low, high = (
            epilib.solve(problem.replace(**{name: value + k * np.array(way)})) for k in (-1, 1)
        )
        return (low.objective - high.objective) / 2 / max(way)

    assert result.b_shadow_price.dims == ("time", "region")
    assert result.b_shadow_price.sum() > 0 and result.b_final_shadow_price[0] > 0
    assert result.b_shadow_price.sum() == pytest.approx(
        slope("b_per_place", np.array([math.inf, 30]), [0, 0.01]), rel=1e-3
    )
    assert result.b_final_shadow_price.sel(region="a") == pytest.approx(
        slope("b_final", np.array([100, 30]), [0.01, 0]), rel=1e-3
    )


def on_a_grid(control=None, **rest):
    def step(x, u, p, space):
        new = (1 - u.v) * p.beta * x.S * (x.I + 0.2 * space.inflow(x.I))
        return {"S": x.S - new, "I": 0.75 * x.I + new}

    return Problem(
        step,
        epilib.Grid(2, 3),
        steps=12,
        initial={"S": 100, "I": {(1, 1): 8}},
        parameters={"beta": 4e-3},
        controls={"v": Control(**{"upper": 0.8, "price": 100} | (control or {}))},
        **{"cost": lambda x, p: x.I} | rest,
    )


def stated(build, cap, end):
    return {
        "cost": build({"price": 0}, cost=lambda x, u, p, space: x.I + 0.5 * u.v * x.S),
        "peak": build(cost=None, peak=lambda x, p: 10 * x.I),
        "per_place": build(budgets={"b": Budget(sick, per_place=cap, final=cap)}),
        "final": build(budgets={"b": Budget(sick, final=end)}),
        "shared and held": build({"shared": True, "hold": 5, "upper": math.inf}),
    }


STATED = {f"{k} on regions": v for k, v in stated(towns, 90, 100).items()}
STATED |= {f"{k} on a grid": v for k, v in stated(on_a_grid, 9, 15).items()}


@pytest.mark.parametrize("name", STATED)
def test_each_thing_that_can_be_stated_works_everywhere(name, tmp_path):
    problem = STATED[name]
    result = epilib.solve(problem)
    assert epilib.simulate(problem, result).objective == pytest.approx(result.objective, rel=1e-12)
    few = epilib.solve(problem, times=[0, 3])
    few.to_netcdf(tmp_path / "few.nc")
    xr.testing.assert_identical(epilib.load(tmp_path / "few.nc"), few)
    assert epilib.check(result, problem).passed.all()
    assert epilib.check(tmp_path / "few.nc", problem).passed.all()

    table = epilib.sensitivity(problem, few)
    assert table.scaled.notna().all()
    for key in {"beta", "b_final"} & problem.parameters.keys():
        around = [problem.value(key) * k for k in (0.9999, 1.0001)]
        low, high = epilib.scan(problem.replace, progress=False, **{key: around}).objective.values
        assert table.scaled[key] == pytest.approx((high - low) / 2e-4, rel=5e-3, abs=1e-3)

    assert epilib.strategies(problem).cost.tolist() == pytest.approx([0, result.spending])
    session = Session(problem)
    assert session.shown.result.objective == result.objective
    assert session.shown.compare().cost.max() == pytest.approx(result.spending)
    assert all(np.isfinite([s.low, s.high]).all() for s in session.inputs.sliders.values())


def test_the_bounds_of_a_held_control_have_their_slopes():
    upper = np.r_[0.5, 0.1, 0.5, 0.5, np.full(6, 0.15)]
    problem = towns({"hold": 4, "upper": ByTime(upper)})
    low, high = (epilib.solve(problem.replace(v_upper=ByTime(upper * k))) for k in (0.999, 1.001))
    assert low.v[:4].max() == pytest.approx(0.0999)
    slope = (high.objective - low.objective) / 0.002
    assert epilib.sensitivity(problem).scaled["v_upper"] == pytest.approx(slope, rel=1e-3)


def test_a_control_on_links_can_be_shared_and_held():
    problem = small("sis_cell", control_weight=10)
    control = Control(**vars(problem.controls["u"]) | {"shared": True, "hold": 10})
    tied = problem.replace(controls={"u": control})
    u = epilib.solve(tied).u.values[:-1].reshape(3, -1)
    assert (np.ptp(u, axis=1) == 0).all() and np.ptp(u) > 0


@pytest.mark.parametrize(
    ("control", "v", "message"),
    [
        ({"shared": True}, {"a": 0.1, "b": 0.2}, "one value for all its places"),
        ({"hold": 4}, np.linspace(0, 0.5, STEPS), "only every 4 steps.* at step 0"),
    ],
)
def test_given_controls_must_be_shared_or_held_too(control, v, message):
    with pytest.raises(ValueError, match=message):
        epilib.simulate(towns(control), {"v": v})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"control": {"hold": 0}}, "hold is 0"),
        ({"control": {"shared": "often"}}, "shared is 'often'"),
        ({"control": {"lower": math.inf, "upper": math.inf}}, "v_lower is inf"),
        ({"control": {"price": math.inf}}, "v_price is inf"),
        ({"control": {"shared": True, "lower": [0.5, 0], "upper": [0.8, 0.2]}}, "no one value"),
        ({"budgets": {"b": Budget(sick)}}, "either total, per_step or per_place"),
        ({"budgets": {"b": Budget(sick, total=1, per_step=1)}}, "either total"),
        ({"budgets": {"b": Budget(sick, per_step=[1, 2])}}, "per_place="),
        ({"budgets": {"b": Budget(sick, final=ByTime(np.ones(STEPS)))}}, "b_final is ByTime"),
        ({"budgets": {"b": Budget(lambda x, u, p, s: x.I.sum(), per_place=1)}}, "use per_step="),
        ({"peak": lambda x, u, p, space: x.I}, r"peak fails.*function of \(x, p\)"),
        ({"cost": lambda x, u, p: x.I}, r"function of \(x, u, p, space\)"),
        ({"cost": lambda x, p: None}, "cost returns NoneType"),
    ],
)
def test_bad_statements(arguments, message):
    with pytest.raises(ValueError, match=message):
        epilib.simulate(towns(**arguments))


def test_a_peak_gets_the_first_order_method_only_if_the_matrices_are_too_large(monkeypatch):
    problem = on_a_grid(cost=None, peak=lambda x, p: 10 * x.I)
    problem = problem.replace(space=epilib.Grid(9), initial={"S": 100, "I": {(1, 1): 8}})
    by_place = epilib.solve(problem)
    assert by_place.method == "interior-point"
    monkeypatch.setattr("epilib.solver.methods.interior_point.partition.MAX_ENTRIES", 1000)
    result = epilib.solve(problem)
    assert result.method == "spectral" and epilib.check(result, problem).passed.all()
    assert by_place.objective == pytest.approx(result.objective, rel=1e-5)


def test_a_result_says_how_it_was_made():
    import jax

    made = epilib.solve(own(), tolerance=1e-5).attrs
    assert (made["epilib_version"], made["jax_version"]) == (epilib.__version__, jax.__version__)
    assert (made["method"], made["tolerance"]) == ("spectral", 1e-5)


def vaccinating(dose, upper):
    def step(x, u, p, space):
        left = (1 - u.v) * x.S
        new = 0.3 * left * x.I / 1e5
        return {"S": left - new, "I": x.I + new - x.I / 7}

    return Problem(
        step,
        Regions(["a"]),
        steps=60,
        initial={"S": 99_800, "I": 200},
        controls={"v": Control(upper=upper, price=0)},
        parameters={"dose": dose},
        cost=lambda x, u, p, space: x.I + p.dose * u.v * x.S,
    )


@pytest.mark.parametrize("upper", [0.7, 1, 2, 100, math.inf])
@pytest.mark.parametrize("dose", [0.5, 2])
def test_vaccinating_everyone_is_a_plateau_and_not_the_answer(dose, upper):
    """The best policy is one round of doses at step 0, which a search over its size finds."""
    problem = vaccinating(dose, upper)

    def one_round(share):
        return epilib.simulate(problem, {"v": share * np.eye(60)[0]}).objective

    best = minimize_scalar(one_round, bounds=(0, 0.7), options={"xatol": 1e-7})
    assert epilib.solve(problem).objective == pytest.approx(best.fun, rel=1e-7)


def test_limits_that_conflict_are_not_blamed_one_by_one_and_the_amounts_work():
    budgets = {"days": Budget(lambda x, u, p, space: u.v, total=0), "b": Budget(sick, final=100)}
    with pytest.raises(ValueError, match=r"infeasible together.*days_total.*b_final") as caught:
        epilib.solve(towns(budgets=budgets))
    days, end = (
        1.001 * float(k) + 1e-3 for k in re.findall(r"it has ([\d.e+-]*\d)", str(caught.value))
    )
    assert (
        epilib.solve(towns(budgets=budgets).replace(days_total=days, b_final=end)).status
        == "converged"
    )


def test_strategies_that_cannot_keep_a_cap_are_left_out_with_a_warning():
    problem = own(budgets={"beds": Budget(sick, per_step=60)})
    with pytest.warns(RuntimeWarning) as caught:
        table = epilib.strategies(problem)
    assert list(table.strategy) == ["no control", "distancing", "distancing+vaccine"]
    assert "left out: vaccine" in str(caught[-2].message)
    assert "'no control' breaks the limits" in str(caught[-1].message)
    assert epilib.best_strategy(table, willingness=0) == table.strategy[table.cost[1:].idxmin()]
    assert len(Session(problem).shown.compare(combined=True)) == 3
