"""Listens to a site's sensors for a while, and says what each of them gave. This is the end of `check --live`."""

import shlex
import time
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from agent.core import events
from agent.core.core import Core
from agent.core.inbox.poller import Poller
from agent.core.inbox.routes import Route
from agent.core.records import CounterRecord, Saved
from agent.core.sources.counters import CounterDifference
from agent.mqtt.connecting import Connection, PlainListener, connect
from agent.site import Site
from agent.site.secrets import Secrets
from agent.storage.store import StoreError, read_readings
from devices.hour_meter import HourMeter
from devices.sparkplug.names import read_topic
from devices.topics import Message, fill
from policytables.errors import Failure
from wearwatch.checks.meanings import Listener, sensor_topics, spell_meaning, spell_unfamiliar

_SELF_EXPLAINING = ("offline", "bad_quality")
"""The reasons for a rejection that already say why the value is unknown."""


@dataclass
class Rejections:
    """The messages of one sensor that were rejected for one reason."""

    count: int = 0
    last: str = ""


@dataclass
class SensorReport:
    """What was heard of one variable of one asset."""

    asset: str
    variable: str
    topic: str
    messages: int = 0
    rejected: dict[str, Rejections] = field(default_factory=dict)
    value: float | None = None
    problem: str | None = None
    """Why there is no exact value."""
    counters: list[int | None] | None = None
    note: str | None = None
    """These two are given for a queue that is the difference of two counters."""
    unheard_channels: list[str] | None = None
    """The channels of a health index that no message has had. It is None until a message has had any."""
    unfamiliar_channels: list[str] | None = None
    """The channels whose last readings the health index would not use."""

    def as_document(self) -> dict[str, Any]:
        document = asdict(self)
        del document["unheard_channels"], document["unfamiliar_channels"]
        if not self.counters:
            del document["counters"], document["note"]
        return document


async def hear_sensors(site: Site, secrets: Secrets, duration: float) -> list[SensorReport]:
    """Listen with no session and under a name of its own, so that a running agent is not disturbed.

    It sends only polls, and requests for Sparkplug births.
    """
    listener = Listener(site, _saved_counters(site))
    reports = {
        (name, variable): SensorReport(name, variable, fill(sensor.topic, name))
        for name, profile in site.assets.items()
        for variable, sensor in profile.sensors.items()
    }

    def receive(message: Message) -> None:
        for route, meaning in listener.meanings(message):
            _count_message(reports[route.asset.name, route.variable], route, meaning)

    async with connect(site.settings.broker, secrets, PlainListener(receive)) as connection:
        if refused := await connection.subscribe(sensor_topics(listener.core)):
            raise Failure(f"the broker refused {len(refused)} subscriptions, such as {refused[0]}; check its ACL")
        await _poll_and_wait(site, connection, listener, duration)
    listener.tell(events.Tick())
    for report in reports.values():
        _conclude(report, site, listener.core)
    return list(reports.values())


def _saved_counters(site: Site) -> Saved:
    """What the agent has added to its counters, for their restarts and for `wearwatch set`."""
    try:
        readings = read_readings(site.state_dir).items()
    except StoreError:  # The agent has not yet run, or runs on another machine.
        return Saved()
    return Saved(
        readings={key: replace(each, stands=False) for key, each in readings if isinstance(each, CounterRecord)}
    )


async def _poll_and_wait(site: Site, connection: Connection, listener: Listener, duration: float) -> None:
    poller = Poller(site)
    poller.start(time.monotonic(), within=duration / 2)
    end = time.monotonic() + duration
    while time.monotonic() < end:
        for poll in poller.due(time.monotonic()):
            connection.publish(poll)
        listener.tell(events.Tick())
        for message in listener.unsent:
            if read_topic(message.topic):  # Of all that the core would send, only Sparkplug's requests go out.
                connection.publish(message)
        listener.unsent.clear()
        await connection.sleep(0.1)


def _count_message(report: SensorReport, route: Route, meaning: dict[str, Any]) -> None:
    report.messages += 1
    feed = route.asset.profile.feeds.get(route.variable)
    if feed and "value" in meaning:
        awaited = feed.channels if report.unheard_channels is None else report.unheard_channels
        report.unheard_channels = [name for name in awaited if name not in meaning["value"]]
        report.unfamiliar_channels = meaning.get("unfamiliar")
    if reason := meaning.get("rejected"):
        rejections = report.rejected.setdefault(reason, Rejections())
        rejections.count += 1
        rejections.last = spell_meaning(meaning)
        if reason not in _SELF_EXPLAINING:
            route.asset.sensors.quality[route.variable].explain("no message gave a reading")


def _conclude(report: SensorReport, site: Site, core: Core) -> None:
    """Fill in the value that the core has come to, or why it has none."""
    sensors = core.assets[report.asset].sensors
    source = sensors.sources[report.variable]
    span = source.span
    if span and span[0] == span[1]:
        report.value = span[0]
    if report.value and isinstance(source.decoder, HourMeter):
        report.value = source.decoder.reading(source.devices[""].raw)
    if isinstance(source, CounterDifference) and None not in source.counts:
        report.counters = list(source.counts)
        report.note = _about_counters(site, report.asset, source)

    if report.unheard_channels:
        report.problem = f"no message had a reading of {', '.join(report.unheard_channels)}"
    elif report.unfamiliar_channels:
        report.problem = spell_unfamiliar(report.unfamiliar_channels)
    elif report.value is None:
        report.problem = sensors.doubt(report.variable, core.context.now)


def _about_counters(site: Site, asset: str, counters: CounterDifference) -> str:
    arrived, left = counters.counts
    command = shlex.join(["wearwatch", "set", str(site.path), asset, f"{counters.variable}=N"])
    return (
        f"The counters read {arrived} in and {left} out, which gives {counters.difference} waiting. "
        f"If that is wrong, their offset is too: count the queue, and run {command}"
    )
