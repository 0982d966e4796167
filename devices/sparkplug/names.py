"""Sparkplug's topics, and the keys by which a site names a metric."""

import importlib
from typing import Any, NamedTuple

from policytables.errors import InputError, quote

NAMESPACE = "spBv1.0"

_KEYS_OF_OTHER_SENSORS = ("topic", "field", "where", "each", "member", "format", "split", "quality", "absent", "poll")
_KEYS_OF_TIME = ("stale_after", "availability", "timestamp", "timezone", "time_format")


class Address(NamedTuple):
    """An edge node, or one of its devices."""

    group: str
    node: str
    device: str = ""

    def __str__(self) -> str:
        return "/".join(filter(None, self))

    @property
    def of_node(self) -> "Address":
        return Address(self.group, self.node)

    def topic(self, event: str) -> str:
        """Its topic for an event: BIRTH, DATA, DEATH or CMD."""
        if self.device:
            return f"{NAMESPACE}/{self.group}/D{event}/{self.node}/{self.device}"
        return f"{NAMESPACE}/{self.group}/N{event}/{self.node}"

    @property
    def subscription(self) -> str:
        """A filter for all that the node sends. Its messages are numbered together, so each is needed to tell a gap."""
        return f"{NAMESPACE}/{self.group}/+/{self.node}/#"


def read_topic(topic: str) -> tuple[Address, str] | None:
    """Whose message it is, and BIRTH, DATA, DEATH or CMD. None for any other topic, such as a host's STATE."""
    levels = topic.split("/")
    if len(levels) not in (4, 5) or levels[0] != NAMESPACE or not all(levels):
        return None
    scope = levels[2][:1]  # It is N for a node, and D for a device.
    event = levels[2][1:]
    if scope != ("N" if len(levels) == 4 else "D") or event not in ("BIRTH", "DATA", "DEATH", "CMD"):
        return None
    return Address(levels[1], *levels[3:]), event


def sparkplug_as_topic(keys: dict[str, Any]) -> dict[str, Any]:
    """A sensor's keys, with the topic and the field at which the agent will find its metric's values."""
    if "sparkplug" not in keys:
        raise InputError('metric needs sparkplug, such as "Dairy/edge-a/pump3"')
    for key in _KEYS_OF_OTHER_SENSORS:
        if key in keys:
            raise InputError(f"{key} cannot go with sparkplug, where metric says what to read")
    for key in _KEYS_OF_TIME:
        if key in keys:
            raise InputError(f"{key} cannot go with sparkplug, where a value stands for as long as its node lives")
    if "+" in str(keys["sparkplug"]) and not (keys.get("count") and keys.get("members")):
        raise InputError("sparkplug can hold + only with count and members, where it stands for each member")
    _require_protobuf()
    found = {**keys, **_place(keys)}
    if (minus := keys.get("minus")) is not None:
        if not isinstance(minus, dict) or minus.keys() & {"topic", "field", "where"}:
            raise InputError('minus: expected its metric, as in { metric = "Out" }')
        found["minus"] = {**minus, **_place({**keys, **minus})}
    return found


def _place(keys: dict[str, Any]) -> dict[str, Any]:
    address = keys["sparkplug"]
    metric = keys.get("metric")
    parts = address.split("/") if isinstance(address, str) else []
    if len(parts) not in (2, 3) or not all(parts) or "#" in address or parts[0] in ("+", NAMESPACE):
        raise InputError(f'sparkplug: found {quote(address)}; expected "GROUP/NODE" or "GROUP/NODE/DEVICE"')
    if not (isinstance(metric, str) and metric):
        raise InputError("metric is missing; `wearwatch listen` lists those of a node")
    return {"topic": Address(*parts).topic("DATA"), "field": [metric]}


def _require_protobuf() -> None:
    """Refuse a site that needs protobuf where there is none. A running agent would fall over on its first message."""
    try:
        importlib.import_module("devices.sparkplug.wire")
    except ModuleNotFoundError:
        raise InputError("sparkplug needs the package protobuf; install it beside wearwatch") from None
