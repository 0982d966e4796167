"""Adds up what an hour meter has counted, through its glitches and restarts.

| The reading | Is taken for |
|---|---|
| Rises by no more than a whole life | Running time |
| Falls, but not below the reading before the last | The end of a spike, which is taken back |
| Falls a little | An old message, which changes nothing |
| Falls further, or leaps by more than a whole life | A glitch, unless the meter counts on from there |
"""

from dataclasses import replace
from typing import NamedTuple

from agent.core.records import MeterRecord


class Restart(NamedTuple):
    """The meter has been set back, or has lost its count."""

    reading_before: float
    counted_since: float


class Leap(NamedTuple):
    """The meter has gone ahead by more than a unit could have lived. That is not added to the total."""

    size: float


class Meter:
    __slots__ = ("_longest_life", "_slack", "record")

    def __init__(self, record: MeterRecord, slack: float, longest_life: float) -> None:
        """Readings that differ by `slack` or less are as good as equal."""
        self.record = record
        self._slack = slack
        self._longest_life = longest_life

    def take(self, reading: float) -> Restart | Leap | None:
        record = self.record
        if record.last is None:
            self.record = replace(record, last=reading)
            return None
        rise = reading - record.last
        if rise < 0 and record.expects_restart:
            self._restart(reading, reading)
            return None
        ends_a_spike = record.previous is not None and max(record.previous, self._slack) <= reading < record.last
        if rise and (ends_a_spike or 0 < rise <= self._longest_life):
            previous = record.previous if ends_a_spike else record.last
            self.record = MeterRecord(record.fingerprint, record.total + rise, reading, previous)
        elif -self._slack <= rise <= 0:
            self.record = replace(record, suspect=None)
        else:
            return self._take_jump(reading, record.last)
        return None

    def _take_jump(self, reading: float, last: float) -> Restart | Leap | None:
        record, suspect = self.record, self.record.suspect
        if suspect is None or not 0 < reading - suspect <= self._longest_life:
            self.record = replace(record, suspect=reading)
            return None
        if suspect < last:
            return Restart(last, self._restart(suspect, reading))
        self.record = MeterRecord(record.fingerprint, record.total + reading - suspect, reading)
        return Leap(suspect - last)

    def _restart(self, first: float, latest: float) -> float:
        """Count on from the first reading after a restart. Returns what the meter has counted since."""
        is_from_zero = first <= self._slack or self.record.expects_restart
        counted = latest - (0.0 if is_from_zero else first)
        self.record = MeterRecord(self.record.fingerprint, self.record.total + counted, latest)
        return counted

    def shows(self, age: float, reading: float | None) -> bool:
        """Whether a reading is this very age, as on a meter that is set back at each replacement."""
        return reading is not None and abs(reading - age) <= self._slack

    def expect_restart(self) -> None:
        """The unit has been replaced, so a fall needs no second reading to be believed."""
        record = self.record
        self.record = replace(record, expects_restart=True)
        if record.suspect is not None and record.last is not None and record.suspect < record.last:
            self._restart(record.suspect, record.suspect)
