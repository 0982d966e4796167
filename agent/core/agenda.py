"""Which assets need a review, and when."""

import heapq

from agent.core.context import LONG_AGO, NEVER


class Agenda:
    def __init__(self) -> None:
        self._due: dict[str, float] = {}
        self._heap: list[tuple[float, int, str]] = []
        self._added = 0

    def __len__(self) -> int:
        return len(self._heap)

    def add(self, asset: str, due: float = LONG_AGO) -> None:
        """Review an asset at this time or earlier. With no time, as soon as may be."""
        if due >= self._due.get(asset, NEVER):
            return
        self._due[asset] = due
        self._added += 1
        heapq.heappush(self._heap, (due, self._added, asset))
        if len(self._heap) > 4 * len(self._due):  # Most entries have been overtaken by earlier ones.
            self._heap = sorted(entry for entry in self._heap if self._due.get(entry[2]) == entry[0])

    @property
    def next_due(self) -> float:
        return self._heap[0][0] if self._heap else NEVER

    def pop(self, now: float) -> str | None:
        """The next asset whose time has come."""
        while self._heap and self._heap[0][0] <= now:
            due, _, asset = heapq.heappop(self._heap)
            if self._due.get(asset) == due:
                del self._due[asset]
                return asset
        return None
