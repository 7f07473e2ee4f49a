"""Budgets, against published optima, SciPy's SLSQP, cases solved by hand and finite differences."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import minimize

import epilib
from epilib import Budget, ByTime, Control, Problem, Regions

STEPS = 12
PEOPLE, BETA = np.array([1000.0, 4000.0, 500.0]), np.array([0.6, 0.45, 0.8])
SUPPLY = np.linspace(60, 200, STEPS)


def lockdown(dt=2.0, exact=True, days=10):
    """The flatten-the-curve problem of epirecipes/EpiPolicies."""

    def step(x, u, p, space):
        force, recovery = (1 - u.u) * 0.5 * x.I * dt, 0.25 * dt
        if exact:
            force, recovery = 1 - jnp.exp(-force), 1 - jnp.exp(-recovery)
        return {
            "S": x.S - force * x.S,
            "I": x.I + force * x.S - recovery * x.I,
            "C": x.C + force * x.S,
        }

    return Problem(
        step,
        Regions(["all"]),
        steps=round(100 / dt),
        initial={"S": 0.99, "I": 0.01, "C": 0},
        controls={"u": Control(upper=0.5, price=0)},
        final_cost=lambda x, p: x.C,
        budgets={"days": Budget(lambda x, u, p, space: dt * u.u, total=days)},
    )


def doses(x, u, p, space):
    return u.v * x.S


def vaccination(budgets, **control):
    def step(x, u, p, space):
        infected = p.beta * (1 - u.v) * x.S * x.I / p.people
        return {"S": (1 - u.v) * x.S - infected, "I": 0.75 * x.I + infected}

    return Problem(
        step,
        Regions(["a", "b", "c"]),
        steps=STEPS,
        initial={"S": 0.99 * PEOPLE, "I": 0.01 * PEOPLE},
        parameters={"people": PEOPLE, "beta": ByTime(np.outer(np.linspace(1, 0.8, STEPS), BETA))},
        controls={"v": Control(**{"upper": 0.1, "price": 0} | control)},
        cost=lambda x, p: x.I,
        budgets=budgets,
    )


def by_hand(v):
    """J and each step's doses in `vaccination`, in plain NumPy."""
    S, I, given = 0.99 * PEOPLE, 0.01 * PEOPLE, []
    total = I.sum()
    for season, rate in zip(np.linspace(1, 0.8, STEPS), v.reshape(STEPS, 3), strict=True):
        infected = season * BETA * (1 - rate) * S * I / PEOPLE
        given.append(rate @ S)
        S, I = (1 - rate) * S - infected, 0.75 * I + infected
        total += I.sum()
    return total, np.array(given)


DAILY = {"daily": Budget(doses, per_step=ByTime(SUPPLY))}
STOCK = {"stock": Budget(doses, total=1000)}


def optimum(problem):
    return epilib.solve(problem, tolerance=1e-8).objective


def test_published_optimum_with_long_steps():
    result = epilib.solve(lockdown())
    assert result.status == "converged"
    assert result.objective == pytest.approx(0.7309882, abs=1e-6)
    assert result.days_total_spent == pytest.approx(10, rel=1e-6)


def test_published_optimum_with_short_steps():
    result = epilib.solve(lockdown(0.1, exact=False))
    assert result.objective == pytest.approx(0.5945131, abs=1e-5)
    u = result.u.values[:-1, 0]
    assert 0.1 * np.flatnonzero(u > 0.25)[0] == pytest.approx(14.3, abs=0.101)
    assert ((u > 1e-6) & (u < 0.5 - 1e-6)).sum() <= 4  # bang-bang


def test_a_case_solved_by_hand():
    """Minimise Σ (−a·u + u²/2) with Σu ≤ 3: u = a − λ, so λ = 1."""
    problem = Problem(
        lambda x, u, p, space: {"X": x.X - p.a * u.u},
        Regions(["one"]),
        steps=3,
        initial={"X": 100},
        parameters={"a": ByTime([1.5, 2, 2.5])},
        controls={"u": Control(upper=5)},
        final_cost=lambda x, p: x.X,
        budgets={"effort": Budget(lambda x, u, p, space: u.u, total=3)},
    )
    result = epilib.solve(problem)
    assert result.u.values[:-1, 0] == pytest.approx([0.5, 1, 1.5], abs=1e-4)
    assert float(result.effort_shadow_price) == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("price", [0, 3000])
@pytest.mark.parametrize("budgets", [DAILY, STOCK, DAILY | STOCK], ids=["cap", "total", "both"])
def test_optimum_matches_slsqp_and_can_be_checked_from_the_result(budgets, price):
    problem = vaccination(budgets, price=price)
    result = epilib.solve(problem)

    slack = {
        "daily": lambda v: 1 - by_hand(v)[1] / SUPPLY,
        "stock": lambda v: 1 - by_hand(v)[1].sum() / 1000,
    }
    peer = minimize(
        lambda v: (by_hand(v)[0] + price / 2 * v @ v) / 1000,
        np.zeros(3 * STEPS),
        method="SLSQP",
        bounds=[(0, 0.1)] * (3 * STEPS),
        constraints=[{"type": "ineq", "fun": slack[name]} for name in budgets],
        options={"ftol": 1e-11, "maxiter": 500},
    )
    assert result.objective == pytest.approx(1000 * peer.fun, rel=1e-5)
    v = result.v.values[:-1]
    assert all(np.min(slack[name](v)) >= -1e-6 for name in budgets)

    assert epilib.check(result, problem).passed.all()


def test_shadow_price_of_a_total_is_the_slope_of_the_optimum():
    problem = vaccination(STOCK)
    slope = (
        optimum(problem.replace(stock_total=999)) - optimum(problem.replace(stock_total=1001))
    ) / 2
    assert float(epilib.solve(problem).stock_shadow_price) == pytest.approx(slope, rel=1e-3)


@pytest.mark.parametrize("day", [0, 5])
def test_shadow_price_of_a_cap_is_the_slope_of_the_optimum(day):
    problem, nudge = vaccination(DAILY), 0.5 * np.eye(STEPS)[day]
    less, more = (
        optimum(problem.replace(daily_per_step=ByTime(SUPPLY + d))) for d in (-nudge, nudge)
    )
    assert float(epilib.solve(problem).daily_shadow_price[day]) == pytest.approx(
        less - more, rel=1e-3
    )


def test_a_slack_budget_has_no_price_and_changes_nothing():
    loose = {"stock": Budget(doses, total=1e5), "daily": Budget(doses, per_step=1e4)}
    result = epilib.solve(vaccination(loose, price=1e4))
    assert result.stock_shadow_price == 0 and (result.daily_shadow_price[:-1] == 0).all()
    assert result.objective == pytest.approx(optimum(vaccination({}, price=1e4)), rel=1e-9)


def test_days_without_supply():
    supply = np.where(np.arange(STEPS) < 4, 0, SUPPLY)
    result = epilib.solve(vaccination({"daily": Budget(doses, per_step=ByTime(supply))}))
    assert result.daily_spent.values[:-1] == pytest.approx(supply, abs=1e-6 * supply.max())


@pytest.mark.parametrize("days", [0, 1e-3])
def test_a_budget_of_nothing_or_nearly(days):
    result, idle = epilib.solve(lockdown(days=days)), epilib.simulate(lockdown())
    assert result.days_total_spent == pytest.approx(days, rel=1e-6, abs=1e-12)
    assert idle.objective - 1e-4 < result.objective <= idle.objective


def test_a_cap_on_a_state():
    beds = {"beds": Budget(lambda x, u, p, space: x.I, per_step=0.05)}
    result = epilib.solve(lockdown().replace(final_cost=None, u_price=1, budgets=beds))
    assert float(result.I[:-1].max()) == pytest.approx(0.05, rel=1e-6)
    assert (result.beds_shadow_price.where(result.I.squeeze() < 0.0499).fillna(0) == 0).all()


def test_a_control_that_is_not_in_use_stays_idle():
    problem = vaccination(DAILY)
    both = {"v": problem.controls["v"], "w": Control(price=0)}
    shared = {"daily": Budget(lambda x, u, p, space: (u.v + u.w) * x.S, per_step=ByTime(SUPPLY))}
    result = epilib.solve(problem.replace(controls=both, budgets=shared).replace(use=["v"]))
    assert (result.w[:-1] == 0).all()
    assert result.objective == pytest.approx(optimum(problem), rel=1e-5)
    assert epilib.solve(problem.replace(use=[])).objective == epilib.simulate(problem).objective


@pytest.mark.parametrize("budgets", [DAILY, STOCK], ids=["cap", "total"])
def test_a_switch_and_a_budget_both_hold(budgets):
    problem = vaccination(budgets, switch=lambda x, p: x.I / p.people > 0.02)
    result = epilib.solve(problem)
    v, (objective, given) = result.v.values[:-1], by_hand(result.v.values[:-1])
    assert (v[result.I.values[:-1] <= 0.02 * PEOPLE] == 0).all()
    assert (given / SUPPLY if budgets is DAILY else given.sum() / 1000).max() == pytest.approx(
        1, abs=1e-6
    )
    assert optimum(vaccination(budgets)) < objective < epilib.simulate(problem).objective


def test_a_restart_takes_up_the_shadow_prices():
    first = epilib.solve(vaccination(DAILY | STOCK))
    again = epilib.solve(vaccination(DAILY | STOCK), starts=[first])
    assert again.objective == pytest.approx(first.objective, rel=1e-5)
    assert again.sweeps < first.sweeps / 3


def test_an_infeasible_total_names_the_least_that_is_reachable():
    with pytest.raises(ValueError, match=r"infeasible: days_total is 10, .* reachable is 20\."):
        epilib.solve(lockdown().replace(u_lower=0.2))


def test_an_infeasible_cap_names_the_step():
    least = 0.05 * 0.99 * PEOPLE.sum()
    with pytest.raises(ValueError, match=rf"daily_per_step is 60 at step 0, .* is {least:g}\."):
        epilib.solve(vaccination(DAILY, lower=0.05))


def test_budgets_that_conflict_are_both_named():
    problem = lockdown()
    beds = {"beds": Budget(lambda x, u, p, space: x.I, per_step=0.05)}
    with pytest.raises(ValueError, match=r"infeasible.*days_total.*beds_per_step"):
        epilib.solve(problem.replace(budgets=problem.budgets | beds))


def test_a_start_that_uses_up_the_susceptibles_is_not_taken_for_infeasible():
    result = epilib.solve(vaccination(STOCK, upper=1), starts=["full"])
    assert result.stock_total_spent == pytest.approx(1000, rel=1e-6)


def test_running_out_of_sweeps_is_not_taken_for_infeasible():
    with pytest.raises(epilib.ConvergenceError, match="max_sweeps"):
        epilib.solve(vaccination(DAILY), max_sweeps=10)


def test_spending_that_is_not_finite_is_refused():
    with pytest.raises(ValueError, match="budget odd is not finite"):
        epilib.solve(vaccination({"odd": Budget(lambda x, u, p, space: jnp.log(u.v), total=1)}))


def test_a_wide_problem_that_cannot_keep_its_cap_is_refused_with_the_least_that_it_reached():
    problem = epilib.Problem(
        lambda x, u, p, space: {"I": (p.growth - u.v) * x.I},
        epilib.Regions(range(70)),
        steps=11,
        initial={"I": 1},
        parameters={"growth": [1.3] + [1.1] * 69},
        controls={"v": epilib.Control(upper=0.2)},
        cost=lambda x, p: x.I,
        budgets={"beds": epilib.Budget(lambda x, u, p, space: x.I, per_place=2)},
    )
    with pytest.raises(ValueError, match=rf"in region 0, and the least .* is {1.1**10:.7g}"):
        epilib.solve(problem)
