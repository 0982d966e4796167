"""The running gate: lets a variable's readings through only while its machine runs and has settled.

While the gate is shut the last value stands. Readings are held, in case the device reports only changes.
"""

from dataclasses import dataclass
from typing import NamedTuple

from agent.core.context import LONG_AGO, NEVER
from agent.core.records import GateRecord, HeldValue
from agent.core.sources.debounce import Holds
from agent.core.sources.machine import Motion
from agent.core.sources.news import News, Reading
from agent.core.sources.source import Source
from agent.site.profile import Profile
from devices.framing import JSON
from devices.running import CROSSING_SECONDS, Running
from devices.sensor import Sensor

_REPEATS_TO_BE_SURE = 2


class GateRules(NamedTuple):
    """How the assets of one profile are gated."""

    holds: Holds
    settle: float
    rise_is_better: bool
    failed_level: int | None
    shares_topic: bool
    """The gate learns of a stop only from the gated sensor's own messages."""


def gate_rules(profile: Profile, running: Running, variable: str) -> GateRules:
    decoder = profile.decoders[variable]
    failed_level = profile.table.conduct.failures.at
    shares_topic = _come_together(running, decoder.sensor)
    debounce = decoder.sensor.debounce or 0.0
    crossing = max(debounce, 0.0 if shares_topic else CROSSING_SECONDS)
    coast_down = max(crossing, running.settle)
    if failed_level is None:  # Servers come back as the count rises. A stop looks like their failing.
        holds = Holds(rise=coast_down, fall=crossing, first=debounce)
    elif decoder.falls_with_wear:  # A coast-down looks like wear.
        holds = Holds(rise=coast_down, fall=coast_down, first=debounce)
    else:
        holds = Holds(rise=debounce, fall=coast_down, first=debounce)
    return GateRules(holds, running.settle, failed_level is None, failed_level, shares_topic)


def _come_together(running: Sensor, gated: Sensor) -> bool:
    """The items of a tag list, and the metrics of a Sparkplug device, may come apart though they share a topic."""
    if (running.topic, running.framing) != (gated.topic, gated.framing):
        return False
    if running.sparkplug:
        return running.metric == gated.metric
    return running.framing == JSON or running.where == gated.where


@dataclass(slots=True)
class _Held:
    """A device's latest reading, whether or not it was let through."""

    reading: Reading
    repeats: int = 0
    """How many readings in a row before it had the same value."""
    at_rest: bool = False
    """It was made before the machine last started, and is what a stopped machine reads."""


class Gate:
    def __init__(self, source: Source, rules: GateRules) -> None:
        self.source = source
        self.rules = rules
        self.breakdown = False
        """The machine stopped just after a reading at the failed level, and has not run properly since."""
        self._motion = Motion.UNKNOWN
        self._stopped: bool | None = None  # It keeps its value while the motion is unknown.
        self._latest: dict[str, _Held] = {}
        self._repeats = False
        self._first_read_at: float | None = None
        """When the first settled reading of this run was let through."""
        self._failed_level_ended = LONG_AGO
        """When the readings were last at the failed level in this run. NEVER while they still are."""

    def take(self, reading: Reading, now: float) -> News | None:
        """Take a reading of the gated variable. Returns None if that changes nothing."""
        is_new = self._remember(reading)
        if self._stopped is False:
            self._watch_for_failure(reading, now)
        if self._motion is not Motion.SETTLED:
            return [] if is_new else None
        is_first = self._first_read_at is None
        news = self._let_through(reading, now)
        return [] if news is None and (is_first or is_new) else news

    def _remember(self, reading: Reading) -> bool:
        """Returns whether there is anything new in the reading."""
        earlier = self._latest.pop(reading.member, None)
        same = earlier is not None and earlier.reading.value == reading.value
        repeats = earlier.repeats + 1 if earlier and same else 0
        self._latest[reading.member] = _Held(reading, repeats)
        if len(self._latest) > 2 * (self.source.sensor.size or 1):  # There is room for a successor to each member.
            del self._latest[next(iter(self._latest))]
        if repeats >= _REPEATS_TO_BE_SURE and not self._repeats:
            self._repeats = True
            return True
        return earlier is None or not same or earlier.at_rest

    def _watch_for_failure(self, reading: Reading, now: float) -> None:
        if reading.value == self.rules.failed_level:
            self._failed_level_ended = NEVER
        elif self._failed_level_ended == NEVER:
            self._failed_level_ended = now

    def _let_through(self, reading: Reading, now: float) -> News | None:
        if self._first_read_at is None:
            self._first_read_at = now
        self.breakdown = False
        return self.source.take(reading, now)

    def dismiss_breakdown(self) -> None:
        """A crew has found no fault."""
        self.breakdown = False

    def set_online(self, member: str, online: bool, now: float) -> News:
        if not online:
            self._latest = {name: held for name, held in self._latest.items() if member and name != member}
        return self.source.set_online(member, online, now)

    def withdraw(self, member: str, now: float) -> News:
        self._latest.pop(member, None)
        return self.source.withdraw(member, now)

    def follow(self, motion: Motion, now: float) -> News:
        """Open or shut the gate, as the machine starts and stops."""
        if motion is self._motion:
            return []
        self._motion = motion
        self._first_read_at = None
        news = self.source.forget_unsteady(now)
        if motion is Motion.UNKNOWN:
            # A sensor may lose its power with its machine, so a stop lasts until we hear otherwise.
            return news if self._stopped else news + self.source.age_again(now)
        self.source.stand()
        if motion is Motion.STOPPED:
            self._stop(now)
            return news
        self._start()
        return news + self._open(now) if motion is Motion.SETTLED else news

    def _stop(self, now: float) -> None:
        coast_down = max(self.rules.holds)
        if self._failed_level_ended + coast_down > now:
            self.breakdown = True
        self._failed_level_ended = LONG_AGO
        self._stopped = True

    def _start(self) -> None:
        if self._stopped:
            for held in self._latest.values():
                held.at_rest = self.rules.shares_topic or held.reading.value == self.source.decoder.level_at_rest
        self._stopped = False

    def _open(self, now: float) -> News:
        """The machine has settled. Take the standing values of devices that report only changes."""
        if self._failed_level_ended != NEVER:
            self._failed_level_ended = LONG_AGO  # That was a spike of the start-up.
        return self.source.age_again(now) + self._take_standing_values(now)

    def _take_standing_values(self, now: float) -> News:
        news: News = []
        for held in list(self._latest.values()):
            if self._still_stands(held, now):
                self._watch_for_failure(held.reading, now)
                news += self._let_through(held.reading, now) or []
        return news

    def _still_stands(self, held: _Held, now: float) -> bool:
        """Whether a held reading is the device's word on the running machine, and not a spike or the night's 0."""
        stale_after = self.source.sensor.stale_after
        if self._reports_regularly or held.reading.too_old or (stale_after and now >= held.reading.heard + stale_after):
            return False
        if held.at_rest:
            # With no time to settle, the device has had no time to say that the reading has changed.
            return self.rules.settle > 0 and not self._repeats
        return True

    @property
    def _reports_regularly(self) -> bool:
        """Then its next reading is on its way, and is worth waiting for."""
        sensor = self.source.sensor
        return bool(sensor.poll or (sensor.stale_after and self._repeats))

    @property
    def due(self) -> float:
        """When the source should next be ticked."""
        if self.rules.shares_topic and self._reports_regularly and self.improving:
            return NEVER  # Only the next reading can show that the machine was not coasting down.
        return self.source.due

    @property
    def improving(self) -> bool:
        """The machine is running, and reads better than its value, but that has yet to last."""
        devices = self.source.devices
        if self._first_read_at is not None:
            return any(self._is_better(device.latest, device.value) for device in devices.values())
        if self._motion not in (Motion.SETTLING, Motion.SETTLED):
            return False
        held = ((member, each) for member, each in self._latest.items() if member in devices and not each.at_rest)
        return any(self._is_better(each.reading.value, devices[member].trusted) for member, each in held)

    def _is_better(self, value: int | None, other: int | None) -> bool:
        if value is None or other is None or value == other:
            return False
        return (value > other) == self.rules.rise_is_better

    def is_up_to_date(self, now: float) -> bool:
        """Whether the value rests on a settled reading of the present run."""
        if self._first_read_at is None or self.improving:
            return False
        # A reading that keeps wavering has had its say once the debounce time is over.
        had_time = now >= self._first_read_at + max(self.rules.holds)
        return had_time or not any(device.debouncer for device in self.source.devices.values())

    def disconnected(self, now: float) -> News:
        """A change must be seen to last. The stop that explains it may be the next message at the broker."""
        return self.source.forget_unsteady(now)

    def caught_up(self, now: float) -> News:
        """A change that was forgotten at a disconnection starts its time afresh."""
        return self._take_standing_values(now) if self._motion is Motion.SETTLED else []

    def reconnected(self, resumed: bool, first: bool) -> None:
        if first and not resumed:  # The broker has lost whatever followed the readings that were saved.
            self._latest.clear()

    def record(self) -> GateRecord:
        devices = self.source.devices.items()
        known = {member: device.trusted if self._stopped else device.value for member, device in devices}
        values = {member: value for member, value in known.items() if value is not None}
        held: dict[str, HeldValue] = {}
        if self._motion is not Motion.SETTLED and self.source.sensor.lasting:
            for member, each in self._latest.items():
                if each.reading.durable:
                    held[member] = HeldValue(each.reading.value, each.reading.band, each.at_rest)
        return GateRecord(
            self.source.decoder.fingerprint,
            self._stopped,
            values,
            held,
            repeats=self._repeats,
            reads_failed=self._failed_level_ended == NEVER,
            breakdown=self.breakdown,
        )

    def restore(self, record: GateRecord, now: float) -> News:
        self.breakdown = record.breakdown
        if record.fingerprint != self.source.decoder.fingerprint:
            return []
        self._stopped = record.stopped
        self._repeats = record.repeats
        self._failed_level_ended = NEVER if record.reads_failed else LONG_AGO
        news: News = []
        for member, value in record.values.items():
            news += self.source.restore_value(member, value, trusted=bool(record.stopped), now=now)
        if record.stopped:
            self.source.stand()
        for member, held in record.held.items():
            reading = Reading(member, held.value, held.band, None, LONG_AGO, durable=True)
            self._latest[member] = _Held(reading, at_rest=held.at_rest)
        return news

    def take_over_readings(self, now: float) -> News:
        """Hold the readings from before this gate was made. A change that had yet to last must start afresh."""
        for member, device in self.source.devices.items():
            was_read = device.kept or device.raw is not None
            if was_read and device.latest is not None and member not in self._latest:
                reading = Reading(member, device.latest, device.band, device.raw, device.heard, device.kept)
                self._latest[member] = _Held(reading)
        return self.source.forget_unsteady(now)
