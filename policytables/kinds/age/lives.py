"""The lives in a history: how old each unit became, and whether it failed."""

import math
from array import array
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from policytables.errors import InputError
from policytables.history import History, Row
from policytables.history.left_out import ADDED
from policytables.history.options import UNKNOWN, Options
from policytables.history.watch import Watch, end_of_the_record

_NEARLY_ALL = 0.8
_SOON = 0.25  # This share of the usual time between failures.
_FEWEST_SCRAPPED = 3


@dataclass(frozen=True)
class Lives:
    """Many lives, as arrays with an entry for each life."""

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
        """The lives that were watched for some time."""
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
    """Every form of record comes down to this: for each life an age at entry, an age at exit, and an ending."""
    if not history.is_life_data:
        return _of_units(history, options, warnings)
    table = history.table
    lives = _of_installed(history, options) if "installed" in table else _of_items(history, options)
    is_a_life = history.says("failure", "replaced", "end")
    history.left_out.add("it does not end a life", *table["line"][~is_a_life].tolist())
    # A part that is new just as the record ends adds nothing to a fit, but it has a forecast.
    was_seen = (lives.age > lives.first_seen) | (table.get("in_service", False) & (lives.age == lives.first_seen))
    reason = "it ends no later than it is first seen" if lives.first_seen.any() else "its age is not above 0"
    history.left_out.add(reason, *table["line"][is_a_life & ~was_seen].tolist())
    return lives.only(is_a_life & was_seen)


def _of_items(history: History, options: Options) -> Lives:
    if options.start or options.end or options.units:
        raise InputError(
            "each row is an item with its own age, so --start, --end and --units do not apply; give the items that "
            "never failed a row that says end. If the times are one machine's clock, add --times cumulative"
        )
    table = history.table
    zeros = np.zeros(len(table["time"]))
    entry = table.get("entry", zeros)
    return Lives(
        table["unit"], zeros, entry, table["time"], history.says("failure"), history.says("replaced"), table["count"]
    )


def _of_installed(history: History, options: Options) -> Lives:
    """Rows that each say when a part was installed, and when it was removed."""
    if options.units:
        raise InputError("each row is a life, so --units does not apply; give each part in service a row")
    table = history.table
    start = None if options.start == UNKNOWN else history.moment("--start", options.start)
    end = history.moment("--end", options.end)
    if end is None and history.dated:
        end = end_of_the_record(history)
    elif end is None:
        history.account.note("A part in service is watched until its machine's last reading; --end says otherwise.")
    last_seen = (
        np.full(len(table["time"]), table["time"].max())
        if history.extent is None
        else history.extent.last_seen[table["unit"]]
    )
    retired = np.zeros(len(last_seen), dtype=bool) if history.extent is None else history.extent.retired[table["unit"]]
    watched_until = last_seen if end is None else np.where(retired, np.minimum(last_seen, end), end)
    is_in = table["in_service"] | (table["time"] > watched_until)
    exits = np.where(is_in, watched_until, table["time"])
    # A used part has an entry, which is its age when it was installed.
    born = table["installed"] - table.get("entry", 0.0)
    first_seen = np.maximum(table["installed"], -np.inf if start is None else start) - born
    failed = history.says("failure") & ~is_in
    replaced = np.where(is_in, retired, history.says("replaced"))
    return Lives(table["unit"], born, first_seen, exits - born, failed, replaced, table["count"])


def _of_units(history: History, options: Options, warnings: list[str]) -> Lives:
    watch = Watch(history, options)
    follower = _Follower(history, watch.start)
    for unit, rows in watch.rows_by_unit():
        follower.follow(unit, rows)
    warnings += watch.warnings(follower.unstarted)
    if history.dated:
        history.account.note("Ages are calendar time, and not running time.")
    if options.start and watch.start is not None:
        history.account.note("Each unit is taken to be new at --start.")
    columns = np.asarray(follower.lives).reshape(-1, len(_Life._fields)).T
    units, born, first_seen, age, failed, replaced = columns
    return Lives(units.astype(int), born, first_seen, age, failed > 0, replaced > 0, np.ones(len(age)))


class _Follower:
    """Follows units through their events. Every repair and every replacement puts a new part in."""

    def __init__(self, history: History, start: float | None) -> None:
        self._history = history
        self._start = start
        self._mends_recorded = history.has("repaired") or _replacements_follow_failures(history)
        self._scrapped = _are_scrapped(history)
        self.lives = array("d")
        """The fields of each `_Life`, one life after another. A million tuples would be slow and large."""
        self.unstarted = 0
        """How many units have no known start."""
        if self._scrapped:
            history.account.note("No unit has a row after its failure, so each is taken for an item with one life.")
        else:
            when = "it is repaired or replaced" if self._mends_recorded else "it fails"
            history.account.note(f"A unit is as good as new once {when}.")

    def follow(self, unit: int, rows: list[Row]) -> None:
        """Add the lives of one unit."""
        starts_later = bool(rows) and rows[0].event == "start"
        born = None if starts_later else self._start
        if born is None and not starts_later:
            self.unstarted += 1
        extent = self._history.extent
        has_left = extent is not None and unit < len(extent.retired) and bool(extent.retired[unit])
        first_seen = 0.0
        down = False
        for row in rows:
            if row.event == "repaired" and not down:
                self._history.left_out.add("the unit was not down", row.line)
                continue
            fails = row.event == "failure"
            # A failure while down means that the row of a repair is missing. That took little of a life.
            if born is not None and (fails or not down):
                is_replaced = row.event in ("replaced", "start") or (
                    row.event == "end" and (has_left or row is not rows[-1])
                )
                self._add(_Life(unit, born, first_seen, row.time - born, fails, is_replaced), row)
            # The value beside a start, if it has one, is the unit's age then.
            first_seen = row.value if row.event == "start" and 0 < row.value < math.inf else 0.0
            is_gone = row.event == "end" or (fails and self._scrapped)
            born = None if is_gone else row.time - first_seen
            down = fails and self._mends_recorded

    def _add(self, life: _Life, row: Row) -> None:
        # A unit that is new just as the record ends adds nothing to a fit, but it has a forecast.
        if life.age > life.first_seen or (row.event == "end" and row.line == ADDED):
            self.lives.extend(life)
        elif life.failed:
            self._history.left_out.add("it fails at the moment that it is new", row.line)


def _after_failures(history: History) -> NDArray[Any]:
    """The rows that come next after a failure of the same unit."""
    next_is_same_unit = np.diff(history.table["unit"]) == 0
    return np.flatnonzero(history.says("failure")[:-1] & next_is_same_unit) + 1


def _replacements_follow_failures(history: History) -> bool:
    """Whether a replacement is the work after a failure. In other records, a replacement is always planned."""
    units = history.table["unit"]
    times = history.table["time"]
    rows = _after_failures(history)
    rows = rows[~history.says("end")[rows]]
    replaced = rows[history.says("replaced")[rows]]
    if not len(replaced) or len(replaced) < _NEARLY_ALL * len(rows):
        return False
    # A run is known only where the unit has a row before its failure.
    failures = rows[(rows >= 2) & (units[rows - 2] == units[rows])] - 1
    runs = times[failures] - times[failures - 1]
    waits = times[replaced] - times[replaced - 1]
    return not len(runs) or bool(np.median(waits) < _SOON * np.median(runs))


def _are_scrapped(history: History) -> bool:
    """Whether the units are parts with serial numbers, each installed once, and not the places that they are put in."""
    failures = np.flatnonzero(history.says("failure"))
    were_installed = bool(history.says("start")[failures - 1].all())
    return history.dated and len(failures) >= _FEWEST_SCRAPPED and were_installed and not len(_after_failures(history))
