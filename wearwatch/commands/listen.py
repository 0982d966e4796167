"""The listen command: what is on a broker, and a sensor section that reads it."""

import asyncio
import contextlib
import sys
import time
from pathlib import Path
from typing import Any

from agent.mqtt import Inbox, connect
from agent.secrets import read_secrets
from agent.site import Site, SiteSettings, load_site_despite_faults
from devices.sparkplug.names import NAMESPACE, Address
from devices.topics import Message, check_filter
from policytables.errors import Failure, InputError, about
from policytables.units import spell_duration
from wearwatch.agent_client.requests import logged_in
from wearwatch.output import print_json, print_table
from wearwatch.survey.series import Series
from wearwatch.survey.survey import MAX_SERIES, Survey

_MOST_ROWS = 200
_WIDEST_CELL = 70


def listen(
    source: str, topics: str, duration: float, username: str | None, password_file: Path | None, as_json: bool
) -> None:
    site = logged_in(_site_of(source), username, password_file)
    with about("FILTER"):
        check_filter(topics)
    print(f"Listening to {topics} on {site.settings.mqtt.url} for {duration:g} s...", file=sys.stderr, flush=True)
    survey = Survey()
    with contextlib.suppress(KeyboardInterrupt):  # What has been heard so far is still worth showing.
        asyncio.run(_hear(site, topics, duration, survey))
    for node in survey.silent_nodes():
        print(
            f"Warning: the Sparkplug node {_shown(str(node))} gave no birth; may this login publish its NCMD?",
            file=sys.stderr,
        )
    if survey.is_full:
        print(f"Warning: only the first {MAX_SERIES:,} values are listed; give a narrower FILTER", file=sys.stderr)
    series = survey.series()
    if as_json:
        print_json({"messages": survey.messages, "values": [_as_document(each) for each in series]})
    elif series:
        _print_series(series)
    else:
        print("No reading was heard. Check the filter and the broker's ACL, or listen for longer with --duration.")


def _site_of(source: str) -> Site:
    if "://" in source:
        return Site(Path("site.toml"), SiteSettings.parse({"name": "-", "mqtt": {"url": source}, "asset": [{}]}), {})
    if not Path(source).is_file():
        raise InputError("expected a site file, or a broker's address such as mqtt://127.0.0.1:1883")
    return load_site_despite_faults(Path(source))[0]  # A site that is still being written serves too.


async def _hear(site: Site, topics: str, duration: float, survey: Survey) -> None:
    """With no session and a name of its own, so that a running agent is not disturbed."""

    def receive(message: Message) -> None:
        if not message.topic.startswith("wearwatch/") or topics.startswith("wearwatch/"):
            survey.hear(message, time.monotonic(), time.time())

    async with connect(site.settings.mqtt, read_secrets(site, webhooks=False), Inbox(receive)) as link:
        if await link.subscribe([_whole_nodes(topics)], qos=0):
            raise Failure(f"the broker refused a subscription to {topics}; give a FILTER that its ACL allows")
        if node := _node_in(topics):  # A node whose values do not change would never be heard otherwise.
            survey.unborn[node] = False
        end = time.monotonic() + duration
        while time.monotonic() < end:
            for request in survey.births_to_ask_for(time.time()):
                link.publish(request)
            await link.sleep(0.1)


def _whole_nodes(topics: str) -> str:
    """A Sparkplug node can be followed only by hearing all of its messages."""
    levels = topics.split("/")
    if levels[0] != NAMESPACE or len(levels) < 4:
        return topics
    return "/".join([NAMESPACE, levels[1], "+", levels[3], "#"]).replace("#/#", "#")


def _node_in(topics: str) -> Address | None:
    levels = _whole_nodes(topics).split("/")
    is_one_node = levels[0] == NAMESPACE and len(levels) == 5 and "+" not in (levels[1], levels[3])
    return Address(levels[1], levels[3]) if is_one_node else None


def _as_document(series: Series) -> dict[str, Any]:
    return {
        **series.place,
        "readings": series.readings,
        "every": series.every,
        "low": series.low,
        "high": series.high,
        "unit": series.unit or None,
        "words": series.words,
        "section": series.section(),
    }


def _print_series(series: list[Series]) -> None:
    rows = []
    for each in series[:_MOST_ROWS]:
        every = spell_duration(each.every) if each.every else ""
        rows.append([*map(_shown, (each.source, each.name, each.range)), f"{each.readings:,}", every])
    print_table(["topic", "field or metric", "range", "readings", "every"], rows, numbers_from=3)
    if len(series) > _MOST_ROWS:
        print(f"... and {len(series) - _MOST_ROWS:,} more. Give a narrower FILTER, or use --json.")
    example = max(series, key=lambda each: each.likeness_to_wear)
    print("\nTo read one of these, put this below an [[asset]] of your site. --json has such a section for each.\n")
    print(example.section())


def _shown(text: str) -> str:
    """A device's text must not steer the terminal."""
    text = "".join(sign if sign.isprintable() else "?" for sign in text)
    return text if len(text) <= _WIDEST_CELL else f"{text[:30]}...{text[33 - _WIDEST_CELL :]}"
