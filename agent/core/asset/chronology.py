"""Keeps the count of failures right when the readings of `down` come late, or come again.

- A reading with a timestamp is put in its place in time. A late one may add a failure, and a repeated one adds none.
- A reading without one, from a broker that is replaying its past, could be either old or new. It is not counted, and
  the count is in doubt. Only the last is taken, because the machine may well be down now.
"""

from agent.core.asset.drift import Drift
from agent.core.asset.failure_count import FailureCount
from agent.core.asset.pause import Pause
from agent.core.asset.timeline import Timeline
from agent.core.context import Context
from agent.core.records import TimelineRecord
from agent.core.sources.news import Heard, Reading, Replayed, Skipped, Unreadable, Untimely
from agent.core.sources.source import Source
from devices.payload import Rejected
from devices.timestamps import CLOCKS_MAY_DIFFER
from policytables.units import spell_duration


class Chronology:
    __slots__ = ("_context", "_count", "_drift", "_pause", "_timeline", "last_replayed", "record")

    def __init__(
        self, count: FailureCount, drift: Drift, pause: Pause, context: Context, record: TimelineRecord | None
    ) -> None:
        self._count = count
        self._drift = drift
        self._pause = pause
        self._context = context
        self.record = record
        """The timeline as far as it must be on disk."""
        self._timeline = record and Timeline(record)
        self.last_replayed: Reading | None = None

    def screen(self, heard: Heard, source: Source) -> Heard:
        """What the source is to be told."""
        if isinstance(heard, Replayed):
            self.last_replayed = heard.reading
            if bool(heard.reading.value) != self._count.record.was_down:
                self._count.cast_doubt()
            return heard
        reading = heard.reading if isinstance(heard, Untimely) else heard
        if not isinstance(reading, Reading) or reading.stamp is None or reading.member:
            return heard
        time, down = reading.stamp, bool(reading.value)
        timeline = self._timeline_for(source, time)
        is_replay = self._context.replaying and down != timeline.is_down and timeline.has(time, down)
        if time < timeline.latest_time or is_replay:
            return self._take_late(timeline, time, down, debounced=bool(source.sensor.debounce))
        # A repeat is not worth a write, unless it may have overtaken a backlog.
        worth_saving = down != timeline.is_down or not self._context.live
        timeline.append(time, down)
        if worth_saving:
            self.record = timeline.record()
        return heard

    def count_starts_afresh(self) -> None:
        """A failure from before a renewal, or before a person gave the count, must not be added to it."""
        if self._timeline:
            self._timeline.forget_the_past()
            self.record = self._timeline.record()

    def _timeline_for(self, source: Source, time: float) -> Timeline:
        fingerprint = source.decoder.fingerprint
        if self._timeline and self.record and self.record.fingerprint == fingerprint:
            if not self._clock_was_put_right(self._timeline, time):
                return self._timeline
            floor = time
        else:
            device = source.devices.get("")
            floor = (device and device.stamp) or 0.0
        self.record = TimelineRecord(fingerprint, (floor,), (self._count.record.was_down,))
        self._timeline = Timeline(self.record)
        return self._timeline

    def _clock_was_put_right(self, timeline: Timeline, time: float) -> bool:
        """Whether the device's clock had been far ahead of ours, and now agrees with it."""
        wall = self._context.wall
        was_ahead = timeline.latest_time > wall + CLOCKS_MAY_DIFFER
        return self._context.live and was_ahead and abs(time - wall) < CLOCKS_MAY_DIFFER

    def _take_late(self, timeline: Timeline, time: float, down: bool, debounced: bool) -> Skipped | Unreadable:
        shows_a_failure = timeline.insert_late(time, down)
        self.record = timeline.record()
        # With `debounce`, nothing tells whether a late change had lasted.
        if shows_a_failure and not (debounced or self._pause.active):
            self._count.add_late_failure()
            self._drift.add_late_failure()
        if not self._context.live:
            return Skipped()
        # A device whose clock has been put back sends only late readings. Someone must be told of that.
        behind = spell_duration(timeline.latest_time - time)
        return Unreadable("", Rejected("out_of_order", f"the timestamp is {behind} before the last one"))
