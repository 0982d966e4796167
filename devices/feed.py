"""A feed: the channels of a health index that arrive together, in one device's messages."""

import zlib
from collections.abc import Mapping
from typing import NamedTuple

from devices.decoder import Decoder
from devices.payload import ABSENT, Blameless, Path, Rejected, find, number_or_word, paths_in, require_number
from devices.sensor import Sensor
from policytables.errors import InputError, quote
from policytables.policy import Variable

_KEYS_OF_THE_DEVICE = ("topic", "where", "timestamp", "timezone", "availability", "stale_after", "poll")
_KEYS_OF_A_CHANNEL = ("field", "decimal", "scale", "valid")


class Sample(NamedTuple):
    """What one message says of a feed's channels."""

    values: dict[str, float]
    checksum: int
    """Of the whole payload, to tell a message that the broker sends again."""


class Feed(Decoder):
    """Its variable is the number of channels that the last message had. That shows whether the feed is alive."""

    def __init__(self, name: str, channels: Mapping[str, Sensor]) -> None:
        first = next(iter(channels.values()))
        shared = _named_part(first.field)
        device = first.model_copy(update={"field": shared, "scale": 1.0, "valid": None})
        super().__init__(device, Variable(name, len(channels), "channels in the last message"))
        self._channels = [(channel, sensor.field[len(shared) :], sensor) for channel, sensor in channels.items()]
        self.channels = tuple(channels)
        self._plain_keys = {
            channel: path[0]
            for channel, path, sensor in self._channels
            if len(path) == 1 and sensor.scale == 1 and not sensor.valid
        }

    def sample(self, node: object, payload: bytes) -> Sample:
        """A channel with no sound value is left out. Raises `Rejected` if that leaves none."""
        values = self._plain_values(node)
        if len(values) == len(self._channels):
            return Sample(values, zlib.crc32(payload))
        rejection = None
        for name, path, sensor in self._channels:
            if name in values:
                continue
            raw = find(node, path) if path else node
            if raw is ABSENT and len(self._channels) == 1 and path == (name,) and not isinstance(node, dict | list):
                raw = node  # A lone channel may come as a bare payload.
            elif not path and isinstance(node, dict):
                raw = node.get(name, ABSENT)
            if raw is ABSENT:
                continue
            try:
                values[name] = measurement(raw, sensor)
            except Rejected as error:
                rejection = rejection or type(error)(error.reason, f"{name}: {error}")
        if not values:
            raise rejection or self._no_channel(node)
        return Sample(values, zlib.crc32(payload))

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


def measurement(raw: object, sensor: Sensor) -> float:
    number = require_number(number_or_word(raw, sensor.decimal)) * sensor.scale
    if sensor.valid and not sensor.valid[0] <= number <= sensor.valid[1]:
        rejection = Blameless if number < sensor.valid[0] else Rejected
        raise rejection("out_of_range", f"{number:g} is outside the sensor's valid range")
    return number


def _named_part(field: Path) -> Path:
    """The start of a path, as far as it differs from asset to asset."""
    last = max((place for place, key in enumerate(field) if "{name}" in str(key)), default=-1)
    return field[: last + 1]


def check_measurement(sensor: Sensor, what: str) -> None:
    for key in sorted(sensor.model_fields_set - {*_KEYS_OF_THE_DEVICE, *_KEYS_OF_A_CHANNEL}):
        raise InputError(f"{key} does not apply; {what} is a plain measurement")


def feeds_of(channels: Mapping[str, Sensor]) -> dict[str, Feed]:
    """The feeds are named `channels`, `channels_2` and so on, since a channel's own name may be any text."""
    groups: dict[str, dict[str, Sensor]] = {}
    for name, sensor in channels.items():
        device = repr([_named_part(sensor.field), *(getattr(sensor, key) for key in _KEYS_OF_THE_DEVICE)])
        groups.setdefault(device, {})[name] = sensor
    largest_first = sorted(groups.values(), key=len, reverse=True)
    names = ["channels", *(f"channels_{number}" for number in range(2, len(groups) + 1))]
    return {name: Feed(name, group) for name, group in zip(names, largest_first, strict=True)}
