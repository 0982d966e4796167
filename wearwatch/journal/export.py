"""The journal as a history that `fit` reads, for `history --for-fit`."""

from collections.abc import Iterable
from typing import Any

from agent.core.journal import Entry
from agent.site import Site
from policytables.errors import InputError
from wearwatch.journal.export_lives import export_lives
from wearwatch.journal.export_states import export_states
from wearwatch.journal.export_steps import export_steps


def export_for_fit(site: Site, assets: Iterable[str], entries: Iterable[Entry]) -> tuple[list[str], list[list[Any]]]:
    """The header and the rows, in the form that the assets' kind of model is fitted from."""
    profiles = {name: site.asset(name) for name in assets} or site.assets
    if len({profile.table.id for profile in profiles.values()}) > 1:
        raise InputError("one fit is for one model; choose assets that share a table, with --asset")
    if any(profile.feeds for profile in profiles.values()):
        return export_steps(profiles, entries)
    if any(profile.table.conduct.life for profile in profiles.values()):
        return export_lives(profiles, entries)
    return export_states(profiles, entries)
