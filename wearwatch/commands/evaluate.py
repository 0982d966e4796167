"""`wearwatch evaluate`: compare the optimal policy with the usual rules."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path
from random import Random
from typing import TYPE_CHECKING, Any

import click

from policytables.errors import InputError, about, quote
from policytables.words import figure
from wearwatch import options
from wearwatch.output import print_json, print_table
from wearwatch.parallel import on_every_core

if TYPE_CHECKING:
    from policytables.evaluation import Comparison
    from policytables.kinds.base import Model
    from policytables.kinds.simulated_cost import Estimate
    from policytables.policy import Policy

_FEWEST_JOBS = 100
_MOST_DIGITS = 15


@click.command("evaluate")
@click.argument("path", metavar="MODEL", type=options.FILE)
@click.option("--thresholds", metavar="A,B,...", help="Also price thresholds of your own; `never` is one.")
@click.option("--simulate", is_flag=True, help="Confirm each cost by simulation.")
@click.option(
    "--events", default=500_000, type=click.IntRange(1, 10**8), show_default=True, help="How many to simulate."
)
@options.seed
@options.as_json
def command(path: Path, thresholds: str | None, simulate: bool, events: int, seed: int, as_json: bool) -> None:
    """Compare the optimal policy with the usual rules."""
    from policytables.compiler import load_model
    from policytables.evaluation import evaluate
    from policytables.kinds.plant import plant_for

    own_thresholds = None if thresholds is None else _parse_thresholds(thresholds)
    model = load_model(path)
    with about(path):
        if simulate:
            plant_for(model, Random(seed))  # This refuses a kind that has no plant, before the long work.
        comparisons = evaluate(model, own_thresholds)
    rows = [_as_document(comparison) for comparison in comparisons]
    if simulate:
        jobs = [(model, comparison.policy, events, seed) for comparison in comparisons]
        for row, estimate in zip(rows, on_every_core(_simulate, jobs, "simulating"), strict=True):
            row["simulated"] = asdict(estimate) if estimate else None
    if as_json:
        print_json({"kind": model.kind, "objective": model.objective, "policies": rows})
    else:
        _print_rows(rows, model, simulate)
        _print_measures(comparisons)


def _parse_thresholds(text: str) -> list[float | None]:
    thresholds: list[float | None] = []
    for part in text.strip("[] ").split(","):
        word = part.strip().lower()
        if word in ("never", "null"):
            thresholds.append(None)
        elif word.replace(".", "", 1).isdecimal() and len(word) <= _MOST_DIGITS:
            thresholds.append(int(word) if word.isdecimal() else float(word))
        else:
            raise InputError(f"--thresholds: found {quote(text)}; expected numbers or `never`, such as 1,3,never")
    return thresholds


def _simulate(job: tuple[Model, Policy, int, int]) -> Estimate | None:
    from policytables.kinds.plant import plant_for
    from policytables.kinds.simulated_cost import try_policy

    model, policy, events, seed = job
    return try_policy(plant_for(model, Random(seed)), policy, events)


def _as_document(comparison: Comparison) -> dict[str, Any]:
    performance = comparison.performance
    saving = comparison.saving
    if performance is None or saving is None:
        return {"policy": comparison.name, "cost": None}
    # Where income hides the cost, the share is of the net figure, and has no meaning if that changes sign.
    keeps_its_sign = performance.cost * (performance.cost - saving) > 0
    share = saving / abs(performance.cost) if keeps_its_sign else None
    figures = asdict(performance)
    measures = figures.pop("measures")
    return {"policy": comparison.name, **figures, "saving": saving, "saving_share": share, **measures}


def _print_rows(rows: list[dict[str, Any]], model: Model, simulated: bool) -> None:
    header = ["policy", model.objective, "the table saves", "availability", f"orders per {model.step_name}"]
    lines = [_exact_cells(row) for row in rows]
    if simulated:
        header.append("simulated (95%)")
        for line, row in zip(lines, rows, strict=True):
            line.append(_simulated_cell(row["simulated"]))
    print_table(header, lines)
    if any((row["cost"] or 0) < 0 for row in rows):
        print("\nA negative cost is net income.")
    if simulated and any(line[-1].endswith("?") for line in lines):
        print(f"\n? marks a run with under {_FEWEST_JOBS} jobs, or few returns to new. More --events may help.")


def _print_measures(comparisons: list[Comparison]) -> None:
    measures = {each.name: each.performance.measures for each in comparisons if each.performance}
    names = list(next(iter(measures.values())))
    if not names:
        return
    print()
    forms = [".1%" if name.startswith("share_") else ".4g" for name in names]
    rows = [[rule, *map(format, own.values(), forms)] for rule, own in measures.items()]
    print_table(["policy", *(name.removeprefix("share_").replace("_", " ") for name in names)], rows)


def _exact_cells(row: dict[str, Any]) -> list[str]:
    if row["cost"] is None:
        return [row["policy"], "too large to price", "", "", ""]
    return [row["policy"], figure(row["cost"]), _saving_cell(row), f"{row['availability']:.2%}", f"{row['orders']:.4g}"]


def _saving_cell(row: dict[str, Any]) -> str:
    """The saving and its share. Both are nudged, so that rounding noise does not show as a negative saving."""
    if row["policy"] == "the table":
        return "-"
    saving = figure(round(row["saving"], 9))
    return saving if row["saving_share"] is None else f"{saving} ({row['saving_share'] + 1e-12:.1%})"


def _simulated_cell(run: dict[str, Any] | None) -> str:
    if not run:
        return "?"
    cell = f"{figure(run['cost'])} +- {run['margin']:.2g}"
    return f"{cell} ?" if run["jobs"] < _FEWEST_JOBS else cell
