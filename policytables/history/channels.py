"""The columns of a history that hold a sensor each, as one matrix of numbers."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from policytables.arrays import Array
from policytables.errors import InputError, quote, suggest
from policytables.history import cells
from policytables.history.cells.numbers import is_number, unit_of_measure
from policytables.history.options import Options
from policytables.history.sheet import Sheet, plain_name

MAX_CELLS = 100_000_000
_LONGEST_NAME = 100
_ROWS_AT_ONCE = 20_000
_SAMPLE_ROWS = 500
_RESERVED = ("index", "down", "running")
"""A site file uses these names for other things."""


class Channels(NamedTuple):
    names: list[str]
    readings: Array
    """A row for each row of the file. NaN is no reading."""


class ChannelReader:
    """Parses a slice of rows at a time, since millions of cells as text would not fit in memory."""

    def __init__(self, sheet: Sheet, taken: Sequence[int], options: Options) -> None:
        self._sheet = sheet
        self._chosen = bool(options.channels)
        self._placeholders = options.missing
        self._mark = options.decimal
        self.warnings: list[str] = []
        self._places = self._named(options.channels) if options.channels else self._spare(taken)
        self._waiting: list[Sequence[Any]] = []
        self._slices: list[Array] = []
        self._words: list[dict[Any, int]] = [{} for _ in self._places]
        """For each column, how often each cell that is no number occurs."""
        self._with_unit: list[list[str]] = [[] for _ in self._places]
        """For each column, a cell with the unit that it has had so far."""
        names = [plain_name(sheet.header[place]) for place in self._places]
        for place, name in zip(self._places, names, strict=True):
            if names.count(name) > 1:
                raise InputError(f"has two columns named {quote(sheet.header[place])}; rename one")

    def _named(self, wanted: Sequence[str]) -> list[int]:
        places = {plain_name(title): place for place, title in enumerate(self._sheet.header) if title}
        for name in wanted:
            if plain_name(name) not in places:
                raise InputError(f"has no column {quote(name)}; {suggest(name, filter(None, self._sheet.header))}")
            if plain_name(name) in _RESERVED:
                raise InputError(f"a channel cannot be named {quote(name)}; rename that column")
        return [places[plain_name(name)] for name in wanted]

    def _spare(self, taken: Sequence[int]) -> list[int]:
        spare = {place: title for place, title in enumerate(self._sheet.header) if title and place not in taken}
        if reserved := [title for title in spare.values() if plain_name(title) in _RESERVED]:
            self.warnings.append(f"Left out the columns {quote(reserved)}. If one is a sensor, rename it.")
        return [place for place, title in spare.items() if title not in reserved]

    def add(self, rows: Sequence[Sequence[Any]]) -> None:
        self._waiting += rows
        if len(self._waiting) >= _ROWS_AT_ONCE:
            self._parse_waiting()

    def _parse_waiting(self) -> None:
        if (sum(map(len, self._slices)) + len(self._waiting)) * len(self._places) > MAX_CELLS:
            raise InputError(f"has more than the limit of {MAX_CELLS:,} readings; choose some with --channels")
        rows = self._waiting
        columns = [[row[place] for row in rows] for place in self._places]
        if self._mark is None:
            samples = [column[:: 1 + len(column) // _SAMPLE_ROWS] for column in columns]
            self._mark = cells.decimal_mark(samples, self._sheet.comma_separated)
        readings = np.empty((len(rows), len(columns)))
        for place, column in enumerate(columns):
            readings[:, place] = _numbers(column, self._mark, self._words[place])
            self._check_unit(place, column)
        placeholders = [cells.parse_number(text, self._mark) for text in self._placeholders]
        readings[~(np.abs(readings) < 1e100) | np.isin(readings, placeholders)] = np.nan
        self._slices.append(readings)
        self._waiting = []

    def _check_unit(self, place: int, column: list[Any]) -> None:
        """A channel's cells may carry a unit, but only one."""
        sample = column[:: 1 + len(column) // _SAMPLE_ROWS]
        if sum(map(is_number, sample)) > len(sample) / 2:
            with_unit = self._with_unit[place]
            if unit := unit_of_measure([*with_unit, *sample], self._sheet.header[self._places[place]]):
                with_unit[:] = [f"1 {unit}"]

    def finish(self) -> Channels:
        """The columns that hold mostly numbers."""
        self._parse_waiting()
        readings = np.concatenate(self._slices)
        self._slices = []
        numbers = (~np.isnan(readings)).sum(axis=0)
        names = []
        kept = []
        for column, (place, words) in enumerate(zip(self._places, self._words, strict=True)):
            name = "".join(filter(str.isprintable, " ".join(self._sheet.header[place].split())))[:_LONGEST_NAME]
            if not self._chosen and numbers[column] <= sum(words.values()):
                self.warnings.append(f"Left out the column {quote(name)}: it holds few numbers, or none.")
                continue
            names.append(name)
            kept.append(column)
            if words:
                count = sum(words.values())
                example = quote(next(iter(words)), 30)
                self.warnings.append(f"In {quote(name)}, {count:,} cells such as {example} count as no reading.")
        if not names:
            raise InputError(f"has no column of readings; its columns are {quote(self._sheet.header, 300)}")
        return Channels(names, readings if len(kept) == readings.shape[1] else readings[:, kept])


def _numbers(column: list[Any], mark: str, words: dict[Any, int]) -> list[float]:
    """The column's numbers. The cells that are no number are counted in `words`."""
    # A fast path: Python's own parser is twenty times as fast as ours, and serves for all but a few untidy columns.
    try:
        text = "\0".join(column)
        if "_" not in text and (mark == "." or "." not in text):
            return [float(cell or "nan") for cell in text.replace(mark, ".").split("\0")[: len(column)]]
    except (TypeError, ValueError):
        pass
    parsed = {cell: cells.parse_number(cell, mark) for cell in set(column)}
    for cell in column:
        if math.isnan(parsed[cell]) and str(cell).strip():
            example = cell if len(words) < 10 else next(iter(words))
            words[example] = words.get(example, 0) + 1
    return [parsed[cell] for cell in column]


def fingerprints(readings: Array) -> Array:
    """A number for each row that differs where the rows do. It is NaN for a row with no reading."""
    marks = np.zeros(len(readings))
    for place, column in enumerate(readings.T):
        marks += np.nan_to_num(column, nan=math.e) * math.sqrt(math.pi + place)
    return np.where(np.isnan(readings).all(axis=1), np.nan, marks)
