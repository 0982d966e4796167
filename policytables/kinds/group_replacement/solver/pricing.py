"""What a given policy costs on a queue with no bound, and the best of the rules that ignore the queue."""

import heapq
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from policytables.arrays import Array
from policytables.kinds.group_replacement.solver import endless_queue
from policytables.kinds.group_replacement.solver.chain import Chain
from policytables.kinds.group_replacement.solver.optimum import first_size
from policytables.kinds.group_replacement.solver.problem import Costs, Group
from policytables.policy import Runs

Measure = TypeVar("Measure", float, Array)


def discounted_cost(group: Group, rows: Sequence[Runs]) -> float:
    return _on_longer_chains(group, rows, lambda chain: chain.evaluate(chain.money()), 1e-8)


def action_costs(group: Group, rows: Sequence[Runs], queues: slice) -> Array:
    """The costs of continuing and of replacing, by servers working and queue, if the policy is followed afterwards."""
    return _on_longer_chains(group, rows, lambda chain: chain.action_costs(queues), 1e-8, queues.stop)


def long_run(group: Group, rows: Sequence[Runs]) -> tuple[float, float]:
    """The share of servers working, and the visits in a unit of time."""
    if group.failure == 0:
        return 1.0, 0.0
    calls_in_the_end = [bool(runs[-1][1]) for runs in rows]
    if not calls_in_the_end[0]:
        return 0.0, 0.0  # Sooner or later every server is down, for good.
    # A vanishing discount gives the average, and keeps every level solvable.
    group = replace(group, discount=1e-10 * min(group.failure, group.completion[0]))
    free = [0.0] * group.servers
    counted = [1.0] * group.servers

    def share_working(working: int) -> float:
        return working / group.servers

    def average(costs: Costs) -> float:
        return _on_longer_chains(group, rows, lambda chain: max(0.0, chain.evaluate(costs) * group.discount), 1e-6)

    share = endless_queue.cost_rate(group, calls_in_the_end, share_working, free)
    ignores_queue = all(len(runs) == 1 for runs in rows)
    queue_outgrows_thresholds = share * group.servers * group.service <= group.arrival
    if ignores_queue or queue_outgrows_thresholds:
        return share, endless_queue.cost_rate(group, calls_in_the_end, lambda _: 0.0, counted)
    return average(Costs(share_working)), average(Costs(lambda _: 0.0, counted))


def _on_longer_chains(
    group: Group, rows: Sequence[Runs], measure: Callable[[Chain], Measure], tolerance: float, longest_queue: int = 0
) -> Measure:
    """A measure of a policy, on chains that grow until it settles."""
    farthest_threshold = max(int(runs[-1][0]) for runs in rows)
    size = max(first_size(group), max(farthest_threshold, longest_queue) * 5 // 4)
    last = measure(Chain(group, rows, size))
    while True:
        size *= 2
        value = measure(Chain(group, rows, size))
        if np.allclose(value, last, rtol=tolerance, atol=1e-12, equal_nan=True):
            return value
        last = value


def fixed_rule(servers: int, failed: int | None) -> list[Runs]:
    """Replace once this many servers have failed, whatever the queue. None means never."""
    return [((0, int(failed is not None and servers - working >= failed)),) for working in range(servers)]


class _Candidate(NamedTuple):
    """A fixed rule, and how much is known of its cost. Candidates sort by the first field."""

    lower_bound: float
    failed: int
    """0 means never."""
    next_size: int | None
    """The chain to try next, or None once the bound is the cost itself."""
    last_cost: float = math.nan


def best_fixed_rule(group: Group) -> int | None:
    """Always refines the rule with the lowest lower bound, so that a poor rule never needs a long chain."""
    candidates = [_first_estimate(group, failed) for failed in range(group.servers + 1)]
    heapq.heapify(candidates)
    while True:
        best = heapq.heappop(candidates)
        if best.next_size is None:
            return best.failed or None
        chain = Chain(group, fixed_rule(group.servers, best.failed or None), best.next_size)
        cost = chain.evaluate(chain.money())
        if math.isclose(cost, best.last_cost, rel_tol=1e-8):
            heapq.heappush(candidates, _Candidate(cost, best.failed, None))
        else:
            # The cost is no lower than if the jobs past the end of the chain were turned away for free.
            bound = max(best.lower_bound, chain.evaluate(chain.money(overflow=False)))
            heapq.heappush(candidates, _Candidate(bound, best.failed, 2 * best.next_size, cost))


def _first_estimate(group: Group, failed: int) -> _Candidate:
    """The cost is no lower than if the servers were never short of work."""
    calls = [bool(runs[0][1]) for runs in fixed_rule(group.servers, failed or None)]
    at_full_speed = group.holding * (group.arrival - group.service * group.servers) / group.discount
    lost = endless_queue.cost_rate(group, calls, endless_queue.lost_capacity(group), [0.0] * group.servers)
    visits = endless_queue.cost_rate(group, calls, lambda _: 0.0, group.price)
    return _Candidate((max(0.0, at_full_speed + lost) + visits) / group.discount, failed, first_size(group))
