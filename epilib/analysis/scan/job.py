"""What happens at one point: build the problem, solve it, and record a few numbers."""

import inspect
import math
from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np

from epilib.analysis.scan.digests import functions_digest, values_digest
from epilib.core.problem import Problem
from epilib.core.results import NOT_CONVERGED, VERSION
from epilib.core.stepping import required_arguments
from epilib.core.values import choice, refuse_unknown
from epilib.solver import faults, labelling, solving
from epilib.solver.passes import Passes, Run
from epilib.solver.reading import Known
from epilib.solver.resources import Progress, require_memory

Record = dict[str, Any]  # a value for each variable
FAILED = "failed"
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
    """All that a worker needs, apart from the points."""

    def __init__(self, build: Any, keep: Any, options: Any) -> None:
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
        defaults = inspect.signature(solving.solve).parameters
        self.options = {name: options.get(name, defaults[name].default) for name in OPTIONS}
        self.options |= {name: options.get(name) for name in SIMULATING if self.simulates}
        self.given = dict(options)
        self.settings = solving.Settings.checked(*(self.options[name] for name in OPTIONS[1:]))
        self.build: Callable[..., Problem] = build
        self.keep = dict(keep)
        self.variables = VARIABLES | dict.fromkeys(keep, float)
        self.signs = False  # whether a record carries a digest of its problem, for a folder
        # Between the points of a `replace`, no code of the user's can change a function.
        owner = getattr(build, "__self__", None)
        self.known: Known | None = {} if type(owner) is Problem and not owner.recipe else None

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
        """The point's problem, or the record of its failure. An unknown keyword is raised."""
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

    def finish(self, problem: Problem | Record, progress: Progress | None = None) -> Record:
        """The record of what `prepare` gave."""
        if not isinstance(problem, Problem):
            return problem
        try:
            return self.solve(problem, progress)
        except Exception as error:
            return self.failure(f"{type(error).__name__}: {error}")

    def solve(self, problem: Problem, progress: Progress | None) -> Record:
        """The work of `epilib.solve`, less the labelled result unless `keep` needs it."""
        kept = solving.kept_steps(problem, self.options["times"]) if self.keep else np.arange(0)
        fewer = f"keep fewer steps, for example options={{'times': [0, {problem.times[-1]}]}}"
        require_memory(problem, len(kept), solving=not self.simulates, fewer=fewer)
        passes, tolerance = Passes(problem, progress, self.known), self.settings.tolerance
        if self.simulates:
            return self.simulate(passes, kept)
        found = solving.optimise(passes, self.settings)
        best, run = found.best, found.best.run
        passes.refuse_faults(run)
        record: Record = {"status": best.status, "residual": best.residual, "sweeps": best.sweeps}
        record |= self.digests(passes)
        if best.status == NOT_CONVERGED:
            return self.failure(solving.advice(best, self.settings, in_options=True)) | record
        record |= _of_run(run, faults.cautions(passes, run, tolerance))
        if self.keep:
            record |= self.kept(labelling.solved(passes, found, kept, tolerance), problem)
        return record

    def simulate(self, passes: Passes, kept: np.ndarray) -> Record:
        controls = self.options["controls"]
        run = solving.run_under(passes, controls, kept)
        record: Record = {"status": "simulated", "residual": math.nan, "sweeps": 0}
        record |= self.digests(passes)
        record |= _of_run(run, faults.cautions(passes, run))
        if self.keep:
            result = labelling.simulated(passes, run, kept, controls is not None)
            record |= self.kept(result, passes.problem)
        return record

    def digests(self, passes: Passes) -> Record:
        if not self.signs:
            return {}
        return {"digest": values_digest(passes.problem), "trace": functions_digest(passes)}

    def kept(self, result: Any, problem: Problem) -> Record:
        return {name: _kept(name, read, result, problem) for name, read in self.keep.items()}

    def failure(self, reason: str) -> Record:
        blank = dict.fromkeys(self.variables, math.nan)
        return blank | {"status": FAILED, "reason": reason, "sweeps": 0}


def _of_run(run: Run, cautions: list[str]) -> Record:
    numbers = {"objective": run.objective, "cases": run.cases, "spending": run.spending}
    return numbers | {"reason": "", "caution": "; ".join(cautions)}


def _kept(name: str, read: Callable[..., Any], result: Any, problem: Problem) -> float:
    try:
        value = read(result, problem) if required_arguments(read) == 2 else read(result)
        value = np.asarray(value, dtype=float)
    except Exception as error:
        raise ValueError(f"keep's {name} fails with {type(error).__name__}: {error}") from error
    if value.size != 1:
        raise ValueError(f"keep's {name} gives {value.size} values; reduce them to one number")
    return value.item()
