"""The core and the simulated devices together. Compiler, agent and devices must mean the same thing."""

import json
import math
from collections import deque
from random import Random

import pytest

from agent.core import events
from agent.core.asset.asset import Asset
from agent.core.core import Core
from agent.core.effects import Acknowledge, Log, Mark, Publish, Save
from agent.core.records import Saved
from devices.simulator.transmitter import Faults
from policytables.kinds.simulated_cost import estimate_cost
from tests.support import models
from tests.support.loop import EVERY_SECOND, RATE, Loop, simulated
from tests.support.rig import DOWN, GAUGES, MEMBERS, STANDBY, WALL, WEAR, Disk, make_site

pytestmark = pytest.mark.long


@pytest.mark.study
@pytest.mark.parametrize(
    ("name", "changes", "settings", "steps", "precision"),
    [
        ("group-liu", {"discount_rate": 0.1, "arrival_rate": 2, "failure_rate": 0.5}, GAUGES, 60_000, 0.03),
        ("group-until-done", {"discount_rate": 0.1, "arrival_rate": 2, "failure_rate": 0.5}, MEMBERS, 60_000, 0.03),
        (
            "standby-repair",
            {"units": 3, "repair_probability": 0.5, "downtime_cost": 60},
            STANDBY + EVERY_SECOND,
            40_000,
            0.03,
        ),
        ("standby-warm", {"units": 3, "downtime_cost": 60}, STANDBY + EVERY_SECOND, 40_000, 0.04),
        ("wear-tijms", {}, WEAR + EVERY_SECOND, 60_000, 0.03),
        ("wear-tijms", {"lead_time": 2}, WEAR + EVERY_SECOND, 60_000, 0.03),
        ("wear-kasumu", {}, WEAR, 30_000, 0.005),
        ("failures-worsening", {}, DOWN, 30_000, 0.02),
        ("rate-chen", {"arrival_rate": 0.5, "lost_customer_cost": 2}, RATE, 100_000, 0.06),
    ],
)
def test_a_long_run_incurs_the_compiled_cost(name, changes, settings, steps, precision):
    table = models.table(name, **changes)
    loop = Loop(table, settings)
    estimate = estimate_cost(loop.devices.plant, loop.step, steps)
    _, compiled = models.model(name, **changes).headline(table.result)
    assert estimate.margin < precision * abs(compiled)
    assert estimate.cost == pytest.approx(compiled, abs=estimate.margin)


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("group-until-done", GAUGES),
        ("wear-tijms", WEAR),
        ("standby-cold", STANDBY),
        ("failures-worsening", DOWN),
        ("rate-chen", RATE),
    ],
)
def test_failures_seen_match_those_expected_when_the_model_is_right(name, settings):
    timing = {"inspection_period": "1s"} if "wear" in settings else {"time_unit": "second"}
    loop = Loop(models.table(name, **timing), settings)
    for _ in range(10_000):
        loop.step()
    drift = loop.rig.asset.drift
    assert drift.seen == loop.devices.plant.failures > 200
    assert drift.expected(loop.rig.now) == pytest.approx(drift.seen, abs=3 * math.sqrt(drift.seen))


@pytest.mark.parametrize(
    "queue",
    [
        'minus = "out"',
        'field = "a.0"\nminus.field = "a.1"\nscale = 0.5',
        'count = ["waiting"]',
        'field = "n"\ntimestamp = "t"',
    ],
)
def test_the_agent_follows_every_shape_of_queue_through_junk_and_duplicates(queue):
    settings = f'sensor.working.topic = "m"\n[sensor.queue]\ntopic = "q/+"\n{queue}'
    loop = Loop("group-until-done", settings, Faults(duplicate=0.2, junk=0.2 * ("count" not in queue)))
    for _ in range(500):
        loop.step()
        assert loop.rig.state == loop.devices.plant.state()
    assert loop.devices.plant.finished > 5


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("group-liu", MEMBERS + "sensor.queue.stale_after = 0.5"),
        ("group-until-done", GAUGES + "sensor.queue.debounce = 0.05"),
        ("rate-chen", RATE),
    ],
)
def test_the_short_cut_for_a_moving_queue_changes_nothing(name, settings, monkeypatch):
    def story():
        loop, states = Loop(models.table(name, time_unit="second"), settings), []
        for _ in range(3000):
            loop.step()
            states.append((loop.rig.state, loop.rig.asset.decision))
        return states, loop.rig.disk.journal, round(loop.rig.asset.drift.expected(loop.rig.now), 6)

    quick = story()
    monkeypatch.setattr(Asset, "_follow_quietly", lambda *_: False)
    assert quick == story()


def test_noise_and_drop_outs_reach_the_agent():
    loop = Loop("wear-tijms", WEAR + "sensor.wear.bands = [1, 2, 3, 4]", Faults(noise=0.4, drop=0.3))
    heard = [loop.devices.heartbeat(0) for _ in range(500)]
    values = [float(message.payload) for messages in heard for message in messages]
    assert 300 < len(values) < 400
    assert 0.05 < sum(value >= 1 for value in values) / len(values) < 0.2


class Crash(Exception):
    pass


class Storm:
    """A broker with a session, a network that delays and repeats, and an agent that may die between any two steps."""

    def __init__(self, table, settings, seed):
        self.site, self.random, self.disk = make_site(table, "resend_after = 3\n" + settings), Random(seed), Disk()
        self.devices, self.now, self.skew = simulated(self.site, seed), 1000.0, 0.0
        self.queued, self.in_flight, self.to_broker, self.to_crew = deque(), deque(), deque(), deque()
        self.marker = None
        self.packets = self.crashes = 0
        self.received = {}
        self.core = Core(self.site, Saved(), self.new_id, self.now, WALL)
        self.tell(events.Connected(resumed=False))
        self.publish(self.devices.hello(WALL))

    def new_id(self):
        return f"{self.random.getrandbits(64):x}"

    def publish(self, messages):
        for message in messages:
            for _ in range(1 + (self.random.random() < 0.1)):
                self.packets += 1
                self.queued.append(message._replace(packet=self.packets % 65535 + 1, retained=False))

    def risk(self, chance):
        if self.random.random() < chance:
            raise Crash

    def tell(self, event):
        self.core.handle(event, self.now, WALL + self.now + self.skew)

    def agent_turn(self, chance):
        while self.queued and len(self.in_flight) < 20 and self.random.random() < 0.8:
            self.in_flight.append(self.queued.popleft())
            self.tell(self.in_flight[-1])
            self.risk(chance)
        if not self.core.context.live and not self.queued:
            self.tell(events.CaughtUp())
        self.tell(events.Tick())
        while effect := self.core.next_effect():
            self.risk(chance)
            match effect:
                case Save(changes):
                    self.tell(self.disk.commit(changes))
                case Publish(message, receipt) if receipt:
                    assert any(entry.data.get("id") == receipt.command for entry in reversed(self.disk.journal))
                    self.to_crew.append(message)
                    self.risk(chance)
                    self.tell(events.Delivered(receipt))
                case Acknowledge(packets):
                    self.to_broker += packets
                case Mark():
                    self.to_broker.append(effect)
                case Log(text=text, is_error=is_error):
                    assert not is_error, text
        self.risk(chance)
        while self.to_broker and self.random.random() < 0.9:  # Acks and markers, too, are slow to arrive.
            if isinstance(sent := self.to_broker.popleft(), Mark):
                self.marker = sent.number
                self.risk(chance)
                self.tell(events.Marked(sent.number))
            else:
                assert self.in_flight.popleft().packet == sent

    def turn(self, pace, chance):
        self.now += 0.1
        if self.random.random() < 0.01:
            self.skew = self.random.choice([-1.7e9, 0, 3600, 1e9])
        if self.devices.plant.advance(self.devices.plant.time + pace):
            self.publish(self.devices.news(WALL))
        while self.to_crew and self.random.random() < 0.5:
            message = self.to_crew[0] if self.random.random() < 0.1 else self.to_crew.popleft()
            command = json.loads(message.payload)
            self.received[command["id"]] = command
            self.publish(self.devices.receive(message, WALL))
        try:
            self.agent_turn(chance)
        except Crash:
            self.crashes += 1
            self.queued.extendleft(reversed(self.in_flight))
            self.in_flight, self.to_broker = deque(), deque()
            self.core = Core(self.site, self.disk.saved(), self.new_id, self.now, WALL + self.skew)
            self.tell(events.Connected(resumed=True, marker=self.marker))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("table", "settings", "pace"),
    [
        ("failures-worsening", DOWN, 100),
        ("group-until-done", MEMBERS, 0.03),
        ("wear-tijms", WEAR, 1),
        ("rate-chen", RATE, 0.5),
    ],
)
def test_crashes_duplicates_delays_and_clock_jumps_lose_nothing_and_double_nothing(table, settings, pace, seed):
    storm = Storm(table, settings, seed)
    while storm.crashes < 300:
        storm.turn(pace, chance=0.02)
    for _ in range(300):
        storm.turn(0, chance=0)
    plant, issued = storm.devices.plant, {e.data["id"] for e in storm.disk.journal if e.event == "command"}
    assert plant.finished > 20
    assert storm.core.assets["a"].state() == plant.state()
    assert issued == storm.received.keys()
    assert "rejected" not in storm.devices.crew.answers.values()
    assert len(issued) == plant.finished + bool(plant.work)
