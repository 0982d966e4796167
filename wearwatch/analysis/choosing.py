"""Finds which kinds of model a history can feed, and what each would show. This is `fit auto`."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from policytables.errors import InputError
from policytables.fitting import fit_history, fitter_of, read_for
from policytables.fitting.estimates import Fit
from policytables.history import History, Needs
from policytables.history.options import Options
from wearwatch.output import figure

_MOST_LEVELS = 20


class Finding(NamedTuple):
    shows: str
    """What a fit shows, in a sentence or two."""
    is_promising: bool
    """Whether a table of this kind is likely to be worth having."""


@dataclass(frozen=True)
class Candidate:
    """A kind of model that the history can feed."""

    kind: str
    finding: Finding
    warnings: list[str]
    history: History
    options: Options
    """Those of the user's options that apply to this kind."""


@dataclass
class Choice:
    candidates: list[Candidate] = field(default_factory=list)
    """The likeliest to pay is first."""
    refusals: dict[str, str] = field(default_factory=dict)
    """Each of the other kinds, with why the history cannot feed it."""


def _of_age(fit: Fit) -> Finding:
    lowest_shape, _ = fit.intervals["shape"]
    return Finding(fit.finding, is_promising=lowest_shape > 1)


def _of_failure_count(fit: Fit) -> Finding:
    if "working_states" not in fit.estimates:
        raise InputError("has too few failures of one unit that follow one another")
    ratio = fit.estimates["working_states"][0]["ratio"]
    low, high = fit.intervals["working_states"][0]["ratio"]
    trend = f"the ratio of one run to the next is {ratio:.3g} ({low:.3g} to {high:.3g})"
    if low > 1:
        shows = f"Each repair leaves a machine worse: {trend}. Replacing it after so many failures may pay."
        return Finding(shows, is_promising=True)
    return Finding(f"Machines are not seen to get worse with each repair: {trend}.", is_promising=False)


def _of_wear(fit: Fit) -> Finding:
    failures = fit.evidence["failures"]
    shows = (
        f"{fit.evidence['steps']:,} steps through {len(fit.estimates['wear'])} levels of wear, "
        f"and {failures:,} failures. A table can say from which reading to replace."
    )
    return Finding(shows, is_promising=failures > 0)


def _of_standby(fit: Fit) -> Finding:
    shows = "The same wear. Choose this where a unit has spares that stand by, and worn ones are repaired."
    return Finding(shows, is_promising=False)


def _of_health(fit: Fit) -> Finding:
    channels = len(fit.estimates["learnt"]["channels"])
    shows = f"An index of {channels} channels, learnt from {fit.evidence['failures']:,} failures."
    return Finding(shows, is_promising=channels > 1)


def _of_queue(fit: Fit) -> Finding:
    rates = ", ".join(f"{key} {figure(value)}" for key, value in fit.estimates.items())
    if not rates:
        raise InputError("has no arrivals, departures or failures")
    if "arrival_rate" in fit.estimates:
        return Finding(f"{rates}.", is_promising=True)
    return Finding(f"{rates}. It has no jobs, so their rates must come from you.", is_promising=False)


def _of_repair_rate(fit: Fit) -> Finding:
    if "arrival_rate" not in fit.estimates and "degradation_rate" not in fit.estimates:
        raise InputError("has no row that says arrival or degraded")
    return Finding(_of_queue(fit).shows, is_promising="degradation_rate" in fit.estimates)


_FINDINGS: dict[str, Callable[[Fit], Finding]] = {
    "age": _of_age,
    "failure-count": _of_failure_count,
    "wear-limit": _of_wear,
    "health": _of_health,
    "standby": _of_standby,
    "group-replacement": _of_queue,
    "repair-rate": _of_repair_rate,
}
"""How to judge a fit of each kind, from the simplest rule to the most special."""


def choose_kinds(path: Path, options: Options) -> Choice:
    """Fit every kind of model to a history."""
    choice = Choice()
    already_read: dict[Needs, History | InputError] = {}
    for kind in _FINDINGS:
        try:
            choice.candidates.append(_try_kind(kind, path, options, already_read))
        except InputError as error:
            choice.refusals[kind] = str(error)
    choice.candidates.sort(key=lambda candidate: not candidate.finding.is_promising)
    return choice


def _try_kind(kind: str, path: Path, options: Options, already_read: dict[Needs, History | InputError]) -> Candidate:
    needs = fitter_of(kind).needs
    options = _options_that_apply(needs, options)
    history = _read_once(kind, path, options, already_read)
    columns = history.account.columns
    if needs.plain_event and "value" in columns and "event" not in columns:
        raise InputError("its rows are readings, and no column says which are failures")
    if not needs.has_readings and _has_ends_of_many_items(history):
        raise InputError("its rows are the lives of separate items; this kind needs a unit column, or a count")
    if needs.has_readings and not history.has(""):
        raise InputError("has no rows of readings")
    if "value" in needs.columns and not (options.bands or _has_levels(history)):
        options = replace(options, auto_bands=True)
    fit = fit_history(kind, history, options)
    return Candidate(kind, _FINDINGS[kind](fit), fit.warnings, history, options)


def _options_that_apply(needs: Needs, options: Options) -> Options:
    """The options that a kind has a use for, since one command line has to serve them all."""
    events = {word: _nearest_event(event, needs) for word, event in options.events.items()}
    options = replace(options, events=events)
    if not needs.channels:
        options = replace(options, channels=())
    if "value" not in needs.columns:
        options = replace(options, bands=(), auto_bands=False, failed_at=None, failures=None)
    if needs.channels and "value" in options.columns:
        others = {role: name for role, name in options.columns.items() if role != "value"}
        options = replace(options, columns=others, channels=options.channels or [options.columns["value"]])
    return options


def _nearest_event(event: str, needs: Needs) -> str:
    """What an event that the user has named is to a kind that may not have it."""
    if event in needs.events or (event == "reading" and needs.has_readings):
        return event
    if event == "replaced":
        return "repaired"
    return "ignore" if event in ("reading", "arrival", "service", "departure", "degraded") else event


def _read_once(kind: str, path: Path, options: Options, already_read: dict[Needs, History | InputError]) -> History:
    """Read a history for a kind. Kinds that want the same of it share one reading, or one refusal."""
    needs = fitter_of(kind).needs
    if needs not in already_read:
        try:
            already_read[needs] = read_for(kind, path, options)
        except InputError as error:
            already_read[needs] = error
    found = already_read[needs]
    if isinstance(found, InputError):
        raise found
    return found.copy()


def _has_ends_of_many_items(history: History) -> bool:
    """Whether life data has been read as one machine, which then ends more often than it starts."""
    if history.is_life_data or history.dated or len(history.names) > 1:
        return False
    return _count_of("end", history) > _count_of("start", history) + 1


def _count_of(event: str, history: History) -> int:
    return int((history.table["event"] == history.events.index(event)).sum())


def _has_levels(history: History) -> bool:
    """Whether the values are small whole numbers, which need no bands."""
    values = history.table["value"][~np.isnan(history.table["value"])]
    return bool(((values % 1 == 0) & (values >= 0) & (values <= _MOST_LEVELS)).all())
