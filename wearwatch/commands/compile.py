"""The compile command."""

import os
import sys
from pathlib import Path
from typing import Any

from policytables.compiler import compile_checked, load_model
from policytables.errors import InputError, about, one
from wearwatch.commands.show import print_result
from wearwatch.output import on_every_core, print_json


def table_path(model: Path, folder: Path | None = None) -> Path:
    return (folder or model.parent) / f"{model.stem}.table.json"


def compile_file(model_path: Path, target: Path) -> dict[str, Any]:
    model = load_model(model_path)
    with about(model_path):
        compiled = compile_checked(model)
    compiled.table.save(target)
    for warning in compiled.warnings:
        print(f"Warning: {model_path}: {warning}", file=sys.stderr)
    check = compiled.check and {"name": compiled.check, "residual": compiled.residual}
    return {"kind": model.kind, "table": str(target), "result": compiled.table.result, "check": check}


def _attempt(job: tuple[Path, Path]) -> dict[str, Any]:
    try:
        return {"model": str(job[0]), **compile_file(*job)}
    except InputError as error:
        return {"model": str(job[0]), "error": str(error)}


def _targets(models: tuple[Path, ...], output: str | None) -> list[tuple[Path, Path]]:
    folder = None if output is None else Path(output)
    if folder and output and len(models) == 1 and not (folder.is_dir() or output.endswith(("/", os.sep))):
        jobs = [(models[0], folder)]
    else:
        jobs = [(model, table_path(model, folder)) for model in models]
    taken = {model.resolve(): model for model in models}
    for model, target in jobs:
        if (other := taken.setdefault(target.resolve(), model)) != model or target.resolve() == model.resolve():
            raise InputError(f"{model}: its table, {target}, would overwrite {other} or its table; choose another -o")
    return jobs


def compile_files(models: tuple[Path, ...], output: str | None, as_json: bool) -> None:
    jobs = _targets(models, output)
    if len(jobs) == 1:
        report = compile_file(*jobs[0])
        if as_json:
            return print_json(report)
        print(f"Wrote {report['table']}: {one(report['kind'])} table.")
        if check := report["check"]:
            print(f"Checked: the {check['name']} is {check['residual']:.0e}.\n")
        else:
            print("Its figures are estimates from the history. `wearwatch backtest` puts them to the test.\n")
        return print_result(report["result"])
    reports = on_every_core(_attempt, jobs, "compiling")
    if as_json:
        print_json(reports)
    for report in reports:
        if "error" in report:
            print(f"Error: {report['error']}", file=sys.stderr)
        elif not as_json:
            unmet = sum(not holds for holds in report["result"]["conditions"].values())
            print(f"Wrote {report['table']}" + (f" ({unmet} of the paper's conditions fail)" if unmet else ""))
    if failed := sum("error" in report for report in reports):
        raise InputError(f"{failed} of {len(reports)} models failed; the other tables were written")
    return None
