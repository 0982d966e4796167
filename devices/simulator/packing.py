"""Decoding in reverse, for the simulator: from what sensors say to the messages that would carry it."""

import json
from collections.abc import Iterable, Iterator
from datetime import datetime
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from devices.framing import BYTES, Framing
from devices.locations import Location
from devices.payload import ABSENT, Path, find, number_or_word, require_number
from devices.sensor import Sensor
from devices.simulator import encoders
from devices.topics import Message
from policytables.units import spell_time


class Said(NamedTuple):
    """One field of a message. Those on one topic, from one device, are sent together."""

    topic: str
    location: Location
    raw: object
    sensor: Sensor
    member: str = ""


def pack(fields: Iterable[Said], wall: float) -> list[Message]:
    """Gather fields into records, and records into messages."""
    records: dict[tuple[str, Framing, object], Any] = {}
    not_retained = set()
    for said in fields:
        location = said.location
        labels = (
            (*location.where, (location.member, said.member)) if isinstance(location.member, tuple) else location.where
        )
        key = (said.topic, location.framing, labels)
        records[key] = _with_field(records.get(key), said, labels, wall)
        # A topic that devices share cannot hold a retained message for each.
        if labels or said.sensor.off_after:
            not_retained.add(said.topic)
    frames: dict[tuple[str, Framing], list[Any]] = {}
    for (topic, framing, _), record in records.items():
        frames.setdefault((topic, framing), []).append(record)
    return [
        Message(topic, payload, qos=1, retained=topic not in not_retained)
        for (topic, framing), own in frames.items()
        for payload in _payloads(framing, own)
    ]


def _with_field(record: Any, said: Said, labels: Iterable[tuple[Path, object]], wall: float) -> Any:
    location = said.location
    if said.raw is None:
        return ""
    value = _on_the_wire(said, earlier=find(record, location.field))
    if not location.field:
        return value
    extras = list(labels)
    if location.timestamp:
        extras.append((location.timestamp, _spell_stamp(said.sensor, wall)))
    if location.picking and location.picking.quality:
        extras.append((location.picking.quality.field, location.picking.quality.good[0]))
    for path, item in (*extras, (location.field, value)):
        # Only JSON nests. In the other formats a dotted name is just a name.
        is_flat = location.framing.format in ("senml", "influx") and location.framing.each is None
        record = _put(record, (".".join(map(str, path)),) if is_flat else path, item)
    return record


def _on_the_wire(said: Said, earlier: object) -> object:
    """The value as it is sent.

    `earlier` is what other sensors have put in the same field, since a word or a frame may hold several values.
    """
    raw = said.raw
    picking = said.location.picking
    if isinstance(raw, float):
        raw = int(raw) if raw.is_integer() else float(f"{raw:.9g}")
    if not picking or (picking.binary is None and picking.bit is None):
        return raw
    earlier = None if earlier is ABSENT else earlier
    number = require_number(number_or_word(raw))
    is_payload = said.location.framing == BYTES
    if picking.bit is not None:
        word = earlier
        if picking.binary:
            word = encoders.number_in_frame(picking.binary, earlier, is_payload)
        number = (word if isinstance(word, int) else 0) | (int(number) << picking.bit)
    return encoders.frame_with(number, picking.binary, earlier, is_payload) if picking.binary else number


def _spell_stamp(sensor: Sensor, wall: float) -> str:
    if not (sensor.timezone or sensor.time_format):
        return spell_time(wall)
    local = datetime.fromtimestamp(wall).astimezone(ZoneInfo(sensor.timezone) if sensor.timezone else None)
    return local.strftime(sensor.time_format) if sensor.time_format else local.replace(tzinfo=None).isoformat()


def _payloads(framing: Framing, records: list[Any]) -> Iterator[bytes]:
    if framing.split:
        records = [framing.split.join("" if cell is None else str(cell) for cell in cells) for cells in records]
    if framing.each is not None:
        records = [_put(None, framing.within + framing.each, records)]
    for record in records:
        if framing.format == "influx":
            record = encoders.influx_line(record)
        elif framing.format == "senml":
            record = encoders.senml_pack(record)
        if not isinstance(record, str | bytes):
            record = json.dumps(record)
        yield record.encode() if isinstance(record, str) else record


def _put(node: Any, path: Path, item: object) -> Any:
    """A copy of a JSON value with an item at this path. A small number as a key makes a list."""
    if not path:
        return item
    key = path[0]
    if isinstance(node, list) or (node is None and str(key).isdecimal() and int(key) < 100):
        items = list(node or [])
        items += [None] * (int(key) + 1 - len(items))
        items[int(key)] = _put(items[int(key)], path[1:], item)
        return items
    node = node if isinstance(node, dict) else {}
    return {**node, str(key): _put(node.get(str(key)), path[1:], item)}
