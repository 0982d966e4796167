"""The options that say how to read a history, which `fit`, `backtest`, `forecast` and `simulate` share."""

import math
from collections.abc import Mapping
from typing import Any

from policytables.errors import InputError, quote
from policytables.fitting.options import Options


def parse_options(given: Mapping[str, Any]) -> Options:
    automatic = (given["bands"] or "").strip().lower() == "auto"
    parsed = {
        "columns": _pairs("--column", given["columns"], "ROLE=NAME, such as time=Date"),
        "events": _pairs("--event", given["events"], "WORD=EVENT, such as broke=failure"),
        "channels": [name.strip() for names in given["channels"] for name in names.split(",") if name.strip()],
        "bands": [] if automatic else _bands(given["bands"]),
        "auto_bands": automatic,
    }
    if given["failed_at"] is not None and not math.isfinite(given["failed_at"]):
        raise InputError(f"--failed-at: found {given['failed_at']}; expected a number")
    return Options(**{**given, **parsed})


def _pairs(option: str, pairs: tuple[str, ...], shape: str) -> dict[str, str]:
    if odd := [pair for pair in pairs if "=" not in pair]:
        raise InputError(f"{option}: found {quote(odd[0])}; expected {shape}")
    split = str.partition if option == "--column" else str.rpartition
    return {left.strip().lower(): right.strip() for left, _, right in (split(pair, "=") for pair in pairs)}


def _bands(text: str | None) -> list[float]:
    try:
        edges = [float(edge) for edge in text.strip("[] ").split(",")] if text else []
        if all(map(math.isfinite, edges)):
            return edges
    except ValueError:
        pass
    raise InputError(f"--bands: found {quote(text)}; expected auto, or numbers such as 2.8,4.5,7.1")
