"""Compile with `jit`, reuse what was compiled, and ask XLA for code that suits many small steps.

Nothing here changes the mathematics or a global setting. An option that XLA lacks is dropped.
"""

import inspect
import math
from collections.abc import Callable
from contextvars import ContextVar, copy_context
from functools import cache, lru_cache, partial, wraps
from typing import Any

import jax
import numpy as np
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import subjaxprs

from epilib.solver.tracing import operations

# A step is too brief to share between threads, and need not copy the state that it carries.
OPTIONS = (
    ("xla_disable_hlo_passes", "cpu-parallel-task-assigner"),
    ("xla_cpu_copy_insertion_use_region_analysis", True),
)
# JAX 0.10 runs a loop's operations one by one, which on a small space takes half the time. With
# this option it can make one kernel of the loop. JAX 0.12 has no such option, and needs none.
FUSING = (
    ("xla_disable_hlo_passes", "cpu-parallel-task-assigner,tree_reduction_rewriter"),
    OPTIONS[1],
    ("xla_cpu_use_fusion_emitters", False),
)
SMALL = 500  # places
LONG = 1000  # entries; XLA hands a longer sum to a library, which a kernel cannot call
FUSABLE = """
    abs add add_any and around broadcast_in_dim concatenate convert_element_type div
    dynamic_update_slice eq exp expm1 gather ge gt integer_pow jit le log lt max min mul ne neg
    not or pad reduce_sum reshape scan scatter-add select_n slice split squeeze sub transpose
"""  # the operations known to be safe in such a kernel

_anchors: ContextVar[list[Any] | None] = ContextVar("anchors", default=None)  # set while fusing


@lru_cache(maxsize=200)
def compiled(owner: Any, method: str) -> Callable[..., Any]:
    """A method of a tuple of traces and sizes, compiled once for all such tuples that are equal."""
    return _jit(getattr(owner, method), math.prod(owner.shape) <= SMALL)


def on_device(arrays: Any) -> Any:
    """Like `jax.device_put`, which takes several times as long over many small arrays."""
    with jax.enable_x64(True):
        return _same(arrays)


_same = jax.jit(lambda arrays: arrays)


def scan(body: Any, first: Any, given: Any, reverse: bool = False) -> Any:
    """`lax.scan`, as one kernel where that is being tried."""
    loop = partial(jax.lax.scan, body, reverse=reverse)
    anchors = _anchors.get()
    if anchors is None:
        return loop(first, given)
    traced, shapes = jax.make_jaxpr(loop, return_shape=True)(first, given)
    if not operations(traced.jaxpr) <= set(FUSABLE.split()) or _longest_sum(traced.jaxpr) > LONG:
        return loop(first, given)
    inputs, count = [*traced.consts, *jax.tree.leaves((first, given))], len(traced.consts)
    known = [_constant(value) for value in inputs]

    # XLA aborts the process if it finds an input of such a kernel unused. So constant and empty
    # ones are not passed, and one entry of each other one is returned: its anchor.
    def kernel(passed: list[Any]) -> Any:
        values = [k if p is None else p for k, p in zip(known, passed, strict=True)]
        outputs = jax.core.eval_jaxpr(traced.jaxpr, values[:count], *values[count:])
        return outputs, sum(p[(0,) * p.ndim].astype(float) for p in passed if p is not None)

    done = jax.jit(kernel)([v if k is None else None for v, k in zip(inputs, known, strict=True)])
    outputs, anchor = set_xla_metadata(done, xla_cpu_small_call="true", inlineable="false")
    anchors.append(anchor)
    return jax.tree.unflatten(jax.tree.structure(shapes), outputs)


def _longest_sum(jaxpr: Any) -> int:
    own = [step.invars[0].aval.size for step in jaxpr.eqns if step.primitive.name == "reduce_sum"]
    return max([0, *own, *map(_longest_sum, subjaxprs(jaxpr))])


def _constant(value: Any) -> Any:
    """The value, if it is known while compiling."""
    if not np.size(value):
        return np.zeros(value.shape, value.dtype)
    return None if isinstance(value, jax.core.Tracer) else value


def _jit(method: Callable[..., Any], small: bool) -> Callable[..., Any]:
    """An argument named `room` is memory that the method may overwrite."""
    jit = partial(jax.jit, donate_argnames={"room"} & inspect.signature(method).parameters.keys())
    plain = jit(method, compiler_options=_known(OPTIONS))
    if not (small and _known(FUSING)):
        return plain

    @wraps(method)
    def fusing(*arguments: Any) -> Any:
        context, anchors = copy_context(), list[Any]()
        context.run(_anchors.set, anchors)
        return context.run(method, *arguments), anchors

    fused: Any = jit(fusing, compiler_options=_known(FUSING))

    def run(*arguments: Any) -> Any:
        nonlocal fused
        if fused:
            try:
                return fused(*arguments)[0]
            except jax.errors.JaxRuntimeError:  # some operations cannot be part of such a kernel
                fused = None
        return plain(*arguments)

    return run


@cache
def _known(options: tuple[tuple[str, Any], ...]) -> dict[str, Any]:
    try:
        jax.jit(lambda: None, compiler_options=dict(options)).lower().compile()
    except jax.errors.JaxRuntimeError:
        return {}
    return dict(options)
