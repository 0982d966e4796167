"""Whatever sensors, crews, operators and the network do, in whatever order, the core keeps its promises."""

from random import Random

import pytest

from agent.core import events
from devices.acks import STATUSES
from tests.support.rig import DOWN, MEMBERS, Rig

BANDS = 'sensor.wear = { topic = "w", bands = [2.8, 4.5, 7.1, 11] }\nrelapse_within = 5000\n'
WEAR = {"w": [0.04, 1, 3, 5, 8, 8, 13, "nan"]}
KINDS = {
    "wear-tijms": (BANDS, WEAR),
    "standby-repair": (BANDS + 'sensor.spares.topic = "s"\n', WEAR | {"s": [0, 1, 4]}),
    "failures-worsening": (DOWN + "initial_failures = 9\n", {"d": [0, 1]}),
    "group-liu": (MEMBERS, {f"s/{n}": ["running", "fault", "fault", "offline"] for n in range(9)} | {"q": [0, 30]}),
    "rate-chen": ('sensor.queue.topic = "q"\nsensor.condition.topic = "c"\n', {"q": [0, 8], "c": [0, 1, 2]}),
}
GATES = ["", 'running.topic = "run"\n', 'running = { topic = "run", settle = 120, stale_after = 900 }\n']
EXTRAS = ["", "steady_for = 60\n", 'mode = "advise"\n']
INSTRUCTIONS = [{"do": "pause", "for": 300}, {"do": "resume"}, {"status": "done", "did": "replace"}]


def wait_timer_by_timer(rig, seconds):
    end = rig.now + seconds
    for _ in range(500):
        rig.now = max(rig.now, min(rig.core.next_due, end))
        rig.tell(events.Tick())
        if rig.now >= end:
            return
    pytest.fail("a timer spins")


def lasting_facts(rig):
    tracked = rig.asset.tracker.record
    return tracked.life, tracked.count, rig.asset.orders.last, rig.asset.pause.record


def take_a_step(rig, table, random):
    sensors, payloads = KINDS[table]
    step = random.choices(["reading", "gate", "wait", "ack", "instruct", "restart", "reload"], [9, 2, 5, 2, 1, 1, 1])[0]
    if step == "reading":
        topic = random.choice(list(payloads))
        rig.say(topic, random.choice(payloads[topic]))
    elif step == "gate":
        rig.say("run", random.choice(["ON", "ON", "OFF"]))
    elif step == "wait":
        wait_timer_by_timer(rig, random.choice([1, 25, 130, 700]))
    elif step == "ack" and rig.asset.orders.last:
        rig.ack(random.choice(STATUSES), rig.asset.orders.last.command["id"], **{"for": 500})
    elif step == "instruct":
        rig.request(random.choice(INSTRUCTIONS))
    elif step == "restart":
        before = lasting_facts(rig)
        rig.start()
        assert lasting_facts(rig) == before
        rig.connect(resumed=random.random() < 0.7)
    elif step == "reload":
        rig.reload(table, sensors + random.choice(GATES) + random.choice(EXTRAS))


@pytest.mark.parametrize("table", KINDS)
def test_no_order_opens_beside_another_or_in_a_pause_and_a_restart_loses_nothing(table):
    orders = 0
    for seed in range(15):
        random = Random(seed)
        rig = Rig(table, KINDS[table][0] + random.choice(GATES))
        for _ in range(200):
            take_a_step(rig, table, random)
        open_order, paused = None, False
        for _, _, event, data in rig.disk.journal:
            if event in ("command", "advice") and "cancels" not in data:
                assert (open_order, paused) == (None, False), f"seed {seed}"
                open_order = data["id"]
                orders += 1
            elif event == "reopened":
                assert open_order in (None, data["id"]), f"seed {seed}"
                open_order = data["id"]
            elif event == "outcome" or data.get("status") == "done":
                open_order = None
            elif event in ("pause", "resume"):
                paused = event == "pause"
    assert orders > 30
