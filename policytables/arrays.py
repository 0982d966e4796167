"""The array types and the few array tools that solvers, fitters and the reader of histories share."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Choices = NDArray[np.int_]
"""The number of the action that is taken in each state."""

_NEGLIGIBLE = 1e-12


def rises(values: ArrayLike) -> bool:
    """Whether the values never fall, along the first axis."""
    return bool(np.all(np.diff(values, axis=0) >= -1e-12))


def moving_average(readings: Array, span: float) -> Array:
    """The mean of each column's readings so far, with weights that fall by 1/span a step. NaN before the first."""
    known = ~np.isnan(readings)
    sums = np.stack([np.where(known, readings, 0.0), known.astype(float)], axis=1)
    # Each pass doubles the number of rows that a sum reaches back over.
    shift = 1
    decay = 1 - 1 / span
    while shift < len(sums) and decay > _NEGLIGIBLE:
        sums[shift:] += decay * sums[:-shift]
        shift *= 2
        decay *= decay
    return carried_forward(np.where(known, sums[:, 0] / np.maximum(sums[:, 1], 1.0), np.nan))


def carried_forward(values: Array) -> Array:
    missing = np.isnan(values)
    if not missing.any():
        return values
    latest_known = np.maximum.accumulate(np.where(missing, 0, np.arange(len(values))[:, None]), axis=0)
    return np.take_along_axis(values, latest_known, axis=0)
