"""The offline commands, as a user runs them."""

import csv
import json
import shutil
import subprocess
import sys

import pytest

import wearwatch as api
from policytables.kinds import KINDS
from tests.support import models
from tests.support.servers import wearwatch

LIU = models.EXAMPLES / "group-liu.toml"


def output(*arguments, **options):
    run = wearwatch(*arguments, **options)
    assert run.returncode == 0, run.stderr
    return json.loads(run.stdout) if "--json" in arguments else run.stdout


def test_compile_then_decide_and_show(tmp_path):
    shutil.copy(LIU, tmp_path / "packers.toml")
    report = output("compile", "packers.toml", "--json", cwd=tmp_path)
    assert (report["kind"], report["table"], report["result"]["cost"]) == (
        "group-replacement",
        "packers.table.json",
        49.54048382,
    )
    table = tmp_path / "packers.table.json"
    assert table.read_bytes() == models.table("group-liu").to_bytes()
    assert output("decide", table, "queue=5", "working=2", "--json") == {"action": "replace"}
    assert output("decide", table, "queue=4", "working=2") == "continue\n"
    shown = " ".join(output("show", table).split())
    for text in ("With working 6, replace when queue is 18 or more.", "q*(m)", "7 to 8 never", "m*(q)", "10 to 17 5"):
        assert text in shown


def test_a_repair_says_how_far_or_how_fast(tmp_path):
    output("compile", models.EXAMPLES / "standby-repair.toml", models.EXAMPLES / "rate-chen.toml", "-o", tmp_path)
    standby, rate = tmp_path / "standby-repair.table.json", tmp_path / "rate-chen.table.json"
    assert output("decide", standby, "spares=0", "wear=2", "--json") == {"action": "repair", "to": 1}
    assert output("decide", rate, "queue=4", "condition=2", "--json") == {"action": "repair", "rate": 0.6}


def test_one_bad_model_does_not_stop_the_rest(tmp_path):
    (tmp_path / "bad.toml").write_text('kind = "standby"')
    run = wearwatch("compile", tmp_path / "bad.toml", LIU, "-o", tmp_path / "out", "--json")
    bad, good = json.loads(run.stdout)
    assert (run.returncode, "wear is missing" in bad["error"], "compiling: 2 of 2" in run.stderr) == (2, True, True)
    assert api.load_table(good["table"]) == models.table("group-liu")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["compile", "none.toml"], "none.toml: cannot be read"),
        (["compile", "m.toml", "-o", "m.toml"], "would overwrite"),
        (["compile", "m.toml", "sub/m.toml", "-o", "out"], "would overwrite"),
        (["compile", "t.json"], "t.json: is not valid TOML"),
        (["show", "m.toml"], "m.toml: is damaged, or is not a table"),
        (["show", "t.json", "--plot", "x.pdf"], "ending in .png or .svg"),
        (["decide", "t.json", "queue=5", "working=9"], "working: found 9; expected a whole number, 0 to 8"),
        (["decide", "t.json", "queue=2.5", "working=1"], "found 'queue=2.5'"),
        (["decide", "t.json", "queue=5"], "working is missing"),
        (["evaluate", "m.toml", "--thresholds", "1,2"], "expected 8 queue lengths"),
        (["sweep", "m.toml", "--vary", "fixedcost=1:2:2"], "did you mean 'fixed_cost'?"),
        (["sweep", "m.toml", "--vary", "fixed_cost=1:2"], "expected KEY=FROM:TO:STEPS"),
        (["init", "wearlimit"], "did you mean 'wear-limit'?"),
        (["run", "m.toml"], "m.toml: unknown key 'kind'"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(tmp_path, arguments, message):
    shutil.copy(LIU, tmp_path / "m.toml")
    models.table("group-liu").save(tmp_path / "t.json")
    run = wearwatch(*arguments, cwd=tmp_path)
    assert (run.returncode, run.stdout, run.stderr.count("\n")) == (2, "", 1)
    assert message in run.stderr
    assert (tmp_path / "m.toml").read_bytes() == LIU.read_bytes()


@pytest.mark.long
@pytest.mark.parametrize("kind", KINDS)
def test_init_writes_files_that_work_as_they_are(tmp_path, kind):
    output("init", kind, tmp_path)
    assert "1 asset, 1 table" in output("check", tmp_path / "site.toml")
    output("show", tmp_path / "model.table.json", "--plot", tmp_path / "policy.svg")
    assert "<svg" in (tmp_path / "policy.svg").read_text()
    table, *others = output("evaluate", tmp_path / "model.toml", "--json")["policies"]
    assert all(other["cost"] >= table["cost"] * (1 - 1e-9) or other["saving"] > -1e-9 for other in others)
    assert sum(other["saving"] > 0 for other in others) >= 2
    assert "is already there" in wearwatch("init", kind, tmp_path).stderr


def test_evaluate_prices_a_users_thresholds_and_confirms_by_simulation():
    arguments = ["--thresholds", "3", "--simulate", "--events", "50000", "--json"]
    rows = output("evaluate", models.EXAMPLES / "wear-tijms.toml", *arguments)["policies"]
    assert [row["policy"] for row in rows[:3]] == ["the table", "run to failure", "act at the first sign"]
    assert (rows[-1]["policy"], rows[-1]["saving"]) == ("your thresholds", 0)
    assert [rows[2][key] for key in ("cost", "availability", "orders")] == pytest.approx([7 / 11, 10 / 11, 1 / 11])
    for row in rows:
        assert row["simulated"]["cost"] == pytest.approx(row["cost"], abs=row["simulated"]["margin"])


def test_sweep_as_csv_and_a_picture(tmp_path):
    text = output("sweep", LIU, "--vary", "fixed_cost=5:25:2", "--csv", "--plot", tmp_path / "sweep.png")
    rows = list(csv.DictReader(text.splitlines()))
    assert [(row["fixed_cost"], row["q*(7)"]) for row in rows] == [("5.0", "12"), ("25.0", "never")]
    assert (tmp_path / "sweep.png").read_bytes().startswith(b"\x89PNG")


def test_sweep_takes_counts_units_and_parts_of_lists_and_leaves_out_what_cannot_be_solved():
    assert [row["servers"] for row in output("sweep", LIU, "--vary", "servers=2:4:5", "--json")] == [2, 3, 4]
    washer = models.ROOT / "policytables/kinds/repair_rate/templates/model.toml"
    rows = output("sweep", washer, "--vary", "arrival_rate=1/10min:1/6min:3", "--json")
    assert [(row["arrival_rate"], "error" in row) for row in rows] == [(6, False), (8, True), (10, True)]
    rows = output("sweep", models.EXAMPLES / "wear-tijms.toml", "--vary", "replacement_cost[2]=5:50:2", "--json")
    assert [row["thresholds"]["limit"] for row in rows] == [3, 2]


def test_check_warns_of_what_is_valid_but_doubtful(tmp_path):
    models.table("wear-tijms", inspection_period="1w").save(tmp_path / "t")
    keys = 'names = ["a", "b"]\ntable = "t"\ninspect_every = 7\nsensor.wear.topic = "w"\n'
    (tmp_path / "s").write_text(f'name = "s"\n[[asset]]\n{keys}action.repair = {{ topic = "r", payload = "ON" }}')
    run = wearwatch("check", tmp_path / "s")
    assert run.returncode == 0
    for warning in (
        "read the same devices",
        "drive the same device",
        "repair is never used",
        "7 s, and the table is for 7 d",
    ):
        assert warning in run.stderr


def test_check_names_one_mistyped_pattern_among_good_ones(tmp_path):
    models.table("wear-tijms").save(tmp_path / "t")
    notify = '[[notify]]\nurl = "json://127.0.0.1:1/"\nassets = ["pump-*", "fna-*"]\n'
    assets = '[[asset]]\nnames = ["pump-1", "fan-1"]\ntable = "t"\nsensor.wear.topic = "{name}"\n'
    (tmp_path / "s").write_text(f'name = "s"\n{notify}{assets}')
    warnings = wearwatch("check", tmp_path / "s").stderr
    assert "fits 'fna-*'" in warnings
    assert "pump-*" not in warnings


def test_probe_says_what_a_message_means_or_why_it_means_nothing(tmp_path):
    output("init", "group-replacement", tmp_path)

    def probe(topic, payload, **options):
        return output("probe", tmp_path / "site.toml", topic, payload, "--json", **options)

    assert probe("line1/queue", "-", input='{"length": "3,0"}') == [
        {"asset": "packers", "variable": "queue", "value": 3}
    ]
    assert probe("line1/queue", '{"length": -1}')[0]["rejected"] == "out_of_range"
    assert [(each["variable"], each["rejected"]) for each in probe("line1/queue", "{")] == [("queue", "bad_json")]
    assert "['len']" in probe("line1/queue", '{"len": 1}')[0]["detail"]
    assert probe("line1/packer/7/status", "-1") == [
        {"asset": "packers", "variable": "working", "member": "7", "value": 0}
    ]
    assert probe("Line1/queue", "1") == []
    assert "nearest topics are line1/queue" in output("probe", tmp_path / "site.toml", "Line1/queue", "1")
    assert not (tmp_path / "state").exists()


def test_looking_up_a_table_loads_neither_numpy_nor_pydantic(tmp_path):
    models.table("group-liu").save(tmp_path / "t.json")
    command = [sys.executable, "-X", "importtime", "-m", "wearwatch", "show", tmp_path / "t.json"]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert ("policytables.table" in imports, "numpy" in imports, "pydantic" in imports) == (True, False, False)


@pytest.mark.parametrize(("gate", "warns"), [("", True), ("running.above = 0.5", False)])
def test_check_warns_of_a_banded_sensor_with_no_gate(tmp_path, gate, warns):
    models.table("wear-tijms").save(tmp_path / "t")
    keys = 'name = "a"\ntable = "t"\nsensor.wear = { topic = "w", bands = [2, 4, 6, 8] }\n'
    (tmp_path / "s").write_text(f'name = "s"\n[[asset]]\n{keys}{gate}')
    run = wearwatch("check", tmp_path / "s")
    assert (run.returncode, "there is no [asset.running]" in run.stderr) == (0, warns)


def test_decide_gives_costs_only_when_asked(tmp_path):
    models.table("group-liu").save(tmp_path / "t.json")
    state = ("decide", tmp_path / "t.json", "queue=0", "working=7")
    assert output(*state, "--json") == {"action": "continue"}
    costs = output(*state, "--costs", "--json")["costs"]
    assert costs == pytest.approx({"continue": 51.0416, "replace": 51.0416 + 7.583}, abs=5e-4)
    assert wearwatch(*state, "--costs").stdout.splitlines()[-1].split() == ["replace", "58.6249", "7.58333"]


def test_evaluate_gives_chens_measures():
    slow = output("evaluate", models.EXAMPLES / "rate-chen.toml", "--json")["policies"][1]
    assert (slow["mean_queue"], slow["mean_wait"]) == pytest.approx((7, 10))
    assert slow["share_down"] == pytest.approx(1 - slow["availability"])


@pytest.mark.parametrize(
    ("example", "line"),
    [
        ("wear-tijms", "It has a single threshold: replace when wear is 3 or more."),
        ("group-liu", "It has a single threshold of queue for each value of working."),
        ("standby-repair", "It has no single threshold: the best action changes more than once as wear rises."),
        ("failures-improving", "It needs no threshold: the best action does not depend on failures."),
    ],
)
def test_compile_says_how_simple_the_rule_is_and_leaves_the_conditions_to_show(example, line, tmp_path):
    printed = wearwatch("compile", models.EXAMPLES / f"{example}.toml", "-o", tmp_path / "t.json").stdout
    assert (printed.splitlines()[1], "conditions" in printed) == (line, False)
    assert "The paper's conditions" in wearwatch("show", tmp_path / "t.json").stdout


def test_the_picture_of_a_wear_limit_has_the_sensors_readings(tmp_path):
    (tmp_path / "m.toml").write_text("bands = [2.8, 4.5, 7.1, 11]\n" + (LIU.parent / "wear-tijms.toml").read_text())
    output("compile", tmp_path / "m.toml")
    output("show", tmp_path / "m.table.json", "--plot", tmp_path / "m.svg")
    assert "<!-- 7.1 -->" in (tmp_path / "m.svg").read_text()
