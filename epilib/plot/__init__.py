"""Figures of results. Each function returns a matplotlib Figure and changes no global setting.

A figure of one panel can be drawn in your own axes, with `ax=`. `maps` also draws the contours of
a scan over two parameters, and `tornado` the sensitivity indices of R₀.
"""

from epilib.plot.economics import acceptability, plane
from epilib.plot.fitting import fit
from epilib.plot.parameters import equilibria, prcc, tornado
from epilib.plot.places import layout, maps
from epilib.plot.series import controls, curves

__all__ = [
    "acceptability",
    "controls",
    "curves",
    "equilibria",
    "fit",
    "layout",
    "maps",
    "plane",
    "prcc",
    "tornado",
]


def __getattr__(name: str) -> None:
    raise AttributeError(
        f"module 'epilib.plot' has no attribute {name!r}. plot.maps(scan, 'objective') draws "
        "contours, plot.equilibria a bifurcation diagram, and plot.tornado sensitivity indices"
    )
