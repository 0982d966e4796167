"""Goes through a sheet once, and keeps the columns that matter. Each distinct cell is then parsed only once."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import compress, count, islice, pairwise
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from policytables.errors import InputError, quote
from policytables.history import headings
from policytables.history.cells.names import as_written, is_blank, plain_name, wildcard
from policytables.history.channels import ChannelReader
from policytables.history.columns import Places
from policytables.history.left_out import LeftOut
from policytables.history.sheet import Row, Sheet

# Batches are small, so that their rows are gone before the garbage collector takes them for long-lived. Larger ones
# make it go through all the distinct cells again and again.
_CELLS_AT_ONCE = 5_000


@dataclass
class Column:
    title: str
    cells: list[Any]
    """Each distinct cell. For joined columns they are tuples."""
    codes: NDArray[np.int32]
    """For each row, which of the cells it has."""

    def by_row(self, meanings: Sequence[Any] | NDArray[Any]) -> NDArray[Any]:
        """What each row means, given what each distinct cell means."""
        spread: NDArray[Any] = np.asarray(meanings)[self.codes]
        return spread

    def examples(self, rows: NDArray[np.bool_]) -> str:
        return ", ".join(quote(self.cells[code], 30) for code in np.unique(self.codes[rows])[:5])

    def as_text(self) -> "Column":
        """The column with the parts of each joined cell side by side."""
        if not (self.cells and isinstance(self.cells[0], tuple)):
            return self
        cells = [" ".join(as_written(part) for part in cell if not is_blank(part)) for cell in self.cells]
        return Column(self.title, cells, self.codes)


def column_for(role: str, columns: Mapping[str, Column], rows: int) -> Column:
    """The role's column, as text. A column of blanks stands in for one that the file does not have."""
    if role in columns:
        return columns[role].as_text()
    return Column("", [""], np.zeros(rows, np.int32))


class _Filter:
    """One `--where`."""

    def __init__(self, header: Sequence[str], name: str, values: Sequence[str]) -> None:
        self._place = headings.require_places(header, name)[0]
        self.title = header[self._place]
        self._values = values
        # A value may itself hold a comma, and so have been split in two.
        self._wanted = {_key(value) for value in (*values, *map(",".join, pairwise(values)), ",".join(values))}
        self._patterns = {value: wildcard(_key(value)) for value in values if "*" in value}
        self._verdicts: dict[Any, bool] = {}
        self.reason = f"--where does not choose its {quote(self.title)}"

    def lets_through(self, row: Row) -> bool:
        cell = row[self._place]
        if cell not in self._verdicts:
            key = _key(cell)
            self._verdicts[cell] = key in self._wanted or any(matches(key) for matches in self._patterns.values())
        return self._verdicts[cell]

    @property
    def cells(self) -> list[Any]:
        return list(self._verdicts)

    def check(self) -> list[str]:
        """Returns warnings of values that no row has."""
        seen = {_key(cell) for cell in self._verdicts}
        present = quote([as_written(cell) for cell in islice(self._verdicts, 20)], 200)
        parts = {part for key in seen & self._wanted for part in key.split(",")}
        found = {value for value, matches in self._patterns.items() if any(map(matches, seen))}
        missing = [value for value in self._values if _key(value) not in parts and value not in found]
        problem = f"no row has {quote(', '.join(missing))} in {quote(self.title)}, which has {present}"
        if self._verdicts and not any(self._verdicts.values()):
            raise InputError(f"--where: {problem}")
        return [f"--where: {problem}."] if 0 < len(missing) < len(self._values) else []


def _key(cell: Any) -> str:
    """A cell as `--where` compares it: without leading zeros, or a space after a comma."""
    name = plain_name(cell).replace(", ", ",")
    if name.isdecimal():
        return name.lstrip("0") or "0"
    return name


class _ColumnBuilder:
    def __init__(self, places: Places) -> None:
        self._places = places
        # Looking up a cell that is new gives it the next code.
        self._code_of: defaultdict[Any, int] = defaultdict(count().__next__)
        self._codes = [np.zeros(0, np.int32)]

    def add(self, rows: list[Row]) -> None:
        cells = map(itemgetter(*self._places), rows)
        self._codes.append(np.fromiter(map(self._code_of.__getitem__, cells), np.int32))

    def finish(self, header: Sequence[str]) -> Column:
        title = " + ".join(header[place] for place in self._places)
        return Column(title, list(self._code_of), np.concatenate(self._codes))


@dataclass
class WholeFile:
    """Some columns of every record, with those that `--where` does not choose."""

    columns: dict[Places, Column]
    refused: dict[str, NDArray[np.bool_]]
    """The rows that each `--where` refuses, by its column's heading."""


@dataclass
class Gathered:
    columns: dict[Places, Column]
    lines: NDArray[np.int64]
    rows_read: int
    warnings: list[str]
    whole: WholeFile | None
    filtered: dict[str, list[Any]]
    """The distinct cells of each column that `--where` names."""


def gather(
    sheet: Sheet,
    wanted: Iterable[Places],
    where: Mapping[str, Sequence[str]],
    channels: ChannelReader | None,
    left_out: LeftOut,
    wanted_of_all: Iterable[Places] = (),
) -> Gathered:
    """Read all of the sheet's rows, and keep the wanted columns of those that `where` lets through."""
    filters = [_Filter(sheet.header, name, values) for name, values in where.items()]
    builders = {places: _ColumnBuilder(places) for places in wanted}
    builders_of_all = {places: _ColumnBuilder(places) for places in wanted_of_all if filters}
    lines = [np.zeros(0, np.int64)]
    verdicts = [np.zeros((len(filters), 0), dtype=bool)]
    rows_at_once = 1 + _CELLS_AT_ONCE // max(len(sheet.header), 1)
    while batch := list(islice(sheet.rows, rows_at_once)):
        numbers, rows = _records(batch, sheet.header, left_out)
        for builder in builders_of_all.values():
            builder.add(rows)
        if filters:
            verdicts.append(np.array([[each.lets_through(row) for row in rows] for each in filters], dtype=bool))
            numbers, rows = _chosen(numbers, rows, filters, verdicts[-1], left_out)
        lines.append(np.array(numbers, np.int64))
        for builder in builders.values():
            builder.add(rows)
        if channels:
            channels.add(rows)
    columns = {places: builder.finish(sheet.header) for places, builder in builders.items()}
    kept = np.concatenate(lines)
    warnings = [warning for each in filters for warning in each.check()]
    filtered = {name: each.cells for name, each in zip(where, filters, strict=True)}
    whole = None
    if builders_of_all:
        refused = {each.title: ~passed for each, passed in zip(filters, np.concatenate(verdicts, axis=1), strict=True)}
        whole = WholeFile({places: each.finish(sheet.header) for places, each in builders_of_all.items()}, refused)
    return Gathered(columns, kept, len(kept) + sum(left_out.counts().values()), warnings, whole, filtered)


def _chosen(
    numbers: list[int], rows: list[Row], filters: list[_Filter], verdicts: NDArray[np.bool_], left_out: LeftOut
) -> tuple[list[int], list[Row]]:
    """The rows that pass every filter. Each of the others is counted under the first that refuses it."""
    passed = np.ones(len(rows), dtype=bool)
    for each, verdict in zip(filters, verdicts, strict=True):
        left_out.add(each.reason, *compress(numbers, passed & ~verdict))
        passed &= verdict
    return list(compress(numbers, passed)), list(compress(rows, passed))


def _records(batch: list[tuple[int, Row]], header: list[str], left_out: LeftOut) -> tuple[list[int], list[Row]]:
    """The rows that may be records, each as wide as the header, and their numbers."""
    width = len(header)
    numbers = []
    rows = []
    for line, row in batch:
        if all(map(is_blank, row)):
            continue
        if len(row) != width:
            if _is_a_rule(row):
                left_out.add("it is a ruled line", line)
                continue
            if not all(map(is_blank, row[width:])):
                left_out.add("it has more cells than the header", line)
                continue
            row = [*row[:width], *[""] * (width - len(row))]
        if row == header:
            left_out.add("it repeats the header", line)
        else:
            numbers.append(line)
            rows.append(row)
    return numbers, rows


def _is_a_rule(row: Row) -> bool:
    """SAP's lists, and the output of database shells, have lines of dashes."""
    return all(isinstance(cell, str) and not cell.strip("-=+ ") for cell in row)


def fill_down(column: Column, blocks_may_recur: bool) -> bool:
    """Fill the blanks below cells that were merged before the sheet was saved as CSV. Returns whether there were any.

    A blank in a column that is mostly filled, or that repeats its cells, is an entry that somebody forgot.
    """
    is_filled = column.by_row([cell != "" for cell in column.cells]).astype(bool)
    heads = column.codes[is_filled]
    if not (len(heads) and is_filled[0]) or is_filled.mean() > 0.5:
        return False
    if (np.diff(heads) == 0).any() or not (blocks_may_recur or len(set(heads.tolist())) == len(heads)):
        return False
    column.codes = heads[np.cumsum(is_filled) - 1]
    return True
