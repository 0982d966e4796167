"""What the kinds share in fitting a model to a plant's records. See docs/fitting.md."""

import os
from pathlib import Path

from policytables.errors import InputError, about, one
from policytables.fitting.estimates import Fit
from policytables.fitting.fitter import Fitter
from policytables.history import History, read_history
from policytables.history.options import Options
from policytables.kinds import part_of


def fitter_of(kind: str) -> Fitter:
    fitter: Fitter = part_of(kind, "fit", "FITTER")
    return fitter


def fit(kind: str, path: str | os.PathLike[str], options: Options | None = None) -> Fit:
    options = options or Options()
    with about(path):
        return fit_history(kind, read_for(kind, path, options), options)


def read_for(kind: str, path: str | os.PathLike[str], options: Options) -> History:
    needs = fitter_of(kind).needs
    if options.channels and not needs.channels:
        raise InputError(f"--channels does not apply to {one(kind)} model; name its column with --column value=NAME")
    if (options.bands or options.auto_bands) and needs.channels:
        raise InputError(f"--bands does not apply: {one(kind)} model learns from the readings as they are")
    if (options.planned or options.retired) and not needs.plain_event:
        raise InputError(
            f"--planned and --retired are for a history of failures, and do not apply to {one(kind)} model"
        )
    return read_history(Path(path), needs, options)


def fit_history(kind: str, history: History, options: Options) -> Fit:
    result = fitter_of(kind).fit(history, options)
    result.warnings[:0] = [*history.warnings, *history.left_out.sentences()]
    result.evidence = {"rows": history.rows_read, "left_out": history.left_out.counts(), **result.evidence}
    result.time_unit = history.time_unit
    return result
