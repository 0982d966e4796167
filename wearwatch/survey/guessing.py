"""Guesses how a payload is laid out. A person reads the result, so the agent itself never has to guess."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

from devices.framing import Framing
from devices.payload import Path, Rejected, find, number_or_word, parse, unwrapped, values_in
from devices.timestamps import CLOCKS_MAY_DIFFER, parse_timestamp

_IDS = (
    *("id", "name", "tag", "tagname", "tagpath", "nodeid", "displayname"),
    *("deviceid", "device_id", "device", "n", "datasetwritername", "datasetwriterid"),
)
"""The keys that may say whose record it is, with the likeliest first."""
_QUALITIES = ("q", "quality")
_TIMES = re.compile(r"t|ts|.*time(stamp)?|.*_at|last_seen|date", re.IGNORECASE)
_NAME = re.compile(r"[^\W\d][\w .-]*")
_DELIMITERS = (";", "\t", "|", ",")
_MOST_TIMES_OR_QUALITIES = 50


class Found(NamedTuple):
    """One value of a message."""

    place: dict[str, Any]
    """The sensor keys that lead to it."""
    value: object
    extras: dict[str, Any]
    """Keys that a sensor should have too, for its time and its quality."""
    device: dict[str, Any] | None = None
    """A `where` that is needed if several devices share the topic."""


def values_of(payload: bytes, wall: float) -> list[Found]:
    """Each value in a payload. Raises `Rejected` for a payload that the agent could not read either."""
    if _is_binary(payload):
        return [Found({"binary": {"type": "uint16", "offset": 0}}, payload, {})]
    document = unwrapped(parse(payload))
    if _is_senml(document):
        return list(_in_records(Framing("senml"), payload, wall))
    if not isinstance(document, str):
        return list(_in_json(document, wall))
    with suppress(Rejected):
        return list(_in_records(Framing("influx"), payload, wall))
    delimiter = next((sign for sign in _DELIMITERS if sign in document), None)
    if delimiter and not _is_a_number(document):
        return list(_in_records(Framing("text", None, delimiter), payload, wall))
    return [Found({}, document, {})]


def _is_binary(payload: bytes) -> bool:
    is_utf16 = payload[:2] in (b"\xff\xfe", b"\xfe\xff")
    return not is_utf16 and re.search(rb"[\x00-\x08\x0e-\x1f]", payload.rstrip(b"\0")) is not None


def _is_senml(document: object) -> bool:
    """Whether this is a list of objects with SenML's short keys, of which one at least has a name."""
    if not (isinstance(document, list) and all(isinstance(entry, dict) for entry in document)):
        return False
    keys = {key for entry in document for key in entry}
    return bool(keys & {"n", "bn"}) and all(len(key) <= 4 for key in keys)


def _is_a_number(text: str) -> bool:
    try:
        return not isinstance(number_or_word(text), str)
    except Rejected:
        return True  # It is one, with a doubtful comma.


def _in_records(framing: Framing, payload: bytes, wall: float) -> Iterator[Found]:
    place: dict[str, Any] = {"split": framing.split} if framing.split else {"format": framing.format}
    records = framing.records(payload)
    for record in records:
        where = {}
        if framing.format == "influx":
            tags = _tags_of(payload)
            where = {key: value for (key,), value in values_in(record.body) if key in tags and isinstance(value, str)}
        elif len(records) > 1 and isinstance(name := find(record.body, (0,)), str) and _NAME.fullmatch(name):
            where = {"0": name}  # In a lone line, the first cell may as well be a state, which changes.
        yield from _in_record(record.body, place, where, wall)


def _tags_of(lines: bytes) -> set[str]:
    """The names of the Influx tags that say whose a line is. `host` is only where Telegraf runs."""
    heads = re.findall(rb"^(?:[^\\ ]|\\.)+", lines, re.MULTILINE)
    tags = {tag.decode(errors="replace") for head in heads for tag in re.findall(rb",([^,=]+)=", head)}
    return {"measurement", *tags} - {"host"}


def _in_json(document: object, wall: float) -> Iterator[Found]:
    lists = dict(_lists_of_items(document, ()))
    for path, items in lists.items():
        for item in items:
            place = {"each": _spell_path(path) if path else "."}
            yield from _in_record(item, place, _id_of(item), wall)
    device = _id_of(document)
    for found in _in_record(document, {}, {}, wall, leave_out=tuple(lists)):
        yield found._replace(device=device or None)


def _lists_of_items(node: object, path: Path) -> Iterator[tuple[Path, list[Any]]]:
    if isinstance(node, list) and node and all(isinstance(item, dict) for item in node):
        yield path, node
    elif isinstance(node, dict):
        for key, child in node.items():
            yield from _lists_of_items(child, (*path, key))


def _id_of(item: object) -> dict[str, Any]:
    """The `where` that would pick this item out, or nothing if it has no key that names it."""
    keys = {key.lower(): key for key in item} if isinstance(item, dict) else {}
    for name in _IDS:
        if name in keys and type(value := find(item, (keys[name],))) in (str, int):
            return {keys[name]: value}
    return {}


def _in_record(
    body: object, place: dict[str, Any], where: dict[Any, Any], wall: float, leave_out: tuple[Path, ...] = ()
) -> Iterator[Found]:
    """The values of one record, apart from those that only give the time, the quality or the name of the others."""
    values = [(path, value) for path, value in values_in(body) if not _is_within(path, leave_out)]
    times = [path for path, value in values if path and _TIMES.fullmatch(str(path[-1])) and _is_now(value, wall)]
    qualities = [path for path, _ in values if path and str(path[-1]).lower() in _QUALITIES]
    del times[_MOST_TIMES_OR_QUALITIES:], qualities[_MOST_TIMES_OR_QUALITIES:]
    for path, value in values:
        is_the_name = len(path) == 1 and str(path[0]) in where
        if is_the_name or path in times or path in qualities:
            continue
        keys = dict(place)
        if where:
            keys["where"] = where
        if path:
            keys["field"] = _spell_path(path)
        yield Found(keys, value, _extras_for(path, body, times, qualities))


def _is_within(path: Path, holders: tuple[Path, ...]) -> bool:
    return any(path[: len(holder)] == holder for holder in holders)


def _extras_for(path: Path, body: object, times: list[Path], qualities: list[Path]) -> dict[str, Any]:
    extras: dict[str, Any] = {}
    if quality := _nearest(qualities, path):
        extras["quality"] = {"field": _spell_path(quality)}
    elif status := _opc_ua_status(body, path):
        extras["quality"] = {"field": _spell_path(status), "good": [0], "absent": "good"}
    if time := _nearest(times, path):
        extras["timestamp"] = _spell_path(time)
    return extras


def _opc_ua_status(body: object, path: Path) -> Path:
    """Where the status of an OPC UA value is, or would be. A good one is often left out."""
    holder = find(body, path[:-1])
    if path[-1:] != ("Value",) or not isinstance(holder, dict) or "SourceTimestamp" not in holder:
        return ()
    return (*path[:-1], "StatusCode" if "StatusCode" in holder else "Status", "Code")


def _is_now(value: object, wall: float) -> bool:
    """Whether this is about the present time. A device whose clock is wrong is better read without timestamps."""
    try:
        return abs(parse_timestamp(value, None, wall) - wall) < CLOCKS_MAY_DIFFER
    except Rejected:
        return False


def _nearest(candidates: list[Path], path: Path) -> Path:
    """The candidate that stands beside the path, or else beside something that holds it."""
    fitting = [each for each in candidates if each[:-1] == path[: len(each) - 1]]
    return max(fitting, key=len, default=())


def _spell_path(path: Path) -> str | list[str | int]:
    is_plain = all(re.fullmatch(r"[^.\[\]]+", str(key)) for key in path) and isinstance(path[0], str)
    return ".".join(map(str, path)) if is_plain else list(path)
