"""Estimates a model's parameters from a plant's records. See docs/fitting.md."""

import os
from collections.abc import Callable
from pathlib import Path

from policytables.errors import InputError, about
from policytables.fitting import failures, health, queues, wear
from policytables.fitting.history import History, Needs, read_history
from policytables.fitting.options import Fit, Options
from policytables.kinds import check_kind

FITTERS: dict[str, tuple[Needs, Callable[[History, Options], Fit]]] = {
    "group-replacement": (queues.NEEDS, queues.fit_group),
    "standby": (wear.NEEDS, wear.fit_standby),
    "wear-limit": (wear.NEEDS, wear.fit_wear),
    "failure-count": (failures.NEEDS, failures.fit_failures),
    "repair-rate": (queues.NEEDS, queues.fit_repair_rate),
    "health": (health.NEEDS, health.fit_health),
}


def fit(kind: str, path: str | os.PathLike[str], options: Options | None = None) -> Fit:
    options = options or Options()
    with about(path):
        return fit_history(kind, read_for(kind, path, options), options)


def read_for(kind: str, path: str | os.PathLike[str], options: Options) -> History:
    needs, _ = FITTERS[check_kind(kind)]
    if options.channels and not needs.channels:
        raise InputError(f"--channels does not apply to a {kind} model; name its one column with --column value=NAME")
    if (options.bands or options.auto_bands) and needs.channels:
        raise InputError(f"--bands does not apply: a {kind} model learns from the readings as they are")
    return read_history(Path(path), needs, options)


def fit_history(kind: str, history: History, options: Options) -> Fit:
    _, fitter = FITTERS[kind]
    result = fitter(history, options)
    result.warnings[:0] = [*history.warnings, *history.left_out.sentences()]
    result.evidence = {"rows": history.rows_read, "left_out": history.left_out.counts(), **result.evidence}
    result.time_unit = history.time_unit
    return result
