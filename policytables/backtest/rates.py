"""The cost rate of a rule, from lives of which many may be unfinished.

An unfinished life has cost nothing yet, but it is not free: it will end as the lives do that were seen to get older.
Kaplan and Meier's estimate hands its weight on to those. With no unfinished life, the rate is all cost over all time.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from policytables.arrays import Array, Mask

_NO_TIME = 1e-9


class Cycles(NamedTuple):
    """What some lives came to under a rule. The last axis of each array has an entry for each life."""

    entry: Array
    """The age at which the life was first seen."""
    time: Array
    """For how long it was seen, until its unit was renewed or its record ended."""
    renewed: Mask
    job_cost: Array
    running_cost: Array


class Rates(NamedTuple):
    cost: Array
    unseen: Array
    """The share of lives that would outlast all that the record shows. Their ends are extrapolated."""


def cycles_of(lives: Sequence[Array]) -> Cycles:
    """From what `Ledger.cycle` gives for each life. Any further axis of those comes first."""
    entry, time, renewed, job_cost, running_cost = np.moveaxis(np.array(lives), 0, -1)
    return Cycles(entry, time, renewed > 0, job_cost, running_cost)


def cost_rates(cycles: Cycles, counts: Array) -> Rates:
    """`counts` says how often each life is taken. It may have a row for each resampling, or `cycles` for each rule."""
    if cycles.renewed.all() and not cycles.entry.any():
        cost = (counts * (cycles.job_cost + cycles.running_cost)).sum(axis=-1)
        return Rates(cost / np.maximum((counts * cycles.time).sum(axis=-1), _NO_TIME), np.zeros(cost.shape))

    ages = np.atleast_2d(cycles.entry + cycles.time)
    # A record that ends at the moment of the work has seen that work. A life that is renewed at once was not at risk.
    order = np.argsort(ages * (1 + _NO_TIME * ~cycles.renewed), axis=-1)
    counts = np.atleast_2d(counts * ((cycles.time > 0) | (cycles.entry == 0)))

    def in_order(values: Array | Mask) -> Array:
        return np.take_along_axis(np.atleast_2d(values), order, axis=-1).astype(float)

    ages = in_order(ages)
    weights = in_order(counts)
    still_to_come = _not_yet_seen(np.atleast_2d(cycles.entry)[0], counts, ages)
    at_risk = np.cumsum(weights[:, ::-1], axis=-1)[:, ::-1] - still_to_come
    # If the few young units all fail, that must not end the estimate for older ones that were met later.
    hazards = weights * in_order(cycles.renewed) / np.maximum(at_risk + (still_to_come > 0) * (at_risk <= weights), 1.0)
    surviving = np.cumprod(1 - hazards, axis=-1, dtype=np.float64)
    chances = -np.diff(surviving, axis=-1, prepend=1.0)
    unseen = surviving[:, -1]
    oldest = np.where(weights > 0, ages, 0.0).max(axis=-1)
    length = (chances * ages).sum(axis=-1) + unseen * (oldest + time_beyond(ages, chances, surviving, oldest))
    job_cost = (chances * in_order(cycles.job_cost)).sum(axis=-1) / np.maximum(1 - unseen, _NO_TIME)
    time_run = (chances * in_order(cycles.time)).sum(axis=-1)
    running_rate = (chances * in_order(cycles.running_cost)).sum(axis=-1) / np.maximum(time_run, _NO_TIME)
    return Rates(job_cost / np.maximum(length, _NO_TIME) + running_rate, unseen)


def _not_yet_seen(entries: Array, counts: Array, ages: Array) -> Array:
    """For each of these ages, how many lives were first seen only when they were at least as old."""
    if not entries.any():
        return np.zeros((1, 1))
    order = np.argsort(entries)
    later = np.pad(np.cumsum(counts[:, order[::-1]], axis=-1)[:, ::-1], ((0, 0), (0, 1)))
    return np.take_along_axis(later, np.searchsorted(entries[order], np.maximum(ages, _NO_TIME)), axis=-1)


def time_beyond(ages: Array, chances: Array, surviving: Array, oldest: Array) -> Array:
    """How long the lives that outlast the record go on, if they end at the pace of the later half of those seen."""
    unseen = surviving[:, -1:]
    is_late = surviving < (1 + unseen) / 2
    began = np.where(is_late, 0.0, ages * (chances > 0)).max(axis=-1)
    ended = (chances * is_late).sum(axis=-1)
    exposure = (chances * is_late * (ages - began[:, None])).sum(axis=-1) + unseen[:, 0] * (oldest - began)
    beyond: Array = exposure / np.maximum(ended, _NO_TIME)
    return beyond
