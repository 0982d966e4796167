"""What every check is given: the machine, the guide, and ways to look at the installed agent."""

import json
import time
from pathlib import Path

from tests.pi.guide import Guide
from tests.pi.machine import Machine, expect, wait_for
from tests.pi.plant import COUNTED, Sensors
from tests.support.servers import get

SITE = "/etc/wearwatch/site.toml"
_QUIET_SECONDS = 8


class Pi:
    def __init__(self, machine: Machine, scratch: Path) -> None:
        self.machine = machine
        self.guide = Guide(machine)
        self.scratch = scratch

    def sensors(self) -> Sensors:
        """Connect the sensors to the broker on the machine."""
        return Sensors(self.machine.inside_broker_port)

    def unit(self, key: str, unit: str = "wearwatch") -> str:
        """What systemd says of a unit."""
        return self.machine.run(f"systemctl show --value --property {key} {unit}")

    def write_site(self, text: str) -> None:
        self.machine.run(f"sudo tee {SITE} >/dev/null", text.encode())

    def read_site(self) -> str:
        return self.machine.run(f"cat {SITE}") + "\n"

    def set_count(self, asset: str, failures: int) -> None:
        self.machine.run(f"sudo -u wearwatch wearwatch set {SITE} {asset} failures={failures}")

    def wait_until_listening(self) -> None:
        """The agent has started, but may still be reading what the broker kept for it."""
        wait_for("the agent to start", lambda: get(self.machine.http_port, "/healthz")[0] == 200, every=0.3)

    def wait_until_ready(self) -> None:
        wait_for("the agent to be ready", lambda: get(self.machine.http_port, "/readyz")[0] == 200)

    def assets(self) -> dict[str, dict]:
        status, body = get(self.machine.http_port, "/api/assets")
        if status is None:
            raise ConnectionError("the agent does not answer")
        expect(status == 200, f"/api/assets answered {status}")
        return {asset["name"]: asset for asset in json.loads(body)["assets"]}

    def counts(self) -> dict[str, int]:
        assets = self.assets()
        return {name: assets[name]["state"].get("failures") for name in COUNTED}

    def settled_counts(self) -> dict[str, int]:
        """The counts, once the agent is ready and they have stopped changing."""
        self.wait_until_ready()

        def unchanged() -> dict[str, int] | None:
            before = self.counts()
            time.sleep(_QUIET_SECONDS)
            return before if self.counts() == before else None

        return wait_for("the counts to settle", unchanged, timeout=600)

    def in_doubt(self) -> set[str]:
        return {name for name, asset in self.assets().items() if "count_in_doubt" in asset["alerts"]}
