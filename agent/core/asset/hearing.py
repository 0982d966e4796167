"""Gives an asset's sensors what a message told them, and passes their news on."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum

from agent.core.asset.sensors import Sensors
from agent.core.effects import Log
from agent.core.outbox import Outbox
from agent.core.records import ReadingKey
from agent.core.sources.news import (
    REPLAYED,
    SPEAKS_WHILE_OFFLINE,
    Availability,
    Change,
    Heard,
    News,
    Reading,
    Refusal,
    Replayed,
    Skipped,
    Unreadable,
    Unsaved,
    Untimely,
    Withdrawn,
)
from devices.payload import Rejected


class Impact(IntEnum):
    """How much has changed."""

    NONE = 0
    VALUE = 1
    """Only one variable's value."""
    MORE = 2


@dataclass(slots=True)
class Hearing:
    _asset: str
    _sensors: Sensors
    _observe: Callable[[Change], None]
    _outbox: Outbox

    def hear(self, variable: str, heard: Heard, now: float) -> Impact:
        sensors = self._sensors
        if sensors.due <= now:  # What ran out before this message must be dealt with before it.
            self.pass_on(sensors.tick(now))
            self._take(variable, heard, now)
            return Impact.MORE
        return self._take(variable, heard, now)

    def _take(self, variable: str, heard: Heard, now: float) -> Impact:
        sensors = self._sensors
        match heard:
            case Reading():
                return self._take_reading(variable, heard, now)
            case Unreadable(member, rejection):
                return self._reject(variable, member, rejection)
            case Skipped(why):
                sensors.quality[variable].explain(why)
                return Impact.NONE
            case Availability(member, online):
                self.pass_on(sensors.set_online(variable, member, online, now))
            case Withdrawn(member, why):
                self.pass_on(sensors.withdraw(variable, member, now))
                if isinstance(why, Rejected):
                    self._reject(variable, member, why)
                else:
                    sensors.quality[variable].explain(why)
            case Replayed(reading):
                self._take_replayed(variable, reading, now)
            case Untimely(reading, rejection):
                self.pass_on(sensors.take(variable, reading, now) or [])
                sensors.quality[variable].note_time(reading.heard)
                self._reject(variable, reading.member, rejection)
        return Impact.MORE

    def _take_reading(self, variable: str, reading: Reading, now: float) -> Impact:
        news = self._sensors.take(variable, reading, now)
        was_refused = news and self.pass_on(news)
        if was_refused:
            return Impact.MORE
        if reading.is_disowned:
            impact = self._reject(variable, reading.member, Rejected("offline", SPEAKS_WHILE_OFFLINE))
            self._sensors.quality[variable].explain(SPEAKS_WHILE_OFFLINE)
            return impact if news is None else Impact.MORE
        readable_again = self._sensors.quality[variable].accept(reading.member, reading.heard)
        if readable_again:
            return Impact.MORE
        return Impact.NONE if news is None else Impact.VALUE

    def _take_replayed(self, variable: str, reading: Reading, now: float) -> None:
        """One that agrees with the reading in hand is sound. Otherwise nobody can say which of them is the newer."""
        sensors = self._sensors
        device = sensors.sources[variable].devices.get(reading.member)
        if device and device.latest == reading.value:
            self._take_reading(variable, reading, now)
            return
        sensors.quality[variable].explain(REPLAYED)
        if device:
            self.pass_on(sensors.distrust(variable, reading.member, now))

    def _reject(self, variable: str, member: str, rejection: Rejected) -> Impact:
        text = f"{self._asset}: no reading of {variable}: {rejection}"
        self._outbox.send_at_once(Log((self._asset, variable, rejection.reason), text))
        now_unreadable = self._sensors.reject(variable, member, rejection)
        return Impact.MORE if now_unreadable else Impact.NONE

    def pass_on(self, news: News) -> bool:
        """Pass a source's news to the observer, the disk and the log. Returns whether it has refused a reading."""
        refused = False
        for item in news:
            if isinstance(item, Change):
                self._observe(item)
            elif isinstance(item, Unsaved):
                source = self._sensors.sources.get(item.variable)
                record = source.record_of(item.member) if source else None
                self._outbox.changes.readings[ReadingKey(self._asset, *item)] = record
            elif isinstance(item, Refusal):
                self._reject(*item)
                refused = True
        return refused
