"""Numbers in cells. The whole file shows which mark is the decimal one."""

import math
import re
from collections.abc import Iterable
from typing import Any

from policytables.errors import Doubt, InputError, Question, quote
from policytables.numerals import Numeral, read_numeral

# A fast path, which takes a third off the time of a million rows. Three decimals might be a group of thousands.
_SURELY_WITH_A_POINT = re.compile(r"-?[0-9]{1,20}\.(?:[0-9]{1,2}|[0-9]{4,20})").fullmatch


def _numeral(cell: Any) -> Numeral | None:
    return read_numeral(cell.strip()) if isinstance(cell, str) else None


def _examples(cells: Iterable[Any]) -> dict[tuple[bool, bool], str]:
    """A cell of each sort, by whether it reads with a decimal point and whether with a decimal comma."""
    fits: dict[tuple[bool, bool], str] = {}
    for cell in cells:
        if not (isinstance(cell, str) and ("," in cell or "." in cell)):
            continue
        if _SURELY_WITH_A_POINT(cell):
            fits.setdefault((True, False), cell)
        elif numeral := _numeral(cell):
            sort = (numeral.value(".") is not None, numeral.value(",") is not None)
            # Where a comma could go either way, that must come to light, whatever stood above it.
            if sort not in fits or ("," in cell and "," not in fits[sort]):
                fits[sort] = cell
    return fits


def decimal_mark(columns: Iterable[Iterable[Any]], comma_separated: bool) -> str:
    examples = [_examples(column) for column in columns]
    has_point = any((True, False) in fits for fits in examples)
    has_comma = any((False, True) in fits for fits in examples)
    for either in (fits.get((True, True)) for fits in examples):
        if not either or has_point != has_comma:
            continue
        if not (comma_separated and not has_point and "." in either):
            raise Doubt(
                f"{quote(either)} may have a decimal mark or a thousands mark; say which with --decimal . or ,",
                Question(
                    f"Which is the decimal mark, as in {quote(either)}?",
                    {"a point": {"decimal": "."}, "a comma": {"decimal": ","}},
                ),
            )
    return "," if has_comma and not has_point else "."


def parse_number(cell: Any, point: str) -> float:
    """NaN for what is no finite number."""
    if isinstance(cell, int | float) and not isinstance(cell, bool):
        return float(cell)
    if isinstance(cell, str) and _SURELY_WITH_A_POINT(cell):
        return float(cell)
    if not (numeral := _numeral(cell)):
        return math.nan
    number = numeral.value(point)
    if number is None:  # A file typed by hand may mix the marks. That is safe where a cell can be read only one way.
        number = numeral.value("," if point == "." else ".")
    return number if number is not None and abs(number) < 1e100 else math.nan


def is_number(cell: Any) -> bool:
    return not math.isnan(parse_number(cell, "."))


def unit_of_measure(cells: Iterable[Any], title: str) -> str | None:
    """The one unit that a column's cells carry, if any does."""
    examples: dict[str, str] = {}
    for cell in cells:
        if isinstance(cell, str) and not cell[-1:].isdecimal() and (numeral := _numeral(cell)) and numeral.unit:
            examples.setdefault(numeral.unit, cell)
    if len({unit.replace("º", "°").replace("μ", "µ").lstrip("°") for unit in examples}) > 1:
        first, second, *_ = examples.values()
        raise InputError(
            f"the column {quote(title)} mixes units, as in {quote(first)} and {quote(second)}; "
            "convert them to one, or choose the rows of one with --where"
        )
    return next(iter(examples), None)
