"""Times the silence of sensors that only ever send ON. Silence means nothing while the agent is not listening."""

from collections.abc import Iterable, Iterator

from agent.core.agenda import Agenda
from agent.core.inbox.routes import Route
from devices.locations import Role

_Key = tuple[str, str, str]
"""The asset, the variable and the member."""


class Silences:
    def __init__(self, routes: Iterable[Route]) -> None:
        self._routes = [route for route in routes if route.location.role is Role.VALUE]
        self._agenda: Agenda[_Key] = Agenda()
        self._ends: dict[_Key, tuple[float, Route]] = {}

    @property
    def next_due(self) -> float:
        return self._agenda.next_due

    def start(self, now: float) -> None:
        """Each alarm that is known has its whole time in which to sound."""
        for route in self._routes:
            named = route.location.member
            for member in [named] if isinstance(named, str) else route.asset.sensors.sources[route.variable].devices:
                self.heard(route, member, now)

    def heard(self, route: Route, member: str, now: float) -> None:
        source = route.asset.sensors.sources[route.variable]
        if source.sensor.off_after and (member == route.location.member or source.has_room_for(member)):
            key = (route.asset.name, route.variable, member)
            self._ends[key] = (now + source.sensor.off_after, route)
            self._agenda.add(key, now + source.sensor.off_after)

    def take_due(self, now: float) -> Iterator[tuple[Route, str]]:
        """Each alarm that has fallen silent, with its member."""
        while key := self._agenda.pop(now):
            end, route = self._ends[key]
            if end > now:
                self._agenda.add(key, end)
            else:
                del self._ends[key]
                yield route, key[2]

    def has_sounded_since(self, route: Route, member: str) -> bool:
        """Whether it was heard again after `take_due` gave it."""
        return (route.asset.name, route.variable, member) in self._ends
