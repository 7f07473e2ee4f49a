"""Measure the coverage of the 95% intervals of `fit`, on seeded data from a plain loop.

python benchmarks/intervals.py [data sets for each row]
"""

import sys
import warnings

import numpy as np
import xarray as xr

import epilib

N, DAYS = 100_000, 140
TRUTH = {"beta": 0.3, "gamma": 0.15, "initial_I": 10, "fatality": 0.01, "reporting[cases]": 0.4}
TRUTH |= {"beta[from 0]": 0.3, "beta[from 42]": 0.18}
TRUTH |= {"dispersion": 10, "dispersion[cases]": 10, "dispersion[deaths]": 30}
BOUNDS = {"beta": (0.05, 1), "gamma": (0.02, 0.6), "initial_I": (0.1, 1000)}


def cases(x, u, p, space):
    return p.beta * x.S * x.I / N


def deaths(x, u, p, space):
    return p.fatality * p.gamma * x.I


def sir(x, u, p, space):
    infections = cases(x, u, p, space)
    return {"S": x.S - infections, "I": x.I + infections - p.gamma * x.I}


PROBLEM = epilib.Problem(
    sir,
    steps=DAYS,
    initial={"S": N - 10, "I": 20},
    parameters={"beta": 0.4, "gamma": 0.2, "fatality": TRUTH["fatality"]},
)


def compute_means(window, later=TRUTH["beta"]):
    """Return the mean cases and deaths in each window. From day 42 on, beta is `later`."""
    S, I, rows = N - 10, TRUTH["initial_I"], []
    for day in range(DAYS):
        infections = (TRUTH["beta"] if day < 42 else later) * S * I / N
        rows.append((infections, TRUTH["fatality"] * TRUTH["gamma"] * I))
        S, I = S - infections, I + infections - TRUTH["gamma"] * I
    return np.reshape(rows, (-1, window, 2)).sum(axis=1).T


def draw_counts(random, noise, mean, k=TRUTH["dispersion"]):
    if noise == "normal":
        counts = random.normal(mean, 0.03 * mean.max())
    elif noise == "Poisson":
        counts = random.poisson(mean)
    else:
        counts = random.negative_binomial(k, k / (k + mean))
    return xr.DataArray(counts, {"time": np.arange(0, DAYS, DAYS // len(mean))})


def fit_one_series(random, noise, likelihood, window):
    data = draw_counts(random, noise, compute_means(window)[0])
    return epilib.fit(PROBLEM, data, BOUNDS, observe=cases, likelihood=likelihood, window=window)


def fit_two_series(random, noise, likelihood, window):
    """Fit cases and deaths, with an unknown reporting share and a rate that changes."""
    mean = compute_means(window, later=TRUTH["beta[from 42]"])
    data = {
        "cases": draw_counts(random, noise, TRUTH["reporting[cases]"] * mean[0]),
        "deaths": draw_counts(random, noise, mean[1], TRUTH["dispersion[deaths]"]),
    }
    return epilib.fit(
        PROBLEM,
        data,
        BOUNDS,
        observe={"cases": cases, "deaths": deaths},
        likelihood=likelihood,
        window=window,
        reporting={"cases": (0.01, 1)},
        changes={"beta": [42]},
    )


MATCHED = [("normal", "squares"), ("Poisson", "poisson"), ("overdispersed", "negative_binomial")]
ROWS = [(fit_one_series, *pair, window) for pair in MATCHED for window in (7, 1)]
ROWS += [(fit_two_series, *pair, 7) for pair in MATCHED]
ROWS += [(fit_one_series, "Poisson", "negative_binomial", 7)]
ROWS += [(fit_one_series, "overdispersed", likelihood, 7) for likelihood in ("poisson", "squares")]


def main(repeats):
    warnings.simplefilter("ignore")  # they are counted below
    for seed, (study, noise, likelihood, window) in enumerate(ROWS):
        random, covered, warned, failed = np.random.default_rng(seed), [], 0, 0
        for _ in range(repeats):
            try:
                found = study(random, noise, likelihood, window)
            except epilib.ConvergenceError:
                failed += 1
                continue
            ends = found.intervals()
            truth = ends.index.map(TRUTH)
            covered.append((ends.lower <= truth) & (truth <= ends.upper))
            warned += bool(found.warnings)
        shares = ", ".join(f"{k} {v:.1%}" for k, v in (sum(covered) / len(covered)).items())
        print(f"{study.__name__}, {noise} noise, {likelihood}, window {window}: {shares}; ", end="")
        print(f"{warned / repeats:.1%} warned, {failed} failed", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 1000)
