"""The cost of a standby policy, and the best one."""

import numpy as np

from policytables.arrays import Array, Choices, Mask
from policytables.kinds.standby.solver import along_spares, along_wear
from policytables.kinds.standby.solver.moves import REPLACE, WAIT, Moves

_MOST_ROUNDS = 200
_FAINT_DISCOUNT = 1e-9


class StandbyChain:
    """Choices and values have a row for each number of spares, and a column for each wear level."""

    def __init__(self, moves: Moves, prices: Array) -> None:
        """`prices[action, level]` is the cost of the period, or infinity where the action is not open."""
        self._moves = moves
        self._prices = prices
        # Each way solves the same equations. Its work grows with the cube of the size of its blocks.
        unknowns_along_wear = moves.units * len(along_wear.restart_levels(moves))
        self._values = along_wear.values if unknowns_along_wear <= 2 * moves.levels else along_spares.values

    def _discounted_costs(self, choices: Choices, discount: float) -> Array:
        costs = self._prices[choices, np.arange(self._moves.levels)]
        return self._values(self._moves, choices, costs, discount)

    def cost(self, choices: Choices, discount: float) -> float:
        """The discounted cost with everything new."""
        return float(self._discounted_costs(choices, discount)[-1, 0])

    def action_costs(self, choices: Choices, discount: float) -> Array:
        """By spares, action and level, if the choices are followed afterwards. An action that is not open costs inf."""
        return self._options(self._discounted_costs(choices, discount), discount)

    def share(self, choices: Choices, where: Mask) -> float:
        """The long-run share of periods in some states, to about six digits, by a vanishing discount."""
        values = self._values(self._moves, choices, np.where(where, _FAINT_DISCOUNT, 0.0), 1 - _FAINT_DISCOUNT)
        return min(1.0, float(values[-1, 0]))

    def optimum(self, choices: Choices, discount: float) -> tuple[Choices, float, float]:
        """The best actions, their cost and the relative Bellman residual, by policy iteration from `choices`."""
        for _ in range(_MOST_ROUNDS):
            values = self._discounted_costs(choices, discount)
            options = self._options(values, discount)
            best = options.min(axis=1)
            # The first action within rounding of the best is taken, so that a tie orders nothing.
            better = (options <= best[:, None] * (1 + 1e-13)).argmax(axis=1)
            if np.array_equal(better, choices):
                break
            choices = better
        residual = np.abs(best - values).max() / (values.max() or 1.0)
        return choices, float(values[-1, 0]), float(residual)

    def _options(self, values: Array, discount: float) -> Array:
        """The cost of each action, by spares, action and level, if `values` hold from the next period on."""
        moves = self._moves
        expected = np.array([after.chances @ values[after.first : after.end] for after in moves.next_spares])
        ahead = discount * expected @ moves.wear.T
        options: Array = self._prices + ahead[:, moves.level_after]
        # A replacement uses up a spare, so it needs one.
        options[1:, REPLACE] = self._prices[REPLACE] + ahead[:-1, :1]
        options[0, REPLACE] = np.inf
        # Only a failed unit with no spare waits.
        options[:, WAIT] = np.inf
        options[0, WAIT, -1] = self._prices[WAIT, -1] + discount * moves.wear[-1] @ values[0]
        return options
