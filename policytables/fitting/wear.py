"""The wear matrix, from inspections."""

import math
from collections import Counter
from collections.abc import Iterator
from itertools import groupby
from operator import attrgetter

import numpy as np
from numpy.random import Generator

from policytables.errors import InputError, about
from policytables.fitting import Fitter, wear_matrix
from policytables.fitting.history import History, Needs, Row
from policytables.fitting.levels import Levels, choose_levels
from policytables.fitting.lives import EVENTS
from policytables.fitting.options import Estimates, Fit, Options
from policytables.fitting.statistics import FEW, share_interval
from policytables.fitting.wear_matrix import Steps
from policytables.units import unit_seconds

NEEDS = Needs(("time", "value"), EVENTS)
_LONGEST_GAP = 500
_SPREAD_SAMPLES = 200


def period_of(history: History, options: Options) -> float:
    """As given; or else the shortest usual gap if the others are multiples of it, or the median gap."""
    if options.period:
        with about("--period"):
            if not (period := history.length(options.period)) > 0:
                raise InputError("expected more than 0")
        return period
    if options.model_period and history.time_unit:
        return options.model_period / unit_seconds(history.time_unit)
    read = history.table["event"] != history.events.index("failure")
    gaps = np.diff(history.table["time"][read])[np.diff(history.table["unit"][read]) == 0]
    if not len(gaps := gaps[gaps > 0]):
        raise InputError("has no unit that was inspected twice")
    short = float(np.quantile(gaps, 0.1, method="lower"))
    period = float(np.mean(gaps[abs(gaps / short - 1) < 0.15]))
    whole = np.mean(abs(gaps / period - np.round(gaps / period)) < 0.15) > 0.9
    return float(f"{period if whole else np.median(gaps):.6g}")


def _lives(history: History, failed: int, fit: Fit) -> Iterator[list[Row]]:
    """Readings of one unit, from new or first seen until work or failure. A reading's value is its level."""
    unrecorded = 0
    for _, rows in groupby(history.rows(), attrgetter("unit")):
        life: list[Row] = []
        for row in rows:
            level = failed if row.event == "failure" else min(row.value, failed)
            worked = row.event in ("replaced", "repaired", "start")
            # A value beside a replacement is the new unit's if it shows less wear, and otherwise the old one's.
            after = worked and not math.isnan(level) and (not life or level == 0 or level < life[-1].value)
            if life and life[-1].value == failed and not worked:
                if not level < failed:
                    history.left_out.add("the unit had already failed", row.line)
                    continue
                unrecorded += life[-1].event != "failure"
                yield life
                life = []
            if not (after or math.isnan(level) or (life and life[-1].value == failed)):
                life.append(row._replace(value=level))
            if worked or row.event == "end":
                yield life
                new = row.event in ("replaced", "start")
                life = [row._replace(value=level if after else 0, event="")] if after or new else []
        yield life
    if unrecorded:
        fit.warnings.append(f"{unrecorded:,} failed units came back with no replacement recorded; one is assumed.")


def _walk(life: list[Row], period: float, history: History) -> Iterator[tuple[Row, Row, int, bool]]:
    """Pairs of readings a whole number of periods apart, and whether they are far from that."""
    anchor = life[0]
    for index in range(1, len(life)):
        row, gap = life[index], (life[index].time - anchor.time) / period
        periods = max(1, math.ceil(gap - 0.1)) if row.event == "failure" else round(gap)
        later = life[index + 1] if index + 1 < len(life) else None
        nearer = later and abs((later.time - anchor.time) / period - periods) < abs(gap - periods)
        if not periods or nearer:
            history.left_out.add("another reading stands for the same period", row.line)
            continue
        if periods > _LONGEST_GAP:
            history.left_out.add(f"it comes over {_LONGEST_GAP} periods after the last reading", row.line)
        else:
            yield anchor, row, periods, abs(gap - periods) > 0.25 and row.event != "failure"
        anchor = row


def _gather(history: History, failed: int, period: float, fit: Fit) -> Steps:
    steps: Steps = Counter()
    stays: dict[int, list[int]] = {}
    uneven = 0
    for life in _lives(history, failed, fit):
        stay = None  # periods at this level, where its start was seen
        for before, after, periods, off in _walk(life, period, history) if life else ():
            steps[periods, int(before.value), int(after.value), after.event == "failure"] += 1
            uneven += off
            stay = None if stay is None or periods > 1 else stay + 1
            if after.value != before.value:
                stays.setdefault(int(before.value), []).extend([stay] if stay else [])
                stay = 0
    if not steps:
        raise InputError("has no two readings of one unit that lie a period apart; check --period")
    if uneven > 0.1 * steps.total():
        fit.warnings.append(f"{uneven:,} gaps are far from a whole number of periods, and were rounded.")
    # A stay with no memory has a variance of mean (mean - 1).
    regular = [
        level
        for level, lengths in sorted(stays.items())
        if len(lengths) >= FEW
        and np.mean(lengths) > 1.5
        and np.var(lengths) < _doubt(lengths) * np.mean(lengths) * (np.mean(lengths) - 1)
    ]
    if regular:
        fit.warnings.append(
            f"Times at {_spell(regular)} are far from exponential: more regular than the model assumes, so it "
            "overrates the risk of sudden wear. More bands help."
        )
    return steps


def _doubt(lengths: list[int]) -> float:
    """The share of the expected variance below which chance is no excuse."""
    return min(0.5, math.exp(-2 * math.sqrt(8 / len(lengths))))


def _spell(levels: list[int]) -> str:
    runs = [[level for _, level in run] for _, run in groupby(enumerate(levels), lambda pair: pair[1] - pair[0])]
    return f"level{'s' * (len(levels) > 1)} " + ", ".join(
        f"{r[0]} to {r[-1]}" if len(r) > 1 else str(r[0]) for r in runs
    )


def _warn(steps: Steps, starts: list[int], fit: Fit) -> None:
    fit.thin = min(starts) < FEW
    if unseen := [level for level, count in enumerate(starts) if not count]:
        fit.warnings.append(f"No unit was seen to go on from {_spell(unseen)}, so it has no estimate there.")
    if thin := [level for level, count in enumerate(starts) if 0 < count < FEW]:
        fit.warnings.append(f"Too few events at {_spell(thin)}: under {FEW} steps start from each.")
    failures = fit.evidence["failures"] = sum(count for step, count in steps.items() if step[2] == len(starts))
    if failures < FEW:
        seen = f"only {failures}" if failures else "none"
        fit.warnings.append(
            f"Too few failures: {seen} seen, so the chance of failure is poorly known. See its intervals."
        )
    if better := sum(count for (_, before, after, _), count in steps.items() if after < before):
        fit.warnings.append(
            f"{better:,} steps ({better / steps.total():.0%}) improve with no repair recorded. They are fitted as if "
            "units mend themselves, which flatters doing nothing. Mark the repairs, or widen the bands."
        )


def _compare_failures(history: History, levels: Levels, fit: Fit) -> None:
    recorded = int((history.table["event"] == history.events.index("failure")).sum())
    seen = fit.evidence["failures"]
    if recorded and not levels.by_events and seen > 1.1 * recorded:
        fit.warnings.append(
            f"The history records {recorded:,} failures, but its readings reach the failed level {seen:,} times. "
            "If only its failure rows are failures, add --failures events."
        )


def estimate_wear(history: History, levels: Levels, period: float) -> list[list[float] | None]:
    """The matrix alone, for a backtest, which fits many times."""
    steps = _gather(levels.applied_to(history), levels.failed, period, Fit())
    seen = {before for _, before, _, _ in steps}
    matrix = wear_matrix.most_likely(steps, levels.failed)
    return [row if level in seen else None for level, row in enumerate(matrix.tolist())]


def fit_wear(history: History, options: Options) -> Fit:
    fit = Fit()
    levels = choose_levels(history, options, fit.warnings)
    failed = levels.failed
    period = period_of(history, options)
    steps = _gather(levels.applied_to(history), failed, period, fit)
    starts, moves = [0] * failed, Counter[int]()
    for (periods, before, after, _), count in steps.items():
        starts[before] += count
        moves[after - before] += count * (periods == 1)
    fit.evidence |= {"units": len(history.names), "period": period, "steps": steps.total()}
    fit.evidence["one_period_moves"] = {str(move): count for move, count in sorted(moves.items()) if count}
    _warn(steps, starts, fit)
    _compare_failures(history, levels, fit)
    fit.levels = levels.keys()
    matrix = wear_matrix.most_likely(steps, failed)

    def rows(full: wear_matrix.Array) -> list[object]:
        return [row if count else None for row, count in zip(full.tolist(), starts, strict=True)]

    def resample(random: Generator, count: int) -> list[Estimates]:
        return [{"wear": rows(each)} for each in wear_matrix.resample(steps, matrix, random, count)]

    trials = np.maximum(starts, 1.0)[:, None] * np.ones_like(matrix)
    if max(periods for periods, *_ in steps) > 1:
        # Long gaps hide steps, so ask the bootstrap how many direct ones the evidence is worth.
        variance = wear_matrix.resample(steps, matrix, np.random.default_rng(0), _SPREAD_SAMPLES).var(axis=0)
        telling = (matrix * (1 - matrix) * trials > 1) & (variance > 0)
        trials[telling] = (matrix * (1 - matrix))[telling] / variance[telling]
    fit.estimates["wear"], fit.intervals["wear"] = rows(matrix), rows(share_interval(matrix, trials))
    fit.samplers.append(resample)
    return fit


def fit_standby(history: History, options: Options) -> Fit:
    fit = fit_wear(history, options)
    fit.cannot_show("repair_probability or standby_failure_probability", "it follows only the units in service")
    return fit


FITTER = Fitter(NEEDS, fit_wear)
STANDBY_FITTER = Fitter(NEEDS, fit_standby)
