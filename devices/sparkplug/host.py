"""Follows the lives of Sparkplug nodes, and says what each message tells of their metrics. There is no I/O here.

A node reports only changes. So its values stand only while we have heard its birth and every message since.
"""

import zlib
from collections.abc import Callable, Container, Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from devices.payload import Rejected, Void
from devices.sparkplug import wire
from devices.sparkplug.names import Address, read_topic

MOST_DEVICES = 40_000
_LONGEST_NAME = 1000
_FARTHEST_AHEAD = 32
_LOST = "a message of its Sparkplug node was lost"


class Report(NamedTuple):
    """New values of one node's or one device's metrics. A `Void` stands for a metric that has none."""

    address: Address
    changed: dict[str, object]
    in_birth: tuple[str, ...] | None = None
    """For a birth, the names of all its metrics."""


class Loss(NamedTuple):
    """The values of this node or device no longer stand."""

    address: Address
    why: str


class OutOfStep(NamedTuple):
    """Nothing that this node says can be used until it is born again."""

    node: Address
    why: str
    is_alive: bool = True


class Gap(NamedTuple):
    """A message has overtaken another. Call `give_up` if that one does not come soon."""

    node: Address


Event = Report | Loss | OutOfStep | Gap


@dataclass(slots=True)
class _Device:
    """What a birth has told of a device, or of the node's own metrics."""

    wanted: Container[str]
    names: dict[int, str] = field(default_factory=dict)
    """The name of each metric, by its alias."""
    datatypes: dict[str, int] = field(default_factory=dict)
    members: dict[str, list[str]] = field(default_factory=dict)
    """The wanted members of each template's instance."""


@dataclass(slots=True)
class _Node:
    session: object
    """The birth's bdSeq, if it had one."""
    seq: int | None
    checksum: int = 0
    devices: dict[Address, _Device] = field(default_factory=dict)
    early: dict[int, tuple[Address, str, bytes]] = field(default_factory=dict)
    """The address, the event and the payload of each message that waits for an earlier one, by its seq."""


class _UnknownAlias(Exception):
    pass


class Host:
    def __init__(self, wanted_of: Callable[[Address], Container[str] | None]) -> None:
        """`wanted_of` gives the names of the metrics to follow, or None for a device that nobody listens to."""
        self._wanted_of = wanted_of
        self._nodes: dict[Address, _Node] = {}
        self._device_count = 0

    def is_in_step(self, node: Address) -> bool:
        return node in self._nodes

    def assume_born(self, address: Address) -> None:
        """Take a birth as heard, for `probe`, which sees one message alone. Metrics with names can then be read."""
        node = _Node(session=None, seq=None)
        self._nodes[address.of_node] = node
        self._admit(node, address)

    def has_a_gap(self, node: Address) -> bool:
        return node in self._nodes and bool(self._nodes[node].early)

    def give_up(self, node: Address) -> list[Event]:
        return self._out_of_step(node, _LOST) if self.has_a_gap(node) else []

    def receive(self, topic: str, data: bytes) -> list[Event]:
        parsed = read_topic(topic)
        if not parsed:
            return []
        events = self._take(*parsed, data)
        while (node := self._nodes.get(parsed[0].of_node)) and node.seq is not None:
            if (waiting := node.early.pop((node.seq + 1) % 256, None)) is None:
                break
            events += self._take(*waiting)
        return events

    def _take(self, address: Address, event: str, data: bytes) -> list[Event]:
        if event == "CMD":
            return []
        try:
            payload = wire.decode(data)
            if not address.device and event == "BIRTH":
                return self._node_born(address, payload)
            if not address.device and event == "DEATH":
                return self._node_died(address, payload)
            return self._take_in_sequence(address, event, payload, data)
        except Rejected as rejection:
            return self._out_of_step(address, str(rejection))
        except _UnknownAlias:
            return self._out_of_step(address, "its Sparkplug node used an alias that its birth did not have")

    def _take_in_sequence(self, address: Address, event: str, payload: wire.Payload, data: bytes) -> list[Event]:
        node = self._nodes.get(address.of_node)
        if node is None:
            return self._out_of_step(address, "the birth of its Sparkplug node has not been heard")
        checksum = zlib.crc32(data)
        seq = payload.seq if payload.HasField("seq") else None
        if seq is not None and (seq, checksum) == (node.seq, node.checksum):
            return []  # A bridge, or a second subscription, has doubled it.
        expected = None if node.seq is None else (node.seq + 1) % 256
        if seq is not None and expected is not None and seq != expected:
            if (seq - expected) % 256 > _FARTHEST_AHEAD:
                return self._out_of_step(address, _LOST)
            # A cluster of brokers may change the order of messages, so the specification asks a host to wait.
            message = (address, event, data)
            if node.early.setdefault(seq, message) != message:
                return self._out_of_step(address, "two different messages of its Sparkplug node had the same seq")
            return [Gap(address.of_node)]
        node.seq = expected if seq is None else seq
        node.checksum = checksum
        if event == "BIRTH":
            return self._born(node, address, payload)
        if event == "DEATH":
            return self._drop(node, address, "its Sparkplug device has died")
        if device := node.devices.get(address):
            return [Report(address, values) for values in _moments(_values(device, payload.metrics))]
        if self._wanted_of(address) is None or self._device_count >= MOST_DEVICES:
            return []
        return self._out_of_step(address, "the birth of its Sparkplug device has not been heard")

    def _node_born(self, address: Address, payload: wire.Payload) -> list[Event]:
        losses = self._forget(address, "its Sparkplug node was born again, and has not yet named its device")
        if len(self._nodes) >= MOST_DEVICES:
            return losses
        node = _Node(_session(payload), payload.seq if payload.HasField("seq") else None)
        self._nodes[address] = node
        # The node's own metrics pass from one birth to the next without a moment of being unknown.
        return [loss for loss in losses if loss[0] != address] + self._born_or_lost(node, address, payload)

    def _born_or_lost(self, node: _Node, address: Address, payload: wire.Payload) -> list[Event]:
        try:
            return self._born(node, address, payload)
        except Rejected as rejection:
            return self._out_of_step(address, str(rejection))

    def _node_died(self, address: Address, payload: wire.Payload) -> list[Event]:
        node = self._nodes.get(address)
        session = _session(payload)
        if node and None not in (session, node.session) and session != node.session:
            return []  # It is the last will of an earlier connection.
        why = "its Sparkplug node has died"
        return [*self._forget(address, why), OutOfStep(address, why, is_alive=False)]

    def _born(self, node: _Node, address: Address, payload: wire.Payload) -> list[Event]:
        if not (device := self._admit(node, address)):
            return []
        names = []
        values: dict[str, object] = {}
        for name, metric in _named(payload.metrics, device, in_birth=True):
            names.append(name)
            if metric.HasField("alias"):
                device.names[metric.alias] = name
            if name in device.wanted:
                device.datatypes[name] = metric.datatype
                if name not in values:
                    for instance in _instances_above(name):
                        device.members.setdefault(instance, []).append(name)
                if metric.is_historical:
                    values.setdefault(name, Void("no_value", "the birth gives only a historical value"))
                else:
                    values[name] = wire.value_of(metric, metric.datatype)
        return [Report(address, values, tuple(names))]

    def _admit(self, node: _Node, address: Address) -> _Device | None:
        """Begin to follow a device afresh. Returns None if nobody listens to it, or there are too many."""
        self._drop(node, address, "")
        wanted = self._wanted_of(address)
        if wanted is None or self._device_count >= MOST_DEVICES:
            return None
        self._device_count += 1
        node.devices[address] = _Device(wanted)
        return node.devices[address]

    def _drop(self, node: _Node, address: Address, why: str) -> list[Event]:
        if node.devices.pop(address, None) is None:
            return []
        self._device_count -= 1
        return [Loss(address, why)]

    def _forget(self, address: Address, why: str) -> list[Event]:
        node = self._nodes.pop(address, None)
        if node is None:
            return []
        losses = []
        for device in list(node.devices):
            losses += self._drop(node, device, why)
        return losses

    def _out_of_step(self, address: Address, why: str) -> list[Event]:
        return [*self._forget(address.of_node, why), OutOfStep(address.of_node, why)]


def _instances_above(name: str) -> list[str]:
    """The template instances that a metric may be a member of. For a/b/c they are a and a/b."""
    return [name[:end] for end, sign in enumerate(name) if sign == "/"]


def _session(payload: wire.Payload) -> object:
    for metric in payload.metrics:
        if metric.name == wire.SESSION.encode():
            session = wire.value_of(metric, 0)
            return None if isinstance(session, Void) else session
    return None


def _named(metrics: Iterable[wire.Metric], device: _Device, in_birth: bool) -> Iterator[tuple[str, wire.Metric]]:
    """Each metric with its name. A template's instance is followed by its members, as INSTANCE/MEMBER."""
    unfinished = [("", iter(metrics))]
    for _ in range(wire.MAX_METRICS):
        while unfinished and (metric := next(unfinished[-1][1], None)) is None:
            unfinished.pop()
        if not unfinished or metric is None:
            return
        if metric.name or in_birth:
            name = (unfinished[-1][0] + metric.name[:_LONGEST_NAME].decode(errors="replace"))[:_LONGEST_NAME]
        elif (name := device.names.get(metric.alias, "")) == "":
            raise _UnknownAlias
        if metric.HasField("template_value"):
            if metric.template_value.is_definition or (metric.is_historical and not in_birth):
                continue
            unfinished.append((f"{name}/", iter(metric.template_value.metrics)))
        yield name, metric
    raise Rejected("too_large", f"the Sparkplug payload has more metrics than the limit of {wire.MAX_METRICS:,}")


def _values(device: _Device, metrics: Iterable[wire.Metric]) -> Iterator[tuple[str, object]]:
    for name, metric in _named(metrics, device, in_birth=False):
        if metric.is_historical:
            continue
        if name in device.wanted:
            yield name, wire.value_of(metric, device.datatypes.get(name) or metric.datatype)
        elif metric.is_null:  # A template's instance that is null takes its members with it.
            yield from ((member, Void("no_value", "the metric is null")) for member in device.members.get(name, ()))


def _moments(values: Iterable[tuple[str, object]]) -> list[dict[str, object]]:
    """Split a message's values wherever a metric comes again. Its several values come with the oldest first."""
    moments: list[dict[str, object]] = []
    for name, value in values:
        if not moments or name in moments[-1]:
            moments.append({})
        moments[-1][name] = value
    return moments
