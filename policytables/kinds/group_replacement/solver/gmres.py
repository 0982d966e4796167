"""One cycle of GMRES, for a caller that checks the true residual and restarts by itself.

SciPy's would do the sums, but importing it takes longer than most models take to solve.
"""

from collections.abc import Callable

import numpy as np

from policytables.arrays import Array

_MOST_STEPS = 200
_MOST_BASIS_FLOATS = 40_000_000


def gmres(operator: Callable[[Array], Array], right: Array, reduction: float) -> Array:
    """An x for which operator(x) misses `right` by `reduction` of its norm, or the best that one cycle finds."""
    norm = float(np.linalg.norm(right))
    if norm == 0:
        return np.zeros_like(right)
    most_steps = min(len(right), _MOST_STEPS, max(20, _MOST_BASIS_FLOATS // len(right)))
    basis = np.empty((most_steps + 1, len(right)))
    basis[0] = right / norm
    hessenberg = np.zeros((most_steps + 1, most_steps))
    # The left null vector of the Hessenberg matrix gives the least-squares residual without a solve.
    null = np.ones(most_steps + 1)

    for steps in range(1, most_steps + 1):
        column = hessenberg[: steps + 1, steps - 1]
        vector = operator(basis[steps - 1])
        column[:steps] = _take_out(basis[:steps], vector)
        column[steps] = np.linalg.norm(vector)
        if column[steps] <= 1e-15 * np.abs(column).max():
            break  # The basis already holds the solution.
        basis[steps] = vector / column[steps]
        null[steps] = -(null[:steps] @ column[:steps]) / column[steps]
        if 1 / np.linalg.norm(null[: steps + 1]) <= reduction:
            break

    first_unit_vector = np.eye(steps + 1)[0]
    weights = np.linalg.lstsq(hessenberg[: steps + 1, :steps], first_unit_vector, rcond=1e-15)[0]
    solution: Array = norm * (weights @ basis[:steps])
    return solution


def _take_out(basis: Array, vector: Array) -> Array:
    """Make the vector orthogonal to the basis, in place, and return how much of each basis vector it held."""
    held = np.zeros(len(basis))
    for _ in range(2):  # Rounding leaves a little behind the first time.
        overlap = basis @ vector
        vector -= overlap @ basis
        held += overlap
    return held
