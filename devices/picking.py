"""The second stage of decoding: from a record to the one value that a sensor wants of it."""

from typing import NamedTuple

from devices.binary import Binary
from devices.framing import Record
from devices.payload import (
    ABSENT,
    Path,
    Rejected,
    Void,
    find,
    label_of,
    number_or_word,
    require_number,
    require_whole,
    unwrapped,
)
from policytables.errors import quote

_STATUS_KEYS = ("status", "statuscode", "status_code", "quality", "q")


class QualityRule(NamedTuple):
    field: Path
    good: tuple[object, ...]
    absent_is_good: bool

    def check(self, record: Record, has_value: bool, value_field: Path = ()) -> None:
        """Raise `Void` unless the quality is good. A message with neither a value nor a quality is only partial."""
        found = record.label(self.field)
        if found is ABSENT and len(self.field) > 1:
            # OPC UA has a status either as an object with a code, or as the bare code.
            holder = record.label(self.field[:-1])
            found = ABSENT if holder is None or isinstance(unwrapped(holder), dict | list) else holder
        if found is ABSENT:
            if has_value and not self.absent_is_good:
                raise Void("bad_quality", 'the message gives no quality; if that means good, add absent = "good"')
            if has_value:
                self._refuse_other_statuses(record, value_field)
        elif label_of(found) not in map(label_of, self.good):
            raise Void("bad_quality", f"its quality is {quote(found)}, which is not good")

    def _refuse_other_statuses(self, record: Record, value_field: Path) -> None:
        """The quality is not absent if it is there under another name, or in another form."""
        for path in dict.fromkeys([self.field[:-1], value_field[:-1] if value_field else self.field[:-2]]):
            holder = find(record.body, path)
            for key, status in holder.items() if isinstance(holder, dict) else ():
                is_a_status = key.casefold() in _STATUS_KEYS
                if is_a_status and (*path, key) != value_field[: len(path) + 1] and not self._says_good(status):
                    why = (
                        f"it has {quote(status, 100)} in {quote(key)}, which may be a bad quality; check quality.field"
                    )
                    raise Void("bad_quality", why)

    def _says_good(self, status: object) -> bool:
        parts = status.values() if isinstance(status, dict) else [status]
        return all(part is None or label_of(part) in ("good", *map(label_of, self.good)) for part in parts)


class Picking(NamedTuple):
    """What there is to picking a value, besides following its path."""

    quality: QualityRule | None = None
    absent: object = ABSENT
    binary: Binary | None = None
    bit: int | None = None

    def value(self, record: Record, field: Path) -> object:
        """The value of a field, or ABSENT for a message that says nothing of it."""
        raw = find(record.body, field)
        is_left_out = self.absent is not ABSENT and _is_left_out(record, field, raw)
        if self.quality:
            self.quality.check(record, has_value=is_left_out or raw is not ABSENT, value_field=field)
        if is_left_out:
            return self.absent
        if raw is ABSENT or isinstance(raw, Void):
            return raw
        if self.binary:
            raw = self.binary.number_in(raw)
        return raw if self.bit is None else (_word_of_bits(raw) >> self.bit) & 1


def _is_left_out(record: Record, field: Path, raw: object) -> bool:
    """Whether a record that is otherwise sound has left the field out, or its cell empty."""
    holder = find(record.body, field[:-1])
    if isinstance(holder, list):
        return raw == ""
    if raw is not ABSENT or not isinstance(holder, dict) or find(record.pack, field) is not ABSENT:
        return False
    error = holder.get("error")
    reports_an_error = bool(error) and label_of(error) not in ("none", "ok", "no error", "false", "0")
    is_a_will = "offline" in (label_of(holder.get("state")), label_of(holder.get("status")))
    return not (reports_an_error or is_a_will)


def _word_of_bits(raw: object) -> int:
    """A value as a whole number. It may be negative, since Python shifts as if in two's complement."""
    if type(raw) is int:
        return raw
    number = number_or_word(raw)
    if isinstance(raw, str) and not isinstance(number, str) and _has_letters(raw):
        reader = 'binary = { type = "uint16", encoding = "hex" }'
        raise Rejected("ambiguous", f"{quote(raw)} is not a word of bits, unless it is hex, which {reader} reads")
    if isinstance(number, str):
        require_number(number)  # It has the better message for junk.
        raise Rejected("not_a_number", f"{quote(number)} is not a word of bits")
    return require_whole(number)


def _has_letters(text: str) -> bool:
    """Whether text may be hex without its 0x. Then 812C would pass for a temperature, and 80E1 for 800."""
    return "0x" not in text.lower() and any(sign.isalpha() for sign in text)
