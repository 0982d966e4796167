"""Fits a failure-count model: how runs and repairs change in length with each failure."""

import copy
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.random import Generator

from policytables.errors import InputError
from policytables.fitting.estimates import Estimates, Fit
from policytables.fitting.fitter import ESTIMATE_COLUMNS, Finding, Fitter, Listing, estimate_row, short
from policytables.fitting.statistics import FEW, Z, add_rate, check_exponential, warn_if_few
from policytables.history import History, Needs, Row
from policytables.history.left_out import ADDED
from policytables.history.options import Options
from policytables.history.watch import Watch
from policytables.kinds.failure_count.likelihood import Sample, most_likely

NEEDS = Needs(("time",), ("start", "failure", "repaired", "replaced", "end"), plain_event="failure")
_MOST_UNITS_TO_COMPARE = 100
_MOST_FAILURES_AT_START = 1e6


@dataclass
class Spells:
    """Lengths of time, each with its unit and its step: the number of failures since that unit was new."""

    units: list[int] = field(default_factory=list)
    steps: list[int] = field(default_factory=list)
    times: list[float] = field(default_factory=list)
    ended: list[bool] = field(default_factory=list)

    def add(self, unit: int, step: int, time: float, ended: bool) -> None:
        self.units.append(unit)
        self.steps.append(step)
        self.times.append(time)
        self.ended.append(ended)

    def sample(self) -> Sample:
        return Sample(np.array(self.steps, dtype=int), np.array(self.times), np.array(self.ended, dtype=bool))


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
        """How many units have no known start."""
        self.unmended = 0
        """How many failures follow another with no repair between."""

    def follow(self, unit: int, rows: list[Row]) -> None:
        """Add the spells of one unit."""
        since = self._start
        failures = 0
        down = False
        if since is None and rows and rows[0].event != "start":
            self.unstarted += 1
        for row in rows:
            if row.event == "repaired" and not down:
                self._history.left_out.add("the unit was not down", row.line)
                continue
            if row.event == "failure" and down and self._repairs_recorded:
                self.unmended += 1
            elif since is not None and row.event != "start":
                self._add_spell(unit, failures, row.time - since, down, row)
            since = row.time
            failures = _failures_after(row, failures)
            down = row.event == "failure"

    def _add_spell(self, unit: int, failures: int, time: float, down: bool, until: Row) -> None:
        if down and until.event == "replaced":
            self.replacements.add(unit, 0, time, ended=True)
        elif down and self._repairs_recorded:
            # Work still going on at the end may be a replacement, so only finished repairs count.
            if until.event == "repaired":
                self.repairs.add(unit, failures, time, ended=True)
        elif time or until.line != ADDED:
            self.runs.add(unit, failures, time, ended=until.event == "failure")


def _failures_after(row: Row, failures: int) -> int:
    """A unit's count of failures after a row. The value beside a start, if it has one, is the count so far."""
    if row.event == "start":
        return int(row.value) if 0 <= row.value < _MOST_FAILURES_AT_START else 0
    if row.event == "replaced":
        return 0
    if row.event == "failure":
        return failures + 1
    return failures


def _add_process(fit: Fit, spells: Spells, scale_key: str, states_key: str, what: str) -> None:
    """Estimate the first spell's mean length, and the ratio by which each spell differs from the next."""
    sample = spells.sample()
    events = int(sample.ended.sum())
    peak = most_likely(sample)
    if peak is None:
        fit.cannot_show(f"the ratio of {states_key}", f"it has too few {what} that follow one another")
        add_rate(fit, scale_key, events, float(sample.times.sum()), f"it has no {what}", as_time=True)
        return
    logs = np.array([peak.log_scale, peak.log_ratio])

    def as_model_keys(scale: object, ratio: object, probability: object = 1.0) -> Estimates:
        return {scale_key: scale, states_key: [{"probability": probability, "ratio": ratio}]}

    def resample(random: Generator, count: int) -> list[Estimates]:
        draws = np.exp(random.multivariate_normal(logs, peak.covariance, count))
        return [as_model_keys(scale, ratio) for scale, ratio in draws.tolist()]

    margins = np.outer(np.sqrt(peak.covariance.diagonal()), [-Z, Z])
    scale_interval, ratio_interval = np.exp(logs[:, None] + margins).tolist()
    fit.estimates |= as_model_keys(*np.exp(logs).tolist())
    fit.intervals |= as_model_keys(scale_interval, ratio_interval, probability=[1.0, 1.0])
    fit.samplers.append(resample)
    warn_if_few(fit, scale_key, events)
    low, high = ratio_interval
    if low <= 1 <= high:
        fit.warnings.append(f"No significant trend in {what}: the ratio may be anything from {low:.4g} to {high:.4g}.")
    without_trend = sample.times * np.exp(peak.log_ratio * sample.steps)
    check_exponential(fit, f"{what.capitalize()}, with their trend taken out,", without_trend, sample.ended)


def _compare_units(fit: Fit, runs: Spells, names: list[str]) -> None:
    """Fit each unit alone, and warn if some get worse while others get better."""
    if not 1 < len(names) <= _MOST_UNITS_TO_COMPARE:
        return
    sample = runs.sample()
    units = np.array(runs.units)
    ratios = {}
    for unit, name in enumerate(names):
        own = sample.only(units == unit)
        if own.ended.sum() >= FEW / 2 and (peak := most_likely(own)):
            ratios[name] = math.exp(peak.log_ratio)
    fit.evidence["ratio_by_unit"] = ratios
    worse = sum(ratio > 1 for ratio in ratios.values())
    better = len(ratios) - worse
    if min(worse, better) > len(ratios) / 4:
        fit.warnings.append(f"The units disagree: alone, {worse} have a ratio above 1 and {better} below.")


def fit_failures(history: History, options: Options) -> Fit:
    fit = Fit()
    watch = Watch(history, options)
    follower = _Follower(history, watch.start)
    for unit, rows in watch.rows_by_unit():
        follower.follow(unit, rows)
    runs = follower.runs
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
    replacement_times = follower.replacements.times
    add_rate(fit, "mean_replacement_time", len(replacement_times), sum(replacement_times), absent, as_time=True)
    return fit


def _states(key: str, ratio: float, old: Any) -> list[dict[str, Any]]:
    """The model's states, with their ratios scaled to the fitted one. A history shows only their harmonic mean."""
    try:
        states = copy.deepcopy(old)
        if len(states) == 1:
            states[0] = {"probability": 1.0, **states[0], "ratio": 1.0}
        factor = ratio * sum(state["probability"] / state["ratio"] for state in states)
        return [{**state, "ratio": short(state["ratio"] * factor)} for state in states]
    except (TypeError, KeyError, ZeroDivisionError):
        raise InputError(f"{key} must hold at least its money, as in [{{ reward_rate = 50 }}] or cost_rate") from None


class FailureCountFitter(Fitter):
    needs = NEEDS

    def fit(self, history: History, options: Options) -> Fit:
        return fit_failures(history, options)

    def finding(self, fit: Fit) -> Finding:
        if "working_states" not in fit.estimates:
            raise InputError("has too few failures of one unit that follow one another")
        ratio = fit.estimates["working_states"][0]["ratio"]
        low, high = fit.intervals["working_states"][0]["ratio"]
        trend = f"the ratio of one run to the next is {ratio:.3g} ({low:.3g} to {high:.3g})"
        if low > 1:
            shows = f"Each repair leaves a machine worse: {trend}. Replacing it after so many failures may pay."
            return Finding(shows, is_promising=True)
        return Finding(f"Machines are not seen to get worse with each repair: {trend}.", is_promising=False)

    def key_for(self, key: str, estimate: Any, old: Any, scale: float) -> Any:
        if key.endswith("_states"):
            return _states(key, estimate[0]["ratio"], old)
        return super().key_for(key, estimate, old, scale)

    def listing(self, estimates: Estimates, intervals: Estimates) -> Listing:
        rows = []
        for key, estimate in estimates.items():
            if key.endswith("_states"):
                rows.append(estimate_row(f"{key} ratio", estimate[0]["ratio"], intervals[key][0]["ratio"]))
            else:
                rows.append(estimate_row(key, estimate, intervals[key]))
        return Listing(ESTIMATE_COLUMNS, rows)


FITTER = FailureCountFitter()
