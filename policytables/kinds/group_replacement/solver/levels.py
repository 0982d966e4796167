"""The equations of one level: all the queue lengths for one number m of servers working.

    (alpha + sigma + s + m beta + r) V(q, m)
        = cost rate + sigma V(q + 1, m) + s V(q - 1, m) + m beta V(q, m - 1) + r (price + V(q, M))

Here s = xi min(q, m), and r = j gamma / (M - m) while the crew works and 0 otherwise. So given the level below and
level M, a level is one tridiagonal solve. The last queue length of a level turns arrivals away.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from policytables.arrays import Array, Mask
from policytables.kinds.group_replacement.solver.problem import Group
from policytables.kinds.group_replacement.solver.tridiagonal import Tridiagonal

# A solve costs as much to set up as this many states cost to work through.
_OVERHEAD = 1000


class ByCrew(NamedTuple):
    """A number for each queue length, with the crew free and with the crew at work.

    The two differ only where the crew must finish what it starts. Elsewhere `busy` is not read.
    """

    free: Array
    busy: Array


class Surroundings(NamedTuple):
    """All that a level's values depend on, apart from its policy."""

    cost_rate: Array | float
    below: ByCrew
    """The values after one more server fails."""
    renewed: Array
    """The price of the visit, and the value with all the servers working."""


class Verdict(NamedTuple):
    gain: Array
    """What calling the crew saves at each queue length."""
    calls: Mask


class Level(ABC):
    def __init__(self, group: Group, working: int, calls: Mask) -> None:
        """`calls` says at which queue lengths the crew is called."""
        self.group = group
        self.calls = calls
        self.length = len(calls)
        self.failure = working * group.failure
        self.completion = group.completion[working] if working < group.servers else 0.0
        self._working = working

    def _rates(self) -> tuple[Array, Array, Array]:
        """Of a service, of any event but the end of a visit, and of an arrival. They are too large to keep."""
        group = self.group
        down = np.full(self.length, group.service * self._working)
        down[: self._working] = group.service * np.arange(min(self._working, self.length))
        up = np.full(self.length, group.arrival)
        up[-1] = 0.0
        return down, up + down + (group.discount + self.failure), up

    def _spend(self, solves: int) -> None:
        self.group.spend(solves * (self.length + _OVERHEAD))

    def cost_of_continuing(self, around: Surroundings, values: ByCrew) -> Array:
        """The cost of leaving the crew uncalled for one tick, if `values` hold afterwards. It is the paper's (8)."""
        down, total, up = self._rates()
        onward = up * np.roll(values.free, -1) + down * np.roll(values.free, 1) + self.failure * around.below.free
        return values.free + (around.cost_rate + onward - total * values.free) * self.group.tick

    @abstractmethod
    def cost_of_calling(self, around: Surroundings, values: ByCrew) -> Array:
        """The cost of calling the crew now, if `values` hold afterwards."""

    @abstractmethod
    def values(self, around: Surroundings) -> ByCrew: ...

    @abstractmethod
    def time_spent(self, entries: ByCrew) -> ByCrew:
        """The discounted time spent at each queue length, given how often the level is entered there."""

    @abstractmethod
    def judge(self, around: Surroundings, values: ByCrew, tie: float) -> Verdict:
        """Where the crew had better be called, given the values of the present policy."""


class RevocableLevel(Level):
    """The crew works only for as long as the policy calls for it."""

    def __init__(self, group: Group, working: int, calls: Mask) -> None:
        super().__init__(group, working, calls)
        self._finishing = self.completion * calls
        down, total, up = self._rates()
        self._equations = Tridiagonal(down, total + self._finishing, up)

    def values(self, around: Surroundings) -> ByCrew:
        self._spend(1)
        right = self._finishing * around.renewed
        right += self.failure * around.below.free
        right += around.cost_rate
        values = self._equations.solve(right)
        return ByCrew(values, values)

    def cost_of_calling(self, around: Surroundings, values: ByCrew) -> Array:
        finishing = self.completion * (around.renewed - values.free)
        return self.cost_of_continuing(around, values) + finishing * self.group.tick

    def time_spent(self, entries: ByCrew) -> ByCrew:
        return ByCrew(self._equations.time_spent(entries.free.copy()), np.zeros(self.length))

    def judge(self, around: Surroundings, values: ByCrew, tie: float) -> Verdict:
        gain = values.free - around.renewed
        return Verdict(gain, gain > tie)


class UntilDoneLevel(Level):
    """A crew that is called finishes. So the value with a free crew is that with a busy one wherever it is called."""

    def __init__(self, group: Group, working: int, calls: Mask) -> None:
        super().__init__(group, working, calls)
        down, total, up = self._rates()
        waits = ~calls
        self._free = Tridiagonal(down * waits, np.where(calls, 1.0, total), up * waits)
        self._busy = Tridiagonal(down, total + self.completion, up)

    def values(self, around: Surroundings) -> ByCrew:
        self._spend(2)
        busy = self._busy.solve(self.completion * around.renewed + self.failure * around.below.busy + around.cost_rate)
        free = self._free.solve(np.where(self.calls, busy, self._while_waiting(around)))
        return ByCrew(free, busy)

    def cost_of_calling(self, around: Surroundings, values: ByCrew) -> Array:
        return values.busy

    def _while_waiting(self, around: Surroundings) -> Array:
        return self.failure * around.below.free + around.cost_rate

    def time_spent(self, entries: ByCrew) -> ByCrew:
        # Where the crew is called, this holds how often that happens, and not a time.
        free = self._free.time_spent(entries.free.copy())
        busy = self._busy.time_spent(entries.busy + free * self.calls)
        return ByCrew(free * ~self.calls, busy)

    def judge(self, around: Surroundings, values: ByCrew, tie: float) -> Verdict:
        self._spend(4)
        down, total, up = self._rates()
        waiting = self._while_waiting(around)
        slow_events = self.group.discount + self.failure + self.completion
        after_one_event = waiting + up * np.roll(values.free, -1) + down * np.roll(values.free, 1)
        gain = (after_one_event - total * values.busy) / slow_events
        lost_in_subtraction = 1e-15 * total / slow_events * np.abs(values.busy)
        gain -= lost_in_subtraction

        # Looking one event ahead would raise a threshold by only one job a round. So the first call must also
        # beat waiting until the queue first grows past it, which one solve gives for all the lengths at once.
        never_called = Tridiagonal(down, total, up)
        until_longer = never_called.until_first_rise(waiting)
        until_longer += up / never_called.pivots * np.roll(values.busy, -1)
        beats_waiting = (until_longer - values.busy) * never_called.pivots / slow_events > tie
        return Verdict(gain, (gain > tie) & np.logical_or.accumulate(beats_waiting))


def make_level(group: Group, working: int, calls: Mask) -> Level:
    if group.until_done and working < group.servers:
        return UntilDoneLevel(group, working, calls)
    return RevocableLevel(group, working, calls)
