"""A database that is lost, an asset that is removed, and a clock that is set: none is an event in the plant."""

import json
import shutil
from unittest import mock

import pytest

from agent.clock import Clock
from agent.core import events
from agent.storage import store
from tests.support.rig import DOWN, WEAR, Rig, make_site
from tests.support.servers import Client, Endpoint, asset, eventually, wearwatch

DAY = 86400.0


def restore(state, backup):
    shutil.rmtree(state)
    shutil.copytree(backup, state)


LOSSES = {
    "deleted": lambda state, _: shutil.rmtree(state),
    "damaged": lambda state, _: (state / store.FILE).write_bytes(b"torn"),
    "restored": restore,
}


@pytest.mark.parametrize("lose", LOSSES.values(), ids=LOSSES)
def test_a_lost_database_is_an_alert_and_the_open_order_keeps_its_id(lose, mosquitto, start_agent, running, tmp_path):
    plant = running(Client(mosquitto.port))
    agent = start_agent(mosquitto.port, asset("wear-tijms", WEAR)).ready()
    state = agent.folder / "state"
    plant.say("w", 1)
    agent.reaches(wear=1)
    agent.stop()
    shutil.copytree(state, tmp_path / "backup")
    agent.start().ready()
    plant.say("w", 3)
    eventually(lambda: any(json.loads(each)["command"] for each in plant.on("wearwatch/s/a/state")))
    agent.stop()

    lose(state, tmp_path / "backup")
    for _ in range(2):
        agent.start().ready()
        plant.say("w", 2, 3, 4)
        agent.reaches(wear=4)
        assert (agent.assets()["a"]["alerts"].keys(), agent.metric("store_healthy")) == ({"state_lost", "urgent"}, 0)
        assert [agent.assets()["a"]["command"]["id"]] == plant.ids()
        agent.kill()

    agent.start().ready()
    plant.say("w", 0)
    eventually(lambda: not agent.assets()["a"]["alerts"])
    plant.say("w", 3)
    eventually(lambda: len(plant.ids()) == 2)


def test_a_copy_of_the_latest_database_is_no_loss(mosquitto, start_agent, running, tmp_path):
    plant = running(Client(mosquitto.port))
    agent = start_agent(mosquitto.port, asset("failures-worsening", DOWN)).ready()
    plant.say("d", 1, 0)
    agent.reaches(failures=1, down=0)
    agent.stop()
    shutil.copytree(agent.folder / "state", tmp_path / "backup")
    restore(agent.folder / "state", tmp_path / "backup")
    agent.start().ready()
    assert (agent.assets()["a"]["alerts"], agent.metric("store_healthy")) == ({}, 1)


def after_a_loss(table, settings, shown):
    """The core on a new database, with a broker that has seen an earlier one and shows this state."""
    rig = Rig(table, settings)
    rig.disk = type(rig.disk)()
    rig.start()
    rig.tell(events.Connected(True, 7, edition=5, states={"a": shown}))
    rig.tell(events.CaughtUp())
    return rig


AT_REST = b'{"command": null, "decision": {"action": "continue"}, "alerts": []}'
ON_HOLD = b'{"command": null, "decision": {"action": "replace"}, "alerts": ["false_alarm"]}'


@pytest.mark.parametrize("shown", [ON_HOLD, b"", b"[]", b'{"command": {"id": 1}}'])
def test_with_nothing_to_go_by_one_reading_under_the_limit_does_not_end_the_hold(shown):
    rig = after_a_loss("wear-tijms", WEAR, shown)
    rig.say("w", 3, 2, 3)
    assert (rig.actions, rig.alerts) == ([], {"state_lost"})
    rig.say("w", 4)
    assert rig.actions == ["replace"]


@pytest.mark.parametrize(("readings", "actions"), [([3], []), ([2, 3], ["replace"]), ([4], ["replace"])])
def test_a_state_topic_at_rest_frees_a_failure_at_once_and_other_work_after_one_good_reading(readings, actions):
    rig = after_a_loss("wear-tijms", WEAR, AT_REST)
    rig.say("w", *readings)
    assert rig.actions == actions


def test_a_count_that_the_site_does_not_give_stays_in_doubt_when_the_damage_is_cleared_away():
    rig = after_a_loss("failures-worsening", DOWN, AT_REST)
    rig.reload("failures-worsening", DOWN)
    assert rig.alerts == {"count_in_doubt"}


def test_a_removed_asset_has_its_order_cancelled_everywhere_and_reload_says_so(mosquitto, start_agent, running):
    plant, cmms = running(Client(mosquitto.port)), running(Endpoint((200, {})))
    other = asset("wear-tijms", 'sensor.wear.topic = "other"', "b")
    hook = f'action.replace = {{ webhook = "{cmms.url}", secret_file = "token" }}'
    agent = start_agent(mosquitto.port, other).ready()
    (agent.folder / "token").write_text("Bearer abc")
    agent.write(other + asset("wear-tijms", WEAR + hook))
    assert wearwatch("reload", agent.site).returncode == 0
    agent.ready()
    plant.say("w", 3, retain=True)
    eventually(lambda: cmms.requests)

    agent.write(other)
    printed = wearwatch("reload", agent.site).stdout
    assert f"a has left the site, so its order to replace is cancelled, id {plant.ids()[0]}" in printed
    eventually(lambda: len(cmms.requests) == 2 and plant.sends()[-1].get("cancels") == plant.ids()[0])
    assert (cmms.requests[1]["body"]["action"], cmms.requests[1]["headers"]["Authorization"]) == (
        "cancel",
        "Bearer abc",
    )


def test_an_asset_that_is_removed_while_the_agent_is_stopped_is_cancelled_too_and_its_crew_is_told():
    notify = '\n[[notify]]\nurl = "json://crew"'
    rig = Rig("wear-tijms", WEAR + notify)
    rig.say("w", 3)
    rig.wait(60)
    rig.site = make_site("wear-tijms", WEAR + 'name = "b"\nmode = "advise"' + notify)
    rig.start()
    rig.flush()
    rig.restart()
    rig.wait(20_000)
    assert [send.get("cancels") for send in rig.sends[-5:]] == [None, *["id-1"] * 4]
    assert [told.title for told in rig.told] == ["a: replace", "a: replace is cancelled, so do not do it"]


class Machine:
    """Its two clocks, and the id of its boot."""

    def __init__(self, behind):
        self.wall, self.uptime, self.boots = 1000 * DAY - behind, 50.0, 0

    def time(self):
        return self.wall

    def monotonic(self):
        return self.uptime

    def boot_id(self):
        return str(self.boots)

    def reboot(self, clock, moves_by):
        """Returns the agent's new clock, and the time that it takes to have passed."""
        saved = clock.record()
        self.wall, self.uptime, self.boots = self.wall + moves_by, 50.0, self.boots + 1
        later = Clock(saved)
        return later, later.read()[0] - saved.now


@pytest.fixture
def machine():
    machine = Machine(behind=30 * DAY)
    with mock.patch("agent.clock.time", machine), mock.patch("agent.clock._boot_id", machine.boot_id):
        yield machine


def test_a_clock_that_is_set_after_the_first_start_has_hidden_no_outage(machine):
    clock = Clock(None)
    assert clock.take_step() is None
    machine.wall += 30 * DAY
    assert (clock.take_step(), clock.take_step()) == (0, None)
    assert machine.reboot(clock, moves_by=60)[1] == 60


@pytest.mark.parametrize("comes_up_behind", [0, 30 * DAY])
def test_a_clock_that_is_set_after_a_reboot_shows_the_outage_that_it_had_hidden(machine, comes_up_behind):
    clock, passed = machine.reboot(Clock(None), moves_by=-comes_up_behind)
    machine.wall += comes_up_behind + 3 * DAY
    assert (passed, clock.take_step()) == (0, 3 * DAY)


def test_a_clock_that_came_up_behind_and_is_right_after_the_next_reboot_has_aged_nothing(machine):
    clock, _ = machine.reboot(Clock(None), moves_by=-30 * DAY)
    assert machine.reboot(clock, moves_by=30 * DAY + 60)[1] == 60


def test_a_step_of_the_clock_is_saved_at_once():
    rig = Rig("age-seal", "")
    commits = rig.disk.commits
    rig.tell(events.ClockSet(missed=0))
    assert rig.disk.commits == commits + 1
