"""The keys and options that spare a user from knowing a wear matrix, or the right bands."""

import pytest

from policytables.compiler import compile_checked, compile_model, parse_model
from policytables.errors import InputError
from policytables.fitting import fit, into
from policytables.history.options import Options
from policytables.kinds.health.plant import pump_history
from policytables.remaining import Forecaster
from tests.support import models, pumps

COSTS = {"kind": "wear-limit", "replacement_cost": 1, "failure_cost": 10}
BY_HAND = COSTS | {"time_in_level": ["40 weeks", "20 weeks", "8 weeks", "2 weeks"]}


def fitted(**options):
    options = Options(columns={"value": "vibration"}, **options)
    return pumps.in_a_file(pump_history(), lambda path: fit("wear-limit", path, options))


def table_of(result, model=COSTS):
    return compile_model(parse_model(into.filled(model, into.fitted_keys(model, result))))


def test_times_and_two_costs_say_the_same_as_a_matrix_and_lists():
    wear = [[0.975, 0.025, 0, 0, 0], [0, 0.95, 0.05, 0, 0], [0, 0, 0.875, 0.125, 0], [0, 0, 0, 0.5, 0.5]]
    long_hand = {"kind": "wear-limit", "wear": wear, "income": [0] * 4, "replacement_cost": [1, 1, 1, 10]}
    compiled = compile_checked(parse_model(BY_HAND))
    assert compiled.table.result == compile_model(parse_model(long_hand)).result
    assert (compiled.table.model["wear"], compiled.table.conduct.step) == (wear, 7 * 86400)
    assert "no inspection_period" in compiled.warnings[0]
    assert compile_model(parse_model(compiled.table.model)).policy == compiled.table.policy


def test_a_lead_time_lowers_the_limit():
    def limit(**changes):
        return compile_model(parse_model(BY_HAND | changes)).result["limit"]

    assert (limit(), limit(lead_time="3 days"), limit(lead_time=1)) == (3, 2, 2)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"inspection_period": "3 weeks"}, r"time_in_level\[3\]: .*at least one inspection_period"),
        ({"time_in_level": ["soon"]}, "expected a time"),
        ({"wear": [[0.5]]}, "cannot go together"),
        ({"replacement_cost": [1, 1, 1, 9]}, "failure_cost goes with one replacement_cost"),
        ({"lead_time": -1}, "lead_time: found -1"),
        ({"time_in_level": [4, 2], "lead_time": "2d"}, "needs a line such as inspection_period"),
    ],
)
def test_what_does_not_fit_together_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        parse_model(BY_HAND | changes)


def test_automatic_bands_give_a_table_that_acts_in_time():
    result = fitted(auto_bands=True)
    assert (result.evidence["failures"], result.kept_options["failures"]) == (30, "events")
    plays = pumps.backtest(table_of(result), pump_history(), Options(columns={"value": "vibration"})).plays
    assert sum(play.results["the table"].outcome == "missed" for play in plays) == 0


def test_automatic_bands_suit_the_costs_that_a_model_has():
    model = {"kind": "wear-limit", "replacement_cost": [1, 1, 1, 1, 10]}
    assert table_of(fitted(auto_bands=True, model=model), model).policy.variable("wear").high == 5


def test_a_last_edge_that_invents_failures_is_pointed_out():
    guessed = fitted(bands=[3, 4, 5])
    assert guessed.evidence["failures"] > 40
    assert "--failures events" in " ".join(guessed.warnings)
    told = fitted(bands=[3, 4, 5], failures="events")
    assert (told.evidence["failures"], len(told.estimates["wear"])) == (30, 4)


def test_empty_bands_are_merged_with_their_neighbours():
    plain = table_of(fitted(bands=[3, 5], failures="events"))
    sparse = table_of(fitted(bands=[-9, 3, 5.001, 5.002, 50], failures="events"))
    assert sparse.result["income_rate"] == pytest.approx(plain.result["income_rate"], rel=0.02)
    assert sparse.decide(wear=3) == sparse.decide(wear=4)


def test_a_chain_forecasts_its_own_waiting_times():
    table = compile_model(parse_model(COSTS | {"time_in_level": [10, 1, 2], "lead_time": 1}))
    forecaster = Forecaster(table)
    # From the last level, half fail in each period. The order is at level 1, which takes ln 2 / -ln 0.9 periods.
    assert forecaster.of_state({"wear": 2}) == ((1, 1, 4), 0)
    assert forecaster.of_state({"wear": 0}).until_order == 7
    assert forecaster.of_state({"wear": 3}) == ((0, 0, 0), 0)
    standby = Forecaster(models.table("standby-cold")).of_state({"wear": 0, "spares": 1})
    assert 0 < standby.until_order <= standby.remaining.median <= standby.remaining.high
