"""The ack, set, pause and resume commands, and a rough plant, against the real agent on Mosquitto."""

import json
import stat

import pytest

from agent import control
from policytables.errors import Failure
from tests.support.rig import DOWN, WEAR
from tests.support.servers import WEARWATCH, Agent, Client, Process, asset, eventually, get, wearwatch


@pytest.fixture
def site(mosquitto, start_agent):
    return start_agent(mosquitto.port, asset("failures-worsening", DOWN) + asset("wear-tijms", WEAR, "w")).ready()


@pytest.fixture
def plant(mosquitto, running):
    return running(Client(mosquitto.port))


def run(agent, command, *arguments):
    result = wearwatch(command, agent.site, *arguments)
    assert result.returncode == 0, result.stderr
    return result.stdout


@pytest.mark.long
def test_set_and_pause_have_taken_effect_on_return_survive_a_kill_and_are_journalled(site, plant):
    plant.say("d", 0)
    run(site, "set", "a", "failures=6")
    assert site.assets()["a"]["state"]["failures"] == 6
    run(site, "pause", "a")
    site.kill()
    plant.say("d", 1, 0, 1)
    site.start().ready()
    assert (site.assets()["a"]["need"], site.metric("paused", asset="a"), plant.sends()) == ("paused", 1, [])
    run(site, "resume", "a")
    assert site.assets()["a"]["command"]["state"] == {"failures": 7, "down": 1}
    assert "was not paused" in run(site, "resume", "a")
    events = [line["event"] for line in json.loads(run(site, "history", "--json", "--asset", "a"))]
    assert [event for event in events if event in ("set", "pause", "resume")] == ["set", "pause", "resume"]
    assert "failures set to 6, from 0" in run(site, "history")


@pytest.mark.long
def test_deferring_a_false_alarm_and_work_that_nobody_ordered(site, plant):
    plant.say("d", 0, 1, 0, 1)
    site.reaches(failures=2, down=1)
    run(site, "ack", "a", "deferred", "--for", "3d")
    assert "deferred for 3 d more" in run(site, "status")
    run(site, "ack", "a", "no_fault")
    assert (site.assets()["a"]["state"]["failures"], site.metric("failures_total", asset="a")) == (1, 1)
    assert "already no_fault" in run(site, "ack", "a", "no_fault")
    assert "with no order" in run(site, "ack", "a", "done", "--did", "replace")
    assert (site.assets()["a"]["state"]["failures"], site.assets()["a"]["alerts"]) == (0, {})
    assert "with no order" in run(site, "ack", "w", "done", "--did", "replace")


@pytest.mark.long
def test_a_request_that_makes_no_sense_says_why(site, plant):
    plant.say("w", 3)
    eventually(lambda: plant.sends("w"))
    for arguments, message in (
        ("set a failures=six", "such as failures=6"),
        ("set a down=1", "only failures can"),
        ("set w failures=1", "keeps no count"),
        ("set b failures=1", "has no asset 'b'"),
        ("pause a --for 0", "--for: found 0.0; expected more than 0"),
        ("pause a --for soon", "--for: found 'soon'"),
        ("ack w deferred", "needs either --for"),
        ("ack w deferred --until 2020-01-01", "--until: found '2020-01-01'"),
        ("ack w done --for 3d", "go with the status deferred"),
        ("ack a done", "add --did"),
    ):
        command, *rest = arguments.split()
        result = wearwatch(command, site.site, *rest)
        assert (result.returncode, message in result.stderr) == (2, True), result.stderr


def test_an_instruction_for_an_agent_that_is_not_running_is_refused_and_never_takes_effect(site):
    site.stop()
    result = wearwatch("pause", site.site, "a")
    assert (result.returncode, "not running" in result.stderr) == (1, True)
    assert site.start().ready().metric("paused", asset="a") == 0


@pytest.mark.long
@pytest.mark.parametrize(
    "typo",
    [("sensor.down.topic", "sensor.down.topik"), ('"d"', '"d'), ("[[asset]]", "[[aset]]"), ('"a"', '"aa"')],
    ids=["key", "syntax", "header", "name"],
)
def test_a_typo_in_an_asset_does_not_lock_the_operator_out(site, plant, typo):
    plant.say("d", 1)
    eventually(plant.sends)
    site.site.write_text(site.site.read_text().replace(*typo, 1))
    assert "Repair it. This is its first breakdown" in run(site, "status")
    assert "ordered repair" in run(site, "history", "--asset", "a")
    assert "repair is accepted" in run(site, "ack", "a", "accepted")


def test_the_socket_is_for_the_agents_user_alone_and_outlasts_junk(site):
    path = site.folder / "state/agent.sock"
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
    for request, refusal in (({"asset": "b", "document": {}}, "has no asset 'b'"), ({"other": 1}, "does not know")):
        assert refusal in control.ask(path.parent, request, timeout=20).refusal
    with pytest.raises(Failure, match="did not answer"):
        control.ask(path.parent, {"asset": "x" * 100_000}, timeout=20)
    run(site, "pause", "a")
    assert site.stop() == 0
    assert (path.exists(), "Traceback" in site.log) == (False, False)


def test_a_state_folder_with_a_long_path_has_a_socket_too(mosquitto, start_agent):
    agent = start_agent(mosquitto.port, asset("wear-tijms", WEAR), top=f'state_dir = "{"deep/" * 30}"').ready()
    mosquitto.stop()
    assert "paused until" in run(agent, "pause", "a")


def test_reload_says_whether_the_agent_took_the_new_site(site):
    site.write(asset("wear-tijms", WEAR + "stale = 1"))
    failed = wearwatch("reload", site.site)
    assert (failed.returncode, "keeps its old site" in failed.stderr, "'stale'" in failed.stderr) == (2, True, True)
    assert (site.metric("reload_ok"), set(site.assets())) == (0, {"a", "w"})
    site.write(asset("wear-tijms", WEAR, "new"))
    run(site, "reload")
    assert (site.metric("reload_ok"), set(site.assets())) == (1, {"new"})
    site.kill()
    assert "no agent is running" in wearwatch("reload", site.site).stderr


def test_a_renamed_assets_history_starts_under_its_old_name(site, plant):
    plant.say("d", 0, 1, 0)
    site.reaches(failures=1, down=0)
    site.write(asset("failures-worsening", DOWN + 'was = "a"', "b"))
    site.reload()
    eventually(lambda: "b" in site.assets())
    site.reaches("b", failures=1, down=0)
    assert "a  command: ordered repair" in run(site, "history", "--asset", "b")
    assert "\nb," in run(site, "history", "--for-fit").partition("failure")[0]


@pytest.mark.long
def test_init_run_and_simulate_get_a_rough_plant_right(mosquitto, running, tmp_path):
    wearwatch("init", "wear-limit", tmp_path / "site")
    assets = "[[asset]]" + (tmp_path / "site/site.toml").read_text().split("[[asset]]")[1]
    agent = running(Agent(tmp_path / "site", mosquitto.port, assets.replace('"10s"', '"1s"'))).ready()
    simulator = running(Process([*WEARWATCH, "simulate", agent.site, "--rough", "--speed", "20000"], tmp_path / "log"))
    eventually(lambda: agent.metric("running") == 0 and agent.metric("commands_total", action="replace"), timeout=60)
    eventually(lambda: agent.metric("command_outcomes_total", outcome="completed") >= 2, timeout=90)
    simulator.stop()
    failures, jobs = map(int, simulator.log.split()[-2:])
    assert jobs <= agent.metric("commands_total", action="replace") <= jobs + 1
    assert (agent.metric("failures_total"), agent.metric("command_outcomes_total", outcome="rejected")) == (failures, 0)
    assert agent.metric("running_seconds_total") > 5
    assert "relapsed" not in agent.log + get(agent.port, "/api/assets")[1]
