"""The forms that commands print in: JSON, CSV, plain columns and warnings."""

import csv
import json
import math
import re
import sys
from collections.abc import Iterable, Sequence
from typing import Any

from policytables.errors import InputError

# In many countries a spreadsheet splits a line at semicolons, whatever its quotes say.
_START_OF_A_FORMULA = re.compile(r'^(?=[\t\r])|(?:^|(?<=[;\t\r\n]))(?=[ "]*[=+\-@])')


def at_most_one(**flags: bool) -> None:
    """Refuse flags that cannot go together."""
    given = [f"--{name.replace('_', '-')}" for name, is_given in flags.items() if is_given]
    if len(given) > 1:
        raise InputError(f"{' and '.join(given)} cannot go together; choose one")


def warn(text: str) -> None:
    print(f"Warning: {text}", file=sys.stderr)


def print_json(value: object) -> None:
    print(json.dumps(_finite(value)))


def _finite(value: Any) -> Any:
    """The same value with None for each infinity and NaN, which JSON cannot spell."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(map(_safe_cell, header))
    writer.writerows(map(_safe_cell, row) for row in rows)


def _safe_cell(cell: object) -> object:
    """Put an apostrophe before any text that a spreadsheet would run as a formula."""
    return _START_OF_A_FORMULA.sub("'", cell) if isinstance(cell, str) else cell


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]], numbers_from: int = 1) -> None:
    """Print plain columns, which never wrap or cut a figure and stay easy to grep.

    The columns from `numbers_from` on are aligned to the right.
    """
    lines = [header, *rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        cells = (
            cell.rjust(widths[column]) if column >= numbers_from else cell.ljust(widths[column])
            for column, cell in enumerate(line)
        )
        print("  ".join(cells).rstrip())
