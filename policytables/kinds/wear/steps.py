"""From inspections to steps: how each unit's level moved, over a whole number of periods."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from itertools import groupby, zip_longest
from operator import attrgetter

from policytables.errors import InputError
from policytables.history import History, Row
from policytables.kinds.wear.likelihood import Step, Steps

_LONGEST_GAP = 500
_UNEVEN = 0.25  # A gap this far from a whole number of periods is uneven.
_WORK = ("replaced", "repaired", "start")


class StepCounter:
    """Counts the steps in a history whose values are levels."""

    def __init__(self, history: History, failed: int, period: float) -> None:
        self._left_out = history.left_out
        self._failed = failed
        self._period = period
        self.steps: Steps = Counter()
        self.stays: defaultdict[int, list[int]] = defaultdict(list)
        """For each level, the periods that units stayed there, where every one of them was seen."""
        self.uneven_gaps = 0
        self.unrecorded_replacements = 0
        for _, rows in groupby(history.rows(), attrgetter("unit")):
            for life in self._lives(rows):
                self._count(life)
        if not self.steps:
            raise InputError("has no two readings of one unit that lie a period apart; check --period")

    def _lives(self, rows: Iterable[Row]) -> Iterator[list[Row]]:
        """The readings of one unit, from new or first seen until work or failure. A reading's value is its level."""
        life: list[Row] = []
        for row in rows:
            level = self._failed if row.event == "failure" else min(row.value, self._failed)
            is_work = row.event in _WORK
            if self._has_failed(life) and not is_work:
                if math.isnan(level) or level == self._failed:
                    self._left_out.add("the unit had already failed", row.line)
                    continue
                if life[-1].event != "failure":
                    self.unrecorded_replacements += 1
                yield life
                life = []
            is_read_after_work = is_work and _is_of_the_next_life(level, life)
            if not (math.isnan(level) or is_read_after_work or self._has_failed(life)):
                life.append(row._replace(value=level))
            if is_work or row.event == "end":
                yield life
                life = []
            if is_read_after_work:
                life.append(row._replace(value=level, event=""))
            elif row.event in ("replaced", "start"):
                life.append(row._replace(value=0, event=""))
        yield life

    def _has_failed(self, life: list[Row]) -> bool:
        return bool(life) and life[-1].value == self._failed

    def _count(self, life: list[Row]) -> None:
        stay = None  # This is the periods spent at the present level, or None if some of them were not seen.
        for step in self._steps_in(life):
            self.steps[step] += 1
            stay = None if stay is None or step.periods > 1 else stay + 1
            if step.after != step.before:
                if stay:
                    self.stays[step.before].append(stay)
                stay = 0

    def _steps_in(self, life: list[Row]) -> Iterator[Step]:
        """The steps between those readings of a life that lie nearest to whole periods apart."""
        if not life:
            return
        previous = life[0]
        for row, later in zip_longest(life[1:], life[2:]):
            is_failure = row.event == "failure"
            gap = self._periods_between(previous, row)
            # A failure shows at the next inspection, or at one that was due only just before it.
            periods = max(1, math.ceil(gap - 0.1)) if is_failure else round(gap)
            error = abs(gap - periods)
            later_is_nearer = later is not None and abs(self._periods_between(previous, later) - periods) < error
            if not periods or later_is_nearer:
                self._left_out.add("another reading stands for the same period", row.line)
                continue
            if periods > _LONGEST_GAP:
                self._left_out.add(f"it comes over {_LONGEST_GAP} periods after the last reading", row.line)
            else:
                if error > _UNEVEN and not is_failure:
                    self.uneven_gaps += 1
                yield Step(periods, int(previous.value), int(row.value), is_failure)
            previous = row

    def _periods_between(self, earlier: Row, later: Row) -> float:
        return (later.time - earlier.time) / self._period


def _is_of_the_next_life(level: float, life: list[Row]) -> bool:
    """Whether a level beside some work was read after it. It was if it shows less wear than the last reading."""
    if math.isnan(level):
        return False
    return not life or level == 0 or level < life[-1].value
