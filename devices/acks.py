"""What people send on an asset's ack topic: answers to commands, and instructions. See docs/commands.md.

Instructions share the topic with acks, so that a broker's ACL gives both the same rights.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from devices.payload import Rejected, parse
from devices.timestamps import parse_timestamp
from policytables.errors import InputError, quote
from policytables.units import parse_duration

STATUSES = ("accepted", "done", "failed", "rejected", "deferred", "no_fault")
MAX_COUNT = 10**9
_OLDEST = 1e15
_LONGEST_WAIT_DAYS = 3650
_LONGEST_REQUEST_ID = 100
_SIGNATURE = {"name": 100, "note": 1000}
"""The keys by which a sender signs, each with its greatest length."""


@dataclass(frozen=True)
class Ack:
    """A crew's answer to one command."""

    command_id: str
    status: str
    did: str = ""
    """With `done`: the work that the crew did in place of the order's."""
    defer_for: float = 0.0
    """With `deferred`: seconds from now."""


@dataclass(frozen=True)
class UnorderedWork:
    """Work that was done with no order open."""

    action: str


@dataclass(frozen=True)
class SetCount:
    """A person puts a count right."""

    variable: str
    value: int


class GivenAge(NamedTuple):
    """An age as a person gives it: with a unit, or as a plain number in the model's unit of time."""

    amount: float
    in_seconds: bool

    def in_steps(self, step: float | None) -> float:
        if self.in_seconds and not step:
            raise InputError("has a unit, but the model has no time_unit; give a plain number")
        return self.amount / step if self.in_seconds and step else self.amount


@dataclass(frozen=True)
class SetAge:
    age: GivenAge


@dataclass(frozen=True)
class Pause:
    seconds: float | None
    """None pauses until someone resumes."""


@dataclass(frozen=True)
class Resume:
    pass


Instruction = UnorderedWork | SetCount | SetAge | Pause | Resume


def refusal(why: str) -> Rejected:
    """The error for an ack or an instruction that cannot be taken."""
    return Rejected("bad_ack", why)


def parse_document(payload: bytes) -> dict[str, Any]:
    document = parse(payload)
    if not isinstance(document, dict):
        raise _needs_id_and_status(document)
    return document


def request_id(document: Mapping[str, Any]) -> str:
    """The sender's own name for this message, if it has one. The agent acts once on each, and records its answer."""
    request = document.get("request")
    return request[:_LONGEST_REQUEST_ID] if isinstance(request, str) else ""


def read_signature(document: Mapping[str, Any]) -> dict[str, str]:
    """The sender's name and note, each on one line, so that neither can pass for another line of a log."""
    signature = {}
    for key, longest in _SIGNATURE.items():
        value = document.get(key)
        if isinstance(value, str) and value.strip():
            printable = "".join(sign if sign.isprintable() else " " for sign in value[:longest])
            signature[key] = " ".join(printable.split())
    return signature


def read_ack(document: Mapping[str, Any], wall: float) -> Ack | Instruction:
    if "do" in document:
        return _read_instruction(document)
    command_id = document.get("id")
    status = _word(document.get("status"))
    did = _word(document.get("did"))
    if command_id is None and status == "done" and did:
        return UnorderedWork(did)
    if not isinstance(command_id, str) or status not in STATUSES:
        raise _needs_id_and_status(document)
    defer_for = _deferral(document, wall) if status == "deferred" else 0.0
    return Ack(command_id.strip(), status, did, defer_for)


def _read_instruction(document: Mapping[str, Any]) -> Instruction:
    match _word(document["do"]):
        case "pause":
            return Pause(None if document.get("for") is None else _length(document["for"]))
        case "resume":
            return Resume()
        case "set":
            return _read_set(document)
    raise refusal(f"do: found {quote(document['do'])}; expected set, pause or resume")


def _read_set(document: Mapping[str, Any]) -> SetAge | SetCount:
    variables = [name for name in document if name not in ("do", "request", *_SIGNATURE)]
    if variables == ["age"]:
        return _set_age(document["age"])
    count = document[variables[0]] if len(variables) == 1 else None
    if type(count) is not int or not 0 <= count <= MAX_COUNT:
        raise refusal(f"set needs one count, as a whole number from 0 to {MAX_COUNT:,}")
    return SetCount(variables[0], count)


def read_age(value: object) -> GivenAge:
    age = None
    if isinstance(value, str):
        is_plain = value.strip().replace(".", "", 1).isdecimal()
        age = GivenAge(float(value) if is_plain else parse_duration(value), in_seconds=not is_plain)
    elif isinstance(value, int | float) and not isinstance(value, bool):
        age = GivenAge(value, in_seconds=False)
    if age is None or not 0 <= age.amount <= _OLDEST:
        raise InputError(f'found {quote(value)}; expected an age of 0 or more, such as "120h", or a plain number')
    return age


def _set_age(value: object) -> SetAge:
    try:
        return SetAge(read_age(value))
    except InputError as error:
        raise refusal(f"age: {error}") from None


def _deferral(document: Mapping[str, Any], wall: float) -> float:
    """The seconds from now for which the work is put off."""
    length = document.get("for")
    until = document.get("until")
    if (length is None) == (until is None):
        raise refusal('deferred needs either "for", such as "3d", or "until", such as "2027-03-01T06:00"')
    if until is None:
        return _length(length)
    try:
        seconds = parse_timestamp(until, None, wall) - wall
    except Rejected:
        raise refusal(f'until: found {quote(until)}; expected a time such as "2027-03-01T06:00"') from None
    if not 0 < seconds <= _LONGEST_WAIT_DAYS * 86400:
        raise refusal(f"until: found {quote(until)}; expected a time in the next {_LONGEST_WAIT_DAYS} days")
    return seconds


def _length(value: object) -> float:
    """Seconds in "3d", or in a plain number."""
    try:
        seconds = parse_duration(value) if isinstance(value, str) else value
    except InputError as error:
        raise refusal(f"for: {error}") from None
    if isinstance(seconds, bool) or not isinstance(seconds, int | float):
        raise refusal(f'for: found {quote(value)}; expected a time such as "3d"')
    if not 0 < seconds <= _LONGEST_WAIT_DAYS * 86400:
        raise refusal(f"for: found {quote(value)}; expected more than 0, up to {_LONGEST_WAIT_DAYS} days")
    return float(seconds)


def _word(value: object) -> str:
    return str(value or "").strip().lower()


def _needs_id_and_status(document: object) -> Rejected:
    return refusal(f"{quote(document)} needs an id, and a status out of {', '.join(STATUSES)}")
