"""A quick check, on the host, of an install that has only the agent's packages. `.ci/run` runs it.

Usage: python -m tests.pi.agent_alone VENV NEW_FOLDER
"""

import contextlib
import subprocess
import sys
from pathlib import Path

from tests.support.servers import Agent, Client, Mosquitto, asset, eventually


def main(venv: Path, folder: Path) -> None:
    numpy = subprocess.run([venv / "bin/python", "-c", "import numpy"], capture_output=True)
    assert numpy.returncode != 0, "numpy is installed"
    folder.mkdir()
    broker = Mosquitto(folder / "broker")
    # This process has the full install, and compiles the table.
    agent = Agent(folder, broker.port, asset("failures-worsening", 'sensor.down.topic = "down"'))
    agent.command = [venv / "bin/wearwatch", "run", agent.site]

    def wearwatch(command: str, *arguments: str) -> str:
        return subprocess.check_output([venv / "bin/wearwatch", command, agent.site, *arguments], text=True, timeout=60)

    assert "is valid" in wearwatch("check")
    with contextlib.ExitStack() as running:
        running.callback(broker.start().stop)
        running.callback(agent.start().stop)
        agent.ready()
        sensor = Client(broker.port)
        running.callback(sensor.stop)
        sensor.say("down", "0", "1")
        (order,) = eventually(sensor.ids)
        assert "Repair" in wearwatch("status")
        assert order in wearwatch("history", "--json")
        assert ",failure," in wearwatch("history", "--for-fit")
        assert order in wearwatch("ack", "a", "done")
    print("Without numpy, check, run, status, history and ack work.")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
