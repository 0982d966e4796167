"""Readings that were once true must order nothing, and what happened unseen must not be lost."""

import pytest

from tests.support.rig import DOWN, GAUGES, MEMBERS, WEAR, Rig

POLLED = """[sensor.wear]
topic = "tele/a/SENSOR"
field = "w"
poll = { topic = "cmnd/a/Status", payload = 10, every = 30 }
"""


def tags(keys=""):
    rig = Rig("group-liu", f'sensor.working.topic = "m"\n[sensor.queue]\ntopic = "t/+"\ncount = ["in"]\n{keys}')
    rig.say("m", 2)
    return rig


def six_failed(keys=""):
    rig = Rig("group-until-done", MEMBERS.replace("members = 8", f"members = 8{keys}"))
    for member in range(8):
        rig.say(f"s/{member}", "running" if member < 2 else "failed")
    return rig


def test_debounce_does_not_revive_a_stale_value():
    rig = Rig("group-until-done", GAUGES + "sensor.queue.debounce = 10\nsensor.queue.stale_after = 60")
    rig.say("m", 8)
    rig.say("q", 20)
    rig.wait(86400)
    rig.say("m", 5)
    rig.say("q", 0)
    assert rig.state["queue"] is None
    rig.wait(11)
    assert (rig.state["queue"], rig.actions) == (0, [])


def test_the_reading_that_shows_late_work_does_not_order_it_again_while_it_is_debounced():
    rig = Rig("wear-tijms", WEAR + "sensor.wear.debounce = 10")
    rig.say("w", 3)
    rig.wait(20)
    rig.ack("done")
    rig.wait(700)
    rig.say("w", 0)
    rig.wait(20)
    assert (rig.actions, rig.alerts) == (["replace"], set())


def test_after_done_only_new_word_of_failed_members_orders_again():
    rig = six_failed()
    rig.say("q", 9)
    rig.ack("done")
    rig.wait(700)
    rig.say("s/0", "idle")
    assert rig.actions == ["replace"]
    for member in range(2, 7):  # enough, though the last one never speaks again
        rig.say(f"s/{member}", "failed")
    assert rig.actions == ["replace", "replace"]


@pytest.mark.parametrize("steps", [[("lwt/7", "offline"), ("q", 9)], [("q", 9), ("lwt/7", "offline")]])
def test_a_member_that_is_gone_does_not_keep_an_order_open(steps):
    rig = six_failed(', availability = "lwt/+"')
    for topic, payload in [*steps, *((f"s/{member}", "running") for member in range(2, 7))]:
        rig.say(topic, payload)
    assert (rig.actions, rig.asset.orders.open) == (["replace"], None)


def test_a_retained_reading_from_before_the_work_yields_to_the_poll():
    rig = Rig("wear-tijms", POLLED)
    old = rig.message("tele/a/SENSOR", {"w": 3}, qos=0, retained=True)
    rig.receive(old)
    rig.say("stat/a/STATUS10", {"StatusSNS": {"w": 0}}, qos=0)
    rig.restart(backlog=[old])
    assert (rig.actions, rig.state) == (["replace"], {"wear": None})


def test_a_reload_gives_retained_readings_only_to_sensors_that_have_none():
    rig = Rig("group-liu", GAUGES)
    rig.say("q", 1, qos=0)
    rig.say("m", 8, qos=0)
    rig.reload("group-liu", GAUGES + "sensor.queue.scale = 2")
    rig.say("q", 1, qos=0, retained=True)
    rig.say("m", 0, qos=0, retained=True)
    assert rig.state == {"queue": 2, "working": 8}


def test_an_asset_that_returns_to_the_site_has_no_old_reading():
    rig = Rig("wear-tijms", WEAR)
    site = rig.site
    rig.say("w", 2)
    rig.reload("wear-tijms", 'name = "b"\nsensor.wear.topic = "x"')
    rig.site = site
    rig.restart(backlog=[rig.message("w", 0, retained=True)])
    assert rig.state == {"wear": 0}


def test_tags_that_report_one_by_one_after_a_restart_call_nothing_off():
    rig = tags("stale_after = 60")
    for _ in range(2):
        rig.restart()
        for tag in range(6):
            rig.wait(2)
            rig.say(f"t/{tag}", "in")
    assert rig.actions == ["replace"]
    rig.say("t/0", "")
    rig.say("t/1", "")
    rig.wait(49)
    assert rig.actions == ["replace", "cancel"]


@pytest.mark.parametrize(("qos", "resumed", "queue"), [(1, False, 1), (0, True, 1), (1, True, 4)])
def test_tags_that_may_have_gone_unheard_are_counted_again(qos, resumed, queue):
    rig = tags()
    for tag in range(3):
        rig.say(f"t/{tag}", "in", qos=qos)
    rig.disconnect()
    rig.connect(resumed, [rig.message("t/new", "in", qos=qos, retained=True)])
    assert rig.state["queue"] == queue


def test_a_clock_that_is_behind_at_boot_loses_no_failure():
    rig = Rig("failures-worsening", DOWN + 'sensor.down.field = "v"\nsensor.down.timestamp = "t"')
    rig.say("d", {"v": 0, "t": rig.wall})
    rig.restart(backlog=[rig.message("d", {"v": step % 2, "t": rig.wall + 1000 * step}) for step in (1, 2, 3)])
    assert (rig.state, rig.actions) == ({"failures": 2, "down": 1}, ["repair"])


def test_a_device_that_came_back_during_an_outage_is_heard():
    rig = Rig("failures-worsening", DOWN + 'sensor.down.availability = "lwt"')
    rig.say("lwt", "offline", qos=0)
    rig.disconnect()
    retained = {"d": 1, "lwt": "online"}
    rig.connect(True, [rig.message(t, retained[t], 0, retained=True) for t in rig.core.subscriptions if t in retained])
    assert rig.actions == ["repair"]


def test_a_mended_availability_topic_takes_back_what_the_wrong_one_said():
    rig = Rig("wear-tijms", WEAR + 'sensor.wear.availability = "wrong"')
    rig.say("wrong", "offline")
    rig.reload("wear-tijms", WEAR)
    rig.say("w", 3)
    assert rig.actions == ["replace"]


def test_a_command_that_a_failed_disk_held_up_past_its_need_is_never_sent_and_resets_nothing():
    rig = Rig("failures-worsening", DOWN + 'initial_failures = 10\naction.replace = { topic = "r", payload = "ON" }')
    rig.disk.broken = True
    rig.say("d", 1, 0)
    rig.disk.broken = False
    rig.wait(2)
    assert (rig.sent, rig.state["failures"]) == ([], 11)
