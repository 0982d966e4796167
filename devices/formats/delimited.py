"""Delimited text, such as `pump;4,2;OK`. Each line is a record: the list of its cells."""

import csv
import re
from collections.abc import Iterator

from devices.payload import Rejected
from policytables.errors import quote

_LINE = re.compile(r"[^\r\n]+")
_PADDED_CELL = re.compile(r'"([^"]*)"(?!\S)|(\S+)')


def records(text: str, delimiter: str) -> Iterator[list[str]]:
    for line in _LINE.findall(text):
        if line.strip():
            yield [cell.strip() for cell in _cells(line, delimiter)]


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":  # Columns are often padded with several.
        return [quoted or bare for quoted, bare in _PADDED_CELL.findall(line)]
    if '"' not in line or len(delimiter) > 1:
        return line.split(delimiter)
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        raise Rejected("bad_format", f"{quote(line)} cannot be split into cells") from None
