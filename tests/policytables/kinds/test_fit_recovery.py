"""Known parameters come back from simulated histories, and 95% intervals cover about 95%."""

import heapq
from random import Random

import numpy as np
import pytest

from policytables.fitting import fit
from policytables.history.options import Options
from policytables.kinds.plant import plant_for
from tests.support import models

pytestmark = [pytest.mark.long, pytest.mark.study]

WEAR = [[0.7, 0.2, 0.06, 0.04], [0, 0.6, 0.3, 0.1], [0, 0, 0.6, 0.4]]
PROCESS = {
    "working_states": [{"probability": 1, "ratio": 1.1, "reward_rate": 50}],
    "failure_states": [{"probability": 1, "ratio": 0.9, "cost_rate": 120}],
}


def inspections(random, gaps, timed):
    for unit in range(100):
        time, level, due = 0, 0, 0
        while level < 3:
            if time == due:
                yield unit, time, "", level
                due += random.choice(gaps)
            time, level = time + 1, random.choices(range(4), WEAR[level])[0]
        yield (unit, time - 0.5, "failure", "") if timed else (unit, due, "", 3)


def failures(random):
    model = models.model("failures-worsening", **PROCESS)
    policy = model.rule([8])
    for unit in range(6):
        plant = plant_for(model, random)
        while plant.advance(9000):
            if plant.down:
                plant.start(policy.decide(plant.state()))
            yield unit, plant.time, "failure" if plant.down else "repaired" if plant.count else "replaced", ""
        yield unit, 9000, "end", ""


def one_server(random):
    plant, rule = plant_for(models.model("rate-chen"), random), models.table("rate-chen")
    before = plant.state()
    while plant.advance(1200):
        state = plant.state()
        if state["queue"] != before["queue"]:
            yield "wash", plant.time, "arrival" if state["queue"] > before["queue"] else "departure", ""
        if state["condition"] != before["condition"]:
            yield "wash", plant.time, ("repaired", "degraded", "failure")[state["condition"]], ""
        if state["condition"] == 2 and not plant.work:
            plant.start(rule.decide(**state))
        before = state


def many_servers(random):
    """Six servers that fail and are mended, beside a queue that they serve without interruption."""
    for server in range(6):
        time = 0
        while (time := time + random.expovariate(0.05)) < 200:
            yield f"server {server}", time, "failure", ""
            if (time := time + random.expovariate(0.5)) < 200:
                yield f"server {server}", time, "repaired", ""
    free, time = [0.0] * 6, 0
    while (time := time + random.expovariate(1.5)) < 200:
        start = max(time, heapq.heappop(free))
        heapq.heappush(free, end := start + random.expovariate(0.4))
        events = {"arrival": time, "service": start, "departure": end}
        yield from ((f"job {time}", at, event, "") for event, at in events.items() if at < 200)


def flatten(value):
    if isinstance(value, dict):
        return [number for key, item in value.items() if key != "probability" for number in flatten(item)]
    return [number for item in value for number in flatten(item)] if isinstance(value, list) else [value]


CHEN = {
    key: value for key, value in models.keys("rate-chen").items() if key.startswith(("arr", "serv", "deg", "break"))
}
CASES = {
    "each period": ("standby", lambda random: inspections(random, [1], False), {"wear": WEAR}),
    "gaps": ("wear-limit", lambda random: inspections(random, [1, 1, 2, 3], False), {"wear": WEAR}),
    "gaps and timed failures": ("wear-limit", lambda random: inspections(random, [1, 2], True), {"wear": WEAR}),
    "failures": (
        "failure-count",
        failures,
        {"mean_operating_time": 400, "working_states": 1.1, "mean_repair_time": 6, "failure_states": 0.9}
        | {"mean_replacement_time": 24},
    ),
    "one server": ("repair-rate", one_server, CHEN),
    "many servers": (
        "group-replacement",
        many_servers,
        {"failure_rate": 0.05, "replacement_rate": 0.5, "arrival_rate": 1.5, "service_rate": 0.4},
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_estimates_are_centred_and_intervals_cover(case, tmp_path):
    (kind, simulate, truth), random = CASES[case], Random(case)
    true, estimates, covered, alarms = np.array(flatten(truth)), [], [], 0
    for _ in range(400):
        rows = [",".join(map(str, row)) for row in simulate(random)]
        (tmp_path / "h.csv").write_text("\n".join(["unit,time,event,value", *rows]))
        result = fit(kind, tmp_path / "h.csv", Options(period="1", failed_at=3) if "wear" in truth else Options())
        estimates.append(flatten({key: result.estimates[key] for key in truth}))
        low, high = np.reshape(flatten({key: result.intervals[key] for key in truth}), (-1, 2)).T
        covered.append((low <= true) & (true <= high))
        alarms += any("far from exponential" in warning for warning in result.warnings)
    coverage = np.mean(covered, axis=0)[true > 0]
    print(case, "coverage", coverage.mean().round(3), coverage.round(2), "false alarms", alarms)
    assert np.mean(estimates, axis=0) == pytest.approx(true, rel=0.05, abs=0.006)
    assert 0.925 <= coverage.mean() <= 0.975
    assert coverage.min() >= 0.89
    assert alarms <= 5
