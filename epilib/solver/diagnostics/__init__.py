"""What the solver tells a user when something is wrong. None of this changes a result.

errors         a broken model, or given controls that break their rules
infeasibility  constraints that cannot be satisfied
advice         warnings about a valid run, and why a solve has not converged
jumps          a control that acts only through a comparison or rounding
time_step      the error of the Runge-Kutta step, for differential equations
memory         a run that would not fit in memory
"""
