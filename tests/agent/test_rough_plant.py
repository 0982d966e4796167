"""The real agent on a real broker, with `simulate --rough` playing every kind of model at once."""

import json
from collections import Counter

import pytest

from policytables.kinds import KINDS
from tests.support import models, pumps
from tests.support.servers import Client, asset, wearwatch

GATE = 'running = { topic = "{name}/run", settle = 0.5 }\n'
WEAR = (
    'inspect_every = "reading"\nsensor.wear = { topic = "{name}/w", bands = [2.8, 4.5, 7.1, 11], hysteresis = 0.2 }\n'
)
OWN_GATE = "running = { above = 0.5, settle = 0.5 }\n"
QUEUE = 'steady_for = "5min"\nsensor.queue.topic = "{name}/q"\n'
DOWN = 'sensor.down.topic = "{name}/d"\n'
SERVERS = 'sensor.working = { topic = "{name}/s/+", count = ["running"], members = 8 }\n'
CHANNELS = 'inspect_every = "reading"\nchannels.topic = "{name}/p"\nrunning = { field = "current", above = 1 }\n'
METER = f'{DOWN}{GATE}initial_age = 0\nsensor.age.topic = "{{name}}/h"\n'
ASSETS = {
    "wear": ("wear-tijms", WEAR + OWN_GATE),
    "standby": ("standby-repair", WEAR + OWN_GATE + 'steady_for = "5min"\nsensor.spares.topic = "{name}/s"'),
    "group": ("group-until-done", QUEUE + SERVERS + GATE),
    "rate": ("rate-chen", QUEUE + 'sensor.condition.topic = "{name}/c"'),
    "count": ("failures-worsening", DOWN),
    "health": ("pump.table.json", CHANNELS + DOWN),
    "age": ("age-seal", METER),
    **{meter: ("age-seal", f'{METER}sensor.age.meter = "{meter}"') for meter in ("total", "part", "run", "remaining")},
}
FACTS_OF_THE_PLANT = {"urgent", "breakdown", "wait"}


@pytest.mark.long
def test_each_job_has_one_order_and_nothing_is_in_doubt(mosquitto, start_agent, running, tmp_path):
    tables = [pumps.table(), *(models.table(table) for table, _ in ASSETS.values() if "." not in table)]
    assert {table.kind for table in tables} == set(KINDS)
    (tmp_path / "site").mkdir()
    pumps.table().save(tmp_path / "site/pump.table.json")
    wire = running(Client(mosquitto.port, hears="wearwatch/#"))
    agent = start_agent(mosquitto.port, "".join(asset(*each, name) for name, each in ASSETS.items())).ready()

    run = wearwatch("simulate", agent.site, "--rough", "--duration", 108)
    assert run.returncode == 0, run.stderr
    jobs_done = {line.split()[0]: line.split()[-1] for line in run.stdout.splitlines() if line.strip()}
    journal = json.loads(wearwatch("history", agent.site, "--json").stdout)
    for name in ASSETS:
        own = [line for line in journal if line["asset"] == name]
        orders = Counter("cancel" if "cancels" in line else "work" for line in own if line["event"] == "command")
        acks = [json.loads(payload) for payload in wire.on(f"wearwatch/s/{name}/ack")]
        assert int(jobs_done[name]) >= 1, name
        # The crew rejects an order while it has another in hand, and does no work unasked unless one is missed.
        assert [ack for ack in acks if ack["status"] == "rejected" or "id" not in ack] == [], name
        assert orders["work"] - orders["cancel"] - int(jobs_done[name]) in (0, 1), name
        assert {line["alert"] for line in own if line["event"] == "alert"} <= FACTS_OF_THE_PLANT, name
