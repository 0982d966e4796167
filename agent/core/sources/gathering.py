"""Gathers the readings of a health index's channels into steps: one for each reading, or for each period."""

import math
from collections.abc import Collection

from agent.core.context import NEVER
from agent.core.records import GatheredRecord

Values = dict[str, float]


class Gathering:
    """With no period, a step is complete when every feed has spoken, or one of them speaks again.

    A period is counted on the caller's clock, which is the machine's running time. One with no reading is no step.
    """

    __slots__ = ("_all_feeds", "_counts", "_feeds", "_period", "_sums", "ends_at")

    def __init__(
        self, feeds: Collection[str], period: float | None, record: GatheredRecord | None, clock: float
    ) -> None:
        record = record or GatheredRecord()
        self._all_feeds = set(feeds)
        self._period = period
        self._feeds = set(record.feeds)
        self._sums = dict(record.sums)
        self._counts = dict(record.counts)
        self.ends_at = NEVER
        if period and record.ends_at is not None:
            self.ends_at = min(record.ends_at, clock + period)  # The period may have been shortened.

    def record(self) -> GatheredRecord | None:
        if not self._feeds and self.ends_at == NEVER:
            return None
        ends_at = None if self.ends_at == NEVER else self.ends_at
        return GatheredRecord(tuple(sorted(self._feeds)), dict(self._sums), dict(self._counts), ends_at)

    @property
    def is_empty(self) -> bool:
        return not self._feeds

    def add(self, feed: str, values: Values, clock: float) -> list[Values]:
        """Returns the steps that are now complete."""
        if self._period:
            steps = self.tick(clock)
            self._add(feed, values)
            if self.ends_at == NEVER:
                self.ends_at = clock + self._period
            return steps
        if len(self._all_feeds) == 1 and not self._feeds:
            return [values]
        steps = [self._close()] if feed in self._feeds else []
        self._add(feed, values)
        return [*steps, self._close()] if self._feeds >= self._all_feeds else steps

    def tick(self, clock: float) -> list[Values]:
        if not self._period or clock < self.ends_at - 1e-6:
            return []
        self.ends_at += self._period * (1 + math.floor(max(clock - self.ends_at, 0.0) / self._period))
        return [self._close()] if self._feeds else []

    def _add(self, feed: str, values: Values) -> None:
        self._feeds.add(feed)
        for name, value in values.items():
            self._sums[name] = self._sums.get(name, 0.0) + value
            self._counts[name] = self._counts.get(name, 0) + 1

    def _close(self) -> Values:
        means = {name: total / self._counts[name] for name, total in self._sums.items()}
        self._feeds = set()
        self._sums = {}
        self._counts = {}
        return means
