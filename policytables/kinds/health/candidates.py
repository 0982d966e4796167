"""Chooses the index: a regression on all channels, a single channel, or plain age. See docs/models/health.md."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from policytables.arrays import Array
from policytables.index import TOP, USUAL_PEAK
from policytables.kinds.health import regression, solver
from policytables.kinds.health.features import FAST, LATEST, SLOW
from policytables.kinds.health.lessons import FOLDS, Lesson, Lessons
from policytables.kinds.health.solver import Path

_DANGER = 0.05  # The last part of a life, which the regression learns to tell from the rest.
_PENALTY = 4.0
_ROWS_OF_A_LIFE = 200  # The penalty is for lives of this many rows, however often they were really read.
_MOST_ROWS = 3000  # Of those near a failure, and again of the others.
_LUCK = 0.008  # For each channel that is tried, a single one must be this much cheaper, as it may look good by luck.
_MOST_LUCK = 0.1
_THRESHOLDS = np.arange(5.0, 1.3 * USUAL_PEAK, 5)


class Stakes(NamedTuple):
    planned: float
    failure: float
    lead: float
    """In steps."""


class Candidate(NamedTuple):
    weights: Array
    """For each feature and channel."""
    per_step: float
    paths: list[Path]
    cost: float


def best_index(lessons: Lessons, stakes: Stakes) -> Candidate:
    by_age = _by_age(lessons, stakes)
    best = _by_regression(lessons, stakes) or by_age
    single = min(_by_single_channels(lessons, stakes), key=lambda candidate: candidate.cost, default=None)
    luck = min(_LUCK * (lessons.at_end.shape[1] - 1), _MOST_LUCK)
    if single and single.cost < (1 - luck) * min(best.cost, by_age.cost):
        return single
    return best if best.cost < by_age.cost else by_age


def _cost(paths: Sequence[Path], stakes: Stakes) -> float:
    outlook = solver.outlook(paths, stakes.lead, _THRESHOLDS)
    # Where a failure costs little more than planned work, no rule saves much. The one that sees best is still wanted.
    return float(outlook.cost_per_step(stakes.planned, max(stakes.failure, 2 * stakes.planned)).min())


def _candidate(lessons: Lessons, weights: Array, scores: Sequence[Array], stakes: Stakes) -> Candidate | None:
    """Scales the scores so that the usual peak is where it should be. None if they do not rise before a failure."""
    paths = [
        Path(lesson.failed, lesson.end, lesson.ages, np.maximum.accumulate(score), lesson.weight)
        for lesson, score in zip(lessons.all, scores, strict=True)
    ]
    usual_peak = np.median([path.peak(stakes.lead) for path in paths if path.failed])
    if usual_peak < 1e-6:
        return None
    scale = USUAL_PEAK / usual_peak
    for path in paths:
        path.highs[:] = np.minimum(np.maximum(np.floor(scale * path.highs), 0), TOP)
    return Candidate(scale * weights, 0.0, paths, _cost(paths, stakes))


def _by_age(lessons: Lessons, stakes: Stakes) -> Candidate:
    lives = [Path(lesson.failed, lesson.end, lesson.ages, lesson.ages, lesson.weight) for lesson in lessons.all]
    per_step = solver.age_scale(lives)
    paths = solver.age_paths(lives, per_step)
    return Candidate(np.zeros_like(lessons.at_end), per_step, paths, _cost(paths, stakes))


def _by_single_channels(lessons: Lessons, stakes: Stakes) -> Iterator[Candidate]:
    for channel, direction in enumerate(np.sign(lessons.at_end[FAST])):
        for feature in (FAST, SLOW, LATEST):
            weights = np.zeros_like(lessons.at_end)
            weights[feature, channel] = direction
            scores = [direction * lesson.features[:, feature, channel].astype(float) for lesson in lessons.all]
            if candidate := _candidate(lessons, weights, scores, stakes):
                yield candidate


def _by_regression(lessons: Lessons, stakes: Stakes) -> Candidate | None:
    """Each life is scored by weights that were fitted without it, or its peak would look surer than it is."""
    if len(lessons.failed) < 2:
        return None
    features, target, weights, folds = _rows(lessons, stakes.lead)

    def fitted(rows: NDArray[np.bool_], guess: Array) -> Array:
        slopes = regression.logistic(features[rows], target[rows], weights[rows], _PENALTY, guess.ravel())
        return slopes.reshape(lessons.at_end.shape)

    whole = fitted(folds >= 0, guess=np.zeros_like(lessons.at_end))
    without = {fold: fitted(folds != fold, guess=whole) for fold in range(min(FOLDS, len(lessons.all)))}
    scores = [lesson.score(_rising_like(without[lesson.fold], whole, lessons)) for lesson in lessons.all]
    return _candidate(lessons, whole, scores, stakes)


def _rising_like(weights: Array, whole: Array, lessons: Lessons) -> Array:
    """The weights of one fold, scaled to rise as far over a usual life as those that the table will have."""
    rise = float((weights * lessons.at_end).sum())
    return weights * float((whole * lessons.at_end).sum()) / rise if rise > 0 else weights


def _rows(lessons: Lessons, lead: float) -> tuple[Array, Array, Array, NDArray[np.int_]]:
    """The features, target, weight and fold of the rows to fit. Neighbouring rows are alike, so a sample will do."""
    width = _DANGER * lessons.usual_life + lead
    near = [lesson.failed & (lesson.steps_left < 3 * width) for lesson in lessons.all]
    near_stride = 1 + sum(int(rows.sum()) for rows in near) // _MOST_ROWS
    far_stride = 1 + sum(int((~rows).sum()) for rows in near) // _MOST_ROWS
    row_weight = _ROWS_OF_A_LIFE / np.mean([len(lesson.ages) for lesson in lessons.failed])
    parts = []
    for lesson, is_near in zip(lessons.all, near, strict=True):
        for rows, stride in ((is_near, near_stride), (~is_near & _is_known_sound(lesson, width), far_stride)):
            picked = np.flatnonzero(rows)[::-stride]
            target = lesson.failed * np.exp(-((lesson.steps_left[picked] / width) ** 2))
            weight = np.full(len(picked), lesson.weight * row_weight * stride)
            features = lesson.features[picked].reshape(len(picked), lessons.at_end.size).astype(float)
            parts.append((features, target, weight, np.full(len(picked), lesson.fold)))
    features, target, weights, folds = (np.concatenate(column) for column in zip(*parts, strict=True))
    return features, target, weights, folds


def _is_known_sound(lesson: Lesson, width: float) -> NDArray[np.bool_]:
    """A unit whose record was cut short may have been just about to fail."""
    return lesson.failed | (lesson.steps_left >= 2 * width)
