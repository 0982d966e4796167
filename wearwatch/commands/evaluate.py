"""The evaluate command."""

from dataclasses import asdict
from pathlib import Path
from random import Random
from typing import Any

from devices.simulator.plants import PLANTS, plant_for
from devices.simulator.plants.trial import Estimate, try_policy
from policytables.compiler import load_model
from policytables.errors import InputError, about, one, quote
from policytables.evaluation import Comparison, evaluate
from policytables.kinds.base import Model
from policytables.policy import Policy
from wearwatch.output import figure, on_every_core, print_json, print_table

_FEWEST_JOBS = 100


def _thresholds(text: str) -> list[float | None]:
    words = [word.strip().lower() for word in text.strip("[] ").split(",")]
    if not all(
        word in ("never", "null") or (word.replace(".", "", 1).isdecimal() and len(word) < 16) for word in words
    ):
        raise InputError(f"--thresholds: found {quote(text)}; expected numbers or `never`, such as 1,3,never")
    return [None if word.isalpha() else int(word) if word.isdecimal() else float(word) for word in words]


def _simulate(job: tuple[Model, Policy, int, int]) -> Estimate | None:
    model, policy, events, seed = job
    return try_policy(plant_for(model, Random(seed)), policy, events)


def _row(comparison: Comparison) -> dict[str, Any]:
    performance, saving = comparison.performance, comparison.saving
    if performance is None or saving is None:
        return {"policy": comparison.name, "cost": None}
    # Where income hides the cost, the share is of the net figure, and has no meaning if that changes sign.
    comparable = performance.cost * (performance.cost - saving) > 0
    share = saving / abs(performance.cost) if comparable else None
    return {"policy": comparison.name, **asdict(performance), "saving": saving, "saving_share": share}


def evaluate_file(model: Path, thresholds: str | None, simulate: bool, events: int, seed: int, as_json: bool) -> None:
    own, loaded = None if thresholds is None else _thresholds(thresholds), load_model(model)
    with about(model):
        if simulate and loaded.kind not in PLANTS:
            raise InputError(f"{one(loaded.kind)} model tells no story to simulate; `wearwatch backtest` tests it")
        comparisons = evaluate(loaded, own)
    rows = [_row(comparison) for comparison in comparisons]
    if simulate:
        jobs = [(loaded, comparison.policy, events, seed) for comparison in comparisons]
        for row, estimate in zip(rows, on_every_core(_simulate, jobs, "simulating"), strict=True):
            row["simulated"] = estimate and asdict(estimate)
    if as_json:
        return print_json({"kind": loaded.kind, "objective": loaded.objective, "policies": rows})
    header = ["policy", loaded.objective, "the table saves", "availability", f"orders per {loaded.step_name}"]
    print_table(header + ["simulated (95%)"] * simulate, map(_cells, rows))
    if any((row["cost"] or 0) < 0 for row in rows):
        print("\nA negative cost is net income.")
    if simulate and any(not row["simulated"] or row["simulated"]["jobs"] < _FEWEST_JOBS for row in rows):
        print(f"\n? marks a run with under {_FEWEST_JOBS} jobs, or few returns to new. More --events may help.")
    return None


def _cells(row: dict[str, Any]) -> list[str]:
    cells = [row["policy"], "too large to price", "", "", ""]
    if row["cost"] is not None:
        saving = round(row["saving"], 9)
        share = f" ({row['saving_share'] + 1e-12:.1%})" if row["saving_share"] is not None else ""
        saved = "-" if row["policy"] == "the table" else figure(saving) + share
        cells[1:] = [figure(row["cost"]), saved, f"{row['availability']:.2%}", f"{row['orders']:.4g}"]
    if "simulated" not in row:
        return cells
    if not (run := row["simulated"]):
        return [*cells, "?"]
    return [*cells, f"{figure(run['cost'])} +- {run['margin']:.2g}" + " ?" * (run["jobs"] < _FEWEST_JOBS)]
