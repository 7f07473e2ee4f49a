"""Problems of the field, with optima from CasADi and IPOPT. The benchmarks use them too."""

import jax.numpy as jnp
import numpy as np
from scipy.spatial import KDTree

from epilib import ODE, Budget, ByTime, Control, Problem, Regions

OPTIMA = {
    "flatten": 2.54048578,
    "peak": 0.108264267,
    "beds": 10_964_005.1,
    "daily": 25_834_088.7,  # the best known; IPOPT stops higher
    "national": 28_648_769.4,
    "weekly": 25_852_338.5,  # the best known
    "ages": 284.287669,
    "ages in 4 regions": 637.8238,  # to 1e-5, from a prototype of the second-order sweep
}


def flatten(cap=0.1, dt=0.1):
    """The least intervention that keeps I under a cap, after epirecipes/sir-julia."""

    def step(x, u, p, space):
        S = x.S * jnp.exp(-0.5 * (1 - u.v) * x.I * dt)
        return {"S": S, "I": x.I * jnp.exp(-0.25 * dt) + x.S - S}

    return Problem(
        step,
        steps=round(100 / dt),
        initial={"S": 0.99, "I": 0.01},
        controls={"v": Control(upper=0.5, price=0)},
        cost=lambda x, u, p, space: dt * u.v,
        budgets={"beds": Budget(lambda x, u, p, space: x.I, per_step=cap)},
    )


def peak():
    """The lowest peak that 40 days of intervention can give."""

    def step(x, u, p, space):
        new = 0.3 * (1 - u.v) * x.S * x.I
        return {"S": x.S - new, "I": x.I + new - 0.1 * x.I}

    allowed = (np.arange(240) >= 20) & (np.arange(240) < 60)
    return Problem(
        step,
        steps=240,
        initial={"S": 0.999, "I": 0.001},
        controls={"v": Control(upper=ByTime(0.8 * allowed), price=0)},
        peak=lambda x, p: x.I,
    )


PEOPLE = 1e6 * np.array([2, 0.8, 0.5, 1.2, 0.3, 0.6])
BETA = np.array([0.36, 0.30, 0.27, 0.33, 0.25, 0.29])
FIRST = np.array([2000, 100, 0, 300, 0, 50.0])
BEDS = PEOPLE * [0.03, 0.02, 0.025, 0.03, 0.015, 0.02]


def ring(**control):
    """Six invented regions in a ring, which can suppress the outbreak or soften it."""

    def step(x, u, p, space):
        new = (1 - u.v) * p.beta * x.S * (x.I / p.N + space.inflow(x.I / p.N))
        return {"S": x.S - new, "I": x.I + new - x.I / 7}

    links = [(i, (i + k) % 6, 0.02) for i in range(6) for k in (1, -1)]
    return Problem(
        step,
        Regions(range(6), links),
        steps=182,
        initial={"S": PEOPLE - FIRST, "I": FIRST},
        parameters={"N": PEOPLE, "beta": BETA},
        controls={"v": Control(upper=0.7, price=0.2 * PEOPLE, **control)},
        cost=lambda x, p: x.I,
    )


def beds():
    cap = Budget(lambda x, u, p, space: x.I, per_place=BEDS)
    return ring().replace(cost=lambda x, p: 0.01 * x.I, budgets={"beds": cap})


def age_groups(regions):
    """People, first cases, the matrix of transmission and the share who die, by region and age."""
    share = np.array([12, 13, 14, 13.5, 12, 13, 11.5, 7, 4]) / 100
    c = np.array([1, 1.5, 1.3, 1.3, 1.2, 1, 0.7, 0.5, 0.3])
    y = np.array([0.4, 0.38, 0.79, 0.86, 0.8, 0.82, 0.88, 0.74, 0.74])
    K = np.outer(y * c, c * share) * (np.exp(-abs(np.subtract.outer(range(9), range(9)))) + 0.25)
    K *= 0.3 / abs(np.linalg.eigvals(K)).max()
    if regions > 1:
        K = np.kron(0.94 * np.eye(regions) + 0.06 / regions, K)
    r = np.repeat(np.arange(1, regions + 1), 9)
    people = 1e6 * r * np.tile(share, regions)
    fatal = np.array([0.001, 0.003, 0.01, 0.04, 0.12, 0.4, 1.36, 4.55, 15.24]) / 100
    return people, 0.002 * people / r**2, K, np.tile(fatal, regions)


def ages(regions=1):
    """Share a daily supply of vaccine among nine invented age groups, for the fewest deaths."""
    people, first, K, fatal = age_groups(regions)

    def step(x, u, p, space):
        left = (1 - 0.9 * u.v) * x.S
        new = left * (K @ (x.I / p.N))
        return {"S": left - new, "E": 2 * x.E / 3 + new, "I": 0.8 * x.I + x.E / 3}

    return Problem(
        step,
        Regions(range(len(people))),
        steps=150,
        initial={"S": people - 2 * first, "E": first, "I": first},
        parameters={"N": people, "fatal": fatal},
        controls={"v": Control(upper=0.1, price=0)},
        cost=lambda x, p: p.fatal * x.I / 5,
        budgets={"doses": Budget(lambda x, u, p, space: u.v * x.S, per_step=0.005 * people.sum())},
    )


PROBLEMS = {
    "flatten": flatten,
    "peak": peak,
    "beds": beds,
    "daily": ring,
    "national": lambda: ring(shared=True),
    "weekly": lambda: ring(hold=7),
    "ages": ages,
    "ages in 4 regions": lambda: ages(4),
}


def seir_rates(x, u, p, space):
    return {
        "S": 0.525 * x.N - 0.5 * x.S - p.c * x.S * x.I - u.v * x.S,
        "E": p.c * x.S * x.I - x.E,
        "I": 0.5 * x.E - 0.8 * x.I,
        "N": 0.025 * x.N - 0.2 * x.I,
    }


def seir(linear=False, **budgets):
    """Vaccination in continuous time, after Lenhart and Workman."""
    return Problem(
        ODE(seir_rates, dt=0.1),
        steps=200,
        initial={"S": 1000, "E": 100, "I": 50, "N": 1165},
        parameters={"c": 0.001},
        controls={"v": Control(upper=1, price=0) if linear else Control(upper=0.9, price=2)},
        cost=(lambda x, u, p, space: x.I + 10 * u.v) if linear else (lambda x, p: 0.1 * x.I),
        budgets=budgets,
    )


def tuberculosis(dt=0.01):
    """Two strains, from Jung, Lenhart and Feng (2002)."""

    def rates(x, u, p, space):
        f, g, h = p.beta * x.I1 / 30_000, p.beta_r * x.I2 / 30_000, (1 - u.u2) * x.I1
        return {
            "S": 429 - (f + g + p.mu) * x.S,
            "T": 2 * u.u1 * x.L1 + x.I1 - 0.5 * h - (f + g + p.mu) * x.T,
            "L1": f * (x.S + x.T) - (p.mu + 0.5 + 2 * u.u1 + g) * x.L1 + 0.4 * h,
            "I1": 0.5 * x.L1 - (p.mu + 1) * x.I1,
            "L2": 0.1 * h - (p.mu + 1) * x.L2 + g * (x.S + x.L1 + x.T),
            "I2": x.L2 - p.mu * x.I2,
        }

    return Problem(
        ODE(rates, dt),
        steps=round(5 / dt),
        initial={"S": 19_000, "T": 250, "L1": 9000, "I1": 1000, "L2": 500, "I2": 250},
        parameters={"beta": 13, "beta_r": 0.029, "mu": 0.0143},
        controls={
            "u1": Control(lower=0.05, upper=0.95, price=50),
            "u2": Control(lower=0.05, upper=0.95, price=500),
        },
        cost=lambda x, p: x.L2 + x.I2,
    )


CONTINUOUS = {
    "seir": (seir, 24.1857407),
    "seir, with a supply": (
        lambda: seir(doses=Budget(lambda x, u, p, space: u.v * x.S, per_step=125)),
        33.6632537,
    ),
    "seir, with an aim": (
        lambda: seir(ill=Budget(lambda x, u, p, space: x.I, final=0.5)),
        24.5605834,
    ),
    "seir, singular": (lambda: seir(linear=True), 262.604597),
    "seir, singular with a cap": (
        lambda: seir(linear=True, open=Budget(lambda x, u, p, space: x.S, per_step=1300)),
        273.621914,
    ),
    "tuberculosis": (tuberculosis, 5152.0759),
}


def doses():
    """Doses as a number of people, with a limit that keeps S from going negative."""
    people, contacts = 1e3 * np.array([25, 50, 25]), np.array([[8, 4, 1], [2, 7, 1], [1, 2, 2.0]])

    def step(x, u, p, space):
        new = 0.03 * x.S * (contacts @ (x.I / people))
        return {"S": x.S - new - u.d, "I": 0.85 * x.I + new}

    return Problem(
        step,
        Regions(range(3)),
        steps=100,
        initial={"S": people - 10, "I": 10},
        parameters={"fatal": [1e-4, 1e-3, 3e-2]},
        controls={"d": Control(upper=800, price=0)},
        cost=lambda x, u, p, space: 0.15 * p.fatal * x.I,
        budgets={
            "supply": Budget(lambda x, u, p, space: u.d, per_step=800),
            "left": Budget(lambda x, u, p, space: -x.S, per_place=0, final=0),
        },
    )


def overflow():
    """A cost with a convex kink: each case beyond the hospitals' capacity costs far more."""

    def step(x, u, p, space):
        new = 0.3 * (1 - u.v) * x.S * x.I
        return {"S": x.S - new, "I": 0.9 * x.I + new}

    return Problem(
        step,
        steps=120,
        initial={"S": 0.99, "I": 0.01},
        parameters={"beds": 0.05},
        controls={"v": Control(upper=0.8, price=0.2)},
        cost=lambda x, u, p, space: 0.1 * x.I + 10 * jnp.maximum(x.I - p.beds, 0),
    )


def elimination():
    """Two regions must be almost free of infection in the end. There are many local optima."""
    people, first, steps = 1e3 * np.array([20, 70]), np.array([87, 29]), np.arange(60)

    def step(x, u, p, space):
        prevalence = x.I / p.N
        force = 2 * (1 - u.v) * p.beta * (prevalence + space.inflow(prevalence))
        new = x.S * (1 - jnp.exp(-force))
        return {"S": (x.S - new) * (1 - u.w), "I": 0.8 * x.I + new}

    beta = np.outer(1 + 0.085 * np.cos(steps / 11 - 1.13), [0.381, 0.34])
    return Problem(
        step,
        Regions(range(2), [(0, 1, 0.0137), (1, 0, 0.0137)]),
        steps=60,
        initial={"S": people - first, "I": first},
        parameters={"N": people, "beta": ByTime(beta)},
        controls={
            "v": Control(upper=0.943, price=0, hold=5),
            "w": Control(upper=ByTime(0.08 * (steps >= 6)), price=0, hold=2),
        },
        cost=lambda x, u, p, space: 0.032 * x.I + 0.031 * p.N * u.v + 3.7 * u.w * x.S,
        budgets={
            "ill": Budget(lambda x, u, p, space: x.I, final=[1, 3.5]),
            "stock": Budget(lambda x, u, p, space: u.w * x.S, total=14_560),
        },
    )


HARD = {
    "doses": (doses, 24.6799192),
    "overflow": (overflow, 3.05427935),
    "elimination": (elimination, 98_933.1772),
}


def towns(count, coupling):
    """People, four nearest neighbours, first cases and transmission rates of invented regions."""
    random = np.random.default_rng(0)
    people = random.lognormal(np.log(2e6), 0.8, count)
    spots = random.random((count, 2))
    nearest = KDTree(spots).query(spots, range(2, 6))[1]
    first = 10 ** random.uniform(-4.5, -3, count)
    return people, nearest, first, random.uniform(0.24, 0.42, count) / (1 + coupling)


def seir_step(x, u, p, space):
    new = (1 - u.v) * p.beta * x.S * (x.I + space.inflow(x.I))
    return {"S": x.S - new, "E": x.E + new - x.E / 4, "I": x.I + x.E / 4 - x.I / 5}


def regions(count=40, coupling=0.1, steps=180, **control):
    """The least distancing that keeps 1% or fewer infectious, in each of many linked regions."""
    people, nearest, first, beta = towns(count, coupling)
    links = [(origin, here, coupling / 4) for here in range(count) for origin in nearest[here]]
    return Problem(
        seir_step,
        Regions(range(count), links),
        steps=steps,
        initial={"S": 1 - 2 * first, "E": first, "I": first},
        parameters={"beta": beta, "N": people},
        controls={"v": Control(upper=0.8, price=people / 1e6, **control)},
        cost=lambda x, p: 0.0,
        budgets={"ill": Budget(lambda x, u, p, space: x.I, per_place=0.01, final=0.01)},
    )


def scenarios():
    """One policy that keeps a cap under 30 incubation rates, after InfiniteOpt's example."""

    def rates(x, u, p, space):
        new = 0.727 * (1 - u.v) * x.S * x.I
        return {"S": -new, "E": new - p.xi * x.E, "I": p.xi * x.E - 0.303 * x.I}

    return Problem(
        ODE(rates, dt=1),
        Regions(range(30)),
        steps=200,
        initial={"S": 1 - 1e-5, "E": 1e-5, "I": 0},
        parameters={"xi": np.linspace(0.1, 0.6, 30)},
        controls={"v": Control(upper=0.8, price=0, shared=True)},
        cost=lambda x, u, p, space: u.v / 30,
        budgets={"ill": Budget(lambda x, u, p, space: x.I, per_place=0.02, final=0.02)},
    )
