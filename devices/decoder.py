"""Where a sensor's values lie in messages, and what each value means."""

import json
import zlib
from bisect import bisect_right
from collections.abc import Iterator, Mapping
from enum import StrEnum
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

from devices.payload import (
    SWITCH_WORDS,
    Blameless,
    Path,
    Rejected,
    number_or_word,
    paths_in,
    require_number,
    require_whole,
    require_word,
    split_path,
)
from devices.sensor import Sensor
from devices.topics import fill
from policytables.errors import quote
from policytables.policy import Variable


class Role(StrEnum):
    VALUE = "value"
    MINUS = "minus"
    AVAILABILITY = "availability"


class Tap(NamedTuple):
    """One place where a sensor listens."""

    topic: str
    role: Role
    field: Path
    where: tuple[tuple[Path, object], ...]
    timestamp: Path
    member: str | int
    """The member's name, or the level of the topic that holds it. Empty for a sensor with no members."""

    def member_in(self, topic: str) -> str:
        return self.member if isinstance(self.member, str) else topic.split("/")[self.member]


def taps(sensor: Sensor, asset: str) -> Iterator[Tap]:
    def filled(path: Path) -> Path:
        if any("{name}" in str(key) for key in path):
            return tuple(fill(key, asset) if isinstance(key, str) else key for key in path)
        return path  # shared, which matters with thousands of assets

    def at(topic: str, role: Role, field: Path, where: Mapping[str, object], stamp: Path, wrap: Path = ()) -> list[Tap]:
        wanted = tuple((wrap + split_path(k), fill(v, asset) if isinstance(v, str) else v) for k, v in where.items())
        places = for_members(sensor, fill(topic, asset))
        return [Tap(t, role, wrap + filled(field), wanted, stamp and wrap + filled(stamp), m) for t, m in places]

    answer = sensor.poll and sensor.poll.answer()

    def reading(topic: str, role: Role, field: Path, where: Mapping[str, object]) -> Iterator[Tap]:
        stamp = sensor.timestamp if field or role is Role.VALUE else ()
        yield from at(topic, role, field, where, stamp)
        if answer and topic == sensor.topic != answer[0]:
            yield from at(answer[0], role, field, where, stamp, wrap=answer[1])

    yield from reading(sensor.topic, Role.VALUE, sensor.field, sensor.where)
    if minus := sensor.minus:
        yield from reading(minus.topic or sensor.topic, Role.MINUS, minus.field, minus.where or sensor.where)
    alive = sensor.availability
    # A member whose own value says "offline" is known, and not working.
    if alive and alive.topic and (alive.topic, alive.field) != (sensor.topic, sensor.field):
        yield from at(alive.topic, Role.AVAILABILITY, alive.field, alive.where or {}, ())


def for_members(sensor: Sensor, topic: str) -> list[tuple[str, str | int]]:
    """The topics to use, each with its member."""
    if not sensor.count or "+" not in topic:
        return [(topic, "")]
    if isinstance(sensor.members, tuple):
        return [(topic.replace("+", member), member) for member in sensor.members]
    return [(topic, topic.split("/").index("+"))]


def missing_field(tap: Tap, document: object) -> Rejected:
    path = ".".join(map(str, tap.field))
    if keys := paths_in(document):
        return Blameless("missing_field", f"there is no field {quote(path)}; the message has {quote(keys, 600)}")
    return Rejected("missing_field", f"there is no field {quote(path)} in the payload {quote(document)}")


def is_online(raw: object) -> bool:
    word = number_or_word(raw.get("state", raw) if isinstance(raw, dict) else raw)
    if word in ("unavailable", "lost", "disconnected", "available", "connected"):
        return word in ("available", "connected")
    return require_number(word) != 0


def says_offline(raw: object) -> bool:
    """Whether a value is a device's last will, sent on the topic of its readings."""
    return isinstance(raw, str) and raw.strip().casefold() in ("offline", "lost", "disconnected")


class Decoder:
    """Turns a raw value into the variable's: by `map`, or else by `scale` and `bands`; and then by `count`."""

    def __init__(self, sensor: Sensor, variable: Variable) -> None:
        self.sensor, self.variable = sensor, variable
        self._map = _with_synonyms({_key(word): value for word, value in sensor.map.items()})
        self._codes = any(not isinstance(_key(word), str) for word in sensor.map)
        self._counted = {SWITCH_WORDS.get(k, k) if isinstance(k, str) else k for k in map(_key, sensor.count or ())}
        self._sign = -1 if any(high < low for low, high in pairwise(sensor.edges)) else 1
        self._edges = [self._sign * edge for edge in sensor.edges]
        self._plain = not (sensor.map or sensor.edges or sensor.count or sensor.valid or sensor.scale != 1)
        self._high = 2**53 if variable.high is None or sensor.minus else variable.high

    @cached_property
    def fingerprint(self) -> int:
        """Changes when the sensor does so much that its old readings would mean something else."""
        sensor = self.sensor
        source = sensor.minus and (sensor.minus.topic, sensor.minus.field, sensor.minus.where)
        parts = (sensor.topic, sensor.field, sensor.where, sensor.map, sensor.scale, sensor.edges, sensor.count)
        return zlib.crc32(json.dumps([*parts, sensor.valid, sensor.members, source, self.variable.high]).encode())

    @cached_property
    def level_at_rest(self) -> int | None:
        """The level that a measurement of 0 gives, as a stopped machine's does. None for a sensor with no bands."""
        return self._band(0.0, None) if self._edges and not self.sensor.count else None

    @property
    def falls_with_wear(self) -> bool:
        return self._sign < 0

    def read(self, raw: object, level: int | None = None) -> tuple[int, int | None]:
        """The value (for a member, 1 if it counts), and the band that it lies in. `level` is the band before."""
        if self._plain and type(raw) is int and 0 <= raw <= self._high:
            return raw, None
        sensor = self.sensor
        value = number_or_word(raw, sensor.decimal)
        if value == "" and sensor.count and not sensor.members:
            return 0, None  # a tag's retained message was cleared, so the job has gone
        if sensor.valid and not (isinstance(value, str) or sensor.valid[0] <= value * sensor.scale <= sensor.valid[1]):
            rejection = Blameless if value * sensor.scale < sensor.valid[0] else Rejected
            raise rejection("out_of_range", f"{value * sensor.scale:g} is outside the sensor's valid range")
        if value in self._map:
            value, level = self._map[value], None
        elif self._codes or (self._map and isinstance(value, str) and not sensor.count):
            shown = require_word(value) if isinstance(value, str) else value
            raise Rejected("unmapped", f"{quote(shown)} is not in the sensor's map")
        elif isinstance(value, str) and sensor.count and value not in SWITCH_WORDS:
            return int(value in self._counted or require_word(value) in self._counted), None
        elif self._edges:
            if isinstance(value, str) and value in SWITCH_WORDS:
                raise Rejected("not_a_number", f"{quote(value)} is not a measurement; `map` can give it a level")
            value = level = self._band(self._sign * require_number(value) * sensor.scale, level)
            if not sensor.count and level <= self._high:
                return level, level
        else:
            value = require_number(value) * sensor.scale
        if sensor.count:
            return int(value in self._counted), level
        whole = require_whole(value)
        if not 0 <= whole <= self._high:
            raise Rejected("out_of_range", f"{whole} is outside {self.variable.name}'s range, {self.variable.extent}")
        return whole, level

    def _band(self, number: float, before: int | None) -> int:
        """Wear shows at an edge, and is taken back only once the reading is clear of it by the hysteresis."""
        number += abs(number) * 1e-12  # so that 71 scaled by 0.1 is on the edge at 7.1
        level = bisect_right(self._edges, number)
        if before is not None and level < before:
            return min(before, bisect_right(self._edges, number + self.sensor.hysteresis))
        return level


def _key(value: object) -> float | str:
    try:
        return number_or_word(value)
    except Rejected:
        return str(value).casefold()


def _with_synonyms(mapping: dict[float | str, int]) -> dict[float | str, int]:
    """Where a map covers both positions of a switch, ON, true and 1 are one word. "offline" is no position."""
    switch = {SWITCH_WORDS.get(key) if isinstance(key, str) else key: value for key, value in mapping.items()}
    if not {0, 1} <= switch.keys():
        return mapping
    positions = {word: on for word, on in SWITCH_WORDS.items() if word not in ("online", "offline")}
    return {0: switch[0], 1: switch[1], **{word: switch[on] for word, on in positions.items()}, **mapping}
