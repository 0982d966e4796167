"""Connects a survey to a broker."""

import asyncio
import contextlib
import time
from pathlib import Path

from agent.mqtt.connecting import PlainListener, connect
from agent.site import Site, SiteSettings, load_site_despite_faults
from agent.site.secrets import read_secrets
from devices.sparkplug.names import NAMESPACE, Address
from devices.topics import Message
from policytables.errors import Failure, InputError
from wearwatch.survey.survey import Survey


def site_of(source: str) -> Site:
    """The site in a file, or for a broker's address, an empty site on that broker."""
    if "://" in source:
        return Site(Path("site.toml"), SiteSettings.parse({"name": "-", "mqtt": {"url": source}, "asset": [{}]}), {})
    if not Path(source).is_file():
        raise InputError("expected a site file, or a broker's address such as mqtt://127.0.0.1:1883")
    site, _ = load_site_despite_faults(Path(source))  # A site that is still being written serves too.
    return site


def survey_broker(site: Site, topics: str, duration: float) -> Survey:
    """Listen for so many seconds, or until Ctrl-C. What has been heard by then is still worth showing."""
    survey = Survey()
    with contextlib.suppress(KeyboardInterrupt):
        asyncio.run(_hear(site, topics, duration, survey))
    return survey


async def _hear(site: Site, topics: str, duration: float, survey: Survey) -> None:
    """Listen with no session and under a name of its own, so that a running agent is not disturbed."""

    def receive(message: Message) -> None:
        if not message.topic.startswith("wearwatch/") or topics.startswith("wearwatch/"):
            survey.hear(message, time.monotonic(), time.time())

    async with connect(site.settings.broker, read_secrets(site, webhooks=False), PlainListener(receive)) as connection:
        if await connection.subscribe([_whole_nodes(topics)], qos=0):
            raise Failure(f"the broker refused a subscription to {topics}; give a FILTER that its ACL allows")
        if node := _node_in(topics):  # A node whose values do not change would never be heard otherwise.
            survey.unborn[node] = False
        end = time.monotonic() + duration
        while time.monotonic() < end:
            for request in survey.births_to_ask_for(time.time()):
                connection.publish(request)
            await connection.sleep(0.1)


def _whole_nodes(topics: str) -> str:
    """Widen a Sparkplug filter, since a node can be followed only by hearing all of its messages."""
    levels = topics.split("/")
    if levels[0] != NAMESPACE or len(levels) < 4:
        return topics
    return "/".join([NAMESPACE, levels[1], "+", levels[3], "#"]).replace("#/#", "#")


def _node_in(topics: str) -> Address | None:
    """The Sparkplug node that a filter names, if it names just one."""
    levels = _whole_nodes(topics).split("/")
    is_one_node = levels[0] == NAMESPACE and len(levels) == 5 and "+" not in (levels[1], levels[3])
    return Address(levels[1], levels[3]) if is_one_node else None
