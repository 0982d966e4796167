"""The last stages of decoding: from a sensor's value to a number, and from that to its variable's level."""

import json
import zlib
from bisect import bisect_right
from collections.abc import Mapping
from functools import cached_property
from itertools import pairwise

from devices.availability import says_offline
from devices.payload import (
    SWITCH_WORDS,
    Blameless,
    Rejected,
    key_of,
    number_or_word,
    require_number,
    require_whole,
    require_word,
)
from devices.sensor import Sensor
from policytables.errors import quote
from policytables.policy import Variable

# Each of these joins the fingerprint only where it is set, so that readings that were saved without it still stand.
_LATER_KEYS = ("each", "member", "format", "split", "binary", "bit", "otherwise", "absent", "unit", "wraps_at")


class Decoder:
    """Turns a raw value into the variable's: by `map`, or else by `scale` and `bands`; and then by `count`."""

    def __init__(self, sensor: Sensor, variable: Variable) -> None:
        self.sensor, self.variable = sensor, variable
        self._map = _with_synonyms({key_of(word): value for word, value in sensor.map.items()}, sensor.otherwise)
        self._codes = any(not isinstance(key_of(word), str) for word in sensor.map)
        self._counted = {SWITCH_WORDS.get(k, k) if isinstance(k, str) else k for k in map(key_of, sensor.count or ())}
        self._sign = -1 if any(high < low for low, high in pairwise(sensor.edges)) else 1
        self._edges = [self._sign * edge for edge in sensor.edges]
        self._plain = not (sensor.map or sensor.edges or sensor.count or sensor.valid or sensor.scale != 1)
        self._plain &= not sensor.wraps_at
        self._high = 2**53 if variable.high is None or sensor.minus else variable.high

    @cached_property
    def fingerprint(self) -> int:
        """Changes when the sensor does so much that its old readings would mean something else."""
        sensor = self.sensor
        source = sensor.minus and (sensor.minus.topic, sensor.minus.field, sensor.minus.where)
        parts = [sensor.topic, sensor.field, sensor.where, sensor.map, sensor.scale, sensor.edges, sensor.count]
        parts += [sensor.valid, sensor.members, source, self.variable.high]
        keys = (key for key in _LATER_KEYS if getattr(sensor, key) != Sensor.model_fields[key].default)
        later = {key: getattr(sensor, key) for key in keys}
        if sensor.minus and sensor.minus.binary:
            later["minus"] = sensor.minus.binary
        return zlib.crc32(json.dumps([*parts, later] if later else parts, default=vars).encode())

    @cached_property
    def level_at_rest(self) -> int | None:
        """The level that a measurement of 0 gives, as a stopped machine's does. None for a sensor with no bands."""
        return self._band(0.0, None) if self._edges and not self.sensor.count else None

    @property
    def falls_with_wear(self) -> bool:
        return self._sign < 0

    @property
    def value_when_off(self) -> int:
        """What the silence of an alarm with `off_after` stands for."""
        return int(0 in self._counted)

    def read(self, raw: object, level: int | None = None) -> tuple[int, int | None]:
        """The value (for a member, 1 if it counts), and the band that it lies in. `level` is the band before."""
        if self._plain and type(raw) is int and 0 <= raw <= self._high:
            return raw, None
        sensor = self.sensor
        value = number_or_word(raw, sensor.decimal, sensor.unit)
        if value == "" and sensor.count and not sensor.members:
            return 0, None  # A tag's retained message was cleared, so the job has gone.
        if sensor.valid and not isinstance(value, str):
            check_valid(value * sensor.scale, sensor.valid)
        if self._map and (mapped := self._mapped(value)) is not None:
            return self._finish(mapped), None
        if isinstance(value, str) and sensor.count and value not in SWITCH_WORDS:
            return int(value in self._counted or require_word(value) in self._counted), None
        if self._edges:
            if isinstance(value, str) and value in SWITCH_WORDS:
                raise Rejected("not_a_number", f"{quote(value)} is not a measurement; `map` can give it a level")
            level = self._band(self._sign * require_number(value) * sensor.scale, level)
            return level if level <= self._high and not sensor.count else self._finish(level), level
        number = require_number(value)
        if sensor.wraps_at:
            number = _unsigned(number, sensor.wraps_at)
        return self._finish(number * sensor.scale), level

    def _mapped(self, value: float | str) -> int | None:
        """None for a value that is not the map's business, such as a measurement beside a map of words."""
        if value in self._map:
            return self._map[value]
        sensor = self.sensor
        is_a_code = self._codes or isinstance(value, str)
        # A last will on the topic of the readings is no fault code.
        is_a_will = says_offline(value) or value == "online"
        if sensor.otherwise is not None and (is_a_code or not self._edges) and not is_a_will:
            if isinstance(value, str):
                require_word(value)
            return sensor.otherwise
        if self._codes or (is_a_code and not sensor.count):
            shown = require_word(value) if isinstance(value, str) else value
            raise Rejected("unmapped", f"{quote(shown)} is not in the sensor's map")
        return None

    def _finish(self, number: float) -> int:
        if self.sensor.count:
            return int(number in self._counted)
        whole = require_whole(number)
        if not 0 <= whole <= self._high:
            problem = f"{whole} is outside {self.variable.name}'s range, {self.variable.extent}"
            hint = "; a signed counter needs wraps_at" if self.sensor.minus else ""
            raise Rejected("out_of_range", problem + hint)
        return whole

    def _band(self, number: float, before: int | None) -> int:
        """Wear shows at an edge, and is taken back only once the reading is clear of it by the hysteresis."""
        number += abs(number) * 1e-12  # So that 71 scaled by 0.1 is on the edge at 7.1.
        level = bisect_right(self._edges, number)
        if before is not None and level < before:
            return min(before, bisect_right(self._edges, number + self.sensor.hysteresis))
        return level


def check_valid(number: float, valid: list[float]) -> None:
    if not valid[0] <= number <= valid[1]:
        rejection = Blameless if number < valid[0] else Rejected
        raise rejection("out_of_range", f"{number:g} is outside the sensor's valid range")


def _unsigned(count: float, wraps_at: int) -> float:
    if not -wraps_at / 2 <= count < wraps_at:
        raise Rejected("out_of_range", f"{count:g} is not the count of a counter that wraps at {wraps_at}")
    return count % wraps_at


def _with_synonyms(mapping: Mapping[float | str, int], otherwise: int | None) -> dict[float | str, int]:
    """Where a map covers both positions of a switch, ON, true and 1 are one word. "offline" is no position."""
    switch = {SWITCH_WORDS.get(key) if isinstance(key, str) else key: value for key, value in mapping.items()}
    if otherwise is not None:
        switch = {0: otherwise, 1: otherwise, **switch} if switch.keys() & {0, 1} else switch
    if not {0, 1} <= switch.keys():
        return dict(mapping)
    positions = {word: on for word, on in SWITCH_WORDS.items() if word not in ("online", "offline")}
    return {0: switch[0], 1: switch[1], **{word: switch[on] for word, on in positions.items()}, **mapping}
