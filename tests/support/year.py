"""The core through a long time on a rough plant, with each order held to the plant's true state."""

import json
from dataclasses import dataclass, field
from random import Random

from agent.core import events
from devices.commands import CANCEL, work_of
from devices.simulator.operation import RoughOperation
from tests.support import models
from tests.support.loop import Loop, simulated
from tests.support.rig import DOWN, MEMBERS, Rig

DAY = 86400.0
SHIFT = DAY * 2 / 3
WEAR = """inspect_every = "reading"
sensor.wear = { topic = "w", bands = [2.8, 4.5, 7.1, 11], hysteresis = 0.2, stale_after = "2h" }
"""
OWN_GATE = 'running = { above = 0.5, settle = "2min" }\n'
GATE = 'running = { topic = "run", settle = "2min" }\n'
STEADY = 'steady_for = "5min"\n'
RATE = 'sensor.queue.topic = "q"\nsensor.condition.topic = "c"\n'
_DAILY = {"inspection_period": "1d"}
_LONGEST_UNORDERED = 2 * 3600  # A shift may start with work due, and its first settled reading is half an hour later.


@dataclass(frozen=True)
class Case:
    example: str
    changes: dict
    sensors: str
    gate: str
    steps_a_shift: float

    @property
    def table(self):
        return models.table(self.example, **self.changes)


CASES = {
    "wear-limit": Case("wear-tijms", _DAILY, WEAR, OWN_GATE, 1),
    "standby": Case("standby-repair", _DAILY, WEAR + 'sensor.spares.topic = "s"\n' + STEADY, GATE, 1),
    "group-replacement": Case("group-until-done", {}, MEMBERS + STEADY, GATE, 0.25),
    "group-replacement, revocable": Case("group-liu", {}, MEMBERS + STEADY, GATE, 0.25),
    "failure-count": Case("failures-worsening", {}, DOWN, GATE, 64),
    "repair-rate": Case("rate-chen", {}, RATE + STEADY, GATE, 8),
    "age": Case("age-seal", {}, 'sensor.age.topic = "h"\n' + DOWN, GATE, 100),
}


@dataclass
class Tally:
    orders: int = 0
    doubled: int = 0
    false: int = 0
    missed: int = 0
    alerted: int = 0
    """Failures that came before the readings had settled, and so raised `breakdown` in place of an order."""
    cost: float = 0.0
    steps: float = 0.0
    acks: set = field(default_factory=set)

    def add_cost(self, plant):
        """Settling after each event keeps a discounted model from discounting."""
        cost, steps = plant.settle()
        self.cost += cost
        self.steps += steps


class RoughRun:
    def __init__(self, case, seed, gated=True):
        self.rig = Rig(case.table, case.sensors + case.gate * gated)
        self.devices = simulated(self.rig.site, seed)
        self.random = Random(seed)
        self.operation = RoughOperation(self.devices, DAY, self.random)
        self.pace = case.steps_a_shift / SHIFT
        self.tally = Tally()
        self._start = self.rig.now
        self._ids = set()
        self._unordered_since = None
        self._alerted_at = set()
        self._next_restart = 3 * DAY

    def run(self, days):
        rig, operation = self.rig, self.operation
        self._exchange(self.devices.hello(rig.wall))
        while operation.next_due < days * DAY:
            while (due := max(rig.core.next_due, rig.now)) < self._start + operation.next_due:
                rig.now = due
                self._exchange([])
            rig.now = self._start + operation.next_due
            self._exchange(operation.step(operation.next_due, self.pace, rig.wall))
            self.tally.add_cost(self.devices.plant)
            self._look_for_missed_work()
            if operation.now >= self._next_restart:
                self._next_restart += self.random.uniform(0, 14 * DAY)
                rig.restart()
        return self.tally

    def _exchange(self, messages):
        rig = self.rig
        while True:
            for message in messages:
                if message.topic.endswith("/ack"):
                    self.tally.acks.add(json.loads(message.payload)["status"])
                rig.handle(rig.message(message.topic, message.payload))
            rig.tell(events.Tick())
            sent, rig.sent = rig.sent, []
            messages = []
            for message in sent:
                self._judge(json.loads(message.payload))
                messages += self.devices.receive(message, rig.wall)
            if not messages:
                return

    def _needed_work(self):
        return self.devices.policy.decide(self.devices.plant.state())

    def _judge(self, command):
        if command["id"] in self._ids or command["action"] == CANCEL:
            return
        self._ids.add(command["id"])
        self.tally.orders += 1
        if self.operation.crew.job:
            self.tally.doubled += 1
        elif work_of(command).as_dict() != self._needed_work().as_dict():
            self.tally.false += 1

    def _look_for_missed_work(self):
        operation = self.operation
        if not self._needed_work().effect or operation.crew.job or not operation.in_shift:
            self._unordered_since = None
        elif "breakdown" in self.rig.alerts and self.rig.state["wear"] != self.devices.plant.state()["wear"]:
            self._alerted_at.add(self.devices.plant.failures)
            self.tally.alerted = len(self._alerted_at)
        elif self._unordered_since is None:
            self._unordered_since = operation.now
        elif operation.now > self._unordered_since + _LONGEST_UNORDERED:
            self.tally.missed += 1
            self._unordered_since = None


def clean_run(case, steps, seed):
    """The same plant, never stopping and with a crew that acts at once, for so many of the model's steps."""
    loop, tally = Loop(case.table, case.sensors.replace(STEADY, ""), seed=seed), Tally()
    while loop.devices.plant.time < steps:
        loop.step()
        tally.add_cost(loop.devices.plant)
    return tally
