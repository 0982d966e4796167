"""Picks lines out of the journal, by asset, event and time."""

from collections.abc import Collection, Iterable, Iterator

from agent.core.journal import THE_AGENT, Entry, JournalEvent
from agent.site import Site
from agent.storage.store import read_journal
from policytables.errors import InputError, quote, suggest


def check_events(events: Iterable[str]) -> None:
    known = [event.value for event in JournalEvent]
    for event in events:
        if event not in known:
            raise InputError(f"--event: found {quote(event)}; {suggest(event, known)}")


def check_assets(site: Site, assets: Iterable[str]) -> None:
    """Refuse a name that neither the site nor the journal has. An asset in the journal may since have left the site."""
    for name in assets:
        if name not in site.assets and not any(entry.asset == name for entry in read_journal(site.state_dir)):
            site.asset(name)  # This raises the error that suggests the nearest name.


def new_names(site: Site) -> dict[str, str]:
    """The name that each renamed asset has now, by its old one."""
    return {profile.settings.was: name for name, profile in site.assets.items() if profile.settings.was}


def under_new_names(site: Site, entries: Iterable[Entry]) -> Iterator[Entry]:
    renamed = new_names(site)
    for entry in entries:
        yield entry._replace(asset=renamed.get(entry.asset, entry.asset))


def select(
    site: Site, assets: Collection[str], events: Collection[str], start: float, end: float, with_agents_own: bool
) -> Iterator[Entry]:
    """The lines about these assets and events. To name none is to take them all."""
    # A renamed asset's history starts under its old name.
    wanted = {*assets, *(old for old, new in new_names(site).items() if new in assets)}
    if with_agents_own:
        wanted.add(THE_AGENT)
    return (
        entry
        for entry in read_journal(site.state_dir)
        if start <= entry.time <= end
        and (not assets or entry.asset in wanted)
        and (not events or entry.event in events)
    )
