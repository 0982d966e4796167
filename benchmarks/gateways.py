"""What the gateways' formats cost, and the payloads that cost the most."""

import json
import time
from functools import partial
from random import Random

from benchmarks.measure import Figure
from benchmarks.running import BURST, SITES, Ours, bench, in_bursts, readings
from devices.payload import MAX_BYTES
from devices.sparkplug import wire
from tests.fuzz.targets import SENSORS, Target
from tests.support.wire import publish

_SPARKPLUG = 'sparkplug = "plant/edge/{name}"\nmetric = "value"\nbands = [2.8, 4.5, 7.1, 11]'
_SITES = SITES | {"sparkplug": f'table = "wear-tijms"\n[asset.sensor.wear]\n{_SPARKPLUG}'}


def _sparkplug_packets():
    """Each burst starts with the births, so that it can be sent again."""
    random = Random(1)
    yield publish("spBv1.0/plant/NBIRTH/edge", wire.encode({"bdSeq": 0}, 0, 0))
    for number in range(1, BURST):
        topic = f"spBv1.0/plant/{'DBIRTH' if number <= 100 else 'DDATA'}/edge/a{number % 100}"
        yield publish(topic, wire.encode({"value": random.uniform(1, 2)}, 0, number % 256))


def sparkplug(folder):
    """CPU time a message in a burst at QoS 0, 100 assets"""
    with bench(folder, Ours) as (agent, plant):
        plain = in_bursts(agent, plant, readings("wear", 100, BURST, 0))
    yield Figure("JSON", plain, "us")
    births = list(_sparkplug_packets())
    with bench(folder, partial(Ours, work="sparkplug", sites=_SITES), hello=births[0]) as (agent, plant):
        own = in_bursts(agent, plant, births)
        assert agent.assets()["a1"]["state"] == {"wear": 0}
    yield Figure("Sparkplug", own, "us")
    yield Figure("Sparkplug / JSON", own / plain, "x", at_most=3)


def _costly_payloads():
    for piece in (b"'", b'"', b"\\", b"[", b"1,", b"1.", b"a=1,", b"m,b=1 a=1\n", b";\n", b"0 ", b"'\\"):
        for start in (b"", b"{", b"m "):
            yield (start + piece * MAX_BYTES)[:MAX_BYTES]
    yield json.dumps({"a": [{"id": number, "b": 8} for number in range(9999)]}, separators=",:").encode()
    yield json.dumps([{"n": "a", "v": number % 2} for number in range(9999)]).encode()
    for _ in range(4):  # The target gives each of a node's topics a turn.
        yield b"\x12\x00" * (wire.MAX_BYTES // 2)
    for _ in range(4):
        yield b"\x12\x05\x0a\x01a\x50\x01" * (wire.MAX_METRICS - 1)


def worst_payloads(_):
    """the core alone, on the largest payloads that are made to be slow"""
    slowest = 0.0
    for name in SENSORS:
        target = Target(name)
        for payload in _costly_payloads():
            started = time.process_time()
            target.hear(payload)
            slowest = max(slowest, time.process_time() - started)
    yield Figure("the slowest", slowest, "s", at_most=2)
