"""Group replacement on a queue of finite length: the cost of a policy, and the best policy.

Given the values of level M, one sweep up through the levels gives all the others, and level M again. What is left is
to find the values of level M that a sweep gives back unchanged. Newton's method does that, with `LikelyPart` for its
derivative. If each sweep also improves the policy, the method is policy iteration.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from policytables.arrays import Array, Mask
from policytables.errors import InputError
from policytables.kinds.group_replacement.solver.levels import ByCrew, Surroundings, make_level
from policytables.kinds.group_replacement.solver.likely_part import LikelyPart
from policytables.kinds.group_replacement.solver.problem import HOW_TO_SHRINK, SETTLED, TIE, Costs, Group
from policytables.policy import Runs

MAX_STATES = 200_000_000

_LEAST_CHANCE = 1e-7
_MOST_ROUNDS = 80
_CONVERGED = 3e-13
"""A residual of this share of the values is as small as rounding lets it be."""
_NEAR_ENOUGH = 1e-11
"""A residual that stops falling is put down to rounding if it is below this share."""


class Chain:
    """Values are held less a constant, `rate` / alpha, so that a tiny alpha costs no digits. Then V(0, M) is 0."""

    def __init__(self, group: Group, rows: Sequence[Runs], size: int) -> None:
        """A chain of `size` queue lengths. `rows` is the policy for 0 to M - 1 servers working."""
        if size * (group.servers + 1) * (2 if group.until_done else 1) > MAX_STATES:
            raise InputError(
                f"needs queues of over {size * 3 // 8:,} jobs to be solved exactly, past the limit of "
                f"{MAX_STATES:,} states; {HOW_TO_SHRINK}"
            )
        self.group = group
        self.size = size
        self.calls = _calls(rows, size)
        self._top: Array = np.zeros(size)
        self._rate = 0.0
        self._least_chance = _LEAST_CHANCE

    def money(self, *, overflow: bool = True) -> Costs:
        """The model's own costs. With `overflow`, a job that finds the queue full costs as if it waited for ever."""
        cost_rate = self.group.holding * np.arange(self.size, dtype=float)
        if overflow:
            cost_rate[-1] += self.group.arrival * self.group.holding / self.group.discount
        return Costs(lambda _: cost_rate, self.group.price)

    @property
    def cost(self) -> float:
        """V(0, M), as last worked out."""
        return self._rate / self.group.discount

    def evaluate(self, costs: Costs) -> float:
        """V(0, M) under the present policy."""
        for _ in self._newton_steps(costs, improve=False):
            pass
        return self.cost

    def improve(self) -> Iterator[float]:
        """Improve the policy until it is optimal. Yields the relative Bellman residual after each round."""
        return self._newton_steps(self.money(), improve=True)

    def action_costs(self, queues: slice) -> Array:
        """The costs of continuing and of replacing, by servers working and queue, under the present policy.

        With all the servers working there is nothing to replace, and that cost is NaN.
        """
        costs = self.money()
        self.evaluate(costs)
        found = np.full((2, self.group.servers + 1, len(self._top[queues])), np.nan)
        values = ByCrew(self._top, self._top)
        for working in range(self.group.servers + 1):
            around = self._surroundings(costs, working, values)
            level = make_level(self.group, working, self.calls[working])
            values = level.values(around)
            found[0, working] = level.cost_of_continuing(around, values)[queues]
            if working < self.group.servers:
                found[1, working] = level.cost_of_calling(around, values)[queues]
        found += self.cost
        return found

    def loss_from(self, rows: Sequence[Runs], length: int) -> float:
        """The most that another policy's choice loses at a queue below `length`, relatively, once this is optimal."""
        differs = _calls(rows, length) != self.calls[:, :length]
        costs = self.money()
        loss = 0.0
        values = ByCrew(self._top, self._top)
        for working in range(self.group.servers):
            around = self._surroundings(costs, working, values)
            level = make_level(self.group, working, self.calls[working])
            values = level.values(around)
            gain = level.judge(around, values, tie=0.0).gain[:length]
            loss = max(loss, float(np.abs(gain[differs[working]]).max(initial=0.0)))
        return loss / self._size_of_values()

    def _newton_steps(self, costs: Costs, *, improve: bool) -> Iterator[float]:
        likely = self._likely_part()
        self._top = np.zeros(self.size)
        self._rate = 0.0
        self._correct(likely, likely.one_cycle(self._top, costs), 1e-9)

        last_miss = math.inf
        for _ in range(_MOST_ROUNDS):
            gain = 0.0
            for values, level_gain in self._sweep(costs, improve=improve):  # noqa: B007
                gain = max(gain, level_gain)
            residual = values - self._top
            yield max(gain, float(np.abs(residual).max()) / self._size_of_values())

            norm = float(np.linalg.norm(self._top) + abs(self._rate) * np.linalg.norm(likely.cycle_time))
            miss = float(np.linalg.norm(residual)) / (norm or 1.0)
            if gain >= SETTLED:
                del likely  # It is the largest thing in memory, so two must not be held at once.
                likely = self._likely_part()
                self._correct(likely, residual, 1e-4)
                last_miss = math.inf
                continue
            if miss <= _CONVERGED:
                # The cost can be far smaller than the values, so it gains digits from one more step.
                self._correct(likely, residual, 1e-4)
                return
            if not miss < last_miss / 2:
                if miss < _NEAR_ENOUGH or self._least_chance == 0:
                    return
                # Some state that is hardly ever reached matters after all, so every state must be kept.
                self._least_chance = 0.0
                likely = self._likely_part()
            self._correct(likely, residual, max(_CONVERGED / 10 / miss, 1e-9))
            last_miss = miss

    def _likely_part(self) -> LikelyPart:
        return LikelyPart(self.group, self.calls, self._least_chance)

    def _correct(self, likely: LikelyPart, residual: Array, reduction: float) -> None:
        top_change, rate_change = likely.correction(residual, reduction)
        self._top = self._top + top_change
        self._rate += rate_change

    def _size_of_values(self) -> float:
        return self.group.size_of_values(float(np.abs(self._top).max()), self._rate)

    def _surroundings(self, costs: Costs, working: int, below: ByCrew) -> Surroundings:
        return Surroundings(costs.running(working) - self._rate, below, self._top + costs.of_visit(working))

    def _sweep(self, costs: Costs, *, improve: bool) -> Iterator[tuple[Array, float]]:
        """The values of each level from 0 to M, and the largest relative gain from improving its policy."""
        scale = self._size_of_values()
        values = ByCrew(self._top, self._top)  # No server can fail at level 0, so these count for nothing.
        for working in range(self.group.servers + 1):
            around = self._surroundings(costs, working, values)
            if improve and working < self.group.servers:
                values, gain = self._improve_level(working, around, scale)
            else:
                values = make_level(self.group, working, self.calls[working]).values(around)
                gain = 0.0
            yield values.free, gain

    def _improve_level(self, working: int, around: Surroundings, scale: float) -> tuple[ByCrew, float]:
        """Policy iteration on one level alone."""
        largest_gain = 0.0
        for _ in range(self.size):
            level = make_level(self.group, working, self.calls[working])
            values = level.values(around)
            verdict = level.judge(around, values, TIE * scale)
            wrong = verdict.calls != self.calls[working]
            if not wrong.any():
                break
            gain = float(np.abs(verdict.gain[wrong]).max()) / scale
            if gain < SETTLED < largest_gain:
                break  # A call can shrink its own gain to a tie. Taking it back at once would never end.
            self.calls[working] = verdict.calls
            largest_gain = max(largest_gain, gain)
            if gain < SETTLED:
                break
        return values, largest_gain


def _calls(rows: Sequence[Runs], size: int) -> Mask:
    """Whether the crew is called, by servers working and queue. With all the servers working it never is."""
    calls = np.zeros((len(rows) + 1, size), dtype=bool)
    for working, runs in enumerate(rows):
        for start, choice in runs:
            calls[working, int(start) :] = choice
    return calls
