"""Fitting into a model, and closing the loop from the journal."""

import json
import math
import re
import shlex
import shutil
import tomllib

import pytest

from agent.core.journal import Entry
from policytables.fitting import fit
from tests.support import models
from tests.support.loop import EVERY_SECOND, RATE, Loop
from tests.support.rig import DOWN, GAUGES, MEMBERS, STANDBY, WEAR, Rig
from tests.support.servers import wearwatch
from wearwatch.journal.export import export_for_fit

TUTORIAL = models.EXAMPLES / "tutorial"
FAILURES = "unit,time,event\n" + "".join(
    f"{u},{t * (1 + u / 9):.1f},failure\n" for u in range(5) for t in (20, 37, 50, 61, 68)
)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_into_keeps_comments_and_encoding_and_converts_units(tmp_path, encoding):
    text = "# Kühlung\n" + (models.ROOT / "policytables/kinds/failure_count/templates/model.toml").read_text()
    (tmp_path / "m.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    (tmp_path / "h.csv").write_text(FAILURES)
    options = ["--time-unit", "day", "--into", "m.toml", "--samples", "20", "--json"]
    report = json.loads(wearwatch("fit", "failure-count", "h.csv", *options, cwd=tmp_path).stdout)
    written = (tmp_path / "m.toml").read_bytes().decode(encoding)
    assert re.findall("#.*", written) == re.findall("#.*", text.replace("\n", "\r\n"))
    keys, estimates = tomllib.loads(written), report["estimates"]
    assert keys["mean_operating_time"] == pytest.approx(24 * estimates["mean_operating_time"])
    assert keys["working_states"] == [pytest.approx({**estimates["working_states"][0], "reward_rate": 50})]
    assert (keys["mean_repair_time"], keys["mean_replacement_time"]) == (12, "2 days")
    threshold = report["decision"]["thresholds"]["replace_at"]
    assert threshold["interval"][0] < threshold["value"] < threshold["interval"][1]
    assert report["decision"]["expected_extra_cost"] > 0


def test_into_says_what_it_kept_and_that_thin_evidence_looks_too_sure(tmp_path):
    shutil.copy(models.EXAMPLES / "wear-tijms.toml", tmp_path / "m")
    (tmp_path / "h").write_text("time,value\n0,0\n1,1\n")
    printed = wearwatch("fit", "wear-limit", tmp_path / "h", "--into", tmp_path / "m", "--samples", 2).stdout
    for warning in ("keeps its own rows", "trust the decision less", "has no inspection_period"):
        assert warning in printed


def test_into_scales_several_states_to_the_ratio_seen(tmp_path):
    shutil.copy(models.EXAMPLES / "failures-worsening.toml", tmp_path / "m.toml")
    (tmp_path / "h.csv").write_text(FAILURES)
    report = json.loads(
        wearwatch("fit", "failure-count", "h.csv", "--into", "m.toml", "--samples", "0", "--json", cwd=tmp_path).stdout
    )
    result = json.loads(wearwatch("compile", "m.toml", "--json", cwd=tmp_path).stdout)["result"]
    assert result["equivalent"]["operating_ratio"] == pytest.approx(report["estimates"]["working_states"][0]["ratio"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--bands", "1,2,3"], "expected one for each level"),
        (["--period", "2w"], "give --period, or change the model"),
    ],
)
def test_a_fit_that_does_not_suit_the_model_leaves_it_alone(tmp_path, options, message):
    shutil.copy(TUTORIAL / "pump.toml", tmp_path)
    (tmp_path / "h.csv").write_text("time,value\n" + "".join(f"{2 * level},{level}\n" for level in range(5)))
    run = wearwatch("fit", "wear-limit", "h.csv", "--time-unit", "week", "--into", "pump.toml", *options, cwd=tmp_path)
    assert (run.returncode, message in run.stderr) == (2, True)
    assert (tmp_path / "pump.toml").read_bytes() == (TUTORIAL / "pump.toml").read_bytes()


def fit_journal(rig, kind, tmp_path):
    header, rows = export_for_fit(rig.site, [], rig.disk.journal)
    lines = [header, *(["" if cell is None else str(cell) for cell in row] for row in rows)]
    (tmp_path / "h.csv").write_text("\n".join(map(",".join, lines)))
    return fit(kind, tmp_path / "h.csv")


ONE_STATE = {"working_states": [{"probability": 1, "ratio": 1.2, "reward_rate": 50}]}


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "changes", "settings", "truth"),
    [
        ("group-until-done", {}, MEMBERS, {"failure_rate": 3600}),
        ("rate-chen", {}, RATE, {"degradation_rate": 0.2 * 3600}),
        (
            "failures-worsening",
            ONE_STATE,
            DOWN,
            {"mean_operating_time": 400 / 3600, "mean_replacement_time": 24 / 3600},
        ),
        ("wear-tijms", {}, WEAR + EVERY_SECOND, {}),
        ("standby-repair", {}, STANDBY + EVERY_SECOND, {}),
    ],
)
def test_the_journal_gives_back_the_plant_that_made_it(tmp_path, name, changes, settings, truth):
    model = models.model(name, **changes)
    loop = Loop(models.compile_model(model), settings)
    for _ in range(6000):
        loop.step()
    result = fit_journal(loop.rig, model.kind, tmp_path)
    for key, value in truth.items():
        low, high = result.intervals[key]
        assert result.estimates[key] == pytest.approx(value, abs=0.75 * (high - low))
        assert high / low < 1.5
    for level in range(2) if not truth else ():
        assert result.estimates["wear"][level] == pytest.approx(model.wear[level], abs=3 / math.sqrt(4 * 800))
    assert "replacement_rate" not in result.estimates


def test_time_that_the_agent_could_not_see_is_not_exported():
    rig = Rig("failures-worsening", DOWN)
    for down in (0, 1, 0):
        rig.say("d", down)
        rig.wait(10)
    rig.disk.journal.append(Entry(rig.wall + 1000, "", "started", {}))
    rig.now += 1000
    rig.restart(backlog=[rig.message("d", down) for down in (1, 0)])
    rig.wait(10)
    rig.say("d", 1)
    rows = [(time[14:19], event, value) for _, time, event, value in export_for_fit(rig.site, [], rig.disk.journal)[1]]
    assert rows == [
        ("00:00", "start", 0),
        ("00:10", "failure", None),
        ("00:20", "repaired", None),
        ("00:20", "end", None),
        ("17:10", "start", 2),
        ("17:20", "failure", None),
        ("17:20", "end", None),
    ]


def exported(rig):
    return [(event, value) for _, _, event, value in export_for_fit(rig.site, [], rig.disk.journal)[1]]


def play(rig, *steps):
    """Each step is a topic and a payload, an ack's status, or an instruction."""
    for step in steps:
        rig.wait(10, step=1)
        if isinstance(step, tuple):
            rig.say(*step)
        elif isinstance(step, str):
            rig.ack(step)
        else:
            rig.request(step)
    return rig


UP, FAILS = ("d", 0), ("d", 1)


@pytest.mark.parametrize("false_alarm", [(FAILS, "no_fault", UP), (FAILS, UP, "no_fault")])
@pytest.mark.parametrize("count", [3, 9])
def test_a_false_alarm_is_not_exported_as_a_failure(false_alarm, count):
    rig = play(Rig("failures-worsening", DOWN + f"initial_failures = {count}"), UP, FAILS, UP, *false_alarm, FAILS)
    assert exported(rig) == [("start", count), ("failure", None), ("repaired", None), ("failure", None), ("end", None)]


def test_a_false_alarm_of_any_other_kind_is_not_exported_either():
    wear = Rig("wear-tijms", WEAR + "inspect_every = 15")
    play(wear, ("w", 1), ("w", 1), ("w", 4), ("w", 4), "no_fault", ("w", 1), ("w", 1), ("w", 1))
    assert set(exported(wear)) == {("", 1), ("end", None)}
    rate = play(Rig("rate-chen", RATE), ("q", 1), ("c", 1), ("c", 2), "no_fault", ("c", 1))
    assert exported(rate) == [("start", 1), ("end", None)]
    group = Rig("group-until-done", GAUGES)
    play(group, ("q", 1), ("m", 8), ("m", 6), ("m", 2), ("q", 30), "no_fault", ("m", 8), ("q", 0), ("m", 7))
    assert [event for event, _ in exported(group) if event not in ("start", "end")] == ["failure"]


def test_a_night_that_passed_for_a_replacement_is_not_exported():
    rig = Rig("wear-tijms", WEAR + "inspect_every = 15\nrelapse_within = 100")
    play(rig, ("w", 3), ("w", 0), ("w", 0), ("w", 3), ("w", 3))
    assert set(exported(rig)) == {("", 3), ("end", None)}


def test_a_pause_is_left_out_and_a_corrected_count_starts_a_new_record(tmp_path):
    rig = Rig("failures-worsening", DOWN)
    play(rig, UP, {"do": "pause"}, FAILS, UP, {"do": "resume"}, {"do": "set", "failures": 6}, FAILS, UP)
    assert exported(rig) == [
        *[("start", 0), ("end", None)] * 2,
        *[("start", 6), ("failure", None), ("repaired", None), ("end", None)],
    ]
    play(rig, *[FAILS, UP] * 12)
    assert fit_journal(rig, "failure-count", tmp_path).estimates["mean_repair_time"] > 0


HISTORIES = models.ROOT / "tests/policytables/history/histories"


def test_a_run_first_says_how_it_read_the_file():
    options = ["--column", "event=Work Type", "--event", "CM=failure", "--where", "Status=CLOSE"]
    printed = wearwatch("fit", "failure-count", "row-filter.csv", *options, cwd=HISTORIES).stdout
    assert printed.splitlines()[:5] == [
        "Read 29 rows of row-filter.csv.",
        "  columns: unit is 'Asset', time is 'Date', event is 'Work Type'",
        "  units:   3 ('Bag filter', 'Kiln fan', 'Screw feeder')",
        "  events:  18 failure ('CM')",
        "  dates:   2025-03-12 20:00:00 to 2025-11-11 11:45:00",
    ]
    assert "watched until the record's end, 2025-11-11 11:45:00" in printed
    reading = json.loads(wearwatch("fit", "age", "row-filter.csv", *options, "--json", cwd=HISTORIES).stdout)["reading"]
    assert sum(map(len, reading["left_out"].values())) == 29 - 18


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "first", "unable"),
    [("life-data.csv", "age", "wear-limit"), ("unit-of-measure.csv", "wear-limit", "age")],
)
def test_fit_auto_names_the_kinds_and_commands_that_work(name, first, unable, tmp_path):
    kinds = json.loads(wearwatch("fit", "auto", HISTORIES / name, "--json").stdout)["kinds"]
    assert kinds[0]["kind"] == first
    assert unable in [each["kind"] for each in kinds if not each["can_feed"]]
    for command in kinds[0]["commands"]:
        run = wearwatch(*shlex.split(command)[1:], *["--samples", 0] * ("--into" in command), cwd=tmp_path)
        assert run.returncode == 0, run.stderr


def test_fit_auto_does_not_take_life_data_for_one_machine(tmp_path):
    (tmp_path / "h").write_text("time,event\n10,failure\n30,failure\n45,failure\n70,failure\n80,end\n90,end\n")
    kinds = json.loads(wearwatch("fit", "auto", tmp_path / "h", "--json").stdout)["kinds"]
    assert [each["kind"] for each in kinds if each["can_feed"]] == ["age"]


@pytest.mark.long
def test_an_age_model_is_filled_replayed_and_forecast(tmp_path):
    model = 'kind = "age"\ntime_unit = "day"\nmean_life = 5\nshape = 1\nreplacement_cost = 1\nfailure_cost = 10\n'
    (tmp_path / "m.toml").write_text(model)
    rows = ["unit,time,event", "a,240,failure", "a,720,failure", "a,840,end", "b,360,failure", "b,960,failure"]
    (tmp_path / "h").write_text("\n".join(rows))
    history = ["h", "--time-unit", "hour", "--json"]
    report = json.loads(wearwatch("fit", "age", *history, "--into", "m.toml", "--samples", 0, cwd=tmp_path).stdout)
    keys = tomllib.loads((tmp_path / "m.toml").read_text())
    assert (keys["scale"], "mean_life" in keys) == (pytest.approx(report["estimates"]["scale"] / 24), False)
    due = 24 * json.loads(wearwatch("compile", "m.toml", "--json", cwd=tmp_path).stdout)["result"]["replace_at"]
    assert 120 < due < 240
    replay = json.loads(wearwatch("backtest", "m.table.json", *history, "--plot", "b.png", cwd=tmp_path).stdout)
    assert [unit["ordered_at"] for unit in replay["units"][:3]] == pytest.approx([due, 240 + due, None])
    assert replay["cost_rate"] == pytest.approx(1 / due)  # The one unfinished life would end as the others do.
    first, _ = json.loads(wearwatch("forecast", "m.table.json", *history, cwd=tmp_path).stdout)
    assert (first["age"], first["until_order"]) == (120, pytest.approx(due - 120, rel=1e-4))
