"""What the kinds of model that can be replayed have in common."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from policytables.backtest.ledger import Array, Ledger
from policytables.fitting.history import History
from policytables.fitting.lives import Life
from policytables.remaining import Forecast
from policytables.table import Table


@dataclass(frozen=True)
class Replay:
    """What a table made of one life."""

    levels: Array
    """At each row. NaN where it was unknown."""
    order_row: int
    """The number of rows, where nothing was ordered."""
    forecasts: dict[int, Forecast]
    """For some rows, and always the last. They are in the history's unit of time."""


class Subject(ABC):
    """A history, as one model sees it."""

    history: History
    lives: list[Life]
    channels: list[str]

    def __init__(self, history: History, keys: Mapping[str, Any]) -> None:
        self.history = history
        self.keys = keys

    def channels_used_by(self, table: Table) -> dict[int, str]:
        """The columns that a rival alarm may use. One that the fit left out may well give the answer away."""
        return dict(enumerate(self.channels))

    @abstractmethod
    def ledger(self, life: Life) -> Ledger: ...

    @abstractmethod
    def replay(self, table: Table, life: Life) -> Replay:
        """Every decision is the table's own look-up, as it is in the agent."""

    @abstractmethod
    def refit(self, rows: NDArray[np.bool_]) -> Table:
        """The table that the model gives when it is fitted to these rows of the history alone."""

    @abstractmethod
    def expected_cost(self, table: Table) -> float:
        """What the table's model says that it will cost, for a unit of the history's time."""


def rows_to_forecast(count: int) -> set[int]:
    """Some twenty, evenly spread, and the last."""
    return set(range(count - 1, -1, -(1 + count // 20)))


def in_time(forecast: Forecast, step: float) -> Forecast:
    until_order = None if forecast.until_order is None else forecast.until_order * step
    return Forecast(forecast.remaining.times(step), until_order)
