"""The journal as a history that `fit` reads, for `history --for-fit`."""

from collections.abc import Iterable
from typing import Any

from agent.core.records import Entry
from agent.site import Site
from policytables.errors import InputError
from wearwatch.journal.export_lives import export_lives
from wearwatch.journal.export_states import export_states
from wearwatch.journal.export_steps import export_steps


def export_for_fit(site: Site, assets: Iterable[str], entries: Iterable[Entry]) -> tuple[list[str], list[list[Any]]]:
    """The header and the rows, in the form that the assets' kind of model is fitted from."""
    shapes = {name: site.asset(name) for name in assets} or site.assets
    if len({shape.table.id for shape in shapes.values()}) > 1:
        raise InputError("one fit is for one model; choose assets that share a table, with --asset")
    if any(shape.feeds for shape in shapes.values()):
        return export_steps(shapes, entries)
    if any(shape.table.conduct.life for shape in shapes.values()):
        return export_lives(shapes, entries)
    return export_states(shapes, entries)
