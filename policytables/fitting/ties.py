"""The order of one unit's events that share a time."""

from collections.abc import Iterable, Iterator
from itertools import groupby
from operator import attrgetter

from policytables.fitting.history import Row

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
