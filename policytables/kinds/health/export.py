"""The steps of a health index, as a history that `fit health` reads."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

from policytables.service import Export, IndexStep, ServiceRecord
from policytables.units import unit_seconds


def export(records: Sequence[ServiceRecord]) -> Export:
    """A row for each step. The time is running time, in the model's unit, so nights and weekends leave no gaps."""
    channels = list(dict.fromkeys(name for record in records for name in record.channels))
    rows = [row for record in records for row in _rows(record, channels)]
    return Export(["unit", "time", *channels, "event"], rows)


def _rows(record: ServiceRecord, channels: Sequence[str]) -> Iterator[list[Any]]:
    step_length = _step_length(record)
    steps = 0
    for before, step in pairwise([IndexStep({}), *record.steps]):
        # A failure takes the place of a step. The work that follows it takes no running time.
        if step.event != "replaced":
            steps += 1
        elif not steps or before.event == "replaced":
            continue  # No unit has run since the start, or since the last replacement.
        yield [record.asset, float(f"{steps * step_length:.12g}"), *map(step.readings.get, channels), step.event]


def _step_length(record: ServiceRecord) -> float:
    """The length of one step, in the model's unit of time."""
    index = record.table.conduct.index
    unit = record.table.model.get("time_unit")
    if record.averaged_over and unit:
        return record.averaged_over / unit_seconds(unit)
    return index.step if index else 1.0
