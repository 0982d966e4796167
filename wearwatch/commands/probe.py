"""`wearwatch probe`: what a message would mean to an agent that has just started."""

import os
import sys
from pathlib import Path

import click

from wearwatch import options
from wearwatch.output import print_json

_MOST_BYTES_READ = 4 * 1024 * 1024


# A payload such as -1 looks like an option.
@click.command("probe", context_settings={"ignore_unknown_options": True})
@options.site
@click.argument("topic")
@click.argument("payload")
@options.as_json
def command(site_path: Path, topic: str, payload: str, as_json: bool) -> None:
    """Say what a message would mean. PAYLOAD - reads standard input."""
    from agent.site import load_site
    from devices.sparkplug.names import read_topic
    from devices.topics import Message
    from wearwatch.checks.meanings import Listener, spell_meaning
    from wearwatch.checks.misses import why_no_sensor_reads

    listener = Listener(load_site(site_path))
    content = sys.stdin.buffer.read(_MOST_BYTES_READ) if payload == "-" else os.fsencode(payload)
    message = Message(topic, content)
    sparkplug = listener.core.routing.sparkplug
    if sparkplug and (sparkplug_topic := read_topic(topic)):
        address, _ = sparkplug_topic
        sparkplug.host.assume_born(address)
    meanings = [meaning for _, meaning in listener.meanings(message)]
    if as_json:
        print_json(meanings)
    else:
        for meaning in meanings:
            print(f"{meaning['asset']}, {meaning['variable']}: {spell_meaning(meaning)}")
    if not meanings:
        print(why_no_sensor_reads(message, listener.core), file=sys.stderr if as_json else sys.stdout)
