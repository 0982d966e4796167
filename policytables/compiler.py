"""From a model file to a table that has passed its own check."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from policytables.errors import InputError, about
from policytables.files import MIB, parse_toml, read_text
from policytables.kinds import model_class
from policytables.kinds.base import Model, rounded
from policytables.table import Table

MAX_MODEL_BYTES = MIB
MAX_RESIDUAL = 1e-7


@dataclass(frozen=True)
class Compiled:
    table: Table
    check: str | None
    residual: float
    """Kept out of the table, because it is rounding noise and the table's bytes must repeat."""
    warnings: Sequence[str]


def parse_model(data: Mapping[str, Any]) -> Model:
    """A model from the keys of a model file."""
    if "kind" not in data:
        raise InputError('kind is missing; a model starts with a line such as kind = "wear-limit"')
    with about("kind"):
        schema = model_class(str(data["kind"]))
    return schema.parse(dict(data))


def read_model_keys(path: str | os.PathLike[str]) -> dict[str, Any]:
    with about(path):
        return parse_toml(read_text(Path(path), MAX_MODEL_BYTES))


def load_model(path: str | os.PathLike[str]) -> Model:
    data = read_model_keys(path)
    with about(path):
        return parse_model(data)


def compile_checked(model: Model) -> Compiled:
    solution = model.solve()
    if not solution.residual <= MAX_RESIDUAL:
        raise InputError(
            f"cannot be solved exactly: the {solution.check} is {solution.residual:.1e}; "
            "its rates or costs lie too many orders of magnitude apart"
        )
    conduct = model.conduct()
    failures = replace(conduct.failures, rates=tuple(rounded(conduct.failures.rates)))
    table = Table(
        model.kind,
        model.keys_for_table(),
        solution.policy,
        replace(conduct, failures=failures),
        rounded({**solution.result, "conditions": solution.conditions}),
    )
    return Compiled(table, solution.check, solution.residual, solution.warnings)


def compile_model(model: Model) -> Table:
    """The optimal policy for a model."""
    return compile_checked(model).table
