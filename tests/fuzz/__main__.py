"""Fuzzes the parsers with atheris: `make fuzz ARGS=-max_total_time=600`."""

import sys
import tempfile
import tomllib
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["devices", "wearwatch.survey", "policytables.numerals"]):
    from tests.devices.test_sparkplug_host import CAPTURES
    from tests.fuzz import targets

TARGETS = [targets.Target(name) for name in targets.SENSORS]


def try_payload(payload):
    for target in TARGETS:
        target.hear(payload)
    for section in targets.survey(payload):
        tomllib.loads(section)


with tempfile.TemporaryDirectory() as corpus:
    for number, seed in enumerate([*targets.SEEDS, *(bytes.fromhex(capture["hex"]) for capture in CAPTURES[:31])]):
        Path(corpus, str(number)).write_bytes(seed)
    limits = ["-timeout=5", "-rss_limit_mb=1024", "-max_total_time=60", "-artifact_prefix=build/"]
    atheris.Setup([sys.argv[0], *limits, *sys.argv[1:], corpus], try_payload)
    atheris.Fuzz()
