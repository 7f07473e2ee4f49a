"""Say where a run or its gradient has gone wrong, and what to do about it."""

from collections.abc import Iterator
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from epilib.core.problem import Problem
from epilib.core.spaces import Regions, Space
from epilib.solver import accuracy, indexing
from epilib.solver.compiling import compiled
from epilib.solver.limits import FINAL, PEAK, Limit
from epilib.solver.model import Model, Stretch
from epilib.solver.policy import Box

if TYPE_CHECKING:
    from epilib.solver.passes import Passes, Run


def in_place(space: Space, index: Any) -> str:
    """Where something happens, as words to add to a sentence."""
    if not space.dims:
        return ""
    if isinstance(space, Regions):
        return f" in region {space.label(index)}"
    return f" in cell ({space.label(index).replace(',', ', ')})"


def at_time(problem: Problem, step: Any) -> str:
    return f" at step {step}" if problem.dt is None else f" at time {step * problem.dt:.10g}"


def cautions(passes: "Passes", run: "Run", tolerance: float | None = None) -> list[str]:
    """What a sound run must be warned of. A solved one has a tolerance."""
    found = list(accuracy.cautions(passes, run.acting))
    return found if tolerance is None else [*found, *_past_last_cap(passes, run, tolerance)]


def refuse_outside(box: Box, u: np.ndarray) -> None:
    is_outside = (u != box.clip(u)) & (u != box.idle)
    for name, own in box.columns.items():
        outside = u[:, own][is_outside[:, own]]
        if outside.size:
            remedy = "widen them" if name in box.problem.use else f"add {name} to use"
            raise ValueError(
                f"the control {name} is {outside[0]:g}, outside its bounds; "
                f"keep within them, or {remedy}"
            )


def refuse_untied(box: Box, u: np.ndarray, run: "Run") -> None:
    """Refuse given controls that differ where they are shared or held."""
    for name, control in box.tied.items():
        differs = ~np.isclose(u, run.u, rtol=1e-12, atol=0) & (True if run.on is None else run.on)
        if differs[:, box.columns[name]].any():
            rules = ["one value for all its places"] if control.shared else []
            if control.hold > 1:
                rules.append(f"a new value only every {control.hold} steps")
            step = differs[:, box.columns[name]].any(axis=1).argmax()
            raise ValueError(
                f"the control {name} takes {' and '.join(rules)}, which the given values break "
                f"at step {step}; repeat them, as np.repeat does, or change the Control"
            )


def _past_last_cap(passes: "Passes", run: "Run", tolerance: float) -> Iterator[str]:
    """A cap covers the steps before the last. Say so where the last state is over it."""
    for limit in passes.limits:
        if limit.kind in (PEAK, FINAL) or len(run.spent[limit.name]) <= passes.problem.steps:
            continue
        last, cap = np.ravel(run.spent[limit.name][-1]), np.ravel(limit.bound[-1])
        at = (last - cap).argmax()
        is_over = last[at] - cap[at] > max(10 * tolerance, 1e-5) * abs(cap[at])
        if is_over and passes.problem.budgets[limit.owner].final is None:
            where = in_place(passes.problem.space, at) if limit.by_place else ""
            yield (
                f"the last state is over the cap {limit.parameter}{where}: {last[at]:.6g} against "
                f"{cap[at]:.6g}. A cap covers the steps before the last; to cover that too, give "
                "the Budget the same limit as final="
            )


def refuse_state(passes: "Passes", out: Stretch, u: np.ndarray, first_step: int) -> None:
    problem, floor = passes.problem, passes.floor
    parts = map(np.asarray, [*out.states.values(), *out.end.values()])
    if all(part.min() >= floor and part.max() < np.inf for part in parts):
        return
    found, people = [], np.zeros(2)  # at the first two steps
    for name in problem.initial:
        values = np.concatenate([out.states[name], np.asarray(out.end[name])[None]])
        values = values.reshape(-1, problem.space.size)
        people += values[:2].sum(axis=1)
        bad = np.argwhere(~((values >= floor) & (values < np.inf)))
        if bad.size:
            step, index = bad[0]
            found.append((first_step + step, name, index, values[step, index]))
    step, name, index, value = min(found)
    state = "negative" if value < 0 else "not finite"
    if problem.dt is not None:
        remedy = accuracy.remedy(passes, u)
    elif first_step == 0 and abs(people[1]) < people[0] / 2:
        remedy = (
            "The first step loses most of the population. If step returns derivatives, give "
            "Problem epilib.ODE(step, dt=0.1) in its place; a stepper returns the next state. "
            "Otherwise lower the rates"
        )
    elif value < 0:
        remedy = (
            "One step removes more than the compartment holds: lower the rates or the controls' "
            "bounds, or take shorter steps"
        )
    else:
        remedy = "Look in the stepper for a division by zero or a growth without limit"
    where = at_time(problem, step) + in_place(problem.space, index)
    raise ValueError(f"{name} is {state} ({value:.4g}){where}. {remedy}")


def not_finite(objective: float, limits: list[Limit], spent: dict[str, np.ndarray]) -> str:
    """What is wrong with J or the spending, if anything."""
    for limit in limits:
        if not np.isfinite(limit.amount(spent)).all():
            what = "peak" if limit.kind == PEAK else f"budget {limit.owner}"
            return f"{what} is not finite; look in it for a logarithm or division by zero"
    if not np.isfinite(objective):
        return f"J is {objective}; look in cost for a logarithm or division by zero"
    return ""


@lru_cache(maxsize=200)
def has_lookups(model: Model) -> bool:
    return any(map(indexing.lookups, model.traces(False) + model.traces(True)))


def refuse_stray_index(passes: "Passes", out: Stretch, u: np.ndarray, a: int, b: int) -> None:
    model = passes.model
    during, at_end = model.traces(False), model.traces(True)
    if not has_lookups(model):
        return
    given = out, u[a:b], passes.between(a, b), passes.inputs
    along, closing = passes.progress.wait(compiled(model, "strays"), *given)
    found = list(zip(during, along, strict=True))
    if b == passes.problem.steps:
        found += zip(at_end, closing, strict=True)
    for trace, strays in found:
        if np.asarray(strays).any():
            raise ValueError(indexing.complaint(trace, int(np.asarray(strays).argmax())))


def gradient_fault(passes: "Passes", run: "Run") -> str:
    """Where a gradient first fails to be finite, on the way back."""
    problem, box = passes.problem, passes.box
    gradient = passes.backward(run).gradient
    step, column = np.argwhere(~np.isfinite(gradient))[-1]
    later = [i for i in (step + 1, problem.steps) if i <= problem.steps]
    costates = passes.backward(run, None, np.unique(later)).costates
    name = next(k for k, own in box.columns.items() if own.start <= column < own.stop)
    site = problem.sites[name][column - box.columns[name].start]
    link = f" in the link {problem.space.link_label(site)}" if np.ndim(site) else ""
    where = f"its slope in {name}{at_time(problem, step)}{link or in_place(problem.space, site)}"
    # The fault spreads to the neighbours as it goes back, so look for the last step that has it.
    if not all(np.isfinite(values[0]).all() for values in costates.values()):
        times = np.arange(step + 1, problem.steps + 1)[-(10**7 // problem.space.size + 2) :]
        costates = passes.backward(run, None, times).costates
        bad = [
            (times[row], -index, name)
            for name, values in costates.items()
            for row, index in np.argwhere(~np.isfinite(values.reshape(len(times), -1)))
        ]
        if bad:
            step, index, name = max(bad)
            where = f"its slope in {name}{at_time(problem, step)}{in_place(problem.space, -index)}"
    return (
        f"the gradient of J is not finite: {where} is the first to fail. The stepper, a cost or a "
        "budget divides by 0 there, or takes a root or logarithm of 0. jnp.where does not shield a "
        "derivative, so guard the argument: write I / jnp.where(N > 0, N, 1) for "
        "jnp.where(N > 0, I / N, 0), and jnp.sqrt(I + 1e-12) for jnp.sqrt(I)"
    )
