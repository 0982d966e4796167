"""Tells the messages of a feed that the broker sends again from new ones. Each reading must be one step, not two.

After a break, a broker starts with what it has no ack for. Those are always the latest that we took, in order. So
messages at the start of a backlog are repeats if they match the end of what was heard before.
"""

from agent.core.records import FeedRecord
from agent.core.sources.news import Reading
from devices.feed import Sample

BATCH = 32
"""The acks of each batch are proved before the next is taken (see `markers.py`), which bounds what can come again."""
_REMEMBERED = 2 * BATCH


class Repeats:
    __slots__ = ("_checking", "_held", "record")

    def __init__(self, record: FeedRecord) -> None:
        self.record = record
        self._checking = False
        self._held: list[Sample] = []
        """They match some of what was heard before, but not yet up to its end."""

    @property
    def batch(self) -> int:
        return self.record.messages // BATCH

    def reconnected(self, resumed: bool) -> None:
        self._checking = resumed
        self._held = []

    def caught_up(self) -> list[Sample]:
        """Those that were held back, and have turned out to be new."""
        held = self._held
        self._checking = False
        self._held = []
        return [self._note(sample, None) for sample in held]

    def screen(self, reading: Reading, sample: Sample, live: bool) -> list[Sample]:
        """The samples that are now known to be new."""
        if sample.is_restated and self.record.checksums[-1:] == (sample.checksum,):
            return []
        if reading.stamp is not None:
            return [] if self._is_old(reading.stamp, sample, live) else [self._note(sample, reading.stamp)]
        if not (self._checking and reading.durable):
            return [self._note(sample, None)]
        self._held.append(sample)
        run = tuple(each.checksum for each in self._held)
        heard = self.record.checksums
        if heard[-len(run) :] == run:
            self._held = []
            self._checking = False
        elif not any(heard[start : start + len(run)] == run for start in range(len(heard))):
            return self.caught_up()
        return []

    def _is_old(self, stamp: float, sample: Sample, live: bool) -> bool:
        latest = self.record.stamp
        if latest is None or stamp > latest:
            return False
        # Live, an earlier time that has got this far is from a clock that was put back.
        return sample.checksum in self.record.checksums if stamp == latest else not live

    def _note(self, sample: Sample, stamp: float | None) -> Sample:
        record = self.record
        self.record = FeedRecord(record.messages + 1, (*record.checksums[1 - _REMEMBERED :], sample.checksum), stamp)
        return sample
