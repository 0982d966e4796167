"""When each row happened, and for a work order when it was finished, in the history's unit of time."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from policytables.arrays import Array
from policytables.errors import Doubt, InputError, Question, about, quote
from policytables.history import headings
from policytables.history.cells import durations
from policytables.history.cells.dates import COUNTS, EXCEL, Count, Dates, are_mostly_dates, from_count
from policytables.history.cells.joined import is_time_of_day, join_times
from policytables.history.cells.names import as_written, is_blank, plain_name
from policytables.history.cells.numbers import decimal_mark, parse_number, unit_of_measure
from policytables.history.gathering import Column
from policytables.history.options import Options
from policytables.history.record import Needs
from policytables.units import spell_duration, spell_unit, time_scale, unit_seconds, use_unit

_AS_MOMENT = {"time": "time", "installed": "time", "finished": "finished", "removed": "finished"}
_DAY = 86400.0
_YEAR = 365.25 * _DAY
_SAMPLE = 1000
_FEWEST_TO_TELL = 5  # A few numbers may lie among Excel's dates by chance.
_MOST_UNREADABLE = 0.05


@dataclass
class Times:
    began: Array
    finished: Array | None
    """NaN for an order that is still open."""
    dated: bool
    unit: str | None
    read_option: Callable[[Any], float]
    decimal_mark: str
    has_zones: bool = False
    is_use: bool = False
    """The heading shows that the numbers come from a meter."""
    written_in: str | None = None
    """The unit that the heading gives them."""
    notes: list[str] = field(default_factory=list)


def read_times(columns: Mapping[str, Column], options: Options, comma_separated: bool, needs: Needs) -> Times:
    """A life begins when its part is installed, and is finished when that is removed."""
    moments = {_AS_MOMENT[role]: _joined(columns[role]) for role in _AS_MOMENT if role in columns}
    main = next(iter(moments.values()))
    notes: list[str] = []
    dated = _are_dates(main, options, notes)
    numeric = [columns[role] for role in ("value", "downtime", "entry") if role in columns]
    if not dated:
        numeric += moments.values()
    mark = options.decimal or decimal_mark([column.cells for column in numeric], comma_separated)
    times = _read_dates(moments, options, mark) if dated else _read_numbers(moments, options, mark, needs)
    times.notes[:0] = notes
    if "downtime" in columns:
        downtime = _read_downtime(columns["downtime"].as_text(), main, times, options)
        finished = np.full_like(times.began, np.nan) if times.finished is None else times.finished
        times.began = np.where(np.isnan(times.began), finished - downtime, times.began)
        times.finished = np.where(np.isnan(finished), times.began + downtime, finished)
    return times


def _joined(column: Column) -> Column:
    if column.cells and isinstance(column.cells[0], tuple):
        return Column(column.title, join_times(column.cells), column.codes)
    return column


def _own_time_unit(options: Options) -> str | None:
    """The unit of time that the user gave for the history."""
    return None if options.time_unit_is_the_models else options.time_unit


# Dates or numbers


def _are_dates(column: Column, options: Options, notes: list[str]) -> bool:
    sample = [cell for cell in column.cells[:: 1 + len(column.cells) // _SAMPLE] if not is_blank(cell)]
    if are_mostly_dates(sample):
        return True
    count = _way_of_counting(sample)
    if count and _counts_dates(count, column, sample, options):
        notes.append(f"Times are {count.name}.")
        return True
    if options.times == "dates":
        raise InputError(f"--times dates: the column {quote(column.title)} has none, as in {quote(sample[:3])}")
    return False


def _way_of_counting(sample: list[Any]) -> Count | None:
    numbers = [parse_number(cell.replace(",", ".") if isinstance(cell, str) else cell, ".") for cell in sample]
    numbers = [number for number in numbers if not math.isnan(number)]
    enough = 0.9 * len(numbers)
    return next((count for count in COUNTS if numbers and sum(map(count.covers, numbers)) >= enough), None)


def _counts_dates(count: Count, column: Column, sample: list[Any], options: Options) -> bool:
    """Whether numbers that could be dates are dates, and not the readings of an hour meter."""
    title = column.title
    if options.times:
        return options.times == "dates"
    if headings.names_a_date(title) or are_mostly_dates([text for text in (options.start, options.end) if text]):
        return True
    if headings.names_a_counter(title) or headings.names_an_age(title):
        return False
    if count is not EXCEL:
        return True
    if unit := _own_time_unit(options) or durations.unit_in_heading(title):
        return not use_unit(unit) and unit_seconds(unit) == _DAY
    if options.start or len(sample) < _FEWEST_TO_TELL:
        return False
    example = next(cell for cell in sample if from_count(cell))
    answers = {"dates, as Excel counts them": {"times": "dates"}, "a meter's readings": {"times": "cumulative"}}
    raise Doubt(
        f"{quote(as_written(example))} in {quote(title)} may be Excel's number for {from_count(example):%Y-%m-%d}, or "
        "a meter's reading; say which with --times dates or --times cumulative",
        Question(f"What are the numbers in {quote(title)}, such as {quote(as_written(example))}?", answers),
    )


def _read_dates(moments: Mapping[str, Column], options: Options, mark: str) -> Times:
    unit = options.time_unit or options.unit_of_dates
    if use_unit(unit):
        title = quote(next(iter(moments.values())).title)
        raise InputError(
            f"{title} holds dates, which cannot give {spell_unit(unit)}; name a meter with --column time=NAME"
        )
    scale = unit_seconds(unit)
    dates = Dates([cell for column in moments.values() for cell in column.cells], options.date_order)
    seconds: dict[str, Array] = {}
    first = 0
    for role, column in moments.items():
        own = np.array(dates.seconds[first : first + len(column.cells)], dtype=float)
        first += len(column.cells)
        seconds[role] = column.by_row(own)
        if role == "finished" and "time" in moments:
            seconds[role] = _after(seconds["time"], seconds[role], column, moments["time"])
        _check_readable(column, np.isnan(seconds[role]), options)
        seconds[role][_placeholders(seconds[role])] = np.nan
    began = seconds.get("time", np.full(len(column.codes), np.nan))
    finished = seconds["finished"] / scale if "finished" in seconds else None
    times = Times(began / scale, finished, True, unit, lambda text: dates.of_option(text) / scale, mark)
    times.has_zones = dates.has_zones
    times.notes = dates.notes
    return times


def _after(began: Array, finished: Array, column: Column, time: Column) -> Array:
    """The finishes. One with no date of its own is on the day that the work began, or else on the next."""
    unread = np.unique(column.codes[np.isnan(finished)])
    clocks = np.full(len(column.cells), np.nan)
    for code in unread.tolist():
        if is_time_of_day(column.cells[code]):
            clocks[code] = Dates([f"1970-01-01 {column.cells[code]}"], "ymd").seconds[0]
    has_only_a_clock = ~np.isnan(column.by_row(clocks))
    finished = np.where(has_only_a_clock, began // _DAY * _DAY + column.by_row(clocks), finished)
    shares_the_date = " + " in time.title and column.title.split(" + ")[0] == time.title.split(" + ")[0]
    return np.where((has_only_a_clock | shares_the_date) & (finished < began), finished + _DAY, finished)


def _check_readable(column: Column, unread: NDArray[np.bool_], options: Options) -> None:
    """Refuse more than a few unreadable dates, since a spelling that we do not know may hide whole months."""
    placeholders = set(map(plain_name, options.missing))
    looks_like_a_date = np.zeros(len(column.cells), dtype=bool)
    for code in np.unique(column.codes[unread]).tolist():
        text = plain_name(column.cells[code])
        looks_like_a_date[code] = re.search(r"[1-9]\d*\D+\d", text[:120]) and text not in placeholders
    rows = unread & column.by_row(looks_like_a_date)
    if rows.sum() > max(2, _MOST_UNREADABLE * len(rows)):
        raise InputError(
            f"{rows.sum():,} dates in {quote(column.title)} cannot be read, such as {column.examples(rows)}. "
            "Check --date-order and --encoding, or write them as 2025-03-31 14:30. --missing names a placeholder"
        )


def _placeholders(seconds: Array) -> NDArray[np.bool_]:
    """Which dates stand for none. Databases write 1900, 9999 or the start of 1970 for that."""
    known = seconds[~np.isnan(seconds)]
    is_lone_epoch = (abs(seconds) <= _DAY / 2) & bool(len(known) and np.median(known) > 20 * _YEAR)
    found: NDArray[np.bool_] = (seconds < -69 * _YEAR) | (seconds > 1000 * _YEAR) | is_lone_epoch
    return found


def _read_numbers(moments: Mapping[str, Column], options: Options, mark: str, needs: Needs) -> Times:
    main = next(iter(moments.values()))
    # Beside readings, "cycle" is often only the number of a row.
    written_in = _written_unit(main) or (_written_use(main) if needs.plain_event else None)
    unit = options.time_unit
    scale = 1.0
    if options.time_unit_is_the_models:
        with about(f"the column {quote(main.title)}"):
            scale = time_scale(written_in, unit)
    elif unit is None and use_unit(written_in) and needs.life_data:
        unit = written_in
    read = partial(_scaled_number, mark=mark, scale=scale)
    numbers = {role: column.by_row([read(cell) for cell in column.cells]) for role, column in moments.items()}
    began = numbers.get("time", np.full(len(main.codes), np.nan)).astype(float)
    is_use = headings.names_use(main.title) or bool(use_unit(unit))
    return Times(began, numbers.get("finished"), False, unit, read, mark, is_use=is_use, written_in=written_in)


def _scaled_number(cell: Any, mark: str, scale: float) -> float:
    return parse_number(cell, mark) * scale


def _written_unit(column: Column) -> str | None:
    """The unit of time that a column's cells carry, or else its heading."""
    return durations.unit_in_heading(unit_of_measure(column.cells, column.title) or column.title)


def _written_use(column: Column) -> str | None:
    return durations.use_in_heading(unit_of_measure(column.cells, column.title) or column.title)


def read_entries(column: Column, times: Times) -> Array:
    """The age at which the record first saw each unit, in the history's unit. A blank is a new unit."""
    own_unit = _written_unit(column) or _written_use(column)
    if times.dated and not own_unit:
        raise InputError(f"{quote(column.title)} does not say the unit of its ages; rename it, as in 'Entry (days)'")
    read = times.read_option
    if own_unit and (unit := times.unit or times.written_in):
        read = partial(_scaled_number, mark=times.decimal_mark, scale=time_scale(own_unit, unit))
    return column.by_row([0.0 if is_blank(cell) else read(cell) for cell in column.cells])


# Downtime


def _read_downtime(column: Column, time: Column, times: Times, options: Options) -> Array:
    history_unit = times.unit or _written_unit(time)
    bare_unit = durations.unit_in_heading(options.columns["downtime"]) or durations.unit_in_heading(column.title)
    # Someone who asks for estimates in days has not said that a breakdown lasts days.
    if times.dated and not bare_unit and (own := _own_time_unit(options)) and unit_seconds(own) < _DAY:
        bare_unit = own
    layout = durations.layout_in_heading(options.columns["downtime"]) or durations.layout_in_heading(column.title)
    lengths = []
    for cell in column.cells:
        seconds = durations.seconds_in(cell, layout)
        number = parse_number(cell, times.decimal_mark)
        if math.isnan(seconds) and not math.isnan(number) and bare_unit:
            seconds = number * unit_seconds(bare_unit)
        if not math.isnan(seconds) and not history_unit:
            raise InputError("the downtime has a unit, but the times do not; give theirs with --time-unit")
        if math.isnan(seconds) and number > 0 and times.dated:
            option = quote(f"downtime={column.title} (h)")
            raise InputError(
                f"a downtime of {quote(as_written(cell))} may be in hours or in minutes; "
                f"add its unit to the column's name, as in --column {option}"
            )
        lengths.append(number if math.isnan(seconds) else seconds / unit_seconds(history_unit or ""))
    downtime: Array = column.by_row(np.array(lengths, dtype=float))
    unread = np.isnan(downtime) & column.by_row([bool(re.search(r"\d", str(cell))) for cell in column.cells])
    if unread.sum() > max(2, _MOST_UNREADABLE * len(unread)):
        raise InputError(f"the downtime cannot be read in {column.examples(unread)}; write it as 2.5, 2:30 or 150 min")
    _note_usual_downtime(downtime, history_unit, times)
    return downtime


def _note_usual_downtime(downtime: Array, unit: str | None, times: Times) -> None:
    """Note the median downtime. One that is read in the wrong unit shows here, and nowhere else."""
    if unit and (downtime > 0).any():
        seconds = float(np.median(downtime[downtime > 0])) * unit_seconds(unit)
        times.notes.append(f"The median downtime is {spell_duration(seconds)}.")
