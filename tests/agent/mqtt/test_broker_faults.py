"""The real agent on a Mosquitto that loses its power, forgets, or has limits."""

import json
import signal
import time

import pytest

from tests.support.relay import Relay
from tests.support.rig import DOWN, WEAR
from tests.support.servers import Cable, Client, Mosquitto, asset, eventually, get, wearwatch

pytestmark = pytest.mark.long

MACHINE = asset("failures-worsening", DOWN)


def save(broker):
    saves = broker.log.count("Saving in-memory database")
    broker.process.send_signal(signal.SIGUSR1)
    eventually(lambda: broker.log.count("Saving in-memory database") > saves)
    eventually(lambda: [path.name for path in broker.folder.glob("mosquitto.db*")] == ["mosquitto.db"])


@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
@pytest.mark.parametrize("failures", [3, 40])
def test_a_broker_that_comes_back_from_an_older_save(mosquitto, start_agent, running, protocol, failures):
    keys = f"initial_failures = 10\nmode = '{'act' if failures == 3 else 'advise'}'\n"
    dated = asset("failures-worsening", keys + 'sensor.down = { topic = "t", field = "v", timestamp = "t" }', "b")
    agent = start_agent(
        mosquitto.port, asset("failures-worsening", keys + DOWN) + dated, mqtt=f"protocol = '{protocol}'"
    )
    plant = running(Client(mosquitto.port))
    agent.ready().stop()
    start = time.time() - 100
    plant.say("d", *[1, 0] * failures)
    plant.say("t", *[{"v": 1 - number % 2, "t": start + number} for number in range(2 * failures)])
    save(mosquitto)
    agent.start().ready().reaches("b", failures=10 + failures, down=0)
    for victim in (agent, mosquitto):
        victim.kill()
    plant.connected.clear()
    mosquitto.start()
    agent.start().ready()
    plant.say("d", 1)
    plant.say("t", {"v": 1, "t": time.time()})
    for name in "ab":
        agent.reaches(name, failures=11 + failures, down=1)
    found = [(each["decision"]["action"], list(each["alerts"])) for _, each in sorted(agent.assets().items())]
    assert found == [("repair", ["count_in_doubt"]), ("replace", [])]
    assert agent.metric("mqtt_broker_rewinds_total") == 1
    assert "older save" in wearwatch("history", agent.site, "--event", "broker_rewound").stdout

    assert wearwatch("set", agent.site, "a", f"failures={11 + failures}").returncode == 0
    assert (agent.assets()["a"]["decision"]["action"], agent.assets()["a"]["alerts"]) == ("replace", {})


def test_a_broker_whose_save_lacks_a_subscription_is_asked_for_it_again(mosquitto, start_agent, running):
    agent = start_agent(mosquitto.port, MACHINE).ready()
    plant = running(Client(mosquitto.port))
    save(mosquitto)
    agent.write(MACHINE + asset("failures-worsening", 'sensor.down.topic = "e"', "b"))
    assert wearwatch("reload", agent.site).returncode == 0
    agent.ready()
    plant.say("e", 0)
    agent.reaches("b", down=0)
    for victim in (agent, mosquitto):
        victim.kill()
    plant.connected.clear()
    mosquitto.start()
    agent.start().ready()
    plant.say("e", 1)
    agent.reaches("b", failures=1, down=1)


def test_a_clean_restart_raises_nothing_and_a_lost_session_is_reported(mosquitto, start_agent, running):
    agent = start_agent(mosquitto.port, MACHINE + "resend_after = 0.3").ready()
    running(Client(mosquitto.port)).say("d", 0, 1, 0, 1)
    agent.reaches(failures=2, down=1)
    for connections, lost in ((2, 0), (3, 1)):
        mosquitto.stop()
        if lost:
            mosquitto.forget()
        mosquitto.start()
        eventually(lambda wanted=connections: agent.metric("mqtt_connections_total") == wanted)
        agent.ready()
        assert (agent.metric("mqtt_sessions_lost_total"), agent.metric("mqtt_broker_rewinds_total")) == (lost, 0)
    late_crew = running(Client(mosquitto.port))
    assert len(eventually(late_crew.ids, timeout=5)) == 1
    assert agent.assets()["a"]["alerts"] == {}
    assert "session_lost: the broker has lost" in wearwatch("history", agent.site).stdout


def test_no_subscribe_has_more_than_8_filters(mosquitto, start_agent, running):
    relay, names = running(Relay(mosquitto.port)), [f"m{number}" for number in range(300)]
    start_agent(relay.port, f'[[asset]]\nnames = {names}\ntable = "wear-tijms"\nsensor.wear.topic = "{{name}}"').ready()
    packets = relay.filters_subscribed()
    assert max(map(len, packets)) == 8
    assert {each for packet in packets for each in packet} >= set(names)


def test_a_brokers_receive_maximum_is_kept_to(start_agent, running, tmp_path):
    broker = running(Mosquitto(tmp_path / "broker", "max_inflight_messages 2\n"))
    relay, plant = running(Relay(broker.port)), running(Client(broker.port))
    names = [f"m{number}" for number in range(30)]
    assets = f'[[asset]]\nnames = {names}\ntable = "wear-tijms"\n{WEAR}'
    agent = start_agent(relay.port, assets, mqtt='protocol = "5"').ready()
    relay.swallows = True
    plant.say("w", 4)
    eventually(lambda: agent.metric("command_open", asset="m29"))
    eventually(lambda: relay.unanswered >= 2)
    agent.metric("messages_total")  # By the time that it has answered, the agent has sent all that it means to.
    assert relay.unanswered == 2


@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
@pytest.mark.parametrize(("setting", "advice"), [("max_qos 0", "QoS 1"), ("retain_available false", "retained")])
def test_a_broker_that_lacks_what_we_need_is_refused_with_advice(
    start_agent, running, tmp_path, protocol, setting, advice
):
    broker = running(Mosquitto(tmp_path / "broker", setting + "\n"))
    agent = start_agent(broker.port, MACHINE, mqtt=f"protocol = '{protocol}'")
    eventually(lambda: advice in get(agent.port, "/readyz")[1])
    assert "Traceback" not in agent.log
    run = wearwatch("check", agent.site, "--live", "--duration", "0.2")
    assert (run.returncode, setting.split()[0] in run.stderr) == (1, True), run.stderr


def test_check_live_says_that_the_sync_topic_is_forbidden(start_agent, running, tmp_path):
    (tmp_path / "acl").write_text("topic d\n")
    broker = running(Mosquitto(tmp_path / "broker", f"acl_file {tmp_path}/acl\n"))
    running(Client(broker.port)).say("d", 0, retain=True)
    run = wearwatch("check", start_agent(broker.port, MACHINE).site, "--live", "--duration", "0.5")
    assert (run.returncode, "Allow the agent to publish and subscribe to wearwatch/s/sync" in run.stdout) == (0, True)


@pytest.mark.parametrize(("setting", "failures"), [("", 0), ("upgrade_outgoing_qos true\n", 30)])
def test_mosquitto_can_keep_what_a_device_sends_at_qos_0(start_agent, running, tmp_path, setting, failures):
    broker = running(Mosquitto(tmp_path / "broker", setting))
    plant, agent = running(Client(broker.port)), start_agent(broker.port, MACHINE).ready()
    agent.stop()
    plant.say("d", *[1, 0] * 30, qos=0)
    eventually(lambda: len(plant.on("d")) == 60)
    assert agent.start().ready().assets()["a"]["state"]["failures"] == failures
    report = json.loads(wearwatch("check", agent.site, "--live", "--duration", "0.2", "--json").stdout)
    assert report["broker"]["keeps_qos_0"] == bool(failures)


def test_a_message_that_takes_longer_than_the_keepalive_to_arrive_does_not_drop_the_link(
    mosquitto, start_agent, running
):
    cable = running(Cable(mosquitto.port, bytes_a_second=3000))
    agent = start_agent(cable.port, asset("wear-tijms", WEAR), mqtt="keepalive = 3").ready()
    running(Client(mosquitto.port)).say("w", "2".ljust(40_000))
    eventually(lambda: agent.assets()["a"]["state"] == {"wear": 2}, timeout=40)
    assert agent.metric("mqtt_connections_total") == 1
