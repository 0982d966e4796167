"""Rows that stand for several items each."""

import numpy as np

from policytables.arrays import Array
from policytables.errors import InputError, quote
from policytables.history.cells.names import is_blank
from policytables.history.cells.numbers import parse_number
from policytables.history.gathering import Column
from policytables.history.record import History, Needs, select
from policytables.history.sheet import MAX_ROWS

MAX_COUNT = 10**9
MAX_ITEMS = 1_000_000
_OF_JOBS = ("arrival", "service", "departure")


def read_counts(column: Column, mark: str) -> Array:
    """A blank is one item. NaN is no count."""
    counts = column.by_row([1.0 if is_blank(cell) else parse_number(cell, mark) for cell in column.cells])
    return np.where((counts >= 0) & (counts <= MAX_COUNT) & (counts == np.round(counts)), counts, np.nan)


def copy_for_each_item(history: History, needs: Needs, title: str) -> None:
    """Make a unit of each item, for the kinds that follow units one by one."""
    table = history.table
    counts = table.pop("count").astype(np.int64)
    if (counts == 1).all():
        return
    of_jobs = np.isin(table["event"], [needs.code(event) for event in _OF_JOBS])
    items = np.ones(len(history.names), dtype=np.int64)
    np.maximum.at(items, table["unit"], counts)
    if (
        differs := ~of_jobs & (counts != items[table["unit"]]) & (items[table["unit"]] > 1)
    ).any() and not of_jobs.any():
        name = quote(history.spellings[table["unit"][differs][0]])
        raise InputError(
            f"the rows of {name} differ in {quote(title)}, so they cannot be of like items; "
            "give each event a row of its own, or ignore that column with --column count=-"
        )
    if items.sum() > MAX_ITEMS or counts.sum() > MAX_ROWS:
        raise InputError(f"{quote(title)} makes more than the limit of {MAX_ITEMS:,} items, or of {MAX_ROWS:,} rows")
    rows = np.repeat(np.arange(len(counts)), counts)
    copy = np.arange(len(rows)) - np.repeat(np.cumsum(counts) - counts, counts)
    history.table = select(table, rows)
    history.extent = None
    history.table["unit"] = (np.cumsum(items) - items)[history.table["unit"]] + copy
    history.names = _numbered(history.names, items.tolist())
    history.spellings = _numbered(history.spellings, items.tolist())


def _numbered(names: list[str], items: list[int]) -> list[str]:
    return [f"{name}/{n + 1}" if n else name for name, count in zip(names, items, strict=True) for n in range(count)]
