"""Remembers the retained readings that a broker brought back from an older save.

Such a reading stays at the broker until its device sends again, and comes anew with each reload or restart. Taken as
news, it would order work that has been done since.
"""

from agent.core.records import OutdatedReading


class Outdated:
    __slots__ = ("record",)

    def __init__(self, record: tuple[OutdatedReading, ...]) -> None:
        self.record = record

    def __contains__(self, reading: OutdatedReading) -> bool:
        return reading in self.record

    def note(self, reading: OutdatedReading) -> None:
        self.forget(reading.variable, reading.member)
        self.record += (reading,)

    def forget(self, variable: str, member: str) -> None:
        """The device has sent again."""
        self.record = tuple(each for each in self.record if (each.variable, each.member) != (variable, member))
