"""Differential equations, against closed forms, SciPy, and optima that IPOPT found."""

import re
import warnings

import jax.numpy as jnp
import numpy as np
import pytest
from field import seir, seir_rates
from scipy.integrate import solve_ivp

import epilib
from epilib import ODE, Budget, ByTime, Control, Problem

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def sir_rates(x, u, p, space):
    new = p.beta * x.S * x.I / 1000
    return {"S": -new, "I": new - p.gamma * x.I, "R": p.gamma * x.I}


def sir(step):
    initial, parameters = {"S": 990, "I": 10, "R": 0}, {"beta": 1.7, "gamma": 0.45}
    return Problem(step, steps=20, initial=initial, parameters=parameters)


def decay(**more):
    """dI/dt = −(k + v) · I."""
    more = {"parameters": {"k": 0.5}, "controls": {"v": Control(price=3)}} | more
    rates = ODE(lambda x, u, p, space: {"I": -(p.k + u.v) * x.I}, dt=0.1)
    return Problem(rates, steps=40, initial={"I": 10}, **more)


def test_a_linear_quadratic_problem_meets_its_riccati_equation():
    """dx/dt = u and J = ∫ (x² + u²)/2 over [0, 1] give J = tanh(1)/2, and λ = tanh(1 − t) · x."""
    problem = Problem(
        ODE(lambda x, u, p, space: {"x": u.u}, dt=0.005),
        steps=200,
        initial={"x": 1},
        controls={"u": Control(lower=-1, upper=0)},
        cost=lambda x, p: x.x**2 / 2,
    )
    result = epilib.solve(problem)
    assert result.objective == pytest.approx(np.tanh(1) / 2, rel=1e-5)
    np.testing.assert_allclose(result.costate_x, np.tanh(1 - result.time) * result.x, atol=1e-5)


def test_costs_prices_and_totals_are_integrals():
    problem = decay(
        cost=lambda x, p: jnp.exp(-0.25 * p.t) * x.I,
        final_cost=lambda x, p: p.t * x.I,
        cases=lambda x, p: x.I,
        budgets={"pills": Budget(lambda x, u, p, space: u.v * x.I, total=99)},
    )
    run = epilib.simulate(problem, {"v": 0.25})
    ill, effort = 10 * (1 - np.exp(-3)) / 0.75, 3 / 2 * 0.25**2 * 4
    assert run.objective == pytest.approx(10 * (1 - np.exp(-4)) + 40 * np.exp(-3) + effort, 1e-5)
    assert run.cases == pytest.approx(ill, rel=1e-6)
    assert run.pills_total_spent == pytest.approx(0.25 * ill, rel=1e-6)
    assert epilib.simulate(decay(), {"v": 0.25}).spending == pytest.approx(effort)


def test_seasons_on_regions_agree_with_scipy():
    def slopes(t, S, I, beta, arriving, np):
        new = beta * (1 + 0.5 * np.cos(t)) * S * (I + arriving)
        return {"S": -new, "I": new - 0.3 * I}

    problem = Problem(
        ODE(lambda x, u, p, space: slopes(p.t, x.S, x.I, p.beta, space.inflow(x.I), jnp), 0.1),
        epilib.Regions(["a", "b"], [("a", "b", 0.1)]),
        steps=150,
        initial={"S": [0.99, 1], "I": [0.01, 0]},
        parameters={"beta": [0.9, 0.7]},
    )

    def plain(t, y):
        rates = slopes(t, y[:2], y[2:], np.array([0.9, 0.7]), np.array([0, 0.1 * y[2]]), np)
        return np.concatenate([rates["S"], rates["I"]])

    times = [0, 0.3, 7.7, 15]
    exact = solve_ivp(plain, (0, 15), [0.99, 1, 0.01, 0], t_eval=times, rtol=1e-11, atol=1e-13)
    np.testing.assert_allclose(epilib.simulate(problem, times=times).I, exact.y[2:].T, atol=1e-6)


def test_a_rate_that_jumps_between_steps_is_exact():
    rates = ODE(lambda x, u, p, space: {"I": jnp.where(p.t < 0.3, 1.0, 0.0)}, dt=0.1)
    assert epilib.simulate(Problem(rates, steps=9, initial={"I": 0})).I[-1] == pytest.approx(0.3)


def test_results_are_on_the_models_own_time(tmp_path):
    problem = seir()
    result = epilib.solve(problem, times=[0, 0.3, 20])
    assert result.I.dims == ("time",) and result.time.values.tolist() == [0, 0.3, 20]
    result.to_netcdf(tmp_path / "run.nc")
    saved = epilib.load(tmp_path / "run.nc")
    assert epilib.check(saved, problem).passed.all()
    assert not epilib.check(saved, problem.replace(step=ODE(seir_rates, 0.1), c=0.002)).passed.all()
    again = epilib.simulate(problem, saved)
    assert again.I.sel(time=0.3) == pytest.approx(saved.I.sel(time=0.3))
    assert epilib.simulate(problem, again).objective == pytest.approx(result.objective)
    for times in ([0.25], [200]):
        with pytest.raises(ValueError, match=r"multiples of dt=0\.1 from 0 to 20"):
            epilib.simulate(problem, times=times)


def test_another_dt_keeps_the_span_the_holds_and_what_varies():
    problem = decay(
        parameters={"k": ByTime(np.repeat([0.2, 0.6], 20))},
        controls={"v": Control(hold=10, price=30)},
        cost=lambda x, p: x.I,
    )
    finer = problem.replace(dt=0.05)
    assert (finer.steps, finer.times[-1], finer.controls["v"].hold) == (80, 4, 20)
    assert epilib.simulate(finer).I[-1] == pytest.approx(10 * np.exp(-1.6))
    assert epilib.solve(finer).objective == pytest.approx(epilib.solve(problem).objective, 1e-5)
    with pytest.raises(ValueError, match="does not divide the span"):
        problem.replace(dt=0.3)


def test_sensitivities_agree_with_solving_again():
    def optimum(c):
        return epilib.solve(seir().replace(c=c), tolerance=1e-8).objective

    slope = (optimum(0.001001) - optimum(0.000999)) / 2e-6
    table = epilib.sensitivity(seir(), epilib.solve(seir()))
    assert table.scaled["c"] == pytest.approx(0.001 * slope, rel=1e-4)


def dt_that_would_do(message):
    return float(re.search(r"replace\(dt=([\d.e-]+)\) would do", str(message))[1])


def test_a_coarse_dt_is_told_its_error_and_one_that_would_do():
    problem = sir(ODE(sir_rates, dt=1))
    with pytest.warns(RuntimeWarning, match="dt=1 is too coarse") as caught:
        coarse = epilib.simulate(problem)
    fine = epilib.simulate(problem.replace(dt=dt_that_would_do(caught[0].message)))
    name, stated = re.search(r"(\w+) is off by about ([\d.]+)%", str(caught[0].message)).groups()
    error = abs(coarse[name] - fine[name]).max() / fine[name].max()
    assert float(stated) == pytest.approx(100 * float(error), rel=0.3)
    assert not epilib.check(coarse, problem).passed.all()
    with pytest.warns(RuntimeWarning, match="at 1 of 2 points.*too coarse"):
        epilib.scan(problem.replace, dt=[0.1, 1], options={"simulate": True})


def test_a_stiff_model_is_told_a_dt_that_would_do():
    problem = sir(ODE(sir_rates, dt=0.1)).replace(gamma=200)
    with pytest.raises(ValueError, match="too stiff") as caught:
        epilib.simulate(problem)
    assert epilib.simulate(problem.replace(dt=dt_that_would_do(caught.value))).I[-1] < 1e-6
    with pytest.raises(ValueError, match="no implicit method"):
        epilib.simulate(problem.replace(gamma=1e9))


def test_rates_that_empty_a_compartment_are_not_blamed_on_dt():
    problem = Problem(ODE(lambda x, u, p, space: {"I": -1}, 0.1), steps=30, initial={"I": 1})
    with pytest.raises(ValueError, match=r"at time 1\.1.*A finer dt goes negative too"):
        epilib.simulate(problem)


def test_a_stepper_and_rates_mistaken_for_each_other():
    def step(x, u, p, space):
        return {k: getattr(x, k) + 0.1 * v for k, v in sir_rates(x, u, p, space).items()}

    with pytest.raises(ValueError, match=r"epilib\.ODE\(step, dt=0\.1\)"):
        epilib.simulate(sir(sir_rates))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with pytest.raises((ValueError, RuntimeWarning), match="as a stepper does"):
            epilib.simulate(sir(ODE(step, dt=0.1)))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ODE(sir_rates, dt=0), "above 0"),
        (lambda: ODE(0.1, sir_rates), "give a function"),
        (lambda: sir(ODE), "the class ODE"),
        (lambda: decay(parameters={"k": 1, "t": 2}), "already taken"),
        (lambda: decay(parameters={"k": [1, 2]}), "has no space"),
        (lambda: decay(controls={"v": Control(where="a")}), "has no space"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(ValueError, match=message):
        make()
