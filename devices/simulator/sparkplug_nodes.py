"""Simulated edge nodes. Simulated sensors give their metrics as JSON, and these send them on as Sparkplug B."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from devices.payload import Rejected, parse
from devices.sparkplug import wire
from devices.sparkplug.names import NAMESPACE, Address, read_topic
from devices.topics import Message


@dataclass
class _Node:
    seq: int = 0
    metrics: dict[Address, dict[str, object]] = field(default_factory=dict)


class SimulatedNodes:
    subscription = f"{NAMESPACE}/+/NCMD/+"

    def __init__(self) -> None:
        self._nodes: dict[Address, _Node] = {}

    def send(self, messages: Iterable[Message], wall: float) -> Iterator[Message]:
        """Turn JSON on a Sparkplug topic into Sparkplug. Any other message, and junk, passes as it is."""
        for message in messages:
            parsed = read_topic(message.topic)
            try:
                values = parse(message.payload) if parsed else None
            except Rejected:
                values = None
            if parsed and isinstance(values, dict):
                yield from self._report(parsed[0], values, wall)
            else:
                yield message

    def receive(self, message: Message, wall: float) -> list[Message]:
        """Answer a command to one of these nodes. Any command is taken for a request to be born again."""
        parsed = read_topic(message.topic)
        if not parsed:
            return []
        address, event = parsed
        return self._births(address, wall) if event == "CMD" and address in self._nodes else []

    def _report(self, address: Address, values: dict[str, object], wall: float) -> list[Message]:
        node = self._nodes.setdefault(address.of_node, _Node())
        known = node.metrics.setdefault(address, {})
        has_new_metric = not values.keys() <= known.keys()
        changed = {name: value for name, value in values.items() if known.get(name) != value}
        known |= values
        if has_new_metric:
            return self._births(address.of_node, wall)
        return [self._next(node, address.topic("DATA"), changed, wall)] if changed else []

    def _births(self, address: Address, wall: float) -> list[Message]:
        node = self._nodes[address]
        node.seq = 0
        own = {wire.SESSION: 0, wire.REBIRTH: False, **node.metrics.get(address, {})}
        births = {address: own} | {device: values for device, values in node.metrics.items() if device != address}
        return [self._next(node, each.topic("BIRTH"), values, wall) for each, values in births.items()]

    def _next(self, node: _Node, topic: str, values: dict[str, object], wall: float) -> Message:
        message = Message(topic, wire.encode(values, wall, node.seq))
        node.seq = (node.seq + 1) % 256
        return message
