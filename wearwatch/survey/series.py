"""One value that has been heard again and again: its range, its rate, and a sensor section that reads it."""

import json
import math
import re
from dataclasses import dataclass, field
from typing import Any

from devices.payload import Rejected, Void, number_or_word, unit_of

_MOST_WORDS = 4
_SECRET = re.compile(r"passw|secret|token|api.?key|credential|auth", re.IGNORECASE)
_OF_WEAR = re.compile(r"rms|vib|veloc|wear|temp|current|amps|power", re.IGNORECASE)
_MISSED_BEFORE_STALE = 4
_SOONEST_STALE_SECONDS = 30


@dataclass
class Series:
    place: dict[str, Any]
    """The sensor keys that lead to it, starting with `topic` or `sparkplug`."""
    extras: dict[str, Any] = field(default_factory=dict)
    readings: int = 0
    low: float = math.inf
    high: float = -math.inf
    unit: str = ""
    words: list[str] = field(default_factory=list)
    _times: int = 0
    """At how many different times it was heard, from `_first` to `_last`."""
    _first: float = 0.0
    _last: float = 0.0

    def add(self, raw: object, time: float | None) -> None:
        """Take in one reading. The time is None for a retained message, which says nothing of a rate."""
        self.readings += 1
        if time is not None and (not self._times or time > self._last):
            if not self._times:
                self._first = time
            self._last = time
            self._times += 1
        if _SECRET.search(f"{self.source} {self.name}"):
            self.words = ["(hidden)"]
            return
        value = _number_or_short_text(raw)
        if not isinstance(value, str):
            self.low = min(self.low, value)
            self.high = max(self.high, value)
            self.unit = self.unit or unit_of(raw)
        elif value not in self.words and len(self.words) <= _MOST_WORDS:
            self.words.append(value)

    @property
    def source(self) -> str:
        return str(self.place.get("topic") or f"sparkplug {self.place['sparkplug']}")

    @property
    def name(self) -> str:
        place = self.place
        path = place.get("metric") or place.get("field") or ""
        where = ", ".join(f"{key}={value}" for key, value in place.get("where", {}).items())
        return f"{path} ({where})" if where else str(path)

    @property
    def has_numbers(self) -> bool:
        return self.low <= self.high

    @property
    def every(self) -> float | None:
        """The mean seconds between its messages."""
        return (self._last - self._first) / (self._times - 1) if self._times > 1 else None

    @property
    def range(self) -> str:
        parts = [*self.words[:_MOST_WORDS], "..."] if len(self.words) > _MOST_WORDS else list(self.words)
        if self.has_numbers:
            numbers = f"{self.low:.7g}" if self.low == self.high else f"{self.low:.7g} to {self.high:.7g}"
            parts.insert(0, f"{numbers} {self.unit}".strip())
        return ", ".join(parts)

    @property
    def likeness_to_wear(self) -> tuple[object, ...]:
        """A key to choose the example by. A very large number is more likely a time or an id."""
        is_a_measurement = self.has_numbers and self.high < 1e9
        return (
            is_a_measurement,
            bool(_OF_WEAR.search(f"{self.source} {self.name}")),
            self.low < self.high,
            self.readings,
        )

    def section(self) -> str:
        """A sensor section that reads this value, as TOML."""
        keys = self.place | self.extras
        if self.unit:
            keys["unit"] = self.unit
        if self.every and self._times > 2 and "sparkplug" not in keys:
            round_seconds = math.ceil(_MISSED_BEFORE_STALE * self.every / 10) * 10
            keys["stale_after"] = f"{max(round_seconds, _SOONEST_STALE_SECONDS)}s"
        lines = ["[asset.sensor.wear]", *(f"{key} = {_toml(value)}" for key, value in keys.items())]
        if "binary" in keys:
            lines.append("# The device's manual has the type, the offset and the order of the bytes.")
        if self.has_numbers or "binary" in keys:
            lines.append("# bands = [2.8, 4.5, 7.1, 11.0]   # Put in the readings at which wear reaches each level.")
        else:
            lines.append("# map = { ok = 0, worn = 1 }   # Put in a level for each word.")
        return "\n".join(lines)


def _number_or_short_text(raw: object) -> float | str:
    if isinstance(raw, bytes):
        return f"{len(raw)} bytes: {raw[:12].hex()}"
    if isinstance(raw, Void):
        return f"({raw.reason.replace('_', ' ')})"
    try:
        value = number_or_word(raw)
    except Rejected:
        value = ""
    if isinstance(value, str):
        return (raw if isinstance(raw, str) else json.dumps(raw))[:30] or "(empty)"
    return value


def _toml(value: object) -> str:
    """Spell a value as TOML. What a device has named stays text, whatever signs it holds."""
    if isinstance(value, dict):
        pairs = (
            f"{key if re.fullmatch(r'[A-Za-z0-9_-]+', key) else _toml(key)} = {_toml(item)}"
            for key, item in value.items()
        )
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    if isinstance(value, str):
        escaped = (sign if sign.isprintable() and sign not in '"\\' else _escape(sign) for sign in value)
        return f'"{"".join(escaped)}"'
    return json.dumps(value)


def _escape(sign: str) -> str:
    if "\ud800" <= sign <= "\udfff":  # TOML cannot spell half of a pair.
        return "?"
    return f"\\{sign}" if sign in '"\\' else f"\\U{ord(sign):08X}"
