"""Histories as people keep them."""

import datetime
import re

import openpyxl
import pytest

from policytables.errors import InputError
from policytables.fitting import fit
from policytables.history import sheet
from policytables.history.options import Options

DAYS = [datetime.datetime(2026, 1, 5) + datetime.timedelta(weeks=week) for week in range(6)]
READINGS = {"Kühler": [1.5, 2.25, 1200.5, 1.25, 1300.0, 2500.75], "b": [1.0, 1.5, 1.75, 1100.5, 1400.25, 2100.0]}
ROWS = [(unit, day, value) for unit, values in READINGS.items() for day, value in zip(DAYS, values, strict=True)]
BANDS = [1000, 2000]
CLEAN = [[3 / 6, 3 / 6, 0], [1 / 4, 1 / 4, 2 / 4]]


def text(separator=",", date="%Y-%m-%d", number=str, header=("unit", "time", "value"), rows=ROWS):
    lines = [header, *((unit, day.strftime(date), number(value)) for unit, day, value in rows)]
    return "\n".join(separator.join(line) for line in lines) + "\n"


@pytest.fixture
def run(tmp_path):
    def run(content, kind="wear-limit", **options):
        (tmp_path / "h").write_bytes(content if isinstance(content, bytes) else content.encode())
        return fit(kind, tmp_path / "h", Options(**({"bands": BANDS} if kind == "wear-limit" else {}) | options))

    return run


def german(value):
    return f"{value:,}".translate(str.maketrans(",.", ".,"))


@pytest.mark.parametrize(
    "content",
    [
        *(text().encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")),
        *(text().replace("\n", ending) for ending in ("\r\n", "\r", "\n\n", "\n,,\n", ",\n")),
        *(text(separator) for separator in ("\t", "|", "; ", "   ")),
        text(";", "%d.%m.%Y", german),
        text(";", number=lambda value: f"{value:,}".replace(",", "\u00a0").replace(".", ",")),
        text(number=lambda value: f'"{value:,}"'),
        *(
            text(";", date)
            for date in ("%d/%m/%Y", "%m/%d/%y", "%Y%m%d", "%d-%b-%y", "%a, %B %d, %Y", "%Y/%m/%d %H:%M")
        ),
        *(text(";", date) for date in ("%m/%d/%Y %I:%M %p", "%Y-%m-%dT%H:%M:%S+01:00", "%Y-%m-%dT%H:%M:%S.000Z")),
        text(header=(" Asset", "DATE", "Value (mm/s)")),
        "sep=;\nRounds, by unit and time\n\n" + text(";"),
        text(rows=ROWS[::-1]),
        text(";", "%d.%m.%Y;%H:%M", header=("unit", "Date", "Time", "value")),
        text().replace("Kühler", "Ku\u0308hler", 2).replace("\nb,", "\nb.,", 1).replace("\nb,", "\n\uff42,", 1),
        text().translate({ord(plain): ord(plain) + 0xFEE0 for plain in "12.-"}),
        text(rows=[(unit.upper() if value > 2 else f" {unit} ", day, value) for unit, day, value in ROWS]),
    ],
    ids=lambda content: repr(content[14:50]),
)
def test_a_history_however_it_is_saved_gives_the_clean_result(run, content):
    result = run(content)
    assert result.estimates["wear"] == CLEAN
    assert (result.evidence["period"], result.evidence["left_out"]) == (168, {})


def test_a_slip_in_a_units_name_is_pointed_out(run):
    assert "The unit 'kuhler' has only one row. If it is 'kühler'" in run(text().replace("ü", "u", 1)).warnings[0]
    assert "only one row" not in str(run(text() + "Kühler 2,2026-01-05,1\n").warnings)


def test_a_missing_repair_is_not_taken_for_a_long_one(run):
    events = [(100, "failure"), (102, "repaired"), (200, "failure"), (300, "failure"), (302, "repaired")]
    result = run("time,event\n" + "".join(f"{time},{event}\n" for time, event in events), "failure-count")
    assert result.estimates["mean_repair_time"] == pytest.approx(2)
    assert "1 failures follow another with no repair between" in str(result.warnings)


def test_times_that_start_far_from_0_draw_a_warning(run):
    assert "first row at 45000" in str(run("time\n45000\n45020\n45035\n", "failure-count").warnings)


def test_a_server_that_was_replaced_is_up_again(run):
    history = "unit,time,event\na,10,failure\na,12,{}\na,20,failure\n"
    replaced, repaired = (run(history.format(word), "group-replacement") for word in ("Replaced", "repaired"))
    assert replaced.estimates == repaired.estimates == {"failure_rate": 2 / 18, "replacement_rate": 0.5}


def test_a_workbook_with_a_date_and_a_time_of_day(run, tmp_path):
    book = openpyxl.Workbook()
    for row in [("Unit", "Date", "Time", "Value"), *((u, day, datetime.time(8), value) for u, day, value in ROWS)]:
        book.active.append(row)
    book.save(tmp_path / "h.xlsx")
    assert run((tmp_path / "h.xlsx").read_bytes()).estimates["wear"] == CLEAN


def test_a_workbook_with_a_cover_sheet_and_a_title(run, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Cover"])
    rounds = book.create_sheet("Rounds")
    for row in [("Weekly rounds",), (), ("Unit", "Date", "Value"), *ROWS, ("Total", None, 12)]:
        rounds.append(row)
    book.save(tmp_path / "h.xlsx")
    result = run((tmp_path / "h.xlsx").read_bytes())
    assert result.estimates["wear"] == CLEAN
    assert result.warnings[0].startswith("Left out 1 row (16): the time is not a date")


def test_every_row_left_out_is_counted_and_explained(run):
    extra = "b,2026-01-05,1.0\nb,soon,1\n,2026-01-05,1\nb,2026-01-06,n/a\nb,2026-01-07,-999\nb,2026-01-08,1,5\n"
    result = run(text() + extra + "b,2026-01-09,1\nb,2026-03-01,2200\n", missing=["-999"], period="1w")
    assert result.estimates["wear"] == CLEAN
    assert (result.evidence["rows"], list(result.evidence["left_out"].values())) == (20, [1] * 8)
    assert "Left out 1 row (15): the time is not a date, as in 'soon'." in result.warnings


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("unit,time,value\na,01/02/2026,1\na,01/03/2026,2\n", {}, "--date-order dmy or mdy"),
        ("unit;time;value\na;1;1,234\na;2;2,345\n", {}, "--decimal"),
        ("unit;time;value\na;1;1.234\na;2;2.345\n", {}, "--decimal"),
        ('unit,time,value\na,1.234,"1,234"\n', {}, "'1,234' may have a decimal mark"),
        ('unit,time,value\na,"1,234",1.234\n', {}, "'1,234' may have a decimal mark"),
        (text(header=("Pump", "time", "value")), {}, "has no unit column; its columns are ['Pump', 'time', 'value']"),
        (text(), {"columns": {"value": "rms"}}, "has no column 'rms'"),
        ("unit,time,value,value\na,1,1,2\n", {}, "two columns named 'value'"),
        (text(), {"bands": []}, "row 2: 1.5 is not a level"),
        (text(), {"events": {"x": "broke"}}, "'broke' is not an event"),
        ("unit,time,value\na,1,1\na,2,1\n", {"period": "1d"}, "give theirs with --time-unit"),
        ("", {}, "is empty"),
        ("unit,time,value\n", {}, "has 0 usable rows"),
        (b"PK\x03\x04junk", {}, "is not a workbook"),
        (bytes(range(256)), {}, "has no time column"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_what_is_ambiguous_or_unusable_gets_a_message(run, content, options, message):
    with pytest.raises(InputError, match=re.escape(message)):
        run(content, **options)


def test_the_options_settle_what_was_ambiguous(run):
    content = "unit;time;value\na;01/02/2026;1,234\na;01/03/2026;2,345\n"
    result = run(content, date_order="mdy", decimal=".", bands=[2000])
    assert (result.evidence["period"], result.estimates["wear"]) == (24, [[0, 1]])


def test_too_many_rows_are_refused_before_any_is_parsed(run, monkeypatch):
    monkeypatch.setattr(sheet, "MAX_ROWS", 10)
    with pytest.raises(InputError, match="more than the limit"):
        run("x\n" * 100)


def test_readings_that_fall_with_wear(run):
    assert run(text(number=lambda value: str(5000 - value)), bands=[4000, 3000]).estimates["wear"] == CLEAN


def test_a_level_never_seen_gets_no_row(run):
    result = run(text(), bands=[1000, 1500, 2000])
    assert (result.estimates["wear"][2], result.intervals["wear"][2]) == (None, None)
    assert any("No unit was seen to go on from level 2" in warning for warning in result.warnings)


def test_a_value_beside_a_replacement_is_the_new_units_only_if_it_shows_less_wear(run):
    before = "unit,time,value,event\na,0,0,\na,1,1,\na,2,1,replaced\na,3,1,\n"
    after = "unit,time,value,event\na,0,0,\na,1,1,\na,2,1,\na,2,0,Replaced\na,3,1,\n"
    assert run(before, bands=[1, 2]).estimates == run(after, bands=[1, 2]).estimates == {"wear": [[0, 1, 0], [0, 1, 0]]}


def test_dense_readings_are_thinned_to_the_period(run):
    result = run(
        "time,value\n" + "".join(f"{minute},{minute // 25}\n" for minute in range(51)), bands=[1, 2], period="10"
    )
    assert result.estimates["wear"] == [[2 / 3, 1 / 3, 0], [0, 1 / 2, 1 / 2]]


def test_times_between_failures_are_the_same_as_their_totals(run):
    gaps = [50, 20, 20, 40, 10, 15, 5]
    between = "time\n" + "\n".join(map(str, gaps))
    totals = "time\n" + "\n".join(str(sum(gaps[: n + 1])) for n in range(7))
    result = run(between, "failure-count", times="between")
    assert result.estimates == run(totals, "failure-count").estimates
    assert "mean_repair_time" not in result.estimates
    for warning in ("Too few events", "No significant trend", "cannot show mean_repair_time"):
        assert warning in " ".join(result.warnings)
    with pytest.raises(InputError, match="--times"):
        run(between, "failure-count")


def test_units_that_never_failed_count_as_exposure(run):
    content = "unit,time,event\na,10,broke\na,12,fixed\nb,50,broke\nb,50,fixed\nc,100,end\n"
    for units, exposure in ((None, 298), (5, 498)):
        result = run(content, "group-replacement", events={"Broke": "failure"}, units=units)
        assert result.estimates == pytest.approx({"failure_rate": 2 / exposure, "replacement_rate": 1})


def test_servers_replaced_together_do_not_show_the_crews_rate(run):
    content = "unit,time,event\na,10,failure\nb,20,failure\na,30,repaired\nb,30,repaired\n"
    assert run(content, "group-replacement").estimates == {"failure_rate": 2 / 30}
