"""The two things that can be fitted: a function to stated targets, and a problem to counts."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr

from epilib.core.problem import Problem
from epilib.core.spaces import Regions
from epilib.core.stepping import next_state
from epilib.core.terms import ByLink, ByTime
from epilib.core.values import hint, number, within
from epilib.solver.passes import Passes
from epilib.solver.resources import require_memory
from epilib.solver.solving import simulate


class Case(NamedTuple):
    """What least squares needs, whichever kind of model it came from."""

    unknowns: list[tuple[str, str]]  # the parameter, and the row's label
    guess: list[float]
    observed: pd.Series
    scale: Any
    predict: Callable[[np.ndarray], np.ndarray]
    jacobian: Callable[[np.ndarray], np.ndarray] | None
    values: Callable[[np.ndarray], dict[str, Any]]


def of_targets(
    model: Callable[..., Mapping[str, Any]], targets: Any, guess: dict[str, Any]
) -> Case:
    if not isinstance(targets, Mapping | pd.Series) or not len(targets):
        raise ValueError("data must be a dict of targets by name when the model is a function")
    observed = pd.Series(
        {name: number(f"the target {name}", value) for name, value in targets.items()}
    )

    def values(x: np.ndarray) -> dict[str, float]:
        return dict(zip(guess, x.tolist(), strict=True))

    def predict(x: np.ndarray) -> np.ndarray:
        found = model(**values(x))
        for name in observed.index.difference(list(found.keys())):
            raise ValueError(f"the model returns no {name!r}. {hint(name, map(str, found.keys()))}")
        return np.array([float(found[name]) for name in observed.index])

    scale = np.where(observed != 0, abs(observed), 1)
    return Case(
        [(k, k) for k in guess],
        [number(k, v) for k, v in guess.items()],
        observed,
        scale,
        predict,
        None,
        values,
    )


def of_counts(problem: Problem, data: Any, names: list[str], observe: Any, controls: Any) -> Case:
    space, observed = problem.space, _aligned(problem, data)
    known = {
        k: problem.value(k) for k, v in problem.parameters.items() if not isinstance(v, ByTime)
    }
    known |= {f"initial_{k}": v for k, v in problem.initial.items()}
    for name in set(names) - set(known):
        raise ValueError(f"bounds names {name!r}, no constant parameter. {hint(name, known)}")
    free = {
        k: np.flatnonzero(known[k])
        if k not in problem.parameters and known[k].any()
        else np.arange(known[k].size)
        for k in names
    }
    on_links = [k for k in names if isinstance(problem.parameters.get(k), ByLink)]

    def label(name: str, index: Any) -> str:
        if known[name].ndim == 0:
            return name
        if name in on_links and isinstance(space, Regions):
            return f"{name}[{space.link_label(space.pairs[index])}]"
        return f"{name}[{space.label(index)}]"

    unknowns = [(name, label(name, index)) for name in names for index in free[name]]
    require_memory(
        problem,
        problem.steps * (len(unknowns) + 1),
        solving=False,
        fewer="fit fewer values at once",
    )
    simulate(problem, controls, times=[0])  # refuses a model that breaks at the first guess
    passes, seen = Passes(problem), np.flatnonzero(observed.notna())
    u, model = passes.box.tie(passes.box.read(controls or {})), passes.model
    totals = observed.index.nlevels == 1
    watch = (lambda x, *_: x[observe]) if isinstance(observe, str) else observe
    counted = passes.reader.trace("observe", watch, "x u p space", "anything")

    def unpack(x: Any) -> dict[str, Any]:
        parts = jnp.split(x, np.cumsum([len(free[k]) for k in names])[:-1])
        return {
            k: jnp.asarray(known[k]).ravel().at[free[k]].set(v).reshape(known[k].shape)
            for k, v in zip(names, parts, strict=True)
        }

    def expected(x: Any) -> Any:
        given = unpack(x)
        inputs = passes.inputs._replace(
            fixed={k: given.get(k, v) for k, v in passes.inputs.fixed.items()}
        )
        first = {
            k: jnp.broadcast_to(given.get(f"initial_{k}", v), space.shape)
            for k, v in passes.initial.items()
        }

        def advance(state: Any, now: Any) -> tuple[Any, Any]:
            view = model.view(state, model.spread(now[0], inputs), now[1], inputs)
            counts = next_state("observe", {"counts": counted(view)}, ["counts"], space.shape)
            return model.step(view), counts["counts"].sum() if totals else counts["counts"]

        schedule = np.vstack([u, passes.box.idle])
        return jax.lax.scan(advance, first, (schedule, passes.varying), length=problem.steps + 1)[
            1
        ].ravel()[seen]

    def in_float64(function: Callable[..., Any]) -> Callable[..., Any]:
        def run(x: np.ndarray) -> Any:
            with jax.enable_x64(True):
                return jax.tree.map(lambda a: np.array(a) if a.ndim else float(a), function(x))

        return run

    def values(x: np.ndarray) -> dict[str, Any]:
        return {k: ByLink(v) if k in on_links else v for k, v in in_float64(unpack)(x).items()}

    guess = [float(known[k].flat[i]) for k in names for i in free[k]]
    return Case(
        unknowns,
        guess,
        observed.dropna(),
        1.0,
        in_float64(jax.jit(expected)),
        in_float64(jax.jit(jax.jacfwd(expected))),
        values,
    )


def _aligned(problem: Problem, data: Any) -> pd.Series:
    """The counts at every step and place of the problem, with NaN where there are none."""
    if not isinstance(data, xr.DataArray):
        from epilib.readers import read_counts

        data = read_counts(data, space=problem.space)
    labels = {"time": np.arange(problem.steps + 1), **problem.space.coords}
    if data.dims == ("time",):  # totals over all places
        labels = {"time": labels["time"]}
    if set(data.dims) != set(labels) or not set(labels) <= set(data.coords):
        raise ValueError(f"data is labelled by {tuple(data.coords)}; label it by {tuple(labels)}")
    if "region" in labels:
        data = data.assign_coords(region=data.region.values.astype(str).astype(object))
    for dim, known in labels.items():
        for label in data.indexes[dim].difference(known):
            remedy = "raise steps" if dim == "time" else "correct it"
            raise ValueError(
                f"data has {dim} {label!r}, which the problem has not; {remedy}, or drop it"
            )
    counts = data.astype(float).reindex(labels).transpose(*labels).to_series()
    if counts.isna().all():
        raise ValueError("data holds no counts; give at least one")
    within("a count in data", counts.dropna().to_numpy(), -np.inf)
    return counts
