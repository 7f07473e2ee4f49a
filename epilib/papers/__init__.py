"""The five papers. `epilib.papers.<key>.problem(**keywords)` builds a paper's problem.

Each paper has a subpackage with the same modules:

    model        the optimal control problem; start reading here
    values       where each value comes from, and the scenarios that the paper simulates
    printed      the costate equations and control formulas, as the paper prints them
    claims       the numbers that the paper states, and how to compute each
    conclusions  the paper's conclusions, and the tests that decide them
    remarks      explanations of where the paper and the computation disagree

Three kinds of value are told apart throughout:

    printed      stated in the paper
    reconciled   the printed values, with the changes needed to reproduce the paper's results
    stand-in     fitted to the paper's results, because its table of values was unavailable
"""

from importlib import import_module
from types import ModuleType

KEYS = ("sis_cell", "sir_patch", "sir_vaccination", "sirs_threshold", "covid_regions")


def __getattr__(name: str) -> ModuleType:
    if name in KEYS:
        return import_module(f"epilib.papers.{name}")
    raise AttributeError(f"there is no paper {name!r}; choose from {', '.join(KEYS)}")


def __dir__() -> list[str]:
    return list(KEYS)
