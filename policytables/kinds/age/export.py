"""The lives of assets that go by age, as a history that `fit age` reads."""

from collections.abc import Sequence
from typing import Any

from policytables.errors import InputError
from policytables.service import Export, ServiceRecord


def export(records: Sequence[ServiceRecord]) -> Export:
    """Each life is a unit whose times are its ages. The value beside its start is its age when first seen."""
    rows: list[list[Any]] = []
    for record in records:
        name = record.asset
        if not record.has_down_sensor:
            raise InputError(f"{name} has no down sensor, so the journal cannot tell a failure from planned work")
        for number, life in enumerate([life for life in record.lives if life.is_telling], 1):
            rows.append([f"{name} #{number}", life.first_seen, "start", life.first_seen])
            rows.append([f"{name} #{number}", life.age, "failure" if life.failed else "end", None])
    return Export(["unit", "time", "event", "value"], rows)
