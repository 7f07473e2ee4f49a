"""Published families of models, and awkward ways to write one, against formulas solved by hand."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import epilib
from epilib import ODE, Control, Problem, Regions

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
approx = pytest.approx


def problem(model, initial, space=None, *, is_stepper=False, **parameters):
    step = model if is_stepper else ODE(model, dt=0.1)
    controls = {"v": Control()}
    return Problem(step, space, steps=5, initial=initial, parameters=parameters, controls=controls)


def effective(number, state):
    """The effective reproduction number at one state."""
    state = xr.Dataset(state)[list(number.state)]
    return number.along(state.expand_dims(time=[0])).item()


def last(equilibria):
    return equilibria.isel(equilibrium=-1)


@pytest.mark.parametrize(
    ("guard_new", "guard_next"),
    [
        (lambda new, S: new, lambda I: jnp.maximum(I, 0)),
        (lambda new, S: jnp.clip(new, 0, S), lambda I: I),
        (lambda new, S: jax.lax.cond(new > 0, jax.nn.relu, jnp.zeros_like, new), jax.nn.relu),
        (lambda new, S: jnp.sign(new) * new, lambda I: jnp.maximum(I, 1e-12)),
    ],
)
def test_a_guard_against_negative_values_changes_nothing(guard_new, guard_next):
    def step(x, u, p, space):
        new = guard_new(p.beta * x.S * x.I, x.S)
        return {
            "S": x.S + 10 - new - 0.01 * x.S,
            "I": guard_next(x.I + new - (p.gamma + 0.01) * x.I),
        }

    guarded = problem(step, {"S": 990, "I": 10}, is_stepper=True, beta=4e-4, gamma=0.1)
    found = epilib.r0(guarded, "I", "beta")
    assert found.value == approx(0.4 / 0.11)
    assert found.indices.to_dict() == approx({"beta": 1, "gamma": -0.1 / 0.11})
    states = epilib.equilibria(guarded, "I")
    assert states.stability.values.tolist() == ["unstable", "stable"]
    assert states.eigenvalue[0] == approx(1.29)
    if guard_next(0.0) == 0:  # every case is cured in one step, so the guard is about to act
        assert epilib.r0(guarded.replace(gamma=0.99), "I", "beta").indices["gamma"] == approx(-0.99)


@pytest.mark.parametrize(
    "share",
    [
        lambda S, N: jnp.where(N > 0, S / N, 0),
        lambda S, N: S / jnp.where(N > 0, N, 1),
        lambda S, N: S / jnp.clip(N, 1e-9, jnp.inf + N),
    ],
)
def test_a_guard_for_an_empty_place_puts_nobody_in_it(share):
    def rates(x, u, p, space):
        new = p.beta * x.I * share(x.S, x.S + x.I)
        return {"S": 0.1 * x.I - new, "I": new - 0.1 * x.I}

    first, space = {"S": [90, 0], "I": [10, 0]}, Regions(["town", "desert"])
    found = epilib.r0(problem(rates, first, space, beta=[0.2, 0.9]), "I", "beta")
    assert (found.value, found.indices["beta"]) == approx((2, 1))


def test_a_model_without_a_derivative_at_0_is_refused():
    def step(x, u, p, space):
        new = p.beta * x.S * jnp.minimum(x.A, x.I)
        return {"S": x.S - new, "A": 0.5 * x.A + new, "I": 0.5 * x.I + 0.5 * x.A}

    def root(x, u, p, space):
        return step(x, u, p, space) | {"A": jnp.maximum(p.beta * x.S * x.I**0.9, 0)}

    for model in step, root:
        kinked = problem(model, {"S": 99, "A": 0, "I": 1}, is_stepper=True, beta=0.01)
        with pytest.raises(ValueError, match="no finite derivative"):
            epilib.r0(kinked, ["A", "I"], "beta")
        assert epilib.equilibria(kinked, ["A", "I"]).stability[0] == "unknown"


def sis(x, u, p, space):
    new = (1 - u.v) * p.beta * x.S * x.I / 1000
    return {"S": p.gamma * x.I - new, "I": new - p.gamma * x.I}


def test_the_first_cases_belong_to_a_closed_population():
    closed = problem(sis, {"S": 900, "I": 100}, beta=0.105, gamma=0.1)
    found = epilib.r0(closed, "I", "beta")
    assert repr(found) == "R₀ = 1.05, at the disease-free equilibrium (S = 1000)"
    states = epilib.equilibria(closed, "I", beta=[0, 0.105])
    assert states.S.values == approx([1000, 1000, 1000 / 1.05])
    assert states.stability.values.tolist() == ["stable", "unstable", "stable"]
    names = {"infected": "I", "transmission": "beta"}
    assert epilib.audit(closed, r0=1.05, **names).passed
    assert not epilib.audit(closed, r0=0.945, **names).passed


@pytest.mark.parametrize("deaths", [0, 0.05])
def test_births_that_depend_on_the_population(deaths):
    def rates(x, u, p, space):
        new = p.beta * x.S * x.I
        return {
            "S": p.mu * (x.S + x.I + x.R) - new - p.mu * x.S,
            "I": new - (p.gamma + p.mu + deaths) * x.I,
            "R": p.gamma * x.I - p.mu * x.R,
        }

    sir = problem(rates, {"S": 700, "I": 200, "R": 100}, beta=4e-4, gamma=0.1, mu=0.02)
    assert epilib.r0(sir, "I", "beta").value == approx(0.4 / (0.12 + deaths))


def siwr(x, u, p, space):
    """Tien and Earn's cholera model without births, and with a count of cases and of the dead."""
    new = x.S * (p.direct * x.I + p.water * x.W)
    return {
        "S": -new,
        "I": new - (p.gamma + p.alpha) * x.I,
        "W": p.xi * (x.I - x.W),
        "R": p.gamma * x.I,
        "D": p.alpha * x.I,
        "C": new,
    }


@pytest.mark.parametrize("xi", [0.01, 5])
def test_a_start_in_the_middle_of_an_epidemic_gives_r0_and_says_what_it_did(xi):
    first = {"S": 600, "I": 100, "W": 70, "R": 280, "D": 20, "C": 400}
    cholera = problem(siwr, first, direct=2e-4, water=4e-4, gamma=0.18, alpha=0.02, xi=xi)
    names = {"infected": ["I", "W"], "transmission": ["direct", "water"]}
    assert repr(epilib.r0(cholera, **names)) == (
        "R₀ = 3, at the first state with nobody infected (S = 1000). The first state has R = 280, "
        "D = 20, who count as susceptible here. Without them and the first cases, the effective "
        "number is 1.8"
    )
    formula = lambda p: (p.direct + p.water) * 1000 / (p.gamma + p.alpha)  # noqa: E731
    assert repr(epilib.audit(cholera, r0=formula, **names)) == "Every equation is right."
    assert "the effective number is 1.8" in repr(wrong := epilib.audit(cholera, r0=1.8, **names))
    assert not wrong.passed


def test_a_stepper_that_mixes_its_terms_still_counts_no_pathogens_as_people():
    first = {"S": 600, "I": 100, "W": 70, "R": 280, "D": 20, "C": 400}
    rates = {"direct": 2e-4, "water": 4e-4, "gamma": 0.18, "alpha": 0.02, "xi": 0.1}
    cholera = problem(lambda *given: ODE(siwr, 1)(*given), first, is_stepper=True, **rates)
    assert epilib.equilibria(cholera, ["I", "W"]).S.values == approx([1000])


def test_it_asks_where_the_recovered_of_two_groups_are_mixed():
    def rates(x, u, p, space):
        high, low = 2 * p.beta * x.I * x.H, p.beta * x.I * x.L
        return {"H": -high, "L": -low, "I": high + low - 0.1 * x.I, "R": 0.1 * x.I}

    groups = problem(rates, {"H": 297, "L": 693, "I": 10, "R": 0}, beta=1e-4)
    assert epilib.r0(groups, "I", "beta").value == approx(1.3)
    with pytest.warns(RuntimeWarning, match="R = 200, and the model does not show where"):
        epilib.r0(groups.replace(initial_R=200), "I", "beta")


def test_it_asks_where_the_recovered_cannot_be_told_from_the_susceptible():
    def reinfection(x, u, p, space):
        first, again = p.beta * x.S * x.I, 0.2 * p.beta * x.R * x.I
        return {"S": -first, "I": first + again - 0.1 * x.I, "R": 0.1 * x.I - again}

    siri = problem(reinfection, {"S": 700, "I": 300, "R": 0}, beta=3e-4)
    assert epilib.r0(siri, "I", "beta").value == approx(3)
    later = siri.replace(initial_S=500, initial_R=200)
    with pytest.warns(RuntimeWarning, match="R = 200, .* effective reproduction number; .* at="):
        epilib.r0(later, "I", "beta")
    assert epilib.r0(later, "I", "beta", at={"S": 1000, "R": 0}).value == approx(3)


def test_cholera_with_a_saturating_reservoir():
    def rates(x, u, p, space):
        """Codeço's model, with direct transmission as well."""
        new = x.S * (p.a * x.B / (p.K + x.B) + p.beta * x.I / (x.S + x.I + x.R))
        return {
            "S": p.n * (x.S + x.I + x.R) - new - p.n * x.S,
            "I": new - (p.r + p.n) * x.I,
            "R": p.r * x.I - p.n * x.R,
            "B": p.e * x.I - p.m * x.B,
        }

    first = {"S": 9000, "I": 400, "R": 600, "B": 3e6}
    cholera = problem(rates, first, a=1, K=1e6, beta=0.1, n=1e-4, r=0.2, e=10, m=0.33)
    found = epilib.r0(cholera, ["I", "B"], ["a", "beta"])
    assert found.value == approx((1e4 * 10 / 1e6 / 0.33 + 0.1) / 0.2001)
    assert effective(found, first) == approx(9000 * (10 / 4e6 / 0.33 + 0.1 / 1e4) / 0.2001)
    endemic = last(epilib.equilibria(cholera, ["I", "B"]))
    assert (endemic.kind, endemic.stability) == ("endemic", "stable")
    assert effective(found, endemic.data_vars) == approx(1)


def test_ross_and_macdonalds_model_has_only_infected_compartments():
    def rates(x, u, p, space):
        return {
            "h": p.m * p.a * p.b * x.z * (1 - x.h) - p.r * x.h,
            "z": p.a * p.c * x.h * (1 - x.z) - p.g * x.z,
        }

    malaria = problem(rates, {"h": 1e-6, "z": 0}, m=2, a=0.3, b=0.5, c=0.4, r=0.05, g=0.1)
    found, squared = epilib.r0(malaria, ["h", "z"], "a"), 2 * 0.09 * 0.2 / 0.005
    assert found.value == approx(np.sqrt(squared))
    assert "at the disease-free equilibrium (every compartment is 0)" in repr(found)
    states = epilib.equilibria(malaria, ["h", "z"], m=[0.1, 2])
    assert states.h.values == approx([0, 0, (squared - 1) / (squared + 1.2)])
    assert states.stability.values.tolist() == ["stable", "unstable", "stable"]
    assert effective(found, last(states).data_vars) == approx(1)


def test_a_pair_model_names_its_new_infections():
    def rates(x, u, p, space):
        """Infected singles X, and pairs with one and two infected. `beta` moves pairs on, too."""
        return {
            "X": p.s * (x.P1 + 2 * x.P2) - (p.rho + p.mu) * x.X,
            "P1": p.rho * x.X * (1 - x.X) - (p.s + p.mu + p.beta) * x.P1,
            "P2": p.rho * x.X**2 / 2 + p.beta * x.P1 - (p.s + p.mu) * x.P2,
        }

    pairs = problem(rates, {"X": 0.01, "P1": 0, "P2": 0}, s=1, rho=4, mu=0.2, beta=3)
    infected = ["X", "P1", "P2"]
    with pytest.raises(ValueError, match=r"people leave P1; .* give new_infections="):
        epilib.r0(pairs, infected, "beta")

    def new(x, u, p, space):
        return {"P2": p.beta * x.P1}

    def by_hand(p):
        """A pair of two splits into singles, who pair again until they infect a partner or die."""
        to_pair, leave = p.rho / (p.rho + p.mu), p.s + p.mu + p.beta
        return 2 * p.s / (p.s + p.mu) * to_pair * p.beta / (leave - to_pair * p.s)

    assert epilib.audit(pairs, r0=by_hand, infected=infected, new_infections=new).notes == ()
    assert epilib.audit(pairs, r0=by_hand, infected=infected, new_infections=new).passed
    states = epilib.equilibria(pairs, infected)
    assert states.stability.values.tolist() == ["unstable", "stable"]
    found = epilib.r0(pairs, infected, new_infections=new)
    assert effective(found, last(states).data_vars) == approx(1)


def test_pairs_return_to_the_susceptible_with_their_own_weights():
    def rates(x, u, p, space):
        """SIS on a network of degree 5, in which SS + 2·SI + II is conserved."""
        force = p.tau * 0.8 * x.SI / (x.SS + x.SI) * 5
        return {
            "SS": 2 * x.SI - 2 * force * x.SS,
            "SI": x.II - x.SI + force * (x.SS - x.SI) - p.tau * x.SI,
            "II": 2 * (force + p.tau) * x.SI - 2 * x.II,
        }

    network = problem(rates, {"SS": 320, "SI": 80, "II": 20}, tau=0.3)
    states = epilib.equilibria(network, ["SI", "II"], tau=[0.24, 0.26])  # the threshold is 1/4
    assert (states.SS + 2 * states.SI + states.II).values == approx(500)
    assert states.stability.values.tolist() == ["stable", "unstable", "stable"]


@pytest.mark.parametrize("names", [("S", "I", "J"), ("I", "J")])
def test_each_of_two_strains_is_taken_without_the_other(names):
    def step(x, u, p, space):
        """The strains are competing risks, and share out the infections by a guarded quotient."""
        S, forces = x.S if "S" in names else 1000 - x.I - x.J, (p.b * x.I, p.c * x.J)
        total = sum(forces)
        I, J = (S * (1 - jnp.exp(-total)) * jnp.where(total > 0, f / total, 0) for f in forces)
        following = {"S": S - I - J + 0.1 * x.I + 0.2 * x.J, "I": 0.9 * x.I + I, "J": 0.8 * x.J + J}
        return {name: following[name] for name in names}

    first = {name: {"S": 600, "I": 100, "J": 300}[name] for name in names}
    strains = problem(step, first, is_stepper=True, b=2e-4, c=6e-4)
    assert epilib.r0(strains, "I", "b").value == approx(2)
    assert epilib.r0(strains, "J", "c").value == approx(3)
    states = epilib.equilibria(strains, ["I", "J"])
    assert states.stability.values.tolist() == ["unstable", "unstable", "stable"]
    assert (states.J > 0).values.tolist() == [False, False, True]


def vaccination(x, u, p, space):
    """SIRS with births and a vaccine that wanes. The control is the rate of vaccination."""
    new = p.beta * x.S * x.I / 1000
    return {
        "S": p.mu * (1000 - x.S) - new - u.v * x.S + p.omega * x.R,
        "I": new - (p.gamma + p.mu) * x.I,
        "R": p.gamma * x.I + u.v * x.S - (p.omega + p.mu) * x.R,
    }


def vaccinated():
    return problem(
        vaccination, {"S": 990, "I": 10, "R": 0}, beta=0.6, gamma=0.19, mu=0.01, omega=0.04
    )


def test_r0_under_a_constant_control():
    found = epilib.r0(vaccinated(), "I", "beta", controls={"v": 0.2})
    assert (found.value, found.state.S) == approx((3 * 0.05 / 0.25, 200))
    assert found.indices["omega"] == approx(0.04 / 0.05 - 0.04 / 0.25)


def test_equilibria_against_a_control_are_found_and_drawn():
    states = epilib.equilibria(vaccinated(), "I", controls={"v": [0, 0.05, 0.2]})
    assert states.v.values.tolist() == [0, 0, 0.05, 0.05, 0.2]
    assert states.S.values == approx([1000, 1000 / 3, 500, 1000 / 3, 200])
    assert states.stability.values.tolist() == ["unstable", "stable"] * 2 + ["stable"]
    [axes] = epilib.plot.equilibria(states).axes
    assert axes.get_xlabel() == "v"
    drawn = np.concatenate([line.get_xydata() for line in axes.lines])
    assert set(zip(states.v.values, states.I.values, strict=True)) <= set(map(tuple, drawn))
    endemic = drawn[drawn[:, 1] > 0]  # It ends where 3 · 0.05 / (0.05 + v) = 1.
    assert endemic[endemic[:, 0].argmax()] == pytest.approx([0.1, 0], abs=0.01)
    assert endemic[:, 0].max() == pytest.approx(0.1, abs=1e-5)


def test_named_new_infections_give_what_the_parameters_do():
    closed = problem(sis, {"S": 900, "I": 100}, beta=0.3, gamma=0.1)

    def new(x, u, p, space):
        return {"I": (1 - u.v) * p.beta * x.S * x.I / 1000}

    found = epilib.r0(closed, "I", new_infections=new, controls={"v": 0.5})
    assert found.value == approx(1.5)
    assert found.indices.to_dict() == approx({"beta": 1, "gamma": -1})
    run = epilib.simulate(closed, {"v": 0.2})
    assert found.along(run).values == approx(0.8 * 3 * run.S.values / 1000)

    def without_control(x, u, p, space):
        return {"I": p.beta * x.S * x.I / 1000}

    with pytest.raises(ValueError, match="more infections than the model has"):
        epilib.r0(closed, "I", new_infections=without_control, controls={"v": 0.5})
    with pytest.raises(ValueError, match="more infections than the model has"):
        epilib.r0(closed, "I", new_infections=without_control).along(run)
    with pytest.warns(RuntimeWarning, match="return them from new_infections too"):
        epilib.r0(closed, "I", new_infections=lambda *given: {"I": 0.9 * new(*given)["I"]})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "either transmission"),
        ({"transmission": "beta", "new_infections": sis}, "either transmission"),
        ({"new_infections": vaccination}, "a dict whose keys are among I"),
        ({"new_infections": lambda x, u, p, space: x.I}, "a dict whose keys are among I"),
        ({"new_infections": lambda x, p: {"I": x.I}}, r"function of \(x, u, p, space\)"),
        ({"new_infections": ["beta"]}, r"function of \(x, u, p, space\)"),
        ({"new_infections": lambda x, u, p, space: {"I": -x.I}}, "negative for I"),
        ({"transmission": "beta", "controls": {"w": 1}}, "names 'w', no control"),
        ({"transmission": "beta", "controls": {"v": [0, 1]}}, "give one number"),
        ({"transmission": "beta", "controls": 0.3}, "give a dict"),
    ],
)
def test_bad_arguments_of_r0(arguments, message):
    with pytest.raises(ValueError, match=message):
        epilib.r0(vaccinated(), "I", **arguments)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"controls": {"v": [0, 1]}, "beta": [1, 2]}, "one parameter or control, not beta, v"),
        ({"controls": {"v": []}}, "v is empty"),
        ({"controls": {"w": [0, 1]}}, "names 'w', no control"),
    ],
)
def test_bad_arguments_of_equilibria(arguments, message):
    with pytest.raises(ValueError, match=message):
        epilib.equilibria(vaccinated(), "I", **arguments)


def test_the_effective_number_with_limited_treatment_is_1_on_both_branches():
    def rates(x, u, p, space):
        """SIS in I alone, with treatment up to a capacity (after Wang 2006)."""
        return {"I": p.beta * (1e6 - x.I) * x.I / 1e6 - 0.1 * x.I - jnp.minimum(0.4 * x.I, 1e4)}

    limited = problem(rates, {"I": 1}, beta=0.4)
    found, states = epilib.r0(limited, "I", "beta"), epilib.equilibria(limited, "I")
    assert found.value == approx(0.8)
    assert states.I.values == approx([0, *sorted(np.roots([0.4e-6, -0.3, 1e4]))])
    assert states.stability.values.tolist() == ["stable", "unstable", "stable"]
    assert [effective(found, {"I": I}) for I in states.I.values] == approx([0.8, 1, 1])


def test_the_effective_number_stays_smooth_as_the_last_cases_vanish():
    def step(x, u, p, space):
        new = x.S * (1 - jnp.exp(-p.beta * x.I))
        return {"S": x.S - new, "I": 0.5 * x.I + new}

    found = epilib.r0(problem(step, {"S": 999, "I": 1}, is_stepper=True, beta=1e-3), "I", "beta")
    cases = [1e-3, 1e-6, 1e-11, 1e-14, 1e-200, 0.0]
    assert [effective(found, {"S": 200, "I": I}) for I in cases] == approx([0.4] * 6, rel=1e-5)


def test_patches_with_migration_share_out_their_whole_population():
    def rates(x, u, p, space):
        new = p.beta * x.S * x.I
        moved = {k: space.inflow(x[k]) - space.outflow() * x[k] for k in "SI"}
        return {"S": 0.1 * x.I - new + moved["S"], "I": new - 0.1 * x.I + moved["I"]}

    space = Regions(["a", "b"], [("a", "b", 0.03), ("b", "a", 0.01)])
    patches = problem(rates, {"S": [500, 100], "I": [400, 0]}, space, beta=[8e-4, 1e-4])
    found = epilib.r0(patches, "I", "beta")
    assert found.state.S.values == approx([250, 750])
    K = np.diag([0.2, 0.075]) @ np.linalg.inv([[0.13, -0.01], [-0.03, 0.11]])
    assert found.value == approx(max(np.linalg.eigvals(K)))
    assert effective(found, last(epilib.equilibria(patches, "I")).data_vars) == approx(1)


def test_the_effective_number_with_reinfection_of_the_latent_is_1_on_both_branches():
    def rates(x, u, p, space):
        """Tuberculosis with exogenous reinfection, after Feng, Castillo-Chavez and Capurro."""
        force = p.beta * x.I / (x.S + x.E + x.I)
        onsets = (0.005 + 0.4 * force) * x.E
        return {
            "S": 16 - (force + 0.016) * x.S + 2 * x.I,
            "E": force * x.S - onsets - 0.016 * x.E,
            "I": onsets - 2.016 * x.I,
        }

    tuberculosis = problem(rates, {"S": 990, "E": 0, "I": 10}, beta=7.5)
    found = epilib.r0(tuberculosis, ["E", "I"], "beta")
    assert found.value == approx(7.5 * 0.005 / 0.021 / 2.016)
    states = epilib.equilibria(tuberculosis, ["E", "I"])
    assert states.stability.values.tolist() == ["stable", "unstable", "stable"]
    for row in 1, 2:
        assert effective(found, states.isel(equilibrium=row).data_vars) == approx(1)
