"""Ridge regressions, linear and logistic. The intercept is free of the penalty, and is not returned."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

_MOST_ROUNDS = 50


def _standardised(features: Array, weights: Array) -> tuple[Array, Array]:
    """The features with a mean of 0 and a spread of 1, after a column of ones, and the spread that each had."""
    centred = features - np.average(features, axis=0, weights=weights)
    spreads = np.sqrt(np.average(centred**2, axis=0, weights=weights))
    spreads = np.where(spreads > 1e-6, spreads, np.inf)
    return np.column_stack([np.ones(len(features)), centred / spreads]), spreads


def linear(features: Array, target: Array, weights: Array, penalty: float) -> Array:
    design, spreads = _standardised(features, weights)
    penalties = np.diag([1e-9, *[penalty] * len(spreads)])
    solution = np.linalg.solve((design.T * weights) @ design + penalties, design.T @ (weights * target))
    slopes: Array = solution[1:] / spreads
    return slopes


def logistic(features: Array, target: Array, weights: Array, penalty: float) -> Array:
    """By Newton's method. The target may be any chance from 0 to 1."""
    design, spreads = _standardised(features, weights)
    penalties = np.array([1e-6, *[penalty] * len(spreads)])

    def loss(solution: Array) -> float:
        scores = design @ solution
        return float(weights @ (np.logaddexp(0, scores) - target * scores) + penalties @ solution**2 / 2)

    solution = np.zeros(design.shape[1])
    mean = np.clip(np.average(target, weights=weights), 1e-6, 1 - 1e-6)
    solution[0] = np.log(mean / (1 - mean))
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
