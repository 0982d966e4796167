"""Intervals and checks that the fitters share."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.special import gammaincinv

from policytables.fitting.estimates import Estimates, Fit

Z = 1.959964
FEW = 10


def share_interval(share: Any, trials: Any) -> Any:
    """Wilson's interval for a share, which has width even where nothing was seen. The last axis holds its ends."""
    pull = Z**2 / trials
    middle = share + pull / 2
    half_width = np.sqrt(pull * share * (1 - share) + pull**2 / 4)
    ends = np.stack([middle - half_width, middle + half_width], axis=-1) / np.expand_dims(1 + pull, -1)
    return np.round(np.clip(ends, 0, 1), 12)


def warn_if_few(fit: Fit, key: str, events: float) -> None:
    if events < FEW:
        fit.thin = True
        fit.warnings.append(f"Too few events for {key}: only {events:.0f}, so its interval is wide and rough.")


def add_rate(fit: Fit, key: str, events: int, exposure: float, absent: str, *, as_time: bool = False) -> None:
    """Estimate events over exposure, or the mean time between them, with Jeffreys' interval.

    `absent` is the reason to give if the history cannot show it.
    """
    if not events or exposure <= 0:
        fit.cannot_show(key, absent)
        return
    power = -1 if as_time else 1

    def resample(random: Generator, count: int) -> list[Estimates]:
        # Waiting for as many events again takes a time with a gamma distribution.
        waits = random.gamma(events, size=count).tolist()
        return [{key: (events**2 / exposure / wait) ** power} for wait in waits]

    rates_at_the_ends = gammaincinv(events + 0.5, [0.025, 0.975]) / exposure
    fit.estimates[key] = (events / exposure) ** power
    fit.intervals[key] = sorted((rates_at_the_ends**power).tolist())
    fit.samplers.append(resample)
    warn_if_few(fit, key, events)


def add_share(fit: Fit, key: str, hits: int, trials: int, absent: str) -> None:
    """Estimate hits over trials. `absent` is the reason to give if the history cannot show it."""
    if not trials or hits > trials:
        fit.cannot_show(key, absent)
        return
    share = hits / trials

    def resample(random: Generator, count: int) -> list[Estimates]:
        return [{key: drawn / trials} for drawn in random.binomial(trials, share, count).tolist()]

    fit.estimates[key] = share
    fit.intervals[key] = share_interval(share, trials).tolist()
    fit.samplers.append(resample)
    warn_if_few(fit, key, hits)


def check_exponential(fit: Fit, what: str, times: Sequence[float] | Any, ended: Sequence[bool] | Any = None) -> None:
    """Warn if some times are far from exponential.

    This is Barlow and Proschan's test on the total time on test, which allows for times that were cut short.
    """
    times = np.asarray(times, dtype=float)
    order = np.argsort(times)
    complete = np.ones(len(times), dtype=bool) if ended is None else np.asarray(ended, dtype=bool)[order]
    times = times[order]
    if complete.sum() < FEW or not times.sum():
        return
    on_test = (np.cumsum(times) + times * np.arange(len(times))[::-1]) / times.sum()
    lean = float(on_test[complete].mean()) - 0.5
    if abs(lean) > max(0.07, 3 / math.sqrt(12 * complete.sum())):
        shape = "more regular" if lean > 0 else "more scattered"
        figures = f"mean {times[complete].mean():.3g}, median {np.median(times[complete]):.3g}"
        fit.warnings.append(f"{what} are far from exponential: {shape} than the model assumes ({figures}).")
