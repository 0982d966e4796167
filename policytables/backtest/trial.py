"""Plays a table and its rivals on the same lives: on all of them, or in turn on those that a refit has not seen."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from policytables.backtest import rivals
from policytables.backtest.ledger import Ledger, Result
from policytables.backtest.subjects import PricedSubject, Replay
from policytables.errors import InputError
from policytables.history.lives import Life
from policytables.table import Table

TABLE = "the table"
RUN_TO_FAILURE = "run to failure"
FIXED_AGE = "best fixed age"
ALARM = "best single alarm"
HINDSIGHT = "hindsight"

_FEWEST_UNITS = 4


class Play(NamedTuple):
    """One life, under each rule."""

    number: int
    life: Life
    table: Table
    replay: Replay
    results: dict[str, Result]


@dataclass
class Trial:
    plays: list[Play] = field(default_factory=list)
    expected_costs: list[float] = field(default_factory=list)
    """What the model of each table that was played expects it to cost."""
    settings: dict[str, str] = field(default_factory=dict)
    """How the rivals were tuned, where that was only once."""
    splits: int = 0
    is_a_calendar: bool = False
    """The health index is plain age, so any saving over the best fixed age is luck."""


def try_table(subject: PricedSubject, table: Table) -> Trial:
    """Play one table on all lives. The rivals are tuned on those very lives, which flatters them."""
    ledgers = dict(enumerate(map(subject.ledger, subject.lives)))
    trial = Trial()
    trial.settings = _play(trial, subject, table, list(ledgers.values()), ledgers)
    trial.is_a_calendar = is_a_calendar(table)
    return trial


def is_a_calendar(table: Table) -> bool:
    return table.conduct.index is not None and table.conduct.index.per_step > 0


def try_model(subject: PricedSubject, splits: int, seed: int, most_rows: int | None = None) -> Trial:
    """Each split fits on half of the units and replays the rest, and then swaps the halves."""
    random = np.random.default_rng(abs(seed))
    groups = _groups(subject.lives)
    if most_rows and sum(len(life.times) for life in subject.lives) > most_rows:
        groups = _some(groups, subject.lives, most_rows, random)
    if sum(_has_failure(group, subject.lives) for group in groups) < 2:
        raise InputError("has too few failures to fit on some units and replay the others; that takes two or more")
    ledgers = {number: subject.ledger(subject.lives[number]) for group in groups for number in group}
    trial = Trial(splits=splits)
    for _ in range(splits):
        first, second = _halves(groups, subject.lives, random)
        for known, unseen in ((first, second), (second, first)):
            table = subject.refit_on([subject.lives[number] for number in known])
            _play(trial, subject, table, [ledgers[number] for number in known], {n: ledgers[n] for n in unseen})
    trial.is_a_calendar = sum(is_a_calendar(play.table) for play in trial.plays) > len(trial.plays) / 2
    return trial


def _play(
    trial: Trial, subject: PricedSubject, table: Table, known: Sequence[Ledger], unseen: Mapping[int, Ledger]
) -> dict[str, str]:
    """Tune the rivals on the known lives, and play every rule on the unseen. Returns how the rivals were tuned."""
    others = {RUN_TO_FAILURE: rivals.RUN_TO_FAILURE}
    if not subject.is_a_fixed_age:
        others[FIXED_AGE] = rivals.best_age(known)
        others[ALARM] = rivals.best_alarm(known, subject.channels_used_by(table))
    others[HINDSIGHT] = rivals.HINDSIGHT
    for number, unprepared in unseen.items():
        ledger = subject.ledger_for(table, unprepared)
        replay = subject.replay(table, ledger.life)
        rows = {TABLE: replay.order_row} | {name: rival.order_row(ledger) for name, rival in others.items()}
        results = {name: ledger.result(row) for name, row in rows.items()}
        trial.plays.append(Play(number, ledger.life, table, replay, results))
    trial.expected_costs.append(subject.expected_cost(table))
    return {name: rival.setting for name, rival in others.items() if rival.setting}


def _groups(lives: Sequence[Life]) -> list[list[int]]:
    """The numbers of the lives, in groups that a split keeps together.

    The lives of one unit share its sensors' quirks, so they are one group, unless that leaves too few groups.
    """
    by_unit: dict[str, list[int]] = {}
    for number, life in enumerate(lives):
        by_unit.setdefault(life.unit, []).append(number)
    if sum(_has_failure(group, lives) for group in by_unit.values()) >= _FEWEST_UNITS:
        return list(by_unit.values())
    return [[number] for number in range(len(lives))]


def _has_failure(group: Sequence[int], lives: Sequence[Life]) -> bool:
    return any(lives[number].failed for number in group)


def _shuffled(groups: list[list[int]], random: np.random.Generator) -> Iterator[list[int]]:
    return (groups[place] for place in random.permutation(len(groups)))


def _some(
    groups: list[list[int]], lives: Sequence[Life], most_rows: int, random: np.random.Generator
) -> list[list[int]]:
    """Draw groups at random, until they have enough rows and enough failures."""
    chosen: list[list[int]] = []
    rows = 0
    failures = 0
    for group in _shuffled(groups, random):
        if rows >= most_rows and failures >= _FEWEST_UNITS:
            break
        chosen.append(group)
        rows += sum(len(lives[number].times) for number in group)
        if _has_failure(group, lives):
            failures += 1
    return chosen


def _halves(groups: list[list[int]], lives: Sequence[Life], random: np.random.Generator) -> list[list[int]]:
    """Deal the groups into two halves, each with its share of the failures."""
    dealt = sorted(_shuffled(groups, random), key=lambda group: not _has_failure(group, lives))
    return [sorted(number for group in dealt[half::2] for number in group) for half in (0, 1)]
