"""Lengths of time in cells, and the unit that a heading gives them."""

import datetime
import math
import re
from typing import Any

from policytables.errors import InputError
from policytables.fitting.cells.names import plain_name, words_in
from policytables.units import parse_duration

_UNIT_WORDS = {
    "second": "s sec secs seconds sek sekunden secondes segundos secondi",
    "minute": "min mins minutes minuten minutos minuti minut мин",
    "hour": "h hr hrs hours std stunden heures horas ore uur uren timmar timer godz ч",
    "day": "d days tage jours días dias giorni dagen dagar dni",
    "week": "wk weeks wochen semaines semanas",
    "month": "months monate meses",
    "year": "yr years jahre años",
}
_UNITS = {word: unit for unit, words in _UNIT_WORDS.items() for word in words.split()}
# The last spelling is that of Python and PostgreSQL, as in "1 day, 2:30:00".
_HOURS_AND_MINUTES = re.compile(r"(?:(\d+)(?: ?d(?:ays?)?,? |\.))?(\d{1,6}):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?(?: ?h)?")
_ISO = re.compile(r"p(\d+d)?(?:t([\d.hms]+))?")
_EXCEL_ZERO = datetime.datetime(1899, 12, 31)


def unit_in_heading(title: str) -> str | None:
    """ "Downtime (h)", "down_min" and "DowntimeHours" each name their unit."""
    words = words_in(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title))
    units = {_UNITS[word] for word in words if word in _UNITS}
    return units.pop() if len(units) == 1 else None


def seconds_in(cell: Any) -> float:
    """The length that a cell spells out, as "2:30", "90 min" or "PT2H30M" do. NaN for a bare number."""
    if isinstance(cell, datetime.timedelta):
        return cell.total_seconds()
    if isinstance(cell, datetime.time):
        return cell.hour * 3600 + cell.minute * 60 + cell.second + cell.microsecond / 1e6
    if isinstance(cell, datetime.datetime) and cell.year <= 1900:  # A day or more, in a cell that shows h:mm.
        return (cell - _EXCEL_ZERO).total_seconds()
    text = plain_name(cell)[:100]
    if match := _HOURS_AND_MINUTES.fullmatch(text):
        days, hours, minutes, seconds = (float(part or 0) for part in match.groups())
        return days * 86400 + hours * 3600 + minutes * 60 + seconds
    if match := _ISO.fullmatch(text):
        text = "".join(match.groups(""))
    text = re.sub(r"(?<=\d),(?=\d\d?(?!\d))", ".", text)
    text = re.sub(r"[^\W\d]+", lambda word: _UNITS.get(word[0], word[0]), text)
    try:
        return parse_duration(re.sub(r"(?<=hour)(\d\d)$", r" \1min", text))  # The French write 2h30.
    except InputError:
        return math.nan
