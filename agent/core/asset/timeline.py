"""A machine's timestamped ups and downs, in the order of their times, so that a late one can be put in its place."""

from bisect import bisect_left, bisect_right
from collections import deque

from agent.core.records import TimelineRecord

_MOST_SAMPLES = 2000
_KEPT_WHOLE = 16  # A late sample may yet fall between any two of the latest to arrive.


class Timeline:
    """The first sample is the floor: nothing before it counts."""

    __slots__ = ("_arrivals", "_down", "_fingerprint", "_times")

    def __init__(self, record: TimelineRecord) -> None:
        self._fingerprint = record.fingerprint
        self._times = list(record.times)
        self._down = list(record.down)
        self._arrivals = deque(self._times[-_KEPT_WHOLE:])

    def record(self) -> TimelineRecord:
        return TimelineRecord(self._fingerprint, tuple(self._times), tuple(self._down))

    @property
    def latest_time(self) -> float:
        return self._times[-1]

    @property
    def is_down(self) -> bool:
        return self._down[-1]

    def has(self, time: float, down: bool) -> bool:
        return down in self._down[bisect_left(self._times, time) : bisect_right(self._times, time)]

    def append(self, time: float, down: bool) -> None:
        self._insert(len(self._times), time, down)

    def insert_late(self, time: float, down: bool) -> bool:
        """Put a sample among the earlier ones. Returns whether it shows a failure that had been missed."""
        if time <= self._times[0] or self.has(time, down):
            return False
        place = bisect_right(self._times, time)
        # Between two that differ it adds no change. Between two that agree, it is an outage or a spell of running.
        is_a_failure = self._down[place - 1] == self._down[place] != down
        self._insert(place, time, down)
        return is_a_failure

    def forget_the_past(self) -> None:
        del self._times[:-1]
        del self._down[:-1]

    def _insert(self, place: int, time: float, down: bool) -> None:
        self._times.insert(place, time)
        self._down.insert(place, down)
        self._arrivals.append(time)
        if len(self._arrivals) > _KEPT_WHOLE:
            self._drop_if_repeat(bisect_left(self._times, self._arrivals.popleft()))
        if len(self._times) > _MOST_SAMPLES:
            self._drop(0)

    def _drop_if_repeat(self, place: int) -> None:
        """The two ends of a run of equal samples say all that it does."""
        if 0 < place < len(self._times) - 1 and len(set(self._down[place - 1 : place + 2])) == 1:
            self._drop(place)

    def _drop(self, place: int) -> None:
        del self._times[place]
        del self._down[place]
