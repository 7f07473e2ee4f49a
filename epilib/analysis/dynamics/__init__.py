"""What a model does if it is left alone: R₀ and equilibria, for steppers and rates alike.

field         the change of the state, and its Jacobian, on one long vector
linear        solving with such a matrix, and its leading eigenvalue, dense or not
settling      from a state to an equilibrium, and the disease-free one
generations   the next-generation matrix
reproduction  `r0`
equilibria    `equilibria`
"""
