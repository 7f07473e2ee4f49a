"""A user's hand-derived equations for one problem, and the papers' sweep with those equations."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from epilib._jax import run_compiled
from epilib.analysis.audit.hamiltonian import Equations, Inputs, Run
from epilib.core.problem import Problem
from epilib.solver import (
    DatasetBuilder,
    Objective,
    TraceCache,
    Trajectory,
    characterisation,
    checked_forward,
    sweep,
)

# The sweep stops when u* − u is below this share of u*. The papers' figures depend on the value.
SWEEP_TOLERANCE = 1e-7


class Derivation:
    """Hand-derived equations for one problem. The arguments are those of `epilib.audit`."""

    def __init__(
        self,
        problem: Problem,
        costate_step: Callable[..., object] | None,
        control_formula: Callable[..., object] | None = None,
        final_costate: Callable[..., object] | None = None,
        where: object = None,
    ) -> None:
        self._traces: TraceCache = {}
        self.problem, self.objective = problem, Objective.of(problem, cache=self._traces)
        model, trace = self.objective.model, self.objective.tracer.trace
        model = model._replace(cases=None, spending=None, constraints=())  # these are not in H
        if model.ode:
            model = model._replace(step=model.ode.rates, cost=model.ode.cost)
        elif len(self.objective.segments) > 1:
            raise ValueError("size and steps are too large for hand-derived costates; use fewer")
        functions = [
            ("costate_step", costate_step, "x u z p space"),
            ("control_formula", control_formula, "x u z p space"),
            ("final_costate", final_costate, "x p"),
        ]
        written = [f and trace(role, f, takes, "anything") for role, f, takes in functions]
        self.equations = Equations(model, *written)
        self.derived = np.full(problem.space.shape, where is None)
        if where is not None:
            self.derived.flat[problem.space.indices("where", where)] = True
        self.inputs = self.inputs_for(problem)

    def inputs_for(self, problem: Problem, sign: float = 1.0) -> Inputs:
        """Return the numbers of this problem, or of one that differs in its parameters' values."""
        objective = Objective.of(problem, cache=self._traces)
        bounds = objective.bounds
        widths = [len(sites) for sites in problem.sites.values()]
        columns = np.eye(len(widths), dtype=bool).repeat(widths, axis=1)
        return Inputs(
            *(objective.data, objective.varying),
            *(bounds.lower, bounds.upper, bounds.stated("price"), bounds.free, columns),
            derived=self.derived,
            sign=sign,
            direction=1.0 if problem.dt is None else -1.0,
        )

    def uses(self, parameter: str) -> bool:
        """Whether any of the user's equations depends on a parameter."""
        x, u, p, _ = self.objective.tracer.example
        position = len(x) + len(u) + sorted(p).index(parameter)
        return any(trace and trace.reads(position, 1) for trace in self.equations[1:])

    def along(self, run: Trajectory) -> Run:
        """Return a run in the form for `compute`. It is valid until the next forward pass."""
        return Run(self.objective.segment(run, 0), run.u, self.inputs)

    def compute(self, method: str, *arguments: object) -> Any:
        """Call a method of `Equations`, compiled, and return its result as NumPy arrays."""
        return run_compiled(self.equations, method, *arguments)

    def exact_formula(self, gradient: np.ndarray) -> np.ndarray:
        """Return the controls at which ∂H/∂u = 0, given `Equations.gradient`, before clipping."""
        bounds = self.objective.bounds
        return characterisation(bounds.free, gradient, bounds.price)

    def sweep(self, start: np.ndarray | None = None, max_sweeps: int = 300) -> xr.Dataset:
        """Run the forward-backward sweep with these equations, and return its last run.

        `attrs["settled"]` of the result says whether the sweep converged.
        """
        objective, bounds = self.objective, self.objective.bounds

        def backward(run: Trajectory) -> tuple[np.ndarray, np.ndarray]:
            return self.compute("backward", self.along(run))[2]

        def optimal_control(run: Trajectory, found: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
            gradient, written = found
            u_star = bounds.clip(
                written if self.equations.formula else self.exact_formula(gradient)
            )
            return u_star if run.switches is None else np.where(run.switches, u_star, run.u)

        u, settled = bounds.no_intervention() if start is None else start, False
        sweeps = sweep(u, objective.forward(u), objective.forward, backward, optimal_control)
        for count, (u, _, u_star) in enumerate(sweeps):
            if count == max_sweeps or not np.isfinite(u_star).all():
                break
            change, size = abs(u_star - u).max(initial=0), abs(u_star).max(initial=0)
            if change <= SWEEP_TOLERANCE * size + 1e-15:
                u, settled = u_star, True
                break
        steps = np.arange(len(u) + 1)
        result = DatasetBuilder(objective, checked_forward(objective, u, steps), steps).build()
        return result.assign_attrs(settled=int(settled))
