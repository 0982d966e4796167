"""Brokers that are absent, forgetful, strict or far away."""

import json
import shutil
import ssl
import subprocess
from pathlib import Path

import pytest
import trustme

from tests.support import models
from tests.support.rig import GAUGES, WEAR
from tests.support.servers import Cable, Client, Mosquitto, asset, eventually, free_port, get, need, wearwatch

PUMP = asset("wear-tijms", WEAR)


@pytest.mark.long
def test_a_broker_that_is_absent_at_boot_gets_one_message_and_is_waited_for(start_agent, running, tmp_path):
    agent = start_agent(port := free_port(), PUMP)
    eventually(lambda: "is it running?" in get(agent.port, "/readyz")[1])
    assert (get(agent.port, "/healthz")[0], agent.metric("mqtt_connected")) == (200, 0)
    for command in ("simulate", "check"):
        run = wearwatch(command, agent.site, *["--live"] * (command == "check"))
        assert (run.returncode, run.stderr.count("\n"), f"127.0.0.1:{port}" in run.stderr) == (1, 1, True)
    running(Mosquitto(tmp_path / "broker", port=port))
    agent.ready()
    assert agent.log.count("cannot connect") == 1


def test_a_broker_that_restarts_with_no_memory_gets_everything_again(mosquitto, start_agent, running):
    plant, agent = running(Client(mosquitto.port)), start_agent(mosquitto.port, PUMP).ready()
    plant.say("w", 4)
    (first,) = eventually(plant.ids)
    plant.stop()
    agent.process.send_signal(19)  # stopped, so that the new listener is sure to be there first
    mosquitto.stop()
    mosquitto.forget()
    plant = running(Client(mosquitto.start().port))
    agent.process.send_signal(18)
    assert eventually(plant.ids) == [first]
    assert json.loads(eventually(lambda: plant.on("wearwatch/s/a/state"))[0])["state"] == {"wear": 4}
    plant.say("w", 0)
    agent.reaches(wear=0)


def test_a_half_open_link_is_noticed(mosquitto, start_agent, running):
    cable, plant = running(Cable(mosquitto.port)), running(Client(mosquitto.port))
    agent = start_agent(cable.port, PUMP, mqtt="keepalive = 1").ready()
    cable.silent = True
    plant.say("w", 4)
    eventually(lambda: "lost the connection" in agent.log)
    cable.silent = False
    assert len(eventually(plant.ids, timeout=40)) == 1


@pytest.mark.long
def test_a_backlog_on_a_slow_link_is_heard_out_before_anything_is_ordered(mosquitto, start_agent, running):
    plant, cable = running(Client(mosquitto.port)), running(Cable(mosquitto.port, bytes_a_second=10_000))
    agent = start_agent(cable.port, asset("failures-worsening", 'sensor.down.topic = "d"')).ready()
    agent.stop()
    plant.say("d", *[f"{number // 5 % 2}".ljust(1000) for number in range(45)])
    agent.start().ready().reaches(failures=4, down=0)
    assert plant.sends() == []


def test_a_reload_brings_the_retained_reading_for_a_changed_sensor(mosquitto, start_agent, running):
    running(Client(mosquitto.port)).say("w", 1, retain=True)
    agent = start_agent(mosquitto.port, asset("wear-tijms", 'sensor.wear.topic = "w"')).ready()
    agent.write(asset("wear-tijms", 'sensor.wear = { topic = "w", scale = 2 }'))
    agent.reload()
    agent.reaches(wear=2)


def test_two_agents_with_one_name_say_so(mosquitto, start_agent):
    twins = [start_agent(mosquitto.port, PUMP, folder=folder) for folder in "xy"]
    eventually(lambda: all("is another agent named 's'?" in twin.log for twin in twins))
    assert twins[0].metric("mqtt_evicted") == 1


def test_a_refused_subscription_is_named_and_the_rest_go_on(start_agent, running, tmp_path):
    need("mosquitto")
    (plugin,) = Path("/usr/lib").glob("*/mosquitto_dynamic_security.so")
    rules = {
        "defaultACLAccess": dict.fromkeys(
            ["publishClientSend", "publishClientReceive", "subscribe", "unsubscribe"], True
        ),
        "roles": [{"rolename": "r", "acls": [{"acltype": "subscribeLiteral", "topic": "secret", "allow": False}]}],
        "groups": [{"groupname": "all", "roles": [{"rolename": "r"}]}],
        "anonymousGroup": "all",
    }
    (tmp_path / "rules.json").write_text(json.dumps(rules))
    broker = running(Mosquitto(tmp_path / "broker", f"plugin {plugin}\nplugin_opt_config_file {tmp_path}/rules.json\n"))
    plant = running(Client(broker.port))
    agent = start_agent(broker.port, PUMP + asset("wear-tijms", 'sensor.wear.topic = "secret"', "b"))
    eventually(lambda: "refused 1 subscriptions, such as secret" in get(agent.port, "/readyz")[1])
    plant.say("w", 4)
    eventually(plant.sends)
    assert get(agent.port, "/readyz")[0] == 503


def passwords(path, *users):
    path.touch()
    for user in users:
        subprocess.run([need("mosquitto_passwd"), "-b", path, user, f"{user}-pass"], check=True, capture_output=True)
    return f"password_file {path}\n"


@pytest.fixture
def secure(running, tmp_path):
    """A broker that wants TLS, a client certificate and a password."""
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    trustme.CA().cert_pem.write_to_path(tmp_path / "other-ca.pem")
    for name, subject in (("broker", "127.0.0.1"), ("client", "agent.example.org")):
        issued = authority.issue_cert(subject)
        issued.cert_chain_pems[0].write_to_path(tmp_path / f"{name}.pem")
        issued.private_key_pem.write_to_path(tmp_path / f"{name}.key")
    (tmp_path / "right").write_text("agent-pass\n")
    (tmp_path / "wrong").write_text("hunter2\n")
    files = f"cafile {tmp_path}/ca.pem\ncertfile {tmp_path}/broker.pem\nkeyfile {tmp_path}/broker.key\n"
    extra = files + "require_certificate true\n" + passwords(tmp_path / "passwords", "agent")
    return running(Mosquitto(tmp_path / "broker", extra, anonymous=False))


def login(**changes):
    keys = {"ca_file": "../ca.pem", "cert_file": "../client.pem", "key_file": "../client.key"}
    keys |= {"username": "agent", "password_file": "../right", **changes}
    return "\n".join(f'{key} = "{value}"' for key, value in keys.items() if value)


@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
def test_tls_with_a_client_certificate_and_a_password_from_a_credential(
    secure, start_agent, running, tmp_path, protocol
):
    mqtt = login(password_file="/etc/nowhere/right", protocol=protocol)
    agent = start_agent(secure.port, PUMP, mqtt=mqtt, scheme="mqtts", env={"CREDENTIALS_DIRECTORY": str(tmp_path)})
    tls = ssl.create_default_context(cafile=tmp_path / "ca.pem")
    tls.load_cert_chain(tmp_path / "client.pem", tmp_path / "client.key")
    plant = running(Client(secure.port, "agent", "agent-pass", tls))
    agent.ready()
    plant.say("w", " " * 100_000 + "4")
    assert len(eventually(plant.ids)) == 1


@pytest.mark.long
def test_a_burst_under_tls_is_committed_in_batches(secure, start_agent, running, tmp_path):
    agent = start_agent(secure.port, asset("group-liu", GAUGES), mqtt=login(), scheme="mqtts").ready()
    tls = ssl.create_default_context(cafile=tmp_path / "ca.pem")
    tls.load_cert_chain(tmp_path / "client.pem", tmp_path / "client.key")
    plant = running(Client(secure.port, "agent", "agent-pass", tls))
    agent.stop()
    plant.say("q", *range(1000))
    agent.start().ready().reaches(queue=999)
    assert agent.metric("store_commits_total") < 150


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"password_file": "../wrong"}, "check the user name and password"),
        ({"ca_file": "../other-ca.pem"}, "certificate verify failed"),
        ({"ca_file": None}, "certificate verify failed"),
        ({"cert_file": None, "key_file": None}, "client certificate"),
    ],
)
def test_wrong_credentials_are_explained(secure, start_agent, changes, message):
    agent = start_agent(secure.port, PUMP, mqtt=login(**changes), scheme="mqtts")
    eventually(lambda: message in agent.log)
    assert agent.metric("mqtt_connected") == 0
    assert "hunter2" not in agent.log
    assert "Traceback" not in agent.log


@pytest.mark.long
def test_the_shipped_broker_configuration_lets_only_a_crew_ack(start_agent, running, tmp_path):
    shutil.copy(models.ROOT / "mosquitto/wearwatch.acl", tmp_path)
    passwords(tmp_path / "wearwatch.passwords", "wearwatch", "crew", "sensors")
    shipped = (models.ROOT / "mosquitto/wearwatch.conf").read_text().replace("/etc/mosquitto", str(tmp_path))
    broker = Mosquitto(tmp_path / "broker")
    head = f"user root\npersistence_location {tmp_path}/\n"
    assert "\nlistener 1883\n" in shipped
    (broker.folder / "mosquitto.conf").write_text(
        head + shipped.replace("listener 1883", f"listener {broker.port} 127.0.0.1")
    )
    running(broker)
    for user in ("wearwatch", "crew"):
        (tmp_path / user).write_text(f"{user}-pass")
    pump = asset("wear-tijms", 'sensor.wear.topic = "tele/pump/SENSOR"')
    agent = start_agent(broker.port, pump, mqtt='username = "wearwatch"\npassword_file = "../wearwatch"').ready()
    sensors, crew = (running(Client(broker.port, user, f"{user}-pass")) for user in ("sensors", "crew"))
    sensors.say("tele/pump/SENSOR", 3)
    (command,) = eventually(crew.ids)
    sensors.say("wearwatch/s/a/ack", {"id": command, "status": "done"})
    as_agent = ["--username", "wearwatch", "--password-file", tmp_path / "wearwatch"]
    assert "lets only a crew" in wearwatch("ack", agent.site, "a", "done", *as_agent).stderr
    (tmp_path / "wearwatch").unlink()  # The local socket needs no login.
    assert "replace is accepted" in wearwatch("ack", agent.site, "a", "accepted").stdout
    assert agent.metric("command_open") == 1
    assert wearwatch("ack", agent.site, "a", "done", "--username", "crew", "--password-file", tmp_path / "crew").stdout
    assert agent.metric("command_open") == 0
    assert "nothing came back" not in agent.log


def test_mqtt_5_shows_that_the_broker_refuses_a_relays_topic(start_agent, running, tmp_path):
    (tmp_path / "acl").write_text("topic w\ntopic wearwatch/#\n")
    broker = running(Mosquitto(tmp_path / "broker", f"acl_file {tmp_path}/acl\n"))
    relay = asset("wear-tijms", 'sensor.wear.topic = "w"\naction.replace = { topic = "relay", payload = "ON" }')
    agent = start_agent(broker.port, relay, mqtt='protocol = "5"').ready()
    running(Client(broker.port)).say("w", 3)
    eventually(lambda: agent.metric("alert", alert="undelivered"))
    assert "the broker refused relay (Not authorized)" in agent.log


def test_an_acl_that_forbids_the_sync_topic_only_delays_the_start(start_agent, running, tmp_path):
    (tmp_path / "acl").write_text("topic w\ntopic wearwatch/s/a/#\n")
    broker = running(Mosquitto(tmp_path / "broker", f"acl_file {tmp_path}/acl\n"))
    plant, agent = running(Client(broker.port)), start_agent(broker.port, PUMP).ready()
    plant.say("w", 4)
    eventually(plant.sends)
    assert "nothing came back on wearwatch/s/sync" in agent.log


@pytest.mark.long
def test_two_bridged_sites_deliver_to_the_centre_across_a_cut(mosquitto, start_agent, running, tmp_path):
    centre, sites = running(Client(mosquitto.port)), {}
    for name in ("north", "south"):
        cable, bridge = running(Cable(mosquitto.port)), (models.ROOT / "mosquitto/bridge.conf").read_text()
        bridge = bridge.replace("central.example.org:8883", f"127.0.0.1:{cable.port}").replace("line-1", name)
        plain = "\n".join(line for line in bridge.splitlines() if not line.startswith(("bridge_ca", "remote_")))
        broker = running(Mosquitto(tmp_path / f"{name}-broker", plain + "\nrestart_timeout 1\n"))
        agent = start_agent(broker.port, PUMP, folder=name, name=name).ready()
        eventually(lambda name=name: centre.on(f"wearwatch/{name}/status"))
        sites[name] = cable, running(Client(broker.port)), agent
    for name, (cable, plant, _) in sites.items():
        cable.sever()
        plant.say("w", 4)
        eventually(lambda plant=plant, name=name: plant.ids(site=name))
        assert centre.ids(site=name) == []
        cable.cut = False
    for name, (_, plant, agent) in sites.items():
        assert eventually(lambda name=name: centre.ids(site=name)) == plant.ids(site=name)
        centre.say(f"wearwatch/{name}/a/ack", {"id": plant.ids(site=name)[0], "status": "done"})
        eventually(lambda agent=agent: agent.metric("command_open") == 0)
