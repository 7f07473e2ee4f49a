"""What the browser is sent. Arrays go as bytes of 32-bit floats."""

from dataclasses import asdict
from typing import Any

import numpy as np
from matplotlib import colormaps

from epilib.analysis.costeffect import STATUSES
from epilib.core.problem import Problem
from epilib.core.spaces import Grid, Regions, Space
from epilib.explorer import keeping, limits, picture, tables
from epilib.explorer.changes import Times
from epilib.explorer.picture import Chart
from epilib.explorer.runs import Solved
from epilib.explorer.session import Session
from epilib.plot import words
from epilib.plot.places import centroid, colour_map, region_paths

MAX_SIDE = 150  # a larger grid is drawn as the means of square blocks


def fixed(session: Session) -> dict[str, Any]:
    """What stays while the settings change: the words, the inputs and the map's shapes."""
    inputs, run = session.inputs, session.shown.without
    problem, guide, meanings = inputs.given, inputs.guide, inputs.meanings()

    def told(name: str) -> str:
        return str(meanings.get(name, ""))

    compartments = words.disambiguate({k: words.meaning(run, k).text for k in problem.initial})
    sides = [name for values in inputs.sides.values() for name in values]
    return {
        "title": guide.title,
        "note": inputs.example.note if inputs.example else guide.note,
        "caution": guide.caution,
        "examples": list(guide.examples),
        "sides": list(inputs.sides),
        "clock": words.meaning(run, "time")._asdict(),
        "wholeTimes": problem.dt is None,
        "effect": tables.averted(session)._asdict() | {"basis": _basis(problem, "cases", "states")},
        "cost": words.meaning(run, "spending")._asdict()
        | {"basis": _basis(problem, "spending", "controls")},
        "statuses": STATUSES,
        "hasLimits": bool(problem.budgets or problem.peak),
        "hasR0": bool(len(session.infected)),
        "compartments": list(compartments.items()),
        "controls": [[name, told(name)] for name in problem.controls],
        "choices": [[name, options, told(name)] for name, options in guide.choices.items()],
        "sliders": [
            asdict(slider)
            | {"meaning": told(k), "source": guide.sources.get(k, ())[:2], "reconciled": k in sides}
            for k, slider in inputs.sliders.items()
        ],
        "clicks": [
            {"name": k, "label": c.label, "moves": c.moves} for k, c in inputs.clicks.items()
        ],
        "space": _geometry(problem.space) if session.has_map else None,
    }


def _basis(problem: Problem, name: str, part: str) -> str:
    """What "cases" or "spending" is, if the problem has no words for it."""
    if name in problem.meanings:
        return ""
    return f"(as {name}= counts it)" if getattr(problem, name) else f"(the {part}' part of J)"


def asked(session: Session) -> dict[str, Any]:
    """The settings, solved or not."""
    inputs = session.inputs
    values = {k: session.value(k) for k in [*inputs.sliders, *inputs.guide.choices, "use"]}
    sides = [
        side
        for side, wanted in inputs.sides.items()
        if all(np.array_equal(session.value(name), value) for name, value in wanted.items())
    ]
    return {
        "values": {k: v.factor if isinstance(v, Times) else v for k, v in values.items()},
        "changed": list(session.settings),
        "side": sides[0] if sides else None,
        "example": session.example,
        "marks": picture.marks(session, session.settings),
        "solved": session.settings == session.shown.settings,
    }


def summary(session: Session) -> dict[str, Any]:
    """The numbers of the run on show and of the pinned one, and the code."""
    shown, found = session.shown, session.shown.reproduction
    return _numbers(shown) | {
        "without": _finite(shown.without.attrs["objective"]),
        "burden": _finite(shown.without.attrs["cases"]),
        "status": shown.status,
        "sweeps": int(shown.result.attrs.get("sweeps", 0)),
        "optima": [*map(_finite, shown.optima)],
        "optimum": shown.optimum,
        "r0": found and {"value": _finite(found.value), "note": found.note},
        "pinned": session.pinned and _numbers(session.pinned),
        "differences": session.differences(),
        "code": keeping.code(session),
    }


def _numbers(run: Solved) -> dict[str, Any]:
    found = {name: run.result.attrs[name] for name in ("objective", "spending")}
    return {name: _finite(value) for name, value in (found | {"averted": run.averted}).items()}


def frames(session: Session) -> dict[str, Any]:
    """The maps at every kept time."""
    values, label = picture.maps(session)
    if (block := _block(session.inputs.given.space)) > 1:
        for axis in (2, 3):
            starts = np.arange(0, values.shape[axis], block)
            counts = np.diff([*starts, values.shape[axis]]).reshape(-1, *[1] * (3 - axis))
            values = np.add.reduceat(values, starts, axis) / counts
    palette = colormaps[colour_map(session.compartment)](np.arange(256), bytes=True)
    return {
        "compartment": session.compartment,
        "perHead": session.per_head,
        "label": label,
        "times": session.shown.result.time.values.tolist(),
        "values": _packed(values),
        "highest": picture.highest(values),
        "telling": picture.telling_frame(values),
        "palette": palette.tobytes(),
    }


def charts(session: Session) -> dict[str, Any]:
    return {
        "place": session.place,
        "here": picture.here(session),
        "states": [*map(_chart, picture.states(session))],
        "reproduction": [*map(_chart, picture.reproduction(session))],
        "controls": [*map(_chart, picture.controls(session))],
        "limits": [
            account._asdict() | {"charts": [*map(_chart, account.charts)]}
            for account in limits.accounts(session)
        ],
    }


def _chart(chart: Chart) -> dict[str, Any]:
    lines = [
        {"role": line.role, "label": line.label, "points": _packed([line.times, line.values])}
        for line in chart.lines
    ]
    return chart._asdict() | {"lines": lines}


def _block(space: Space) -> int:
    return -(-max(space.shape) // MAX_SIDE) if isinstance(space, Grid) else 1


def _geometry(space: Space) -> dict[str, Any]:
    """A grid's size, or each region's outline as an SVG path in a box whose longer side is 1000."""
    if not isinstance(space, Regions):
        return {"rows": space.shape[0], "columns": space.shape[1], "block": _block(space)}
    paths = region_paths(space)
    points = np.vstack([np.asarray(path.vertices) for path in paths])
    corner, extent = np.array([points[:, 0].min(), points[:, 1].max()]), np.ptp(points, axis=0)
    zoom, regions = np.array([1000, -1000]) / extent.max(), []
    for name, path in zip(words.region_names(space), paths, strict=True):
        rings = [(np.asarray(ring) - corner) * zoom for ring in path.to_polygons()]
        text = "".join("M" + "L".join(f"{x:.1f} {y:.1f}" for x, y in ring) + "Z" for ring in rings)
        middle = ((centroid(path) - corner) * zoom).tolist() if rings else None
        width = float(np.ptp(np.vstack(rings)[:, 0])) if rings else 0
        title = f"region {name}" if name.isdigit() else name
        regions.append({"name": title, "path": text, "centre": middle, "width": width})
    return {"regions": regions, "size": (extent * zoom[0]).tolist(), "tiles": not space.outlines}


def _packed(values: Any) -> bytes:
    return np.asarray(values, "<f4").tobytes()


def _finite(value: float | None) -> float | None:
    return float(value) if value is not None and np.isfinite(value) else None
