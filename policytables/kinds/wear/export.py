"""Inspections, failures and work, as a history that `fit wear-limit` and `fit standby` read."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

from policytables.errors import InputError
from policytables.service import DatedRow, Export, ServiceRecord, Stretch, dated_export

_NEARLY_A_PERIOD = 0.75


def export(records: Sequence[ServiceRecord]) -> Export:
    return dated_export(records, _rows)


def _rows(record: ServiceRecord, stretch: Stretch) -> Iterator[DatedRow]:
    """The level of wear at each inspection, with the failures and the work between them."""
    name = record.asset
    period = record.inspection_period
    if not period:
        raise InputError(f"{name} has no period to fit; set inspection_period in its model, or inspect_every to a time")
    failed = record.table.conduct.failures.at
    rows = [DatedRow(name, seen.time, "", seen.state["wear"]) for seen in stretch.inspections]
    for (_, before), (time, state) in pairwise(stretch.states):
        if state["wear"] == failed and before["wear"] != failed:
            rows.append(DatedRow(name, time, "failure", failed))
    for time in stretch.work:
        level = [each.state["wear"] for each in stretch.states if each.time <= time][-1]
        # Work in mid-period leaves less than a period until the next inspection, which then has to stand alone.
        is_mid_period = any(time < seen.time < time + _NEARLY_A_PERIOD * period for seen in stretch.inspections)
        rows.append(DatedRow(name, time, "repaired", None if is_mid_period else level))
    yield from sorted(rows, key=lambda row: row.time)
    yield DatedRow(name, stretch.end, "end")
