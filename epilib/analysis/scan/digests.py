"""Digests that tell whether a scan's saved points still belong to it, in any later process."""

import hashlib
import sys
from collections.abc import Iterator, Mapping
from functools import partial
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import jax
import numpy as np
import pandas as pd
import xarray as xr

from epilib.core.problem import Problem
from epilib.core.spaces import Regions
from epilib.core.terms import Budget, Control
from epilib.solver.passes import Passes

LIBRARIES = {"jax", "jaxlib", "numpy", "scipy", "pandas", "xarray"}  # known by name, not by code


def sign(passes: Passes) -> dict[str, str]:
    """Digests of a problem's numbers, and of what its functions compute."""
    problem = passes.problem
    terms = [
        {k: v for k, v in vars(term).items() if not callable(v) and k not in ("where", "links")}
        for term in [*problem.controls.values(), *problem.budgets.values()]
    ]
    values = {k: (type(v).__name__, problem.value(k)) for k, v in problem.parameters.items()}
    numbers = [problem.steps, problem.initial, values, problem.use, problem.sites, terms]
    traces = [getattr(part, "digest", part) for part in jax.tree.leaves(passes.model, _is_none)]
    return {"digest": digest([*numbers, _space(problem)]), "trace": digest(traces)}


def digest(value: Any) -> str:
    return Reading().digest(value)


class Reading:
    """Reads values, and functions that cannot be traced: their code, and all that it names."""

    def digest(self, value: Any) -> str:
        return hashlib.sha256("\0".join(self._parts(value, ())).encode()).hexdigest()[:32]

    def _parts(self, value: Any, seen: tuple[int, ...]) -> Iterator[str]:
        if isinstance(value, str | bytes | int | float | np.generic | range | None):
            yield repr(value)
        elif isinstance(value, np.ndarray) and value.dtype != object:
            yield f"{value.dtype}{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
        elif id(value) not in seen:
            yield "("
            for item in self._contents(value):
                yield from self._parts(item, (*seen, id(value)))
            yield ")"

    def _contents(self, value: Any) -> Any:
        if isinstance(value, FunctionType) and _package(value.__module__) not in LIBRARIES:
            code, scope = value.__code__, value.__globals__
            closure = [cell.cell_contents for cell in value.__closure__ or ()]
            used = [scope[name] for name in _names(code) if name in scope]
            used += self.through_modules([*closure, *used], _names(code))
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
            return [value.__name__, *self.of_class(value)]
        if hasattr(value, "__wrapped__"):  # under jax.jit, say
            return [value.__wrapped__]
        if hasattr(value, "__array__"):
            return [np.asarray(value).tolist()]
        return self.of_object(value)

    def through_modules(self, values: list[Any], names: list[str]) -> list[Any]:
        """What code with these names can reach through the user's modules, as `config.rate`."""
        modules, found = [v for v in values if isinstance(v, ModuleType) and _is_users(v)], []
        for module in modules:
            for part in (vars(module)[name] for name in names if name in vars(module)):
                if not isinstance(part, ModuleType):
                    found.append(part)
                elif _is_users(part) and part not in modules:
                    modules.append(part)
        return found

    def of_class(self, value: Any) -> list[Any]:
        classes = filter(_is_users, value.__mro__) if isinstance(value, type) else ()
        return [
            getattr(part, "fget", part)  # a property is its function
            for kind in classes
            for name, part in vars(kind).items()
            if name == "__call__" or not name.startswith(("__", "_abc"))
        ]

    def of_object(self, value: Any) -> Any:
        slots = {k: getattr(value, k, None) for k in getattr(value, "__slots__", ())}
        return type(value), getattr(value, "__dict__", {}), slots


class Format1(Reading):
    """The reading behind the digests in a folder of format 1. It must never change.

    It does not see into classes and modules. `is_blind` says whether it has met one of the user's.
    """

    is_blind = False

    def sign(self, problem: Problem) -> str:
        return self.digest(self._fields(problem) | {"space": _space(problem), "recipe": None})

    def through_modules(self, values: list[Any], names: list[str]) -> list[Any]:
        return []

    def of_class(self, value: Any) -> list[Any]:
        self.is_blind = self.is_blind or _is_users(value)
        return []

    def of_object(self, value: Any) -> Any:
        self.is_blind = self.is_blind or _is_users(type(value))
        methods = [v for v in vars(type(value)).values() if isinstance(v, FunctionType)]
        return type(value).__name__, self._fields(value), methods if callable(value) else None

    def _fields(self, value: Any) -> dict[str, Any]:
        """An object's public fields, less those that epilib's own have gained, while unused."""
        later: dict[type, dict[str, Any]] = {
            Problem: {"peak": None},
            Control: {"shared": False, "hold": 1},
            Budget: {"per_place": None, "final": None},
        }
        unused = later.get(type(value), {})
        fields = getattr(value, "__dict__", {}).items()
        labels: dict[type, list[str]] = {Problem: ["meanings"], Regions: ["names", "table"]}
        fields = [(k, v) for k, v in fields if k not in labels.get(type(value), [])]
        return {k: v for k, v in fields if k[0] != "_" and not (k in unused and v == unused[k])}


def _is_none(value: Any) -> bool:
    return value is None


def _space(problem: Problem) -> list[Any]:
    return [getattr(problem.space, name, None) for name in ("coords", "pairs", "weights")]


def _package(name: Any) -> str:
    return str(name).split(".")[0]


def _is_users(value: Any) -> bool:
    """Whether a module, class or function is neither Python's, a known library's, nor ours."""
    package = _package(value.__name__ if isinstance(value, ModuleType) else value.__module__)
    return package not in {*LIBRARIES, *sys.stdlib_module_names, "epilib"}


def _names(code: CodeType) -> list[str]:
    inner = [_names(constant) for constant in code.co_consts if isinstance(constant, CodeType)]
    return [*code.co_names, *(name for names in inner for name in names)]
