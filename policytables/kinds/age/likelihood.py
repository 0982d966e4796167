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
# A guess may be off by about these, as logarithms: its shape by half as much again, and its scale twofold.
_SHAPE_DOUBT = 0.4
_SCALE_DOUBT = 0.7
_SHAPES_TRIED = 30


class Estimate(NamedTuple):
    life: Weibull
    covariance: NDArray[Any]
    """The covariance of the logarithms of the shape and the scale."""


class Likelihood:
    """The likelihood of some lives. Inside, ages are shares of the oldest, so that no power of one overflows."""

    def __init__(self, lives: Lives, guess: Weibull | None = None) -> None:
        """With a guess, the likelihood is lessened by how far a life lies from it."""
        self._failures = float(lives.count[lives.failed].sum())
        if not (self._failures or guess):
            raise InputError("has no life that ends in a failure")
        self._oldest = float(lives.age.max())
        self._guess = guess and (math.log(guess.shape), math.log(guess.scale / self._oldest))
        late = lives.first_seen > 0
        self._logs = np.log(np.concatenate([lives.age, lives.first_seen[late]]) / self._oldest)
        self._weights = np.concatenate([lives.count, -lives.count[late]])
        failed_at = np.log(lives.age[lives.failed] / self._oldest)
        self._mean_log = float(lives.count[lives.failed] @ failed_at) / (self._failures or 1)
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
        plain = self._failures * (math.log(shape) + shape * (self._mean_log - log_scale)) - hazard
        if not self._guess:
            return plain
        guessed_shape, guessed_scale = self._guess
        distances = (math.log(shape) - guessed_shape) / _SHAPE_DOUBT, (log_scale - guessed_scale) / _SCALE_DOUBT
        return plain - (distances[0] ** 2 + distances[1] ** 2) / 2

    def _best_log_scale(self, shape: float) -> float:
        log_total = math.log(self._total(shape))
        if not self._guess:
            return (log_total - math.log(self._failures)) / shape
        guessed = self._guess[1]

        def slope(log_scale: float) -> float:
            hazard = math.exp(min(log_total - shape * log_scale, _LARGEST_LOG))
            return shape * (hazard - self._failures) - (log_scale - guessed) / _SCALE_DOUBT**2

        reach = abs(guessed) + abs(log_total) / shape + _FARTHEST / min(shape, 1)
        return float(brentq(slope, -reach, reach, xtol=1e-13, maxiter=500))

    def _slope(self, shape: float) -> float:
        """The slope of the log-likelihood, with the best scale for this shape. It falls as the shape rises."""
        total, first, _ = self._sums(shape)
        return 1 / shape + self._mean_log - first / total

    def _best_shape(self) -> float:
        if self._guess:
            return self._best_shape_near_guess()
        if self._slope(MAX_SHAPE) >= 0:
            raise InputError("cannot show a shape: its failures all come at about one age, and no unit became older")
        if self._slope(MIN_SHAPE) <= 0:
            raise InputError(f"cannot show a shape: it would be under {MIN_SHAPE}; check the times")
        return float(brentq(self._slope, MIN_SHAPE, MAX_SHAPE, xtol=1e-12))

    def _best_shape_near_guess(self) -> float:
        """Records that contradict the guess can give two peaks, so a coarse search comes first."""

        def depth(log: float) -> float:
            return -self._log_likelihood(math.exp(log), self._best_log_scale(math.exp(log)))

        logs = np.linspace(math.log(MIN_SHAPE), math.log(MAX_SHAPE), _SHAPES_TRIED)
        best = int(np.argmin([depth(log) for log in logs]))
        bounds = logs[max(best - 1, 0)], logs[min(best + 1, _SHAPES_TRIED - 1)]
        return math.exp(minimize_scalar(depth, bounds=bounds, options={"xatol": 1e-9}).x)

    def peak(self) -> Estimate:
        shape = self._best_shape()
        log_scale = self._best_log_scale(shape)
        if log_scale > _FARTHEST:
            raise InputError("cannot show a scale: it has too few failures")
        # The observed information needs the mean and the mean square of log(age / scale), weighed by the hazard.
        total, first, second = self._sums(shape)
        mean = first / total - log_scale
        square = second / total - 2 * log_scale * first / total + log_scale**2
        hazard = math.exp(math.log(total) - shape * log_scale)
        information = shape**2 * hazard * np.array([[square, -mean], [-mean, 1]])
        information[0, 0] += shape * (hazard * mean - self._failures * (self._mean_log - log_scale))
        information += shape * (self._failures - hazard) * np.array([[0, 1], [1, 0]])
        if self._guess:
            information += np.diag([_SHAPE_DOUBT**-2, _SCALE_DOUBT**-2])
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
