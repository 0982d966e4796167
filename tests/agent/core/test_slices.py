"""Work on thousands of assets is done a slice at a time, and loses nothing by that."""

import pytest

from agent.core import events
from tests.support.rig import Rig

NAMES = [f"m{number}" for number in range(500)]


@pytest.fixture
def fleet():
    rig = Rig("failures-worsening", f'names = {NAMES}\nsensor.down.topic = "d"')
    rig.say("d", 0)
    rig.acked.clear()
    return rig


def counts(rig):
    return {asset.state()["failures"] for asset in rig.core.assets.values()}


def test_a_message_for_all_is_acked_only_after_its_last_slice_and_later_ones_keep_their_turn(fleet):
    messages = [fleet.message("d", value) for value in (1, 0, 1)]
    for message in messages:
        fleet.handle(message)
    fleet.carry_out_effects()
    assert (0 < len(fleet.sends) <= 25, fleet.acked, fleet.core.busy) == (True, [], True)
    fleet.flush()
    assert (counts(fleet), len(fleet.commands)) == ({2}, 1000)
    assert fleet.acked == [message.packet for message in messages]


def test_a_crash_between_two_slices_counts_and_orders_each_once(fleet):
    message = fleet.message("d", 1)
    fleet.handle(message)
    fleet.carry_out_effects()
    fleet.restart(backlog=[message])
    assert (counts(fleet), len(fleet.commands)) == ({1}, 500)


def test_a_lost_connection_between_two_slices_does_too(fleet):
    message = fleet.message("d", 1)
    fleet.handle(message)
    fleet.tell(events.Disconnected())
    assert fleet.acked == []
    fleet.connect(backlog=[message])
    assert (counts(fleet), len(fleet.commands), fleet.acked) == ({1}, 500, [message.packet])


def test_an_inspection_of_all_is_sliced():
    rig = Rig("wear-tijms", f'names = {NAMES}\ninspect_every = 100\nsensor.wear.topic = "w"')
    rig.say("w", 1, 3)
    rig.now += 100
    rig.handle(events.Tick())
    rig.carry_out_effects()
    assert len(rig.sends) <= 25
    rig.flush()
    assert len(rig.commands) == 500
