"""The first stage of decoding: from a payload's bytes to its records. Each record is a message of its own."""

from collections.abc import Callable, Iterable, Iterator
from importlib import import_module
from itertools import islice
from typing import Any, NamedTuple

from devices.payload import ABSENT, Path, Rejected, check_size, find, missing_field, parse, text_of, unwrapped

MAX_RECORDS = 10_000


class Record(NamedTuple):
    body: object
    envelope: object = None
    """For an item of a list, the message that holds the list."""
    is_restated: bool = False
    """It may only say again what was said before, as a Sparkplug birth does."""
    pack: object = None
    """For SenML, the fields of all the message's records, since each measurement may have a time of its own."""
    age: float = 0.0
    """How many seconds old its message says that it is, as a relative time in SenML does."""

    def label(self, path: Path) -> object:
        """A field that says whose record it is, or of what time. A batch may say that once for all its items."""
        found = find(self.body, path)
        return find(self.envelope, path) if found is ABSENT else found


class Framing(NamedTuple):
    """How a sensor's payloads divide into records. Sensors with the same framing share that work."""

    format: str = "json"
    each: Path | None = None
    split: str = ""
    within: Path = ()
    """The key that a poll's answer wraps the message in, where that holds a list."""

    def records(self, payload: bytes) -> list[Record]:
        records = _FORMATS[self.format](payload)
        if self.each is not None:
            records = _items((record.body for record in records), self.within, self.each)
        if self.split:
            records = _lines(records, self.split)
        taken = list(islice(records, MAX_RECORDS + 1))
        if len(taken) > MAX_RECORDS:
            raise Rejected("too_large", f"the payload has more records than the limit of {MAX_RECORDS:,}")
        return taken


JSON = Framing()
"""One JSON value, or bare text."""
BYTES = Framing("bytes")
SPARKPLUG = Framing("sparkplug")
"""Its records depend on earlier messages, so they come from `devices.sparkplug`, and not from `records`."""

_FORMATS: dict[str, Callable[[bytes], Iterable[Record]]] = {
    "json": lambda payload: [Record(parse(payload))],
    "text": lambda payload: [Record(text_of(payload, padding="\0\ufeff"))],  # A leading tab is an empty cell.
    "bytes": lambda payload: [Record(check_size(payload))],
    # A format's file is loaded when it is first used, so that other sites do not pay for it.
    "senml": lambda payload: _of_one_pack(list(import_module("devices.formats.senml").records(payload))),
    "influx": lambda payload: map(Record, import_module("devices.formats.influx").records(payload)),
}


def _of_one_pack(records: list[Any]) -> list[Record]:
    pack = {name: value for record in records for name, value in record.body.items()}
    return [record._replace(pack=pack) for record in records]


def _items(documents: Iterable[object], within: Path, path: Path) -> Iterator[Record]:
    missing = None
    any_has_the_list = False
    for document in documents:
        items = unwrapped(find(document, within + path))
        if items is ABSENT:
            missing = missing or missing_field(within + path, document)
            continue
        any_has_the_list = True
        envelope = find(document, within)
        # Some gateways leave the list out around a lone item.
        for item in items if isinstance(items, list) else [items]:
            yield Record(unwrapped(item), envelope if isinstance(envelope, dict) else None)
    if missing and not any_has_the_list:
        raise missing


def _lines(records: Iterable[Record], delimiter: str) -> Iterator[Record]:
    from devices.formats import delimited

    for body, envelope, *_ in records:
        if not isinstance(body, str):
            raise Rejected("bad_format", "found JSON where the text to split should be")
        for cells in delimited.records(body, delimiter):
            yield Record(cells, envelope)
