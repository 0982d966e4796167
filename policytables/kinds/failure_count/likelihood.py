"""The most likely geometric process, given exponential times of which some were cut short."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from policytables.fitting.statistics import Z

_SEARCH_LIMIT = 14.0  # The logarithm of the ratio is sought this far on either side of 0.
_HALVINGS = 70
# An estimate whose interval reaches past these says nothing.
_LARGEST_LOG_RATIO = 13
_LARGEST_LOG_SCALE = 100


class Sample(NamedTuple):
    """Times whose mean is scale / ratio^step."""

    steps: NDArray[Any]
    times: NDArray[Any]
    ended: NDArray[Any]
    """False for a time that was cut short."""

    def only(self, chosen: NDArray[Any]) -> "Sample":
        return Sample(self.steps[chosen], self.times[chosen], self.ended[chosen])


class Peak(NamedTuple):
    log_scale: float
    log_ratio: float
    covariance: NDArray[Any]
    """The covariance of those two logarithms."""


def most_likely(sample: Sample) -> Peak | None:
    """The peak of the likelihood, or None where it has none.

    At the peak, the mean step of the events equals the mean step weighted by time * ratio^step.
    """
    exposure = np.bincount(sample.steps, sample.times)
    seen_steps = np.flatnonzero(exposure > 0)
    events = sample.ended.sum()
    if not events or not len(seen_steps):
        return None
    mean_step = sample.steps[sample.ended].mean()
    if not seen_steps[0] < mean_step < seen_steps[-1]:
        return None

    log_exposure = np.log(exposure[seen_steps])
    offsets = seen_steps - mean_step
    low = -_SEARCH_LIMIT
    high = _SEARCH_LIMIT
    for _ in range(_HALVINGS):
        log_ratio = (low + high) / 2
        log_weights = log_exposure + offsets * log_ratio
        weights = np.exp(log_weights - log_weights.max())
        if weights @ offsets < 0:
            low = log_ratio
        else:
            high = log_ratio

    log_scale = log_weights.max() + math.log(weights.sum() / events) + mean_step * log_ratio
    variance = weights.sum() / (events * weights @ offsets**2)
    margin = Z * math.sqrt(variance)
    if abs(log_ratio) + margin > _LARGEST_LOG_RATIO or abs(log_scale) + mean_step * margin > _LARGEST_LOG_SCALE:
        return None
    covariance = [[1 / events + mean_step**2 * variance, mean_step * variance], [mean_step * variance, variance]]
    return Peak(log_scale, log_ratio, np.array(covariance))
