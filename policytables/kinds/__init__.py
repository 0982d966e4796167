"""The kinds of model. Each is the folder of its name. See "Adding a model" in docs/architecture.md.

A kind's files are imported only when they are asked for, so that a command loads only the libraries that it needs.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from policytables.errors import InputError, quote, suggest

if TYPE_CHECKING:
    from policytables.kinds.base import Model

KINDS = ("age", "failure-count", "wear-limit", "health", "standby", "group-replacement", "repair-rate")
"""From the simplest rule to the most special, which is the order in which `fit auto` offers them."""


def check_kind(kind: str) -> str:
    if kind not in KINDS:
        raise InputError(f"{quote(kind)} is not a kind of model; {suggest(kind, KINDS)}")
    return kind


def package_of(kind: str) -> str:
    return f"{__name__}.{check_kind(kind).replace('-', '_')}"


def part_of(kind: str, file: str, name: str) -> Any:
    """What one of a kind's files gives under this name, or None if the kind has no such file."""
    module = f"{package_of(kind)}.{file}"
    try:
        return getattr(import_module(module), name)
    except ModuleNotFoundError as error:
        if error.name != module:  # The file is there, but a library that it needs is not.
            raise
        return None


def model_class(kind: str) -> "type[Model]":
    schema: type[Model] = part_of(kind, "model", "MODEL")
    return schema
