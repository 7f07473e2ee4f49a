"""Record what a function computes, as a list of array operations: its trace (JAX's jaxpr).

All later work is compiled from the trace, and never calls the function again. Compiled code is
reused only for an equal trace. So if a user changes a constant that the function refers to,
wherever that constant is kept, the next solve sees the change.
"""

import dis
import gc
import hashlib
import itertools
import re
import warnings
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from functools import lru_cache
from types import CodeType, FunctionType
from typing import Any, TypeVar

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, Var, subjaxprs

Array = jax.Array | np.ndarray
Arrays = Mapping[str, Array]
Operation = tuple[JaxprEqn, list[jax.Array], list[jax.Array]]  # with its inputs and outputs
Values = dict[Var, jax.Array]  # the value of each variable that has been computed so far
Entry = TypeVar("Entry")

MAX_UNROLLED = 3000  # operations; a longer trace keeps the function's own loops, to compile faster
CACHE_SIZE = 500  # traces; far more than one study uses, but it bounds a scan's memory
MAX_INSPECTED = 1000  # values of each constant that are tested for lost digits

# JAX's caches of traces are keyed on this context, so under a new value they all start empty.
_cache_key, _unused_keys = jax.make_user_context(), itertools.count()


class Recording:
    """The operations of a function at arguments shaped like `example`, and their interpreter.

    Code that needs single operations uses `walk` to watch them, or `variables`, `apply` and
    `outputs` to change some of them. The function may refer to values that JAX is differentiating
    or compiling, which the function of a `Trace` may not.
    """

    def __init__(self, function: Callable[..., object], example: Sequence) -> None:
        # JAX remembers the trace of a function that it has seen, so it is given a new one.
        closed, shapes = jax.make_jaxpr(lambda *a: function(*a), return_shape=True)(*example)
        self.jaxpr, self.output_tree = closed.jaxpr, jax.tree.structure(shapes)
        # Copy the arrays: the user may change one later, and JAX must not cache it as float64.
        self.constants = [np.array(c) if isinstance(c, np.ndarray) else c for c in closed.consts]
        if hasattr(self.jaxpr, "consts"):  # newer versions of JAX keep them here too
            self.jaxpr = self.jaxpr.replace(consts=self.constants)

    def __call__(self, *arguments: object) -> Any:
        """Evaluate it. The result has whatever form the recorded function returned."""
        flat = jax.core.eval_jaxpr(self.jaxpr, self.constants, *jax.tree.leaves(arguments))
        return jax.tree.unflatten(self.output_tree, flat)

    def variables(self, *arguments: object) -> Values:
        """Return the value of each constant and input variable, for these arguments."""
        variables = [*self.jaxpr.constvars, *self.jaxpr.invars]
        return dict(zip(variables, [*self.constants, *jax.tree.leaves(arguments)], strict=True))

    def apply(self, equation: JaxprEqn, values: Values) -> list[jax.Array]:
        """Evaluate one of its operations, given the values of the variables that it reads."""
        inputs, debug_info = input_variables(equation), self.jaxpr.debug_info.with_unknown_names()
        single = Jaxpr([], inputs, equation.outvars, [equation], debug_info=debug_info)
        return jax.core.eval_jaxpr(single, [], *look_up(inputs, values))

    def outputs(self, values: Values) -> Any:
        """Return what the function returns, given the values of all its variables."""
        return jax.tree.unflatten(self.output_tree, look_up(self.jaxpr.outvars, values))

    def walk(self, *arguments: object) -> Iterator[Operation]:
        """Evaluate it one operation at a time, and yield each with its inputs and outputs."""
        values = self.variables(*arguments)
        for equation in self.jaxpr.eqns:
            outputs = self.apply(equation, values)
            values.update(zip(equation.outvars, outputs, strict=True))
            yield equation, look_up(equation.invars, values), outputs


class Trace(Recording):
    """A recording that can be compared: two are equal if they consist of the same operations.

    Parameters
    ----------
    role
        What the function is to the user, such as "cost". Error messages use it.
    function
        The function to record.
    example
        Its arguments. Only the shapes and types of their arrays matter.
    """

    def __init__(self, role: str, function: Callable[..., object], example: Sequence) -> None:
        self.role = role
        with jax.enable_x64(True):
            # Without `disable_jit`, a jitted helper would answer from its own cache.
            with jax.disable_jit():
                super().__init__(function, example)
            # What remains a call, a branch or a loop may still have come from one of JAX's caches.
            is_long = len(self.jaxpr.eqns) > MAX_UNROLLED
            if is_long or list(subjaxprs(self.jaxpr)):
                with _cache_key(next(_unused_keys)), jax.disable_jit(not is_long):
                    super().__init__(function, example)
            # Saved scan folders hold this digest, so it must not depend on a class's present name.
            inputs = re.sub(r"namedtuple\[\w+", "namedtuple[View", str(jax.tree.structure(example)))
            tokens = [inputs, str(self.output_tree), *_spell_jaxpr(self.jaxpr, self.constants)]
            if any(map(_has_custom_derivative, self.jaxpr.eqns)):
                tokens += _spell(jax.make_jaxpr(self._derivative)(*example))
        self.digest = hashlib.sha256("\0".join(tokens).encode()).hexdigest()[:32]

    def __hash__(self) -> int:
        return hash(self.digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Trace) and (self.role, self.digest) == (other.role, other.digest)

    @property
    def has_forward_derivative(self) -> bool:
        """Whether forward-mode differentiation works, which `jax.custom_vjp` rules out."""
        return not any("custom_vjp" in name for name in operation_names(self.jaxpr))

    @property
    def has_branches(self) -> bool:
        """Whether it chooses between values, as `jnp.where`, `lax.cond` and `.max()` do."""
        return bool(operation_names(self.jaxpr) & {"select_n", "cond", "reduce_max", "reduce_min"})

    def reads(self, first: int, count: int) -> bool:
        """Whether it uses any of `count` input arrays, numbered from `first` over all arguments."""
        used = [v for equation in self.jaxpr.eqns for v in equation.invars] + self.jaxpr.outvars
        return not {*map(id, used)}.isdisjoint(map(id, self.jaxpr.invars[first : first + count]))

    def _derivative(self, *arguments: object) -> object:
        values, pullback = jax.vjp(self, *arguments)
        return pullback(values)


_repeatable: dict[Hashable, None] = {}  # the traces that came out the same twice
_cache: dict[Hashable, Trace] = {}


def trace_user_function(
    role: str, function: object, adapter: Callable[..., object], example: Sequence, key: Hashable
) -> Trace:
    """Trace `adapter`, which calls the user's `function`, and check the trace.

    It refuses a function that gives another trace each time, and warns of constants in single
    precision. `key` must identify the adapter and the shapes in `example`.
    """
    code = _code_if_self_contained(function)
    if code and (role, code, key) in _cache:
        return _cache[role, code, key]
    trace = Trace(role, adapter, example)
    if trace not in _repeatable:
        if _single_precision_constant(trace) is not None:
            # A jitted function of the user's may have cached a NumPy array as float32.
            jax.clear_caches()
            gc.collect()
            trace = Trace(role, adapter, example)
        if trace != Trace(role, adapter, example):
            raise ValueError(
                f"{role} computes something else each time that it is called, as it does with "
                "np.random. It is read once for the whole run, so draw the numbers beforehand, and "
                "make them a parameter: epilib.ByTime(draws)"
            )
        _remember(_repeatable, trace, None)
    rounded = _single_precision_constant(trace)
    if rounded is not None:
        warnings.warn(
            f"{role} uses a constant in single precision, so {rounded!s} counts as "
            f"{float(rounded)!r}. Outside a function, make constants with numpy in float64 "
            "(np.array for jnp.array), or make them parameters",
            RuntimeWarning,
            stacklevel=2,
        )
    if code:
        _remember(_cache, (role, code, key), trace)
    return trace


def derived_trace(
    source: Trace, key: Hashable, function: Callable[..., object], example: Sequence
) -> Trace:
    """Trace a function that is fully determined by another trace and a key, and cache it."""
    trace = _cache.get((source, key))
    if trace is None:
        trace = Trace(source.role, function, example)
        _remember(_cache, (source, key), trace)
    return trace


def input_variables(equation: JaxprEqn) -> list[Var]:
    """Return the variables that an operation reads, once each. A literal number is not one."""
    return list(dict.fromkeys(v for v in equation.invars if not isinstance(v, Literal)))


def look_up(operands: Sequence[Var | Literal], values: Values) -> list[jax.Array]:
    """Return the value of each operand, whether it is a variable or a literal number."""
    return [v.val if isinstance(v, Literal) else values[v] for v in operands]


def operation_names(jaxpr: Jaxpr) -> set[str]:
    """Return the names of all operations in a jaxpr, those inside its loops and branches too."""
    inner = map(operation_names, subjaxprs(jaxpr))
    return {equation.primitive.name for equation in jaxpr.eqns}.union(*inner)


def _remember(cache: dict[Hashable, Entry], key: Hashable, value: Entry) -> None:
    if len(cache) > CACHE_SIZE:
        cache.clear()
    cache[key] = value


def _code_if_self_contained(function: object) -> CodeType | None:
    """Return a function's code if it refers to nothing but its arguments, so cannot change."""
    if not isinstance(function, FunctionType):
        return None
    if function.__closure__ or function.__defaults__ or function.__kwdefaults__:
        return None
    return None if _uses_globals(function.__code__) else function.__code__


@lru_cache(maxsize=CACHE_SIZE)
def _uses_globals(code: CodeType) -> bool:
    words = ("GLOBAL", "LOAD_NAME", "IMPORT")
    if any(word in op.opname for op in dis.get_instructions(code) for word in words):
        return True
    return any(_uses_globals(inner) for inner in code.co_consts if isinstance(inner, CodeType))


def _single_precision_constant(trace: Trace) -> np.floating | None:
    """Return a constant that has lost digits to single precision, if there is one."""
    literals = [v.val for e in trace.jaxpr.eqns for v in e.invars if isinstance(v, Literal)]
    for constant in [*trace.constants, *literals]:
        if getattr(constant, "dtype", None) in (np.float32, np.float16):
            for value in np.unique(np.asarray(constant))[:MAX_INSPECTED]:
                if np.isfinite(value) and float(str(value)) != float(value):
                    return value
    return None


def _has_custom_derivative(equation: JaxprEqn) -> bool:
    return equation.primitive.name.startswith(("custom_jvp", "custom_vjp"))


def _spell_jaxpr(jaxpr: Jaxpr, constants: Sequence) -> Iterator[str]:
    """Write a jaxpr as text that is the same in every process."""
    numbers: dict[Var, int] = {}

    def name(variable: Var | Literal) -> str:
        if isinstance(variable, Literal):
            return "".join(_spell(np.asarray(variable.val)))
        return f"{numbers.setdefault(variable, len(numbers))}:{variable.aval}"

    yield from _spell(constants)
    yield from map(name, [*jaxpr.constvars, *jaxpr.invars])
    for equation in jaxpr.eqns:
        yield equation.primitive.name
        yield from map(name, [*equation.invars, *equation.outvars])
        for key, value in sorted(equation.params.items()):
            # A custom rule for a derivative is a function. The derivative's trace covers it.
            if not _has_custom_derivative(equation) or isinstance(value, ClosedJaxpr | Jaxpr):
                yield key
                yield from _spell(value)
    yield from map(name, jaxpr.outvars)


def _spell(value: object) -> Iterator[str]:
    if isinstance(value, ClosedJaxpr):
        yield from _spell_jaxpr(value.jaxpr, value.consts)
    elif isinstance(value, Jaxpr):
        yield from _spell_jaxpr(value, [])
    elif isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
        yield from _spell(jax.random.key_data(value))
    elif isinstance(value, np.ndarray | jax.Array):
        content = hashlib.sha256(np.asarray(value).tobytes()).hexdigest()
        yield f"{value.dtype}{value.shape}{content}"
    elif isinstance(value, list | tuple):
        yield f"{len(value)} items"
        for item in value:
            yield from _spell(item)
    else:
        yield repr(value)
