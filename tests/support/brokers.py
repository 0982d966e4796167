"""The brokers that the promise is held to. Each runs unprivileged on loopback, and keeps its files in one folder."""

import os
from pathlib import Path

import pytest

from tests.support.servers import Mosquitto, Process, eventually, free_port, listening, need

_AEDES = Path(__file__).parent / "aedes"


class Aedes(Process):
    """It keeps its sessions in memory, so it cannot be restarted."""

    def __init__(self, folder):
        folder.mkdir(exist_ok=True)
        self.port = free_port()
        super().__init__([need("node"), _AEDES / "broker.js", str(self.port)], folder / "log")
        if not (_AEDES / "node_modules").exists():
            give_up = pytest.fail if os.environ.get("WEARWATCH_NO_SKIPS") else pytest.skip
            give_up("aedes is not installed; `make test` does that")

    def start(self):
        super().start()
        eventually(lambda: listening(self.port) or self.process.poll() is not None)
        assert self.process.poll() is None, self.log
        return self


class RabbitMQ(Process):
    def __init__(self, folder):
        folder.mkdir(exist_ok=True)
        self.port = free_port()
        server = need("/usr/lib/rabbitmq/bin/rabbitmq-server")
        names_port = str(free_port())
        (folder / "plugins").write_text("[rabbitmq_mqtt].")
        (folder / "rabbitmq.conf").write_text(
            f"listeners.tcp = none\nmqtt.listeners.tcp.1 = 127.0.0.1:{self.port}\n"
            "distribution.listener.interface = 127.0.0.1\n"
        )
        env = {
            "HOME": folder,
            "ERL_EPMD_PORT": names_port,
            "ERL_EPMD_ADDRESS": "127.0.0.1",
            "RABBITMQ_NODENAME": f"trial{self.port}@localhost",
            "RABBITMQ_DIST_PORT": free_port(),
            "RABBITMQ_CONF_ENV_FILE": folder / "none",
            "RABBITMQ_CONFIG_FILE": folder / "rabbitmq.conf",
            "RABBITMQ_ENABLED_PLUGINS_FILE": folder / "plugins",
            "RABBITMQ_MNESIA_BASE": folder / "data",
            "RABBITMQ_LOG_BASE": folder / "logs",
            "RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS": "+S 1 +sbwt none +sbwtdcpu none +sbwtdio none",
        }
        # Left to itself, Erlang would start a name server that outlives it.
        self._names = Process([need("epmd"), "-port", names_port, "-address", "127.0.0.1"], folder / "epmd.log")
        super().__init__([server], folder / "log", {key: str(value) for key, value in env.items()})

    def start(self):
        self._names.start()
        super().start()
        eventually(lambda: "completed with" in self.log or self.process.poll() is not None, timeout=180)
        assert self.process.poll() is None, self.log
        eventually(lambda: listening(self.port))
        return self

    def kill(self):
        """The process is a shell script, which passes on only a polite signal."""
        self.stop()
        self._names.kill()


BROKERS = {"mosquitto": Mosquitto, "aedes": Aedes, "rabbitmq": RabbitMQ}
