"""A policy's values, by eliminating one number of spares after another. It suits many units with few wear levels.

Spares rise by at most one in a period. So once the rows below it are eliminated, V(s) depends on V(s + 1) alone.
"""

import numpy as np

from policytables.arrays import Array, Choices
from policytables.kinds.standby.solver.moves import REPLACE, WAIT, Moves, NextSpares


def values(moves: Moves, choices: Choices, costs: Array, discount: float) -> Array:
    levels = moves.levels
    # While row s is worked on, V(z) is known[z] @ (V(s), 1) for every z up to s.
    known = np.zeros((moves.units, levels, levels + 1))
    # V(s) is from_above[s] @ (V(s + 1), 1).
    from_above = np.zeros_like(known)
    keep_the_one = np.eye(levels + 1)[-1]

    for spares, actions in enumerate(choices):
        known[spares, :, :-1] = np.eye(levels)
        wear = discount * moves.wear[moves.level_after[actions, np.arange(levels)]]
        with_same_spares = wear * ((actions != REPLACE) & (actions != WAIT))[:, None]
        with_one_fewer = wear - with_same_spares

        after = moves.next_spares[spares]
        ahead = with_same_spares @ _expected(after, known[: spares + 1])
        if spares:
            ahead += with_one_fewer @ _expected(moves.next_spares[spares - 1], known)
        else:
            ahead[:, :-1] += with_one_fewer  # This is waiting, after which there is still no spare.
        chance_of_rise = after.chances[-1] if after.end == spares + 2 else 0.0
        right = np.column_stack([chance_of_rise * with_same_spares, ahead[:, -1] + costs[spares]])
        from_above[spares] = np.linalg.solve(np.eye(levels) - ahead[:, :-1], right)

        still_needed = known[after.first : spares + 1].reshape(-1, levels + 1)
        still_needed[:] = still_needed @ np.vstack([from_above[spares], keep_the_one])

    solved = np.zeros((moves.units + 1, levels))
    for spares in reversed(range(moves.units)):
        solved[spares] = from_above[spares, :, :-1] @ solved[spares + 1] + from_above[spares, :, -1]
    return solved[:-1]


def _expected(after: NextSpares, known: Array) -> Array:
    """The mean of the blocks of `known`, over the next numbers of spares that it has a block for."""
    blocks = known[after.first : after.end]
    mean: Array = after.chances[: len(blocks)] @ blocks.reshape(len(blocks), -1)
    return mean.reshape(blocks.shape[1:])
