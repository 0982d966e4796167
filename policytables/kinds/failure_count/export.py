"""Failures and repairs, as a history that `fit failure-count` reads."""

from collections.abc import Iterator, Sequence
from itertools import dropwhile, pairwise

from policytables.service import DatedRow, Export, ServiceRecord, Stretch, dated_export


def export(records: Sequence[ServiceRecord]) -> Export:
    return dated_export(records, _rows)


def _rows(record: ServiceRecord, stretch: Stretch) -> Iterator[DatedRow]:
    """Failures and repairs, from when the machine is first seen up. Beside a start is the count of failures so far."""
    name = record.asset
    states = list(dropwhile(lambda each: each.state["down"], stretch.states))
    if not states:
        return
    failures = states[0].state["failures"]
    yield DatedRow(name, states[0].time, "start", failures)
    for (_, before), (time, state) in pairwise(states):
        if state["down"] and not before["down"]:
            failures += 1
            yield DatedRow(name, time, "failure")
        elif before["down"] and not state["down"]:
            if not state["failures"]:
                failures = 0
            yield DatedRow(name, time, "repaired" if failures else "replaced")
        if not state["down"] and state["failures"] != failures:  # A person has put the count right.
            failures = state["failures"]
            yield DatedRow(name, time, "end")
            yield DatedRow(name, time, "start", failures)
    yield DatedRow(name, stretch.end, "end")
