"""For how long each unit was watched. The quiet time after a last failure is evidence too."""

import math
from collections.abc import Iterable, Iterator
from itertools import groupby
from operator import attrgetter

import numpy as np

from policytables.errors import Doubt, InputError, Question
from policytables.history import History, Row
from policytables.history.extent import FAR_AFTER, far_beyond
from policytables.history.left_out import ADDED
from policytables.history.options import AUTO, UNKNOWN, Options

_FEWEST_TO_JUDGE = 8


def end_of_the_record(history: History) -> float:
    """The time of the last row. One mistyped year would add that much running time to every unit."""
    times = np.sort(history.table["time"])
    last = float(times[-1])
    spelt = str(history.spell_moment(last)).replace("T", " ")
    rest = times[: -max(2, len(times) // 100)]
    is_far = history.dated and len(rest) >= _FEWEST_TO_JUDGE and last - rest[-1] > FAR_AFTER * np.ptp(rest) > 0
    if is_far and history.events.index("end") not in history.table["event"][history.table["time"] == last]:
        raise InputError(f"its last date, {spelt}, lies far after the others; mend it, or give the record's --end")
    if history.extent:
        last = max(last, history.extent.last)
        spelt = str(history.spell_moment(last)).replace("T", " ")
    history.account.note(f"Every unit is watched until the record's end, {spelt}; --end says otherwise.")
    return last


def _start_of_the_clocks(history: History, options: Options) -> float | None:
    """0, where each unit may have been new then. An export often begins when the meters already read thousands."""
    table = history.table
    ends_a_life = history.says("failure", "replaced")
    is_first = np.append(True, np.diff(table["unit"]) != 0)
    later_lives = np.diff(table["time"])[(ends_a_life & ~is_first)[1:]]
    first_lives = table["time"][is_first & ~history.says("start")]
    too_long = first_lives > far_beyond(later_lives)
    if options.times == "between" or not too_long.any():
        return 0.0
    if AUTO in options.retired:
        return None
    longest_later = f"no later one is over {later_lives.max():,.0f}"
    found = f"counted from the meter's 0, a first life is {first_lives.max():,.0f}, and {longest_later}"
    raise Doubt(
        f"{found}. If the machines were old when the record began, add --start {UNKNOWN}. If not, add --start 0",
        Question(
            f"{found.capitalize()}. Did the record begin later?", {"yes": {"start": UNKNOWN}, "no": {"start": "0"}}
        ),
    )


class Watch:
    def __init__(self, history: History, options: Options) -> None:
        self._history = history
        self.start = None if options.start == UNKNOWN else history.moment("--start", options.start)
        """When the units were new. None where that is not known."""
        self.end = history.moment("--end", options.end)
        """None where each unit has a clock of its own, and its last row is its end."""
        self.units = options.units or len(history.names)
        if self.units < len(history.names):
            raise InputError(f"--units: found {self.units}, but the history names {len(history.names)}")
        if self.start is not None and self.end is not None and self.start >= self.end:
            raise InputError("covers no length of time; check --start and --end")
        if options.start is None and not history.dated:
            self.start = _start_of_the_clocks(history, options)
        if self.end is None and history.dated:
            self.end = end_of_the_record(history)
        elif self.end is None:
            history.account.note("Times are each unit's own clock, so its last row is its end; --end says otherwise.")

    def warnings(self, unstarted: int) -> Iterator[str]:
        """`unstarted` is the number of units whose first run was of no use."""
        unheard = self.units - len(np.unique(self._history.table["unit"]))
        if unstarted:
            yield f"{unstarted:,} units have no start, so their first run is not used; see --start."
        if unheard and (self.start is None or self.end is None):
            missing = "--start" if self.start is None else "--end"
            yield f"{unheard:,} units never failed, and add no running time until you give {missing}."

    def rows_by_unit(self) -> Iterator[tuple[int, list[Row]]]:
        """Each unit's rows within the watch, and its end. Units with no row of their own come last."""
        repairs_recorded = self._history.has("repaired")
        seen = set()
        for unit, rows in groupby(self._history.rows(), attrgetter("unit")):
            seen.add(unit)
            yield unit, self._watched(unit, untie(rows, repairs_recorded))
        for unit in range(self.units):
            if unit not in seen:
                yield unit, self._watched(unit, iter(()))

    def _watched(self, unit: int, rows: Iterator[Row]) -> list[Row]:
        left_out = self._history.left_out
        watched: list[Row] = []
        for row in rows:
            has_ended = bool(watched) and watched[-1].event == "end"
            is_early = self.start is not None and row.time < self.start and not watched and row.event != "start"
            if is_early or (self.end is not None and row.time > self.end):
                left_out.add("it lies before the unit's start, or after the end", row.line)
            elif has_ended and row.event != "start":
                left_out.add("it comes after the unit's end, with no start between", row.line)
            else:
                watched.append(row)
        end = self._end_of(unit, watched)
        if end is not None and not (watched and watched[-1].event == "end"):
            watched.append(Row(unit, end, "end", math.nan, ADDED))
        return watched

    def _end_of(self, unit: int, watched: list[Row]) -> float | None:
        """None where the unit's last row here is its end."""
        extent = self._history.extent
        if extent is None or unit >= len(extent.last_seen) or (self.end is not None and not extent.retired[unit]):
            return self.end
        last_seen = min(float(extent.last_seen[unit]), math.inf if self.end is None else self.end)
        since = watched[-1].time if watched else self.start
        return last_seen if since is not None and last_seen > since else None


_MENDS = ("repaired", "replaced")
_BRINGS_UP = (*_MENDS, "start")


def untie(rows: Iterable[Row], mends_recorded: bool) -> Iterator[Row]:
    """A failure and a repair at one time are a fault of no length if the unit was up, and a relapse if it was down."""
    down = False
    watched = False
    for _, group in groupby(rows, attrgetter("time")):
        tied = list(group)
        if len(tied) > 1:
            _sort_tied(tied, mend_first=down and mends_recorded, watched=watched)
        for row in tied:
            if row.event == "failure":
                down = True
            elif row.event in _BRINGS_UP:
                down = False
            watched = row.event != "end"
            yield row


def _sort_tied(tied: list[Row], *, mend_first: bool, watched: bool) -> None:
    if mend_first:
        tied.sort(key=lambda row: row.event not in _MENDS)
    # While a unit is watched, an end and a start at one time are a pause of no length, so the start comes last.
    if watched and any(row.event == "end" for row in tied):
        tied.sort(key=lambda row: row.event == "start")
