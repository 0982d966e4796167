"""A feed: the channels of a health index that arrive together, in one device's messages."""

import zlib
from collections.abc import Mapping
from typing import NamedTuple

from devices.decoder import Decoder, check_valid
from devices.framing import BYTES, JSON, Record
from devices.locations import Location
from devices.payload import (
    ABSENT,
    Blameless,
    Path,
    Rejected,
    Void,
    find,
    missing_field,
    number_or_word,
    paths_in,
    require_number,
    unit_of,
    unwrapped,
)
from devices.sensor import KEYS_OF_THE_DEVICE, Sensor
from policytables.errors import InputError, quote
from policytables.policy import Variable

_KEYS_OF_A_FEED = (*KEYS_OF_THE_DEVICE, "quality", "framing")
_KEYS_OF_A_CHANNEL = ("field", "metric", "absent", "binary", "bit", "decimal", "unit", "scale", "valid")


class Sample(NamedTuple):
    """What one record says of a feed's channels."""

    values: dict[str, float]
    checksum: int
    """It tells a message that the broker sends again from a new one."""
    units: tuple[tuple[str, str], ...] = ()
    """The channels whose values came with a unit of measure and have no `unit`, each with what it came with."""
    is_restated: bool = False


class Feed(Decoder):
    """Reads one device's channels.

    Its variable is the number of channels that the last message had, which shows whether the feed is alive.
    """

    def __init__(self, name: str, channels: Mapping[str, Sensor]) -> None:
        first = next(iter(channels.values()))
        shared = _named_part(first)
        # Of the channels' own keys, the device keeps only what says that its payloads are raw bytes.
        binary = first.binary if first.framing == BYTES else None
        own = {"field": shared, "scale": 1.0, "valid": None, "absent": None, "bit": None, "unit": None}
        device = first.model_copy(update={**own, "binary": binary})
        super().__init__(device, Variable(name, len(channels), "channels in the last message"))
        self._channels = [(channel, sensor.field[len(shared) :], sensor) for channel, sensor in channels.items()]
        self.channels = tuple(channels)
        self.metrics = tuple(sensor.metric for sensor in channels.values() if sensor.metric)
        self._plain_keys = {
            channel: path[0]
            for channel, path, sensor in self._channels
            if len(path) == 1 and sensor.scale == 1 and not (sensor.valid or sensor.picking)
        }

    def sample(self, location: Location, record: Record, payload: bytes) -> Sample:
        """Read a record's channels. One with no sound value is left out. Raises `Rejected` if that leaves none."""
        node = find(record.body, location.field)
        if location.picking and location.picking.quality:
            has_value = any(find(node, path) is not ABSENT for _, path, _ in self._channels)
            location.picking.quality.check(record, has_value)
        if node is ABSENT:
            raise missing_field(location.field, record.body)
        # A Sparkplug payload has its time and its number, so only the values show that a birth says nothing new.
        checksum = zlib.crc32(repr(node).encode() if self.metrics else payload)
        if not self.metrics and location.framing not in (JSON, BYTES):  # The records of one payload are no repeats.
            checksum = zlib.crc32(repr(node).encode(), checksum)
        values = self._plain_values(node)
        if len(values) == len(self._channels):
            return Sample(values, checksum, (), record.is_restated)
        units = self._read_other_channels(node, values)
        return Sample(values, checksum, units, record.is_restated)

    def _read_other_channels(self, node: object, values: dict[str, float]) -> tuple[tuple[str, str], ...]:
        """Add the channels that are not yet in `values`. Returns the units of measure that they came with."""
        rejection = None
        units = []
        for name, path, sensor in self._channels:
            if name in values:
                continue
            try:
                raw = _raw(node, name, path, sensor, alone=len(self._channels) == 1)
                if raw is ABSENT:
                    continue
                values[name] = measurement(raw, sensor)
            except Rejected as error:
                rejection = rejection or type(error)(error.reason, f"{name}: {error}")
                continue
            if not sensor.unit and (unit := unit_of(raw)):
                units.append((name, unit))
        if not values:
            raise rejection or self._no_channel(node)
        return tuple(units)

    def _plain_values(self, node: object) -> dict[str, float]:
        """A short cut for the usual channel: a JSON number at the top of the message, to be taken as it is."""
        if type(node) is not dict:
            return {}
        values = {}
        for name, key in self._plain_keys.items():
            raw = node.get(key)
            if (type(raw) is float or type(raw) is int) and -1e300 < raw < 1e300:
                values[name] = float(raw)
        return values

    def _no_channel(self, node: object) -> Rejected:
        wanted = quote([".".join(map(str, path)) or name for name, path, _ in self._channels], 200)
        if keys := paths_in(node):
            return Blameless("missing_field", f"there is none of the fields {wanted}; it has {quote(keys, 400)}")
        return Rejected("missing_field", f"there is none of the fields {wanted} in the payload {quote(node)}")


def _raw(node: object, name: str, path: Path, sensor: Sensor, alone: bool) -> object:
    """One channel's value, or ABSENT."""
    if alone and path == (name,) and not isinstance(unwrapped(node), dict | list):
        path = ()  # A lone channel may come as a bare payload.
    elif not path and isinstance(node, dict) and not sensor.binary:
        path = (name,)
    picking = sensor.picking
    return picking.value(Record(node), path) if picking else find(node, path)


def measurement(raw: object, sensor: Sensor) -> float:
    """A raw value as a number in the sensor's unit, scaled and checked against its valid range."""
    if isinstance(raw, Void):
        raise Void(raw.reason, str(raw))
    number = require_number(number_or_word(raw, sensor.decimal, sensor.unit)) * sensor.scale
    if sensor.valid:
        check_valid(number, sensor.valid)
    return number


def _named_part(sensor: Sensor) -> Path:
    """The start of a channel's path, as far as it differs from asset to asset. A metric's name is filled elsewhere."""
    field: Path = () if sensor.sparkplug else sensor.field
    last = max((place for place, key in enumerate(field) if "{name}" in str(key)), default=-1)
    return field[: last + 1]


def check_measurement(sensor: Sensor, what: str, own_keys: tuple[str, ...] = ()) -> None:
    """Refuse the keys, such as `bands` and `map`, that make a level out of a reading."""
    if unfit := sensor.model_fields_set - {*_KEYS_OF_A_FEED, *_KEYS_OF_A_CHANNEL, *own_keys}:
        raise InputError(f"{min(unfit)} does not apply; {what} is a plain measurement")


def feeds_of(channels: Mapping[str, Sensor]) -> dict[str, Feed]:
    """Group channels by device. Feeds are named `channels`, `channels_2` and so on, as a channel's name is any text."""
    groups: dict[str, dict[str, Sensor]] = {}
    for name, sensor in channels.items():
        device = repr([_named_part(sensor), *(getattr(sensor, key) for key in _KEYS_OF_A_FEED)])
        groups.setdefault(device, {})[name] = sensor
    largest_first = sorted(groups.values(), key=len, reverse=True)
    names = ["channels", *(f"channels_{number}" for number in range(2, len(groups) + 1))]
    return {name: Feed(name, group) for name, group in zip(names, largest_first, strict=True)}
