"""Sparkplug B in the core, and then against a live Tahu node."""

import json
import subprocess
import sys
import tomllib
from itertools import permutations

import pytest

from devices.sparkplug import wire
from policytables.errors import InputError
from tests.devices.test_sparkplug_host import CAPTURES
from tests.support import models, pumps
from tests.support.rig import Rig, make_site
from tests.support.servers import Client, asset, eventually, wearwatch
from tests.support.tahu_node import TahuNode

PUMP = '[sensor.wear]\nsparkplug = "Dairy/edge-a/pump3"\nmetric = "Bearing/Velocity"\nbands = [2.8, 4.5, 7.1, 11.0]\n'
VELOCITY = "Bearing/Velocity"


class Node:
    def __init__(self, rig, name="edge-a"):
        self.rig, self.name, self.seq = rig, name, 0

    def say(self, kind, values, device="pump3", **flags):
        topic = f"spBv1.0/Dairy/{kind}/{self.name}" + f"/{device}" * (kind[0] == "D")
        self.seq = 0 if kind == "NBIRTH" else (self.seq + 1) % 256
        self.rig.say(topic, wire.encode(values, self.rig.wall, self.seq), qos=0, **flags)

    def born(self, values, **flags):
        self.say("NBIRTH", {"bdSeq": 3}, **flags)
        self.say("DBIRTH", values, **flags)
        return self


def requests(rig):
    return [message for message in rig.sent if "/NCMD/" in message.topic]


def test_the_captures_drive_an_asset():
    rig, seen = Rig("wear-tijms", PUMP), []
    for capture in CAPTURES:
        rig.say(capture["topic"], bytes.fromhex(capture["hex"]), qos=0)
        if not seen or seen[-1] != rig.state["wear"]:
            seen.append(rig.state["wear"])
    assert seen == [None, 0, 1, 2, 3, None, 1, None, 1, 2, 0, 1, 2, None, 0, None, 0, 3, None]
    assert "its Sparkplug node has died" in rig.sentence


def test_silence_is_not_staleness():
    rig = Rig("wear-tijms", PUMP)
    Node(rig).born({VELOCITY: 3.0})
    rig.wait(30 * 86400)
    assert (rig.state, requests(rig)) == ({"wear": 1}, [])


def test_a_node_that_does_not_answer_is_asked_less_and_less_often():
    rig = Rig("wear-tijms", PUMP)
    node = Node(rig)
    for _ in range(3600):
        node.say("DDATA", {VELOCITY: 12.0})
        rig.wait(1, step=1)
    assert (rig.state, rig.commands) == ({"wear": None}, [])
    assert "its birth has not been heard" in rig.sentence
    assert 12 <= len(requests(rig)) <= 18
    request = requests(rig)[0]
    (metric,) = wire.decode(request.payload).metrics
    assert (request.topic, request.qos, request.retained) == ("spBv1.0/Dairy/NCMD/edge-a", 0, False)
    assert (metric.name, metric.datatype, metric.boolean_value) == (b"Node Control/Rebirth", 11, True)
    assert not any("STATE" in message.topic for message in rig.sent)


@pytest.mark.parametrize(
    "trouble",
    [
        lambda rig, node: (setattr(node, "seq", 7), node.say("DDATA", {"Other": 1}, device="other")),
        lambda rig, node: rig.say("spBv1.0/Dairy/DDATA/edge-a/pump3", b"\xff\xff", qos=0),
        lambda rig, node: (rig.disconnect(), rig.connect()),
        lambda rig, node: rig.restart(),
        lambda rig, node: rig.reload("wear-tijms", PUMP),
    ],
    ids=["gap", "junk", "broker", "restart", "reload"],
)
def test_what_may_have_lost_a_change_needs_a_new_birth(trouble):
    rig = Rig("wear-tijms", PUMP)
    node = Node(rig).born({VELOCITY: 3.0})
    rig.wait(10)
    trouble(rig, node)
    rig.wait(3, step=1)
    assert (rig.state, len(requests(rig))) == ({"wear": None}, 1)
    node.born({VELOCITY: 5.0})
    rig.wait(100)
    assert (rig.state, len(requests(rig))) == ({"wear": 2}, 1)


@pytest.mark.parametrize("start", [1, 253])
@pytest.mark.parametrize("order", list(permutations(range(4))))
def test_messages_that_come_out_of_order_are_put_in_order(start, order):
    rig = Rig("failures-worsening", '[sensor.down]\nsparkplug = "Dairy/edge-a/pump3"\nmetric = "Down"\n')
    node = Node(rig).born({"Down": False})
    while node.seq < start:
        node.say("DDATA", {"Down": False})
    for place in order:
        node.seq = start + place
        node.say("DDATA", {"Down": place % 2 == 0})
    rig.wait(60)
    assert (rig.state, requests(rig)) == ({"down": 0, "failures": 2}, [])


@pytest.mark.parametrize(("again", "wear"), [(5.0, 2), (8.0, None)])
def test_an_early_message_may_come_twice_but_two_that_differ_are_not_chosen_between(again, wear):
    rig = Rig("wear-tijms", PUMP)
    node = Node(rig).born({VELOCITY: 3.0})
    for seq, value in ((3, 5.0), (3, again), (2, 3.0)):
        node.seq = seq - 1
        node.say("DDATA", {VELOCITY: value})
    assert rig.state == {"wear": wear}


@pytest.mark.parametrize("place", [0, 1])
def test_a_historical_value_in_a_birth_leaves_the_live_one(place):
    rig = Rig("wear-tijms", PUMP)
    Node(rig).say("NBIRTH", {"bdSeq": 3})
    birth = wire.decode(wire.encode({VELOCITY: 5.0}, rig.wall, 1))
    birth.metrics.append(birth.metrics[0])
    birth.metrics[place].is_historical = True
    rig.say("spBv1.0/Dairy/DBIRTH/edge-a/pump3", birth.SerializeToString(), qos=0)
    assert rig.state == {"wear": 2}


def test_a_doubled_message_is_no_gap_and_a_retained_birth_is_no_life():
    rig = Rig("wear-tijms", PUMP)
    node = Node(rig).born({VELOCITY: 3.0}, retained=True)
    assert rig.state == {"wear": None}
    node.born({VELOCITY: 3.0}).say("DDATA", {VELOCITY: 5.0})
    node.seq -= 1
    node.say("DDATA", {VELOCITY: 5.0})
    assert rig.state == {"wear": 2}


def test_a_misspelt_metric_is_pointed_out():
    rig = Rig("wear-tijms", PUMP)
    Node(rig).born({"Bearing/velocity ": 3.0})
    assert "did you mean 'Bearing/velocity '" in rig.sentence


def test_a_rebirth_counts_no_failure_twice():
    rig = Rig("failures-worsening", 'sensor.down = { sparkplug = "Dairy/edge-a/pump3", metric = "Word", bit = 15 }')
    node = Node(rig).born({"Word": 0})
    node.say("DDATA", {"Word": -32768})
    rig.restart()
    node.born({"Word": -32768})
    assert (rig.state, len(rig.commands)) == ({"down": 1, "failures": 1}, 1)


def test_it_serves_the_running_gate():
    rig = Rig("wear-tijms", 'running = { metric = "On", settle = "10s" }\n' + PUMP)
    node = Node(rig).born({VELOCITY: 8.0, "On": True})
    rig.wait(11)
    node.say("DDATA", {VELOCITY: 0.0, "On": False})
    rig.wait(100)
    assert (rig.state, rig.actions, rig.outcomes) == ({"wear": 3}, ["replace"], [])
    node.say("DDATA", {VELOCITY: 1.0, "On": True})
    rig.wait(30)
    assert rig.outcomes == ["completed"]


def test_it_serves_members_and_counters():
    working = 'sparkplug = "Dairy/edge-a/+", metric = "Mode", count = ["run"], members = 8'
    queue = 'sparkplug = "Dairy/edge-a", metric = "In", minus = { metric = "Out" }'
    rig = Rig("group-liu", f"sensor.working = {{ {working} }}\nsensor.queue = {{ {queue} }}")
    node = Node(rig)
    node.say("NBIRTH", {"In": 7, "Out": 5})
    for member in range(8):
        node.say("DBIRTH", {"Mode": "run"}, device=member)
    node.say("NDATA", {"In": 8})
    assert rig.state == {"queue": 3, "working": 8}
    node.say("DDEATH", {}, device=4)
    assert rig.asset.spans["working"] == (7, 8)


@pytest.mark.parametrize("folder", ["", "{name}/"])
def test_channels_that_have_not_changed_still_make_each_step(folder):
    channels = f'channels = {{ sparkplug = "Dairy/edge-a/pump3", metric = "{folder}" }}'
    rig = Rig(pumps.table(), f'inspect_every = "reading"\n{channels}')
    first, second = (
        {folder.format(name="a") + key: value for key, value in row.items()} for row in pumps.readings(1)[:2]
    )
    node = Node(rig).born(first)
    change = dict([next(iter(second.items()))])
    node.say("DDATA", change)
    rig.restart()
    node.born(first | change)
    steps = [entry.data["readings"] for entry in rig.disk.journal if entry.event == "step"]
    assert [len(step) for step in steps] == [len(rig.asset.profile.channels)] * 2


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('sparkplug = "Dairy", metric = "m"', "GROUP/NODE"),
        ('sparkplug = "spBv1.0/Dairy/edge", metric = "m"', "GROUP/NODE"),
        ('sparkplug = "Dairy/edge"', "metric is missing"),
        ('metric = "m"', "metric needs sparkplug"),
        ('sparkplug = "Dairy/+", metric = "m"', "only with count and members"),
        ('sparkplug = "Dairy/edge", metric = "m", stale_after = 5', "as long as its node lives"),
    ],
)
def test_keys_that_cannot_work_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        make_site("wear-tijms", f"sensor.wear = {{ {keys} }}")


def test_other_sites_do_not_load_protobuf():
    code = "import sys, agent.daemon; from tests.support.rig import *; Rig('wear-tijms', WEAR); print(*sys.modules)"
    run = subprocess.run([sys.executable, "-c", code], cwd=models.ROOT, capture_output=True, text=True, check=True)
    assert "agent.daemon" in run.stdout
    assert "protobuf" not in run.stdout


@pytest.mark.long
def test_a_live_node_that_was_born_before_the_agent(mosquitto, start_agent, running):
    node, plant = running(TahuNode(mosquitto.port)), running(Client(mosquitto.port, hears="wearwatch/#"))
    agent = start_agent(mosquitto.port, asset("wear-tijms", PUMP.replace("[sensor", "[asset.sensor"))).ready()
    agent.reaches(wear=1)
    node.send(7.1)
    assert [command["state"] for command in eventually(plant.sends)] == [{"wear": 3}]
    agent.kill()
    node.send(1.0)
    agent.start().ready().reaches(wear=0)
    node.stop()
    agent.reaches(wear=None)
    running(TahuNode(mosquitto.port))
    agent.reaches(wear=1)
    assert len(plant.ids()) == 1


@pytest.mark.long
def test_listen_and_check_ask_a_live_node_for_its_birth(mosquitto, running, tmp_path):
    running(TahuNode(mosquitto.port))
    url = f"mqtt://127.0.0.1:{mosquitto.port}"
    heard = json.loads(wearwatch("listen", url, "spBv1.0/Dairy/+/edge-a/#", "--duration", 1, "--json").stdout)
    (value,) = heard["values"]
    keys = tomllib.loads(value["section"])["asset"]["sensor"]["wear"]
    assert (keys, value["low"]) == ({"sparkplug": "Dairy/edge-a/pump3", "metric": VELOCITY}, 3.5)
    site = tmp_path / "site.toml"
    site.write_text(
        f'name = "s"\nmqtt.url = "{url}"\n{asset("wear-tijms", "")}\n{value["section"].replace("# b", "b")}'
    )
    wearwatch("compile", models.ROOT / "examples/wear-tijms.toml", "-o", tmp_path / "wear-tijms")
    assert "wear: ok, 1" in wearwatch("check", site, "--live", "--duration", 1).stdout
