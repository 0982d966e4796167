"""The best policy for a queue with no bound, from chains on longer and longer ones.

As q grows, V(q, m) tends to k q / alpha + w(m), where w solves the problem of `endless_queue`. That settles which
thresholds are "never". It also prices the far end of a finite chain: a job that arrives there costs k / alpha.

The chain grows until it has met every threshold that the endless queue promises, and a longer chain changes neither
the policy nor the cost. That is strong evidence that no longer queue would change them, but it is not a proof.
"""

import math
from typing import NamedTuple

import numpy as np

from policytables.arrays import Mask
from policytables.kinds.group_replacement.solver import endless_queue
from policytables.kinds.group_replacement.solver.chain import Chain
from policytables.kinds.group_replacement.solver.problem import SETTLED, Group
from policytables.policy import Runs

_ROUGH = 0.2
"""The residual below which a policy is near enough to show that the chain is too short."""


class Optimum(NamedTuple):
    rows: list[Runs]
    """The policy for 0 to M - 1 servers working."""
    cost: float
    residual: float


def first_size(group: Group) -> int:
    return max(64, 4 * group.servers)


def optimum(group: Group) -> Optimum:
    in_the_end = [int(calls) for calls in endless_queue.best_calls(group)]
    last = Optimum([((0, choice),) for choice in in_the_end], math.nan, math.nan)
    size = first_size(group)
    while True:
        chain = Chain(group, last.rows, size)
        found = _best_on(chain, in_the_end)
        if not _has_every_threshold(found.rows, in_the_end):
            size *= 2
        elif _has_every_threshold(last.rows, in_the_end) and _changes_nothing(chain, found, last):
            return found
        else:
            size = size * 3 // 2
        last = found


def _best_on(chain: Chain, in_the_end: list[int]) -> Optimum:
    """The best policy on one chain. If the chain proves too short, a rough one will do as the next one's start."""
    for residual in chain.improve():
        rows = [_runs(calls[: _readable(chain)]) for calls in chain.calls[:-1]]
        if residual < _ROUGH and not _has_every_threshold(rows, in_the_end):
            break
    return Optimum(rows, chain.cost, residual)


def _has_every_threshold(rows: list[Runs], in_the_end: list[int]) -> bool:
    return [runs[-1][1] for runs in rows] == in_the_end


def _changes_nothing(chain: Chain, found: Optimum, last: Optimum) -> bool:
    if not math.isclose(found.cost, last.cost, rel_tol=1e-9, abs_tol=1e-12 * max(chain.group.price)):
        return False
    # Where visits cost next to nothing, the two may differ in choices that are ties, and always will.
    return found.rows == last.rows or chain.loss_from(last.rows, _readable(chain)) < SETTLED


def _readable(chain: Chain) -> int:
    """The far end distorts the policy near it, so the last quarter is not read."""
    return chain.size * 3 // 4


def _runs(calls: Mask) -> Runs:
    changes = np.flatnonzero(calls[1:] != calls[:-1]) + 1
    return tuple((start, int(calls[start])) for start in [0, *changes.tolist()])
