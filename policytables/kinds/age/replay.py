"""Replays an age table on a history's lives. They have no readings, so each is looked at now and then."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from policytables.backtest.ledger import Ledger, Prices
from policytables.backtest.subjects import PricedSubject, Replay, in_time, rows_to_forecast
from policytables.compiler import compile_model, parse_model
from policytables.errors import InputError
from policytables.fitting import into
from policytables.history import History
from policytables.history.lives import Ending, Life
from policytables.history.options import Options
from policytables.kinds.age.fit import guess_in
from policytables.kinds.age.likelihood import Likelihood
from policytables.kinds.age.lives import Lives, lives_in
from policytables.kinds.age.model import Age
from policytables.remaining import Forecaster
from policytables.table import Table
from policytables.units import time_scale

MOST_LIVES = 20_000
_LOOKS = 18
_JUST_BEFORE = 1 - 1e-5


class AgeSubject(PricedSubject):
    is_a_fixed_age = True

    def __init__(self, history: History, keys: Mapping[str, Any], options: Options) -> None:
        # A model that is still to be fitted has no life. Any will do for reading its costs.
        super().__init__(history, into.filled(keys, {"shape": 1.0, "scale": 1.0, "mean_life": None}), options)
        model = Age.parse(self.keys)
        self._scale = time_scale(model.time_unit, history.time_unit)
        self._prices = Prices(np.array([model.replacement_cost]), model.failure_cost, np.zeros(1), 0.0)
        self.channels = []
        self._found = _one_entry_each(lives_in(history, options, history.warnings), history.warnings)
        self.lives = [self._life(number) for number in range(len(self._found.age))]
        self._numbers = {id(life): number for number, life in enumerate(self.lives)}

    def _life(self, number: int) -> Life:
        found = self._found
        born = float(found.born[number])
        start = born + float(found.first_seen[number])
        end = born + float(found.age[number])
        if found.failed[number]:
            ending = Ending.FAILURE
        elif found.replaced[number]:
            ending = Ending.REPLACED
        else:
            ending = Ending.RUNNING
        share_seen = _JUST_BEFORE if ending is Ending.FAILURE else 1
        times = np.linspace(start, start + (end - start) * share_seen, _LOOKS)
        names = self.history.spellings
        unit = found.unit[number]
        name = names[unit] if unit < len(names) else f"unnamed {unit - len(names) + 1}"
        return Life(name, start, end, ending, times, times[:, None] - born)

    def ledger(self, life: Life) -> Ledger:
        return Ledger(life, np.zeros(len(life.times), dtype=int), self._prices, entry=float(life.readings[0, 0]))

    def ledger_for(self, table: Table, ledger: Ledger) -> Ledger:
        """The ledger with one more look, at the very moment that the unit reaches the table's age."""
        threshold = table.policy.thresholds[0]
        if threshold is None:
            return ledger
        life = ledger.life
        ages = life.readings[:, 0]
        due = threshold * self._scale
        if not ages[0] < due < ages[-1]:
            return ledger
        place = np.searchsorted(ages, due)
        times = np.insert(life.times, place, life.times[0] + due - ages[0])
        return self.ledger(replace(life, times=times, readings=np.insert(ages, place, due)[:, None]))

    def replay(self, table: Table, life: Life) -> Replay:
        ages = life.readings[:, 0] / self._scale * (1 + 1e-12)
        ordering = (row for row, age in enumerate(ages.tolist()) if table.policy.choice(0, age))
        forecaster = Forecaster(table)
        forecasts = {row: in_time(forecaster.of_age(ages[row]), self._scale) for row in rows_to_forecast(len(ages))}
        return Replay(ages, next(ordering, len(ages)), forecasts)

    def refit_on(self, lives: Sequence[Life]) -> Table:
        numbers = np.array([self._numbers[id(each)] for each in lives])
        life = Likelihood(self._found.only(numbers).watched(), guess_in(self.keys, self.history.time_unit)).peak().life
        return compile_model(parse_model({**self.keys, "shape": life.shape, "scale": life.scale / self._scale}))

    def expected_cost(self, table: Table) -> float:
        return float(table.result["cost_rate"]) / self._scale


def _one_entry_each(lives: Lives, warnings: list[str]) -> Lives:
    """The lives with an entry for each, where one stood for several. Of too many, some are drawn at random."""
    if not len(lives.age):
        raise InputError("has no life of a known length; with dates, give --start")
    total = int(lives.count.sum())
    chosen = np.arange(total)
    if total > MOST_LIVES:
        warnings.append(f"Only {MOST_LIVES:,} of the {total:,} lives are used, drawn at random.")
        chosen = np.sort(np.random.default_rng(0).choice(total, MOST_LIVES, replace=False))
    entries = lives.only(np.searchsorted(np.cumsum(lives.count), chosen, side="right"))
    return replace(entries, count=np.ones(len(chosen)))


SUBJECT = AgeSubject
