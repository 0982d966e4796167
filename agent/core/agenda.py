"""What needs attention, and when: assets to review, silences to time, or nodes to ask for a birth."""

import heapq
from collections.abc import Hashable
from typing import Generic, TypeVar

from agent.core.context import LONG_AGO, NEVER

T = TypeVar("T", bound=Hashable)


class Agenda(Generic[T]):
    def __init__(self) -> None:
        self._due: dict[T, float] = {}
        self._heap: list[tuple[float, int, T]] = []
        self._added = 0

    def __len__(self) -> int:
        return len(self._heap)

    def add(self, item: T, due: float = LONG_AGO) -> None:
        """Attend to an item at this time or earlier. With no time, as soon as may be."""
        if due >= self._due.get(item, NEVER):
            return
        self._due[item] = due
        self._added += 1
        heapq.heappush(self._heap, (due, self._added, item))
        if len(self._heap) > 4 * len(self._due):  # Most entries have been overtaken by earlier ones.
            self._heap = sorted(entry for entry in self._heap if self._due.get(entry[2]) == entry[0])

    @property
    def next_due(self) -> float:
        return self._heap[0][0] if self._heap else NEVER

    def pop(self, now: float) -> T | None:
        """The next item whose time has come."""
        while self._heap and self._heap[0][0] <= now:
            due, _, item = heapq.heappop(self._heap)
            if self._due.get(item) == due:
                del self._due[item]
                return item
        return None
