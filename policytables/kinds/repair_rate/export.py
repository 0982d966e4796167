"""A server's changes of condition, as a history that `fit repair-rate` reads."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

from policytables.service import DatedRow, Export, ServiceRecord, Stretch, dated_export

_EVENT_FOR_CONDITION = ("repaired", "degraded", "failure")


def export(records: Sequence[ServiceRecord]) -> Export:
    return dated_export(records, _rows)


def _rows(record: ServiceRecord, stretch: Stretch) -> Iterator[DatedRow]:
    """Each change between normal, degraded and down."""
    name = record.asset
    first = stretch.states[0]
    yield DatedRow(name, first.time, "start", first.state["condition"])
    for (_, before), (time, state) in pairwise(stretch.states):
        if state["condition"] != before["condition"]:
            yield DatedRow(name, time, _EVENT_FOR_CONDITION[state["condition"]])
    yield DatedRow(name, stretch.end, "end")
