"""The agent's SQLite database: each asset's record, kept readings and the journal. See docs/operations.md."""

import fcntl
import json
import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import asdict
from pathlib import Path

from agent.clock import ClockRecord
from agent.core.context import LONG_AGO
from agent.core.journal import Entry
from agent.core.records import (
    AssetRecord,
    Changes,
    MarkerRecord,
    NoticeKey,
    NoticeRecord,
    ReadingKey,
    ReadingRecord,
    Saved,
    SessionRecord,
)
from agent.storage.journal_table import ABOUT_ORDERS, JournalTable
from agent.storage.record_format import decode_asset, decode_reading, encode_record
from policytables.errors import Failure, InputError
from policytables.files import sync_folder

VERSION = 4
FILE = "wearwatch.db"
_DAMAGED = "damaged-*"
_NOTE_OF_A_LOSS = """\
The broker had seen a later database than the one that the agent started with, so that one was new, or from a backup.
Follow "A lost database" in docs/operations.md. Its last step is to remove this folder.
"""
_LINES_IN_A_PAGE = 1000
_TABLES = """
CREATE TABLE meta (key TEXT PRIMARY KEY, value) WITHOUT ROWID;
CREATE TABLE assets (name TEXT PRIMARY KEY, record TEXT NOT NULL) WITHOUT ROWID;
CREATE TABLE readings (
    asset TEXT, variable TEXT, member TEXT, reading TEXT NOT NULL, PRIMARY KEY (asset, variable, member)
) WITHOUT ROWID;
CREATE TABLE journal (id INTEGER PRIMARY KEY, clock REAL, time REAL, asset TEXT, event TEXT, data TEXT);
"""
# It serves a new database, and any earlier one. Records need no rewriting, since each is upgraded as it is read.
_UPGRADE = f"""
BEGIN IMMEDIATE;
DELETE FROM meta WHERE key = 'recent';
DROP INDEX IF EXISTS orders;
CREATE INDEX orders ON journal (asset, id) WHERE {ABOUT_ORDERS};
CREATE INDEX IF NOT EXISTS lines ON journal (asset, id);
CREATE TABLE IF NOT EXISTS notices (
    recipient TEXT, asset TEXT, subject TEXT, notice TEXT NOT NULL, PRIMARY KEY (recipient, asset, subject)
) WITHOUT ROWID;
PRAGMA user_version = {VERSION};
COMMIT;
"""


class StoreError(Failure):
    """The database cannot be used."""


class _Damaged(Exception):
    pass


class Store:
    """Open for one agent alone. A commit that returns has reached the disk."""

    def __init__(self, folder: Path) -> None:
        self.folder, self._path = folder, folder / FILE
        self.damage: str | None = None
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._lock = (folder / "lock").open("a")
            try:
                fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                self._lock.close()
                raise StoreError(f"another agent is already using {folder}") from None
            try:
                self._open()
            except _Damaged as damage:
                self.damage = f"{self._path} is damaged ({damage}), and has been moved to {self._set_aside()}"
                self._open()
        except (OSError, sqlite3.Error) as error:
            raise StoreError(f"cannot use the state folder {folder}: {error}") from None

    def _open(self) -> None:
        if not self._path.exists():
            self._create()
        if not self._path.stat().st_size:
            raise _Damaged("it is empty")
        self._db = sqlite3.connect(self._path, isolation_level=None, timeout=0.05)
        try:
            version = _check_version(self._db, self._path)
            self._db.execute("PRAGMA journal_mode = WAL")
            self._db.execute("PRAGMA synchronous = FULL")
            self._db.execute("PRAGMA journal_size_limit = 8388608")
            if (verdict := self._db.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
                raise _Damaged(" ".join(verdict.split()))
            self._load()
            if version < VERSION:
                self._db.executescript(_UPGRADE)
            notices = self._db.execute("SELECT recipient, asset, subject, notice FROM notices")
            self._saved.notices = {NoticeKey(*key): NoticeRecord(**json.loads(text)) for *key, text in notices}
            self._journal = JournalTable(self._db)
        except (sqlite3.DatabaseError, ValueError, TypeError, _Damaged) as error:
            name = getattr(error, "sqlite_errorname", "SQLITE_ERROR")
            if isinstance(error, InputError) or not name.startswith(
                ("SQLITE_CORRUPT", "SQLITE_NOTADB", "SQLITE_ERROR")
            ):
                self._db.close()
                raise
            raise _Damaged(error) from None

    def _load(self) -> None:
        # Version 1 kept packet ids under the key "recent", which is not JSON.
        rows = self._db.execute("SELECT key, value FROM meta WHERE key != 'recent'")
        meta = {key: json.loads(value) for key, value in rows}
        self.clock = ClockRecord(**meta["clock"]) if "clock" in meta else None
        self._saved = Saved(
            assets=_records(self._db),
            readings=_readings(self._db),
            session=SessionRecord(tuple(meta.get("subscriptions", ())), meta.get("echoes", False)),
            discovery=meta.get("discovery", {}),
            marker=MarkerRecord(**meta.get("marker", {})),
            gap_open=meta.get("gap_open", False),
            last_heard=meta.get("last_heard", LONG_AGO),
        )

    def _create(self) -> None:
        """Made under another name, so that an empty database always means damage."""
        new = self._path.with_suffix(".new")
        for leftover in self.folder.glob(f"{new.name}*"):
            leftover.unlink()
        if any(self.folder.glob(f"{FILE}-wal")):
            raise _Damaged("it is missing, though its log is there")
        with closing(sqlite3.connect(new)) as db:
            db.executescript(_TABLES + _UPGRADE)
        new.replace(self._path)
        sync_folder(self.folder)

    def _new_damage_folder(self) -> Path:
        folder = self.folder / f"damaged-{time.strftime('%Y%m%d-%H%M%S')}-{time.monotonic_ns() % 10000:04}"
        folder.mkdir()
        return folder

    def _set_aside(self) -> Path:
        aside = self._new_damage_folder()
        for path in sorted(self.folder.glob(f"{FILE}*"), reverse=True):
            path.replace(aside / path.name)
        if hasattr(self, "_db"):
            self._db.close()  # only now, or SQLite would fold its log into the evidence
        return aside

    @property
    def lost(self) -> bool:
        """Until a person has taken the damaged database away."""
        return any(self.folder.glob(_DAMAGED))

    def take_saved(self) -> Saved:
        saved = self._saved
        self._saved = Saved()
        saved.lost = self.lost
        return saved

    def commit(self, changes: Changes, clock: ClockRecord, retention: float) -> None:
        db = self._db
        try:
            if changes.lost and not self.lost:
                (self._new_damage_folder() / "README").write_text(_NOTE_OF_A_LOSS)
                sync_folder(self.folder)
            db.execute("BEGIN IMMEDIATE")
            self._write_meta(changes, clock)
            self._write_records(changes)
            if changes.journal:
                self._journal.append(changes.journal, clock.now, retention)
            db.execute("COMMIT")
        except (OSError, sqlite3.Error) as error:
            if db.in_transaction:
                db.rollback()
            self._journal.rolled_back()
            raise StoreError(f"cannot write {self._path}: {error}") from None

    def _write_meta(self, changes: Changes, clock: ClockRecord) -> None:
        meta = {
            "clock": vars(clock),
            "last_heard": changes.last_heard,
            "marker": vars(changes.marker),
            "gap_open": changes.gap_open,
        }
        if changes.session:
            meta |= vars(changes.session)
        if changes.discovery is not None:
            meta["discovery"] = changes.discovery
        rows = [(key, json.dumps(value)) for key, value in meta.items()]
        self._db.executemany("REPLACE INTO meta VALUES (?, ?)", rows)

    def _write_records(self, changes: Changes) -> None:
        for name, asset in changes.assets.items():
            if asset:
                self._db.execute("REPLACE INTO assets VALUES (?, ?)", (name, encode_record(asset)))
            else:
                self._db.execute("DELETE FROM assets WHERE name = ?", (name,))
        for key, reading in changes.readings.items():
            if reading:
                self._db.execute("REPLACE INTO readings VALUES (?, ?, ?, ?)", (*key, encode_record(reading)))
            else:
                self._db.execute("DELETE FROM readings WHERE (asset, variable, member) = (?, ?, ?)", key)
        for subject, notice in changes.notices.items():
            if notice:
                self._db.execute("REPLACE INTO notices VALUES (?, ?, ?, ?)", (*subject, json.dumps(asdict(notice))))
            else:
                self._db.execute("DELETE FROM notices WHERE (recipient, asset, subject) = (?, ?, ?)", subject)

    def recent_orders(self, asset: str, limit: int) -> list[Entry]:
        query = f"SELECT time, asset, event, data FROM journal WHERE asset = ? AND {ABOUT_ORDERS} ORDER BY id DESC"
        try:
            return [_entry(row) for row in self._db.execute(f"{query} LIMIT ?", (asset, limit))]
        except sqlite3.Error:
            return []  # the status page is most needed when the disk is in trouble

    def close(self) -> None:
        self._db.close()
        self._lock.close()


def _check_version(db: sqlite3.Connection, path: Path) -> int:
    version: int = db.execute("PRAGMA user_version").fetchone()[0]
    if version > VERSION:
        raise InputError(f"{path} has schema version {version}, and this wearwatch reads {VERSION}; upgrade wearwatch")
    return version


def _records(db: sqlite3.Connection) -> dict[str, AssetRecord]:
    return {name: decode_asset(record) for name, record in db.execute("SELECT name, record FROM assets")}


def _readings(db: sqlite3.Connection) -> dict[ReadingKey, ReadingRecord]:
    rows = db.execute("SELECT asset, variable, member, reading FROM readings")
    return {ReadingKey(*key): decode_reading(text) for *key, text in rows}


def _entry(row: tuple[float, str, str, str]) -> Entry:
    return Entry(*row[:3], json.loads(row[3]))


@contextmanager
def _reading(folder: Path) -> Iterator[sqlite3.Connection]:
    """For the operator's tools, beside a running agent or without one."""
    path = folder / FILE
    try:
        if not path.exists():
            raise StoreError(f"there is no {path}: the agent has not yet run for this site")
        with closing(sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True)) as db:
            _check_version(db, path)
            yield db
    except InputError:
        raise
    except (sqlite3.Error, PermissionError, ValueError) as error:
        raise StoreError(f"cannot read {path}: {error}") from None


def read_records(folder: Path) -> dict[str, AssetRecord]:
    with _reading(folder) as db:
        return _records(db)


def read_readings(folder: Path) -> dict[ReadingKey, ReadingRecord]:
    with _reading(folder) as db:
        return _readings(db)


def read_record(folder: Path, asset: str) -> AssetRecord | None:
    with _reading(folder) as db:
        row = db.execute("SELECT record FROM assets WHERE name = ?", (asset,)).fetchone()
        return decode_asset(row[0]) if row else None


def read_journal(folder: Path) -> Iterator[Entry]:
    """It is read a page at a time. A reader that stood still in a transaction would make the agent's log file grow."""
    query = "SELECT id, time, asset, event, data FROM journal WHERE id > ? AND id <= ? ORDER BY id LIMIT ?"
    with _reading(folder) as db:
        ((last,),) = db.execute("SELECT max(id) FROM journal").fetchall()
        after = -1
        while page := db.execute(query, (after, last, _LINES_IN_A_PAGE)).fetchall():
            after = page[-1][0]
            yield from (_entry(row[1:]) for row in page)
