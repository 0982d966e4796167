"""Times such as "90min" and rates such as "1/2000h"."""

import re
from datetime import UTC, datetime

from policytables.errors import InputError, quote, suggest

_SPELLINGS = {
    0.001: "ms millisecond milliseconds",
    1.0: "s sec secs second seconds",
    60.0: "m min mins minute minutes",
    3600.0: "h hr hrs hour hours",
    86400.0: "d day days",
    7 * 86400.0: "w wk week weeks",
    365 * 86400.0 / 12: "mo month months",
    365 * 86400.0: "y yr year years",
}
_SECONDS = {name: seconds for seconds, names in _SPELLINGS.items() for name in names.split()}
_NUMBER = r"(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?"
_PART = re.compile(rf"\s*({_NUMBER})\s*([a-z]+)\s*", re.ASCII)
_RATE = re.compile(rf"(-?{_NUMBER})\s*(%?)\s*(?:/|per)\s*({_NUMBER})?\s*([a-z]+)", re.ASCII)


def _plain(text: str) -> str:
    """Pasted text often has non-breaking spaces."""
    return " ".join(text[:100].lower().split())


def unit_seconds(unit: str) -> float:
    try:
        return _SECONDS[unit.strip().lower()]
    except KeyError:
        names = ["second", "minute", "hour", "day", "week", "month", "year"]
        raise InputError(f"{quote(unit)} is not a unit of time; {suggest(unit, names)}") from None


def spell_unit(unit: str) -> str:
    """The plural of a unit's full name, such as "hours" for "h"."""
    return _SPELLINGS[unit_seconds(unit)].split()[-1]


def parse_duration(text: str) -> float:
    """Seconds in "90min" or "1h 30min"."""
    lowered = _plain(text)
    parts = _PART.findall(lowered)
    if not parts or _PART.sub("", lowered):
        raise InputError(f'found {quote(text)}; expected a time such as "30s", "90min" or "8h"')
    return sum(float(number) * unit_seconds(unit) for number, unit in parts)


def parse_rate(text: str, per: float) -> float:
    """Events in `per` seconds, from "0.08/year" or "1/2000h"."""
    match = _RATE.fullmatch(_plain(text))
    if not match or float(match[3] or 1) == 0:
        raise InputError(f'found {quote(text)}; expected a rate such as "0.08/year" or "1/2000h"')
    return float(match[1]) / (100 if match[2] else 1) * per / (float(match[3] or 1) * unit_seconds(match[4]))


def spell_duration(seconds: float) -> str:
    """A rough length of time for people to read."""
    for unit, size in (("d", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.0f} {unit}"
    return f"{seconds:.0f} s" if seconds >= 0.95 else f"{seconds:.1f} s"


def spell_time(wall: float) -> str:
    return datetime.fromtimestamp(wall, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def time_scale(unit: str | None, into_unit: str | None) -> float:
    """What to multiply a time by, to have it in another unit. Where either is not known they are taken as the same."""
    return unit_seconds(unit) / unit_seconds(into_unit) if unit and into_unit else 1.0
