"""The moving averages of `policytables/index.py`, for whole lives at once. A test holds the two to each other."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from policytables.arrays import Array, carried_forward, moving_average
from policytables.history.lives import Life
from policytables.index import FAR, OUTLYING

LATEST, FAST, SLOW, BASELINE = range(4)
_MOST_PLACEHOLDERS = 3  # At each end of a channel's range.


class Spans(NamedTuple):
    fast: float
    slow: float
    baseline: int


class Ranges(NamedTuple):
    """The lowest and highest reading of each channel."""

    low: Array
    high: Array

    @property
    def familiar(self) -> Array:
        margin = FAR * (self.high - self.low)
        return np.array([self.low - margin, self.high + margin])

    def scaled(self, readings: Array) -> Array:
        """From 0 to 1 within the range, and cut to it if near. A spike or a far reading is missing."""
        shares = (readings - self.low) / np.where(self.high > self.low, self.high - self.low, 1.0)
        shares[(shares < -FAR) | (shares > 1 + FAR)] = np.nan
        outlying = (shares < -OUTLYING) | (shares > 1 + OUTLYING)
        if outlying.any():
            was_outlying = np.zeros_like(outlying)
            was_outlying[1:] = carried_forward(np.where(np.isnan(shares), np.nan, outlying))[:-1] == 1
            shares[outlying & ~was_outlying] = np.nan
        return np.clip(shares, 0, 1)


def ranges_of(lives: Sequence[Life]) -> Ranges:
    """The range of each channel, which neither a lone spike nor a placeholder such as 9999 may widen."""
    blocks = []
    for life in lives:
        blocks.append(life.readings)
        if life.at_failure is not None:
            blocks.append(life.at_failure[None, :])
    low, high = np.zeros((2, blocks[0].shape[1]))
    for channel in range(len(low)):
        readings = np.concatenate([block[:, channel] for block in blocks])
        readings = readings[~np.isnan(readings)]
        if len(readings):
            low[channel], high[channel] = _range_without_placeholders(_without_spikes(readings))
    return Ranges(low, high)


def _without_spikes(readings: Array) -> Array:
    """The middle one of each three readings in a row."""
    if len(readings) < 3:
        return readings
    before = readings[:-2]
    this = readings[1:-1]
    after = readings[2:]
    middles: Array = np.maximum(np.minimum(before, this), np.minimum(np.maximum(before, this), after))
    return middles


def _range_without_placeholders(readings: Array) -> tuple[float, float]:
    """A placeholder may come many times in a row, but it is one value, and far from all the real ones.

    So the range starts without the few outermost values, and takes each in only if it is near enough.
    """
    values = np.unique(readings)
    doubted = min(_MOST_PLACEHOLDERS, max(len(values) - 2, 0) // 2)
    first = doubted
    last = len(values) - 1 - doubted
    while True:
        margin = FAR * (values[last] - values[first])
        if first > 0 and values[first - 1] >= values[first] - margin:
            first -= 1
        elif last < len(values) - 1 and values[last + 1] <= values[last] + margin:
            last += 1
        else:
            return float(values[first]), float(values[last])


def features_of(readings: Array, spans: Spans) -> NDArray[np.float32]:
    """For each row, feature and channel. They are NaN until the channel's first reading."""
    known = ~np.isnan(readings)
    counted = known & (np.cumsum(known, axis=0) <= spans.baseline)
    counts = np.cumsum(counted, axis=0)
    baseline = np.where(counts > 0, np.cumsum(np.where(counted, readings, 0.0), axis=0) / np.maximum(counts, 1), np.nan)
    averages = [moving_average(readings, span) for span in (spans.fast, spans.slow)]
    return np.stack([carried_forward(readings), *averages, baseline], axis=1, dtype=np.float32)


def longest_runs(happens: NDArray[np.bool_], counts: NDArray[np.bool_]) -> NDArray[np.int_]:
    """For each column, the most rows that count between two in which it happens."""
    totals = np.cumsum(counts & ~happens, axis=0)
    longest: NDArray[np.int_] = (totals - np.maximum.accumulate(np.where(happens, totals, 0), axis=0)).max(axis=0)
    return longest
