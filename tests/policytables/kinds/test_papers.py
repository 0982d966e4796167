"""The examples, and the figures printed in the papers."""

import json

import numpy as np
import pytest

from policytables.kinds.group_replacement.solver import pricing
from tests.support import models

EXPECTED = json.loads((models.EXAMPLES / "expected.json").read_text())


@pytest.mark.parametrize("name", sorted(path.stem for path in models.EXAMPLES.glob("*.toml")))
def test_an_example_gives_its_expected_result_in_4_kib(name):
    table = models.table(name)
    for key, value in EXPECTED[name].items():
        assert table.result[key] == (pytest.approx(value, rel=1e-6, abs=5e-7) if isinstance(value, float) else value)
    assert len(table.to_bytes()) <= 4096


LIU_TABLE_1_INIT = [
    [82.843, 73.144, 66.434, 61.573, 57.924, 55.100, 52.859, 51.042, 49.540],
    [96.097, 82.907, 74.379, 68.509, 64.272, 61.092, 58.627, 56.664, 55.065],
    [107.486, 95.392, 83.636, 76.170, 70.975, 67.282, 64.510, 62.355, 60.633],
    [119.025, 107.727, 95.423, 84.892, 78.267, 73.783, 70.564, 68.145, 66.259],
    [130.775, 119.232, 107.915, 95.965, 86.616, 80.804, 76.890, 74.083, 71.970],
    [142.822, 130.681, 119.645, 108.079, 97.032, 88.771, 83.677, 80.259, 77.809],
    [155.278, 142.372, 131.028, 120.239, 108.719, 98.615, 91.313, 86.845, 83.858],
    [168.291, 154.506, 142.537, 131.777, 120.946, 109.821, 100.651, 94.193, 90.270],
    [182.026, 167.286, 154.511, 143.338, 132.977, 121.883, 111.371, 103.086, 97.368],
    [196.613, 180.907, 167.232, 155.399, 144.928, 134.479, 123.167, 113.331, 105.865],
]


def liu_costs():
    """Of continuing and of replacing, by servers working and queue."""
    return pricing.action_costs(
        models.model("group-liu")._group(), models.table("group-liu").policy.rows[:-1], slice(10)
    )


def test_liu_table_2():
    printed = {
        0: [-0.286, -0.654, -0.997, -1.366, -1.83, -2.522, -3.819, -7.583],
        1: [0.001, -0.474, -0.877, -1.282, -1.769, -2.475, -3.783, -7.554],
        3: [0.438, 0.105, -0.389, -0.974, -1.561, -2.327, -3.672, -7.469],
    }
    continuing, replacing = liu_costs()
    for queue, differences in printed.items():
        assert (continuing - replacing)[:8, queue] == pytest.approx(differences, abs=1.1e-3)


def test_liu_table_1():
    values = np.nanmin(liu_costs(), axis=0).T
    printed = np.array(LIU_TABLE_1_INIT)
    printed[2, 3] = 76.110  # misprinted: it lies 1.206 above its "unif" value, and every other cell 1.146
    assert values == pytest.approx(printed, abs=1.1e-3)


def test_liu_second_view_starts_at_0_where_the_print_says_none():
    steps = [[0, None], [1, 0], [3, 1], [5, 2], [6, 3], [8, 4], [10, 5], [18, 6]]
    assert models.table("group-liu").result["server_thresholds"] == steps


# Control limits for x = 1 to 10, as printed.
BARRON_TABLE_1 = {
    ("C1", "cold"): "4421111111",
    ("C1", "warm"): "4322211111",
    ("C2", "cold"): "4422222222",
    ("C2", "warm"): "4332222221",
    ("C3", "cold"): "4432222222",
    ("C3", "warm"): "4333322221",
    ("C4", "cold"): "4444333333",
    ("C4", "warm"): "4444444443",
}
TABLE_1_MISPRINTS = {("C4", "warm"): {2: 3, 3: 3}}
COSTS = {"C1": [1, 1, 3, 5], "C2": [5, 6, 7, 8], "C3": [10, 12, 14, 16], "C4": [18, 19, 20, 21]}


@pytest.mark.parametrize(("vector", "standby"), BARRON_TABLE_1)
def test_barron_table_1(vector, standby):
    gamma = 0.15 if standby == "warm" else 0
    result = models.result("standby-cold", replacement_cost=COSTS[vector], standby_failure_probability=gamma)
    printed = dict(enumerate(map(int, BARRON_TABLE_1[vector, standby]), 1))
    assert dict(enumerate(result["control_limits"], 1)) == printed | TABLE_1_MISPRINTS.get((vector, standby), {})


# Levels 2 and 3 for x = 1 to 10, as printed: "." does nothing, 0 replaces, 1 repairs to level 1.
BARRON_TABLES_2_TO_4 = {
    (2, 0.1): ("1111.....0", "1111....00"),
    (2, 0.3): ("11...00000", "111.000000"),
    (2, 0.9): ("1.00000000", "1.00000000"),
    (3, 0.1): ("1111......", "1111......"),
    (3, 0.3): ("11........", "111.....00"),
    (3, 0.9): ("1.........", "1..0000000"),
    (4, 0.1): ("..........", ".........."),
    (4, 0.3): (".......000", "......0000"),
    (4, 0.9): ("..00000000", "..00000000"),
}
MISPRINTED_REPAIRS = {(2, 0.1): [(5, 3)], (3, 0.1): [(5, 2), (5, 3), (6, 3)]}


@pytest.mark.parametrize(("number", "p"), BARRON_TABLES_2_TO_4)
def test_barron_tables_2_to_4(number, p):
    changes = {2: {}, 3: {"replacement_cost": [17, 18, 20, 21]}, 4: {"repairs": []}}[number]
    names = {".": "continue", "0": "replace", "1": "repair:1"}
    expected = [
        ["continue", "continue", names[two], names[three], "replace"]
        for two, three in zip(*BARRON_TABLES_2_TO_4[number, p], strict=True)
    ]
    expected[0][4] = "wait"
    for x, level in MISPRINTED_REPAIRS.get((number, p), []):
        expected[x - 1][level] = "repair:1"
    assert models.result("standby-repair", repair_probability=p, **changes)["actions"] == expected


CHEN_STATIC = {
    "arrival_rate": (
        {"service_rate": 1, "degradation_rate": 0.1},
        0.6,
        [0.249, 0.257, 0.265, 0.272, 0.281, 0.287, 0.295, 0.302, 0.310, 0.317, 0.325],
        [5.9990, 6.3508, 6.7316, 7.1465, 7.6020, 8.1062, 8.6696, 9.3061, 10.0339, 10.8781, 11.8735],
    ),
    "service_rate": (
        {},
        0.8,
        [0.303] * 11,
        [17.7086, 15.3753, 13.7086, 12.4586, 11.4864, 10.7086, 10.0723, 9.5420, 9.0923, 8.7086, 8.3753],
    ),
    "degradation_rate": (
        {"arrival_rate": 0.8, "service_rate": 1},
        0.1,
        [0.325, 0.330, 0.334, 0.337, 0.340, 0.343, 0.345, 0.347, 0.349, 0.350, 0.352],
        [11.8735, 11.9521, 12.0203, 12.0815, 12.1327, 12.1793, 12.2217, 12.2596, 12.2940, 12.3253, 12.3538],
    ),
}
CHEN_MISPRINTS = {9.0923: 9.0933, 12.0815: 12.0800}


@pytest.mark.parametrize("key", CHEN_STATIC)
def test_chen_static_columns_of_tables_2_to_4(key):
    fixed, start, rates, costs = CHEN_STATIC[key]
    results = [models.result("rate-chen", **fixed, **{key: start + 0.02 * row}) for row in range(11)]
    assert [result["static_rate"] for result in results] == pytest.approx(rates, abs=2.5e-3)
    costs = [CHEN_MISPRINTS.get(cost, cost) for cost in costs]
    assert [result["static_cost_rate"] for result in results] == pytest.approx(costs, abs=6e-4)


def test_chen_dynamic_optimum_follows_the_equations_where_two_tables_disagree():
    result = models.result("rate-chen", arrival_rate=0.8, service_rate=1, degradation_rate=0.1)
    assert (result["fast_from"], result["cost_rate"]) == (1, pytest.approx(9.6364, abs=1e-4))


@pytest.mark.parametrize(("share", "chosen", "rate"), [(0.1, "dynamic", 0.6), (0.3, "static", 0.301718)])
def test_auto_holds_the_saving_against_the_implementation_cost(share, chosen, rate):
    table = models.table("rate-chen", policy="auto", implementation_cost=share)
    assert (table.result["policy"], table.result["delta"]) == (chosen, pytest.approx(0.2015, abs=1e-4))
    assert table.decide(queue=9, condition=2).rate == pytest.approx(rate, abs=1e-6)


def test_a_policy_with_no_threshold_is_kept_and_reported():
    keys = {"replacement_cost": [1, 50, 1, 60], "replacement_periods": 0, "failure_periods": 0}
    table = models.compile_model(models.model("wear-tijms", **keys))
    assert [table.decide(wear=level).action[0] for level in range(5)] == list("crcrr")
    assert table.result["conditions"]["Replacement at every level from a limit up"] is False


def state(ratio, **rate):
    return [{"probability": 1, "ratio": ratio, **rate}]


def test_a_count_where_a_float_power_would_overflow():
    working, failed = state(1.5, reward_rate=50), state(1, cost_rate=120)
    result = models.result("failures-worsening", working_states=working, failure_states=failed, replacement_cost=1e9)
    assert (result["replace_at"], result["cost_rate"]) == (None, 120)


def test_a_cost_that_nears_its_limit_from_below_has_a_finite_best_count():
    keys = {"mean_operating_time": 1, "mean_repair_time": 0.5, "mean_replacement_time": 0, "replacement_cost": 0}
    states = {"working_states": state(0.5, reward_rate=-9), "failure_states": state(1, cost_rate=0)}
    result = models.result("failures-improving", **keys, **states)
    assert (result["replace_at"], result["cost_rate"]) == (2, pytest.approx(54 / 7))


def test_an_improving_system_that_breaks_condition_24_is_replaced_at_once():
    working = [
        {"probability": 0.1, "ratio": 1, "reward_rate": 500},
        {"probability": 0.9, "ratio": 0.9, "reward_rate": 5},
    ]
    result = models.result("failures-improving", working_states=working)
    assert result["replace_at"] == 1
    assert result["conditions"]["(24): a new system earns the least"] is False


def test_a_load_close_to_1_is_still_exact():
    result = models.result("rate-chen", arrival_rate=0.79999)
    assert result["fast_from"] > 10_000
    assert result["cost_rate"] < result["constant_cost_rate"]
