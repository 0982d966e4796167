"""What a threshold on an index would have done to the lives of a history, and what it may do to later ones."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr

from policytables.arrays import Array
from policytables.backtest.rates import time_beyond
from policytables.index import USUAL_PEAK

SAME_TIME = 1e-6
"""Times that differ by less than this many steps are equal."""
_NEVER = np.array([np.inf])
_LEAST_SPREAD = 0.5 * USUAL_PEAK  # It is divided by the number of failures: a few may well agree by chance.


@dataclass(frozen=True)
class Path:
    """The index of one life. Ages are in steps."""

    failed: bool
    end: float
    ages: Array
    highs: Array
    """The highest that the index had been by each of those ages."""
    weight: float = 1.0
    """How many lives this one stands for."""

    def ages_at(self, thresholds: Array) -> Array:
        """When each threshold was first reached. It is infinite for one that never was."""
        return np.concatenate((self.ages, _NEVER))[self.highs.searchsorted(thresholds)]

    def peak(self, lead: float) -> float:
        """The highest index that left time for the work."""
        in_time = self.ages.searchsorted(self.end - lead - SAME_TIME)
        return float(self.highs[in_time - 1]) if in_time else 0.0


class Outlook(NamedTuple):
    """For each threshold: the chance that a life ends in failure, and the mean steps until it is renewed."""

    misses: Array
    steps: Array
    beyond: Array | float = 0.0
    """What `steps` lacks, since it ends the lives that outlast the record when that ends."""

    def extrapolated(self) -> "Outlook":
        return Outlook(self.misses, self.steps + self.beyond)

    def cost_per_step(self, planned: float, failure: float) -> Array:
        return (planned + (failure - planned) * self.misses) / self.steps


def outlook(paths: Sequence[Path], lead: float, thresholds: Array) -> Outlook:
    """The replayed misses alone would overfit, so the chance is at least what the scatter of the peaks implies."""
    replayed = replay(paths, lead, thresholds)
    peaks = np.array([path.peak(lead) for path in paths if path.failed])
    return replayed._replace(misses=np.maximum(replayed.misses, _chance_of_lower_peak(peaks, thresholds)))


def _chance_of_lower_peak(peaks: Array, thresholds: Array) -> Array:
    """Student's prediction for the next peak. Only peaks below the median tell how far down one may fall."""
    count = len(peaks)
    freedom = max(count - 1, 1)
    middle = np.median(peaks)
    spread = math.sqrt(2 * np.sum(np.minimum(peaks - middle, 0) ** 2) / freedom)
    # The index was itself chosen on these lives, so later ones scatter more. The fewer they are, the more so.
    spread *= 1 + 1 / math.sqrt(count)
    spread = max(spread, _LEAST_SPREAD / count) * math.sqrt(1 + 1 / count)
    chances: Array = stdtr(freedom, (thresholds - middle) / spread)
    return chances


def replay(paths: Sequence[Path], lead: float, thresholds: Array) -> Outlook:
    """Kaplan and Meier's estimate, so that a life that was cut short counts for as long as it was seen."""
    # These arrays have a row for each threshold, and a column for each life.
    work = np.stack([path.ages_at(thresholds) for path in paths], axis=1) + lead
    ends = np.array([path.end for path in paths])
    failed = np.array([path.failed for path in paths])
    planned = work < np.where(failed, ends - SAME_TIME, ends + SAME_TIME)
    missed = failed & ~planned
    renewed = planned | missed
    times = np.where(planned, work, ends)
    weights = np.array([path.weight for path in paths])
    if renewed.all():  # No life was cut short, so the estimate is a plain mean.
        shares = weights / weights.sum()
        return Outlook(missed @ shares, np.maximum(times @ shares, SAME_TIME))

    order = np.argsort(times + SAME_TIME * ~renewed, axis=1)
    times, missed, renewed = (np.take_along_axis(each, order, axis=1) for each in (times, missed, renewed))
    weights = weights[order]
    at_risk = np.cumsum(weights[:, ::-1], axis=1)[:, ::-1]
    surviving = np.cumprod(1 - renewed * weights / at_risk, axis=1)
    chances = -np.diff(surviving, axis=1, prepend=1.0)
    steps = (chances * times).sum(axis=1) + surviving[:, -1] * times[:, -1]
    beyond = surviving[:, -1] * time_beyond(times, chances, surviving, times[:, -1])
    return Outlook((chances * missed).sum(axis=1) / chances.sum(axis=1), np.maximum(steps, SAME_TIME), beyond)


def age_paths(paths: Sequence[Path], per_step: float) -> list[Path]:
    """The same lives, with an index that is only their age."""
    aged = []
    for path in paths:
        ages = np.unique(np.ceil(np.linspace(1, max(path.end, 1), 400)))
        ages = ages[ages < path.end - SAME_TIME] if path.failed else ages
        aged.append(Path(path.failed, path.end, ages, np.floor(per_step * ages), path.weight))
    return aged


def age_scale(paths: Sequence[Path]) -> float:
    """The index for each step of age that puts the usual failure at the usual peak."""
    return USUAL_PEAK / float(np.median([path.end for path in paths if path.failed]))
