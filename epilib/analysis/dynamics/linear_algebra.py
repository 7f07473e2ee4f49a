"""Linear systems and leading eigenvalues, for three forms of matrix.

A small matrix is a dense array. A large one is a sparse array if places act on each other through
links alone. Otherwise it is a linear operator, of which only products with a vector are known.
"""

from collections.abc import Callable
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import ArpackError, LinearOperator, aslinearoperator, eigs, gmres, splu

from epilib.core.spaces import Space

Matrix: TypeAlias = np.ndarray | sparse.sparray | LinearOperator
Product = Callable[[np.ndarray], np.ndarray]

ALWAYS_DENSE = 100  # Up to this many rows, dense methods are the fastest.
MAX_DENSE = 500  # Up to this many rows, a Jacobian that is not sparse is still stored whole.
MAX_DENSE_EIGENVALUES = 1500  # Up to this many rows, finding all eigenvalues takes a few seconds.
MAX_NEIGHBOURS = 40  # With more neighbours to a place, a sparse matrix saves nothing.
# Arnoldi's eigenvalue is trusted if A and its transpose give the same one to this relative error,
# and if the cosine between their eigenvectors is at least this. Its inverse is the eigenvalue's
# condition number.
EIGENVALUE_AGREEMENT, MIN_COSINE = 1e-8, 1e-5


def as_operator(size: int, product: Product, transposed_product: Product) -> LinearOperator:
    """Return the square matrix A for which these functions give A · v and Aᵀ · v."""
    return LinearOperator(
        (size, size),
        lambda v: product(v.ravel()),
        lambda v: transposed_product(v.ravel()),
        dtype=float,
    )


class SparsityPattern:
    """Recovers a sparse Jacobian from a few products, by the Curtis-Powell-Reid method.

    Places are coloured so that two of one colour share no neighbour. One product with the sum of
    their unit vectors then gives all of their columns at once.
    """

    def __init__(self, space: Space) -> None:
        self.space = space

    @cached_property
    def _colouring(self) -> tuple[sparse.coo_array, np.ndarray] | None:
        """The pairs of places that touch, and a colour for each place; None if too many touch."""
        size = self.space.size
        links = self.space.links_into(np.arange(size))
        adjacent = sparse.csr_array((np.ones(len(links)), tuple(links.T)), (size, size))
        adjacent = sparse.csr_array(adjacent + adjacent.T + sparse.eye_array(size))
        if np.diff(adjacent.indptr).max() > MAX_NEIGHBOURS:
            return None
        two_apart, colours = adjacent @ adjacent, np.full(size, -1)
        for place, others in enumerate(np.split(two_apart.indices, two_apart.indptr[1:-1])):
            taken = set(colours[others].tolist())
            colours[place] = next(c for c in range(size) if c not in taken)
        return adjacent.tocoo(), colours

    def recover(self, A: LinearOperator) -> sparse.csr_array | None:
        """Return A as a sparse array, or None if it couples places that have no link."""
        if self._colouring is None:
            return None
        (pairs, colours), compartments = self._colouring, A.shape[0] // self.space.size
        probes = [colours == colour for colour in range(colours.max() + 1)]
        rows, columns, entries = [], [], []
        offsets = np.arange(compartments) * self.space.size
        for offset, unit in zip(offsets, np.eye(compartments), strict=True):
            products = np.array([A @ np.kron(unit, probe) for probe in probes])
            rows.append(np.add.outer(offsets, pairs.row).ravel())
            columns.append(np.tile(offset + pairs.col, compartments))
            entries.append(products[np.tile(colours[pairs.col], compartments), rows[-1]])
        matrix = sparse.csr_array((np.ravel(entries), (np.ravel(rows), np.ravel(columns))), A.shape)
        matrix.eliminate_zeros()
        v = np.random.default_rng(0).uniform(0.5, 1, A.shape[0])
        is_exact = (abs(matrix @ v - A @ v) <= 1e-12 * (abs(matrix) @ v)).all()
        return matrix if is_exact else None


def to_common_form(*matrices: Matrix) -> list[Matrix]:
    """Return the matrices in one form, so that they can be added and multiplied."""
    if any(isinstance(A, LinearOperator) for A in matrices):
        return [aslinearoperator(A) for A in matrices]
    if any(isinstance(A, np.ndarray) for A in matrices):
        return [_to_dense(A) for A in matrices]
    return list(matrices)


def multiply(A: Matrix, B: Matrix) -> Matrix:
    A, B = to_common_form(A, B)
    return A @ B


def add_diagonal(A: Matrix, values: float | np.ndarray) -> Matrix:
    diagonal = np.broadcast_to(values * 1.0, A.shape[0])
    if isinstance(A, np.ndarray):  # This is the inner loop of small models.
        return A + np.diag(diagonal)
    A, D = to_common_form(A, sparse.diags_array(diagonal))
    return A + D


def submatrix(A: Matrix, rows: np.ndarray) -> Matrix:
    """Return the part of A in these rows and in the same columns."""
    if isinstance(A, np.ndarray):
        return A[np.ix_(rows, rows)]
    selection = sparse.eye_array(A.shape[0], format="csr")[rows]
    return multiply(multiply(selection, A), selection.T)


def invert(A: Matrix) -> Matrix:
    """Return A⁻¹. If A is singular, this call or a product with its result raises LinAlgError."""
    if isinstance(A, np.ndarray):
        return np.linalg.inv(A)
    if isinstance(A, LinearOperator):
        return as_operator(A.shape[0], lambda b: _solve_gmres(A, b), lambda b: _solve_gmres(A.T, b))
    try:
        factors = splu(A.tocsc())
    except RuntimeError as error:
        raise np.linalg.LinAlgError(error) from None
    return as_operator(A.shape[0], factors.solve, lambda b: factors.solve(b, "T"))


def _solve_gmres(A: LinearOperator, b: np.ndarray) -> np.ndarray:
    x = gmres(A, b, rtol=1e-11, restart=200, maxiter=5)[0]
    if not np.linalg.norm(A @ x - b) <= 1e-8 * np.linalg.norm(b):
        raise np.linalg.LinAlgError("a linear system is singular, or nearly so")
    return x


def leading_eigenvalue(A: Matrix, which: str) -> complex:
    """Return the leading eigenvalue, or NaN if it is not found.

    As in ARPACK, `which` is "LR" for the largest real part, or "LM" for the largest modulus.
    """
    if A.shape[0] > MAX_DENSE_EIGENVALUES:
        return _arnoldi(A, which)[0]
    if not isinstance(A, np.ndarray) and (found := _confirmed_arnoldi(A, which)):
        return found[0]
    values = np.linalg.eigvals(_to_dense(A))
    return values[np.argmax(abs(values) if which == "LM" else values.real)]


def perron_root(A: Matrix) -> tuple[float, np.ndarray, np.ndarray]:
    """Return the spectral radius of a non-negative matrix, and its right and left eigenvectors."""
    size, ones = A.shape[0], np.ones(A.shape[0])
    if not (A @ ones).any():
        return 0.0, ones, ones
    if size > ALWAYS_DENSE and not isinstance(A, np.ndarray):
        if found := _confirmed_arnoldi(A, "LR"):
            return float(found[0].real), found[1].real, found[2].real
        if size > MAX_DENSE_EIGENVALUES:
            raise ValueError(
                "the leading eigenvalue cannot be found reliably, as happens where infection "
                f"travels mostly one way; use at most {MAX_DENSE_EIGENVALUES} infected "
                "compartments × places"
            )
    A = _to_dense(A)
    radius = max(float(np.linalg.eigvals(A).real.max()), 0.0)
    # One step of inverse iteration from equal entries gives equal weights to identical places.
    shifted = add_diagonal(-A, (radius or 1.0) * (1 + 1e-11))
    try:
        return radius, np.linalg.solve(shifted, ones), np.linalg.solve(shifted.T, ones)
    except np.linalg.LinAlgError:  # The eigenvalue is repeated many times, and has no derivative.
        return radius, ones * np.nan, ones * np.nan


def transitive_closure(is_edge: np.ndarray) -> np.ndarray:
    """Return whether a path of any length, even 0, leads from each column's node to each row's."""
    return np.linalg.matrix_power(is_edge | np.eye(len(is_edge), dtype=bool), len(is_edge))


def _to_dense(A: Matrix) -> np.ndarray:
    return A if isinstance(A, np.ndarray) else A @ np.eye(A.shape[1])


def _confirmed_arnoldi(A: Matrix, which: str) -> tuple[complex, np.ndarray, np.ndarray] | None:
    """Return an eigenvalue with its right and left eigenvectors, unless it is ill-conditioned."""
    (value, right), (other, left) = _arnoldi(A, which), _arnoldi(A.T, which)
    agrees = abs(value - other) <= EIGENVALUE_AGREEMENT * abs(value)
    return (value, right, left) if agrees and abs(left @ right) > MIN_COSINE else None


def _arnoldi(A: Matrix, which: str) -> tuple[complex, np.ndarray]:
    """Return one eigenvalue and its eigenvector by ARPACK's Arnoldi method, or NaN on failure."""
    start = np.random.default_rng(0).uniform(0.5, 1, int(A.shape[0]))
    try:
        values, vectors = eigs(A, 1, which=which, v0=start, ncv=30, tol=1e-11, maxiter=300)
    except ArpackError:
        return np.nan, start
    return values[0], vectors[:, 0]
