"""A history as lives: the readings of one unit, from when it was new or first seen until it was renewed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np
from numpy.typing import NDArray

from policytables.arrays import Array
from policytables.errors import InputError
from policytables.history import History

EVENTS = ("", "failure", "replaced", "repaired", "start", "end")
_WHILE_FAILED = 0.1  # Readings between a failure and a repair this soon after it, as a share of the life, are no life.


class Ending(StrEnum):
    FAILURE = "failure"
    REPLACED = "replaced"
    RUNNING = "running"


_ENDINGS = {"failure": Ending.FAILURE, "replaced": Ending.REPLACED, "repaired": Ending.REPLACED}


@dataclass(frozen=True)
class Life:
    unit: str
    start: float
    end: float
    ending: Ending
    times: Array
    readings: Array
    """A row for each time, and a column for each channel. A reading at the moment of failure is not among them."""
    at_failure: Array | None = None

    @property
    def failed(self) -> bool:
        return self.ending is Ending.FAILURE

    @property
    def length(self) -> float:
        return self.end - self.start


def usual_gap(history: History) -> float:
    """The mean time between two readings of a unit, without the long pauses."""
    table = history.table
    gaps = np.diff(table["time"])
    counts = (np.diff(table["unit"]) == 0) & (gaps > 0)
    between_readings = counts & (table["event"][1:] == 0) & (table["event"][:-1] == 0)  # Events come at any time.
    gaps = gaps[between_readings if between_readings.any() else counts]
    if not len(gaps):
        return 1.0
    return float(f"{gaps[gaps <= 10 * np.median(gaps)].mean():.6g}")


def lives_in(history: History) -> list[Life]:
    """The lives of each unit, in order. Readings of one unit at one time are averaged."""
    table = history.table
    gap = usual_gap(history)
    cuts = np.flatnonzero(np.diff(table["unit"])) + 1
    lives: list[Life] = []
    for rows in np.split(np.arange(len(table["unit"])), cuts):
        lives += _lives_of_unit(history, rows, gap)
    _check_one_row_a_time(lives)
    return [averaged(life, life.times) for life in lives]


def _lives_of_unit(history: History, rows: NDArray[np.int_], gap: float) -> Iterator[Life]:
    table = history.table
    name = history.spellings[table["unit"][rows[0]]]
    times = table["time"][rows]
    events = table["event"][rows]
    readings = history.channels.readings[table["row"][rows]] if history.channels else table["value"][rows][:, None]
    has_reading = np.asarray(~np.isnan(readings).all(axis=1))
    first = 0
    start: float | None = None
    before: Life | None = None
    # Each event stops a stretch of readings, and so does the end of the unit's rows.
    for stop in [*np.flatnonzero(events).tolist(), len(rows)]:
        event = history.events[events[stop]] if stop < len(rows) else ""
        # A reading beside a replacement may be of either unit, unless nothing follows it.
        is_ours = event == "end" or (event in ("replaced", "repaired") and stop == len(rows) - 1)
        past_the_last = stop + 1 if is_ours else stop
        own = first + np.flatnonzero(has_reading[first:past_the_last])
        if event == "failure":
            own = own[times[own] < times[stop]]
        if len(own):
            # With no start, or one long before, the life is taken to begin one gap before its first reading.
            if start is None or start < times[own[0]] - 10 * gap:
                start = times[own[0]] - gap if times[own[0]] else 0.0
            end = times[stop] if event not in ("", "start") else times[own[-1]]
            at_failure = readings[stop] if event == "failure" and has_reading[stop] else None
            life = Life(name, start, end, _ENDINGS.get(event, Ending.RUNNING), times[own], readings[own], at_failure)
            if _is_a_failed_unit_waiting(life, before):
                history.left_out.add("the unit had already failed", *table["line"][rows[own]].tolist())
            else:
                yield life
            before = life
        if event in ("replaced", "repaired", "start"):
            before = None
        start = times[stop] if event in ("failure", "replaced", "repaired", "start") else None
        first = stop if event == "start" else stop + 1


def _is_a_failed_unit_waiting(life: Life, before: Life | None) -> bool:
    if before is None or not before.failed:
        return False
    return life.ending is not Ending.RUNNING and life.length < _WHILE_FAILED * before.length


def _check_one_row_a_time(lives: Sequence[Life]) -> None:
    """Refuse a file with a row for each tag, which would have all of its tags averaged into one channel."""
    clashes = 0
    for life in lives:
        known = ~np.isnan(life.readings)
        clashes += int(((np.diff(life.times) == 0) & (known[1:] & known[:-1]).any(axis=1)).sum())
    if clashes > 0.4 * sum(len(life.times) for life in lives):
        raise InputError(
            f"{clashes:,} rows have the same unit and time as another. Give each sensor a column of its own, "
            "and each row its time of day"
        )


def averaged(life: Life, groups: Array) -> Life:
    """The life with one row for each run of equal `groups`, at the time of the run's last row."""
    starts = np.flatnonzero(np.diff(groups, prepend=-np.inf))
    if len(starts) == len(groups):
        return life
    known = ~np.isnan(life.readings)
    sums = np.add.reduceat(np.where(known, life.readings, 0.0), starts)
    counts = np.add.reduceat(known.astype(float), starts)
    means = np.divide(sums, counts, out=np.full_like(sums, np.nan), where=counts > 0)
    return replace(life, times=life.times[np.append(starts[1:], len(groups)) - 1], readings=means)


def averaged_over(life: Life, period: float, familiar: Array) -> Life:
    """The life with one row for each period, as the agent makes them. `familiar` has each channel's two limits."""
    readings = np.where((life.readings >= familiar[0]) & (life.readings <= familiar[1]), life.readings, np.nan)
    return averaged(replace(life, readings=readings), np.floor((life.times - life.times[0]) / period + 1e-6))
