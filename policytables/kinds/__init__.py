"""The registry of model kinds: where each has its parts. See "Adding a model" in docs/architecture.md."""

from pkgutil import resolve_name
from typing import TYPE_CHECKING, NamedTuple

from policytables.errors import InputError, quote, suggest

if TYPE_CHECKING:
    from policytables.kinds.base import Model


class Parts(NamedTuple):
    """They are named, and not imported, so that a command loads only the libraries that it needs."""

    model: str
    fitter: str
    templates: str
    """The package that holds the files for `init`, and the folder within it."""
    plant: str | None = None
    """For `simulate`, and `evaluate --simulate`."""
    subject: str | None = None
    """For `backtest` and `forecast`."""


def _in_one_folder(name: str) -> Parts:
    package = f"policytables.kinds.{name}"
    title = name.title()
    return Parts(
        f"{package}.model:{title}",
        f"{package}.fit:FITTER",
        f"{package}:templates",
        f"{package}.plant:{title}Plant",
        f"{package}.replay:{title}Subject",
    )


PARTS = {
    "group-replacement": Parts(
        "policytables.kinds.group:GroupReplacement",
        "policytables.fitting.queues:GROUP_FITTER",
        "wearwatch:templates/group-replacement",
        "devices.simulator.plants.group:GroupPlant",
    ),
    "standby": Parts(
        "policytables.kinds.standby:Standby",
        "policytables.fitting.wear:STANDBY_FITTER",
        "wearwatch:templates/standby",
        "devices.simulator.plants.standby:StandbyPlant",
    ),
    "wear-limit": Parts(
        "policytables.kinds.wear_limit:WearLimit",
        "policytables.fitting.wear:FITTER",
        "wearwatch:templates/wear-limit",
        "devices.simulator.plants.wear_limit:WearLimitPlant",
        "policytables.backtest.wear:WearSubject",
    ),
    "failure-count": Parts(
        "policytables.kinds.failure_count:FailureCount",
        "policytables.fitting.failures:FITTER",
        "wearwatch:templates/failure-count",
        "devices.simulator.plants.failure_count:FailureCountPlant",
    ),
    "repair-rate": Parts(
        "policytables.kinds.repair_rate:RepairRate",
        "policytables.fitting.queues:REPAIR_RATE_FITTER",
        "wearwatch:templates/repair-rate",
        "devices.simulator.plants.repair_rate:RepairRatePlant",
    ),
    "health": Parts(
        "policytables.kinds.health:Health",
        "policytables.fitting.health:FITTER",
        "wearwatch:templates/health",
        subject="policytables.backtest.health:HealthSubject",
    ),
    "age": _in_one_folder("age"),
}
KINDS = {kind: parts.model for kind, parts in PARTS.items()}


def check_kind(kind: str) -> str:
    if kind not in KINDS:
        raise InputError(f"{quote(kind)} is not a kind of model; {suggest(kind, KINDS)}")
    return kind


def model_class(kind: str) -> "type[Model]":
    schema: type[Model] = resolve_name(KINDS[check_kind(kind)])
    return schema
