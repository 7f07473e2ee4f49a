"""Choose the seeded points at which a derivation is compared with the exact equations.

A fault shows only where its term is not 0. So the points cover every time step, the model's runs,
states far from the runs, and both sides of every condition in the model and in the derivation.
"""

import math
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from epilib.analysis.audit.derivation import Derivation
from epilib.analysis.audit.hamiltonian import Inputs, Point

TYPICAL_POINTS = 16  # the sizes of errors in differential equations are measured at this many
# Points are evaluated in batches of one size, so that one compilation serves them all.
MIN_BATCH, MAX_BATCH, BATCH_VALUES = 64, 1024, 50_000  # its points, and the size of their states
BATCHES = 3  # of points around the runs, unless there are more time steps to cover
MAX_VALUES = 5_000_000  # in the states of all those points; more would take gigabytes
MAX_KEPT_STEPS = 1000  # of each run; the points at other steps take the nearest state
# A state of a run is multiplied by exp(spread · a normal variate). The first spread only moves it
# off ties, where no derivative exists. The last gives almost all people to one compartment.
SPREADS = (1e-6, 1e-6, 0.3, 1.0, 3.0, 6.0)
BISECTIONS = 20  # they end about 1e-6 from a threshold: near it, but far from its rounding error
BISECTED_PAIRS = 4  # for each condition
# Multiples of the costates at which ∂H/∂u = 0: just beside that switch, and far beyond each bound.
FORMULA_FACTORS = (1 - 1e-4, 1 + 1e-4) * 4 + (0.01, 0.5, 2, 30, 1000, -1, -1000)


def select(points: Point, rows: np.ndarray | int) -> Point:
    """Return the given rows of a batch of points."""
    return jax.tree.map(lambda values: values[rows], points)


def concatenate(batches: Sequence[Point]) -> Point:
    """Join several batches of points into one."""
    return jax.tree.map(lambda *parts: np.concatenate(parts), *batches)


class Sampler:
    """Draws points for one derivation, around the runs under the given controls."""

    def __init__(self, derivation: Derivation, policies: Sequence[np.ndarray]) -> None:
        self.derivation, self.problem = derivation, derivation.problem
        self.names, self.random = list(self.problem.initial), np.random.default_rng(1)
        objective, steps = derivation.objective, self.problem.steps
        self.kept = np.unique(np.linspace(0, steps, MAX_KEPT_STEPS).round().astype(int))
        runs = [objective.forward(u, self.kept).states for u in policies]
        states = np.array([[run[name] for name in self.names] for run in runs])
        states = states.reshape(*states.shape[:3], -1).swapaxes(1, 2)  # run, step, name, place
        # Too long a dt can make a run diverge. The initial state replaces what follows.
        is_valid = (np.isfinite(states) & (states >= objective.lowest_valid)).all(axis=(2, 3))
        is_valid = np.logical_and.accumulate(is_valid, axis=1)[..., None, None]
        self.states = np.where(is_valid, states, states[:, :1]).clip(0)
        self.batch = int(np.clip(BATCH_VALUES / states[0, 0].size, MIN_BATCH, MAX_BATCH))

    def evaluate(self, method: str, points: Point, inputs: Inputs) -> Any:
        """Call a method of `Equations` at any number of points."""
        count = len(points.step)
        batches = np.resize(np.arange(count), (math.ceil(count / self.batch), self.batch))
        results = [self.derivation.compute(method, select(points, i), inputs) for i in batches]
        return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *results)

    def typical_points(self) -> Point:
        """Return a few points of the initial state's size, with people in every compartment."""
        random, problem = np.random.default_rng(0), self.problem
        shape = (TYPICAL_POINTS, *problem.space.shape)
        step = random.uniform(0, 1, TYPICAL_POINTS) * problem.steps
        people = np.sum([*self.derivation.objective.initial.values()], axis=0)
        least = 0.1 * np.where(people > 0, people, people.mean() or 1.0)
        x = {
            name: np.maximum(values, least) * random.uniform(0.3, 1, shape)
            for name, values in problem.initial.items()
        }
        z = self._draw_costates(random, TYPICAL_POINTS)
        sites = len(self.derivation.inputs.free)
        return Point(x, random.uniform(0.1, 0.9, (TYPICAL_POINTS, sites)), z, step)

    def points_for(self, method: str) -> Point:
        """Return the points for one of the methods of `Equations` that return a Comparison."""
        count, steps = BATCHES * self.batch, self.problem.steps
        if method == "compare_final":
            step = np.full(count, float(steps))
        else:
            if self.derivation.objective.varying:
                count = max(count, min(2 * steps, MAX_VALUES // self.states[0, 0].size))
            step = np.arange(count) * steps // count + self.random.uniform(0.001, 0.999, count)
        points = self._draw_points(step)
        points = concatenate([points, *self._cover_branches(method, points)])
        has_sites = len(self.derivation.inputs.free) > 0
        return self._aim_costates(points) if method == "compare_formulas" and has_sites else points

    def _draw_points(self, step: np.ndarray) -> Point:
        """Take a state of a run at each step, and share its people out among the compartments anew.

        A place keeps its population if that is constant along the runs, since a derivation may
        rely on that. Otherwise it gets at most the largest population that it has in any run.
        """
        random, count = self.random, len(step)
        nearest = np.searchsorted(self.kept, step.astype(int))
        states = self.states[random.integers(len(self.states), size=count), nearest]
        totals = self.states.sum(axis=2)
        largest = totals.max(axis=(0, 1))
        is_constant = np.ptp(totals, axis=(0, 1)) <= 1e-9 * largest
        largest = np.where(largest > 0, largest, largest.mean() or 1.0)

        spread = random.choice(SPREADS, (count, 1, 1))
        is_on_run = spread == SPREADS[0]
        seed = np.where(is_on_run, 1e-9, 10 ** random.uniform(-4, 0, states.shape))
        states = states + seed * largest  # so that no compartment stays empty
        other_total = largest * random.uniform(size=states[:, :1].shape) ** spread
        total = np.where(is_on_run, states.sum(axis=1, keepdims=True), other_total)
        total = np.where(is_constant, largest, total)
        states *= np.exp(spread * random.normal(size=states.shape))
        states *= total / states.sum(axis=1, keepdims=True)

        by_name = states.swapaxes(0, 1).reshape(-1, count, *self.problem.space.shape)
        u_share = random.beta(0.5, 0.5, (count, len(self.derivation.inputs.free)))
        x, z = dict(zip(self.names, by_name, strict=True)), self._draw_costates(random, count)
        return Point(x, u_share.clip(1e-6, 1 - 1e-6), z, step)

    def _draw_costates(self, random: np.random.Generator, count: int) -> dict[str, np.ndarray]:
        # Differential equations are audited with no costates outside `where`. A stepper's run has
        # costates everywhere, and equations that leave those out are wrong.
        mask = True if self.problem.dt is None else self.derivation.derived
        shape = (count, *self.problem.space.shape)
        return {name: random.normal(size=shape) * mask for name in self.names}

    def _cover_branches(self, method: str, points: Point) -> list[Point]:
        """Return more points: near each threshold, and with combinations of rare branches.

        Bisection between two points at which a condition differs leads to its threshold. That finds
        narrow branches, such as a short pulse, and thresholds that are only slightly wrong.
        """
        inputs, random = self.derivation.inputs, self.random
        conditions = self.evaluate(method, points, inputs).conditions
        pairs = []
        for key, holds in conditions.items():
            entries = np.flatnonzero(holds.any(axis=0) & ~holds.all(axis=0))
            for entry in random.choice(entries, BISECTED_PAIRS) if len(entries) else ():
                sides = (np.flatnonzero(holds[:, entry] == side) for side in (True, False))
                pairs.append((key, entry, *map(random.choice, sides)))
        if not pairs:
            return []
        keys, columns, *ends = zip(*pairs, strict=True)
        true_end, false_end = (select(points, np.array(end)) for end in ends)
        rows, midpoints = np.arange(len(pairs)), []
        for _ in range(BISECTIONS):
            middle = jax.tree.map(lambda a, b: (a + b) / 2, true_end, false_end)
            found = self.evaluate(method, middle, inputs).conditions
            holds = np.array([found[keys[row]][row, columns[row]] for row in rows])
            true_end = select(concatenate([true_end, middle]), rows + len(rows) * holds)
            false_end = select(concatenate([false_end, middle]), rows + len(rows) * ~holds)
            midpoints.append(middle)

        # A term may need several conditions at once, so mix the states, controls and times.
        near, count = concatenate(midpoints), len(points.step)
        a, b, c = (select(near, random.integers(len(near.step), size=count)) for _ in range(3))
        step = np.where(random.uniform(size=count) < 0.5, c.step, points.step)
        return [near, Point(a.x, b.u_share, points.z, step)]

    def _aim_costates(self, points: Point) -> Point:
        """Scale the costates so that the best control is often between its bounds.

        ∂H/∂u is affine in the costates, so one factor makes it 0 at a chosen site of each point.
        """
        inputs, random, count = self.derivation.inputs, self.random, len(points.step)
        weights = (inputs.columns / inputs.columns.sum(axis=1, keepdims=True).clip(1)).sum(axis=0)
        sites = random.choice(len(weights), count, p=weights / weights.sum())
        z = self._draw_costates(random, count)
        without, with_z = (
            self.evaluate("control_gradients", points._replace(z=costates), inputs)[
                range(count), sites
            ]
            for costates in (jax.tree.map(np.zeros_like, z), z)
        )
        with np.errstate(all="ignore"):
            factor = without / (without - with_z)
        factor = np.where(np.isfinite(factor) & (factor != 0), factor, 1.0)
        factor *= random.choice(FORMULA_FACTORS, count)
        return points._replace(z={name: (factor * values.T).T for name, values in z.items()})
