"""Lives as plants record them. The files in lives/ are invented, and their right values come from a separate fit."""

import csv
from datetime import date, timedelta
from itertools import product
from pathlib import Path

import numpy as np
import pytest

import wearwatch
from policytables.errors import InputError
from policytables.fitting import fit_history
from tests.support.histories import fitted, options_of, read
from wearwatch.analysis.choosing import choose_kinds

FOLDER = Path(__file__).parent / "lives"
DAYS = " --time-unit day"
PARTS = {"seal": (4.035, 201.1), "bearing": (4.156, 430.2), "coupling": (3.991, 308.4), "impeller": (3.353, 565.3)}
RIGHT = [
    ("meter-first-life.csv", "--start unknown", (3.125, 1900)),
    ("meter-first-life.csv", "--retired auto", (3.125, 1900)),
    ("retired.csv", "--retired auto" + DAYS, (3.114, 149.9)),
    ("retired.csv", "--retired 'fan 7,FAN-08'" + DAYS, (3.114, 149.9)),
    ("fitted-removed.csv", "--end 2024-11-04" + DAYS, (3.401, 340.6)),
    (
        "fitted-removed.csv",
        "--column installed=installed --column removed=REMOVED --end 2024-11-04" + DAYS,
        (3.401, 340.6),
    ),
    ("entry-age.csv", "", (0.762, 32.14)),
    ("quantity.csv", "", (2.883, 1622)),
    ("life-unit.csv", "", (3.72, 46848)),
    ("lip-seal.csv", DAYS, (2.603, 147.9)),
    *(("components.csv", f"--where Component={part}" + DAYS, life) for part, life in PARTS.items()),
    *(("free-text.csv", f"--part x={part},other" + DAYS, life) for part, life in PARTS.items()),
    ("free-text.csv", "--where 'Description=*IMPELLER*'" + DAYS, PARTS["impeller"]),
    (
        "free-text.csv",
        "--column event=Description --event '*impeller*=failure' --event '*=ignore'" + DAYS,
        PARTS["impeller"],
    ),
]
REFUSED = [
    ("meter-first-life.csv", "", "--start unknown"),
    ("retired.csv", "", "'FAN-7', 'FAN-8'.*--retired auto"),
    ("retired.csv", "--retired FAN-7", "'FAN-8'.*--retired auto"),
    ("retired.csv", "--retired FAN-77", "no machine is named"),
    ("retired.csv", "--time-unit km", "dates, which cannot give km"),
    ("fitted-removed.csv", "--column time=Installed --column finished=Removed", "--column removed=Removed"),
    ("fitted-removed.csv", "--column installed=Installed --column time=Removed", "installed and removed"),
    ("entry-age.csv", "--column value=entry", "--column entry=NAME"),
    ("components.csv", "", "4 parts.*--where.*wearwatch setup.*--column part=-"),
    ("components.csv", "--column entry=Component", "--column"),
    ("quantity.csv", "--column entry=Count", "entry needs a row for each life"),
    ("free-text.csv", "--part a=seal --part b=bearing", "2 parts"),
    ("free-text.csv", "--part a=gasket", "no row has any of those words"),
]


def life_of(path, arguments=""):
    return tuple(fitted("age", path, arguments).estimates.values())


def write(path, *rows):
    with path.open("w", newline="") as file:
        csv.writer(file).writerows(rows)
    return path


def rows_in(name):
    return list(csv.reader((FOLDER / name).read_text().splitlines()))


def day(number):
    return date(2015, 1, 1) + timedelta(days=int(number))


@pytest.mark.parametrize(("name", "arguments", "right"), RIGHT)
def test_a_record_gives_its_true_life(name, arguments, right):
    assert life_of(FOLDER / name, arguments) == pytest.approx(right, rel=4e-4)


@pytest.mark.parametrize(("name", "arguments", "message"), REFUSED)
def test_a_record_with_two_explanations_stops_and_names_the_flag(name, arguments, message):
    with pytest.raises(InputError, match=message):
        fitted("age", FOLDER / name, arguments)


def test_every_form_of_one_plants_record_gives_the_same_life(tmp_path):
    random = np.random.default_rng(3)
    log, planned, lives, items = [], [], [], []
    for machine in range(30):
        born = int(random.integers(1, 100))
        planned.append([f"m-{machine:03}", day(born)])
        while born is not None:
            length = int(200 * random.weibull(2.5)) + 1
            end = born + min(length, 250)
            event = "end" if end > 1500 else "failure" if length < 250 else "replaced"
            lives.append([f"M{machine}", day(born), "" if event == "end" else day(end), event.replace("end", "")])
            items.append([min(end, 1500) - born, event])
            if event == "failure":
                log.append([f"M{machine}", f"{day(end)} 00:00"])
            if event != "end":
                planned.append([f"m-{machine:03}", day(end)])
            born = None if event == "end" else end
    true = life_of(write(tmp_path / "items.csv", ["age", "event"], *(each for each in items if each[0])))
    until = f"--end {day(1500)}" + DAYS
    assert life_of(
        write(tmp_path / "l.csv", ["Machine", "Date fitted", "RemovalDate", "Event"], *lives), until
    ) == pytest.approx(true)
    second = write(tmp_path / "p.csv", ["Wo", "Wann"], *planned)
    assert life_of(write(tmp_path / "f.csv", ["Asset", "Date"], *log), f"--planned {second} {until}") == pytest.approx(
        true
    )


def test_lives_that_began_before_the_record_count_only_from_its_start(tmp_path):
    random = np.random.default_rng(1)
    born, lengths = random.uniform(0, 2000, 6000), 900 * random.weibull(2, 6000) + 1
    seen = [
        (int(start), int(start + length)) for start, length in zip(born, lengths, strict=True) if start + length > 1801
    ]
    rows = [[day(start), day(end) if end <= 2200 else ""] for start, end in seen]
    path = write(tmp_path / "h.csv", ["Installed", "Removed"], *rows)
    assert life_of(path, f"--start {day(1800)} --end {day(2200)}" + DAYS) == pytest.approx((2, 900), rel=0.06)


def test_a_failure_with_no_removal_is_refused(tmp_path):
    path = write(tmp_path / "h.csv", *rows_in("fitted-removed.csv"), ["POS-9", "2022-01-01", "", "failure"])
    with pytest.raises(InputError, match="say failure, but have no removal"):
        fitted("age", path)


def test_a_sound_plant_is_seldom_taken_for_one_with_retired_machines_or_old_meters(tmp_path):
    stops = 0
    for shape, span, seed in product((0.7, 1, 3), (1, 8), range(20)):
        ends = np.cumsum(200 * np.random.default_rng(seed).weibull(shape, (12, 60)), axis=1)
        events = [(machine, time) for machine, own in enumerate(ends) for time in own if time < 200 * span]
        for spell in (day, float):
            try:
                fitted("age", write(tmp_path / "h.csv", ["Asset", "Time"], *((m, spell(t)) for m, t in events)))
            except InputError as error:
                stops += "--retired" in str(error) or "--start unknown" in str(error)
    assert stops <= 0.02 * 240


def test_the_record_ends_with_the_file_and_not_with_the_chosen_part():
    table = wearwatch.compile_model(
        wearwatch.parse_model(
            {"kind": "age", "time_unit": "day", "shape": 4, "scale": 200, "replacement_cost": 1, "failure_cost": 5}
        )
    )
    units = wearwatch.forecast(table, FOLDER / "where-ages.csv", where={"Component": "seal"}).units
    assert [(unit.unit, unit.age) for unit in units] == list(
        zip([f"PU-{n}" for n in range(1, 8)], [344, 291, 178, 280, 298, 290, None], strict=True)
    )


def test_a_choice_of_machines_or_of_years_adds_no_others(tmp_path):
    header, *rows = rows_in("components.csv")
    path = write(tmp_path / "h.csv", [*header, "Site", "In"], *([*row, row[0] > "PU-3", row[1][:4]] for row in rows))
    assert read("age", path, "--where Site=True --where Component=seal").spellings == ["PU-4", "PU-5", "PU-6"]
    early = read("age", path, "--where In=2021,2022 --column part=-")
    assert early.spell_moment(early.extent.last) < "2023"


@pytest.mark.parametrize("kind", ["age", "failure-count"])
def test_orders_for_two_parts_on_one_day_are_no_repeats(kind):
    assert len(read(kind, FOLDER / "same-day.csv", "--column part=-").table["time"]) == 6


def test_words_match_whole_and_rows_that_fit_two_parts_are_counted(tmp_path):
    texts = ["Seals leaking", "sealant on frame", "seal and brg", "Gleitringdichtung", "BRG#2 hot"]
    path = write(
        tmp_path / "h.csv", ["Asset", "Date", "Text"], *(["A", day(9 * n), text] for n, text in enumerate(texts))
    )
    history = read("age", path, "--column part=Text --part 'seal=seal,*dichtung'")
    assert history.table["line"].tolist() == [2, 4, 5]
    with pytest.raises(InputError, match="2 parts"):
        read("age", path, "--column part=Text --part seal=seal --part bearing=brg")


def test_miles_never_become_hours(tmp_path):
    model = tmp_path / "m.toml"
    costs = "replacement_cost = 1\nfailure_cost = 5\n"
    model.write_text(f'time_unit = "hour"\n{costs}')
    with pytest.raises(InputError, match="miles cannot be turned into hours"):
        wearwatch.fit("age", FOLDER / "life-unit.csv", into=model, samples=0)
    for line, unit, scale in (("", "mile", 46848), ('time_unit = "km"\n', "km", 46848 * 1.609344)):
        model.write_text(line + costs)
        wearwatch.fit("age", FOLDER / "life-unit.csv", into=model, samples=0)
        written = wearwatch.load_model(model)
        assert (written.time_unit, written.scale, written.ages) == (unit, pytest.approx(scale, rel=1e-4), "use")


@pytest.mark.parametrize("arguments", ["--event '*=ignore'", "--event Inspection=reading"])
def test_costs_are_no_sensors(arguments):
    choice = choose_kinds(
        FOLDER / "costs-as-sensors.csv", options_of(f"--column event=Type --event Corrective=failure {arguments}")
    )
    assert "health" in choice.refusals


def test_a_wide_sheet_keeps_an_asset_that_mostly_has_no_data(tmp_path):
    rows = [[day(7 * n), n % 4, n % 3 if n > 14 else "No Data", f"remark {n}"] for n in range(20)]
    history = read("wear-limit", write(tmp_path / "h.csv", ["Date", "P1", "P2", "Seen"], *rows), "--wide")
    fit_history("wear-limit", history, options_of("--wide"))
    assert history.spellings == ["P1", "P2"]
    assert any("'Seen'" in note for note in history.account.notes)
    assert any("No Data" in reason for reason in history.left_out.counts())


@pytest.mark.parametrize(
    ("heading", "cell"), [("Remarks", "lip torn"), ("Cost", "120"), ("Torque", "1.5"), ("Spare", "")]
)
def test_a_column_with_no_role_refuses_nothing(heading, cell, tmp_path):
    header, *rows = rows_in("life-unit.csv")
    path = write(tmp_path / "h.csv", [*header, heading], *([*row, cell] for row in rows))
    assert life_of(path) == life_of(FOLDER / "life-unit.csv")
