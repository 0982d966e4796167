"""Takes a written date apart. A word that is not understood is never skipped: such text is no date."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import date
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

from policytables.history.cells import zones
from policytables.history.cells.date_words import FILLERS, fold, foreign, vocabulary_for
from policytables.numerals import FULL_WIDTH

ORDERS = ("dmy", "mdy", "ymd")
EPOCH_DAY = date(1970, 1, 1).toordinal()

_LONGEST = 120
_HAD_A_CLOCK = "\0"  # It is left where the time of day stood.
_PACKED_DAY = r"(?:19|20)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])"
# Each gives the hours, the minutes and the seconds. They are tried in turn.
_CLOCKS = [
    re.compile(pattern)
    for pattern in (
        r"(?<![\d+/-])(?<![a-z]{2})(\d\d?):(\d\d)(?::(\d\d(?:[.,:]\d+)?))?(?!\d)",  # 13:30:00
        r"^(?:\D*\d){4,8}?\D*[ ,t-](\d\d?)[.:](\d\d)(?:[.:](\d\d(?:[.,]\d+)?))?(?![\d.])",  # 01.30.00
        r"^(\d\d?)\.(\d\d)(?:\.(\d\d(?:[.,]\d+)?))?(?= ?[ap]\.? ?m\.?$)",  # 01.30.00 pm, with no date
        r"(?<!\d)(\d\d?) ?[h時时시] ?(?:(\d\d?) ?(?:min|[m分분])?)?(?: ?(\d\d?) ?[s秒초])?(?![\da-z])",  # 13h30
        rf"(?<=^{_PACKED_DAY})[t _-]?(\d\d)(\d\d)?(\d\d(?:\.\d+)?)?(?!\d)",  # 20240305133000
        r"(?<=\d )(\d\d?)()()(?= ?[ap]\.? ?m\b)",  # 1 pm
        r"^\d{1,4}[./-]\w{1,3}[./-]\d{1,4} (\d\d)(\d\d)(\d\d)?(?!\d)",  # 05/03/2024 1330
    )
]
# As 5/3/2024, 05-Mar-24 or 2024-03-05. No part of such a day can be taken for a time of day.
_PLAIN_DAY = re.compile(r"(?:\d\d?([./-])\d\d?\1|\d\d-[a-zA-Z]{3}-)(?:\d\d){1,2}|\d{4}-\d\d-\d\d", re.ASCII)
_ANY_PLAIN_DAY = "1970-01-01"
_OFFSET = re.compile(rf"({_HAD_A_CLOCK}[^\d]*?)([+\-\u2212])(\d\d?):?(\d\d)?(?![\d/.-])")
_ZONE = re.compile(r"\b[a-z]{4,}/[a-z_]{3,}(?:/[a-z_]+)?\b")
_TOKEN = re.compile(r"\d+|[^\W\d_]+")
_HALF_IN_A_LETTER = re.compile(rf"({_HAD_A_CLOCK} ?[ap])$")  # As in "1:30p".
_SPELT_OUT = re.compile(r"\b([^\W\d])\.\s?([^\W\d])\b")  # As in "p. m."


class Clock(NamedTuple):
    hour: int
    seconds: float
    """The seconds since that hour began."""


class Day(NamedTuple):
    """All of a written date but its time of day."""

    readings: dict[str, int]
    """Days since 1970, under each order of its parts that makes sense."""
    half: int | None
    """The hour at which its half of the day starts, if it names one."""
    offset: float | None
    zone: ZoneInfo | None
    month_in_words: bool


def split_clock(text: str) -> tuple[str, Clock | None]:
    """The rest of the text, and the time of day. Many rows share the rest, so that is worked out once."""
    # A fast path, which takes 3 s off a million rows: a time of day reads the same after any plain day.
    day, _, time = text.partition(" ")
    if _PLAIN_DAY.fullmatch(day) and (found := _clock_after_a_plain_day(time)):
        words_after, clock = found
        return f"{day.lower()} {_HAD_A_CLOCK}{words_after}", clock
    return _search_for_clock(text)


@lru_cache(maxsize=2**17)  # That is enough for every second of a day.
def _clock_after_a_plain_day(time: str) -> tuple[str, Clock] | None:
    """What follows the time of day, and that time. None unless the text starts with one."""
    rest, clock = _search_for_clock(f"{_ANY_PLAIN_DAY} {time}")
    before, _, after = rest.partition(_HAD_A_CLOCK)
    return (after, clock) if clock and before == f"{_ANY_PLAIN_DAY} " else None


def _search_for_clock(text: str) -> tuple[str, Clock | None]:
    if not text.isascii():
        text = text.translate(FULL_WIDTH)
    text = text[:_LONGEST].strip(" '\t").lower()
    for pattern in _CLOCKS:
        match = pattern.search(text)
        if match and (clock := _clock_of(*match.groups())):
            rest = f"{text[: match.start(1)]}{_HAD_A_CLOCK}{text[match.end() :]}"
            return rest, clock
    return text, None


def _clock_of(hour: str, minute: str | None, second: str | None) -> Clock | None:
    """The time of day that these digits spell, or None if they are out of range."""
    minutes = int(minute or 0)
    seconds = float(second.replace(",", ".").replace(":", ".")) if second else 0.0
    if int(hour) > 24 or minutes > 59 or seconds >= 61:
        return None
    return Clock(int(hour), minutes * 60 + seconds)


class _Parts(NamedTuple):
    tokens: list[str]
    offset: float | None
    zone: ZoneInfo | None
    after_the_clock: set[str]
    """Only these words can name a zone. Elsewhere, "cet" is the Croatian Thursday."""


def _parts(rest: str) -> _Parts:
    rest = fold(rest)
    offset = None
    zone = None
    if match := _OFFSET.search(rest):
        offset = (int(match[3]) * 3600.0 + int(match[4] or 0) * 60) * (1 if match[2] == "+" else -1)
        # What follows in brackets only names the zone.
        rest = rest[: match.end(1)] + re.sub(r"[(\[].*", "", rest[match.end() :])
    if (match := _ZONE.search(rest)) and (zone := zones.zone_named(match[0])):
        rest = rest.replace(match[0], "")
    rest = re.sub(rf"^{_PACKED_DAY}(?!\d)", lambda day: f"{day[0][:4]}-{day[0][4:6]}-{day[0][6:]}", rest)
    if re.fullmatch(r"[-+\d, ]*\.?\d*", rest) and not re.search(r"\d[- ]+\d+[- ]+\d|\d-\d", rest):
        return _Parts([], None, None, set())  # It is a plain number.
    rest = _HALF_IN_A_LETTER.sub(r"\1m", _SPELT_OUT.sub(r"\1\2", rest))
    late_words = {token for token in _TOKEN.findall(rest.partition(_HAD_A_CLOCK)[2]) if not token.isdecimal()}
    return _Parts(_TOKEN.findall(rest), offset, zone, late_words)


def read_days(rests: Iterable[str]) -> dict[str, Day]:
    """The day for each text that is a date. They are read together, because one word may show the language of all."""
    parts = {rest: _parts(rest) for rest in rests}
    parts = {rest: each for rest, each in parts.items() if 1 <= sum(map(str.isdecimal, each.tokens)) <= 3}
    parts = {rest: each for rest, each in parts.items() if _may_be_a_date(each.tokens)}
    words = {token for each in parts.values() for token in each.tokens if not token.isdecimal()}
    late_words = {word for each in parts.values() for word in each.after_the_clock}
    offsets = zones.offsets_of(foreign(late_words) | (words & zones.UNIVERSAL.keys()))
    vocabulary = vocabulary_for(words - offsets.keys())
    days = {}
    for rest, (tokens, offset, zone, _) in parts.items():
        numbers = sum(map(str.isdecimal, tokens))
        # Where one word is both, as the Spanish "mar" is, the weekday comes first.
        months = [place for place, token in enumerate(tokens) if token in vocabulary.months and numbers < 3][-1:]
        others = [token for place, token in enumerate(tokens) if not token.isdecimal() and place not in months]
        unknown = [word for word in others if word not in vocabulary.halves and word not in offsets]
        if not all(word in FILLERS or word in vocabulary.weekdays for word in unknown):
            continue
        kept = [token for place, token in enumerate(tokens) if token.isdecimal() or place in months]
        if readings := _readings(kept, vocabulary.months):
            half = next((vocabulary.halves[word] for word in others if word in vocabulary.halves), None)
            if offset is None:
                offset = next((offsets[word] for word in others if word in offsets), None)
            days[rest] = Day(readings, half if _HAD_A_CLOCK in rest else None, offset, zone, bool(months))
    return days


def _may_be_a_date(tokens: list[str]) -> bool:
    """A name such as "P 1" is none, and is not worth loading other languages for."""
    lengths = [len(token) for token in tokens if token.isdecimal()]
    return max(lengths) <= 4 and (4 in lengths or (len(lengths) >= 2 and len(tokens) >= 3))


def _readings(parts: list[str], months: dict[str, int]) -> dict[str, int]:
    starts_with_year = len(parts[0]) == 4 and parts[0].isdecimal()
    if len(parts) == 2 and starts_with_year:  # It is a month.
        parts = [*parts, "1"]
    elif len(parts) == 2 and len(parts[1]) == 4:
        parts = [parts[1], parts[0], "1"]
        starts_with_year = True
    if len(parts) != 3:
        return {}
    days = {order: day for order in ORDERS if (day := _day(parts, order, months)) is not None}
    # A year in front, or a month in words, leaves no doubt whatever the rest of the file does.
    if starts_with_year:
        return dict.fromkeys(ORDERS, days["ymd"]) if "ymd" in days else {}
    if days and not all(map(str.isdecimal, parts)):
        return dict.fromkeys(ORDERS, next(iter(days.values()))) | days
    return days


def _day(parts: list[str], order: str, months: dict[str, int]) -> int | None:
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    with suppress(ValueError):
        if len(year) in (2, 4) and len(day) <= 2:
            century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
            return date(century + int(year), months.get(month) or int(month), int(day)).toordinal() - EPOCH_DAY
    return None
