"""A simulated sensor: it publishes a value in the very shape that its description reads."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from enum import Enum, auto
from itertools import pairwise
from random import Random

from devices.decoder import Decoder
from devices.locations import Role, for_members, taps
from devices.payload import Rejected, key_of
from devices.sensor import Sensor
from devices.simulator.packing import Said
from devices.topics import Message, fill
from policytables.errors import InputError
from policytables.policy import Variable

_JUNK = (b"nan", b"", b"unavailable", b"???", b"null", b"1e999", b'{"torn": ', b"\xff\x00\xfe")
_HOVERING = 0.04  # A reading near an edge strays from it by up to this share of a band's width.


class Pose(Enum):
    """What a machine is doing, as it shows on a sensor of wear or of working servers."""

    STEADY = auto()
    HOVERING = auto()
    """It runs, and reads just about the edge that it has last crossed."""
    STARTING = auto()
    """It reads as failed."""
    COASTING = auto()
    """It reads as if it were at rest, but still turns."""
    STOPPED = auto()


@dataclass(frozen=True)
class Faults:
    noise: float = 0.0
    """The standard deviation of a banded reading, as a share of its band's width."""
    drop: float = 0.0
    duplicate: float = 0.0
    junk: float = 0.0

    def apply_to(self, messages: Iterable[Message], random: Random) -> Iterator[Message]:
        for message in messages:
            if self.junk and random.random() < self.junk:
                yield Message(message.topic, random.choice(_JUNK), qos=1)
            if not (self.drop and random.random() < self.drop):
                yield from [message] * (2 if self.duplicate and random.random() < self.duplicate else 1)


class Transmitter:
    def __init__(self, asset: str, sensor: Sensor, variable: Variable, noise: float, random: Random) -> None:
        self.sensor, self._noise, self._random = sensor, noise, random
        self._decoder, self._taps = Decoder(sensor, variable), list(taps(sensor, asset))
        self.variable = variable.name
        self.value: int | None = None
        self.pose = Pose.STEADY
        self.lowest_running: float | None = None
        """Where the sensor also tells of a stop, a running machine reads more than this."""
        self._just_changed = False
        self._counters = {Role.VALUE: 0, Role.MINUS: 0}
        self._tags = 0
        names = sensor.members if isinstance(sensor.members, tuple) else range(1, (sensor.size or 0) + 1)
        self._members = {str(name): 0 for name in names}
        self.poll_topics = [t for t, _ in for_members(sensor, fill(sensor.poll.topic, asset))] if sensor.poll else []

    def births(self) -> Iterator[Said]:
        for member in self._members or [""]:
            yield from self._say(Role.AVAILABILITY, member, "Online")

    def change(self, value: float) -> list[Said]:
        """What the device says unasked when its value changes. A polled one says nothing."""
        value = int(value)
        before, self.value = self.value, value
        if before == value:
            return []
        self._just_changed = True
        step = value - (before or 0)
        self._counters[Role.VALUE if step > 0 else Role.MINUS] += abs(step)
        changed = self._move_members(step) if self.sensor.count else []
        if self.sensor.poll:
            return []
        if before is None or not changed:
            return self.everything()
        return [said for member in changed for said in self._member(member)]

    def everything(self) -> list[Said]:
        if self.sensor.count:
            return [said for member in self._members or ["job-0"] for said in self._member(member)]
        if self.sensor.minus:
            order = (Role.MINUS, Role.VALUE)  # so that no queue is shown that was never there
            return [said for role in order for said in self._say(role, "", self._count(role))]
        if self.sensor.off_after and not self.value:
            return []
        return self._say(Role.VALUE, "", self._posed(self.value or 0))

    def _count(self, role: Role) -> float:
        count = self._counters[role] / self.sensor.scale
        return count % self.sensor.wraps_at if self.sensor.wraps_at else count

    def _posed(self, value: int) -> object:
        """The raw value of a gauge, given what its machine is doing."""
        at_rest = self._decoder.level_at_rest
        just_changed = self._just_changed
        self._just_changed = False
        if self.pose is Pose.STOPPED:
            return self._raw(0) if at_rest is None else 0.0
        if at_rest is None or self.pose is Pose.STEADY:
            return self._raw(value)
        if self.pose is Pose.STARTING:
            return self._raw(len(self.sensor.edges))
        if self.pose is Pose.COASTING:
            return self._raw(at_rest)
        if value == 0 or just_changed:
            return self._raw(value)
        stray = self._random.uniform(-_HOVERING, _HOVERING) * self._band_width
        return (self.sensor.edges[value - 1] + stray) / self.sensor.scale

    @property
    def _band_width(self) -> float:
        """The mean width, which is negative for falling bands."""
        edges = self.sensor.edges
        return (edges[-1] - edges[0]) / (len(edges) - 1) if len(edges) > 1 else abs(edges[0]) or 1.0

    def _move_members(self, step: int) -> list[str]:
        if self.sensor.members:
            changed = self._random.sample([m for m, on in self._members.items() if on == (step < 0)], abs(step))
            self._members.update(dict.fromkeys(changed, int(step > 0)))
        elif step > 0:
            changed = [f"job-{self._tags + n + 1}" for n in range(step)]
            self._members.update(dict.fromkeys(changed, 1))
            self._tags += step
        else:
            changed = list(self._members)[:-step]
            for member in changed:
                del self._members[member]
        return changed

    def _member(self, member: str) -> list[Said]:
        if member not in self._members:
            return self._say(Role.VALUE, member, self._raw(0) if self.sensor.member else None)
        value = 0 if self.pose is Pose.STOPPED else self._members[member]
        is_silent = self.sensor.off_after and value == self._decoder.value_when_off
        return [] if is_silent else self._say(Role.VALUE, member, self._raw(value))

    def _say(self, role: Role, member: str, raw: object) -> list[Said]:
        # The last tap is the one for a poll's answer, where there is one.
        fitting = [
            tap
            for tap in self._taps
            if tap.role is role and (tap.member in (member, "") or type(tap.member) is not str)
        ]
        return [
            Said(tap.topic.replace("+", member or "1").replace("#", "1"), tap, raw, self.sensor, member)
            for tap in fitting[-1:]
        ]

    def _raw(self, value: int) -> object:
        """The first of some likely raw values that the sensor's own decoder reads as this value."""
        sensor, edges = self.sensor, self.sensor.edges
        bands: list[tuple[object, float]] = []
        if edges:
            width = self._band_width + (2 if self._band_width > 0 else -2) * sensor.hysteresis
            cuts = [edges[0] - width, *edges, edges[-1] + width]
            if self.lowest_running is not None:
                cuts = [max(cut, self.lowest_running) for cut in cuts]
            bands = [
                ((low + high) / 2 / sensor.scale, abs((high - low) / sensor.scale)) for low, high in pairwise(cuts)
            ]
        plain = ["OFF", "ON"] if self._decoder.variable.high == 1 and not sensor.field else []
        exact = [*sensor.map, *(sensor.count or ()), "failed", *plain, value / sensor.scale, 0, 1, len(sensor.map) + 1]
        if sensor.binary or sensor.bit is not None:
            exact = [key_of(raw) for raw in exact if not isinstance(key_of(raw), str)]
        for raw, width in [*bands, *((raw, 0.0) for raw in exact)]:
            try:
                if self._decoder.read(raw)[0] == value:
                    return raw + self._random.gauss(0, self._noise * width) if isinstance(raw, float) else raw
            except Rejected:
                continue
        raise InputError(f"no payload gives {self._decoder.variable.name} {value}, so it cannot be simulated")


class MeterTransmitter(Transmitter):
    """An hour meter that is set back at each replacement."""

    _reading = 0.0

    def change(self, value: float) -> list[Said]:
        has_changed = self.value is None or value != self._reading
        self.value = 1
        self._reading = value
        return self.everything() if has_changed and not self.sensor.poll else []

    def everything(self) -> list[Said]:
        return self._say(Role.VALUE, "", self._reading / self.sensor.scale)
