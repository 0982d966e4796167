"""Says how a history was read, so that a misreading shows before its figures do."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from policytables.errors import InputError, quote
from policytables.fitting.history import History

_NAMED = 6


def as_document(history: History) -> dict[str, Any]:
    table, account = history.table, history.account
    items = table.get("count")
    events = np.bincount(table["event"], items, minlength=len(history.events))
    return {
        "rows": history.rows_read,
        "columns": account.columns | ({"channels": history.channels.names} if history.channels else {}),
        "units": len(history.names) if items is None else int(items.sum()),
        "events": {name or "reading": int(count) for name, count in zip(history.events, events, strict=True) if count},
        "first": history.spell_moment(table["time"].min()),
        "last": history.spell_moment(table["time"].max()),
        "notes": account.notes,
        "left_out": history.left_out.rows(),
    }


def lines(path: Path, history: History) -> Iterator[str]:
    document = as_document(history)
    yield f"Read {history.rows_read:,} rows of {path}."
    yield "  columns: " + ", ".join(f"{role} is {quote(title, 200)}" for role, title in document["columns"].items())
    is_named = "unit" in document["columns"] and not history.is_life_data
    yield f"  units:   {document['units']:,}{_some(history.spellings) * is_named}"
    words = {event or "reading": each for event, each in history.account.words.items() if each != [event]}
    counts = (f"{count:,} {event}{_some(words.get(event, []))}" for event, count in document["events"].items())
    yield f"  events:  {', '.join(counts)}"
    span = f"{document['first']} to {document['last']}".replace("T00:00:00", "").replace("T", " ")
    yield f"  {'dates' if history.dated else 'times'}:   {span}{' UTC' * history.account.has_zones}"
    yield from (f"  {note}" for note in history.account.notes)
    yield from (f"  {sentence}" for sentence in list(history.left_out.sentences()) or ["No row is left out."])


def _some(names: list[str]) -> str:
    shown = ", ".join(quote(name, 40) for name in names[:_NAMED]) + ", ..." * (len(names) > _NAMED)
    return f" ({shown})" if names else ""


def print_account(path: Path, history: History) -> None:
    print(*lines(path, history), "", sep="\n", flush=True)


def print_account_aside(path: Path, history: History) -> None:
    """On standard error."""
    print(*lines(path, history), sep="\n", file=sys.stderr)


@contextmanager
def account_on_error(path: Path, history: History, as_json: bool) -> Iterator[None]:
    """A fit often fails because a column was misread."""
    try:
        yield
    except InputError:
        if not as_json:
            print_account(path, history)
        raise
