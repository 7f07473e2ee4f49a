"""The audit of differential equations, R₀ and equilibria: right derivations, and planted slips."""

import field
import jax.numpy as jnp
import numpy as np
import pytest
from test_dynamics import SEIR_R0, by_euler, closed, malaria, seir, with_births

import epilib
from epilib import ODE, Control, Problem, Regions


def adjoints(x, u, z, p, space):
    return {
        "S": z.S * (0.5 + p.c * x.I + u.v) - z.E * p.c * x.I,
        "E": z.E - 0.5 * z.I,
        "I": -0.1 + (z.S - z.E) * p.c * x.S + 0.8 * z.I + 0.2 * z.N,
        "N": -0.525 * z.S - 0.025 * z.N,
    }


def formula(x, u, z, p, space):
    return {"v": jnp.clip(x.S * z.S / p.v_price, 0, 0.9)}


def zeros(x, p):
    return dict.fromkeys("SEIN", 0)


def with_slip(name, slip):
    def slipped(x, u, z, p, space):
        right = adjoints(x, u, z, p, space)
        return right | {name: right[name] + slip(x, u, z, p)}

    return slipped


@pytest.mark.parametrize("dt", [0.1, 10])
def test_a_textbook_derivation_passes_whatever_dt_is(dt):
    found = epilib.audit(field.seir().replace(dt=dt), adjoints, formula, final_costate=zeros)
    assert found.passed
    assert len(found.equations) == 6
    assert repr(found) == "Every equation is right."


SLIPS = [
    (
        "S",
        lambda x, u, z, p: -z.S * u.v,
        "in the costate of S",
        "wrong",
        "lambda_S*(I*c + v + 0.5)",
    ),
    ("S", lambda x, u, z, p: 2 * z.E * p.c * x.I, "in the costate of E", "wrong", "-I*c*lambda_E"),
    ("I", lambda x, u, z, p: -0.2 * z.N, "in the costate of N", "missing", "0.2*lambda_N"),
    ("I", lambda x, u, z, p: -0.1, "without a costate", "wrong", "-0.1"),
    ("E", lambda x, u, z, p: p.c * x.S * z.N, "in the costate of N", "extra", "0"),
    ("N", lambda x, u, z, p: 1e-6 * z.N, "in the costate of N", "wrong", "-0.025*lambda_N"),
]


@pytest.mark.parametrize(("name", "slip", "term", "fault", "detail"), SLIPS)
def test_a_planted_slip_is_named_and_nothing_else(name, slip, term, fault, detail):
    found = epilib.audit(field.seir(), with_slip(name, slip), formula)
    assert found.equations.index[~found.equations.right].tolist() == [f"costate of {name}"]
    [row] = found.terms.itertuples()
    assert (row.term, row.fault) == (f"the term {term}", fault)
    assert row.detail == f"it should be {detail}"


def test_the_largest_slip_comes_first_and_sizes_owe_nothing_to_dt():
    def twice(x, u, z, p, space):
        right = adjoints(x, u, z, p, space)
        return right | {"S": right["S"] + 0.01 * z.S, "N": right["N"] + 0.525 * z.S}

    found = epilib.audit(field.seir(), twice)
    assert found.terms.equation.tolist() == ["costate of N", "costate of S"]
    assert epilib.audit(field.seir().replace(dt=2), twice).terms.equals(found.terms)
    assert "&lt;" not in found._repr_html_()
    assert "the term in the costate of S" in found._repr_html_()


def test_the_opposite_convention_is_recognised_and_a_mix_is_not():
    def opposite(x, u, z, p, space):
        right = adjoints(x, u, z, p, space)
        return right | {"I": right["I"] + 0.2}

    def negative(x, u, z, p, space):
        return {"v": -x.S * z.S / p.v_price}

    problem = field.seir().replace(final_cost=lambda x, p: x.I**2)
    found = epilib.audit(
        problem, opposite, negative, final_costate=lambda x, p: zeros(x, p) | {"I": -2 * x.I}
    )
    assert found.passed
    assert "opposite sign convention" in repr(found)
    assert not epilib.audit(problem, opposite, formula).passed
    assert not epilib.audit(problem, adjoints, negative).passed
    [term] = epilib.audit(problem, adjoints, final_costate=zeros).terms.itertuples()
    assert (term.term, term.fault) == ("that of I", "missing")
    backwards = epilib.audit(problem, lambda *a: {k: -v for k, v in adjoints(*a).items()})
    assert not backwards.passed
    assert "give +∂H/∂x" in repr(backwards)


@pytest.mark.parametrize(
    ("linear", "v", "says"),
    [
        (False, lambda x, z: x.S * z.S / 2, "is right"),
        (False, lambda x, z: jnp.maximum(x.S * z.S / 2, 0), "is right"),
        (
            False,
            lambda x, z: jnp.clip(x.S * z.S, 0, 0.9),
            "should be Min(v_upper, Max(v_lower, S*lamb",
        ),
        (False, lambda x, z: jnp.clip(x.S * z.S / 2, 0, 1), "stops at 1, and the bounds are 0 and"),
        (False, lambda x, z: jnp.clip(x.S * z.S / 2, 0, 0.5), "stops at 0.5"),
        (False, lambda x, z: x.S * (z.S - z.E) / 2, "its value is wrong"),
        (False, lambda x, z: 0.3, "Wrong"),
        (False, lambda x, z: jnp.sqrt(-x.S), "Wrong"),
        (True, lambda x, z: jnp.where(10 - x.S * z.S < 0, 1, 0), "is right"),
        (True, lambda x, z: jnp.where(10.1 - x.S * z.S < 0, 1, 0), "its value is wrong"),
    ],
)
def test_control_formulas(linear, v, says):
    found = epilib.audit(field.seir(linear), None, lambda x, u, z, p, space: {"v": v(x, z)})
    assert says in repr(found)


def test_regions_seasons_discounting_and_a_cost_that_is_not_quadratic():
    def rates(x, u, p, space):
        new = (1 - u.v) * p.b * (2 + jnp.sin(p.t)) * x.S * (x.I + space.inflow(x.I))
        return {"S": -new, "I": new - x.I}

    def costates(x, u, z, p, space, neighbours=1):
        gain = (1 - u.v) * p.b * (2 + jnp.sin(p.t)) * (z.I - z.S)
        spread = gain * x.S + neighbours * space.outflow(gain * x.S)
        return {"S": -gain * (x.I + space.inflow(x.I)), "I": z.I - spread - jnp.exp(-0.1 * p.t)}

    def v(x, u, z, p, space):
        worth = p.b * (2 + jnp.sin(p.t)) * x.S * (x.I + space.inflow(x.I)) * (z.I - z.S)
        return {"v": jnp.log(jnp.maximum(worth * jnp.exp(0.1 * p.t), 1))}

    problem = Problem(
        ODE(rates, 0.1),
        Regions("abc", [("a", "b", 0.3), ("b", "c", 0.1)]),
        steps=50,
        initial={"S": 100, "I": {"a": 1}},
        parameters={"b": 0.01},
        controls={"v": Control(price=0)},
        cost=lambda x, u, p, space: jnp.exp(-0.1 * p.t) * (x.I + jnp.exp(u.v)),
    )
    assert epilib.audit(problem, costates, v).passed
    [term] = epilib.audit(problem, lambda *a: costates(*a, neighbours=0)).terms.head(1).itertuples()
    assert "other places" in term.term


def test_a_slip_that_these_values_hide_gets_a_note():
    slipped = with_slip("E", lambda x, u, z, p: (p.c - 0.001) * z.E)
    found = epilib.audit(field.seir(), slipped)
    assert found.passed
    assert "but not at others: costate of E" in repr(found)


def test_adjoints_for_a_stepper_get_a_hint():
    problem = field.seir()
    euler = problem.replace(
        step=lambda x, u, p, s: {k: x[k] + 0.1 * v for k, v in field.seir_rates(x, u, p, s).items()}
    )
    assert "state the problem's rates with epilib.ODE" in repr(epilib.audit(euler, adjoints))


def r0(p):
    return p.beta * p.births / p.mu * p.sigma / (p.sigma + p.mu) / (p.gamma + p.mu)


def endemic(p):
    I = p.mu * (r0(p) - 1) / p.beta
    E = (p.gamma + p.mu) * I / p.sigma
    return {"S": p.births / p.mu / r0(p), "E": E, "I": I, "R": p.gamma * I / p.mu}


NAMES = {"infected": ["E", "I"], "transmission": ["beta"]}


@pytest.mark.parametrize("step", [ODE(seir, 0.5), by_euler(seir)])
def test_r0_and_equilibria(step):
    problem, free = with_births(step), {"S": 1000, "E": 0, "I": 0, "R": 0}
    found = epilib.audit(problem, r0=r0, equilibrium=[free, endemic], **NAMES)
    assert repr(found) == "Every equation is right."
    assert epilib.audit(problem, r0=4.33, **NAMES).passed
    wrong = epilib.audit(problem, r0=lambda x, p: p.beta * x.S / (p.gamma + p.mu), **NAMES)
    assert wrong.equations.error["R₀"] == pytest.approx(0.05)
    assert f"R₀ = {SEIR_R0:.6g}" in repr(wrong)
    wrong = epilib.audit(problem, equilibrium=lambda p: endemic(p) | {"R": 500})
    assert wrong.terms.term.tolist() == ["the balance of R"]
    assert f"R = {200 * (SEIR_R0 - 1):.6g} in place of 500" in repr(wrong)


def test_the_usual_conventions_for_r0_pass_with_a_note():
    def mass_action(x, u, p, space):
        return {
            "S": p.gamma * x.I - p.beta * x.S * x.I / 1000,
            "I": (p.beta * x.S / 1000 - p.gamma) * x.I,
        }

    sis = closed(step=ODE(mass_action, 0.1), initial={"S": 990, "I": 10})
    found = epilib.audit(sis, r0=lambda p: p.beta / p.gamma, infected="I", transmission="beta")
    assert repr(found) == "Every equation is right."
    sir = sis.replace(step=ODE(lambda x, *more: mass_action(x, *more) | {"S": -x.S * x.I / 2e3}, 1))
    found = epilib.audit(sir, r0=4.95, infected="I", transmission="beta")
    assert found.passed
    assert "leaves the first cases out of the population. With them, R₀ = 5," in repr(found)
    assert epilib.audit(sis, equilibrium={"S": 200, "I": 800}).passed
    assert "a sum that the model conserves" in repr(
        epilib.audit(sis, equilibrium={"S": 200, "I": 700})
    )
    rates = {"a": 0.3, "b": 0.5, "c": 0.4, "r": 0.05, "g": 0.1, "growth": 0.2, "K": 5000}
    first = {"S": 1000, "I": 0, "Sv": 100, "Iv": 1}
    found = epilib.audit(
        Problem(ODE(malaria, 0.1), steps=10, initial=first, parameters=rates),
        r0=lambda p: p.a**2 * p.b * p.c * p.K / 1000 / p.r / p.g,
        infected=["I", "Iv"],
        transmission="a",
    )
    assert found.passed
    assert "is the square of" in repr(found)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({}, "nothing to audit"),
        ({"r0": r0}, "needs infected= and transmission="),
        ({"r0": lambda p: p.bet, **NAMES}, "Did you mean 'beta'"),
        ({"r0": lambda p: np.ones(2), **NAMES}, "give one number"),
        ({"equilibrium": {"S": 1000}}, "must give a dict of S, E, I, R"),
        ({"costate_step": lambda x, u, z, p, space: {"S": 0}}, "returns no 'E'"),
    ],
)
def test_bad_input(given, message):
    with pytest.raises(ValueError, match=message):
        epilib.audit(with_births(), **given)
