"""How long the analyses take: many simulations, R₀ on a large grid, and a fit to many regions."""

import time
import warnings

import numpy as np
import pandas as pd

import epilib


def seir(x, u, p, space):
    infections = p.beta * x.S * x.I
    return {"S": -infections, "E": infections - p.sigma * x.E, "I": p.sigma * x.E - p.gamma * x.I}


def simulations():
    problem = epilib.Problem(
        epilib.ODE(seir, dt=0.5),
        steps=300,
        initial={"S": 0.999, "E": 0, "I": 0.001},
        parameters={"beta": 0.4, "sigma": 0.25, "gamma": 0.15},
    )
    ranges = {"beta": (0.2, 0.6), "sigma": (0.1, 0.5), "gamma": (0.1, 0.2)}
    keywords = {"keep": {"highest": lambda run: run.I.max()}, "options": {"simulate": True}}
    draws = epilib.latin_hypercube(ranges, 1000)
    return lambda: epilib.prcc(
        epilib.scan(problem.replace, draws, progress=False, **keywords), "highest"
    )


def reproduction():
    problem = epilib.papers.sir_patch.problem(size=100)
    return lambda: epilib.r0(problem, ["I"], ["beta"]).indices


def new_cases(x, u, p, space):
    return p.beta * x.S * (x.I + space.inflow(x.I)) / 1e6


def sir(x, u, p, space):
    infections = new_cases(x, u, p, space)
    return {"S": x.S - infections, "I": 0.8 * x.I + infections}


def fit():
    random, ids = np.random.default_rng(0), [str(i) for i in range(51)]
    links = [(a, b, random.uniform(0, 2e-4)) for a in ids for b in ids if a != b]
    truth = epilib.Problem(
        sir,
        epilib.Regions(ids, links),
        steps=70,
        initial={"S": 1e6, "I": random.uniform(20, 200, 51)},
        parameters={"beta": random.uniform(0.25, 0.35, 51)},
    )
    S = epilib.simulate(truth).S.sel(time=slice(0, None, 7))
    mean = -S.diff("time", label="lower")
    counts = mean.copy(data=random.negative_binomial(20, 20 / (20 + mean)))
    start = truth.replace(beta=np.full(51, 0.4), initial_I=np.full(51, 50))
    bounds = {"beta": (0.05, 1), "initial_I": (1, 1e4)}
    keywords = {"observe": new_cases, "window": 7, "likelihood": "negative_binomial"}
    return lambda: epilib.fit(start, counts, bounds, **keywords)


WORK = {
    "1,000 simulations of SEIR rates, 300 steps, and their PRCC": simulations,
    "R₀ and its indices on 100×100 cells": reproduction,
    "a fit of 102 values to 10 weeks of 51 linked regions": fit,
}


def measure() -> pd.DataFrame:
    """The first call includes compiling."""
    rows = []
    for name, prepare in WORK.items():
        work, seconds = prepare(), []
        for _ in range(4):
            began = time.perf_counter()
            with warnings.catch_warnings(action="error", category=UserWarning):
                work()
            seconds.append(time.perf_counter() - began)
        rows.append((name, seconds[0], np.median(seconds[1:])))
    return pd.DataFrame(rows, columns=["work", "first call, s", "later calls, s"])
