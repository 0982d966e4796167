"""Dates and numbers as people and programs write them."""

import datetime
import math

import pytest
from babel.dates import format_datetime
from hypothesis import given, settings
from hypothesis import strategies as st

from devices.payload import number_or_word
from policytables.errors import InputError
from policytables.history.cells import parse_number
from policytables.history.cells.date_text import split_clock
from policytables.history.cells.dates import Dates
from policytables.history.cells.durations import seconds_in
from policytables.history.cells.joined import join_time
from policytables.units import parse_duration, parse_rate
from tests.support.histories import read, rows_of

MOMENT = datetime.datetime(2024, 3, 5, 13, 30, tzinfo=datetime.UTC)


@pytest.mark.parametrize(
    "text",
    [
        *("05-MAR-24 01.30.00 PM", "05-MAR-24 01.30.00.000000000 PM", "05-MAR-24 02.30.00 PM EUROPE/BERLIN"),
        *("2024-03-05-13.30.00.000000", "05MAR2024:13:30:00", "Mar  5 2024  1:30:00:000PM", "20240305133000"),
        *("05/Mar/2024:14:30:00 +0100", "Tue Mar 05 14:30:00 CET 2024", "Tuesday, March 5th, 2024 at 1:30 p.m."),
        *("Tue Mar 05 2024 08:30:00 GMT-0500 (Eastern Standard Time)", "2024-03-05T14:30+01:00[Europe/Berlin]"),
        *(
            "20240305T133000Z",
            "2024-03-05 13:30:00+00",
            "2024-03-05 14:30 MEZ",
            "2024-03-05 08:30 EST",
            "2024-03-05 14:30 UTC+1",
        ),
        *("5. Mrz 2024 13:30 Uhr", "5 mars 2024 à 13h30", "mar, 5 de marzo de 2024 1:30 p. m.", "5.3.2024 klo 13.30"),
        *("5 marca 2024 13:30", "5 марта 2024 13:30", "2024年3月5日 午後1時30分", "2024. 3. 5. 오후 1:30:00"),
        *("Mar 5 2024 1:30p", "2024-03-05 1330", "05-MAR-24 133000"),
        *("2024/3/5 下午 01:30", "13:30 2024-03-05", "45356.5625", "45356,5625", "1709645400", "1709645400000"),
    ],
)
def test_a_spelling_of_one_moment(text):
    assert Dates([text], None).seconds == [MOMENT.timestamp()]


@pytest.mark.parametrize("language", "de fr es it pt nl sv da nb fi pl cs sk hr hu ro el ru uk tr".split())  # noqa: SIM905
@pytest.mark.parametrize("pattern", ["d MMM y HH:mm", "EEEE d MMMM y HH:mm"])
def test_every_month_of_a_language(language, pattern):
    moments = [MOMENT.replace(month=month) for month in range(1, 13)]
    texts = [format_datetime(moment, pattern, locale=language) for moment in moments]
    assert Dates(texts, None).seconds == [moment.timestamp() for moment in moments]


@pytest.mark.parametrize("text", ["2024-03-05 01:30 nachts", "2024-03-05 13:30 XYZ", "2024-03-05 25:61", "2024-02-30"])
def test_what_is_not_understood_is_no_date(text):
    assert math.isnan(Dates([text, "2024-03-05"], None).seconds[0])


def test_summer_time_is_allowed_for_where_it_is_named():
    for winter, summer in (("CET", "CEST"), ("GMT", "BST"), ("GMT", "IST"), ("CST", "CDT")):
        first, second = Dates([f"2024-03-31 01:00 {winter}", f"2024-03-31 04:00 {summer}"], None).seconds
        assert second - first == 2 * 3600


@pytest.mark.parametrize(
    ("texts", "outcome"),
    [
        (["13/03/25", "02/04/25", "28/05/25"], datetime.date(2025, 3, 13)),
        (["03/13/25", "04/02/25"], datetime.date(2025, 3, 13)),
        (["25-03-07", "25-04-07"], "day or the year first"),
        (["25.03.07", "25.03.19", "25.04.02"], "day or the year first"),
        (["25-Mar-07", "25-Mar-19", "25-Apr-02"], "day or the year first"),
        (["13/01/2025", "14/01/2025", "15/01/2025", "01/16/2025", "01/17/2025"], "write them all alike"),
        (["1 listopad 2024"], "other meanings in other languages"),
    ],
)
def test_the_order_of_the_parts(texts, outcome):
    if isinstance(outcome, str):
        with pytest.raises(InputError, match=outcome):
            Dates(texts, None)
    else:
        assert Dates(texts, None).seconds[0] == (outcome - datetime.date(1970, 1, 1)).total_seconds()


def test_many_unreadable_dates_stop_the_fit_and_placeholders_do_not(tmp_path):
    sound = "".join(f"2025-01-{day}\n" for day in range(10, 20))
    (tmp_path / "h").write_text(f"time\n{sound}1900-01-01\n9999-12-31\n1970-01-01\n00.00.0000\n")
    assert len(rows_of(read("failure-count", tmp_path / "h"))) == 10
    (tmp_path / "h").write_text(f"time\n{sound}1 Xyz 2025\n2 Xyz 2025\n3 Xyz 2025\n")
    with pytest.raises(InputError, match="3 dates in 'time' cannot be read, such as '1 Xyz 2025'"):
        read("failure-count", tmp_path / "h")


@pytest.mark.parametrize(
    ("text", "number"),
    [
        ("2.30 mm/s", 2.3),
        ("1 234.5", 1234.5),
        ("1'234.5", 1234.5),
        ("\u22125 °C", -5),
        ("\uff11\uff12", 12),
        ("1e3W", 1000),
    ],
)
def test_fit_and_the_agent_read_a_number_alike(text, number):
    assert parse_number(text, ".") == number_or_word(text) == number


def test_a_non_breaking_space_is_a_space():
    assert parse_duration("1\u00a0week") == parse_duration("1\u202fweek") == 7 * 86400
    assert parse_rate("2\u00a0per\u00a0day", per=86400) == 2


PIECES = [
    "2024",
    "03",
    "5",
    "13",
    "00",
    "99999",
    ":",
    ".",
    "-",
    "/",
    " ",
    "+",
    "T",
    "h",
    "pm",
    "Mär",
    "CET",
    "\0",
    "²",
    "٣",
]


@settings(derandomize=True, max_examples=400, deadline=None)
@given(st.lists(st.lists(st.sampled_from(PIECES), max_size=12).map("".join), min_size=2, max_size=4))
def test_no_cell_raises(cells):
    assert len(Dates([*cells, join_time(cells)], "dmy").seconds) == len(cells) + 1
    assert not seconds_in(cells[0]) < 0


@pytest.mark.parametrize("day", ["5/3/2024", "05.03.24", "05-Mar-24", "2024-03-05"])
@pytest.mark.parametrize("time", ["13:30", "01.30.00 PM", "13h30", "1330", "1 pm", "13:30:00+01", "at 13:30", "25:61"])
def test_the_fast_path_for_plain_days_splits_off_the_same_clock(day, time):
    # A space in front changes nothing, but it keeps the text off the fast path.
    assert split_clock(f"{day} {time}") == split_clock(f" {day} {time}")
