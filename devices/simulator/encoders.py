"""Writes the formats that the agent only reads: Influx's line protocol, SenML and raw bytes."""

import base64
import re
import struct
from collections.abc import Mapping

from devices.binary import Binary

_SENML_KEYS = {str: "vs", bool: "vb"}


def influx_line(record: Mapping[str, object]) -> str:
    """One line for a record. Tags are written as fields, which read the same."""
    fields = dict(record)
    measurement = fields.pop("measurement", "simulated")
    pairs = ",".join(f"{_influx_name(name)}={_influx_value(value)}" for name, value in fields.items())
    return f"{_influx_name(str(measurement))} {pairs}"


def _influx_name(name: str) -> str:
    return re.sub(r"[ ,=\\]", r"\\\g<0>", name)


def _influx_value(value: object) -> str:
    if not isinstance(value, str):
        return str(value)
    escaped = re.sub(r'["\\]', r"\\\g<0>", value)
    return f'"{escaped}"'


def senml_pack(record: Mapping[str, object]) -> list[dict[str, object]]:
    return [{"n": name, _SENML_KEYS.get(type(value), "v"): value} for name, value in record.items()]


def number_in_frame(binary: Binary, frame: object, as_payload: bool) -> float:
    """The number that a frame holds so far. Where nothing has been put yet, it is 0."""
    return binary.number_in(_in_encoding(binary, _padded(binary, frame), as_payload))


def frame_with(number: float, binary: Binary, frame: object, as_payload: bool) -> object:
    """Put a number in its place in a frame, which other sensors may have begun to fill. None is an empty frame."""
    size = binary.bits // 8
    if "float" in binary.type:
        packed = struct.pack(binary.layout, number)
    else:
        packed = (round(number) % 2**binary.bits).to_bytes(size)
    data = _padded(binary, frame)
    data[binary.offset : binary.offset + size] = binary.reordered(packed)
    return _in_encoding(binary, data, as_payload)


def _padded(binary: Binary, frame: object) -> bytearray:
    """The bytes of a frame, with enough zeros after them to hold this sensor's number."""
    if frame is None:
        frame = b""
    data = frame if isinstance(frame, bytes) else binary.bytes_of(frame)
    return bytearray(data).ljust(binary.offset + binary.bits // 8, b"\0")


def _in_encoding(binary: Binary, data: bytearray, as_payload: bool) -> object:
    """Bytes as the sensor expects them: as text, as a whole payload, or as a list within JSON."""
    if binary.encoding == "hex":
        return data.hex()
    if binary.encoding == "base64":
        return base64.b64encode(data).decode()
    if as_payload and binary.encoding != "registers":
        return bytes(data)
    if binary.encoding == "raw":
        return list(data)
    return [int.from_bytes(data[start : start + 2].ljust(2, b"\0")) for start in range(0, len(data), 2)]
