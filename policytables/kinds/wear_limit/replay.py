"""Prices the replay of a wear-limit table, and fits its model anew for a backtest."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from policytables.backtest.ledger import Ledger, Prices
from policytables.backtest.subjects import SubjectWithReadings
from policytables.compiler import compile_model, parse_model
from policytables.fitting import into
from policytables.fitting.estimates import Fit
from policytables.history import History
from policytables.history.lives import Life, lives_in
from policytables.history.options import Options
from policytables.kinds.wear.estimate import estimate_wear
from policytables.kinds.wear.keys import has_own_rows, whole_matrix
from policytables.kinds.wear.levels import Levels, choose_levels
from policytables.kinds.wear.replay import WearSubject, levels_of
from policytables.kinds.wear_limit.model import WearLimit
from policytables.table import Table


class WearLimitSubject(WearSubject, SubjectWithReadings):
    channels = ("the reading",)

    @classmethod
    def lives_to_play(cls, history: History, table: Table, options: Options) -> tuple[Sequence[str], list[Life]]:
        return [table.policy.along], lives_in(history)

    def _keys_with(self, wear: list[list[float]], levels: Levels) -> dict[str, Any]:
        fit = Fit({"wear": wear}, evidence={"period": self.period}, kept_options=levels.keys())
        fit.time_unit = self.history.time_unit
        return into.filled(self.keys, into.fitted_keys(self.keys, fit))

    @cached_property
    def _prices(self) -> Prices:
        """The model's costs. A model that is still to be fitted has no matrix, and any will do for reading them."""
        keys = self.keys
        failed = self.levels.failed
        period = self.period
        if not has_own_rows(keys.get("wear"), failed):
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
        return Ledger(life, np.minimum(levels_of(life, self.levels), self.levels.failed - 1), self._prices)

    def refit(self, rows: NDArray[np.bool_]) -> Table:
        history = self.history.only(rows)
        levels = choose_levels(history, self.options, []) if self.options.auto_bands else self.levels
        # The model's own matrix may have been fitted to the very units that are kept out.
        wear = whole_matrix(estimate_wear(history, levels, self.period), old=None)
        return compile_model(parse_model(self._keys_with(wear, levels)))

    def expected_cost(self, table: Table) -> float:
        return -float(table.result["income_rate"]) / self.period


SUBJECT = WearLimitSubject
