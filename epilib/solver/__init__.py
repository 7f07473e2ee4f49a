"""The solver: from a Problem to a Dataset. docs/solver.md describes it for users.

A solve of a problem with no constraints, such as `papers.sis_cell`, makes these calls:

    solving.solve → solving.minimize
      multistart.Multistart.run          for each start, such as no and full intervention:
        selection.LocalSolver.minimize     chooses the method, here "spectral"
          driver.minimize_locally            repeats until an iterate passes the test in `kkt`:
            SpectralGradient.iterate           a step along the gradient, with a line search
              Objective.forward, .adjoint        J and its gradient, from the loops in `model`
      driver.best_result                 takes the lowest J
    dataset.DatasetBuilder               labels it

Read them from the inside out. Where a file says that the rest can be skipped, go on to the next.

    forward_backward, model, objective, kkt, driver, methods/spectral_gradient,
    methods/line_search, selection, multistart, solving

These words have one meaning throughout:

    u           all the controls as one matrix, with a row per step and a column per site
    site        a place or a link in which a control acts
    idle        a control's value without intervention
    price, free A and u° in a control's cost A/2 · (u − u°)²; u° is usually the idle value
    sweeps      the count of forward passes; each that is accepted gets a backward pass too
    trace       a user's function, recorded by JAX as array operations, and callable like it
    valid       every number is finite, and no compartment is negative
    feasible    valid, and within every constraint
    incumbent   the feasible trajectory with the lowest J that a solve has evaluated

The solver has three layers, and each imports only from those before it.

1. The core is the first five files above, and what they use: `bounds`, `constraints`,
   `compilation` (from a Problem to a Model), `scaling` (typical sizes), `evaluator` (counting
   sweeps), `monitor` (progress), `user_controls` (reading given controls), `dataset` (the result)
   and `split` (J as spending and health).
2. `methods` has the optimisation methods, and says how to add one. `diagnostics` has the errors
   and warnings. `fixed_switching` and `smoothing` make smooth problems of those with switches and
   with kinks.
3. `selection` chooses a method, and `nonsmooth` goes on where that stops at a kink. `multistart`,
   `restarts` and `switching` search beyond one local minimum, and `solving` is the entry point.
   `batch` simulates many values of one problem at once.

The rest of this file lists the only names that other subpackages may import, and can be skipped.
"""

from epilib.solver.batch import simulate_batches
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
from epilib.solver.split import AMBIGUOUS, Split
from epilib.solver.user_controls import Controls, read_controls, saved_multipliers

__all__ = [
    "AMBIGUOUS",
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
    "Split",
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
    "simulate_batches",
    "solve",
    "split_last",
    "sweep",
    "warnings_for",
    "weighted_sum",
]  # fmt: skip
