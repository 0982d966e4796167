"""Gives each unit's remaining life, from a table and the unit's history so far."""

from collections.abc import Container
from dataclasses import dataclass
from typing import Unpack

from policytables.backtest.subjects import (
    Subject,
    subject_class,
    with_lives,
)
from policytables.errors import InputError, about, one
from policytables.fitting import into, read_for
from policytables.history import History
from policytables.history.lives import Ending, Life
from policytables.history.record import Extent
from policytables.remaining import NOW, POOR_COVERAGE, Forecast, Interval, poor_coverage
from policytables.table import Table, load_table
from wearwatch.analysis.account import Account, account_of, account_on_error
from wearwatch.analysis.reading import FilePath, ReadingOptions, to_options

_FAILED = Forecast(NOW, 0.0)
_UNKNOWN = Forecast(Interval(None, None, None), None)


@dataclass(frozen=True)
class UnitForecast:
    """What lies ahead of one unit. Times count from the end of its record, and None is unknown or never."""

    unit: str
    remaining: Interval
    """The time until it fails if nothing is done: the median, and the ends of an 80% interval."""
    until_order: float | None
    """The median time until the table calls for work."""
    age: float | None
    """It is given only by a table that goes by age."""
    ending: Ending
    last_reading: str | float


@dataclass(frozen=True)
class ForecastResult:
    units: list[UnitForecast]
    time_unit: str | None
    coverage: float | None
    """For a health table: how often the interval held the truth, on units kept out of the fit."""
    warnings: list[str]
    reading: Account


def forecast(table: Table | FilePath, history: FilePath, **reading: Unpack[ReadingOptions]) -> ForecastResult:
    """Forecast the latest life of each unit in a history. `table` is a table, or its file."""
    in_file = ""
    if not isinstance(table, Table):
        in_file = f"{table}: "
        table = load_table(table)
    index = table.conduct.index
    subject_of = subject_class(table.kind)
    if subject_of is None:
        raise InputError(f"{in_file}{one(table.kind)} table follows no wear, so it has no remaining life")
    options = into.options_for(table.model, to_options(reading))
    with about(history):
        read = read_for(table.kind, history, options)
    with account_on_error(history, read), about(history):
        subject = with_lives(subject_of.for_table(read, table, options))
        latest_lives = {life.unit: life for life in subject.lives}
        units = [_forecast_unit(life, subject, table, read) for life in latest_lives.values()]
    if table.conduct.life and read.extent:
        units += _of_unknown_age(read, read.extent, latest_lives)
    warnings = list(read.warnings)
    if index and index.coverage < POOR_COVERAGE:
        warnings.append(poor_coverage(index.coverage))
    return ForecastResult(
        units=units,
        time_unit=read.time_unit,
        coverage=index.coverage if index else None,
        warnings=warnings,
        reading=account_of(history, read),
    )


def _of_unknown_age(history: History, extent: Extent, known: Container[str]) -> list[UnitForecast]:
    """The machines that are in the record, though it does not show when their part was new."""
    return [
        UnitForecast(name, *_UNKNOWN, None, Ending.RUNNING, history.spell_moment(extent.last))
        for name, has_left in zip(history.spellings, extent.retired, strict=True)
        if name not in known and not has_left
    ]


def _forecast_unit(life: Life, subject: Subject, table: Table, history: History) -> UnitForecast:
    at_last_row = subject.replay(table, life).forecasts.get(len(life.times) - 1)
    if life.failed:
        ahead = _FAILED
    elif at_last_row and life.ending is Ending.RUNNING:
        ahead = at_last_row
    else:
        ahead = _UNKNOWN
    return UnitForecast(
        unit=life.unit,
        remaining=Interval(*map(_to_five_digits, ahead.remaining)),
        until_order=_to_five_digits(ahead.until_order),
        age=_to_five_digits(life.readings[-1, 0]) if table.conduct.life else None,
        ending=life.ending,
        last_reading=history.spell_moment(life.times[-1]),
    )


def _to_five_digits(time: float | None) -> float | None:
    return None if time is None else float(f"{time:.5g}")
