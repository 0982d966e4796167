"""Which retained state topics are out of date. They go out a few at a time, so a busy site does not echo itself."""

from collections.abc import Iterable
from itertools import islice

from agent.core.context import LONG_AGO, NEVER

_AT_A_TICK = 100
_QUEUES_A_SECOND = 50


class StateTopics:
    def __init__(self) -> None:
        self._outdated: dict[str, None] = {}
        self._queue_moved: dict[str, None] = {}
        self._queues_due = LONG_AGO

    def changed(self, asset: str) -> None:
        self._outdated[asset] = None

    def queue_moved(self, asset: str) -> None:
        self._queue_moved[asset] = None

    @property
    def next_due(self) -> float:
        return LONG_AGO if self._outdated else self._queues_due if self._queue_moved else NEVER

    def take_due(self, now: float) -> Iterable[str]:
        """The assets to publish now, those that have waited longest first."""
        assets = dict.fromkeys(islice(self._outdated, _AT_A_TICK))
        if self._queue_moved and now >= self._queues_due:
            assets |= dict.fromkeys(islice(self._queue_moved, _QUEUES_A_SECOND))
            self._queues_due = now + 1
        for asset in assets:
            self._outdated.pop(asset, None)
            self._queue_moved.pop(asset, None)
        return assets
