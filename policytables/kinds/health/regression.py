"""Ridge regressions, linear and logistic. The intercept is free of the penalty, and is not returned."""

import numpy as np

from policytables.arrays import Array

_MOST_ROUNDS = 50
_CONSTANT = 1e-6  # A feature that spreads less than this gets no weight.


def _standardised(features: Array, weights: Array) -> tuple[Array, Array]:
    """The features with a mean of 0 and a spread of 1, after a column of ones, and the spread that each had."""
    centred = features - np.average(features, axis=0, weights=weights)
    spreads = np.sqrt(np.average(centred**2, axis=0, weights=weights))
    spreads = np.where(spreads > _CONSTANT, spreads, np.inf)
    return np.column_stack([np.ones(len(features)), centred / spreads]), spreads


def moments(features: Array, target: Array, weight: float) -> Array:
    """All that a linear regression needs of some rows. Those of several sets of rows can be added up."""
    columns = np.column_stack([np.ones(len(features)), features, target])
    products: Array = weight * (columns.T @ columns)
    return products


def linear(moments: Array, penalty: float) -> Array:
    count = moments[0, 0]
    means = moments[0, 1:] / count
    covariances = moments[1:, 1:] / count - np.outer(means, means)
    spreads = np.sqrt(np.maximum(covariances.diagonal()[:-1], 0))
    spreads = np.where(spreads > _CONSTANT, spreads, np.inf)
    correlations = covariances[:-1, :-1] / np.outer(spreads, spreads)
    solution = np.linalg.solve(correlations + np.eye(len(spreads)) * penalty / count, covariances[:-1, -1] / spreads)
    slopes: Array = solution / spreads
    return slopes


def logistic(features: Array, target: Array, weights: Array, penalty: float, guess: Array) -> Array:
    """By Newton's method, from a guess at the slopes. The target may be any chance from 0 to 1."""
    design, spreads = _standardised(features, weights)
    penalties = np.array([1e-6, *[penalty] * len(spreads)])

    def loss(solution: Array) -> float:
        scores = design @ solution
        return float(weights @ (np.logaddexp(0, scores) - target * scores) + penalties @ solution**2 / 2)

    solution = np.append(0.0, guess * np.where(np.isfinite(spreads), spreads, 0.0))
    mean = np.clip(np.average(target, weights=weights), 1e-6, 1 - 1e-6)
    solution[0] = -_score_of_top(design @ solution, weights, mean) if guess.any() else np.log(mean / (1 - mean))
    lowest = loss(solution)
    for _ in range(_MOST_ROUNDS):
        chances = (1 + np.tanh(design @ solution / 2)) / 2
        slope = design.T @ (weights * (chances - target)) + penalties * solution
        curvature = (design.T * (weights * chances * (1 - chances))) @ design + np.diag(penalties)
        step = np.linalg.solve(curvature, slope)
        while (reached := loss(solution - step)) > lowest and np.abs(step).max() > 1e-9:
            step /= 2
        solution -= step
        lowest = reached
        if np.abs(step).max() < 1e-3:
            break
    slopes: Array = solution[1:] / spreads
    return slopes


def _score_of_top(scores: Array, weights: Array, share: float) -> float:
    """The score that this share of the weight lies above. A good intercept puts it at even odds."""
    order = np.argsort(scores)
    return float(np.interp(1 - share, np.cumsum(weights[order]) / weights.sum(), scores[order]))
