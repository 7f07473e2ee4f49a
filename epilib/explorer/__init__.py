"""An interactive panel for any problem. docs/explorer.md is its manual.

guide, sliders, clicks   what the problem offers to change
inputs                   gathers those, and turns their settings into a changed problem
runs                     solves that problem
session                  the panel's state: the settings, the solved problem and the view
charts                   the numbers behind each chart and map
still, export            the same as a matplotlib figure (the *still*), and as files
messages, widget         the live panel in the kernel; browser/ has its JavaScript and CSS
"""

import base64
import os
import uuid
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import xarray as xr

from epilib.core.problem import Problem
from epilib.explorer import export, still
from epilib.explorer.runs import other_optimum
from epilib.explorer.session import Session
from epilib.explorer.sliders import Ranges
from epilib.plot.style import png

if TYPE_CHECKING:  # anywidget is imported only when a live panel is shown
    from epilib.explorer.widget import Widget

__all__ = ["Explorer", "explore", "other_optimum"]

# A live panel hides this picture. In JupyterLab, its style hides a panel that cannot be loaded.
SAVED_PICTURE = """<div class="epilib-still {name}"><style>
.jp-OutputArea-child:has(+ .jp-OutputArea-child .{name}):not(:has(.epilib)) {{ display: none }}
</style><p>A saved picture of the explorer. Run the cell to bring it to life.</p>
<img alt="The explorer's curves and maps" src="data:image/png;base64,{image}"></div>"""
PICTURE_DPI = 90  # readable, and small enough to store in a notebook


class Explorer:
    """What `explore` returns. A notebook shows it as a panel, which its properties follow."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._widget: Widget | None = None
        self._picture_id = f"epilib-{uuid.uuid4().hex}"

    def __repr__(self) -> str:
        return f"<Explorer of {repr(self.problem).strip('<>')}>"

    def _ipython_display_(self) -> None:
        """Show the panel, and its picture as a separate output, which outlives the kernel."""
        from IPython.display import display

        if os.environ.get("EPILIB_STILL", "0") not in ("", "0"):
            display(self._draw_picture(), raw=True)
            return
        from epilib.explorer.widget import Widget

        self._widget = self._widget or Widget(self._session, self._picture_id, self._redraw)
        view = {"version_major": 2, "version_minor": 0, "model_id": self._widget.model_id}
        display({"text/plain": "", "application/vnd.jupyter.widget-view+json": view}, raw=True)
        display(self._draw_saved_picture(), raw=True, display_id=self._picture_id)

    def _draw_picture(self) -> dict[str, str]:
        image = png(still.draw(self._session)[0], dpi=PICTURE_DPI)
        return {"text/plain": repr(self), "image/png": base64.b64encode(image).decode()}

    def _draw_saved_picture(self) -> dict[str, str]:
        bundle = self._draw_picture()
        bundle["text/html"] = SAVED_PICTURE.format(name=self._picture_id, image=bundle["image/png"])
        return bundle

    def _redraw(self) -> None:
        from IPython.display import update_display

        update_display(self._draw_saved_picture(), raw=True, display_id=self._picture_id)

    @property
    def problem(self) -> Problem:
        """The problem that is on show."""
        return self._session.shown.problem

    @property
    def result(self) -> xr.Dataset:
        """The solution of that problem, as `solve` gives it."""
        return self._session.shown.result

    @property
    def code(self) -> str:
        """Lines of Python that give `result` again."""
        return export.source_code(self._session)

    def keep(self, figure: str | os.PathLike[str] | None = None) -> Path:
        """Save `result` as netCDF, or its charts as a figure for a paper, and return the path.

        Parameters
        ----------
        figure : str or path, optional
            A file for the charts and maps, such as "charts.pdf", "charts.svg" or "charts.png".
            Without it, `result` is saved under a new name in the explorer's folder.

        Returns
        -------
        pathlib.Path
            The file that was written.
        """
        if figure is None:
            return export.save_result(self._session)
        path = Path(figure)
        path.write_bytes(export.figure_file(self._session, path.suffix[1:]))
        return path

    def animate(self, path: str | os.PathLike[str] | None = None) -> Path:
        """Save the run as a GIF: to `path`, or else under a new name in the explorer's folder."""
        return export.save_animation(self._session, path)


def explore(
    problem: Problem,
    *,
    ranges: Ranges | None = None,
    compartment: str | None = None,
    place: tuple[int, int] | str | None = None,
    folder: str | os.PathLike[str] = "runs",
    solver: Mapping[str, object] | None = None,
    infected: Sequence[str] | None = None,
    transmission: Sequence[str] | None = None,
) -> Explorer:
    """Make a panel of maps, curves and sliders, which solves a problem again as it is changed.

    End a notebook cell with it. For a problem that takes minutes to solve, use `scan` instead.

    Parameters
    ----------
    problem : Problem
        The problem to begin with. Its `meanings` give the panel's words and units.
    ranges : dict, optional
        By a slider's name: (low, high), or (low, high, "log" or "linear"), or None to hide it. By
        default a positive number ranges from a tenth to ten times its value.
    compartment : str, optional
        The compartment that the maps and the curves show at first. By default it is `I`, if the
        model has one.
    place : tuple of int or str, optional
        The cell or the region whose curves are shown at first. By default it is a protected or
        controlled place, or else the place of the outbreak.
    folder : str or path, default "runs"
        Where runs and animations are saved.
    solver : dict, optional
        Keywords for `solve`, such as {"max_sweeps": 200}.
    infected : list of str, optional
        The compartments that carry the infection. With this and `transmission`, the panel shows R₀.
    transmission : list of str, optional
        Names of parameters. The new infections are the terms that vanish when these are 0.

    Returns
    -------
    Explorer
        A notebook shows it as the panel. `.problem`, `.result` and `.code` follow what is on show,
        and `.keep()` and `.animate()` save it.

    Examples
    --------
    >>> import epilib
    >>> problem = epilib.Problem(
    ...     lambda x, u, p, space: {"I": (1 + p.r - u.v) * x.I},
    ...     steps=10,
    ...     initial={"I": 1},
    ...     parameters={"r": 0.2},
    ...     controls={"v": epilib.Control(price=10)},
    ...     cost=lambda x, p: x.I,
    ... )
    >>> explorer = epilib.explore(problem, ranges={"r": (0.1, 0.5)})
    >>> explorer.result.attrs["status"]
    'converged'
    """
    return Explorer(
        Session(problem, ranges, compartment, place, folder, solver, infected, transmission)
    )
