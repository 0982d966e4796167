"""Kills a real agent and restarts a real broker at random, then holds the journal to the plant's own record.

python -m tests.support.fault_run KILLS RESTARTS [--broker mosquitto|aedes|rabbitmq] [--seed N]
"""

import argparse
import asyncio
import contextlib
import json
import sys
import tempfile
import time
from pathlib import Path
from random import Random

from agent.site import load_site
from agent.site.secrets import read_secrets
from agent.storage.store import read_journal
from devices.simulator.transmitter import Faults
from tests.support import models
from tests.support.brokers import BROKERS
from tests.support.rig import DOWN, MEMBERS, WEAR
from tests.support.servers import Agent, asset, eventually
from wearwatch.simulation import Simulation

STEADY = {
    "working_states": [{"probability": 1, "ratio": 1, "reward_rate": 50}],
    "failure_states": [{"probability": 1, "ratio": 1, "cost_rate": 9}],
    "mean_repair_time": 100,
}
# Each asset's table, sensors, and steps of model time in a second. The first two keep their counts for the whole run.
ASSETS = {
    "never": ("steady", DOWN.replace('"d"', '"d/never"'), 4000),
    "dated": ("steady", 'sensor.down = { topic = "d/dated", field = "v", timestamp = "t" }\n', 4000),
    "eleventh": ("failures-worsening", DOWN, 4000),
    "group": ("group-until-done", MEMBERS, 5),
    "wear": ("wear-tijms", WEAR, 100),
}


def _torment(agent, broker, kills, restarts, random):
    blows = ["kill"] * kills + ["restart"] * restarts
    random.shuffle(blows)
    for blow in blows:
        if random.random() < 0.8:  # the rest fall while it starts
            agent.ready()
        time.sleep(random.uniform(0, 0.6))
        victim = agent if blow == "kill" else broker
        victim.kill() if blow == "kill" else victim.stop()
        time.sleep(random.uniform(0, 0.2))
        victim.start()


def _compare(agent, simulation):
    journal, states = list(read_journal(agent.folder / "state")), agent.assets()
    rows = {}
    for simulated in simulation.assets:
        plant, answers, name = simulated.plant, simulated.crew.answers, simulated.name
        issued = {entry.data["id"] for entry in journal if (entry.asset, entry.event) == (name, "command")}
        rows[name] = {
            "failures": plant.failures,
            "commands": len(issued),
            "lost": len(issued ^ answers.keys()),
            "doubled": len(issued) - plant.finished - bool(plant.work),
            "state_agrees": states[name]["state"] == plant.state(),
            "in_doubt": "count_in_doubt" in states[name]["alerts"],
        }
    return rows


def sound(rows):
    return all(row["state_agrees"] and not (row["lost"] or row["doubled"] or row["in_doubt"]) for row in rows.values())


def fault_run(folder, kills, restarts, seed=1, broker_name="mosquitto"):
    broker = BROKERS[broker_name](folder / "broker")
    assets = "".join(asset(table, sensors + "resend_after = 0.5", name) for name, (table, sensors, _) in ASSETS.items())
    agent = Agent(folder / "site", broker.port, assets)
    models.compile_model(models.model("failures-worsening", **STEADY)).save(agent.folder / "steady")
    site = load_site(agent.site)
    simulation = Simulation(site, None, seed, Faults(duplicate=0.05))
    simulation.paces = {name: pace for name, (_, _, pace) in ASSETS.items()}

    async def run():
        plant = asyncio.create_task(simulation.run(read_secrets(site)))
        await asyncio.to_thread(eventually, lambda: simulation.assets[0].plant.finished)
        await asyncio.to_thread(_torment, agent, broker, kills, restarts, Random(seed))
        simulation.paces = dict.fromkeys(ASSETS, 0.0)
        await asyncio.to_thread(agent.ready)
        with contextlib.suppress(AssertionError):
            await asyncio.to_thread(eventually, lambda: sound(_compare(agent, simulation)))
        plant.cancel()
        return _compare(agent, simulation)

    try:
        broker.start()
        agent.start().ready()
        return asyncio.run(run())
    finally:
        agent.kill()
        broker.kill()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("kills", type=int, help="of the agent, with SIGKILL")
    parser.add_argument("restarts", type=int, help="of the broker, cleanly")
    parser.add_argument("--broker", choices=BROKERS, default="mosquitto")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    if options.restarts and options.broker != "mosquitto":
        parser.error("only Mosquitto is set up to be restarted")
    with tempfile.TemporaryDirectory() as scratch:
        result = fault_run(Path(scratch), options.kills, options.restarts, options.seed, options.broker)
    print(json.dumps(result, indent=1))
    sys.exit(not sound(result))
