"""Optimal control of multi-region epidemics. Write one time step, or the rates; solve it."""

from importlib import import_module
from typing import Any

from epilib.core.ode import ODE
from epilib.core.problem import Problem
from epilib.core.results import VERSION, load
from epilib.core.spaces import Grid, Regions
from epilib.core.terms import Budget, ByLink, ByTime, Control
from epilib.display import summaries as _summaries
from epilib.solver import ConvergenceError, simulate, solve

__version__ = VERSION
_summaries.register(lambda problem: import_module("epilib.analysis.derive").equations_html(problem))

# The rest is imported on first use, which keeps matplotlib, scipy and the widgets out of a solve.
_LAZY = {
    "icer": "analysis.costeffect",
    "best_strategy": "analysis.costeffect",
    "strategies": "analysis.costeffect",
    "acceptability": "analysis.costeffect",
    "read_regions": "readers",
    "read_counts": "readers",
    "read_strategies": "readers",
    "r0": "analysis.dynamics.reproduction",
    "equilibria": "analysis.dynamics.equilibria",
    "fit": "analysis.fit",
    "sensitivity": "analysis.sensitivity",
    "latin_hypercube": "analysis.global_sensitivity",
    "prcc": "analysis.global_sensitivity",
    "scan": "analysis.scan",
    "audit": "analysis.audit",
    "derive": "analysis.derive",
    "check": "shortcuts",
    "explore": "explorer",
}

__all__ = [
    "ODE", "Budget", "ByLink", "ByTime", "Control", "ConvergenceError", "Grid", "Problem",
    "Regions", "acceptability", "audit", "best_strategy", "check", "derive", "equilibria",
    "explore", "fit", "icer", "latin_hypercube", "load", "papers", "plot", "prcc", "r0",
    "read_counts", "read_regions", "read_strategies", "scan", "sensitivity", "simulate", "solve",
    "steppers", "strategies",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    if name in _LAZY:
        return getattr(import_module(f"epilib.{_LAZY[name]}"), name)
    if name in __all__:
        return import_module(f"epilib.{name}")
    raise AttributeError(f"module 'epilib' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
