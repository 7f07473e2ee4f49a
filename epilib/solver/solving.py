"""`simulate` and `solve`."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from epilib.core.problem import Problem
from epilib.core.results import NOT_CONVERGED
from epilib.core.values import choice, integer, number, parse
from epilib.solver import descent, faults, infeasible, interior, labelling, starts, switches
from epilib.solver.descent import Found
from epilib.solver.passes import Passes, Run
from epilib.solver.resources import Progress, require_memory
from epilib.solver.search import INFEASIBLE, Outcome, Search

Controls = Mapping[str, Any] | xr.Dataset


class ConvergenceError(RuntimeError):
    """The sweep did not meet its tolerance. `result` holds the best run that it found."""

    def __init__(self, message: str, result: xr.Dataset | None = None) -> None:
        super().__init__(message)
        self.result = result


class Settings(NamedTuple):
    """The arguments of `solve` that steer the search."""

    starts: list[Any]
    method: str
    tolerance: float
    max_sweeps: int
    move_switches: bool

    @classmethod
    def checked(
        cls, wanted: Any, method: Any, tolerance: Any, max_sweeps: Any, move_switches: Any
    ) -> "Settings":
        wanted = [wanted] if isinstance(wanted, str | Mapping) else list(wanted)
        if not wanted:
            raise ValueError("starts is empty; give 'auto', 'none', 'full' or controls")
        return cls(
            [choice("starts", s, starts.NAMES) if isinstance(s, str) else s for s in wanted],
            choice("method", method, descent.METHODS),
            number("tolerance", tolerance, 0, 1),
            integer("max_sweeps", max_sweeps, 1, 10**9),
            bool(choice("move_switches", parse(move_switches), [False, True])),
        )


def simulate(
    problem: Problem, controls: Controls | None = None, *, times: Any = None, progress: bool = True
) -> xr.Dataset:
    """Run a problem without intervention, or under the given controls.

    controls: an earlier result, or a dict by name. Each value is a number, a number per step, or
        an array by step and place.
    times: those to keep, in the model's own time; all by default.
    """
    kept = kept_steps(problem, times)
    require_memory(problem, len(kept), solving=False)
    with Progress(progress) as shown:
        shown.text = "simulating"
        passes = Passes(problem, shown)
        run = run_under(passes, controls, kept)
        result = labelling.simulated(passes, run, kept, controls is not None)
    for caution in faults.cautions(passes, run):
        warnings.warn(caution, RuntimeWarning, stacklevel=2)
    return result


def run_under(passes: Passes, controls: Controls | None, kept: np.ndarray) -> Run:
    """The run of a user's controls, which must keep their bounds and ties."""
    u = passes.box.read({} if controls is None else controls)
    faults.refuse_outside(passes.box, u)
    run = passes.forward(passes.box.tie(u), kept)
    faults.refuse_untied(passes.box, u, run)
    return run


def solve(
    problem: Problem,
    *,
    times: Any = None,
    starts: str | Sequence[str | Controls] = "auto",
    method: str = "auto",
    tolerance: float = 1e-6,
    max_sweeps: int = 5000,
    move_switches: bool = True,
    progress: bool = True,
) -> xr.Dataset:
    """Find the controls that minimise J, by forward-backward sweeps with exact costates.

    A sweep finds a local optimum, so it runs from several starts and keeps the best; the result
    records the others. It is the wrong tool for integer controls and for random models.

    times: those to keep, in the model's own time; all by default.
    starts: "none" (no intervention), "full", or controls as `simulate` takes them. "auto" is the
        first two, and any constant policy that looks better than those beside it.
    method: "spectral" is a first-order sweep that chooses its own step, "averaging" the textbook
        one, and "interior-point" a second-order one. "auto" chooses; the result says which.
    tolerance: on the residual of the maximum principle, as a share of each control's size,
        and on overspending, as a share of each budget's limit.
    max_sweeps: for each start. Past it, a ConvergenceError carries the best result.
    move_switches: False holds switch times fixed in each sweep, as papers do. That need not end
        at an optimum.
    """
    settings = Settings.checked(starts, method, tolerance, max_sweeps, move_switches)
    kept = kept_steps(problem, times)
    require_memory(problem, len(kept), solving=True)
    with Progress(progress) as shown:
        passes = Passes(problem, shown)
        found = optimise(passes, settings)
        result = labelling.solved(passes, found, kept, settings.tolerance)
    if found.best.status == NOT_CONVERGED:
        reason = "; ".join([advice(found.best, settings), *faults.cautions(passes, found.best.run)])
        raise ConvergenceError(f"{reason}. The best run is in this error's .result", result)
    for caution in faults.cautions(passes, found.best.run, settings.tolerance):
        warnings.warn(caution, RuntimeWarning, stacklevel=2)
    return result


def optimise(passes: Passes, settings: Settings) -> Found:
    """The best outcome, and what each start reached."""
    if settings.method == interior.METHOD:
        descent.require_second_order(passes)
    search = Search(passes, settings.tolerance, settings.max_sweeps)
    if search.idle.is_sound:
        infeasible.refuse_first_state(search)
    outcomes = descent.from_starts(search, settings.starts, settings.method)
    if search.idle.on is None:
        if any(isinstance(start, str) and start == starts.AUTO for start in settings.starts):
            descent.stop_sooner(search, outcomes, settings.method)
        best = descent.keep_lowest(search, outcomes, settings.method)
    elif settings.move_switches:
        best = switches.improve(search, outcomes, settings.method)
    else:
        best = descent.held(search, outcomes)
    if best.status == INFEASIBLE:
        infeasible.refuse(search, best.run)
    return Found(best, outcomes)


def advice(best: Outcome, settings: Settings, in_options: bool = False) -> str:
    """Why a solve has not converged, and what would help. in_options: for a point of a scan."""
    what = "residual, or a limit's error," if best.prices else "residual"
    remedies = ["use method='auto'"] if settings.method != "auto" else []
    if best.sweeps < settings.max_sweeps:
        cause = "no step lowers J any further"
        remedies += ["smooth any kink or jump (min, max, abs, where) in the stepper and the costs"]
    else:
        cause = "max_sweeps ran out"
        remedies += ["raise max_sweeps"]
        if not in_options:
            remedies += ["go on with starts=[error.result]"]
    if best.residual < 1e-2:
        remedies += [f"accept it with tolerance={10 ** np.ceil(np.log10(best.residual)):g}"]
    return (
        f"not converged after {best.sweeps} sweeps: {cause}, and the {what} is "
        f"{best.residual:.2g} at J = {best.run.objective:.8g}. Try to {', or '.join(remedies)}"
        + (", in the scan's options" if in_options else "")
    )


def kept_steps(problem: Problem, times: Any) -> Any:
    if parse(times) is None:
        return np.arange(problem.steps + 1)
    kept = np.unique(problem.steps_at("times", times))
    if not kept.size:
        raise ValueError(f"times is empty; list some from 0 to {problem.times[-1]}")
    return kept
