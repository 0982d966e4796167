"""Goes through a sheet once, and keeps the columns that matter. Each distinct cell is then parsed only once."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import count, islice, pairwise
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from policytables.errors import InputError, quote
from policytables.fitting.cells.names import as_written, is_blank, plain_name
from policytables.fitting.history import headings
from policytables.fitting.history.channels import ChannelReader
from policytables.fitting.history.columns import Places
from policytables.fitting.history.left_out import LeftOut
from policytables.fitting.sheet import Row, Sheet

# Batches are small, so that their rows are gone before the garbage collector takes them for long-lived. Larger ones
# make it go through all the distinct cells again and again.
_CELLS_AT_ONCE = 5_000


@dataclass
class Column:
    title: str
    cells: list[Any]
    """Each distinct one. For joined columns they are tuples."""
    codes: NDArray[np.int32]
    """For each row, which of the cells it has."""

    def by_row(self, meanings: Sequence[Any] | NDArray[Any]) -> NDArray[Any]:
        """From what each distinct cell means."""
        spread: NDArray[Any] = np.asarray(meanings)[self.codes]
        return spread

    def examples(self, rows: NDArray[np.bool_]) -> str:
        return ", ".join(quote(self.cells[code], 30) for code in np.unique(self.codes[rows])[:5])

    def as_text(self) -> "Column":
        """With the parts of each joined cell side by side."""
        if not (self.cells and isinstance(self.cells[0], tuple)):
            return self
        cells = [" ".join(as_written(part) for part in cell if not is_blank(part)) for cell in self.cells]
        return Column(self.title, cells, self.codes)


class _Filter:
    """One `--where`."""

    def __init__(self, header: Sequence[str], name: str, values: Sequence[str]) -> None:
        self._place = headings.require_places(header, name)[0]
        self._title = header[self._place]
        self._values = values
        # A value may itself hold a comma, and so have been split in two.
        self._wanted = {_key(value) for value in (*values, *map(",".join, pairwise(values)), ",".join(values))}
        self._verdicts: dict[Any, bool] = {}
        self.reason = f"--where does not choose its {quote(self._title)}"

    def lets_through(self, row: Row) -> bool:
        cell = row[self._place]
        if cell not in self._verdicts:
            self._verdicts[cell] = _key(cell) in self._wanted
        return self._verdicts[cell]

    def check(self) -> list[str]:
        """Returns warnings of values that no row has."""
        seen = {_key(cell) for cell in self._verdicts}
        present = quote([as_written(cell) for cell in islice(self._verdicts, 20)], 200)
        parts = {part for key in seen & self._wanted for part in key.split(",")}
        missing = [value for value in self._values if _key(value) not in parts]
        problem = f"no row has {quote(', '.join(missing))} in {quote(self._title)}, which has {present}"
        if self._verdicts and not seen & self._wanted:
            raise InputError(f"--where: {problem}")
        return [f"--where: {problem}."] if 0 < len(missing) < len(self._values) else []


def _key(cell: Any) -> str:
    name = plain_name(cell).replace(", ", ",")
    return name.lstrip("0") or "0" if name.isdecimal() else name


@dataclass
class Gathered:
    columns: dict[Places, Column]
    lines: NDArray[np.int64]
    rows_read: int
    warnings: list[str]


def gather(
    sheet: Sheet,
    wanted: Iterable[Places],
    where: Mapping[str, Sequence[str]],
    channels: ChannelReader | None,
    left_out: LeftOut,
) -> Gathered:
    filters = [_Filter(sheet.header, name, values) for name, values in where.items()]
    distinct: dict[Places, defaultdict[Any, int]] = {places: defaultdict(count().__next__) for places in wanted}
    codes: dict[Places, list[NDArray[np.int32]]] = {places: [np.zeros(0, np.int32)] for places in distinct}
    lines = [np.zeros(0, np.int64)]
    while batch := list(islice(sheet.rows, 1 + _CELLS_AT_ONCE // max(len(sheet.header), 1))):
        numbers, rows = _records(batch, sheet.header, filters, left_out)
        lines.append(np.array(numbers, np.int64))
        for places, seen in distinct.items():
            codes[places].append(np.fromiter(map(seen.__getitem__, map(itemgetter(*places), rows)), np.int32))
        if channels:
            channels.add(rows)
    columns = {
        places: Column(" + ".join(sheet.header[place] for place in places), list(seen), np.concatenate(codes[places]))
        for places, seen in distinct.items()
    }
    kept = np.concatenate(lines)
    warnings = [warning for each in filters for warning in each.check()]
    return Gathered(columns, kept, len(kept) + sum(left_out.counts().values()), warnings)


def _records(
    batch: list[tuple[int, Row]], header: list[str], filters: list[_Filter], left_out: LeftOut
) -> tuple[list[int], list[Row]]:
    """The rows that may be records, each as wide as the header, and their numbers."""
    width = len(header)
    numbers, rows = [], []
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
        elif filters and (refusing := [each for each in filters if not each.lets_through(row)]):
            left_out.add(refusing[0].reason, line)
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
