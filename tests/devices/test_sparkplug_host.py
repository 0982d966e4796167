"""Messages that were captured from Eclipse Tahu's client, and what each must mean."""

import gzip
import json
from pathlib import Path

import pytest

from devices.payload import Rejected, Void
from devices.sparkplug import wire
from devices.sparkplug.host import Host, Loss, OutOfStep, Report

CAPTURES = json.loads((Path(__file__).parent / "sparkplug.json").read_text())
NAMES = {name for capture in CAPTURES for name in capture["means"]}


def test_every_capture_means_what_it_should():
    host, alive = Host(lambda _: NAMES), {}
    for capture in CAPTURES:
        told = {}
        for event in host.receive(capture["topic"], bytes.fromhex(capture["hex"])):
            if isinstance(event, Report):
                told |= {name: None if isinstance(value, Void) else value for name, value in event.changed.items()}
                alive.setdefault(event.address, set()).update(event.changed)
            elif isinstance(event, Loss) and "DEATH" in capture["topic"]:
                told |= dict.fromkeys(alive[event.address] - {"bdSeq", wire.REBIRTH})
            elif isinstance(event, OutOfStep):
                assert "NDEATH" in capture["topic"]
        assert told == ({} if "is_historical" in capture["what"] else capture["means"]), capture["what"]


def compressed(body):
    payload = wire.decode(b"")
    payload.uuid = b"SPBV1.0_COMPRESSED"
    payload.body = body
    return payload.SerializeToString()


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (compressed(gzip.compress(bytes(50 * wire.MAX_BYTES), 1)), "too_large"),
        (compressed(gzip.compress(wire.encode({"a": 1}, 0))[:-9]), "bad_format"),
        (bytes(wire.MAX_BYTES + 1), "too_large"),
        (b'{"json": 1}', "bad_format"),
    ],
    ids=["swells", "torn", "large", "json"],
)
def test_a_payload_that_cannot_be_read(data, reason):
    with pytest.raises(Rejected) as rejection:
        wire.decode(data)
    assert rejection.value.reason == reason


def test_too_many_metrics_put_a_node_out_of_step():
    (event,) = Host(lambda _: NAMES).receive("spBv1.0/g/NBIRTH/n", b"\x12\x00" * (wire.MAX_METRICS + 1))[-1:]
    assert "limit of 20,000" in event.why
