"""GMRES (Saad and Schultz 1986), which also reports a negative eigenvalue if it meets one.

SciPy's GMRES hides its Hessenberg matrix. The eigenvalues of that matrix (the Ritz values) are
estimates of those of the whole matrix, and the interior-point method needs their signs.
"""

from collections.abc import Callable

import numpy as np

MAX_VECTORS = 40  # each is as long as the solution; a usual solve needs 5 to 20


def gmres(
    multiply: Callable[[np.ndarray], np.ndarray], right: np.ndarray, tolerance: float
) -> tuple[np.ndarray, bool, np.ndarray | None]:
    """Solve A · x = right, until the residual is at most `tolerance` times that of x = 0.

    Returns the best x that was found, and whether it meets the tolerance. It also returns an
    approximate eigenvector of A whose eigenvalue is real and negative, or None if it met none.
    """
    length = np.linalg.norm(right)
    if not 0 < length < np.inf:
        return right, bool(length == 0), None
    basis = np.empty((MAX_VECTORS, len(right)))
    basis[0], hessenberg = right / length, np.zeros((MAX_VECTORS + 1, MAX_VECTORS))
    for n in range(1, MAX_VECTORS + 1):
        # One step of Arnoldi's method, after which A · basis[:n] = basis[:n + 1] · hessenberg.
        new = multiply(basis[n - 1])
        hessenberg[:n, n - 1] = basis[:n] @ new
        new = new - hessenberg[:n, n - 1] @ basis[:n]
        hessenberg[n, n - 1] = np.linalg.norm(new)
        if not np.isfinite(hessenberg).all():
            return np.nan * right, False, None
        matrix, target = hessenberg[: n + 1, :n], np.eye(n + 1)[0]
        weights = np.linalg.lstsq(matrix, target)[0]
        is_solved = bool(np.linalg.norm(matrix @ weights - target) <= tolerance)
        if is_solved or n == MAX_VECTORS:
            break
        basis[n] = new / hessenberg[n, n - 1]
    values, vectors = np.linalg.eig(hessenberg[:n, :n])
    real_values = np.where(values.imag == 0, values.real, np.inf)
    lowest = real_values.argmin()
    direction = vectors[:, lowest].real @ basis[:n] if real_values[lowest] < 0 else None
    return (length * weights) @ basis[:n], is_solved, direction
