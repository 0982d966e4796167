"""What each release wrote must open whole."""

import contextlib
import json
import shutil

import pytest

from agent.core.status import standing
from agent.site import load_site
from agent.storage.record_format import encode_record
from agent.storage.store import Store
from policytables.compiler import compile_model, load_model
from policytables.table import load_table
from tests.support import models, pumps
from tests.support.rig import Rig
from tests.support.servers import WEARWATCH, Client, Process, eventually, free_port, get, wearwatch

FIRST = models.ROOT / "tests/released/fb1c04f"
SECOND = models.ROOT / "tests/released/c6ec1c6"
THIRD = models.ROOT / "tests/released/843a1f7"
HISTORY = json.loads((FIRST / "history.json").read_text())
LAST_IDS = {line["asset"]: line["id"] for line in HISTORY if line["event"] in ("command", "advice")}


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(FIRST, tmp_path / "site")


@pytest.fixture
def rig(folder):
    return resumed(folder)


def resumed(folder):
    """The core, a second after the old agent stopped."""
    with contextlib.closing(Store(folder / "database")) as store:
        saved, now = store.take_saved(), store.clock.now + 1
    assert not saved.lost
    rig = Rig("wear-tijms", 'sensor.wear.topic = "w"')
    rig.site, rig.now = load_site(folder / "site.toml"), now
    rig.disk.assets = {name: encode_record(record) for name, record in saved.assets.items()}
    rig.disk.readings = {key: encode_record(record) for key, record in saved.readings.items()}
    rig.disk.notices = saved.notices
    rig.restart()
    return rig


def answer(rig, asset, status, **fields):
    rig.say(f"wearwatch/works/{asset}/ack", {"id": LAST_IDS[asset], "status": status, **fields})


@pytest.mark.parametrize("name", ["wear", "standby", "group", "failures", "rate"])
def test_a_model_still_compiles_to_the_policy_of_its_table(name):
    assert compile_model(load_model(FIRST / f"{name}.toml")).policy == load_table(FIRST / f"{name}.table.json").policy


def test_states_orders_and_alerts_are_as_they_were(rig):
    found = {
        name: (asset.state(), asset.orders.last.phase, asset.alerts.active) for name, asset in rig.core.assets.items()
    }
    assert found == {
        "open": ({"wear": 3}, "sent", ()),
        "accepted": ({"wear": 3}, "accepted", ()),
        "unconfirmed": ({"wear": 3}, "unconfirmed", ("unconfirmed",)),
        "rejected": ({"wear": 3}, "rejected", ("failed",)),
        "completed": ({"wear": 0}, "completed", ()),
        "advised": ({"spares": 4, "wear": 3}, "sent", ()),
        "packers": ({"queue": 21, "working": 3}, "accepted", ()),
        "counted": ({"failures": 7, "down": 1}, "sent", ()),
        "replaced": ({"failures": 0, "down": 0}, "completed", ()),
        "washer": ({"queue": 5, "condition": 2}, "sent", ()),
    }
    assert {send["asset"]: send["id"] for send in rig.sends} == {n: LAST_IDS[n] for n in ("open", "counted", "washer")}
    assert rig.on("washer/relay") == ["ON"]


def test_each_order_goes_on_from_where_it_was(rig):
    assets = rig.core.assets
    rig.say("open/vibration", 1.0)
    answer(rig, "counted", "no_fault")
    answer(rig, "replaced", "done", did="repair")
    for member in range(3, 8):
        rig.say(f"packers/{member}/status", "running")
    rig.say("packers/counters", {"in": 22, "out": 3})
    assert rig.outcomes == ["completed", "no_fault", "completed"]
    assert [assets[name].state()["failures"] for name in ("counted", "replaced")] == [6, 11]
    assert assets["packers"].state() == {"queue": 22, "working": 8}

    rig.say("unconfirmed/vibration", 8.0)
    rig.wait(3600)
    assert [command["asset"] for command in rig.commands if command["id"][:3] == "id-"] == ["unconfirmed", "rejected"]
    rig.say("completed/vibration", 8.0)
    assert "the next inspection is in 7 d" in standing.sentence(assets["completed"], rig.core.context)


def test_the_real_agent_upgrades_the_database_and_keeps_the_journal(folder, mosquitto, running):
    port, site, crew = free_port(), folder / "site.toml", running(Client(mosquitto.port))
    site.write_text(site.read_text().replace(":1883", f":{mosquitto.port}").replace(":9464", f":{port}"))
    assert json.loads(wearwatch("history", site, "--json").stdout) == HISTORY
    assert "open (replace)" in wearwatch("status", site).stderr
    running(Process([*WEARWATCH, "run", site], folder / "log"))
    eventually(lambda: get(port, "/readyz")[0] == 200)
    assert eventually(lambda: crew.ids("open", "works")) == [LAST_IDS["open"]]
    assert wearwatch("ack", site, "accepted", "done").returncode == 0
    assert json.loads(wearwatch("history", site, "--json").stdout)[: len(HISTORY)] == HISTORY
    assert not list(folder.glob("database/damaged-*"))


@pytest.mark.parametrize("name", ["health", "events", "group", "failures"])
def test_a_table_of_the_second_release_keeps_its_bytes(name):
    assert load_table(SECOND / f"{name}.table.json").to_bytes() == (SECOND / f"{name}.table.json").read_bytes()
    assert compile_model(load_model(SECOND / f"{name}.toml")).policy == load_table(SECOND / f"{name}.table.json").policy


def test_the_database_of_the_second_release_opens_whole(tmp_path):
    folder = shutil.copytree(SECOND, tmp_path / "site")
    printed = wearwatch("history", folder / "site.toml", "--json").stdout
    assert json.loads(printed) == json.loads((SECOND / "history.json").read_text())
    rig = resumed(folder)
    rig.say("packers/counters", {"in": 106, "out": 103})
    assets = rig.core.assets
    assert {name: (asset.state(), asset.orders.last and asset.orders.last.phase) for name, asset in assets.items()} == {
        "pump": ({"index": 1047}, "accepted"),
        "fan": ({"wear": 3}, "deferred"),
        "packers": ({"queue": 3, "working": 8}, None),
        "compressor": ({"failures": 4, "down": 0}, "seems_done"),
    }
    assert (assets["compressor"].pause.active, rig.sends) == (True, [])


@pytest.mark.parametrize("name", ["age", "health", "failures"])
def test_a_table_of_the_third_release_keeps_its_bytes(name):
    assert compile_model(load_model(THIRD / f"{name}.toml")).to_bytes() == (THIRD / f"{name}.table.json").read_bytes()


@pytest.fixture
def third(tmp_path):
    return resumed(shutil.copytree(THIRD, tmp_path / "site"))


def answer_last(rig, asset, status, **fields):
    order = rig.core.assets[asset].orders.last
    rig.say(f"wearwatch/works/{asset}/ack", {"id": order.command["id"], "status": status, **fields})


def ages(rig, *names):
    return [rig.core.assets[name].state()["age"] for name in names]


def test_the_database_of_the_third_release_opens_whole(third, tmp_path):
    printed = wearwatch("history", tmp_path / "site/site.toml", "--json").stdout
    assert json.loads(printed) == json.loads((THIRD / "history.json").read_text())
    assets = third.core.assets
    found = ages(third, "calendar", "ticketed", "replaced", "running", "total", "set-back")
    assert found == pytest.approx([100, 500, 0, 200, 350, 0], abs=0.01)
    assert ages(third, "in-doubt") == [[20, 420]]
    assert {name: asset.alerts.active for name, asset in assets.items() if asset.alerts.active} == {
        "in-doubt": ("age_in_doubt",)
    }
    assert [name for name, asset in assets.items() if asset.orders.open] == ["ticketed", "worn"]
    assert standing.summary(assets["ticketed"], third.core.context)["command"]["ticket"] == "WO-17"
    third.wait(60)
    assert ["ticketed: replace" in told.title for told in third.told] == [True]
    assert third.posts == []


def test_what_the_third_release_kept_goes_on_from_where_it_was(third):
    assets = third.core.assets
    third.say("total/hours", 12_060)
    third.say("set-back/hours", 5)
    assert ages(third, "total", "set-back") == [360, 5]
    third.say("worn/readings", pumps.readings(1)[pumps.order_steps()[1]])
    assert assets["worn"].state()["index"] > assets["worn"].profile.table.result["threshold"]

    answer_last(third, "counted", "done", did="repair")
    assert assets["counted"].state()["failures"] == 11
    answer_last(third, "replaced", "failed")
    answer_last(third, "renewed", "failed")
    third.say("renewed/readings", pumps.readings(1)[pumps.order_steps()[1]])
    assert [command["asset"] for command in third.commands if command["id"][:3] == "id-"] == ["replaced", "renewed"]
