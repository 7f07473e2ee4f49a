"""The fitted curve of each series, at the counts and between them, with what a plot needs."""

import numpy as np
import xarray as xr

from epilib.analysis.fit.counts import Counts
from epilib.analysis.fit.search import End
from epilib.analysis.fit.series import Series
from epilib.core.spaces import Regions

POINTS = 200  # at most, on a curve, besides those of the counts


def curves(case: Counts, end: End) -> dict[str, xr.Dataset]:
    """By series: `observed`, `fitted`, and the `variance` of a new count about that."""
    problem, found = case.problem, {}
    parts = zip(case.series, case.by_step(end.x), case.slopes_by_step(end.x), strict=True)
    for series, values, slopes in parts:
        between = np.arange(series.steps[0], series.steps[-1], max(series.width, 1))
        steps = np.union1d(series.steps, between[:: len(between) // POINTS + 1])
        summing = case.windows(steps, series.width)
        observed = series.counts.reindex(time=problem.times[steps]).drop_attrs()
        mean = (summing @ values).reshape(observed.shape)
        shifts = (summing @ slopes).reshape(*observed.shape, -1) @ end.curvature.root
        variance = end.noise.variance(mean, end.noise.levels[series.name]) + (shifts**2).sum(-1)
        curve = xr.Dataset({"observed": observed}, attrs=_described(case, series))
        curve["fitted"], curve["variance"] = (observed.dims, mean), (observed.dims, variance)
        if isinstance(problem.space, Regions) and not series.is_total:
            curve.coords["name"] = ("region", problem.space.names.to_numpy())
        found[series.name] = curve
    return found


def _described(case: Counts, series: Series) -> dict:
    problem, name = case.problem, series.name
    if not name and isinstance(series.observe, str):
        meaning = problem.meanings.get(series.observe)
        name = meaning.text if meaning else series.observe
    time = problem.meanings.get("time")
    clock = "step" if problem.dt is None else "time"
    if time:
        clock = f"{time.text} ({time.unit})" if time.unit else time.text
    dated = [s.counts.attrs for s in case.series if s.counts.attrs.get("start")]
    calendar = (
        {"start": str(dated[0]["start"]), "step_days": dated[0].get("step_days", 1)}
        if dated
        else {}
    )
    return calendar | {
        "long_name": name or "count",
        "time": clock,
        "window": series.window or 0,
        "changes": sorted(case.unknowns.changes),
    }
