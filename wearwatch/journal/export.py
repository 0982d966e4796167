"""The journal as a history that `fit` reads, for `history --for-fit`."""

from collections.abc import Iterable

from agent.core.journal import Entry
from agent.site import Site
from policytables.errors import InputError
from policytables.service import Export, exporter_of
from wearwatch.journal.walk import walk


def export_for_fit(
    site: Site, assets: Iterable[str], entries: Iterable[Entry], alive_at: float | None = None
) -> Export:
    """The history of these assets, or of all, in the form that their kind of model is fitted from."""
    profiles = {name: site.asset(name) for name in assets} or site.assets
    tables = {profile.table.id: profile.table for profile in profiles.values()}
    if len(tables) > 1:
        raise InputError("one fit is for one model; choose assets that share a table, with --asset")
    (table,) = tables.values()
    stories = walk(site, profiles, entries, alive_at).stories
    return exporter_of(table.kind)([story.service for story in stories.values()])
