"""Digests (hashes) that tell whether the saved points of a scan still belong to it.

A digest must be the same in every process and in every later version of epilib. It therefore
covers only what a user can name: the arguments of a Problem, listed here one by one, and the
user's own code. Of epilib's functions it covers the name alone.
"""

import copy
import hashlib
import sys
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from types import CodeType, FunctionType, MethodType, ModuleType

import numpy as np
import pandas as pd
import xarray as xr

from epilib.core.problem import Problem
from epilib.core.spaces import Space
from epilib.core.terms import Budget, Control
from epilib.solver import Objective

LIBRARIES = {"jax", "jaxlib", "numpy", "scipy", "pandas", "xarray"}  # hashed by name, not by code

# Saved folders depend on these lists and their order. A new field needs a new folder format.
FIELDS: dict[type, tuple[str, ...]] = {
    Problem: (
        *("step", "space", "steps", "cost", "final_cost", "cases", "spending", "peak"),
        *("initial", "parameters", "controls", "budgets", "use"),
    ),
    Control: (
        *("lower", "upper", "price", "where", "links"),
        *("idle", "free", "switch", "shared", "hold"),
    ),
    Budget: ("spend", "total", "per_step", "per_place", "final"),
}


def digest(value: object) -> str:
    """Return the digest of a value, which may hold functions."""
    return Hasher().digest(value)


def digests_of(objective: Objective) -> dict[str, str]:
    """Return the digests of a problem's values, and of what its traced functions compute."""
    model = objective.model
    traces = sorted({(trace.role, trace.digest) for trace in model.traces()})
    # A function of (x, p) has the same trace as one of (x, u, p, space), but counts step N too.
    functions = [traces, model.cost_sees_controls, model.cases_at_end]
    return {"digest": values_digest(objective.problem), "trace": digest(functions)}


def is_same_problem(a: Problem, b: Problem) -> bool:
    """Return whether two problems have equal values, and functions that trace to the same code."""
    a, b = copy.copy(a), copy.copy(b)
    for problem in a, b:  # the order of the parameters counts in a digest
        problem.parameters = dict(sorted(problem.parameters.items()))
    return digests_of(Objective.of(a)) == digests_of(Objective.of(b))


def values_digest(problem: Problem) -> str:
    """Return the digest of all that a problem holds except its functions."""
    terms = [
        {
            name: value
            for name, value in fields_of(term).items()
            if not callable(value) and name not in ("where", "links")  # the sites cover these
        }
        for term in [*problem.controls.values(), *problem.budgets.values()]
    ]
    parameters = {
        name: (type(value).__name__, problem.value(name))
        for name, value in problem.parameters.items()
    }
    values = [problem.steps, problem.initial, parameters, problem.use, problem.sites, terms]
    return digest([*values, layout_of(problem.space)])


def fields_of(value: object) -> dict[str, object]:
    """Return the fields of an object by name. Of epilib's objects, only the public ones."""
    if type(value) in FIELDS:
        return {name: getattr(value, name) for name in FIELDS[type(value)]}
    fields = getattr(value, "__dict__", {})
    if is_epilibs(type(value)):
        return {name: fields[name] for name in sorted(fields) if not name.startswith("_")}
    return fields


def layout_of(space: Space) -> list[object]:
    """Return the labels of the places, the links, and the links' weights."""
    return [getattr(space, name, None) for name in ("coords", "pairs", "weights")]


class Hasher:
    """Hashes values, and functions that cannot be traced, such as those in a scan's `keep`.

    A function is hashed by its bytecode and by every value that the bytecode refers to.
    """

    met_internals = is_incomplete = False  # only the hashers in `old_digests` set these

    def digest(self, value: object) -> str:
        return hashlib.sha256("\0".join(self._tokens(value, ())).encode()).hexdigest()[:32]

    def _tokens(self, value: object, parents: tuple[int, ...]) -> Iterator[str]:
        """Spell a value out. `parents` has the ids of its containers, to stop at a cycle."""
        if isinstance(value, str | bytes | int | float | np.generic | range | None):
            yield repr(value)
        elif isinstance(value, np.ndarray) and value.dtype != object:
            yield f"{value.dtype}{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
        elif id(value) not in parents:
            yield "("
            for item in self._contents(value):
                yield from self._tokens(item, (*parents, id(value)))
            yield ")"

    def _contents(self, value: object) -> Iterable[object]:
        if isinstance(value, FunctionType) and self.reads_code_of(value):
            code, scope = value.__code__, value.__globals__
            closure = [cell.cell_contents for cell in value.__closure__ or ()]
            used = [scope[name] for name in _names(code) if name in scope]
            used += self.module_attributes([*closure, *used], _names(code))
            return code, closure, used, value.__defaults__, value.__kwdefaults__
        if isinstance(value, CodeType):
            return value.co_code, value.co_consts, value.co_names
        if isinstance(value, MethodType):
            return value.__func__, value.__self__
        if isinstance(value, partial):
            return value.func, value.args, value.keywords
        if isinstance(value, xr.Dataset | xr.DataArray | pd.Series | pd.DataFrame):
            return [value.to_dict()]
        if isinstance(value, Mapping):
            return list(value.items())
        if isinstance(value, set | frozenset):
            return sorted(map(self.digest, value))
        if isinstance(value, list | tuple):
            return value
        if isinstance(value, ModuleType | type | FunctionType):
            return [value.__name__, *self.class_attributes(value)]
        if hasattr(value, "__wrapped__"):  # for example, a function under jax.jit
            return [value.__wrapped__]
        if hasattr(value, "__array__"):
            return [np.asarray(value).tolist()]
        return self.object_contents(value)

    def reads_code_of(self, function: FunctionType) -> bool:
        return package_of(function) not in {*LIBRARIES, "epilib"}

    def module_attributes(self, values: list[object], names: list[str]) -> list[object]:
        """Return what code with these names can reach in the user's modules, as `config.rate`."""
        modules = [value for value in values if isinstance(value, ModuleType) and is_users(value)]
        found: list[object] = []
        for module in modules:
            for part in (vars(module)[name] for name in names if name in vars(module)):
                if not isinstance(part, ModuleType):
                    found.append(part)
                elif is_users(part) and part not in modules:
                    modules.append(part)
        return found

    def class_attributes(self, value: object) -> list[object]:
        classes = filter(is_users, value.__mro__) if isinstance(value, type) else ()
        return [
            getattr(part, "fget", part)  # a property is hashed as its function
            for kind in classes
            for name, part in vars(kind).items()
            if name == "__call__" or not name.startswith(("__", "_abc"))
        ]

    def object_contents(self, value: object) -> Iterable[object]:
        slots = {name: getattr(value, name, None) for name in getattr(value, "__slots__", ())}
        return type(value), fields_of(value), slots


def package_of(value: object) -> str:
    """Return the name of the top-level package of a module, class or function."""
    module = value.__name__ if isinstance(value, ModuleType) else value.__module__
    return str(module).split(".")[0]


def is_epilibs(value: object) -> bool:
    return package_of(value) == "epilib"


def is_users(value: object) -> bool:
    """Whether a module, class or function is neither Python's, a known library's, nor epilib's."""
    return package_of(value) not in {*LIBRARIES, *sys.stdlib_module_names, "epilib"}


def _names(code: CodeType) -> list[str]:
    """Return the global names and attributes that a function and its inner functions use."""
    inner = [_names(constant) for constant in code.co_consts if isinstance(constant, CodeType)]
    return [*code.co_names, *(name for names in inner for name in names)]
