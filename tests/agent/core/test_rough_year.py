"""A year of shifts, spikes, coast-downs, restarts and human crews, for every kind of model."""

import random

import pytest

from policytables.kinds import KINDS
from tests.support import pumps
from tests.support.rig import Rig
from tests.support.year import CASES, RoughRun

pytestmark = pytest.mark.long


def test_every_kind_has_a_case():
    assert {case.table.kind for case in CASES.values()} == set(KINDS) - {"health"}  # That has its own test, below.


@pytest.mark.parametrize("name", CASES)
def test_a_rough_year_has_no_doubled_false_or_missed_order(name):
    run = RoughRun(CASES[name], seed=1)
    tally = run.run(days=365)
    assert (tally.doubled, tally.false, tally.missed) == (0, 0, 0)
    assert tally.orders + tally.alerted >= run.devices.plant.finished > 10
    assert tally.alerted <= 1  # It takes a failure within a reading or two of one of the agent's restarts.
    assert {"accepted", "done"} <= tally.acks


@pytest.mark.parametrize("name", ["wear-limit", "group-replacement"])
def test_the_same_plant_goes_wrong_with_no_gate(name):
    tally = RoughRun(CASES[name], seed=1, gated=False).run(days=30)
    assert tally.doubled + tally.false > 5


@pytest.mark.parametrize("crew_acks", [True, False])
def test_a_health_index_orders_once_for_each_life(crew_acks):
    """Shifts of 16 hourly readings, with a spike at each start, a coast-down at each stop, and a restart at times."""
    luck = random.Random(1)
    gate = 'running = { field = "current", above = 1, settle = "2min" }'
    rig = Rig(pumps.table(), f'inspect_every = "reading"\nchannels.topic = "p"\n{gate}')

    def night(reading):
        rig.say("p", reading | {"vibration": 1.0, "current": 3.0}, pumps.AT_REST)
        rig.wait(8 * 3600, step=3600)
        if luck.random() < 0.3:
            rig.restart()
        rig.say("p", reading | {"vibration": 7.5, "current": 12.5})
        rig.wait(3600, step=600)

    for unit in range(1, 13):
        steps_until_the_crew_comes = luck.randrange(4)
        for step, reading in enumerate(pumps.readings(unit)):
            if step % 16 == 0:
                night(reading)
            rig.say("p", reading)
            rig.wait(3600, step=3600)
            if len(rig.commands) >= unit:
                steps_until_the_crew_comes -= 1
            if steps_until_the_crew_comes < 0:
                break
        assert len(rig.commands) == unit
        assert step > 0.7 * len(pumps.readings(unit))
        if crew_acks:
            rig.ack("done")
    assert set(rig.outcomes) == {"completed"}
