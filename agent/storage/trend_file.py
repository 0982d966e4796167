"""Keeps the trends across a restart, in a file of their own that is written seldom."""

import base64
import json
from pathlib import Path

from agent.core.status.trends import SLOTS, Trend
from agent.logs import log
from policytables.errors import InputError
from policytables.files import write_atomically

FILE = "trends.json"
_VERSION = 1
_HOUR = 3600.0
_ASSETS_FOR_EACH_HOUR = 1000


def seconds_between_saves(assets: int) -> float:
    """An asset takes 1 KiB, so the disk gets at most 1 MiB an hour."""
    return _HOUR * max(assets / _ASSETS_FOR_EACH_HOUR, 1)


def load(folder: Path) -> dict[str, Trend]:
    """A file that is missing or damaged only means that the trends start afresh."""
    try:
        document = json.loads((folder / FILE).read_bytes())
        if document["version"] != _VERSION:
            return {}
        return {
            name: Trend(each["sensor"], float(each["start"]), max(float(each["width"]), 1.0), _slots(each["slots"]))
            for name, each in document["assets"].items()
        }
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return {}


def _slots(text: str) -> bytes:
    return base64.b64decode(text)[: 4 * SLOTS]


def save(folder: Path, trends: dict[str, Trend]) -> None:
    assets = {
        name: {
            "sensor": trend.fingerprint,
            "start": trend.start,
            "width": trend.width,
            "slots": base64.b64encode(trend.slots.tobytes()).decode(),
        }
        for name, trend in trends.items()
    }
    try:
        write_atomically(folder / FILE, json.dumps({"version": _VERSION, "assets": assets}).encode())
    except (OSError, InputError) as error:
        log.warning("the trends of the status page could not be saved: %s", error)
