"""Sparkplug B payloads. The messages are defined here by the specification's field numbers, as far as we read them."""

import zlib
from collections.abc import Mapping
from enum import IntEnum
from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError

from devices.binary import shortest_float32
from devices.payload import Rejected, Void

MAX_BYTES = 2 * 1024 * 1024
"""The limit, as sent and as unpacked. A birth lists all of a device's metrics, so it is far larger than a reading."""
MAX_METRICS = 20_000
REBIRTH = "Node Control/Rebirth"
SESSION = "bdSeq"

_GOOD = 192
_COMPRESSED = b"SPBV1.0_COMPRESSED"
_GZIP_OR_ZLIB = zlib.MAX_WBITS | 32

Metric = Any
Payload = Any


class DataType(IntEnum):
    INT8 = 1
    INT16 = 2
    INT32 = 3
    INT64 = 4
    UINT8 = 5
    UINT16 = 6
    UINT32 = 7
    DOUBLE = 10
    BOOLEAN = 11
    STRING = 12


_SIGNED_BITS: dict[int, int] = {DataType.INT8: 8, DataType.INT16: 16, DataType.INT32: 32, DataType.INT64: 64}
_UNSIGNED_BITS: dict[int, int] = {DataType.UINT8: 8, DataType.UINT16: 16, DataType.UINT32: 32}

# Text is declared as bytes, so that a name that is not UTF-8 spoils no other metric.
_MESSAGES = {
    "Payload": {1: "timestamp uint64", 2: "metrics Metric*", 3: "seq uint64", 4: "uuid bytes", 5: "body bytes"},
    "Metric": {
        1: "name bytes",
        2: "alias uint64",
        3: "timestamp uint64",
        4: "datatype uint32",
        5: "is_historical bool",
        7: "is_null bool",
        9: "properties PropertySet",
        10: "int_value uint32",
        11: "long_value uint64",
        12: "float_value float",
        13: "double_value double",
        14: "boolean_value bool",
        15: "string_value bytes",
        16: "bytes_value bytes",
        17: "dataset_value bytes",
        18: "template_value Template",
    },
    "Template": {2: "metrics Metric*", 5: "is_definition bool"},
    "PropertySet": {1: "keys bytes*", 2: "values PropertyValue*"},
    "PropertyValue": {3: "int_value uint32", 4: "long_value uint64", 8: "string_value bytes"},
}


def _payload_class() -> Any:
    file = descriptor_pb2.FileDescriptorProto(name="sparkplug.proto", package="sparkplug", syntax="proto2")
    for name, fields in _MESSAGES.items():
        message = file.message_type.add(name=name)
        for number, declaration in fields.items():
            field_name, kind = declaration.removesuffix("*").split()
            field = message.field.add(name=field_name, number=number)
            field.label = field.LABEL_REPEATED if declaration.endswith("*") else field.LABEL_OPTIONAL
            if kind in _MESSAGES:
                field.type = field.TYPE_MESSAGE
                field.type_name = f".sparkplug.{kind}"
            else:
                field.type = getattr(field, f"TYPE_{kind.upper()}")
            if field_name.endswith("_value"):
                field.oneof_index = 0
        if any(field.HasField("oneof_index") for field in message.field):
            message.oneof_decl.add(name="value")
    pool = descriptor_pool.DescriptorPool()
    pool.AddSerializedFile(file.SerializeToString())
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("sparkplug.Payload"))


_Payload = _payload_class()


def decode(data: bytes) -> Payload:
    payload = _decode(data)
    return _decode(_unpacked(payload.body)) if payload.uuid == _COMPRESSED else payload


def _decode(data: bytes) -> Payload:
    if len(data) > MAX_BYTES:
        raise Rejected("too_large", f"the Sparkplug payload is larger than the limit of {MAX_BYTES // 2**20} MiB")
    try:
        return _Payload.FromString(data)
    except (DecodeError, RecursionError):
        raise Rejected("bad_format", "the payload is not Sparkplug B") from None


def _unpacked(body: bytes) -> bytes:
    """Decompress a body. Both of Sparkplug's algorithms have a header that tells them apart."""
    unpacker = zlib.decompressobj(_GZIP_OR_ZLIB)
    try:
        data = unpacker.decompress(body, MAX_BYTES + 1)
    except zlib.error:
        data = b""
    if not unpacker.eof and len(data) <= MAX_BYTES:
        raise Rejected("bad_format", "the compressed body of the Sparkplug payload is damaged")
    return data


def value_of(metric: Metric, datatype: int) -> object:
    """A number, a boolean, text or bytes, or else a `Void` that says why there is none."""
    if metric.HasField("properties") and (quality := _quality(metric.properties)) not in (_GOOD, "good"):
        return Void("bad_quality", f"its quality is {quality!r}, which is not good")
    kind = metric.WhichOneof("value")
    if metric.is_null or kind is None:
        return Void("no_value", "the metric is null")
    value = getattr(metric, kind)
    match kind:
        case "float_value":
            return shortest_float32(value)
        case "int_value" | "long_value":
            return _whole(value, datatype)
        case "string_value":
            return value.decode(errors="replace")
        case "dataset_value" | "template_value":
            return Void("not_a_value", "the metric is a data set or a template, and not one value")
    if kind == "bytes_value" and len(value) > 1024:
        return Void("too_large", "the metric has more than 1,024 bytes")
    return value


def _whole(value: int, datatype: int) -> int:
    """A whole number from its type's own bits, since some nodes extend the sign of a short type and some do not."""
    if bits := _SIGNED_BITS.get(datatype):
        value %= 1 << bits
        return value - (1 << bits) if value >> (bits - 1) else value
    return value % (1 << _UNSIGNED_BITS.get(datatype, 64))


def _quality(properties: Any) -> int | str:
    for key, value in zip(properties.keys, properties.values, strict=False):
        if key.lower() == b"quality":
            return value.string_value[:40].decode(errors="replace").lower() or int(value.int_value or value.long_value)
    return _GOOD


def encode(values: Mapping[str, object], wall: float, seq: int | None = None) -> bytes:
    """A payload with these metrics. It serves for the agent's one command, and for the simulator."""
    payload = _Payload(timestamp=int(wall * 1000), seq=seq)
    for name, value in values.items():
        metric = payload.metrics.add(name=name.encode(), timestamp=payload.timestamp)
        if isinstance(value, bool):
            metric.datatype = DataType.BOOLEAN
            metric.boolean_value = value
        elif isinstance(value, int):
            metric.datatype = DataType.INT64
            metric.long_value = value % 2**64
        elif isinstance(value, float):
            metric.datatype = DataType.DOUBLE
            metric.double_value = value
        else:
            metric.datatype = DataType.STRING
            metric.string_value = str(value).encode()
    encoded: bytes = payload.SerializeToString()
    return encoded
