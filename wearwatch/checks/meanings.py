"""What messages mean to a site's sensors, for `probe` and `check --live`."""

import time
from collections.abc import Iterable
from dataclasses import replace
from itertools import groupby
from typing import Any, cast

from agent.core import events
from agent.core.core import Core
from agent.core.effects import Publish, Save
from agent.core.inbox.routes import Part, Route, Silence
from agent.core.records import Saved
from agent.core.sources.news import Availability, Heard, Reading, Unreadable, Untimely, Withdrawn
from agent.site import Site
from devices.feed import Sample
from devices.framing import Record
from devices.locations import Role
from devices.payload import ABSENT, Rejected, missing_field
from devices.running import RUNNING
from devices.topics import Message
from policytables.errors import quote
from policytables.table import Table

Meaning = tuple[Route, dict[str, Any]]
"""A sensor, and what a reading meant to it, in the form that `probe --json` prints."""

_OF_SOUND_VALUES = ("out_of_order", "counter_jump", "too_many_members", "offline")
"""The reasons for which a source may refuse a value that was decoded well."""


def sensor_topics(core: Core) -> list[str]:
    """The core's subscriptions without the first two, which are for its own acks and markers."""
    return core.subscriptions[2:]


class Listener:
    """A core that hears and decides, but can order nothing. No gate hides a reading from it."""

    def __init__(self, site: Site, saved: Saved | None = None) -> None:
        profiles = {id(profile): replace(profile, running=None) for profile in site.assets.values()}
        ungated = replace(site, assets={name: profiles[id(profile)] for name, profile in site.assets.items()})
        self.core = Core(ungated, saved or Saved(), str, time.monotonic(), time.time())
        self.core.show_readings_to(self._note)
        self.unsent: list[Message] = []
        """What the core would publish. Since it cannot save, that is never a command."""
        self._found: list[tuple[int, Meaning]] = []
        """What the message in hand has meant so far, each with the identity of the record that it came from."""
        self._rejections: dict[tuple[str, str], Rejected | None] = {}
        for event in (events.StoreFailed(), events.Connected(resumed=False), events.CaughtUp()):
            self.tell(event)

    def tell(self, event: events.Event) -> None:
        """Give the core an event, and let it finish its work."""
        while True:
            self.core.handle(event, time.monotonic(), time.time())
            while effect := self.core.next_effect():
                if isinstance(effect, Save):
                    self.core.handle(events.StoreFailed(), time.monotonic(), time.time())
                elif isinstance(effect, Publish):
                    self.unsent.append(effect.message)
            if not self.core.busy:
                return
            event = events.Tick()

    def meanings(self, message: Message) -> list[Meaning]:
        """Give a message to the core, and say what each of its readings meant to each sensor that it is for."""
        self._found = []
        self.tell(message)
        meanings: list[Meaning] = []
        for _, of_one_record in groupby(self._found, key=lambda pair: pair[0]):
            # Of one record's meanings, people want the reading first and the running signal last.
            meanings += sorted((meaning for _, meaning in of_one_record), key=_is_of_running)
        return meanings

    def _note(self, part: Part, heard: Heard, message: Message) -> None:
        route, content = part
        if isinstance(content, Silence):
            return
        # A sound value may still be refused by its source, for what came before it.
        latest = route.asset.sensors.quality[route.variable].last_rejection
        is_new = latest is not self._rejections.get((route.asset.name, route.variable))
        self._rejections[route.asset.name, route.variable] = latest
        if latest and is_new and latest.reason in _OF_SOUND_VALUES:
            meaning = _why_rejected(latest)
        else:
            meaning = _meaning(part, heard)
        self._found.append((id(content), (route, _who(part, message) | meaning)))


def _is_of_running(meaning: Meaning) -> bool:
    route, _ = meaning
    return route.variable == RUNNING.name


def _who(part: Part, message: Message) -> dict[str, Any]:
    """Whose reading this is: the asset and the variable, and the member and the role where there are any."""
    (asset, variable, location), content = part
    found = {"asset": asset.name, "variable": variable}
    try:
        if member := location.member_in(message.topic, content if isinstance(content, Record) else None):
            found["member"] = member
    except Rejected:
        pass  # The meaning says so.
    return found if location.role is Role.VALUE else found | {"role": location.role}


def _meaning(part: Part, heard: Heard) -> dict[str, Any]:
    route, content = part
    match heard:
        case Reading(value=value, raw=raw):
            return _value(route, value, raw)
        case Availability(_, online):
            return {"online": online}
        case Unreadable(_, rejection) | Untimely(_, rejection) | Withdrawn(_, Rejected() as rejection):
            return _why_rejected(rejection)
        case Withdrawn(_, why):
            return {"rejected": "offline", "detail": why}
    # The agent has skipped it, as partial or as retained. A person still wants to know what it holds.
    if isinstance(content, Rejected):
        return _why_rejected(content)
    try:
        return _value_alone(route, cast(Record, content))
    except Rejected as rejection:
        return _why_rejected(rejection)


def _value_alone(route: Route, record: Record) -> dict[str, Any]:
    """Decode a record with no regard to its time or to what came before it."""
    asset, variable, location = route
    if feed := asset.profile.feeds.get(variable):
        return _value(route, 0, feed.sample(location, record, b""))
    raw = location.value_in(record)
    if raw is ABSENT:
        raise missing_field(location.field, record.body)
    return _value(route, asset.profile.decoders[variable].read(raw)[0], raw)


def _value(route: Route, value: int, raw: object) -> dict[str, Any]:
    profile = route.asset.profile
    if isinstance(raw, Sample):
        unfamiliar = _unfamiliar(profile.table, raw.values)
        return {"value": raw.values, "unfamiliar": unfamiliar} if unfamiliar else {"value": raw.values}
    if profile.hour_meter and route.variable == profile.hour_meter.variable.name:
        return {"value": profile.hour_meter.reading(raw)}
    return {"value": value}


def _unfamiliar(table: Table, values: dict[str, float]) -> list[str]:
    """The channels whose readings a health index would not use. A wrong unit of measure is the usual cause."""
    if not table.conduct.index:
        return []
    heard = [channel for channel in table.conduct.index.channels if channel.name in values]
    return [channel.name for channel in heard if not channel.is_familiar(values[channel.name])]


def _why_rejected(rejection: Rejected) -> dict[str, Any]:
    return {"rejected": rejection.reason, "detail": str(rejection)}


def spell_unfamiliar(channels: Iterable[str]) -> str:
    return f"far outside what the model has learnt, and so not used: {', '.join(channels)}"


def spell_meaning(found: dict[str, Any]) -> str:
    who = f"member {quote(found['member'])}" if "member" in found else "the device"
    if "rejected" in found:
        return f"no reading ({found['rejected']}): {found['detail']}"
    if "online" in found:
        return f"{who} is {'online' if found['online'] else 'offline'}"
    if "member" in found:
        return f"{who} {'counts' if found['value'] else 'does not count'}"
    if isinstance(found["value"], dict):
        readings = ", ".join(f"{channel} {value:g}" for channel, value in found["value"].items())
        return f"{readings}; {spell_unfamiliar(found['unfamiliar'])}" if "unfamiliar" in found else readings
    return f"{found['value']}" + (" departures" if "role" in found else "")
