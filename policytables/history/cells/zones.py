"""The names of time zones, from the system's zone database."""

from collections import Counter
from datetime import datetime
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

UNIVERSAL = {"z": 0.0, "utc": 0.0, "gmt": 0.0, "ut": 0.0}
_GERMAN = {"mez": "cet", "mesz": "cest", "oez": "eet", "oesz": "eest", "wez": "wet", "wesz": "west"}
_WINTER_AND_SUMMER = (datetime(2024, 1, 15), datetime(2024, 7, 15))


@cache
def _zones() -> dict[str, ZoneInfo]:
    return {name.lower(): ZoneInfo(name) for name in sorted(available_timezones())}


def zone_named(name: str) -> ZoneInfo | None:
    """By a name such as europe/berlin."""
    return _zones().get(name)


def offsets_of(words: set[str]) -> dict[str, float]:
    """Seconds ahead of UTC, for each of the words that is an abbreviation such as cest.

    Some have several meanings, and then the others choose: IST is Irish beside GMT, and Israel's beside IDT.
    Where one stands alone, a wrong choice moves all times alike, which changes no estimate.
    """
    offsets = {word: UNIVERSAL[word] for word in words & UNIVERSAL.keys()}
    if words <= offsets.keys():
        return offsets
    wanted = {_GERMAN.get(word, word) for word in words}
    zones = [
        {str(zone.tzname(day)).lower(): zone.utcoffset(day) for day in _WINTER_AND_SUMMER} for zone in _zones().values()
    ]
    for word in words - offsets.keys():
        name = _GERMAN.get(word, word)
        votes = Counter((len(wanted & zone.keys()), zone[name]) for zone in zones if name in zone)
        if votes:
            _, offset = max(votes, key=lambda vote: (vote[0], votes[vote]))
            offsets[word] = offset.total_seconds() if offset else 0.0
    return offsets
