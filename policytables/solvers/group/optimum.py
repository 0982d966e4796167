"""Group replacement with no bound on the queue, from chains on longer and longer ones.

As q grows, V(q, m) tends to k q / alpha + w(m), where w solves the same problem with a frozen queue and
the cost rate k (sigma - xi m) / alpha. That settles which thresholds are "never". It also prices the far
end of a finite chain: a job that arrives there costs k / alpha. The chain grows until it has met every
threshold that the frozen problem promises, and a longer chain changes neither the rules nor the cost.
"""

import heapq
import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from policytables.errors import InputError
from policytables.policy import Runs, switch_at
from policytables.solvers.group.chain import Chain, Group, Mask, Running, Vector

MAX_STATES = 40_000_000
_MAX_ROUNDS = 60
_FROZEN_SIZE = 3  # the least that LAPACK's wrappers take


def optimum(group: Group) -> tuple[list[Runs], float, float]:
    """The runs for 0 to M - 1 servers working, V(0, M), and the Bellman residual."""
    frozen = Chain(group, np.zeros((group.servers, _FROZEN_SIZE), dtype=bool), frozen=True)
    _iterate(frozen, _lost_capacity(group))
    in_the_end = [int(acts) for acts in frozen.replace[:, 0]]
    rows = [switch_at(None, choice, 0) for choice in in_the_end]
    size, last = _first_size(group), math.nan
    while True:
        chain = Chain(group, _mask(group, rows, size))
        cost, residual = _iterate(chain, _holding(chain))
        # The far end distorts the policy near it, so the last quarter is not read.
        found = [_runs(acts[: size * 3 // 4]) for acts in chain.replace]
        del chain
        complete = [runs[-1][1] for runs in found] == in_the_end
        if complete and found == rows and math.isclose(cost, last, rel_tol=1e-9, abs_tol=1e-12 * max(group.price)):
            return rows, cost, residual
        rows, last = found, cost
        size = size * 3 // 2 if complete else size * 2


def _first_size(group: Group) -> int:
    return max(64, 4 * group.servers)


def _iterate(chain: Chain, running: Running) -> tuple[float, float]:
    for _ in range(_MAX_ROUNDS):
        cost = chain.evaluate(running, chain.group.price)
        changed, residual = chain.improve(running)
        if not changed or residual < 1e-11:
            break
    return cost, residual


def _holding(chain: Chain, *, overflow: bool = True) -> Running:
    group = chain.group
    cost: Vector = group.holding * chain.queue
    if overflow:
        cost[-1] += group.arrival * group.holding / group.discount
    return lambda _: cost


def _lost_capacity(group: Group) -> Running:
    """The frozen queue's cost rate, less the part that no policy changes."""
    return lambda m: group.holding * group.service * (group.servers - m) / group.discount


def _runs(acts: Mask) -> Runs:
    starts = [0, *(np.flatnonzero(acts[1:] != acts[:-1]) + 1).tolist()]
    return tuple((start, int(acts[start])) for start in starts)


def _mask(group: Group, rows: Sequence[Runs], size: int) -> Mask:
    if size * (group.servers + 1) * (1 + group.until_done) > MAX_STATES:
        raise InputError(
            f"needs queues of over {size * 3 // 8:,} jobs to be solved exactly, past the limit of {MAX_STATES:,} "
            "states; count jobs in batches (divide arrival_rate and service_rate, multiply holding_cost)"
        )
    mask = np.empty((len(rows), size), dtype=bool)
    for acts, runs in zip(mask, rows, strict=True):
        for start, choice in runs:
            acts[start:] = choice
    return mask


def _unbounded(group: Group, rows: Sequence[Runs], measure: Callable[[Chain], float], tolerance: float) -> float:
    """A measure of a policy, on chains that grow until it settles."""
    size, last = max(_first_size(group), *(int(runs[-1][0]) * 5 // 4 for runs in rows)), math.nan
    while True:
        value = measure(Chain(group, _mask(group, rows, size)))
        if math.isclose(value, last, rel_tol=tolerance, abs_tol=1e-12):
            return value
        size, last = size * 2, value


def discounted_cost(group: Group, rows: Sequence[Runs]) -> float:
    return _unbounded(group, rows, lambda chain: chain.evaluate(_holding(chain), group.price), 1e-8)


def long_run(group: Group, rows: Sequence[Runs]) -> tuple[float, float]:
    """The share of servers working, and replacements a unit of time."""
    if group.failure == 0:
        return 1.0, 0.0
    if not rows[0][-1][1]:
        return 0.0, 0.0  # sooner or later every server is down, for good
    # A vanishing discount gives the average, and keeps every level solvable.
    group = replace(group, discount=1e-10 * min(group.failure, group.completion[0]))

    def average(chain: Chain, running: Running, price: float) -> float:
        return max(0.0, chain.evaluate(running, [price] * group.servers) * group.discount)

    def share_up(chain: Chain) -> float:
        return average(chain, lambda m: m / group.servers, 0.0)

    def orders(chain: Chain) -> float:
        return average(chain, lambda _: 0.0, 1.0)

    far = Chain(group, _mask(group, [((0, runs[-1][1]),) for runs in rows], _FROZEN_SIZE), frozen=True)
    if all(len(runs) == 1 for runs in rows) or share_up(far) * group.servers * group.service <= group.arrival:
        return share_up(far), orders(far)  # the queue does not matter, or it grows past every threshold
    return _unbounded(group, rows, share_up, 1e-6), _unbounded(group, rows, orders, 1e-6)


def fixed_rule(servers: int, failed: int | None) -> list[Runs]:
    """Replace once this many servers have failed, whatever the queue."""
    return [((0, int(failed is not None and servers - m >= failed)),) for m in range(servers)]


def best_fixed_rule(group: Group) -> int | None:
    """Always refines the rule with the lowest lower bound, so that a poor rule never needs a long chain."""
    rules = [fixed_rule(group.servers, failed or None) for failed in range(group.servers + 1)]
    full_speed = group.holding * (group.arrival - group.service * group.servers) / group.discount**2
    heap = []
    for failed, rows in enumerate(rules):
        # Costs are no lower than if the servers were never short of work...
        frozen = Chain(group, _mask(group, rows, _FROZEN_SIZE), frozen=True)
        holding = max(0.0, full_speed + frozen.evaluate(_lost_capacity(group), [0.0] * group.servers))
        heap.append((holding + frozen.evaluate(lambda _: 0.0, group.price), failed, _first_size(group), math.nan))
    heapq.heapify(heap)
    while True:
        bound, failed, size, last = heapq.heappop(heap)
        if not size:
            return failed or None
        chain = Chain(group, _mask(group, rules[failed], size))
        cost = chain.evaluate(_holding(chain), group.price)
        if math.isclose(cost, last, rel_tol=1e-8):
            heapq.heappush(heap, (cost, failed, 0, cost))
        else:
            # ...nor than if jobs past the end of the chain were turned away for free.
            bound = max(bound, chain.evaluate(_holding(chain, overflow=False), group.price))
            heapq.heappush(heap, (bound, failed, size * 2, cost))
