"""InfluxDB's line protocol, as Telegraf sends it: `pump,site=north rms=4.2,starts=17i 1767607200000000000`."""

import re
from collections.abc import Iterator

from devices.payload import Rejected, text_of
from policytables.errors import quote

_NAME = r"(?:[^\\ ,=]|\\.)++"
_VALUE = r'"(?:[^"\\]|\\.)*+"|[^ ,"]++'
_FIELD = rf"{_NAME}=(?:{_VALUE})"
_LINE = re.compile(rf"((?:[^\\ ,]|\\.)++)((?:,{_NAME}={_NAME})*+) ++({_FIELD}(?:,{_FIELD})*+)(?: ++(-?[0-9]{{1,19}}))?")
_TAGS = re.compile(rf",({_NAME})=({_NAME})")
_FIELDS = re.compile(rf",?({_NAME})=({_VALUE})")
_WHOLE = re.compile(r"-?[0-9]{1,20}[iu]")
_FLOAT = re.compile(r"[+-]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][+-]?[0-9]++)?")
_ESCAPE = re.compile(r'\\([ ,="\\])')
_BOOLEANS = {"t": True, "true": True, "f": False, "false": False}


def records(payload: bytes) -> Iterator[dict[str, object]]:
    """A record for each line. A broken line does not spoil the others, which may be about other devices."""
    text = text_of(payload)
    any_is_sound = False
    for line in text.split("\n"):
        if not line.startswith("#") and (match := _LINE.fullmatch(line.strip())):
            any_is_sound = True
            yield _record(*match.groups())
    if not any_is_sound:
        raise Rejected("bad_format", f"{quote(text)} is not in Influx's line protocol")


def _record(measurement: str, tags: str, fields: str, time: str | None) -> dict[str, object]:
    record: dict[str, object] = {"measurement": _unescaped(measurement)}
    if time:
        record["time"] = int(time)
    for name, value in _TAGS.findall(tags):
        record[_unescaped(name)] = _unescaped(value)
    for name, value in _FIELDS.findall(fields):
        record[_unescaped(name)] = _value(value)
    return record


def _value(text: str) -> object:
    if text.startswith('"'):
        return _unescaped(text[1:-1])
    if _WHOLE.fullmatch(text):
        return int(text[:-1])
    if _FLOAT.fullmatch(text):
        return float(text)
    return _BOOLEANS.get(text.lower())  # Anything else is no value.


def _unescaped(text: str) -> str:
    return _ESCAPE.sub(r"\1", text) if "\\" in text else text
