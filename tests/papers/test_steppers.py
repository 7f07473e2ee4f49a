"""Each stepper against plain loops, with every parameter differing by place, and its balances."""

import numpy as np
import plain
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from models import small

import epilib
from epilib import papers

SHAPE, STEPS = (4, 6), 12


def varied(random, shape, **centres):
    return {name: value * random.uniform(0.5, 1.5, shape) for name, value in centres.items()}


def follow(run, names, step):
    """Step from the run's first state with plain loops, and compare at every step."""
    states = [{name: run[name].values[0] for name in names}]
    for i in range(STEPS):
        states.append(step(states[-1], i))
    for name in names:
        np.testing.assert_allclose(run[name], [x[name] for x in states], rtol=1e-11, atol=1e-13)
    return states


@pytest.mark.parametrize(
    ("key", "step", "recovery", "names", "patch"),
    [
        ("sis_cell", plain.sis, "theta", "SI", [(2, 2)]),
        ("sir_patch", plain.sir, "gamma", "SIR", [(1, 2), (2, 2), (2, 3), (4, 6)]),
    ],
)
def test_travel_blocking(key, step, recovery, names, patch):
    random = np.random.default_rng(1)
    p = varied(random, SHAPE, beta=2e-3, alpha=0.02, d=0.01, **{recovery: 0.03})
    problem = getattr(papers, key).problem(
        size=SHAPE, steps=STEPS, source=(3, 1), patch=patch, control_weight=3, **p
    )
    cells = [(r - 1, c - 1) for r, c in patch]
    links = [(n, c) for c in cells for n in plain.around(c, SHAPE) if n not in cells]
    labels = [f"{n[0] + 1},{n[1] + 1}->{c[0] + 1},{c[1] + 1}" for n, c in links]
    u = random.uniform(0.1, 1, (STEPS, len(links)))
    run = epilib.simulate(problem, {"u": xr.DataArray(u, {"time": range(STEPS), "link": labels})})
    assert sorted(run.link.values) == sorted(labels)
    states = follow(run, names, lambda x, i: step(x, dict(zip(links, u[i], strict=True)), p))
    J = sum(x["I"][c] for x in states for c in cells) + 3 / 2 * ((1 - u) ** 2).sum()
    assert run.attrs["objective"] == pytest.approx(J, rel=1e-12)


def test_vaccination_with_migration():
    random = np.random.default_rng(2)
    moves = {f"{way}_{name}": 0.01 for way in ("entry", "exit") for name in "SIR"}
    p = varied(random, SHAPE, beta=5e-4, alpha=0.02, d=0.01, gamma=0.03, **moves)
    problem = papers.sir_vaccination.problem(
        size=SHAPE, steps=STEPS, source=(4, 5), u_max=0.5, removed_weight=2, **p
    )
    u = random.uniform(0, 0.5, (STEPS, 2))
    run = epilib.simulate(problem, {"u": u})
    states = follow(
        run, "SIR", lambda x, i: plain.sir_migration(x, {(2, 1): u[i, 0], (2, 3): u[i, 1]}, p)
    )
    J = sum(x["I"][1, 2] - 2 * x["R"][1, 2] for x in states) + 1e5 / 2 * (u**2).sum()
    assert run.attrs["objective"] == pytest.approx(J, rel=1e-12)


def test_thresholds_on_provinces():
    random = np.random.default_rng(3)
    p = varied(
        random,
        9,
        gamma=0.02,
        alpha=0.01,
        d=0.01,
        theta=0.05,
        travel_threshold=40,
        vaccination_threshold=120,
    )
    beta = random.uniform(0.05, 0.2, (9, 9))
    own = np.diag(beta)
    problem = papers.sirs_threshold.problem(
        steps=STEPS, beta=own, coupling=(beta / own[:, None]).T, **p
    )
    neighbours = [
        [2, 3, 5, 6],
        [1, 3, 5, 7, 8],
        [1, 2, 8],
        [5, 6, 7],
        [1, 2, 4, 6, 7],
        [1, 4, 5],
        [2, 4, 5],
        [2, 3, 9],
        [8],
    ]
    neighbours = [np.array(numbers) - 1 for numbers in neighbours]
    u, v = random.uniform(0, 0.3, (2, STEPS, 9))
    run = epilib.simulate(problem, {"u": u, "v": v})
    follow(run, "SIR", lambda x, i: plain.sirs(x, u[i], v[i], p, beta, neighbours))
    on = run.I.values[:-1] >= p["vaccination_threshold"]
    assert 0 < on.mean() < 1
    assert np.array_equal(run.u.values[:-1], np.where(on, u, 0))


def test_covid_on_three_regions():
    random = np.random.default_rng(4)
    rates = [
        "mu_h",
        "beta1",
        "beta2",
        "beta3",
        "alpha1",
        "alpha2",
        "alpha3",
        "delta1",
        "delta2",
        "mu_a",
        "beta4",
        "delta3",
    ]
    p = varied(random, 3, b_h=50, b_a=30, **dict.fromkeys(rates, 0.08))
    p |= varied(random, (3, 3), **{f"beta{k}_between": 0.04 for k in (1, 2, 4, 5)})
    names = ["S", "E", "I", "Q", "R", "Sa", "Ia"]
    start = varied(random, 3, **{f"{name}0": 300 for name in names})
    bounds = {f"{name}_max": 0.5 for name in ("u", "v", "w", "theta")}
    problem = papers.covid_regions.problem(
        steps=STEPS, regions=3, controlled=[1, 2, 3], A2=2, **p, **start, **bounds
    )
    (u, w, theta), v = random.uniform(0, 0.5, (3, STEPS, 3)), random.uniform(0, 0.5, (STEPS, 3, 3))
    links = [(r, j) for r in range(3) for j in range(3) if r != j]
    by_link = xr.DataArray(
        [v[:, r, j] for r, j in links],
        {"link": [f"{r + 1}->{j + 1}" for r, j in links], "time": range(STEPS)},
    )
    run = epilib.simulate(problem, {"u": u, "v": by_link, "w": w, "theta": theta})
    states = follow(run, names, lambda x, i: plain.covid(x, u[i], v[i], w[i], theta[i], p))
    equation_21 = sum(
        u[i] @ x["S"]
        + w[i] @ x["E"]
        + theta[i] @ x["Ia"]
        + sum(2 * v[i, r, j] * x["S"][r] for r, j in links)
        for i, x in enumerate(states[:-1])
    )
    assert run.attrs["spending"] == pytest.approx(equation_21, rel=1e-12)
    assert run.attrs["cases"] == pytest.approx(
        sum((x["E"] + x["I"] + x["Ia"]).sum() for x in states)
    )


def test_patches_that_touch_are_shielded_from_each_other_and_open_cells_are_not():
    def links(**keywords):
        return set(epilib.simulate(papers.sir_patch.problem(steps=1, **keywords), {}).link.values)

    assert len(links()) == 20
    assert links(patch=[[(3, 3)], [(3, 4)]]) - links(patch=[(3, 3), (3, 4)]) == {
        "3,3->3,4",
        "3,4->3,3",
    }
    assert links(open_cells=[(3, 3)]) == {link for link in links() if not link.endswith("3,3")}


def change(run, names):
    return sum(run[name] for name in names).diff("time").values


@settings(max_examples=12, derandomize=True, deadline=None, database=None)
@given(st.floats(0, 0.05), st.floats(0, 0.05), st.floats(0.001, 0.08))
def test_people_come_and_go_only_by_birth_death_and_migration(d, alpha, u):
    for key, names in (("sis_cell", "SI"), ("sir_patch", "SIR")):
        run = epilib.simulate(small(key, d=d, alpha=alpha), {"u": u})
        deaths = d * sum(run[name] for name in names) + alpha * run.I
        np.testing.assert_allclose(change(run, names), -deaths[:-1], atol=1e-11)

    run = epilib.simulate(small("sirs_threshold", d=d, alpha=alpha), {"u": u, "v": u})
    np.testing.assert_allclose(change(run, "SIR"), -alpha * run.I[:-1], atol=1e-8)

    run = epilib.simulate(small("sir_vaccination", d=d, alpha=alpha), {"u": u})
    spare = np.array([[len(plain.around((r, c), (5, 5))) - 1 for c in range(5)] for r in range(5)])
    net = (
        spare * (2e-4 * (run.S + run.R) + 1e-5 * run.I)
        - d * (run.S + run.I + run.R)
        - alpha * run.I
    )
    np.testing.assert_allclose(
        change(run, "SIR").sum((1, 2)), net[:-1].sum(["row", "column"]), atol=1e-9
    )

    rates = {
        "mu_h": d,
        "delta1": alpha,
        "delta2": alpha,
        "mu_a": d,
        "delta3": alpha,
        "theta_max": 0.1,
    }
    run = epilib.simulate(
        small("covid_regions", b_h=7, b_a=3, **rates), dict.fromkeys(["u", "v", "w", "theta"], u)
    )
    people = 7 - d * sum(run[name] for name in "SEIQR") - alpha * (run.I + run.Q)
    animals = 3 - d * (run.Sa + run.Ia) - (alpha + run.theta) * run.Ia
    np.testing.assert_allclose(change(run, "SEIQR"), people[:-1], atol=1e-9)
    np.testing.assert_allclose(change(run, ["Sa", "Ia"]), animals[:-1], atol=1e-9)
