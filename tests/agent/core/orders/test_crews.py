"""Crews are people: they defer, find no fault, work unasked, and put the agent right."""

import pytest

from policytables.units import spell_time
from tests.support import models
from tests.support.rig import DOWN, GAUGES, MEMBERS, STANDBY, WEAR, Rig

DAY = 86400
RELAY = 'action.replace = { topic = "relay", payload = "ON", repeat = true }\n'


def worn(extra="", level=3):
    rig = Rig("wear-tijms", WEAR + extra)
    rig.say("w", 1, level)
    return rig


def counting(failures):
    rig = Rig("failures-worsening", DOWN + f"initial_failures = {failures}")
    rig.say("d", 0)
    return rig


@pytest.mark.parametrize("key", ["for", "until"])
def test_a_deferred_order_is_silent_and_not_overdue_until_then(key):
    rig = worn(RELAY)
    rig.ack("deferred", **{key: "3d" if key == "for" else spell_time(rig.wall + 3 * DAY)})
    rig.wait(DAY)
    rig.restart(resumed=False)
    rig.say("w", 3)
    rig.wait(2 * DAY - 1)
    assert (len(rig.sends), rig.on("relay"), rig.alerts) == (1, ["ON"], set())
    assert rig.state_topics["a"]["command"]["status"] == "deferred"
    rig.wait(2)
    assert ([send["id"] for send in rig.sends], rig.alerts) == (["id-1", "id-1"], set())
    rig.wait(DAY)
    assert rig.alerts == {"overdue"}


@pytest.mark.parametrize(
    "fields",
    [{}, {"for": "soon"}, {"for": 0}, {"for": True}, {"for": 1e99}, {"until": "2020-01-01"}, {"for": 5, "until": 5}],
)
def test_a_deferral_with_no_sound_time_is_refused_with_the_reason(fields):
    rig = worn()
    rig.ack("deferred", **fields)
    assert rig.asset.orders.open.phase == "sent"
    assert "expected" in rig.notices[0] or "needs either" in rig.notices[0]


def test_a_retained_deferral_does_not_start_afresh_at_each_connection():
    rig = worn()
    deferral = {"id": "id-1", "status": "deferred", "for": "1d"}
    rig.request(deferral)
    rig.wait(DAY - 10)
    rig.request(deferral, retained=True)
    rig.wait(20)
    assert len(rig.sends) == 2


def test_a_deferred_order_that_is_taken_up_early_is_not_sent_again():
    rig = worn()
    rig.ack("deferred", **{"for": "3d"})
    rig.ack("accepted")
    rig.wait(3600)
    assert (len(rig.sends), rig.asset.orders.open.phase) == (1, "accepted")


def test_a_deferred_order_is_not_called_off():
    rig = Rig("group-liu", GAUGES)
    rig.say("m", 2)
    rig.say("q", 20)
    rig.ack("deferred", **{"for": 100})
    rig.say("q", 0, 20, 0)
    assert rig.actions == ["replace"]
    rig.wait(101)
    assert rig.actions == ["replace", "cancel"]


@pytest.mark.parametrize(("answer", "sends"), [({"status": "accepted"}, 1), ({"status": "deferred", "for": "3d"}, 2)])
def test_a_failure_under_an_open_order_is_urgent_and_ends_a_deferral(answer, sends):
    rig = worn()
    rig.request({"id": "id-1", **answer})
    rig.say("w", 4)
    assert (rig.actions, len(rig.sends), rig.alerts) == (["replace"], sends, {"urgent"})
    rig.say("w", 0)
    assert rig.alerts == set()


def test_an_order_for_a_unit_that_had_already_failed_can_be_deferred():
    rig = worn(level=4)
    rig.ack("deferred", **{"for": "1d"})
    rig.say("w", 4)
    assert (rig.asset.orders.open.phase, rig.alerts) == ("deferred", set())


@pytest.mark.parametrize("failures", [3, 10], ids=["repair", "replace"])
@pytest.mark.parametrize("cleared_first", [True, False])
def test_no_fault_takes_the_failure_out_and_undoes_any_reset(failures, cleared_first):
    rig = counting(failures)
    rig.say("d", 1, *[0] * cleared_first)
    rig.ack("no_fault")
    rig.ack("no_fault")
    assert (rig.state["failures"], rig.asset.drift.seen, rig.outcomes[-1]) == (failures, 0, "no_fault")
    assert rig.alerts == (set() if cleared_first else {"false_alarm"})
    rig.restart()
    rig.say("d", 0, 1)
    assert (rig.state["failures"], len(rig.commands), rig.alerts) == (failures + 1, 2, set())


def test_after_no_fault_nothing_is_ordered_until_the_sensor_has_cleared():
    rig = worn(level=4)
    rig.ack("no_fault")
    rig.say("w", 4, 3)
    rig.wait(DAY)
    assert (rig.actions, rig.alerts) == (["replace"], {"false_alarm"})
    rig.say("w", 1, 3)
    assert (rig.actions, rig.alerts) == (["replace", "replace"], set())


def test_a_shorter_queue_does_not_clear_a_false_alarm():
    rig = Rig("group-until-done", GAUGES)
    rig.say("m", 8, 2)
    rig.say("q", 20)
    rig.ack("no_fault")
    rig.say("q", 0, 20)
    assert (rig.actions, rig.alerts, rig.asset.drift.seen) == (["replace"], {"false_alarm"}, 0)


@pytest.mark.parametrize("done_first", [True, False])
def test_after_done_any_reading_that_calls_for_no_work_confirms_it(done_first):
    rig = worn()
    if done_first:
        rig.ack("done")
    rig.say("w", 1)
    assert rig.outcomes == ["completed"] * done_first
    rig.ack("done")
    assert rig.outcomes == ["completed"]


def test_fewer_spares_confirm_nothing():
    rig = Rig("standby-cold", STANDBY)
    rig.say("s", 1)
    rig.say("w", 4)
    rig.ack("done")
    rig.say("s", 0)
    assert (rig.outcomes, rig.alerts) == ([], set())


def test_new_level_lets_the_sensors_alone_complete_the_work():
    rig = worn("sensor.wear.new_level = 1")
    rig.say("w", 2)
    assert rig.outcomes == []
    rig.say("w", 1)
    assert rig.outcomes == ["completed"]


def still_down(failures=0):
    rig = counting(failures)
    rig.say("d", 1)
    rig.ack("done")
    rig.wait(60)
    rig.say("d", 1)
    rig.wait(5 * DAY)
    assert (len(rig.commands), rig.alerts) == (1, {"unconfirmed"})
    return rig


def test_a_machine_that_is_still_down_is_an_alert_until_it_is_mended_and_a_reading_orders_again():
    rig = still_down()
    rig.say("d", 1)
    assert (rig.actions, rig.alerts, rig.state["failures"]) == (["repair", "repair"], {"unconfirmed"}, 1)
    rig.say("d", 0)
    assert rig.alerts == set()


def test_failed_after_done_orders_the_same_work_again():
    rig = still_down(failures=10)
    rig.ack("failed")
    assert (rig.actions, rig.state["failures"]) == (["replace", "replace"], 11)


def test_unconfirmed_work_is_ordered_again_without_waiting_for_an_inspection():
    rig = Rig("wear-tijms", WEAR + 'inspect_every = "1w"')
    rig.say("w", 3)
    rig.ack("done")
    rig.wait(700)
    rig.say("w", 3)
    assert rig.actions == ["replace", "replace"]


def test_a_count_can_be_set_and_a_request_is_obeyed_once():
    rig = counting(2)
    request = {"do": "set", "failures": 9, "request": "r1"}
    rig.request(request)
    rig.say("d", 1, 0)
    rig.restart()
    rig.request(request)
    rig.say("d", 1)
    assert (rig.state["failures"], rig.actions) == (11, ["repair", "replace"])
    assert [e.data for e in rig.disk.journal if e.event == "set"] == [{"variable": "failures", "value": 9, "was": 2}]


def test_a_count_that_is_set_under_an_open_replacement_is_still_reset_by_it():
    rig = counting(10)
    rig.say("d", 1)
    rig.request({"do": "set", "failures": 15})
    rig.say("d", 0)
    assert rig.state["failures"] == 0


@pytest.mark.parametrize(
    "document",
    [
        {"do": "set", "failures": -1},
        {"do": "set", "failures": 2.5},
        {"do": "set", "failures": True},
        {"do": "set", "down": 1},
        {"do": "set"},
        {"do": "dance"},
        {"do": "pause", "for": "a while"},
        {"status": "done", "did": "polish"},
    ],
)
def test_a_bad_instruction_changes_nothing_and_its_sender_can_learn_why(document):
    rig = counting(2)
    rig.request({**document, "request": "r1"})
    (answer,) = rig.disk.saved().assets["a"].answers
    assert (rig.state["failures"], rig.asset.pause.active, answer.request) == (2, False, "r1")
    assert answer.refusal in rig.notices[0]


def test_a_retained_instruction_is_not_obeyed():
    rig = counting(2)
    rig.request({"do": "set", "failures": 9}, retained=True)
    assert rig.state["failures"] == 2


def test_a_replacement_that_nobody_ordered_resets_the_count():
    rig = counting(7)
    rig.request({"status": "done", "did": "replace"})
    rig.say("d", 1)
    assert (rig.state["failures"], rig.actions) == (1, ["repair"])
    rig.request({"status": "done", "did": "replace"})
    assert "give its id" in rig.notices[0]


def test_after_work_that_nobody_ordered_the_old_units_reading_orders_nothing():
    rig = Rig("wear-tijms", WEAR + "inspect_every = 100")
    rig.say("w", 1, 3)
    rig.wait(10)
    rig.request({"status": "done", "did": "replace"})
    rig.wait(500)
    assert rig.actions == []


@pytest.mark.parametrize("restart", [True, False])
@pytest.mark.parametrize(("down_at_the_end", "failures"), [(0, 0), (1, 1)])
def test_a_pause_counts_only_a_machine_that_is_still_down_at_its_end(restart, down_at_the_end, failures):
    rig = counting(0)
    rig.request({"do": "pause", "for": "2h"})
    rig.say("d", 1, 0, 1, down_at_the_end)
    rig.wait(3600)
    if restart:
        rig.restart()
    assert (rig.state["failures"], rig.actions, rig.sentence[:18]) == (0, [], "Paused for 60 min ")
    rig.wait(3601)
    assert (rig.state["failures"], rig.actions) == (failures, ["repair"] * failures)


@pytest.mark.parametrize(("status", "failures"), [("done", 2), ("no_fault", 1)])
def test_a_machine_that_is_mended_in_a_pause_and_is_down_again_at_its_end_has_failed_anew(status, failures):
    rig = counting(0)
    rig.say("d", 1)
    rig.request({"do": "pause"})
    rig.ack(status)
    rig.say("d", 0, 1, 0, 1)
    rig.request({"do": "resume"})
    assert (rig.state["failures"], rig.actions, rig.alerts) == (failures, ["repair", "repair"], set())


def test_in_a_pause_no_relay_is_driven_and_a_sensor_being_changed_completes_nothing():
    rig = worn(RELAY)
    rig.request({"do": "pause"})
    rig.say("w", 0, *["junk"] * 30, 4, 3)
    rig.wait(3 * DAY)
    assert (rig.on("relay"), rig.outcomes, rig.alerts, rig.asset.drift.seen) == (["ON"], [], set(), 0)
    rig.request({"do": "resume"})
    assert (rig.on("relay"), rig.actions, rig.alerts) == (["ON", "ON"], ["replace"], {"overdue"})


def test_work_that_was_done_in_a_pause_completes_at_its_end():
    rig = worn()
    rig.request({"do": "pause"})
    rig.say("w", 0)
    rig.request({"do": "resume"})
    assert rig.outcomes == ["completed"]


@pytest.mark.parametrize("reload", [True, False])
def test_a_renamed_asset_keeps_its_count_and_its_order(reload):
    rig = counting(4)
    rig.say("d", 1)
    renamed = DOWN + 'name = "b"\nwas = "a"'
    if reload:
        rig.reload("failures-worsening", renamed)
    else:
        rig.site = Rig("failures-worsening", renamed).site
    for _ in range(2):
        rig.restart()
        assert rig.core.assets["b"].state() == {"failures": 5, "down": 1}
    assert (len(rig.commands), rig.sends[-1]["asset"], rig.sent[-1].topic) == (1, "b", "wearwatch/s/b/command")
    rig.ack("accepted")  # It goes to the old name's topic.
    assert rig.core.assets["b"].orders.open.phase == "accepted"
    saved = rig.disk.saved()
    assert (list(saved.assets), [key.asset for key in saved.readings]) == (["b"], ["b"])


def test_a_queue_that_wavers_at_its_threshold_sends_one_command():
    rig = Rig("group-liu", GAUGES + 'steady_for = "5min"')
    rig.say("m", 2)
    for length in [5, 4] * 10:
        rig.say("q", length)
        rig.wait(200)
    assert rig.actions == ["replace"]
    rig.wait(101)
    assert rig.actions == ["replace", "cancel"]


def test_a_change_of_repair_rate_must_last_too():
    rig = Rig("rate-chen", 'sensor.queue.topic = "q"\nsensor.condition.topic = "c"\nsteady_for = 60')
    rig.say("c", 2)
    rig.say("q", 3, 4, 3, 4)
    rig.wait(59)
    assert rig.actions == ["repair"]
    rig.wait(2)
    assert [(c["action"], c.get("rate")) for c in rig.commands] == [("repair", 0.1), ("cancel", None), ("repair", 0.6)]


def test_a_failure_that_calls_for_other_work_does_not_wait_to_be_steady():
    rig = Rig("standby-repair", STANDBY + "steady_for = 300")
    rig.say("s", 1)
    rig.say("w", 2, 4)
    assert (rig.actions, rig.alerts) == (["repair", "cancel", "replace"], {"urgent"})


@pytest.mark.parametrize(("spares", "wear"), [(4, 3), (1, 4)])
def test_a_spare_taken_with_no_ack_cancels_nothing(spares, wear):
    assert models.table("standby-repair").decide(spares=spares - 1, wear=wear).action != "replace"
    rig = Rig("standby-repair", STANDBY)
    rig.say("s", spares)
    rig.say("w", wear)
    rig.say("s", spares - 1)
    assert (rig.actions, rig.alerts) == (["replace"], set())


def test_servers_that_were_mended_in_a_pause_complete_their_order():
    rig = Rig("group-until-done", MEMBERS)
    for member in range(7):
        rig.say(f"s/{member}", "fault" if member < 5 else "running")
    rig.say("q", 30)
    rig.request({"do": "pause"})
    for member in range(5):
        rig.say(f"s/{member}", "running")
    rig.request({"do": "resume"})
    assert (rig.actions, rig.outcomes) == (["replace"], ["completed"])
