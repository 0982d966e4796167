"""The probe command: what a message would mean to an agent that has just started."""

import difflib
import os
import sys
from pathlib import Path

from agent.core.core import Core
from agent.site import load_site
from devices.payload import ABSENT, Rejected
from devices.sparkplug.names import read_topic
from devices.topics import Message
from policytables.errors import quote
from wearwatch.checks.meanings import Listener, spell_meaning
from wearwatch.output import print_json

_MOST_BYTES_READ = 4 * 1024 * 1024


def probe(site: Path, topic: str, payload: str, as_json: bool) -> None:
    listener = Listener(load_site(site))
    message = Message(topic, sys.stdin.buffer.read(_MOST_BYTES_READ) if payload == "-" else os.fsencode(payload))
    sparkplug = listener.core.fleet.sparkplug
    if sparkplug and (parsed := read_topic(topic)):
        sparkplug.host.assume_born(parsed[0])
    results = [found for _, found in listener.meanings(message)]
    if as_json:
        print_json(results)
    else:
        for found in results:
            print(f"{found['asset']}, {found['variable']}: {spell_meaning(found)}")
    if not results:
        print(_why_nothing(listener.core, message), file=sys.stderr if as_json else sys.stdout)


def _why_nothing(core: Core, message: Message) -> str:
    if core.fleet.sparkplug and core.fleet.sparkplug.is_for(message.topic):
        return (
            "The message names no metric that a sensor reads. One that uses aliases needs its birth, "
            "so try `wearwatch check --live`."
        )
    if routes := core.fleet.routes.on(message.topic):
        tap = routes[0].tap
        try:
            records = tap.framing.records(message.payload)
        except Rejected as rejection:
            return f"The topic matches, but {rejection}."
        if not records:
            return "The topic matches, but the message holds no record."
        differences = []
        for path, value in tap.where:
            found = list(dict.fromkeys(_spell_label(record.label(path)) for record in records[:20]))
            differences.append(f"{'.'.join(map(str, path))} to be {quote(value)}, and it is {' or '.join(found)}")
        return f"The topic matches, but `where` does not. {routes[0].asset.name} needs {'; '.join(differences)}."
    close = difflib.get_close_matches(message.topic, core.subscriptions[2:], n=3, cutoff=0.5)
    hint = f"The nearest topics are {', '.join(close)}" if close else f"One listens on {core.subscriptions[-1]}"
    return f"No sensor listens on {quote(message.topic, 200)}. {hint}. Letter case matters."


def _spell_label(label: object) -> str:
    return "absent" if label is ABSENT else quote(label)
