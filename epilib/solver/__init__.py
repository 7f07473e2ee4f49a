"""From a Problem to a Dataset. docs/solver.md gives the mathematics.

One solve, in reading order:

    solving      `solve` and `simulate`
    model        one step, its cost and its costate, from the functions that `tracing` has read
    policy       the controls as one matrix, with their bounds
    limits       budgets and the peak, as arrays
    passes       a run forward over all steps, and its gradient on the way back
    search       what one solve has met so far, and when it may say "converged"
    starts       where it begins
    descent      from a start to an optimum, by `sweep` and `multipliers` (first order), or by
                 `interior` and `stages` (second order)
    switches     moving the switch times
    labelling    the Dataset

`tracing`, `indexing`, `compiling`, `faults` and `resources` serve those. For differential
equations, `continuous` makes the stepper, and `accuracy` estimates its error.
"""
