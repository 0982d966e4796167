"""No payload may raise or grow memory. `make fuzz` searches further, and benchmarks/gateways.py times the worst."""

import gc
import tomllib
from random import Random

import pytest

from tests.fuzz.targets import SEEDS, SENSORS, Target, survey

PIECES = [b"\\", b'"', b"'", b"[", b"{", b"nan", b"1e999", b"9" * 400, b"\\ud800", b"\0", b"\xff", b"\n", b",", b"-"]


def mutants(count):
    random = Random(1)
    for _ in range(count):
        payload = bytearray(random.choice(SEEDS))
        for _ in range(random.randrange(4)):
            place = random.randrange(len(payload) + 1)
            other = random.choice(SEEDS)
            piece = random.choice(
                [random.choice(PIECES), random.randbytes(1), b"", other[random.randrange(len(other)) :]]
            )
            payload[place : place + random.randrange(3)] = piece
        yield bytes(payload)


@pytest.mark.parametrize("name", SENSORS)
def test_no_payload_raises_or_is_kept(name):
    target, was_read, sizes = Target(name), False, []
    for number, payload in enumerate(mutants(1500)):
        target.hear(payload)
        was_read |= target.rig.asset.sensors.quality["queue"].ever_read
        if number in (500, 1499):
            gc.collect()
            sizes.append(len(gc.get_objects()))
    assert was_read
    assert sizes[1] - sizes[0] < 300


def test_listen_offers_valid_toml_for_any_payload():
    sections = [section for payload in mutants(1000) for section in survey(payload)]
    assert len(sections) > 1000
    assert all(tomllib.loads(section)["asset"]["sensor"]["wear"] for section in sections)
