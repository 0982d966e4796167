"""Records as plants keep them. Each gives the estimates of its tidy twin, or names the option that it needs."""

import datetime
import re
from pathlib import Path
from random import Random

import openpyxl
import pytest

from policytables.errors import InputError
from tests.support.histories import assert_same_estimates, fitted, read, rows_of

FOLDER = Path(__file__).parent / "histories"
WEAR, FAILURES = "wear-limit", "failure-count"
BANDS = "--bands 2.8,4.5,7.1"
YEAR = "--start 2025-01-01 --end 2025-12-31 --units 9"
CM = "--event CM=failure --event PM=ignore"

# The kind, the options that settle the file, and what it says without the last of them.
CASES = {
    "afternoon.csv": (FAILURES, "", None),
    "asset-spelling.csv": (FAILURES, "", None),
    "clock-spelling.csv": (FAILURES, "", None),
    "dates-across.xlsx": (WEAR, "--wide", "add --wide"),
    "downtime-column.csv": (FAILURES, "--column 'downtime=Downtime (h)'", None),
    "half-converted.xlsx": (FAILURES, "--date-order dmy", "swapped day and month.*--date-order dmy"),
    "life-data.csv": ("age", "", None),
    "many-sheets.xlsx": (WEAR, "--sheet all", "--sheet all"),
    "merged-cells.xlsx": (WEAR, "", None),
    "mixed-series.csv": (WEAR, "--where _field=velocity", "several series.*--where _field=.*unit=asset\\+_field"),
    "month-names.csv": (FAILURES, "", None),
    "never-failed.csv": (FAILURES, f"{CM} --column event=Type", "--column event=Type"),
    "not-a-workbook.xls": (FAILURES, "", None),
    "remarks.csv": (WEAR, "--column event=Note --event '*=reading'", "--event '\\*=reading'"),
    "row-filter.csv": (FAILURES, f"--column 'event=Work Type' {CM} --where Status=CLOSE", "--where Status=CLOSE"),
    "serial-dates.csv": (FAILURES, "", None),
    "split-date.csv": (FAILURES, "--column unit=Anlage", "--column unit=NAME"),
    "state-log.csv": (FAILURES, "--event on=failure --event off=repaired --column event=state", "--column event=state"),
    "stray-quote.csv": (FAILURES, "", None),
    "time-is-duration.csv": (FAILURES, "", None),
    "unit-of-measure.csv": (WEAR, "", None),
    "units-in-cells.csv": (WEAR, "", None),
    "wide.csv": (WEAR, "--wide", "add --wide"),
    "work-orders.csv": (
        FAILURES,
        f"--column event=WORKTYPE {CM} --column finished=ACTFINISH --column time=REPORTDATE",
        None,
    ),
    "year-first.csv": (FAILURES, "--date-order ymd", "'25-03-06' may have the day or the year first"),
    "year-month-day.csv": (FAILURES, "--column time=Day+Month+Year", None),
    "zone-names.csv": (FAILURES, "", None),
}


def test_every_file_has_a_case():
    assert {path.name for path in FOLDER.iterdir() if path.suffixes[0] not in (".clean", ".md")} == set(CASES)


@pytest.mark.parametrize("name", CASES)
def test_a_record_gives_the_estimates_of_its_twin(name):
    kind, arguments, question = CASES[name]
    shared = BANDS if kind == WEAR else YEAR if name == "never-failed.csv" else ""
    twin = fitted(kind, FOLDER / f"{Path(name).stem}.clean.csv", shared)
    assert_same_estimates(fitted(kind, FOLDER / name, f"{shared} {arguments}"), twin)
    if question:
        with pytest.raises(InputError, match=question):
            fitted(kind, FOLDER / name, f"{shared} {arguments.rpartition('--')[0]}")


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "h.csv").write_text(text.replace("|", "\n") + "\n")
        return tmp_path / "h.csv"

    return write


@pytest.fixture
def workbook(tmp_path):
    def write(sheets, merged=()):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
            for cells in merged:
                sheet.merge_cells(cells)
        book.save(tmp_path / "h.xlsx")
        return tmp_path / "h.xlsx"

    return write


# For how long units are watched


def test_the_quiet_time_after_each_last_failure_counts(file):
    """Without it, units that do not wear seem to."""
    random, rows = Random(1), ["unit,time,event"]
    for unit in range(400):
        hours = 0.0
        rows.append(f"{unit},2025-01-01,start")
        while (hours := hours + random.expovariate(1 / 2000)) < 8760:
            rows.append(f"{unit},{datetime.datetime(2025, 1, 1) + datetime.timedelta(hours=hours)},failure")
    result = fitted(FAILURES, file("|".join(rows)))
    low, high = result.intervals["working_states"][0]["ratio"]
    assert low < 1 < high < 1.05
    assert result.evidence["running_time"] == pytest.approx(400 * 8760, rel=0.002)


def test_a_unit_with_its_own_clock_ends_at_its_last_row(file):
    assert fitted(FAILURES, file("unit,time|a,100|a,300|b,5000")).evidence["running_time"] == 5300


def test_machines_that_never_failed_add_their_running_time(file):
    path = file("unit,time,event|a,100,failure|a,300,failure|b,50,PM|Printed by,x,")
    assert fitted(FAILURES, path, "--end 1000").evidence["running_time"] == 2000
    assert fitted(FAILURES, path, "--end 1000 --units 5").evidence["running_time"] == 5000
    assert "1 units never failed, and add no running time until you give --end" in str(fitted(FAILURES, path).warnings)
    assert fitted("group-replacement", path, "--end 1000").estimates["failure_rate"] == 2 / 2000


@pytest.mark.parametrize("kind", [FAILURES, "age", "repair-rate"])
def test_rows_after_an_end_are_counted(file, kind):
    path = file("unit,time,event|a,10,failure|a,30,failure|a,70,end|a,80,failure|a,90,failure")
    assert fitted(kind, path).evidence["left_out"] == {"it comes after the unit's end, with no start between": 2}


def test_a_mistyped_year_does_not_stretch_the_record(file):
    path = file("time|" + "|".join(f"2025-{month:02}-01" for month in range(1, 13)) + "|2052-03-01")
    with pytest.raises(InputError, match="2052-03-01 00:00:00, lies far after the others"):
        fitted(FAILURES, path)
    assert fitted(FAILURES, path, "--end 2025-12-31").evidence["failures"] == 11


# Work orders

ORDER = [("a", "2025-03-01T22:00:00", "failure"), ("a", "2025-03-02T00:30:00", "repaired")]


@pytest.mark.parametrize(
    ("text", "arguments"),
    [
        ("unit,time,to|a,2025-03-01 22:00,2025-03-02 00:30", "--column finished=to"),
        ("unit,time,to|a,2025-03-01 22:00,00:30", "--column finished=to"),
        ("unit,day,from,to|a,2025-03-01,22:00,00:30", "--column time=day+from --column finished=day+to"),
        ("unit,closed,down|a,2025-03-02 00:30,2:30", "--column finished=closed --column downtime=down"),
        ("unit,time,to,down|a,,2025-03-02 00:30,2:30", "--column finished=to --column downtime=down"),
        ("unit,time,DowntimeMinutes|a,2025-03-01 22:00,150", "--column downtime=DowntimeMinutes"),
        ("unit,time,down|a,2025-03-01 22:00,150", "--column 'downtime=down (min)'"),
        ("unit,time,down|a,2025-03-01 22:00,2.5", "--column downtime=down --time-unit hour"),
        ("unit,time,Down Hour(s)|a,2025-03-01 22:00,2.5", "--column 'downtime=Down Hour(s)'"),
        ("unit,time,down (minute)|a,2025-03-01 22:00,150", "--column downtime=down"),
        ("unit,time,down_ms|a,2025-03-01 22:00,9000000", "--column downtime=down_ms"),
        ("unit,time,down (mm:ss)|a,2025-03-01 22:00,150:00", "--column downtime=down"),
        ("unit,time,down [dd:hh:mm]|a,2025-03-01 22:00,00:02:30", "--column downtime=down"),
        ("unit,time,Breakdown dur.|a,2025-03-01 22:00,2.5", "--column 'downtime=Breakdown dur. (h)'"),
        ("unit,time,down (net)|a,2025-03-01 22:00,2.5", "--column 'downtime=down (net) (h)'"),
        *(
            (f"unit;time;down|a;2025-03-01 22:00;{length}", "--column downtime=down")
            for length in ("2 hours, 30 minutes", "2 hrs. and 30 mins.", "2.5 Hour(s)", "+00 02:30:00.000000")
        ),
        *(
            (f"unit;time;down|a;2025-03-01 22:00;{length}", "--column downtime=down")
            for length in ("2:30", "02:30:00", "2,5 h", "150 min", "2h 30m", "2h30", "PT2H30M", "0 days 02:30:00")
        ),
        (
            "unit,time,to|a,2025-03-01 22:00,2025-03-01 23:00|a,2025-03-01 22:30,2025-03-02 00:30",
            "--column finished=to",
        ),
    ],
)
def test_any_two_of_start_finish_and_downtime_give_the_third(file, text, arguments):
    assert rows_of(read(FAILURES, file(text), arguments)) == ORDER


def test_the_unit_of_the_estimates_is_not_that_of_the_downtime(file):
    path = file("unit,time,down|a,2025-03-01 22:00,3")
    with pytest.raises(InputError, match="may be in hours or in minutes"):
        read(FAILURES, path, "--column downtime=down --time-unit day")
    history = read(FAILURES, path, "--column 'downtime=down (h)' --time-unit day")
    assert "The median downtime is 3 h." in history.account.notes


def test_downtime_in_a_workbook(workbook):
    began = datetime.datetime(2025, 3, 1, 22)
    for length in (datetime.time(2, 30), datetime.timedelta(hours=2.5)):
        path = workbook({"s": [("unit", "time", "down"), ("a", began, length)]})
        assert rows_of(read(FAILURES, path, "--column downtime=down")) == ORDER


def test_a_planned_replacement_takes_its_time_from_neither_life(file):
    path = file("unit,time,to,event|a,100,110,replaced|a,150,,failure|a,400,390,failure")
    history = read("age", path, "--column finished=to")
    assert [(time, event) for _, time, event in rows_of(history)][:2] == [(100, "end"), (110, "start")]
    assert "1 orders finish before they begin, as in row 4" in history.warnings[0]


def test_a_finish_that_was_not_named_is_pointed_out():
    warnings = fitted(FAILURES, FOLDER / "downtime-column.csv").warnings
    assert "add --column 'downtime=Downtime (h)'" in str(warnings)


# Columns

AT = "2025-03-01T13:30:00"


@pytest.mark.parametrize(
    ("text", "arguments"),
    [
        ("Asset;Fecha;Hora|a;01.03.2025;13:30", ""),
        ("Asset;Datum;Beginn|a;01.03.2025;13:30", "--column time=Datum"),
        ("Asset,Time,Date|a,1:30 PM,2025-03-01 00:00:00", ""),
        ("Asset,Date,Time|a,20250301,133000", ""),
        ("Asset,Date,Time|a,01-Mar-25,01.30.00 PM", ""),
        ("Asset,Date,Time|a,01-Mar-25,13.30.00", ""),
        ("Asset,Date,Time|a,45717,0.5625", ""),
        ("Asset,Date,Hour|a,2025-03-01,1330", "--column time=Date+Hour"),
        ("Asset,Y,M,D,H,Min|a,2025,Mar,1,13,30", "--column time=Y+M+D+H+Min"),
        ("Asset,Tag,Monat,Jahr,Uhrzeit|a,1,3,2025,13:30", ""),
        ("Asset,Date,Timestamp|a,2025-03-01,2025-03-01 13:30", ""),
        ("Asset,A+B|a,2025-03-01 13:30", "--column time=A+B"),
        ("Unit,Machine,Date|°C,a,2025-03-01 13:30", ""),
        ("Unit,Machine,Date|MM/S,a,2025-03-01 13:30|MM/S2,a,2025-03-01 13:30", ""),
        ("Asset ID,Date,Duration|a,2025-03-01 13:30,2:30", ""),
    ],
)
def test_the_time_and_the_unit_are_found(file, text, arguments):
    assert rows_of(read(FAILURES, file(text), arguments)) == [("a", AT, "failure")]


def test_a_time_of_day_that_could_be_a_date_is_known_by_its_heading(file):
    history = read(FAILURES, file("Asset;Datum;Zeit|a;01.03.2025;08.12.30"), "")
    assert rows_of(history) == [("a", "2025-03-01T08:12:30", "failure")]


@pytest.mark.parametrize(
    "text",
    [
        "unit,Start Date,End Date,Start Time,End Time|a,2025-03-01,2025-03-02,22:00,00:30",
        "unit,Start Time,Start Date,End Time,End Date|a,22:00,2025-03-01,00:30,2025-03-02",
        "unit,Start Date,From,End Date,To|a,2025-03-01,22:00,2025-03-02,00:30",
    ],
)
def test_each_date_gets_its_own_time_of_day(file, text):
    assert rows_of(read(FAILURES, file(text), "--column 'time=Start Date' --column 'finished=End Date'")) == ORDER


@pytest.mark.parametrize("clocks", [("133000", "1500", "0"), ("1330", "15", "0")])
def test_a_packed_time_of_day_may_have_lost_its_zeros(file, clocks):
    rows = "|".join(f"a,2025030{day},{clock}" for day, clock in enumerate(clocks, 1))
    times = [time for _, time, _ in rows_of(read(FAILURES, file(f"unit,Date,Time|{rows}")))]
    assert times == [AT, "2025-03-02T00:15:00", "2025-03-03T00:00:00"]
    history = read(FAILURES, file(f"unit,AUSVN,AUZTV|{rows}"), "--column time=AUSVN")
    assert "add --column 'time=AUSVN+AUZTV'" in str(history.warnings)


def test_a_machine_and_its_measuring_point_make_a_unit(file):
    path = file("Machine,Point,time,value|a,DE,1,1|a,NDE,1,2|a,DE,2,1|a,NDE,2,3")
    assert read(WEAR, path, "--column unit=Machine+Point").spellings == ["a DE", "a NDE"]


def test_a_unit_column_that_never_changes_gives_way(file):
    assert read(FAILURES, file("Unit,Machine,time|North,a,1|North,b,2")).names == ["a", "b"]


@pytest.mark.parametrize(
    ("kind", "text", "arguments", "message"),
    [
        (FAILURES, "Unit,Machine,time|1,a,1|1,b,2|2,c,3", "", "either 'Unit' or 'Machine' may be the unit"),
        (FAILURES, "unit,Raised,Closed|a,2025-01-01,2025-01-02", "", "--column time=NAME.*--column finished=NAME"),
        (
            FAILURES,
            "unit,Date,Time (h)|" + "|".join(f"a,2025-01-0{n},{n}0" for n in range(1, 6)),
            "",
            "may be the time",
        ),
        (FAILURES, "unit,Raised,Time (min)|a,2025-01-01,30|a,2025-01-02,10", "", "may be the time"),
        (FAILURES, "unit,time,down|a,2025-01-01,90", "--column downtime=down", "'downtime=down \\(h\\)'"),
        (FAILURES, "time|45000|45020|45035|45100|45200", "", "--times dates or --times cumulative"),
        (FAILURES, "unit,time,Status|a,1,open", "--where Status=closed", "no row has 'closed' in 'Status'"),
        (FAILURES, "unit,time|a,1", "--column time=time+clock", "has no column 'clock'"),
        (FAILURES, "unit,time,count|a,1,2|a,2,3", "", "differ in 'count'.*--column count=-"),
        (WEAR, "unit,time,value|a,1,2 mm/s|a,2,0.1 in/s", "", "mixes units, as in '2 mm/s' and '0.1 in/s'"),
        (WEAR, "unit,time,value,Reading|a,1,2,3", "", "either 'value' or 'Reading' may be the value"),
        (WEAR, "asset,time,value,UoM|a,1,2,mm/s|a,2,60,°C|a,3,2,mm/s", "", "several series.*--where 'UoM="),
        (WEAR, "unit,time,value,Note|a,1,2,noisy|a,2,0,replaced", "", "--column event=Note"),
        ("age", "time,event|10,F|20,X", "", "--event WORD=end"),
        ("age", "unit,time,event|a,10,F|b,20,X", "", "--event WORD=end"),
        ("age", "time,status|10,1|20,0", "", "--column event=status"),
        ("age", "Hours|10|20+|30+|40+|50", "", "3 numbers in 'Hours' carry a mark"),
        (WEAR, "unit,time,value|a,1,1|a,2,>7.1|a,3,<0.1|a,4,5*", "", "carry a mark.*--missing"),
        (
            WEAR,
            "unit,time,value,METERNAME|a,100,2,VIB|a,101,60,TEMP|a,200,3,VIB|a,201,61,TEMP",
            "",
            "several series.*--where METERNAME=VIB",
        ),
        ("age", "time,event,n|10,F,1|20,S,3", "", "count=NAME"),
    ],
)
def test_where_two_readings_are_plausible_the_option_is_named(file, kind, text, arguments, message):
    with pytest.raises(InputError, match=message):
        fitted(kind, file(text), arguments)


@pytest.mark.parametrize(
    ("title", "usual", "odd", "option"),
    [
        ("System status", "TECO CNF PRT", "CRTD DLFL NMAT", "--where"),
        ("Status", "80 - Done", "90 - Cancelled", "--where"),
        ("Statut", "Terminée", "Annulée", "--where"),
        ("Stage", "CLOSE", "CAN", "--where"),
        ("Order Type", "ZM01", "ZM02", "--event"),
        ("Meldungsart", "M2", "M1", "--event"),
        ("Class", "Corrective Maintenance", "Preventive Maintenance", "--event"),
        ("Tipo", "Correctivo", "Preventivo", "--event"),
        ("Line", "Bottle", "Can", None),
        ("Text", "leak", "duplicate key can not be used", None),
    ],
)
def test_orders_that_may_be_no_failures_stop_the_run(file, title, usual, odd, option):
    others = "".join(f",c{number}" for number in range(20 * (title == "System status")))
    path = file(f"unit,time{others},{title}|a,1{others},{usual}|a,2{others},{odd}")
    if option:
        with pytest.raises(InputError, match=f"{title}.*{option}"):
            read(FAILURES, path)
    else:
        assert len(rows_of(read(FAILURES, path))) == 2


def test_a_breakdown_flag_that_is_not_set_is_no_unknown_word(file):
    history = read(FAILURES, file("unit,time,Breakdown|a,1,X|a,2,"), "--column event=Breakdown")
    assert history.left_out.counts() == {"its event is ignored, as in ''": 1}


def test_a_marked_number_may_be_named_as_a_placeholder(file):
    path = file("unit,time,value|a,1,1|a,2,<0.1|a,3,<0.1|a,4,<0.1")
    assert len(rows_of(read(WEAR, path, "--missing '<0.1'"))) == 1


def test_a_remark_with_no_reading_is_shown_since_it_may_be_an_event(file):
    history = read(WEAR, file("unit,time,value,event|a,1,1,noisy|a,2,,New bearing"), "--event '*=reading'")
    assert "as in 'New bearing'; --event WORD=EVENT" in next(history.left_out.sentences())


def test_where_chooses_rows_by_several_columns(file):
    path = file('unit,time,Plant,Status|a,1,0010,Closed|a,2,0010,open|b,3,20,closed|a,4,10,"done, billed"')
    history = read(FAILURES, path, "--where plant=10 --where 'Status=done, billed' --where Status=CLOSED")
    assert sum(history.left_out.counts().values()) == 2 == len(rows_of(history))
    assert history.names == ["a"]


def test_a_count_makes_several_items(file):
    one_each = "|".join(
        ["unit,time,event", *(f"{n},100,failure" for n in range(2)), *(f"e{n},250,end" for n in range(3))]
    )
    twin = fitted(FAILURES, file(one_each))
    assert_same_estimates(fitted(FAILURES, file("time,event,count|100,failure,2|250,end,3")), twin)
    assert_same_estimates(
        fitted(FAILURES, file("unit,time,event,n|a,100,failure,2|b,250,end,3"), "--column count=n"), twin
    )
    arrivals = fitted("group-replacement", file("time,event,count|1,arrival,3|2,arrival,1"))
    assert arrivals.estimates["arrival_rate"] == 2


def test_a_model_in_days_reads_a_history_in_hours(file):
    from policytables.fitting import into, read_for
    from policytables.history.options import Options

    options = into.options_for({"kind": "age", "time_unit": "day"}, Options())
    assert rows_of(read_for(FAILURES, file("unit,Time (h)|a,48"), options)) == [("a", 2, "failure")]


# Units and states


def test_spellings_of_one_name_are_one_unit_unless_they_are_read_apart(file):
    path = file("unit,time|PU-110,1|pu 110,2|PU0110,3|4711.0,1|004711,2|1.1,1|1.10,1|11,1")
    assert len(read(FAILURES, path).names) == 5
    assert len(read(WEAR, file("unit,time,value|A-1,1,2|A1,1,3")).names) == 2


def test_a_placeholder_is_no_machine(file):
    history = read(FAILURES, file("unit,time|a,1|NULL,2|N/A,3|#N/A,4|#REF!,5|-,6|(blank),7|NA,8|#1,9"))
    assert history.spellings == ["#1", "a", "NA"]
    assert sum(history.left_out.counts().values()) == 6


def test_names_that_a_spreadsheet_has_rounded_stop_the_run(file):
    with pytest.raises(InputError, match="export that column as text"):
        read(FAILURES, file("unit,time|1.00047E+11,1|1.00047E+11,2"))


def test_a_name_with_and_without_its_description_is_pointed_out(file):
    assert "taken for two units" in str(read(FAILURES, file("unit,time|P1,1|P1 - Feed pump,2")).warnings)


@pytest.mark.parametrize(
    ("text", "arguments", "failures"),
    [
        ("time,event|1,1|2,1|3,0|4,0|5,1", "--event 1=failure --event 0=repaired", 2),
        ("time,event|1,on|2,unavailable|3,on|4,off|5,on", "--event on=failure --event off=ignore", 2),
        ("time,Status|1,Down|2,Down|3,Down", "--column event=Status --event down=failure", 3),
        ("time,Breakdown|1,yes|2,yes|3,no", "--column event=Breakdown", 2),
    ],
)
def test_a_state_that_is_logged_again_is_one_outage(file, text, arguments, failures):
    assert fitted(FAILURES, file(text), arguments).evidence["failures"] == failures


# Layouts


def test_a_wide_sheet_may_have_words_totals_and_remarks(file):
    path = file("Week,101,102,Total,Remarks|1,1,2,3,fine|2,replaced,,2,|3,1 mm/s,2,3,")
    assert rows_of(read(WEAR, path, "--wide --column time=Week")) == [
        *[("101", 1, ""), ("101", 2, "replaced"), ("101", 3, "")],
        *[("102", 1, ""), ("102", 3, "")],
    ]


def test_row_numbers_and_limits_in_a_wide_sheet_are_no_assets(file):
    history = read(WEAR, file("No.,Week,Date,P1,Limit (mm/s),Max|1,2,2025-01-06,1.5,7.1,1.5"), "--wide")
    assert history.spellings == ["P1"]
    assert "not taken for assets: ['No.', 'Week', 'Limit (mm/s)', 'Max']" in str(history.account.notes)


def test_decimal_commas_do_not_hide_a_header_of_unknown_words(file):
    assert read(WEAR, file("Datum;P1;P2|13.01.2025;1,2;1,3|20.01.2025;1,4;1,5"), "--wide").spellings == ["P1", "P2"]


def test_headings_of_several_words_are_not_split_at_their_spaces(file):
    assert rows_of(read(FAILURES, file("Machine Name,Failure Date|a,2025-03-01 13:30"))) == [("a", AT, "failure")]
    history = read("age", file("Number in State,State F or S,State End Time|2,F,100|3,S,200"))
    assert history.table["count"].tolist() == [2, 3]


def test_the_ruled_lines_of_a_printed_list_are_no_records(tmp_path):
    rows = ["-" * 30, "|Equipment|Time|Breakdown|", f"|{'-' * 28}|", "|a        |1   |X        |", "-" * 30]
    (tmp_path / "list.txt").write_text("\n".join(rows))
    assert read(FAILURES, tmp_path / "list.txt").left_out.counts() == {"it is a ruled line": 2}


def test_a_wide_sheet_of_failure_times(file):
    assert rows_of(read(FAILURES, file("a,b|10,5|30,"), "--wide")) == [
        ("a", 10, "failure"),
        ("a", 30, "failure"),
        ("b", 5, "failure"),
    ]


def test_dates_across_a_csv_file(file):
    path = file("Pump;Point;13.01.2026;20.01.2026|a;DE;1,5;2,5")
    assert [row[0] for row in rows_of(read(WEAR, path, "--wide --column unit=Pump+Point"))] == ["a DE"] * 2


def test_a_sheet_for_each_year_with_its_columns_in_any_order(workbook):
    sheets = {
        "Cover": [("Rounds",)],
        "2024": [("time", "value"), (1, 1)],
        "2025": [("Value", "Time"), (2, 2), (3, "?")],
    }
    history = read(WEAR, workbook(sheets), "--sheet all")
    assert (history.names, history.table["value"].tolist()) == ([""], [1, 2])
    assert list(history.left_out.rows().values()) == [["3 of '2025'"]]
    assert "['Cover']" in str(history.account.notes)


def test_merged_cells_away_from_the_corner_and_in_other_formats(workbook, file):
    expected = [("a", 1, ""), ("a", 2, ""), ("b", 1, ""), ("b", 2, "")]
    rows = [(), (None, "unit", "time", "value"), *((None, unit, time, 1) for unit, time, _ in expected)]
    assert rows_of(read(WEAR, workbook({"s": rows}, merged=["B3:B4", "B5:B6"]))) == expected
    assert rows_of(read(WEAR, file("unit,time,value|a,1,1|,2,1|b,1,1|,2,1"))) == expected
    cells = "".join(f"<tr><td rowspan=2>{unit}<td>1<td>1<tr><td>2<td>1" for unit in "ab")
    assert rows_of(read(WEAR, file(f"<table><tr><th>unit<th>time<th>value{cells}</table>"))) == expected


@pytest.mark.parametrize(
    ("remarks", "rows"),
    [
        (['"knocking', "ok", 'a 2" hose'], 3),
        (['"knocking', "ok", 'hose 2"'], 3),
        (['"knocking', "ok", "ok"], 3),
        (['"one, of\ntwo, or, three, lines"', "ok", '"said ""no"""'], 3),
    ],
)
def test_a_quote_swallows_no_rows(file, remarks, rows):
    lines = [f"a,2025-01-0{day},failure,{remark}" for day, remark in enumerate(remarks, 1)]
    history = read(FAILURES, file("|".join(["unit,time,event,text", *lines])))
    assert (history.rows_read, len(rows_of(history))) == (rows, rows)


@pytest.mark.parametrize(
    ("text", "what"), [('[{"time": 1}]', "is JSON"), ('<?xml version="1.0"?><Workbook>', "is XML")]
)
def test_a_file_of_another_format_is_named(file, text, what):
    with pytest.raises(InputError, match=re.escape(what)):
        read(FAILURES, file(text))
