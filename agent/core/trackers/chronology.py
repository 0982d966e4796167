"""Puts the timestamped readings of `down` in the order of their times.

A late one may then add a failure, and a repeated one adds none.
"""

from bisect import bisect_left, bisect_right
from collections import deque

from agent.core.context import Context
from agent.core.records import TimelineRecord
from agent.core.sources.news import Heard, Reading, Skipped, Unreadable, Untimely
from agent.core.sources.source import Source
from devices.payload import Rejected
from devices.timestamps import CLOCKS_MAY_DIFFER
from policytables.units import spell_duration

_MOST_SAMPLES = 2000
_KEPT_WHOLE = 16  # A late sample may yet fall between any two of the latest to arrive.


class Timeline:
    """A machine's ups and downs. The first sample is the floor: nothing before it counts."""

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


class Chronology:
    """Keeps a machine's timeline in step with its sensor and with the device's clock."""

    __slots__ = ("_context", "_timeline", "record")

    def __init__(self, context: Context, record: TimelineRecord | None) -> None:
        self._context = context
        self.record = record
        """The timeline as far as it must be on disk."""
        self._timeline = record and Timeline(record)

    def screen(self, heard: Heard, source: Source, was_down: bool) -> tuple[Heard, bool]:
        """What the source is to be told, and whether the reading shows a failure that had been missed."""
        reading = heard.reading if isinstance(heard, Untimely) else heard
        if not isinstance(reading, Reading) or reading.stamp is None or reading.member:
            return heard, False
        time, down = reading.stamp, bool(reading.value)
        timeline = self._timeline_for(source, time, was_down)
        is_replay = self._context.replaying and down != timeline.is_down and timeline.has(time, down)
        if time < timeline.latest_time or is_replay:
            shows_a_failure = timeline.insert_late(time, down)
            self.record = timeline.record()
            return self._turn_away(timeline, time), shows_a_failure
        # A repeat is not worth a write, unless it may have overtaken a backlog.
        worth_saving = down != timeline.is_down or not self._context.live
        timeline.append(time, down)
        if worth_saving:
            self.record = timeline.record()
        return heard, False

    def count_starts_afresh(self) -> None:
        """A failure from before a renewal, or before a person gave the count, must not be added to it."""
        if self._timeline:
            self._timeline.forget_the_past()
            self.record = self._timeline.record()

    def _timeline_for(self, source: Source, time: float, was_down: bool) -> Timeline:
        fingerprint = source.decoder.fingerprint
        if self._timeline and self.record and self.record.fingerprint == fingerprint:
            if not self._clock_was_put_right(self._timeline, time):
                return self._timeline
            floor = time
        else:
            device = source.devices.get("")
            floor = (device and device.stamp) or 0.0
        self.record = TimelineRecord(fingerprint, (floor,), (was_down,))
        self._timeline = Timeline(self.record)
        return self._timeline

    def _clock_was_put_right(self, timeline: Timeline, time: float) -> bool:
        """Whether the device's clock had been far ahead of ours, and now agrees with it."""
        wall = self._context.wall
        was_ahead = timeline.latest_time > wall + CLOCKS_MAY_DIFFER
        return self._context.live and was_ahead and abs(time - wall) < CLOCKS_MAY_DIFFER

    def _turn_away(self, timeline: Timeline, time: float) -> Skipped | Unreadable:
        """A late reading says nothing of the present."""
        if not self._context.live:
            return Skipped()
        # A device whose clock has been put back sends only late readings. Someone must be told of that.
        behind = spell_duration(timeline.latest_time - time)
        return Unreadable("", Rejected("out_of_order", f"the timestamp is {behind} before the last one"))
