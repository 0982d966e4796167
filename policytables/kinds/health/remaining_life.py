"""Learns how many steps a unit has left: a second score of its channels, and what was left at each value of that."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from policytables.arrays import Array
from policytables.kinds.health import regression
from policytables.kinds.health.features import LATEST
from policytables.kinds.health.lessons import FOLDS, Lesson, Lessons

_HORIZON = 0.6  # The score starts to rise this share of a life before the failure.
_PENALTY = 10.0
_ROWS_OF_A_LIFE = 200
_BANDS = 32
_ROWS_IN_A_BAND = 20
_POINTS = np.array([0.1, 0.5, 0.9])


class Sample(NamedTuple):
    """Rows of the lives that ended in failure."""

    features: Array
    ages: Array
    steps_left: Array
    folds: NDArray[np.int_]


class LifeRule(NamedTuple):
    weights: Array
    scores: Array
    steps: Array
    """For each score, the 10%, 50% and 90% points."""
    coverage: float


def learn_life(lessons: Lessons, per_step: float) -> LifeRule:
    """Learn the rule. Where the index is plain age, which `per_step` shows, this score is plain age too."""
    sample = _sample(lessons.failed)
    if per_step:
        weights = np.zeros_like(lessons.at_end)
        scores = per_step * sample.ages
    else:
        weights, scores = _regress(lessons, sample)
    return LifeRule(weights, *_bands(scores, sample.steps_left), _coverage(scores, sample))


def _sample(lessons: Sequence[Lesson]) -> Sample:
    stride = max(1, sum(len(lesson.ages) for lesson in lessons) // (len(lessons) * _ROWS_OF_A_LIFE))
    picks = [(lesson, np.arange(len(lesson.ages))[::-stride]) for lesson in lessons]
    return Sample(
        np.concatenate([lesson.features[rows] for lesson, rows in picks]).astype(float),
        np.concatenate([lesson.ages[rows] for lesson, rows in picks]),
        np.concatenate([lesson.steps_left[rows] for lesson, rows in picks]),
        np.concatenate([np.full(len(rows), lesson.fold) for lesson, rows in picks]),
    )


def _regress(lessons: Lessons, sample: Sample) -> tuple[Array, Array]:
    """The weights, and each row's score by weights that were fitted without its life."""
    sample.features[:, LATEST] = 0.0  # A single reading is noise that the averages have already taken in.
    features = sample.features.reshape(len(sample.ages), -1)
    target = np.maximum(0, 1 - sample.steps_left / (_HORIZON * lessons.usual_life))
    row_weight = _ROWS_OF_A_LIFE * len(lessons.failed) / len(target)
    folds = [sample.folds == fold for fold in np.unique(sample.folds)]
    moments = [regression.moments(features[own], target[own], row_weight) for own in folds]
    of_all = np.sum(moments, axis=0)
    weights = regression.linear(of_all, _PENALTY)
    by_all = features @ weights
    scores = by_all.copy()
    for own, of_own in zip(folds, moments, strict=True):
        if not own.all():
            by_others = features @ regression.linear(of_all - of_own, _PENALTY)
            # The two sets of weights may differ by a constant, which the other lives show.
            scores[own] = by_others[own] + np.mean((by_all - by_others)[~own])
    return weights.reshape(lessons.at_end.shape), scores


def _bands(scores: Array, steps_left: Array) -> tuple[Array, Array]:
    """The rows in bands of equal count: the middle score of each, and its three points of the steps left."""
    count = int(np.clip(len(scores) // _ROWS_IN_A_BAND, 1, _BANDS))
    order = np.argsort(scores)
    scores = scores[order]
    steps_left = steps_left[order]
    edges = _points(scores, np.arange(1, count) / count)
    bounds = np.unique([0, *np.searchsorted(scores, edges, side="right"), len(scores)])
    bands = [slice(first, stop) for first, stop in pairwise(bounds)]
    middles = np.array([_points(scores[rows], np.array(0.5)) for rows in bands])
    return middles, np.array([_points(np.sort(steps_left[rows]), _POINTS) for rows in bands])


def _points(ordered: Array, shares: Array) -> Array:
    """Quantiles of values that are in order already. `np.quantile` takes ten times as long."""
    return np.interp(shares * (len(ordered) - 1), np.arange(len(ordered)), ordered)


def _coverage(scores: Array, sample: Sample) -> float:
    """How often the interval holds the truth, when it is made from the other lives alone."""
    inside = 0
    for fold in range(FOLDS):
        own = sample.folds == fold
        if own.any() and not own.all():
            middles, steps = _bands(scores[~own], sample.steps_left[~own])
            low, high = (np.interp(scores[own], middles, steps[:, point]) for point in (0, 2))
            inside += int(((low <= sample.steps_left[own]) & (sample.steps_left[own] <= high)).sum())
    return inside / len(scores)
