"""A history file as clean rows, in order of unit and time, with a reason for each row left out."""

import math
import re
from array import array
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from policytables.errors import InputError, about, quote, suggest
from policytables.fitting import cells
from policytables.fitting.channels import ChannelReader, Channels, fingerprints
from policytables.fitting.options import Options
from policytables.fitting.sheet import Sheet, join_date_and_time, open_sheet, plain_name
from policytables.units import parse_duration, unit_seconds

_HEADINGS = {
    "unit": ("unit", "asset", "machine", "equipment", "server"),
    "time": ("time", "date", "timestamp", "datetime", "date time"),
    "value": ("value", "level", "reading", "wear"),
    "event": ("event",),
}
_SYNONYMS = {
    "failure": ("failed", "fail", "breakdown", "fault"),
    "replaced": ("replace", "replacement"),
    "repaired": ("repair", "fixed"),
    "start": ("installed",),
    "": ("inspection", "inspected", "reading", "ok", "none", "-", "0", "no", "false"),
}
_YES = ("1", "yes", "true", "x", "y")
_SUMMARIES = ("total", "totals", "grand total", "subtotal", "sum", "average", "mean")
_SUMMARY = -2  # In place of a unit's code.
_NO_COLUMN = "-"
_IGNORE = "ignore"
_MOST_SLIPS = 10
_DIGITS = re.compile(r"\d+")


class Needs(NamedTuple):
    """What a kind of model wants of a history."""

    columns: tuple[str, ...]
    events: tuple[str, ...]
    """In the order to take them at equal times. The empty event is a plain reading."""
    plain_event: str = ""
    """What a row is where there is no event column."""
    channels: bool = False
    """Every other column of numbers is a sensor, and none is the one `value`."""


class Row(NamedTuple):
    unit: int
    time: float
    event: str
    value: float
    line: int


class LeftOut:
    def __init__(self) -> None:
        self._lines: dict[str, list[int]] = {}

    def add(self, reason: str, *lines: int) -> None:
        if lines:
            self._lines.setdefault(reason, []).extend(lines)

    def counts(self) -> dict[str, int]:
        return {reason: len(lines) for reason, lines in self._lines.items()}

    def sentences(self) -> Iterator[str]:
        for reason, lines in self._lines.items():
            some = ", ".join(map(str, sorted(lines)[:3])) + ", ..." * (len(lines) > 3)
            yield f"Left out {len(lines):,} row{'s' * (len(lines) > 1)} ({some}): {reason}."


@dataclass
class History:
    names: list[str]
    """Of the units."""
    events: tuple[str, ...]
    table: dict[str, NDArray[Any]]
    rows_read: int
    time_unit: str | None
    dated: bool
    read_time: Callable[[Any], float]
    left_out: LeftOut
    warnings: list[str] = field(default_factory=list)
    spellings: list[str] = field(default_factory=list)
    """The names as the file first has them."""
    channels: Channels | None = None
    """The table's `row` says where in these each of its rows is."""

    def only(self, rows: NDArray[np.bool_]) -> "History":
        """A history of its own, with just these rows."""
        return replace(self, table={key: column[rows] for key, column in self.table.items()}, left_out=LeftOut())

    def has(self, event: str) -> bool:
        return bool((self.table["event"] == self.events.index(event)).any())

    def rows(self, order: NDArray[Any] | None = None) -> Iterator[Row]:
        """Made a slice at a time, since millions of tuples at once would not fit a small machine."""
        order = np.arange(len(self.table["time"])) if order is None else order
        for start in range(0, len(order), 50_000):
            unit, time, event, value, line = (
                self.table[key][order[start : start + 50_000]].tolist() for key in Row._fields
            )
            yield from map(Row, unit, time, (self.events[code] for code in event), value, line)

    def moment(self, option: str, text: str | None) -> float | None:
        if text is not None and math.isnan(time := self.read_time(text)):
            raise InputError(f"{option}: found {quote(text)}; expected a time written as in the file")
        return None if text is None else time

    def length(self, text: str) -> float:
        """A length of time, in the history's own unit."""
        if not math.isnan(number := cells.parse_number(text, ".")):
            return number
        seconds = parse_duration(text)
        if not self.time_unit:
            raise InputError(f"{quote(text)} has a unit, but the history's times do not; give theirs with --time-unit")
        return seconds / unit_seconds(self.time_unit)


def _find_columns(header: Sequence[str], needs: Needs, options: Options) -> dict[str, int]:
    exact = [plain_name(title) for title in header]
    bare = [re.sub(r"\s*[(\[].*", "", title) for title in exact]  # "Time (h)"
    found: dict[str, int] = {}
    for role in sorted(_HEADINGS, key=lambda role: role not in options.columns):
        if role == "value" and needs.channels:
            continue
        wanted = [plain_name(options.columns[role])] if role in options.columns else _HEADINGS[role]
        places = (n for name in wanted for titles in (exact, bare) for n, title in enumerate(titles) if title == name)
        if (place := next((n for n in places if n not in found.values()), None)) is not None:
            found[role] = place
    return found


def _check_columns(sheet: Sheet, places: dict[str, int], needs: Needs, options: Options) -> list[str]:
    spare = [title for n, title in enumerate(sheet.header) if title and n not in places.values()]
    for role, name in options.columns.items():
        if role not in _HEADINGS:
            raise InputError(f"--column: {quote(role)} is not a role; {suggest(role, _HEADINGS)}")
        if role == "value" and needs.channels:
            raise InputError("--column: this kind of model has no one value; choose its columns with --channels")
        if role not in places and name != _NO_COLUMN:
            raise InputError(f"has no column {quote(name)}; its columns are {quote(sheet.header, 300)}")
    # With no unit column all rows are one unit, which is safe to assume only if no other column could be it.
    for role in (*needs.columns, *["unit"] * bool(spare and "unit" not in options.columns)):
        if role not in places:
            none = f", or unit={_NO_COLUMN} if all rows are one unit" * (role == "unit")
            columns = quote([title for title in sheet.header if title], 300)
            raise InputError(
                f"has no {role} column; its columns are {columns}; name one with --column {role}=NAME{none}"
            )
    for place in places.values():
        if [plain_name(title) for title in sheet.header].count(plain_name(sheet.header[place])) > 1:
            raise InputError(f"has two columns named {quote(sheet.header[place])}; rename one")
    warnings = [sheet.note] if sheet.note else []
    if spare and "event" not in places and "event" not in options.columns and not needs.channels:
        warnings.append(f"There is no event column. If one of {quote(spare, 200)} is it, use --column event=NAME.")
    return warnings


def _read_cells(
    sheet: Sheet, places: dict[str, int], left_out: LeftOut, channels: ChannelReader | None
) -> tuple[dict[str, list[Any]], dict[str, Any]]:
    """The distinct cells of each role, and each row as indices into them, so that a cell is parsed once."""
    distinct: dict[str, dict[Any, int]] = {role: {} if role in places else {"": 0} for role in _HEADINGS}
    codes = {role: array("i") for role in (*places, "line")}
    columns = [(place, distinct[role], codes[role].append) for role, place in places.items()]
    width = len(sheet.header)
    for line, row in sheet.rows:
        if not any(row) or not any(str(cell).strip(" \x1a\0\t") for cell in row):
            continue
        if len(row) > width and any(str(cell).strip() for cell in row[width:]):
            left_out.add("it has more cells than the header", line)
            continue
        for place, seen, append in columns:
            append(seen.setdefault(row[place] if place < len(row) else "", len(seen)))
        codes["line"].append(line)
        if channels:
            channels.add(row)
    rows = {
        role: np.array(codes.get(role, np.zeros(len(codes["line"]))), dtype=np.int32) for role in (*_HEADINGS, "line")
    }
    return {role: list(seen) for role, seen in distinct.items()}, rows


def _event_codes(words: list[Any], title: str | None, needs: Needs, options: Options) -> list[int]:
    """An index into the kind's events, or -1 for a word that it has no use for."""
    meanings = {word: event for event, synonyms in _SYNONYMS.items() for word in synonyms}
    meanings |= {event: event for event in needs.events}
    if "replaced" not in needs.events:  # then it is one way to be repaired
        meanings |= dict.fromkeys(("replaced", *_SYNONYMS["replaced"]), "repaired")
    # A column named "replaced" says so with a 1.
    meanings |= dict.fromkeys(_YES, meanings.get(plain_name(title), _IGNORE))
    for word, event in options.events.items():
        if event not in (known := [*filter(None, needs.events), _IGNORE, *["reading"] * ("" in needs.events)]):
            raise InputError(f"--event: {quote(event)} is not an event of this kind of model; {suggest(event, known)}")
        meanings[plain_name(word)] = "" if event == "reading" else event
    events = (meanings.get(plain_name(word)) if title else needs.plain_event for word in words)
    return [needs.events.index(event) if event in needs.events else -1 for event in events]


def _date_reader(times: list[Any], options: Options) -> Callable[[Any], float] | None:
    """None where the times are numbers."""
    sample = [cell for cell in islice(times, 0, None, 1 + len(times) // 1000) if cell != ""]
    if sum(map(cells.is_date, sample)) <= len(sample) / 2:
        return None
    order, unit = options.date_order or cells.date_order(times), unit_seconds(options.time_unit or "hour")
    return lambda cell: cells.parse_date(cell, order) / unit


def read_history(path: Path, needs: Needs, options: Options) -> History:
    with about("--time-unit"):
        unit_seconds(options.time_unit or "hour")
    sheet = open_sheet(path, options, lambda header: len(_find_columns(header, needs, options)))
    places, left_out = _find_columns(sheet.header, needs, options), LeftOut()
    if "time" not in options.columns:
        join_date_and_time(sheet)
    warnings = _check_columns(sheet, places, needs, options)
    reader = ChannelReader(sheet, list(places.values()), options) if needs.channels else None
    distinct, rows = _read_cells(sheet, places, left_out, reader)
    rows_read = len(rows["line"]) + sum(left_out.counts().values())
    read_date = _date_reader(distinct["time"], options)
    dated = read_date is not None
    numbers = [distinct["value"]] if dated else [distinct["time"], distinct["value"]]
    mark = options.decimal or cells.decimal_mark(numbers, sheet.comma_separated)
    read_time = read_date or partial(cells.parse_number, point=mark)
    units = [plain_name(cell) for cell in distinct["unit"]]
    summaries = _summaries(units, rows["unit"])
    names = sorted(set(units) - summaries)
    unit_codes = {name: code if name or "unit" not in places else -1 for code, name in enumerate(names)}
    unit_codes |= dict.fromkeys(summaries, _SUMMARY)
    title = sheet.header[places["event"]] if "event" in places else None
    parsed: dict[str, list[Any]] = {
        "unit": [unit_codes[name] for name in units],
        "time": [read_time(cell) for cell in distinct["time"]],
        "event": _event_codes(distinct["event"], title, needs, options),
        "value": [cells.parse_number(cell, mark) for cell in distinct["value"]],
    }
    table = {role: np.array(values)[rows[role]] for role, values in parsed.items()} | {"line": rows["line"]}
    placeholder = np.isin(table["value"], [cells.parse_number(text, mark) for text in options.missing])
    table["value"] = np.where(placeholder, np.nan, table["value"])
    channels = None
    no_value = "the value is not a number, as in {}"
    if reader:
        channels = reader.finish()
        warnings += reader.warnings
        table |= {"row": np.arange(len(channels.readings)), "value": fingerprints(channels.readings)}
        no_value = "it has no reading"
    plain = table["event"] == (needs.events.index("") if "" in needs.events else -2)
    keep = np.ones(len(plain), dtype=bool)
    for role, wrong, reason in (
        ("time", np.isnan(table["time"]), f"the time is not a {'date' if dated else 'number'}, as in {{}}"),
        ("unit", table["unit"] == _SUMMARY, "it is a summary, as in {}"),
        ("unit", table["unit"] < 0, "it names no unit; fill merged or blank cells down"),
        (
            "event",
            table["event"] < 0,
            "its event is ignored or not known, as in {}; --event WORD=EVENT gives a meaning",
        ),
        ("value", plain & placeholder, "its value is a placeholder"),
        ("value", plain & np.isnan(table["value"]), no_value),
    ):
        examples = [quote(distinct[role][code], 30) for code in np.unique(rows[role][keep & wrong])[:5]]
        left_out.add(reason.format(", ".join(examples)), *rows["line"][keep & wrong].tolist())
        keep &= ~wrong
    if keep.sum() <= rows_read / 10:
        raise InputError(" ".join([f"has {keep.sum()} usable rows out of {rows_read}.", *left_out.sentences()]))
    table = {key: column[keep] for key, column in table.items()}
    _settle_times(table, dated, needs, title, options, warnings)
    warnings += _misspelt(names, np.bincount(table["unit"], minlength=len(names)))
    time_unit = options.time_unit or ("hour" if dated else None)
    spelt = dict(zip(reversed(units), map(_as_spelt, reversed(distinct["unit"])), strict=True))
    table = _in_order(table, left_out)
    history = History(names, needs.events, table, rows_read, time_unit, dated, read_time, left_out, warnings)
    return replace(history, spellings=[spelt[name] for name in names], channels=channels)


def _summaries(units: list[str], unit_of_row: NDArray[Any]) -> set[str]:
    """The names that mark a spreadsheet's closing row. A machine of such a name would have more rows than one."""
    return {name for n, name in enumerate(units) if name.rstrip(":") in _SUMMARIES and (unit_of_row == n).sum() == 1}


def _as_spelt(cell: Any) -> str:
    """A workbook gives the unit 7 as the number 7.0."""
    return plain_name(cell) if isinstance(cell, float) else str(cell).strip()


def _misspelt(names: list[str], rows: NDArray[Any]) -> Iterator[str]:
    """A slip in a name makes a new unit, and takes a row from the real one."""
    alone = [names[unit] for unit in np.flatnonzero(rows == 1)]
    for name in alone if len(alone) <= _MOST_SLIPS else ():
        digits = _DIGITS.findall(name)
        others = [names[unit] for unit in np.flatnonzero(rows > 2) if _DIGITS.findall(names[unit]) == digits]
        if close := get_close_matches(name, others, n=1):
            yield f"The unit {quote(name)} has only one row. If it is {quote(close[0])}, mend its name."


def _settle_times(
    table: dict[str, Any], dated: bool, needs: Needs, title: str | None, options: Options, warnings: list[str]
) -> None:
    """Turns times between events into totals, and asks where they look like the former."""
    order = np.argsort(table["unit"], kind="stable")
    times, same = table["time"][order], np.diff(table["unit"][order]) == 0
    if options.times == "between":
        if dated or (times < 0).any():
            raise InputError("--times between needs numbers of 0 or more, not dates")
        runs = np.split(times, np.flatnonzero(~same) + 1)
        table["time"][order] = np.concatenate([np.cumsum(np.maximum(run, 1e-9)) for run in runs])
    elif not (options.times or dated) and needs.plain_event and len(np.unique(table["event"])) == 1:
        falls = (np.diff(times) < 0)[same]
        if len(falls) and 0.2 < falls.mean() < 0.9:
            doubt = "the times go up and down; say with --times whether they are cumulative, or between failures"
            if title is None:
                raise InputError(doubt)
            warnings.append(f"Taken as cumulative, though {doubt}.")


def _in_order(table: dict[str, Any], left_out: LeftOut) -> dict[str, Any]:
    keys = [np.nan_to_num(table[key], nan=np.inf) for key in ("value", "event", "time", "unit")]
    order = np.lexsort(keys)
    repeats = np.append(False, np.all([key[order][1:] == key[order][:-1] for key in keys], axis=0))
    left_out.add("it repeats another row", *table["line"][order[repeats]].tolist())
    return {key: column[order[~repeats]] for key, column in table.items()}
