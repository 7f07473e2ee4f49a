"""The reproduction number and the equilibria of a model, for steppers and ODEs alike.

The modules, in reading order:

    vector_field      the model as dx/dt = f(x) on one long vector, and the derivatives of f
    continuation      finding an equilibrium near a state
    disease_free      the population before any infection, and the disease-free equilibrium
    next_generation   the next-generation matrix, its spectral radius and its sensitivity indices
    reproduction      `epilib.r0`
    equilibria        `epilib.equilibria`
    linear_algebra    linear systems and leading eigenvalues, for dense and for large matrices
"""
