"""Read what a user's function computes, now, as a list of array operations: its trace.

Everything later is compiled from the trace and never calls the function again. Compiled code is
reused only for an equal trace, so it makes no difference where the function finds its constants.
"""

import dis
import gc
import hashlib
import warnings
from collections.abc import Callable, Iterator
from functools import lru_cache
from types import CodeType, FunctionType
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal, subjaxprs

MAX_UNROLLED = 3000  # operations; past this, a function's own loops stay loops


class Trace:
    """A function of arrays, frozen. Two are equal if they compute the same by the same steps."""

    def __init__(self, role: str, function: Callable[..., Any], example: Any) -> None:
        self.role = role
        with jax.enable_x64(True):
            # Without `disable_jit`, a jitted helper would answer from its own cache.
            with jax.disable_jit():
                self._read(function, example)
            if len(self.jaxpr.eqns) > MAX_UNROLLED:
                self._read(function, example)
            parts = [str(jax.tree.structure(example)), str(self._outputs)]
            parts += _spelled(self.jaxpr, self.constants)
            if any(_has_own_derivative(equation) for equation in self.jaxpr.eqns):
                parts += _spelled_value(jax.make_jaxpr(self._pulled_back)(*example))
        self.digest = hashlib.sha256("\0".join(parts).encode()).hexdigest()[:32]

    def __call__(self, *arguments: Any) -> Any:
        flat = jax.core.eval_jaxpr(self.jaxpr, self.constants, *jax.tree.leaves(arguments))
        return jax.tree.unflatten(self._outputs, flat)

    def __hash__(self) -> int:
        return hash(self.digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Trace) and (self.role, self.digest) == (other.role, other.digest)

    def reads(self, first: int, count: int) -> bool:
        """Whether it uses any of these inputs, which are numbered over all its arguments."""
        used = [v for equation in self.jaxpr.eqns for v in equation.invars] + self.jaxpr.outvars
        return not {*map(id, used)}.isdisjoint(map(id, self.jaxpr.invars[first : first + count]))

    def walk(self, *arguments: Any) -> Iterator[tuple[Any, list[Any], list[Any]]]:
        """Compute it an operation at a time, and yield each with its inputs and outputs."""
        variables = [*self.jaxpr.constvars, *self.jaxpr.invars]
        known = dict(zip(variables, [*self.constants, *jax.tree.leaves(arguments)], strict=True))
        for equation in self.jaxpr.eqns:
            inputs = [v.val if isinstance(v, Literal) else known[v] for v in equation.invars]
            outputs = _apply(self.jaxpr, equation, known)
            known.update(zip(equation.outvars, outputs, strict=True))
            yield equation, inputs, outputs

    def _read(self, function: Callable[..., Any], example: Any) -> None:
        # JAX remembers a function that it has traced, so it is handed a new one.
        closed, shapes = jax.make_jaxpr(lambda *a: function(*a), return_shape=True)(*example)
        self.jaxpr, self._outputs = closed.jaxpr, jax.tree.structure(shapes)
        # Copies: the user may change an array later, and JAX must not keep it as float64.
        self.constants = [_copy(constant) for constant in closed.consts]
        if hasattr(self.jaxpr, "consts"):  # newer versions of JAX keep them here too
            self.jaxpr = self.jaxpr.replace(consts=self.constants)

    def _pulled_back(self, *arguments: Any) -> Any:
        values, pull = jax.vjp(self, *arguments)
        return pull(values)


_seen: dict[Trace, None] = {}
_known: dict[Any, Trace] = {}


def trace(role: str, function: Any, adapter: Callable[..., Any], example: Any, key: Any) -> Trace:
    """The trace of `adapter`, which calls the user's `function`, on arrays shaped like `example`.

    key: stands for the adapter and the example.
    """
    memo = (role, function.__code__, key) if _is_closed(function) else None
    if memo in _known:
        return _known[memo]
    found = Trace(role, adapter, example)
    if found not in _seen:
        if _rounded(found) is not None:  # a jitted function may hold a NumPy array as float32
            jax.clear_caches()
            gc.collect()
            found = Trace(role, adapter, example)
        if found != Trace(role, adapter, example):
            raise ValueError(
                f"{role} computes something else each time that it is called, as it does with "
                "np.random. It is read once for the whole run, so draw the numbers beforehand, and "
                "make them a parameter: epilib.ByTime(draws)"
            )
        _remember(_seen, found, None)
    rounded = _rounded(found)
    if rounded is not None:
        warnings.warn(
            f"{role} uses a constant in single precision, so {rounded!s} counts as "
            f"{float(rounded)!r}. Outside a function, make constants with numpy in float64 "
            "(np.array for jnp.array), or make them parameters",
            RuntimeWarning,
            stacklevel=2,
        )
    if memo:
        _remember(_known, memo, found)
    return found


def derived(source: Trace, key: Any, function: Callable[..., Any], example: Any) -> Trace:
    """The trace of a function that depends on nothing but another trace and a key."""
    found = _known.get((source, key))
    if found is None:
        found = Trace(source.role, function, example)
        _remember(_known, (source, key), found)
    return found


def with_fixed_denominators(source: Trace, example: Any) -> Trace:
    """The same function, whose derivatives take all that it divides by for a constant."""

    def function(argument: Any) -> Any:
        jaxpr, values = source.jaxpr, [*source.constants, *jax.tree.leaves(argument)]
        known = dict(zip([*jaxpr.constvars, *jaxpr.invars], values, strict=True))
        for equation in jaxpr.eqns:
            name, last, fixed = equation.primitive.name, equation.invars[-1:], {}
            if name == "div" or (name == "integer_pow" and equation.params["y"] < 0):
                variables = [v for v in last if not isinstance(v, Literal)]
                fixed = {v: jax.lax.stop_gradient(known[v]) for v in variables}
            known.update(zip(equation.outvars, _apply(jaxpr, equation, known | fixed), strict=True))
        outputs = [v.val if isinstance(v, Literal) else known[v] for v in jaxpr.outvars]
        return jax.tree.unflatten(source._outputs, outputs)

    return derived(source, "fixed denominators", function, (example,))


def _remember(memory: dict[Any, Any], key: Any, value: Any) -> None:
    if len(memory) > 500:
        memory.clear()
    memory[key] = value


def _is_closed(function: Any) -> bool:
    """Whether a function can reach nothing but its arguments, so that its code says it all."""
    if not isinstance(function, FunctionType):
        return False
    held = function.__closure__ or function.__defaults__ or function.__kwdefaults__
    return not held and _names_nothing(function.__code__)


@lru_cache(maxsize=500)
def _names_nothing(code: CodeType) -> bool:
    outward = ("GLOBAL", "LOAD_NAME", "IMPORT")
    own = not any(word in op.opname for op in dis.get_instructions(code) for word in outward)
    return own and all(_names_nothing(c) for c in code.co_consts if isinstance(c, CodeType))


def _rounded(found: Trace) -> Any:
    """A constant that has lost digits to single precision, if there is one."""
    literals = [v.val for e in found.jaxpr.eqns for v in e.invars if isinstance(v, Literal)]
    for constant in [*found.constants, *literals]:
        if getattr(constant, "dtype", None) in (np.float32, np.float16):
            for value in np.unique(np.asarray(constant))[:1000]:
                if np.isfinite(value) and float(str(value)) != float(value):
                    return value
    return None


def _copy(constant: Any) -> Any:
    return np.array(constant) if isinstance(constant, np.ndarray) else constant


def _apply(jaxpr: Any, equation: Any, known: dict[Any, Any]) -> list[Any]:
    inputs = list({v: None for v in equation.invars if not isinstance(v, Literal)})
    alone = Jaxpr(
        [], inputs, equation.outvars, [equation], debug_info=jaxpr.debug_info.with_unknown_names()
    )
    return jax.core.eval_jaxpr(alone, [], *(known[v] for v in inputs))


def _has_own_derivative(equation: Any) -> bool:
    return equation.primitive.name.startswith(("custom_jvp", "custom_vjp"))


def _spelled(jaxpr: Any, constants: Any) -> Iterator[str]:
    """A trace in words that are the same in every process."""
    numbers: dict[Any, int] = {}

    def name(variable: Any) -> str:
        if isinstance(variable, Literal):
            return "".join(_spelled_value(np.asarray(variable.val)))
        return f"{numbers.setdefault(variable, len(numbers))}:{variable.aval}"

    yield from _spelled_value(constants)
    yield from map(name, [*jaxpr.constvars, *jaxpr.invars])
    for equation in jaxpr.eqns:
        yield equation.primitive.name
        yield from map(name, [*equation.invars, *equation.outvars])
        for key, value in sorted(equation.params.items()):
            # A rule for a derivative is a function, and is covered by the derivative's trace.
            if not _has_own_derivative(equation) or isinstance(value, ClosedJaxpr | Jaxpr):
                yield key
                yield from _spelled_value(value)
    yield from map(name, jaxpr.outvars)


def _spelled_value(value: Any) -> Iterator[str]:
    if isinstance(value, ClosedJaxpr):
        yield from _spelled(value.jaxpr, value.consts)
    elif isinstance(value, Jaxpr):
        yield from _spelled(value, [])
    elif isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
        yield from _spelled_value(jax.random.key_data(value))
    elif isinstance(value, np.ndarray | jax.Array):
        content = hashlib.sha256(np.asarray(value).tobytes()).hexdigest()
        yield f"{value.dtype}{value.shape}{content}"
    elif isinstance(value, list | tuple):
        yield f"{len(value)} items"
        for item in value:
            yield from _spelled_value(item)
    else:
        yield repr(value)


def operations(jaxpr: Any) -> set[str]:
    """The names of all operations in a trace."""
    inner = [operations(part) for part in subjaxprs(jaxpr)]
    return {equation.primitive.name for equation in jaxpr.eqns}.union(*inner)
