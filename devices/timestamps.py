"""A device's own time field, as seconds since 1970."""

import re
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

from devices.payload import Rejected
from policytables.errors import InputError, quote

CLOCKS_MAY_DIFFER = 300.0
"""Seconds by which a device's clock may be ahead of ours."""

_UTC = re.compile(r" ?(?:UTC|GMT)$")
_LONGEST = 100


def parse_timestamp(raw: object, zone: str | None, wall: float, time_format: str | None = None) -> float:
    """Read a time in `time_format`, or else as ISO 8601, or as a count of s, ms, µs or ns since 1970."""
    try:
        if time_format:
            return _seconds(_in_own_format(str(raw).strip()[:_LONGEST], time_format), zone, wall)
        if isinstance(raw, str) and not re.fullmatch(r"[0-9]+(\.[0-9]*)?", raw.strip()):
            return _seconds(datetime.fromisoformat(_UTC.sub("Z", raw.strip().upper())), zone, wall)
        if isinstance(raw, str | int | float) and not isinstance(raw, bool) and 0 <= (seconds := float(raw)) < 1e20:
            while seconds >= 1e11:
                seconds /= 1000
            return seconds
    except (ValueError, OverflowError, OSError):
        pass
    if time_format:
        raise Rejected("bad_timestamp", f"the timestamp {quote(raw)} is not in the time_format {quote(time_format)}")
    problem = "is neither ISO 8601 nor a time since 1970; time_format can describe it"
    raise Rejected("bad_timestamp", f"the timestamp {quote(raw)} {problem}")


def _in_own_format(text: str, time_format: str) -> datetime:
    if not _UTC.search(text):
        return datetime.strptime(text, time_format)
    # The format may end with the zone, or leave it out.
    bare_format = _UTC.sub("", time_format.replace("%Z", "UTC"))
    return datetime.strptime(_UTC.sub("", text), bare_format).replace(tzinfo=UTC)


def _seconds(moment: datetime, zone: str | None, wall: float) -> float:
    if moment.tzinfo:
        return moment.timestamp()
    # An hour comes twice when summer time ends, so take the nearer.
    local = moment.replace(tzinfo=ZoneInfo(zone) if zone else None)
    return min((local.replace(fold=fold).timestamp() for fold in (0, 1)), key=lambda time: abs(time - wall))


def check_time_format(time_format: str) -> str:
    """Refuse a format that loses the year or the half of the day, which would date readings wrongly in silence."""
    example = datetime(2026, 1, 31, 14, 30, tzinfo=UTC)
    try:
        is_whole = parse_timestamp(example.strftime(time_format), "UTC", 0.0, time_format) == example.timestamp()
    except (Rejected, ValueError, re.error):
        is_whole = False
    if not is_whole:
        raise InputError(f'found {quote(time_format)}; expected a whole date and time, such as "%d/%m/%Y %H:%M:%S"')
    return time_format
