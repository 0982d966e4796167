"""The programs that we are measured against."""

import json
import re
import subprocess
import sys

from tests.support import models
from tests.support.servers import Process, eventually, free_port, get, need

# In an environment of their own, because they pin libraries that we share.
_VENV = models.ROOT / "build/peers"
_PACKAGES = ("mqtt-exporter==1.12.1", "quantecon==0.11.4")


def program(name):
    if not (done := _VENV / " ".join(_PACKAGES)).exists():
        subprocess.run([sys.executable, "-m", "venv", _VENV], check=True)
        subprocess.run([_VENV / "bin/pip", "install", "-q", "--disable-pip-version-check", *_PACKAGES], check=True)
        done.touch()
    return _VENV / "bin" / name


class _Exporter(Process):
    def ready(self):
        eventually(lambda: get(self.port, "/metrics")[0] == 200)
        return self

    def heard(self):
        counts = re.findall(rf"^{self.counter}\S* (\S+)$", get(self.port, "/metrics")[1], re.MULTILINE)
        return sum(map(float, counts))


class PythonExporter(_Exporter):
    """PyPI's mqtt-exporter. It subscribes at QoS 0, whatever the sensors use."""

    counter = "mqtt_message_total"

    def __init__(self, folder, broker_port, ca_file=None):
        self.port = free_port()
        settings = {"MQTT_PORT": broker_port, "MQTT_TOPIC": "plant/+", "PROMETHEUS_PORT": self.port}
        settings |= {"MQTT_ADDRESS": "127.0.0.1", "PROMETHEUS_ADDRESS": "127.0.0.1"}
        if ca_file:
            settings |= {"MQTT_ENABLE_TLS": "true", "MQTT_TLS_CA_CERT": ca_file}
        super().__init__([program("mqtt-exporter")], folder / "python.log", {k: str(v) for k, v in settings.items()})


class GoExporter(_Exporter):
    """Debian's prometheus-mqtt-exporter."""

    counter = r"(?:mqtt2prometheus_)?received_messages"

    def __init__(self, folder, broker_port):
        self.port, settings = free_port(), folder / "go.yaml"
        mqtt = {"server": f"tcp://127.0.0.1:{broker_port}", "topic_path": "plant/+", "qos": 1}
        metric = {"prom_name": "value", "mqtt_name": "value", "help": "value", "type": "gauge"}
        settings.write_text(json.dumps({"mqtt": mqtt, "cache": {"timeout": "60m"}, "metrics": [metric]}))
        address = ["-listen-address", "127.0.0.1", "-listen-port", str(self.port)]
        super().__init__([need("prometheus-mqtt-exporter"), "-config", settings, *address], folder / "go.log")
