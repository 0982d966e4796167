"""Where a site's sensors listen: the filters to subscribe to, and the routes from each message to its sensors."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from agent.core.asset.asset import Asset
from agent.core.inbox.routes import Route, Routes
from agent.core.inbox.silences import Silences
from agent.site import Site
from devices.framing import SPARKPLUG
from devices.locations import Role, locations
from devices.running import RUNNING
from devices.topics import fewest_filters

if TYPE_CHECKING:
    from agent.core.inbox.sparkplug import SparkplugListener


class Routing:
    """The routes of the site that is in force. A reload builds them anew."""

    def __init__(self, site: Site, assets: Mapping[str, Asset]) -> None:
        self.use_site(site, assets)

    def use_site(self, site: Site, assets: Mapping[str, Asset]) -> None:
        self.routes = Routes()
        # Whether a device is online, and its machine running, must be known before its retained reading comes.
        first = [site.topics.ack("+"), site.topics.sync]
        others: list[str] = []
        metrics: list[Route] = []
        timed: list[Route] = []
        for asset in assets.values():
            for variable, sensor in sorted(asset.profile.sensors.items(), key=lambda pair: pair[0] != RUNNING.name):
                for location in locations(sensor, asset.name):
                    route = Route(asset, variable, location)
                    if sensor.off_after:
                        timed.append(route)
                    if location.framing == SPARKPLUG:
                        metrics.append(route)
                        continue
                    self.routes.add(route)
                    (first if location.role is Role.AVAILABILITY else others).append(location.topic)
        self.silences = Silences(timed)
        self.sparkplug = _sparkplug_listener(metrics) if metrics else None
        self.subscriptions = fewest_filters(first + others + (self.sparkplug.subscriptions if self.sparkplug else []))

    def holds_count_on(self, topic: str) -> bool:
        """Whether only counted sensors listen on a topic, and each has its last reading on disk."""
        routes = [] if "+" in topic or "#" in topic else self.routes.on(topic)
        return bool(routes) and all(map(_is_counted_and_kept, routes))


def _sparkplug_listener(routes: list[Route]) -> "SparkplugListener":
    from agent.core.inbox.sparkplug import SparkplugListener

    return SparkplugListener(routes)


def _is_counted_and_kept(route: Route) -> bool:
    device = route.asset.sensors.sources[route.variable].devices.get("")
    is_counted = route.asset.tracker.counts_rises_of(route.variable) and route.location.role is Role.VALUE
    return is_counted and device is not None and device.kept
