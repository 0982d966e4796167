"""An asset's time in service, as the agent saw it. A kind's `export.py` turns this into a history for its fitter.

This file and those are plain Python, so that `history --for-fit` runs where only the agent is installed.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from policytables.errors import InputError, one
from policytables.kinds import part_of
from policytables.table import Table
from policytables.units import spell_time


class TimedState(NamedTuple):
    time: float
    """Seconds since 1970."""
    state: dict[str, Any]


@dataclass
class Stretch:
    """A time during which one asset's state was known."""

    states: list[TimedState]
    end: float = 0.0
    inspections: list[TimedState] = field(default_factory=list)
    work: list[float] = field(default_factory=list)
    """The times at which orders were completed."""


@dataclass
class ServedLife:
    """The life of one unit whose age the agent kept. Ages are in the model's unit of time."""

    first_seen: float
    age: float
    failed: bool = False
    began_at: float = 0.0
    ended_at: float = 0.0
    """When it was first and last seen, in seconds since 1970."""
    is_unsure: bool = False
    """Nobody knew its age, so no fit may use it."""

    @property
    def is_telling(self) -> bool:
        return self.age > self.first_seen and not self.is_unsure


class IndexStep(NamedTuple):
    """One step of a health index, or an event between two."""

    readings: dict[str, float | None]
    event: str = ""
    """`failure` or `replaced`, or nothing for a step."""


@dataclass
class ServiceRecord:
    """What the journal truly says of one asset. Time that the agent could not see is left out."""

    asset: str
    table: Table
    has_down_sensor: bool
    inspection_period: float | None
    """In seconds, as the site has it. The next is the time over which the readings of one step are averaged."""
    averaged_over: float | None
    channels: tuple[str, ...]
    stretches: list[Stretch] = field(default_factory=list)
    lives: list[ServedLife] = field(default_factory=list)
    steps: list[IndexStep] = field(default_factory=list)


class Export(NamedTuple):
    """A history, for `history --for-fit` to print."""

    header: list[str]
    rows: list[list[Any]]


class DatedRow(NamedTuple):
    unit: str
    time: float
    event: str
    value: int | None = None


def dated_export(
    records: Sequence[ServiceRecord], rows_of: Callable[[ServiceRecord, Stretch], Iterable[DatedRow]]
) -> Export:
    """A history with dates, from the rows of each stretch."""
    rows = (row for record in records for stretch in record.stretches for row in rows_of(record, stretch))
    return Export(list(DatedRow._fields), [[row.unit, spell_time(row.time), row.event, row.value] for row in rows])


Exporter = Callable[[Sequence[ServiceRecord]], Export]
"""It is given assets that share a table."""


def exporter_of(kind: str) -> Exporter:
    exporter: Exporter | None = part_of(kind, "export", "export")
    if exporter is None:
        raise InputError(f"--for-fit does not serve {one(kind)} table")
    return exporter
