"""The states that a policy is likely to visit, which stand in for the whole chain while it is being solved.

With a long queue the crew is called early, so a state with a long queue and many failed servers is hardly ever
reached. Those are most of the states. Leaving them out makes a step of GMRES cheap. It cannot make the answer wrong,
because every correction is checked on the whole chain.
"""

import numpy as np

from policytables.arrays import Array, Mask
from policytables.errors import InputError
from policytables.kinds.group_replacement.solver.gmres import gmres
from policytables.kinds.group_replacement.solver.levels import ByCrew, Level, Surroundings, make_level
from policytables.kinds.group_replacement.solver.problem import HOW_TO_SHRINK, Costs, Group
from policytables.kinds.group_replacement.solver.tridiagonal import SHORTEST, Tridiagonal

MAX_HELD_STATES = 40_000_000
"""These states' equations are kept in memory, at about 45 bytes each."""

_FREE = Costs(lambda _: 0.0)
_TIME = Costs(lambda _: 1.0)


class LikelyPart:
    """A cycle runs from one finished visit to the next. `top` is the values of level M, at which a cycle starts."""

    def __init__(self, group: Group, calls: Mask, least_chance: float) -> None:
        """Keep the states that cycles pass through with more than `least_chance`."""
        self._group = group
        self._size = calls.shape[1]
        self._levels = _likely_levels(group, calls, least_chance)
        self.cycle_time = self.one_cycle(np.zeros(self._size), _TIME)
        self._longest_cycle = float(self.cycle_time.max())
        # The walk needs some discount to be solvable, however little the model has.
        self._walk_discount = max(group.discount, 1e-7 / self._longest_cycle)
        self._walk = self._queue_as_a_walk()

    def one_cycle(self, top: Array, costs: Costs) -> Array:
        """The cost of a cycle from each queue length, with `top` paid at its end. Leaving this part ends it."""
        values = ByCrew(top[:0], top[:0])
        for working, level in self._levels:
            running = costs.running(working)
            cost_rate = running[: level.length] if isinstance(running, np.ndarray) else running
            here = top[: level.length]
            price = costs.of_visit(working)
            below = _lengthened(values, here)
            values = level.values(Surroundings(cost_rate, below, here + price if price else here))
        return values.free

    def correction(self, residual: Array, reduction: float) -> tuple[Array, float]:
        """The changes to `top` and to the cost rate that shrink a residual by the factor `reduction`.

        The first value of `top` stays 0, so in the unknown its place holds the cost of the longest cycle.
        """

        def split(unknown: Array) -> tuple[Array, float]:
            top = unknown.copy()
            top[0] = 0.0
            return top, float(unknown[0]) / self._longest_cycle

        def effect(guess: Array) -> Array:
            top, rate = split(self._solve_as_a_walk(guess))
            return top - self.one_cycle(top, _FREE) + rate * self.cycle_time

        return split(self._solve_as_a_walk(gmres(effect, residual, reduction)))

    def _solve_as_a_walk(self, residual: Array) -> Array:
        """The preconditioner. Alone, GMRES needs a step for each cycle that it takes to cross the chain."""
        values = residual + self._walk.solve(residual.copy())
        unknown: Array = values - values[0]
        unknown[0] = values[0] * self._walk_discount * self._longest_cycle
        return unknown

    def _queue_as_a_walk(self) -> Tridiagonal:
        """A random walk with the drift and the spread that the queue has over one cycle."""
        queue = np.arange(self._size, dtype=float)
        weight = np.maximum(1 - self._group.discount * self.cycle_time, 1e-3)
        mean = self.one_cycle(queue, _FREE) / weight
        variance = self.one_cycle(queue**2, _FREE) / weight - mean**2
        # Where discounting leaves next to nothing of the cycle's end, the walk stands still.
        counts = weight > 1e-3
        drift = np.where(counts, mean - queue, 0.0)
        spread = np.maximum(np.abs(drift), np.where(counts, variance - drift**2, 0.0))
        up = (spread + drift) / 2
        up[-1] = 0.0
        down = (spread - drift) / 2
        down[0] = 0.0
        return Tridiagonal(down, up + down + self._walk_discount * self.cycle_time / weight, up)


def _likely_levels(group: Group, calls: Mask, least_chance: float) -> list[tuple[int, Level]]:
    """Follow a cycle from each queue length down through the levels, and cut each level where hardly any reach."""
    length = calls.shape[1]
    entries = ByCrew(np.ones(length), np.zeros(length))
    levels: list[tuple[int, Level]] = []
    held = 0
    for working in range(group.servers, -1, -1):
        level = make_level(group, working, calls[working, :length])
        time = level.time_spent(entries)
        passes = (time.free + time.busy) * (group.discount + level.failure + level.completion)
        likely = np.flatnonzero(passes > least_chance)
        if not len(likely):
            break
        if working < group.servers and likely[-1] < 0.8 * length:
            length = max(int(likely[-1]) + 1, SHORTEST)
            level = make_level(group, working, calls[working, :length])
        held += length * (2 if group.until_done else 1)
        if held > MAX_HELD_STATES:
            raise InputError(f"needs over {MAX_HELD_STATES:,} states in memory to be solved exactly; {HOW_TO_SHRINK}")
        levels.append((working, level))
        entries = ByCrew(level.failure * time.free[:length], level.failure * time.busy[:length])
    return levels[::-1]


def _lengthened(values: ByCrew, top: Array) -> ByCrew:
    """The values of the level below, with those of `top` for the queue lengths that it lacks."""
    length = len(values.free)
    if length == len(top):
        return values
    return ByCrew(np.concatenate([values.free, top[length:]]), np.concatenate([values.busy, top[length:]]))
