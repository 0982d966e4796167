"""Costs and verdicts of the replay, on seeded histories from known laws."""

import numpy as np
import pytest
from scipy.optimize import brentq

import wearwatch
from policytables.backtest.rates import Cycles, cost_rates
from policytables.compiler import compile_model, parse_model
from policytables.errors import InputError
from policytables.kinds.health.plant import pump_history
from tests.support import pumps

COSTS = {"kind": "age", "replacement_cost": 800, "failure_cost": 4000}


def law(shape):
    return parse_model(COSTS | {"shape": shape, "scale": 1000})


def write_lives(path, random, shape, count, unfinished):
    """Units put in at random times, so that about this share is still in service."""
    lives, starts = 1000 * random.weibull(shape, count), random.uniform(0, 1, count)
    window = 1e12
    if unfinished:
        many = 1000 * np.random.default_rng(0).weibull(shape, 5000)
        window = brentq(lambda span: np.minimum(many / span, 1).mean() - unfinished, 1e-3, 1e7)
    rows = [
        f"{min(life, seen):.3f},{'failure' if life < seen else 'end'}"
        for life, seen in zip(lives, starts * window, strict=True)
    ]
    path.write_text("\n".join(["hours,event", *rows]))
    return path


def is_wrong(verdict, truth, table):
    """None for a verdict that is not firm."""
    cost = truth.price(table.policy).cost
    saving = 1 - cost / truth.price(truth.rule([None])).cost
    off = max(cost, table.result["cost_rate"]) / min(cost, table.result["cost_rate"])
    claims = {
        "The table beats": saving <= 0 or off > 2,
        "would do as well": saving > 0.05,
        "never acts": saving > 0.05,
        "disagree": off < 1.2,
    }
    made = [wrong for words, wrong in claims.items() if words in verdict]
    return any(made) if made else None


@pytest.mark.parametrize("seeds", [2, pytest.param(25, marks=[pytest.mark.long, pytest.mark.study])])
@pytest.mark.parametrize("unfinished", [0, 0.3, 0.6, 0.8, 0.95])
def test_a_firm_verdict_is_wrong_at_most_once_in_twenty(unfinished, seeds, tmp_path):
    """Each history is replayed through the true table, through one for a wrong law, and through its own fit."""
    verdicts = []
    for shape, count, seed in ((s, c, n) for s in (1, 1.5, 2.5, 5) for c in (30, 200) for n in range(seeds)):
        path = write_lives(tmp_path / "h.csv", np.random.default_rng([seed, count]), shape, count, unfinished)
        try:
            fitted = parse_model(COSTS | wearwatch.fit("age", path).estimates)
        except InputError:
            continue
        for model in (law(shape), law(3), fitted):
            table = compile_model(model)
            verdicts.append(is_wrong(wearwatch.backtest(table, path).verdict[1], law(shape), table))
    firm = [wrong for wrong in verdicts if wrong is not None]
    print(f"{unfinished:.0%} unfinished: {len(firm)} firm of {len(verdicts)}, {sum(firm)} wrong")
    assert sum(firm) <= max(0.05 * len(firm), 1)
    assert unfinished > 0.6 or len(firm) > len(verdicts) / 3


@pytest.mark.parametrize("unfinished", [0, 0.5, 0.75])
def test_the_replay_finds_the_true_costs_and_coverage(unfinished, tmp_path):
    model = law(4)
    table = compile_model(model)
    summary = wearwatch.backtest(
        table, write_lives(tmp_path / "h.csv", np.random.default_rng(1), 4, 3000, unfinished)
    ).summary
    costs = [summary.rules[rule].cost_rate for rule in ("the table", "run to failure")]
    assert costs == pytest.approx([table.result["cost_rate"], model.price(model.rule([None])).cost], rel=0.06)
    assert summary.coverage == pytest.approx(0.8, abs=0.08)
    assert summary.rules["the table"].caught + summary.rules["the table"].missed == summary.failures


def test_lives_that_are_met_late_count_only_from_then():
    random = np.random.default_rng(1)
    lives, entries = 1000 * random.weibull(2, 40_000), random.uniform(0, 1500, 40_000) * (random.random(40_000) < 0.8)
    seen = lives > entries
    times = np.minimum(lives - entries, 400)[seen]
    cycles = Cycles(entries[seen], times, times < 400, 1.0 * (times < 400), 0 * times)
    assert cost_rates(cycles, np.ones(len(times))).cost == pytest.approx(1 / 886.2, rel=0.02)


@pytest.mark.parametrize("share_seen", [1, 0.15])
def test_evaluate_gives_a_health_model_no_more_saving_than_other_units_show(share_seen, tmp_path):
    rows = [row for row in pumps.rows() if int(row["unit"][5:]) <= 30 * share_seen or int(row["time"]) < 100]
    text = "\n".join([",".join(rows[0]), *(",".join(row.values()) for row in rows)])
    model = parse_model(pumps.model_keys(text))
    (tmp_path / "all.csv").write_text(pump_history())
    replayed = wearwatch.backtest(compile_model(model), tmp_path / "all.csv").summary.rules
    for rival in wearwatch.evaluate(model)[1:]:
        true_saving = 1 - replayed["the table"].cost_rate / replayed[rival.name.partition(":")[0]].cost_rate
        assert rival.saving / rival.performance.cost <= true_saving + 0.03
