"""Replacement at a fixed age: the solver, and the fit."""

import math
from random import Random

import numpy as np
import pytest
from scipy import integrate, optimize, stats

from policytables.compiler import compile_checked, compile_model, parse_model
from policytables.errors import InputError
from policytables.kinds.age.likelihood import Likelihood
from policytables.kinds.age.lives import Lives
from policytables.kinds.plant import plant_for
from policytables.kinds.simulated_cost import try_policy
from policytables.table import load_table
from tests.support import models
from tests.support.histories import assert_same_estimates, fitted


def test_the_worked_example():
    result = models.result("age-seal")
    assert (result["replace_at"], result["cost_rate"]) == (493.047, pytest.approx(0.00346204, abs=5e-9))


@pytest.mark.parametrize("shape", [1.2, 2, 3.5, 12, 150])
@pytest.mark.parametrize("failure_cost", [1.5, 5, 1e4])
def test_the_best_age_is_that_of_a_direct_search(shape, failure_cost):
    life = stats.weibull_min(shape, scale=0.3)

    def cost(log_age):
        age = math.exp(log_age)
        return (life.sf(age) + failure_cost * life.cdf(age)) / integrate.quad(life.sf, 0, age, epsabs=0)[0]

    result = models.result("age-seal", shape=shape, scale=0.3, failure_cost=failure_cost)
    if result["chance_of_failure"] > 1 - 1e-6:  # The cost is then too flat to search.
        assert result["cost_rate"] == pytest.approx(failure_cost / life.mean(), rel=1e-6)
        return
    best = optimize.minimize_scalar(cost, bounds=(-12, math.log(life.isf(1e-7))), options={"xatol": 1e-9})
    assert result["replace_at"] == pytest.approx(math.exp(best.x), rel=1e-3)
    assert result["cost_rate"] == pytest.approx(best.fun, rel=1e-8)


@pytest.mark.parametrize("changes", [{"shape": 1}, {"shape": 0.6}, {"failure_cost": 1}, {"failure_cost": 0.5}])
def test_where_planned_work_cannot_pay_there_is_none(changes):
    model = models.model("age-seal", **changes)
    compiled = compile_checked(model)
    assert compiled.table.result["replace_at"] is None
    assert compiled.table.result["cost_rate"] == pytest.approx(
        model.failure_cost / (1000 * math.gamma(1 + 1 / model.shape))
    )
    assert "cannot pay" in compiled.warnings[0]
    assert (compiled.table.decide(age=1e9).action, compiled.table.decide(age=1, down=1).action) == (
        "continue",
        "replace",
    )


def test_the_mean_life_may_stand_for_the_scale():
    keys = models.keys("age-seal", mean_life=f"{1000 * math.gamma(1.4) / 24} days")
    with pytest.raises(InputError, match="either scale or mean_life"):
        parse_model(keys)
    del keys["scale"]
    assert compile_model(parse_model(keys)).result["replace_at"] == 493.047


def test_a_table_keeps_its_age_to_the_fraction(tmp_path):
    models.table("age-seal").save(tmp_path / "t")
    table = load_table(tmp_path / "t")
    assert table == models.table("age-seal")
    assert [table.decide(age=age).action for age in (493.046, 493.047)] == ["continue", "replace"]


@pytest.mark.parametrize("age", [493.047, 1200, None])
def test_simulation_confirms_the_cost(age):
    model = models.model("age-seal")
    run = try_policy(plant_for(model, Random(1)), model.rule([age]), 60_000)
    assert run.cost == pytest.approx(model.price(model.rule([age])).cost, abs=1.5 * run.margin)
    assert run.margin < 0.04 * run.cost


@pytest.fixture
def fit_rows(tmp_path):
    def fit_rows(header, rows, arguments=""):
        (tmp_path / "h.csv").write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
        return fitted("age", tmp_path / "h.csv", arguments)

    return fit_rows


def lives(seed, count, shape=2.5):
    random = Random(seed)
    pairs = ((random.weibullvariate(1000, shape), random.uniform(200, 2000)) for _ in range(count))
    return [(round(min(pair), 3), "failure" if pair[0] < pair[1] else "end") for pair in pairs]


@pytest.mark.parametrize("shape", [0.6, 1, 2.5, 9])
def test_the_fit_is_that_of_scipy(fit_rows, shape):
    rows = lives(1, 60, shape)
    data = stats.CensoredData.right_censored([age for age, _ in rows], [event == "end" for _, event in rows])
    theirs, _, scale = stats.weibull_min.fit(data, floc=0)
    assert fit_rows("time,event", rows).estimates == pytest.approx({"shape": theirs, "scale": scale}, rel=1e-4)


def test_the_fit_and_the_best_age_are_those_of_relife(fit_rows):
    from relife.lifetime_models import Weibull
    from relife.policies import AgeReplacementPolicy

    rows = lives(2, 80)
    ages, failed = np.array([age for age, _ in rows]), np.array([event == "failure" for _, event in rows])
    first_seen = np.where(np.arange(80) % 2, ages / 2, 0)
    theirs = Weibull().fit(ages, event=failed, entry=first_seen)
    starts = [(unit, age, "start", age) for unit, age in enumerate(first_seen)]
    ours = fit_rows("unit,time,event,value", [*starts, *((unit, *row, "") for unit, row in enumerate(rows))])
    shape, rate = theirs.get_params()
    assert ours.estimates == pytest.approx({"shape": shape, "scale": 1 / rate}, rel=1e-3)
    best = AgeReplacementPolicy(Weibull(2.5, 1e-3)).compute_optimal_ar(cf=5.0, cp=1.0)
    assert models.result("age-seal")["replace_at"] == pytest.approx(best, rel=1e-3)


@pytest.mark.long
def test_intervals_cover_the_truth():
    covered, zeros = [], np.zeros(50)
    for seed in range(1000):
        ages, events = map(np.array, zip(*lives(seed, 50), strict=True))
        likelihood = Likelihood(Lives(zeros, zeros, zeros, ages, events == "failure", zeros, zeros + 1))
        shape, scale = likelihood.intervals(likelihood.peak())
        covered.append([shape[0] < 2.5 < shape[1], scale[0] < 1000 < scale[1]])
    print("coverage", np.mean(covered, axis=0))
    assert np.mean(covered, axis=0) == pytest.approx(0.95, abs=0.025)


@pytest.mark.parametrize(("shape", "words"), [(0.6, "cannot pay"), (1.05, "may not pay"), (3, "Units wear out")])
def test_it_says_whether_planned_work_can_pay(fit_rows, shape, words):
    assert words in fit_rows("time,event", lives(3, 200, shape)).finding


LIVES = [(100, "failure"), (250, "end"), (400, "failure"), (150, "failure"), (100, "end")]


@pytest.mark.parametrize(
    ("header", "rows", "arguments"),
    [
        ("Hours,Censored", [(age, int(event == "end")) for age, event in LIVES], "--column event=Censored"),
        ("Unit,time,Status", [(n, age, event[0].replace("e", "S")) for n, (age, event) in enumerate(LIVES)], ""),
        ("Unit,time,event", [(n, age, event.replace("end", "running")) for n, (age, event) in enumerate(LIVES)], ""),
        ("time,failed", [(age, event == "failure") for age, event in LIVES], "--column event=failed"),
        (
            "unit,time,event",
            [("a", *row) for row in [(100, "failure"), (350, "replaced"), (750, "failure"), (900, "failure")]],
            "--end 1000",
        ),
        (
            "unit,time,event",
            [
                *[("a", 100, "failure"), ("a", 110, "replaced"), ("a", 360, "replaced"), ("a", 760, "failure")],
                *[("a", 765, "replaced"), ("a", 915, "failure"), ("a", 920, "replaced"), ("a", 1020, "end")],
            ],
            "",
        ),
        (
            "unit,time,down,event",
            [("a", 100, 10, "failure"), ("a", 360, 40, "replaced"), ("a", 800, 5, "failure"), ("a", 955, 5, "failure")],
            "--column downtime=down --end 1060",
        ),
    ],
)
def test_records_of_the_same_lives_give_the_same_fit(fit_rows, header, rows, arguments):
    assert_same_estimates(fit_rows(header, rows, arguments), fit_rows("time,event", LIVES))


def test_a_part_that_is_scrapped_has_no_second_life(fit_rows):
    rows = [(unit, "2025-01-01", "installed") for unit in "abcd"]
    rows += [("a", "2025-01-05", "failure"), ("b", "2025-01-09", "failure"), ("c", "2025-01-21", "failure")]
    twin = [(4, "failure"), (8, "failure"), (20, "failure"), (20, "end")]
    assert_same_estimates(fit_rows("unit,time,event", rows, "--time-unit day"), fit_rows("time,event", twin))


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([(5, "end")], "no life that ends in a failure"),
        ([(5, "failure"), (5, "failure"), (2, "end")], "cannot show a shape"),
    ],
)
def test_lives_that_show_nothing_get_a_message(fit_rows, rows, message):
    with pytest.raises(InputError, match=message):
        fit_rows("time,event", rows)


def test_transformers_that_were_old_when_the_record_began(tmp_path):
    from relife.datasets import load_power_transformer

    rows = [f"{time},{'failure' if failed else 'end'},{entry}" for time, failed, entry in load_power_transformer()]
    (tmp_path / "h.csv").write_text("\n".join(["time,event,seen from", *rows]))
    estimates = fitted("age", tmp_path / "h.csv", "--column 'entry=seen from'").estimates
    assert estimates == pytest.approx({"shape": 3.466, "scale": 81.44}, rel=2e-4)
