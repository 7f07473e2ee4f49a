"""The audit says "right" only of what it has exercised: branches, times and parameter values."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from derivations import MODELS

import epilib
from epilib import ODE, ByTime, Control, Problem

RIGHT = "Every equation is right."
BOTH = pytest.mark.parametrize("is_ode", [True, False], ids=["ODE", "stepper"])
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # `solve` warns of kinks


def verdict(found):
    return repr(found).splitlines()[0]


def sir(is_ode, beta=None, cost=lambda x, p: x.I, **parameters):
    """SIR without R. `beta(x, p)` is the transmission rate."""

    def rates(x, u, p, space):
        new = (beta(x, p) if beta else p.beta) * x.S * x.I
        return {"S": -new, "I": new - p.gamma * x.I}

    def step(x, u, p, space):
        return {name: x[name] + rate for name, rate in rates(x, u, p, space).items()}

    time = {} if is_ode else {"t": ByTime(np.arange(100))}
    return Problem(
        ODE(rates, 1.0) if is_ode else step,
        steps=100,
        initial={"S": 990, "I": 10},
        parameters={"beta": 3.6e-4, "gamma": 0.1} | time | parameters,
        cost=cost,
    )


def sir_costates(is_ode, beta=lambda x, p: p.beta, slope=lambda x, p: 1, gamma=lambda p: p.gamma):
    def costates(x, u, z, p, space):
        gain = beta(x, p) * (z.I - z.S)
        dH_dx = {"S": gain * x.I, "I": slope(x, p) + gain * x.S - gamma(p) * z.I}
        return {name: -value if is_ode else z[name] + value for name, value in dH_dx.items()}

    return costates


@pytest.mark.parametrize("name", ["lockdown, ODE", "regions, stepper"])
def test_planted_faults_are_caught(name):
    """A sample of benchmarks/audit_mutations.py: thresholds, and terms of all three functions."""
    model, dt = MODELS[name]
    derived = model(dt)
    assert verdict(derived.audit()) == RIGHT
    for term in derived.terms()[::4]:
        assert not derived.audit(term, factor=1).passed, term


def test_a_dropped_penalty_above_a_threshold_is_found():
    problem = sir(True, cost=lambda x, p: x.I + jnp.maximum(x.I - 120, 0) ** 2)
    [term] = epilib.audit(problem, sir_costates(True)).terms.itertuples()
    assert (term.equation, term.term) == ("costate of I", "the term without a costate")
    assert "it shows at t = " in term.detail


@BOTH
def test_a_dropped_lockdown_is_found_at_every_date(is_ode):
    def beta(x, p):
        return p.beta * jnp.where((p.t >= p.start) & (p.t < p.start + p.days), 0.3, 1)

    # The last for an ODE is far shorter than a step.
    dates = [(start, 7) for start in range(0, 94, 4 if is_ode else 31)] + [(57, 1), (41.3, 1e-3)]
    for start, days in dates[: None if is_ode else -1]:
        problem = sir(is_ode, beta, start=start, days=days)
        found = epilib.audit(problem, sir_costates(is_ode))
        assert not found.equations.right.any()
        assert set(found.terms.equation) == {"costate of S", "costate of I"}


@BOTH
def test_a_branch_that_is_never_reached_qualifies_the_verdict(is_ode):
    problem = sir(is_ode, cost=lambda x, p: x.I + jax.nn.relu(x.I - p.beds), beds=5000)
    found = epilib.audit(problem, sir_costates(is_ode))
    assert found.passed
    assert verdict(found) == "No error was found, but not everything could be tested."
    assert "Not fully tested: costate of S, costate of I" in found.notes[0]
    assert "test_audit_coverage.py" in found.notes[0]
    assert "<td>right</td>" not in found._repr_html_()
    # No run has 800 infected, but the population allows it.
    assert not epilib.audit(problem.replace(beds=800), sir_costates(is_ode)).passed


def test_the_derivation_s_own_branches_are_reached_or_named():
    def extra(limit):
        return sir_costates(True, slope=lambda x, p: 1 + (limit < x.I) * (limit + 0.01 > x.I))

    assert not epilib.audit(sir(True), extra(700.0)).passed
    assert "Not fully tested" in repr(epilib.audit(sir(True), extra(7000.0)))


def test_smooth_and_periodic_library_functions_have_no_unreached_branches():
    def beta(x, p):
        return p.beta * (1 + (p.t % 7 < 2)) * jnp.interp(p.t, np.array([-1.0, 200]), np.ones(2))

    def cost(x, p):
        return jax.nn.softplus(x.I - 300) + 1e6 * jnp.tanh(x.I - 100)

    def slope(x, p):
        return jax.nn.sigmoid(x.I - 300) + 1e6 / jnp.cosh(x.I - 100) ** 2

    assert repr(epilib.audit(sir(True, beta, cost), sir_costates(True, beta, slope))) == RIGHT


@pytest.mark.parametrize("test", [jnp.greater, jnp.greater_equal])
def test_a_tie_on_a_run_may_be_written_either_way(test):
    problem = sir(False, cost=lambda x, p: jnp.maximum(x.I - 10, 0))  # I is 10 at step 0
    found = epilib.audit(problem, sir_costates(False, slope=lambda x, p: test(x.I, 10)))
    assert verdict(found) == RIGHT
    assert found.terms.empty


@BOTH
def test_confused_parameters_are_wrong_and_a_number_for_a_parameter_is_not(is_ode):
    problem = sir(is_ode, cost=lambda x, p: p.xi * x.I, xi=0.1)

    def audit(xi, gamma):
        return epilib.audit(problem, sir_costates(is_ode, slope=lambda x, p: xi(p), gamma=gamma))

    found = audit(lambda p: p.xi, lambda p: p.xi)
    assert verdict(found) == "Wrong: costate of I."
    assert found.terms.term.tolist() == ["its use of gamma and xi"]
    found = audit(lambda p: p.xi, lambda p: 0.1)
    assert verdict(found) == "Every equation is right for this problem only."
    assert "depends wrongly on gamma." in found.notes[0]


def test_values_of_0_and_1():
    problem = sir(True, lambda x, p: p.beta * p.k + p.omega, lambda x, p: p.k * x.I, k=1, omega=0)
    found = epilib.audit(problem, sir_costates(True, slope=lambda x, p: p.k))
    assert not found.equations.right.any()
    assert "hidden because k = 1" in repr(found)
    # A derivation that never uses them is one for this special case.
    found = epilib.audit(problem, sir_costates(True))
    assert found.passed
    assert "depends wrongly on k, omega" in repr(found)


def test_confused_parameters_in_r0():
    problem = sir(True, xi=0.1)
    found = epilib.audit(
        problem, r0=lambda x, p: p.beta * x.S / p.xi, infected=["I"], transmission=["beta"]
    )
    assert found.terms.term.tolist() == ["its use of gamma and xi"]


def test_a_stepper_in_the_opposite_convention_with_an_empty_compartment_and_a_constant_population():
    def step(x, u, p, space):
        change = p.beta * x.S * (x.I + x.Q) / (x.S + x.I + x.Q) - (p.gamma + u.v) * x.I
        return {"S": x.S - change, "I": x.I + change, "Q": x.Q}

    def costates(x, u, z, p, space, Q=1):
        gain, force = p.beta * (z.I - z.S) / 100, (x.I + x.Q) / 100
        return {
            "S": z.S + gain * (x.I + Q * x.Q - x.S * force),
            "I": -1 + z.I + gain * x.S * (1 - force) - (p.gamma + u.v) * (z.I - z.S),
            "Q": z.Q + gain * x.S * (1 - force),
        }

    problem = Problem(
        step,
        steps=10,
        initial={"S": 90, "I": 10, "Q": 0},
        parameters={"beta": 0.3, "gamma": 0.1},
        controls={"v": Control(upper=0.5, price=300)},
        cost=lambda x, u, p, space: x.I,
    )

    def formula(x, u, z, p, space):
        return {"v": x.I * (z.S - z.I) / p.v_price}

    found = epilib.audit(problem, costates, formula)
    assert found.passed
    assert found.fixed_point.attrs["objective"] == pytest.approx(found.optimum)
    assert "opposite sign convention" in repr(found)
    assert "only for a population of this size" in repr(found)
    found = epilib.audit(problem, lambda *arguments: costates(*arguments, Q=0), formula)
    assert verdict(found) == "Wrong: costate of S."
    assert "does not arise along the runs" in repr(found)


def test_a_control_that_is_not_in_use_qualifies_the_verdict():
    problem = Problem(
        ODE(lambda x, u, p, space: {"I": -(1 + u.v) * x.I}, 0.1),
        steps=10,
        initial={"I": 1},
        controls={"v": Control()},
        use=[],
    )
    found = epilib.audit(problem, lambda x, u, z, p, space: {"I": z.I})
    assert found.passed
    assert "only while the control v is not in use" in repr(found)
