"""Reads the moments and the lengths of time that flags give."""

import time
from datetime import datetime

from policytables.errors import InputError, about, quote
from policytables.units import parse_duration


def parse_moment(flag: str, text: str) -> float:
    """The Unix time of a date, or of a time ago such as 7d."""
    try:
        return datetime.fromisoformat(text).timestamp()
    except (ValueError, OverflowError):
        pass
    try:
        return time.time() - parse_duration(text)
    except InputError:
        raise InputError(f"{flag}: found {quote(text)}; expected 2026-03-01, 2026-03-01T08:00 or 7d") from None


def parse_length(flag: str, text: str) -> float:
    """The seconds in a time such as 3d. As in a site file, a plain number is seconds."""
    if text.replace(".", "", 1).isdecimal():
        return float(text)
    with about(flag):
        return parse_duration(text)
