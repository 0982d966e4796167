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
    Doubtful,
    Rejected,
    key_of,
    number_or_word,
    require_number,
    require_whole,
    require_word,
    says_no_contact,
)
from devices.sensor import Sensor
from policytables.errors import quote
from policytables.policy import Variable

# Each of these joins the fingerprint only where it is set, so that readings that were saved without it still stand.
_LATER_KEYS = ("each", "member", "format", "split", "binary", "bit", "otherwise", "absent", "unit", "wraps_at", "meter")


class Decoder:
    """Turns a raw value into the variable's: by `map`, or else by `scale` and `bands`; and then by `count`."""

    def __init__(self, sensor: Sensor, variable: Variable) -> None:
        self.sensor = sensor
        self.variable = variable
        self._map = _with_synonyms({key_of(word): value for word, value in sensor.map.items()}, sensor.otherwise)
        self._maps_numbers = any(not isinstance(key_of(word), str) for word in sensor.map)
        self._counted = {_position_or_key(key_of(value)) for value in sensor.count or ()}
        # Falling bands are kept negated, so that the edges always rise.
        self._sign = -1 if any(later < earlier for earlier, later in pairwise(sensor.edges)) else 1
        self._edges = [self._sign * edge for edge in sensor.edges]
        self._takes_numbers_as_they_are = sensor.scale == 1 and not (
            sensor.map or sensor.edges or sensor.count or sensor.valid or sensor.wraps_at
        )
        self._high = 2**53 if variable.high is None or sensor.minus else variable.high

    @cached_property
    def fingerprint(self) -> int:
        """A checksum of the keys that give a reading its meaning. If it changes, saved readings no longer stand."""
        sensor = self.sensor
        second_place = sensor.minus and (sensor.minus.topic, sensor.minus.field, sensor.minus.where)
        parts = [sensor.topic, sensor.field, sensor.where, sensor.map, sensor.scale, sensor.edges, sensor.count]
        parts += [sensor.valid, sensor.members, second_place, self.variable.high]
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
        # A fast path for the usual message: a whole number that is the value already.
        if self._takes_numbers_as_they_are and type(raw) is int and 0 <= raw <= self._high:
            return raw, None
        sensor = self.sensor
        value = number_or_word(raw, sensor.decimal, sensor.unit)
        if value == "" and sensor.count and not sensor.members:
            return 0, None  # A tag's retained message was cleared, so the job has gone.
        if sensor.valid and not isinstance(value, str):
            check_valid(value * sensor.scale, sensor.valid)
        if self._map and (mapped := self._mapped(value)) is not None:
            return self._as_value(mapped), None
        if isinstance(value, str) and sensor.count and value not in SWITCH_WORDS:
            return int(value in self._counted or self._require_state(value) in self._counted), None
        if self._edges:
            if isinstance(value, str) and value in SWITCH_WORDS:
                raise Rejected("not_a_number", f"{quote(value)} is not a measurement; `map` can give it a level")
            level = self._band(self._sign * require_number(value) * sensor.scale, level)
            if level <= self._high and not sensor.count:
                return level, level
            return self._as_value(level), level
        number = require_number(value)
        if sensor.wraps_at:
            number = _unsigned(number, sensor.wraps_at)
        return self._as_value(number * sensor.scale), level

    def _mapped(self, value: float | str) -> int | None:
        """What the map gives, or None if the value is not its business, as a measurement beside a map of words."""
        if value in self._map:
            return self._map[value]
        sensor = self.sensor
        is_a_code = self._maps_numbers or isinstance(value, str)
        # A last will on the topic of the readings is no fault code.
        is_a_will = says_offline(value) or value == "online"
        if sensor.otherwise is not None and (is_a_code or not self._edges) and not is_a_will:
            if isinstance(value, str):
                self._require_code(value)
            return sensor.otherwise
        if self._maps_numbers or (is_a_code and not sensor.count):
            shown = require_word(value) if isinstance(value, str) else value
            raise Rejected("unmapped", f"{quote(shown)} is not in the sensor's map")
        return None

    def _require_state(self, word: str) -> str:
        """A member's own word, or its last will. A gateway that cannot reach it has not seen it fail."""
        if says_no_contact(require_word(word)) and not says_offline(word):
            raise Doubtful("no_value", f"{quote(word)} may only mean that the device is out of reach; `map` can say")
        return word

    def _require_code(self, word: str) -> None:
        """Where the device's codes are numbers, a word with no digit in it is hardly one of them."""
        self._require_state(word)
        has_only_numbers = all(not isinstance(key_of(key), str) for key in self.sensor.map)
        if has_only_numbers and not any(map(str.isdigit, word)):
            raise Doubtful("unmapped", f"{quote(word)} is a word, and the codes are numbers; `map` can give it a value")

    def _as_value(self, number: float) -> int:
        """The last step: 1 if a member counts, or else the number, which must be whole and in range."""
        if self.sensor.count:
            return int(number in self._counted)
        whole = require_whole(number)
        if not 0 <= whole <= self._high:
            problem = f"{whole} is outside {self.variable.name}'s range, {self.variable.extent}"
            hint = "; a signed counter needs wraps_at" if self.sensor.minus else ""
            raise Rejected("out_of_range", problem + hint)
        return whole

    def _band(self, number: float, before: int | None) -> int:
        """The band of a number. Wear is taken back only once the reading is clear of the edge by the hysteresis."""
        number += abs(number) * 1e-12  # This puts 71 scaled by 0.1 on the edge at 7.1.
        level = bisect_right(self._edges, number)
        if before is not None and level < before:
            return min(before, bisect_right(self._edges, number + self.sensor.hysteresis))
        return level


def check_valid(number: float, valid: list[float]) -> None:
    """Reject a number outside the range. A low one is no fault of the sensor's, since the machine may be stopped."""
    if not valid[0] <= number <= valid[1]:
        rejection = Blameless if number < valid[0] else Rejected
        raise rejection("out_of_range", f"{number:g} is outside the sensor's valid range")


def _unsigned(count: float, wraps_at: int) -> float:
    if not -wraps_at / 2 <= count < wraps_at:
        raise Rejected("out_of_range", f"{count:g} is not the count of a counter that wraps at {wraps_at}")
    return count % wraps_at


def _position_or_key(key: float | str) -> float | str:
    """0 or 1 for a word such as "off" or "on". Any other key stays as it is."""
    return SWITCH_WORDS.get(key, key) if isinstance(key, str) else key


def _with_synonyms(mapping: Mapping[float | str, int], otherwise: int | None) -> dict[float | str, int]:
    """The map with every spelling of a switch's positions, if it covers both. Then ON, true and 1 are one word."""
    by_position = {_position_or_key(key): value for key, value in mapping.items()}
    if otherwise is not None and by_position.keys() & {0, 1}:
        by_position = {0: otherwise, 1: otherwise, **by_position}
    if not {0, 1} <= by_position.keys():
        return dict(mapping)
    synonyms: dict[float | str, int] = {0: by_position[0], 1: by_position[1]}
    for word, position in SWITCH_WORDS.items():
        if word not in ("online", "offline"):  # These two are about the device, and are no position of a switch.
            synonyms[word] = by_position[position]
    return {**synonyms, **mapping}
