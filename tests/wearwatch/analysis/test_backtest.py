"""The commands backtest and forecast, and the verdict of fit."""

import json

import pytest

from policytables.kinds.health.plant import pump_history
from tests.support import models, pumps
from tests.support.servers import wearwatch

WEAR = 'kind = "wear-limit"\nreplacement_cost = 1\nfailure_cost = 10\n'
BY_HAND = WEAR + "time_in_level = [50, 50, 2]\n"
"""Its table orders from level 2, or with a lead time from level 1."""
SMALL = """unit,time,value,event
A,1,0,\nA,2,1,\nA,3,2,\nA,4,2,\nA,5,,failure
B,1,0,\nB,2,1,\nB,3,,failure
07,1,0,\n07,2,0,\n07,3,1,\n07,4,1,
D,1,0,\nD,2,1,replaced
"""


def report(folder, *arguments):
    run = wearwatch(*arguments, "--json", cwd=folder)
    assert run.returncode == 0, run.stderr
    return json.loads(run.stdout)


def replay(folder, model, history, *options):
    (folder / "m.toml").write_text(model)
    (folder / "h.csv").write_text(history)
    report(folder, "compile", "m.toml")
    return report(folder, "backtest", "m.table.json", "h.csv", *options)


def test_a_table_is_replayed_as_one_would_by_hand(tmp_path):
    found = replay(tmp_path, BY_HAND, SMALL)
    assert [(unit["unit"], unit["ordered_at"], unit["outcome"]) for unit in found["units"]] == [
        ("07", None, "running"),
        ("A", 3, "caught"),
        ("B", None, "missed"),
        ("D", None, "replaced"),
    ]
    rates = {rule["rule"]: rule["cost_rate"] for rule in found["rules"]}
    # D leaves at 2. Of the three lives that reach 3, two end there. 07 leaves at 4, and its third is given 1 more.
    assert found["cost_rate"] == pytest.approx((1 + 10) / 2 / (2 / 3 * 3 + 1 / 3 * (4 + 1)))
    assert rates["run to failure"] == pytest.approx(10 / (1 / 3 * 3 + 2 / 3 * 5))
    assert rates["hindsight"] < rates["best fixed age"] < found["cost_rate"]
    assert rates["best fixed age"] == pytest.approx(4 / 8)
    assert found["life_lost"] == pytest.approx(2 / 8)
    assert found["cost_interval"][0] < found["cost_rate"] < found["cost_interval"][1]
    assert "The replay cannot tell" in found["verdict"][1]


def test_an_order_that_leaves_no_time_for_the_work_is_a_miss(tmp_path):
    units = replay(tmp_path, BY_HAND + "lead_time = 1\n", SMALL)["units"]
    assert [(unit["ordered_at"], unit["outcome"]) for unit in units[1:3]] == [(2, "caught"), (2, "missed")]


def test_a_dated_history_gives_dates(tmp_path):
    dated = "unit,date,value\n" + "".join(f"A,2026-03-0{day},{level}\n" for day, level in enumerate([0, 1, 2, 3], 1))
    (unit,) = replay(tmp_path, BY_HAND, dated)["units"]
    assert (unit["ordered_at"], unit["ended_at"]) == ("2026-03-03T00:00:00", "2026-03-04T00:00:00")


@pytest.mark.long
def test_fit_ends_with_its_verdict_and_the_table_can_be_replayed_and_drawn(tmp_path):
    (tmp_path / "m.toml").write_text('# Ours.\nkind = "health"\nreplacement_cost = 1\nfailure_cost = 10 # Dear.\n')
    (tmp_path / "h.csv").write_text(pump_history())
    for _ in range(2):
        lines = wearwatch("fit", "health", "h.csv", "--into", "m.toml", cwd=tmp_path).stdout.splitlines()
    assert lines[-2].startswith("Backtest on 30 lives: 30 caught and 0 missed")
    assert lines[-1].startswith("The table beats a calendar")
    assert "failure_cost = 10 # Dear." in (tmp_path / "m.toml").read_text()
    report(tmp_path, "compile", "m.toml")
    found = report(tmp_path, "backtest", "m.table.json", "h.csv", "--plot", "b.png")
    assert {int(unit["unit"][5:]): unit["ordered_at"] for unit in found["units"]} == pumps.order_steps()
    assert (tmp_path / "b.png").stat().st_size > 50_000
    unseen = report(tmp_path, "backtest", "m.toml", "h.csv", "--splits", 2)
    assert (len(unseen["units"]), unseen["splits"], unseen["score"] > 70) == (30, 2, True)
    thresholds = [
        row["thresholds"]["threshold"] for row in report(tmp_path, "sweep", "m.toml", "--vary", "failure_cost=2:200:3")
    ]
    assert thresholds == sorted(set(thresholds), reverse=True)


def fitted(folder, rows, *options):
    (folder / "m.toml").write_text(WEAR.replace("wear-limit", "health"))
    (folder / "h.csv").write_text(pumps.as_csv(rows))
    fit = report(folder, "fit", "health", "h.csv", "--into", "m.toml", *options)
    report(folder, "compile", "m.toml")
    return fit


@pytest.mark.long
def test_the_period_and_the_channels_of_a_fit_hold_for_later_commands(tmp_path):
    ends = pumps.ends()
    rows = [row | {"label": int(ends[row["unit"]] - int(row["time"]) < 6)} for row in pumps.rows()]
    options = ["--period", 4, "--channels", "vibration,current"]
    fitted(tmp_path, rows, *options)
    for command in (["m.table.json", "h.csv"], ["m.toml", "h.csv", "--splits", 1]):
        found = report(tmp_path, "backtest", *command)
        assert found["rules"] == report(tmp_path, "backtest", *command, *options)["rules"]
    site = 'name = "s"\n[[asset]]\nname = "a"\ntable = "m.table.json"\nchannels.topic = "p"'
    (tmp_path / "site.toml").write_text(site)
    assert "fitted to averages over a --period" in wearwatch("check", "site.toml", cwd=tmp_path).stderr


@pytest.mark.long
def test_the_rival_alarm_cannot_use_a_countdown(tmp_path):
    ends = pumps.ends()
    fitted(tmp_path, [row | {"rul": ends[row["unit"]] - int(row["time"])} for row in pumps.rows()])
    assert report(tmp_path, "backtest", "m.table.json", "h.csv")["rules"][3]["setting"].split()[0] in pumps.CHANNELS


@pytest.mark.long
def test_an_index_of_age_alone_is_called_a_calendar(tmp_path):
    fit = fitted(tmp_path, pumps.rows(), "--channels", "ambient")
    assert fit["evidence"]["rule"].startswith("age alone")
    assert fit["verdict"][1].startswith("A calendar would do as well")


def test_a_history_unlike_the_tables_own_is_warned_of(tmp_path):
    pumps.table().save(tmp_path / "t.json")
    rows = [row | {"time": int(row["time"]) / 10, "current": float(row["current"]) * 1000} for row in pumps.rows()]
    (tmp_path / "h.csv").write_text(pumps.as_csv(rows))
    far, step = report(tmp_path, "backtest", "t.json", "h.csv")["warnings"]
    assert "readings of ['current'] are far outside" in far
    assert step.endswith("give --period 1.")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--bands", "1.5,2,2.5,50"], "never acts before a failure"),
        (["--bands", "3,4,5", "--failures", "events"], "forecast and the replay disagree"),
    ],
)
def test_fit_says_when_its_model_is_wrong(tmp_path, options, words):
    (tmp_path / "m.toml").write_text(WEAR.replace("10", "1.3") if "never" in words else WEAR)
    (tmp_path / "h.csv").write_text(pump_history())
    fit = ["fit", "wear-limit", "h.csv", "--column", "value=vibration", "--into", "m.toml", "--samples", 0]
    assert words in wearwatch(*fit, *options, cwd=tmp_path).stdout.splitlines()[-1]


def test_the_printed_sensor_section_fits_the_table(tmp_path):
    (tmp_path / "m.toml").write_text(WEAR)
    (tmp_path / "h.csv").write_text(pump_history())
    fit = ["fit", "wear-limit", "h.csv", "--column", "value=vibration", "--into", "m.toml", "--samples", 0]
    section = report(tmp_path, *fit, "--bands", "auto")["sensor"]
    report(tmp_path, "compile", "m.toml")
    (tmp_path / "site.toml").write_text(f'name = "s"\n[[asset]]\nname = "a"\ntable = "m.table.json"\n{section}')
    assert report(tmp_path, "check", "site.toml")["assets"] == 1


def test_a_forecast_is_from_each_units_last_reading(tmp_path):
    pumps.table().save(tmp_path / "t.json")
    ends = pumps.ends()
    cut = [row for row in pumps.rows() if int(row["time"]) <= ends[row["unit"]] - 15 or row["unit"] == "pump-1"]
    (tmp_path / "h.csv").write_text(pumps.as_csv(cut))
    found = {row["unit"]: row["remaining"] for row in report(tmp_path, "forecast", "t.json", "h.csv")}
    assert found.pop("pump-1") == {"low": 0, "median": 0, "high": 0}
    assert all(each["low"] < each["median"] < each["high"] for each in found.values())
    assert sum(each["low"] <= 15 <= each["high"] for each in found.values()) >= 20


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["backtest", models.EXAMPLES / "group-liu.toml", "h.csv"], "backtest serves age, wear-limit, health"),
        (["backtest", "t.json", "few.csv"], "has no readings of"),
        (["backtest", "m.toml", "one.csv"], "too few failures"),
        (["backtest", "t.json", "h.csv", "--plot", "x.pdf"], "ending in .png or .svg"),
        (["forecast", "t.json"], "a table needs a history"),
    ],
)
def test_bad_input_gets_one_clear_line(tmp_path, arguments, message):
    pumps.table().save(tmp_path / "t.json")
    (tmp_path / "m.toml").write_text(WEAR.replace("wear-limit", "health"))
    (tmp_path / "h.csv").write_text(pump_history())
    (tmp_path / "few.csv").write_text(pump_history().replace("vibration,temperature", "v,t"))
    (tmp_path / "one.csv").write_text(pumps.as_csv([row for row in pumps.rows() if row["unit"] == "pump-1"]))
    run = wearwatch(*arguments, cwd=tmp_path)
    assert (run.returncode, run.stderr.count("\n"), message in run.stderr) == (2, 1, True), run.stderr
