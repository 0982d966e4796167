"""SenML in JSON (RFC 8428). The measurements of one time make a record, whose fields are their resolved names."""

from collections.abc import Iterator
from operator import itemgetter
from typing import Any, NamedTuple

from devices.framing import Record
from devices.payload import Measured, Rejected, parse
from policytables.errors import quote

_FIRST_ABSOLUTE_TIME = 2**28  # The standard counts smaller times from the present.
_LONGEST_NAME = 400
_BASES = {"bn": "", "bt": 0, "bu": "", "bv": 0, "bs": 0}


class _Measurement(NamedTuple):
    time: float
    name: str
    value: object


def records(payload: bytes) -> Iterator[Record]:
    """A record for each time in the pack, with the oldest first."""
    pack = parse(payload)
    entries = [pack] if isinstance(pack, dict) else pack
    if not (isinstance(entries, list) and all(isinstance(entry, dict) for entry in entries)):
        raise Rejected("bad_format", f"{quote(pack)} is not SenML, which is a list of objects")
    record: dict[str, object] = {}
    record_time = 0.0
    for time, name, value in sorted(_resolved(entries), key=itemgetter(0)):
        if record and (time != record_time or name in record):
            yield _dated(record, record_time)
            record = {}
        record[name] = value
        record_time = time
    yield _dated(record, record_time)


def _dated(record: dict[str, object], time: float) -> Record:
    if time >= _FIRST_ABSOLUTE_TIME:
        return Record({"time": time, **record})
    return Record(record, age=max(-time, 0.0))


def _resolved(entries: list[dict[str, Any]]) -> Iterator[_Measurement]:
    """Each entry with its base fields applied. A base field holds for its own entry and for those after it."""
    bases: dict[str, Any] = dict(_BASES)
    for entry in entries:
        for key, value in entry.items():
            if key in bases:
                bases[key] = value
            elif key.endswith("_"):
                raise Rejected("bad_format", f"the SenML has the extension {quote(key)}, which may change its meaning")
        name = _text(bases["bn"]) + _text(entry.get("n", ""))
        time = _number(bases["bt"]) + _number(entry.get("t", 0))
        for key in ("v", "vb", "vs", "vd", "s"):
            if key in entry:
                yield _Measurement(time, name, _value(key, entry, bases))
                break


def _value(key: str, entry: dict[str, Any], bases: dict[str, Any]) -> object:
    value = entry[key]
    if key not in ("v", "s") or type(value) not in (int, float):
        return value
    total = _number(bases[f"b{key}"]) + value
    unit = _text(entry.get("u", bases["bu"]))
    return Measured(total, unit) if unit else total


def _text(value: object) -> str:
    if not isinstance(value, str) or len(value) > _LONGEST_NAME:
        raise Rejected("bad_format", f"the SenML has {quote(value)} where a name or a unit should be")
    return value


def _number(value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e300:
        raise Rejected("bad_format", f"the SenML has {quote(value)} where a number should be")
    return value
