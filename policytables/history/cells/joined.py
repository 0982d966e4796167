"""Makes one time of the cells of several columns: a date and a time of day, or a year, a month and a day."""

import math
import re
from collections.abc import Sequence
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from typing import Any

from policytables.history.cells.date_text import split_clock
from policytables.history.cells.dates import from_count
from policytables.history.cells.durations import seconds_in
from policytables.history.cells.names import as_written, is_blank
from policytables.history.cells.numbers import parse_number

_MIDNIGHT = re.compile(r"[ tT]+(?:0?0:00(?::00(?:\.0+)?)?|12:00(?::00)? ?[aA][mM])$")


def is_time_of_day(cell: Any) -> bool:
    """Whether a cell holds a time such as 8:45 or 1:30 PM, and no date."""
    if isinstance(cell, time | timedelta):
        return seconds_in(cell) < 86400
    rest, clock = split_clock(as_written(cell))
    if clock is None:
        return re.fullmatch(r"[0-2]?\d\.[0-5]\d\.[0-5]\d", rest) is not None
    return not re.search(r"\d", re.sub(r"[+-]\d\d:?(\d\d)?$", "", rest))


def with_zeros(text: str, widest: int) -> str:
    """Beside 134500, the time of day 1500 is a quarter past midnight that has lost its zeros."""
    return text.zfill(widest + widest % 2) if text.isdecimal() and 4 <= widest <= 6 else text


def join_times(cells: Sequence[Sequence[Any]]) -> list[Any]:
    """All the cells of a column, since only together do they show how a time of day is packed."""
    clocks = {clock: as_written(clock) for clock in {parts[-1] for parts in cells}}
    widest = max((len(text) for text in clocks.values() if text.isdecimal()), default=0)
    packed = {clock: with_zeros(text, widest) for clock, text in clocks.items() if text.isdecimal()}
    if not packed or len(cells[0]) not in (2, 4):
        return [join_time(parts) for parts in cells]
    return [join_time((*parts[:-1], packed.get(parts[-1], parts[-1]))) for parts in cells]


def join_time(parts: Sequence[Any]) -> Any:
    """Two parts are a date and its time of day, or a year and a month. More start with a year, a month and a day."""
    if is_blank(parts[0]):
        return ""
    first = as_written(parts[0])
    if len(parts) == 2 and len(first) == 4 and first.isdecimal():
        return f"{first}-{as_written(parts[1])}"
    if len(parts) >= 3 and len(first) <= 4:
        day = "-".join(as_written(part) for part in parts[:3])
        return _at_time_of_day(day, _clock(*parts[3:]))
    return _at_time_of_day(parts[0], _clock(*parts[1:]))


def _at_time_of_day(day: Any, clock: str) -> Any:
    """A date and a time of day in one cell."""
    if not clock:
        return day
    midnight, written = _day(day)
    if midnight and (seconds := seconds_in(clock)) <= 86400:
        return midnight + timedelta(seconds=seconds)
    return f"{written} {clock}"


# A million rows have only a few thousand days, and at most a day's seconds.
@lru_cache(maxsize=2**14)
def _day(cell: Any) -> tuple[datetime | None, str]:
    """Its start, if the cell is a date or a number that counts days, and its text with no time of day."""
    is_counted = not isinstance(cell, date) and len(as_written(cell)) != 8  # Eight digits are a date, as 20250301.
    day = (is_counted and from_count(cell)) or cell
    midnight = datetime(day.year, day.month, day.day) if isinstance(day, date) else None
    return midnight, _MIDNIGHT.sub("", as_written(day))


@lru_cache(maxsize=2**17)
def _clock(*parts: Any) -> str:
    """The time of day as text: from 8:45, from 0845, from a share of the day, or from an hour and a minute."""
    texts = [as_written(part.time() if isinstance(part, datetime) else part) for part in parts if not is_blank(part)]
    if not texts:
        return ""
    first = texts[0]
    if len(texts) > 1 and all(map(str.isdecimal, texts)):
        return ":".join(text.zfill(2) for text in texts)
    return " ".join([_with_colons(first), *texts[1:]])


def _with_colons(text: str) -> str:
    """Spells out a time of day that is written as one number. Any other text is returned as it is."""
    if text.isdecimal():
        # One or two digits are an hour. Longer numbers have minutes, and perhaps seconds.
        digits = f"{text:0>2}00" if len(text) <= 2 else text.zfill(4 if len(text) <= 4 else 6)
        return ":".join(re.findall("..", digits))
    if len(text) == 4 or ":" in text or text.count(".") > 1:
        return text  # It is a clock already: 0.45 is a quarter to one, and no share of the day.
    share = parse_number(text.replace(",", "."), ".")
    if 0 < share < 1:
        return str(timedelta(seconds=math.floor(share * 86400 + 0.5)))
    return text
