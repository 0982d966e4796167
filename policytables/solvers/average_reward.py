"""Policy iteration for long-run average reward, on chains that may have several closed classes."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

_MAX_ROUNDS = 500


def gain_and_bias(generator: Array, reward: Array) -> tuple[Array, Array]:
    """The g and h with Q g = 0 and g = r + Q h, where h averages 0 in each closed class."""
    size = len(generator)
    reaches = (generator > 0) | np.eye(size, dtype=bool)
    for _ in range(size.bit_length()):
        paths = reaches.astype(np.float32)
        reaches = paths @ paths > 0
    recurrent = (reaches <= reaches.T).all(axis=1)
    gain, bias = np.zeros(size), np.zeros(size)
    for first in np.unique(reaches[recurrent].argmax(axis=1)):
        members = np.flatnonzero(reaches[first])
        system = -generator[np.ix_(members, members)]
        system[:, 0] = 1.0  # the gain takes the place of the first bias
        solution = np.linalg.solve(system, reward[members])
        gain[members], solution[0] = solution[0], 0.0
        bias[members] = solution - np.linalg.solve(system.T, np.eye(len(members))[0]) @ solution
    if (passing := ~recurrent).any():
        within, onward = -generator[np.ix_(passing, passing)], generator[np.ix_(passing, recurrent)]
        # About one closed class's gain, so that where there is only one, no rounding sets states apart.
        base = gain[recurrent][0]
        gain[passing] = base + np.linalg.solve(within, onward @ (gain[recurrent] - base))
        bias[passing] = np.linalg.solve(within, reward[passing] - gain[passing] + onward @ bias[recurrent])
    return gain, bias


def improve(generators: Array, rewards: Array, choices: NDArray[np.int_]) -> tuple[NDArray[np.int_], float]:
    """One step of multichain policy iteration, and the relative residual of the policy given.

    `generators[a]` and `rewards[a]` are action a's rates. An action with reward -inf is not open.
    """
    states = np.arange(len(choices))
    gain, bias = gain_and_bias(generators[choices, states], rewards[choices, states])
    scale = float(np.abs(rewards[np.isfinite(rewards)]).max() + np.abs(bias).max()) or 1.0
    tie = 1e-12 * scale
    drift = np.where(np.isfinite(rewards), generators @ (gain - gain[0]), -np.inf)
    scores = np.where(drift >= -tie, rewards + generators @ bias - gain, -np.inf)
    for test in (drift, scores):
        if (better := test.max(axis=0) > test[choices, states] + tie).any():
            return np.where(better, test.argmax(axis=0), choices), float(test.max()) / scale
    return choices, float(np.abs(scores.max(axis=0)).max()) / scale


def optimise(generators: Array, rewards: Array, choices: NDArray[np.int_]) -> NDArray[np.int_]:
    for _ in range(_MAX_ROUNDS):
        better, _ = improve(generators, rewards, choices)
        if np.array_equal(better, choices):
            break
        choices = better
    return choices
