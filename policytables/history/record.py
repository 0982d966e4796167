"""A history as clean rows, in order of unit and time."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace
from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from policytables.errors import InputError, quote
from policytables.history import cells
from policytables.history.cells.dates import EPOCH
from policytables.history.channels import Channels
from policytables.history.left_out import LeftOut
from policytables.units import parse_duration, unit_seconds

Table = dict[str, NDArray[Any]]
"""An array for each field of `Row`, and perhaps a few more."""

_ROWS_AT_ONCE = 5_000


class Needs(NamedTuple):
    """What a kind of model wants of a history."""

    columns: tuple[str, ...]
    events: tuple[str, ...]
    """Its events, in the order to take them at equal times. The empty event is a plain reading."""
    plain_event: str = ""
    """What a row is where there is no event column."""
    channels: bool = False
    """Every other column of numbers is a sensor, and none is the one `value`."""
    life_data: bool = False
    """Where no column names a unit, each row is an item of its own."""

    @property
    def has_readings(self) -> bool:
        return "" in self.events

    def code(self, event: str) -> int:
        """The event's number in a table. An event that this kind does not have gets a number that no row has."""
        return self.events.index(event) if event in self.events else len(self.events)


class Row(NamedTuple):
    unit: int
    time: float
    event: str
    value: float
    line: int


@dataclass
class Account:
    """How the file was read, for the user to check."""

    columns: dict[str, str] = field(default_factory=dict)
    """The heading for each role."""
    words: dict[str, list[str]] = field(default_factory=dict)
    """For each event, the file's words for it."""
    has_zones: bool = False
    notes: list[str] = field(default_factory=list)

    def note(self, sentence: str) -> None:
        """Add a note only once, even if a backtest follows the units again."""
        if sentence not in self.notes:
            self.notes.append(sentence)


class Extent(NamedTuple):
    """How far a record reaches. Rows that a fit does not use show this too, as an order for another part does."""

    last_seen: NDArray[np.float64]
    """The time of each unit's last row."""
    retired: NDArray[np.bool_]
    """The units that left then."""
    first: float
    last: float


class Hints(NamedTuple):
    """What the spare columns suggest, for `setup`."""

    free_text: str = ""
    """The heading of a column that may tell parts apart."""
    texts: Mapping[str, int] = {}
    """How many rows have each of its texts."""
    classes: Mapping[str, Sequence[str]] = {}
    """The values of each column that sorts the rows into a few classes, by its heading."""


@dataclass
class History:
    names: list[str]
    """The names of the units, including those that have no row of use."""
    events: tuple[str, ...]
    table: Table
    rows_read: int
    time_unit: str | None
    dated: bool
    read_time: Callable[[Any], float]
    left_out: LeftOut
    warnings: list[str] = field(default_factory=list)
    spellings: list[str] = field(default_factory=list)
    """The names as the file first has them."""
    channels: Channels | None = None
    """The table's `row` says where in these each of its rows is."""
    account: Account = field(default_factory=Account)
    extent: Extent | None = None
    is_use: bool = False
    """Its times are known to come from a meter."""
    written_in: str | None = None
    """The unit that the heading gives them, whether or not `time_unit` is known."""
    hints: Hints = field(default_factory=Hints)

    def only(self, rows: NDArray[np.bool_]) -> "History":
        """A history of its own, with just these rows."""
        return replace(self, table=select(self.table, rows), left_out=LeftOut())

    def copy(self) -> "History":
        """A copy for a second fit, since a fit changes its history."""
        table = {key: column.copy() for key, column in self.table.items()}
        left_out, account = deepcopy((self.left_out, self.account))
        return replace(self, table=table, left_out=left_out, warnings=list(self.warnings), account=account)

    def says(self, *events: str) -> NDArray[np.bool_]:
        """For each row, whether it is one of these events. No row is an event that the kind lacks."""
        return np.isin(self.table["event"], [code for code, event in enumerate(self.events) if event in events])

    def has(self, event: str) -> bool:
        return bool(self.says(event).any())

    @property
    def is_life_data(self) -> bool:
        """Whether each row is one life, or the table's `count` of like lives."""
        return "count" in self.table

    def rows(self, order: NDArray[Any] | None = None) -> Iterator[Row]:
        """The rows, made a slice at a time, since millions of tuples at once would not fit a small machine."""
        order = np.arange(len(self.table["time"])) if order is None else order
        event_names = np.array(self.events, dtype=object)
        for start in range(0, len(order), _ROWS_AT_ONCE):
            part = select(self.table, order[start : start + _ROWS_AT_ONCE])
            part["event"] = event_names[part["event"]]
            yield from map(Row, *(part[key].tolist() for key in Row._fields))

    def moment(self, option: str, text: str | None) -> float | None:
        """The time that the user gave for an option, or None if they gave none."""
        if text is None:
            return None
        time = self.read_time(text)
        if math.isnan(time):
            raise InputError(f"{option}: found {quote(text)}; expected a time written as in the file")
        return time

    def spell_moment(self, time: float) -> float | str:
        """A time as its number, or as its date in ISO 8601."""
        if not self.dated:
            return int(time) if float(time).is_integer() else float(time)
        seconds = round(time * unit_seconds(self.time_unit or "hour"), 3)
        return (EPOCH + timedelta(seconds=seconds)).isoformat()

    def length(self, text: str) -> float:
        """A length of time, in the history's own unit."""
        if text[-1:].isdecimal() and not math.isnan(number := cells.parse_number(text, ".")):
            return number
        seconds = parse_duration(text)
        if not self.time_unit:
            raise InputError(f"{quote(text)} has a unit, but the history's times do not; give theirs with --time-unit")
        return seconds / unit_seconds(self.time_unit)


def select(table: Table, rows: NDArray[Any]) -> Table:
    return {key: column[rows] for key, column in table.items()}
