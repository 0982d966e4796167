"""What a fitter is told of each kind of asset."""

import pytest

from tests.support import pumps
from tests.support.rig import DOWN, MEMBERS, STANDBY, WEAR, Rig


@pytest.mark.parametrize(
    ("table", "sensors", "readings", "words"),
    [
        (
            "failures-worsening",
            DOWN,
            {"d": [1, 0, 1, 0, 1]},
            "Repair it. This is its third breakdown; replace it at the 11th.",
        ),
        ("failures-worsening", DOWN, {"d": [1, 0]}, "No work is due. It has had 1 breakdown; replace it at the 11th."),
        ("failures-worsening", DOWN, {"d": [0, 1] * 11}, "Replace it. This is its 11th breakdown. Ordered"),
        ("wear-tijms", WEAR, {"w": [4]}, "Replace it. It has failed. Its wear is 4, and the limit is 3."),
        (
            "standby-repair",
            STANDBY,
            {"s": [1], "w": [2]},
            "Repair it to level 1. Its wear is 2, and the limit is 2. Good units on standby: 1.",
        ),
        (
            "rate-chen",
            'sensor.queue.topic = "q"\nsensor.condition.topic = "c"',
            {"q": [1], "c": [1]},
            "No work is due. Customers waiting or in service: 1. Its condition is degraded.",
        ),
        ("age-seal", DOWN, {"d": [1]}, "Replace it. It has failed. Its age is 0 hours."),
    ],
)
def test_the_status_says_what_to_do_and_why(table, sensors, readings, words):
    rig = Rig(table, sensors)
    for topic, values in readings.items():
        rig.say(topic, *values)
    assert rig.sentence.startswith(words)


def test_a_group_order_names_its_failed_members_even_after_a_restart():
    rig = Rig("group-liu", MEMBERS)
    rig.say("q", 0)
    for member in range(3, 11):
        rig.say(f"s/{member}", "fault" if member in (10, 3, 5) else "running")
    rig.say("q", 14)
    rig.restart()
    assert rig.commands[0]["members"] == rig.asset.orders.open.command["members"] == ["3", "5", "10"]
    assert rig.asset.orders.open.why.startswith("Servers 3, 5 and 10 have failed. Jobs waiting or in service: 14.")


def test_a_health_order_names_the_channels_that_have_moved():
    rig = Rig(pumps.table(), 'inspect_every = "reading"\nchannels.topic = "p"')
    rig.say("p", *pumps.readings(1)[: pumps.order_steps()[1]])
    why = rig.asset.orders.open.why
    assert ("vibration has risen from 2." in why, "ambient" in why, "index" in why) == (True, False, False)
