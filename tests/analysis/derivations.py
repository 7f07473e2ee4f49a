"""Models with true hand-derived equations, in which each term can be dropped or altered.

Every term, and every threshold, is wrapped in `m(...)`. The parameter `mutant` chooses which of
them is multiplied by which of FACTORS, so that all the mutants of a model share compiled code.
"""

# ruff: noqa: SIM300  (it takes the compartment I for a constant)
from collections.abc import Callable
from itertools import count
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

import epilib
from epilib import ODE, ByTime, Control, Grid, Problem, Regions
from epilib.analysis.audit.derivation import Derivation

FACTORS = (0.0, 1.001, -1.0)  # dropped, slightly altered, and with the wrong sign
PER_FUNCTION = 100  # the terms of the three functions are numbered from 0, 100 and 200


class Derived(NamedTuple):
    """A problem and its equations. Each function takes `m` before its usual arguments."""

    problem: Problem
    costates: Callable
    formula: Callable
    final: Callable

    def audit(self, term=None, factor=0):
        """Audit with one term multiplied by FACTORS[factor]. Return the result."""
        number = 0 if term is None else 1 + len(FACTORS) * term + factor
        parameters = self.problem.parameters | {"mutant": 2.0 ** (number + 1)}
        costates, formula, final = (self._bind(part, []) for part in range(3))
        problem = self.problem.replace(parameters=parameters)
        return epilib.audit(problem, costates, formula, final_costate=final)

    def terms(self):
        """List the numbers of all the terms."""
        seen = []
        problem = self.problem.replace(parameters=self.problem.parameters | {"mutant": 2.0})
        Derivation(problem, *(self._bind(part, seen) for part in range(3)))
        return sorted(set(seen))

    def _bind(self, part, seen):
        def function(*arguments):
            p, numbers = arguments[1 if part == 2 else 3], count(PER_FUNCTION * part)
            # The audit varies each parameter by up to 20%, which leaves this number as it is.
            chosen, way = divmod(jnp.round(jnp.log2(p.mutant)).astype(int) - 2, len(FACTORS))
            change = jnp.array(FACTORS)[way] - 1

            def m(term):
                seen.append(next(numbers))
                return term * (1 + change * (chosen == seen[-1]))

            return self[1 + part](m, *arguments)

        return function


def in_time(rates, dH_dx, formula, final, dt, **problem):
    """State a model as differential equations, or if dt is None as a stepper by Euler's method."""
    if dt:

        def costates(*arguments):
            return {name: -value for name, value in dH_dx(*arguments).items()}

        return Derived(Problem(ODE(rates, dt), **problem), costates, formula, final)

    def step(x, u, p, space):
        return {name: x[name] + rate for name, rate in rates(x, u, p, space).items()}

    def costates(m, x, u, z, p, space):
        return {name: m(z[name]) + value for name, value in dH_dx(m, x, u, z, p, space).items()}

    # A stepper's last state pays a cost of (x, p) too, which these costs of (x, u, p, space) avoid.
    problem["parameters"] |= {"t": ByTime(np.arange(problem["steps"]))}
    return Derived(Problem(step, **problem), costates, formula, final)


def overflow(dt):
    """SIR with a cost of patients beyond capacity, and a kink in the final cost."""

    def rates(x, u, p, space):
        new = (1 - u.v) * p.beta * x.S * x.I
        return {"S": -new, "I": new - p.gamma * x.I}

    def dH_dx(m, x, u, z, p, space):
        b, excess = (1 - u.v) * p.beta, jnp.maximum(x.I - m(120), 0)
        return {
            "S": m(b * x.I * z.I) - m(b * x.I * z.S),
            "I": m(1) + m(2 * excess) + m(b * x.S * z.I) - m(b * x.S * z.S) - m(p.gamma * z.I),
        }

    def formula(m, x, u, z, p, space):
        return {"v": jnp.clip(p.beta * x.S * x.I * (m(z.I) - m(z.S)) / p.v_price, 0, m(0.8))}

    return in_time(
        *(rates, dH_dx, formula, lambda m, x, p: {"S": m(-3.0) * (x.S < m(400)), "I": 0}, dt),
        steps=40,
        initial={"S": 990, "I": 10},
        parameters={"beta": 4e-4, "gamma": 0.1},
        controls={"v": Control(upper=0.8, price=3e3)},
        cost=lambda x, u, p, space: x.I + jnp.maximum(x.I - 120, 0) ** 2,
        final_cost=lambda x, p: 3 * jnp.maximum(400 - x.S, 0),
    )


def lockdown(dt):
    """SIS with a short lockdown, a penalty during it only, and one day of testing."""

    def rates(x, u, p, space):
        beta = jnp.where((p.t >= 61) & (p.t < 68), 0.3 * p.beta, p.beta)
        change = beta * x.S * x.I - (p.gamma + u.w + p.testing) * x.I
        return {"S": -change, "I": change}

    def dH_dx(m, x, u, z, p, space):
        closed, gap = (p.t >= m(61)) & (p.t < m(68)), z.I - z.S
        beta = m(p.beta) - m(0.7 * p.beta) * closed
        removal = m(p.gamma) + m(u.w) + m(p.testing)
        return {
            "S": m(beta * x.I * gap),
            "I": m(1) + m(5.0) * closed * (x.I > m(900)) + m(beta * x.S * gap) - removal * gap,
        }

    def cost(x, u, p, space):
        return x.I + 5 * (p.t >= 61) * (p.t < 68) * jnp.maximum(x.I - 900, 0)

    def formula(m, x, u, z, p, space):
        return {"w": x.I * (m(z.I) - m(z.S)) / p.w_price}

    return in_time(
        *(rates, dH_dx, formula, lambda m, x, p: {"S": 0, "I": m(2 * x.I)}, dt),
        steps=100,
        initial={"S": 990, "I": 10},
        parameters={"beta": 3e-4, "gamma": 0.1, "testing": ByTime(0.2 * (np.arange(100) == 17))},
        controls={"w": Control(upper=0.3, price=1e4)},
        cost=cost,
        final_cost=lambda x, p: x.I**2,
    )


def treatment(dt):
    """SEIR with equal rates, parameters of 0 and 1, limited treatment, and an empty compartment."""

    def rates(x, u, p, space):
        new, treated = p.beta * x.S * (x.I + p.k * x.Q), p.r * jnp.minimum(x.I, p.beds)
        return {
            "S": -new - u.v * x.S + p.omega * x.Q,
            "E": new - p.xi * x.E,
            "I": p.xi * x.E - p.nu * x.I - treated,
            "Q": -p.omega * x.Q - p.nu * x.Q,
        }

    def dH_dx(m, x, u, z, p, space):
        gain = p.beta * (z.E - z.S)
        return {
            "S": m(gain * x.I) + m(gain * p.k * x.Q) - m(u.v * z.S),
            "E": m(p.xi * z.I) - m(p.xi * z.E),
            "I": m(p.k) + m(gain * x.S) - m(p.nu * z.I) - m(p.r * z.I) * (x.I <= m(p.beds)),
            "Q": m(gain * p.k * x.S) + m(p.omega * z.S) - m(p.omega * z.Q) - m(p.nu * z.Q),
        }

    return in_time(
        *(rates, dH_dx, lambda m, x, u, z, p, space: {"v": m(x.S * z.S) / p.v_price}),
        *(lambda m, x, p: {"S": 0, "E": m(1), "I": m(1), "Q": 0}, dt),
        steps=30,
        initial={"S": 990, "E": 0, "I": 10, "Q": 0},
        parameters={"beta": 4e-4, "xi": 0.2, "nu": 0.2, "k": 1, "omega": 0, "r": 0.1, "beds": 700},
        controls={"v": Control(upper=0.1, price=1e4)},
        cost=lambda x, u, p, space: p.k * x.I,
        final_cost=lambda x, p: x.E + x.I,
    )


def behaviour(dt):
    """SIS in I alone, with seasons, discounting, abs, clip, and a cost that is not quadratic."""

    def force(x, p):
        return p.beta * (1 + 0.3 * jnp.cos(p.t / 5)) * jnp.clip(1.2 - x.I / 200, 0.5, 1)

    def rates(x, u, p, space):
        return {"I": force(x, p) * x.I * (1 - x.I / p.N) - (p.gamma + u.w) * x.I}

    def dH_dx(m, x, u, z, p, space):
        season = p.beta * (m(1) + m(0.3 * jnp.cos(p.t / 5)))
        caution = season * m(-1 / 200) * (x.I > m(40)) * (x.I < m(140))
        growth = force(x, p) * (m(1) - m(2 * x.I / p.N)) + caution * x.I * (1 - x.I / p.N)
        cost = m(jnp.exp(-0.02 * p.t)) * jnp.sign(x.I - m(2))
        return {"I": cost + (growth - m(p.gamma) - m(u.w)) * z.I}

    def formula(m, x, u, z, p, space):
        return {"w": jnp.log(jnp.maximum(m(x.I * z.I) / 1000, 1)) / m(10)}

    def cost(x, u, p, space):
        return jnp.exp(-0.02 * p.t) * abs(x.I - 2) + 100 * jnp.exp(10 * u.w)

    return in_time(
        *(rates, dH_dx, formula, lambda m, x, p: {"I": m(1 / x.I)}, dt),
        steps=40,
        initial={"I": 10},
        parameters={"beta": 0.4, "gamma": 0.1, "N": 1000},
        controls={"w": Control(upper=0.2, price=0)},
        cost=cost,
        final_cost=lambda x, p: jnp.log(x.I),
    )


def spatial(dt, space, initial, beds):
    """SIR in several places, with a control on the links, a switch, and a capacity by place."""

    def rates(x, u, p, space):
        new = p.beta * x.S * (x.I + space.inflow(x.I, through=1 - u.b))
        return {"S": -new - u.v * x.S, "I": new - p.gamma * x.I}

    def dH_dx(m, x, u, z, p, space):
        gain = p.beta * (z.I - z.S)
        onward = space.outflow(gain * x.S, through=m(1) - m(u.b))
        overload = m(4.0) * (x.I >= m(p.beds))
        return {
            "S": m(gain * x.I) + m(gain * space.inflow(x.I, through=1 - u.b)) - m(u.v * z.S),
            "I": m(1) + overload + m(gain * x.S) + m(onward) - m(p.gamma * z.I),
        }

    def formula(m, x, u, z, p, space):
        weight = 1 if space.weight is None else space.weight
        gain = space.at_destination(p.beta * x.S * (m(z.I) - m(z.S)))
        return {
            "b": weight * space.at_origin(x.I) * gain / p.b_price,
            "v": m(x.S * z.S) / p.v_price,
        }

    return in_time(
        *(rates, dH_dx, formula, lambda m, x, p: {"S": 0, "I": m(space.size * 1.0)}, dt),
        space=space,
        steps=15,
        initial={"S": 100, "I": initial},
        parameters={"beta": 1e-3, "gamma": 0.1, "beds": beds},
        controls={
            "b": Control(links="all", price=50),
            "v": Control(upper=0.1, price=900, switch=lambda x, p: x.S > 20),
        },
        cost=lambda x, u, p, space: x.I + 4 * jnp.maximum(x.I - p.beds, 0),
        final_cost=lambda x, p: space.size * x.I,
    )


def regions(dt):
    space = Regions("abc", [("a", "b", 0.3), ("b", "c", 0.1), ("c", "a", 0.2)])
    return spatial(dt, space, {"a": 5}, [10, 50, 80])


def grid(dt):
    return spatial(dt, Grid(3, 3), {(1, 1): 5}, 60)


MODELS = {
    f"{model.__name__}, {'ODE' if dt else 'stepper'}": (model, dt)
    for model in (overflow, lockdown, treatment, behaviour, regions, grid)
    for dt in (1.0, None)
}
