"""The rules that a plant could follow with no table. Each is tuned on some lives, and then tried on any."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from policytables.arrays import Array, moving_average
from policytables.backtest.ledger import Ledger, Rows
from policytables.backtest.rates import cost_rates, cycles_of

_SMOOTHING = 0.02  # These two are shares of a life.
_ALARM_EARLY = 0.05
_AGES_TRIED = 400
_ALARMS_TRIED = np.linspace(0, 0.6, 25)


class Rival(NamedTuple):
    order_row: Callable[[Ledger], int]
    setting: str = ""


RUN_TO_FAILURE = Rival(lambda ledger: ledger.never)
HINDSIGHT = Rival(lambda ledger: ledger.last_in_time)


def _cost_rates(ledgers: Sequence[Ledger], rows: Sequence[Rows]) -> Array:
    """The cost rate for each setting of a rule, given the row at which it orders in each life."""
    cycles = cycles_of([ledger.cycle(own) for ledger, own in zip(ledgers, rows, strict=True)])
    return cost_rates(cycles, np.ones(len(ledgers))).cost


def _ages(ledger: Ledger) -> Array:
    return np.round(ledger.life.times - ledger.life.start, 6)


def best_age(ledgers: Sequence[Ledger]) -> Rival:
    """The best fixed age to order at. It is always one at which some life could just have been saved."""
    last_chances = sorted({_ages(each)[each.last_in_time] for each in ledgers if each.last_in_time < each.never})
    ages = np.array([np.inf, *last_chances[:: 1 + len(last_chances) // _AGES_TRIED]])
    age = ages[np.argmin(_cost_rates(ledgers, [np.searchsorted(_ages(ledger), ages) for ledger in ledgers]))]
    setting = f"order at {age:.6g}" if age < np.inf else "never"
    return Rival(lambda ledger: int(np.searchsorted(_ages(ledger), age)), setting)


def best_alarm(ledgers: Sequence[Ledger], channels: Mapping[int, str]) -> Rival:
    """A limit on the smoothed readings of one channel, set a little early, as an engineer would.

    `channels` has the name of each column that may be used.
    """
    failed = [ledger.life for ledger in ledgers if ledger.life.failed]
    if not (failed and channels):
        return RUN_TO_FAILURE
    span = max(_SMOOTHING * float(np.mean([len(life.times) for life in failed])), 1.0)
    early = _ALARM_EARLY * float(np.mean([life.length for life in failed]))
    wary = [ledger.with_longer_lead(early) for ledger in ledgers]
    smoothed = [moving_average(ledger.life.readings, span) for ledger in ledgers]
    tried = []
    for column in channels:
        for sign in (1, -1):
            highs = [_highs(sign * each[:, column]) for each in smoothed]
            pairs = zip(highs, wary, strict=True)
            peaks = [high[each.last_in_time] for high, each in pairs if each.last_in_time < each.never]
            limits = np.append(np.inf, np.quantile(peaks or [np.inf], _ALARMS_TRIED, method="lower"))
            rates = _cost_rates(wary, [np.searchsorted(high, limits) for high in highs])
            tried.append((rates.min(), column, sign, limits[np.argmin(rates)]))
    _, column, sign, limit = min(tried)

    def order_row(ledger: Ledger) -> int:
        readings = moving_average(ledger.life.readings[:, [column]], span)[:, 0]
        return int(np.searchsorted(_highs(sign * readings), limit))

    setting = f"{channels[column]} {'above' if sign > 0 else 'below'} {sign * limit:.4g}"
    return Rival(order_row, setting if limit < np.inf else "never")


def _highs(readings: Array) -> Array:
    """The highest reading so far, at each row."""
    return np.maximum.accumulate(np.where(np.isnan(readings), -np.inf, readings))
