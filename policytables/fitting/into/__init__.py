"""Puts a fit into a model file, and says how much the decision depends on the fit's luck."""

from policytables.fitting.into.keys import changes_for, filled, fitted_keys, has_own_rows, options_for, time_scale
from policytables.fitting.into.opinions import CLOSE, confidence, second_opinion
from policytables.fitting.into.writing import write_into

__all__ = [
    "CLOSE",
    "changes_for",
    "confidence",
    "filled",
    "fitted_keys",
    "has_own_rows",
    "options_for",
    "second_opinion",
    "time_scale",
    "write_into",
]
