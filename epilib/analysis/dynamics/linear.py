"""Linear algebra on states.

A small matrix is an array. A large one is sparse if places act on each other through links alone,
and otherwise only its products with a vector are known.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import ArpackError, LinearOperator, aslinearoperator, eigs, gmres, splu

from epilib.core.spaces import Space

DENSE = 500  # rows
RESCUED = 1500  # rows up to which eigenvalues can still come from an array
MAX_NEIGHBOURS = 40  # with more, a matrix is not worth making sparse
Matrix = Any  # all three kinds take @ with a vector, and .T


def by_products(size: int, times: Callable[..., Any], transposed: Callable[..., Any]) -> Matrix:
    return LinearOperator(
        (size, size), lambda v: times(v.ravel()), lambda v: transposed(v.ravel()), dtype=float
    )


class Pattern:
    """Which places touch. Those of one colour share no neighbour, so one product probes all."""

    def __init__(self, space: Space) -> None:
        self.space = space

    @cached_property
    def coloured(self) -> tuple[Any, np.ndarray] | None:
        size = self.space.size
        links = self.space.links_into(np.arange(size))
        near = sparse.csr_array((np.ones(len(links)), tuple(links.T)), (size, size))
        near = sparse.csr_array(near + near.T + sparse.eye_array(size))
        if np.diff(near.indptr).max() > MAX_NEIGHBOURS:
            return None
        two_apart, colours = near @ near, np.full(size, -1)
        for place, others in enumerate(np.split(two_apart.indices, two_apart.indptr[1:-1])):
            taken = set(colours[others].tolist())
            colours[place] = next(c for c in range(size) if c not in taken)
        return near.tocoo(), colours

    def sparse_if_exact(self, A: Matrix) -> Matrix:
        if self.coloured is None:
            return A
        (near, colours), count = self.coloured, A.shape[0] // self.space.size
        probes = [colours == colour for colour in range(colours.max() + 1)]
        blocks = []
        for unit in np.eye(count):  # a compartment's column of blocks
            products = np.array([(A @ np.kron(unit, p)).reshape(count, -1) for p in probes])
            entries = products[colours[near.col], :, near.row].T
            blocks.append(
                [sparse.coo_array((e, (near.row, near.col)), near.shape) for e in entries]
            )
        found = sparse.block_array([*zip(*blocks, strict=True)], format="csr")
        found.eliminate_zeros()
        v = np.random.default_rng(0).uniform(0.5, 1, A.shape[0])
        return found if (abs(found @ v - A @ v) <= 1e-12 * (abs(found) @ v)).all() else A


def like(A: Matrix, other: Matrix) -> Matrix:
    """A sparse matrix in the kind of A, so that the two can be added."""
    if isinstance(A, LinearOperator):
        return aslinearoperator(other)
    return other.toarray() if isinstance(A, np.ndarray) else other


def shifted(A: Matrix, amount: float) -> Matrix:
    """A + amount · identity."""
    size = A.shape[0]
    identity = np.eye(size) if isinstance(A, np.ndarray) else like(A, sparse.eye_array(size))
    return A + amount * identity


def as_one_kind(*matrices: Matrix) -> list[Matrix]:
    is_mixed = any(isinstance(A, LinearOperator) for A in matrices)
    return [aslinearoperator(A) if is_mixed else A for A in matrices]


def block(A: Matrix, rows: np.ndarray) -> Matrix:
    """The part of A in these rows and the same columns."""
    if isinstance(A, np.ndarray):
        return A[np.ix_(rows, rows)]
    pick = sparse.eye_array(A.shape[0], format="csr")[rows]
    return like(A, pick) @ A @ like(A, pick.T)


def inverse(A: Matrix) -> Matrix:
    """A⁻¹. Where A is singular, this or a product with it raises LinAlgError."""
    if isinstance(A, np.ndarray):
        return np.linalg.inv(A)
    if isinstance(A, LinearOperator):
        return by_products(A.shape[0], lambda b: _iterate(A, b), lambda b: _iterate(A.T, b))
    try:
        factors = splu(A.tocsc())
    except RuntimeError as error:
        raise np.linalg.LinAlgError(error) from None
    return by_products(A.shape[0], factors.solve, lambda b: factors.solve(b, "T"))


def _iterate(A: Matrix, b: np.ndarray) -> np.ndarray:
    x = gmres(A, b, rtol=1e-11, restart=200, maxiter=5)[0]
    if not np.linalg.norm(A @ x - b) <= 1e-8 * np.linalg.norm(b):
        raise np.linalg.LinAlgError("a linear system is singular, or nearly so")
    return x


def leading(A: Matrix, by_modulus: bool = False) -> complex:
    """The eigenvalue with the largest real part, or modulus; NaN if it is not found."""
    if A.shape[0] > RESCUED:
        return _arnoldi(A, "LM" if by_modulus else "LR")[0]
    values = np.linalg.eigvals(_dense(A))
    return values[np.argmax(abs(values) if by_modulus else values.real)]


def perron(A: Matrix) -> tuple[float, np.ndarray, np.ndarray]:
    """The spectral radius of a matrix that has no negative entry, and its two eigenvectors."""
    size = A.shape[0]
    if not (A @ np.ones(size)).any():
        return 0.0, np.ones(size), np.ones(size)
    if size <= 50:
        A = _dense(A)
    if not isinstance(A, np.ndarray):
        (value, right), (other, left) = _arnoldi(A, "LR"), _arnoldi(A.T, "LR")
        # Where the two are all but orthogonal, rounding can move the eigenvalue far.
        if abs(value - other) <= 1e-8 * abs(value) and abs(left @ right) > 1e-5:
            return float(value.real), right, left
        if size > RESCUED:
            raise ValueError(
                "the leading eigenvalue cannot be found reliably, as happens where infection "
                f"travels mostly one way; use at most {RESCUED} infected compartments × places"
            )
        A = _dense(A)
    radius = max(float(leading(A).real), 0.0)
    near = shifted(-A, (radius or 1.0) * (1 + 1e-11))  # treats places that are alike alike
    try:
        return radius, np.linalg.solve(near, np.ones(size)), np.linalg.solve(near.T, np.ones(size))
    except np.linalg.LinAlgError:  # the eigenvalue is repeated many times, and has no derivative
        return radius, np.full(size, np.nan), np.full(size, np.nan)


def _dense(A: Matrix) -> np.ndarray:
    return A if isinstance(A, np.ndarray) else A @ np.eye(A.shape[0])


def _arnoldi(A: Matrix, which: str) -> tuple[complex, np.ndarray]:
    """An eigenvalue, and the real part of its eigenvector."""
    start = np.random.default_rng(0).uniform(0.5, 1, A.shape[0])
    try:
        values, vectors = eigs(A, 1, which=which, v0=start, ncv=30, tol=1e-11, maxiter=300)
    except ArpackError:
        return np.nan, start
    return values[0], vectors[:, 0].real
