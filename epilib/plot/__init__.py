"""Figures of results. Each function returns a matplotlib Figure and changes no global setting."""

from epilib.plot.dynamics import equilibria, prcc
from epilib.plot.economics import acceptability, plane, tornado
from epilib.plot.fitting import fit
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
