"""A record played over a real broker to a real agent."""

import json

import pytest

from tests.support import pumps
from tests.support.servers import WEARWATCH, Client, Process, eventually, wearwatch

pytestmark = pytest.mark.long

SITE = """[[asset]]
names = ["pump-1", "pump-2", "pump-3"]
table = "pump.json"
inspect_every = "reading"
channels = { topic = "pumps/{name}" }
"""


def journal(agent, *options):
    return json.loads(wearwatch("history", agent.site, "--json", *options).stdout)


def test_the_agent_orders_where_the_backtest_does_though_it_is_killed(mosquitto, start_agent, running, tmp_path):
    pumps.table().save(tmp_path / "site/pump.json")
    unfailed = [row for row in pumps.rows() if not row["event"] and int(row["unit"][5:]) <= 3]
    (tmp_path / "h.csv").write_text(pumps.as_csv(unfailed))
    agent = start_agent(mosquitto.port, SITE).ready()
    client = running(Client(mosquitto.port))
    player = running(Process([*WEARWATCH, "simulate", agent.site, "--replay", tmp_path / "h.csv"], tmp_path / "log"))
    eventually(lambda: len(client.on("pumps/pump-1")) >= 15)
    agent.kill()
    agent.start().ready()
    assert player.process.wait(60) == 0
    eventually(lambda: len(journal(agent, "--event", "step")) == len(unfailed))
    threshold = pumps.table().policy.thresholds[0]
    for unit in (1, 2, 3):
        levels = [line["index"] for line in journal(agent, "--event", "step", "--asset", f"pump-{unit}")]
        assert [level >= threshold for level in levels].index(True) + 1 == pumps.order_steps()[unit]
        assert len(eventually(lambda unit=unit: client.ids(f"pump-{unit}"))) == 1

    client.say("wearwatch/s/pump-1/ack", {"id": client.ids("pump-1")[0], "status": "done"})
    eventually(lambda: agent.metric("time_to_order_steps", asset="pump-1") > 30)
    assert agent.metric("remaining_life_steps", asset="pump-2", bound="high") < 20
    coming = json.loads(wearwatch("forecast", agent.site, "--json").stdout)
    assert [(row["asset"] == "pump-1", row["ordered"]) for row in coming] == [(False, True)] * 2 + [(True, False)]
    assert "ordered" in wearwatch("forecast", agent.site).stdout
    exported = wearwatch("history", agent.site, "--for-fit").stdout.splitlines()
    assert (exported[0], len(exported)) == ("unit,time,vibration,temperature,current,ambient,event", len(unfailed) + 2)


def test_probe_and_check_name_a_channel_in_the_wrong_unit_and_one_that_is_absent(mosquitto, running, tmp_path):
    pumps.table().save(tmp_path / "pump.json")
    site = tmp_path / "site.toml"
    site.write_text(f'name = "s"\n[mqtt]\nurl = "mqtt://127.0.0.1:{mosquitto.port}"\n{SITE}')
    sound = pumps.readings(1)[0]
    in_milliamperes = json.dumps(sound | {"current": 11_000})
    assert wearwatch("probe", site, "pumps/pump-1", in_milliamperes).stdout.endswith("not used: current\n")

    client = running(Client(mosquitto.port))
    for name, payload in enumerate((json.dumps(sound), in_milliamperes, '{"vibration": 2, "current": 11}'), 1):
        client.say(f"pumps/pump-{name}", payload, retain=True)
    report = json.loads(wearwatch("check", site, "--live", "--duration", 1, "--json").stdout)
    assert [sensor["problem"] for sensor in report["sensors"]] == [
        "only a retained reading of unknown age has been heard",
        "far outside what the model has learnt, and so not used: current",
        "no message had a reading of temperature, ambient",
    ]
