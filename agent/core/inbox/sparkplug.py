"""Takes what Sparkplug nodes say to the sensors that read their metrics. Only a site with such a sensor loads this."""

from collections.abc import Callable, Container, Iterable, Sequence
from typing import NamedTuple

from agent.core.agenda import Agenda
from agent.core.context import LONG_AGO
from agent.core.inbox.routes import Gone, Part, Route
from devices.framing import Record
from devices.payload import Void
from devices.running import RUNNING
from devices.sensor import DOWN
from devices.sparkplug import wire
from devices.sparkplug.host import MOST_DEVICES, Event, Gap, Host, Loss, OutOfStep, Report
from devices.sparkplug.names import Address, read_topic
from devices.topics import Message, TopicIndex, fill
from policytables.errors import quote, suggest

_MOST_NAMES_COMPARED = 500
_WAIT_FOR_A_LATE_MESSAGE = 2.0

_Readers = dict[str, list[Route]]
"""The routes to one device, by the metric that they read."""


class Telling(NamedTuple):
    """What the sensors of one device are to hear."""

    topic: str
    parts: list[Part]


_FIRST_WAIT = 5.0
_LONGEST_WAIT = 300.0
_WAIT_AFTER_DEATH = 60.0
_NODES_A_SECOND = 100


class Rebirths:
    """When to ask a node for a rebirth. Every listener must then take in all its metrics, so ask seldom."""

    def __init__(self) -> None:
        self._agenda: Agenda[Address] = Agenda()
        self._asked: dict[Address, tuple[float, float]] = {}
        """For each node, when it was last asked, and how long the next request must wait."""

    @property
    def next_due(self) -> float:
        return self._agenda.next_due

    def start(self, nodes: Sequence[Address], now: float) -> None:
        """A new connection starts the waits afresh, but for the shortest."""
        self._asked = {node: (asked_at, _FIRST_WAIT) for node, (asked_at, _) in self._asked.items()}
        for place, node in enumerate(nodes):
            self.need(node, now + place // _NODES_A_SECOND, is_alive=True)

    def need(self, node: Address, now: float, is_alive: bool) -> None:
        """A dead node is asked too, later. Some use one bdSeq for every connection, and so may only seem dead."""
        if node not in self._asked and len(self._asked) >= MOST_DEVICES:
            return
        asked_at, wait = self._asked.setdefault(node, (LONG_AGO, _FIRST_WAIT))
        self._agenda.add(node, max(asked_at + wait, now if is_alive else now + _WAIT_AFTER_DEATH))

    def take_due(self, now: float, is_in_step: Callable[[Address], bool]) -> list[Address]:
        """The wait doubles for a node that does not answer, or that falls out of step again and again."""
        nodes = []
        while node := self._agenda.pop(now):
            if is_in_step(node):
                continue
            asked_at, wait = self._asked[node]
            was_calm = now - asked_at > 2 * wait
            wait = _FIRST_WAIT if was_calm else min(2 * wait, _LONGEST_WAIT)
            self._asked[node] = (now, wait)
            self._agenda.add(node, now + wait)
            nodes.append(node)
        return nodes


class SparkplugListener:
    def __init__(self, routes: Iterable[Route]) -> None:
        by_topic: dict[str, _Readers] = {}
        for route in routes:
            readers = by_topic.setdefault(route.location.topic, {})
            for metric in _metrics_of(route).values():
                readers.setdefault(metric, []).append(route)
        self._readers: TopicIndex[_Readers] = TopicIndex()
        self._heard_from: TopicIndex[Address] = TopicIndex()
        for topic, readers in by_topic.items():
            self._readers.add(topic, readers)
        self._nodes = list(dict.fromkeys(parsed[0].of_node for parsed in map(read_topic, by_topic) if parsed))
        for node in self._nodes:
            self._heard_from.add(node.subscription, node)
        self.host = Host(self._wanted_of)
        self._rebirths = Rebirths()
        self._gaps: dict[Address, float] = {}
        """For each node with a message missing, until when to wait for it."""
        self._standing: dict[Address, tuple[_Readers, dict[str, object]]] = {}
        """For each device that has been heard, its readers and the latest value of each of their metrics."""

    @property
    def subscriptions(self) -> list[str]:
        return [node.subscription for node in self._nodes]

    def routes_on(self, topic: str) -> list[Route]:
        parsed = read_topic(topic)
        return _distinct(self._readers_of(parsed[0]).values()) if parsed else []

    def _readers_of(self, address: Address) -> _Readers:
        matches = self._readers.match(address.topic("DATA"))
        if len(matches) == 1:
            return matches[0]
        merged: _Readers = {}
        for readers in matches:
            for metric, routes in readers.items():
                merged.setdefault(metric, []).extend(routes)
        return merged

    def _wanted_of(self, address: Address) -> Container[str] | None:
        return self._readers_of(address) or None

    # What comes in

    def is_for(self, topic: str) -> bool:
        return bool(self._heard_from.match(topic))

    def receive(self, message: Message, now: float) -> list[Telling]:
        tellings = self._tell(self.host.receive(message.topic, message.payload), now)
        if self._gaps:
            self._gaps = {node: until for node, until in self._gaps.items() if self.host.has_a_gap(node)}
        return tellings

    def give_up_waiting(self, now: float) -> list[Telling]:
        tellings = []
        for node in [node for node, until in self._gaps.items() if until <= now]:
            del self._gaps[node]
            tellings += self._tell(self.host.give_up(node), now)
        return tellings

    def forget_all(self, why: str) -> list[Telling]:
        """Nodes send at QoS 0, so whatever they say while we do not listen is lost."""
        self.host = Host(self._wanted_of)
        self._gaps = {}
        # The news of a loss may not have reached its sensors yet, so every device that they have known is named.
        return [self._lose(address, why) for address in self._standing]

    def _tell(self, events: list[Event], now: float) -> list[Telling]:
        tellings = []
        for event in events:
            match event:
                case Report(address):
                    tellings.append(Telling(address.topic("DATA"), self._report(event)))
                case Loss(address, why):
                    tellings.append(self._lose(address, why))
                case OutOfStep(node, _, is_alive):
                    self._rebirths.need(node, now, is_alive)
                case Gap(node):
                    self._gaps.setdefault(node, now + _WAIT_FOR_A_LATE_MESSAGE)
        return tellings

    def _lose(self, address: Address, why: str) -> Telling:
        readers, standing = self._standing.get(address, ({}, {}))
        standing.clear()
        return Telling(address.topic("DATA"), [(route, Gone(why)) for route in _distinct(readers.values())])

    def _report(self, report: Report) -> list[Part]:
        if report.address not in self._standing:
            if len(self._standing) >= MOST_DEVICES:
                return []
            self._standing[report.address] = (self._readers_of(report.address), {})
        readers, standing = self._standing[report.address]
        changed = report.changed
        if report.in_birth is not None:
            changed = {name: changed[name] if name in changed else _lacking(name, report.in_birth) for name in readers}
        standing |= changed
        record = Record(changed, is_restated=report.in_birth is not None)
        parts: list[Part] = []
        for route in _distinct(readers[name] for name in changed):
            if route.variable in route.asset.profile.feeds:
                # A step of an index needs all its channels, and those that have not changed are not sent.
                values = {key: standing[name] for key, name in _metrics_of(route).items() if name in standing}
                parts.append((route, Record(values, is_restated=record.is_restated)))
            else:
                parts.append((route, record))
        return parts

    # Asking for births

    def start(self, now: float) -> None:
        """Births are not retained, so each node that was born before we listened must be asked for one."""
        self._rebirths.start([node for node in self._nodes if "+" not in node.node], now)

    @property
    def next_due(self) -> float:
        return min([self._rebirths.next_due, *self._gaps.values()])

    def requests_due(self, now: float, wall: float) -> list[Message]:
        nodes = self._rebirths.take_due(now, self.host.is_in_step)
        return [Message(node.topic("CMD"), wire.encode({wire.REBIRTH: True}, wall)) for node in nodes]


def _metrics_of(route: Route) -> dict[str, str]:
    """The metrics that a route reads, by the keys under which it looks for them."""
    if feed := route.asset.profile.feeds.get(route.variable):
        return {metric: fill(metric, route.asset.name) for metric in feed.metrics}
    metric = str(route.location.field[0])
    return {metric: metric}


def _distinct(groups: Iterable[list[Route]]) -> list[Route]:
    """Whether a machine runs must be heard before what its other sensors read."""
    routes = list({id(route): route for group in groups for route in group}.values())
    if len(routes) > 1:
        routes.sort(key=lambda route: (route.variable != RUNNING.name, route.variable != DOWN.name))
    return routes


def _lacking(metric: str, in_birth: tuple[str, ...]) -> Void:
    hint = suggest(metric, in_birth[:_MOST_NAMES_COMPARED]) if in_birth else "it has none"
    return Void("missing_field", f"the birth has no metric {quote(metric)}; {hint[:400]}")
