"""How long a unit has left, by its table's own model. This is plain Python, because the agent asks."""

from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

from policytables.index import IndexRule, Wear
from policytables.table import Table

POOR_COVERAGE = 0.7
_POINTS = (0.1, 0.5, 0.9)
_MOST_WORK = 1_000_000  # Multiplications for one chain. A model of hundreds of levels must not hold up the agent.


class Interval(NamedTuple):
    """The 10%, 50%, and 90% points of a number of steps. None is too far off to work out, or never."""

    low: float | None
    median: float | None
    high: float | None

    def times(self, factor: float) -> "Interval":
        return Interval(*(None if steps is None else steps * factor for steps in self))


NOW = Interval(0.0, 0.0, 0.0)


class Forecast(NamedTuple):
    remaining: Interval
    """Until the unit fails, if nothing is done."""
    until_order: float | None
    """The median steps until the table calls for work."""


class Forecaster:
    """For one table. It keeps what it has worked out."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._steps_to: dict[int, list[Interval]] = {}

    def of_state(self, state: Mapping[str, float]) -> Forecast | None:
        """By the chain of wear, for as many spares as there are now. None for a table that has no such chain."""
        policy = self._table.policy
        failed = self._table.conduct.failures.at
        if not (self._table.conduct.inspected and failed):
            return None
        level = int(state[policy.along])
        row = policy.row_of(state)
        worked = (each for each in range(level, failed) if policy.decisions[policy.choice(row, each)].effect)
        return Forecast(self._steps(level, failed), self._steps(level, next(worked, failed)).median)

    def of_index(self, index: IndexRule, wear: Wear, level: int) -> Forecast | None:
        """None where too many channels are dead."""
        if level == self._table.conduct.failures.at:
            return Forecast(NOW, 0.0)
        # A new unit that has yet to be read is taken for a typical one.
        wear = wear if wear.steps else index.advance(wear, [channel.new for channel in index.channels])
        if (steps := index.steps_left(wear)) is None:
            return None
        work_is_due = self._table.decide(index=level).effect is not None
        return Forecast(Interval(*steps), 0.0 if work_is_due else max(steps[1] - index.warning, 1.0))

    def of_age(self, age: float) -> Forecast:
        """For a unit that works. Where the table plans no replacement, the order comes with the failure."""
        life = self._table.conduct.life
        threshold = self._table.policy.thresholds[0]
        assert life is not None
        remaining = Interval(*(life.time_left(age, share) for share in _POINTS))
        return Forecast(remaining, remaining.median if threshold is None else max(threshold - age, 0.0))

    def _steps(self, level: int, target: int) -> Interval:
        if level >= target:
            return NOW
        if target not in self._steps_to:
            self._steps_to[target] = _steps_to_reach(tuple(map(tuple, self._table.model["wear"])), target)
        return self._steps_to[target][level]


@lru_cache(maxsize=64)  # Many sections of a site may share a table.
def _steps_to_reach(wear: tuple[tuple[float, ...], ...], target: int) -> list[Interval]:
    """From each level below the target, the periods until a unit is at the target or worse."""
    moves = [[(later, chance) for later, chance in enumerate(row[:target]) if chance] for row in wear[:target]]
    not_yet = [1.0] * target  # From each level, the chance of being still below the target.
    points: list[list[float | None]] = [[] for _ in range(target)]
    for period in range(1, 1 + _MOST_WORK // (5 * target + sum(map(len, moves)))):
        not_yet = [sum([chance * not_yet[later] for later, chance in row]) for row in moves]
        for chance, found in zip(not_yet, points, strict=True):
            while len(found) < len(_POINTS) and 1 - chance >= _POINTS[len(found)] - 1e-12:
                found.append(float(period))
        if all(len(found) == len(_POINTS) for found in points):
            break
    return [Interval(*found, *[None] * (len(_POINTS) - len(found))) for found in points]


def poor_coverage(coverage: float) -> str:
    return f"Do not rely on the remaining life: the coverage of its 80% interval is poor, at {coverage:.0%}."
