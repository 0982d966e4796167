"""The keywords that say how to read a history, which `fit`, `backtest` and `forecast` share."""

import math
import os
from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypedDict

from policytables.errors import InputError, quote, suggest
from policytables.history.options import Options

FilePath = str | os.PathLike[str]


class ReadingOptions(TypedDict, total=False):
    """Each is the flag of that name in docs/cli.md. A flag that gives a dict is in the plural."""

    columns: Mapping[str, str]
    events: Mapping[str, str]
    where: Mapping[str, str | Sequence[str]]
    parts: Mapping[str, str | Sequence[str]]
    planned: FilePath | None
    retired: str | Sequence[str]
    wide: bool
    channels: Sequence[str]
    bands: Sequence[float] | Literal["auto"]
    period: str | float | None
    failed_at: float | None
    failures: Literal["events"] | None
    missing: Sequence[str | float]
    times: Literal["cumulative", "between", "dates"] | None
    time_unit: str | None
    units: int | None
    start: str | float | None
    end: str | float | None
    date_order: Literal["dmy", "mdy", "ymd"] | None
    decimal: Literal[".", ","] | None
    encoding: str | None
    sheet: str | None


_CHOICES = {
    "failures": ("events",),
    "times": ("cumulative", "between", "dates"),
    "date_order": ("dmy", "mdy", "ymd"),
    "decimal": (".", ","),
}
_MOST_UNITS = 10**6


def to_options(keywords: ReadingOptions) -> Options:
    """Check the keywords, and put them in the form that the reader of histories takes. None is as if not given."""
    given: dict[str, Any] = {name: value for name, value in keywords.items() if value is not None}
    _check(given)
    given["columns"] = {role.lower(): name for role, name in given.get("columns", {}).items()}
    given["events"] = {word.lower(): event.lower() for word, event in given.get("events", {}).items()}
    given["where"] = {column.casefold(): _texts(values) for column, values in given.get("where", {}).items()}
    given["parts"] = {name: _texts(words) for name, words in given.get("parts", {}).items()}
    for name in ("channels", "missing", "retired"):
        given[name] = _texts(given.get(name, ()))
    for name in given.keys() & {"period", "start", "end", "planned"}:
        given[name] = str(given[name])
    bands = given.pop("bands", ())
    if isinstance(bands, str) and bands == "auto":
        return Options(**given, auto_bands=True)
    return Options(**given, bands=_edges(bands))


def _check(given: Mapping[str, Any]) -> None:
    known = ReadingOptions.__annotations__
    for name, value in given.items():
        if name not in known:
            raise InputError(f"unknown option {quote(name)}; {suggest(name, known)}")
        if name in _CHOICES and value not in _CHOICES[name]:
            raise InputError(f"{name}: found {quote(value)}; {suggest(str(value), _CHOICES[name])}")
    if not math.isfinite(given.get("failed_at", 0)):
        raise InputError(f"--failed-at: found {given['failed_at']}; expected a number")
    if not 1 <= given.get("units", 1) <= _MOST_UNITS:
        raise InputError(f"units: found {given['units']}; expected 1 to {_MOST_UNITS:,}")


def _texts(values: Any) -> list[str]:
    """A list of texts. A lone value stands for a list of one, and so a word is never taken letter by letter."""
    if isinstance(values, str | int | float):
        return [str(values)]
    return [str(value) for value in values]


def _edges(bands: Any) -> list[float]:
    if isinstance(bands, str) or not all(map(math.isfinite, bands)):
        raise InputError(f'bands: found {quote(bands)}; expected "auto", or a list such as [2.8, 4.5, 7.1]')
    return [float(edge) for edge in bands]
