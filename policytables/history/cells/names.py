"""Headings, names and words, without the differences that people do not mean."""

import re
from collections.abc import Callable
from unicodedata import normalize

_SPACES = re.compile(r"[\s_\ufeff\u200b]+")
_SUMMARIES = ("total", "totals", "grand total", "subtotal", "sum", "average", "mean")


def as_written(cell: object) -> str:
    """A workbook gives the name 7 as the number 7.0."""
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell).strip()


def plain_name(cell: object) -> str:
    return _SPACES.sub(" ", normalize("NFKC", as_written(cell))).strip(" '\x1a\0").rstrip(".").casefold()


def bare_heading(title: object) -> str:
    """A heading without its unit: "Time (h)" gives "time"."""
    return re.split(r"[(\[]", plain_name(title), maxsplit=1)[0].strip()


def words_in(title: object) -> set[str]:
    return set(re.findall(r"[^\W\d]+", plain_name(title)))


def is_blank(cell: object) -> bool:
    return isinstance(cell, str) and not cell.strip(" \x1a\0\t\u00a0")


def is_summary(name: str) -> bool:
    """Whether a plain name is that of a spreadsheet's closing row or column."""
    return name.rstrip(":") in _SUMMARIES


def wildcard(pattern: str) -> Callable[[str], bool]:
    """A test of plain names, in which * stands for any text. A regular expression could take very long over many."""
    first, *middle, last = pattern.split("*")

    def matches(name: str) -> bool:
        place = len(first)
        for piece in middle:
            if (found := name.find(piece, place)) < 0:
                return False
            place = found + len(piece)
        return name.startswith(first) and name.endswith(last) and place <= len(name) - len(last)

    return matches
