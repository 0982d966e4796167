"""The sensor that tells whether a machine runs, as [asset.running] describes it. See docs/stops.md."""

import sys
from collections.abc import Mapping
from typing import Any

from devices.sensor import KEYS_OF_THE_DEVICE, Sensor, parse_path
from policytables.errors import InputError, about
from policytables.policy import Variable
from policytables.schema import Wait
from policytables.table import Table

RUNNING = Variable("running", 1, "0 stopped, 1 running")
CROSSING_SECONDS = 1.0
"""A stop shows on the running sensor's topic and on the gated one in either order, up to this long apart."""

_KEYS_OF_THE_VALUE = ("field", "metric", "quality", "absent", "binary", "bit", "unit", "scale")
_KEYS_THAT_CANNOT_APPLY = ("count", "members", "member", "minus", "new_level")


class Running(Sensor):
    above: float | None = None
    settle: Wait = 0.0

    @property
    def edges(self) -> list[float]:
        if self.above is None:
            return self.bands
        # A band starts at its edge, but a reading of exactly `above` is not above it.
        return [self.above + max(abs(self.above) * 1e-9, 1e-12)]


def gated_variable(table: Table) -> str | None:
    """The variable that means nothing while the machine is stopped: wear, or the count of working servers."""
    conduct = table.conduct
    return conduct.failures.variable if conduct.inspected or conduct.failures.at is None else None


def parse_running(keys: Mapping[str, Any], wear: Sensor | None) -> Running:
    """The running sensor. With no topic of its own, it listens to the `wear` sensor's device."""
    for key in _KEYS_THAT_CANNOT_APPLY:
        if key in keys:
            raise InputError(f"{key} does not apply; one reading must say whether the machine runs")
    if "above" in keys and "bands" in keys:
        raise InputError("above and bands cannot go together; keep above")
    if not keys.keys() & {"topic", "sparkplug"}:
        keys = {**_borrowed_keys(keys, wear), **keys}
    running = Running.parse(keys)
    running.check_fits(RUNNING)
    return running


def _borrowed_keys(keys: Mapping[str, Any], wear: Sensor | None) -> dict[str, Any]:
    """The keys that a running sensor takes over from the wear sensor. The more it gives itself, the fewer they are."""
    if wear is None:
        raise InputError("topic is missing, and there is no wear sensor whose reading could serve")
    borrowed = wear.given((*KEYS_OF_THE_DEVICE, "decimal"))
    # A quality that stands beside the field, as in an item of a tag list, is that of the whole record.
    if wear.quality and len(wear.quality.field) == 1:
        borrowed["quality"] = wear.quality
    if "where" in keys and wear.each is not None:  # It is another item of the same list.
        return borrowed | wear.given(("field",))
    if "field" in keys:
        with about("field"):
            beside = wear.keys_beside(parse_path(keys["field"]))
        return borrowed | {key: list(value) if key == "timestamp" else value for key, value in beside.items()}
    if "metric" in keys:
        return borrowed
    if keys.keys() & {"binary", "bit"}:  # It lies elsewhere in the same data.
        return borrowed | wear.given(("field", "metric", "binary"))
    if not keys.keys() & {"above", "bands", "map"}:
        raise InputError("above is missing; give the wear reading above which the machine is running, or a topic")
    borrowed |= wear.given(_KEYS_OF_THE_VALUE)
    if wear.valid:
        # A reading below the wear sensor's valid range is just what a stopped machine gives.
        borrowed["valid"] = [-sys.float_info.max, wear.valid[1]]
    return borrowed
