"""Lengths of time in cells, and the unit that a heading gives them."""

import datetime
import math
import re
from collections.abc import Sequence
from typing import Any

from policytables.errors import InputError
from policytables.history.cells.names import plain_name, words_in
from policytables.units import parse_duration, use_unit

_UNIT_WORDS = {
    "millisecond": "ms msec millis milliseconds",
    "second": "s sec secs seconds sek sekunden secondes segundos secondi",
    "minute": "min mins minutes minuten minutos minuti minut мин",
    "hour": "h hr hrs hours std stunden heures horas ore uur uren timmar timer godz ч",
    "day": "d days tage jours días dias giorni dagen dagar dni",
    "week": "wk weeks wochen semaines semanas",
    "month": "months monate meses",
    "year": "yr years jahre años",
}
_UNITS = {word: unit for unit, words in _UNIT_WORDS.items() for word in words.split()}
# In a heading, a name in the singular is a unit only in brackets. "Day" and "Hour" alone are parts of a date.
_IN_BRACKETS = re.compile(rf"[(\[]({'|'.join(_UNIT_WORDS)})[)\]]")
_PLURAL = re.compile(r"(?<=[^\W\d])\(s\)", re.I)
_LAYOUT = re.compile(r"(?<!\w)([dhms])\1?(?::([dhms])\2?)+(?!\w)")
_SECONDS_IN = {"d": 86400, "h": 3600, "m": 60, "s": 1}
# Days may stand in front, as in Python's "1 day, 2:30:00", .NET's "1.02:30:00" and Oracle's "+01 02:30:00".
_HOURS_AND_MINUTES = re.compile(
    r"(?:\+?(\d+)(?: ?d(?:ays?)?,? |[. ]))?(\d{1,6}):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?(?: ?h)?"
)
_ISO = re.compile(r"p(\d+d)?(?:t([\d.hms]+))?")
_EXCEL_ZERO = datetime.datetime(1899, 12, 31)


def unit_in_heading(title: str) -> str | None:
    """ "Downtime (h)", "down_min" and "DowntimeHours" each name their unit."""
    words = words_in(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", _PLURAL.sub("s", title)))
    units = {_UNITS[word] for word in words if word in _UNITS} | set(_IN_BRACKETS.findall(plain_name(title)))
    return units.pop() if len(units) == 1 else None


def use_in_heading(title: str) -> str | None:
    """ "Age (miles)", "Odometer km" and "Mileage" each name a unit of use."""
    words = words_in(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title))
    units = {use_unit(word) for word in words} - {None}
    if not units and "mileage" in words:
        return "mile"
    return units.pop() if len(units) == 1 else None


def layout_in_heading(title: str) -> list[int]:
    """The seconds in each part of a length, where a heading spells them out, as "Downtime (mm:ss)" does."""
    match = _LAYOUT.search(plain_name(title))
    return [_SECONDS_IN[part[0]] for part in match[0].split(":")] if match else []


def seconds_in(cell: Any, layout: Sequence[int] = ()) -> float:
    """The length that a cell spells out, as "2:30", "90 min" or "PT2H30M" do. NaN for a bare number."""
    if isinstance(cell, datetime.timedelta):
        return cell.total_seconds()
    if isinstance(cell, datetime.time):
        return cell.hour * 3600 + cell.minute * 60 + cell.second + cell.microsecond / 1e6
    if isinstance(cell, datetime.datetime) and cell.year <= 1900:  # A day or more, in a cell that shows h:mm.
        return (cell - _EXCEL_ZERO).total_seconds()
    text = _PLURAL.sub("s", plain_name(cell)[:100])
    if layout and len(parts := text.split(":")) == len(layout) and all(map(str.isdecimal, parts)):
        return sum(float(part) * seconds for part, seconds in zip(parts, layout, strict=True))
    if match := _HOURS_AND_MINUTES.fullmatch(text):
        days, hours, minutes, seconds = (float(part or 0) for part in match.groups())
        return days * 86400 + hours * 3600 + minutes * 60 + seconds
    if match := _ISO.fullmatch(text):
        text = "".join(match.groups(""))
    text = re.sub(r"(?<=\d),(?=\d\d?(?!\d))", ".", text)
    text = re.sub(r"(?<=[^\W\d])[.,]? (?:and )?", " ", text)  # As in "2 hrs. and 30 mins".
    text = re.sub(r"[^\W\d]+", lambda word: _UNITS.get(word[0], word[0]), text)
    try:
        return parse_duration(re.sub(r"(?<=hour)(\d\d)$", r" \1min", text))  # The French write 2h30.
    except InputError:
        return math.nan
