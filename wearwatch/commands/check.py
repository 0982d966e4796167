"""The check command."""

import asyncio
import math
import shlex
import sys
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from agent.core import events
from agent.core.poller import Poller
from agent.core.records import CounterRecord, Saved
from agent.core.sources.counters import CounterDifference
from agent.mqtt import Inbox, connect
from agent.secrets import Secrets, read_secrets
from agent.site import Shape, Site, load_site
from agent.store import StoreError, read_readings
from devices.commands import CANCEL
from devices.hour_meter import HourMeter
from devices.running import gated_variable
from devices.sparkplug.names import read_topic
from devices.topics import Message, fill
from policytables.errors import Failure
from policytables.units import spell_duration
from wearwatch.checks.broker import try_broker
from wearwatch.checks.meanings import Listener, spell_meaning, spell_unfamiliar
from wearwatch.checks.notifications import check_addresses, send_trials
from wearwatch.output import print_json

_SHORTEST_SOUND_TOKEN = 16


def check(site: Path, live: bool, notify: bool, duration: float, as_json: bool) -> None:
    loaded = load_site(site)
    secrets = read_secrets(loaded)
    for name, shape in {id(shape): (name, shape) for name, shape in reversed(loaded.assets.items())}.values():
        for warning in _doubts(shape):
            print(f"Warning: asset {name!r}: {warning}", file=sys.stderr)
    for warning in _doubts_about_people(loaded, secrets):
        print(f"Warning: {warning}", file=sys.stderr)
    check_addresses(loaded, secrets)
    tables = sorted({shape.table.id for shape in loaded.assets.values()})
    if not as_json:
        print(f"{site} is valid: {_several(len(loaded.assets), 'asset')}, {_several(len(tables), 'table')}.")
    trials = send_trials(loaded, secrets) if notify else []
    for trial in () if as_json else trials:
        print(f"{trial['recipient']}: {trial['problem'] or 'a trial message was sent'}")
    findings = asyncio.run(try_broker(loaded, secrets)) if live else []
    if live and not as_json:
        print(f"The broker at {loaded.settings.mqtt.url}:", *(finding.text for finding in findings), sep="\n  ")
        print(f"Listening for {duration:g} s...", flush=True)
    sensors = asyncio.run(_listen(loaded, secrets, duration)) if live else []
    if as_json:
        report = {"site": loaded.settings.name, "assets": len(loaded.assets), "tables": tables, "sensors": sensors}
        report |= {"notify": trials} if notify else {}
        print_json(report | {"broker": {finding.name: finding.ok for finding in findings}})
    for sensor in () if as_json else sensors:
        value = (sensor["problem"] and f"UNKNOWN, {sensor['problem']}") or f"ok, {sensor['value']}"
        print(f"\n{sensor['asset']}, {sensor['variable']}: {value}")
        print(f"  {_several(sensor['messages'], 'message')} on {sensor['topic']}")
        if "note" in sensor:
            print(f"  {sensor['note']}")
        for rejection in sensor["rejected"].values():
            print(f"  {rejection['count']} gave {rejection['last']}")
    if failed := sum(bool(trial["problem"]) for trial in trials):
        raise Failure(f"{failed} of {len(trials)} trial messages could not be sent")
    if lacks := [finding.text for finding in findings if finding.needed and finding.ok is False]:
        raise Failure(f"the broker cannot do all that the agent needs. {' '.join(lacks)}")
    if blind := sum(bool(sensor["problem"]) for sensor in sensors):
        raise Failure(f"{blind} of {len(sensors)} sensors gave no exact value in {duration:g} s")


def _doubts(shape: Shape) -> Iterator[str]:
    """What is valid, but may not be what was meant."""
    settings, step = shape.settings, shape.table.conduct.step
    several = len(settings.names or ()) > 1
    if several and shape.sensors and "{name}" not in str([each.place for each in shape.sensors.values()]):
        yield "no sensor uses {name}, so all of these assets read the same devices"
    for name, action in settings.action.items():
        if several and action.topic and "{name}" not in f"{action.topic}{action.payload}":
            yield f"action.{name} does not use {{name}}, so all of these assets drive the same device"
        if name not in (CANCEL, *(decision.action for decision in shape.table.policy.decisions)):
            yield f"action.{name} is never used by this table"
        if action.ticket and shape.table.conduct.revocable and CANCEL not in settings.action:
            yield f"there is no action.cancel, so the ticket of action.{name} stays open if its order is called off"
    if step and (every := shape.inspect_every or shape.averaged_over) and not math.isclose(step, every, rel_tol=0.1):
        yield f"inspect_every is {spell_duration(every)}, and the table is for {spell_duration(step)}"
    if shape.feeds and shape.table.model.get("period") and not shape.averaged_over:
        yield "each message is one step, but the table was fitted to averages over a --period; see inspect_every"
    yield from _doubts_about_stops(shape)
    if shape.table.conduct.life:
        yield from _doubts_about_age(shape)


def _doubts_about_people(site: Site, secrets: Secrets) -> Iterator[str]:
    crew = site.settings.crew
    for recipient in site.settings.notify:
        modes = {shape.settings.mode for name, shape in site.assets.items() if recipient.covers(name)}
        if not modes:
            yield f"notify {recipient.label}: no asset has a name that fits its assets"
        elif modes == {"advise"} and "advice" not in recipient.on:
            yield f'notify {recipient.label}: its assets only advise, so it hears nothing until "advice" is in on'
    if secrets.crew_token and len(secrets.crew_token) < _SHORTEST_SOUND_TOKEN:
        yield "the crew's token is short enough to guess; make one with: openssl rand -hex 16"
    is_loopback = site.settings.http_address[0] in ("127.0.0.1", "localhost", "::1")
    if site.settings.notify and is_loopback and not (crew and crew.url):
        yield "the links in notifications will open only on this machine; see docs/people.md"


def _doubts_about_age(shape: Shape) -> Iterator[str]:
    if shape.initial_age is None:
        start = "at the meter's reading" if shape.hour_meter else "from 0"
        yield f"there is no initial_age, so the age starts {start}; `wearwatch set` can correct it"
    if not (shape.hour_meter or shape.running):
        yield "there is neither [asset.running] nor [asset.sensor.age], so the age is calendar time"


def _doubts_about_stops(shape: Shape) -> Iterator[str]:
    variable = gated_variable(shape.table)
    if shape.feeds and not shape.running:
        yield "there is no [asset.running], so the readings of a stopped machine go into its index; see docs/stops.md"
    if variable and shape.sensors[variable].bands and not shape.running:
        looks_like = "a new unit" if shape.decoders[variable].level_at_rest == 0 else "a failure"
        yield (
            f"sensor.{variable} has bands, but there is no [asset.running], "
            f"so a machine that is only stopped may look like {looks_like}; see docs/stops.md"
        )


def _several(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _saved_counters(site: Site) -> Saved:
    """What the agent has added to its counters, for their restarts and for `wearwatch set`."""
    try:
        readings = read_readings(site.state_dir).items()
    except StoreError:  # The agent has not yet run, or runs on another machine.
        return Saved()
    return Saved(
        readings={key: replace(each, stands=False) for key, each in readings if isinstance(each, CounterRecord)}
    )


def _about_counters(site: Site, asset: str, counters: CounterDifference) -> str:
    arrived, left = counters.counts
    command = shlex.join(["wearwatch", "set", str(site.path), asset, f"{counters.variable}=N"])
    return (
        f"The counters read {arrived} in and {left} out, which gives {counters.difference} waiting. "
        f"If that is wrong, their offset is too: count the queue, and run {command}"
    )


async def _listen(site: Site, secrets: Secrets, duration: float) -> list[dict[str, Any]]:
    """With no session and a name of its own, so that a running agent is not disturbed.

    It sends only polls, and requests for Sparkplug births.
    """
    listener = Listener(site, _saved_counters(site))
    core = listener.core
    heard: dict[tuple[str, str], dict[str, Any]] = {
        (name, variable): {"topic": fill(sensor.topic, name), "messages": 0, "rejected": {}}
        for name, shape in site.assets.items()
        for variable, sensor in shape.sensors.items()
    }

    def receive(message: Message) -> None:
        for route, found in listener.meanings(message):
            report = heard[route.asset.name, route.variable]
            report["messages"] += 1
            if (feed := route.asset.shape.feeds.get(route.variable)) and "value" in found:
                report["lacks"] = [name for name in report.get("lacks", feed.channels) if name not in found["value"]]
                report["unfamiliar"] = found.get("unfamiliar")
            if reason := found.get("rejected"):
                count = report["rejected"].get(reason, {"count": 0})["count"]
                report["rejected"][reason] = {"count": count + 1, "last": spell_meaning(found)}
                if reason not in ("offline", "bad_quality"):  # These say why the value is unknown.
                    route.asset.sensors.quality[route.variable].explain("no message gave a reading")

    async with connect(site.settings.mqtt, secrets, Inbox(receive)) as link:
        if refused := await link.subscribe(core.subscriptions[2:]):
            raise Failure(f"the broker refused {len(refused)} subscriptions, such as {refused[0]}; check its ACL")
        poller = Poller(site)
        poller.start(time.monotonic(), within=duration / 2)
        end = time.monotonic() + duration
        while time.monotonic() < end:
            for poll in poller.due(time.monotonic()):
                link.publish(poll)
            listener.tell(events.Tick())
            for message in listener.unsent:
                if read_topic(message.topic):
                    link.publish(message)
            listener.unsent.clear()
            await link.sleep(0.1)
    listener.tell(events.Tick())
    for (name, variable), report in heard.items():
        sensors = core.assets[name].sensors
        span = sensors.sources[variable].span
        report["value"] = span[0] if span and span[0] == span[1] else None
        if report["value"] and isinstance(meter := sensors.sources[variable].decoder, HourMeter):
            report["value"] = meter.reading(sensors.sources[variable].devices[""].raw)
        report["problem"] = sensors.doubt(variable, core.context.now) if report["value"] is None else None
        if isinstance(counters := sensors.sources[variable], CounterDifference) and None not in counters.counts:
            report["counters"] = list(counters.counts)
            report["note"] = _about_counters(site, name, counters)
        if unfamiliar := report.pop("unfamiliar", None):
            report["problem"] = spell_unfamiliar(unfamiliar)
        if lacking := report.pop("lacks", None):
            report["problem"] = f"no message had a reading of {', '.join(lacking)}"
    return [{"asset": name, "variable": variable, **report} for (name, variable), report in heard.items()]
