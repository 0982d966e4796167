"""What can happen to a unit and its spares in one period.

With s spares and the online unit at level i, the paper's equations (4), (11), (18) and (28) all read

    V(s, i) = min over actions of  price + A(y, k),    A(y, k) = alpha sum_j S[k, j] sum_z B[y, z] V(z, j)

where the action leaves y spares and a unit at level k. S is the wear matrix, and B moves the spares on by one period:
each may fail, and the shop may return one. The exception is V(0, m) = c_d + alpha (p V(0, 0) + q V(0, m)).
"""

import math
from typing import NamedTuple

import numpy as np

from policytables.arrays import Array

KEEP, REPLACE, WAIT = range(3)
FIRST_REPAIR = 3
"""The number of the first repair. There is one for each level that a repair can bring a unit back to."""


class NextSpares(NamedTuple):
    """A row of B: the chances of `first` spares one period later, of one more, and so on."""

    first: int
    chances: Array

    @property
    def end(self) -> int:
        return self.first + len(self.chances)


class Moves:
    def __init__(self, units: int, wear: Array, targets: list[int], shop: float, decay: float) -> None:
        """`shop` is the chance that a unit comes back in a period, and `decay` the chance that a spare fails."""
        self.units = units
        self.levels = len(wear) + 1
        self.failed = len(wear)
        self.targets = targets
        self.shop = shop
        # The row of the failed level stands for waiting, which changes the level and not the spares.
        waiting = [shop, *[0.0] * (self.levels - 2), 1 - shop]
        self.wear: Array = np.vstack([wear, waiting])
        after_work = [np.full(self.levels, level) for level in (0, self.failed, *targets)]
        self.level_after = np.array([np.arange(self.levels), *after_work])
        """The level k at which each action leaves a unit of each level."""
        log_factorial = np.array([math.lgamma(n + 1) for n in range(units)])
        self.next_spares = [
            _next_spares(spares, shop if spares < units - 1 else 0.0, decay, log_factorial) for spares in range(units)
        ]


def _next_spares(spares: int, shop: float, decay: float, log_factorial: Array) -> NextSpares:
    first, survivors = _survivors(spares, decay, log_factorial)
    return NextSpares(first, np.convolve(survivors, [1 - shop, shop]) if shop else survivors)


def _survivors(spares: int, decay: float, log_factorial: Array) -> NextSpares:
    """The binomial chances of how many spares stay good. Those below about 1e-18 are left out."""
    if decay == 0:
        return NextSpares(spares, np.ones(1))
    if decay == 1:
        return NextSpares(0, np.ones(1))
    mean = spares * (1 - decay)
    reach = 9 * math.sqrt(mean * decay) + 20
    first = max(0, int(mean - reach))
    good = np.arange(first, min(spares, int(mean + reach)) + 1)
    lost = spares - good
    logs = good * math.log1p(-decay) + lost * math.log(decay) - log_factorial[good] - log_factorial[lost]
    chances = np.exp(logs - logs.max())
    return NextSpares(first, chances / chances.sum())
