"""What one life costs, for each moment at which its replacement might be ordered."""

from dataclasses import dataclass, replace
from enum import StrEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from policytables.arrays import Array
from policytables.history.lives import Ending, Life

Rows = NDArray[np.int_]


class Outcome(StrEnum):
    CAUGHT = "caught"
    """The work was done in time, on a unit that did go on to fail."""
    NEEDLESS = "needless"
    """The work was done on a unit that ran on until its record ended. It may have failed later."""
    MISSED = "missed"
    REPLACED = "replaced"
    """The plant replaced it first, so nobody knows what would have happened."""
    RUNNING = "running"


@dataclass(frozen=True)
class Prices:
    """Times are in the history's unit. An array has an entry for each level of wear."""

    planned: Array
    failure: float
    running: Array
    """The cost of running for a unit of time. Income is a negative cost."""
    lead: float
    planned_away: float = 0.0
    failure_away: float = 0.0


class Result(NamedTuple):
    outcome: Outcome
    life_lost: float
    """How much longer the unit ran in the history, where it is known to have failed then."""
    cycle: Array


class Ledger:
    """The costs of one life. Its arrays have an entry for an order at each row, and a last one for no order."""

    def __init__(self, life: Life, levels: Rows, prices: Prices, entry: float = 0.0) -> None:
        """`entry` is the unit's age when the life was first seen."""
        self.life = life
        self._entry = entry
        self._levels = levels
        self._prices = prices
        work = np.append(life.times, np.inf) + prices.lead
        tolerance = 1e-6 * life.length / len(life.times)
        self._planned = work < life.end - tolerance if life.failed else work <= life.end + tolerance
        self._until = np.where(self._planned, work, life.end)
        missed = life.failed & ~self._planned

        level_at_work = levels[np.searchsorted(life.times, self._until + tolerance) - 1]
        moments = np.concatenate([[life.start], life.times, [life.end]])
        spent = np.append(0.0, np.cumsum(np.diff(moments) * prices.running[np.append(levels[0], levels)]))
        self._renewed = self._planned | missed
        self._running_costs = np.interp(self._until, moments, spent)
        self._job_costs = np.select([self._planned, missed], [prices.planned[level_at_work], prices.failure])
        self._times = self._until - life.start
        self._times += np.select([self._planned, missed], [prices.planned_away, prices.failure_away])

    def cycle(self, rows: Rows | int) -> Array:
        """The fields of `rates.Cycles`, for an order at each of these rows."""
        entry = np.full(np.shape(rows), self._entry)
        return np.array(
            [entry, self._times[rows], self._renewed[rows], self._job_costs[rows], self._running_costs[rows]]
        )

    @property
    def never(self) -> int:
        """The row that stands for no order."""
        return len(self.life.times)

    @property
    def last_in_time(self) -> int:
        """The last row whose order would have prevented the failure."""
        rows = np.flatnonzero(self._planned)
        return int(rows[-1]) if self.life.failed and len(rows) else self.never

    def with_longer_lead(self, extra: float) -> "Ledger":
        return Ledger(self.life, self._levels, replace(self._prices, lead=self._prices.lead + extra), self._entry)

    def result(self, row: int) -> Result:
        outcomes = {Ending.FAILURE: Outcome.MISSED, Ending.REPLACED: Outcome.REPLACED, Ending.RUNNING: Outcome.RUNNING}
        outcome = outcomes[self.life.ending]
        if self._planned[row]:
            outcome = Outcome.CAUGHT if self.life.failed else Outcome.NEEDLESS
        life_lost = self.life.end - self._until[row] if self.life.failed else 0.0
        return Result(outcome, float(life_lost), self.cycle(row))
