"""What the kinds of model that can be replayed have in common."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from policytables.arrays import Array
from policytables.backtest.ledger import Ledger
from policytables.errors import InputError
from policytables.history import History
from policytables.history.lives import Life
from policytables.history.options import Options
from policytables.kinds import KINDS, part_of
from policytables.remaining import Forecast
from policytables.table import Table


@dataclass(frozen=True)
class Replay:
    """What a table made of one life."""

    levels: Array
    """The level at each row. NaN where it was unknown."""
    order_row: int
    """The number of rows, where nothing was ordered."""
    forecasts: dict[int, Forecast]
    """Forecasts for some rows, and always for the last. They are in the history's unit of time."""


class Subject(ABC):
    """A history, as one model sees it. This much serves `forecast`."""

    history: History
    lives: list[Life]

    def __init__(self, history: History, keys: Mapping[str, Any], options: Options) -> None:
        self.history = history
        self.keys = keys
        self.options = options

    @classmethod
    def for_table(cls, history: History, table: Table, options: Options) -> Self:
        """The history as a ready table sees it."""
        return cls(history, table.model, options)

    @abstractmethod
    def replay(self, table: Table, life: Life) -> Replay:
        """Replay a life. Every decision is the table's own look-up, as it is in the agent."""


class PricedSubject(Subject):
    """Its model has costs for one unit, so it serves `backtest` too."""

    channels: Sequence[str]
    is_a_fixed_age = False
    """Such a table uses no sensor, so it has only running to failure to beat."""

    def channels_used_by(self, table: Table) -> dict[int, str]:
        """The columns that a rival alarm may use. One that the fit left out may well give the answer away."""
        return dict(enumerate(self.channels))

    @abstractmethod
    def ledger(self, life: Life) -> Ledger: ...

    def ledger_for(self, table: Table, ledger: Ledger) -> Ledger:
        """The ledger as this table needs it. Most tables decide only at a life's own readings."""
        return ledger

    @abstractmethod
    def refit_on(self, lives: Sequence[Life]) -> Table:
        """The table that the model gives when it is fitted to these lives alone."""

    @abstractmethod
    def expected_cost(self, table: Table) -> float:
        """What the table's model says that it will cost, for a unit of the history's time."""


class SubjectWithReadings(PricedSubject):
    """Its model is fitted to rows of the history, and `simulate --replay` can play those."""

    @classmethod
    @abstractmethod
    def lives_to_play(cls, history: History, table: Table, options: Options) -> tuple[Sequence[str], list[Life]]:
        """The name of each column of readings, and the lives as the asset's devices would have sent them."""

    @abstractmethod
    def refit(self, rows: NDArray[np.bool_]) -> Table:
        """The table that the model gives when it is fitted to these rows alone."""

    def refit_on(self, lives: Sequence[Life]) -> Table:
        """Refit on the rows of these lives, with the events that begin and end them."""
        history = self.history
        units = history.table["unit"]
        times = history.table["time"]
        codes = {name: code for code, name in enumerate(history.spellings)}
        is_event = history.table["event"] != 0
        rows = np.zeros(len(units), dtype=bool)
        for life in lives:
            own = slice(*np.searchsorted(units, [codes[life.unit], codes[life.unit] + 1]))
            rows[own] |= (times[own] <= life.end) & (times[own] >= np.where(is_event[own], life.start, life.times[0]))
        return self.refit(rows)


S = TypeVar("S", bound=Subject)


def rows_to_forecast(count: int) -> set[int]:
    """About twenty rows, evenly spread, with the last among them."""
    return set(range(count - 1, -1, -(1 + count // 20)))


def in_time(forecast: Forecast, step: float) -> Forecast:
    until_order = None if forecast.until_order is None else forecast.until_order * step
    return Forecast(forecast.remaining.times(step), until_order)


def subject_class(kind: str) -> type[Subject] | None:
    """None for a kind that cannot be replayed."""
    subject: type[Subject] | None = part_of(kind, "replay", "SUBJECT")
    return subject


def priced_subjects() -> dict[str, type[PricedSubject]]:
    """The subject of each kind that has a backtest."""
    return {kind: each for kind in KINDS if (each := subject_class(kind)) and issubclass(each, PricedSubject)}


def with_lives(subject: S) -> S:
    if not subject.lives:
        raise InputError("has no unit with a reading from before its failure")
    return subject
