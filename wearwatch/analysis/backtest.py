"""Replays a history through a table, or through a model that is fitted anew on other units."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Unpack

from policytables.backtest import trial as trials
from policytables.backtest.ledger import Outcome
from policytables.backtest.subjects import (
    PricedSubject,
    priced_subjects,
    subject_class,
    with_lives,
)
from policytables.backtest.summary import Summary, summarise, verdict
from policytables.backtest.trial import TABLE, Play, Trial
from policytables.compiler import MAX_MODEL_BYTES, read_model_keys
from policytables.errors import InputError, about, quote
from policytables.files import read_text
from policytables.fitting import into, read_for
from policytables.history import History
from policytables.kinds import KINDS
from policytables.kinds.base import Model
from policytables.table import MAX_BYTES, Table, load_table
from wearwatch.analysis.account import Account, account_of, account_on_error
from wearwatch.analysis.reading import FilePath, ReadingOptions, to_options


@dataclass(frozen=True)
class Scorecard:
    """How the table and the usual rules did on the same lives."""

    summary: Summary
    splits: int
    """How often the units were split into a half to fit on and a half to try. It is 0 for a ready table."""
    time_unit: str | None

    @property
    def verdict(self) -> list[str]:
        """Two lines: what happened, and what to make of it."""
        return verdict(self.summary, self.time_unit)

    def as_document(self) -> dict[str, Any]:
        """The table's own figures stand at the top, and again among those of all the rules."""
        of_the_table = asdict(self.summary.rules[TABLE])
        return {
            **{key: value for key, value in of_the_table.items() if key not in ("rule", "setting")},
            **asdict(self.summary),
            "rules": [asdict(standing) for standing in self.summary.rules.values()],
            "splits": self.splits,
            "time_unit": self.time_unit,
            "verdict": self.verdict,
        }


@dataclass(frozen=True)
class ReplayedLife:
    """What the table would have done in one life of one unit."""

    unit: str
    ordered_at: str | float | None
    outcome: Outcome
    ended_at: str | float


@dataclass(frozen=True)
class BacktestResult(Scorecard):
    units: list[ReplayedLife]
    warnings: list[str]
    reading: Account


def backtest(
    rule: Table | Model | FilePath,
    history: FilePath,
    *,
    splits: int = 10,
    seed: int = 1,
    plot: FilePath | None = None,
    **reading: Unpack[ReadingOptions],
) -> BacktestResult:
    """Say how a table would have done on a history, beside the usual rules.

    `rule` is a table, a model, or the file of either. A model is fitted on half of the units and tried on the rest,
    `splits` times over.
    """
    if plot:
        from wearwatch.pictures.saving import check_picture_name

        check_picture_name(Path(plot))
    if splits < 1:
        raise InputError(f"splits: found {splits}; expected 1 or more")
    table, keys, rule_name = _open_rule(rule)
    options = to_options(reading)
    with about(rule_name):
        subject = _subject_class(keys.get("kind"))
        options = into.options_for(keys, options)
    with about(history):
        read = read_for(keys["kind"], history, options)
    with account_on_error(history, read), about(history):
        if table:
            trial = trials.try_table(with_lives(subject.for_table(read, table, options)), table)
        else:
            trial = trials.try_model(with_lives(subject(read, keys, options)), splits, seed)
    summary = summarise(trial)
    plays = _first_play_of_each_life(trial)
    if plot:
        from wearwatch.pictures.backtest import plot_replay

        plot_replay(plays, summary, read.time_unit, f"{Path(rule_name).name} on {Path(history).name}", Path(plot))
    return BacktestResult(
        summary=summary,
        splits=trial.splits,
        time_unit=read.time_unit,
        units=[_replayed_life(play, read) for play in plays],
        warnings=[*read.warnings, *read.left_out.sentences()],
        reading=account_of(history, read),
    )


def _subject_class(kind: Any) -> type[PricedSubject]:
    subject = subject_class(kind) if kind in KINDS else None
    if not (subject and issubclass(subject, PricedSubject)):
        raise InputError(f"kind: found {quote(kind)}; backtest serves {', '.join(priced_subjects())}")
    return subject


def _open_rule(rule: Table | Model | FilePath) -> tuple[Table | None, Mapping[str, Any], FilePath]:
    """The table if the rule is one, the keys of its model, and what a message is to call it."""
    if isinstance(rule, Table):
        return rule, rule.model, "the table"
    if isinstance(rule, Model):
        return None, rule.model_dump(by_alias=True, exclude_none=True), "the model"
    with about(rule):
        is_a_table = read_text(Path(rule), max(MAX_BYTES, MAX_MODEL_BYTES)).lstrip().startswith("{")
    if is_a_table:
        table = load_table(rule)
        return table, table.model, rule
    return None, read_model_keys(rule), rule


def _first_play_of_each_life(trial: Trial) -> list[Play]:
    """One play for each life, in the history's order. Each split plays a life again."""
    first_plays: dict[int, Play] = {}
    for play in trial.plays:
        first_plays.setdefault(play.number, play)
    return [first_plays[number] for number in sorted(first_plays)]


def _replayed_life(play: Play, history: History) -> ReplayedLife:
    times = play.life.times
    order_row = play.replay.order_row
    return ReplayedLife(
        unit=play.life.unit,
        ordered_at=history.spell_moment(times[order_row]) if order_row < len(times) else None,
        outcome=play.results[TABLE].outcome,
        ended_at=history.spell_moment(play.life.end),
    )
