"""The history command."""

import json
import time
from collections import deque
from collections.abc import Iterable
from datetime import datetime
from pathlib import Path

from agent.core.alerts import BROKER_TROUBLES
from agent.core.records import Entry
from agent.logs import spell_entry
from agent.store import read_journal
from devices.commands import spell_time
from policytables.errors import InputError, quote, suggest
from policytables.units import parse_duration
from wearwatch.agent_client.status import load_running_site
from wearwatch.output import one_format, print_csv

_OF_THE_AGENT = ("started", "listening", "paused", "stopped", *BROKER_TROUBLES)
_OF_ORDERS = ("command", "advice", "ticket", "ack", "reopened", "outcome")
_OF_PEOPLE = ("work", "set", "pause", "resume", "note", "renamed")
EVENTS = (
    "state",
    "inspection",
    "step",
    "life",
    "running_time",
    "decision",
    *_OF_ORDERS,
    "alert",
    *_OF_PEOPLE,
    *_OF_THE_AGENT,
)


def parse_moment(option: str, text: str) -> float:
    try:
        return datetime.fromisoformat(text).timestamp()
    except (ValueError, OverflowError):
        try:
            return time.time() - parse_duration(text)
        except InputError:
            raise InputError(f"{option}: found {quote(text)}; expected 2026-03-01, 2026-03-01T08:00 or 7d") from None


def history(
    site: Path,
    assets: tuple[str, ...],
    events: tuple[str, ...],
    since: str | None,
    until: str | None,
    limit: int | None,
    for_fit: bool,
    as_csv: bool,
    as_json: bool,
) -> None:
    one_format(csv=as_csv or for_fit, json=as_json)
    one_format(for_fit=for_fit, event=bool(events))
    loaded, whole = load_running_site(site)
    for event in events:
        if event not in EVENTS:
            raise InputError(f"--event: found {quote(event)}; {suggest(event, EVENTS)}")
    # The journal may speak of an asset that has since left the site.
    for name in set(assets) - loaded.assets.keys():
        if whole and not any(entry.asset == name for entry in read_journal(loaded.state_dir)):
            loaded.asset(name)
    if for_fit and not whole and not (assets and loaded.assets.keys() >= set(assets)):
        raise InputError("--for-fit needs each asset's table; mend the site file, or choose sound assets with --asset")
    first, last = parse_moment("--since", since) if since else -1e18, parse_moment("--until", until) if until else 1e18
    # A renamed asset's history starts under its old name.
    new_names = {shape.settings.was: name for name, shape in loaded.assets.items() if shape.settings.was}
    wanted = {*assets, *(old for old, new in new_names.items() if new in assets)}
    if for_fit:
        wanted.add("")
    entries: Iterable[Entry] = (
        entry
        for entry in read_journal(loaded.state_dir)
        if first <= entry.time <= last
        and (not assets or entry.asset in wanted)
        and (not events or entry.event in events)
    )
    if limit:
        entries = deque(entries, maxlen=limit)
    if for_fit:
        from wearwatch.journal.export import export_for_fit

        entries = (entry._replace(asset=new_names.get(entry.asset, entry.asset)) for entry in entries)
        print_csv(*export_for_fit(loaded, assets, entries))
    elif as_json:
        _print_json(entries)
    elif as_csv:
        rows = (
            [spell_time(e.time), e.asset, e.event, e.data.get("action"), e.data.get("id"), spell_entry(e)]
            for e in entries
        )
        print_csv(["time", "asset", "event", "action", "id", "text"], rows)
    else:
        for entry in entries:
            when = time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(entry.time))
            print(f"{when}  {entry.asset or '-'}  {entry.event}: {spell_entry(entry)}")


def _print_json(entries: Iterable[Entry]) -> None:
    """A line at a time, since a journal may not fit in a Pi's memory."""
    lead = "["
    for entry in entries:
        print(
            lead
            + json.dumps({"time": spell_time(entry.time), "asset": entry.asset, "event": entry.event, **entry.data})
        )
        lead = ","
    print("[]" if lead == "[" else "]")
