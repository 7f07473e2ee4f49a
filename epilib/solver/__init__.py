"""The solver: from a Problem to a Dataset. docs/solver.md describes it for users.

To see how a problem such as `sis_cell` is solved, read these in order. Each marks where the part
that can be skipped at first reading begins.

    forward_backward   the Hamiltonian, the costates and the papers' sweep
    model              the loops over time, in JAX
    objective          J and its gradient, as functions of the controls
    kkt                the test for convergence
    driver             the interface of a method, and the loop that drives one
    methods/spectral_gradient, methods/line_search     the default method
    multistart         the starts
    solving            `solve` and `minimize`, which put all this together

The solver has three layers, and each imports only from those before it.

1. The core has the first five above, and what they use: `bounds` and `constraints`, `compilation`
   (from a Problem to a Model), `scaling` (typical sizes), `evaluator` (counting sweeps),
   `monitor` (progress), `user_controls` (reading given controls) and `dataset` (the result).
2. `methods` has the optimisation methods, and says how to add one. `diagnostics` has the errors
   and warnings. `fixed_switching` and `smoothing` make smooth problems of those with switches and
   with kinks.
3. `selection` chooses a method, and `nonsmooth` goes on where it stops at a kink. `multistart`,
   `restarts` and `switching` search beyond one local minimum, and `solving` is the entry point.

The rest of epilib imports only the names below.
"""

from epilib.solver.bounds import ControlBounds
from epilib.solver.compilation import TraceCache
from epilib.solver.constraints import (
    FINAL,
    PEAK,
    SWITCH,
    TOTAL,
    Constraint,
    Multipliers,
    constraints_of,
)
from epilib.solver.dataset import DatasetBuilder, is_minimum, other_optima
from epilib.solver.diagnostics.advice import warnings_for
from epilib.solver.diagnostics.errors import checked_forward, raise_if_invalid
from epilib.solver.diagnostics.infeasibility import InfeasibleError
from epilib.solver.diagnostics.memory import require_memory
from epilib.solver.diagnostics.time_step import MAX_STEP_ERROR, estimate_step_error
from epilib.solver.fixed_switching import MAX_CLEARANCE_COST
from epilib.solver.forward_backward import characterisation, sweep
from epilib.solver.kkt import KKTTest
from epilib.solver.model import (
    Arguments,
    ContinuousTime,
    Model,
    ModelData,
    Segment,
    Totals,
    split_last,
    weighted_sum,
)
from epilib.solver.monitor import Monitor
from epilib.solver.objective import Objective, Trajectory
from epilib.solver.scaling import Scales
from epilib.solver.smoothing import kink_error, kink_weights, objective_for
from epilib.solver.solving import (
    ConvergenceError,
    Options,
    kept_steps,
    minimize,
    run_controls,
    simulate,
    solve,
)
from epilib.solver.user_controls import Controls, read_controls, saved_multipliers

__all__ = [
    "FINAL",
    "MAX_CLEARANCE_COST",
    "MAX_STEP_ERROR",
    "PEAK",
    "SWITCH",
    "TOTAL",
    "Arguments",
    "Constraint",
    "ContinuousTime",
    "ControlBounds",
    "Controls",
    "ConvergenceError",
    "DatasetBuilder",
    "InfeasibleError",
    "KKTTest",
    "Model",
    "ModelData",
    "Monitor",
    "Multipliers",
    "Objective",
    "Options",
    "Scales",
    "Segment",
    "Totals",
    "TraceCache",
    "Trajectory",
    "characterisation",
    "checked_forward",
    "constraints_of",
    "estimate_step_error",
    "is_minimum",
    "kept_steps", "kink_error", "kink_weights",
    "minimize",
    "objective_for",
    "other_optima",
    "raise_if_invalid",
    "read_controls",
    "require_memory",
    "run_controls",
    "saved_multipliers",
    "simulate",
    "solve",
    "split_last",
    "sweep",
    "warnings_for",
    "weighted_sum",
]  # fmt: skip
