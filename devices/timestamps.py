"""A device's own time field, as seconds since 1970."""

import re
from datetime import datetime
from zoneinfo import ZoneInfo

from devices.payload import Rejected
from policytables.errors import quote

CLOCKS_MAY_DIFFER = 300.0
"""Seconds by which a device's clock may be ahead of ours."""


def parse_timestamp(raw: object, zone: str | None, wall: float) -> float:
    """ISO 8601, or a count of seconds, milliseconds, microseconds or nanoseconds."""
    try:
        if isinstance(raw, str) and not re.fullmatch(r"[0-9]+(\.[0-9]*)?", raw.strip()):
            moment = datetime.fromisoformat(raw.strip().upper())
            if moment.tzinfo:
                return moment.timestamp()
            # An hour comes twice when summer time ends: take the nearer.
            local = moment.replace(tzinfo=ZoneInfo(zone) if zone else None)
            return min((local.replace(fold=fold).timestamp() for fold in (0, 1)), key=lambda time: abs(time - wall))
        if isinstance(raw, str | int | float) and not isinstance(raw, bool) and 0 <= (seconds := float(raw)) < 1e20:
            while seconds >= 1e11:
                seconds /= 1000
            return seconds
    except (ValueError, OverflowError, OSError):
        pass
    raise Rejected("bad_timestamp", f"the timestamp {quote(raw)} is neither ISO 8601 nor a time since 1970")
