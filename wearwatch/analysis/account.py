"""Says how a history was read, so that a misreading shows before its figures do."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from policytables.errors import InputError, quote
from policytables.history import History
from wearwatch.analysis.reading import FilePath

_MOST_NAMES_SHOWN = 6


@dataclass(frozen=True)
class Account:
    """How a history was read. As text, it is the paragraph that the commands print first."""

    rows: int
    columns: dict[str, Any]
    """The heading that was taken for each role. For `channels` it is a list of headings."""
    units: int
    events: dict[str, int]
    """How many there are of each event."""
    first: str | float
    last: str | float
    """The first and the last time, as dates if the history has dates."""
    notes: list[str]
    left_out: dict[str, list[int | str]]
    """The numbers of the rows that were left out, by the reason."""
    text: str = field(repr=False)

    def __str__(self) -> str:
        return self.text

    def as_document(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self) if each.name != "text"}


class UnusableHistory(InputError):
    """A history was read, but cannot serve. The cause is often a misread column, which `reading` shows."""

    reading: Account


@contextmanager
def account_on_error(path: FilePath, history: History) -> Iterator[None]:
    """Attach the account of this history to any InputError raised inside."""
    try:
        yield
    except InputError as error:
        unusable = UnusableHistory(str(error))
        unusable.reading = account_of(path, history)
        raise unusable from None


def account_of(path: FilePath, history: History) -> Account:
    """Take the account only after the history has been used, since a fit or a replay may leave out more rows."""
    columns: dict[str, Any] = dict(history.account.columns)
    if history.channels:
        columns["channels"] = history.channels.names
    items = history.table.get("count")
    units = len(history.names) if items is None or history.extent else int(items.sum())
    counts = np.bincount(history.table["event"], items, minlength=len(history.events))
    events = {name or "reading": int(count) for name, count in zip(history.events, counts, strict=True) if count}
    first = history.spell_moment(history.table.get("installed", history.table["time"]).min())
    last = history.spell_moment(history.table["time"].max())
    lines = [
        f"Read {history.rows_read:,} rows of {path}.",
        "columns: " + ", ".join(f"{role} is {quote(title, 200)}" for role, title in columns.items()),
        _units_line(history, units),
        _events_line(history, events),
        _span_line(history, first, last),
        *history.account.notes,
        *(list(history.left_out.sentences()) or ["No row is left out."]),
    ]
    return Account(
        rows=history.rows_read,
        columns=columns,
        units=units,
        events=events,
        first=first,
        last=last,
        notes=list(history.account.notes),
        left_out=history.left_out.rows(),
        text="\n  ".join(lines),
    )


def _units_line(history: History, units: int) -> str:
    are_named = "unit" in history.account.columns and not (history.is_life_data and history.extent is None)
    return f"units:   {units:,}{_examples(history.spellings) if are_named else ''}"


def _events_line(history: History, events: dict[str, int]) -> str:
    own_words = {event or "reading": words for event, words in history.account.words.items() if words != [event]}
    counts = (f"{count:,} {event}{_examples(own_words.get(event, []))}" for event, count in events.items())
    return f"events:  {', '.join(counts)}"


def _span_line(history: History, first: str | float, last: str | float) -> str:
    span = f"{first} to {last}".replace("T00:00:00", "").replace("T", " ")
    if history.account.has_zones:
        span += " UTC"
    return f"{'dates' if history.dated else 'times'}:   {span}"


def _examples(names: list[str]) -> str:
    """The first few names, in brackets."""
    shown = [quote(name, 40) for name in names[:_MOST_NAMES_SHOWN]]
    if len(names) > _MOST_NAMES_SHOWN:
        shown.append("...")
    return f" ({', '.join(shown)})" if shown else ""
