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
_USES = {
    "km": "km kms kilometre kilometres kilometer kilometers",
    "mile": "mi mile miles",
    "cycle": "cycle cycles",
}
"""Ages that are not times. Only a meter can count them."""
_USE_OF = {name: use for use, names in _USES.items() for name in names.split()}
_KILOMETRES = {"km": 1.0, "mile": 1.609344}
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


def use_unit(unit: str | None) -> str | None:
    """The usual name of a unit of use, such as "mile" for "Miles". None for any other unit."""
    return _USE_OF.get((unit or "").strip().lower())


def spell_unit(unit: str) -> str:
    """The plural of a unit's full name, such as "hours" for "h"."""
    if use := use_unit(unit):
        return use if use == "km" else f"{use}s"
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
    """What to multiply an age by, to have it in another unit. Where either is not known they are taken as the same."""
    if not (unit and into_unit):
        return 1.0
    use = use_unit(unit)
    into_use = use_unit(into_unit)
    if not (use or into_use):
        return unit_seconds(unit) / unit_seconds(into_unit)
    if use in _KILOMETRES and into_use in _KILOMETRES:
        return _KILOMETRES[use] / _KILOMETRES[into_use]
    if use != into_use:
        raise InputError(
            f"{spell_unit(unit)} cannot be turned into {spell_unit(into_unit)}; "
            f'give the model the line time_unit = "{use or unit}"'
        )
    return 1.0


def parse_length(text: str, unit: str) -> float:
    """How many of a unit there are in "90min" or "5000 km"."""
    match = _PART.fullmatch(_plain(text))
    if match and (use_unit(match[2]) or use_unit(unit)):
        return float(match[1]) * time_scale(match[2], unit)
    return parse_duration(text) / unit_seconds(unit)


def spell_steps(steps: float, step: float | None) -> str:
    """As a length of time, where it is known how many seconds a step lasts."""
    return spell_duration(steps * step) if step else f"{steps:,.0f} step{'s' * (round(steps) != 1)}"
