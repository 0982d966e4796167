import re

import pytest

from policytables.compiler import compile_model, load_model, parse_model
from policytables.errors import InputError
from policytables.kinds.group_replacement.solver import chain
from tests.support import models

BAD_ROW = [[0.75, 0.125, 0.125], [0, 0.5, 0.4]]


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("group-liu", {"failure_rate": -1}, "failure_rate: found -1; expected a number greater than or equal to 0"),
        ("group-liu", {"arival_rate": 5}, "unknown key 'arival_rate'; did you mean 'arrival_rate'?"),
        ("group-liu", {"kind": "group"}, "kind: 'group' is not a kind of model"),
        ("group-liu", {"servers": 501}, "servers: found 501; expected a number less than or equal to 500"),
        ("group-liu", {"servers": "8"}, "servers: found '8'; expected an integer, with no quotes"),
        ("group-liu", {"servers": True}, "servers: found True; expected an integer"),
        ("group-liu", {"fixed_cost": float("nan")}, "fixed_cost: found nan; expected a finite number"),
        ("group-liu", {"fixed_cost": 1e300}, "fixed_cost: found 1e+300; expected a size between"),
        ("group-liu", {"failure_rate": "1/h"}, "failure_rate: found '1/h'; write a plain number, or add a line"),
        ("group-plant", {"failure_rate": "2000h"}, "failure_rate: found '2000h'; expected a rate such as"),
        ("group-plant", {"failure_rate": "-1/h"}, "failure_rate: found '-1/h'; expected a number greater"),
        ("group-plant", {"time_unit": "huor"}, "time_unit: 'huor' is not a unit of time; did you mean 'hour'?"),
        ("wear-kasumu", {"wear": BAD_ROW}, "wear: row 1 sums to 0.9; expected 1"),
        ("wear-kasumu", {"wear": [[0.75, 0.125, 0.125], [0, 0.5]]}, "wear: row 1 has 2 numbers; expected 3"),
        ("wear-kasumu", {"income": [1]}, "income: found 1 entries; expected one for each level 0 to 1"),
        ("wear-kasumu", {"replacement_cost": -1}, "replacement_cost: found -1; expected a cost of 0 or more"),
        ("wear-kasumu", {"inspection_period": 8}, "inspection_period: found 8; give it a unit"),
        ("standby-cold", {"units": 10_001}, "units: 10,001 units make 50,005 states; the limit is 50,000"),
        ("standby-cold", {"repairs": [{"from": 1, "to": 2, "cost": 1}]}, "repairs[0]: found from = 1, to = 2"),
        ("standby-cold", {"repairs": [{"form": 2}]}, "repairs[0]: unknown key 'form'; did you mean 'from'?"),
        ("rate-chen", {"arrival_rate": 0.8}, "arrival_rate: found 0.8; expected less than service_rate"),
        ("rate-chen", {"policy": "auto"}, "implementation_cost is missing"),
        (
            "failures-worsening",
            {"failure_states": [{"probability": 0.5, "ratio": 1, "cost_rate": 1}]},
            "failure_states: the probabilities sum to 0.5",
        ),
    ],
)
def test_a_bad_model_is_refused_by_key(name, changes, message):
    with pytest.raises(InputError, match=re.escape(message)):
        models.model(name, **changes)


@pytest.mark.parametrize(
    ("content", "hint"),
    [('kind =\u00a0"standby"'.encode(), "use plain spaces"), ('kind = "表"'.encode("cp932"), "save the file as UTF-8")],
)
def test_what_cannot_be_seen_in_a_broken_file_is_named(tmp_path, content, hint):
    (tmp_path / "m").write_bytes(content)
    with pytest.raises(InputError, match=hint):
        load_model(tmp_path / "m")


@pytest.mark.parametrize(
    ("name", "changes", "warning"),
    [
        ("group-liu", {"time_unit": "hour"}, "discount_rate is for each hour"),
        ("rate-chen", {"policy": "static"}, "constant_rate"),
    ],
)
def test_a_model_that_may_not_mean_what_it_says_draws_a_warning(name, changes, warning):
    assert not models.model(name).solve().warnings
    assert warning in models.model(name, **changes).solve().warnings[0]


def test_a_missing_key_is_named():
    keys = models.keys("group-liu")
    del keys["servers"]
    with pytest.raises(InputError, match="servers is missing"):
        parse_model(keys)


def test_units_are_turned_into_the_models_own():
    plant = models.model("group-plant", arrival_rate="2 per min")
    assert (plant.arrival_rate, plant.failure_rate, plant.discount_rate) == pytest.approx((120, 1 / 2000, 0.08 / 8760))
    assert models.model("failures-worsening", time_unit="hour", mean_repair_time="90min").mean_repair_time == 1.5
    assert models.model("group-plant", discount_rate="8%/year").discount_rate == plant.discount_rate
    assert models.model("wear-tijms", inspection_period="8h").step_seconds == 8 * 3600
    assert models.model("wear-tijms", time_unit="day", inspection_period=2).step_seconds == 2 * 86400


def test_the_failure_column_may_be_left_out():
    assert models.result("wear-kasumu", wear=[[0.75, 0.125], [0, 0.5]]) == models.result("wear-kasumu")


def test_an_income_matrix_and_maintenance_costs_give_the_mean_net_income():
    model = models.model("wear-kasumu", income=[[240, 160, 80], [0, 200, 120]], maintenance_cost=[10, 10])
    assert compile_model(model).result == models.result("wear-kasumu")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_a_model_saved_on_windows_is_the_same_model(tmp_path, encoding):
    text = "# Kühlung, 20 °C\n" + (models.EXAMPLES / "group-liu.toml").read_text()
    (tmp_path / "m.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert load_model(tmp_path / "m.toml") == models.model("group-liu")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"#" * (2**20 + 1), "larger than the limit of 1 MiB"),
        (b"kind = 1,5", "line 1, column 9.*1234.5"),
        (b'\nkind = "K\xfchl"', "line 2 is not UTF-8"),
        (b"a = " + b"[" * 5000, "nested too deeply"),
    ],
    ids=["large", "comma", "code page", "deep"],
)
def test_an_unreadable_model_names_the_file_and_cause(tmp_path, content, message):
    (tmp_path / "m.toml").write_bytes(content)
    with pytest.raises(InputError, match=f"m.toml: .*{message}"):
        load_model(tmp_path / "m.toml")


def test_a_threshold_past_the_longest_chain_is_refused_and_never_called_never(monkeypatch):
    monkeypatch.setattr(chain, "MAX_STATES", 20_000)
    with pytest.raises(InputError, match="count jobs in batches"):
        compile_model(models.model("group-plant"))
