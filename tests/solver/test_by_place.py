"""The interior-point method with a block for each place, beside a single block and IPOPT."""

import field
import jax.numpy as jnp
import numpy as np
import pytest

import epilib
from epilib import ODE, Budget, Control, Grid, Problem, Regions
from epilib.solver.methods.interior_point import method, newton
from epilib.solver.methods.interior_point.gmres import gmres

pytestmark = pytest.mark.filterwarnings("ignore:the last state")


def rates(x, u, p, space):
    imported = space.inflow(x.I, through=1 - u.w) + p.mixing * x.I.sum()
    new = (1 - u.v) * p.beta * x.S * (x.I + p.coupling * imported)
    return {"S": -new, "I": new - 0.2 * x.I}


def step(x, u, p, space):
    return {name: x[name] + rate for name, rate in rates(x, u, p, space).items()}


def infected(x, u, p, space):
    return x.I


def drawn(kind, seed):
    """Six places with random links. Distancing v acts in each, and w on the links into two."""
    random, is_grid = np.random.default_rng(seed), kind == "grid"
    links = [(a, b, random.uniform(0.2, 0.5)) for b in range(6) for a in ((b + 1) % 6, (b + 3) % 6)]
    space = Grid(2, 3) if is_grid else Regions(range(6), links)
    coupling = random.uniform(2, 3) if kind == "strong coupling" else random.uniform(0.1, 0.3)
    first = random.uniform(0.005, 0.02, space.shape)
    budgets = {"beds": Budget(infected, per_place=0.04, final=0.03)}
    if kind == "sums":
        budgets = {
            "beds": Budget(infected, per_step=0.25, final=0.15),
            "days": Budget(lambda x, u, p, space: u.w.sum(), total=10),
        }
    into = [(1, 1), (2, 3)] if is_grid else [0, 4]
    return Problem(
        ODE(rates, dt=1) if kind == "ODE" else step,
        space,
        steps=24,
        initial={"S": 1 - first, "I": first},
        parameters={
            "beta": random.uniform(0.4, 0.5, space.shape) / (1 + coupling),
            "coupling": coupling,
            "mixing": 0.05,
        },
        controls={
            "v": Control(
                upper=0.9,
                price=random.uniform(1, 2, space.shape),
                hold=4 if "held" in kind else 1,
                shared="shared" in kind,
            ),
            "w": Control(price=0.02, where=into, links="all"),
        },
        cost=lambda x, p: x.I,
        **({"peak": lambda x, p: 50 * x.I} if "peak" in kind else {"budgets": budgets}),
    )


@pytest.fixture
def products(monkeypatch):
    """The number of matrix products in each call of GMRES."""
    counts = []

    def counting(multiply, *arguments):
        def counted(x):
            counts[-1] += 1
            return multiply(x)

        counts.append(0)
        return gmres(counted, *arguments)

    monkeypatch.setattr(newton, "gmres", counting)
    return counts


@pytest.mark.parametrize(
    "kind", ["grid", "ODE", "strong coupling", "sums", "shared and held", "held, with a peak"]
)
def test_it_reaches_the_optimum_of_a_single_block(kind, monkeypatch, products):
    problems = [drawn(kind, seed) for seed in range(3)]
    options = {"starts": "none", "method": "interior-point"}
    wanted = [epilib.solve(problem, **options) for problem in problems]
    assert not products
    monkeypatch.setattr(method, "suits_blocks_by_place", lambda objective: True)
    monkeypatch.setattr(method, "suits_one_block", lambda problem: False)
    for problem, dense in zip(problems, wanted, strict=True):
        result = epilib.solve(problem, **options)
        assert result.objective == pytest.approx(dense.objective, rel=1e-6)
        np.testing.assert_allclose(result.v, dense.v, atol=1e-3)
        if kind == "sums":
            assert result.days_spent.sum() == pytest.approx(10, rel=1e-5)  # so the total binds
    assert 1 < np.mean(products) < 20


def test_forty_regions_reach_the_optimum_of_ipopt_with_no_first_order_sweeps(products):
    problem = field.regions(40)
    result = epilib.solve(problem, starts="none")
    assert result.objective == pytest.approx(513.916537, rel=1e-7)
    assert result.method == "interior-point"
    assert result.start_sweeps.item() < 100
    assert 0 < np.mean(products) < 10
    assert epilib.check(result, problem).passed.all()


def test_forty_regions_that_cannot_keep_their_caps_are_refused_in_few_steps(products):
    with pytest.raises(ValueError, match="infeasible"):
        epilib.solve(field.regions(40).replace(v_upper=0.3), starts="none")
    assert len(products) < 150


def test_a_single_block_takes_over_where_the_places_cannot_be_told_apart(monkeypatch, products):
    """The infected move on to the next place by indexing, which no block accounts for."""

    def moving(x, u, p, space):
        return {"I": jnp.stack([(1.3 - u.v[i - 1]) * x.I[i - 1] for i in range(4)])}

    problem = Problem(
        moving,
        Regions(range(4)),
        steps=60,
        initial={"I": np.arange(1, 5)},
        controls={"v": Control(upper=0.5, price=np.arange(1, 5))},
        budgets={"beds": Budget(infected, per_place=5, final=5)},
    )
    dense = epilib.solve(problem, starts="none")
    monkeypatch.setattr(method, "suits_blocks_by_place", lambda objective: True)
    result = epilib.solve(problem, starts="none")
    assert products
    assert result.start_sweeps.item() > dense.start_sweeps.item()
    np.testing.assert_array_equal(result.v, dense.v)
    assert result.method == "interior-point"


@pytest.mark.parametrize("lowest", [0.5, -0.5])
def test_gmres_solves_a_system_and_finds_a_negative_eigenvalue(lowest):
    random = np.random.default_rng(0)
    vectors, right = np.eye(60) + 0.03 * random.normal(size=(60, 60)), random.normal(size=60)
    matrix = vectors @ np.diag([lowest, *random.uniform(1, 2, 59)]) @ np.linalg.inv(vectors)
    x, is_solved, direction = gmres(matrix.__matmul__, right, 1e-10)
    assert is_solved
    np.testing.assert_allclose(x, np.linalg.solve(matrix, right), atol=1e-8)
    if lowest > 0:
        assert direction is None
    else:
        np.testing.assert_allclose(matrix @ direction, lowest * direction, atol=1e-6)
