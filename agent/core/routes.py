"""Which sensors a message is for: by its topic, and where devices share one, by its fields."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from agent.core.asset.asset import Asset
from devices.decoder import Tap
from devices.payload import ABSENT, Path, find
from devices.topics import TopicIndex


class Route(NamedTuple):
    asset: Asset
    variable: str
    tap: Tap


def _label(value: object) -> object:
    """Ids are not quantities: 17 is "17", but "1e3" is not "1000"."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return value if value is ABSENT else str(value).casefold()


class Junction:
    """The routes of one topic filter whose `where` looks at the same fields, however many devices those tell apart."""

    __slots__ = ("_paths", "_routes")

    def __init__(self, paths: tuple[Path, ...]) -> None:
        self._paths = paths
        self._routes: dict[tuple[object, ...], list[Route]] = {}

    def __iter__(self) -> Iterator[Route]:
        return (route for routes in self._routes.values() for route in routes)

    def add(self, route: Route) -> None:
        self._routes.setdefault(tuple(_label(value) for _, value in route.tap.where), []).append(route)

    def pick(self, document: object) -> Sequence[Route]:
        return self._routes.get(tuple([_label(find(document, path)) for path in self._paths]), ())


class Routes:
    def __init__(self) -> None:
        self._plain: TopicIndex[Route] = TopicIndex()
        self._shared: TopicIndex[Junction] = TopicIndex()
        self._junctions: dict[tuple[str, tuple[Path, ...]], Junction] = {}

    def add(self, route: Route) -> None:
        topic, paths = route.tap.topic, tuple(path for path, _ in route.tap.where)
        if not paths:
            self._plain.add(topic, route)
            return
        if (topic, paths) not in self._junctions:
            self._junctions[topic, paths] = Junction(paths)
            self._shared.add(topic, self._junctions[topic, paths])
        self._junctions[topic, paths].add(route)

    def on(self, topic: str) -> list[Route]:
        """All that listen on a topic, whatever the message."""
        return [*self._plain.match(topic), *(route for junction in self._shared.match(topic) for route in junction)]

    def of(self, topic: str, document: object) -> Sequence[Route]:
        routes = self._plain.match(topic)
        if self._junctions:
            for junction in self._shared.match(topic):
                routes = [*routes, *junction.pick(document)]
        return routes
