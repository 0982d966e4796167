"""Which keys `sweep` can vary, and how it reads the ends of a range."""

import pytest

from policytables.compiler import compile_model, parse_model
from policytables.errors import InputError
from wearwatch.analysis.sweep import VariedKey

AGE = {"kind": "age", "time_unit": "day", "shape": 3, "replacement_cost": 1, "failure_cost": 9}
WEAR = {"kind": "wear-limit", "time_in_level": ["40w", "10w", "4w"], "replacement_cost": 1, "failure_cost": 9}
WEEKLY = WEAR | {"inspection_period": "1w", "lead_time": "2 weeks"}


def sweep(keys, key, extent):
    varied = VariedKey(parse_model(keys), key)
    return [varied.solve_at(value) for value in varied.values_in(extent)]


def cost_of(keys):
    model = parse_model(keys)
    return model.headline(compile_model(model).result)[1]


@pytest.mark.parametrize(
    ("keys", "key", "ends", "values"),
    [
        (WEEKLY, "lead_time", ["7d", "3 weeks"], [1, 3]),
        (WEEKLY | {"time_unit": "day"}, "lead_time", ["7d", "3 weeks"], [7, 21]),
        (WEEKLY | {"lead_time": 2}, "lead_time", ["7d", "3 weeks"], [1, 3]),
        (WEAR | {"inspection_period": "1w"}, "lead_time", ["7d", "3 weeks"], [1, 3]),
        (WEEKLY, "inspection_period", ["1d", "1w"], [86400, 604800]),
        (WEEKLY | {"time_unit": "day"}, "inspection_period", ["1d", "1w"], [1, 7]),
        (AGE | {"scale": 100}, "scale", ["48h", "1w"], [2, 7]),
    ],
)
def test_an_end_with_a_unit_means_what_it_does_in_the_models_file(keys, key, ends, values):
    points = sweep(keys, key, ":".join([*ends, "2"]))
    assert [point.value for point in points] == values
    assert [point.cost for point in points] == [cost_of(keys | {key: end}) for end in ends]


def test_another_key_of_a_model_with_written_times():
    assert sweep(WEEKLY, "failure_cost", "9:20:2")[0].cost == cost_of(WEEKLY)
    assert sweep(WEEKLY, "time_in_level[1]", "10w:20w:2")[0].cost == cost_of(WEEKLY)


@pytest.mark.parametrize(("given", "varied"), [("scale", "mean_life"), ("mean_life", "scale")])
def test_a_life_can_be_varied_by_the_key_that_the_model_does_not_give(given, varied):
    points = sweep(AGE | {given: 100}, varied, "50:10w:2")
    assert [point.cost for point in points] == [cost_of(AGE | {varied: days}) for days in (50, 70)]


@pytest.mark.parametrize(
    ("keys", "key", "extent", "message"),
    [
        (AGE | {"scale": 9}, "failure_cost", "1h:2h:2", "failure_cost: found '1h'; expected a number"),
        (AGE | {"scale": 9}, "scale", "1/h:2/h:2", "expected a time such as"),
        (AGE | {"scale": 9, "time_unit": None}, "scale", "1h:2h:2", "add a line such as time_unit"),
        (AGE | {"scale": 9}, "kind", "1:2:2", "kind is not a number"),
        (AGE | {"scale": 9}, "", "1:2:2", "the model has no key ''"),
        (WEEKLY, "time_in_level", "1:2:2", r"name one part, such as time_in_level\[0\]"),
    ],
)
def test_what_cannot_be_varied(keys, key, extent, message):
    with pytest.raises(InputError, match=message):
        sweep(keys, key, extent)
