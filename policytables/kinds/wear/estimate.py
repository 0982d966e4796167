"""Fits the wear matrix to inspections, and warns of what they show poorly."""

import math
from collections import Counter

import numpy as np
from numpy.random import Generator

from policytables.arrays import Array
from policytables.errors import InputError, about
from policytables.fitting.estimates import Estimates, Fit
from policytables.fitting.statistics import FEW, share_interval
from policytables.history import History
from policytables.history.options import Options
from policytables.kinds.wear import likelihood
from policytables.kinds.wear.keys import inspection_seconds
from policytables.kinds.wear.levels import Levels, choose_levels
from policytables.kinds.wear.likelihood import Steps
from policytables.kinds.wear.steps import StepCounter
from policytables.units import unit_seconds

_NEAR = 0.15  # Gaps that differ by less than this share of a period count as the same.
_SPREAD_SAMPLES = 200


def period_of(history: History, options: Options) -> float:
    """The time between inspections: as the user or the model gives it, or else as the history shows it."""
    if options.period:
        with about("--period"):
            period = history.length(options.period)
            if not period > 0:
                raise InputError("expected more than 0")
        return period
    if history.time_unit and (seconds := inspection_seconds(options.model)):
        return seconds / unit_seconds(history.time_unit)
    return float(f"{_usual_period(history):.6g}")


def _usual_period(history: History) -> float:
    """The shortest usual gap if the others are multiples of it, or else the median gap."""
    is_inspection = ~history.says("failure")
    is_same_unit = np.diff(history.table["unit"][is_inspection]) == 0
    gaps = np.diff(history.table["time"][is_inspection])[is_same_unit]
    gaps = gaps[gaps > 0]
    if not len(gaps):
        raise InputError("has no unit that was inspected twice")
    short_gap = float(np.quantile(gaps, 0.1, method="lower"))
    period = float(np.mean(gaps[abs(gaps / short_gap - 1) < _NEAR]))
    is_a_multiple = abs(gaps / period - np.round(gaps / period)) < _NEAR
    return period if is_a_multiple.mean() > 0.9 else float(np.median(gaps))


def _warn_of_readings(counter: StepCounter, fit: Fit) -> None:
    if unrecorded := counter.unrecorded_replacements:
        fit.warnings.append(f"{unrecorded:,} failed units came back with no replacement recorded; one is assumed.")
    if counter.uneven_gaps > 0.1 * counter.steps.total():
        fit.warnings.append(f"{counter.uneven_gaps:,} gaps are far from a whole number of periods, and were rounded.")
    if regular := [level for level, stays in sorted(counter.stays.items()) if _are_too_regular(stays)]:
        fit.warnings.append(
            f"Times at {_spell(regular)} are far from exponential: more regular than the model assumes, so it "
            "overrates the risk of sudden wear. More bands help."
        )


def _are_too_regular(stays: list[int]) -> bool:
    """Whether the stays at a level vary far less than stays with no memory, whose variance is mean * (mean - 1)."""
    mean = np.mean(stays)
    if len(stays) < FEW or mean <= 1.5:
        return False
    # Chance alone would seldom bring the variance below this share of what is expected.
    lowest_share = min(0.5, math.exp(-2 * math.sqrt(8 / len(stays))))
    return bool(np.var(stays) < lowest_share * mean * (mean - 1))


def _spell(levels: list[int]) -> str:
    """Rising levels in words, as in "levels 0 to 2, 5"."""
    runs: list[list[int]] = []
    for level in levels:
        if runs and runs[-1][-1] == level - 1:
            runs[-1].append(level)
        else:
            runs.append([level])
    spelt = ", ".join(f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
    return f"levels {spelt}" if len(levels) > 1 else f"level {spelt}"


def _warn_of_steps(steps: Steps, starts: list[int], fit: Fit) -> None:
    """Warn of too few steps, and of steps that improve. `starts` counts the steps from each level."""
    if unseen := [level for level, count in enumerate(starts) if not count]:
        fit.warnings.append(f"No unit was seen to go on from {_spell(unseen)}, so it has no estimate there.")
    if thin := [level for level, count in enumerate(starts) if 0 < count < FEW]:
        fit.warnings.append(f"Too few events at {_spell(thin)}: under {FEW} steps start from each.")
    failures = fit.evidence["failures"]
    if failures < FEW:
        seen = f"only {failures}" if failures else "none"
        fit.warnings.append(
            f"Too few failures: {seen} seen, so the chance of failure is poorly known. See its intervals."
        )
    if better := sum(count for step, count in steps.items() if step.after < step.before):
        fit.warnings.append(
            f"{better:,} steps ({better / steps.total():.0%}) improve with no repair recorded. They are fitted as if "
            "units mend themselves, which flatters doing nothing. Mark the repairs, or widen the bands."
        )


def _compare_failures(history: History, levels: Levels, fit: Fit) -> None:
    recorded = int(history.says("failure").sum())
    seen = fit.evidence["failures"]
    if recorded and not levels.by_events and seen > 1.1 * recorded:
        fit.warnings.append(
            f"The history records {recorded:,} failures, but its readings reach the failed level {seen:,} times. "
            "If only its failure rows are failures, add --failures events."
        )


def estimate_wear(history: History, levels: Levels, period: float) -> list[list[float] | None]:
    """The matrix alone, for a backtest, which fits many times."""
    steps = StepCounter(levels.applied_to(history), levels.failed, period).steps
    seen = {step.before for step in steps}
    matrix = likelihood.most_likely(steps, levels.failed)
    return [row if level in seen else None for level, row in enumerate(matrix.tolist())]


def fit_wear(history: History, options: Options) -> Fit:
    fit = Fit()
    levels = choose_levels(history, options, fit.warnings)
    period = period_of(history, options)
    counter = StepCounter(levels.applied_to(history), levels.failed, period)
    steps = counter.steps
    starts = [0] * levels.failed
    for step, count in steps.items():
        starts[step.before] += count
    fit.evidence = {
        "units": len(history.names),
        "period": period,
        "steps": steps.total(),
        "one_period_moves": _one_period_moves(steps),
        "failures": sum(count for step, count in steps.items() if step.after == levels.failed),
    }
    fit.thin = min(starts) < FEW
    fit.kept_options = levels.keys()
    _warn_of_readings(counter, fit)
    _warn_of_steps(steps, starts, fit)
    _compare_failures(history, levels, fit)
    matrix = likelihood.most_likely(steps, levels.failed)

    def seen_rows(rows: Array) -> list[object]:
        """The rows as lists, with None for a level that no step starts from."""
        return [row if count else None for row, count in zip(rows.tolist(), starts, strict=True)]

    def resample(random: Generator, count: int) -> list[Estimates]:
        return [{"wear": seen_rows(each)} for each in likelihood.resample(steps, matrix, random, count)]

    fit.estimates["wear"] = seen_rows(matrix)
    fit.intervals["wear"] = seen_rows(share_interval(matrix, _trials_behind(matrix, steps, starts)))
    fit.samplers.append(resample)
    return fit


def _one_period_moves(steps: Steps) -> dict[str, int]:
    """How often a unit moved by each number of levels in one period."""
    moves: Counter[int] = Counter()
    for step, count in steps.items():
        if step.periods == 1:
            moves[step.after - step.before] += count
    return {str(move): count for move, count in sorted(moves.items())}


def _trials_behind(matrix: Array, steps: Steps, starts: list[int]) -> Array:
    """For each chance in the matrix, how many steps of one period its evidence is worth."""
    trials: Array = np.maximum(starts, 1.0)[:, None] * np.ones_like(matrix)
    if likelihood.longest_gap(steps) > 1:
        # Long gaps hide steps, so ask the bootstrap how much each estimate varies.
        variance = likelihood.resample(steps, matrix, np.random.default_rng(0), _SPREAD_SAMPLES).var(axis=0)
        variance_of_one_trial = matrix * (1 - matrix)
        is_telling = (variance_of_one_trial * trials > 1) & (variance > 0)
        trials[is_telling] = variance_of_one_trial[is_telling] / variance[is_telling]
    return trials
