"""A number among raw bytes, as a sensor's `binary` key describes it."""

import base64
import re
import struct
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from devices.payload import MAX_BYTES, Rejected, is_no_value, parse, unwrapped
from policytables.errors import quote
from policytables.schema import Section

Type = Literal["int8", "uint8", "int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"]
Order = Literal["ABCD", "CDAB", "BADC", "DCBA"]

_CODES = {"int8": "b", "int16": "h", "int32": "i", "int64": "q", "float32": "f", "float64": "d"}
_CODES |= {"uint8": "B", "uint16": "H", "uint32": "I", "uint64": "Q"}
_ORDER_SPELLINGS = {"AB": "ABCD", "BIG": "ABCD", "ABCDEFGH": "ABCD", "BA": "DCBA", "LITTLE": "DCBA"}
_ORDER_SPELLINGS |= {"HGFEDCBA": "DCBA", "GHEFCDAB": "CDAB", "BADCFEHG": "BADC"}
_HEX_SEPARATORS = re.compile(r"[\s:,-]+")
_LIST = re.compile(rb'\[(?:[0-9\s,."-]|true|false|null)*\]')
# A short frame is often printable by chance, so it counts as text only if it is a number or is quoted.
_TEXT = re.compile(rb'[-+]?[0-9][0-9.,]{2,}|(?:0[xX])?[0-9A-Fa-f ]{4,}|"[ -~]+"|[\s -~]{7,}|\{".*', re.DOTALL)
_FLOAT32 = struct.Struct(">f")


def shortest_float32(number: float) -> float:
    """The decimal that the device meant. A 32-bit 7.1 widens to 7.0999999, which is below a band's edge at 7.1."""
    if not abs(number) < 3.4e38:
        return number
    for digits in (6, 7, 8):
        shorter = float(f"{number:.{digits}g}")
        if _FLOAT32.unpack(_FLOAT32.pack(shorter))[0] == number:
            return shorter
    return float(f"{number:.9g}")


def _order(value: object) -> object:
    return _ORDER_SPELLINGS.get(value.upper(), value.upper()) if isinstance(value, str) else value


class Binary(Section):
    type: Annotated[Type, BeforeValidator(lambda value: value.lower() if isinstance(value, str) else value)]
    offset: int = Field(default=0, ge=0, lt=MAX_BYTES)
    order: Annotated[Order, BeforeValidator(_order)] = "ABCD"
    encoding: Literal["raw", "hex", "base64", "registers"] | None = None
    """Without it, bytes are raw and numbers are registers. Text is never guessed at."""

    @property
    def layout(self) -> str:
        """The type, as `struct` spells it."""
        return ">" + _CODES[self.type]

    @property
    def bits(self) -> int:
        return 8 * struct.calcsize(self.layout)

    def number_in(self, raw: object) -> float:
        data = self.bytes_of(raw)
        end = self.offset + self.bits // 8
        if len(data) < end:
            raise Rejected("bad_binary", f"the data has {len(data)} bytes, and the {self.type} needs {end}")
        number: float = struct.unpack(self.layout, self.reordered(data[self.offset : end]))[0]
        return shortest_float32(number) if self.type == "float32" else number

    def reordered(self, data: bytes) -> bytes:
        """Turn the device's order of bytes into big-endian. Each order is its own inverse, so it also turns back."""
        words = [data[start : start + 2] for start in range(0, len(data), 2)]
        if self.order in ("CDAB", "DCBA"):
            words.reverse()
        if self.order in ("BADC", "DCBA"):
            words = [word[::-1] for word in words]
        return b"".join(words)

    def bytes_of(self, raw: object) -> bytes:
        """The bytes that a value stands for, whether it is bytes, text or a list of registers."""
        if isinstance(raw, bytes):
            return raw if self.encoding == "raw" else self._unless_text(raw)
        if raw is None or (isinstance(raw, str) and is_no_value(raw)):
            raise Rejected("no_value", f"the device says {quote(raw)}")
        if self.encoding in ("hex", "base64"):
            return self._from_text(raw)
        raw = unwrapped(raw)
        if isinstance(raw, dict) and raw.get("type") == "Buffer":  # That is how Node-RED writes bytes in JSON.
            return _from_words(raw.get("data"), size=1)
        if isinstance(raw, str) and self.encoding == "registers" and re.fullmatch(r"-?[0-9]{1,5}", raw):
            raw = int(raw)
        if isinstance(raw, str):
            raise _needs_encoding(raw)
        return _from_words(raw if isinstance(raw, list) else [raw], size=1 if self.encoding == "raw" else 2)

    def _unless_text(self, data: bytes) -> bytes:
        """The bytes, unless they look like text, which would give a number that means nothing."""
        # A C string may come with its closing zero.
        bare = data.removesuffix(b"\0").strip()
        if _LIST.fullmatch(bare):
            return _from_words(parse(bare), size=2)
        is_too_long = len(data) > self.offset + self.bits // 8
        text = data[:80].decode("latin-1")
        if len(data) > 2 and text.strip() and is_no_value(text):
            raise Rejected("no_value", f"the device says {quote(text)}")
        if is_too_long and _TEXT.fullmatch(bare):
            raise _needs_encoding(text)
        return data

    def _from_text(self, raw: object) -> bytes:
        try:
            if isinstance(raw, str) and self.encoding == "hex":
                groups = _HEX_SEPARATORS.split(raw.strip().lower())
                return b"".join(bytes.fromhex(group.removeprefix("0x")) for group in groups)
            if isinstance(raw, str):
                text = "".join(raw.split()).rstrip("=")
                return base64.b64decode(text + "=" * (-len(text) % 4), altchars=b"-_", validate=True)
        except ValueError:
            pass
        raise Rejected("bad_binary", f"{quote(raw)} is not {self.encoding} text of whole bytes")


def _needs_encoding(text: str) -> Rejected:
    return Rejected("bad_binary", f"{quote(text)} is text; binary's encoding may be hex, base64, registers or raw")


def _from_words(words: object, size: int) -> bytes:
    """The bytes of a list of numbers, each `size` bytes wide. Gateways may give them signed or unsigned."""
    limit = 256**size
    if not (isinstance(words, list) and all(_is_whole(word) and -limit // 2 <= word < limit for word in words)):
        raise Rejected("bad_binary", f"{quote(words)} is not a list of {8 * size}-bit numbers")
    return b"".join((int(word) % limit).to_bytes(size) for word in words)


def _is_whole(number: object) -> bool:
    """Whether a number is whole. Influx and SenML write such a number as a float."""
    return type(number) is int or (isinstance(number, float) and number.is_integer())
