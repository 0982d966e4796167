"""A geometric process, by exponential maximum likelihood with censoring."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.random import Generator

from policytables.errors import InputError
from policytables.fitting import Fitter
from policytables.fitting.history import History, Needs, Row
from policytables.fitting.history.left_out import ADDED
from policytables.fitting.options import Estimates, Fit, Options
from policytables.fitting.statistics import FEW, Z, add_rate, check_exponential, warn_if_few
from policytables.fitting.watch import Watch

NEEDS = Needs(("time",), ("start", "failure", "repaired", "replaced", "end"), plain_event="failure")
_MOST_UNITS_APART = 100


@dataclass
class Spells:
    """Times whose mean is scale / ratio^step."""

    units: list[int] = field(default_factory=list)
    steps: list[int] = field(default_factory=list)
    times: list[float] = field(default_factory=list)
    ended: list[bool] = field(default_factory=list)

    def add(self, unit: int, step: int, time: float, ended: bool) -> None:
        self.units.append(unit)
        self.steps.append(step)
        self.times.append(time)
        self.ended.append(ended)


class _Follower:
    """Follows units through their events, and sorts their time into runs, repairs and replacements."""

    def __init__(self, history: History, start: float | None) -> None:
        self._history = history
        self._repairs_recorded = history.has("repaired")
        self._start = start
        self.runs = Spells()
        self.repairs = Spells()
        self.replacements = Spells()
        self.unstarted = 0
        self.unmended = 0

    def follow(self, unit: int, rows: list[Row]) -> None:
        since, count, down = self._start, 0, False
        self.unstarted += since is None and rows[0].event != "start"
        for row in rows:
            if row.event == "start":  # Its value, if it has one, is the failures so far.
                since, count, down = row.time, int(row.value) if 0 <= row.value < 1e6 else 0, False
                continue
            if row.event == "repaired" and not down:
                self._history.left_out.add("the unit was not down", row.line)
                continue
            if row.event == "failure" and down and self._repairs_recorded:
                self.unmended += 1
            elif since is not None:
                self._add_spell(unit, count, row.time - since, down, row)
            since = row.time
            count = 0 if row.event == "replaced" else count + (row.event == "failure")
            down = row.event == "failure"

    def _add_spell(self, unit: int, count: int, time: float, down: bool, until: Row) -> None:
        if down and until.event == "replaced":
            self.replacements.add(unit, 0, time, True)
        elif down and self._repairs_recorded:
            # Work still going on at the end may be a replacement, so only finished repairs count.
            if until.event == "repaired":
                self.repairs.add(unit, count, time, True)
        elif time or until.line != ADDED:
            self.runs.add(unit, count, time, until.event == "failure")


def _most_likely(steps: Any, times: Any, ended: Any) -> tuple[Any, Any] | None:
    """The logs of scale and ratio, and their covariance. None where the likelihood has no peak.

    At the peak, the mean step of the events equals the mean step weighted by time * ratio^step.
    """
    exposure = np.bincount(steps, times)
    at = np.flatnonzero(exposure > 0)
    if not ended.any() or not len(at) or not at[0] < (target := steps[ended].mean()) < at[-1]:
        return None
    logs, low, high = np.log(exposure[at]), -14.0, 14.0
    for _ in range(70):
        log_ratio = (low + high) / 2
        terms = logs + (at - target) * log_ratio
        weights = np.exp(terms - terms.max())
        low, high = (log_ratio, high) if weights @ (at - target) < 0 else (low, log_ratio)
    events = ended.sum()
    log_scale = terms.max() + math.log(weights.sum() / events) + target * log_ratio
    variance = weights.sum() / (events * weights @ (at - target) ** 2)
    if abs(log_ratio) + Z * math.sqrt(variance) > 13 or abs(log_scale) + Z * target * math.sqrt(variance) > 100:
        return None
    covariance = [[1 / events + target**2 * variance, target * variance], [target * variance, variance]]
    return np.array([log_scale, log_ratio]), np.array(covariance)


def _add_process(fit: Fit, spells: Spells, scale_key: str, states_key: str, what: str) -> None:
    steps, times, ended = np.array(spells.steps, dtype=int), np.array(spells.times), np.array(spells.ended, dtype=bool)
    if (peak := _most_likely(steps, times, ended)) is None:
        fit.cannot_show(f"the ratio of {states_key}", f"it has too few {what} that follow one another")
        add_rate(fit, scale_key, int(ended.sum()), float(times.sum()), f"it has no {what}", as_time=True)
        return
    logs, covariance = peak

    def keyed(scale: object, ratio: object, whole: object = 1.0) -> Estimates:
        return {scale_key: scale, states_key: [{"probability": whole, "ratio": ratio}]}

    def resample(random: Generator, count: int) -> list[Estimates]:
        return [keyed(*pair) for pair in np.exp(random.multivariate_normal(logs, covariance, count)).tolist()]

    scale, ratio = np.exp(logs[:, None] + np.outer(np.sqrt(covariance.diagonal()), [-Z, Z])).tolist()
    fit.estimates |= keyed(*np.exp(logs).tolist())
    fit.intervals |= keyed(scale, ratio, [1.0, 1.0])
    fit.samplers.append(resample)
    warn_if_few(fit, scale_key, ended.sum())
    if ratio[0] <= 1 <= ratio[1]:
        fit.warnings.append(
            f"No significant trend in {what}: the ratio may be anything from {ratio[0]:.4g} to {ratio[1]:.4g}."
        )
    check_exponential(fit, f"{what.capitalize()}, with their trend taken out,", times * np.exp(logs[1] * steps), ended)


def _compare_units(fit: Fit, runs: Spells, names: list[str]) -> None:
    if not 1 < len(names) <= _MOST_UNITS_APART:
        return
    units, steps, times, ended = map(np.array, (runs.units, runs.steps, runs.times, runs.ended))
    own = ((name, units == unit) for unit, name in enumerate(names))
    peaks = {name: _most_likely(steps[m], times[m], ended[m]) for name, m in own if ended[m].sum() >= FEW / 2}
    ratios = fit.evidence["ratio_by_unit"] = {name: math.exp(peak[0][1]) for name, peak in peaks.items() if peak}
    worse = sum(ratio > 1 for ratio in ratios.values())
    if min(worse, len(ratios) - worse) > len(ratios) / 4:
        fit.warnings.append(f"The units disagree: alone, {worse} have a ratio above 1 and {len(ratios) - worse} below.")


def fit_failures(history: History, options: Options) -> Fit:
    fit, watch = Fit(), Watch(history, options)
    follower = _Follower(history, watch.start)
    for unit, rows in watch.rows_by_unit():
        follower.follow(unit, rows)
    runs, replacements = follower.runs, follower.replacements
    if not any(runs.ended):
        raise InputError(" ".join(["has no run that ends in a failure.", *history.left_out.sentences()]))
    fit.evidence |= {
        "units": watch.units,
        "running_time": sum(runs.times),
        "failures": sum(runs.ended),
        "runs_cut_short": runs.ended.count(False),
    }
    fit.warnings += watch.warnings(follower.unstarted)
    if follower.unmended:
        fit.warnings.append(
            f"{follower.unmended} failures follow another with no repair between. A row is taken to be missing, so "
            "they count, but the time before them does not."
        )
    times = history.table["time"]
    if not (history.dated or options.start or history.has("start")) and times.min() > 5 * np.ptp(times):
        fit.warnings.append(
            f"Units start at time 0, long before the first row at {times.min():g}; see --start, and --times dates."
        )
    _add_process(fit, runs, "mean_operating_time", "working_states", "operating times")
    _compare_units(fit, runs, history.names)
    if follower.repairs.times:
        _add_process(fit, follower.repairs, "mean_repair_time", "failure_states", "repair times")
    else:
        fit.cannot_show(
            "mean_repair_time or failure_states", "no row says repaired, so repairs are taken to need no time"
        )
    absent = "no replacement takes time after a failure"
    add_rate(fit, "mean_replacement_time", len(replacements.times), sum(replacements.times), absent, as_time=True)
    return fit


FITTER = Fitter(NEEDS, fit_failures)
