"""The Python interface, and the examples of docs/python.md."""

import dataclasses
import json
import re
import shutil
import subprocess
import sys

import pytest

import wearwatch as api
from tests.support.models import EXAMPLES, ROOT
from tests.support.servers import wearwatch
from wearwatch.analysis.reading import ReadingOptions
from wearwatch.commands.fit import command as fit_command

(PAGE,) = [path.read_text() for path in (ROOT / "docs").rglob("python.md")]
ORDERS = EXAMPLES / "tutorial/work-orders.csv"
READING = {
    "columns": {"Time": "Reported", "finished": "Finished", "event": "Type"},
    "events": {"CM": "Failure", "PM": "ignore"},
    "where": {"Status": "CLOSE"},
}
FLAGS = "--column time=Reported --column finished=Finished --column event=Type --event CM=failure --event PM=ignore"


def test_the_examples_print_what_they_say():
    code = "".join(re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL))
    run = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True)
    assert (run.stderr, run.stdout.splitlines()) == ("", re.findall(r"# (.*)", code))


def test_every_name_and_every_field_of_a_result_is_documented():
    results = (api.FitResult, api.BacktestResult, api.ForecastResult)
    fields = {field.name for result in results for field in dataclasses.fields(result)}
    assert {*api.__all__, *fields} <= set(re.findall(r"`(\w+)", PAGE))
    assert all(getattr(api, name).__name__ == name for name in api.__all__)


def test_importing_the_package_loads_nothing_else_of_ours():
    code = "import sys, wearwatch; print([m for m in sys.modules if m.startswith(('wearwatch.', 'policytables'))])"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True) == "[]\n"


def test_each_flag_for_reading_a_history_is_a_keyword():
    own = {"kind", "history", "into", "samples", "seed", "plot", "as_json"}
    assert {each.name for each in fit_command.params} - own == ReadingOptions.__annotations__.keys()


def test_the_functions_print_nothing_and_agree_with_the_commands(tmp_path, capfd):
    model = shutil.copy(EXAMPLES / "tutorial/seal.toml", tmp_path)
    fitted = api.fit("age", ORDERS, into=model, samples=5, **READING)
    table = api.compile_model(api.load_model(model))
    by_model = api.backtest(api.load_model(model), ORDERS, splits=1, **READING)
    by_file = api.backtest(model, ORDERS, splits=1, **READING)
    ahead = api.forecast(table, ORDERS, **READING)
    assert capfd.readouterr() == ("", "")
    assert fitted.decision.thresholds["replace_at"].value == table.result["replace_at"]
    assert fitted.verdict == fitted.backtest.verdict
    assert by_model == by_file

    table.save(tmp_path / "table.json")
    run = wearwatch("forecast", tmp_path / "table.json", ORDERS, *FLAGS.split(), "--where", "Status=CLOSE", "--json")
    assert [row["remaining"] for row in json.loads(run.stdout)] == [unit.remaining._asdict() for unit in ahead.units]
    assert str(ahead.reading) in run.stderr


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"column": {}}, "did you mean 'columns'"),
        ({"date_order": "DMY"}, "did you mean 'dmy'"),
        ({"bands": "2,4"}, "expected .auto., or a list"),
        ({"units": 0}, "units: found 0"),
        ({"samples": -1}, "samples: found -1"),
    ],
)
def test_a_bad_keyword_is_an_input_error(keywords, message):
    with pytest.raises(api.InputError, match=message):
        api.fit("age", ORDERS, **keywords)


def test_an_error_after_the_reading_comes_with_its_account(tmp_path):
    (tmp_path / "model.toml").write_text('kind = "age"\ntime_unit = "day"')
    with pytest.raises(api.InputError, match="is unchanged") as error:
        api.fit("age", ORDERS, into=tmp_path / "model.toml", **READING)
    assert error.value.reading.events["failure"] == 54
