"""Sensors spike, babble, fall silent, get replaced and get recalibrated."""

import pytest

from tests.support import models
from tests.support.rig import DOWN, GAUGES, MEMBERS, STANDBY, WEAR, Rig

BANDS = 'sensor.wear.topic = "w"\nsensor.wear.bands = [2.8, 4.5, 7.1, 11]\n'
WEEKLY = models.table("wear-tijms", inspection_period="1w")


@pytest.mark.parametrize("after_silence", [False, True])
def test_a_first_reading_must_last_for_the_debounce_time_too(after_silence):
    rig = Rig("wear-tijms", BANDS + "sensor.wear.debounce = 3\nsensor.wear.stale_after = 60")
    if after_silence:
        rig.say("w", 3.0)
        rig.wait(100)
    rig.say("w", 12)
    rig.wait(0.3)
    rig.say("w", 1.0)
    rig.wait(5, step=0.1)
    assert (rig.actions, rig.state, rig.asset.drift.seen) == ([], {"wear": 0}, 0)


def test_a_first_bounce_counts_no_failure_and_a_first_glitch_completes_no_order():
    down, worn = Rig("failures-worsening", DOWN + "sensor.down.debounce = 3"), Rig("wear-tijms", WEAR)
    worn.say("w", 3, qos=0)
    worn.reload("wear-tijms", WEAR + "sensor.wear.debounce = 3")
    worn.restart()
    for rig, topic, glitch, truth in ((down, "d", 1, 0), (worn, "w", 0, 3)):
        rig.say(topic, glitch)
        rig.wait(0.3)
        rig.say(topic, truth)
        rig.wait(5, step=0.1)
    assert (down.state, worn.outcomes) == ({"failures": 0, "down": 0}, [])


@pytest.mark.parametrize(("topic", "bad"), [("w", "nan"), ("w", "{"), ("s", 99)])
def test_twenty_rejections_in_a_row_are_an_alert_until_a_good_reading(topic, bad):
    rig = Rig("standby-cold", STANDBY)
    rig.say(topic, 1, *[bad] * 19, 1, *[bad] * 19)
    assert rig.alerts == set()
    rig.say(topic, bad)
    rig.restart()
    assert rig.alerts == {"unreadable"}
    rig.say(topic, 1)
    assert rig.alerts == set()


def test_partial_messages_and_the_readings_of_a_stopped_machine_are_not_unreadable():
    rig = Rig("wear-tijms", BANDS + 'sensor.wear.field = "v"\nsensor.wear.valid = [0.5, 50]')
    rig.say("w", *[{"other": 1}] * 30, {"v": 3}, *[{"other": 1}, {"v": 0.04}] * 30)
    assert rig.alerts == set()
    rig.say("w", *[{"v": 999}] * 20)
    assert rig.alerts == {"unreadable"}


def test_one_unreadable_member_is_not_hidden_by_the_others():
    rig = Rig("group-liu", MEMBERS)
    rig.say("s/0", "running")
    for _ in range(20):
        rig.say("s/0", "???")
        rig.say("s/1", "running")
    assert rig.alerts == {"unreadable"}


def test_each_reading_can_be_decided_on_while_the_journal_keeps_the_models_period():
    rig = Rig(WEEKLY, WEAR + 'inspect_every = "reading"')
    rig.say("w", 1)
    rig.wait(15 * 86400)
    rig.say("w", 3)
    assert (rig.actions, sum(entry.event == "inspection" for entry in rig.disk.journal)) == (["replace"], 3)


@pytest.mark.parametrize("lateness", [(5, 5), (5, 3), (5, 12), (9, 9, 9)])
def test_rounds_that_are_late_in_periods_running_each_count_as_their_inspection(lateness):
    rig = Rig("wear-tijms", WEAR + "inspect_every = 100")
    start = rig.now
    rig.say("w", 0)
    for period, late in enumerate(lateness, 1):
        rig.wait(start + 100 * period + late - rig.now, step=1)
        rig.say("w", 3 if period == len(lateness) else 1)
    assert rig.actions == ["replace"]


def test_an_unknown_queue_blocks_only_work_that_depends_on_it():
    sensors = 'sensor.queue.topic = "q"\nsensor.condition.topic = "c"'
    static, dynamic = Rig(models.table("rate-chen", policy="static"), sensors), Rig("rate-chen", sensors)
    for rig in (static, dynamic):
        rig.say("c", 0)
        assert rig.sentence == "Undecided: queue is unknown: nothing has been heard."
        rig.say("c", 2)
    assert [command["state"] for command in static.commands] == [{"queue": None, "condition": 2}]
    assert dynamic.commands == []
    static.ack("done")
    static.say("c", 0)
    assert static.outcomes == ["completed"]


LEAVINGS = {
    "last will": lambda rig: rig.say("lwt/0", "offline"),
    "own word": lambda rig: rig.say("s/0", "Offline"),
    "silence": lambda rig: rig.wait(35),
}


@pytest.mark.parametrize("leaves", LEAVINGS.values(), ids=LEAVINGS)
@pytest.mark.parametrize("newcomer_first", [True, False])
def test_a_server_with_a_new_id_takes_the_place_of_one_that_has_gone(leaves, newcomer_first):
    rig = Rig("group-until-done", MEMBERS.replace("8 }", '8, availability = "lwt/+", stale_after = 60 }'))
    rig.say("s/0", "fault")
    rig.wait(30)
    for member in range(1, 8):
        rig.say(f"s/{member}", "running")
    rig.say("s/new", *["running"] * newcomer_first)
    leaves(rig)
    rig.say("s/new", *["running"] * (not newcomer_first))
    assert rig.state["working"] == 8


def test_a_replaced_server_completes_its_order_and_does_not_come_back_from_its_last_will():
    rig = Rig("group-until-done", MEMBERS)
    for member in range(8):
        rig.say(f"s/{member}", "offline" if member < 5 else "running")
    rig.say("q", 30)
    for member in range(5):
        rig.say(f"s/new-{member}", "running")
    rig.restart(backlog=[rig.message(f"s/{member}", "offline", retained=True) for member in range(5)])
    assert (rig.state["working"], rig.outcomes, rig.reasons) == (8, ["completed"], set())


def recalibrated(bands, restart):
    rig = Rig("wear-tijms", BANDS)
    rig.say("w", 8.0)
    rig.reload("wear-tijms", BANDS.replace("2.8, 4.5, 7.1, 11", bands))
    if restart:
        rig.restart()
    return rig


@pytest.mark.parametrize("restart", [True, False])
def test_new_bands_that_read_the_worn_unit_as_new_complete_nothing(restart):
    rig = recalibrated("10, 20, 30, 40", restart)
    rig.say("w", 8.0, 8.1)
    assert (rig.state, rig.outcomes) == ({"wear": 0}, [])
    rig.ack("done")
    assert rig.outcomes == ["completed"]


@pytest.mark.parametrize("restart", [True, False])
def test_new_bands_that_still_show_the_wear_can_show_the_work(restart):
    rig = recalibrated("3, 5, 7.5, 12", restart)
    rig.say("w", 1.0)
    assert rig.outcomes == ["completed"]


def test_a_changed_map_or_list_of_words_completes_nothing_either():
    down = Rig("failures-worsening", DOWN + "initial_failures = 10")
    down.say("d", "ON")
    down.reload("failures-worsening", DOWN + "sensor.down.map = { ON = 0, OFF = 1 }")
    down.say("d", "ON")
    assert (down.outcomes, down.state["failures"]) == ([], 11)

    group = Rig("group-until-done", MEMBERS)
    group.say("q", 30)
    for words in ('"idle"', '"idle", "setup"'):
        group.reload("group-until-done", MEMBERS.replace('"idle"', words))
        for member in range(8):
            group.say(f"s/{member}", "setup")
    assert (group.actions, group.outcomes) == (["replace"], [])


def test_a_count_outlasts_a_reload_with_the_wrong_table():
    rig = Rig("failures-worsening", DOWN)
    rig.say("d", 1, 0, 1)
    rig.reload("group-liu", GAUGES)
    rig.say("m", 8)
    rig.reload("failures-worsening", DOWN)
    assert rig.state["failures"] == 2
