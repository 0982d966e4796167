"""A time in which nothing is counted or ordered: planned work, a lock-out, or a sensor being changed."""

from agent.core.context import NEVER
from agent.core.records import PauseRecord
from agent.core.sources.news import Change
from agent.core.sources.source import Source


class Pause:
    __slots__ = ("_before", "record")

    def __init__(self, record: PauseRecord | None) -> None:
        self.record = record
        self._before: dict[tuple[str, str], int | None] = {}
        """For each device that has changed during the pause, its value at the start."""

    def carry_on(self, earlier: "Pause") -> None:
        """Take over from before a reload."""
        self._before = earlier._before

    @property
    def active(self) -> bool:
        return self.record is not None

    @property
    def ends(self) -> float:
        return NEVER if self.record is None or self.record.until is None else self.record.until

    def begin(self, seconds: float | None, now: float) -> None:
        self.record = PauseRecord(None if seconds is None else now + seconds)

    def swallow(self, change: Change) -> None:
        self._before.setdefault((change.variable, change.member), change.before)

    def end(self) -> None:
        self.record = None

    def catch_up(self, source: Source) -> list[Change]:
        """All that has happened to the source's devices in the pause so far, as one change each."""
        changes = [
            Change(source.variable, member, self._before.get((source.variable, member), device.trusted), device.trusted)
            for member, device in source.devices.items()
            if device.trusted is not None
        ]
        self._before = {}
        return changes
