"""Estimates a model from a history. With a model's file, it fills that, and says how far to trust its decision."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from policytables.backtest import trial as trials
from policytables.backtest.summary import summarise
from policytables.compiler import compile_model, parse_model, read_model_keys
from policytables.errors import InputError, about, one, quote
from policytables.fitting import fit_history, read_for
from policytables.fitting import into as filling
from policytables.fitting.estimates import Fit
from policytables.history import History
from policytables.history.options import Options
from policytables.kinds import check_kind
from wearwatch.analysis.account import Account, account_of, account_on_error
from wearwatch.analysis.backtest import Scorecard
from wearwatch.analysis.reading import FilePath, ReadingOptions, to_options

Mapper = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]
"""A function like `map`. The `map` of a process pool is one."""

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
    decision = None
    if into:
        with account_on_error(history, read), about(f"{into} is unchanged"):
            changes = filling.fitted_keys(model, fitted)
            decision = _judge_decision(model, changes, fitted, samples, seed, mapper)
            filling.write_into(Path(into), changes)
        model = filling.filled(model, changes)
    result = FitResult(
        estimates=fitted.estimates,
        intervals=fitted.intervals,
        warnings=fitted.warnings,
        evidence=fitted.evidence,
        time_unit=fitted.time_unit,
        finding=fitted.finding,
        bands=fitted.levels.get("bands"),
        needs_down_sensor=bool(fitted.levels.get("failures")),
        reading=account,
        decision=decision,
    )
    if into and kind in trials.KINDS:
        _add_backtest(result, read, model, options, seed)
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

    if not fitted.draw:
        raise InputError(f"--plot: {one(kind)} fit has no picture; `backtest --plot` and `show --plot` draw one")
    plot_fit(fitted.draw, f"{history.name}: Weibull plot", picture)


def _judge_decision(
    model: dict[str, Any], changes: dict[str, Any], fitted: Fit, samples: int, seed: int, mapper: Mapper
) -> Confidence | None:
    """Compile the changed model, and then again for each resampled history. Doubts go into the fit's warnings."""
    keys = filling.filled(model, changes)
    filled = parse_model(keys)
    table = compile_model(filled)
    _warn_of_empty_bands(model, fitted)
    if not (samples and fitted.samplers):
        return None
    if fitted.thin:
        fitted.warnings.append("Resampling so few events cannot show what was never seen: trust the decision less.")
    draws = fitted.resample(np.random.default_rng(abs(seed)), samples)
    jobs = [(keys | filling.changes_for(model, draw, fitted.time_unit), table.policy) for draw in draws]
    opinions = [opinion for opinion in mapper(filling.second_opinion, jobs) if opinion]
    if unsolved := samples - len(opinions):
        fitted.warnings.append(f"{unsolved} of {samples} resampled models are unstable or too large.")
    if not opinions:
        return None
    thresholds, cost = filled.headline(table.result)
    figures = filling.confidence(thresholds, opinions)
    figures["thresholds"] = {name: ThresholdSpread(**spread) for name, spread in figures["thresholds"].items()}
    return Confidence(filled.objective, cost, **figures)


def _warn_of_empty_bands(model: dict[str, Any], fitted: Fit) -> None:
    rows = fitted.estimates.get("wear", ())
    if None not in rows:
        return
    if filling.has_own_rows(model.get("wear"), len(rows)):
        fitted.warnings.append("The model keeps its own rows of wear where the history has none.")
    else:
        fitted.warnings.append("Each empty band is merged with its neighbour. The sensor's bands need no change.")


def _add_backtest(result: FitResult, history: History, model: dict[str, Any], options: Options, seed: int) -> None:
    """A history that is too thin for a backtest still gives a fit, with a verdict that says so."""
    try:
        result.backtest = _quick_backtest(history, model, options, seed)
        result.verdict = result.backtest.verdict
    except InputError as error:
        result.verdict = [f"No backtest: the history {error}.", "Nothing shows yet that the table beats a calendar."]


def _quick_backtest(history: History, model: dict[str, Any], options: Options, seed: int) -> Scorecard:
    """A backtest that keeps a fit quick. A long history gets one split, of a part of it, and a short one more."""
    readings = history.channels.readings.size if history.channels else history.rows_read
    splits = min(max(_READINGS_REPLAYED // readings, 1), _MOST_SPLITS)
    trial = trials.try_model(trials.subject_of(history, model, options), splits, seed, _MOST_ROWS_REPLAYED)
    if "learnt" in model:
        # The verdict is about this model, whatever the halves of its history would have chosen.
        trial.is_a_calendar = model["learnt"]["per_step"] > 0
    return Scorecard(summarise(trial), trial.splits, history.time_unit)
