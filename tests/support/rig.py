"""The core on a bench: time is a number, and the disk is a dict."""

import itertools
import json
import tomllib
from pathlib import Path

from agent.core import events
from agent.core.core import Core
from agent.core.effects import Acknowledge, Log, Mark, Notify, Post, Publish, ReadTicket, Reply, Save
from agent.core.records import MarkerRecord, Saved
from agent.core.status import standing
from agent.site import AssetSettings, Site, SiteSettings, make_profile
from agent.storage.record_format import decode_asset, decode_reading, encode_record
from devices.topics import Message
from tests.support import models

WALL = 1_767_607_200.0  # 2026-01-05T10:00:00Z

GAUGES = 'sensor.queue.topic = "q"\nsensor.working.topic = "m"\n'
MEMBERS = 'sensor.queue.topic = "q"\nsensor.working = { topic = "s/+", count = ["running", "idle"], members = 8 }\n'
WEAR = 'sensor.wear.topic = "w"\n'
DOWN = 'sensor.down.topic = "d"\n'
STANDBY = 'sensor.wear.topic = "w"\nsensor.spares.topic = "s"\n'


def make_site(table, settings):
    """A site with one [[asset]] section, named "a" unless the settings say otherwise."""
    keys = tomllib.loads(settings)
    top = {key: keys.pop(key) for key in ("notify", "crew", "home_assistant") if key in keys}
    asset = AssetSettings.parse({"table": "t", **({} if "names" in keys else {"name": "a"}), **keys})
    profile = make_profile(asset, models.table(table) if isinstance(table, str) else table)
    site = SiteSettings.parse({"name": "s", "asset": [{}], **top})
    return Site(Path("site.toml"), site, dict.fromkeys(asset.names or [asset.name], profile))


def rejections(asset):
    qualities = asset.sensors.quality.items()
    return {(variable, reason): count for variable, each in qualities for reason, count in each.rejected.items()}


class Disk:
    """Goes through the store's own format."""

    def __init__(self):
        self.assets, self.readings, self.journal, self.marker = {}, {}, [], MarkerRecord()
        self.gap_open, self.notices, self.discovery = False, {}, {}
        self.last_heard, self.commits, self.lost, self.broken = -float("inf"), 0, False, False

    def commit(self, changes):
        """Returns the event that tells the core how it went."""
        if self.broken:
            return events.StoreFailed()
        self.assets |= {name: record and encode_record(record) for name, record in changes.assets.items()}
        self.readings |= {key: reading and encode_record(reading) for key, reading in changes.readings.items()}
        self.notices |= changes.notices
        self.discovery = self.discovery if changes.discovery is None else changes.discovery
        self.journal += changes.journal
        self.marker, self.last_heard, self.gap_open = changes.marker, changes.last_heard, changes.gap_open
        self.commits += 1
        return events.Stored()

    def saved(self):
        return Saved(
            assets={name: decode_asset(record) for name, record in self.assets.items() if record},
            readings={key: decode_reading(reading) for key, reading in self.readings.items() if reading},
            notices={key: notice for key, notice in self.notices.items() if notice},
            discovery=self.discovery,
            marker=self.marker,
            last_heard=self.last_heard,
            gap_open=self.gap_open,
            lost=self.lost,
        )


class Rig:
    def __init__(self, table, settings):
        self.site, self.disk = make_site(table, settings), Disk()
        self.now, self.skew, self.broker_takes = 1000.0, 0.0, True
        self.sent, self.posts, self.notices, self.acked, self.state_topics = [], [], [], [], {}
        self.marker, self.answers_markers, self.replies = None, True, []
        self.told, self.service_takes, self.questions = [], True, []
        self._ids, self._packets = (f"id-{n}" for n in itertools.count(1)), itertools.count(1)
        self.restart(resumed=False)

    @property
    def wall(self):
        return WALL + self.now - 1000 + self.skew

    def handle(self, event):
        self.core.handle(event, self.now, self.wall)

    def tell(self, event):
        self.handle(event)
        self.flush()

    def start(self):
        self.core = Core(self.site, self.disk.saved(), lambda: next(self._ids), self.now, self.wall)

    def restart(self, resumed=True, backlog=()):
        self.start()
        self.connect(resumed, backlog)

    def connect(self, resumed=True, backlog=()):
        """Messages that are flagged as retained come after the others, as the answer to subscribing."""
        self.tell(events.Connected(resumed, self.marker))
        for message in backlog:
            if not message.retained:
                self.receive(message)
        self.tell(events.Subscribing())
        for message in backlog:
            if message.retained:
                self.receive(message)
        self.tell(events.CaughtUp())

    def disconnect(self):
        self.tell(events.Disconnected())

    def reload(self, table, settings):
        self.site = make_site(table, settings)
        self.handle(events.Reloaded(self.site, self.disk.lost))
        self.tell(events.CaughtUp())

    def flush(self):
        self.carry_out_effects()
        while self.core.busy:
            self.handle(events.Tick())
            self.carry_out_effects()

    def carry_out_effects(self):
        while effect := self.core.next_effect():
            match effect:
                case Save(changes):
                    self.handle(self.disk.commit(changes))
                case Mark(number):
                    self.marker = number
                    if self.answers_markers:
                        self.handle(events.Marked(number))
                case Reply(refusal=refusal):
                    self.replies.append(refusal)
                case Post():
                    self.posts.append(effect)
                case ReadTicket():
                    self.questions.append(effect)
                case Notify(recipient):
                    self.told.append(effect)
                    is_taken = self.service_takes(effect) if callable(self.service_takes) else self.service_takes
                    self.handle(events.Notified(recipient.key, is_taken))
                case Acknowledge(packets):
                    self.acked += packets
                case Log(text=text, is_error=is_error):
                    assert not is_error, text
                    self.notices.append(text)
                case Publish(message) if message.topic.endswith("/state"):
                    self.state_topics[message.topic.split("/")[2]] = json.loads(message.payload or "null")
                case Publish(message, receipt):
                    self.sent.append(message)
                    if receipt and self.broker_takes:
                        self.handle(events.Delivered(receipt))

    def message(self, topic, payload, qos=1, **flags):
        if not isinstance(payload, bytes):
            payload = (payload if isinstance(payload, str) else json.dumps(payload)).encode()
        return Message(topic, payload, qos, packet=next(self._packets), **flags)

    def receive(self, message):
        self.tell(message)

    def say(self, topic, *payloads, **flags):
        for payload in payloads:
            self.receive(self.message(topic, payload, **flags))

    def ack(self, status, command_id=None, **fields):
        self.request({"id": command_id or self.commands[-1]["id"], "status": status, **fields})

    def request(self, document, **flags):
        self.say("wearwatch/s/a/ack", document, **flags)

    def wait(self, seconds, step=None):
        end = self.now + seconds
        while self.now < end:
            self.now = min(end, self.now + (step or max(seconds / 200, 0.1)))
            self.tell(events.Tick())

    @property
    def asset(self):
        return self.core.assets["a"]

    @property
    def state(self):
        return self.asset.state()

    @property
    def alerts(self):
        return set(self.asset.alerts.active)

    @property
    def sentence(self):
        return standing.sentence(self.asset, self.core.context)

    @property
    def reasons(self):
        return {reason for _, reason in rejections(self.asset)}

    @property
    def outcomes(self):
        return [entry.data["outcome"] for entry in self.disk.journal if entry.event == "outcome"]

    @property
    def sends(self):
        return [json.loads(message.payload) for message in self.sent if message.topic.endswith("/command")]

    @property
    def commands(self):
        return list({command["id"]: command for command in self.sends}.values())

    @property
    def actions(self):
        return [command["action"] for command in self.commands]

    def on(self, topic):
        return [message.payload.decode() for message in self.sent if message.topic == topic]
