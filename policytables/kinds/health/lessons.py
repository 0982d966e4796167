"""Lives made ready to learn from: ages in steps, and features as distances from those of a typical new unit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from policytables.arrays import Array, carried_forward
from policytables.history.lives import Life
from policytables.kinds.health import features
from policytables.kinds.health.features import BASELINE, FAST, Ranges, Spans

FOLDS = 5
_MOST_LIVES = 200  # So many are taken of those that failed, and as many of the others.
# The spans of the two moving averages are these shares of a life.
_FAST = 0.02
_SLOW = 0.1
_LEAST_PATIENCE = 10


@dataclass(frozen=True)
class Lesson:
    failed: bool
    end: float
    ages: Array
    features: NDArray[np.float32]
    """For each row, feature and channel, as a share of the channel's range."""
    weight: float
    fold: int

    @property
    def steps_left(self) -> Array:
        return self.end - self.ages

    def score(self, weights: Array) -> Array:
        """The score at each row. `weights` has one for each feature and channel."""
        scores = self.features.reshape(len(self.ages), -1) @ weights.ravel().astype(np.float32)
        return scores.astype(float)


class Lessons:
    def __init__(self, lives: Sequence[Life], ranges: Ranges, step: float) -> None:
        failed = _some([life for life in lives if life.failed])
        others = _some([life for life in lives if not life.failed])
        failures = sum(life.failed for life in lives)
        weight_of_others = (len(lives) - failures) / max(len(others), 1) * len(failed) / failures
        self.ranges = ranges
        self.usual_life = float(np.mean([life.length for life in failed])) / step
        slow = max(_SLOW * self.usual_life, 1.0)
        self.spans = Spans(max(_FAST * self.usual_life, 1.0), slow, round(slow))

        self.all: list[Lesson] = []
        longest_silence = np.zeros(len(ranges.low), dtype=int)
        longest_standstill = np.zeros(len(ranges.low), dtype=int)
        for number, life in enumerate([*failed, *others]):
            readings = ranges.scaled(life.readings)
            known = ~np.isnan(readings)
            changed = known & (np.diff(carried_forward(life.readings), axis=0, prepend=np.nan) != 0)
            longest_silence = np.maximum(longest_silence, features.longest_runs(known, ~known))
            longest_standstill = np.maximum(longest_standstill, features.longest_runs(changed, known))
            ages = (life.times - life.start) / step
            weight = 1.0 if life.failed else weight_of_others
            table = features.features_of(readings, self.spans)
            self.all.append(Lesson(life.failed, max(life.length / step, 1e-3), ages, table, weight, number % FOLDS))
        self.failed = self.all[: len(failed)]
        self.silent_after = np.clip(2 * longest_silence, _LEAST_PATIENCE, max(slow, _LEAST_PATIENCE)).astype(int)
        self.stuck_after = np.maximum(3 * longest_standstill, 2 * _LEAST_PATIENCE)

        baselines = np.array([lesson.features[-1, BASELINE] for lesson in self.all], dtype=float)
        baselines[:, np.isnan(baselines).all(axis=0)] = 0.0
        self.new: Array = np.nanmedian(baselines, axis=0)
        self.baseline_low: Array = np.nanmin(baselines, axis=0)
        self.baseline_high: Array = np.nanmax(baselines, axis=0)
        for lesson in self.all:
            table = lesson.features
            table[:, BASELINE] = np.clip(table[:, BASELINE], self.baseline_low, self.baseline_high)
            table -= self.new
            np.nan_to_num(table, copy=False)
        self.at_end: Array = np.mean([lesson.features[-1] for lesson in self.failed], axis=0, dtype=float)
        """The mean features just before a failure."""

    @property
    def worn(self) -> Array:
        worn: Array = self.new + self.at_end[FAST]
        return worn

    def shares(self, weights: Array) -> Array:
        """How much of a score's rise over a life comes from each channel."""
        rises: Array = (weights * self.at_end).sum(axis=0)
        return rises / rises.sum() if rises.sum() > 0 else np.zeros_like(rises)


def _some(lives: list[Life]) -> list[Life]:
    """An even choice of the lives. More would add little, and the model file keeps a line for each."""
    if len(lives) <= _MOST_LIVES:
        return lives
    return [lives[place] for place in np.linspace(0, len(lives) - 1, _MOST_LIVES).astype(int)]
