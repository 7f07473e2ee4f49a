"""Split J into `cases` and `spending`, the two sides of a cost-effectiveness table.

The prices are spending, and whatever depends on the state alone is the burden of disease. The
doubt is about terms of `cost` that depend on the controls. There are three outcomes:

- The controls only add to the cost, as in I + 10·u or I·(1 + u). What they add is spending.
- They only scale down terms in the state, as in (1 − u)·β·S·I. The whole cost is then burden.
- Anything else is ambiguous. A side that the problem does not define itself is then NaN.

The terms are examined at many controls within the bounds, and at the states of two runs. The
outcome belongs to the problem, so it is the same whichever controls are in use.
"""

import math
from typing import NamedTuple

import jax
import numpy as np

from epilib._jax import SAMPLES, Array, Arrays, Trace, analyse_terms, run_compiled
from epilib.core.problem import Problem
from epilib.solver.model import Arguments, Model, ModelData
from epilib.solver.objective import Objective, Trajectory

# The outcomes. An ambiguous one is the clause that says why.
STATE_ONLY, ADDS, REDUCES = "state only", "adds", "reduces"
MIXED = "the controls may raise one part of `cost` and lower another"
REWARD = "the controls lower `cost` by a term that may be a gain in money or in health"
HARM = "the controls seem to worsen the outbreak, so their part of `cost` may be illness or money"
AMBIGUOUS = "J cannot be split into spending and health"  # how the explanation then begins

# The cost is examined at evenly spaced steps: fewer on a large space, to bound time and memory.
MAX_SAMPLED_VALUES = 50_000  # places × steps
MIN_SAMPLED_STEPS, MAX_SAMPLED_STEPS = 3, 1000
MIN_STEPS_FOR_PEAK = 25  # with fewer, a peak may fall between them
PEAK_MARGIN = 0.01  # a peak must rise by this share to count as higher


class Split(NamedTuple):
    """How one problem's J is split. Make one with `Split.of(objective)`."""

    problem: Problem
    outcome: str = STATE_ONLY

    @classmethod
    def of(cls, objective: Objective) -> "Split":
        problem, model = objective.problem, objective.model
        cost = model.ode.cost if model.ode else model.cost
        if not cost or (model.cases and model.spending):
            return cls(problem)
        reads_controls = cost.reads(len(model.compartments), len(model.controls))
        return cls(problem, _classify(objective, cost) if reads_controls else STATE_ONLY)

    @property
    def counts_additions(self) -> bool:
        """Whether all that the controls change in `cost` is spending, as release 0.2.0 assumed."""
        return self.outcome in (STATE_ONLY, ADDS)

    @property
    def explanation(self) -> str:
        """Text that says what the two sides are, or why they are unknown and what to do."""
        problem = self.problem
        if self.outcome not in (STATE_ONLY, ADDS, REDUCES):
            missing = [f"{name}=" for name in ("cases", "spending") if not getattr(problem, name)]
            return (
                f"{AMBIGUOUS}: {self.outcome}. Give the problem {' and '.join(missing)}, as "
                "functions of (x, u, p, space): cases is the health outcome of one step, and "
                "spending is all that the controls cost in it, with their price/2 · u²."
            )
        spending, cases = "the controls' price", "the states' part of J"
        if self.outcome == ADDS:
            spending += " and what they add to `cost`"
        if self.outcome == REDUCES:
            cases = "J without the prices, since the controls only scale down terms of `cost`"
        spending = "what spending= counts" if problem.spending else spending
        cases = "what cases= counts" if problem.cases else cases
        return f"Spending is {spending}. The health outcome is {cases}."

    def sides(self, trajectory: Trajectory) -> dict[str, float | str]:
        """Return a run's `cases` and `spending`, and the explanation as `split`."""
        totals, outcome = trajectory.totals, self.outcome
        added = float(totals.cost - totals.idle_cost)
        against = {ADDS: -added, REDUCES: added}.get(outcome, 0.0)
        if against > 1e-9 * trajectory.magnitude:  # the run went where no sample did
            outcome = MIXED
        if outcome == REDUCES:
            cases, spending = totals.cost + trajectory.peak, trajectory.price
        elif outcome in (STATE_ONLY, ADDS):
            cases, spending = totals.idle_cost + trajectory.peak, trajectory.price + added
        else:
            cases = spending = math.nan
        return {
            "cases": float(totals.cases if self.problem.cases else cases),
            "spending": float(totals.spending if self.problem.spending else spending),
            "split": Split(self.problem, outcome).explanation,
        }


def _classify(objective: Objective, cost: Trace) -> str:
    """Return the outcome for a cost that depends on the controls."""
    problem, bounds = objective.problem, objective.bounds
    count = np.clip(MAX_SAMPLED_VALUES // problem.space.size, MIN_SAMPLED_STEPS, MAX_SAMPLED_STEPS)
    steps = np.unique(np.linspace(0, problem.steps - 1, count).round().astype(int))
    rows = _sample_controls(objective, len(steps))
    runs = [
        objective.forward(np.broadcast_to(row, bounds.shape), steps).states
        for row in (bounds.idle, rows[0, 0])
    ]
    # The samples have three axes: the two runs, the kinds of control, and the steps.
    shape = (len(runs), len(rows), len(steps))
    run, kind, step = np.indices(shape).reshape(3, -1)
    x = {}
    for name, first in objective.initial.items():
        states = np.stack([found[name] for found in runs])[run, step]
        x[name] = np.where(np.isfinite(states) & (states >= 0), states, first)
    now = {name: values[steps[step]] for name, values in objective.varying.items()}
    sampler = _Sampler(objective.model, cost)
    flags, costs = run_compiled(sampler, "examine", x, rows[kind, step], now, objective.data)
    terms, rises, falls = jax.tree.map(np.any, flags)
    # Unless it is coupled, no falling term can be a health outcome: 10·u − u² is all spending.
    if (terms.is_mixed and terms.is_coupled) or (rises and falls):
        return MIXED
    if falls and (terms.is_unscaled or not terms.reads_state):
        return REWARD

    # A control that raises infections turns the signs around. It shows in a higher peak of the
    # burden, or of an added term that has the form of an incidence, a product of compartments.
    idle_cost, controlled_cost = (values.reshape(shape)[:, 0] for values in costs)
    without, with_control = (idle_cost if falls else controlled_cost - idle_cost).max(axis=1)
    is_higher = with_control - without > PEAK_MARGIN * abs(without)
    is_resolved = len(steps) >= min(problem.steps, MIN_STEPS_FOR_PEAK)
    if is_higher and is_resolved and (falls or terms.has_product):
        return HARM
    return REDUCES if falls else ADDS


def _sample_controls(objective: Objective, count: int) -> np.ndarray:
    """Return `count` rows of each of three kinds: half strength, anywhere, and close to idle."""
    bounds, random = objective.bounds, np.random.default_rng(0)
    lower, upper = bounds.stated("lower").min(axis=0), bounds.stated("upper").max(axis=0)
    nearest = np.clip(bounds.idle, lower, upper)
    lower = np.where(np.isfinite(lower), lower, nearest - 1)
    upper = np.where(np.isfinite(upper), upper, nearest + 1)
    farthest = np.where(upper - nearest >= nearest - lower, upper, lower)
    shape = (count, len(lower))
    shares = random.uniform(-0.2, 1.2, shape).clip(0, 1)  # some are on the bounds
    anywhere = lower + shares * (upper - lower)
    close = nearest + (anywhere - nearest) * 10 ** random.uniform(-4, 0, shape)
    return np.stack([np.broadcast_to((nearest + farthest) / 2, shape), anywhere, close])


class _Sampler(NamedTuple):
    model: Model
    cost: Trace

    def examine(self, x: Arrays, rows: Array, varying: Arrays, data: ModelData) -> tuple:
        """Return what `analyse_terms` finds, and each sample's cost when idle and when not."""
        model = self.model
        dynamics = model.ode.rates if model.ode else model.step

        def one_sample(x: Arrays, row: Array, now: Arrays) -> tuple:
            idle = model.idle_arguments(x, now, data)
            at = Arguments(x, model.expand(row, data), idle.p, data.links)
            costs = self.cost(idle).sum(), self.cost(at).sum()
            return analyse_terms(self.cost, dynamics, idle, at), costs

        return jax.vmap(one_sample, axis_name=SAMPLES)(x, rows, varying)
