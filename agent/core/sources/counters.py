"""A queue as arrivals less departures, from two counters that may glitch, wrap or restart."""

from dataclasses import replace

from agent.core.context import LONG_AGO, NEVER
from agent.core.records import CounterRecord, ReadingRecord
from agent.core.sources.debounce import Holds
from agent.core.sources.news import News, Reading, Refusal, Unsaved
from agent.core.sources.source import Device, Gauge
from devices.acks import refusal
from devices.decoder import Decoder
from devices.locations import Role
from devices.payload import Rejected
from policytables.policy import WholeSpan

_LEAP = 1000
_JUST_STARTED = 100
_USUAL_WRAPS = (2**15, 2**16, 2**31, 2**32)
_SIDES: dict[str, str] = {Role.VALUE: "arrivals", Role.MINUS: "departures"}


def _is_a_leap(last: int, value: int) -> bool:
    return value > 2 * last + _LEAP


def _follow(counter: CounterRecord, value: int) -> tuple[CounterRecord, bool]:
    """The counter after a reading, and whether its count can be trusted."""
    last, suspect = counter.last, counter.suspect
    if last is None or (last <= value and not _is_a_leap(last, value)):
        return replace(counter, last=value, suspect=None), True
    if 0.9 * last <= value < last:
        raise _went_back(last, value)
    fell = value < last
    too_high_for_a_restart = fell and value > last // 2
    if suspect is None or too_high_for_a_restart or value < suspect or fell != (suspect < last):
        return replace(counter, suspect=value), False
    if not fell:  # It has stayed up there, so the leap was real.
        return replace(counter, last=value, suspect=None), True
    if value > suspect:  # It counts on from down there, so it has restarted.
        return replace(counter, last=value, suspect=None, before_restart=counter.before_restart + last), True
    return counter, True


def _follow_round(counter: CounterRecord, value: int, modulus: int) -> tuple[CounterRecord, bool]:
    """The same for a counter that wraps. The queue is a difference round the same circle, so a wrap adds nothing."""
    last, suspect = counter.last, counter.suspect
    near = min(_LEAP, modulus // 4)
    if last is None or (value - last) % modulus <= near:
        return replace(counter, last=value, suspect=None), True
    may_have_restarted = value < min(_JUST_STARTED, near) and value <= last // 2
    if (last - value) % modulus <= near and not may_have_restarted:
        raise _went_back(last, value)
    if suspect is None or (value - suspect) % modulus > near:
        return replace(counter, suspect=value), False
    if suspect >= min(_JUST_STARTED, near) or suspect > last:  # It has gone on unheard, perhaps past its wrap.
        return replace(counter, last=value, suspect=None), True
    if value == suspect:
        return counter, True
    return replace(counter, last=value, suspect=None, before_restart=counter.before_restart + last), True


def _went_back(last: int, value: int) -> Rejected:
    return Rejected("out_of_order", f"the counter went back from {last} to {value}")


def _jumped(counter: CounterRecord, is_known_to_wrap: bool) -> Rejected:
    text = f"the counter jumped from {counter.last} to {counter.suspect}"
    for modulus in () if is_known_to_wrap else _USUAL_WRAPS:
        if modulus - _LEAP <= (counter.last or 0) < modulus:
            text += f"; if it wraps, add wraps_at = {modulus}"
    return Rejected("counter_jump", text)


class CounterDifference(Gauge):
    """The device "" holds the difference. Each counter's own device says only how fresh it is."""

    __slots__ = ("_counters", "_longest_usual", "_modulus")

    def __init__(self, decoder: Decoder, holds: Holds | None, longest_usual: int) -> None:
        super().__init__(decoder, holds)
        self._counters = dict.fromkeys(_SIDES, CounterRecord(decoder.fingerprint))
        self._modulus = round((self.sensor.wraps_at or 0) * self.sensor.scale)
        self._longest_usual = longest_usual
        """A first difference above this is more likely to be the counters' own than a queue."""
        self.devices = {name: Device() for name in ("", *_SIDES)}

    def take(self, reading: Reading, now: float) -> News:
        side = reading.member
        before = self.record_of(side)
        try:
            if self._modulus:
                counter, trusted = _follow_round(self._counters[side], reading.value, self._modulus)
            else:
                counter, trusted = _follow(self._counters[side], reading.value)
        except Rejected as rejection:
            return [Refusal(self.variable, side, rejection)]
        device = self.devices[side]
        self._note_time(device, reading)
        if not trusted:
            device.expires = LONG_AGO
        device.kept = reading.durable and device.expires == NEVER
        # A counter that has leapt may have read 0 falsely until then, so the two have in effect only now started.
        has_leapt = not self._modulus and _is_a_leap(self._counters[side].last or 0, reading.value)
        was_complete = None not in self.counts and not has_leapt
        self._counters[side] = counter
        surplus = self.surplus
        if trusted:
            self._weigh_the_start(was_complete)
        news = self._subtract(now)
        if self.surplus != surplus:
            news.append(Unsaved(self.variable, Role.VALUE))
        # A counter is always saved: its restart while the agent is down would otherwise invent a queue.
        if self.record_of(side) != before:
            news.append(Unsaved(self.variable, side))
        if not trusted:
            news.append(Refusal(self.variable, side, _jumped(counter, bool(self._modulus))))
        return news

    def _weigh_the_start(self, was_complete: bool) -> None:
        """No queue is negative, so the counters' own difference is at most the least that they have ever shown."""
        if None in self.counts or (was_complete and not self.surplus):
            return
        surplus = min(self.surplus, self.difference) if was_complete else self.difference
        have_just_started = all((count or 0) < _JUST_STARTED for count in self.counts)
        # While in doubt, one counter may be heard before the other, so a difference below 0 proves nothing.
        if was_complete and self.difference < 0:
            return
        is_a_queue = surplus <= self._longest_usual or (have_just_started and not was_complete)
        self._counters[Role.VALUE] = replace(self._counters[Role.VALUE], surplus=0 if is_a_queue else surplus)

    @property
    def surplus(self) -> int:
        return self._counters[Role.VALUE].surplus

    def _publish(self, member: str, device: Device, span: WholeSpan | None) -> News:
        return super()._publish(member, device, span and (max(span[0] - self.surplus, 0), span[1]))

    @property
    def counts(self) -> tuple[int | None, ...]:
        """What each counter last read."""
        return tuple(counter.last for counter in self._counters.values())

    @property
    def difference(self) -> int:
        """It is negative if more have left than have arrived."""
        arrived, left = (counter.before_restart + (counter.last or 0) for counter in self._counters.values())
        half = self._modulus // 2
        return (arrived - left + half) % self._modulus - half if self._modulus else arrived - left

    def set_queue(self, queue: int, now: float) -> News:
        """A person has counted the queue. Raises `Rejected` unless both counters are known."""
        for side, name in _SIDES.items():
            if self.devices[side].expires <= now or self._counters[side].suspect is not None or self.is_offline(""):
                raise refusal(f"the queue cannot be set, since there is no fresh count of {name}")
        if self._modulus and queue >= self._modulus // 2:
            raise refusal(f"counters that wrap at {self._modulus} cannot show a queue of {queue}")
        arrivals = self._counters[Role.VALUE]
        offset = arrivals.before_restart + queue - self.difference
        self._counters[Role.VALUE] = replace(arrivals, before_restart=offset, surplus=0)
        # A person's word needs no time to prove steady.
        device = self.devices[""]
        device.debouncer = None
        device.latest = queue
        return [*self._subtract(now), Unsaved(self.variable, Role.VALUE)]

    def _subtract(self, now: float) -> News:
        difference = self.difference
        queue = self.devices[""]
        queue.heard = min(self.devices[side].heard for side in _SIDES)
        queue.expires = min(self.devices[side].expires for side in _SIDES) if difference >= 0 else LONG_AGO
        if now < queue.expires:
            return self._set_latest("", queue, difference, now)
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
            return super().doubt(problem, now)
        for side, name in _SIDES.items():
            if self.devices[side].expires <= now:
                return problem or f"there is no fresh count of {name}"
        if self.devices[""].debouncer:
            return super().doubt(problem, now)
        if self.surplus:
            return "the two counters may not have started together; `wearwatch set` can give the queue"
        return "more have left than have arrived; `wearwatch set` can give the queue"
