"""`wearwatch history`: print the agent's journal."""

from __future__ import annotations

import json
import math
import time
from collections import deque
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import click

from policytables.errors import InputError
from wearwatch import options
from wearwatch.output import at_most_one, print_csv
from wearwatch.times import parse_moment

if TYPE_CHECKING:
    from agent.core.journal import Entry


@click.command("history")
@options.site
@click.option("--asset", "assets", multiple=True, metavar="NAME", help="Only this asset; may be repeated.")
@click.option("--event", "events", multiple=True, metavar="EVENT", help="Such as command, ack, outcome, alert, state.")
@click.option("--since", metavar="WHEN", help="A date and time, or a time ago such as 7d.")
@click.option("--until", metavar="WHEN", help="The same, for the end.")
@click.option("--limit", type=click.IntRange(1, 10**9), metavar="N", help="Only the last N lines.")
@click.option("--for-fit", is_flag=True, help="Print CSV that `wearwatch fit` reads.")
@options.as_csv
@options.as_json
def command(
    site_path: Path,
    assets: tuple[str, ...],
    events: tuple[str, ...],
    since: str | None,
    until: str | None,
    limit: int | None,
    for_fit: bool,
    as_csv: bool,
    as_json: bool,
) -> None:
    """Print the agent's journal."""
    from wearwatch.agent_client.status import is_running, load_running_site
    from wearwatch.journal import selection

    at_most_one(csv=as_csv or for_fit, json=as_json)
    at_most_one(for_fit=for_fit, event=bool(events))
    site, is_whole = load_running_site(site_path)
    selection.check_events(events)
    if is_whole:
        selection.check_assets(site, assets)
    elif for_fit and not (assets and all(name in site.assets for name in assets)):
        raise InputError("--for-fit needs each asset's table; mend the site file, or choose sound assets with --asset")
    start = parse_moment("--since", since) if since else -math.inf
    end = parse_moment("--until", until) if until else math.inf
    # For a fit, the lines of other assets show until when the agent lived.
    chosen = () if for_fit and not limit else assets
    entries: Iterable[Entry] = selection.select(site, chosen, events, start, end, with_agents_own=for_fit)
    if limit:
        entries = deque(entries, maxlen=limit)
    if for_fit:
        from wearwatch.journal.export import export_for_fit

        alive_at = time.time() if not until and is_running(site) else None
        print_csv(*export_for_fit(site, assets, entries, alive_at))
    elif as_json:
        _print_as_json(entries)
    elif as_csv:
        _print_as_csv(entries)
    else:
        _print_as_text(entries)


def _print_as_text(entries: Iterable[Entry]) -> None:
    from agent.logs import spell_entry

    for entry in entries:
        when = time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(entry.time))
        print(f"{when}  {entry.asset or '-'}  {entry.event}: {spell_entry(entry)}")


def _print_as_csv(entries: Iterable[Entry]) -> None:
    from agent.logs import spell_entry
    from policytables.units import spell_time

    def cells(entry: Entry) -> list[object]:
        order = [entry.data.get("action"), entry.data.get("id")]
        return [spell_time(entry.time), entry.asset, entry.event, *order, spell_entry(entry)]

    print_csv(["time", "asset", "event", "action", "id", "text"], map(cells, entries))


def _print_as_json(entries: Iterable[Entry]) -> None:
    """Print one list, but a line at a time, since a journal may not fit in a Pi's memory."""
    from policytables.units import spell_time

    is_first = True
    for entry in entries:
        document = {"time": spell_time(entry.time), "asset": entry.asset, "event": entry.event, **entry.data}
        print(("[" if is_first else ",") + json.dumps(document))
        is_first = False
    print("[]" if is_first else "]")
