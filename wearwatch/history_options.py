"""The flags that say how to read a history, which `fit`, `backtest`, `forecast` and `simulate` share."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, cast

import click

from policytables.errors import InputError, quote

if TYPE_CHECKING:
    from policytables.history.options import Options
    from wearwatch.analysis.reading import ReadingOptions

_FLAGS = [
    click.option(
        "--column",
        "columns",
        multiple=True,
        metavar="ROLE=NAME",
        help="For unit, time, event, value, part, finished, downtime, installed, removed, entry or count.",
    ),
    click.option(
        "--event",
        "events",
        multiple=True,
        metavar="WORD=EVENT",
        help="Your word for an event, or WORD=ignore. * is any other.",
    ),
    click.option("--where", multiple=True, metavar="COLUMN=A,B", help="Read only the rows with one of these values."),
    click.option("--part", "parts", multiple=True, metavar="NAME=WORD,WORD", help="The words that show a part."),
    click.option("--planned", metavar="FILE", help="A second file, of planned replacements."),
    click.option("--retired", multiple=True, metavar="A,B,...", help="Machines that have left, or `auto`, or `none`."),
    click.option("--wide", is_flag=True, help="There is a column for each asset, or for each date."),
    click.option("--missing", multiple=True, metavar="VALUE", help="A value that stands for no reading."),
    click.option(
        "--times", type=click.Choice(["cumulative", "between", "dates"]), help="What times that are numbers mean."
    ),
    click.option("--time-unit", metavar="UNIT", help="The unit of times that are numbers, and of the estimates."),
    click.option(
        "--units", type=click.IntRange(1, 10**6), metavar="N", help="How many there are, with those that never failed."
    ),
    click.option("--start", metavar="TIME", help="When observation began, or `unknown`."),
    click.option("--end", metavar="TIME", help="When it ended."),
    click.option("--date-order", type=click.Choice(["dmy", "mdy", "ymd"]), help="For dates such as 01/02/2026."),
    click.option("--decimal", type=click.Choice([".", ","]), help="For numbers such as 1,234."),
    click.option("--encoding", metavar="NAME", help="For a CSV file that is neither Unicode nor Windows-1252."),
    click.option("--sheet", metavar="NAME", help="The sheet of a workbook, or `all`."),
]
_OF_READINGS = [
    click.option("--channels", multiple=True, metavar="A,B,...", help="For health: use only these columns."),
    click.option("--bands", metavar="A,B,...", help="Cut readings into levels at these edges, or `auto`."),
    click.option("--period", metavar="P", help="One step of the model, such as 250 or 7d."),
    click.option("--failed-at", type=float, metavar="LEVEL", help="The level that means failed; with auto, a reading."),
    click.option("--failures", type=click.Choice(["events"]), help="Only rows that say so are failures."),
]

_WITH_ONE_PLAIN_VALUE = (
    "planned",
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


def history_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command all of these flags. It takes them as `**flags`, and hands them to `parse_flags`."""
    for flag in reversed(_OF_READINGS):
        command = flag(command)
    return options_for_failures(command)


def options_for_failures(command: Callable[..., None]) -> Callable[..., None]:
    """The same, for a command that reads no readings."""
    for flag in reversed(_FLAGS):
        command = flag(command)
    return command


def parse_flags(flags: Mapping[str, Any]) -> ReadingOptions:
    """Turn the flags' text into the keywords that `wearwatch.fit` and its fellows take."""
    parsed = {
        "columns": _pairs("--column", flags["columns"], str.partition, "ROLE=NAME, such as time=Date"),
        "events": _pairs("--event", flags["events"], str.rpartition, "WORD=EVENT, such as broke=failure"),
        "where": _lists("--where", flags["where"], str.casefold, "COLUMN=A,B, such as Status=closed,done"),
        "parts": _lists("--part", flags["parts"], str, "NAME=WORD,WORD, such as seal=seal,gland"),
        "channels": _names(flags.get("channels", ())),
        "retired": _names(flags["retired"]),
        "bands": _bands(flags.get("bands")),
    }
    return cast("ReadingOptions", {**flags, **parsed})


def spell_flags(options: Options) -> list[str]:
    """The words of a command line that gives these options."""
    pairs = [("--column", f"{role}={name}") for role, name in options.columns.items()]
    pairs += [("--event", f"{word}={event}") for word, event in options.events.items()]
    pairs += [("--where", f"{column}={','.join(values)}") for column, values in options.where.items()]
    pairs += [("--part", f"{name}={','.join(words)}") for name, words in options.parts.items()]
    pairs.append(("--retired", ",".join(options.retired)))
    pairs += [("--missing", value) for value in options.missing]
    pairs.append(("--channels", ",".join(options.channels)))
    pairs.append(("--bands", "auto" if options.auto_bands else ",".join(f"{edge:.12g}" for edge in options.bands)))
    for name in _WITH_ONE_PLAIN_VALUE:
        if (value := getattr(options, name)) is not None:
            pairs.append((f"--{name.replace('_', '-')}", str(value)))
    words = []
    for flag, text in pairs:
        if text:
            words += [flag, text]
    if options.wide:
        words.append("--wide")
    return words


def _pairs(
    flag: str, texts: Sequence[str], split: Callable[[str, str], tuple[str, str, str]], expected: str
) -> dict[str, str]:
    """Read each LEFT=RIGHT. The side that comes from the user's file may itself hold "=", so `split` says where."""
    pairs = {}
    for text in texts:
        left, equals, right = split(text, "=")
        if not equals:
            raise InputError(f"{flag}: found {quote(text)}; expected {expected}")
        pairs[left.strip().lower()] = right.strip()
    return pairs


def _lists(flag: str, texts: Sequence[str], spell: Callable[[str], str], expected: str) -> dict[str, list[str]]:
    """Read each NAME=A,B. Values that are given for one name in several of them add up."""
    lists: dict[str, list[str]] = {}
    for text in texts:
        name, equals, values = text.partition("=")
        if not (equals and name.strip()):
            raise InputError(f"{flag}: found {quote(text)}; expected {expected}")
        lists.setdefault(spell(name.strip()), []).extend(value.strip() for value in values.split(","))
    return lists


def _names(texts: Sequence[str]) -> list[str]:
    return [name.strip() for names in texts for name in names.split(",") if name.strip()]


def _bands(text: str | None) -> list[float] | str:
    if not text:
        return []
    if text.strip().lower() == "auto":
        return "auto"
    try:
        edges = [float(edge) for edge in text.strip("[] ").split(",")]
        if all(map(math.isfinite, edges)):
            return edges
    except ValueError:
        pass
    raise InputError(f"--bands: found {quote(text)}; expected auto, or numbers such as 2.8,4.5,7.1")
