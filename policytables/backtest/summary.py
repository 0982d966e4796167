"""The figures of a trial, and what they mean in plain words."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from policytables.arrays import Array
from policytables.backtest.ledger import Outcome, Rows
from policytables.backtest.trial import ALARM, FIXED_AGE, HINDSIGHT, RUN_TO_FAILURE, TABLE, Trial
from policytables.remaining import POOR_COVERAGE, poor_coverage

_RESAMPLES = 1000
_WORTH_HAVING = 0.02  # A smaller saving than this share is not worth a sensor.
_DISAGREEMENT = 1.5
_MOST_CUT_SHORT = 0.25
_ROUNDING = 1 + 1e-9


@dataclass(frozen=True)
class Standing:
    """How one rule did. Where each life was replayed several times, a count is the mean for one pass."""

    rule: str
    setting: str | None
    caught: float
    missed: float
    life_lost: float
    """The share of the failed units' lives that early work threw away."""
    cost_rate: float
    cost_interval: tuple[float, float]


@dataclass(frozen=True)
class Summary:
    lives: int
    failures: int
    cut_short: float
    """Lives whose record ended before a failure or the table's work. They add time, but no cost."""
    rules: dict[str, Standing]
    score: float | None
    """The percentage that the table closes of the gap from the best fixed age to hindsight."""
    expected_cost_rate: float
    coverage: float | None
    """How often the 80% interval of the remaining life held the truth."""
    findings: list[str]


def summarise(trial: Trial) -> Summary:
    lives = {play.number: play.life for play in trial.plays}
    passes = len(trial.plays) / len(lives)
    # Every rule is priced on the same resampled lives, so that their differences can be judged.
    draws = np.random.default_rng(0).poisson(1.0, (_RESAMPLES, min(len(lives), 2000)))
    rates = {rule: _cost_rates(trial, rule, draws) for rule in trial.plays[0].results}
    rules = {rule: _standing(trial, rule, rates[rule], passes) for rule in rates}
    gap = rules[FIXED_AGE].cost_rate - rules[HINDSIGHT].cost_rate if FIXED_AGE in rules else 0.0
    summary = Summary(
        lives=len(lives),
        failures=sum(life.failed for life in lives.values()),
        cut_short=round(len(lives) - rules[TABLE].caught - rules[TABLE].missed, 6),
        rules=rules,
        score=100 * (rules[FIXED_AGE].cost_rate - rules[TABLE].cost_rate) / gap if gap > 1e-12 else None,
        expected_cost_rate=float(np.mean(trial.expected_costs)),
        coverage=_coverage(trial),
        findings=[],
    )
    summary.findings.extend(_about_rivals(summary, rates, trial.is_a_calendar) + _about_the_model(summary))
    return summary


def _cost_rates(trial: Trial, rule: str, draws: Rows) -> Array:
    """A rule's cost rate for the lives as they are, and then for each resampling of them."""
    places = np.unique([play.number for play in trial.plays], return_inverse=True)[1] % draws.shape[1]
    costs = np.bincount(places, [play.results[rule].cost for play in trial.plays])
    times = np.bincount(places, [play.results[rule].time for play in trial.plays])
    counts = np.vstack([np.ones(len(costs)), draws[draws.any(axis=1)]])
    rates: Array = (counts @ costs) / np.maximum(counts @ times, 1e-12)
    return rates


def _standing(trial: Trial, rule: str, rates: Array, passes: float) -> Standing:
    results = [play.results[rule] for play in trial.plays]
    outcomes = Counter(result.outcome for result in results)
    whole_lives = sum(play.life.length for play in trial.plays if play.life.failed)
    low, high = np.quantile(rates[1:], [0.025, 0.975]).tolist()
    return Standing(
        rule,
        trial.settings.get(rule),
        caught=outcomes[Outcome.CAUGHT] / passes,
        missed=outcomes[Outcome.MISSED] / passes,
        life_lost=sum(result.life_lost for result in results) / whole_lives if whole_lives else 0.0,
        cost_rate=float(rates[0]),
        cost_interval=(low, high),
    )


def _coverage(trial: Trial) -> float | None:
    """How often the interval of the remaining life held the truth, in the lives that ended in failure."""
    inside = []
    for play in trial.plays:
        if not play.life.failed:
            continue
        for row, forecast in play.replay.forecasts.items():
            low, _, high = forecast.remaining
            left = play.life.end - play.life.times[row]
            reaches_low = low is not None and low <= left * _ROUNDING
            within_high = high is None or left <= high * _ROUNDING
            inside.append(reaches_low and within_high)
    return float(np.mean(inside)) if inside else None


def _about_rivals(summary: Summary, rates: dict[str, Array], is_a_calendar: bool) -> list[str]:
    if not summary.failures:
        return ["No unit failed in this history, so it cannot show what any rule is worth."]
    ours = rates[TABLE]

    def saves_little(rival: str) -> bool:
        scale = min(abs(rates[rival][0]), abs(rates[RUN_TO_FAILURE][0] - rates[HINDSIGHT][0]))  # Income may hide costs.
        return bool(rates[rival][0] - ours[0] <= _WORTH_HAVING * scale)

    if not summary.rules[TABLE].caught:
        return ["The table never acts before a failure, so it is no better than running to failure."]
    if saves_little(RUN_TO_FAILURE):
        return ["Running to failure would do as well."]
    if FIXED_AGE not in rates:
        is_luck = np.quantile(rates[RUN_TO_FAILURE][1:] - ours[1:], 0.05) <= 0
        return ["Running to failure may do as well: with so few lives, the saving could be luck."] if is_luck else []
    if is_a_calendar or saves_little(FIXED_AGE):
        return ["A calendar would do as well: replacing at a fixed age costs about the same, or less."]
    if np.quantile(rates[FIXED_AGE][1:] - ours[1:], 0.05) <= 0:
        return ["A calendar may do as well: with so few lives, the saving could be luck."]
    if rates[ALARM][0] < ours[0] - 0.1 * abs(ours[0]):
        return ["A plain alarm on one channel would do better."]
    return []


def _about_the_model(summary: Summary) -> list[str]:
    findings = []
    ours = summary.rules[TABLE]
    expected = summary.expected_cost_rate
    low, high = ours.cost_interval
    smaller, larger = sorted([abs(expected), abs(ours.cost_rate)])
    differ = not low <= expected <= high and (larger > _DISAGREEMENT * smaller or expected * ours.cost_rate < 0)
    # Lives that were cut short make every rule look cheaper than it is.
    if differ and (expected < low or summary.cut_short <= _MOST_CUT_SHORT * summary.lives):
        findings.append(
            f"The model's forecast and the replay disagree: it expects a cost of {expected:.4g}, "
            f"and the replay gives {ours.cost_rate:.4g}. Trust the replay."
        )
    if summary.coverage is not None and summary.coverage < POOR_COVERAGE:
        findings.append(poor_coverage(summary.coverage))
    return findings


def verdict(summary: Summary, time_unit: str | None) -> list[str]:
    """Two lines: what happened, and what to make of it."""
    ours = summary.rules[TABLE]
    never = summary.rules[RUN_TO_FAILURE].cost_rate
    if FIXED_AGE in summary.rules:
        rival = "a calendar"
        calendar = summary.rules[FIXED_AGE].cost_rate
        others = f"the best fixed age costs {calendar:.4g}, and running to failure {never:.4g}"
    else:
        rival = "running to failure"
        others = f"running to failure costs {never:.4g}"
    facts = (
        f"Backtest on {summary.lives:,} lives: {ours.caught:,.4g} caught and {ours.missed:,.4g} missed, at a cost of "
        f"{ours.cost_rate:.4g} per {time_unit or 'unit of time'}; {others}."
    )
    findings = [finding for finding in summary.findings if finding != poor_coverage(summary.coverage or 0.0)]
    return [facts, " ".join(findings) or f"The table beats {rival}, and the replay bears out the model's forecast."]
