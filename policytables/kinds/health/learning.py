"""Learns a health model from the raw readings of many channels."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from policytables.arrays import Array
from policytables.errors import InputError, about, quote
from policytables.fitting.estimates import Fit
from policytables.history import History
from policytables.history.headings import names_labour, names_money
from policytables.history.lives import Life, averaged_over, lives_in, usual_gap
from policytables.history.options import Options
from policytables.index import Channel, IndexRule, Weighting
from policytables.kinds.health.candidates import Candidate, Stakes, best_index
from policytables.kinds.health.features import FAST, LATEST, Ranges, ranges_of
from policytables.kinds.health.lessons import Lessons
from policytables.kinds.health.model import FEW_FAILURES, Health
from policytables.kinds.health.paths import spell_path
from policytables.kinds.health.remaining_life import LifeRule, learn_life
from policytables.remaining import POOR_COVERAGE, poor_coverage
from policytables.units import time_scale

MAX_CHANNELS = 32
_LAST_ROWS = 6
_USUAL_STAKES = Stakes(planned=1.0, failure=10.0, lead=0.0)


def fit_health(history: History, options: Options) -> Fit:
    fit = Fit()
    lives = lives_in(history)
    if not any(life.failed for life in lives):
        raise InputError(
            "has no failure to learn from; put `failure` in the event column of each failed unit's last row, "
            "or name that column with --column event=NAME"
        )
    names = history.channels.names if history.channels else []
    ranges = ranges_of(lives)
    useful = _useful_channels(names, lives, ranges, chosen=bool(options.channels), warnings=fit.warnings)
    if len(useful) < len(names):
        lives = [_with_channels(life, useful) for life in lives]
        names = [names[column] for column in useful]
        ranges = Ranges(ranges.low[useful], ranges.high[useful])
    step = period_of(history, options)
    fit.kept_options = {"channels": names if options.channels else None, "period": step}
    if step:
        lives = [averaged_over(life, step, ranges.familiar) for life in lives]
    else:
        step = usual_gap(history)
        _warn_of_uneven_times(lives, step, fit)

    lessons = Lessons(lives, ranges, step)
    index = best_index(lessons, _stakes(options, step))
    rule = _rule(names, lessons, index, learn_life(lessons, index.per_step), step)
    learnt = {**_plain(asdict(rule)), "lives": [spell_path(path) for path in index.paths]}
    del learnt["warning"]  # It depends on the threshold, so `compile` finds it.
    fit.estimates["learnt"] = learnt
    failures = sum(life.failed for life in lives)
    fit.evidence = {"units": len(history.names), "lives": len(lives), "failures": failures, "step": step}
    fit.evidence["rule"] = _describe(names, index)
    by_share = sorted(rule.channels, key=lambda channel: -channel.index.share)
    fit.evidence["signal"] = {channel.name: channel.index.share for channel in by_share}
    fit.evidence["coverage"] = rule.coverage
    _warn(fit, failures, rule)
    return fit


def _stakes(options: Options, step: float) -> Stakes:
    """The costs and the lead time, which decide which index serves best."""
    if not options.model:
        return _USUAL_STAKES
    model = Health.parse(options.model)
    lead_time = model.lead_time * time_scale(model.time_unit, options.time_unit)
    return Stakes(model.replacement_cost, model.failure_cost, lead_time / step)


def period_of(history: History, options: Options) -> float | None:
    """The time over which readings are averaged, if they are."""
    if not options.period:
        return None
    with about("--period"):
        if not (period := history.length(options.period)) > 0:
            raise InputError("expected more than 0")
    return period


def _with_channels(life: Life, columns: list[int]) -> Life:
    at_failure = None if life.at_failure is None else life.at_failure[columns]
    return replace(life, readings=life.readings[:, columns], at_failure=at_failure)


def _useful_channels(
    names: Sequence[str], lives: Sequence[Life], ranges: Ranges, chosen: bool, warnings: list[str]
) -> list[int]:
    is_constant = ranges.low == ranges.high
    is_a_clock = _clocks(lives) & ~is_constant & (not chosen)
    is_bookkeeping = np.array([names_money(name) or names_labour(name) for name in names]) & (not chosen)
    for left_out, why in (
        (is_bookkeeping, "they tell what the work cost, so they are no sensors; --channels can keep them"),
        (is_constant, "they do not change"),
        (is_a_clock, "they count up or down alike in every life, so they are no sensors; --channels can keep them"),
    ):
        if left_out.any():
            warnings.append(f"Left out the columns {quote(np.array(names)[left_out].tolist(), 300)}: {why}.")
    useful = np.flatnonzero(~(is_constant | is_a_clock | is_bookkeeping))
    if not len(useful):
        raise InputError(" ".join(["has no channel to learn from.", *warnings]))
    if len(useful) > MAX_CHANNELS:
        warnings.append(f"Kept the {MAX_CHANNELS} of {len(useful)} channels that change most steadily over a life.")
        useful = np.sort(useful[np.argsort(-_change_over_a_life(lives)[useful], kind="stable")[:MAX_CHANNELS]])
    return [int(column) for column in useful]


def _clocks(lives: Sequence[Life]) -> NDArray[np.bool_]:
    """Which columns are a row number, a copy of the time, or the remaining life that a data set gives as its answer."""
    ends = [life for life in lives if life.failed and len(life.times) >= _LAST_ROWS]
    is_a_clock = np.zeros(lives[0].readings.shape[1], dtype=bool)
    if len(ends) < 2:
        return is_a_clock
    by_row = np.concatenate([np.diff(life.readings[-_LAST_ROWS:], axis=0) for life in ends])
    by_time = by_row / np.concatenate([np.diff(life.times[-_LAST_ROWS:]) for life in ends])[:, None]
    for slopes in (by_row, by_time):
        is_a_clock |= np.isclose(slopes, slopes[0], rtol=1e-6, atol=0).all(axis=0) & (slopes[0] != 0)
    return is_a_clock


def _change_over_a_life(lives: Sequence[Life]) -> Array:
    """How far each channel moves from the start of a life to its failure, against how much that differs by life."""
    changes = []
    for life in lives:
        if life.failed:
            readings = np.ma.masked_invalid(life.readings)
            part = 1 + len(life.times) // 10
            changes.append((readings[-part:].mean(axis=0) - readings[:part].mean(axis=0)).filled(0.0))
    steadiness: Array = np.abs(np.mean(changes, axis=0)) / (np.std(changes, axis=0) + 1e-300)
    return steadiness


def _rule(names: Sequence[str], lessons: Lessons, index: Candidate, life: LifeRule, step: float) -> IndexRule:
    low, high = lessons.ranges
    widths = high - low

    def readings(shares: Array) -> list[float]:
        return [float(f"{reading:.9g}") for reading in low + shares * widths]

    def weightings(weights: Array) -> list[Weighting]:
        columns = np.vstack([weights / widths, lessons.shares(weights)]).T
        return [Weighting(*_short(column, 6)) for column in columns]

    columns = (
        names,
        low.tolist(),
        high.tolist(),
        *map(readings, (lessons.new, lessons.worn, lessons.baseline_low, lessons.baseline_high)),
        lessons.silent_after.tolist(),
        lessons.stuck_after.tolist(),
        weightings(index.weights),
        weightings(life.weights),
    )
    return IndexRule(
        channels=tuple(Channel(*fields) for fields in zip(*columns, strict=True)),
        step=step,
        fast_span=round(lessons.spans.fast, 4),
        slow_span=round(lessons.spans.slow, 4),
        baseline_steps=lessons.spans.baseline,
        per_step=index.per_step,
        life_scores=tuple(_short(life.scores, 6)),
        life_steps=tuple((low, median, high) for low, median, high in (_short(points, 4) for points in life.steps)),
        coverage=round(life.coverage, 3),
        youngest=int(min(lesson.end for lesson in lessons.failed) / 4),
    )


def _short(numbers: Array, digits: int) -> list[float]:
    return [float(f"{number:.{digits}g}") + 0.0 for number in numbers]


def _plain(value: Any) -> Any:
    """The value with lists for tuples, as a model file has them."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, tuple) else value


def _describe(names: Sequence[str], index: Candidate) -> str:
    if index.per_step:
        return "age alone, since no channel foretells a failure any better"
    used = np.argwhere(index.weights)
    if len(used) > 1:
        return "a weighted sum of the channels' moving averages"
    feature, column = used[0]
    form = {LATEST: "the latest reading", FAST: "a short moving average"}.get(feature, "a long moving average")
    return f"{form} of {names[column]}"


def _warn_of_uneven_times(lives: Sequence[Life], step: float, fit: Fit) -> None:
    gaps = np.concatenate([np.diff(life.times) for life in lives])
    if len(gaps) and np.mean((gaps > 3 * step) | (gaps < step / 3)) > 0.2:
        fit.warnings.append("The times are very uneven, and each row counts as one step. --period evens them out.")


def _warn(fit: Fit, failures: int, rule: IndexRule) -> None:
    if failures < FEW_FAILURES:
        fit.thin = True
        fit.warnings.append(
            f"Too few failures: only {failures}. The threshold is cautious, so it throws life away, and it may "
            "still miss a kind of failure that the history lacks. Start in advise mode, and fit again as more come."
        )
    if rule.coverage < POOR_COVERAGE:
        fit.warnings.append(poor_coverage(rule.coverage))
