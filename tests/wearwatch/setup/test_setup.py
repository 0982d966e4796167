"""`setup`, as a planner runs it."""

import csv
import json
import os
import pty
import subprocess
import time
from datetime import UTC, datetime

import pytest

from agent.site import load_site
from policytables.history.lives import Ending
from policytables.service import ServedLife
from tests.policytables.history.test_lives import FOLDER, PARTS, day, rows_in, write
from tests.support.servers import WEARWATCH, Process, eventually, free_port, get, wearwatch
from wearwatch.setup.records import Records, since_the_export

DAY = 86400
COST = ("--cost", "800,4000")


def setup(folder, *arguments):
    run = wearwatch("setup", folder / "plant", *arguments, "--json")
    assert run.returncode == 0, run.stderr
    result = json.loads(run.stdout)
    return {part["part"]: part for part in result["parts"]}, {asset["name"]: asset for asset in result["assets"]}


def lives(parts):
    return {name: pytest.approx((part["shape"], part["scale"]), rel=4e-4) for name, part in parts.items()}


def days_since(text):
    return (time.time() - datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp()) / DAY


def test_each_part_gets_its_model_and_each_asset_its_true_age(tmp_path):
    parts, _ = setup(tmp_path, FOLDER / "components.csv", *COST, "--cost", "Impeller=800,700")
    assert lives(parts) == PARTS
    assert (next(iter(parts)), parts["impeller"]["replace_at"]) == ("seal", None)
    page = (tmp_path / "plant/plan.html").read_text()
    assert (page.count("<img"), page.count("Running to failure is best")) == (4, 1)
    _, assets = setup(tmp_path / "other", FOLDER / "where-ages.csv", *COST)
    assert assets["PU-1-seal"]["age"] == pytest.approx(344 + days_since("2024-11-15"), abs=0.01)
    assert assets["PU-7-seal"] == {"name": "PU-7-seal", "machine": "PU-7", "part": "seal", "age": None}


def test_with_no_terminal_every_missing_flag_is_named_at_once_and_nothing_is_written(tmp_path):
    _, *rows = rows_in("free-text.csv")
    orders = [
        [*row, "CM" if n % 9 else "PM", "CANCELLED" if n == 7 else "CLOSED", 90 + n] for n, row in enumerate(rows)
    ]
    path = write(tmp_path / "h.csv", ["FLOC", "Date", "Short text", "Order type", "Status", "Cost"], *orders)
    run = wearwatch("setup", tmp_path / "plant", path)
    for flag in (
        "unit=FLOC",
        "event=Order type",
        "cm=failure",
        "status=CLOSED",
        "--part seal=seal",
        "--cost",
        "median cost",
    ):
        assert flag in run.stderr
    assert (run.returncode, (tmp_path / "plant").exists()) == (2, False)


def test_at_a_terminal_it_asks_and_saves_the_answers(tmp_path):
    ours, theirs = pty.openpty()
    command = [*WEARWATCH, "setup", tmp_path / "plant", FOLDER / "free-text.csv"]
    with subprocess.Popen(command, stdin=theirs, stderr=theirs, stdout=subprocess.DEVNULL) as process:
        os.write(ours, b"\nseal+gland, bearing\nmuch\n800,4000\n\n")
        assert process.wait(60) == 0
    asked = os.read(ours, 10_000).decode()
    os.close(ours)
    os.close(theirs)
    assert ("seal (46)" in asked, "lost production" in asked, "found 'much'" in asked) == (True, True, True)
    assert lives(setup(tmp_path)[0]) == {name: PARTS[name] for name in ("seal", "bearing")}


@pytest.mark.parametrize(("first_until", "second_from"), [("2023", "2000"), ("2023", "2022"), ("2023", "2023")])
def test_a_newer_export_counts_no_life_twice(first_until, second_from, tmp_path):
    header, *rows = rows_in("components.csv")
    before, _ = setup(
        tmp_path, write(tmp_path / "a.csv", header, *(row for row in rows if row[1] < first_until)), *COST
    )
    newer = write(tmp_path / "b.csv", header, *(row for row in rows if row[1] > second_from))
    parts, assets = setup(tmp_path, newer)
    assert lives(parts) == PARTS
    assert parts["seal"]["replace_at_was"] == before["seal"]["replace_at"]
    _, whole = setup(tmp_path / "whole", FOLDER / "components.csv", *COST)
    assert {name: each["age"] for name, each in assets.items()} == pytest.approx(
        {n: each["age"] for n, each in whole.items()}, abs=0.01
    )
    assert lives(setup(tmp_path)[0]) == PARTS
    newer.unlink()
    assert lives(setup(tmp_path)[0]) == PARTS


def test_the_span_of_an_earlier_export_does_not_cut_a_newer_one(tmp_path):
    header, *rows = rows_in("components.csv")
    earlier = write(tmp_path / "a.csv", header, *(row for row in rows if row[1] < "2023"))
    setup(tmp_path, earlier, *COST, "--start", "2020-10-01", "--end", "2022-12-31")
    parts, _ = setup(tmp_path, write(tmp_path / "b.csv", header, *(row for row in rows if row[1] > "2023")))
    whole, _ = setup(tmp_path / "whole", FOLDER / "components.csv", *COST, "--start", "2020-10-01")
    assert lives(parts) == {name: (part["shape"], part["scale"]) for name, part in whole.items()}


@pytest.mark.parametrize("since", ["2000", "2023"])
@pytest.mark.parametrize(("place", "dropped"), [(0, {"PU-4", "PU-5", "PU-6"}), (0, {"PU-1"}), (2, {"seal"})])
def test_what_a_new_export_does_not_cover_is_not_taken_to_have_run_on(since, place, dropped, tmp_path):
    header, *rows = rows_in("components.csv")
    _, before = setup(tmp_path, FOLDER / "components.csv", *COST)
    some = write(tmp_path / "b.csv", header, *(row for row in rows if row[1] > since and row[place] not in dropped))
    parts, assets = setup(tmp_path, some)
    for name, (shape, scale) in PARTS.items():
        assert (parts[name]["shape"], parts[name]["scale"]) == pytest.approx((shape, scale), rel=0.02)
    for name, asset in assets.items():
        assert asset["age"] == pytest.approx(before.pop(name)["age"], abs=0.01)
    assert not before
    assert f"no row for {sorted(dropped)}" in wearwatch("setup", tmp_path / "plant").stdout


def test_machines_that_a_later_export_lacks_keep_their_lives_as_they_were(tmp_path):
    header, *rows = rows_in("components.csv")
    setup(tmp_path, write(tmp_path / "a.csv", header, *(row for row in rows if row[1] < "2023")), *COST)
    some = write(tmp_path / "b.csv", header, *(row for row in rows if row[1] > "2023" and row[0] < "PU-4"))
    run = wearwatch("setup", tmp_path / "plant", some, "--json")
    assert "no row for ['PU-4', 'PU-5', 'PU-6']" in run.stderr
    seal = next(part for part in json.loads(run.stdout)["parts"] if part["part"] == "seal")
    assert seal["scale"] == pytest.approx(PARTS["seal"][1], rel=0.1)


def test_a_short_export_leaves_its_quiet_machines_running(tmp_path):
    header, *rows = rows_in("components.csv")
    rows.sort(key=lambda row: row[1])
    setup(tmp_path, write(tmp_path / "a.csv", header, *rows[:-5]), *COST)
    assert lives(setup(tmp_path, write(tmp_path / "b.csv", header, *rows[-5:]))[0]) == PARTS
    quiet = sorted({row[0] for row in rows} - {row[0] for row in rows[-5:]})
    warnings = wearwatch("setup", tmp_path / "plant").stdout.splitlines()
    (warning,) = (line for line in warnings if "Chance explains that" in line)
    assert quiet
    assert all(name in warning for name in quiet)


def test_an_older_export_does_not_put_the_plant_back_unless_that_is_meant(tmp_path):
    header, *rows = rows_in("components.csv")
    older = write(tmp_path / "a.csv", header, *(row for row in rows if row[1] < "2023"))
    setup(tmp_path, FOLDER / "components.csv", *COST)
    run = wearwatch("setup", tmp_path / "plant", older)
    assert (run.returncode, "before the export that was last read" in run.stderr) == (2, True)
    assert lives(setup(tmp_path)[0]) == PARTS
    alone, _ = setup(tmp_path / "alone", older, *COST, "--end", "2022-12-31")
    parts, _ = setup(tmp_path, older, "--end", "2022-12-31")
    assert [parts[name]["scale"] for name in PARTS] == [alone[name]["scale"] for name in PARTS]


def test_a_meter_beside_the_dates_is_offered_and_gets_a_folder_of_its_own(tmp_path):
    rows = [[f"Bus {n % 2}", day(40 * n + n * n), 9000 * n + 70 * n * n] for n in range(1, 15)]
    export = write(tmp_path / "h.csv", ["Asset", "Date", "Odometer (km)"], *rows)
    run = wearwatch("setup", tmp_path / "plant", export, *COST)
    assert ("--column 'time=Odometer (km)'" in run.stdout, "event=" in run.stdout) == (True, False)
    site = (tmp_path / "plant/site.toml").read_text()
    by_meter = ("--column", "time=Odometer (km)", "--start", "unknown")
    assert "choose another folder" in wearwatch("setup", tmp_path / "plant", *by_meter).stderr
    assert (tmp_path / "plant/site.toml").read_text() == site
    run = wearwatch("setup", tmp_path / "other", export, *COST, *by_meter)
    assert (run.returncode, "finished=" in run.stdout) == (0, False)


@pytest.mark.parametrize(("stale", "warning"), [("", ""), ("f", "The first file ends"), ("p", "The planned file ends")])
def test_a_file_that_ends_long_before_the_other_is_named(stale, warning, tmp_path):
    for name, offset in (("f", 0), ("p", 3)):
        rows = ([f"M{n % 4}", day(10 * n + offset)] for n in range(40 if name == stale else 60))
        write(tmp_path / f"{name}.csv", ["Asset", "Date"], *rows)
    run = wearwatch("setup", tmp_path / "plant", tmp_path / "f.csv", "--planned", tmp_path / "p.csv", *COST)
    assert (run.returncode, "file ends" in run.stdout, warning in run.stdout) == (0, bool(stale), True)


@pytest.mark.parametrize(("heading", "meaning"), [("Bauteil", "replaced"), ("Schicht", "ignore")])
def test_planned_work_on_a_named_part_is_likeliest_its_change(heading, meaning, tmp_path):
    rows = ([f"M{n % 4}", day(10 * n), "Störung" if n % 3 else "Wartung", "A"] for n in range(40))
    export = write(tmp_path / "h.csv", ["Asset", "Date", "Auftragsart", heading], *rows)
    assert f"wartung={meaning}" in wearwatch("setup", tmp_path / "plant", export, *COST).stderr.splitlines()[-1]


def test_a_refit_keeps_what_the_user_has_edited(tmp_path):
    def edit(name, old, new):
        path = tmp_path / "plant" / name
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new, 1))

    header, *rows = rows_in("components.csv")
    export = write(tmp_path / "h.csv", header, *rows)
    setup(tmp_path, export, *COST)
    edit("seal.toml", "failure_cost = 4000", "failure_cost = 9000  # with the lost batch")
    edit("bearing.toml", "shape = 4.1", "shape = 2.1")
    edit("site.toml", 'mode = "advise"', 'instructions = "Lock out."\nmode = "act"')
    edit("site.toml", '    "PU-2-seal",\n', "")
    edit("site.toml", '"PU-2-seal" = ', "# ")
    edit("site.toml", '"PU-3-seal" = ', '"PU-3-seal" = 2024-12-24  # was ')
    edit("site.toml", '"PU-1-seal" = ', '"PU-1-seal" = 2024-11-20  # was ')
    newer = [[machine, "2024-12-01", "seal"] for machine in ("PU-1", "PU-2", "PU-3", "PU/8 #new")]
    write(export, header, *rows, *newer)
    parts, assets = setup(tmp_path, "--retired", "PU-6")
    assert "failure_cost = 9000  # with the lost batch" in (tmp_path / "plant/seal.toml").read_text()
    assert parts["bearing"]["shape"] == pytest.approx(2.156, abs=1e-3)
    site = load_site(tmp_path / "plant/site.toml")
    assert (site.assets["PU-8-new-seal"].settings.instructions, "PU-2-seal" in assets, "PU-6-seal" in assets) == (
        "Lock out.",
        False,
        False,
    )
    ages = [assets[name]["age"] for name in ("PU-1-seal", "PU-3-seal", "PU-8-new-bearing")]
    assert ages == pytest.approx([days_since("2024-12-01"), days_since("2024-12-24"), None], abs=0.01)


def test_any_name_makes_a_valid_asset_and_stays_text(tmp_path):
    machines = ["A/1", "A+1", 'Ü "2" {x}', "#", "x" * 300, "<b>"]
    parts = ["site", "../up", "<script>"]
    rows = [
        [machine, day(40 * n + 3 * place), part]
        for place, machine in enumerate(machines)
        for n in range(3)
        for part in parts
    ]
    found, assets = setup(tmp_path, write(tmp_path / "h.csv", ["Asset", "Date", "Part"], *rows), *COST)
    assert (len(found), len(assets)) == (3, 18)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["h.csv", "plant"]
    assert "<script" not in (tmp_path / "plant/plan.html").read_text()


def test_too_few_failures_order_nothing_until_there_is_a_guess(tmp_path):
    parts, assets = setup(tmp_path, FOLDER / "same-day.csv", *COST)
    assert (parts["hose"]["shape"], parts["hose"]["replace_at"], len(assets)) == (None, None, 3)
    assert "Too few failures" in (tmp_path / "plant/plan.html").read_text()
    with (tmp_path / "plant/hose.toml").open("a") as model:
        model.write("guess = { shape = 3, mean_life = 120 }\n")
    assert 30 < setup(tmp_path)[0]["hose"]["replace_at"] < 120


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("meter-first-life.csv", ["--start", "unknown", "--time-unit", "hour"]),
        ("life-unit.csv", []),
        ("fitted-removed.csv", []),
    ],
)
def test_other_forms_of_record_give_a_valid_site(name, flags, tmp_path):
    parts, assets = setup(tmp_path, FOLDER / name, *COST, *flags)
    assert parts["part"]["replace_at"] > 0
    assert len(assets) == (len({row[0] for row in rows_in(name)[1:]}) if name != "life-unit.csv" else 1)
    assert "is valid" in wearwatch("check", tmp_path / "plant/site.toml").stdout


def test_a_folder_with_someone_elses_site_is_left_alone(tmp_path):
    (tmp_path / "site.toml").write_text("mine")
    run = wearwatch("setup", tmp_path, FOLDER / "components.csv", *COST)
    assert (run.returncode, (tmp_path / "site.toml").read_text()) == (2, "mine")


def test_the_journal_adds_only_what_came_after_the_export():
    records = Records("day", True, False, 0, 100, [])
    served = [
        ServedLife(30, 50, True, 70 * DAY, 90 * DAY),
        ServedLife(0, 60, True, 90 * DAY, 150 * DAY),
        ServedLife(0, 20, False, 150 * DAY, 170 * DAY),
        ServedLife(0, 9, True, 170 * DAY, 179 * DAY, is_unsure=True),
    ]
    added = [(life.entry, life.age, life.ending is Ending.FAILURE) for life in since_the_export(served, 1, records, 0)]
    assert added == [(12, 60, True), (0, 20, False)]


def test_the_plant_runs_with_no_broker(running, tmp_path):
    _, assets = setup(tmp_path, FOLDER / "where-ages.csv", *COST)
    site, port = tmp_path / "plant/site.toml", free_port()
    site.write_text(f'listen = "127.0.0.1:{port}"\n' + site.read_text().replace('"advise"', '"act"', 1))

    def shown():
        return {each["name"]: each for each in json.loads(wearwatch("status", site, "--json").stdout)["assets"]}

    def start():
        agent = running(Process([*WEARWATCH, "run", site], tmp_path / "agent.log"))
        eventually(lambda: get(port, "/readyz")[0] == 200)
        return agent

    agent = start()
    eventually(lambda: shown()["PU-1-seal"]["command"])
    now = shown()
    assert now["PU-1-seal"]["state"]["age"] == pytest.approx(assets["PU-1-seal"]["age"], abs=0.01)
    assert (list(now["PU-7-seal"]["alerts"]), now["PU-7-seal"]["command"]) == (["age_in_doubt"], None)
    assert "mqtt_connected" not in get(port, "/metrics")[1]
    for request in (["ack", site, "PU-1-seal", "done"], ["set", site, "PU-7-seal", "age=3d"], ["reload", site]):
        assert wearwatch(*request).returncode == 0
    agent.kill()
    assert "start the agent" in wearwatch("ack", site, "PU-2-seal", "done").stderr
    start()
    now = shown()
    assert [(round(now[name]["state"]["age"]), list(now[name]["alerts"])) for name in ("PU-1-seal", "PU-7-seal")] == [
        (0, []),
        (3, []),
    ]
    assert now["PU-2-seal"]["command"]["id"] in wearwatch("history", site, "--json").stdout
    events = [row["event"] for row in csv.DictReader(wearwatch("history", site, "--csv").stdout.splitlines())]
    assert not {"session_lost", "broker_rewound", "state_lost"} & set(events)
    assert round(setup(tmp_path)[1]["PU-1-seal"]["age"]) == 0
    assert "mqtt = false" in wearwatch("simulate", site).stderr
