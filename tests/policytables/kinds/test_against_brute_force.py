"""Each solver's table must cost what a plain solver's optimum costs, from every state."""

import itertools
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from policytables.compiler import compile_model, parse_model
from policytables.kinds.wear_limit.solver.limits import limit_income, search_limit
from tests.support import brute_force, models

pick = st.sampled_from
costs = pick([0, 1, 1, 2.5, 7, 20, 150])


def close(value, tolerance=1e-7):
    return pytest.approx(value, rel=tolerance, abs=1e-8)


def some(strategy, count):
    return st.lists(strategy, min_size=count, max_size=count)


@st.composite
def shares(draw, count):
    weights = draw(some(pick([0, 0, 1, 2, 5]), count).filter(any))
    return [weight / sum(weights) for weight in weights]


groups = st.fixed_dictionaries(
    {
        "kind": st.just("group-replacement"),
        "servers": st.integers(1, 4),
        "arrival_rate": pick([0, 0.5, 2, 5, 12]),
        "service_rate": pick([0.5, 1, 3]),
        "failure_rate": pick([0, 0.05, 0.4, 2]),
        "crew_size": st.integers(1, 3),
        "replacement_rate": pick([0.3, 1, 6]),
        "fixed_cost": costs,
        "unit_cost": pick([0, 1, 4]),
        "holding_cost": pick([0, 1.3, 6.1, 21]),
        "discount_rate": pick([0.3, 0.8, 3]),
        "commitment": pick(["revocable", "until-done"]),
    }
)


@given(groups)
def test_group_replacement(keys):
    table = compile_model(parse_model(keys))
    seen = 20 + max(threshold or 0 for threshold in table.result["queue_thresholds"])
    problem = brute_force.group(keys, seen + 30 + int(25 * keys["arrival_rate"] / keys["discount_rate"]))
    best = problem.best_values()
    ours = problem.values(lambda s: "replace" if s[2] else table.decide(queue=s[0], working=s[1]).action)
    near = [state for state in best if state[0] <= seen]
    assert [ours[state] for state in near] == close([best[state] for state in near])
    assert table.result["cost"] == close(best[0, keys["servers"], False])


@pytest.mark.parametrize("commitment", ["revocable", "until-done"])
def test_group_replacement_with_a_tiny_discount_and_far_thresholds(commitment):
    keys = models.keys("group-liu", servers=3, failure_rate=0.02, fixed_cost=900, holding_cost=1, discount_rate=1e-4)
    keys["commitment"] = commitment
    table, problem = compile_model(parse_model(keys)), brute_force.group(keys, 1500)
    best = problem.best_values()
    ours = problem.values(lambda s: "replace" if s[2] else table.decide(queue=s[0], working=s[1]).action)
    assert table.result["queue_thresholds"][2] > 50
    assert [ours[q, 2, False] for q in range(500)] == close([best[q, 2, False] for q in range(500)], 1e-9)
    assert table.result["cost"] == close(best[0, 3, False])


@pytest.mark.long
@pytest.mark.parametrize(
    ("commitment", "figures"),
    [("revocable", (9.3, 0.15, 4.4, 470, 1.1, 0.082)), ("until-done", (12.4, 0.19, 7, 64, 8.9, 0.13))],
)
def test_group_replacement_where_a_longer_queue_calls_work_off(commitment, figures):
    names = "arrival_rate", "failure_rate", "replacement_rate", "fixed_cost", "unit_cost", "discount_rate"
    keys = models.keys("group-farm", servers=30, crew_size=1, commitment=commitment)
    keys |= dict(zip(names, figures, strict=True))
    table, problem = compile_model(parse_model(keys)), brute_force.group(keys, 700)
    best = problem.best_values()
    ours = problem.values(lambda s: "replace" if s[2] else table.decide(queue=s[0], working=s[1]).action)
    near = [state for state in best if state[0] <= 500]
    assert [ours[state] for state in near] == close([best[state] for state in near], 1e-9)
    assert table.result["conditions"] == {"Theorem 4: a longer queue never calls work off": False}


@given(groups)
def test_the_best_fixed_group_rule_is_the_cheapest_of_them_all(keys):
    model, servers = parse_model(keys), keys["servers"]
    every = [model.rule([0 if m < most else None for m in range(servers)]) for most in range(servers + 1)]
    best = list(model.baselines().values())[-1]
    assert model.price(best).cost == close(min(model.price(rule).cost for rule in every))


@st.composite
def standbys(draw):
    levels = draw(st.integers(1, 4))
    pairs = [pair for pair in itertools.combinations(range(1, levels), 2) if draw(st.booleans())]
    return {
        "kind": "standby",
        "units": draw(pick([1, 2, 3, 6, 40])),
        "wear": draw(some(shares(levels + 1), levels)),
        "operating_cost": draw(some(costs, levels)),
        "replacement_cost": draw(some(costs, levels)),
        "repairs": [{"from": level, "to": to, "cost": draw(costs)} for to, level in pairs],
        "repair_probability": draw(pick([0, 0.1, 0.7, 1])),
        "standby_failure_probability": draw(pick([0, 0, 0.01, 0.15, 0.9, 1])),
        "downtime_cost": draw(pick([0, 5, 1000])),
        "discount_factor": draw(pick([0.1, 0.95, 0.9999])),
    }


@given(standbys())
def test_standby(keys):
    table, problem = compile_model(parse_model(keys)), brute_force.standby(keys)
    best = problem.best_values()
    ours = problem.values(lambda state: table.result["actions"][state[0] - 1][state[1]])
    assert ours == pytest.approx(best, rel=1e-7, abs=1e-6)
    assert table.result["cost"] == pytest.approx(best[keys["units"], 0], rel=1e-7, abs=1e-6)


@st.composite
def any_wear(draw):
    levels = draw(st.integers(1, 5))
    return {
        "kind": "wear-limit",
        "wear": draw(some(shares(levels + 1), levels)),
        "income": draw(some(pick([-5, 0, 10, 10, 40]), levels)),
        "replacement_cost": draw(costs | some(costs, levels)),
        "replacement_periods": draw(pick([0, 0, 1, 3])),
        "failure_periods": draw(pick([0, 0, 2])),
        "lead_time": draw(pick([0, 0, 1, 3])),
    }


@st.composite
def kasumu_wear(draw, most=6):
    levels = draw(st.integers(1, most))
    wear = [[0.0] * (levels + 1) for _ in range(levels)]
    for level, row in enumerate(wear):
        stay, fail = draw(pick([0, 0.25, 0.5, 0.75])), draw(pick([0, 0, 0.125]))
        row[level], row[level + 1] = stay, 1 - stay - fail
        row[levels] += fail
    income = itertools.accumulate(draw(some(pick([-1, -2, -10]), levels)))
    return {"kind": "wear-limit", "wear": wear, "income": list(income), "replacement_cost": draw(pick([1, 8, 60, 900]))}


@given(any_wear() | kasumu_wear())
def test_wear_limit(keys):
    table, failed = compile_model(parse_model(keys)), len(keys["wear"])
    subsets = itertools.chain.from_iterable(itertools.combinations(range(1, failed), n) for n in range(failed))
    best = max(brute_force.wear_income(keys, {*subset, failed}) for subset in subsets)
    ours = {level for level in range(failed + 1) if table.decide(wear=level).action == "replace"}
    assert brute_force.wear_income(keys, ours) == close(best)
    assert table.result["income_rate"] == close(best)
    by_limit = [brute_force.wear_income(keys, range(n, failed + 1)) for n in range(1, failed + 1)]
    assert table.result["income_rates"][1:] == close(by_limit)


@given(kasumu_wear(most=40))
def test_the_papers_search_looks_at_no_more_than_log2_k_limits(keys):
    model, asked = parse_model(keys), []
    parts = model.wear_matrix(), model.net_income(), keys["replacement_cost"]
    limit = search_limit(*parts, lambda n: asked.append(n) or limit_income(*parts, n))
    assert len(asked) <= math.log2(model.failed)
    assert limit_income(*parts, max(limit, 1)) == close(max(limit_income(*parts, n + 1) for n in range(model.failed)))


@st.composite
def failure_counts(draw):
    def states(key, rates):
        ratios = pick([1, 1, 1, 0.5, 0.9, 0.99, 1.01, 1.2, 3])
        chances = draw(pick([[1], [0.5, 0.5], [0.1, 0.2, 0.7]]))
        return [{"probability": chance, "ratio": draw(ratios), key: draw(rates)} for chance in chances]

    return {
        "kind": "failure-count",
        "mean_operating_time": draw(pick([1, 40])),
        "mean_repair_time": draw(pick([0, 0.5, 6])),
        "mean_replacement_time": draw(pick([0, 1, 24])),
        "replacement_cost": draw(pick([0, 10, 3000])),
        "replacement_cost_rate": draw(costs),
        "working_states": states("reward_rate", pick([-9, 0, 5, 50, 400])),
        "failure_states": states("cost_rate", costs),
    }


@given(failure_counts())
def test_failure_count(keys):
    result = compile_model(parse_model(keys)).result
    count, cost = result["replace_at"], result["cost_rate"]
    rates = brute_force.failure_costs(keys, 100)
    assert cost <= min(rates) + 1e-8 * (1 + abs(cost))
    if count is None:  # the costs must be closing in on the limit
        assert rates[-1] - cost <= rates[-2] - cost + 1e-8 or rates[-1] >= rates[0]
    elif count <= len(rates):
        assert cost == close(rates[count - 1])


repair_rates = st.fixed_dictionaries(
    {
        "kind": st.just("repair-rate"),
        "arrival_rate": pick([0.05, 0.4, 0.7]),
        "service_rate": pick([1, 3]),
        "degradation_rate": pick([0, 0.1, 2]),
        "breakdown_probability_normal": pick([0, 0.1, 1]),
        "breakdown_probability_degraded": pick([0, 0.3, 1]),
        "min_repair_rate": pick([0.02, 0.1, 0.6]),
        "max_repair_rate": pick([0.6, 5]),
        "holding_cost": pick([0, 0.5, 2]),
        "lost_customer_cost": costs,
        "repair_rate_cost": costs,
    }
)


@given(repair_rates)
def test_repair_rate(keys):
    table = compile_model(parse_model(keys))
    slow, fast = keys["min_repair_rate"], keys["max_repair_rate"]
    rules = [lambda q, n=n: fast if q >= n else slow for n in (*range(25), 71)]
    rules += [lambda q: (slow + fast) / 2, lambda q: fast if q % 2 else slow]
    best = min(brute_force.repair_rate_cost(keys, rule, 70) for rule in rules)
    ours = brute_force.repair_rate_cost(keys, lambda q: table.decide(queue=q, condition=2).rate, 70)
    assert ours == close(best)
    assert table.result["cost_rate"] == close(best)
