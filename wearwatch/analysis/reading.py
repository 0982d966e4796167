"""The options that say how to read a history, which `fit`, `backtest`, `forecast` and `simulate` share."""

import math
from collections.abc import Mapping
from typing import Any

from policytables.errors import InputError, quote
from policytables.fitting.options import Options

_PLAIN_OPTIONS = (
    "period",
    "failed_at",
    "failures",
    "times",
    "time_unit",
    "units",
    "start",
    "end",
    "date_order",
    "decimal",
    "encoding",
    "sheet",
)


def parse_options(given: Mapping[str, Any]) -> Options:
    automatic = (given["bands"] or "").strip().lower() == "auto"
    parsed = {
        "columns": _pairs("--column", given["columns"], "ROLE=NAME, such as time=Date"),
        "events": _pairs("--event", given["events"], "WORD=EVENT, such as broke=failure"),
        "where": _where(given["where"]),
        "channels": [name.strip() for names in given["channels"] for name in names.split(",") if name.strip()],
        "bands": [] if automatic else _bands(given["bands"]),
        "auto_bands": automatic,
    }
    if given["failed_at"] is not None and not math.isfinite(given["failed_at"]):
        raise InputError(f"--failed-at: found {given['failed_at']}; expected a number")
    return Options(**{**given, **parsed})


def as_arguments(options: Options) -> tuple[str, ...]:
    """The reverse: the command line that gives these options."""
    pairs = [("--column", f"{role}={name}") for role, name in options.columns.items()]
    pairs += [("--event", f"{word}={event}") for word, event in options.events.items()]
    pairs += [("--where", f"{column}={','.join(values)}") for column, values in options.where.items()]
    pairs += [("--missing", value) for value in options.missing]
    pairs.append(("--channels", ",".join(options.channels)))
    pairs.append(("--bands", "auto" if options.auto_bands else ",".join(f"{edge:.12g}" for edge in options.bands)))
    for name in _PLAIN_OPTIONS:
        value = getattr(options, name)
        pairs.append((f"--{name.replace('_', '-')}", "" if value is None else str(value)))
    return (*(word for pair in pairs if pair[1] for word in pair), *["--wide"] * options.wide)


def _pairs(option: str, pairs: tuple[str, ...], shape: str) -> dict[str, str]:
    if odd := [pair for pair in pairs if "=" not in pair]:
        raise InputError(f"{option}: found {quote(odd[0])}; expected {shape}")
    split = str.partition if option == "--column" else str.rpartition
    found = {left.strip().lower(): right.strip() for left, _, right in (split(pair, "=") for pair in pairs)}
    return {word: event.lower() for word, event in found.items()} if option == "--event" else found


def _where(conditions: tuple[str, ...]) -> dict[str, list[str]]:
    """Values that are given for one column in several conditions add up."""
    where: dict[str, list[str]] = {}
    for condition in conditions:
        column, equals, values = condition.partition("=")
        if not (equals and column.strip()):
            raise InputError(f"--where: found {quote(condition)}; expected COLUMN=A,B, such as Status=closed,done")
        where.setdefault(column.strip().casefold(), []).extend(value.strip() for value in values.split(","))
    return where


def _bands(text: str | None) -> list[float]:
    try:
        edges = [float(edge) for edge in text.strip("[] ").split(",")] if text else []
        if all(map(math.isfinite, edges)):
            return edges
    except ValueError:
        pass
    raise InputError(f"--bands: found {quote(text)}; expected auto, or numbers such as 2.8,4.5,7.1")
