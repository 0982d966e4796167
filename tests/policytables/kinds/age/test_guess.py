"""Starting from a guess."""

import numpy as np
import pytest

import wearwatch
from policytables.errors import InputError
from policytables.kinds.age.likelihood import Likelihood
from policytables.kinds.age.lives import Lives
from policytables.kinds.age.solver import Renewals
from policytables.weibull import Weibull

COSTS = "replacement_cost = 1\nfailure_cost = 5\n"


def model_with(**keys):
    return wearwatch.parse_model({"kind": "age", "replacement_cost": 1, "failure_cost": 5, **keys})


@pytest.mark.parametrize("guess", [{"scale": 1000}, {"mean_life": 887.2638}, {"scale": "1000h"}])
def test_a_model_with_only_a_guess_compiles(guess):
    table = wearwatch.compile_model(model_with(time_unit="hour", guess={"shape": 2.5, **guess}))
    assert table.result["replace_at"] == pytest.approx(493.047)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "shape is missing"),
        ({"guess": {"shape": 2}}, "guess: expected either scale or mean_life"),
        ({"guess": {"shape": 2, "scael": 3}}, "did you mean 'scale'"),
        ({"guess": {"shape": 2, "scale": 3}, "scale": 4}, "shape is missing"),
    ],
)
def test_an_incomplete_life_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        model_with(**keys)


@pytest.mark.parametrize(("more", "right"), [("", (3.35942, 967.959)), ("150,failure\n", (2.83897, 813.384))])
def test_a_fit_weighs_the_guess_and_keeps_it(more, right, tmp_path):
    model, history = tmp_path / "m.toml", tmp_path / "h.csv"
    model.write_text(COSTS + "guess = { shape = 2.5, scale = 500 }  # from the maker\n")
    history.write_text("age,event\n" + "246,end\n" * 40 + more)
    for _ in range(2):  # The second fit must not take the first for its guess.
        result = wearwatch.fit("age", history, into=model, samples=5, plot=tmp_path / "p.png")
        assert tuple(result.estimates.values()) == pytest.approx(right, rel=1e-5)
    assert "guess = { shape = 2.5, scale = 500 }  # from the maker" in model.read_text()
    assert result.intervals["scale"][0] < right[1] < result.intervals["scale"][1]


def cost_of_learning(seed, units, guess, refits=True):
    """The cost of ten mean lives, with 20 refits. A failure is charged by its chance, which lessens the noise."""
    truth = Weibull(2.5, 1000)
    randoms = np.random.default_rng(seed).spawn(units)
    life, ended, cost = guess, [], 0.0
    ages, fails_at = np.zeros(units), np.array([1000 * random.weibull(2.5) for random in randoms])
    for _ in range(20):
        limit = Renewals(life, 1, 5).best_age() or np.inf
        for unit, random in enumerate(randoms):
            left = truth.mean / 2
            while (end := min(fails_at[unit], max(limit, ages[unit]))) - ages[unit] <= left:
                left -= end - ages[unit]
                ended.append((end, end == fails_at[unit]))
                cost += 1 + 4 * truth.hazard_until(end)
                ages[unit], fails_at[unit] = 0, 1000 * random.weibull(2.5)
            ages[unit] += left
        age, failed = np.array([*ended, *((each, False) for each in ages)]).T
        zeros = np.zeros(len(age))
        if refits:
            life = (
                Likelihood(Lives(zeros, zeros, zeros, age, failed > 0, zeros > 0, zeros + 1).watched(), guess)
                .peak()
                .life
            )
    return cost + 4 * sum(map(truth.hazard_until, ages))


@pytest.mark.long
@pytest.mark.parametrize("scale", [500, 2000])
@pytest.mark.parametrize(("units", "most"), [(5, 0.05), (30, 0.025)])
def test_a_guess_that_is_wrong_by_two_costs_little(units, most, scale):
    learning = sum(cost_of_learning(seed, units, Weibull(2.5, scale)) for seed in range(200))
    mean = learning / sum(cost_of_learning(seed, units, Weibull(2.5, 1000), refits=False) for seed in range(200)) - 1
    print(f"{units} units, a guess of {scale}: {mean:.2%}")
    assert mean <= most
