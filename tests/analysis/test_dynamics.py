"""R₀ and equilibria against formulas solved by hand."""

import field
import jax.numpy as jnp
import numpy as np
import pytest

import epilib
from epilib import ODE, ByTime, Control, Grid, Problem, Regions
from epilib.analysis.dynamics import linear_algebra


def seir(x, u, p, space):
    new = (1 - u.v) * p.beta * x.S * (x.I + space.inflow(x.I))
    return {
        "S": p.births - new - p.mu * x.S,
        "E": new - (p.sigma + p.mu) * x.E,
        "I": p.sigma * x.E - (p.gamma + p.mu) * x.I,
        "R": p.gamma * x.I - p.mu * x.R,
    }


def by_euler(rates):
    return lambda x, u, p, space: {k: x[k] + v for k, v in rates(x, u, p, space).items()}


def with_births(step=None, space=None, **changes):
    return Problem(
        step or ODE(seir, dt=0.5),
        space,
        steps=40,
        initial={"S": 700, "E": 0, "I": 5, "R": 0},
        parameters={"births": 10, "beta": 5e-4, "sigma": 0.2, "gamma": 0.1, "mu": 0.01},
        controls={"v": Control()},
    ).replace(**changes)


SEIR_R0 = 5e-4 * 1000 * 0.2 / (0.21 * 0.11)
KINDS = [ODE(seir, dt=0.5), by_euler(seir)]


@pytest.mark.parametrize("step", KINDS)
def test_seir_with_births(step):
    found = epilib.r0(with_births(step), infected=["E", "I"], transmission=["beta"])
    assert float(found) == pytest.approx(SEIR_R0, rel=1e-10)
    assert found.at == "the disease-free equilibrium"
    assert pytest.approx(1000) == found.state.S
    by_hand = {"beta": 1, "births": 1, "sigma": 0.01 / 0.21, "gamma": -0.1 / 0.11}
    by_hand["mu"] = -1 - 0.01 / 0.21 - 0.01 / 0.11  # the equilibrium moves too
    assert found.indices.to_dict() == pytest.approx(by_hand, rel=1e-8)
    assert f"{found:.2f}" == "4.33"


@pytest.mark.parametrize("step", KINDS)
def test_the_equilibria_of_seir(step):
    found = epilib.equilibria(with_births(step), ["E", "I"])
    assert found.kind.values.tolist() == ["disease-free", "endemic"]
    assert found.stability.values.tolist() == ["unstable", "stable"]
    assert found.S.values == pytest.approx([1000, 1000 / SEIR_R0])
    assert found.I.values == pytest.approx([0, 0.01 * (SEIR_R0 - 1) / 5e-4])
    growth = (-0.32 + np.sqrt(0.1**2 + 4 * 0.2 * 0.5)) / 2
    assert found.eigenvalue[0] == pytest.approx(growth + (not isinstance(step, ODE)))
    assert "local" in found.note
    held = epilib.equilibria(with_births(step), ["E", "I"], controls={"v": 0.9})
    assert held.stability.values.tolist() == ["stable"]


def malaria(x, u, p, space):
    N, M = x.S + x.I, x.Sv + x.Iv
    bitten, fed = p.a * p.b * x.S * x.Iv / N, p.a * p.c * x.Sv * x.I / N
    return {
        "S": p.r * x.I - bitten,
        "I": bitten - p.r * x.I,
        "Sv": p.growth * M * (1 - M / p.K) + p.g * M - fed - p.g * x.Sv,
        "Iv": fed - p.g * x.Iv,
    }


def test_hosts_and_a_vector_that_starts_far_below_its_capacity():
    rates = {"a": 0.3, "b": 0.5, "c": 0.4, "r": 0.05, "g": 0.1, "growth": 0.2, "K": 5000}
    first = {"S": 1000, "I": 0, "Sv": 100, "Iv": 1}
    problem = Problem(ODE(malaria, 0.1), steps=10, initial=first, parameters=rates)
    found, squared = epilib.r0(problem, ["I", "Iv"], ["a"]), 0.09 * 0.2 * 5 / 0.005
    assert float(found) == pytest.approx(np.sqrt(squared), rel=1e-10)
    by_hand = {"a": 1, "b": 0.5, "c": 0.5, "K": 0.5, "r": -0.5, "g": -0.5, "growth": 0}
    assert found.indices.to_dict() == pytest.approx(by_hand, abs=1e-8)
    assert float(epilib.r0(problem, ["I", "Iv"], "b")) == pytest.approx(squared)  # host to host
    endemic = epilib.equilibria(problem, ["I", "Iv"]).isel(equilibrium=-1)
    assert pytest.approx(1000 * (squared - 1) / (squared + 0.3 * 0.4 / 0.1)) == endemic.I
    assert endemic.stability == "stable"


@pytest.mark.parametrize("size", [(3, 4), (40, 40)])
def test_a_grid_has_the_leading_eigenvalue_of_its_stencil(size):
    found = epilib.r0(with_births(space=Grid(*size)), ["E", "I"], ["beta"])
    stencil = np.prod([1 + 2 * np.cos(np.pi / (n + 1)) for n in size])
    assert float(found) == pytest.approx(SEIR_R0 * stencil, rel=1e-8)
    assert found.indices["mu"] == pytest.approx(-1 - 0.01 / 0.21 - 0.01 / 0.11, rel=1e-6)


def test_a_long_chain_of_one_way_links_is_right_or_refused():
    def chain(count):
        return with_births(space=Regions(range(count), [(i, i + 1) for i in range(count - 1)]))

    assert float(epilib.r0(chain(200), ["E", "I"], "beta")) == pytest.approx(SEIR_R0)
    with pytest.raises(ValueError, match="cannot be found reliably"):
        epilib.r0(chain(800), ["E", "I"], "beta")


def test_a_large_space_that_mixes_without_links():
    def mixed(x, u, p, space):
        new = p.beta * x.S * x.I.mean()
        return {"S": p.births - new - p.mu * x.S, "I": new - (p.gamma + p.mu) * x.I}

    births = np.linspace(5, 15, 2000)
    problem = with_births(ODE(mixed, 1), Regions(range(2000)), initial={"S": 1, "I": 1})
    found = epilib.r0(problem.replace(births=births), "I", "beta")
    assert float(found) == pytest.approx(5e-4 * 1000 / 0.11)
    assert found.indices["births"] == pytest.approx(1)


def travel(x, u, p, space):
    new = p.beta * x.S * x.I / (x.S + x.I)
    moved = {k: p.m * (space.inflow(x[k]) - space.outflow() * x[k]) for k in "SI"}
    return {"S": p.gamma * x.I - new + moved["S"], "I": new - p.gamma * x.I + moved["I"]}


@pytest.mark.parametrize("count", [5, 300])
def test_regions_with_migration_against_a_dense_matrix(count):
    random = np.random.default_rng(1)
    links = [(i, (i + k) % count, random.uniform(0.5, 1)) for i in range(count) for k in (1, 2)]
    beta = random.uniform(0.1, 0.4, count)
    problem = Problem(
        ODE(travel, 0.1),
        Regions(range(count), links),
        steps=5,
        initial={"S": random.uniform(500, 900, count), "I": 1},
        parameters={"beta": beta, "gamma": 0.1, "m": 0.05},
    )
    moves = np.zeros((count, count))
    for origin, destination, weight in links:
        moves[[destination, origin], origin] += 0.05 * weight * np.array([1, -1])
    K = np.diag(beta) @ np.linalg.inv(0.1 * np.eye(count) - moves)
    found = epilib.r0(problem, "I", "beta")
    assert float(found) == pytest.approx(abs(np.linalg.eigvals(K)).max(), rel=1e-8)
    assert found.indices.sum() == pytest.approx(0, abs=1e-7)  # R₀ knows no unit of time
    states = epilib.equilibria(problem, "I")
    assert states.stability.values.tolist() == ["unstable", "stable"]
    people = problem.initial["S"].sum() + count
    assert (states.S + states.I).sum("region")[1] == pytest.approx(people)


def vaccinated(x, u, p, space):
    """Kribs-Zaleta and Velasco-Hernández (2000): SIS with a leaky vaccine."""
    force = p.beta * x.I / (x.S + x.V + x.I)
    return {
        "S": p.c * x.I + p.theta * x.V - (force + p.phi) * x.S,
        "V": p.phi * x.S - (p.sigma * force + p.theta) * x.V,
        "I": force * (x.S + p.sigma * x.V) - p.c * x.I,
    }


def backward():
    rates = {"beta": 3, "c": 1, "theta": 0.02, "phi": 0.2, "sigma": 0.1}
    first = {"S": 999, "V": 0, "I": 1}
    return Problem(ODE(vaccinated, 0.1), steps=10, initial=first, parameters=rates)


def test_a_backward_bifurcation_has_both_its_branches():
    betas = np.linspace(2, 7, 21)
    found = epilib.equilibria(backward(), "I", beta=betas)
    twice = 0
    for beta in betas:
        # With i = I/N: β · (1 − i) · (σβi + θ + σφ) = c · (σβi + θ + φ).
        quadratic = np.polysub(beta * np.polymul([-1, 1], [0.1 * beta, 0.04]), [0.1 * beta, 0.22])
        roots = sorted(1000 * r.real for r in np.roots(quadratic) if not r.imag and r.real > 1e-9)
        own = found.isel(equilibrium=found.beta == beta)
        assert own.I.values == pytest.approx([0, *roots], rel=1e-7)
        if len(roots) == 2:
            twice += 1
            assert float(epilib.r0(backward().replace(beta=beta), "I", "beta")) < 1
            assert own.stability.values.tolist() == ["stable", "unstable", "stable"]
            assert epilib.equilibria(backward().replace(beta=beta), "I").sizes["equilibrium"] == 3
    assert twice >= 5
    assert float(epilib.r0(backward(), "I", "beta")) == pytest.approx(3 * 0.04 / 0.22)


def test_each_strain_is_taken_where_the_other_is_absent():
    problem, mu = field.tuberculosis(), 0.0143
    typical = epilib.r0(problem, ["L1", "I1"], ["beta"])
    resistant = epilib.r0(problem, ["L2", "I2"], ["beta_r"])
    assert float(typical) == pytest.approx(13 * 0.5 / ((mu + 0.5) * (mu + 1) - 0.4 * 0.5))
    assert float(resistant) == pytest.approx(0.029 / (mu + 1) / mu)
    both = epilib.r0(problem, ["L1", "I1", "L2", "I2"], ["beta", "beta_r"])
    assert float(both) == pytest.approx(float(typical))
    found = epilib.equilibria(problem, ["L1", "I1", "L2", "I2"])
    assert (found.I1 > 0).values.tolist() == [False, False, True]
    assert found.S[1] == pytest.approx(30_000 / float(resistant))


def sir(x, u, p, space):
    new = (1 - u.v) * p.beta * x.S * x.I / (x.S + x.I + x.R)
    return {"S": -new, "I": new - p.gamma * x.I, "R": p.gamma * x.I, "C": new}


def closed(**changes):
    return Problem(
        ODE(sir, 0.5),
        steps=100,
        initial={"S": 790, "I": 10, "R": 200, "C": 0},
        parameters={"beta": 0.5, "gamma": 0.1},
        controls={"v": Control()},
    ).replace(**changes)


def test_without_births_it_takes_the_first_population_as_susceptible_and_says_so():
    found = epilib.r0(closed(), "I", "beta")
    assert float(found) == pytest.approx(5)
    assert "the first state with nobody infected (S = 1000)" in repr(found)
    assert f"the effective number is {5 * 790 / 990:.6g}" in repr(found)
    assert float(epilib.r0(closed(), "I", "beta", at={"R": 790})) == pytest.approx(2.5)
    dying = epilib.r0(with_births(births=0), ["E", "I"], "beta")
    assert (float(dying), dying.at) == (pytest.approx(0.705 * SEIR_R0), found.at)
    growing = epilib.r0(field.seir(), ["E", "I"], "c")
    assert (float(growing), growing.at) == (pytest.approx(1.15 * 0.5 / 0.8), found.at)
    assert epilib.equilibria(closed(), "I").kind.values.tolist() == ["disease-free"]
    with pytest.raises(ValueError, match="no equilibrium with people"):
        epilib.equilibria(with_births(births=0), ["E", "I"])


def test_the_number_along_a_run_has_its_controls_and_the_whole_population():
    v = np.linspace(0, 0.5, 100)
    run = epilib.simulate(closed(), {"v": v})
    along = epilib.r0(closed(), "I", "beta").along(run)
    assert along.values == pytest.approx(5 * (1 - np.append(v, 0.5)) * run.S.values / 1000)
    assert along.time.values.tolist() == run.time.values.tolist()
    few = epilib.simulate(closed(), {"v": v}, times=[10, 20])
    assert epilib.r0(closed(), "I", "beta").along(few).values == pytest.approx(along[[20, 40]])


def test_a_counter_does_not_hide_the_endemic_equilibrium():
    def counted(x, u, p, space):
        return seir(x, u, p, space) | {"C": p.sigma * x.E}

    problem = with_births(ODE(counted, 0.5), initial={"S": 700, "E": 0, "I": 5, "R": 0, "C": 0})
    endemic = epilib.equilibria(problem, ["E", "I"]).isel(equilibrium=1)
    assert pytest.approx(1000 / SEIR_R0) == endemic.S
    assert np.isnan(endemic.C)
    assert endemic.stability == "stable"


def test_a_rate_that_varies_is_taken_at_time_0_with_a_warning():
    problem = with_births(beta=ByTime(np.linspace(5e-4, 0, 40)))
    with pytest.warns(RuntimeWarning, match=r"p\.beta, so R₀ holds for its rates at time 0"):
        found = epilib.r0(problem, ["E", "I"], "beta")
    assert float(found) == pytest.approx(SEIR_R0)
    assert found.along(epilib.simulate(problem))[-1] == 0


def test_no_transmission_is_a_number_too():
    assert float(epilib.r0(with_births(beta=0), ["E", "I"], "beta")) == 0


def root(x, u, p, space):
    return seir(x, u, p, space) | {"E": p.beta * x.S * jnp.sqrt(x.I) - x.E}


@pytest.mark.parametrize(
    ("problem", "infected", "transmission", "message"),
    [
        (with_births(), ["I"], ["beta"], "passes through E"),
        (with_births(), ["E", "i"], ["beta"], "unknown name 'i'"),
        (with_births(), ["E", "I"], ["betta"], "Did you mean 'beta'"),
        (with_births(), [], ["beta"], "infected is empty"),
        (with_births(), ["E", "I"], ["gamma"], "people leave I"),
        (with_births(), ["E", "I"], ["births"], "no new infections"),
        (with_births(), ["S", "E", "I"], ["beta"], "no new infections"),
        (closed(), ["I", "R"], ["beta"], "do not die out"),
        (with_births(ODE(root, 0.1)), ["E", "I"], ["beta"], "no finite derivative"),
    ],
)
def test_lists_that_would_give_a_wrong_number_are_refused(problem, infected, transmission, message):
    with pytest.raises(ValueError, match=message):
        epilib.r0(problem, infected, transmission)


def test_the_diagram_draws_each_branch_and_keeps_its_legend_on_the_figure():
    found = epilib.equilibria(backward(), "I", beta=np.linspace(2, 7, 11))
    figure = epilib.plot.equilibria(found)
    drawn = np.concatenate([line.get_ydata() for line in figure.axes[0].lines])
    assert set(found.I.values) <= set(drawn)
    figure.draw_without_rendering()
    [legend] = figure.legends
    assert "endemic, unstable" in [text.get_text() for text in legend.get_texts()]
    assert legend.get_window_extent().width < figure.bbox.width
    with pytest.raises(ValueError, match="against a parameter"):
        epilib.plot.equilibria(epilib.equilibria(backward(), "I"))


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_route_of_infection_that_is_left_out_is_warned_of():
    def cholera(x, u, p, space):
        new = x.S * (p.water * x.B + p.direct * x.I / (x.S + x.I))
        return {"S": -new, "I": new - 0.5 * x.I, "B": 2 * x.I - x.B}

    def malaria(x, u, p, space):
        bitten, biting = p.b * x.S * x.V / (x.S + x.I), p.c * x.M * x.I / (x.S + x.I)
        return {"S": -bitten, "I": bitten - 0.1 * x.I, "M": -biting, "V": biting - 0.2 * x.V}

    given = {"initial": {"S": 100, "I": 1, "B": 0}, "parameters": {"water": 1e-3, "direct": 0.4}}
    problem = Problem(ODE(cholera, dt=0.1), steps=9, **given)
    assert float(epilib.r0(problem, ["I", "B"], ["water", "direct"])) == pytest.approx(0.404 + 0.8)
    for named in "water", "direct":
        with pytest.warns(RuntimeWarning, match="still seem to be new infections in I"):
            epilib.r0(problem, ["I", "B"], [named])
    given = {"initial": {"S": 100, "I": 1, "M": 200, "V": 0}, "parameters": {"b": 0.3, "c": 0.2}}
    problem = Problem(ODE(malaria, dt=0.1), steps=9, **given)
    for named in "bc":
        assert float(epilib.r0(problem, ["I", "V"], [named])) == pytest.approx(
            0.06 * 200 / 101 / 0.02
        )


def test_a_medium_space_takes_about_as_few_newton_steps_as_a_large_one(monkeypatch):
    """Nor are its matrices dense. Steps are counted, since times vary between machines."""
    invert, matrices = linear_algebra.invert, []
    monkeypatch.setattr(linear_algebra, "invert", lambda A: matrices.append(A) or invert(A))
    counts = []
    for size in (5, 25), (20, 25):
        found = epilib.equilibria(with_births(space=Grid(*size), beta=1e-4), ["E", "I"])
        assert found.stability.values.tolist() == ["unstable", "stable"]
        counts.append(len(matrices) - sum(counts))
    assert counts[0] <= 1.5 * counts[1]
    assert not any(isinstance(A, np.ndarray) for A in matrices)
