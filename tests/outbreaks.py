"""A daily SIR epidemic for fits: as a Problem, and as a plain loop that makes the data."""

import numpy as np
import xarray as xr

import epilib

N = 100_000
TRUTH = {"beta": 0.3, "gamma": 0.15}
BOUNDS = {"beta": (0.05, 1), "gamma": (0.02, 0.6)}


def new_cases(x, u, p, space):
    return p.beta * x.S * x.I / N


def new_deaths(x, u, p, space):
    return p.fatality * p.gamma * x.I


def sir(x, u, p, space):
    infections = new_cases(x, u, p, space)
    return {"S": x.S - infections, "I": x.I + infections - p.gamma * x.I, "R": x.R + p.gamma * x.I}


def problem(space=None, **changes):
    """Return the SIR problem. Its parameters differ from the truth, so a fit must find them."""
    initial = {"S": N - 10, "I": 10, "R": 0}
    parameters = {"beta": 0.4, "gamma": 0.2, "fatality": 0.02}
    built = epilib.Problem(sir, space, steps=140, initial=initial, parameters=parameters)
    return built.replace(**changes)


def daily(beta=0.3, gamma=0.15, first=10):
    """Return the new cases and the infected on each of 140 days. beta may vary by day."""
    S, I, rows = N - 10, first, []
    for rate in np.broadcast_to(beta, 140):
        infections = rate * S * I / N
        rows.append((infections, I))
        S, I = S - infections, I + infections - gamma * I
    return np.transpose(rows)


def weekly(values):
    return values.reshape(-1, 7).sum(axis=1)


def series(values, every=1, **attrs):
    return xr.DataArray(values, {"time": every * np.arange(len(values))}, attrs=attrs)


def negative_binomial(random, mean, k):
    return random.negative_binomial(k, k / (k + mean))
