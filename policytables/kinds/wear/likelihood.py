"""The most likely one-period matrix, given steps of one period or several."""

from collections import Counter
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from policytables.arrays import Array
from policytables.errors import InputError

_MOST_ROUNDS = 1000
_MOST_WORK = 5e7  # This many multiplications in one round, for one sample.
_MOST_FLOATS = 4e6


class Step(NamedTuple):
    """How a unit's level moved from one reading to the next."""

    periods: int
    before: int
    after: int
    is_timed_failure: bool
    """The unit is known to have failed in the last of these periods."""


Steps = Counter[Step]
"""How often each step was seen."""


class _StepArrays(NamedTuple):
    """The fields of `Step`, each with an entry for each distinct step."""

    periods: NDArray[np.int_]
    before: NDArray[np.int_]
    after: NDArray[np.int_]
    is_timed_failure: NDArray[np.bool_]


def longest_gap(steps: Steps) -> int:
    return max(step.periods for step in steps)


def most_likely(steps: Steps, failed: int) -> Array:
    """The matrix, with a row for each working level. Its last column is the level `failed`."""
    longest = longest_gap(steps)
    if longest > 1 and longest * (failed + 2) ** 3 > _MOST_WORK:
        raise InputError(f"{failed} levels with gaps of up to {longest} periods are too many; use fewer --bands")
    counts = np.array([list(steps.values())], dtype=float)
    matrix: Array = _maximise(steps, counts, _first_guess(steps, failed), tolerance=1e-10)[0]
    matrix[matrix < 1e-8] = 0.0
    return _normalised(matrix)


def _first_guess(steps: Steps, failed: int) -> Array:
    """A matrix that allows only what the history gives reason for: levels that were seen, and moves as far as seen."""
    levels = np.arange(failed + 1)
    is_seen = np.isin(levels, [level for step in steps for level in (step.before, step.after)])
    seen_moves = [step.after - step.before for step in steps]
    moves = levels - levels[:-1, None]
    is_in_reach = (moves >= min(0, *seen_moves)) & (moves <= max(seen_moves))
    allowed = (is_seen & is_in_reach) | (moves == 0)
    return _normalised(np.where(allowed, 1 / (1.0 + abs(moves)) ** 2, 0.0))


def _normalised(weights: Array) -> Array:
    """Scale each row so that it adds up to 1."""
    chances: Array = weights / weights.sum(axis=-1, keepdims=True)
    return chances


def resample(steps: Steps, matrix: Array, random: Generator, count: int) -> Array:
    """Refits the matrix on steps drawn again with replacement."""
    shares = np.array(list(steps.values())) / steps.total()
    counts = random.multinomial(steps.total(), shares, count).astype(float)
    at_once = max(1, int(_MOST_FLOATS / longest_gap(steps) / matrix.size))
    # Start a little away from zero, since expectation-maximisation is slow to leave it.
    start = _normalised(np.where(matrix > 0, matrix + 1e-4, matrix))
    batches = (counts[first : first + at_once] for first in range(0, count, at_once))
    return np.concatenate([_maximise(steps, batch, start, tolerance=1e-6) for batch in batches])


def _maximise(steps: Steps, counts: Array, start: Array, tolerance: float) -> Array:
    """A matrix for each row of `counts`, by expectation-maximisation."""
    arrays = _StepArrays(*map(np.array, zip(*steps, strict=True)))
    matrices: Array = np.repeat(start[None], len(counts), axis=0)
    for _ in range(_MOST_ROUNDS):
        once, _ = _improve(matrices, arrays, counts)
        # Where no step is longer than a period, nothing is hidden, and one round is exact.
        if arrays.periods.max() == 1 or abs(once - matrices).max() < tolerance:
            return once
        twice, likelihood = _improve(once, arrays, counts)
        after_leap, likelihood_of_leap = _improve(_leap(matrices, once, twice), arrays, counts)
        leap_helped = likelihood_of_leap >= likelihood
        matrices = np.where(leap_helped[:, None, None], after_leap, twice)
    return matrices


def _leap(matrices: Array, once: Array, twice: Array) -> Array:
    """Where two rounds seem to be heading, by Varadhan and Roland's extrapolation."""
    change = once - matrices
    bend = twice - once - change
    stride = np.clip(_size(change) / (_size(bend) + 1e-300), 1, 1000)
    return _normalised(np.maximum(matrices + 2 * stride * change + stride**2 * bend, twice / 100))


def _size(matrices: Array) -> Array:
    size: Array = np.sqrt((matrices**2).sum(axis=(1, 2), keepdims=True))
    return size


def _improve(matrices: Array, steps: _StepArrays, counts: Array) -> tuple[Array, Array]:
    """Make one round. Returns the next matrices, and the log-likelihood of the given ones.

    The expected count of steps from i to j is P[i, j] times the log-likelihood's derivative in it.
    """
    failed = matrices.shape[1]
    chain = _with_failed_states(matrices)
    powers = _powers(chain, steps.periods.max())

    # A failure whose time is not known may also have come before the last period.
    timed = steps.is_timed_failure
    untimed = (steps.after == failed) & ~timed
    failed_earlier = np.where(untimed, powers[:, steps.periods, steps.before, -1], 0.0)
    chances = np.maximum(powers[:, steps.periods, steps.before, steps.after] + failed_earlier, 1e-250)

    # The weights are the log-likelihood's derivatives in the entries of the powers.
    ratios = counts / chances
    weights = np.zeros_like(powers)
    for chosen in (~timed, timed):  # A timed and an untimed failure share an entry, so they are added in turn.
        weights[:, steps.periods[chosen], steps.before[chosen], steps.after[chosen]] += ratios[:, chosen]
    weights[:, steps.periods[untimed], steps.before[untimed], -1] = ratios[:, untimed]

    expected = matrices * _derivative(chain, powers, weights)[:, :failed, :-1]
    totals = expected.sum(axis=2, keepdims=True)
    improved = np.divide(expected, totals, out=matrices.copy(), where=totals > 0)
    return improved, (counts * np.log(chances)).sum(axis=1)


def _with_failed_states(matrices: Array) -> Array:
    """Square matrices that end in two states: "failed in this period" and "failed earlier".

    With failure split so, a failure's known time counts.
    """
    samples, failed, _ = matrices.shape
    chain = np.zeros((samples, failed + 2, failed + 2))
    chain[:, :failed, :-1] = matrices
    chain[:, failed:, -1] = 1.0
    return chain


def _powers(chain: Array, highest: int) -> Array:
    """The powers of each matrix from 0 up, along the second axis."""
    powers = [np.broadcast_to(np.eye(chain.shape[1]), chain.shape)]
    for _ in range(highest):
        powers.append(powers[-1] @ chain)
    return np.stack(powers, axis=1)


def _derivative(chain: Array, powers: Array, weights: Array) -> Array:
    """Carry the derivatives in each power back to the matrix itself, by the chain rule."""
    derivative = np.zeros_like(chain)
    carried = np.zeros_like(chain)
    for power in range(powers.shape[1] - 1, 0, -1):
        carried = weights[:, power] + carried @ chain.transpose(0, 2, 1)
        derivative += powers[:, power - 1].transpose(0, 2, 1) @ carried
    return derivative
