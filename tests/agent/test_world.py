"""A quick batch of the simulated world. `make soak` plays far more."""

from unittest import mock

import pytest

from policytables.kinds import KINDS
from tests.world.parts import CASES, NEED_A_PERSON
from tests.world.world import Story, play, tell


def test_every_kind_has_a_case():
    assert {case.split("/")[0] for case in CASES} == set(KINDS)


@pytest.mark.parametrize("case", [case for case in CASES if case not in NEED_A_PERSON])
def test_with_no_faults_there_is_no_alert_and_no_delay(case):
    story = Story.of(case, seed=0, calm=True)
    result = play(story, has_faults=False)
    assert result.broken is None, tell(story, has_faults=False)
    assert result.orders >= 3


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("seeds", [range(2), pytest.param(range(2, 14), marks=pytest.mark.long)], ids=["few", "more"])
def test_every_promise_is_kept_through_storms_of_faults(case, seeds):
    for seed in seeds:
        story = Story.of(case, seed)
        assert play(story).broken is None, tell(story)


def test_a_broken_promise_is_told_with_only_the_faults_that_break_it():
    story = Story("failure-count", 1, ((2, "restart"), *((step, "words") for step in range(5, 40, 3))))
    with mock.patch("devices.decoder.Decoder._require_code"):
        told = tell(story)
    assert play(story).broken is None
    assert ": promise " in told.splitlines()[0]
    assert [line.split()[2] for line in told.splitlines() if "FAULT" in line] == ["words"]
    assert told.splitlines()[-1].startswith("python -m tests.world failure-count 1 --faults ")
