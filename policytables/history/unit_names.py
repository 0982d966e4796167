"""Which unit each row is about. One machine may have its name spelt in several ways."""

import re
from collections.abc import Iterator, Sequence
from difflib import get_close_matches
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from policytables.errors import Doubt, InputError, Question, quote
from policytables.history.cells.names import as_written, is_summary, plain_name
from policytables.history.gathering import Column
from policytables.history.record import Table

NAMELESS = -1
SUMMARY = -2

_MOST_SLIPS = 10
_MOST_PAIRS_NAMED = 3
_DIGITS = re.compile(r"\d+")
_NO_NAME = re.compile(r'|[-?"]+|#?n/a|null|nan|\((?:blank|null|none)\)|#[\w/]+[!?]')
_ROUNDED = re.compile(r"\d[.,]\d{1,5}e\+(?:1[1-9]|[2-9]\d)")
_BEFORE_A_DESCRIPTION = re.compile(r" - |: | \(")
_PART = re.compile(r"0*(\d+)|([^\d ./-]+)")


class Units(NamedTuple):
    names: list[str]
    spellings: list[str]
    """The names as the file first has them."""


def choose_unit_column(candidates: Sequence[Column]) -> Column:
    """The first column that varies. Any other must sort the rows alike, as an asset's number and its name do."""
    varying = [column for column in candidates if len(set(map(plain_name, column.cells)) - {""}) > 1]
    first, *others = varying or candidates[:1]
    for other in others:
        ours, theirs = (_name_codes(column, list(map(plain_name, column.cells)))[1] for column in (first, other))
        pairs = len(np.unique(ours.astype(np.int64) * (theirs.max() + 1) + theirs))
        if not pairs == len(np.unique(ours)) == len(np.unique(theirs)):
            both = quote(f"unit={first.title}+{other.title}")
            titles = (first.title, other.title, f"{first.title}+{other.title}")
            raise Doubt(
                f"either {quote(first.title)} or {quote(other.title)} may be the unit; "
                f"say which with --column unit=NAME, or join them with --column {both}",
                Question(
                    "Which column says which machine it was?", {quote(t): {"columns": {"unit": t}} for t in titles}
                ),
            )
    return first


def _name_codes(column: Column, plain: list[str]) -> tuple[list[str], NDArray[Any]]:
    names = sorted(set(plain))
    places = {name: place for place, name in enumerate(names)}
    return names, column.by_row(np.array([places[name] for name in plain], dtype=int))


def read_units(column: Column) -> tuple[Units, NDArray[Any]]:
    """The units, and for each row its unit, or NAMELESS, or SUMMARY."""
    plain = [plain_name(cell) for cell in column.cells]
    names, rows = _name_codes(column, plain)
    spelt = dict(zip(reversed(plain), map(as_written, reversed(column.cells)), strict=True))
    sizes = np.bincount(rows, minlength=len(names))
    codes = np.arange(len(names))
    for code, name in enumerate(names):
        if _ROUNDED.fullmatch(name):
            raise InputError(
                f"a spreadsheet has rounded the long numbers in {quote(column.title)}, as in {quote(spelt[name])}, so "
                "machines cannot be told apart; export that column as text, or name another with --column unit=NAME"
            )
        if _NO_NAME.fullmatch(name) and column.title:
            codes[code] = NAMELESS
        elif is_summary(name) and sizes[code] == 1:  # A machine of such a name would have more rows than one.
            codes[code] = SUMMARY
    return Units(names, [spelt[name] for name in names]), codes[rows]


def _key(name: str) -> tuple[tuple[str, str], ...]:
    """A key that is the same for PU-110 and pu 110, and for 0004711, 4711 and 4711.0."""
    if name.endswith(".0") and name[:-2].isdecimal():
        name = name[:-2]
    parts = tuple(_PART.findall(name))
    return (*parts, ("", "-")) if name.endswith("-") else parts


def key_of(cell: object) -> object:
    """What two spellings of one name have in common. None for a cell that names nothing."""
    name = plain_name(cell)
    return None if _NO_NAME.fullmatch(name) else _key(name) or name


def merge_spellings(units: Units, table: Table, notes: list[str]) -> None:
    """Give one code to the names that differ only in leading zeros or in punctuation."""
    first_with: dict[object, int] = {}
    codes = np.array([first_with.setdefault(_key(name) or name, code) for code, name in enumerate(units.names)])
    if len(first_with) == len(codes):
        return
    apart = np.isin(codes, codes[_read_apart(codes, table)])
    codes[apart] = np.flatnonzero(apart)
    named = table["unit"] >= 0
    table["unit"][named] = codes[table["unit"][named]]
    merged = np.flatnonzero(codes != np.arange(len(codes)))
    pairs = [f"{quote(units.spellings[n])} is {quote(units.spellings[codes[n]])}" for n in merged[:_MOST_PAIRS_NAMED]]
    if pairs:
        more = ", and so on" if len(merged) > len(pairs) else ""
        notes.append(f"Names that differ only in zeros or punctuation are one unit: {', '.join(pairs)}{more}.")


def _read_apart(codes: NDArray[Any], table: Table) -> NDArray[Any]:
    """The units that have another reading than their like-named ones at the same time, and so are not the same."""
    rows = np.flatnonzero((table["unit"] >= 0) & ~np.isnan(table["value"]))
    rows = rows[np.lexsort((table["time"][rows], codes[table["unit"][rows]]))]
    units = table["unit"][rows]
    same_moment = (np.diff(codes[units]) == 0) & (np.diff(table["time"][rows]) == 0)
    apart: NDArray[Any] = units[1:][same_moment & (np.diff(units) != 0) & (np.diff(table["value"][rows]) != 0)]
    return apart


def keep_units(units: Units, table: Table, rows: NDArray[np.bool_]) -> Units:
    """Only the units of these rows, numbered afresh. What stands in the unit column of a footer is no machine."""
    kept = np.unique(table["unit"][rows])
    table["unit"] = np.searchsorted(kept, table["unit"])
    return Units([units.names[code] for code in kept], [units.spellings[code] for code in kept])


def described(names: list[str]) -> Iterator[str]:
    """Warn of a name that is another with a description after it. That could also be a part of the machine."""
    known = set(names)
    for name in names:
        if (short := _BEFORE_A_DESCRIPTION.split(name)[0]) != name and short in known:
            yield f"{quote(name)} and {quote(short)} are taken for two units. If they are one, mend their names."
            return


def misspelt(names: list[str], rows: NDArray[Any]) -> Iterator[str]:
    """Warn of names that look like slips. A slip makes a new unit, and takes a row from the real one."""
    alone = [names[unit] for unit in np.flatnonzero(rows == 1)]
    if len(alone) > _MOST_SLIPS:
        return
    for name in alone:
        digits = _DIGITS.findall(name)
        others = [names[unit] for unit in np.flatnonzero(rows > 2) if _DIGITS.findall(names[unit]) == digits]
        if close := get_close_matches(name, others, n=1):
            yield f"The unit {quote(name)} has only one row. If it is {quote(close[0])}, mend its name."
