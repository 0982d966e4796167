"""Whether a machine is running, and for how long it has run."""

import math
from dataclasses import replace
from enum import Enum, auto

from agent.core.context import NEVER
from agent.core.records import MachineRecord

CHECKPOINT_SECONDS = 900.0
"""How often the running time is saved while the machine runs. Each save is a write to the SD card."""
_SHORT_RUNS_BEFORE_ALERT = 5


class Motion(Enum):
    UNKNOWN = auto()
    STOPPED = auto()
    SETTLING = auto()
    """It runs, but started less than `settle` ago."""
    SETTLED = auto()


class Machine:
    __slots__ = ("_patience", "_settle", "_since", "motion", "record")

    def __init__(self, settle: float, patience: float, record: MachineRecord, now: float) -> None:
        """`patience` is for how long it may be unknown whether the machine runs, before that is an alert."""
        self._settle = settle
        self._patience = patience
        # Nobody saw whether the machine stopped while the agent was away, so it must settle again.
        self.motion = Motion.UNKNOWN
        self._since = now
        self.record = record
        if record.running_since is not None:
            # The agent was killed before its next checkpoint. Counting up to there keeps the total from going back.
            self._close_run(max(record.running_since, min(now, next_checkpoint(record.running_since))))

    def reload(self, settle: float, patience: float) -> None:
        self._settle = settle
        self._patience = patience

    @property
    def running(self) -> bool | None:
        return None if self.motion is Motion.UNKNOWN else self.motion is not Motion.STOPPED

    def running_seconds(self, now: float) -> float:
        since = self.record.running_since
        return self.record.running_seconds + (0.0 if since is None else now - since)

    def follow(self, running: bool | None, now: float) -> None:
        """Move on, given what the running sensor says now."""
        if running != self.running:
            self._change(running, now)
        if self.motion is Motion.SETTLING and now >= self._since + self._settle:
            self.motion = Motion.SETTLED
            self.record = replace(self.record, short_runs=0)
        elif self.motion is Motion.UNKNOWN and now >= self._since + self._patience:
            self.record = replace(self.record, unknown_too_long=True)
        if self.record.running_since is not None and now >= next_checkpoint(self.record.running_since):
            self.record = replace(self.record, running_seconds=self.running_seconds(now), running_since=now)

    def _change(self, running: bool | None, now: float) -> None:
        if self.motion is Motion.SETTLING and now < self._since + self._settle:
            self.record = replace(self.record, short_runs=min(self.record.short_runs + 1, _SHORT_RUNS_BEFORE_ALERT))
        self._close_run(now)
        self._since = now
        if running is None:
            self.motion = Motion.UNKNOWN
            return
        self.motion = Motion.SETTLING if running else Motion.STOPPED
        self.record = replace(self.record, running_since=now if running else None, unknown_too_long=False)

    def _close_run(self, now: float) -> None:
        self.record = replace(self.record, running_seconds=self.running_seconds(now), running_since=None)

    def agent_stopping(self, now: float) -> None:
        self._close_run(now)

    @property
    def due(self) -> float:
        times = [NEVER]
        if self.motion is Motion.SETTLING:
            times.append(self._since + self._settle)
        if self.motion is Motion.UNKNOWN and not self.record.unknown_too_long:
            times.append(self._since + self._patience)
        if self.record.running_since is not None:
            times.append(next_checkpoint(self.record.running_since))
        return min(times)

    @property
    def never_settles(self) -> bool:
        return self.record.short_runs >= _SHORT_RUNS_BEFORE_ALERT


def next_checkpoint(time: float) -> float:
    """Checkpoints fall at the same times for all machines, so that they share their writes."""
    return (math.floor(time / CHECKPOINT_SECONDS) + 1) * CHECKPOINT_SECONDS
