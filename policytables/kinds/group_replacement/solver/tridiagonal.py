"""The equations of a walk that moves one step down or up, and ends at some rate."""

import numpy as np
from scipy.linalg import lapack

from policytables.arrays import Array

SHORTEST = 3
"""The fewest equations that LAPACK's wrappers take."""


class Tridiagonal:
    """total[q] x[q] - down[q] x[q - 1] - up[q] x[q + 1] = right[q], factored once for many right-hand sides.

    Each method overwrites the array that it is given.
    """

    def __init__(self, down: Array, total: Array, up: Array) -> None:
        # The transpose is dominant by columns, so LAPACK never has to swap its rows.
        *self._factors, _ = lapack.dgttrf(-up[:-1], total, -down[1:], overwrite_dl=True, overwrite_du=True)
        self.pivots: Array = self._factors[1]

    def solve(self, right: Array) -> Array:
        """The cost to come from each state, where `right` is the cost rate."""
        solution: Array = lapack.dgttrs(*self._factors, right, trans="T", overwrite_b=True)[0]
        return solution

    def time_spent(self, entries: Array) -> Array:
        """The time that walks spend in each state, where `entries` is how many start there."""
        solution: Array = lapack.dgttrs(*self._factors, entries, overwrite_b=True)[0]
        return solution

    def until_first_rise(self, right: Array) -> Array:
        """The cost from each state until the walk first goes above it. It is the first half of `solve`."""
        bands = np.stack([self.pivots, np.append(self._factors[2], 0.0)])
        solution: Array = lapack.dtbtrs(bands, right, uplo="L")[0]
        return solution
