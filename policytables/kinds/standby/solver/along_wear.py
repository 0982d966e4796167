"""A policy's values, by eliminating one wear level after another. It suits few units with many wear levels.

Wear mostly rises. It falls only through a few "restart" levels: those at which work leaves a unit, and any from which
a unit can get better by itself. So the unknowns are A(y, k) for those k alone, and each level follows from them and
from the levels above it.
"""

import numpy as np

from policytables.arrays import Array, Choices
from policytables.kinds.standby.solver.moves import KEEP, REPLACE, WAIT, Moves


def restart_levels(moves: Moves) -> list[int]:
    """In rising order, so the first is level 0."""
    can_get_better = np.flatnonzero(np.tril(moves.wear[:-1], k=-1).any(axis=1))
    return sorted({0, *moves.targets, *can_get_better.tolist()})


def values(moves: Moves, choices: Choices, costs: Array, discount: float) -> Array:
    units = moves.units
    restarts = restart_levels(moves)
    # The unknown A(y, k) has the number first_unknown[k] + y.
    first_unknown = np.full(moves.levels, -1)
    first_unknown[restarts] = units * np.arange(len(restarts))
    unknowns = units * len(restarts)
    next_spares = np.zeros((units, units))
    for spares, after in enumerate(moves.next_spares):
        next_spares[spares, after.first : after.end] = after.chances

    # V(s, i) is known[i, s] @ (the unknowns, 1). The levels that are yet to be worked on hold zeros.
    known = np.zeros((moves.levels, units, unknowns + 1))

    def ahead(level: int) -> Array:
        """A(y, level) for every y."""
        reached = np.flatnonzero(moves.wear[level])
        after_wear: Array = np.tensordot(moves.wear[level, reached], known[reached], axes=1)
        return discount * (next_spares @ after_wear)

    for level in reversed(range(moves.levels)):
        actions = choices[:, level]
        left_at = moves.level_after[actions, level]
        block = np.zeros((units, unknowns + 1))
        block[:, -1] = costs[:, level]

        restarting = np.flatnonzero(first_unknown[left_at] >= 0)
        spares_left = restarting - (actions[restarting] == REPLACE)
        block[restarting, first_unknown[left_at[restarting]] + spares_left] = 1.0

        if actions[0] == WAIT:
            # The wait ends with a new unit and no spare, which is always kept: V(0, 0) is its cost plus A(0, 0).
            block[0, 0] = discount * moves.shop
            block[0, -1] += discount * moves.shop * costs[0, 0]
            block[0] /= 1 - discount * (1 - moves.shop)

        kept = (actions == KEEP)[:, None]
        if level not in restarts and kept.any():
            stays = discount * moves.wear[level, level] * kept * next_spares
            block = np.linalg.solve(np.eye(units) - stays, block + kept * ahead(level))
        known[level] = block

    equations = np.vstack([ahead(level) for level in restarts])
    solution = np.linalg.solve(np.eye(unknowns) - equations[:, :-1], equations[:, -1])
    by_level: Array = known @ np.append(solution, 1.0)
    return by_level.T
