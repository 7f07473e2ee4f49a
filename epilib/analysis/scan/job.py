"""What happens at one point: build the problem, solve it, and record a few numbers."""

import inspect
import math
from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np
import xarray as xr

from epilib.analysis.scan.digests import digests_of
from epilib.core.problem import Problem
from epilib.core.results import NOT_CONVERGED, VERSION
from epilib.core.stepping import required_arguments
from epilib.core.values import choice, refuse_unknown
from epilib.solver import (
    AMBIGUOUS,
    DatasetBuilder,
    Monitor,
    Objective,
    Options,
    Split,
    TraceCache,
    Trajectory,
    kept_steps,
    minimize,
    raise_if_invalid,
    require_memory,
    run_controls,
    solve,
    warnings_for,
)

Record = dict[str, Any]  # a value for each variable
Result = xr.Dataset | None  # what `keep` reads; None in a scan that keeps nothing
FAILED = "failed"
SIMULATED = {"status": "simulated", "residual": math.nan, "sweeps": 0}
VERSIONS = {"epilib": VERSION, "jax": jax.__version__}
VARIABLES = {
    "objective": float,
    "cases": float,
    "spending": float,
    "status": object,
    "reason": object,
    "residual": float,
    "sweeps": int,
}
OPTIONS = ("times", "starts", "method", "tolerance", "max_sweeps", "move_switches")
SIMULATING = ("simulate", "controls")


class Job:
    """The checked arguments of a scan: all that a worker needs, apart from the points."""

    def __init__(
        self,
        build: Callable[..., Problem],
        keep: Mapping[str, Callable],
        options: Mapping[str, Any],
    ) -> None:
        if not callable(build):
            raise ValueError(
                f"build is {build!r:.60}; give a function that returns a Problem, such as a "
                "paper's problem (without calling it) or your_problem.replace"
            )
        if not isinstance(keep, Mapping) or not all(map(callable, keep.values())):
            raise ValueError(
                f"keep is {keep!r:.60}; give functions of a result by name, such as "
                "{'peak': lambda result: result.I.max()}"
            )
        for name in keep:
            if name in [*VARIABLES, "draw"] or not str(name).isidentifier():
                raise ValueError(f"keep names {name!r}, which is taken or no name; choose another")
        if not isinstance(options, Mapping):
            raise ValueError(f"options is {options!r:.60}; give a dict like {{'tolerance': 1e-4}}")
        refuse_unknown(options, [*OPTIONS, *SIMULATING])
        self.simulates = choice("simulate", options.get("simulate", False), [False, True])
        unused = options.keys() & (OPTIONS[1:] if self.simulates else ["controls"])
        if unused:
            remedy = "drop it, or drop 'simulate'" if self.simulates else "add 'simulate': True"
            raise ValueError(f"options has {unused.pop()!r}, which would do nothing; {remedy}")
        defaults = inspect.signature(solve).parameters
        self.options = {name: options.get(name, defaults[name].default) for name in OPTIONS}
        self.options |= {name: options.get(name) for name in SIMULATING if self.simulates}
        self.given = dict(options)
        self.solver_options = Options.checked(*(self.options[name] for name in OPTIONS[1:]))
        self.build = build
        self.keep = dict(keep)
        self.variables = VARIABLES | dict.fromkeys(keep, float)
        self.adds_digests = False  # whether a record has the digests that a folder needs
        # Between the points of a `replace`, no code of the user's can change a function.
        owner = getattr(build, "__self__", None)
        is_replace = type(owner) is Problem and not owner.recipe
        self.trace_cache: TraceCache | None = {} if is_replace else None

    def check(self, point: Mapping[str, Any]) -> None:
        """Refuse keywords that the signature of `build` rules out."""
        signature = inspect.signature(self.build)
        if not any(p.kind is p.VAR_KEYWORD for p in signature.parameters.values()):
            refuse_unknown(point, signature.parameters)
        try:
            signature.bind(**point)
        except TypeError as error:
            raise TypeError(f"build cannot be called: {error}; give it to scan by name") from None

    def prepare(self, point: Mapping[str, Any]) -> Problem | Record:
        """Return the point's problem, or the record of its failure. An unknown keyword raises."""
        try:
            problem = self.build(**point)
            if not isinstance(problem, Problem):
                raise ValueError(f"build returns {type(problem).__name__}; return a Problem")
            return problem
        except Exception as error:
            unknown = [f"{kind} {k!r}" for kind in ("keyword", "keyword argument") for k in point]
            if isinstance(error, TypeError) and any(text in str(error) for text in unknown):
                raise
            return self.failure(f"{type(error).__name__}: {error}")

    def finish(self, problem: Problem | Record, monitor: Monitor | None = None) -> Record:
        """Solve what `prepare` returned, and return its record. An error becomes a record too."""
        if not isinstance(problem, Problem):
            return problem
        try:
            return self.solve(problem, monitor)
        except Exception as error:
            return self.failure(f"{type(error).__name__}: {error}")

    def solve(self, problem: Problem, monitor: Monitor | None) -> Record:
        """Do what `solve` or `simulate` does, but make a Dataset only if `keep` needs one."""
        objective, kept = self.set_up(problem, monitor)
        if self.simulates:
            run = run_controls(objective, self.options["controls"], kept)
            result = self.to_dataset(objective, run, kept)
            return self.record(objective, run, result, warnings_for(objective, run))
        solution = minimize(objective, self.solver_options)
        best = solution.best
        raise_if_invalid(objective, best.trajectory)
        if best.status == NOT_CONVERGED:
            record = self.failure(solution.explain_failure(in_scan=True)) | digests_of(objective)
        else:
            result = solution.to_dataset(kept) if self.keep else None
            record = self.record(objective, best.trajectory, result, solution.warnings())
        return record | {"status": best.status, "residual": best.residual, "sweeps": best.sweeps}

    def set_up(
        self, problem: Problem, monitor: Monitor | None = None
    ) -> tuple[Objective, np.ndarray]:
        """Return a problem's objective, and the steps whose states `keep` needs."""
        kept = kept_steps(problem, self.options["times"]) if self.keep else np.arange(0)
        fewer = f"keep fewer steps, for example options={{'times': [0, {problem.times[-1]}]}}"
        require_memory(problem, len(kept), solving=not self.simulates, fewer=fewer)
        return Objective.of(problem, monitor, self.trace_cache), kept

    def to_dataset(
        self, objective: Objective, run: Trajectory, kept: np.ndarray, like: Result = None
    ) -> Result:
        """Return what `simulate` would, if `keep` needs it. `DatasetBuilder` explains `like`."""
        if not self.keep:
            return None
        with_controls = self.options["controls"] is not None
        return DatasetBuilder(objective, run, kept, with_controls).build(like)

    def record(
        self, objective: Objective, run: Trajectory, result: Result, warnings: list[str]
    ) -> Record:
        """Return the record of a valid run. A solve then replaces the entries of `SIMULATED`."""
        record: Record = {"objective": run.J, **Split.of(objective).sides(run), **SIMULATED}
        if record["split"].startswith(AMBIGUOUS):
            warnings = [*warnings, record["split"]]
        record |= {"reason": "", "caution": "; ".join(warnings)}  # saved folders have these keys
        for name, read in self.keep.items():
            record[name] = _keep_one(name, read, result, objective.problem)
        return record | digests_of(objective) if self.adds_digests else record

    def failure(self, reason: str) -> Record:
        blank = dict.fromkeys(self.variables, math.nan)
        return blank | {"status": FAILED, "reason": reason, "sweeps": 0}


def _keep_one(name: str, read: Callable, result: Result, problem: Problem) -> float:
    try:
        value = read(result, problem) if required_arguments(read) == 2 else read(result)
        value = np.asarray(value, dtype=float)
    except Exception as error:
        raise ValueError(f"keep's {name} fails with {type(error).__name__}: {error}") from error
    if value.size != 1:
        raise ValueError(f"keep's {name} gives {value.size} values; reduce them to one number")
    return value.item()
