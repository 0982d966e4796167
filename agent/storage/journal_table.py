"""The journal in the database, kept within its age and its length."""

import json
import sqlite3
from collections import Counter
from collections.abc import Iterable

from agent.core.journal import KEPT_FOR_GOOD, Entry, JournalEvent

MAX_ROWS = 1_000_000
_PRUNE_AT_ONCE = 2000
_encode = json.JSONEncoder(separators=(",", ":")).encode


def _among(events: Iterable[JournalEvent]) -> str:
    return "event IN (" + ", ".join(f"'{event}'" for event in events) + ")"


# Stored databases have an index with this very condition. SQLite uses it only if the events are in the same order.
ABOUT_ORDERS = _among(
    (
        JournalEvent.COMMAND,
        JournalEvent.ADVICE,
        JournalEvent.TICKET,
        JournalEvent.ACK,
        JournalEvent.OUTCOME,
        JournalEvent.REOPENED,
        JournalEvent.WORK,
        JournalEvent.SET,
        JournalEvent.PAUSE,
        JournalEvent.RESUME,
        JournalEvent.NOTE,
    )
)
_MAY_AGE = f"NOT {_among(KEPT_FOR_GOOD)}"


class JournalTable:
    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db
        self._lines: Counter[str] | None = None
        """How many lines each asset has. They are counted only once the journal may be full."""
        self._kept_up_to = 0
        """The lines before this id are all of those that do not age."""

    def append(self, entries: list[Entry], now: float, retention: float) -> None:
        rows = [(now, wall, asset, event, _encode(data)) for wall, asset, event, data in entries]
        self._db.executemany("INSERT INTO journal VALUES (NULL, ?, ?, ?, ?, ?)", rows)
        if self._lines is not None:
            self._lines.update(entry.asset for entry in entries)
        query = (
            "SELECT id, clock, (SELECT min(id) FROM journal), (SELECT max(id) FROM journal) "
            "FROM journal WHERE id >= ? ORDER BY id LIMIT 1"
        )
        next_id, oldest, first, last = self._db.execute(query, (self._kept_up_to,)).fetchone()
        # By our own clock, so that a jump of the wall clock deletes nothing. A little at a time, to stay quick.
        if oldest < now - retention:
            self._delete_older(now - retention, before_id=next_id + len(rows) + _PRUNE_AT_ONCE)
        if last - first >= MAX_ROWS:
            self._keep_to_length()

    def rolled_back(self) -> None:
        self._lines = None
        self._kept_up_to = 0

    def _delete_older(self, clock: float, before_id: int) -> None:
        old = "FROM journal WHERE id >= ? AND id < ? AND clock < ?"
        bounds = (self._kept_up_to, before_id, clock)
        ((last_old,),) = self._db.execute(f"SELECT max(id) {old}", bounds).fetchall()
        if self._lines is not None:
            self._lines.subtract(asset for (asset,) in self._db.execute(f"SELECT asset {old} AND {_MAY_AGE}", bounds))
        self._db.execute(f"DELETE {old} AND {_MAY_AGE}", bounds)
        self._kept_up_to = last_old + 1

    def _keep_to_length(self) -> None:
        """Whoever has the most lines loses their oldest, so that one noisy sensor cannot push the others' out."""
        if self._lines is None:
            self._lines = Counter(dict(self._db.execute("SELECT asset, count(*) FROM journal GROUP BY asset")))
        excess = self._lines.total() - MAX_ROWS
        if excess <= 0:
            return
        excess += MAX_ROWS // 1000  # Then it is a while before the next time.
        while excess > 0:
            ((asset, lines),) = self._lines.most_common(1)
            wanted = min(excess, lines // 2 + 1)
            deleted = self._delete_oldest(asset, wanted, f"NOT {ABOUT_ORDERS}") or self._delete_oldest(asset, wanted)
            self._lines[asset] = lines - deleted if deleted else 0
            excess -= deleted or lines

    def _delete_oldest(self, asset: str, count: int, condition: str = "1") -> int:
        oldest = f"SELECT id FROM journal WHERE asset = ? AND {condition} ORDER BY id LIMIT ?"
        return self._db.execute(f"DELETE FROM journal WHERE id IN ({oldest})", (asset, count)).rowcount
