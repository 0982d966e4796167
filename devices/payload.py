"""What every stage of decoding shares: JSON and its paths, numbers and words, and the ways to reject a message."""

import json
import math
import re
from collections.abc import Iterator
from functools import lru_cache
from itertools import islice
from typing import Self

from pydantic_core import from_json

from policytables.errors import InputError, quote
from policytables.numerals import may_be_hex, read_numeral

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


class Void(Blameless):
    """No reading, and the device says that its last one no longer stands."""


class Doubtful(Rejected):
    """No reading, because the value may report a failure, or only that the device cannot be reached."""


class Measured(float):
    """A number whose unit came in a field of its own."""

    __slots__ = ("unit",)
    unit: str

    def __new__(cls, number: float, unit: str) -> Self:
        measured = super().__new__(cls, number)
        measured.unit = unit
        return measured


ABSENT = object()
"""It stands for a field that a message does not have. None is JSON's null, which is a value."""
SWITCH_WORDS = {"on": 1, "true": 1, "online": 1, "yes": 1, "off": 0, "false": 0, "offline": 0, "no": 0}
_NO_VALUE = {"null", "none", "nil", "unknown", "unavailable", "undefined", "n/a", "na"}
_NOT_FINITE = re.compile(r"[+-]?(?:nan|inf|infinity)(?:[ (].*)?")
_NO_CONTACT = re.compile(
    r"\b(?:comms?|communications?|time ?out|timed out|stale|invalid|unreachable|offline|disconnected"
    r"|bad (?:input|quality|data|value)"
    r"|(?:no|not|lost) (?:data|value|signal|response|reply|contact|connect\w*|available|responding)"
    r"|(?:connection|link|signal|network|read|sensor) (?:lost|down|fail\w*|error|refused))\b"
)
_PADDING = " \t\r\n\0\ufeff\u00a0"

_WORD = re.compile(r"\w[\w .:/()-]{0,99}")
_STRING = r'"(?:[^"\\]|\\.)*+"?'
_BRACKET = re.compile(rf"{_STRING}|(?P<opens>[\[{{])|(?P<closes>[\]}}])", re.DOTALL)


def parse(payload: bytes) -> object:
    """A JSON value, or the text of a bare payload."""
    # A fast path for the usual message: a sound JSON object with too few brackets to be nested deeply.
    is_small = len(payload) <= MAX_BYTES
    if is_small and payload[:1] == b"{" and payload.count(b"{") + payload.count(b"[") <= MAX_DEPTH:
        try:
            return from_json(payload)
        except ValueError:
            pass
    text = text_of(payload)
    return _from_json_text(text) if text.startswith(("{", "[", '"')) else text


def _from_json_text(text: str) -> object:
    """The slow and forgiving way to read JSON."""
    from devices.formats import loose_json  # Most sites never need it.

    mended = loose_json.mend(text)
    depth = 0
    for match in _BRACKET.finditer(mended):
        if match["opens"]:
            depth += 1
        elif match["closes"]:
            depth -= 1
        if depth > MAX_DEPTH:
            raise Rejected("too_deep", f"the payload is nested more than {MAX_DEPTH} deep")
    try:
        return json.loads(mended, strict=False, parse_int=_int_unless_huge)
    except ValueError:
        raise Rejected("bad_json", f"{quote(text)} is not valid JSON") from None


def _int_unless_huge(digits: str) -> float:
    return int(digits) if len(digits) < 20 else float(digits)


def check_size(payload: bytes) -> bytes:
    if len(payload) > MAX_BYTES:
        raise Rejected("too_large", f"the payload is larger than the limit of {MAX_BYTES // 1024} KiB")
    return payload


def text_of(payload: bytes, padding: str = _PADDING) -> str:
    try:
        text = check_size(payload).decode("utf-16" if payload[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8")
    except UnicodeDecodeError:
        text = payload.decode("latin-1")  # An 8-bit device may send a degree sign.
    return text.strip(padding)


def unwrapped(node: object) -> object:
    """The JSON within a string, where a gateway has encoded it twice. Anything else is returned as it is."""
    if type(node) is not str or not node.lstrip().startswith(("{", "[")):
        return node
    try:
        return _json_within(node)
    except Rejected:
        return node


# Each of a message's sensors looks into the same string.
_json_within = lru_cache(maxsize=2)(_from_json_text)


def split_path(text: str) -> Path:
    """The keys of a path. "a.b[0]" and "a.b.0" both give ("a", "b", "0")."""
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
        elif (inner := unwrapped(node)) is not node:
            return find(inner, path[depth:])
        else:
            return ABSENT
    return node


def _find_awkward(node: dict[str, object], path: Path) -> object:
    """Follow a path whose next key holds dots, such as PM2.5, or is written as a number."""
    for size in range(1, len(path) + 1):
        if (key := ".".join(map(str, path[:size]))) in node:
            return find(node[key], path[size:])
    return ABSENT


def paths_in(document: object) -> list[str]:
    """The first few paths that lead to a value, to show someone whose path misses."""
    return [".".join(map(str, path))[:80] for path, _ in islice(values_in(document), 24) if path]


def values_in(node: object, path: Path = ()) -> Iterator[tuple[Path, object]]:
    """Each value in a document, with its path."""
    node = unwrapped(node) if len(path) < MAX_DEPTH else node
    if isinstance(node, dict | list) and node:
        for key, child in node.items() if isinstance(node, dict) else enumerate(node):
            yield from values_in(child, (*path, key))
    else:
        yield path, node


def missing_field(field: Path, document: object) -> Rejected:
    """The rejection for a field that is not there. A message with other fields is only partial, and so blameless."""
    path = ".".join(map(str, field))
    if keys := paths_in(document):
        return Blameless("missing_field", f"there is no field {quote(path)}; the message has {quote(keys, 600)}")
    return Rejected("missing_field", f"there is no field {quote(path)} in the payload {quote(document)}")


def label_of(value: object) -> object:
    """What to compare an id by. Ids are not quantities: 17 is "17", but "1e3" is not "1000"."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return ABSENT if value is ABSENT or isinstance(value, dict | list) else str(value).casefold()


def key_of(value: object) -> float | str:
    """A key of a `map`, as a reading would give it."""
    try:
        return number_or_word(value)
    except Rejected:
        return str(value).casefold()


def number_or_word(raw: object, decimal: str | None = None, unit: str | None = None) -> float | str:
    """A finite number, in `unit` if one is given, or the text in lower case. JSON's true, false and null are words."""
    if type(raw) is str:
        text = raw.strip(_PADDING)
        raw = _number_in(text, decimal, unit)
        if raw is None:
            return text.casefold()
    elif unit and type(raw) is Measured:
        raw = _converted(raw, raw.unit, unit)
    if isinstance(raw, bool) or raw is None:
        return json.dumps(raw)
    if isinstance(raw, bytes):
        raise Rejected("not_a_value", "found bytes where a value should be; `binary` reads them")
    if not isinstance(raw, int | float):
        raise Rejected("not_a_value", f"found JSON where a value should be; name a field, out of {paths_in(raw)}")
    if not abs(raw) < 1e300:
        raise Rejected("not_finite", "the value is not a finite number")
    return raw


def _number_in(text: str, decimal: str | None, unit: str | None) -> float | None:
    if unit and may_be_hex(text) and are_the_same(text[-1], unit):  # From a sensor of amperes, 0A is not hex.
        text = f"{text[:-1]} {text[-1]}"
    if not (numeral := read_numeral(text)):
        return None
    try:
        number = numeral.value(decimal or numeral.own_decimal_mark())
    except InputError as error:
        raise Rejected("ambiguous", f'{error}; set decimal = "," or "."') from None
    return _converted(number, numeral.unit, unit) if unit and numeral.unit and number is not None else number


def _converted(number: float, unit: str, wanted: str) -> float:
    from devices import measures  # Most sites never need it.

    converted = measures.convert(number, unit, wanted)
    if converted is None:
        raise Rejected("wrong_unit", f"a reading in {quote(unit)} cannot be turned into {quote(wanted)}")
    return converted


def are_the_same(unit: str, other: str) -> bool:
    """Whether these are two spellings of one unit."""
    try:
        return math.isclose(_converted(1.0, unit, other), 1.0)
    except Rejected:
        return False


def unit_of(raw: object) -> str:
    """The unit of measure that a value came with, if any."""
    if type(raw) is Measured:
        return raw.unit
    if type(raw) is not str or raw.replace(".", "", 1).isdecimal():
        return ""
    numeral = read_numeral(raw.strip(_PADDING))
    return numeral.unit if numeral else ""


def is_no_value(text: str) -> bool:
    """Whether text only says that there is no reading."""
    word = text.strip().casefold()
    return not word or word in _NO_VALUE or word in ("nan", "offline", "online", "error", "timeout")


def says_no_contact(word: str) -> bool:
    """Whether a word, in lower case, is one that gateways send in place of a value that they could not get."""
    return _NO_CONTACT.search(re.sub(r"[_-]|(?<=comm)(?=err|fail|loss)", " ", word)) is not None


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
    if may_be_hex(value):
        reader = 'binary = { type = "uint16", encoding = "hex" }'
        raise Rejected("ambiguous", f"{quote(value.upper())} may be hex, which a key such as {reader} reads")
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
