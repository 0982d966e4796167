"""Replays a health table: each row goes through the index, as each reading does in the agent."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from policytables.backtest.ledger import Ledger, Prices
from policytables.backtest.subjects import Replay, SubjectWithReadings, in_time, rows_to_forecast, with_lives
from policytables.compiler import compile_model, parse_model
from policytables.errors import InputError, quote
from policytables.fitting import into
from policytables.history import History
from policytables.history.lives import Life, averaged_over, lives_in, usual_gap
from policytables.history.options import Options
from policytables.history.sheet import plain_name
from policytables.index import IndexRule
from policytables.kinds.health.features import ranges_of
from policytables.kinds.health.learning import fit_health, period_of
from policytables.kinds.health.model import Health
from policytables.remaining import Forecaster
from policytables.table import Table
from policytables.units import time_scale

_OTHER_STEP = 1.5


class HealthSubject(SubjectWithReadings):
    def __init__(self, history: History, keys: Mapping[str, Any], options: Options) -> None:
        super().__init__(history, keys, options)
        model = Health.parse(keys)
        self._scale = time_scale(model.time_unit, history.time_unit)
        lead = model.lead_time * self._scale
        self._prices = Prices(np.array([model.replacement_cost]), model.failure_cost, np.zeros(1), lead)
        self.channels = history.channels.names if history.channels else []
        self._columns = {plain_name(name): column for column, name in enumerate(self.channels)}
        self.lives = lives_in(history)
        self._period = period_of(history, options)
        if self._period:
            familiar = ranges_of(self.lives).familiar
            self.lives = [averaged_over(life, self._period, familiar) for life in self.lives]

    @classmethod
    def for_table(cls, history: History, table: Table, options: Options) -> Self:
        assert table.conduct.index is not None
        subject = with_lives(super().for_table(history, table, options))
        history.warnings += subject._differences_from(table.conduct.index)
        return subject

    @classmethod
    def lives_to_play(cls, history: History, table: Table, options: Options) -> tuple[Sequence[str], list[Life]]:
        """The rows are averaged into steps, as they are for a backtest."""
        subject = cls(history, table.model, options)
        return subject.channels, subject.lives

    def ledger(self, life: Life) -> Ledger:
        return Ledger(life, np.zeros(len(life.times), dtype=int), self._prices)

    def replay(self, table: Table, life: Life) -> Replay:
        index = table.conduct.index
        assert index is not None
        forecaster = Forecaster(table)
        wanted = rows_to_forecast(len(life.times))
        threshold = table.policy.whole_thresholds[0] or 0
        wear = index.new_unit
        levels = []
        forecasts = {}
        order_row = len(life.times)
        for number, row in enumerate(self._rows(index, life)):
            wear = index.follow(wear, row, threshold)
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
        places = [self._columns.get(plain_name(name), -1) for name in index.names]
        readings = np.column_stack([life.readings, np.full(len(life.times), np.nan)])[:, places]
        cells = readings.astype(object)
        cells[np.isnan(readings)] = None
        rows: list[list[float | None]] = cells.tolist()
        return rows

    def channels_used_by(self, table: Table) -> dict[int, str]:
        assert table.conduct.index is not None
        used = set(map(plain_name, table.conduct.index.names))
        return {column: name for column, name in enumerate(self.channels) if plain_name(name) in used}

    def _differences_from(self, index: IndexRule) -> list[str]:
        """Warnings of how the history differs from the one that the index was learnt from."""
        return self._check_channels(index) + self._check_ranges(index) + self._check_step(index)

    def _check_step(self, index: IndexRule) -> list[str]:
        step = index.step * self._scale
        gap = max(self._period or 0.0, usual_gap(self.history))
        if step / _OTHER_STEP < gap < step * _OTHER_STEP:
            return []
        advice = f"give --period {step:.6g}" if gap < step else "fit a model with that step"
        return [f"The steps are {gap:.6g} apart, and the table's are {step:.6g}. If the unit is the same, {advice}."]

    def _check_ranges(self, index: IndexRule) -> list[str]:
        far = {}
        for channel in index.channels:
            if (column := self._columns.get(plain_name(channel.name))) is not None:
                readings = np.concatenate([life.readings[:, column] for life in self.lives])
                lowest, highest = channel.familiar
                far[channel.name] = int(((readings < lowest) | (readings > highest)).sum())
        if not any(far.values()):
            return []
        names = quote([name for name, count in far.items() if count], 300)
        return [f"{sum(far.values()):,} readings of {names} are far outside what was learnt, and were not used."]

    def _check_channels(self, index: IndexRule) -> list[str]:
        """Warnings of the table's channels that the history lacks."""
        lacking = [name for name in index.names if plain_name(name) not in self._columns]
        trial = [None if channel.name in lacking else channel.new for channel in index.channels]
        if lacking and index.level(index.advance(index.new_unit, trial)) is None:
            raise InputError(f"has no readings of {quote(lacking, 300)}, and the table cannot do without them")
        return [f"There are no readings of {quote(lacking, 300)}, so the other channels stand in."] if lacking else []

    def refit(self, rows: NDArray[np.bool_]) -> Table:
        fit = replace(fit_health(self.history.only(rows), self.options), time_unit=self.history.time_unit)
        return compile_model(parse_model(into.filled(self.keys, into.fitted_keys(self.keys, fit))))

    def expected_cost(self, table: Table) -> float:
        return float(table.result["cost_rate"]) / self._scale


SUBJECT = HealthSubject
