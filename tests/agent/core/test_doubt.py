"""Where there are two explanations, the agent keeps both, and says so. `tests/world/` mixes these cases."""

import pytest

from agent.core import events
from tests.agent.core.trackers.test_age import RUNNING, aged, pass_hours
from tests.agent.core.trackers.test_health_index import EACH, pump, steps, steps_to_order
from tests.support import models, pumps
from tests.support.rig import DOWN, GAUGES, MEMBERS, STANDBY, WEAR, Rig

RATE = 'sensor.queue.topic = "q"\nsensor.condition.topic = "c"\n'
COUNTERS = 'sensor.working.topic = "m"\nsensor.queue = { topic = "q", field = "in", minus = { field = "out" } }'


# No hold hides a failure


@pytest.mark.parametrize(("dismissed", "topic", "value"), [(3, "w", 4), (3, "d", 1), (4, "d", 1)])
def test_a_worse_state_ends_the_hold_of_a_false_alarm(dismissed, topic, value):
    rig = Rig("wear-tijms", WEAR + DOWN)
    rig.say("w", dismissed)
    rig.ack("no_fault")
    rig.restart()
    rig.say("w", dismissed)
    assert (rig.actions, rig.alerts) == (["replace"], {"false_alarm"})
    rig.say(topic, value)
    assert (rig.actions, rig.alerts) == (["replace"] * 2, set())


def test_one_more_failed_server_ends_it_and_a_longer_queue_does_not():
    rig = Rig("group-until-done", GAUGES)
    rig.say("q", 20)
    rig.say("m", 3)
    rig.ack("no_fault")
    rig.say("q", 40)
    assert len(rig.commands) == 1
    rig.say("m", 2)
    assert len(rig.commands) == 2


def test_an_index_that_goes_on_rising_ends_it():
    rig, readings = pump(), pumps.readings(1)
    ordered_at = steps_to_order(rig, readings)
    rig.ack("no_fault")
    assert steps_to_order(rig, readings[ordered_at:]) > 2


def test_an_age_that_reaches_its_limit_ends_it():
    rig = aged(DOWN + "initial_age = 400")
    rig.say("d", 1)
    rig.ack("no_fault")
    pass_hours(rig, 94)
    assert rig.actions == ["replace"] * 2


@pytest.mark.parametrize("status", ["done", "rejected"])
def test_a_failure_waits_for_no_confirmation_and_no_back_off(status):
    rig = Rig("wear-tijms", WEAR + DOWN)
    rig.say("w", 3)
    rig.ack(status)
    rig.say("d", 1)
    assert [command["state"]["wear"] for command in rig.commands] == [3, 4]


def test_a_failure_that_outlasts_unordered_work_is_an_alert():
    rig = Rig("failures-worsening", DOWN)
    rig.say("d", 1)
    rig.ack("no_fault")
    rig.request({"status": "done", "did": "repair"})
    rig.wait(601)
    assert rig.alerts == {"unconfirmed", "count_in_doubt"}


def test_a_silent_down_sensor_beside_the_wear_is_an_alert():
    rig = Rig("wear-tijms", WEAR + DOWN + "sensor.down.stale_after = 60")
    rig.say("w", 1)
    rig.say("d", 0)
    rig.wait(700)
    rig.restart()
    assert rig.alerts == {"down_unknown"}
    rig.say("d", 0)
    assert rig.alerts == set()


# One need, one id


@pytest.mark.parametrize("make", [lambda: aged(DOWN + "initial_age = 300"), lambda: pump(EACH + DOWN)])
@pytest.mark.parametrize("story", [(1, 0, 1, "done", 0), (1, 0, 1, 0, 1, 0), (1, "done", 0, 1, 0)])
def test_a_contact_that_bounces_is_one_failure(make, story):
    rig = make()
    for step in story:
        rig.ack(step) if step == "done" else rig.say("d", step)
        rig.wait(0.3)
    assert (rig.actions, rig.alerts, rig.asset.orders.open) == (["replace"], set(), None)


def test_a_bounce_gives_the_old_unit_its_age_back():
    rig = aged(DOWN + "initial_age = 300")
    rig.say("d", 1, 0, 1)
    assert rig.state == {"age": 300, "down": 1}


def test_a_new_unit_that_fails_is_a_new_need():
    rig = aged(DOWN + "initial_age = 300")
    rig.say("d", 1, 0)
    pass_hours(rig, 10)
    rig.say("d", 1)
    assert rig.actions == ["replace"] * 2


def test_an_unconfirmed_replacement_is_ordered_again_as_a_replacement():
    rig = Rig("failures-worsening", DOWN + "initial_failures = 10")
    rig.say("d", 1)
    rig.ack("done")
    rig.wait(601)
    rig.ack("done")
    rig.say("d", 1)
    assert (rig.actions, rig.state["failures"]) == (["replace"] * 2, 11)
    rig.say("d", 0)
    assert (rig.state["failures"], rig.alerts) == (0, set())


def test_a_repair_while_the_sensor_is_still_silent_casts_doubt_on_a_count_that_was_just_set():
    rig = Rig("failures-worsening", DOWN + "sensor.down.stale_after = 60")
    rig.say("d", 0)
    rig.wait(61)
    rig.request({"do": "set", "failures": 3})
    assert "count_in_doubt" not in rig.alerts
    rig.request({"status": "done", "did": "repair"})
    assert "count_in_doubt" in rig.alerts


@pytest.mark.parametrize(("silence", "alerts"), [(5, set()), (50, {"count_in_doubt"})])
def test_a_count_that_is_set_while_a_report_is_late_may_include_that_reports_failure(silence, alerts):
    rig = Rig("failures-worsening", DOWN + "sensor.down.stale_after = 60")
    rig.say("d", 0)
    rig.wait(silence)
    rig.request({"do": "set", "failures": 3})
    rig.say("d", 1)
    assert (rig.actions, rig.alerts) == (["repair"], alerts)


def test_a_machine_that_is_down_after_a_replacement_and_a_silence_may_be_the_new_one():
    rig = Rig("failures-worsening", DOWN + "initial_failures = 10\nsensor.down.stale_after = 60")
    rig.say("d", 1)
    rig.ack("done")
    rig.wait(601)
    rig.say("d", 1)
    assert (rig.actions, rig.alerts) == (["replace", "repair"], {"unconfirmed", "count_in_doubt"})


def test_a_replacement_that_is_reported_after_no_fault_counts_once():
    rig = aged(DOWN + "initial_age = 100")
    rig.say("d", 1)
    rig.ack("no_fault")
    rig.ack("done", did="replace")
    rig.say("d", 0)
    pass_hours(rig, 5)
    rig.ack("done", did="replace")
    assert (rig.state["age"], rig.alerts) == (pytest.approx(5, abs=0.3), set())


def test_no_fault_to_such_a_second_order_leaves_the_count_in_doubt():
    rig = Rig("failures-worsening", DOWN + "initial_failures = 10")
    rig.say("d", 1)
    rig.ack("done")
    rig.wait(601)
    rig.say("d", 1)
    rig.ack("no_fault")
    rig.say("d", 0, 1)
    assert (rig.actions[-1], rig.alerts) == ("repair", {"count_in_doubt"})


def test_the_wear_from_before_a_replacement_orders_nothing_for_the_new_unit():
    rig = Rig("standby-repair", STANDBY + DOWN)
    rig.say("s", 3)
    rig.say("w", 3)
    rig.say("d", 1)
    rig.wait(1)
    rig.ack("done")
    rig.say("d", 0)
    rig.say("s", 2)
    assert rig.actions == ["replace"]


# Late answers


@pytest.mark.parametrize("status", ["no_fault", "failed", "done"])
def test_a_late_answer_does_not_touch_a_unit_that_was_put_in_since(status):
    health, age, count = pump(), aged(DOWN + "initial_age = 300"), Rig("failures-worsening", DOWN)
    steps_to_order(health, pumps.readings(1))
    for rig in (age, count):
        rig.say("d", 1, 0)
    for rig in (health, age, count):
        rig.ack("done")
    health.say("p", *pumps.readings(2)[:30])
    for rig in (health, age, count):
        rig.request({"status": "done", "did": "replace"})
    health.say("p", *pumps.readings(3)[:5])
    pass_hours(age, 5)
    count.request({"do": "set", "failures": 2})
    for rig in (health, age, count):
        rig.ack(status)
    assert (steps(health), age.state["age"], count.state["failures"]) == (5, 5, 2)
    assert [len(rig.commands) for rig in (health, age, count)] == [1, 1, 1]


# A health index


def accepted_pump():
    rig, readings = pump(), pumps.readings(1)
    worn = readings[steps_to_order(rig, readings) :]
    rig.ack("accepted")
    return rig, worn * 4


@pytest.mark.parametrize("channels", [["vibration"], ["vibration", "current"], pumps.CHANNELS])
@pytest.mark.parametrize("noise", [0, 0.01])
def test_a_channel_that_dies_completes_no_order(channels, noise):
    rig, worn = accepted_pump()
    rig.say("p", *(each | dict.fromkeys(channels, noise * (step % 3)) for step, each in enumerate(worn)), *worn)
    assert (rig.actions, rig.outcomes) == (["replace"], [])


def test_a_refit_that_reads_the_worn_unit_as_new_completes_no_order_and_a_new_unit_does():
    rig, worn = accepted_pump()
    higher = {"vibration": 4, "temperature": 10, "current": 1}
    rows = [row | {name: float(row[name]) + more for name, more in higher.items()} for row in pumps.rows()]
    rig.reload(pumps.table(pumps.as_csv(rows)), EACH)
    rig.say("p", *worn)
    assert (rig.state["index"] < 366, rig.outcomes) == (True, [])
    rig.reload(pumps.table(), EACH)
    rig.say("p", *worn, *pumps.readings(2)[:25])
    assert (rig.actions, rig.outcomes) == (["replace"], ["completed"])


@pytest.mark.parametrize("steps_before", [0, 1, 40, -20])
@pytest.mark.parametrize("share", [1.0, 1.4])
def test_one_spike_near_the_learnt_range_orders_nothing(steps_before, share):
    rig, readings = pump(), pumps.readings(1)[: pumps.order_steps()[1]]
    channels = pumps.table().conduct.index.channels
    spike = {each.name: each.low + share * (each.high - each.low) for each in channels}
    rig.say("p", *readings[:steps_before], spike, readings[steps_before])
    assert rig.commands == []


def test_a_leap_of_a_unit_that_is_nearly_due_is_believed_at_once():
    rig, readings = pump(), pumps.readings(1)[: pumps.order_steps()[1]]
    rig.say("p", *readings[:-4])
    assert rig.actions == []
    rig.say("p", {each.name: each.high for each in pumps.table().conduct.index.channels})
    assert rig.actions == ["replace"]


def test_a_channel_that_saturates_is_dead_and_no_wear():
    rig, readings = pump(), pumps.readings(1)
    rig.say("p", *readings[:60], *(each | {"temperature": 75} for each in readings[60:85]))
    assert (rig.commands, rig.alerts) == ([], {"dead_channel"})


def test_a_load_that_stands_still_in_the_history_too_is_not_taken_for_a_dead_channel():
    rows = [row | {"load": 50 + 50 * (number // 60 % 2)} for number, row in enumerate(pumps.rows())]
    rule = pumps.table(pumps.as_csv(rows)).conduct.index
    wear = rule.new_unit
    for step, reading in enumerate(pumps.readings(1)[:50]):
        reading = reading | {"load": 50 if step < 20 else 100}
        wear = rule.follow(wear, [reading[name] for name in rule.names], threshold=700)
    assert (rule.dead_channels(wear), wear.tracks[rule.names.index("load")].latest) == ([], 100)


# Time that nobody saw


@pytest.mark.parametrize("away", ["broker", "agent"])
def test_a_gate_that_was_on_counts_no_running_time_unseen(away):
    rig = aged(RUNNING + "initial_age = 100")
    rig.say("r", 1)
    if away == "broker":
        rig.disconnect()
        pass_hours(rig, 500)
        rig.connect()
    else:
        rig.now += 500 * 3600
        rig.restart()
    assert (rig.state["age"], rig.actions, rig.alerts) == (pytest.approx([100, 600], abs=0.3), [], {"age_in_doubt"})


def test_a_gate_that_falls_silent_has_not_been_running_meanwhile():
    rig = aged(RUNNING + 'running.stale_after = "30h"')
    rig.say("r", 1)
    pass_hours(rig, 40)
    rig.say("r", 0)
    assert rig.state["age"] == pytest.approx([0, 40], abs=0.01)


def test_a_kill_in_a_long_stop_is_no_doubt():
    rig = aged(RUNNING)
    rig.say("r", 0)
    pass_hours(rig, 300)
    rig.restart()
    assert (rig.state["age"], rig.alerts) == (0, set())


def test_a_done_that_has_waited_at_the_broker_may_be_as_old_as_that_wait():
    rig = aged("initial_age = 500")
    rig.disconnect()
    pass_hours(rig, 100)
    rig.connect(backlog=[rig.message("wearwatch/s/a/ack", {"id": "id-1", "status": "done"})])
    assert (rig.state["age"], rig.alerts) == ([0, 100], {"age_in_doubt"})


def test_a_failure_and_its_repair_in_a_backlog_are_not_debounced_away_in_silence():
    rig = Rig("failures-worsening", DOWN + "sensor.down.debounce = 5")
    rig.say("d", 0)
    rig.wait(6)
    rig.restart(backlog=[rig.message("d", 1), rig.message("d", 0)])
    assert rig.alerts == {"count_in_doubt"}


def test_an_outage_that_shows_only_when_the_clock_is_set_is_a_doubt():
    rig = aged("initial_age = 100")
    rig.restart()
    rig.tell(events.ClockSet(missed=720 * 3600))
    assert (rig.state["age"], rig.actions, rig.alerts) == ([100, 820], [], {"age_in_doubt"})


# Readings with two meanings


@pytest.mark.parametrize(
    ("codes", "word", "actions"),
    [
        *[("0 = 0", word, []) for word in ("Comm Fail", "timeout", "Kommunikationsfehler", "Scan Off")],
        *[("ok = 0", word, []) for word in ("Comm Fail", "I/O Timeout", "COMM_ERROR", "No Data", "Bad Input")],
        ("0 = 0", "17", ["repair"]),
        ("0 = 0", "E42", ["repair"]),
        ("ok = 0", "overheat", ["repair"]),
        ("0 = 0, timeout = 1", "timeout", ["repair"]),
    ],
)
def test_otherwise_takes_no_word_that_may_only_mean_a_lost_link(codes, word, actions):
    rig = Rig("failures-worsening", DOWN + f"sensor.down.map = {{ {codes} }}\nsensor.down.otherwise = 1")
    rig.say("d", word)
    assert (rig.actions, rig.alerts) == (actions, set() if actions else {"unreadable"})


def test_a_server_that_cannot_be_reached_has_not_failed():
    rig = Rig("group-until-done", MEMBERS)
    rig.say("q", 30)
    for word in ("running", "Comm Fail"):
        for member in range(8):
            rig.say(f"s/{member}", word)
    assert (rig.actions, rig.alerts) == ([], {"unreadable"})


@pytest.mark.parametrize("arrived", [5002, 250])
def test_counters_that_did_not_start_together_order_only_for_the_queue_that_is_sure(arrived):
    rig = Rig("group-until-done", COUNTERS)
    rig.say("m", 2)
    rig.say("q", {"in": arrived, "out": 200})
    rig.restart()
    assert (rig.state["queue"], rig.actions, rig.alerts) == ([0, arrived - 200], [], {"queue_in_doubt"})
    rig.say("q", {"in": arrived + 5, "out": 200})
    assert rig.actions == ["replace"]
    rig.request({"do": "set", "queue": 7})
    assert (rig.state["queue"], rig.alerts) == (7, set())


def test_a_long_queue_that_clears_was_a_real_one():
    rig = Rig("group-until-done", COUNTERS)
    rig.say("q", {"in": 250, "out": 200}, {"in": 251, "out": 245})
    assert (rig.state["queue"], rig.alerts) == (6, set())


def test_a_queue_in_doubt_holds_up_no_repair():
    rig = Rig("rate-chen", RATE + 'sensor.queue.field = "in"\nsensor.queue.minus.field = "out"')
    rig.say("q", {"in": 5002, "out": 200})
    rig.say("c", 2)
    assert [command["rate"] for command in rig.commands] == [0.1]


@pytest.mark.parametrize("resumed", [True, False])
def test_a_cached_alarm_is_no_new_failure_after_any_number_of_restarts(resumed):
    rig = Rig("failures-worsening", 'sensor.down = { topic = "d", field = "v", timestamp = "t", off_after = 30 }')
    for _ in range(2):
        rig.wait(10)
        rig.say("d", alarm := {"v": "ON", "t": rig.wall}, qos=0)
    for _ in range(2):
        rig.restart(resumed)
        rig.wait(40)
        rig.say("d", alarm, qos=0)
    assert (rig.state, rig.actions) == ({"failures": 1, "down": 0}, ["repair"])


# Operators

KINDS = {
    "wear-tijms": (WEAR, "w", 3),
    "failures-worsening": (DOWN, "d", 1),
    "age-seal": (DOWN, "d", 1),
    "rate-chen": (RATE, "c", 2),
}


@pytest.mark.parametrize("status", ["accepted", "deferred", "no_fault", "done"])
@pytest.mark.parametrize(("old", "new"), [(old, new) for old in KINDS for new in KINDS if old != new])
def test_an_order_of_another_kind_of_model_ends_and_swallows_nothing(old, new, status):
    rig = Rig(old, KINDS[old][0])
    rig.say("q", 1)
    rig.say(*KINDS[old][1:])
    rig.ack(status, **{"for": "9d"})
    rig.reload(new, KINDS[new][0])
    rig.say("q", 1)
    rig.say(*KINDS[new][1:])
    assert (rig.actions.count("cancel"), rig.alerts) == (status in ("accepted", "deferred"), set())
    assert rig.asset.orders.open.command["table"] == models.table(new).id


def test_an_order_ends_under_a_refit_for_fewer_servers():
    rig = Rig("group-until-done", GAUGES)
    rig.say("q", 20)
    rig.say("m", 2)
    rig.reload(models.table("group-until-done", servers=6), GAUGES)
    rig.say("m", 2, 6)
    assert rig.outcomes == ["completed"]


def test_a_count_that_was_not_kept_for_a_while_is_in_doubt():
    rig = Rig("failures-worsening", DOWN + "initial_failures = 4")
    rig.say("d", 1, 0)
    rig.reload("wear-tijms", WEAR)
    rig.wait(86400)
    rig.reload("failures-worsening", DOWN)
    assert (rig.state["failures"], rig.alerts) == (5, {"count_in_doubt"})
