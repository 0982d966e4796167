"""The shortcuts that make the solvers quick, each against the plain way of getting the same numbers."""

import numpy as np
import pytest

from policytables.compiler import compile_model, parse_model
from policytables.errors import InputError
from policytables.kinds.group_replacement.solver import chain, likely_part
from policytables.kinds.group_replacement.solver.problem import Costs
from policytables.kinds.standby.solver import along_spares, along_wear
from policytables.kinds.standby.solver.moves import FIRST_REPAIR, KEEP, REPLACE, WAIT, Moves
from policytables.kinds.wear_limit.solver import average_reward
from policytables.kinds.wear_limit.solver.limits import income_by_limit
from tests.support import models


def random_wear(random, levels, density):
    """Any matrix at all: a unit may get better, skip levels, or stay among some levels for good."""
    wear = random.random((levels, levels + 1)) * (random.random((levels, levels + 1)) < density)
    wear[np.arange(levels), np.arange(levels)] += 0.05
    return wear / wear.sum(axis=1, keepdims=True)


@pytest.mark.parametrize("seed", range(30))
def test_both_eliminations_give_a_standby_policy_the_same_values(seed):
    random = np.random.default_rng(seed)
    units, levels = random.integers(1, 7), random.integers(3, 9)
    wear = random_wear(random, levels, 0.5)
    if seed % 2:
        wear = np.triu(wear) / np.triu(wear).sum(axis=1, keepdims=True)
    moves = Moves(units, wear, [1], shop=random.random(), decay=random.random() / 4)
    choices = random.choice([KEEP, REPLACE, FIRST_REPAIR], (units, levels + 1))
    choices[0, choices[0] == REPLACE] = KEEP
    choices[:, :2] = KEEP
    choices[:, -1] = [WAIT] + [REPLACE] * (units - 1)
    problem = moves, choices, random.random(choices.shape), 0.999
    assert along_wear.values(*problem) == pytest.approx(along_spares.values(*problem), rel=1e-10)


@pytest.mark.parametrize("seed", range(40))
def test_the_income_of_every_limit_is_that_of_its_own_chain(seed):
    random = np.random.default_rng(seed)
    levels = 7
    wear = random_wear(random, levels, 0.25)
    income, costs = random.normal(size=levels), random.random(levels + 1)
    periods = random.integers(0, 3, levels + 1).astype(float)
    expected = []
    for limit in range(1, levels + 1):
        moves = np.vstack([wear[:limit], np.tile(wear[0], (levels + 1 - limit, 1))])
        time = np.append(np.ones(limit), 1 + periods[limit:])
        reward = np.append(income[:limit], income[0] - costs[limit:])
        gain, _ = average_reward.gain_and_bias((moves - np.eye(levels + 1)) / time[:, None], reward / time)
        expected.append(gain[0])
    assert income_by_limit(wear, income, costs, periods) == pytest.approx(expected, abs=1e-10)


def group(**keys):
    usual = {"kind": "group-replacement", "crew_size": 1, "fixed_cost": 0, "unit_cost": 0, "holding_cost": 1}
    return parse_model(usual | keys)


def test_a_state_that_is_hardly_ever_reached_and_never_left_still_counts():
    """One cycle in 10^10 loses every server, and the policy then never calls. The discount is fainter still."""
    rates = {"arrival_rate": 0, "service_rate": 1, "failure_rate": 1, "replacement_rate": 3e5}
    problem = group(servers=3, discount_rate=1e-12, **rates)._group()
    rows = [((0, 0),), ((0, 1),), ((0, 1),)]
    time_with_none = chain.Chain(problem, rows, 8).evaluate(Costs(lambda working: float(working == 0)))

    to_none = 3 * 2 / (2 + 3e5) * 1 / (1 + 1.5e5)  # The rate of failures that go on to take every server.
    assert time_with_none * 1e-12 == pytest.approx(to_none / (to_none + 1e-12), rel=1e-4)


@pytest.mark.parametrize("commitment", ["revocable", "until-done"])
def test_free_visits_leave_many_ties_and_still_compile(monkeypatch, commitment):
    monkeypatch.setattr(chain, "MAX_STATES", 200_000)
    rates = {"arrival_rate": 35.5, "service_rate": 2.2, "failure_rate": 0.0074, "replacement_rate": 88}
    table = compile_model(group(servers=30, discount_rate=0.006, commitment=commitment, **rates))
    # Wherever a job waits for a server, a free visit is plainly worth making.
    assert all(table.policy.choice(working, working + 1) for working in range(30))


def test_the_cost_of_an_overloaded_queue_keeps_its_digits_on_a_longer_chain():
    rates = {"arrival_rate": 54.75, "service_rate": 5.97, "failure_rate": 0.8, "replacement_rate": 9.5}
    problem = group(servers=15, discount_rate=4e-5, **rates)._group()
    chains = [chain.Chain(problem, [((0, 1),)] * 15, size) for size in (15_000, 30_000)]
    shorter, longer = (each.evaluate(each.money()) for each in chains)
    assert shorter == pytest.approx(longer, rel=1e-10)


def test_a_model_that_needs_too_much_memory_is_refused_with_what_to_change(monkeypatch):
    monkeypatch.setattr(likely_part, "MAX_HELD_STATES", 1000)
    with pytest.raises(InputError, match=r"1,000 states in memory.*count jobs in batches"):
        compile_model(models.model("group-plant"))
