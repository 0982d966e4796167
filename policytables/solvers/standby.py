"""Policy iteration for the standby model."""

import math

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Choices = NDArray[np.int_]
"""An action for each number of spares and wear level. Repairs follow these three."""
KEEP, REPLACE, WAIT = range(3)

_MAX_ROUNDS = 200


class StandbyChain:
    """With s spares and the online unit at level i, equations (4), (11), (18) and (28) all read

        V(s, i) = min over actions of  price + alpha sum_j S[k, j] E(y, j),    E(y, j) = sum_z B[y, z] V(z, j)

    where the action leaves y spares and a unit at level k, and B moves the spares on by one period: each
    may fail, and the shop may return one. The exception is V(0, m) = c_d + alpha (p V(0, 0) + q V(0, m)).
    """

    def __init__(self, units: int, wear: Array, prices: Array, targets: list[int], shop: float, decay: float) -> None:
        self._units, self._prices = units, prices
        self._levels = levels = len(wear) + 1
        # Row m of the wear matrix stands for waiting, which changes the level and not the spares.
        self._wear = np.vstack([wear, [shop, *[0.0] * (levels - 2), 1 - shop]])
        self._leaves = np.array([np.arange(levels), *(np.full(levels, k) for k in (0, levels - 1, *targets))])
        log_factorial = np.array([math.lgamma(n + 1) for n in range(units)])
        self._spares = [_next_spares(y, shop * (y < units - 1), decay, log_factorial) for y in range(units)]

    def _values(self, choices: Choices, cost: Array, discount: float) -> Array:
        """Spares rise by at most one a period, so the rows can be eliminated upwards, a block at a time."""
        levels, every = self._levels, np.arange(self._levels)
        # known[z] and steps[z] give V(z) as a matrix times (V(s), 1), and times (V(z + 1), 1).
        known = np.zeros((self._units, levels, levels + 1))
        steps = np.zeros_like(known)
        for s, acts in enumerate(choices):
            known[s, :, :-1] = np.eye(levels)
            moves = discount * self._wear[self._leaves[acts, every]]
            stays = moves * ((acts != REPLACE) & (acts != WAIT))[:, None]
            first, weights = self._spares[s]
            reached = known[first : min(s + 1, first + len(weights))]
            total = stays @ _mix(weights[: len(reached)], reached)
            up = weights[-1] if first + len(weights) == s + 2 else 0.0
            if s:
                below, weights = self._spares[s - 1]
                total += (moves - stays) @ _mix(weights, known[below : below + len(weights)])
            else:
                total[:, :-1] += moves - stays
            right = np.column_stack([up * stays, total[:, -1] + cost[s]])
            steps[s] = np.linalg.solve(np.eye(levels) - total[:, :-1], right)
            live = known[first : s + 1].reshape(-1, levels + 1)
            live[:] = live @ np.vstack([steps[s], np.eye(levels + 1)[-1]])
        values = np.zeros((self._units + 1, levels))
        for s in reversed(range(self._units)):
            values[s] = steps[s, :, :-1] @ values[s + 1] + steps[s, :, -1]
        return values[:-1]

    def _costs(self, choices: Choices) -> Array:
        return self._prices[choices, np.arange(self._levels)]

    def cost(self, choices: Choices, discount: float) -> float:
        return float(self._values(choices, self._costs(choices), discount)[-1, 0])

    def share(self, choices: Choices, where: NDArray[np.bool_]) -> float:
        """The long-run share of periods in some states, to about six digits, by a vanishing discount."""
        return min(1.0, float(self._values(choices, np.where(where, 1e-9, 0.0), 1 - 1e-9)[-1, 0]))

    def optimum(self, choices: Choices, discount: float) -> tuple[Choices, float, float]:
        """The best actions, V(N, 0) and the relative Bellman residual."""
        for _ in range(_MAX_ROUNDS):
            values = self._values(choices, self._costs(choices), discount)
            expected = np.array([weights @ values[first : first + len(weights)] for first, weights in self._spares])
            ahead = discount * expected @ self._wear.T
            options = self._prices + ahead[:, self._leaves]
            options[1:, REPLACE] = self._prices[REPLACE] + ahead[:-1, :1]
            options[0, REPLACE] = options[:, WAIT] = np.inf
            options[0, WAIT, -1] = self._prices[WAIT, -1] + discount * self._wear[-1] @ values[0]
            best = options.min(axis=1)
            # The first action within rounding of the best, so that a tie orders nothing.
            better = (options <= best[:, None] * (1 + 1e-13)).argmax(axis=1)
            if np.array_equal(better, choices):
                break
            choices = better
        residual = np.abs(best - values).max() / (values.max() or 1.0)
        return choices, float(values[-1, 0]), float(residual)


def _mix(weights: Array, blocks: Array) -> Array:
    return (weights @ blocks.reshape(len(blocks), -1)).reshape(blocks.shape[1:])


def _next_spares(spares: int, shop: float, decay: float, log_factorial: Array) -> tuple[int, Array]:
    """A row of B, as its first column and the weights from there. Weights below about 1e-18 are left out."""
    if decay in (0.0, 1.0):
        first, survive = (0 if decay else spares), np.ones(1)
    else:
        mean, reach = spares * (1 - decay), 9 * math.sqrt(spares * decay * (1 - decay)) + 20
        first = max(0, int(mean - reach))
        good = np.arange(first, min(spares, int(mean + reach)) + 1)
        lost = spares - good
        logs = good * math.log1p(-decay) + lost * math.log(decay) - log_factorial[good] - log_factorial[lost]
        survive = np.exp(logs - logs.max())
        survive /= survive.sum()
    return first, np.convolve(survive, [1 - shop, shop]) if shop else survive
