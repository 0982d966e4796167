"""A queue as arrivals less departures, from two counters that may glitch or restart."""

from dataclasses import replace

from agent.core.context import LONG_AGO, NEVER
from agent.core.records import CounterRecord, ReadingRecord
from agent.core.sources.debounce import Holds
from agent.core.sources.news import News, Reading, Refusal, Unsaved
from agent.core.sources.source import Device, Gauge
from devices.decoder import Decoder, Role
from devices.payload import Rejected

_LEAP = 1000
_SIDES: dict[str, str] = {Role.VALUE: "arrivals", Role.MINUS: "departures"}


def _follow(counter: CounterRecord, value: int) -> tuple[CounterRecord, bool]:
    """The counter after a reading, and whether its count can be trusted."""
    last, suspect = counter.last, counter.suspect
    if last is None or last <= value <= 2 * last + _LEAP:
        return replace(counter, last=value, suspect=None), True
    if 0.9 * last <= value < last:
        raise Rejected("out_of_order", f"the counter went back from {last} to {value}")
    fell = value < last
    too_high_for_a_restart = fell and value > last // 2
    if suspect is None or too_high_for_a_restart or value < suspect or fell != (suspect < last):
        return replace(counter, suspect=value), False
    if not fell:  # It has stayed up there, so the leap was real.
        return replace(counter, last=value, suspect=None), True
    if value > suspect:  # It counts on from down there, so it has restarted.
        return replace(counter, last=value, suspect=None, before_restart=counter.before_restart + last), True
    return counter, True


class CounterDifference(Gauge):
    """The device "" holds the difference. Each counter's own device says only how fresh it is."""

    __slots__ = ("_counters",)

    def __init__(self, decoder: Decoder, holds: Holds | None) -> None:
        super().__init__(decoder, holds)
        self._counters = dict.fromkeys(_SIDES, CounterRecord(decoder.fingerprint))
        self.devices = {name: Device() for name in ("", *_SIDES)}

    def take(self, reading: Reading, now: float) -> News:
        side = reading.member
        before = self.record_of(side)
        try:
            counter, trusted = _follow(self._counters[side], reading.value)
        except Rejected as rejection:
            return [Refusal(self.variable, side, rejection)]
        device = self.devices[side]
        self._note_time(device, reading)
        if not trusted:
            device.expires = LONG_AGO
        device.kept = reading.durable and device.expires == NEVER
        self._counters[side] = counter
        news = self._subtract(now)
        # A counter is always saved: its restart while the agent is down would otherwise invent a queue.
        if self.record_of(side) != before:
            news.append(Unsaved(self.variable, side))
        if not trusted:
            jump = Rejected("counter_jump", f"the counter jumped from {counter.last} to {counter.suspect}")
            news.append(Refusal(self.variable, side, jump))
        return news

    def _subtract(self, now: float) -> News:
        arrived, left = (counter.before_restart + (counter.last or 0) for counter in self._counters.values())
        queue = self.devices[""]
        queue.heard = min(self.devices[side].heard for side in _SIDES)
        queue.expires = min(self.devices[side].expires for side in _SIDES) if arrived >= left else LONG_AGO
        if now < queue.expires:
            return self._set_latest("", queue, arrived - left, now)
        return self._update("", queue, now)

    def _update(self, member: str, device: Device, now: float) -> News:
        return self._subtract(now) if member else super()._update(member, device, now)

    def record_of(self, member: str) -> ReadingRecord | None:
        counter = self._counters.get(member)
        return counter and replace(counter, stands=self.devices[member].kept)

    def restore(self, member: str, record: ReadingRecord, now: float) -> News | None:
        if not (isinstance(record, CounterRecord) and member in _SIDES):
            return None
        self._counters[member] = record
        self.devices[member].kept = record.stands
        self.devices[member].expires = NEVER if record.stands else LONG_AGO
        return self._subtract(now)

    def doubt(self, problem: str, now: float) -> str:
        if self.is_offline(""):
            return "its device is offline"
        for side, name in _SIDES.items():
            if self.devices[side].expires <= now:
                return problem or f"there is no fresh count of {name}"
        return super().doubt(problem, now) if self.devices[""].debouncer else "more have left than have arrived"
