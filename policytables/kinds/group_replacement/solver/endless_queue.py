"""Group replacement while the queue is so long that no server is ever short of work.

The queue then does not matter, and a policy is one choice for each number of servers working.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from policytables.kinds.group_replacement.solver.problem import TIE, Group

_MOST_ROUNDS = 60

Running = Callable[[int], float]
"""A cost rate, given the number of servers working."""


class _Level(NamedTuple):
    value: float
    """The cost until the next visit ends."""
    gain: float
    """What calling the crew saves, where the cost rate has had its own average taken off."""


def lost_capacity(group: Group) -> Running:
    """The cost of the jobs that failed servers leave undone. No policy changes the rest of the holding cost."""
    return lambda working: group.holding * group.service * (group.servers - working) / group.discount


def cost_rate(group: Group, calls: Sequence[bool], running: Running, price: Sequence[float]) -> float:
    """Alpha times the discounted cost from all servers working: a cycle's cost, over its discounted length."""
    *_, cost = _levels(group, calls, running, price)
    *_, time = _levels(group, calls, lambda _: 1.0, [0.0] * group.servers)
    return cost.value / time.value


def best_calls(group: Group) -> list[bool]:
    """Whether to call the crew, for 0 to M - 1 servers working, by policy iteration."""
    calls = [False] * group.servers
    for _ in range(_MOST_ROUNDS):
        better = _improved(group, calls)
        if better == calls:
            break
        calls = better
    return calls


def _improved(group: Group, calls: Sequence[bool]) -> list[bool]:
    running = lost_capacity(group)
    rate = cost_rate(group, calls, running, group.price)
    tie = TIE * group.size_of_values(0.0, rate)
    *levels, _ = _levels(group, calls, lambda working: running(working) - rate, group.price)
    return [level.gain > tie for level in levels]


def _levels(group: Group, calls: Sequence[bool], running: Running, price: Sequence[float]) -> Iterator[_Level]:
    """Levels 0 to M, each from the one below."""
    value = 0.0
    busy = 0.0
    for working in range(group.servers):
        failure = working * group.failure
        completion = group.completion[working]
        leaving = group.discount + failure
        waiting = running(working) + failure * value
        # A crew that must finish is still at work after one more server fails.
        after_failure = busy if group.until_done else value
        busy = (running(working) + failure * after_failure + completion * price[working]) / (leaving + completion)
        value = busy if calls[working] else waiting / leaving
        gain = (waiting - leaving * busy) / (leaving + completion) if group.until_done else value - price[working]
        yield _Level(value, gain)
    failure = group.servers * group.failure
    yield _Level((running(group.servers) + failure * value) / (group.discount + failure), 0.0)
