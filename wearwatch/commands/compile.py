"""`wearwatch compile`: turn models into tables."""

import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import click

from policytables.errors import InputError, one
from policytables.table import load_table
from policytables.words import about_thresholds, has_single_thresholds
from wearwatch import options
from wearwatch.output import print_json
from wearwatch.parallel import on_every_core
from wearwatch.printing.solution import print_result


class _Job(NamedTuple):
    model: Path
    table: Path


@click.command("compile")
@click.argument("models", metavar="MODEL...", nargs=-1, required=True, type=options.FILE)
@click.option("-o", "--output", metavar="PATH", help="The table's file, or a folder. By default, beside the model.")
@options.as_json
def command(models: tuple[Path, ...], output: str | None, as_json: bool) -> None:
    """Turn models into tables of optimal thresholds."""
    jobs = _plan(models, output)
    _refuse_overwriting(jobs)
    if len(jobs) == 1:
        _compile_one(jobs[0], as_json)
    else:
        _compile_several(jobs, as_json)


def _plan(models: Sequence[Path], output: str | None) -> list[_Job]:
    """Say where each table goes. With one model, `output` names a file unless it looks like a folder."""
    from wearwatch.model_files import table_path

    if output is None:
        return [_Job(model, table_path(model)) for model in models]
    is_a_folder = len(models) > 1 or Path(output).is_dir() or output.endswith(("/", os.sep))
    if is_a_folder:
        return [_Job(model, table_path(model, Path(output))) for model in models]
    return [_Job(models[0], Path(output))]


def _refuse_overwriting(jobs: Sequence[_Job]) -> None:
    model_that_uses = {job.model.resolve(): job.model for job in jobs}
    for model, table in jobs:
        owner = model_that_uses.setdefault(table.resolve(), model)
        if owner != model or table.resolve() == model.resolve():
            raise InputError(f"{model}: its table, {table}, would overwrite {owner} or its table; choose another -o")


def _compile_one(job: _Job, as_json: bool) -> None:
    from wearwatch.model_files import compile_file

    report = compile_file(job.model, job.table)
    if as_json:
        print_json(report)
        return
    print(f"Wrote {report['table']}: {one(report['kind'])} table.")
    table = load_table(job.table)
    print(about_thresholds(table.policy))
    if check := report["check"]:
        print(f"Checked: the {check['name']} is {check['residual']:.0e}.\n")
    elif table.conduct.index:
        print("Its figures are estimates from the history. `wearwatch backtest` puts them to the test.\n")
    print_result(report["result"])


def _compile_several(jobs: Sequence[_Job], as_json: bool) -> None:
    """Compile on every core. One bad model does not stop the rest."""
    reports = on_every_core(_attempt, jobs, "compiling")
    if as_json:
        print_json(reports)
    for report in reports:
        if "error" in report:
            print(f"Error: {report['error']}", file=sys.stderr)
        elif not as_json:
            remark = "" if has_single_thresholds(load_table(report["table"]).policy) else " (no single threshold)"
            print(f"Wrote {report['table']}{remark}")
    if failed := sum("error" in report for report in reports):
        raise InputError(f"{failed} of {len(reports)} models failed; the other tables were written")


def _attempt(job: _Job) -> dict[str, Any]:
    from wearwatch.model_files import compile_file

    try:
        return {"model": str(job.model), **compile_file(job.model, job.table)}
    except InputError as error:
        return {"model": str(job.model), "error": str(error)}
