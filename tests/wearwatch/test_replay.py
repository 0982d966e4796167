"""A record played over a real broker to a real agent."""

import json

from tests.support import pumps
from tests.support.servers import WEARWATCH, Client, Process, eventually, wearwatch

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
