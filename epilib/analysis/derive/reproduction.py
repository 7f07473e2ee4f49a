"""The disease-free state, F, V and R₀ as formulas, each checked against `epilib.r0`.

SymPy's general solvers can run for ever, so none is used: every loop has a fixed length, and every
formula a limited size.
"""

from collections.abc import Callable
from itertools import product

import numpy as np
import sympy
from sympy import Expr, Matrix, Symbol, factor_terms

from epilib.analysis.derive.algebra import count_nodes, differentiate, group_terms, limit_size
from epilib.analysis.derive.checking import require_agreement
from epilib.analysis.derive.model import SymbolicModel
from epilib.analysis.dynamics.reproduction import R0

MAX_FACTORED = 60  # nodes; only a small formula is factorised, since that work grows exponentially
EMPTY = 1e-9  # a compartment with less than this share of the largest one counts as empty


class SymbolicR0:
    """The formulas behind a number that `epilib.r0` has found, for one population.

    Attributes
    ----------
    number
        What `epilib.r0` found.
    state
        The disease-free state. A compartment whose value the equations do not give keeps its
        symbol.
    infected, F, V, r0
        The symbols of the infected, in the order of the rows and columns, the two matrices, and R₀.
    """

    def __init__(self, model: SymbolicModel, number: R0, new_infections: Callable | None) -> None:
        self.number, generation = number, number._next_generation
        field = generation.field
        self._values = {k: float(v) for k, v in dict(number.state, **field.arguments.p).items()}
        self.infected = [x for name, x in model.x.items() if name in generation.infected]
        changes = {  # the rates, or what a stepper adds in one step
            x: model.with_idle_controls(model.equations[name]) - (0 if model.problem.dt else x)
            for name, x in model.x.items()
        }
        self.state = self._disease_free_state(changes)

        whole = Matrix([changes[y] for y in self.infected])
        transitions = whole.subs(dict.fromkeys(generation.transmission, 0))
        if new_infections:
            new = model.translate("new_infections", new_infections)
            column = Matrix([new.get(y.name, 0) for y in self.infected])
            transitions -= model.with_idle_controls(column)
        self.F, self.V = self._linearise(whole - transitions), self._linearise(-transitions)
        exact = generation.split(field, field.flatten(number.state))
        require_agreement("F and V", [self._evaluate(self.F), self._evaluate(self.V)], exact)
        self.r0 = spectral_radius(self.F, self.V)
        require_agreement("R₀", self._evaluate(self.r0), number.value)

    def _evaluate(self, formula: Expr) -> np.ndarray:
        """Return a formula's value at the disease-free state, with the problem's parameters."""
        return np.array(formula.subs(self._values), float)

    def _disease_free_state(self, changes: dict[Symbol, Expr]) -> dict[Symbol, Expr]:
        """Solve for one compartment after another, wherever an equation is linear in it.

        A solution is kept only if its value is the one that `epilib.r0` found.
        """
        largest = max(map(self._evaluate, changes))
        empty = {x: 0 for x in changes if self._evaluate(x) <= EMPTY * largest}
        for _ in changes:  # A compartment that is empty only because a parameter is 0 is unknown.
            empty = {x: 0 for x in empty if x in self.infected or not changes[x].subs(empty)}
        state = {x: x.subs(empty) for x in changes}
        for x, change in product(changes, changes.values()):
            # Dividing by x removes the root x = 0, which makes logistic growth linear too.
            equation = factor_terms(group_terms(limit_size(change.xreplace(state)))) / x
            unknown, root = sympy.solve_linear(equation, symbols=[x])
            if unknown == x and np.isclose(self._evaluate(root), self._evaluate(x)):
                state = {other: value.subs(x, root) for other, value in state.items()}
        return {x: v.factor() if count_nodes(v) <= MAX_FACTORED else v for x, v in state.items()}

    def _linearise(self, flows: Matrix) -> Matrix:
        """Return the Jacobian in the infected, where a guard such as max(I, 0) does not act."""
        jacobian = Matrix([[differentiate(flow, y) for y in self.infected] for flow in flows])
        jacobian = jacobian.replace(sympy.Heaviside, lambda a, _: int(self._evaluate(a) >= 0))
        return jacobian.applyfunc(self._at_state)

    def _at_state(self, formula: Expr) -> Expr:
        """Put in the state, and group the terms before or after, whichever is shorter."""
        before = group_terms(formula).xreplace(self.state)
        return min(group_terms(formula.xreplace(self.state)), before, key=count_nodes)


def spectral_radius(F: Matrix, V: Matrix) -> Expr:
    """Return the largest eigenvalue of K = F · V⁻¹, if no irreducible block has a rank above 2.

    K is what Gaussian elimination leaves of the block matrix [V 1; −F 0]. That needs no pivoting,
    since V is an M-matrix. If a block has the nonzero eigenvalues r and s, its trace is a = r + s
    and that of its square is b = r² + s², so the larger one is (a + √(2b − a²)) / 2. The rank is
    found at random values of the symbols, since the problem's own may lower it.
    """
    K = Matrix([[V, sympy.eye(V.rows)], [-F, sympy.zeros(V.rows)]])
    for _ in range(V.rows):
        K = (K[1:, 1:] - K[1:, 0] * K[0, 1:] / K[0, 0]).applyfunc(limit_size)
    random, roots = np.random.default_rng(0), []
    for rows in K.strongly_connected_components():
        block = K[rows, rows]
        values = block.xreplace({s: random.random() for s in sympy.ordered(block.free_symbols)})
        rank = np.linalg.matrix_rank(np.array(values, complex), rtol=1e-11)
        if rank > 2:
            raise ValueError(
                f"R₀ has no closed form here: it is a root of a polynomial of degree {rank}, since "
                "infection passes between that many types of case. epilib.r0 gives the number"
            )
        root = a = factor_terms(block.trace())
        if rank == 2:
            root = (a + sympy.sqrt(2 * factor_terms((block**2).trace()) - a**2)) / 2
        if rank:
            roots.append(root)
    return sympy.Max(*roots, evaluate=False)
