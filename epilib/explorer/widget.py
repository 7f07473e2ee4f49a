"""The kernel's side of the live explorer.

The browser sends a batch of edits and waits for `answered` before it sends the next, so no queue
builds up, and nothing runs here unless a browser asks. `browser/link.js` is the other side.
"""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import anywidget
import numpy as np
import traitlets
from matplotlib import colormaps

from epilib.core.spaces import Regions, Space
from epilib.core.values import choice
from epilib.explorer import keeping, picture, recipes
from epilib.explorer.changes import Times
from epilib.explorer.session import Session
from epilib.plot.places import centre, colour_map, shapes
from epilib.plot.words import USUAL as NAMES

BROWSER = Path(__file__).with_name("browser")
SCRIPTS = ["basics", "link", "maps", "curves", "sliders", "economics", "main"]
EDITS = ["set", "click", "switch", "reset", "show", "look"]  # methods of Session
MAX_SIDE = 150  # a larger grid is drawn as the means of square blocks


class Widget(anywidget.AnyWidget):
    # A widget is one module, so the scripts are joined, and share their names without imports.
    _esm = "\n".join((BROWSER / f"{name}.js").read_text(encoding="utf-8") for name in SCRIPTS)
    _css = "\n".join(path.read_text(encoding="utf-8") for path in sorted(BROWSER.glob("*.css")))

    fixed = traitlets.Dict().tag(sync=True)  # the map's shapes, and what can be changed
    asked = traitlets.Dict().tag(sync=True)  # the settings, solved or not
    frames = traitlets.Dict().tag(sync=True)  # the maps and figures of the last good run
    curves = traitlets.Dict().tag(sync=True)
    table = traitlets.Dict().tag(sync=True)
    kept = traitlets.Dict().tag(sync=True)
    message = traitlets.Unicode().tag(sync=True)
    answered = traitlets.Unicode().tag(sync=True)

    def __init__(self, session: Session) -> None:
        super().__init__(fixed=_fixed(session))
        self._session, self._run, self._failure = session, 0, ""
        self._tried = dict(session.settings)
        self._publish()
        self.message = _sentence(session.shown.warning or session.shown.cautions)
        self.on_msg(lambda _widget, request, _buffers: self.answer(request))

    def answer(self, request: dict[str, Any]) -> None:
        """Apply a batch of edits, solve once, and then do what else was asked."""
        session, trouble = self._session, ""
        tasks: dict[str, Any] = {"keep": self._keep, "animate": self._animate}
        tasks["compare"] = self._compare
        with self.hold_sync():  # the browser gets one message
            try:
                for kind, *arguments in request["edits"]:
                    if kind not in tasks:
                        getattr(session, choice("the edit", kind, EDITS))(*arguments)
                self._solve()
                self._publish()
                for kind, *arguments in request["edits"]:
                    if kind in tasks:
                        tasks[kind](*arguments)
            except (Exception, KeyboardInterrupt) as error:
                trouble = _plain(error)
            self.message = (
                trouble
                or self._failure
                or _sentence(session.shown.warning or session.shown.cautions)
            )
            self.answered = request["id"]

    def _solve(self) -> None:
        session, before = self._session, self._session.shown
        if session.settings == self._tried:
            return
        self._tried, self._failure = dict(session.settings), ""
        try:
            session.update()
        except (Exception, KeyboardInterrupt) as error:  # a user's stepper may raise anything
            self._failure = f"{_plain(error)} The picture is of the last settings that worked."
        self._run += session.shown is not before

    def _keep(self) -> None:
        self._saved(keeping.keep(self._session))

    def _animate(self) -> None:
        self._saved(keeping.animate(self._session))

    def _saved(self, path: Path) -> None:
        short = path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path
        self.kept = {"file": str(short), "code": keeping.code(self._session)}

    def _compare(self, combined: bool) -> None:
        table = {"run": self._run, "combined": combined, "rows": [], "message": ""}
        try:
            rows = self._session.compare(combined)
            table["rows"] = rows.astype(object).where(rows.notna(), None).to_dict("records")
        except (Exception, KeyboardInterrupt) as error:
            table["message"] = _plain(error)
        self.table = table

    def _publish(self) -> None:
        """Bring the traits up to date. The large ones are made only if they have changed."""
        session = self._session
        self.asked = _asked(session)
        if (self.frames.get("run"), self.frames.get("compartment")) != (
            self._run,
            session.compartment,
        ):
            self.frames = _frames(session) | {"run": self._run}
        if (self.curves.get("run"), self.curves.get("place")) != (self._run, session.place):
            title, lines = picture.controls(session.shown, session.place)
            states = picture.curves(session.shown, session.place)
            self.curves = {
                "run": self._run,
                "place": session.place,
                "name": picture.place_name(session.given.space, session.place),
                "states": [[k, *map(_packed, pair)] for k, pair in states.items()],
                "title": title,
                "controls": [[label, _packed(line)] for label, line in lines.items()],
            }


def _fixed(session: Session) -> dict[str, Any]:
    paper, problem = session.paper, session.given
    sources, reconciled = (paper.sources, paper.reconciled) if paper else ({}, {})
    return {
        "title": f"{paper.key} · {paper.citation}" if paper else "",
        "note": recipes.note(paper),
        "standIn": bool(paper and not paper.has_printed_values),
        "sides": list(session.sides),
        "compartments": [[name, NAMES.get(name, name)] for name in problem.initial],
        "controls": list(problem.controls),
        "choices": list(session.choices.items()),
        "sliders": [
            asdict(s) | {"source": sources.get(k, ())[:2] or None, "reconciled": k in reconciled}
            for k, s in session.sliders.items()
        ],
        "clicks": [
            {"name": k, "label": c.label, "moves": c.moves} for k, c in session.clicks.items()
        ],
        "space": _geometry(problem.space),
    }


def _asked(session: Session) -> dict[str, Any]:
    values = {name: session.value(name) for name in [*session.sliders, *session.choices, "use"]}
    sides = [
        side
        for side, wanted in session.sides.items()
        if all(np.array_equal(session.value(name), value) for name, value in wanted.items())
    ]
    return {
        "values": {k: v.factor if isinstance(v, Times) else v for k, v in values.items()},
        "changed": list(session.settings),
        "side": sides[0] if sides else None,
        "marks": picture.marks(session, session.settings),
    }


def _frames(session: Session) -> dict[str, Any]:
    shown, values = session.shown, picture.maps(session)
    if (block := _block(session.given.space)) > 1:
        for axis in (2, 3):
            starts = np.arange(0, values.shape[axis], block)
            counts = np.diff([*starts, values.shape[axis]]).reshape(-1, *[1] * (3 - axis))
            values = np.add.reduceat(values, starts, axis) / counts
    palette = colormaps[colour_map(session.compartment)](np.arange(256), bytes=True)
    return {
        "compartment": session.compartment,
        "times": shown.result.time.values.tolist(),
        "values": _packed(values),
        "highest": float(values.max()),
        "telling": picture.telling_frame(values),
        "palette": palette.tobytes(),
        "without": _finite(shown.without.attrs["objective"]),
        "objective": _finite(shown.result.attrs["objective"]),
        "cases": _finite(shown.without.attrs["cases"]),
        "averted": _finite(shown.averted),
        "status": shown.result.attrs["status"],
        "others": json.loads(shown.result.attrs["other_optima"]),
        "sweeps": int(shown.result.attrs["sweeps"]),
    }


def _block(space: Space) -> int:
    return 1 if isinstance(space, Regions) else -(-max(space.shape) // MAX_SIDE)


def _geometry(space: Space) -> dict[str, Any]:
    """A grid's size, or each region's outline as an SVG path in a box whose longer side is 1000."""
    if not isinstance(space, Regions):
        return {"rows": space.shape[0], "columns": space.shape[1], "block": _block(space)}
    paths = shapes(space)
    points = np.vstack([np.asarray(path.vertices) for path in paths])
    corner, extent = np.array([points[:, 0].min(), points[:, 1].max()]), np.ptp(points, axis=0)
    zoom, regions = np.array([1000, -1000]) / extent.max(), []
    for index, path in enumerate(paths):
        rings = [(np.asarray(ring) - corner) * zoom for ring in path.to_polygons()]
        text = "".join("M" + "L".join(f"{x:.1f} {y:.1f}" for x, y in ring) + "Z" for ring in rings)
        middle = ((centre(path) - corner) * zoom).tolist() if rings else None
        width = float(np.ptp(np.vstack(rings)[:, 0])) if rings else 0
        names = {"name": space.label(index), "title": picture.place_name(space, index)}
        regions.append({**names, "path": text, "centre": middle, "width": width})
    return {"regions": regions, "size": (extent * zoom[0]).tolist()}


def _packed(values: np.ndarray) -> bytes:
    return values.astype("<f4").tobytes()


def _finite(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def _sentence(text: str) -> str:
    return text and text.rstrip(".") + "."


def _plain(error: BaseException) -> str:
    if isinstance(error, KeyboardInterrupt):
        return "Interrupted."
    expected = isinstance(error, ValueError | RuntimeError | OSError)
    return _sentence(str(error) if expected else f"{type(error).__name__}: {error}")
