"""The plant that the emulated agent looks after: its site file, and its sensors, which publish from the host."""

import contextlib
import json
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

import paho.mqtt.client as paho

from tests.pi.machine import expect, wait_for

BARE = "compressor"
"""A failure-count asset whose sensor says only 0 or 1."""
STAMPED = "conveyor"
"""A failure-count asset whose sensor also says when."""
COUNTED = (BARE, STAMPED)

TABLE = "never-replace.table.json"
"""No count is ever reset by this table, so a single miscount stays to be seen."""

COUNTED_ASSETS = f"""
[[asset]]
name = "{BARE}"
table = "{TABLE}"
sensor.down = {{ topic = "plant/{BARE}" }}

[[asset]]
name = "{STAMPED}"
table = "{TABLE}"
sensor.down = {{ topic = "plant/{STAMPED}", field = "down", timestamp = "time" }}
"""


def edited_site(starter: str) -> str:
    """Edit the site from `wearwatch init` as the guide says, and add two assets that do order work."""
    edits = {
        'state_dir = "state"': 'state_dir = "/var/lib/wearwatch"',
        "# username": "username",
        "# password_file": "password_file",
        'mode = "act"': 'mode = "advise"',
    }
    for old, new in edits.items():
        expect(old in starter, f"the site from `wearwatch init` no longer has {old}")
        starter = starter.replace(old, new)
    return starter + COUNTED_ASSETS


class Sensors:
    """One connection to a broker, as the login `sensors`. It never reconnects, so it sends nothing twice."""

    def __init__(self, port: int) -> None:
        self._client = paho.Client(paho.CallbackAPIVersion.VERSION2, reconnect_on_failure=False)
        self._client.username_pw_set("sensors", "password-of-sensors")
        self._client.connect("127.0.0.1", port)
        self._client.loop_start()
        wait_for("the broker to let the sensors in", self._client.is_connected, timeout=60, every=0.05)

    def __enter__(self) -> "Sensors":
        return self

    def __exit__(self, *_: object) -> None:
        self._client.disconnect()
        self._client.loop_stop()

    def _publish(self, topic: str, payload: object) -> None:
        """Return once the broker has taken the message, or raise ConnectionError."""
        receipt = self._client.publish(topic, json.dumps(payload), qos=1)

        def is_taken() -> bool:
            if receipt.rc != paho.MQTT_ERR_SUCCESS or not self._client.is_connected():
                raise ConnectionError("the broker has gone")
            return receipt.is_published()

        wait_for("the broker to take a reading", is_taken, timeout=60, every=0.01)

    def say_down(self, asset: str, down: int) -> None:
        self._publish(f"plant/{asset}", {"down": down, "time": time.time()} if asset == STAMPED else down)

    def say_all_is_well(self) -> None:
        self._publish("tele/pump/SENSOR", {"Vibration": {"rms": 1.5}})
        for asset in COUNTED:
            self.say_down(asset, 0)

    def fail_and_recover(self) -> None:
        """One failure of each counted asset."""
        for down in (1, 0):
            for asset in COUNTED:
                self.say_down(asset, down)


@contextlib.contextmanager
def repeating(job: Callable[[], None], rest: float) -> Iterator[None]:
    """Repeat a job in the background. If it raises, it ends, and the error is raised again on leaving the block."""
    stop = threading.Event()

    def repeat() -> None:
        while not stop.wait(rest):
            job()

    with ThreadPoolExecutor(1) as pool:
        result = pool.submit(repeat)
        try:
            yield
        finally:
            stop.set()
    result.result()
