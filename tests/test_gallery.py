"""The README, the tutorial and the gallery are up to date, and their answers are right.

Each page runs once. The references use formulas or SciPy, with the equations written anew.
"""

import functools
import io
import re
from decimal import Decimal

import matplotlib
import numpy as np
import pages
import pytest
from PIL import Image
from scipy.integrate import odeint, quad
from scipy.optimize import minimize_scalar
from scipy.special import lambertw

import epilib

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
page = functools.cache(pages.run)
NUMBER = re.compile(r"\d[\d,]*(?:\.\d+)?")


def variables(name, *keys):
    return [page(name).variables[key] for key in keys]


def integrate(rates, state, policy, dt=1.0):
    """Return the states under a policy that is constant over each step, by SciPy."""
    states = [np.asarray(state, float)]
    for u in policy:
        states.append(odeint(rates, states[-1], [0, dt], (u,), rtol=1e-10, atol=1e-12)[1])
    return np.array(states)


def sir(x, t, distancing, beta=0.3):
    new = (1 - distancing) * beta * x[0] * x[1]
    return [-new, new - 0.1 * x[1]]


@pytest.mark.parametrize("name", sorted(pages.PAGES))
def test_the_outputs_and_pictures_are_up_to_date(name):
    remedy = f"run: make pictures ONLY={name}"
    fresh, stored = page(name).text, pages.PAGES[name].read_text("utf-8")
    assert NUMBER.sub("#", fresh).split() == NUMBER.sub("#", stored).split(), remedy
    for texts in zip(NUMBER.findall(fresh), NUMBER.findall(stored), strict=True):
        new, old = (Decimal(text.replace(",", "")) for text in texts)
        last_digit = Decimal(10) ** old.as_tuple().exponent  # it may round the other way
        assert abs(new - old) <= max(last_digit, old / 10_000), remedy
    for path, picture in page(name).pictures.items():
        new, old = Image.open(io.BytesIO(picture)), Image.open(path)
        if matplotlib.__version__ in old.info["Software"]:  # another version has another layout
            assert new.size == old.size, remedy
            change = np.asarray(new.convert("L"), int) - np.asarray(old.convert("L"), int)
            assert (abs(change) > 64).sum() < 50, remedy


@pytest.mark.parametrize(
    "name", sorted(set(pages.PAGES) - {"README", "tutorial", "replanning", "delay"})
)
def test_each_policy_meets_the_optimality_conditions(name):
    assert epilib.check(*variables(name, "run", "problem")).passed.all()


def test_the_gallery_lists_every_example():
    listed = re.findall(
        r"\(gallery/(\w+)\.md\)", (pages.ROOT / "docs/gallery.md").read_text("utf-8")
    )
    assert set(listed) == set(pages.PAGES) - {"README", "tutorial"}


def test_the_tutorial_has_scipys_objective_and_costate():
    best, table = variables("tutorial", "best", "table")

    def rates(x, t, u):
        new = (1 - u[0]) * 0.3 * x[0] * x[1] / 1e4
        cost = 15 * x[1] + np.dot([2e5, 1e8, 4e6], u**2) / 2
        return [-new - u[1] * x[0], new - (0.1 + u[2]) * x[1], cost]

    policy = np.transpose([best.distancing, best.vaccination, best.treatment])[:-1]
    low, J, high = (integrate(rates, [9990, I, 0], policy, 0.5)[-1, 2] for I in (9.99, 10, 10.01))
    assert best.objective == pytest.approx(J, rel=1e-5)
    assert best.costate_I[0] == pytest.approx((high - low) / 0.02, rel=1e-4)
    assert epilib.best_strategy(table, willingness=6) == "treatment"


def test_the_cap_is_met_by_holding_the_reproduction_number_at_1():
    (run,) = variables("hospital_cap", "run")
    assert run.I.max() == pytest.approx(10_000, rel=1e-5)
    full = run.where((run.I > 9999) & (run.distancing > 0.05), drop=True).isel(time=slice(3, -1))
    assert len(full.time) > 10
    np.testing.assert_allclose(3 * (1 - full.distancing) * full.S / 1e5, 1, rtol=0.03)


def test_the_lowest_peak_is_the_cap_that_costs_as_much():
    (run,), (capped,) = variables("lowest_peak", "run"), variables("hospital_cap", "problem")
    assert run.days_total_spent == pytest.approx(10, rel=1e-5)
    capped = capped.replace(beds_per_step=0.05 * run.peak, beds_final=0.05 * run.peak)
    assert epilib.solve(capped).objective == pytest.approx(10, rel=1e-4)


def test_the_national_policy_has_one_value_a_week():
    weeks = variables("weekly_policy", "run")[0].distancing.values[:-1].reshape(30, 14)
    assert (weeks == weeks[:, :1]).all() and len(np.unique(weeks)) > 5


def test_the_old_get_the_first_doses():
    run, r0, contacts = variables("age_groups", "run", "r0", "contacts")
    assert (run.vaccine * run.S).isel(time=0).values == pytest.approx([0, 0, 500], abs=0.01)
    assert run.doses_spent.max() <= 500.001
    assert r0.value == pytest.approx(0.03 / 0.15 * max(np.linalg.eigvals(contacts)))


def test_every_region_keeps_its_cap():
    run, beta, nearest, first = variables("many_regions", "run", "beta", "nearest", "first_cases")

    def peaks(policy):
        S, E, I, highest = 1 - 2 * first, first, first, first
        for distancing in policy:
            new = (1 - distancing) * beta * S * (I + 0.025 * I[nearest].sum(axis=1))
            S, E, I = S - new, 0.75 * E + new, 0.8 * I + 0.25 * E
            highest = np.maximum(highest, I)
        return highest

    assert peaks(run.distancing.values[:-1]).max() == pytest.approx(0.01, rel=1e-5)
    assert peaks(np.full(120, 0.72)).max() < 0.01


def test_one_policy_keeps_the_cap_in_every_scenario():
    run, betas = variables("scenarios", "run", "betas")
    for beta in betas:
        rates = functools.partial(sir, beta=beta)
        states = integrate(rates, [0.999, 0.001], run.distancing.values[:-1, 0])
        assert states[:, 1].max() == pytest.approx(0.1, rel=1e-3)


def test_replanning_finds_the_variant_and_contains_it():
    ill, applied, estimate, fixed = variables("replanning", "ill", "applied", "estimate", "fixed")
    before = integrate(functools.partial(sir, beta=0.2), [0.999, 0.001], applied[:42])
    after = integrate(sir, before[-1], applied[42:])
    np.testing.assert_allclose(ill, 1e6 * np.r_[before[:-1, 1], after[:-1, 1]], rtol=1e-4)
    assert estimate == pytest.approx(0.3, rel=0.05)
    assert np.argmax(np.diff(applied)) + 1 == 56 and max(ill) < fixed.I.max() / 10


def test_the_final_size_is_that_of_the_best_single_lockdown():
    def final_size(start):
        state = integrate(sir, [0.999, 0.001], [0], dt=start)[-1]
        S, I = integrate(sir, state, [0.75], dt=20)[-1]
        return 1 + lambertw(-3 * S * np.exp(-3 * (S + I))).real / 3

    best = minimize_scalar(final_size, bounds=(20, 60))
    (runs,) = variables("final_size", "runs")
    assert 1 - runs["optimal"].S[-1] == pytest.approx(best.fun, abs=3e-4)


def test_the_free_final_time_is_where_the_hamiltonian_vanishes():
    # H = 0 gives the treatment g + √(g² + 2c/A), where g is the growth rate without treatment.
    def days_per_case(I):
        return 1 / (I * np.hypot(0.2 * (1 - I / 1000) - 0.1, 0.1))

    (duration,) = variables("free_final_time", "duration")
    assert duration == pytest.approx(quad(days_per_case, 1, 500)[0], rel=1e-4)


def test_the_chain_is_near_the_fixed_delay():
    # Follow each cohort of vaccinated people for exactly 14 days, by Euler's method.
    run, dt = variables("delay", "runs")[0]["14 days"], 0.01
    S, I, cohorts, J = 0.999, 0.001, np.zeros(1400), 0
    for v in np.repeat(run.vaccination.values[:-1], 25):
        J += dt * (I + 100 * v**2)
        risk = dt * 0.3 * I
        I += risk * (S + cohorts.sum()) - dt * 0.1 * I
        cohorts = np.r_[dt * v * S, (1 - risk) * cohorts[:-1]]
        S -= (risk + dt * v) * S
    assert run.objective == pytest.approx(J, rel=0.02)


def test_the_host_vector_model_has_the_ross_macdonald_number():
    (r0,) = variables("host_vector", "r0")
    bites, deaths = 0.4 * 0.3, 0.1 + 0.1
    mosquitoes = 0.2 / deaths
    assert r0.value**2 == pytest.approx(mosquitoes * bites**2 * 0.2 * 0.3 / (0.03 * deaths))
