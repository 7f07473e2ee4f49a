"""Look for a lower minimum than the starts have found, by restarting near the best one."""

import itertools
from collections.abc import Iterator

import numpy as np

from epilib.core.results import CONVERGED, NOT_CONVERGED
from epilib.solver.dataset import is_minimum
from epilib.solver.diagnostics import errors
from epilib.solver.driver import LocalResult, Start, assess, iterate_at
from epilib.solver.methods.interior_point import stage_width
from epilib.solver.multistart import Multistart

MAX_RESTARTS = 5  # from an earlier end, and from the incumbent; one or two are usual
MIN_CHANGE = 0.01  # of a control's scale; a policy that differs by less is not worth a trial

# The iterated local search. benchmarks/random_problems.py measures what it finds.
# It ends after this many restarts in a row without a gain, by whether several minima are known.
PATIENCE = {False: 5, True: 30}
DISTINCT = 1e-4  # of the scale of J; two minima that differ by less count as one
# It also ends after this much work, which takes a few seconds. One sweep counts as
# steps × (width² + STEP_OVERHEAD), so a large problem gets few restarts or none.
MAX_WORK, STEP_OVERHEAD = 1e8, 100
SWEEPS_PER_RESTART = 50, 300  # the least that is worth a restart, and the most that one gets
MAX_SHIFT = 0.1  # of the run, by which a site's control is moved in time


def try_ending_sooner(search: Multistart) -> None:
    """Restart with a control that has no price ended at ½, ¼, … of the run, if J is no higher.

    Vaccinating after nobody is left costs nothing and does nothing, and it hides what fewer doses
    at the beginning would save. No gradient leads off such a plateau.
    """
    evaluator, bounds, kkt = search.evaluator, search.evaluator.bounds, search.evaluator.kkt
    is_unpriced = bounds.movable & (bounds.price == 0)
    unpriced_controls = [own for own in bounds.columns.values() if is_unpriced[:, own].any()]
    ends = [bounds.shape[0] // 2**k for k in range(1, bounds.shape[0].bit_length())]
    for count in range(1, MAX_RESTARTS + 1):
        best, found = search.best.trajectory, None
        if evaluator.incumbent.feasible and not kkt.is_nearly_feasible(best):
            best = evaluator.incumbent.feasible
        for own, end in itertools.product(unpriced_controls, ends):
            u = best.u.copy()
            u[end:, own] = evaluator.scales.uncontrolled.u[end:, own]
            u = bounds.admissible(u)
            if np.abs(u - best.u).max() > MIN_CHANGE * evaluator.scales.of_controls[own].max():
                trial = evaluator.evaluate(u)
                if kkt.is_nearly_feasible(trial) and not kkt.is_lower(found or best, trial):
                    found = trial
        if found is None:
            return
        start = Start(f"ended sooner {count}", found, is_warm=True)
        result = search.minimize(start)
        if not kkt.is_lower(result.trajectory, best):
            return
        search.results[start.name] = result


def try_perturbations(search: Multistart) -> None:
    """Restart from perturbations of the best policy, and keep each gain (iterated local search).

    Problems with constraints, or with a control that has no price, often have many local minima:
    their controls jump between the bounds, and each choice of the steps for that is one minimum.
    """
    evaluator, objective, bounds = (
        search.evaluator,
        search.evaluator.objective,
        search.evaluator.bounds,
    )
    if not objective.constraints and not (bounds.movable & (bounds.price == 0)).any():
        return
    if search.best.status != CONVERGED or not bounds.movable.any():
        return
    work = objective.problem.steps * (stage_width(objective.problem) ** 2 + STEP_OVERHEAD)
    sweeps_left = int(MAX_WORK / work)
    margin = DISTINCT * evaluator.scales.of_objective(search.best.trajectory)
    minima = [result.trajectory.J for result in search.results.values() if is_minimum(result)]
    lone = _lone_controls(search)
    failures = -len(lone)  # all of these are tried, whatever they find
    for count, (u, is_warm) in enumerate(itertools.chain(lone, _perturbations(search)), 1):
        has_several = max(minima, default=0) - min(minima, default=0) > margin
        if failures >= PATIENCE[has_several] or sweeps_left < SWEEPS_PER_RESTART[0]:
            return
        best, failures = search.best.trajectory, failures + 1
        start = Start(
            f"perturbed {count}", evaluator.evaluate(bounds.admissible(u)), is_warm=is_warm
        )
        is_allowed = start.trajectory.is_valid or evaluator.has_zero_bound
        if not is_allowed or not np.isfinite(objective.gradient(start.trajectory)).all():
            continue
        result = search.minimize(start, max_sweeps=min(SWEEPS_PER_RESTART[1], sweeps_left))
        sweeps_left -= result.sweeps
        if is_minimum(result):
            minima.append(result.trajectory.J)
            if evaluator.kkt.is_lower(result.trajectory, best):
                search.results[start.name] = result
            if best.J - margin > result.trajectory.J:
                failures = min(failures, 0)


def _lone_controls(search: Multistart) -> list[tuple[np.ndarray, bool]]:
    """If there are several controls, return cold starts with each alone, at half and in full."""
    scales = search.evaluator.scales
    none, singles = scales.uncontrolled.u, [run.u for run in scales.interventions.single.values()]
    halves = [(none + u) / 2 for u in singles]
    return [(u, False) for u in halves + singles] if len(singles) > 1 else []


def _perturbations(search: Multistart) -> Iterator[tuple[np.ndarray, bool]]:
    """Yield policies without end, each with whether it is a warm start. The seed is fixed."""
    bounds, scales, random = (
        search.evaluator.bounds,
        search.evaluator.scales,
        np.random.default_rng(0),
    )
    none, full = scales.uncontrolled.u, scales.interventions.full.u
    (steps, sites), rows = bounds.shape, np.arange(bounds.shape[0])[:, None]

    def constant() -> np.ndarray:
        """A random share of full intervention at each site."""
        return none + random.random(sites) * (full - none)

    def delayed(delay: int | np.ndarray) -> np.ndarray:
        earlier = np.broadcast_to(np.clip(rows - delay, 0, steps - 1), bounds.shape)
        return np.take_along_axis(search.best.trajectory.u, earlier, axis=0)

    def in_window(u: np.ndarray) -> np.ndarray:
        """The best policy, but u over a random range of steps."""
        first, last = np.sort(random.integers(steps + 1, size=2))
        return np.where((first <= rows) & (rows < last), u, search.best.trajectory.u)

    hold = max(control.hold for control in bounds.problem.controls.values())
    yield delayed(hold), True
    yield delayed(-hold), True
    most = max(round(MAX_SHIFT * steps), 1)
    while True:
        yield constant(), False
        yield in_window(constant()), True
        yield delayed(random.integers(-most, most + 1, sites)), True
        yield in_window(constant()), False
        yield in_window(delayed(hold * random.choice([-2, -1, 1, 2]))), True
        noise = none + bounds.group_mean(random.random(bounds.shape)) * (full - none)
        yield (search.best.trajectory.u + noise) / 2, True


def restart_from_incumbent(search: Multistart) -> LocalResult:
    """Restart from any feasible trial that beat the best result, and return the final best."""
    evaluator, best = search.evaluator, search.best
    objective, kkt = evaluator.objective, evaluator.kkt
    for count in range(1, MAX_RESTARTS + 2):
        better = evaluator.better_than(best.trajectory)
        is_unfinished = best.status == NOT_CONVERGED and kkt.is_nearly_feasible(best.trajectory)
        has_minimum = any(result.status == CONVERGED for result in search.results.values())
        if not better and count == 1 and is_unfinished and has_minimum:
            better = best.trajectory  # it is lower than a converged result, so take it further
        if not better:
            break
        if best.sweeps >= evaluator.max_sweeps or count > MAX_RESTARTS:
            multipliers = {c.name: best.multipliers[c.name] for c in objective.constraints}
            result = assess(evaluator, iterate_at(objective, better, multipliers), best.method)
            best = result._replace(sweeps=best.sweeps)
            break
        start = Start(f"lowest met {count}", better, is_warm=True)
        search.results[start.name] = search.minimize(start)
        best = search.best
    invalid = evaluator.incumbent.invalid
    if best.status == NOT_CONVERGED and invalid and kkt.is_lower(invalid, best.trajectory):
        is_forbidden = evaluator.has_zero_bound and kkt.infeasibility(invalid) > 0
        if not is_forbidden:  # J falls further only by way of negative states
            errors.raise_if_invalid(objective, invalid)
    return best
