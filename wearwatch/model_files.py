"""From a model's file to its table's file, for `compile`, `init` and the demo."""

from pathlib import Path
from typing import Any

from policytables.compiler import compile_checked, load_model, read_model_keys
from policytables.errors import about
from wearwatch.output import warn


def table_path(model: Path, folder: Path | None = None) -> Path:
    """Where a model's table goes: beside the model, unless a folder is given."""
    return (folder or model.parent) / f"{model.stem}.table.json"


def compile_file(model_path: Path, target: Path) -> dict[str, Any]:
    """Write a model's table and print its warnings. Returns what `compile --json` prints."""
    model = load_model(model_path)
    with about(model_path):
        compiled = compile_checked(model)
    compiled.table.save(target)
    for warning in compiled.warnings:
        warn(f"{model_path}: {warning}")
    check = {"name": compiled.check, "residual": compiled.residual} if compiled.check else None
    return {"kind": model.kind, "table": str(target), "result": compiled.table.result, "check": check}


def learn(model_path: Path, history: Path) -> None:
    """Fit a history into a model, with no resampling and no backtest. Until then a health model cannot be compiled."""
    from policytables.fitting import fit, into
    from policytables.history.options import Options

    keys = read_model_keys(model_path)
    fitted = fit(keys["kind"], history, into.options_for(keys, Options()))
    into.write_into(model_path, into.fitted_keys(keys, fitted))
