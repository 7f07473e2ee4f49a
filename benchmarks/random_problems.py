"""Seeded random problems with mixed limits: a default solve beside IPOPT from several starts.

Each has one to three regions with seasonal transmission, distancing v and vaccination w. The
controls may be held, shared, priced or free. The limits are drawn around what a random policy
achieves, so every problem is feasible. `python benchmarks/random_problems.py FIRST LAST` runs a
range of seeds.
"""

import sys
import warnings
from dataclasses import dataclass

import casadi as ca
import jax.numpy as jnp
import numpy as np
import pandas as pd

import epilib

COUNT, STEPS = 120, 60
# IPOPT's constant starts, as shares of the ranges of v and w. It also gets two random ones.
SHARES = [(0, 0), (1, 1), (0.5, 0.5), (1, 0), (0, 1), (0.5, 0), (0, 0.5)]
# For each limit: its kind, and what it bounds given S, I, v and w.
LIMITS = {
    "beds": ("per_place", lambda S, I, v, w: I),
    "national_beds": ("per_step", lambda S, I, v, w: I),
    "last_cases": ("final", lambda S, I, v, w: I),
    "daily_doses": ("per_step", lambda S, I, v, w: w * S),
    "stock": ("total", lambda S, I, v, w: w * S),
    "closed_days": ("total", lambda S, I, v, w: v),
}


@dataclass
class Draw:
    people: np.ndarray
    first: np.ndarray
    beta: np.ndarray  # by step and region
    coupling: float
    recovery: float
    upper: np.ndarray  # by control and step
    holds: tuple[int, int]
    shared: bool  # whether v is
    prices: np.ndarray  # quadratic, by control and region
    weights: np.ndarray  # in the cost: of I, of N · v and of w · S
    peak: float  # its weight in J
    limits: dict


def advance(S, I, v, w, beta, N, coupling, recovery, exp, total):
    """One step, in whichever library `exp` and `total` come from."""
    prevalence = I / N
    force = (1 - v) * beta * (prevalence + coupling * (total(prevalence) - prevalence))
    new = S * (1 - exp(-force))
    return (S - new) * (1 - w), (1 - recovery) * I + new


def run(draw: Draw, v: np.ndarray, w: np.ndarray) -> np.ndarray:
    """S and I by step and region."""
    states = [(draw.people - draw.first, draw.first)]
    for k in range(STEPS):
        given = draw.beta[k], draw.people, draw.coupling, draw.recovery
        states.append(advance(*states[-1], v[k], w[k], *given, np.exp, np.sum))
    return np.array(states).transpose(1, 0, 2)


def draw_problem(seed: int) -> Draw:
    random = np.random.default_rng(seed)

    def spread(low, high, size=None):
        return np.exp(random.uniform(np.log(low), np.log(high), size))

    regions, steps = random.integers(1, 4), np.arange(STEPS)
    people = spread(1e4, 1e5, regions)
    season = 1 + random.uniform(0, 0.2) * np.cos(
        steps / random.uniform(5, 20) + random.uniform(0, 6)
    )
    has_vaccine = steps >= 2 * random.integers(0, 10)
    draw = Draw(
        people=people,
        first=people * spread(3e-4, 5e-3, regions),
        beta=np.outer(season, random.uniform(0.35, 0.8, regions)),
        coupling=spread(0.003, 0.1),
        recovery=random.uniform(0.12, 0.25),
        upper=np.array(
            [np.full(STEPS, random.uniform(0.6, 0.95)), spread(0.01, 0.1) * has_vaccine]
        ),
        holds=(int(random.choice([1, 5])), int(random.choice([1, 2]))),
        shared=bool(regions > 1 and random.random() < 0.3),
        prices=np.outer(spread(0.01, 0.3, 2) * [1, 100] * (random.random(2) < 0.5), people),
        weights=np.array([spread(0.02, 1), spread(0.003, 0.05), spread(0.1, 5)]),
        peak=spread(0.5, 10) * (random.random() < 0.15),
        limits={},
    )
    v, w = (np.outer(upper, np.full(regions, random.uniform(0.2, 1))) for upper in draw.upper)
    S, I = run(draw, v, w)
    for name in random.choice(list(LIMITS), random.integers(1, 4), replace=False).tolist():
        kind, amount = LIMITS[name]
        by_step = amount(S[:-1], I[:-1], v, w)
        reached = {
            "per_place": by_step.max(axis=0),
            "per_step": by_step.sum(axis=1).max(),
            "total": by_step.sum(),
            "final": np.maximum(I[-1], 1),
        }
        draw.limits[name] = reached[kind] * random.uniform(1.02, 1.5)
    return draw


def step(x, u, p, space):
    S, I = advance(x.S, x.I, u.v, u.w, p.beta, p.N, p.coupling, p.recovery, jnp.exp, jnp.sum)
    return {"S": S, "I": I}


def as_problem(draw: Draw) -> epilib.Problem:
    def budget(name, limit):
        kind, amount = LIMITS[name]
        return epilib.Budget(lambda x, u, p, space: amount(x.S, x.I, u.v, u.w), **{kind: limit})

    def control(i, **more):
        upper = epilib.ByTime(draw.upper[i])
        return epilib.Control(upper=upper, price=draw.prices[i], hold=draw.holds[i], **more)

    return epilib.Problem(
        step,
        epilib.Regions(range(len(draw.people))),
        steps=STEPS,
        initial={"S": draw.people - draw.first, "I": draw.first},
        parameters={"N": draw.people, "beta": epilib.ByTime(draw.beta), "of_peak": draw.peak}
        | {"coupling": draw.coupling, "recovery": draw.recovery}
        | dict(zip("abc", draw.weights, strict=True)),
        controls={"v": control(0, shared=draw.shared), "w": control(1)},
        cost=lambda x, u, p, space: p.a * x.I + p.b * p.N * u.v + p.c * u.w * x.S,
        peak=(lambda x, p: p.of_peak * x.I) if draw.peak else None,
        budgets={name: budget(name, limit) for name, limit in draw.limits.items()},
    )


def by_ipopt(draw: Draw, seed: int) -> list[float]:
    """J from each start that converges: multiple shooting with exact Hessians, scaled to about 1.

    The states are the logarithms of S / N and I / N, which keeps a final limit of one case exact.
    """
    N, regions, unit = draw.people, len(draw.people), draw.people.sum()
    opti = ca.Opti()
    log_s, log_i = opti.variable(regions, STEPS + 1), opti.variable(regions, STEPS + 1)
    shares = [
        opti.variable(1 if draw.shared and i == 0 else regions, STEPS // draw.holds[i])
        for i in (0, 1)
    ]
    S, I = ca.diag(N) @ ca.exp(log_s), ca.diag(N) @ ca.exp(log_i)
    opti.subject_to(
        [log_s[:, 0] == np.log(1 - draw.first / N), log_i[:, 0] == np.log(draw.first / N)]
    )
    opti.subject_to([opti.bounded(0, ca.vec(share), 1) for share in shares])
    J, amounts = 0, {name: [] for name in draw.limits}
    for k in range(STEPS):
        v, w = (
            draw.upper[i, k] * shares[i][:, k // draw.holds[i]] * np.ones(regions) for i in (0, 1)
        )
        given = draw.beta[k], N, draw.coupling, draw.recovery
        next_S, next_I = advance(S[:, k], I[:, k], v, w, *given, ca.exp, ca.sum1)
        opti.subject_to(
            [log_s[:, k + 1] == ca.log(next_S / N), log_i[:, k + 1] == ca.log(next_I / N)]
        )
        a, b, c = draw.weights
        J += ca.sum1(a * I[:, k] + b * N * v + c * w * S[:, k])
        J += ca.sum1(draw.prices[0] * v**2 + draw.prices[1] * w**2) / 2
        for name in amounts:
            amounts[name].append(LIMITS[name][1](S[:, k], I[:, k], v, w))
    for name, limit in draw.limits.items():
        by_step = ca.horzcat(*amounts[name])
        used = {
            "per_place": by_step / ca.repmat(ca.DM(limit * np.ones(regions)), 1, STEPS),
            "per_step": ca.sum1(by_step) / np.max(limit),
            "total": ca.sum1(ca.sum2(by_step)) / np.max(limit),
            "final": I[:, -1] / limit,
        }
        opti.subject_to(ca.vec(used[LIMITS[name][0]]) <= 1)
    level = opti.variable()
    opti.subject_to(ca.sum1(I).T / unit <= level if draw.peak else level == 0)
    opti.minimize(J / unit + draw.peak * level)
    options = {"print_level": 0, "sb": "yes", "tol": 1e-9, "max_iter": 500, "bound_relax_factor": 0}
    opti.solver(
        "ipopt", {"print_time": False, "expand": True, "show_eval_warnings": False}, options
    )

    random, found = np.random.default_rng(seed), []
    starts = [[np.full(s.shape, x) for s, x in zip(shares, pair, strict=True)] for pair in SHARES]
    for start in starts + [[random.random(s.shape) for s in shares] for _ in range(2)]:
        v, w = (start[i].repeat(draw.holds[i], axis=1).T * draw.upper[i][:, None] for i in (0, 1))
        first = run(draw, v, w)
        for variable, value in zip([log_s, log_i], np.log(first / N), strict=True):
            opti.set_initial(variable, value.T)
        for variable, value in zip(shares, start, strict=True):
            opti.set_initial(variable, value)
        opti.set_initial(level, first[1].sum(axis=1).max() / unit * bool(draw.peak))
        try:
            found.append(unit * float(opti.solve().value(opti.f)))
        except RuntimeError:  # this start did not converge
            continue
    return found


def by_epilib(draw: Draw, **options) -> float:
    """J from a solve, or NaN if it fails."""
    with warnings.catch_warnings(action="ignore"):
        try:
            return epilib.solve(as_problem(draw), progress=False, **options).objective
        except (epilib.ConvergenceError, ValueError):
            return np.nan


def measure(seeds: range = range(COUNT)) -> pd.DataFrame:
    rows = []
    for seed in seeds:
        draw = draw_problem(seed)
        peer = by_ipopt(draw, seed)
        best = min(peer, default=np.nan)
        excess = [J / best - 1 for J in (by_epilib(draw), by_epilib(draw, starts=["none", "full"]))]
        rows.append((*excess, peer[0] / best - 1 if peer else np.nan))
    solvers = ["epilib, by default", 'epilib, from "none" and "full"', "IPOPT, from one start"]
    excess = pd.DataFrame(rows, index=seeds, columns=solvers)
    is_worse = ~(excess <= 1e-3)  # a failure counts as worse
    summary = {
        "solver": solvers,
        "problems": len(excess),
        "0.1% lower": (excess < -1e-3).sum(),
        "0.1% higher or failed": is_worse.sum(),
        "worst %": 100 * excess.max(),
        "its seed": excess.idxmax(),
    }
    return pd.DataFrame(summary)


if __name__ == "__main__":
    print(measure(range(*map(int, sys.argv[1:] or [COUNT]))).to_string(index=False))
