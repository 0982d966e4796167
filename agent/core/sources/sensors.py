"""All of one asset's sources. It tells each what a message says, with the running gate in front of one of them."""

from collections.abc import Callable, Iterator, Mapping

from agent.core.context import LONG_AGO, NEVER
from agent.core.records import AssetRecord, GateRecord, MachineRecord, ReadingRecord, ValueRecord
from agent.core.sources.counters import CounterDifference
from agent.core.sources.debounce import Holds
from agent.core.sources.derived import Derived, View
from agent.core.sources.gate import Gate, gate_rules
from agent.core.sources.machine import Machine, Motion
from agent.core.sources.members import Members, Tags
from agent.core.sources.news import (
    REPLAYED,
    SPEAKS_WHILE_OFFLINE,
    Availability,
    Change,
    Heard,
    Impact,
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
from agent.core.sources.quality import Quality
from agent.core.sources.source import Gauge, Source
from agent.core.sources.units_seen import UnitsSeen
from agent.site.profile import Profile
from devices.decoder import Decoder
from devices.payload import Rejected
from devices.running import RUNNING
from devices.sensor import DOWN, Sensor

_LONGEST_UNKNOWN = 600.0
_SHORT_QUEUE = 10

SavedReadings = Mapping[tuple[str, str], ReadingRecord]
"""By variable and member."""


def _new_source(profile: Profile, variable: str) -> Source:
    decoder, holds = profile.decoders[variable], _holds(profile, variable)
    sensor = decoder.sensor
    if sensor.minus:
        return CounterDifference(decoder, holds, _longest_usual_queue(profile))
    if sensor.members:
        return Members(decoder, holds)
    if sensor.count:
        return Tags(decoder, holds)
    return Gauge(decoder, holds)


def _longest_usual_queue(profile: Profile) -> int:
    """A table orders work by its highest threshold, so that a queue seldom grows much longer."""
    return max([_SHORT_QUEUE, *(int(each) for each in profile.table.policy.thresholds if each)])


def _holds(profile: Profile, variable: str) -> Holds | None:
    if profile.running and variable == profile.gated:
        holds = gate_rules(profile, profile.running, variable).holds
        return holds if any(holds) else None
    debounce = profile.sensors[variable].debounce
    return Holds(debounce, debounce, debounce) if debounce else None


def _patience(profile: Profile) -> float:
    """For how long it may be unknown whether the machine runs, before that is an alert."""
    if stale_after := profile.sensors[RUNNING.name].stale_after:  # After a start of the agent it may take this long.
        return stale_after
    gated_stale_after = profile.gated and profile.sensors[profile.gated].stale_after
    return min(_LONGEST_UNKNOWN, gated_stale_after or NEVER)


def _watched_source(profile: Profile, sources: Mapping[str, Source]) -> Source:
    name = profile.table.conduct.failures.variable
    if name not in sources or (profile.has_down_sensor and name == DOWN.name):
        return Derived(Decoder(Sensor(topic=name), profile.table.policy.variable(name)))
    return Derived(profile.decoders[name]) if profile.has_down_sensor else sources[name]


class Sensors:
    """What is known of each variable that has a sensor, and of whether the machine runs."""

    __slots__ = (
        "_down_unknown_at",
        "_knew_down",
        "_listener",
        "_machine_record",
        "_profile",
        "due",
        "gate",
        "machine",
        "quality",
        "sources",
        "units",
        "watched",
    )

    def __init__(
        self, profile: Profile, record: AssetRecord, now: float, listener: Callable[[Change | Unsaved | Refusal], None]
    ) -> None:
        """The listener is told each piece of news at once, while the sources still stand as they did."""
        self._profile = profile
        self._listener = listener
        self.sources = {name: _new_source(profile, name) for name in profile.decoders}
        self.quality = {name: Quality(unreadable=name in record.unreadable) for name in profile.decoders}
        self.units = UnitsSeen(record.units, profile.decoders)
        self.machine = (
            Machine(profile.running.settle, _patience(profile), record.machine, now) if profile.running else None
        )
        self._machine_record = record.machine
        self.gate: Gate | None = None
        self.due = NEVER
        """When `tick` will next have work."""
        self.watched = _watched_source(profile, self.sources)
        """The variable that shows failures, and the work that mends them. A `down` sensor overrules the wear."""
        self._down_unknown_at = LONG_AGO if "down_unknown" in record.alerts else NEVER
        self._knew_down = False

    # Starts and reloads

    def restore(self, readings: SavedReadings, gate: GateRecord | None, now: float) -> None:
        """Take back what the last run kept on disk."""
        news: News = []
        for (variable, member), reading in readings.items():
            source = self.sources.get(variable)
            restored = None
            if source and source.decoder.fingerprint == reading.fingerprint:
                restored = source.restore(member, reading, now)
            if restored is None:
                news.append(Unsaved(variable, member))
                continue
            news += restored
            if source and source.sensor.stale_after and isinstance(reading, ValueRecord) and reading.heard:
                self.quality[variable].accept(member, reading.heard)
        self._pass_on(news + self._fit_gate(gate, now), now)

    def carry_on(self, earlier: "Sensors", now: float) -> None:
        """Take over from the sensors as they were before a reload. A sensor that has changed starts afresh."""
        news = self._take_over_sources(earlier, now)
        self.watched = _watched_source(self._profile, self.sources)
        if isinstance(self.watched, Derived) and _same_meaning(self.watched, earlier.watched):
            before = earlier.watched.devices.get("")
            self.watched.devices[""].value = before.value if before else None
        self._pass_on(news, now)

    def forget_readings(self, now: float) -> None:
        """What came from the disk was out of date."""
        news = [Unsaved(name, member) for name, source in self.sources.items() for member in source.devices]
        self.sources = {name: _new_source(self._profile, name) for name in self._profile.decoders}
        self.watched = _watched_source(self._profile, self.sources)
        self._pass_on([*news, *self._fit_gate(None, now)], now)

    def _take_over_sources(self, earlier: "Sensors", now: float) -> News:
        profile = self._profile
        gate_record = earlier.gate.record() if earlier.gate else None
        same = {name for name, source in self.sources.items() if _same_meaning(source, earlier.sources.get(name))}
        news: News = []
        for name, source in earlier.sources.items():
            if name in same:
                self.sources[name] = source
                self.quality[name] = earlier.quality[name]
                news += source.reload(profile.decoders[name], _holds(profile, name), now)
                continue
            news += [Unsaved(name, member) for member in source.devices]
            if name in self.quality:
                self.quality[name].rejected = earlier.quality[name].rejected
        if profile.running and earlier.machine and RUNNING.name in same:
            self.machine = earlier.machine
            self.machine.reload(profile.running.settle, _patience(profile))
            if earlier.gate and profile.gated and profile.gated in same:
                self.gate = earlier.gate
                self.gate.rules = gate_rules(profile, profile.running, profile.gated)
                return news
        if earlier.gate and earlier.gate.source.variable in same:
            news += earlier.gate.source.age_again(now)
        return news + self._fit_gate(gate_record, now)

    def _fit_gate(self, record: GateRecord | None, now: float) -> News:
        profile = self._profile
        if not (profile.running and profile.gated):
            return []
        self.gate = Gate(self.sources[profile.gated], gate_rules(profile, profile.running, profile.gated))
        news = self.gate.restore(record, now) if record else []
        return news + self.gate.take_over_readings(now)

    def _gate_of(self, variable: str) -> Gate | None:
        return self.gate if variable == self._profile.gated else None

    # Messages

    def hear(self, variable: str, heard: Heard, now: float) -> Impact:
        """Take what a message told one sensor. Call `tick` first if that is due."""
        match heard:
            case Reading():
                return self._take_reading(variable, heard, now)
            case Unreadable(member, rejection):
                return self._reject(variable, member, rejection)
            case Skipped(why):
                self.quality[variable].explain(why)
                return Impact.NONE
            case Availability(member, online):
                self._pass_on(self._entrance(variable).set_online(member, online, now), now)
            case Withdrawn(member, why):
                self._pass_on(self._entrance(variable).withdraw(member, now), now)
                if isinstance(why, Rejected):
                    self._reject(variable, member, why)
                else:
                    self.quality[variable].explain(why)
            case Replayed(reading):
                self._take_replayed(variable, reading, now)
            case Untimely(reading, rejection):
                self._pass_on(self._entrance(variable).take(reading, now) or [], now)
                self.quality[variable].note_time(reading.heard)
                self._reject(variable, reading.member, rejection)
        return Impact.MORE

    def _entrance(self, variable: str) -> Gate | Source:
        return self._gate_of(variable) or self.sources[variable]

    def _take_reading(self, variable: str, reading: Reading, now: float) -> Impact:
        if self.machine:
            news = self._entrance(variable).take(reading, now)
            news = news if news is None else news + self._follow_machine(now)
        else:  # The usual case is kept short.
            source = self.sources[variable]
            news = source.take(reading, now)
            if source.due < self.due:
                self.due = source.due
        was_refused = news and self._tell(news)
        if was_refused:
            return Impact.MORE
        if reading.is_disowned:
            impact = self._reject(variable, reading.member, Rejected("offline", SPEAKS_WHILE_OFFLINE))
            self.quality[variable].explain(SPEAKS_WHILE_OFFLINE)
            return impact if news is None else Impact.MORE
        readable_again = self.quality[variable].accept(reading.member, reading.heard)
        if readable_again:
            return Impact.MORE
        return Impact.NONE if news is None else Impact.VALUE

    def _take_replayed(self, variable: str, reading: Reading, now: float) -> None:
        """One that agrees with the reading in hand is sound. Otherwise nobody can say which of them is the newer."""
        source = self.sources[variable]
        device = source.devices.get(reading.member)
        if device and device.latest == reading.value:
            self._take_reading(variable, reading, now)
            return
        self.quality[variable].explain(REPLAYED)
        if device:
            self._pass_on(source.distrust(reading.member, now), now)

    def _reject(self, variable: str, member: str, rejection: Rejected) -> Impact:
        """Note a message that gave no reading. The impact is MORE if that has just made the sensor unreadable."""
        self._listener(Refusal(variable, member, rejection))
        quality = self.quality[variable]
        quality.reject(rejection)
        if self._gate_of(variable) and self.machine and self.machine.motion is Motion.STOPPED:
            return Impact.NONE
        is_now_unreadable = quality.blame(member if member in self.sources[variable].devices else "", rejection)
        return Impact.MORE if is_now_unreadable else Impact.NONE

    def _pass_on(self, news: News, now: float) -> None:
        self._tell(news + self._follow_machine(now))

    def _tell(self, news: News) -> bool:
        """Returns whether a source has refused a reading."""
        refused = False
        for item in news:
            if isinstance(item, Refusal):
                self._reject(*item)
                refused = True
            else:
                self._listener(item)
        return refused

    def set_queue(self, counters: CounterDifference, queue: int, now: float) -> None:
        self._pass_on(counters.set_queue(queue, now), now)

    # Time and the connection

    def tick(self, now: float) -> None:
        due = [source for variable, source in self.sources.items() if self._entrance(variable).due <= now]
        self._pass_on([item for source in due for item in source.tick(now)], now)

    def disconnected(self, now: float) -> None:
        if self.gate:
            self._pass_on(self.gate.disconnected(now), now)

    def caught_up(self, now: float) -> None:
        if self.gate:
            self._pass_on(self.gate.caught_up(now), now)

    def reconnected(self, resumed: bool, first: bool, now: float) -> None:
        if self.gate:
            self.gate.reconnected(resumed, first)
        news = [item for source in self.sources.values() for item in source.reconnected(resumed, first, now)]
        self._pass_on(news, now)

    def _follow_machine(self, now: float) -> News:
        """Pass what the running sensor says on to the gate, and work out when to look again."""
        news: News = []
        due = NEVER
        if self.machine:
            span = self.sources[RUNNING.name].span
            self.machine.follow(bool(span[0]) if span and span[0] == span[1] else None, now)
            due = self.machine.due
            if self.gate:
                news = self.gate.follow(self.machine.motion, now)
        for variable in self.sources:
            due = min(due, self._entrance(variable).due)
        self.due = due
        return news

    # What is known

    def update_watched(self, view: View | None) -> Change | None:
        """Work the watched variable out, where no one sensor gives it. `view` is a tracker's, if it has one."""
        watched = self.watched
        if not isinstance(watched, Derived):
            return None
        if self.is_down:
            failed = self._profile.table.conduct.failures.at or 0
            return watched.show(View((failed, failed), _steady_since(self.sources[DOWN.name]), None))
        if view:
            return watched.show(view)
        wear = self.sources[watched.variable]
        device = wear.devices.get("")
        return watched.show(View(wear.span, _steady_since(wear), device and device.raw))

    def watch_down_sensor(self, is_live: bool, now: float) -> float:
        """A `down` sensor beside the wear is no part of the state, so its silence needs an alert of its own.

        Returns when that alert is due.
        """
        source = self.sources[DOWN.name]
        stale_after = source.sensor.stale_after
        is_expected = stale_after or source.devices
        # A device may say that it goes offline as its machine is switched off.
        is_switched_off = source.is_offline("") and self.machine is not None and self.machine.running is False
        if source.span or not is_expected or is_switched_off or (self._down_unknown_at > now and not is_live):
            self._down_unknown_at = NEVER
        elif self._down_unknown_at == NEVER:
            # After a break it has its whole `stale_after` in which to speak.
            self._down_unknown_at = now + max(_LONGEST_UNKNOWN, 0.0 if self._knew_down else stale_after or 0.0)
        self._knew_down = is_live and source.span is not None
        return self._down_unknown_at

    @property
    def is_down(self) -> bool | None:
        """What a `down` sensor beside the wear has last said. Its silence does not make a failed unit sound."""
        device = self.sources[DOWN.name].devices.get("") if self._profile.has_down_sensor else None
        return None if device is None or device.value is None else bool(device.value)

    @property
    def awaits_down(self) -> bool:
        """Whether a `down` sensor beside the wear has yet to speak. One that reports only changes may never do so."""
        if not self._profile.has_down_sensor or self.is_down is not None:
            return False
        source = self.sources[DOWN.name]
        return bool(source.sensor.stale_after) or any(each.latest for each in source.devices.values())

    @property
    def improving(self) -> bool:
        """Whether a better reading has come, and has yet to last long enough to count."""
        return self.gate is not None and self.gate.improving

    def are_up_to_date(self, now: float) -> bool:
        """Whether the state rests on a reading of the present run. With no gate it always does."""
        return self.gate is None or self.gate.is_up_to_date(now)

    def doubt(self, variable: str, now: float) -> str:
        """Why a variable is unknown or inexact."""
        problem = self.quality[variable].problem
        if self._gate_of(variable) and self.machine and not problem and self.quality[variable].ever_read:
            match self.machine.motion:
                case Motion.STOPPED:
                    return "the machine is stopped"
                case Motion.SETTLING:
                    return "the machine has only just started"
                case Motion.UNKNOWN:
                    return f"it is not known whether the machine is running ({self.doubt(RUNNING.name, now)})"
        source = self.sources[variable]
        if source.sensor.sparkplug and not problem and source.span is None and not self.quality[variable].ever_read:
            return "its birth has not been heard; check the Sparkplug names, and that the agent may publish NCMD"
        return source.doubt(problem, now)

    def unreadable(self) -> tuple[str, ...]:
        for variable, quality in self.quality.items():
            quality.forget_all_but(self.sources[variable].devices)
        return tuple([variable for variable, quality in self.quality.items() if quality.unreadable])

    def alerts(self, now: float) -> Iterator[str]:
        if self.gate and self.gate.breakdown:
            yield "breakdown"
        if (self.gate or self._profile.feeds) and self.machine and self.machine.never_settles:
            yield "never_settles"
        if self.machine and self.machine.record.unknown_too_long:
            yield "running_unknown"
        if now >= self._down_unknown_at and self._profile.has_down_sensor:
            yield "down_unknown"
        queue = self.sources.get(self._profile.queue or "")
        if isinstance(queue, CounterDifference) and queue.surplus:
            yield "queue_in_doubt"

    @property
    def machine_record(self) -> MachineRecord:
        """The running time is kept even while a site has no running sensor."""
        return self.machine.record if self.machine else self._machine_record


def _steady_since(source: Source) -> float:
    """When the source's value was last heard. A reading that has yet to last says nothing of it."""
    device = source.devices.get("")
    return device.heard if device and device.debouncer is None else LONG_AGO


def _same_meaning(source: Source, earlier: Source | None) -> bool:
    return earlier is not None and earlier.decoder.fingerprint == source.decoder.fingerprint
