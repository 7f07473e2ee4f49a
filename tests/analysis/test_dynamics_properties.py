"""R₀ and equilibria depend on the model, and not on how it is written or on how it starts.

Each seed draws a family of models and several ways to write it. To run a larger batch:
`python tests/analysis/test_dynamics_properties.py FIRST_SEED LAST_SEED`.
"""

import sys
import warnings
from types import SimpleNamespace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import epilib

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

# Each is the identity for values from 0 to `top`.
GUARDS = {
    "none": lambda value, top: value,
    "maximum": lambda value, top: jnp.maximum(value, 0),
    "clip": lambda value, top: jnp.clip(value, 0, top),
    "where": lambda value, top: jnp.where(value > 0, value, 0.0),
    "mask": lambda value, top: (value > 0) * value,
    "abs": lambda value, top: jnp.abs(-value),
    "relu": lambda value, top: jax.nn.relu(value),
    "nested": lambda value, top: jnp.minimum(jnp.where(value <= 0, 0, jax.nn.relu(value)), top),
}
# The force of infection at a prevalence i, for a transmission rate b. Each has the slope b at 0.
FORCES = {
    "mass action": lambda b, i, exp: b * i,
    "frequency": lambda b, i, exp: b * i,
    "binomial": lambda b, i, exp: 1 - exp(-b * i),
    "exponential": lambda b, i, exp: b * i * exp(-2 * i),
    "saturating": lambda b, i, exp: b * i / (1 + 3 * i),
}


class Family(NamedTuple):
    latent: bool
    immunity: str  # "none", "lasting" or "waning"
    births: str  # "none", "constant" or "per head"
    force: str
    vaccine: bool

    @property
    def names(self):
        return "S" + "V" * self.vaccine + "E" * self.latent + "I" + "R" * (self.immunity != "none")

    @property
    def infected(self):
        return [name for name in self.names if name in "EI"]

    @property
    def has_endemic_state(self):
        return self.births != "none" or self.immunity != "lasting"

    def rates(self, x, p, guard=GUARDS["none"], exp=np.exp):
        """The textbook equations, with every compartment. It runs on plain numbers too."""
        S, V, E, I, R = (x.get(name, 0.0) for name in "SVEIR")
        people = S + V + E + I + R
        force = FORCES[self.force](p.beta, I / (people if self.force == "frequency" else p.N), exp)
        new, breakthrough = guard(force * S, S), guard(0.6 * force * V, V)
        mu = p.mu if self.births != "none" else 0
        onsets = p.sigma * E if self.latent else new + breakthrough
        cured, waned = p.gamma * I, p.omega * R * (self.immunity == "waning")
        vaccinated = (p.phi * S - p.theta * V) * self.vaccine
        births = mu * (people if self.births == "per head" else p.N)
        flows = {
            "S": births - new - vaccinated + (cured if self.immunity == "none" else waned),
            "V": vaccinated - breakthrough,
            "E": new + breakthrough - onsets,
            "I": onsets - cured,
            "R": cured - waned,
        }
        return {name: flows[name] - mu * x[name] for name in self.names}

    def cases_per_force(self, p):
        """The cases that one case causes, for each unit of S times force of infection per case."""
        mu = p.mu if self.births != "none" else 0
        return (p.sigma / (p.sigma + mu) if self.latent else 1) / (p.gamma + mu)

    def disease_free(self, p):
        mu = p.mu if self.births != "none" else 0
        V = p.N * p.phi / (p.phi + p.theta + mu) * self.vaccine
        return dict.fromkeys(self.names, 0.0) | {"S": p.N - V} | ({"V": V} if self.vaccine else {})

    def r0(self, p):
        free = self.disease_free(p)
        return p.beta * (free["S"] + 0.6 * free.get("V", 0)) / p.N * self.cases_per_force(p)

    def growth_rate(self, p):
        """The exponential growth rate of a small outbreak."""
        mu = p.mu if self.births != "none" else 0
        contacts = self.r0(p) / self.cases_per_force(p)
        if not self.latent:
            return contacts - p.gamma - mu
        return max(np.linalg.eigvals([[-p.sigma - mu, contacts], [p.sigma, -p.gamma - mu]]))


class Style(NamedTuple):
    guard: str
    eliminated: str  # a compartment that is written as N less the others, or ""
    is_stepper: bool


def write(family, style):
    guard, names = GUARDS[style.guard], family.names.replace(style.eliminated, "")

    def model(x, u, p, space):
        state = {name: x[name] for name in names}
        if style.eliminated:
            state[style.eliminated] = p.N - sum(state.values())
        rates = family.rates({k: guard(v, p.N) for k, v in state.items()}, p, guard, jnp.exp)
        return {k: guard(x[k] + rates[k], p.N) if style.is_stepper else rates[k] for k in names}

    return (model if style.is_stepper else epilib.ODE(model, dt=0.1)), names


def draw_family(random):
    choices = [[0, 1], ["none", "lasting", "waning"], ["none", "constant", "per head"], [*FORCES]]
    family = Family(*(options[random.integers(len(options))] for options in choices), False)
    return family._replace(vaccine=random.random() < 0.3)


def draw_styles(random, family):
    """One plain style, and one with guards. One eliminates a compartment, and one is a stepper."""
    eliminated = random.permutation(["", random.choice([k for k in family.names if k in "SR"])])
    guards = ["none", random.choice([*GUARDS][1:])]
    return map(Style, guards, eliminated, random.permutation([True, False]))


def draw_parameters(random, family, r0):
    ranges = {"gamma": (0.05, 0.15), "sigma": (0.1, 0.3), "mu": (0.002, 0.02)}
    ranges |= {"omega": (0.01, 0.1), "phi": (0.005, 0.02), "theta": (0.01, 0.05)}
    p = SimpleNamespace(beta=1.0, N=10.0 ** random.integers(0, 9))
    vars(p).update({name: random.uniform(*limits) for name, limits in ranges.items()})
    p.beta = r0 / family.r0(p)
    return p


def draw_state(random, family, N, share, with_recovered):
    """A state in which that share of the population is or has been infected."""
    touched = [k for k in family.names if k in "EI" or (k == "R" and with_recovered)]
    parts = N * share * random.dirichlet(np.ones(len(touched)))
    empty = dict.fromkeys(family.names, 0.0)
    return empty | dict(zip(touched, parts, strict=True)) | {"S": N - parts.sum()}


def outbreak_grows(family, p):
    """Whether a few cases multiply a hundredfold before they fall as far, by Euler's method."""
    x = family.disease_free(p) | {"I": 1e-7 * p.N}
    while 1e-9 < (prevalence := (x["I"] + x.get("E", 0)) / p.N) < 1e-5:
        x = {name: x[name] + rate for name, rate in family.rates(x, p).items()}
    return prevalence >= 1e-5


def check_model(family, style, p, initial):
    step, names = write(family, style)
    first = {name: initial[name] for name in names}
    problem = epilib.Problem(step, steps=2, initial=first, parameters=vars(p))
    found, expected = epilib.r0(problem, family.infected, "beta"), family.r0(p)
    assert found.value == pytest.approx(expected, rel=1e-8)
    assert (found.value > 1) == outbreak_grows(family, p)
    for name in vars(p).keys() - {"N"}:  # N means another thing once a compartment is eliminated
        up, down = ({name: vars(p)[name] * factor} for factor in (1 + 1e-5, 1 - 1e-5))
        high, low = (family.r0(SimpleNamespace(**vars(p) | change)) for change in (up, down))
        assert found.indices[name] == pytest.approx((high - low) / 2e-5 / expected, abs=1e-6)

    def effective(state):
        run = xr.Dataset({name: ("time", [state[name]]) for name in names}, {"time": [0]})
        return found.along(run).item()

    prevalence = initial["I"] / p.N
    force = FORCES[family.force](p.beta, prevalence, np.exp)
    if family.force == "binomial":  # 1 − exp(…) would lose digits with few infected
        force = -np.expm1(-p.beta * prevalence)
    by_hand = force / initial["I"] * initial["S"] * family.cases_per_force(p)
    assert effective(initial) == pytest.approx(by_hand, rel=1e-6)

    states = epilib.equilibria(problem, family.infected)
    if style.guard == "abs":  # It gives the model true equilibria at which N less the rest is < 0.
        states = states.isel(equilibrium=sum(states[name] for name in names) < 1.001 * p.N)
    is_endemic = expected > 1 and family.has_endemic_state
    assert states.kind.values.tolist() == ["disease-free", "endemic"][: 1 + is_endemic]
    below = "stable" if family.has_endemic_state else "neutral"  # any share may stay immune
    assert states.stability[0] == ("unstable" if expected > 1 else below)
    free = {name: states[name][0].item() for name in names}
    by_hand = {name: family.disease_free(p)[name] for name in names}
    assert free == pytest.approx(by_hand, abs=1e-8 * p.N)
    if is_endemic:
        x = {name: states[name][1].item() for name in names}
        x |= {name: p.N - sum(x.values()) for name in style.eliminated}
        assert sum(x.values()) == pytest.approx(p.N)
        assert max(map(abs, family.rates(x, p).values())) < 1e-10 * p.N
        assert states.stability[1] == "stable"
        assert effective(x) == pytest.approx(1, rel=1e-7)
    if expected > 1:
        assert states.eigenvalue[0] - style.is_stepper == pytest.approx(family.growth_rate(p))


def draw_cases(seed):
    """Yield one family on each side of R₀ = 1, in both styles, with few and many first cases."""
    random = np.random.default_rng(seed)
    family = draw_family(random)
    styles = list(draw_styles(random, family))
    for r0 in random.uniform(0.5, 0.95), random.uniform(1.05, 3):
        p = draw_parameters(random, family, r0)
        for style in styles:
            for share in 10 ** random.uniform(-8, -4), random.uniform(0.3, 0.9):
                # The recovered are lost to a model that has no compartment for them.
                initial = draw_state(random, family, p.N, share, style.eliminated != "R")
                yield family, style, p, initial


@pytest.mark.parametrize("seed", range(3))
def test_every_way_to_write_and_start_a_model_gives_the_answers_found_by_hand(seed):
    for case in draw_cases(seed):
        check_model(*case)


if __name__ == "__main__":
    warnings.simplefilter("error", RuntimeWarning)
    passed = total = 0
    for seed in range(int(sys.argv[1]), int(sys.argv[2]) + 1):
        for case in draw_cases(seed):
            total += 1
            try:
                check_model(*case)
                passed += 1
            except (AssertionError, ValueError, RuntimeWarning) as error:
                line = error.__traceback__.tb_next.tb_lineno
                print(f"seed {seed}, line {line}: {error!r} {case}", flush=True)
        jax.clear_caches()
    print(f"{passed} of {total} passed")
