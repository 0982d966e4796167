"""Delimited text, such as `pump;4,2;OK`. Each line is a record: the list of its cells."""

import csv
from collections.abc import Iterator

from devices.payload import Rejected
from policytables.errors import quote


def records(text: str, delimiter: str) -> Iterator[list[str]]:
    for line in text.splitlines():
        if line.strip():
            yield [cell.strip() for cell in _cells(line, delimiter)]


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":  # Columns are often padded with several.
        return line.split()
    if '"' not in line or len(delimiter) > 1:
        return line.split(delimiter)
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        raise Rejected("bad_format", f"{quote(line)} cannot be split into cells") from None
