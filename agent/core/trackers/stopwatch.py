"""Adds up the time in which a machine surely ran, and the time in which it may have."""

import math
from dataclasses import replace

from agent.core.records import StopwatchRecord


class Stopwatch:
    """Its record changes only when what is known of the machine does, so that time alone needs no write to disk."""

    __slots__ = ("record",)

    def __init__(self, record: StopwatchRecord) -> None:
        self.record = record

    def read(self, now: float) -> tuple[float, float]:
        """The seconds in which the machine ran, and those in which nobody saw it."""
        record = self.record
        lap = max(now - record.at, 0.0)
        if record.running is None:
            return record.ran, record.unseen + lap
        return record.ran + lap * record.running, record.unseen

    def follow(self, running: bool | None, now: float) -> None:
        self.record = StopwatchRecord(now, running, *self.read(now))

    def restart(self, now: float) -> None:
        self.record = StopwatchRecord(now, self.record.running)

    def add_unseen(self, seconds: float, had_counted: bool = False) -> None:
        """Nobody saw the machine for this long. With `had_counted`, that time has been taken for running time."""
        record = self.record
        ran = max(record.ran - seconds, 0.0) if had_counted else record.ran
        self.record = replace(record, ran=ran, unseen=record.unseen + (record.ran - ran if had_counted else seconds))

    def checkpoint(self, every: float) -> float:
        """When to write down that all is still as it was. Machines share these times, and so their writes."""
        return (math.floor(self.record.at / every) + 1) * every
