"""The Weibull distribution that is most likely to have given some lives.

A life that did not end in failure counts as censored. One that was first seen at some age counts only from there.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq, minimize_scalar

from policytables.errors import InputError
from policytables.fitting.statistics import Z
from policytables.kinds.age.lives import Lives
from policytables.kinds.age.model import MAX_SHAPE, MIN_SHAPE
from policytables.weibull import Weibull

_FARTHEST = 30.0  # The logarithm of the largest scale, as a share of the oldest age.
_LARGEST_LOG = 200.0


class Estimate(NamedTuple):
    life: Weibull
    covariance: NDArray[Any]
    """The covariance of the logarithms of the shape and the scale."""


class Likelihood:
    """The likelihood of some lives. Inside, ages are shares of the oldest, so that no power of one overflows."""

    def __init__(self, lives: Lives) -> None:
        self._failures = float(lives.count[lives.failed].sum())
        if not self._failures:
            raise InputError("has no life that ends in a failure")
        self._oldest = float(lives.age.max())
        late = lives.first_seen > 0
        self._logs = np.log(np.concatenate([lives.age, lives.first_seen[late]]) / self._oldest)
        self._weights = np.concatenate([lives.count, -lives.count[late]])
        failed_at = np.log(lives.age[lives.failed] / self._oldest)
        self._mean_log = float(lives.count[lives.failed] @ failed_at) / self._failures
        self._totals: dict[float, float] = {}

    def _powers(self, shape: float) -> NDArray[Any]:
        """The terms of the sum of age^shape over the time watched."""
        powers: NDArray[Any] = self._weights * np.exp(shape * self._logs)
        return powers

    def _total(self, shape: float) -> float:
        """The sum of the powers. It is kept, since each search for an interval's end tries many of the same shapes."""
        if shape not in self._totals:
            self._totals[shape] = float(self._powers(shape).sum())
        return self._totals[shape]

    def _sums(self, shape: float) -> tuple[float, float, float]:
        """The sum of the powers, and its first two derivatives by the shape."""
        powers = self._powers(shape)
        return float(powers.sum()), float(powers @ self._logs), float(powers @ self._logs**2)

    def _log_likelihood(self, shape: float, log_scale: float) -> float:
        log_hazard = math.log(self._total(shape)) - shape * log_scale
        hazard = math.exp(min(log_hazard, _LARGEST_LOG))
        return self._failures * (math.log(shape) + shape * (self._mean_log - log_scale)) - hazard

    def _best_log_scale(self, shape: float) -> float:
        return math.log(self._total(shape) / self._failures) / shape

    def _slope(self, shape: float) -> float:
        """The slope of the log-likelihood, with the best scale for this shape. It falls as the shape rises."""
        total, first, _ = self._sums(shape)
        return 1 / shape + self._mean_log - first / total

    def peak(self) -> Estimate:
        if self._slope(MAX_SHAPE) >= 0:
            raise InputError("cannot show a shape: its failures all come at about one age, and no unit became older")
        if self._slope(MIN_SHAPE) <= 0:
            raise InputError(f"cannot show a shape: it would be under {MIN_SHAPE}; check the times")
        shape = float(brentq(self._slope, MIN_SHAPE, MAX_SHAPE, xtol=1e-12))
        log_scale = self._best_log_scale(shape)
        if log_scale > _FARTHEST:
            raise InputError("cannot show a scale: it has too few failures")
        # The observed information needs the mean and the mean square of log(age / scale), weighed by the hazard.
        total, first, second = self._sums(shape)
        mean = first / total - log_scale
        square = second / total - 2 * log_scale * first / total + log_scale**2
        information = self._failures * shape**2 * np.array([[1 / shape**2 + square, -mean], [-mean, 1]])
        return Estimate(Weibull(shape, self._oldest * math.exp(log_scale)), np.linalg.inv(information))

    def intervals(self, estimate: Estimate) -> tuple[list[float], list[float]]:
        """Likelihood-ratio intervals of the shape and the scale. With few failures they hold better than Wald's."""
        log_shape = math.log(estimate.life.shape)
        log_scale = math.log(estimate.life.scale / self._oldest)
        floor = self._log_likelihood(estimate.life.shape, log_scale) - Z**2 / 2
        shapes = (math.log(MIN_SHAPE), math.log(MAX_SHAPE))

        def by_shape(log: float) -> float:
            return self._log_likelihood(math.exp(log), self._best_log_scale(math.exp(log))) - floor

        def by_scale(log: float) -> float:
            best = minimize_scalar(lambda each: -self._log_likelihood(math.exp(each), log), bounds=shapes)
            return float(-best.fun) - floor

        shape_error, scale_error = np.sqrt(estimate.covariance.diagonal()).tolist()
        shape_ends = [_crossing(by_shape, log_shape, limit, shape_error) for limit in shapes]
        scale_ends = [_crossing(by_scale, log_scale, limit, scale_error) for limit in (-_FARTHEST, _FARTHEST)]
        return [math.exp(end) for end in shape_ends], [self._oldest * math.exp(end) for end in scale_ends]


def _crossing(height: Callable[[float], float], peak: float, limit: float, error: float) -> float:
    """Where the height falls to 0 on the way from its peak to a limit, or else that limit."""
    distance = 2.5 * error
    while True:
        beyond = peak + math.copysign(min(distance, abs(limit - peak)), limit - peak)
        if height(beyond) < 0:
            return float(brentq(height, peak, beyond, xtol=1e-5 * error))
        if distance >= abs(limit - peak):
            return limit
        distance *= 2
