"""The lives in a history: how old each unit became, and whether it failed."""

import math
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from policytables.errors import InputError
from policytables.fitting.history import History, Row
from policytables.fitting.history.left_out import ADDED
from policytables.fitting.options import Options
from policytables.fitting.watch import Watch

_NEARLY_ALL = 0.8
_SOON = 0.25  # This share of the usual time between failures.
_FEWEST_SCRAPPED = 3


@dataclass(frozen=True)
class Lives:
    """Each array has an entry for each life."""

    unit: NDArray[Any]
    born: NDArray[Any]
    """The time at which the unit was new."""
    first_seen: NDArray[Any]
    """Its age when the watch on it began."""
    age: NDArray[Any]
    failed: NDArray[Any]
    replaced: NDArray[Any]
    """It was taken out while it still worked."""
    count: NDArray[Any]
    """How many like lives the entry stands for."""

    def watched(self) -> "Lives":
        """Those that were watched for some time."""
        return self.only(self.age > self.first_seen)

    def only(self, chosen: NDArray[Any]) -> "Lives":
        return Lives(*(getattr(self, field.name)[chosen] for field in fields(self)))


class _Life(NamedTuple):
    unit: int
    born: float
    first_seen: float
    age: float
    failed: bool
    replaced: bool


def lives_in(history: History, options: Options, warnings: list[str]) -> Lives:
    return _of_items(history, options) if history.is_life_data else _of_units(history, options, warnings)


def _of_items(history: History, options: Options) -> Lives:
    if options.start or options.end or options.units:
        raise InputError(
            "each row is an item with its own age, so --start, --end and --units do not apply; give the items that "
            "never failed a row that says end. If the times are one machine's clock, add --times cumulative"
        )
    table = history.table
    failed, replaced, ended = (table["event"] == history.events.index(each) for each in ("failure", "replaced", "end"))
    is_a_life = failed | replaced | ended
    history.left_out.add("it does not end a life", *table["line"][~is_a_life].tolist())
    history.left_out.add("its age is not above 0", *table["line"][is_a_life & (table["time"] <= 0)].tolist())
    zeros = np.zeros(len(failed))
    lives = Lives(table["unit"], zeros, zeros, table["time"], failed, replaced, table["count"])
    return lives.only(is_a_life & (table["time"] > 0))


def _of_units(history: History, options: Options, warnings: list[str]) -> Lives:
    watch = Watch(history, options)
    follower = _Follower(history, watch.start)
    for unit, rows in watch.rows_by_unit():
        follower.follow(unit, rows)
    warnings += watch.warnings(follower.unstarted)
    if history.dated:
        history.account.note("Ages are calendar time, and not running time.")
    if options.start:
        history.account.note("Each unit is taken to be new at --start.")
    columns = np.array(follower.lives, dtype=float).reshape(-1, len(_Life._fields)).T
    units, born, first_seen, age, failed, replaced = columns
    return Lives(units.astype(int), born, first_seen, age, failed > 0, replaced > 0, np.ones(len(age)))


class _Follower:
    """Follows units through their events. Every repair and every replacement puts a new part in."""

    def __init__(self, history: History, start: float | None) -> None:
        self._history = history
        self._start = start
        self._mends_recorded = history.has("repaired") or _replacements_follow_failures(history)
        self._scrapped = _are_scrapped(history)
        self.lives: list[_Life] = []
        self.unstarted = 0
        if self._scrapped:
            history.account.note("No unit has a row after its failure, so each is taken for an item with one life.")
        else:
            when = "it is repaired or replaced" if self._mends_recorded else "it fails"
            history.account.note(f"A unit is as good as new once {when}.")

    def follow(self, unit: int, rows: list[Row]) -> None:
        starts_later = rows[:1] and rows[0].event == "start"
        born = None if starts_later else self._start
        first_seen = 0.0
        down = False
        self.unstarted += born is None and not starts_later
        for row, later in zip(rows, [*rows[1:], None], strict=False):
            if row.event == "repaired" and not down:
                self._history.left_out.add("the unit was not down", row.line)
                continue
            # A failure while down means that the row of a repair is missing. That took little of a life.
            if born is not None and (row.event == "failure" or not down):
                is_replaced = row.event in ("replaced", "start") or (row.event == "end" and later is not None)
                self._add(_Life(unit, born, first_seen, row.time - born, row.event == "failure", is_replaced), row)
            # The value beside a start, if it has one, is the unit's age then.
            first_seen = row.value if row.event == "start" and 0 < row.value < math.inf else 0.0
            is_gone = row.event == "end" or (row.event == "failure" and self._scrapped)
            born = None if is_gone else row.time - first_seen
            down = row.event == "failure" and self._mends_recorded

    def _add(self, life: _Life, row: Row) -> None:
        # A unit that is new just as the record ends adds nothing to a fit, but it has a forecast.
        if life.age > life.first_seen or (row.event == "end" and row.line == ADDED):
            self.lives.append(life)
        elif life.failed:
            self._history.left_out.add("it fails at the moment that it is new", row.line)


def _after_failures(history: History) -> NDArray[Any]:
    """The rows that come next after a failure of the same unit."""
    table = history.table
    is_failure = table["event"] == history.events.index("failure")
    return np.flatnonzero(is_failure[:-1] & (np.diff(table["unit"]) == 0)) + 1


def _replacements_follow_failures(history: History) -> bool:
    """Some records have a row for the work after each failure. In others, a replacement is always planned."""
    table, rows = history.table, _after_failures(history)
    rows = rows[table["event"][rows] != history.events.index("end")]
    replaced = rows[table["event"][rows] == history.events.index("replaced")]
    if not len(replaced) or len(replaced) < _NEARLY_ALL * len(rows):
        return False
    failures = rows[(rows >= 2) & (table["unit"][rows - 2] == table["unit"][rows])] - 1
    runs = table["time"][failures] - table["time"][failures - 1]
    waits = table["time"][replaced] - table["time"][replaced - 1]
    return not len(runs) or bool(np.median(waits) < _SOON * np.median(runs))


def _are_scrapped(history: History) -> bool:
    """Whether the units are parts with serial numbers, each installed once, and not the places that they are put in."""
    events = history.table["event"]
    failures = np.flatnonzero(events == history.events.index("failure"))
    were_installed = bool((events[failures - 1] == history.events.index("start")).all())
    return history.dated and len(failures) >= _FEWEST_SCRAPPED and were_installed and not len(_after_failures(history))
