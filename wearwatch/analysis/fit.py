"""Estimates a model from a history. With a model's file, it fills that, and says how far to trust its decision."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from policytables.backtest import trial as trials
from policytables.backtest.subjects import (
    PricedSubject,
    subject_class,
    with_lives,
)
from policytables.backtest.summary import summarise
from policytables.compiler import compile_model, parse_model, read_model_keys
from policytables.errors import InputError, about, one, quote
from policytables.fitting import fit_history, fitter_of, read_for
from policytables.fitting import into as filling
from policytables.fitting.estimates import Fit
from policytables.fitting.opinions import confidence, second_opinion
from policytables.kinds import check_kind
from policytables.kinds.base import Model
from policytables.table import Table
from wearwatch.analysis.account import Account, account_of, account_on_error
from wearwatch.analysis.backtest import Scorecard
from wearwatch.analysis.reading import FilePath, ReadingOptions, to_options

Mapper = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]
"""A function like `map`. The `map` of a process pool is one."""
Keys = dict[str, Any]

_MOST_ROWS_REPLAYED = 100_000
_READINGS_REPLAYED = 250_000
_MOST_SPLITS = 3


@dataclass(frozen=True)
class ThresholdSpread:
    """How one threshold moves when the history is resampled. None means never."""

    value: float | None
    interval: list[float | None]
    agree: float
    """The share of the samples that give the same threshold."""


@dataclass(frozen=True)
class Confidence:
    """How much the filled model's decision depends on the luck of its history."""

    objective: str
    cost: float
    samples: int
    thresholds: dict[str, ThresholdSpread]
    expected_extra_cost: float
    """What being wrong is expected to add to the cost."""
    extra_cost_interval: list[float]


@dataclass
class FitResult:
    estimates: dict[str, Any]
    """They have the keys of the model's file."""
    intervals: dict[str, Any]
    """The same keys, with a 95% interval in place of each number."""
    warnings: list[str]
    evidence: dict[str, Any]
    """Counts and tests that the estimates rest on."""
    time_unit: str | None
    finding: str
    """What the estimates mean, in plain words. It is empty for most kinds."""
    bands: list[float] | None
    """The edges that the readings were cut at."""
    needs_down_sensor: bool
    """No reading means failed, so only a `down` sensor can report a failure."""
    reading: Account
    decision: Confidence | None = None
    backtest: Scorecard | None = None
    verdict: list[str] | None = None
    """The backtest's two lines, or why there was none. These last three come only with `into`."""


def fit(
    kind: str,
    history: FilePath,
    *,
    into: FilePath | None = None,
    samples: int = 100,
    seed: int = 1,
    plot: FilePath | None = None,
    mapper: Mapper = map,
    **reading: Unpack[ReadingOptions],
) -> FitResult:
    """Estimate the parameters of a kind of model from a history.

    With `into`, the estimates are written into that model's file. The model is then compiled for `samples` resampled
    histories, through `mapper`, and backtested if its kind allows.
    """
    if plot:
        from wearwatch.pictures.saving import check_picture_name

        check_picture_name(Path(plot))
    if samples < 0:
        raise InputError(f"samples: found {samples}; expected 0 or more")
    options = to_options(reading)
    model: dict[str, Any] = {}
    if into:
        model = _read_model(into, kind)
        with about(into):
            options = filling.options_for(model, options)
    with about(history):
        read = read_for(kind, history, options)
    with account_on_error(history, read), about(history):
        fitted = fit_history(kind, read, options)
    account = account_of(history, read)
    if plot:
        _draw(fitted, kind, Path(history), Path(plot))
    result = FitResult(
        estimates=fitted.estimates,
        intervals=fitted.intervals,
        warnings=fitted.warnings,
        evidence=fitted.evidence,
        time_unit=fitted.time_unit,
        finding=fitted.finding,
        bands=fitted.kept_options.get("bands"),
        needs_down_sensor=bool(fitted.kept_options.get("failures")),
        reading=account,
    )
    if into:
        with account_on_error(history, read), about(f"{into} is unchanged"):
            changes = filling.fitted_keys(model, fitted)
            keys = filling.filled(model, changes)
            filled = parse_model(keys)
            table = compile_model(filled)
            others = _resampled(model, keys, fitted, samples, seed)
            result.decision = _judge_decision(filled, table, others, fitted, mapper)
            filling.write_into(Path(into), changes)
        subject = subject_class(kind)
        if subject and issubclass(subject, PricedSubject):
            _add_backtest(result, partial(subject, read, keys, options), table, seed)
    return result


def _read_model(path: FilePath, kind: str) -> dict[str, Any]:
    """The keys of a model that is to be filled. It may lack any of them, even its kind."""
    model = read_model_keys(path)
    with about(path):
        if model.setdefault("kind", check_kind(kind)) != kind:
            raise InputError(f"kind: found {quote(model['kind'])}; expected {kind!r}")
    return model


def _draw(fitted: Fit, kind: str, history: Path, picture: Path) -> None:
    from wearwatch.pictures.fit import plot_fit

    if not fitted.picture:
        raise InputError(f"--plot: {one(kind)} fit has no picture; `show --plot` draws its table")
    plot_fit(fitted.picture.draw, f"{history.name}: {fitted.picture.title}", picture)


def _resampled(model: Keys, filled: Keys, fitted: Fit, samples: int, seed: int) -> list[Keys]:
    """The filled model's keys, as each of some other histories of the same plant might have made them."""
    if not (samples and fitted.samplers):
        return []
    fitter = fitter_of(model["kind"])
    draws = fitted.resample(np.random.default_rng(abs(seed)), samples)
    return [filled | fitter.keys_for(model, draw, fitted.time_unit) for draw in draws]


def _judge_decision(filled: Model, table: Table, others: list[Keys], fitted: Fit, mapper: Mapper) -> Confidence | None:
    """Compile each resampled model, and compare its decision with the table's. Doubts go into the fit's warnings."""
    if not others:
        return None
    if fitted.thin:
        fitted.warnings.append("Resampling so few events cannot show what was never seen: trust the decision less.")
    jobs = [(keys, table.policy) for keys in others]
    opinions = [opinion for opinion in mapper(second_opinion, jobs) if opinion]
    if unsolved := len(others) - len(opinions):
        fitted.warnings.append(f"{unsolved} of {len(others)} resampled models are unstable or too large.")
    if not opinions:
        return None
    thresholds, cost = filled.headline(table.result)
    figures = confidence(thresholds, opinions)
    figures["thresholds"] = {name: ThresholdSpread(**spread) for name, spread in figures["thresholds"].items()}
    return Confidence(filled.objective, cost, **figures)


def _add_backtest(result: FitResult, make_subject: Callable[[], PricedSubject], table: Table, seed: int) -> None:
    """A history that is too thin for a backtest still gives a fit, with a verdict that says so."""
    try:
        result.backtest = _quick_backtest(with_lives(make_subject()), table, seed)
        result.verdict = result.backtest.verdict
    except InputError as error:
        result.verdict = [f"No backtest: the history {error}.", "Nothing shows yet that the table beats a calendar."]


def _quick_backtest(subject: PricedSubject, table: Table, seed: int) -> Scorecard:
    """A backtest that keeps a fit quick. A long history gets one split, of a part of it, and a short one more."""
    history = subject.history
    readings = history.channels.readings.size if history.channels else history.rows_read
    splits = min(max(_READINGS_REPLAYED // readings, 1), _MOST_SPLITS)
    trial = trials.try_model(subject, splits, seed, _MOST_ROWS_REPLAYED)
    # The verdict is about this table, whatever the halves of its history would have chosen.
    trial.is_a_calendar = trials.is_a_calendar(table)
    return Scorecard(summarise(trial), trial.splits, history.time_unit)
