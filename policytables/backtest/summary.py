"""The figures of a trial, and what they mean in plain words."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from policytables.arrays import Array
from policytables.backtest.ledger import Outcome, Rows
from policytables.backtest.rates import Rates, cost_rates, cycles_of
from policytables.backtest.trial import ALARM, FIXED_AGE, HINDSIGHT, RUN_TO_FAILURE, TABLE, Trial
from policytables.remaining import POOR_COVERAGE, Interval, poor_coverage

_RESAMPLES = 1000
_WORTH_HAVING = 0.02  # A smaller saving than this share is not worth a sensor.
_DISAGREEMENT = 1.5
_HARDLY_WORTH_HAVING = 0.05  # A rival is said to do as well only if the saving is surely below this share.
_MOST_UNSEEN = 0.25  # If more of the lives outlast the record, a cost is mostly extrapolation.
_FEWEST_FAILURES = 5
_MOST_CELLS = 20_000_000  # Resamplings times lives.
_CELLS_AT_ONCE = 500_000
_ROUNDING = 1 + 1e-9


@dataclass(frozen=True)
class Standing:
    """How one rule did. Where each life was replayed several times, a count is the mean for one pass."""

    rule: str
    setting: str | None
    caught: float
    """Failures that the rule's work came before."""
    missed: float
    life_lost: float
    """The share of the failed units' lives that early work threw away."""
    cost_rate: float
    cost_interval: tuple[float, float]
    needless: float = 0.0
    """Orders for units that did not fail while they were watched."""
    unseen: float = 0.0
    """The share of lives that would outlast all that the record shows. Their ends are extrapolated."""


@dataclass(frozen=True)
class Summary:
    lives: int
    failures: int
    cut_short: float
    """Lives whose record ended before a failure or the table's work. They are taken to end as older ones did."""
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
    resamples = int(np.clip(_MOST_CELLS // len(trial.plays), _RESAMPLES // 10, _RESAMPLES))
    draws = np.random.default_rng(0).poisson(1.0, (resamples, min(len(lives), 2000)))
    estimates = {rule: _cost_rates(trial, rule, draws) for rule in trial.plays[0].results}
    rates = {rule: estimate.cost for rule, estimate in estimates.items()}
    rules = {rule: _standing(trial, rule, estimates[rule], passes) for rule in rates}
    gap = rules[FIXED_AGE].cost_rate - rules[HINDSIGHT].cost_rate if FIXED_AGE in rules else 0.0
    summary = Summary(
        lives=len(lives),
        failures=sum(life.failed for life in lives.values()),
        cut_short=round(len(lives) - rules[TABLE].caught - rules[TABLE].needless - rules[TABLE].missed, 6),
        rules=rules,
        score=100 * (rules[FIXED_AGE].cost_rate - rules[TABLE].cost_rate) / gap if gap > 1e-12 else None,
        expected_cost_rate=float(np.mean(trial.expected_costs)),
        coverage=_coverage(trial),
        findings=[],
    )
    if doubt := _why_it_cannot_tell(summary, trial):
        summary.findings.append(doubt)
    else:
        summary.findings.extend(_about_rivals(summary, rates, trial.is_a_calendar) + _about_the_model(summary))
    return summary


def _cost_rates(trial: Trial, rule: str, draws: Rows) -> Rates:
    """A rule's cost rate for the lives as they are, and then for each resampling of them."""
    places = np.unique([play.number for play in trial.plays], return_inverse=True)[1] % draws.shape[1]
    cycles = cycles_of([play.results[rule].cycle for play in trial.plays])
    counts = np.vstack([np.ones(draws.shape[1]), draws[draws.any(axis=1)]])
    batches = np.array_split(counts, min(len(counts), 1 + len(counts) * len(places) // _CELLS_AT_ONCE))
    return Rates(*map(np.concatenate, zip(*(cost_rates(cycles, batch[:, places]) for batch in batches), strict=True)))


def _standing(trial: Trial, rule: str, estimate: Rates, passes: float) -> Standing:
    rates = estimate.cost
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
        needless=outcomes[Outcome.NEEDLESS] / passes,
        unseen=float(estimate.unseen[0]),
    )


def _coverage(trial: Trial) -> float | None:
    """How often the interval of the remaining life held the truth, over all the time that the units were watched.

    The lives that failed are the short ones, so the unfinished must count too, for as far as they were seen.
    """
    looks = []
    for play in trial.plays:
        life = play.life
        rows = sorted(play.replay.forecasts)
        times = life.times[rows]
        stands_for = np.diff([life.start, *((times[1:] + times[:-1]) / 2), life.end])
        for row, weight in zip(rows, stands_for, strict=False):
            place = _place_in(play.replay.forecasts[row].remaining, life.end - life.times[row])
            looks.append((place, not life.failed, weight))
    places, is_unfinished, weights = np.array(sorted(each for each in looks if each[2] > 0)).reshape(-1, 3).T
    if not (is_unfinished == 0).any():
        return None
    surviving = np.cumprod(1 - weights * (1 - is_unfinished) / np.cumsum(weights[::-1])[::-1])
    to_the_low_end, to_the_high_end = np.append(1.0, surviving)[np.searchsorted(places, [1, 2], side="right")]
    outlasts_the_record = places[-1] <= 2 and surviving[-1] > _MOST_UNSEEN
    return None if outlasts_the_record else float(to_the_low_end - to_the_high_end)


def _place_in(interval: Interval, left: float) -> float:
    """Up to 1 for a time short of the interval, from there to 2 within it, and more beyond."""
    low, _, high = interval
    if low is None or left * _ROUNDING < low:
        return left / low if low else 1.0
    if high is not None and left > high * _ROUNDING:
        return 3.0
    return 1.5 if high is None or high <= low else float(np.clip(1 + (left - low) / (high - low), _ROUNDING, 2))


def _why_it_cannot_tell(summary: Summary, trial: Trial) -> str | None:
    if not summary.failures:
        return "No unit failed in this history, so it cannot show what any rule is worth."
    unseen = max(summary.rules[rule].unseen for rule in (TABLE, RUN_TO_FAILURE))
    if unseen > _MOST_UNSEEN:
        return (
            f"The replay cannot tell what the table saves: about {unseen:.0%} of the units would outlast all the lives "
            "that the history shows, so these costs are rough. Go by the fit and its intervals."
        )
    entries, times = cycles_of([play.results[RUN_TO_FAILURE].cycle for play in trial.plays])[:2]
    if entries.any() and np.quantile(entries, 0.05) > _MOST_UNSEEN * np.median(entries + times):
        return "The replay cannot tell what the table saves: hardly any unit was seen while it was young."
    return None


def _about_rivals(summary: Summary, rates: dict[str, Array], is_a_calendar: bool) -> list[str]:
    ours = rates[TABLE]
    table = summary.rules[TABLE]
    is_thin = summary.failures < _FEWEST_FAILURES

    def scale(rival: str) -> float:
        """What a saving is measured against. Income may hide the costs, so it is no more than foresight would save."""
        return float(min(abs(rates[rival][0]), abs(rates[RUN_TO_FAILURE][0] - rates[HINDSIGHT][0])))

    def saves_little(rival: str) -> bool:
        return bool(rates[rival][0] - ours[0] <= _WORTH_HAVING * scale(rival))

    def against(rival: str, name: str, why: str = "") -> str | None:
        """None if the table surely beats the rival. A firm word needs the resampled lives to agree."""
        least, most = np.quantile(rates[rival][1:] - ours[1:], [0.025, 0.975])
        if saves_little(rival) and most <= _HARDLY_WORTH_HAVING * scale(rival) and not is_thin:
            return f"{name} would do as well{why}."
        if saves_little(rival):
            return f"{name} may do as well: the replay shows no saving, but with so few lives it cannot tell."
        if least <= 0 or is_thin:
            return f"{name} may do as well: with so few lives, the saving could be luck."
        return None

    if not (table.caught or table.needless):
        return [
            "The table never acts before a failure in this history, so here it is no better than running to failure."
        ]
    as_cheap = ": replacing at a fixed age costs about the same, or less"
    findings = [against(RUN_TO_FAILURE, "Running to failure")]
    if FIXED_AGE in rates:
        calendar = (
            f"A calendar would do as well{as_cheap}." if is_a_calendar else against(FIXED_AGE, "A calendar", as_cheap)
        )
        findings.insert(saves_little(RUN_TO_FAILURE), calendar)  # The simpler rival comes first if it is as good.
    if finding := next(filter(None, findings), None):
        return [finding]
    if ALARM in rates and rates[ALARM][0] < ours[0] - 0.1 * abs(ours[0]):
        return ["A plain alarm on one channel would do better."]
    return []


def _about_the_model(summary: Summary) -> list[str]:
    findings = []
    ours = summary.rules[TABLE]
    expected = summary.expected_cost_rate
    low, high = ours.cost_interval
    smaller, larger = sorted([abs(expected), abs(ours.cost_rate)])
    figures = f"it expects a cost of {expected:.4g}, and the replay gives {ours.cost_rate:.4g}"
    if larger > _DISAGREEMENT * smaller or expected * ours.cost_rate < 0:
        if low <= expected <= high or summary.failures < _FEWEST_FAILURES:
            findings.append(f"The lives are too few to check the model's forecast: {figures}.")
        else:
            findings.append(f"The model's forecast and the replay disagree: {figures}. Trust the replay.")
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
    needless = f", with {ours.needless:,.4g} orders for units that did not fail" if ours.needless else ""
    facts = (
        f"Backtest on {summary.lives:,} lives: {ours.caught:,.4g} caught and {ours.missed:,.4g} missed{needless}, at a "
        f"cost of {ours.cost_rate:.4g} per {time_unit or 'unit of time'}; {others}."
    )
    findings = [finding for finding in summary.findings if finding != poor_coverage(summary.coverage or 0.0)]
    return [facts, " ".join(findings) or f"The table beats {rival}, and the replay bears out the model's forecast."]
