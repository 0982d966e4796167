"""The life of a command, and what a restart or reload does to it."""

import pytest

from agent.core import events
from policytables.units import parse_duration
from tests.support import models
from tests.support.rig import DOWN, GAUGES, MEMBERS, STANDBY, WEAR, Rig

RELAY = 'action.replace = { topic = "cmnd/{name}/POWER", payload = "ON" }\n'
HOOK = 'action.replace.webhook = "http://127.0.0.1:1/"\n'


def ordered(table="group-until-done", extra=""):
    rig = Rig(table, GAUGES + extra)
    rig.say("q", 20)
    rig.say("m", 2)
    return rig


def members_ordered(table="group-until-done", heard=8):
    rig = Rig(table, MEMBERS)
    for member in range(heard):
        rig.say(f"s/{member}", "fault" if member < 5 else "running")
    rig.say("q", 30)
    assert rig.actions == ["replace"]
    return rig


def test_crossing_a_threshold_orders_once():
    rig = Rig("group-liu", GAUGES)
    rig.say("m", 2)
    rig.say("q", 3, 4, 5, 6, 7)
    assert rig.sends == [
        {
            "id": "id-1",
            "asset": "a",
            "action": "replace",
            "state": {"queue": 5, "working": 2},
            "table": models.table("group-liu").id,
            "issued": "2026-01-05T10:00:00.000Z",
            "text": "a: replace (queue 5, working 2)",
        }
    ]
    assert [(message.qos, message.retained) for message in rig.sent] == [(1, False)]


def test_a_command_is_sent_again_with_its_id_backing_off_until_it_is_answered():
    rig = ordered()
    counts = [rig.wait(seconds, 1) or len(rig.sends) for seconds in (29, 1, 59, 1, 120)]
    assert counts == [1, 2, 2, 3, 4]
    rig.ack("accepted")
    rig.wait(10_000)
    assert (len(rig.sends), len(rig.commands)) == (4, 1)


def test_a_command_is_sent_again_on_reconnecting_and_an_accepted_one_if_the_broker_forgot_us():
    rig = ordered()
    rig.restart()
    assert len(rig.sends) == 2
    rig.ack("accepted")
    rig.restart()
    assert len(rig.sends) == 2
    rig.restart(resumed=False)
    assert (len(rig.sends), len(rig.commands)) == (3, 1)


@pytest.mark.parametrize("table", ["group-liu", "group-until-done"])
@pytest.mark.parametrize("done_first", [True, False])
def test_servers_coming_back_one_by_one_order_nothing_more(table, done_first):
    rig = members_ordered(table)
    rig.ack("accepted")
    if done_first:
        rig.ack("done")
    for member in range(5):
        rig.say(f"s/{member}", "running")
        rig.wait(5)
    rig.ack("done")
    assert (rig.actions, rig.outcomes, rig.alerts) == (["replace"], ["completed"], set())


def test_work_is_complete_though_a_member_is_mute_or_another_fails_meanwhile():
    rig = members_ordered(heard=7)
    rig.say("q", 0)
    rig.say("s/0", "running")
    rig.say("s/6", "fault")
    for member in range(1, 5):
        rig.say(f"s/{member}", "running")
    assert rig.outcomes == ["completed"]


def test_the_sensors_alone_close_a_command():
    rig = ordered()
    rig.say("m", 8, 2)
    assert (rig.actions, rig.outcomes) == (["replace", "replace"], ["completed"])


def test_old_readings_never_order_a_second_replacement():
    rig = ordered()
    rig.wait(5)
    rig.ack("done")
    rig.say("q", 21)
    rig.wait(601)
    rig.say("q", 22)
    rig.restart(resumed=False, backlog=[rig.message("m", 2, retained=True), rig.message("q", 22)])
    assert (rig.actions, rig.alerts) == (["replace"], {"unconfirmed"})
    assert "no reading since the crew said done" in rig.sentence
    rig.say("m", 2)
    assert rig.actions == ["replace", "replace"]
    rig.say("m", 8)
    assert rig.alerts == set()


def test_a_retained_reading_does_not_undo_a_later_live_one():
    rig = ordered()
    rig.say("m", 8)
    rig.restart(backlog=[rig.message("m", 2, retained=True)])
    assert (rig.state["working"], rig.actions) == (8, ["replace"])


def test_a_retained_reading_is_trusted_after_a_backlog_that_may_have_overflowed():
    rig = ordered()
    rig.restart(backlog=[*(rig.message("q", 20) for _ in range(100)), rig.message("m", 8, retained=True)])
    assert rig.outcomes == ["completed"]


@pytest.mark.parametrize("status", ["failed", "rejected"])
def test_a_setback_alerts_and_leads_to_a_new_id_after_a_growing_back_off(status):
    rig = ordered()
    for number, pause in enumerate((30, 60), 1):
        rig.ack(status)
        rig.restart()
        rig.wait(pause - 1, 1)
        assert (len(rig.commands), rig.alerts) == (number, {"failed"})
        rig.wait(1)
    rig.say("m", 8)
    assert (len(rig.commands), rig.alerts) == (3, set())


def test_an_overdue_command_is_an_alert_and_never_a_duplicate():
    rig = ordered(extra='overdue_after = "1h"')
    rig.wait(7200)
    assert (len(rig.commands), rig.alerts) == (1, {"overdue"})
    rig.ack("done")
    assert rig.alerts == set()


def test_an_ack_closes_only_its_own_command():
    rig = ordered()
    rig.say("m", 8, 2)
    rig.ack("done", "id-1")
    rig.say("wearwatch/s/a/ack", {"id": "id-9", "status": "done"}, {"status": "done"}, {"id": "id-2", "status": "ok"})
    rig.say("wearwatch/s/b/ack", {"id": "id-2", "status": "done"})
    assert rig.asset.orders.open.command["id"] == "id-2"


def test_only_revocable_work_is_cancelled():
    revocable, committed = ordered("group-liu"), ordered()
    for rig in (revocable, committed):
        rig.say("q", 0)
    assert [(c["action"], c.get("cancels")) for c in revocable.commands] == [("replace", None), ("cancel", "id-1")]
    assert committed.actions == ["replace"]


def test_nothing_is_cancelled_on_a_guess():
    rig = ordered("group-liu", "sensor.queue.stale_after = 10")
    rig.wait(20)
    assert (rig.state["queue"], rig.actions) == (None, ["replace"])


def test_a_cancel_survives_a_crash_and_is_not_repeated_for_ever():
    rig = ordered("group-liu")
    rig.broker_takes = False
    rig.say("q", 0)
    rig.broker_takes = True
    rig.restart()
    rig.wait(20_000)
    assert [send["id"] for send in rig.sends] == ["id-1"] + ["id-2"] * 4


def test_work_finished_after_its_cancel_is_not_ordered_again_on_old_readings():
    rig = ordered("group-liu")
    rig.say("q", 0)
    rig.ack("done", "id-1")
    rig.say("q", 20)
    assert rig.actions == ["replace", "cancel"]


def test_a_different_action_cancels_the_open_one_first():
    rig = Rig("standby-repair", STANDBY)
    rig.say("s", 1)
    rig.say("w", 2, 4)
    assert [(c["action"], c.get("to")) for c in rig.commands] == [("repair", 1), ("cancel", None), ("replace", None)]


def test_wait_is_an_alert_and_not_a_command():
    rig = Rig("standby-cold", STANDBY)
    rig.say("s", 0)
    rig.say("w", 4)
    assert (rig.actions, rig.alerts) == ([], {"wait"})
    rig.say("w", 0)
    assert rig.alerts == set()


def test_preventive_work_waits_for_an_inspection_whose_schedule_survives_a_restart():
    rig = Rig(models.table("wear-tijms", inspection_period="8h"), WEAR)
    rig.say("w", 0, 3)
    rig.wait(5 * 3600)
    rig.skew = -1e9
    rig.restart()
    rig.wait(3 * 3600 - 1)
    assert rig.actions == []
    assert "the next inspection is in 1 s" in rig.sentence
    rig.wait(1)
    assert rig.actions == ["replace"]


@pytest.mark.parametrize(("late", "actions"), [(5, ["replace"]), (15, [])])
def test_a_round_that_is_a_little_late_still_counts_as_its_inspection(late, actions):
    rig = Rig("wear-tijms", WEAR + "inspect_every = 100")
    rig.say("w", 1)
    rig.wait(100 + late)
    rig.say("w", 3)
    assert rig.actions == actions


@pytest.mark.parametrize(("outage", "actions"), [("1h", ["replace"]), ("3w", [])])
def test_a_reading_that_is_good_for_weeks_outlasts_a_restart(outage, actions):
    rig = Rig("wear-tijms", WEAR + 'inspect_every = "1w"\nsensor.wear.stale_after = "2w"')
    rig.say("w", 1)
    rig.wait(86400)
    rig.say("w", 3)
    rig.now += parse_duration(outage)
    rig.restart()
    rig.wait(7 * 86400)
    assert rig.actions == actions


@pytest.mark.parametrize(("spares", "wear"), [(4, 3), (1, 4)])
def test_taking_the_spare_does_not_call_off_the_work_that_it_is_for(spares, wear):
    rig = Rig("standby-repair", STANDBY)
    assert rig.asset.profile.table.decide(spares=spares - 1, wear=wear).action != "replace"
    rig.say("s", spares)
    rig.say("w", wear)
    rig.ack("accepted")
    rig.say("s", spares - 1)
    assert (rig.actions, rig.alerts) == (["replace"], set())


def test_a_failure_is_acted_on_at_once():
    rig = Rig("wear-tijms", WEAR + 'inspect_every = "8h"')
    rig.say("w", 0, 4)
    assert rig.actions == ["replace"]


def test_an_inspection_waits_until_the_state_is_known():
    rig = Rig("wear-tijms", WEAR + "inspect_every = 100\nsensor.wear.stale_after = 10")
    rig.say("w", 0)
    rig.wait(150)
    rig.say("w", 3)
    assert rig.actions == ["replace"]


def test_failures_are_counted_by_rising_edges_and_reset_by_the_replacement():
    rig = Rig("failures-worsening", DOWN + "initial_failures = 9")
    rig.say("d", 0, 1, 1, "ON")
    rig.restart(backlog=[rig.message("d", 1, retained=True)])
    assert rig.state == {"failures": 10, "down": 1}
    rig.say("d", 0, 1)
    rig.ack("done")
    rig.say("d", 0, 1)
    rig.ack("done", "id-2")
    assert (rig.actions, rig.state["failures"]) == (["repair", "replace", "repair"], 1)


def test_failures_in_the_backlog_are_counted_however_stale():
    rig = Rig("failures-worsening", DOWN + "sensor.down.stale_after = 10")
    rig.say("d", 0)
    rig.now += 1000
    rig.restart(backlog=[rig.message("d", value) for value in (1, 0, 1, 0)])
    assert (rig.state, rig.actions) == ({"failures": 2, "down": None}, [])


def test_a_reading_is_restored_only_if_the_broker_kept_what_came_after_it():
    for qos, resumed, queue in ((1, True, 3), (1, False, None), (0, True, None)):
        rig = Rig("group-liu", GAUGES)
        rig.say("q", 3, qos=qos)
        rig.restart(resumed)
        assert rig.state["queue"] == queue


def test_a_repair_carries_its_rate():
    rig = Rig("rate-chen", 'sensor.queue.topic = "q"\nsensor.condition.topic = "c"')
    rig.say("q", 3)
    rig.say("c", 2, 0)
    rig.say("q", 4)
    rig.say("c", 2)
    assert [command["rate"] for command in rig.commands] == [0.1, 0.6]


def test_advise_mode_records_and_sends_nothing_until_it_ends():
    rig = ordered(extra=f'mode = "advise"\n{RELAY}')
    rig.wait(1e6)
    assert (rig.sent, rig.alerts) == ([], set())
    assert [entry.data["action"] for entry in rig.disk.journal if entry.event == "advice"] == ["replace"]
    rig.reload("group-until-done", GAUGES)
    assert rig.actions == ["replace"]


def test_advice_resets_a_count_only_on_the_crews_word():
    rig = Rig("failures-worsening", DOWN + 'mode = "advise"\ninitial_failures = 10')
    rig.say("d", 1, 0)
    assert rig.state["failures"] == 11
    rig.ack("done", "id-1")
    assert rig.state["failures"] == 0


@pytest.mark.parametrize(("did", "failures"), [("Replace", 0), ("repair", 2), ("polish", 2)])
def test_a_crew_that_replaced_in_place_of_a_repair_can_say_so(did, failures):
    rig = Rig("failures-worsening", DOWN)
    rig.say("d", 0, 1, 0, 1, 0)
    rig.say("wearwatch/s/a/ack", *[{"id": rig.commands[-1]["id"], "status": "done", "did": did}] * 2)
    rig.restart()
    assert rig.state["failures"] == failures
    assert bool(rig.notices) == (did == "polish")


@pytest.mark.parametrize(("repeat", "sends"), [("false", 1), ("true", 4)])
def test_a_devices_message_is_sent_once_unless_repeating_is_safe(repeat, sends):
    rig = ordered(extra=RELAY.replace(" }", f", repeat = {repeat} }}"))
    rig.wait(100)
    rig.restart()
    assert (rig.on("cmnd/a/POWER"), rig.alerts) == (["ON"] * sends, set())


def test_a_devices_message_that_may_not_have_gone_out_is_an_alert():
    rig = Rig("wear-tijms", WEAR + RELAY)
    rig.broker_takes = False
    rig.say("w", 4)
    rig.restart()
    assert (rig.on("cmnd/a/POWER"), rig.alerts) == (["ON"], {"undelivered"})


def test_a_webhook_is_tried_until_it_answers_and_honours_retry_after():
    rig = ordered(extra=HOOK)
    rig.tell(events.DeliveryFailed(rig.posts[0].receipt, 90, lasting=False))
    assert [rig.wait(seconds, 1) or len(rig.posts) for seconds in (89, 1, 500)] == [1, 2, 2]
    rig.restart()
    rig.tell(events.DeliveryFailed(rig.posts[0].receipt, 0, lasting=True))
    assert (len(rig.posts), rig.alerts) == (3, {"undelivered", "ticket_in_doubt"})  # The restart lost an answer.
    rig.wait(300)
    rig.tell(events.Delivered(rig.posts[0].receipt))
    rig.restart()
    assert ([post.command["id"] for post in rig.posts], rig.alerts) == (["id-1"] * 4, {"ticket_in_doubt"})


def test_cancels_do_not_pile_up_behind_a_webhook_that_refuses_them():
    rig = ordered("group-liu", HOOK)
    rig.say("q", *[0, 20] * 100)
    assert len(rig.asset.deliveries.record.pending) <= 20
    assert rig.posts[-1].command == rig.commands[-1]


def test_timers_do_not_pile_up_behind_a_distant_inspection():
    rig = Rig("wear-tijms", WEAR + 'inspect_every = "30d"\nsensor.wear.debounce = 2')
    for number in range(100):
        rig.say("w", number % 2)
        rig.wait(5, step=2.5)
    assert len(rig.core._reviews.agenda) <= 4
    rig.say("w", 3)
    rig.wait(30 * 86400)
    assert rig.actions == ["replace"]


@pytest.mark.parametrize("sensors_first", [True, False])
def test_a_crew_that_repaired_in_place_of_a_replacement_can_say_so(sensors_first):
    rig = Rig("failures-worsening", DOWN + "initial_failures = 10")
    rig.say("d", 1, *[0] * sensors_first)
    rig.say("wearwatch/s/a/ack", {"id": "id-1", "status": "done", "did": "repair"})
    rig.ack("done")
    rig.say("d", 0)
    assert rig.state["failures"] == 11


def test_a_webhook_hears_of_the_cancel():
    rig = ordered("group-liu", HOOK)
    rig.say("q", 0)
    assert [post.command["action"] for post in rig.posts] == ["replace", "cancel"]


def test_a_reload_keeps_readings_and_the_open_command():
    rig = ordered()
    rig.reload(models.table("group-until-done", fixed_cost=26), GAUGES + "resend_after = 5")
    assert (rig.state, rig.asset.orders.open.command["id"], rig.actions) == (
        {"queue": 20, "working": 2},
        "id-1",
        ["replace"],
    )


def test_a_changed_sensor_forgets_its_reading():
    rig = ordered()
    rig.reload("group-until-done", GAUGES + "sensor.queue.scale = 2")
    assert rig.state == {"queue": None, "working": 2}
    rig.restart()
    assert rig.state == {"queue": None, "working": 2}


def test_nothing_is_ordered_while_the_disk_fails():
    rig = Rig("wear-tijms", WEAR)
    rig.disk.broken = True
    rig.say("w", 1, 4)
    assert (rig.actions, rig.acked, rig.asset.orders.open) == ([], [], None)
    rig.disk.broken = False
    rig.wait(2)
    assert rig.acked == [1, 2]
    assert rig.actions == ["replace"]


def after_damage(table, settings):
    rig = Rig(table, settings)
    rig.disk.lost = True
    rig.restart(resumed=False)
    return rig


def test_after_damage_work_that_may_be_on_order_is_held_and_later_work_is_not():
    rig = after_damage("wear-tijms", WEAR)
    rig.say("w", 4)
    assert (rig.actions, rig.alerts) == ([], {"state_lost"})
    rig.say("w", 0)
    rig.restart()
    rig.say("w", 4)
    assert (rig.actions, rig.alerts) == (["replace"], set())


def test_after_damage_a_count_is_unknown_until_a_person_gives_it():
    rig = after_damage("failures-worsening", DOWN)
    rig.say("d", 0, 1)
    assert (rig.state["failures"], rig.actions) == (None, ["repair"])
    rig.disk.lost = False
    rig.reload("failures-worsening", DOWN + "initial_failures = 10")
    assert (rig.state["failures"], rig.actions) == (11, ["repair", "cancel", "replace"])
