"""What must hold of every optimum, on seeded random problems in three regions."""

import math

import jax.numpy as jnp
import numpy as np
import pytest

import epilib
from epilib import Budget, Control, Problem, Regions

pytestmark = pytest.mark.filterwarnings("ignore:the last state")
KINDS = ["priced", "linear", "total", "cap", "beds", "final", "peak", "weekly"]
STEPS = 28


def step(x, u, p, space):
    protected = 1 - jnp.exp(-u.v / p.dose)
    new = (1 - protected) * p.beta * x.S * (x.I / p.N + space.inflow(x.I / p.N))
    return {"S": x.S - new, "I": x.I + new - p.gamma * x.I}


def drawn(kind, seed, people=1.0, money=1.0, dose=1.0, order=(0, 1, 2), upper=20.0):
    """people, money, dose: units. The control never needs to come near `upper`."""
    random, order = np.random.default_rng(seed), list(order)
    N, beta = people * random.uniform(1e3, 1e4, 3), random.uniform(0.3, 0.5, 3)
    first, links = N * random.uniform(0.01, 0.03, 3), random.uniform(0, 0.1, (3, 3))
    price, share = money * random.uniform(0.5, 1, 3) * N / people, random.uniform(0.8, 1.2)
    control = {"upper": upper * dose, "price": price[order] / dose**2}
    rest = {"cost": lambda x, p: p.worth * x.I}
    if kind == "linear":
        control["price"] = 0
        rest["cost"] = lambda x, u, p, space: p.worth * (x.I + 0.5 * p.N * u.v / p.dose)
    if kind in ("total", "cap"):
        limit = {"total": 3 * share * N.sum()} if kind == "total" else {"per_step": 0.1 * N.sum()}
        control["price"] = 0
        rest["budgets"] = {"b": Budget(lambda x, u, p, space: p.N * u.v / p.dose, **limit)}
    if kind == "beds":
        rest["budgets"] = {"b": Budget(lambda x, u, p, space: x.I, per_place=0.06 * N[order])}
    if kind == "final":
        rest["budgets"] = {"b": Budget(lambda x, u, p, space: x.I, final=0.01 * share * N.sum())}
    if kind == "peak":
        rest = {"peak": lambda x, p: 20 * p.worth * x.I}
    if kind == "weekly":
        control |= {"shared": True, "hold": 7}
    return Problem(
        step,
        Regions(order, [(a, b, links[a, b]) for a in range(3) for b in range(3) if a != b]),
        steps=STEPS,
        initial={"S": (N - first)[order], "I": first[order]},
        parameters={"N": N[order], "beta": beta[order], "gamma": 0.15}
        | {"worth": money / people, "dose": dose},
        controls={"v": Control(**control)},
        **rest,
    )


@pytest.fixture(scope="module", params=[(k, seed) for k in KINDS for seed in (0, 1)], ids=str)
def case(request):
    return request.param, epilib.solve(drawn(*request.param))


@pytest.mark.parametrize(
    "changes",
    [
        {"people": 1e-4, "money": 1e7},
        {"people": 1e5, "money": 1e-9, "dose": 1e3},
        {"order": (2, 0, 1)},
        {"upper": 1e6},
        {"upper": math.inf},
    ],
    ids=str,
)
def test_units_order_and_idle_bounds_change_nothing(case, changes):
    drawing, wanted = case
    problem = drawn(*drawing, **changes)
    result = epilib.solve(problem)
    assert result.objective / changes.get("money", 1) == pytest.approx(wanted.objective, rel=2e-6)
    assert result.v.max() / changes.get("dose", 1) < 19


def test_the_check_agrees_in_any_units_and_with_any_idle_bound(case):
    problem = drawn(*case[0], people=1e3, money=1e-6, dose=1e-3, upper=math.inf)
    assert epilib.check(epilib.solve(problem), problem).passed.all()


def test_no_feasible_policy_nearby_is_better(case):
    (kind, seed), result = case
    problem, random, v = drawn(kind, seed), np.random.default_rng(seed), result.v.values[:-1]
    kept = 0
    for size in np.repeat([1e-3, 1e-2, 1e-1], 6):
        noise = (
            random.normal(size=(4, 1)).repeat(7, 0)
            if kind == "weekly"
            else random.normal(size=v.shape)
        )
        lean = {"total": -2, "cap": -3, "beds": 2, "final": 2}.get(kind, 0)  # to the limit's inside
        run = epilib.simulate(problem, {"v": np.maximum(v * (1 + size * (noise + lean)), 0)})
        if "b" in problem.budgets:
            [name] = problem.budgets["b"].limits.values()
            spent = run.b_total_spent if kind == "total" else run.b_spent.values
            if (spent > problem.value(name)).any():
                continue
        kept += 1
        assert run.objective >= result.objective * (1 - 1e-7)
    assert kept >= 9


def test_both_orders_find_the_same_optimum(case):
    drawing, result = case
    other = "spectral" if result.method == "interior-point" else "interior-point"
    again = epilib.solve(drawn(*drawing), method=other, starts="none", tolerance=1e-5)
    assert (again.method, again.objective) == (other, pytest.approx(result.objective, rel=3e-5))
