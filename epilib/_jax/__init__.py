"""Every use of an unstable interface of JAX or XLA. Nothing here knows about epidemics.

When a new version of JAX breaks epilib, the fault should be in this package.

    tracing     records what a function computes, as a `Trace`
    compiling   compiles functions of traces, and runs them in double precision
    rewriting   derives one trace from another
    kinks       finds max, min and abs in a trace, and replaces them
    jumps       finds outputs that depend on an input only through jumps
    derivatives takes one-sided derivatives, and derivatives with fixed denominators
    terms       finds which way the controls move each term of a function
    indexing    finds array indices that are out of range
    branches    finds where a trace branches, and which way it goes
    interpreting evaluates a function on symbols
    coupling    takes derivatives that ignore the coupling between places
    stencil     sums over the neighbours of each cell of a grid
"""

from epilib._jax.branches import branch_conditions
from epilib._jax.compiling import compiled, on_device, run_compiled, scan
from epilib._jax.coupling import without_coupling
from epilib._jax.derivatives import evaluate_one_sided, evaluate_with_fixed_denominators
from epilib._jax.indexing import IN_RANGE, describe_indexing, known_in_range, out_of_range
from epilib._jax.interpreting import interpret, placeholder
from epilib._jax.jumps import BY_JUMPS, SMOOTHLY, dependence
from epilib._jax.kinks import kink_shapes, with_other_kinks
from epilib._jax.rewriting import FAR, switching_function
from epilib._jax.stencil import OFFSETS, neighbour_sum
from epilib._jax.terms import SAMPLES, analyse_terms
from epilib._jax.tracing import Array, Arrays, Trace, derived_trace, trace_user_function

__all__ = [
    "BY_JUMPS",
    "FAR",
    "IN_RANGE",
    "OFFSETS",
    "SAMPLES",
    "SMOOTHLY",
    "Array",
    "Arrays",
    "Trace",
    "analyse_terms",
    "branch_conditions",
    "compiled",
    "dependence",
    "derived_trace",
    "describe_indexing",
    "evaluate_one_sided",
    "evaluate_with_fixed_denominators",
    "interpret",
    "kink_shapes",
    "known_in_range",
    "neighbour_sum",
    "on_device",
    "out_of_range",
    "placeholder",
    "run_compiled",
    "scan",
    "switching_function",
    "trace_user_function",
    "with_other_kinks",
    "without_coupling",
]
