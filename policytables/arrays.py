"""The array types that solvers, fitters and the reader of histories share."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Choices = NDArray[np.int_]
"""The number of the action that is taken in each state."""


def rises(values: ArrayLike) -> bool:
    """Whether the values never fall, along the first axis."""
    return bool(np.all(np.diff(values, axis=0) >= -1e-12))
