"""Machines stop: the running gate, and what keeps a site with no gate safe."""

import pytest

from tests.support import models
from tests.support.rig import DOWN, MEMBERS, Rig

BANDS = 'sensor.wear = { topic = "w", bands = [2.8, 4.5, 7.1, 11] }\n'
REGULAR = BANDS.replace(" }", ", stale_after = 600 }")
OWN_GATE = "running = { above = 0.5, settle = 120 }\n"
GATE = 'running = { topic = "run", settle = 120 }\n'
WEEKLY = models.table("wear-tijms", inspection_period="1w")
EACH_READING = 'inspect_every = "reading"\n'
HOUR = 3600


def read(rig, value, seconds, every=30):
    """The sensor reports this value regularly for so long."""
    for _ in range(round(seconds / every)):
        rig.say("w", value)
        rig.wait(every, step=every / 2)


def running(settings=REGULAR + GATE, table="wear-tijms", at=3.0):
    rig = Rig(table, settings)
    rig.say("run", "ON")
    read(rig, at, 180)
    return rig


def stop(rig):
    rig.say("run", "OFF")
    rig.say("w", 0.04)


def running_seconds(rig):
    return rig.asset.sensors.machine.running_seconds(rig.now)


@pytest.mark.parametrize("sensor", [BANDS, REGULAR])
@pytest.mark.parametrize("gate", [OWN_GATE, GATE, GATE.replace("120", "0"), OWN_GATE.replace("120", "0")])
def test_a_night_neither_completes_an_order_nor_doubles_it(sensor, gate):
    rig = running(sensor + gate, at=8.0)
    stop(rig)
    rig.wait(12 * HOUR)
    assert rig.state == {"wear": 3}
    rig.say("run", "ON")
    rig.wait(20)
    read(rig, 8.1, 600)
    assert (rig.actions, rig.outcomes, rig.alerts) == (["replace"], [], set())


@pytest.mark.parametrize("gate", [OWN_GATE, GATE])
def test_a_coast_down_completes_nothing_and_a_start_up_orders_nothing(gate):
    worn, sound = running(REGULAR + gate, at=8.0), running(REGULAR + gate)
    for rig, value in ((worn, 8.0), (sound, 3.0)):
        read(rig, 1.0, 90)
        stop(rig)
        rig.wait(300)
        rig.say("run", "ON")
        read(rig, 14, 90)
        read(rig, value, 300)
    assert (worn.actions, worn.outcomes, worn.alerts) == (["replace"], [], set())
    assert (sound.actions, sound.state, sound.asset.drift.seen) == ([], {"wear": 1}, 0)


def test_the_stopped_reading_may_come_just_before_the_gates_own_message():
    rig = running(BANDS + GATE.replace("120", "0"), at=8.0)
    rig.say("w", 0.04)
    rig.wait(0.3)
    rig.say("run", "OFF")
    rig.wait(HOUR)
    assert rig.outcomes == []


@pytest.mark.parametrize(("backlog", "outcomes"), [(["OFF"], []), ([], ["completed"])])
def test_an_improvement_does_not_last_unseen_while_the_link_is_down(backlog, outcomes):
    rig = running(BANDS + GATE, at=8.0)
    rig.say("w", 1.0)
    rig.disconnect()
    rig.wait(600)
    rig.connect(backlog=[rig.message("run", word) for word in backlog])
    assert rig.outcomes == []
    rig.wait(121)
    assert rig.outcomes == outcomes


def test_a_sensor_that_is_slower_than_settle_is_believed_only_when_it_speaks():
    rig = running(REGULAR + OWN_GATE, at=8.0)
    for value in (1.0, 0.04, 14, 8.0):  # One reading of a coast-down, and one of a start-up.
        read(rig, value, 300, every=300)
    assert (rig.outcomes, rig.alerts) == ([], set())


@pytest.mark.parametrize("gate", [OWN_GATE, GATE])
@pytest.mark.parametrize("sensor", [BANDS, REGULAR])
def test_a_real_replacement_with_no_ack_completes(sensor, gate):
    rig = running(sensor + gate, at=8.0)
    stop(rig)
    rig.say("run", "ON")
    read(rig, 1.0, 210)
    assert (rig.outcomes, rig.state) == ([], {"wear": 3})
    read(rig, 1.0, 90)
    assert (rig.outcomes, rig.state) == (["completed"], {"wear": 0})


@pytest.mark.parametrize("restart", [False, True])
def test_a_device_that_reports_only_changes_has_its_standing_value_taken(restart):
    rig = running(BANDS + GATE)
    rig.say("run", "OFF")
    rig.say("w", 8.0)
    if restart:
        rig.restart()
    rig.say("run", "ON")
    rig.wait(119)
    assert rig.actions == []
    rig.wait(2)
    assert rig.actions == ["replace"]


def test_the_last_state_stands_through_a_stop_even_across_a_restart_and_then_ages_again():
    rig = running(REGULAR.replace(" }", ', availability = "lwt" }') + GATE)
    stop(rig)
    rig.say("lwt", "offline")
    rig.wait(HOUR)
    rig.restart()
    rig.wait(HOUR)
    assert (rig.state, rig.alerts) == ({"wear": 1}, set())
    assert rig.sentence.endswith("The machine is stopped.")
    rig.say("run", "ON")
    rig.wait(120 + 599, step=1)
    assert rig.state == {"wear": 1}
    rig.wait(2)
    assert rig.state == {"wear": None}


def test_a_reading_of_exactly_above_is_a_stop():
    rig = Rig("wear-tijms", BANDS + 'running = { topic = "p", above = 0 }')
    assert [rig.say("p", watts) or rig.asset.sensors.machine.running for watts in (0, 0.1, "0 W")] == [
        False,
        True,
        False,
    ]


def test_the_gate_may_read_another_field_of_the_wear_sensors_message():
    rig = Rig("wear-tijms", BANDS.replace(" }", ', field = "rms" }') + 'running = { field = "watts", above = 50 }')
    rig.say("w", {"rms": 8, "watts": 300}, {"rms": 0.04, "watts": 2}, {"rms": 8.1, "watts": 310})
    assert (rig.actions, rig.outcomes) == (["replace"], [])


def test_a_reading_below_the_valid_range_still_tells_of_a_stop():
    rig = running(REGULAR.replace(" }", ", valid = [0.5, 50] }") + OWN_GATE)
    read(rig, 0.04, HOUR)
    assert (rig.asset.sensors.machine.running, rig.state, rig.alerts) == (False, {"wear": 1}, set())


def test_where_wear_is_a_falling_reading_a_coast_down_orders_nothing():
    rig = running(BANDS.replace("2.8, 4.5, 7.1, 11", "80, 60, 40, 20") + GATE, at=90)
    read(rig, 30, 60)
    stop(rig)
    rig.say("run", "ON")
    read(rig, 90, 600)
    assert (rig.actions, rig.state, rig.alerts) == ([], {"wear": 0}, set())


@pytest.mark.parametrize("last_readings", [[14], [14, 6, 2]])
def test_a_stop_after_a_failed_reading_is_an_alert_until_the_machine_runs(last_readings):
    rig = running()
    stop(rig)
    rig.say("run", "ON")
    for value in last_readings:
        read(rig, value, 30)
    stop(rig)
    rig.restart()
    assert (rig.actions, rig.alerts) == ([], {"breakdown"})
    rig.say("run", "ON")
    read(rig, 3.0, 180)
    assert rig.alerts == set()


def test_a_start_up_spike_makes_no_breakdown_of_the_next_stop():
    rig = Rig("wear-tijms", REGULAR + GATE)
    rig.say("run", "ON")
    read(rig, 14, 90)
    read(rig, 3.0, 60)
    stop(rig)
    assert rig.alerts == set()


def test_a_gate_that_stays_unknown_is_an_alert_and_lets_nothing_through():
    rig = Rig("wear-tijms", BANDS + GATE)
    read(rig, 8.0, 570)
    assert (rig.actions, rig.alerts) == ([], set())
    assert "not known whether the machine is running" in rig.sentence
    read(rig, 8.0, 60)
    assert rig.alerts == {"running_unknown"}
    rig.say("run", "ON")
    rig.wait(121)
    assert (rig.actions, rig.alerts) == (["replace"], set())


def test_a_machine_that_never_runs_long_enough_is_an_alert():
    rig = running()
    alerts = []
    for _ in range(6):
        stop(rig)
        alerts.append(rig.alerts)
        rig.say("run", "ON")
        read(rig, 8.0, 60)
    assert alerts == [set()] * 5 + [{"never_settles"}]
    read(rig, 8.0, 120)
    assert (rig.actions, rig.alerts) == (["replace"], set())


def test_nothing_is_ordered_while_an_improvement_is_settling():
    rig = running(at=8.0)
    rig.ack("failed")
    read(rig, 1.0, 90)
    assert "a better reading is still settling" in rig.sentence
    read(rig, 1.0, 600)
    assert (rig.actions, rig.alerts) == (["replace"], set())


def test_confirm_within_counts_running_time():
    rig = running(at=8.0)
    stop(rig)
    rig.ack("done")
    rig.wait(48 * HOUR)
    rig.restart()
    rig.say("run", "ON")
    read(rig, 8.0, 570)
    assert (rig.actions, rig.alerts) == (["replace"], set())
    read(rig, 8.0, 90)
    assert (rig.actions, rig.alerts) == (["replace", "replace"], {"unconfirmed"})


def test_short_runs_of_a_new_unit_do_not_order_it_again():
    rig = running(at=8.0)
    rig.ack("done")
    for _ in range(8):
        stop(rig)
        rig.say("run", "ON")
        read(rig, 1.0, 180)
    assert rig.actions == ["replace"]


def test_an_inspection_that_falls_in_a_stop_takes_place_at_the_first_settled_reading():
    rig = running(REGULAR + GATE + 'inspect_every = "8h"')
    read(rig, 8.0, 60)
    stop(rig)
    rig.wait(12 * HOUR)
    rig.say("run", "ON")
    read(rig, 8.0, 120)
    assert rig.actions == []
    rig.say("w", 8.0)
    assert rig.actions == ["replace"]


@pytest.mark.parametrize("gate_first", [True, False])
def test_a_line_that_stops_is_not_eight_failed_servers(gate_first):
    rig = Rig("group-until-done", MEMBERS + GATE)
    rig.say("q", 30)
    for words, gate in (("running", "ON"), ("stopped", "OFF"), ("running", "ON")):
        rig.say("run", *[gate] * gate_first)
        for member in range(8):
            rig.say(f"s/{member}", words)
        rig.wait(0.5)
        rig.say("run", gate)
        rig.wait(300)
        assert (rig.state["working"], rig.actions, rig.asset.drift.seen) == (8, [], 0)
    for member in range(6):
        rig.say(f"s/{member}", "fault")
    rig.wait(1.1)
    assert rig.actions == ["replace"]


def test_the_gate_hides_neither_a_machine_that_is_down_nor_a_spare():
    down = Rig("failures-worsening", DOWN + GATE)
    down.say("run", "OFF")
    down.say("d", 1)
    down.ack("done")
    down.wait(601)
    assert (down.actions, down.alerts) == (["repair"], {"unconfirmed"})

    standby = Rig("standby-cold", BANDS + 'sensor.spares.topic = "s"\n' + GATE)
    standby.say("s", 0)
    standby.say("run", "ON")
    read(standby, 14, 180)
    stop(standby)
    standby.say("s", 1)
    assert (standby.actions, standby.alerts) == (["replace"], {"breakdown"})


def test_running_time_survives_a_reload_and_a_restart_and_never_goes_back():
    rig = running()
    read(rig, 3.0, 2 * HOUR - 180)
    stop(rig)
    rig.wait(HOUR)
    rig.reload("wear-tijms", REGULAR + GATE.replace("120", "60"))
    rig.restart()
    assert running_seconds(rig) == 2 * HOUR
    rig.say("run", "ON")
    read(rig, 3.0, HOUR)
    rig.now += 24 * HOUR  # The agent was killed.
    rig.restart(resumed=False)
    assert 3 * HOUR <= running_seconds(rig) <= 3 * HOUR + 900


def test_a_running_machine_is_saved_four_times_an_hour():
    rig = running()
    commits = rig.disk.commits
    read(rig, 3.0, 10 * HOUR)
    assert rig.disk.commits - commits == 40


def after_a_night(table=WEEKLY, extra=""):
    rig = Rig(table, BANDS + extra)
    rig.say("w", 8.0, 0.04)
    rig.wait(12 * HOUR)
    rig.restart()
    rig.say("w", 8.1)
    return rig


def test_with_no_gate_the_same_order_opens_again():
    rig = after_a_night(extra='action.replace = { topic = "relay", payload = "ON" }')
    assert ([send["id"] for send in rig.sends], rig.alerts) == (["id-1", "id-1"], {"relapsed"})
    assert (rig.asset.orders.open.command["id"], rig.on("relay")) == ("id-1", ["ON"])
    rig.say("w", 1.0)
    assert (rig.actions, rig.alerts) == (["replace"], set())


def test_a_crew_that_had_replaced_the_unit_answers_done_and_gets_a_new_order():
    rig = after_a_night()
    rig.ack("done")
    assert ([command["id"] for command in rig.commands], rig.alerts) == (["id-1", "id-2"], set())


@pytest.mark.parametrize("accepts", [True, False])
def test_a_crew_that_does_the_reopened_work_gets_no_second_order(accepts):
    rig = after_a_night()
    rig.ack("accepted") if accepts else rig.wait(3 * HOUR)
    rig.ack("done")
    rig.say("w", 1.0)
    assert (rig.actions, rig.alerts) == (["replace"], set())


@pytest.mark.parametrize(
    ("table", "extra"),
    [
        ("wear-tijms", ""),
        (WEEKLY, EACH_READING + 'relapse_within = "1h"'),
        (WEEKLY, EACH_READING + "relapse_within = 0"),
    ],
    ids=["no period", "too late", "off"],
)
def test_wear_that_is_no_relapse_gets_a_new_order(table, extra):
    rig = after_a_night(table, extra)
    assert (rig.actions, rig.alerts) == (["replace", "replace"], set())


def test_work_that_the_crew_has_confirmed_cannot_relapse():
    rig = Rig(WEEKLY, BANDS + EACH_READING)
    rig.say("w", 8.0, 1.0)
    rig.ack("done")
    rig.say("w", 8.0)
    assert rig.actions == ["replace", "replace"]


def test_a_failed_unit_that_relapses_has_failed_once():
    rig = Rig(WEEKLY, BANDS)
    rig.say("w", 3.0, 14, 0.04, 14, 0.04, 14)
    assert (rig.actions, rig.asset.drift.seen) == (["replace"], 1)


def test_a_deferred_order_that_relapses_stays_deferred():
    rig = Rig(WEEKLY, BANDS)
    rig.say("w", 8.0)
    rig.ack("deferred", **{"for": "3d"})
    rig.say("w", 0.04, 8.1)
    rig.wait(2 * 24 * HOUR)
    assert (len(rig.sends), rig.asset.orders.open.phase) == (1, "deferred")


def test_the_default_relapse_time_is_what_a_new_unit_could_not_plausibly_beat():
    # Of this model's new units, 2.9% reach level 3 within 3 periods, and 5.5% within 4.
    assert Rig(WEEKLY, BANDS).asset.profile.relapse_within == 3 * 7 * 24 * HOUR


def test_a_deferral_that_comes_in_the_night_holds_in_the_morning():
    rig = Rig(WEEKLY, BANDS)
    rig.say("w", 8.0, 0.04)
    rig.ack("deferred", **{"for": "3d"})
    rig.say("w", 8.1)
    rig.wait(2 * 24 * HOUR)
    assert (len(rig.sends), rig.asset.orders.open.phase) == (1, "deferred")


def test_a_server_that_spoke_once_during_a_start_up_holds_no_order_for_ever():
    rig = Rig("group-until-done", MEMBERS.replace("8 }", "8, stale_after = 600 }") + GATE)
    rig.say("q", 30)

    def report(word):
        for _ in range(8):
            for member in range(1, 8):
                rig.say(f"s/{member}", word)
            rig.wait(30)

    rig.say("run", "ON")
    rig.say("s/0", "fault")
    report("running")
    rig.say("s/0", "fault")
    rig.say("run", "OFF", "ON")
    rig.say("s/0", "running")
    report("running")
    assert rig.actions == []
    report("fault")
    assert rig.actions == ["replace"]


def test_a_restart_in_a_coast_down_completes_nothing():
    rig = Rig("wear-tijms", BANDS + GATE)
    rig.say("run", "ON", qos=0)
    read(rig, 8.0, 180)
    rig.say("w", 1.0)
    rig.restart()
    rig.wait(200)
    assert (rig.outcomes, rig.state) == ([], {"wear": 3})


def test_a_restart_between_a_failed_reading_and_the_stop_hides_no_breakdown():
    rig = Rig("wear-tijms", REGULAR + GATE)
    rig.say("run", "ON", qos=0)
    rig.say("w", 14)
    rig.restart(backlog=[rig.message("run", "OFF")])
    assert rig.alerts == {"breakdown"}


def test_a_reading_that_wavers_between_two_worn_levels_orders_the_work():
    rig = Rig("wear-tijms", BANDS.replace(" }", ", debounce = 60 }") + GATE)
    rig.say("run", "ON")
    for value in [9, 13] * 10:
        read(rig, value, 30)
    assert rig.actions == ["replace"]
