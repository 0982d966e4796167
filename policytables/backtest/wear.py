"""Replays a table of wear levels: one reading in each period is cut into its band, and looked up."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from policytables.backtest.ledger import Ledger, Prices, Rows
from policytables.backtest.subjects import Replay, SubjectWithReadings, in_time, rows_to_forecast
from policytables.compiler import compile_model, parse_model
from policytables.errors import InputError
from policytables.fitting import into
from policytables.fitting.estimates import Fit
from policytables.fitting.levels import Levels, choose_levels
from policytables.fitting.wear import estimate_wear, period_of
from policytables.history import History
from policytables.history.lives import Ending, Life, lives_in
from policytables.history.options import Options
from policytables.kinds.wear_limit import WearLimit
from policytables.remaining import Forecaster
from policytables.table import Table

_EARLY_ROUND = 0.15  # A reading this share of a period before an inspection is due serves for it.


class WearSubject(SubjectWithReadings):
    def __init__(self, history: History, keys: Mapping[str, Any], options: Options) -> None:
        super().__init__(history, keys)
        self._options = options
        self.levels = choose_levels(history, options, history.warnings)
        self._period = period_of(history, options)
        self._forecasters: dict[str, Forecaster] = {}
        self.channels = ["the reading"]
        self.lives = [part for life in lives_in(history) for part in self._split_at_failures(life)]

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

    def _keys_with(self, wear: list[list[float]], levels: Levels) -> dict[str, Any]:
        fit = Fit({"wear": wear}, evidence={"period": self._period}, levels=levels.keys())
        fit.time_unit = self.history.time_unit
        return into.filled(self.keys, into.fitted_keys(self.keys, fit))

    @cached_property
    def _prices(self) -> Prices:
        """The model's costs. A model that is still to be fitted has no matrix, and any will do for reading them."""
        keys = self.keys
        failed = self.levels.failed
        period = self._period
        if not into.has_own_rows(keys.get("wear"), failed):
            keys = self._keys_with(np.eye(failed, failed + 1).tolist(), self.levels)
        model = WearLimit.parse(keys)
        return Prices(
            planned=np.array([model.work_at(level)[0] for level in range(failed)], dtype=float),
            failure=model.work_at(failed)[0],
            running=-model.net_income() / period,
            lead=model.lead_periods * period,
            planned_away=model.replacement_periods * period,
            failure_away=model.failure_periods * period,
        )

    def ledger(self, life: Life) -> Ledger:
        return Ledger(life, np.minimum(_levels_of(life, self.levels), self.levels.failed - 1), self._prices)

    def replay(self, table: Table, life: Life) -> Replay:
        """A table with spares is replayed as if all were in store."""
        levels = _levels_of(life, self._levels_for(table))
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
                forecasts[number] = in_time(forecast, self._period)
        return Replay(levels.astype(float), order_row, forecasts)

    def _levels_for(self, table: Table) -> Levels:
        failed = table.conduct.failures.at or 0
        if self._options.auto_bands:  # Then each refit has picked edges of its own.
            return Levels(tuple(table.model["bands"]), failed, table.conduct.failure_is_reported)
        if failed != self.levels.failed:
            raise InputError(f"has {self.levels.failed} working levels, and the table has {failed}; check --bands")
        return self.levels

    def _inspections(self, life: Life) -> Iterator[int]:
        due = 0
        for number, periods in enumerate(((life.times - life.times[0]) / self._period).tolist()):
            if periods >= due - _EARLY_ROUND:
                yield number
                due = math.floor(periods + _EARLY_ROUND) + 1

    def refit(self, rows: NDArray[np.bool_]) -> Table:
        history = self.history.only(rows)
        levels = choose_levels(history, self._options, []) if self._options.auto_bands else self.levels
        # The model's own matrix may have been fitted to the very units that are kept out.
        wear = into.changes_for({}, {"wear": estimate_wear(history, levels, self._period)}, None)["wear"]
        return compile_model(parse_model(self._keys_with(wear, levels)))

    def expected_cost(self, table: Table) -> float:
        return -float(table.result["income_rate"]) / self._period


def _levels_of(life: Life, levels: Levels) -> Rows:
    return levels.of(life.readings[:, 0]).astype(int)
