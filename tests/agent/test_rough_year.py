"""A year of shifts, spikes, coast-downs, restarts and human crews, for every kind of model."""

import pytest

from policytables.kinds import KINDS
from tests.support.year import CASES, RoughRun


def test_every_kind_has_a_case():
    assert {case.table.kind for case in CASES.values()} == set(KINDS)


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
