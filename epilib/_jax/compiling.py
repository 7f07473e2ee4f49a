"""Compile with `jax.jit`, reuse what was compiled, and ask XLA for code that suits small steps.

Nothing here changes the mathematics or a global setting. An option that XLA lacks is dropped.

JAX 0.10 runs the operations of a loop one by one, and on a small space that overhead is most of
the time. `scan` therefore fuses such a loop into a single kernel, through an undocumented
attribute of XLA. JAX 0.12 does this by itself, so the fusing can go when Python 3.11 is dropped.
"""

import inspect
import math
from collections.abc import Callable, Hashable
from contextvars import ContextVar, copy_context
from functools import cache, lru_cache, partial, wraps
from typing import Any, TypeVar

import jax
import numpy as np
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import Jaxpr, subjaxprs

from epilib._jax.tracing import Array, operation_names

Tree = TypeVar("Tree")  # arrays, nested in tuples and dicts

# A step is too brief to share between threads, and need not copy the state that it carries.
OPTIONS = (
    ("xla_disable_hlo_passes", "cpu-parallel-task-assigner"),
    ("xla_cpu_copy_insertion_use_region_analysis", True),
)
FUSING_OPTIONS = (
    ("xla_disable_hlo_passes", "cpu-parallel-task-assigner,tree_reduction_rewriter"),
    OPTIONS[1],
    ("xla_cpu_use_fusion_emitters", False),
)
MAX_FUSED_PLACES = 500  # on a larger space the arithmetic outweighs the overhead
MAX_FUSED_SUM = 1000  # entries; XLA hands a longer sum to a library, which a kernel cannot call
FUSABLE = """
    abs add add_any and around broadcast_in_dim concatenate convert_element_type div
    dynamic_update_slice eq exp expm1 gather ge gt integer_pow jit le log lt max min mul ne neg
    not or pad reduce_sum reshape scan scatter-add select_n slice split squeeze sub transpose
"""  # the operations that are known to be safe in such a kernel

# While a function is traced for fusing, this collects an extra output of each kernel; see `scan`.
_extra_outputs: ContextVar[list[jax.Array] | None] = ContextVar("extra_outputs", default=None)


@lru_cache(maxsize=200, typed=True)
def compiled(owner: Hashable, method: str) -> Callable[..., Any]:
    """Return a method of `owner` as a compiled function that computes in double precision.

    `owner` is a named tuple of traces and sizes, and equal ones share their compiled code. If it
    has a small `shape` (that of the space), its calls of `scan` are fused. An argument of the
    method that is named `buffers` is memory that the method may overwrite.
    """
    function = getattr(owner, method)
    donated = {"buffers"} & inspect.signature(function).parameters.keys()
    plain = jax.jit(function, donate_argnames=donated, compiler_options=_supported(OPTIONS))

    @wraps(function)
    def with_fusing(*arguments: object) -> object:
        context, extra = copy_context(), list[jax.Array]()
        context.run(_extra_outputs.set, extra)
        return context.run(function, *arguments), extra

    fused = None
    is_small = hasattr(owner, "shape") and math.prod(owner.shape) <= MAX_FUSED_PLACES
    if is_small and (options := _supported(FUSING_OPTIONS)):
        fused = jax.jit(with_fusing, donate_argnames=donated, compiler_options=options)

    def run(*arguments: object) -> object:
        nonlocal fused
        with jax.enable_x64(True):
            if fused:
                try:
                    return fused(*arguments)[0]
                except jax.errors.JaxRuntimeError:  # some operation cannot be part of a kernel
                    fused = None
            return plain(*arguments)

    return run


def run_compiled(owner: Hashable, method: str, *arguments: object) -> Any:
    """Call `compiled(owner, method)`, and return its arrays as NumPy arrays."""
    return jax.tree.map(np.array, compiled(owner, method)(*arguments))


def on_device(arrays: Tree) -> Tree:
    """Like `jax.device_put`, which takes several times as long for many small arrays."""
    with jax.enable_x64(True):
        return _identity(arrays)


_identity = jax.jit(lambda arrays: arrays)


def scan(body: Callable, first: Tree, inputs: object, reverse: bool = False) -> tuple[Tree, Any]:
    """Like `jax.lax.scan`, but as one kernel where `compiled` is trying that.

    Pass constants as NumPy arrays. XLA aborts the whole process if an input of such a kernel turns
    out to be unused, so constant and empty inputs are not passed to the kernel at all, and one
    entry of every other input is added to an extra output.
    """
    loop = partial(jax.lax.scan, body, reverse=reverse)
    extra_outputs = _extra_outputs.get()
    if extra_outputs is None:
        return loop(first, inputs)
    traced, shapes = jax.make_jaxpr(loop, return_shape=True)(first, inputs)
    is_fusable = operation_names(traced.jaxpr) <= set(FUSABLE.split())
    if not is_fusable or _longest_sum(traced.jaxpr) > MAX_FUSED_SUM:
        return loop(first, inputs)
    arrays, count = [*traced.consts, *jax.tree.leaves((first, inputs))], len(traced.consts)
    constants = [_value_if_constant(array) for array in arrays]

    def kernel(passed: list[jax.Array | None]) -> object:
        values = [c if p is None else p for c, p in zip(constants, passed, strict=True)]
        outputs = jax.core.eval_jaxpr(traced.jaxpr, values[:count], *values[count:])
        return outputs, sum(p[(0,) * p.ndim].astype(float) for p in passed if p is not None)

    variable = [a if c is None else None for a, c in zip(arrays, constants, strict=True)]
    outputs, extra = set_xla_metadata(
        jax.jit(kernel)(variable), xla_cpu_small_call="true", inlineable="false"
    )
    extra_outputs.append(extra)
    return jax.tree.unflatten(jax.tree.structure(shapes), outputs)


def _longest_sum(jaxpr: Jaxpr) -> int:
    sums = [equation for equation in jaxpr.eqns if equation.primitive.name == "reduce_sum"]
    lengths = [equation.invars[0].aval.size for equation in sums]  # type: ignore[attr-defined]
    return max([0, *lengths, *map(_longest_sum, subjaxprs(jaxpr))])


def _value_if_constant(array: Array) -> Array | None:
    """Return an array if its value is known while compiling."""
    if not np.size(array):
        return np.zeros(array.shape, array.dtype)
    return None if isinstance(array, jax.core.Tracer) else array


@cache
def _supported(options: tuple[tuple[str, str | bool], ...]) -> dict[str, str | bool]:
    """Return the compiler options as a dict, which is empty if this XLA rejects them."""
    try:
        jax.jit(lambda: None, compiler_options=dict(options)).lower().compile()
    except jax.errors.JaxRuntimeError:
        return {}
    return dict(options)
