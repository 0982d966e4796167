"""`wearwatch setup`: from an export of work orders to a plant that is ready to run."""

from __future__ import annotations

import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from policytables.errors import InputError, about
from policytables.files import write_atomically
from wearwatch import options
from wearwatch.history_options import options_for_failures, parse_flags
from wearwatch.output import print_json, print_table, warn

if TYPE_CHECKING:
    from wearwatch.setup.plant import Plant


@click.command("setup")
@click.argument("folder", metavar="DIR", type=options.FILE)
@click.argument("export", type=options.FILE, required=False)
@click.option(
    "--cost", "costs", multiple=True, metavar="[PART=]PLANNED,FAILURE", help="What planned work and a failure cost."
)
@options_for_failures
@options.as_json
def command(folder: Path, export: Path | None, costs: tuple[str, ...], as_json: bool, **flags: Any) -> None:
    """Fit each part in an export, and write its model, a site and a page into DIR. Run it again to refit."""
    from wearwatch.printing.account import print_account
    from wearwatch.setup.asking import Interview, parse_costs
    from wearwatch.setup.page import PAGE, page
    from wearwatch.setup.plant import set_up

    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is no folder; the folder comes first, as in `wearwatch setup plant orders.csv`")
    with about("--cost"):
        by_part = {part.strip(): parse_costs(both) for part, _, both in (text.rpartition("=") for text in costs)}
    given = {name: value for name, value in parse_flags(flags).items() if value}
    plant = set_up(folder, export, given, by_part, Interview(sys.stdin.isatty() and sys.stderr.isatty()))
    write_atomically(folder / PAGE, page(plant).encode())
    if plant.account:
        print_account(plant.account, aside=as_json)
    if as_json:
        for warning in plant.warnings:
            warn(warning)
        print_json(_as_document(plant))
    else:
        _print_plant(plant, folder / PAGE)


def _as_document(plant: Plant) -> dict[str, Any]:
    parts = []
    for part in plant.parts:
        life = part.table.conduct.life if part.is_known else None
        figures = {"shape": life and life.shape, "scale": life and life.scale, "replace_at": part.replace_at}
        before = {"replace_at_was": plant.earlier_limits[part.name]} if part.name in plant.earlier_limits else {}
        parts.append({"part": part.name, "failures": part.failures, **figures, **before})
    return {"parts": parts, "assets": [asset._asdict() for asset in plant.assets]}


def _print_plant(plant: Plant, page: Path) -> None:
    from wearwatch.setup.memory import SITE
    from wearwatch.setup.page import summary

    header, rows = summary(plant)
    print_table(header, [["".join(filter(str.isprintable, cell)) for cell in row] for row in rows])
    print()
    for part in plant.parts:
        for remark in part.remarks:
            print(f"{part.name!r}: {remark}")
    for warning in plant.warnings:
        print(f"Warning: {warning}")
    site = shlex.quote(str(plant.folder / SITE))
    print(f"\nWrote the models, their tables and {site}. {page} explains each rule.")
    if plant.earlier_limits:
        print(f"If the agent is running, have it take the new tables: wearwatch reload {site}")
    else:
        print(f"Start the agent: wearwatch run {site}")
