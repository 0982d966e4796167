"""`wearwatch sweep`: see how thresholds and cost move with one key."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from policytables.errors import InputError, about
from policytables.words import figure
from wearwatch import options
from wearwatch.output import at_most_one, print_csv, print_json, print_table
from wearwatch.parallel import on_every_core

if TYPE_CHECKING:
    from wearwatch.analysis.sweep import Point


@click.command("sweep")
@click.argument("path", metavar="MODEL", type=options.FILE)
@click.option("--vary", required=True, metavar="KEY=FROM:TO:STEPS", help="Such as fixed_cost=10:100:10.")
@options.plot
@options.as_csv
@options.as_json
def command(path: Path, vary: str, plot: Path | None, as_csv: bool, as_json: bool) -> None:
    """See how thresholds and cost move with one key."""
    from policytables.compiler import load_model
    from wearwatch.analysis.sweep import VariedKey

    at_most_one(csv=as_csv, json=as_json)
    if plot:
        from wearwatch.pictures.saving import check_picture_name

        check_picture_name(plot)
    model = load_model(path)
    key, _, extent = vary.partition("=")
    with about("--vary"):
        varied = VariedKey(model, key)
        values = varied.values_in(extent)
    points = on_every_core(varied.solve_at, values, "sweeping")
    solved = [point for point in points if not point.error]
    if not solved:
        raise InputError(f"{path}: no value of {key} can be solved: {points[0].error}")
    names = list(dict.fromkeys(name for point in solved for name in point.thresholds))
    if plot:
        from wearwatch.pictures.sweep import plot_sweep

        plot_sweep(key, solved, names, model.objective, plot)
    if as_json:
        print_json([_as_document(key, point) for point in points])
    elif as_csv:
        rows = (["never" if cell is None else cell for cell in _cells(point, names)] for point in solved)
        print_csv([key, "cost", *names], rows)
    else:
        lines = ([figure(cell) for cell in _cells(point, names)] for point in solved)
        print_table([key, model.objective, *names], lines, numbers_from=0)
    for point in points:
        if point.error:
            print(f"Left out {key} = {point.value:g}: {point.error}", file=sys.stderr)


def _as_document(key: str, point: Point) -> dict[str, Any]:
    if point.error:
        return {key: point.value, "error": point.error}
    return {key: point.value, "cost": point.cost, "thresholds": point.thresholds}


def _cells(point: Point, names: Sequence[str]) -> list[object]:
    return [point.value, point.cost, *(point.thresholds.get(name, "") for name in names)]
