"""Which sensors a message is for: by its topic, and where devices share one, by the fields of each record."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from agent.core.asset.asset import Asset
from devices.framing import JSON, Framing, Record
from devices.locations import Location
from devices.payload import Path, Rejected, label_of, parse
from devices.topics import TopicIndex


class Route(NamedTuple):
    asset: Asset
    variable: str
    location: Location


class Silence(NamedTuple):
    """An alarm with `off_after` has not been repeated in time."""

    member: str


class Gone(NamedTuple):
    """A Sparkplug device's values no longer stand."""

    why: str


Part = tuple[Route, Record | Rejected | Silence | Gone]
"""What one sensor is to hear. A payload that could not be taken apart is a rejection."""


class Junction:
    """The routes of one topic filter whose `where` looks at the same fields, however many devices those tell apart."""

    __slots__ = ("_paths", "_routes")

    def __init__(self, paths: tuple[Path, ...]) -> None:
        self._paths = paths
        self._routes: dict[tuple[object, ...], list[Route]] = {}

    def __iter__(self) -> Iterator[Route]:
        return (route for routes in self._routes.values() for route in routes)

    def add(self, route: Route) -> None:
        self._routes.setdefault(tuple(label_of(value) for _, value in route.location.where), []).append(route)

    def pick(self, record: Record) -> Sequence[Route]:
        return self._routes.get(tuple([label_of(record.label(path)) for path in self._paths]), ())


class _Listeners:
    """The routes that have one framing."""

    def __init__(self, framing: Framing) -> None:
        self._framing = framing
        self._plain: TopicIndex[Route] = TopicIndex()
        self._shared: TopicIndex[Junction] = TopicIndex()
        self._junctions: dict[tuple[str, tuple[Path, ...]], Junction] = {}

    def add(self, route: Route) -> None:
        topic, paths = route.location.topic, tuple(path for path, _ in route.location.where)
        if not paths:
            self._plain.add(topic, route)
            return
        if (topic, paths) not in self._junctions:
            self._junctions[topic, paths] = Junction(paths)
            self._shared.add(topic, self._junctions[topic, paths])
        self._junctions[topic, paths].add(route)

    def on(self, topic: str) -> list[Route]:
        return [*self._plain.match(topic), *(route for junction in self._shared.match(topic) for route in junction)]

    def parts(self, topic: str, payload: bytes) -> list[Part]:
        plain = self._plain.match(topic)
        junctions = self._shared.match(topic) if self._junctions else ()
        if not (plain or junctions):
            return []
        try:
            # Plain JSON is nearly every message of most sites, and has just one record.
            records = [Record(parse(payload))] if self._framing is JSON else self._framing.records(payload)
        except Rejected as rejection:
            return [(route, rejection) for route in self.on(topic)]
        parts: list[Part] = []
        for record in records:
            for route in plain:
                parts.append((route, record))
            for junction in junctions:
                parts += [(route, record) for route in junction.pick(record)]
        return parts


class Routes:
    def __init__(self) -> None:
        self._json = _Listeners(JSON)
        self._by_framing: dict[Framing, _Listeners] = {}
        self._others: TopicIndex[_Listeners] = TopicIndex()
        self._indexed: set[tuple[str, Framing]] = set()

    def add(self, route: Route) -> None:
        topic, framing = route.location.topic, route.location.framing
        if framing == JSON:
            self._json.add(route)
            return
        if framing not in self._by_framing:
            self._by_framing[framing] = _Listeners(framing)
        self._by_framing[framing].add(route)
        if (topic, framing) not in self._indexed:
            self._indexed.add((topic, framing))
            self._others.add(topic, self._by_framing[framing])

    def on(self, topic: str) -> list[Route]:
        """All that listen on a topic, whatever the message."""
        everyone = (self._json, *dict.fromkeys(self._others.match(topic)))
        return [route for listeners in everyone for route in listeners.on(topic)]

    def parts(self, topic: str, payload: bytes) -> list[Part]:
        """Each record of a message with each sensor that it is for, in the order of the records."""
        parts = self._json.parts(topic, payload)
        if self._indexed:
            for listeners in dict.fromkeys(self._others.match(topic)):
                parts += listeners.parts(topic, payload)
        return parts
