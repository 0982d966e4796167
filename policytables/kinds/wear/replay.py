"""Replays a table of wear levels: one reading in each period is cut into its band, and looked up."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np

from policytables.backtest.ledger import Rows
from policytables.backtest.subjects import Replay, Subject, in_time, rows_to_forecast
from policytables.errors import InputError
from policytables.history import History
from policytables.history.lives import Ending, Life, lives_in
from policytables.history.options import Options
from policytables.kinds.wear.estimate import period_of
from policytables.kinds.wear.levels import Levels, choose_levels
from policytables.remaining import Forecaster
from policytables.table import Table

_EARLY_ROUND = 0.15  # A reading this share of a period before an inspection is due serves for it.


class WearSubject(Subject):
    def __init__(
        self, history: History, keys: Mapping[str, Any], options: Options, of_table: int | None = None
    ) -> None:
        super().__init__(history, keys, options)
        self.levels = choose_levels(history, options, history.warnings, of_table)
        self.period = period_of(history, options)
        self._forecasters: dict[str, Forecaster] = {}
        self.lives = [part for life in lives_in(history) for part in self._split_at_failures(life)]

    @classmethod
    def for_table(cls, history: History, table: Table, options: Options) -> Self:
        if options.auto_bands:
            raise InputError("--bands auto cannot serve a table, which was made for certain edges")
        return cls(history, table.model, options, table.conduct.failures.at)

    def _split_at_failures(self, life: Life) -> Iterator[Life]:
        """Where no row says when the unit failed, a reading at the failed level does. A better one is a new unit's."""
        if life.failed:
            yield life
            return
        has_failed = self.levels.of(life.readings[:, 0]) == self.levels.failed
        bounds = np.flatnonzero(np.diff(has_failed, prepend=True, append=True)).reshape(-1, 2)
        for first, stop in bounds:
            start = life.times[first - 1] if first else life.start
            part = replace(life, start=start, times=life.times[first:stop], readings=life.readings[first:stop])
            yield part if stop == len(has_failed) else replace(part, end=life.times[stop], ending=Ending.FAILURE)

    def replay(self, table: Table, life: Life) -> Replay:
        """A table with spares is replayed as if all were in store."""
        levels = levels_of(life, self._levels_for(table))
        spares = {variable.name: variable.high or 0 for variable in table.policy.across}
        row = table.policy.row_of(spares)
        order_row = len(levels)
        reads_failed = np.flatnonzero(levels == table.conduct.failures.at).tolist()  # That waits for no inspection.
        for number in sorted({*self._inspections(life), *reads_failed}):
            if table.policy.decisions[table.policy.choice(row, int(levels[number]))].effect:
                order_row = number
                break
        forecaster = self._forecasters.setdefault(table.id, Forecaster(table))
        forecasts = {}
        for number in rows_to_forecast(len(levels)):
            if forecast := forecaster.of_state({**spares, "wear": int(levels[number])}):
                forecasts[number] = in_time(forecast, self.period)
        return Replay(levels.astype(float), order_row, forecasts)

    def _levels_for(self, table: Table) -> Levels:
        failed = table.conduct.failures.at or 0
        if self.options.auto_bands:  # Then each refit has picked edges of its own.
            return Levels(tuple(table.model["bands"]), failed, table.conduct.failure_is_reported)
        if failed != self.levels.failed:
            raise InputError(f"has {self.levels.failed} working levels, and the table has {failed}; check --bands")
        return self.levels

    def _inspections(self, life: Life) -> Iterator[int]:
        due = 0
        for number, periods in enumerate(((life.times - life.times[0]) / self.period).tolist()):
            if periods >= due - _EARLY_ROUND:
                yield number
                due = math.floor(periods + _EARLY_ROUND) + 1


def levels_of(life: Life, levels: Levels) -> Rows:
    return levels.of(life.readings[:, 0]).astype(int)
