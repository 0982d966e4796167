"""Replays a health table: each row goes through the index, as each reading does in the agent."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from policytables.backtest.ledger import Ledger, Prices
from policytables.backtest.subjects import Replay, Subject, in_time, rows_to_forecast
from policytables.compiler import compile_model, parse_model
from policytables.errors import InputError, quote
from policytables.fitting import into
from policytables.fitting.features import ranges_of
from policytables.fitting.health import fit_health, period_of
from policytables.fitting.history import History
from policytables.fitting.lives import Life, averaged_over, lives_in
from policytables.fitting.options import Options
from policytables.fitting.sheet import plain_name
from policytables.index import IndexRule
from policytables.kinds.health import Health
from policytables.remaining import Forecaster
from policytables.table import Table


class HealthSubject(Subject):
    def __init__(self, history: History, keys: Mapping[str, Any], options: Options) -> None:
        super().__init__(history, keys)
        model = Health.parse(keys)
        self._options = options
        self._scale = into.time_scale(model.time_unit, history.time_unit)
        lead = model.lead_time * self._scale
        self._prices = Prices(np.array([model.replacement_cost]), model.failure_cost, np.zeros(1), lead)
        self.channels = history.channels.names if history.channels else []
        self.lives = lives_in(history)
        if period := period_of(history, options):
            familiar = ranges_of(self.lives).familiar
            self.lives = [averaged_over(life, period, familiar) for life in self.lives]

    def ledger(self, life: Life) -> Ledger:
        return Ledger(life, np.zeros(len(life.times), dtype=int), self._prices)

    def replay(self, table: Table, life: Life) -> Replay:
        index = table.conduct.index
        assert index is not None
        forecaster, wanted = Forecaster(table), rows_to_forecast(len(life.times))
        wear = index.new_unit
        levels, forecasts = [], {}
        order_row = len(life.times)
        for number, row in enumerate(self._rows(index, life)):
            wear = index.advance(wear, row)
            level = index.level(wear)
            levels.append(np.nan if level is None else level)
            if level is None:
                continue
            if number < order_row and table.policy.decisions[table.policy.choice(0, level)].effect:
                order_row = number
            if number in wanted and (forecast := forecaster.of_index(index, wear, level)):
                forecasts[number] = in_time(forecast, index.step * self._scale)
        return Replay(np.array(levels, dtype=float), order_row, forecasts)

    def _rows(self, index: IndexRule, life: Life) -> list[list[float | None]]:
        """The readings of the table's channels. One that the history lacks is silent throughout."""
        columns = {plain_name(name): column for column, name in enumerate(self.channels)}
        places = [columns.get(plain_name(name), -1) for name in index.names]
        readings = np.column_stack([life.readings, np.full(len(life.times), np.nan)])[:, places]
        cells = readings.astype(object)
        cells[np.isnan(readings)] = None
        rows: list[list[float | None]] = cells.tolist()
        return rows

    def check_channels(self, index: IndexRule) -> list[str]:
        """Warnings of the table's channels that the history lacks."""
        present = set(map(plain_name, self.channels))
        lacking = [name for name in index.names if plain_name(name) not in present]
        trial = [None if channel.name in lacking else channel.new for channel in index.channels]
        if lacking and index.level(index.advance(index.new_unit, trial)) is None:
            raise InputError(f"has no readings of {quote(lacking, 300)}, and the table cannot do without them")
        return [f"There are no readings of {quote(lacking, 300)}, so the other channels stand in."] if lacking else []

    def refit(self, rows: NDArray[np.bool_]) -> Table:
        fit = replace(fit_health(self.history.only(rows), self._options), time_unit=self.history.time_unit)
        return compile_model(parse_model(into.filled(self.keys, into.fitted_keys(self.keys, fit))))

    def expected_cost(self, table: Table) -> float:
        return float(table.result["cost_rate"]) / self._scale
