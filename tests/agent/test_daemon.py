"""The real agent, as a process, against real brokers."""

import http.client
import json
import signal
import socket
import threading
from pathlib import Path

import pytest

from tests.support import models
from tests.support.rig import DOWN, GAUGES, MEMBERS, WEAR
from tests.support.servers import Client, Endpoint, asset, eventually, get, wearwatch
from tests.support.wire import Wire, publish


def test_the_main_job(broker_port, start_agent, running):
    plant = running(Client(broker_port))
    plant.say("q", 12, retain=True)
    for member in range(8):
        plant.say(f"s/{member}", "running", retain=True)
    agent = start_agent(broker_port, asset("group-liu", MEMBERS)).ready()
    agent.reaches(queue=12, working=8)
    assert agent.metric("commands_total", action="replace") == 0

    for member in range(5):
        plant.say(f"s/{member}", "fault", retain=True)
    plant.say("q", 13, 14)
    agent.reaches(queue=14, working=3)
    assert [command["state"] for command in eventually(plant.sends)] == [{"queue": 12, "working": 5}]
    eventually(lambda: any(plant.ids()[0] in state for state in plant.on("wearwatch/s/a/state")))

    plant.ack("done")
    for member in range(5):
        plant.say(f"s/{member}", "running", retain=True)
        agent.reaches(working=4 + member)
    assert agent.metric("command_outcomes_total", outcome="completed") == 1
    assert agent.stop() == 0
    eventually(lambda: plant.on("wearwatch/s/status") == ["online", "offline"])
    assert len(plant.sends()) == 1
    assert "WARNING" not in agent.log


@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
def test_a_killed_agent_gets_what_it_missed_and_keeps_its_command(mosquitto, start_agent, running, protocol):
    plant = running(Client(mosquitto.port))
    agent = start_agent(mosquitto.port, asset("failures-worsening", DOWN), mqtt=f'protocol = "{protocol}"').ready()
    plant.say("d", 1)
    eventually(plant.sends)
    agent.kill()
    eventually(lambda: plant.on("wearwatch/s/status")[-1] == "offline")
    agent.start().ready()
    eventually(lambda: len(plant.sends()) == 2)
    assert len(plant.ids()) == 1
    agent.kill()
    plant.say("d", 0, 1, 0, 1, 0, 1)
    agent.start().ready().reaches(failures=4, down=1)
    eventually(lambda: len(plant.ids()) == 2)
    assert plant.sends()[-1]["state"] == {"failures": 4, "down": 1}


@pytest.mark.long
@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
def test_kills_in_a_flood_count_each_failure_once(mosquitto, running, start_agent, protocol):
    agent = start_agent(
        mosquitto.port, asset("failures-worsening", DOWN + 'mode = "advise"'), mqtt=f"protocol = '{protocol}'"
    )
    wire = running(Wire(mosquitto.port))
    for _ in range(3):
        agent.ready()
        wire.burst([publish("d", str(1 - number // 200 % 2), qos=1) for number in range(40_000)])
        agent.kill()
        agent.start()
    wire.burst([publish("d", "1", qos=1)])
    agent.ready().reaches(failures=301, down=1)


def test_a_polled_tasmota_sensor_drives_a_relay_and_a_webhook(mosquitto, start_agent, running, tmp_path):
    plant, cmms = running(Client(mosquitto.port)), running(Endpoint((503, {"Retry-After": "2"}), (201, {})))
    (tmp_path / "token").write_text("Bearer s3cret\r\n")
    settings = f"""
        [asset.sensor.wear]
        topic = "tele/{{name}}/SENSOR"
        field = "ENERGY.Power.0"
        bands = [300, 400, 500, 600]
        hysteresis = 20
        poll = {{ topic = "cmnd/{{name}}/Status", payload = "10", every = "0.2s" }}
        [asset.action.replace]
        topic = "cmnd/{{name}}/POWER"
        payload = "OFF"
        webhook = "{cmms.url}/hooks/k3y?asset={{name}}"
        secret_file = "../token"
    """
    agent = start_agent(mosquitto.port, asset("wear-tijms", settings)).ready()
    for number, power in enumerate([310, 505, 495, 502, 490, 510]):
        eventually(lambda number=number: plant.on("cmnd/a/Status")[number:] and plant.on("cmnd/a/Status")[0] == "10")
        plant.say("stat/a/STATUS10", {"StatusSNS": {"Time": "2026-01-05T10:00:00", "ENERGY": {"Power": [power, 5, 0]}}})
    first, second = eventually(lambda: cmms.requests[1:] and cmms.requests)
    assert plant.on("cmnd/a/POWER") == ["OFF"]
    assert [first["body"]] == [second["body"]] == plant.sends()
    assert (second["path"], second["headers"]["Authorization"]) == ("/hooks/k3y?asset=a", "Bearer s3cret")
    assert first["headers"]["Idempotency-Key"] == second["headers"]["Idempotency-Key"] == plant.ids()[0]
    assert second["at"] - first["at"] >= 2
    public = agent.log + get(agent.port, "/metrics")[1] + get(agent.port, "/api/assets")[1]
    public += "".join(path.read_text("latin-1") for path in (agent.folder / "state").glob("*.db*"))
    assert "HTTP 503" in agent.log
    assert "s3cret" not in public
    assert "k3y" not in public


def test_a_hanging_webhook_holds_up_nothing_and_a_redirect_is_not_followed(mosquitto, start_agent, running):
    hang = threading.Event()
    plant, cmms = running(Client(mosquitto.port)), running(Endpoint(hang, (307, {"Location": "/elsewhere"})))
    slow = asset("wear-tijms", WEAR + f'action.replace = {{ webhook = "{cmms.url}/", timeout = 2 }}')
    agent = start_agent(mosquitto.port, slow + asset("failures-worsening", DOWN, "b")).ready()
    plant.say("w", 4)
    eventually(lambda: cmms.requests)
    plant.say("d", 1)
    eventually(lambda: plant.sends("b"))
    eventually(lambda: agent.metric("alert", alert="undelivered"))
    assert [request["path"] for request in cmms.requests] == ["/", "/"]
    hang.set()


def test_junk_is_counted_and_does_not_flood_the_log(mosquitto, start_agent, running):
    plant = running(Client(mosquitto.port))
    agent = start_agent(mosquitto.port, asset("group-liu", GAUGES)).ready()
    plant.say("q", *["nan"] * 50, "x" * 300_000, "1\nERROR forged")
    plant.say("m", 8)
    agent.reaches(queue=None, working=8)
    assert agent.metric("readings_rejected_total", variable="queue", reason="not_finite") == 50
    assert agent.metric("readings_rejected_total", reason="too_large") == 1
    assert agent.metric("state", variable="queue") is None
    assert agent.log.count("not a finite number") == 1
    assert "\nerror" not in agent.log.lower()


def test_a_reload_keeps_state_and_a_bad_one_keeps_the_old_site(mosquitto, start_agent, running):
    plant, first = running(Client(mosquitto.port)), asset("group-until-done", GAUGES)
    agent = start_agent(mosquitto.port, first + asset("failures-worsening", DOWN, "gone")).ready()
    plant.say("q", 20)
    plant.say("m", 2)
    eventually(plant.sends)
    agent.write(first + "stale = 1")
    agent.reload()
    eventually(lambda: agent.metric("reload_ok") == 0)
    assert "unknown key 'stale'" in agent.log
    assert set(agent.assets()) == {"a", "gone"}

    agent.write(first + asset("wear-tijms", WEAR, "new"))
    models.table("group-until-done", fixed_cost=30).save(agent.folder / "group-until-done")
    agent.reload()
    eventually(lambda: agent.metric("reload_ok") == 1)
    agent.ready()
    before = agent.metric("messages_total")
    plant.say("d", 1)
    plant.say("w", 4)
    eventually(lambda: plant.sends("new"))
    kept = agent.assets()["a"]
    assert (kept["state"], [kept["command"]["id"]]) == ({"queue": 20, "working": 2}, plant.ids())
    assert kept["table"] == models.table("group-until-done", fixed_cost=30).id
    assert agent.metric("messages_total") == before + 1
    assert 'asset="gone"' not in get(agent.port, "/metrics")[1]
    assert plant.on("wearwatch/s/gone/state")[-1] == ""


def test_http_changes_nothing_and_slow_clients_stall_nothing(mosquitto, start_agent, running):
    plant = running(Client(mosquitto.port))
    agent = start_agent(mosquitto.port, asset("wear-tijms", WEAR)).ready()
    idlers = [socket.create_connection(("127.0.0.1", agent.port)) for _ in range(250)]
    for idler in idlers[-50:]:
        idler.sendall(b"GET /metrics HTTP/1.1\r\n")
    idlers[-1].sendall(b"\x00junk\r\n\r\n")
    plant.say("w", 4)
    eventually(plant.sends)
    paths = ["/healthz", "/", "/nothing", "/../site.toml", "/api/assets?limit=x"]
    assert [get(agent.port, path)[0] for path in paths] == [200, 200, 404, 404, 400]
    connection = http.client.HTTPConnection("127.0.0.1", agent.port)
    connection.request("POST", "/api/assets", "{}")
    assert connection.getresponse().status == 405
    for sock in (*idlers, connection):
        sock.close()
    assert "Traceback" not in agent.log


def test_the_agent_loads_no_numpy(mosquitto, start_agent):
    agent = start_agent(mosquitto.port, asset("wear-tijms", WEAR)).ready()
    mapped = Path(f"/proc/{agent.process.pid}/maps").read_text()
    assert "pydantic_core" in mapped
    assert "/numpy/" not in mapped


def test_systemd_is_told_of_readiness_reloads_and_life(mosquitto, start_agent, tmp_path):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(address := f"\0wearwatch-test-{mosquitto.port}")
        manager.settimeout(20)

        def expect(line):
            while line not in manager.recv(4096).decode().split("\n"):
                pass

        env = {"NOTIFY_SOCKET": "@" + address[1:], "WATCHDOG_USEC": "600000", "JOURNAL_STREAM": "1:2"}
        agent = start_agent(mosquitto.port, asset("wear-tijms", WEAR), env=env)
        for line in ("READY=1", "WATCHDOG=1", "WATCHDOG=1"):
            expect(line)
        agent.reload()
        for line in ("RELOADING=1", "READY=1"):
            expect(line)
        agent.write("[[asset]]")
        agent.reload()
        while "STATUS=the last reload failed" not in manager.recv(4096).decode():
            pass
        agent.process.send_signal(signal.SIGTERM)
        expect("STOPPING=1")
    assert agent.process.wait(20) == 0
    assert agent.log.startswith("<6>site s:")


@pytest.mark.long
def test_the_operators_tools(mosquitto, start_agent, running):
    plant = running(Client(mosquitto.port))
    agent = start_agent(mosquitto.port, asset("wear-tijms", WEAR) + asset("failures-worsening", DOWN, "=b")).ready()
    assert "has no open command" in wearwatch("ack", agent.site, "a", "done").stderr
    plant.say("w", 3)
    plant.say("d", 0)
    eventually(plant.sends)
    assert "Replace it. Its wear is 3, and the limit is 3. Ordered" in wearwatch("status", agent.site).stdout
    assert [each["need"] for each in json.loads(wearwatch("status", agent.site, "--json").stdout)["assets"]] == [
        "work",
        "ok",
    ]
    assert wearwatch("ack", agent.site, "a", "accepted").returncode == 0
    assert agent.assets()["a"]["command"]["status"] == "accepted"
    assert "already accepted" in wearwatch("ack", agent.site, "a", "accepted").stdout
    agent.stop()
    stopped = wearwatch("status", agent.site)
    assert (stopped.returncode, "open for a (replace)" in stopped.stderr) == (1, True)

    def events(*options):
        return [entry["event"] for entry in json.loads(wearwatch("history", agent.site, "--json", *options).stdout)]

    assert events("--asset", "a") == ["state", "decision", "command", "ack"]
    assert events("--event", "ack", "--since", "1h") == ["ack"]
    assert (events("--until", "2020-01-01"), events("--limit", "1")) == ([], ["stopped"])
    assert ",'=b,state," in wearwatch("history", agent.site, "--csv").stdout


def test_an_operator_can_say_that_a_machine_was_replaced(mosquitto, running, start_agent):
    agent = start_agent(mosquitto.port, asset("failures-worsening", DOWN)).ready()
    running(Client(mosquitto.port)).say("d", 0, 1, 0)
    agent.reaches(failures=1, down=0)
    assert "expected repair or replace" in wearwatch("ack", agent.site, "a", "done", "--did", "swap").stderr
    assert "replace is done" in wearwatch("ack", agent.site, "a", "done", "--did", "replace").stdout
    agent.reaches(failures=0)


def test_check_live_says_what_each_sensor_heard(mosquitto, start_agent, running):
    plant = running(Client(mosquitto.port))
    plant.say("q", {"buffer": {"len": 4}}, retain=True)
    plant.say("m", 7, retain=True)
    sensors = GAUGES + 'sensor.queue.field = "buffer.length"'
    agent = start_agent(mosquitto.port, asset("group-liu", sensors) + asset("wear-tijms", WEAR, "b")).ready()
    run = wearwatch("check", agent.site, "--live", "--duration", "1")
    assert run.returncode == 1
    for line in ("the message has ['buffer.len']", "a, working: ok, 7", "b, wear: UNKNOWN, nothing has been heard"):
        assert line in run.stdout
    assert agent.metric("mqtt_connections_total") == 1
