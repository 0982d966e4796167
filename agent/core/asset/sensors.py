"""All of one asset's sources, with the running gate in front of the one that needs it."""

from collections.abc import Iterator, Mapping

from agent.core.context import NEVER
from agent.core.records import AssetRecord, GateRecord, MachineRecord, ReadingRecord, ValueRecord
from agent.core.sources.counters import CounterDifference
from agent.core.sources.debounce import Holds
from agent.core.sources.gate import Gate, gate_rules
from agent.core.sources.machine import Machine, Motion
from agent.core.sources.members import Members, Tags
from agent.core.sources.news import News, Reading, Unsaved
from agent.core.sources.quality import Quality
from agent.core.sources.source import Gauge, Source
from agent.core.sources.units import UnitsSeen
from agent.shape import Shape
from devices.decoder import Decoder
from devices.payload import Rejected
from devices.running import RUNNING
from devices.sensor import DOWN

_LONGEST_UNKNOWN = 600.0

SavedReadings = Mapping[tuple[str, str], ReadingRecord]
"""By variable and member."""


def _new_source(decoder: Decoder, holds: Holds | None) -> Source:
    sensor = decoder.sensor
    if sensor.minus:
        return CounterDifference(decoder, holds)
    if sensor.members:
        return Members(decoder, holds)
    if sensor.count:
        return Tags(decoder, holds)
    return Gauge(decoder, holds)


def _holds(shape: Shape, variable: str) -> Holds | None:
    if shape.running and variable == shape.gated:
        holds = gate_rules(shape, shape.running, variable).holds
        return holds if any(holds) else None
    debounce = shape.sensors[variable].debounce
    return Holds(debounce, debounce, debounce) if debounce else None


def _patience(shape: Shape) -> float:
    """For how long it may be unknown whether the machine runs, before that is an alert."""
    if stale_after := shape.sensors[RUNNING.name].stale_after:  # After a start of the agent it may take this long.
        return stale_after
    gated_stale_after = shape.gated and shape.sensors[shape.gated].stale_after
    return min(_LONGEST_UNKNOWN, gated_stale_after or NEVER)


class Sensors:
    __slots__ = ("_machine_record", "_shape", "due", "gate", "machine", "quality", "sources", "units")

    def __init__(self, shape: Shape, record: AssetRecord, now: float) -> None:
        self._shape = shape
        self.sources = {name: _new_source(decoder, _holds(shape, name)) for name, decoder in shape.decoders.items()}
        self.quality = {name: Quality(unreadable=name in record.unreadable) for name in shape.decoders}
        self.units = UnitsSeen(record.units, shape.decoders)
        self.machine = Machine(shape.running.settle, _patience(shape), record.machine, now) if shape.running else None
        self._machine_record = record.machine
        self.gate: Gate | None = None
        self.due = NEVER
        """When `tick` will next have work."""

    def restore(self, readings: SavedReadings, gate: GateRecord | None, now: float) -> News:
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
        return news + self._fit_gate(gate, now) + self._follow_machine(now)

    def carry_on(self, earlier: "Sensors", now: float) -> News:
        """Take over from the sensors as they were before a reload. A sensor that has changed starts afresh."""
        shape = self._shape
        gate_record = earlier.gate.record() if earlier.gate else None
        same = {name for name, source in self.sources.items() if _same_meaning(source, earlier.sources.get(name))}
        news: News = []
        for name, source in earlier.sources.items():
            if name in same:
                self.sources[name] = source
                self.quality[name] = earlier.quality[name]
                news += source.reload(shape.decoders[name], _holds(shape, name), now)
                continue
            news += [Unsaved(name, member) for member in source.devices]
            if name in self.quality:
                self.quality[name].rejected = earlier.quality[name].rejected
        if shape.running and earlier.machine and RUNNING.name in same:
            self.machine = earlier.machine
            self.machine.reload(shape.running.settle, _patience(shape))
            if earlier.gate and shape.gated and shape.gated in same:
                self.gate = earlier.gate
                self.gate.rules = gate_rules(shape, shape.running, shape.gated)
                return news + self._follow_machine(now)
        if earlier.gate and earlier.gate.source.variable in same:
            news += earlier.gate.source.age_again(now)
        return news + self._fit_gate(gate_record, now) + self._follow_machine(now)

    def _fit_gate(self, record: GateRecord | None, now: float) -> News:
        shape = self._shape
        if not (shape.running and shape.gated):
            return []
        self.gate = Gate(self.sources[shape.gated], gate_rules(shape, shape.running, shape.gated))
        news = self.gate.restore(record, now) if record else []
        return news + self.gate.take_over_readings(now)

    def _gate_of(self, variable: str) -> Gate | None:
        return self.gate if variable == self._shape.gated else None

    def take(self, variable: str, reading: Reading, now: float) -> News | None:
        """Take a reading. Returns None if it only repeats what is known."""
        if self.machine is None:
            source = self.sources[variable]
            news = source.take(reading, now)
            if source.due < self.due:
                self.due = source.due
            return news
        news = (self._gate_of(variable) or self.sources[variable]).take(reading, now)
        return None if news is None else news + self._follow_machine(now)

    def set_online(self, variable: str, member: str, online: bool, now: float) -> News:
        news = (self._gate_of(variable) or self.sources[variable]).set_online(member, online, now)
        return news + self._follow_machine(now)

    def withdraw(self, variable: str, member: str, now: float) -> News:
        news = (self._gate_of(variable) or self.sources[variable]).withdraw(member, now)
        return news + self._follow_machine(now)

    def distrust(self, variable: str, member: str, now: float) -> News:
        return self.sources[variable].distrust(member, now) + self._follow_machine(now)

    def reject(self, variable: str, member: str, rejection: Rejected) -> bool:
        """Note a message that gave no reading. Returns whether that has just made the sensor unreadable."""
        self.quality[variable].reject(rejection)
        if self._gate_of(variable) and self.machine and self.machine.motion is Motion.STOPPED:
            return False
        return self.quality[variable].blame(member if member in self.sources[variable].devices else "", rejection)

    def tick(self, now: float) -> News:
        news: News = []
        for variable, source in self.sources.items():
            if (self._gate_of(variable) or source).due <= now:
                news += source.tick(now)
        return news + self._follow_machine(now)

    def disconnected(self, now: float) -> News:
        return self.gate.disconnected(now) + self._follow_machine(now) if self.gate else []

    def caught_up(self, now: float) -> News:
        return self.gate.caught_up(now) + self._follow_machine(now) if self.gate else []

    def reconnected(self, resumed: bool, first: bool, now: float) -> News:
        if self.gate:
            self.gate.reconnected(resumed, first)
        news = [item for source in self.sources.values() for item in source.reconnected(resumed, first, now)]
        return news + self._follow_machine(now)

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
        for variable, source in self.sources.items():
            due = min(due, (self._gate_of(variable) or source).due)
        self.due = due
        return news

    @property
    def is_down(self) -> bool | None:
        """What a `down` sensor beside the wear has last said. Its silence does not make a failed unit sound."""
        device = self.sources[DOWN.name].devices.get("") if self._shape.has_down_sensor else None
        return None if device is None or device.value is None else bool(device.value)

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

    def alerts(self) -> Iterator[str]:
        if self.gate and self.gate.breakdown:
            yield "breakdown"
        if (self.gate or self._shape.feeds) and self.machine and self.machine.never_settles:
            yield "never_settles"
        if self.machine and self.machine.record.unknown_too_long:
            yield "running_unknown"

    @property
    def machine_record(self) -> MachineRecord:
        """The running time is kept even while a site has no running sensor."""
        return self.machine.record if self.machine else self._machine_record


def _same_meaning(source: Source, earlier: Source | None) -> bool:
    return earlier is not None and earlier.decoder.fingerprint == source.decoder.fingerprint
