"""How long the analyses take: many simulations, R₀ on a large grid, and a fit to many regions.

`python benchmarks/analyses.py` compares a scan of simulations with SciPy and NumPy.
"""

import time
import warnings

import numpy as np
import pandas as pd
from scipy.integrate import odeint

import epilib

DT, STEPS, FIRST = 0.5, 300, {"S": 0.999, "E": 0.0, "I": 0.001, "R": 0.0}
RANGES = {"beta": (0.2, 0.6), "sigma": (0.1, 0.5), "gamma": (0.1, 0.2)}
AGREEMENT = 1e-4  # relative; the error that epilib's check of dt allows


def seir_rates(state, time, beta, sigma, gamma):
    S, E, I, _ = state
    infections, onsets, recoveries = beta * S * I, sigma * E, gamma * I
    return -infections, infections - onsets, onsets - recoveries, recoveries


def seir_rates_on_floats(state, time, beta, sigma, gamma):
    """The same, but Python's floats are faster than NumPy's scalars. Few users know this."""
    S, E, I, _ = state.tolist()
    infections, onsets, recoveries = beta * S * I, sigma * E, gamma * I
    return -infections, infections - onsets, onsets - recoveries, recoveries


def seir(x, u, p, space):
    rates = seir_rates((x.S, x.E, x.I, x.R), p.t, p.beta, p.sigma, p.gamma)
    return dict(zip(FIRST, rates, strict=True))


def scan(draws, keep=None):
    """Return a scan whose J is the share that has recovered by the end."""
    problem = epilib.Problem(
        epilib.ODE(seir, dt=DT),
        steps=STEPS,
        initial=FIRST,
        parameters={"beta": 0.4, "sigma": 0.25, "gamma": 0.15},
        final_cost=lambda x, p: x.R,
    )
    options = {"simulate": True}
    return epilib.scan(problem.replace, draws, keep=keep, options=options, progress=False)


def with_scan(draws):
    return scan(draws).objective.values, None


def with_scan_and_keep(draws):
    runs = scan(draws, {"peak": lambda run: float(run.I.max())})
    return runs.objective.values, runs.peak.values


def with_odeint(draws, rates=seir_rates):
    times, first = DT * np.arange(STEPS + 1), list(FIRST.values())
    runs = (odeint(rates, first, times, tuple(row)) for row in draws.values.tolist())
    return np.transpose([(run[-1, 3], run[:, 2].max()) for run in runs])


def with_numpy(draws):
    """Take the same Runge-Kutta steps for all draws at once, with no check of any kind."""
    values = draws.values.T.copy()
    x = np.outer(list(FIRST.values()), np.ones(len(draws)))
    peak = x[2]
    for _ in range(STEPS):
        k1 = np.array(seir_rates(x, None, *values))
        k2 = np.array(seir_rates(x + DT / 2 * k1, None, *values))
        k3 = np.array(seir_rates(x + DT / 2 * k2, None, *values))
        k4 = np.array(seir_rates(x + DT * k3, None, *values))
        x = x + DT / 6 * (k1 + 2 * (k2 + k3) + k4)
        peak = np.maximum(peak, x[2])
    return x[3], peak


def compare_simulations(rounds: int = 7) -> pd.DataFrame:
    """Simulate 1,000 draws of SEIR for 300 steps, for the final R and the peak of I.

    The ways take turns, so that a busy moment slows them alike. A first call includes compiling,
    and the second scan reuses a little of what the first compiled. `later` is the median of the
    other calls. Each answer must agree with the plain loop's.
    """
    draws = epilib.latin_hypercube(RANGES, 1000)
    ways = {
        "odeint loop": with_odeint,
        "odeint loop, on Python floats": lambda draws: with_odeint(draws, seir_rates_on_floats),
        "NumPy, all draws at once": with_numpy,
        "epilib, final R only": with_scan,
        "epilib, keep reads the peak": with_scan_and_keep,
    }
    seconds, answers = {way: [] for way in ways}, {}
    for _ in range(1 + rounds):
        for way, run in ways.items():
            began = time.perf_counter()
            answers[way] = run(draws)
            seconds[way].append(time.perf_counter() - began)
    rows = []
    for way, answer in answers.items():
        pairs = zip(answer, answers["odeint loop"], strict=True)
        error = np.max([abs(found / known - 1) for found, known in pairs if found is not None])
        assert error < AGREEMENT, f"{way} differs from odeint by {error:.2g}"
        rows.append((way, seconds[way][0], np.median(seconds[way][1:]), answer[0].mean(), error))
    table = pd.DataFrame(rows, columns=["way", "first, s", "later, s", "mean J", "difference"])
    later = table["later, s"]
    return table.assign(**{"× loop": later[0] / later, "× loop on floats": later[1] / later})


def simulations():
    draws = epilib.latin_hypercube(RANGES, 1000)
    return lambda: epilib.prcc(scan(draws, {"peak": lambda run: run.I.max()}))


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


if __name__ == "__main__":
    print(compare_simulations().to_string(index=False))
