"""Numbers as people and devices write them. Both `fit` and the agent read theirs with this."""

import re
from functools import cache, lru_cache
from typing import NamedTuple

from policytables.errors import InputError

FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
"""Translates what East Asian keyboards type into plain ASCII."""

_LONGEST = 400
_HEX = re.compile(r"0[xX][0-9A-Fa-f]{1,16}")
_BARE_HEX = re.compile(r"0[0-9]*[A-Fa-f][0-9A-Fa-f]*")
_SPACERS = " \u00a0\u202f\u2009'\u2019"
_NO_SPACERS = str.maketrans("", "", _SPACERS)

# Only a known unit may follow a number: "41.5 °C" is one, while "3rd" and "404 Not Found" are not.
_BASE = (
    r"(?:[kMGmµμunchd]?(?:Wh?|VAr?h?|varh?|V|Ah?|Hz|Pa|bar|Nm?|J|B|g|m[23²³]?|s|[lL]|Ω|ohms?)"
    r"|[°º]?[CF]|K|[°º]|%(?:RH|rH)?|(?i:deg ?[cf]?|rpm|psi|pp[mb]|lux|lx|db[am]?|h|hrs?|hours?|days?|min|sec|in|ft"
    r"|ips|gpm|mils?|pcs|jobs?|items?|units?|parts?|pieces?|cycles?)|[s]²|s2)"
)
_UNIT = re.compile(rf"{_BASE}(?:/{_BASE})?(?i: (?:rms|pk|peak|pk-pk|p-p))?")
_NUMERAL = re.compile(
    rf"'?([+\-\u2212]?)((?:[0-9]{{1,3}}(?:[{_SPACERS}][0-9]{{3}})+|[0-9])[0-9.,]*|[.,][0-9]+)([eE][+-]?[0-9]+)?"
    rf"[ \u00a0\u202f\u2009]?({_UNIT.pattern})?"
)
# Some devices write in one case. No sensor means megaamperes or megavolts, while MW and mW are both in use.
_USUAL = "mm cm km µm um ms m m2 m3 s l ml g mg kg W kW Wh kWh MWh V mV kV A mA kA Ah mAh VA kVA var kvar Hz kHz"
_USUAL += " Pa hPa kPa MPa bar mbar Nm kN ohm °C °F m² m³ s² s2 %RH"
_IN_USUAL_CASE = {unit.lower(): unit for unit in _USUAL.split()}
_RIGHT_AS_THEY_ARE = ("mPa", "mWh", "nm", "L", "mL")
_TRAILING_UNIT = re.compile(r"(.*?[0-9.,])([ \u00a0\u202f\u2009]?)((?![eE][+-]?[0-9])[A-Za-z°µ%].*)")
_GROUPED = {
    ".": re.compile(r"[1-9][0-9]{0,2}(?:\.[0-9]{3})+"),
    ",": re.compile(r"[1-9][0-9]{0,2}(?:,[0-9]{2,3})*,[0-9]{3}"),  # India groups by two, as in 1,23,456.
}


class Numeral(NamedTuple):
    """A number as it was written, before it is known which mark is the decimal one."""

    sign: str
    digits: str
    exponent: str
    unit: str

    def value(self, decimal: str) -> float | None:
        """None if it is no number with this decimal mark."""
        group = "," if decimal == "." else "."
        whole, _, fraction = self.digits.partition(decimal)
        if group in whole and not _GROUPED[group].fullmatch(whole):
            return None
        if fraction and not fraction.isdigit():
            return None
        return float(f"{self.sign}{whole.replace(group, '')}.{fraction}{self.exponent}")

    def own_decimal_mark(self) -> str:
        """The mark that this number shows by itself."""
        digits = self.digits
        if digits.count(",") != 1:
            return "."  # Points alone never group, since 1.234.567 may be a version.
        if _GROUPED[","].fullmatch(digits):
            raise InputError(f"{digits} may have a decimal comma or not")
        return "," if digits.rfind(",") > digits.rfind(".") else "."


def read_numeral(text: str) -> Numeral | None:
    """None for text that is anything but one number, with perhaps its unit."""
    if len(text) > _LONGEST:
        return None
    if not text.isascii():
        text = text.translate(_plain_signs())
    if text.startswith("0"):
        if _HEX.fullmatch(text):
            return Numeral("", str(int(text, 16)), "", "")
        if may_be_hex(text):
            return None
    match = _NUMERAL.fullmatch(text) or _NUMERAL.fullmatch(_with_usual_unit(text))
    if not match:
        return None
    sign, digits, exponent, unit = match.groups("")
    return Numeral("" if sign in "+" else "-", digits.translate(_NO_SPACERS), exponent, unit and in_usual_case(unit))


@cache
def _plain_signs() -> dict[int, int | str]:
    """Some fonts have a unit such as °C or kW as one sign. Unicode's tables are loaded only for such text."""
    from unicodedata import normalize

    codes = (0x2103, 0x2109, 0x2126, 0x212A, *range(0x3380, 0x33E0))
    return {**FULL_WIDTH, **{code: normalize("NFKC", chr(code)).replace("\u2215", "/") for code in codes}}


def _with_usual_unit(text: str) -> str:
    """A lone letter that touches the number is left alone, since 4G and 1a are names."""
    parts = _TRAILING_UNIT.fullmatch(text)
    if not parts or (len(parts[3]) == 1 and not parts[2]):
        return text
    return f"{parts[1]} {in_usual_case(parts[3])}"


@lru_cache(maxsize=64)
def in_usual_case(unit: str) -> str:
    """MM/S is mm/s, and KW is kW. A unit that is not among the usual ones is returned as it is."""
    return re.sub(r"[^/ ]+", lambda part: _usual_part(part[0]), unit)


def _usual_part(part: str) -> str:
    return part if part in _RIGHT_AS_THEY_ARE else _IN_USUAL_CASE.get(part.lower(), part)


def may_be_hex(text: str) -> bool:
    """Nobody writes 12 °C as 012C, while a gateway writes 300 just so."""
    return _BARE_HEX.fullmatch(text) is not None


def is_unit_of_measure(text: str) -> bool:
    return _UNIT.fullmatch(text) is not None
