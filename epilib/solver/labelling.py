"""Label a run as an xarray Dataset that carries its inputs. docs/results.md gives the format."""

import json
from collections.abc import Mapping
from itertools import compress
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np
import pandas as pd
import xarray as xr

from epilib.core import results
from epilib.core.ode import ODE
from epilib.core.problem import Problem
from epilib.core.results import CONVERGED, DIMENSIONS, OWN, is_same_optimum, switch_constraint_name
from epilib.core.spaces import Regions
from epilib.core.terms import ByLink, ByTime
from epilib.solver.limits import FINAL, PEAK, SWITCH, TOTAL, Limit
from epilib.solver.passes import Passes, Prices, Run
from epilib.solver.pinning import with_prices
from epilib.solver.reading import controlled_links

if TYPE_CHECKING:
    from epilib.solver.descent import Found


class Parts(NamedTuple):
    """The arguments of a Dataset."""

    data: dict[str, Any]
    coords: dict[str, Any]
    attrs: dict[str, Any]


def simulated(passes: Passes, run: Run, times: np.ndarray, with_controls: bool) -> xr.Dataset:
    return finished(passes.problem, _of_run(passes, run, times, with_controls))


def solved(passes: Passes, found: "Found", times: np.ndarray, tolerance: float) -> xr.Dataset:
    """The best outcome, with its costates and shadow prices, and what each start reached."""
    best, outcomes = found.best, found.by_start.values()
    data, coords, attrs = with_costates(passes, best.run.u, best.prices, times)
    converged = [o.status == CONVERGED and o.run.is_sound for o in outcomes]
    optima = [o.run.objective for o in compress(outcomes, converged)]
    attrs |= {"status": best.status, "residual": best.residual, "sweeps": best.sweeps}
    attrs |= {"method": best.method, "tolerance": tolerance}
    attrs["other_optima"] = json.dumps(other_optima(best.run.objective, optima))
    coords["start"] = np.array(list(found.by_start), dtype=object)
    data["start_objective"] = ("start", [o.run.objective for o in outcomes])
    data["start_sweeps"] = ("start", [o.sweeps for o in outcomes])
    data["start_converged"] = ("start", converged)
    return finished(passes.problem, Parts(data, coords, attrs))


def with_costates(passes: Passes, u: np.ndarray, prices: Prices, times: np.ndarray) -> Parts:
    """All that follows from the controls and the shadow prices."""
    run, dims = passes.forward(u, times), passes.problem.space.dims
    parts = _of_run(passes, run, times, True)
    fixed = with_prices(passes, run, prices)
    costates = fixed.backward(run, prices, times).costates
    parts.data.update({f"costate_{k}": (("time", *dims), v) for k, v in costates.items()})
    for limit in fixed.limits:
        if limit.name in prices:
            _add_price(limit, prices[limit.name], parts, dims)
    return parts


def other_optima(best: float, optima: Any) -> list[float]:
    others: list[float] = []
    for found in sorted(map(float, optima)):
        if not any(is_same_optimum(found, known) for known in [best, *others]):
            others.append(found)
    return others


def saved_prices(passes: Passes, result: Mapping[Any, Any]) -> Prices:
    """The shadow prices of an earlier result, where it holds them whole."""
    prices, dims = {}, passes.problem.space.dims
    shapes = {limit.name: limit.bound.shape for limit in passes.limits}
    names = {name: [f"{name}_shadow_price_schedule", f"{name}_shadow_price"] for name in shapes}
    for name, control in passes.problem.controls.items():
        if control.switch:
            pin = switch_constraint_name(name)
            shapes[pin] = (passes.problem.steps, *passes.problem.space.shape)
            names[pin] = [f"{pin}_price"]
    for name, shape in shapes.items():
        saved = next((result[k] for k in names[name] if k in result), None)
        if isinstance(saved, xr.DataArray):
            values = saved.transpose(..., *(dim for dim in dims if dim in saved.dims)).values
            values = values[: shape[0]] if values.ndim == len(shape) else values[None]
            if values.shape == shape:
                prices[name] = np.nan_to_num(values)
    return prices


def _of_run(passes: Passes, run: Run, times: np.ndarray, with_controls: bool) -> Parts:
    problem, dims = passes.problem, passes.problem.space.dims
    coords: dict[str, Any] = {"time": times, **problem.space.coords}
    data: dict[str, Any] = {k: (("time", *dims), values) for k, values in run.states.items()}
    attrs = {"objective": run.objective, "cases": run.cases, "spending": run.spending}
    if with_controls:
        _add_controls(passes, run.acting, data, coords)
    for limit in passes.limits:
        spent, places = run.spent[limit.name], dims if limit.by_place else ()
        if limit.kind == PEAK:
            attrs["peak"] = float(spent.max())
        elif limit.kind == FINAL:
            data[f"{limit.name}_spent"] = (places, spent[0])
        else:
            data[f"{limit.name}_spent"] = (("time", *places), _at(times, spent[: problem.steps]))
        if limit.kind == TOTAL:
            attrs[f"{limit.name}_total_spent"] = float(spent.sum())
    return Parts(data, coords, attrs)


def _add_price(limit: Limit, price: np.ndarray, parts: Parts, dims: tuple[str, ...]) -> None:
    name, times = f"{limit.name}_shadow_price", parts.coords["time"]
    places = dims if limit.by_place else ()
    if limit.kind in (TOTAL, FINAL):
        parts.data[name] = (places, price[0])
    elif limit.kind == SWITCH:
        parts.data[f"{limit.name}_price"] = (("step", *places), price)
    else:
        parts.data[name] = (("time", *places), _at(times, price))
        # The peak has a price at step N too, so it cannot go by `step`.
        if len(times) < len(price) + (limit.kind != PEAK):
            dim = "input_time" if limit.kind == PEAK else "step"
            parts.data[f"{name}_schedule"] = ((dim, *places), price)


def finished(problem: Problem, parts: Parts) -> xr.Dataset:
    """The Dataset, with its inputs and versions."""
    inputs = _inputs(problem, parts.data, parts.coords["time"][0] == 0)
    space = problem.space
    parts.coords["time"] = problem.times[parts.coords["time"]]  # until here, it counted steps
    if isinstance(space, Regions) and (space.names != space.names.index).any():
        parts.coords["region_name"] = ("region", space.names.to_numpy(object))
    versions = {"epilib_version": results.VERSION, "jax_version": jax.__version__}
    parts.attrs.update(inputs=inputs, format_version=results.FORMAT_VERSION, **versions)
    return xr.Dataset(*parts)


def _at(times: np.ndarray, by_step: np.ndarray) -> np.ndarray:
    """Values for the steps 0 … N − 1 at the kept times. Nothing acts at step N, so it holds NaN."""
    values = by_step[np.minimum(times, len(by_step) - 1)]
    values[times == len(by_step)] = np.nan
    return values


def _add_controls(
    passes: Passes, u: np.ndarray, data: dict[str, Any], coords: dict[str, Any]
) -> None:
    problem, space, times = passes.problem, passes.problem.space, coords["time"]
    links, kept = controlled_links(problem), _at(times, u)
    for name, sites in problem.sites.items():
        own, on_links = passes.box.columns[name], sites.ndim == 2
        values = np.full(
            (len(times), len(links) if on_links else space.size), problem.controls[name].idle
        )
        values[:, space.find(sites, links) if on_links else sites] = kept[:, own]
        values[times == problem.steps] = np.nan
        if on_links:
            data[name] = (("time", "link"), values)
        else:
            data[name] = (("time", *space.dims), values.reshape(-1, *space.shape))
        if len(times) <= problem.steps:  # the run can still be repeated from its file
            data[f"{name}_schedule"] = (("step", f"{name}_site"), u[:, own])
            coords["step"] = np.arange(problem.steps)
            coords[f"{name}_site"] = np.array(passes.box.labels(name), dtype=object)
    if any(sites.ndim == 2 for sites in problem.sites.values()):
        ends = np.array([space.label(place) for place in links.ravel().tolist()], dtype=object)
        coords["link"] = ends[::2] + "->" + ends[1::2]
        coords |= {"origin": ("link", ends[::2]), "destination": ("link", ends[1::2])}


def _inputs(problem: Problem, data: dict[str, Any], has_start: bool) -> str:
    """The problem as JSON. An array goes into a variable `input_<name>`, which the JSON names."""
    space = problem.space

    def stored(name: str, value: Any) -> Any:
        array = value.values if isinstance(value, ByTime | ByLink) else value
        if array.ndim == 0:
            return float(array)
        dims = {ByTime: ("input_time", *space.dims)[: array.ndim], ByLink: ("input_link",)}
        variable = f"input_{name}"
        while variable in data or variable in [*DIMENSIONS, *OWN]:
            variable += "_"
        data[variable] = (dims.get(type(value), space.dims), array.copy())
        return variable

    inputs: dict[str, Any] = {
        "step": _name(problem.step.rates if isinstance(problem.step, ODE) else problem.step),
        "steps": problem.steps,
        "initial": {
            k: k if has_start else stored(f"initial_{k}", v) for k, v in problem.initial.items()
        },
        "parameters": {name: stored(name, value) for name, value in problem.parameters.items()},
        "controls": {name: vars(control) for name, control in problem.controls.items()},
        "budgets": {name: vars(budget) for name, budget in problem.budgets.items()},
        "use": problem.use,
    }
    if isinstance(space, Regions):
        data["input_links"] = (("input_link", "input_end"), space.pairs.copy())
        data["input_link_weights"] = ("input_link", space.weights.copy())
    if problem.dt is not None:
        inputs["dt"] = problem.dt
    if problem.meanings:
        inputs["meanings"] = problem.meanings
    if problem.recipe:
        build, keywords, changes = problem.recipe
        inputs["recipe"] = {"build": _name(build), "keywords": keywords, "changes": changes}
    return json.dumps(_plain(inputs), default=_name)


def _plain(value: Any) -> Any:
    """The value in JSON's types. What has none, such as a function, is given by its name."""
    if isinstance(value, ByTime | ByLink):
        return {type(value).__name__: _plain(value.values)}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping | pd.Series):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | set | range | pd.Index):
        return [_plain(item) for item in value]
    return value if isinstance(value, str | int | float | None) else _name(value)


def _name(value: Any) -> str:
    named = value if hasattr(value, "__qualname__") else type(value)
    return f"{named.__module__}.{named.__qualname__}"
