"""The probe command: what a message would mean to an agent that has just started."""

import difflib
import os
import sys
import time
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from agent.core import events
from agent.core.core import Core
from agent.core.effects import Save
from agent.core.records import Saved
from agent.core.routes import Route
from agent.site import Site, load_site
from devices.decoder import Role, is_online, missing_field
from devices.payload import ABSENT, MAX_BYTES, Rejected, find, parse
from devices.running import RUNNING
from devices.topics import Message
from policytables.errors import quote
from policytables.table import Table
from wearwatch.output import print_json

_OF_SOUND_VALUES = (
    "bad_timestamp",
    "future_timestamp",
    "old_timestamp",
    "out_of_order",
    "counter_jump",
    "too_many_members",
)


def listening_core(site: Site) -> Core:
    """A core that hears and decides, but can order nothing. No gate hides a reading from it."""
    shapes = {id(shape): replace(shape, running=None) for shape in site.assets.values()}
    ungated = replace(site, assets={name: shapes[id(shape)] for name, shape in site.assets.items()})
    core = Core(ungated, Saved(), str, time.monotonic(), time.time())
    for event in (events.StoreFailed(), events.Connected(resumed=False), events.CaughtUp()):
        tell(core, event)
    return core


def tell(core: Core, event: events.Event) -> None:
    """Give a listening core an event, and let it finish its work. None of its effects is carried out."""
    while True:
        core.handle(event, time.monotonic(), time.time())
        while effect := core.next_effect():
            if isinstance(effect, Save):
                core.handle(events.StoreFailed(), time.monotonic(), time.time())
        if not core.busy:
            return
        event = events.Tick()


def meanings(core: Core, message: Message) -> list[tuple[Route, dict[str, Any]]]:
    """Give a message to the core, and say what it meant to each sensor that it is for."""
    try:
        document = parse(message.payload)
    except Rejected as rejection:
        routes = core.fleet.routes.on(message.topic)
        return [(route, _listener(route, message) | _why_rejected(rejection)) for route in _running_last(routes)]
    routes = _running_last(core.fleet.routes.of(message.topic, document))
    earlier = [route.asset.sensors.quality[route.variable].last_rejection for route in routes]
    tell(core, message)
    return [
        (route, _listener(route, message) | _meaning(route, document, rejection))
        for route, rejection in zip(routes, earlier, strict=True)
    ]


def _running_last(routes: Iterable[Route]) -> list[Route]:
    return sorted(routes, key=lambda route: route.variable == RUNNING.name)


def _meaning(route: Route, document: object, earlier_rejection: Rejected | None) -> dict[str, Any]:
    asset, variable, tap = route
    raw = find(document, tap.field)
    try:
        if raw is ABSENT:
            raise missing_field(tap, document)
        if tap.role is Role.AVAILABILITY:
            return {"online": is_online(raw)}
        if feed := asset.shape.feeds.get(variable):
            value: object = feed.sample(raw, b"").values
        elif (meter := asset.shape.hour_meter) and variable == meter.variable.name:
            value = meter.reading(raw)
        else:
            value, _ = asset.shape.decoders[variable].read(raw)
    except Rejected as rejection:
        return _why_rejected(rejection)
    # A sound value may still be rejected, for its timestamp or for what came before it.
    latest = asset.sensors.quality[variable].last_rejection
    if latest and latest is not earlier_rejection and latest.reason in _OF_SOUND_VALUES:
        return _why_rejected(latest)
    unfamiliar = _unfamiliar(asset.shape.table, value)
    return {"value": value, "unfamiliar": unfamiliar} if unfamiliar else {"value": value}


def _unfamiliar(table: Table, value: object) -> list[str]:
    """The channels whose readings a health index would not use. A wrong unit of measure is the usual cause."""
    if not (table.conduct.index and isinstance(value, dict)):
        return []
    read = [channel for channel in table.conduct.index.channels if channel.name in value]
    return [channel.name for channel in read if not channel.is_familiar(value[channel.name])]


def spell_unfamiliar(channels: Iterable[str]) -> str:
    return f"far outside what the model has learnt, and so not used: {', '.join(channels)}"


def _listener(route: Route, message: Message) -> dict[str, Any]:
    tap, found = route.tap, {"asset": route.asset.name, "variable": route.variable}
    member = tap.member_in(message.topic)
    return found | ({"member": member} if member else {}) | ({"role": tap.role} if tap.role is not Role.VALUE else {})


def _why_rejected(rejection: Rejected) -> dict[str, str]:
    return {"rejected": rejection.reason, "detail": str(rejection)}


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


def _why_nothing(core: Core, message: Message) -> str:
    if routes := core.fleet.routes.on(message.topic):
        document = parse(message.payload)
        wanted = [(".".join(map(str, path)), value, find(document, path)) for path, value in routes[0].tap.where]
        differences = (f"{p} to be {quote(v)}, and it is {'absent' if f is ABSENT else quote(f)}" for p, v, f in wanted)
        return f"The topic matches, but `where` does not. {routes[0].asset.name} needs {'; '.join(differences)}."
    close = difflib.get_close_matches(message.topic, core.subscriptions[2:], n=3, cutoff=0.5)
    hint = f"The nearest topics are {', '.join(close)}" if close else f"One listens on {core.subscriptions[-1]}"
    return f"No sensor listens on {quote(message.topic, 200)}. {hint}. Letter case matters."


def probe(site: Path, topic: str, payload: str, as_json: bool) -> None:
    core = listening_core(load_site(site))
    message = Message(topic, sys.stdin.buffer.read(MAX_BYTES + 1) if payload == "-" else os.fsencode(payload))
    results = [found for _, found in meanings(core, message)]
    if as_json:
        print_json(results)
    else:
        for found in results:
            print(f"{found['asset']}, {found['variable']}: {spell_meaning(found)}")
    if not results:
        print(_why_nothing(core, message), file=sys.stderr if as_json else sys.stdout)
