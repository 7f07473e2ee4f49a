"""Kinks are solved, jumps are refused, and a limit may keep a compartment from going negative."""

import warnings

import field
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import record
from scipy.optimize import minimize

import epilib
from epilib import ODE, Budget, Control, Problem, Regions

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.mark.parametrize(("method", "d"), [("interior-point", 266), ("spectral", 0)])
def test_doses_leave_nobody_negative_in_a_plain_loop(method, d):
    """With 266 doses a day for each group, the start itself goes negative."""
    result = epilib.solve(field.doses(), starts=[{"d": d}], method=method)
    people, contacts = 1e3 * np.array([25, 50, 25]), np.array([[8, 4, 1], [2, 7, 1], [1, 2, 2]])
    S, I, J = people - 10, np.full(3, 10.0), 0
    for doses in result.d.values[:-1]:
        new = 0.03 * S * (contacts @ (I / people))
        S, I, J = S - new - doses, 0.85 * I + new, J + 0.15 * I @ [1e-4, 1e-3, 3e-2]
        assert S.min() > -1e-7 and doses.sum() < 800.001
    assert S.max() < 0.1 and result.objective == pytest.approx(J, rel=1e-9) and J < 24.7


def test_without_that_limit_the_error_suggests_it():
    problem = field.doses()
    with pytest.raises(ValueError, match=r"S is negative.*-x\.S, per_place=0, final=0"):
        epilib.simulate(problem.replace(budgets={}), {"d": 800})


def test_a_result_on_a_kink_survives_a_file_and_is_tested_there(tmp_path):
    problem, result = field.overflow(), record.solved("overflow")
    assert (abs(result.I - 0.05) < 1e-6).sum() > 10
    result.to_netcdf(tmp_path / "run.nc")
    saved = epilib.load(tmp_path / "run.nc")
    assert epilib.check(saved, problem).passed.all()
    assert epilib.solve(problem, starts=[saved]).objective == pytest.approx(result.objective)
    wrong = epilib.check(saved.assign(kink_weights=saved.kink_weights * 0 + 0.5), problem)
    assert not wrong.passed["the weights of the kinks are subgradients"]


def test_the_sensitivity_to_the_position_of_a_kink():
    problem, result = field.overflow(), record.solved("overflow")
    low, high = (
        epilib.solve(problem.replace(beds=beds), starts=[result]).objective
        for beds in (0.0499, 0.0501)
    )
    derivative = epilib.sensitivity(problem, result).derivative["beds"]
    assert derivative == pytest.approx((high - low) / 0.0002, rel=1e-2)


KINKS = {  # each is 3 · max(z, 0), or has the same slope for z > 0 and a steeper one below
    "abs": lambda z: 3 * abs(z),
    "minimum": lambda z: -3 * jnp.minimum(-z, 0),
    "clip": lambda z: 3 * jnp.clip(z, 0, 100),
    "relu": lambda z: 3 * jax.nn.relu(z),
}


@pytest.mark.parametrize("name", KINKS)
def test_each_way_to_write_a_kink(name):
    """Going on from u = 0.3 would save 0.7 a unit in the price, and cost 3."""
    problem = Problem(
        lambda x, u, p, space: {"I": x.I + u.u},
        steps=1,
        initial={"I": 1},
        controls={"u": Control(free=1)},
        final_cost=lambda x, p: KINKS[name](x.I - 1.3),
    )
    result = epilib.solve(problem)
    assert result.u[0] == pytest.approx(0.3, abs=1e-5)
    assert result.costate_I[1] == pytest.approx(0.7, abs=1e-5)


def test_a_kink_in_the_step_beside_a_budget():
    """Treatment beyond a capacity of 0.3 does nothing, so the budget goes to the other place."""
    problem = Problem(
        lambda x, u, p, space: {"I": x.I - jnp.minimum(u.u, p.capacity)},
        Regions("ab"),
        steps=1,
        initial={"I": 1},
        parameters={"capacity": [0.3, 1], "weight": [5, 1]},
        controls={"u": Control(price=0)},
        final_cost=lambda x, p: p.weight * x.I,
        budgets={"supply": Budget(lambda x, u, p, space: u.u, total=0.8)},
    )
    result = epilib.solve(problem)
    np.testing.assert_allclose(result.u[0], [0.3, 0.5], atol=1e-5)
    assert result.supply_shadow_price == pytest.approx(1, rel=1e-4)
    assert epilib.check(result, problem).passed.all()


def test_a_kink_in_the_cost_of_differential_equations():
    """It is cheapest to grow at full speed up to x = 1.5, which takes 0.5, and to stay there."""
    problem = Problem(
        ODE(lambda x, u, p, space: {"x": u.u}, dt=0.25),
        steps=4,
        initial={"x": 1},
        controls={"u": Control(price=0)},
        cost=lambda x, p: 4 * jnp.maximum(x.x - 1.5, 0) - x.x,
    )
    result = epilib.solve(problem)
    assert result.objective == pytest.approx(-(0.5 * 1.25 + 0.5 * 1.5), rel=1e-6)
    assert epilib.check(result, problem).passed.all()


def lockdown(effect, cost=lambda x, u, p, space: x.I, ode=False):
    def rates(x, u, p, space):
        new = 0.3 * (1 - effect(u.v, p.t)) * x.S * x.I
        return {"S": -new, "I": new - 0.1 * x.I}

    def step(x, u, p, space):
        return {name: x[name] + rate for name, rate in rates(x, u, p, space).items()}

    return Problem(
        ODE(rates, dt=0.5) if ode else step,
        steps=20,
        initial={"S": 0.9, "I": 0.1},
        parameters={} if ode else {"t": epilib.ByTime(np.arange(20))},
        controls={"v": Control(hold=20)},
        cost=cost,
    )


JUMPS = {
    "where": lambda v, t: jnp.where(t >= 20 * v, 0.5, 0),
    "round": lambda v, t: jnp.round(v),
    "decimals": lambda v, t: jnp.round(v, 1),
    "floor division": lambda v, t: v // 0.25 / 4,
    "product": lambda v, t: 0.5 * (v > 0.5),
    "integer": lambda v, t: (3 * v).astype(int) / 3,
    "lookup": lambda v, t: jnp.arange(3.0)[(2 * v).astype(int)] / 2,
    "cond": lambda v, t: jax.lax.cond(v > 0.5, lambda: 0.5, lambda: 0.0),
    "checkpoint": lambda v, t: jax.checkpoint(jnp.ceil)(v),
}


@pytest.mark.parametrize("ode", [False, True])
@pytest.mark.parametrize("name", JUMPS)
def test_a_control_that_acts_only_through_jumps_is_refused(name, ode):
    problem = lockdown(JUMPS[name], lambda x, u, p, space: x.I + 0.1 * u.v, ode)
    with pytest.raises(ValueError, match=r"v acts only through a comparison or rounding.*sigmoid"):
        epilib.solve(problem)


def test_such_a_control_can_be_simulated_and_its_smooth_form_solved():
    assert epilib.simulate(lockdown(JUMPS["where"]), {"v": 0.5}).objective > 0
    smooth = lockdown(lambda v, t: 0.5 * jax.nn.sigmoid(t - 20 * (1 - v)))
    smooth = smooth.replace(v_price=0.01)
    on_a_grid = min(epilib.simulate(smooth, {"v": v}).objective for v in np.linspace(0, 1, 41))
    assert on_a_grid * 0.999 < epilib.solve(smooth).objective <= on_a_grid


def test_a_fixed_cost_gets_a_warning():
    problem = lockdown(lambda v, t: v, lambda x, u, p, space: x.I + jnp.where(u.v > 0, 0.001, 0))
    with pytest.warns(RuntimeWarning, match="v acts on the cost only through a comparison"):
        epilib.solve(problem)


@pytest.mark.parametrize(
    ("spend", "days", "warns"),
    [
        (lambda x, u, p, space: u.v, 1.5, True),
        (lambda x, u, p, space: u.v.mean(), 6, False),
        (lambda x, u, p, space: u.v.sum(), 1.5, False),
        (lambda x, u, p, space: u.v / 4, 6, False),
    ],
)
def test_a_total_that_counts_a_shared_control_in_each_place_gets_a_warning(spend, days, warns):
    problem = Problem(
        lambda x, u, p, space: {"I": x.I * (1 - 0.1 * u.v)},
        Regions(range(4)),
        steps=10,
        initial={"I": 1},
        controls={"v": Control(price=0, shared=True)},
        cost=lambda x, p: x.I,
        budgets={"days": Budget(spend, total=6)},
    )
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = epilib.solve(problem)
    assert result.v.isel(region=0).sum() == pytest.approx(days, rel=1e-5)
    assert any("once in each of 4 places" in str(w.message) for w in caught) == warns


def test_a_kink_written_with_where_gets_the_form_that_works():
    problem = field.overflow().replace(cost=lambda x, p: jnp.where(x.I > 0.05, 10 * x.I - 0.5, 0))
    with pytest.raises(epilib.ConvergenceError, match=r"written with jnp\.maximum"):
        epilib.solve(problem, method="spectral", starts="none", max_sweeps=300)


def test_a_kink_that_changes_the_later_states():
    """Treatment is limited to 0.3 a step, and the optimum uses all of that in the first steps."""
    problem = Problem(
        lambda x, u, p, space: {"I": 1.1 * x.I - jnp.minimum(u.u * x.I, 0.3)},
        steps=4,
        initial={"I": 2},
        controls={"u": Control(price=10)},
        cost=lambda x, p: x.I,
    )

    def J(u):
        I, total = 2, 2 + 5 * (u**2).sum()
        for share in u:
            I = 1.1 * I - min(share * I, 0.3)
            total += I
        return total

    result = epilib.solve(problem)
    options = {"xatol": 1e-10, "fatol": 1e-12}
    peer = minimize(J, np.full(4, 0.1), method="Nelder-Mead", options=options)
    assert (
        result.objective == pytest.approx(peer.fun, rel=1e-4) and result.objective < peer.fun + 1e-5
    )
    np.testing.assert_allclose((result.u * result.I)[:3], 0.3, rtol=1e-5)
    assert epilib.check(result, problem).passed.all()
