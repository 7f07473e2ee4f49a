"""The data that the browser is sent. Arrays go as the bytes of 32-bit floats."""

import math

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.path import Path
from matplotlib.transforms import Affine2D
from numpy.typing import ArrayLike

from epilib.analysis.costeffect import STATUSES, column_meanings
from epilib.core.spaces import Grid, Regions, Space
from epilib.explorer import charts, export
from epilib.explorer.charts import Chart
from epilib.explorer.inputs import Factor
from epilib.explorer.runs import SolvedProblem
from epilib.explorer.session import Session
from epilib.plot import words
from epilib.plot.places import centroid, colour_map, region_paths

Message = dict[str, object]
MAX_SIDE = 150  # cells; a map has few more pixels, so a larger grid is sent as means of blocks
MAP_SIZE = 1000  # the longer side of the box that holds the regions' outlines; maps.js assumes it


def setup(session: Session) -> Message:
    """Describe what stays the same while settings change: words, inputs and the map's shapes."""
    inputs, run = session.inputs, session.shown.without
    problem, guide = inputs.given, inputs.guide
    columns = column_meanings(problem)

    compartments = words.disambiguate({k: words.meaning(run, k).text for k in problem.initial})
    reconciled = inputs.presets.get("reconciled", ())
    sliders = [
        slider._asdict()
        | {"source": guide.sources.get(name, ())[:2], "reconciled": name in reconciled}
        for name, slider in inputs.sliders.items()
    ]
    return {
        "title": guide.title,
        "note": inputs.example.note if inputs.example else guide.note,
        "caution": guide.caution,
        "examples": list(guide.examples),
        "presets": list(inputs.presets),
        "clock": words.meaning(run, "time")._asdict(),
        "wholeTimes": problem.dt is None,
        "effect": columns["effect"]._asdict() | {"isOwn": bool(problem.cases)},
        "cost": columns["cost"]._asdict() | {"isOwn": bool(problem.spending)},
        "described": list(problem.meanings),
        "statuses": STATUSES,
        "hasLimits": bool(problem.budgets or problem.peak),
        "hasR0": len(session.infected) > 0,
        "compartments": list(compartments.items()),
        "controls": list(problem.controls),
        "choices": list(guide.choices.items()),
        "meanings": {name: str(meaning) for name, meaning in inputs.meanings().items()},
        "sliders": sliders,
        "clicks": [click._replace(groups=())._asdict() for click in inputs.clicks.values()],
        "space": _geometry(problem.space) if session.has_map else None,
    }


def requested(session: Session) -> Message:
    """Describe the settings that the user has asked for, whether or not they could be solved."""
    inputs = session.inputs
    values = {k: session.value(k) for k in [*inputs.sliders, *inputs.guide.choices, "use"]}
    matching = (
        preset
        for preset, wanted in inputs.presets.items()
        if all(np.array_equal(session.value(name), value) for name, value in wanted.items())
    )
    return {
        "values": {k: v.factor if isinstance(v, Factor) else v for k, v in values.items()},
        "changed": list(session.settings),
        "preset": next(matching, None),
        "example": session.example,
        "marks": charts.outlined_places(session, session.settings),
        "solved": session.settings == session.shown.settings,
    }


def summary(session: Session) -> Message:
    """Return the numbers of the run on show and of the pinned one, and the source code."""
    shown, r0 = session.shown, session.shown.reproduction
    return _totals(shown) | {
        "without": _finite_or_none(shown.without.attrs["objective"]),
        "burden": _finite_or_none(shown.without.attrs["cases"]),
        "status": shown.status,
        "sweeps": int(shown.result.attrs.get("sweeps", 0)),
        "optima": [*map(_finite_or_none, shown.optima)],
        "optimum": shown.optimum,
        "r0": r0 and {"value": _finite_or_none(r0.value), "note": r0.note},
        "pinned": session.pinned and _totals(session.pinned),
        "differences": session.differences(),
        "code": export.source_code(session),
    }


def _totals(run: SolvedProblem) -> Message:
    return {
        "objective": _finite_or_none(run.result.attrs["objective"]),
        "spending": _finite_or_none(run.result.attrs["spending"]),
        "averted": _finite_or_none(run.averted),
    }


def frames(session: Session) -> Message:
    """Return the two maps at every kept time."""
    values, label = charts.map_values(session)
    if (block := _block_size(session.inputs.given.space)) > 1:
        cells = xr.DataArray(values, dims=["run", "time", "row", "column"])
        values = cells.coarsen(row=block, column=block, boundary="pad").mean().values  # type: ignore[attr-defined]
    palette = colormaps[colour_map(session.compartment)](np.arange(256), bytes=True)
    return {
        "compartment": session.compartment,
        "perHead": session.per_head,
        "label": label,
        "times": session.shown.result.time.values.tolist(),
        "values": _to_bytes(values),
        "highest": charts.colour_scale_top(values),
        "opening": charts.opening_frame(values),
        "palette": palette.tobytes(),
    }


def curves(session: Session) -> Message:
    """Return every chart over time."""
    return {
        "place": session.place,
        "placeSuffix": charts.place_suffix(session),
        "states": _encode_charts(charts.state_charts(session)),
        "reproduction": _encode_charts(charts.reproduction_charts(session)),
        "controls": _encode_charts(charts.control_charts(session)),
        "limits": [
            report._asdict() | {"charts": _encode_charts(report.charts)}
            for report in charts.limit_reports(session)
        ],
    }


def _encode_charts(found: list[Chart]) -> list[Message]:
    return [chart._asdict() | {"lines": [*map(_encode_line, chart.lines)]} for chart in found]


def _encode_line(line: charts.Line) -> Message:
    return {"role": line.role, "label": line.label, "points": _to_bytes([line.times, line.values])}


def _block_size(space: Space) -> int:
    return math.ceil(max(space.shape) / MAX_SIDE) if isinstance(space, Grid) else 1


def _geometry(space: Space) -> Message:
    """Return a grid's size, or each region's outline as an SVG path."""
    if not isinstance(space, Regions):
        return {"rows": space.shape[0], "columns": space.shape[1], "block": _block_size(space)}
    paths = region_paths(space)
    box = Path.make_compound_path(*paths).get_extents()
    zoom = MAP_SIZE / max(box.size)
    to_svg = Affine2D().translate(-box.x0, -box.y1).scale(zoom, -zoom)  # in SVG, y points down
    regions = []
    for index, path in enumerate(map(to_svg.transform_path, paths)):
        rings: list = path.to_polygons()
        text = "".join("M" + "L".join(f"{x:.1f} {y:.1f}" for x, y in ring) + "Z" for ring in rings)
        middle = centroid(path).tolist() if rings else None
        width = max(path.get_extents().width, 0)  # A region may have no outline.
        name = words.place_name(space, index)
        regions.append({"name": name, "path": text, "centre": middle, "width": width})
    return {
        "regions": regions,
        "size": [box.width * zoom, box.height * zoom],
        "tiles": not space.outlines,
    }


def _to_bytes(values: ArrayLike) -> bytes:
    return np.asarray(values, "<f4").tobytes()


def _finite_or_none(value: float | None) -> float | None:
    """JSON has no NaN or infinity."""
    return value if value is not None and math.isfinite(value) else None
