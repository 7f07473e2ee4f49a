"""The digests in scan folders of formats 1 and 2, which releases 0.1.0 and 0.2.0 wrote.

What these functions return must never change. Both formats also hashed any of epilib's own code
that they met, such as a paper's cost function. That code may have changed since, so a digest that
covers it and differs proves nothing, and `Folder` then solves some points again to decide.
"""

from collections.abc import Iterable
from types import FunctionType

from epilib.analysis.scan.digests import (
    FIELDS,
    LIBRARIES,
    Hasher,
    digest,
    fields_of,
    is_epilibs,
    is_users,
    layout_of,
    package_of,
)
from epilib.core.problem import Problem
from epilib.core.terms import ByLink, ByTime
from epilib.solver import Objective

# Fields that came after format 1, with their defaults. They are hashed only where they are used.
LATER_FIELDS = {"peak": None, "shared": False, "hold": 1, "per_place": None, "final": None}


class Format2Hasher(Hasher):
    """Hashes as format 2 did. `met_internals` tells if that took in epilib's own code or data."""

    def reads_code_of(self, function: FunctionType) -> bool:
        self.met_internals |= is_epilibs(function)
        return package_of(function) not in LIBRARIES

    def object_contents(self, value: object) -> Iterable[object]:
        self.met_internals |= is_epilibs(type(value))
        return super().object_contents(value)


class Format1Hasher(Format2Hasher):
    """Hashes as format 1 did.

    That did not look inside classes and modules. `is_incomplete` tells if it met one of the user's.
    """

    def problem_digest(self, problem: Problem) -> str:
        others = {"space": layout_of(problem.space), "sites": problem.sites, "recipe": None}
        return self.digest(_format_1_fields(problem) | others)

    def module_attributes(self, values: list[object], names: list[str]) -> list[object]:
        return []

    def class_attributes(self, value: object) -> list[object]:
        self.is_incomplete |= is_users(value)
        return []

    def object_contents(self, value: object) -> Iterable[object]:
        kind = type(value)
        self.is_incomplete |= is_users(kind)
        is_term = kind in (*FIELDS, ByTime, ByLink) and kind is not Problem
        self.met_internals |= is_epilibs(kind) and not is_term
        methods = [part for part in vars(kind).values() if isinstance(part, FunctionType)]
        return kind.__name__, _format_1_fields(value), methods if callable(value) else None


def _format_1_fields(value: object) -> dict[str, object]:
    later = LATER_FIELDS if type(value) in FIELDS else {}
    return {
        name: field
        for name, field in fields_of(value).items()
        if not name.startswith("_") and not (name in later and field == later[name])
    }


def format_2_functions_digest(objective: Objective) -> str:
    """Return the digest of a problem's traces, with the items in the order of format 2."""
    model = objective.model
    items: list[object] = [*model.shape, *model.compartments]
    for control in model.controls:
        items += [control.name, control.idle, control.on_links, control.switch]
    for constraint in model.constraints:
        items += [constraint.name, constraint.trace, constraint.at_each_step, constraint.at_end]
    items += [model.step, model.cost, model.cost_sees_controls, model.final_cost]
    items += [model.cases, model.spending]
    ode = model.ode
    if model.cases and not model.cases_at_end and not ode:  # format 2 had no such problem
        items.append("cases see the controls")
    items += [ode.dt, ode.rates, ode.cost, ode.idle_cost] if ode else [None]
    return digest([getattr(item, "digest", item) for item in items])
