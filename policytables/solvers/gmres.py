"""GMRES to the limit of rounding.

SciPy's would do the sums, but importing it takes longer than most models take to solve, and it
spends its whole allowance when rounding puts the tolerance just out of reach.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]
Linear = Callable[[Vector], Vector]

_TOLERANCE = 3e-14
_MAX_BASIS_FLOATS = 40_000_000


def gmres(operator: Linear, rough_inverse: Linear, right: Vector, guess: Vector) -> Vector:
    """The x with operator(x) = right. Restarts until the true residual is small or stops falling."""
    solution, last = guess, np.inf
    while True:
        residual = right - operator(solution)
        norm = float(np.linalg.norm(residual))
        goal = _TOLERANCE * float(np.linalg.norm(right) + np.linalg.norm(solution))
        if norm <= 10 * goal or not norm < 0.5 * last:
            return solution
        step, reached = _cycle(lambda x: operator(rough_inverse(x)), residual / norm, max(goal / norm, 1e-9))
        solution, last = solution + norm * rough_inverse(step), norm
        if reached and norm < 1e6 * goal:
            return solution  # so small a correction cannot have lost digits that matter


def _cycle(operator: Linear, start: Vector, goal: float) -> tuple[Vector, bool]:
    most = min(len(start), 200, max(20, _MAX_BASIS_FLOATS // len(start)))
    basis = np.empty((most + 1, len(start)))
    hessenberg = np.zeros((most + 1, most))
    # The left null vector of the Hessenberg matrix gives the least-squares residual without a solve.
    null = np.ones(most + 1)
    basis[0], reached = start, False
    for size in range(1, most + 1):
        vector, column = operator(basis[size - 1]), hessenberg[: size + 1, size - 1]
        for _ in range(2):  # twice, to stay orthogonal
            overlap = basis[:size] @ vector
            vector -= overlap @ basis[:size]
            column[:size] += overlap
        column[size] = np.linalg.norm(vector)
        if column[size] > 1e-15 * np.abs(column).max():
            basis[size] = vector / column[size]
            null[size] = -(null[:size] @ column[:size]) / column[size]
            if np.linalg.norm(null[: size + 1]) * goal < 1:
                continue
        reached = True
        break
    weights = np.linalg.lstsq(hessenberg[: size + 1, :size], np.eye(size + 1)[0], rcond=1e-15)[0]
    return weights @ basis[:size], reached
