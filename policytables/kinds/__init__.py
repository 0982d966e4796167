"""The registry of model kinds."""

from pkgutil import resolve_name
from typing import TYPE_CHECKING

from policytables.errors import InputError, quote, suggest

if TYPE_CHECKING:
    from policytables.kinds.base import Model

# Named, not imported, so that compiling one kind does not load the libraries of the others.
KINDS = {
    "group-replacement": "policytables.kinds.group:GroupReplacement",
    "standby": "policytables.kinds.standby:Standby",
    "wear-limit": "policytables.kinds.wear_limit:WearLimit",
    "failure-count": "policytables.kinds.failure_count:FailureCount",
    "repair-rate": "policytables.kinds.repair_rate:RepairRate",
    "health": "policytables.kinds.health:Health",
}


def check_kind(kind: str) -> str:
    if kind not in KINDS:
        raise InputError(f"{quote(kind)} is not a kind of model; {suggest(kind, KINDS)}")
    return kind


def model_class(kind: str) -> "type[Model]":
    schema: type[Model] = resolve_name(KINDS[check_kind(kind)])
    return schema
