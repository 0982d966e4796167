"""Lets a value move only as far as all of its recent readings agree."""

import math
from collections import deque
from typing import NamedTuple

from policytables.policy import WholeSpan


class Holds(NamedTuple):
    """How long a change must last before it counts, in seconds."""

    rise: float
    fall: float
    first: float
    """For a first reading, which is no rise or fall."""


class Debouncer:
    """One device's change that has not yet lasted. It is finished once `advance` gives the latest reading."""

    __slots__ = ("_earlier", "_high", "_holds", "_low", "_unknown_until", "span")

    def __init__(self, holds: Holds, standing: int | None, now: float) -> None:
        """With no standing value, any value may have come before, and the readings must narrow that down."""
        self._holds = holds
        self._low = -math.inf if standing is None else standing
        self._high = math.inf if standing is None else standing
        self._unknown_until = now + holds.first if standing is None else now
        self._earlier: deque[tuple[float, int]] = deque()
        """When each earlier reading ended, and its value."""
        self.span: WholeSpan | None = None

    def reading_ended(self, value: int, now: float) -> None:
        lasted_no_time = bool(self._earlier) and self._earlier[-1][0] >= now
        if not lasted_no_time:
            self._earlier.append((now, value))

    def advance(self, latest: int, now: float) -> float:
        """Bring `span` up to date. Returns when it may next move."""
        rise, fall, _ = self._holds
        while self._earlier and self._earlier[0][0] + max(rise, fall) <= now:
            self._earlier.popleft()
        if now < self._unknown_until:
            return self._unknown_until
        floor = min([latest, *(value for ended, value in self._earlier if ended + rise > now)])
        ceiling = max([latest, *(value for ended, value in self._earlier if ended + fall > now)])
        self._low = min(max(self._low, floor), ceiling)
        self._high = min(max(self._high, floor), ceiling)
        self.span = (int(self._low), int(self._high))
        expiries = (ended + hold for ended, _ in self._earlier for hold in (rise, fall))
        return min((time for time in expiries if time > now), default=math.inf)
