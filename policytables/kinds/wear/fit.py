"""All that wear-limit and standby do alike with histories. The estimate itself is in `estimate.py`."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from policytables.fitting.estimates import Estimates, Fit
from policytables.fitting.fitter import ESTIMATE_COLUMNS, Fitter, Listing
from policytables.history import History, Needs
from policytables.history.lives import EVENTS
from policytables.history.options import Options
from policytables.kinds.wear.estimate import fit_wear
from policytables.kinds.wear.keys import has_own_rows, inspection_seconds, period_for, whole_matrix

_MOST_LEVELS = 20
_MOST_LEVELS_OF_A_SMALL_MATRIX = 12
_LEAST_CHANCE_SHOWN = 5e-5


class WearFitter(Fitter):
    needs = Needs(("time", "value"), EVENTS)
    quiet_evidence = ("one_period_moves",)

    def fit(self, history: History, options: Options) -> Fit:
        return fit_wear(history, options)

    def options_from_model(self, options: Options) -> Options:
        inspection_seconds(options.model)  # A bad period is the model's fault, so it is refused before any history.
        return replace(options, failures=options.failures or options.model.get("failures"))

    def options_to_try(self, history: History, options: Options) -> Options:
        return options if options.bands or _has_levels(history) else replace(options, auto_bands=True)

    def key_for(self, key: str, estimate: Any, old: Any, scale: float) -> Any:
        return whole_matrix(estimate, old)

    def changes_to(self, model: Mapping[str, Any], fit: Fit) -> dict[str, Any]:
        changes = self.keys_for(model, fit.estimates, fit.time_unit)
        changes |= {"time_in_level": None, "bands": None, "failures": None} | fit.kept_options
        changes |= period_for(model, fit)
        _warn_of_empty_bands(model, fit)
        return changes

    def listing(self, estimates: Estimates, intervals: Estimates) -> Listing:
        return Listing(ESTIMATE_COLUMNS, list(_wear_rows(estimates["wear"], intervals["wear"])))


def _has_levels(history: History) -> bool:
    """Whether the values are small whole numbers, which need no bands."""
    values = history.table["value"][~np.isnan(history.table["value"])]
    return bool(((values % 1 == 0) & (values >= 0) & (values <= _MOST_LEVELS)).all())


def _warn_of_empty_bands(model: Mapping[str, Any], fit: Fit) -> None:
    rows = fit.estimates["wear"]
    if None not in rows:
        return
    if has_own_rows(model.get("wear"), len(rows)):
        fit.warnings.append("The model keeps its own rows of wear where the history has none.")
    else:
        fit.warnings.append("Each empty band is merged with its neighbour. The sensor's bands need no change.")


def _wear_rows(matrix: list[list[float] | None], intervals: list[Any]) -> Iterator[list[str]]:
    """A row for each move that was seen. A small matrix shows every failure too: an unseen one is still a risk."""
    failed = len(matrix)
    is_small = failed <= _MOST_LEVELS_OF_A_SMALL_MATRIX
    for level, chances in enumerate(matrix):
        for next_level, chance in enumerate(chances or ()):
            if chance >= _LEAST_CHANCE_SHOWN or (is_small and next_level == failed):
                low, high = intervals[level][next_level]
                move = f"wear {level} to {'failed' if next_level == failed else next_level}"
                yield [move, f"{chance:.4f}", f"{low:.4f} to {high:.4f}"]
