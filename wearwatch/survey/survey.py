"""Sorts what is heard on a broker into series. There is no I/O here, and its memory is bounded."""

from collections import Counter
from typing import Any

from devices.payload import Rejected, Void
from devices.sparkplug import wire
from devices.sparkplug.host import Gap, Host, OutOfStep, Report
from devices.sparkplug.names import NAMESPACE, Address
from devices.topics import Message
from wearwatch.survey.guessing import values_of
from wearwatch.survey.series import Series

MAX_SERIES = 5000

_OF_THE_PROTOCOL = (wire.SESSION, "Node Control/", "Device Control/")


class _EveryMetric:
    """Stands for the set of all metrics, apart from those of the protocol itself."""

    def __contains__(self, name: object) -> bool:
        return not str(name).startswith(_OF_THE_PROTOCOL)


class Survey:
    def __init__(self) -> None:
        self.messages = 0
        self.is_full = False
        self.unborn: dict[Address, bool] = {}
        """The Sparkplug nodes that have spoken without a birth, each with whether it has been asked for one."""
        self._host = Host(lambda _: _EveryMetric())
        self._series: dict[str, Series] = {}
        self._by_device: dict[str, Series] = {}
        """The same values again, kept apart by a field that may name their device."""

    def hear(self, message: Message, now: float, wall: float) -> None:
        self.messages += 1
        if message.topic.startswith(f"{NAMESPACE}/"):
            self._hear_sparkplug(message, now)
            return
        time = None if message.retained else now
        try:
            values = values_of(message.payload, wall)
        except Rejected as rejection:
            self._add(self._series, {"topic": message.topic}, Void(rejection.reason, ""), {}, time)
            return
        for place, value, extras, device in values[:MAX_SERIES]:
            self._add(self._series, {"topic": message.topic, **place}, value, extras, time)
            if device and place.get("field") not in list(device):
                self._add(self._by_device, {"topic": message.topic, "where": device, **place}, value, extras, time)

    def _hear_sparkplug(self, message: Message, now: float) -> None:
        for event in self._host.receive(message.topic, message.payload):
            if isinstance(event, Report):
                time = now if event.in_birth is None else None
                for metric, value in event.changed.items():
                    self._add(self._series, {"sparkplug": str(event.address), "metric": metric}, value, {}, time)
            elif isinstance(event, OutOfStep) and event.is_alive and len(self.unborn) < MAX_SERIES:
                self.unborn.setdefault(event.node, False)
            elif isinstance(event, Gap):
                self._host.give_up(
                    event.node
                )  # A survey can spare a few values, and the next message asks for a birth.

    def _add(
        self, kept: dict[str, Series], place: dict[str, Any], value: object, extras: dict[str, Any], time: float | None
    ) -> None:
        key = repr(place)[:2000]
        if key not in kept and len(kept) >= MAX_SERIES:
            if kept is self._series:
                self.is_full = True
            return
        series = kept.setdefault(key, Series(place))
        series.extras |= extras
        series.add(value, time)

    def births_to_ask_for(self, wall: float) -> list[Message]:
        """Requests for the births that are missing, without which metrics have no names. Each node is asked once."""
        nodes = [node for node, was_asked in self.unborn.items() if not was_asked]
        self.unborn |= dict.fromkeys(nodes, True)
        return [Message(node.topic("CMD"), wire.encode({wire.REBIRTH: True}, wall)) for node in nodes]

    def silent_nodes(self) -> list[Address]:
        """The nodes that were asked for a birth, and gave none."""
        addresses = [each.place["sparkplug"] for each in self.series() if "sparkplug" in each.place]
        nodes_heard = {"/".join(address.split("/")[:2]) for address in addresses}
        return [node for node in self.unborn if str(node) not in nodes_heard]

    def series(self) -> list[Series]:
        """All that was heard, by topic. On a topic that devices share, each device has series of its own."""
        shared = self._shared_topics()
        whole = [each for each in self._series.values() if each.source not in shared or "each" in each.place]
        apart = [each for each in self._by_device.values() if each.source in shared]
        return sorted(whole + apart, key=lambda each: each.source)

    def _shared_topics(self) -> set[str]:
        """The topics with several ids, of which one has come again. An id that never does only numbers messages."""
        ids = {(each.source, repr(each.place["where"])) for each in self._by_device.values()}
        ids_on = Counter(topic for topic, _ in ids)
        return {each.source for each in self._by_device.values() if ids_on[each.source] > 1 and each.readings > 1}
