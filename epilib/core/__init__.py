"""What a user states, and the format of what they get back. In reading order:

spaces     where an epidemic runs: one population, a grid, or regions
terms      controls, budgets, and parameters that vary by time or by link
problem    all of those together, checked; `replacing` makes changed copies
stepping   what a user's function is handed, and the messages for mistakes in it
ode        differential equations as a time step
results    the names in a result, and its file
values     the checks of what a user typed, which all of these use
"""
