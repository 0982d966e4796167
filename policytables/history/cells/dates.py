"""A column of dates, as seconds since 1970. A time with no zone is taken as it stands, without summer time."""

import math
import re
import sys
from collections.abc import Sequence
from datetime import UTC, date, datetime, timedelta
from typing import Any, NamedTuple

from policytables.errors import InputError, quote
from policytables.history.cells import date_order
from policytables.history.cells.date_text import EPOCH_DAY, Clock, Day, read_days, split_clock
from policytables.history.cells.names import as_written
from policytables.history.cells.numbers import parse_number

EPOCH = datetime(1970, 1, 1)
_DAY = 86400
_DAY_WORD_YEAR = re.compile(r"\d{1,4}\W{0,3}[^\W\d]{3,12}\W{0,3}\d{1,4}")


class Count(NamedTuple):
    """A way in which computers write dates as numbers."""

    name: str
    seconds: float
    epoch: float
    """Its number for the start of 1970."""

    def covers(self, number: float) -> bool:
        """Whether it would be a date from 1980 to 2069."""
        return 10 * 365 * _DAY <= (number - self.epoch) * self.seconds <= 100 * 365 * _DAY


EXCEL = Count("Excel's serial days", _DAY, 25569)
COUNTS = (
    EXCEL,
    Count("Unix time in seconds", 1, 0),
    Count("Unix time in milliseconds", 1e-3, 0),
    Count("Unix time in microseconds", 1e-6, 0),
    Count("Unix time in nanoseconds", 1e-9, 0),
)


def which_are_dates(cells: Sequence[Any]) -> list[bool]:
    """For each cell, whether it is a date in a workbook or in writing. A number that counts days is not."""
    rests = [split_clock(as_written(cell))[0] for cell in cells]
    try:
        days = read_days(set(rests))
    except InputError:
        # A word may be either of two months. That matters only in a column that is read as dates, and not in a remark.
        return [isinstance(cell, date) or _looks_like_a_date(rest) for cell, rest in zip(cells, rests, strict=True)]
    return [isinstance(cell, date) or rest in days for cell, rest in zip(cells, rests, strict=True)]


def _looks_like_a_date(rest: str) -> bool:
    """Whether a text is a date, or would be one with a month that is in no doubt."""
    try:
        return rest in read_days([rest])
    except InputError:
        return bool(_DAY_WORD_YEAR.fullmatch(rest.partition("\0")[0].strip(" t,")))


def are_mostly_dates(cells: Sequence[Any]) -> bool:
    return sum(which_are_dates(cells)) > len(cells) / 2


def has_time_of_day(cell: Any) -> bool:
    if isinstance(cell, int | float):
        return bool(cell % 1)
    _, clock = split_clock(str(cell))
    return any(clock) if clock else bool(parse_number(cell, ".") % 1 > 0)


def from_count(cell: Any) -> datetime | None:
    """The date that a number stands for. Each way of counting has numbers of a size of its own."""
    number = parse_number(cell.replace(",", ".") if isinstance(cell, str) else cell, ".")
    for count in COUNTS:
        if count.covers(number):
            seconds = (number - count.epoch) * count.seconds
            # Excel saves too few digits for less than a second.
            return EPOCH + timedelta(seconds=round(seconds) if count is EXCEL else round(seconds, 6))
    return None


class Dates:
    """Learns from all of a column's cells how its dates are written."""

    def __init__(self, cells: Sequence[Any], order: str | None) -> None:
        self.notes: list[str] = []
        """What had to be worked out, for the user to check."""
        rests, clocks = _split_clocks(cells)
        self._days = read_days(rest for rest in dict.fromkeys(rests) if rest is not None)
        self._order = order or date_order.choose_order(self._days)
        self.has_zones = any(day.offset is not None or day.zone for day in self._days.values())
        in_doubt = [day for day in self._days.values() if len(set(map(day.readings.get, date_order.NAMES))) > 1]
        if in_doubt:
            self.notes.append(f"Dates have the {date_order.NAMES[self._order]}.")
        self._swapped = bool(in_doubt) and self._were_swapped(cells, in_doubt, order_is_given=order is not None)
        self.seconds = list(map(self._read, cells, rests, clocks))
        """For each cell. NaN for one that is no date."""

    def _were_swapped(self, cells: Sequence[Any], written: list[Day], order_is_given: bool) -> bool:
        converted = [day for cell in cells if (day := cell if isinstance(cell, date) else _excel_day(cell))]
        readings = (day.readings.get(self._order) for day in written if not day.month_in_words)
        days = [date.fromordinal(EPOCH_DAY + each) for each in readings if each is not None]
        if not date_order.is_half_converted((date(day.year, day.month, day.day) for day in converted), days):
            return False
        if not order_is_given:
            raise InputError(
                "a spreadsheet seems to have swapped day and month: the days up to the 12th became dates, such as "
                f"{quote(f'{converted[0]:%Y-%m-%d}')}, and the later ones stayed text. --date-order {self._order} "
                "swaps them back. If they are right, make dates of the text too"
            )
        self.notes.append("Day and month are swapped back in the cells that a spreadsheet had made dates of.")
        return True

    def of_option(self, text: str) -> float:
        """A date that the user has typed: as in the file, or as 2025-03-31."""
        rest, clock = split_clock(text)
        if day := self._days.get(rest) or read_days([rest]).get(rest):
            return self._combine(day, clock)
        moment = from_count(text)
        return (moment - EPOCH).total_seconds() if moment else math.nan

    def _read(self, cell: Any, rest: str | None, clock: Clock | None) -> float:
        if rest is not None and (day := self._days.get(rest)):
            return self._combine(day, clock)
        moment = cell if rest is None else from_count(cell)
        if moment is None:
            return math.nan
        if not isinstance(moment, datetime):
            moment = datetime(moment.year, moment.month, moment.day)
        if self._swapped and moment.day <= 12:
            moment = moment.replace(month=moment.day, day=moment.month)
        return float(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp())

    def _combine(self, day: Day, clock: Clock | None) -> float:
        seconds = day.readings.get(self._order, math.nan) * _DAY
        if clock:
            hour = clock.hour if day.half is None or clock.hour > 12 else clock.hour % 12 + day.half
            seconds += hour * 3600 + clock.seconds
        if day.offset is not None:
            return seconds - day.offset
        if day.zone and not math.isnan(seconds):
            return (EPOCH + timedelta(seconds=seconds)).replace(tzinfo=day.zone).timestamp()
        return seconds


def _split_clocks(cells: Sequence[Any]) -> tuple[list[str | None], list[Clock | None]]:
    """The text of each cell without its time of day, and that time. Both are None for a workbook's own dates."""
    rests: list[str | None] = []
    clocks: list[Clock | None] = []
    for cell in cells:
        if isinstance(cell, date):
            rests.append(None)
            clocks.append(None)
        else:
            rest, clock = split_clock(as_written(cell))
            rests.append(sys.intern(rest))  # The rows of one day share one string, which saves memory.
            clocks.append(clock)
    return rests, clocks


def _excel_day(cell: Any) -> datetime | None:
    """A workbook that is saved as CSV may have numbers for the cells that were dates."""
    return from_count(cell) if not isinstance(cell, str) or cell[:5].isdecimal() else None
