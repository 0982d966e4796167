"""The database, and a disk that fails."""

import contextlib
import resource
import shutil
import sqlite3
import time
from collections import Counter
from dataclasses import replace

import pytest

from agent.clock import Clock, ClockRecord
from agent.core.journal import Entry
from agent.core.records import Changes
from agent.storage import journal_table, store
from agent.storage.store import Store, read_journal
from policytables.errors import InputError
from tests.support.rig import DOWN, WEAR
from tests.support.servers import Client, asset, eventually, get, wearwatch


def write(db, now, lines=1, asset="a", event="state"):
    db.commit(Changes(journal=[Entry(now, asset, event, {})] * lines), ClockRecord("", 0, now, now), retention=100)


def test_the_journal_is_bounded_by_age_and_by_length(tmp_path, monkeypatch):
    with contextlib.closing(Store(tmp_path)) as db:
        for now in (0, 50, 120):
            write(db, now)
        assert [entry.time for entry in read_journal(tmp_path)] == [50, 120]
        monkeypatch.setattr(journal_table, "MAX_ROWS", 10)
        write(db, 121, lines=30)
        assert [entry.time for entry in read_journal(tmp_path)] == [121] * 10


def test_the_steps_of_a_health_index_outlast_the_retention(tmp_path):
    with contextlib.closing(Store(tmp_path)) as db:
        for now, event in enumerate(("step", "state", "life")):
            write(db, now, event=event)
        for now in (90, 180, 270):
            write(db, now, event="ack")
    assert [entry.event for entry in read_journal(tmp_path)] == ["step", "life", "ack", "ack"]


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: data[:5000],
        lambda data: b"junk" * 999,
        lambda data: data[:8192].ljust(len(data), b"\xff"),
    ],
    ids=["empty", "torn", "junk", "overwritten"],
)
def test_a_damaged_database_is_set_aside_whole(tmp_path, damage):
    with contextlib.closing(Store(tmp_path)) as db:
        write(db, 1, lines=500)
    damaged = damage((tmp_path / store.FILE).read_bytes())
    (tmp_path / store.FILE).write_bytes(damaged)
    for _ in range(2):
        with contextlib.closing(Store(tmp_path)) as db:
            assert db.take_saved().lost
    assert [path.read_bytes() for path in tmp_path.glob(f"damaged-*/{store.FILE}")] == [damaged]


def test_a_newer_schema_is_refused_and_left_alone(tmp_path):
    Store(tmp_path).close()
    with contextlib.closing(sqlite3.connect(tmp_path / store.FILE)) as db:
        db.execute("PRAGMA user_version = 99")
    with pytest.raises(InputError, match="schema version 99"):
        Store(tmp_path)
    assert not list(tmp_path.glob("damaged-*"))


@pytest.mark.parametrize(("outage", "counted"), [(500, 500), (-1e9, 0), (1e9, 0)])
def test_the_clock_trusts_the_wall_across_a_reboot_only_within_reason(outage, counted):
    clock = Clock(ClockRecord(boot="another", offset=0, now=7e7, wall=time.time() - outage))
    assert (clock.read()[0], clock.unbroken) == (pytest.approx(7e7 + counted, abs=60), False)


def test_the_clock_ignores_the_wall_within_one_boot():
    clock = Clock(replace(Clock(None).record(), wall=time.time() - 1e6))
    assert (clock.read()[0], clock.unbroken) == (pytest.approx(time.monotonic(), abs=60), True)


def test_a_second_agent_on_one_state_folder_is_refused(mosquitto, start_agent):
    agent = start_agent(mosquitto.port, asset("wear-tijms", WEAR)).ready()
    second = wearwatch("run", agent.site)
    assert (second.returncode, "another agent is already using" in second.stderr) == (1, True)


@pytest.mark.long
@pytest.mark.parametrize("ending", ["mended", "killed"])
def test_a_full_disk_alerts_orders_nothing_and_loses_nothing(mosquitto, start_agent, running, ending):
    plant = running(Client(mosquitto.port))
    agent = start_agent(mosquitto.port, asset("failures-worsening", DOWN)).ready()
    resource.prlimit(agent.process.pid, resource.RLIMIT_FSIZE, (4000, resource.RLIM_INFINITY))
    plant.say("d", *[1, 0] * 30, 1)
    eventually(lambda: agent.metric("store_healthy") == 0)
    assert get(agent.port, "/healthz")[0] == 503
    assert plant.sends() == []
    if ending == "mended":
        resource.prlimit(agent.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    else:
        agent.kill()
        agent.start().ready()
    eventually(
        lambda: plant.sends() and agent.assets()["a"]["state"]["down"] == 1 and agent.metric("failures_total") >= 30
    )
    eventually(lambda: agent.metric("messages_total") >= 61)
    journal = list(read_journal(agent.folder / "state"))
    assert set(plant.ids()) <= {entry.data["id"] for entry in journal if entry.event == "command"}
    assert sum(e.event == "state" and e.data["state"]["down"] == 1 for e in journal) == 31
    assert agent.metric("store_healthy") == 1


def test_a_torn_database_alerts_until_a_person_has_dealt_with_it(mosquitto, start_agent, running):
    plant = running(Client(mosquitto.port))
    agent = start_agent(mosquitto.port, asset("failures-worsening", DOWN)).ready()
    agent.stop()
    (agent.folder / "state" / store.FILE).write_bytes(b"")
    agent.start().ready()
    plant.say("d", 1)
    agent.reaches(failures=None, down=1)
    assert (agent.metric("store_healthy"), plant.sends(), "is damaged" in agent.log) == (0, [], True)
    shutil.rmtree(next((agent.folder / "state").glob("damaged-*")))
    agent.write(asset("failures-worsening", DOWN + "initial_failures = 10"))
    agent.reload()
    assert eventually(plant.sends)[0]["action"] == "replace"
    assert agent.metric("store_healthy") == 1


def test_a_noisy_asset_pushes_out_only_its_own_lines_and_its_orders_last(tmp_path, monkeypatch):
    monkeypatch.setattr(journal_table, "MAX_ROWS", 100)
    with contextlib.closing(Store(tmp_path)) as db:
        write(db, 0, lines=20, asset="quiet")
        write(db, 0, lines=5, asset="noisy", event="command")
        for now in range(50):
            write(db, now, lines=30, asset="noisy")
    lines = Counter((entry.asset, entry.event) for entry in read_journal(tmp_path))
    assert lines == {("quiet", "state"): 20, ("noisy", "command"): 5, ("noisy", "state"): 75}


def test_a_reader_that_stands_still_does_not_pin_the_log(tmp_path):
    store, clock = Store(tmp_path), Clock(None).record()
    store.commit(Changes(journal=[Entry(number, "a", "state", {}) for number in range(2500)]), clock, 1e9)
    reader = read_journal(tmp_path)
    assert next(reader).time == 0
    for _ in range(100):
        store.commit(Changes(journal=[Entry(0, "a", "state", {"x": "x" * 200_000})]), clock, 1e9)
    assert (tmp_path / "wearwatch.db-wal").stat().st_size < 9 * 2**20
    assert [entry.time for entry in reader] == list(range(1, 2500))
    store.close()
