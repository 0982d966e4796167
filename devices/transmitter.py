"""A simulated sensor: it publishes a value in the very shape that its description reads."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime
from enum import Enum, auto
from itertools import pairwise
from random import Random
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from devices.commands import spell_time
from devices.decoder import Decoder, Role, Tap, for_members, taps
from devices.payload import Path, Rejected
from devices.sensor import Sensor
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

    def spoil(self, messages: Iterable[Message], random: Random) -> Iterator[Message]:
        for message in messages:
            if self.junk and random.random() < self.junk:
                yield Message(message.topic, random.choice(_JUNK), qos=1)
            if not (self.drop and random.random() < self.drop):
                yield from [message] * (2 if self.duplicate and random.random() < self.duplicate else 1)


class Said(NamedTuple):
    """One field of a message. Those on one topic, from one device, are sent together."""

    topic: str
    tap: Tap
    raw: object
    zone: str | None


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
            return [said for role in order for said in self._say(role, "", self._counters[role] / self.sensor.scale)]
        return self._say(Role.VALUE, "", self._posed(self.value or 0))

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
            return self._say(Role.VALUE, member, None)
        return self._say(Role.VALUE, member, self._raw(0 if self.pose is Pose.STOPPED else self._members[member]))

    def _say(self, role: Role, member: str, raw: object) -> list[Said]:
        # The last tap is the one for a poll's answer, where there is one.
        fitting = [
            tap for tap in self._taps if tap.role is role and (tap.member in (member, "") or type(tap.member) is int)
        ]
        return [
            Said(tap.topic.replace("+", member or "1").replace("#", "1"), tap, raw, self.sensor.timezone)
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
        exact = [*sensor.map, *(sensor.count or ()), "failed", *plain, value / sensor.scale, 0, 1]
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


def pack(fields: Iterable[Said], wall: float) -> list[Message]:
    documents: dict[tuple[str, object], Any] = {}
    for topic, tap, raw, zone in fields:
        if isinstance(raw, float):
            raw = int(raw) if raw.is_integer() else float(f"{raw:.9g}")
        key = topic, tap.where
        if raw is None or not tap.field:
            documents[key] = "" if raw is None else raw
            continue
        extras = list(tap.where)
        if tap.timestamp:
            local = zone and datetime.fromtimestamp(wall, ZoneInfo(zone)).replace(tzinfo=None).isoformat()
            extras.append((tap.timestamp, local or spell_time(wall)))
        for path, item in (*extras, (tap.field, raw)):
            documents[key] = _put(documents.get(key), path, item)
    # A topic that devices share cannot hold a retained message for each.
    return [
        Message(topic, (document if isinstance(document, str) else json.dumps(document)).encode(), 1, not where)
        for (topic, where), document in documents.items()
    ]


def _put(node: Any, path: Path, item: object) -> Any:
    if not path:
        return item
    key = path[0]
    if isinstance(node, list) or (node is None and str(key).isdecimal() and int(key) < 100):
        items = [*(node or []), *[None] * (int(key) + 1 - len(node or []))]
        items[int(key)] = _put(items[int(key)], path[1:], item)
        return items
    node = node if isinstance(node, dict) else {}
    return {**node, str(key): _put(node.get(str(key)), path[1:], item)}
