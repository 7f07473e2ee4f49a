"""One explorer for any problem. docs/explorer.md is its manual.

`inputs` gathers what can be changed, from `sliders`, `clicks` and a paper's `guide`. `session`
holds the settings, and `runs` solves them. `picture` and `limits` pick what is shown: `still` draws
it with matplotlib, `tables` writes it as CSV, and `widget` sends it, as `messages`, to `browser/`.
"""

import base64
import os
import uuid
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from epilib.core.problem import Problem
from epilib.explorer import keeping, still
from epilib.explorer.runs import other_optimum
from epilib.explorer.session import Session
from epilib.plot.style import png

__all__ = ["Explorer", "explore", "other_optimum"]

# A live panel hides this. In JupyterLab, this in turn hides a panel that cannot be loaded.
SAVED_PICTURE = """<div class="epilib-still {name}"><style>
.jp-OutputArea-child:has(+ .jp-OutputArea-child .{name}):not(:has(.epilib)) {{ display: none }}
</style><p>A saved picture of the explorer. Run the cell to bring it to life.</p>
<img alt="The explorer's curves and maps" src="data:image/png;base64,{image}"></div>"""


class Explorer:
    """What `explore` returns. It shows itself in a notebook, and follows what is done there."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._widget: Any = None
        self._still = f"epilib-{uuid.uuid4().hex}"

    def __repr__(self) -> str:
        return f"<Explorer of {repr(self.problem).strip('<>')}>"

    def _ipython_display_(self) -> None:
        """The panel, and its picture as an output of its own, which outlives the kernel."""
        from IPython.display import display

        if os.environ.get("EPILIB_STILL", "0") not in ("", "0"):
            display(self._picture(), raw=True)
            return
        from epilib.explorer.widget import Widget

        self._widget = self._widget or Widget(self._session, self._still, self._redraw)
        view = {"version_major": 2, "version_minor": 0, "model_id": self._widget.model_id}
        display({"text/plain": "", "application/vnd.jupyter.widget-view+json": view}, raw=True)
        display(self._saved_picture(), raw=True, display_id=self._still)

    def _picture(self) -> dict[str, str]:
        image = png(still.draw(self._session)[0], dpi=90)
        return {"text/plain": repr(self), "image/png": base64.b64encode(image).decode()}

    def _saved_picture(self) -> dict[str, str]:
        bundle = self._picture()
        return bundle | {
            "text/html": SAVED_PICTURE.format(name=self._still, image=bundle["image/png"])
        }

    def _redraw(self) -> None:
        from IPython.display import update_display

        update_display(self._saved_picture(), raw=True, display_id=self._still)

    @property
    def problem(self) -> Problem:
        """The problem behind the picture."""
        return self._session.shown.problem

    @property
    def result(self) -> xr.Dataset:
        """Its solution, as `solve` gives it."""
        return self._session.shown.result

    @property
    def code(self) -> str:
        """Lines of Python that give `result` again."""
        return keeping.code(self._session)

    def keep(self) -> Path:
        """Save `result` as netCDF, under a new name in the explorer's folder."""
        return keeping.keep(self._session)

    def animate(self, path: str | os.PathLike[str] | None = None) -> Path:
        """Save the run as a GIF: to `path`, or else under a new name in the explorer's folder."""
        return keeping.animate(self._session, path)


def explore(
    problem: Problem,
    *,
    ranges: Mapping[str, Any] | None = None,
    compartment: str | None = None,
    place: Any = None,
    folder: str | os.PathLike[str] = "runs",
    solver: Mapping[str, Any] | None = None,
    infected: Sequence[str] | None = None,
    transmission: Sequence[str] | None = None,
) -> Explorer:
    """Maps, curves and sliders that solve a problem again as it is changed. End a cell with it.

    It is the wrong tool for a problem that takes minutes to solve: use `scan` for that.

    ranges: by a slider's name, (low, high), or (low, high, "log" or "linear"), or None to hide it.
    compartment, place: what the maps and the curves show at first.
    folder: where kept runs and animations go.
    solver: keywords for `solve`, such as {"max_sweeps": 200}.
    infected, transmission: as `epilib.r0` takes them. With them, the panel shows R₀.
    """
    session = Session(problem, ranges, compartment, place, folder, solver, infected, transmission)
    return Explorer(session)
