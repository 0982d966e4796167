"""From a payload's bytes to a finite number or a word. Anything else is Rejected, with a reason."""

import json
import math
import re
from collections.abc import Iterator
from itertools import islice

from pydantic_core import from_json

from policytables.errors import InputError, quote
from policytables.numerals import read_numeral

MAX_BYTES = 256 * 1024
MAX_DEPTH = 32

Path = tuple[str | int, ...]


class Rejected(Exception):
    """No reading. The reason is one of a fixed few, so that it can label a metric."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(detail)
        self.reason = reason


class Blameless(Rejected):
    """No reading, though the sensor may be sound: a partial message, or the low reading of a stopped machine."""


ABSENT = object()
SWITCH_WORDS = {"on": 1, "true": 1, "online": 1, "yes": 1, "off": 0, "false": 0, "offline": 0, "no": 0}
_NO_VALUE = {"null", "none", "nil", "unknown", "unavailable", "undefined", "n/a", "na"}
_NOT_FINITE = re.compile(r"[+-]?(?:nan|inf|infinity)(?: .*)?")
_PADDING = " \t\r\n\0\ufeff\u00a0"

_WORD = re.compile(r"\w[\w .:/()-]{0,99}")
_STRING = r'"(?:[^"\\]|\\.)*+"?'
_BARE_NAN = re.compile(rf"({_STRING})|[+-]?\b(?:nan|inf|infinity)\b", re.IGNORECASE | re.DOTALL)
_BRACKET = re.compile(rf"{_STRING}|([\[{{])|([\]}}])", re.DOTALL)


def parse(payload: bytes) -> object:
    """A JSON value, or the text of a bare payload."""
    if len(payload) > MAX_BYTES:
        raise Rejected("too_large", f"the payload is larger than the limit of {MAX_BYTES // 1024} KiB")
    if payload[:1] == b"{" and payload.count(b"{") + payload.count(b"[") <= MAX_DEPTH:
        try:
            return from_json(payload)
        except ValueError:
            pass
    text = _text(payload).strip(_PADDING)
    if not text.startswith(("{", "[", '"')):
        return text
    depth = 0
    for match in _BRACKET.finditer(text):
        depth += bool(match[1]) - bool(match[2])
        if depth > MAX_DEPTH:
            raise Rejected("too_deep", f"the payload is nested more than {MAX_DEPTH} deep")
    try:
        # C's printf writes a failed reading as a bare nan, which must not spoil the other fields.
        mended = _BARE_NAN.sub(lambda match: match[1] or "NaN", text)
        return json.loads(mended, strict=False, parse_int=lambda digits: (int if len(digits) < 20 else float)(digits))
    except ValueError:
        raise Rejected("bad_json", f"{quote(text)} is not valid JSON") from None


def _text(payload: bytes) -> str:
    try:
        return payload.decode("utf-16" if payload[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8")
    except UnicodeDecodeError:
        return payload.decode("latin-1")  # a degree sign from an 8-bit device


def split_path(text: str) -> Path:
    """ "a.b[0]" and "a.b.0" both give ("a", "b", "0")."""
    return tuple(re.sub(r"\[(\d+)\]", r".\1", text).removeprefix(".").split("."))


def find(document: object, path: Path) -> object:
    """The value at a path, or ABSENT."""
    node = document
    for depth, key in enumerate(path):
        if type(node) is dict:
            child = node.get(key, ABSENT)
            if child is ABSENT:
                return _find_awkward(node, path[depth:])
            node = child
        elif type(node) is list and str(key).isdecimal() and int(key) < len(node):
            node = node[int(key)]
        else:
            return ABSENT
    return node


def _find_awkward(node: dict[str, object], path: Path) -> object:
    """A key that holds dots, such as PM2.5, or that is written as a number."""
    for size in range(1, len(path) + 1):
        if (key := ".".join(map(str, path[:size]))) in node:
            return find(node[key], path[size:])
    return ABSENT


def paths_in(document: object) -> list[str]:
    """The first few paths that lead to a value, to show someone whose path misses."""

    def walk(node: object, prefix: str) -> Iterator[str]:
        if isinstance(node, dict | list) and node:
            for key, child in node.items() if isinstance(node, dict) else enumerate(node):
                yield from walk(child, f"{prefix}.{key}" if prefix else str(key))
        elif prefix:
            yield prefix[:80]

    return list(islice(walk(document, ""), 24))


def number_or_word(raw: object, decimal: str | None = None) -> float | str:
    """A finite number, or the text in lower case. JSON's true, false and null are words."""
    if type(raw) is str:
        text = raw.strip(_PADDING)
        raw = _number_in(text, decimal)
        if raw is None:
            return text.casefold()
    if isinstance(raw, bool) or raw is None:
        return json.dumps(raw)
    if not isinstance(raw, int | float):
        raise Rejected("not_a_value", f"found JSON where a value should be; name a field, out of {paths_in(raw)}")
    if not abs(raw) < 1e300:
        raise Rejected("not_finite", "the value is not a finite number")
    return raw


def _number_in(text: str, decimal: str | None) -> float | None:
    if not (numeral := read_numeral(text)):
        return None
    try:
        return numeral.value(decimal or numeral.own_decimal_mark())
    except InputError as error:
        raise Rejected("ambiguous", f'{error}; set decimal = "," or "."') from None


def require_word(word: str) -> str:
    """The word, unless it only says that there is no reading."""
    if not word:
        raise Rejected("empty", "the value is empty")
    if _NOT_FINITE.fullmatch(word):
        raise Rejected("not_finite", f"{quote(word)} is not a finite number")
    if word in _NO_VALUE:
        raise Rejected("no_value", f"the device says {quote(word)}")
    if not _WORD.fullmatch(word):
        raise Rejected("not_a_number", f"{quote(word)} is neither a number nor a word")
    return word


def require_number(value: float | str) -> float:
    if not isinstance(value, str):
        return value
    if value not in SWITCH_WORDS:
        raise Rejected("not_a_number", f"{quote(require_word(value))} is not a number; `map` can give it a value")
    return SWITCH_WORDS[value]


def require_whole(number: float) -> int:
    if not (math.isfinite(number) and abs(number) <= 2**53):
        raise Rejected("out_of_range", f"{number:g} is too large")
    whole = round(number)
    if abs(number - whole) > 1e-9:
        raise Rejected("not_whole", f"{number:g} is not a whole number; `bands` can turn it into a level")
    return whole
