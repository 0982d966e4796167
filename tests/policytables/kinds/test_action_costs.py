"""What each action costs, against plain solvers and against the papers' formulas."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

from policytables.compiler import compile_model, parse_model
from policytables.errors import InputError
from policytables.evaluation import action_costs, evaluate
from tests.policytables.kinds.test_against_brute_force import any_wear, groups, standbys
from tests.support import brute_force, models, pumps

pick = st.sampled_from
AGE_COSTS = {"replacement_cost": 1, "failure_cost": 5}


def costs_in(table, **state):
    return {decision.key: cost for decision, cost in action_costs(table, state).by_action.items()}


def one_step(options, values):
    return {
        action: cost + sum(weight * values[target] for target, weight in moves.items() if weight)
        for action, (cost, moves) in options.items()
    }


@given(groups, st.integers(0, 12), st.data())
def test_group_replacement(keys, queue, data):
    table, top = compile_model(parse_model(keys)), keys["servers"]
    working = data.draw(st.integers(0, top))
    farthest = max(queue, *(threshold or 0 for threshold in table.result["queue_thresholds"]))
    problem = brute_force.group(keys, farthest + 50 + int(25 * keys["arrival_rate"] / keys["discount_rate"]))
    values = problem.best_values()
    state = (queue, working, False)
    # The plain solver holds an action until the next event, and the paper for one tick.
    crew = keys["crew_size"] * keys["replacement_rate"]
    always = keys["discount_rate"] + keys["arrival_rate"]
    ticks = always + top * (keys["failure_rate"] + keys["service_rate"]) + crew
    events = always + keys["service_rate"] * min(queue, working) + keys["failure_rate"] * working
    expected = {}
    for action, cost in one_step(problem.options[state], values).items():
        share = (events + (crew / (top - working) if action == "replace" else 0)) / ticks
        is_for_good = action == "replace" and keys["commitment"] == "until-done"
        expected[action] = cost if is_for_good else values[state] + share * (cost - values[state])
    assert costs_in(table, queue=queue, working=working) == pytest.approx(expected, rel=1e-6, abs=1e-7)


@given(standbys().filter(lambda keys: keys["units"] < 10))
def test_standby(keys):
    table, problem = compile_model(parse_model(keys)), brute_force.standby(keys)
    values = problem.best_values()
    for (units, wear), options in problem.options.items():
        assert costs_in(table, spares=units - 1, wear=wear) == pytest.approx(one_step(options, values), 1e-7, 1e-5)


@given(any_wear())
def test_the_wear_limit_table_takes_an_action_with_no_extra_cost(keys):
    table = compile_model(parse_model(keys))
    for wear in range(len(keys["wear"]) + 1):
        assert costs_in(table, wear=wear)[table.decide(wear=wear).key] == pytest.approx(0, abs=1e-6)


def test_wear_limit_against_the_total_cost_of_many_periods():
    keys = {"kind": "wear-limit", "time_in_level": [5, 4, 3, 2], "replacement_cost": 10, "failure_cost": 70}
    model = parse_model(keys)
    totals = np.zeros(5)
    for _ in range(3000):
        continuing = model.wear_matrix() @ totals
        replacing = np.array([np.inf, 10, 10, 10, 70]) + continuing[0]
        totals = np.minimum(np.append(continuing, np.inf), replacing)
    for wear in (1, 2, 3):
        expected = {"continue": continuing[wear] - totals[wear], "replace": replacing[wear] - totals[wear]}
        assert costs_in(compile_model(model), wear=wear) == pytest.approx(expected, abs=1e-6)


def test_wear_limit_where_a_unit_may_stay_at_a_level_for_good():
    wear = [[0, 0.5, 0.5, 0], [0, 1, 0, 0], [0, 0, 1, 0]]
    keys = {"kind": "wear-limit", "wear": wear, "income": [1, 9, 1], "replacement_cost": 1}
    table = compile_model(parse_model(keys))
    # It takes two new units on average to reach level 1 again. Each costs 1, and earns 8 too little in its period.
    assert costs_in(table, wear=1) == pytest.approx({"continue": 0, "replace": 18})


@pytest.mark.parametrize("failures", [1, 3, 9, 30])
def test_failure_count_against_lives_added_up(failures):
    keys, table = models.keys("failures-worsening"), models.table("failures-worsening")
    rates = brute_force.failure_costs(keys, 40)
    process = parse_model(keys)._process()

    def excess(n):
        return (rates[n - 1] - min(rates)) * float(sum(process.times(n)) + process.replacement)

    ends = {"replace": failures, "repair": max(table.result["replace_at"], failures + 1)}
    best = min(map(excess, ends.values()))
    expected = {action: excess(end) - best for action, end in ends.items()}
    assert costs_in(table, failures=failures, down=1) == pytest.approx(expected, abs=1e-5)
    assert costs_in(table, failures=failures, down=0) == {"continue": 0}


def repair_rate_chain(keys, rate_at, cap=250):
    """The share of time in each state, and each state's cost over the average from there on."""
    generator, cost, _ = brute_force.repair_rate_chain(keys, rate_at, cap)
    system = generator.copy()
    system[:, 0] = 1
    shares = np.linalg.solve(system.T, np.eye(len(cost))[0])
    bias = -np.linalg.solve(system, cost)
    bias[0] = 0
    return shares.reshape(-1, 3), bias.reshape(-1, 3), shares @ cost


@pytest.mark.parametrize("queue", [0, 3, 4, 20])
def test_repair_rate(queue):
    keys, table = models.keys("rate-chen"), models.table("rate-chen")
    _, bias, average = repair_rate_chain(keys, lambda q: table.decide(queue=q, condition=2).rate)
    down = keys["holding_cost"] * queue + keys["lost_customer_cost"] * keys["arrival_rate"] - average
    rates = keys["min_repair_rate"], keys["max_repair_rate"]
    totals = {f"repair:{rate}": down / rate + keys["repair_rate_cost"] + bias[queue, 0] for rate in rates}
    expected = {action: total - bias[queue, 2] for action, total in totals.items()}
    assert costs_in(table, queue=queue, condition=2) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("changes", [{}, {"degradation_rate": 0.9, "arrival_rate": 0.3}, {"holding_cost": 0.1}])
def test_chens_measures(changes):
    keys = models.keys("rate-chen", **changes)
    for rule in evaluate(parse_model(keys)):
        shares, _, _ = repair_rate_chain(
            keys, lambda q, rule=rule: rule.policy.decide({"queue": q, "condition": 2}).rate
        )
        normal, degraded, down = shares.sum(axis=0)
        queue = shares.sum(axis=1) @ np.arange(len(shares))
        arrivals = keys["arrival_rate"]
        expected = {
            "mean_queue": queue,
            "mean_wait": queue / arrivals,
            "mean_wait_if_served": queue / (arrivals * (1 - down)),
            "lost_rate": arrivals * down,
            "share_normal": normal,
            "share_degraded": degraded,
            "share_down": down,
        }
        assert rule.performance.measures == pytest.approx(expected, rel=1e-6)


@given(pick([0.7, 1, 2.5, 8]), pick([0, 10, 400, 900, 1500]))
def test_age_against_an_integral(shape, age):
    table = compile_model(parse_model({"kind": "age", "shape": shape, "scale": 1000, **AGE_COSTS}))
    limit = table.result["replace_at"] or math.inf
    until = limit if age < limit else age + 1

    def survives(later):
        return math.exp((age / 1000) ** shape - (later / 1000) ** shape)

    running = 5 - 4 * survives(until) - table.result["cost_rate"] * quad(survives, age, until)[0]
    expected = {"continue": max(running - 1, 0), "replace": max(1 - running, 0)}
    assert costs_in(table, age=age) == pytest.approx(expected, abs=1e-6)
    assert expected[table.decide(age=age).key] < 1e-6


@pytest.mark.parametrize("age", [1e5, 1e9, 1e90])
def test_a_unit_far_past_any_likely_age_fails_at_once(age):
    table = compile_model(parse_model({"kind": "age", "shape": 8, "scale": 1000, **AGE_COSTS}))
    assert costs_in(table, age=age) == pytest.approx({"continue": 4, "replace": 0}, abs=1e-3)


def test_what_cannot_be_priced_is_refused():
    with pytest.raises(InputError, match="a health table does not hold"):
        costs_in(pumps.table(), index=100)
    with pytest.raises(InputError, match="queues of up to 100,000"):
        costs_in(models.table("group-liu"), queue=10**9, working=1)
    with pytest.raises(InputError, match="failures: found"):
        costs_in(models.table("failures-worsening"), failures=10**40, down=1)
