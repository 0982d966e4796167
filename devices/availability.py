"""Whether a device says that it is online."""

from devices.payload import Rejected, key_of, number_or_word, require_number, require_word
from devices.sensor import Availability

# Homie's states are among these. A device that is in `alert`, or `sleeping`, still stands by its readings.
_WORDS = dict.fromkeys(("available", "connected", "ready", "sleeping", "alert"), True)
_WORDS |= dict.fromkeys(("unavailable", "disconnected", "lost", "init"), False)


def is_online(raw: object, rules: Availability | None) -> bool:
    """Read a device's word for its state: by the site's own rules first, and then by the usual words."""
    word = number_or_word(raw.get("state", raw) if isinstance(raw, dict) else raw)
    if rules:
        for key, online in rules.map.items():
            if key_of(key) == word:
                return bool(online)
        if rules.otherwise is not None:
            if isinstance(word, str) and word not in _WORDS:
                require_word(word)
            return bool(rules.otherwise)
    if isinstance(word, str) and word in _WORDS:
        return _WORDS[word]
    try:
        return require_number(word) != 0
    except Rejected as rejection:
        raise Rejected(rejection.reason, f"availability: {rejection}") from None


def says_offline(raw: object) -> bool:
    """Whether a value is a device's last will, sent on the topic of its readings."""
    return isinstance(raw, str) and raw.strip().casefold() in ("offline", "lost", "disconnected")
