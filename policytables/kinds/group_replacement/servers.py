"""Follows each server of a group, and sorts its time into spells up and spells down."""

from itertools import groupby
from operator import attrgetter
from typing import Literal, NamedTuple

from policytables.fitting.queues import Window, count_by_unit
from policytables.history import History, Row
from policytables.history.watch import untie

State = Literal["up", "down", "not observed"]

_STATE_BEFORE: dict[str, State] = {"start": "not observed", "failure": "up", "repaired": "down"}
"""The only state in which each event can happen. An end can happen in any."""


class Spell(NamedTuple):
    length: float
    ended: bool
    """False if observation stopped first."""


class Change(NamedTuple):
    """A moment at which the numbers of servers up and down change, and by how much."""

    time: float
    up: int
    down: int

    @property
    def is_a_repair(self) -> bool:
        return self.up == 1 and self.down == -1


class Servers:
    def __init__(self, history: History, window: Window) -> None:
        self._history = history
        self._window = window
        self._repairs_recorded = history.has("repaired")
        # If a server fails twice and no repair is recorded, then repairs are taken to need no time.
        most_failures = max(count_by_unit(history, "failure").values(), default=0)
        repairs_are_instant = not self._repairs_recorded and most_failures > 1
        self._state_after: dict[str, State] = {
            "start": "up",
            "failure": "up" if repairs_are_instant else "down",
            "repaired": "up",
            "end": "not observed",
        }
        self.spells_up: list[Spell] = []
        self.spells_down: list[Spell] = []
        self.changes: list[Change] = []

    def follow(self, rows: list[Row]) -> None:
        """Add one server, from its rows that say start, failure, repaired or end."""
        starts_later = bool(rows) and rows[0].event == "start"
        state: State = "not observed" if starts_later else "up"
        since = self._window.start
        self.changes.append(_change(since, "not observed", state))
        for row in untie([*rows, self._window.closing_row()], self._repairs_recorded):
            if row.event != "end" and state != _STATE_BEFORE[row.event]:
                was = state if state == "not observed" else f"already {state}"
                self._history.left_out.add(f"the unit was {was}", row.line)
                continue
            spell = Spell(row.time - since, ended=row.event != "end")
            if state == "up":
                self.spells_up.append(spell)
            elif state == "down":
                self.spells_down.append(spell)
            after = self._state_after[row.event]
            self.changes.append(_change(row.time, state, after))
            state = after
            since = row.time

    def were_repaired_together(self) -> bool:
        """Whether over a third of the repairs were part of one visit that brought back all that were down."""
        down = 0
        repaired_together = 0
        for _, group in groupby(sorted(self.changes), attrgetter("time")):
            changes = list(group)
            down += sum(change.down for change in changes)
            repairs = sum(change.is_a_repair for change in changes)
            if repairs > 1 and not down:
                repaired_together += repairs
        return repaired_together > count_ended(self.spells_down) / 3


def count_ended(spells: list[Spell]) -> int:
    return sum(spell.ended for spell in spells)


def _change(time: float, before: State, after: State) -> Change:
    servers = {"up": 0, "down": 0, "not observed": 0}
    servers[before] -= 1
    servers[after] += 1
    return Change(time, servers["up"], servers["down"])
