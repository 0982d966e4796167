"""Policy iteration for long-run average reward, on chains that may have several closed classes."""

import numpy as np

from policytables.arrays import Array, Choices, Mask

_MOST_ROUNDS = 500


def gain_and_bias(generator: Array, reward: Array) -> tuple[Array, Array]:
    """The g and h with Q g = 0 and g = r + Q h, where h averages 0 in each closed class."""
    reaches = _reachable(generator)
    # A state is recurrent if every state that it reaches also reaches it.
    recurrent = (reaches <= reaches.T).all(axis=1)
    gain = np.zeros(len(generator))
    bias = np.zeros(len(generator))
    for first_member in np.unique(reaches[recurrent].argmax(axis=1)):
        members = np.flatnonzero(reaches[first_member])
        gain[members], bias[members] = _of_closed_class(generator[np.ix_(members, members)], reward[members])

    passing = ~recurrent
    if passing.any():
        within = -generator[np.ix_(passing, passing)]
        onward = generator[np.ix_(passing, recurrent)]
        # Gains are solved for less that of one closed class. Where there is only one, no rounding sets them apart.
        base = gain[recurrent][0]
        gain[passing] = base + np.linalg.solve(within, onward @ (gain[recurrent] - base))
        bias[passing] = np.linalg.solve(within, reward[passing] - gain[passing] + onward @ bias[recurrent])
    return gain, bias


def _reachable(generator: Array) -> Mask:
    """Whether each state leads to each other. Every squaring doubles the length of the paths that are known."""
    reaches: Mask = (generator > 0) | np.eye(len(generator), dtype=bool)
    for _ in range(len(generator).bit_length()):
        paths = reaches.astype(np.float32)
        reaches = paths @ paths > 0
    return reaches


def _of_closed_class(generator: Array, reward: Array) -> tuple[float, Array]:
    system = -generator
    system[:, 0] = 1.0  # The first bias is taken as 0, and the gain takes its place among the unknowns.
    bias = np.linalg.solve(system, reward)
    gain = float(bias[0])
    bias[0] = 0.0
    shares = np.linalg.solve(system.T, np.eye(len(reward))[0])
    return gain, bias - shares @ bias


def improve(generators: Array, rewards: Array, choices: Choices) -> tuple[Choices, float]:
    """One step of multichain policy iteration, and the relative residual of the policy given.

    `generators[a]` and `rewards[a]` are action a's rates. An action with reward -inf is not open.
    """
    states = np.arange(len(choices))
    gain, bias = gain_and_bias(generators[choices, states], rewards[choices, states])
    is_open = np.isfinite(rewards)
    scale = float(np.abs(rewards[is_open]).max() + np.abs(bias).max()) or 1.0
    tie = 1e-12 * scale
    # An action is better if it leads towards a higher gain, or else keeps the gain and earns more on the way.
    towards_gain = np.where(is_open, generators @ (gain - gain[0]), -np.inf)
    on_the_way = np.where(towards_gain >= -tie, rewards + generators @ bias - gain, -np.inf)
    for scores in (towards_gain, on_the_way):
        beaten = scores.max(axis=0) > scores[choices, states] + tie
        if beaten.any():
            return np.where(beaten, scores.argmax(axis=0), choices), float(scores.max()) / scale
    return choices, float(np.abs(on_the_way.max(axis=0)).max()) / scale


def shortfalls(generators: Array, rewards: Array, choices: Choices) -> Array:
    """For each action and state, the rate at which that action earns less than the choices do.

    It is infinite for one that leads to a lower gain for good, and NaN for one that is not open.
    """
    states = np.arange(len(choices))
    gain, bias = gain_and_bias(generators[choices, states], rewards[choices, states])
    is_open = np.isfinite(rewards)
    loses_gain = generators @ (gain - gain[0]) < -1e-9 * np.abs(rewards[is_open]).max()
    on_the_way = gain - rewards - generators @ bias
    return np.where(is_open, np.where(loses_gain, np.inf, on_the_way), np.nan)


def optimise(generators: Array, rewards: Array, choices: Choices) -> Choices:
    for _ in range(_MOST_ROUNDS):
        better, _ = improve(generators, rewards, choices)
        if np.array_equal(better, choices):
            break
        choices = better
    return choices
