"""The machine that the agent runs on: its clocks, its disk, and the real core, store, clock and session."""

import contextlib
import logging
import shutil
import sqlite3
from itertools import count
from unittest import mock

from agent.clock import Clock
from agent.core import events
from agent.core.context import LONG_AGO
from agent.core.core import Core
from agent.dispatcher import Dispatcher
from agent.logs import log
from agent.mqtt.connecting import BrokerError
from agent.mqtt.session import Session
from agent.site.secrets import Secrets
from agent.storage.store import FILE, Store
from agent.vitals import Vitals
from tests.support.rig import WALL
from tests.world.network import Killed

_MOST_TICKS = 2000


class _WatchedStore(Store):
    def commit(self, changes, clock, retention):
        super().commit(changes, clock, retention)
        for entry in changes.journal:
            self.onlooker(entry)


class _Crashes(logging.Handler):
    """The core logs an exception and carries on. Here that must not pass."""

    def emit(self, record):
        assert "failed on a message" not in record.getMessage(), record.getMessage()


class Computer:
    def __init__(self, folder, broker, onlooker):
        self._folder = folder / "state"
        self._backup = folder / "backup.db"
        self._broker = broker
        self._onlooker = onlooker
        self._ids = (f"id-{number}" for number in count(1))
        self.now = 0.0
        """The true time, in seconds since the story began."""
        self.clock_error = 0.0
        self._booted_at = -1000.0
        self.has_link = True
        self.core = None
        self._serving = None

    # These two are all that the agent asks of the module `time`.

    def time(self):
        return WALL + self.now + self.clock_error

    def monotonic(self):
        return self.now - self._booted_at

    def _boot_id(self):
        return str(self._booted_at)

    @contextlib.contextmanager
    def switched_on(self):
        with (
            mock.patch("agent.clock.time", self),
            mock.patch("agent.mqtt.sync.time", self),
            mock.patch("agent.clock._boot_id", self._boot_id),
            mock.patch("agent.mqtt.session.connect", self._broker.connect),
            mock.patch.multiple(log, handlers=[_Crashes(logging.ERROR)], propagate=False),
        ):
            try:
                yield self
            finally:
                self.kill()

    @property
    def is_live(self):
        return self.core is not None and self.core.context.live

    # The process

    def start(self, site):
        """As `agent.daemon` does."""
        self._store = store = _WatchedStore(self._folder)
        store.onlooker = self._onlooker
        store._db.execute("PRAGMA synchronous = OFF")  # No real power is cut, and waiting for the disk is slow.
        clock = Clock(store.clock)
        saved = store.take_saved()
        if not clock.unbroken:
            saved.last_heard = LONG_AGO
        vitals = Vitals(store_lost=saved.lost)
        self.core = Core(site, saved, lambda: next(self._ids), *clock.read())
        self._dispatcher = Dispatcher(self.core, store, clock, vitals, Secrets(None, None, {}))
        metrics = mock.NonCallableMock(latency=_Unmeasured)
        self._session = Session(self.core, self._dispatcher, clock, vitals, metrics, saved.session)
        self._dispatcher.tell(events.Started())
        self.tick()

    def kill(self):
        if self.core is None:
            return
        self._broker.connection = None
        if self._serving:
            self._dispatcher.connection = None  # So it has no last word.
            self._serving.close()
        self._store.close()
        self.core = self._serving = None

    def stop(self):
        if self.core:
            self.disconnect()
            self._dispatcher.tell(events.Stopping())
            self._dispatcher.flush()
            self.kill()

    def kill_after(self, packets):
        if self._broker.connection:
            self._broker.connection.dies_after = packets

    def reboot(self):
        self.kill()
        self._booted_at = self.now

    def reload(self, site):
        if self.core:
            self._dispatcher.tell(events.Reloaded(site, self._store.lost))
            self._session.reloaded(reconnect=False)
            self.tick()

    def ask(self, asset, document):
        """An operator's request through the agent's socket. Returns whether it was taken."""
        if self.core is None:
            return False
        reply = mock.Mock()
        self._dispatcher._replies[0] = reply
        self._dispatcher.tell(events.LocalRequest(0, asset, document))
        self.work()
        return reply.set_result.call_args == mock.call(None)

    # The disk

    def back_up(self):
        if (self._folder / FILE).exists() and (self._folder / FILE).read_bytes()[:6] == b"SQLite":
            self._backup.unlink(missing_ok=True)
            with (
                contextlib.closing(sqlite3.connect(self._folder / FILE)) as database,
                contextlib.closing(sqlite3.connect(self._backup)) as copy,
            ):
                database.backup(copy)

    def delete_the_database(self):
        self.kill()
        shutil.rmtree(self._folder, ignore_errors=True)

    def damage_the_database(self):
        self.kill()
        self._folder.mkdir(exist_ok=True)
        (self._folder / FILE).write_bytes(b"\xff" * 4096)

    def restore_the_backup(self):
        self.delete_the_database()
        self._folder.mkdir()
        if self._backup.exists():
            shutil.copy(self._backup, self._folder / FILE)

    def clear_away_the_damage(self):
        for folder in self._folder.glob("damaged-*"):
            shutil.rmtree(folder)

    # The network and the time

    def disconnect(self):
        if self._serving:
            with contextlib.suppress(BrokerError):
                self._serving.throw(BrokerError("the connection is cut"))
            self._serving = None
            self._dispatcher.flush()

    def work(self, first=None):
        """Let the agent deal with all that has reached it."""
        try:
            if first:
                first()
            while self.core and self._work_once():
                pass
        except Killed:
            self.kill()

    def _work_once(self):
        if not (self.has_link and self._broker.is_up):
            self.disconnect()
        elif self._serving is None:
            self._serving = self._session._connection()
            self._serving.send(None)
            self._broker.connection.on_sleep = self._sleep
        self._dispatcher.flush()
        connection = self._broker.connection
        if connection and connection.incoming:
            connection.hand_over()
        elif self.core.busy:
            self._dispatcher.tell(events.Tick())
        elif connection and (connection.awaited is None or connection.awaited.is_set()):
            self._serving.send(None)
        else:
            return False
        return True

    def _sleep(self, seconds):
        self.now += seconds

    def tick(self):
        if self.core:
            self.work(self._dispatcher.tick)

    def wait(self, seconds):
        """Wake the agent whenever it has asked to be woken."""
        end = self.now + seconds
        for _ in range(_MOST_TICKS):
            due_in = self.core.next_due - self._dispatcher._clock.read()[0] if self.core else seconds
            if self.now + due_in >= end:
                self.now = max(self.now, end)
                return
            self.now += max(due_in, 0.0) + 1e-3
            self.tick()
        raise AssertionError("a timer spins")

    def skip_to(self, time):
        """Between the plant's steps nothing happens, so one late tick stands for all of the agent's own."""
        self.now = max(self.now, time)
        self.tick()


class _Unmeasured:
    @staticmethod
    def observe(_):
        pass
