"""Finds which kinds of model a history can feed, and what each would show. This is `fit auto`."""

from dataclasses import dataclass, field, replace
from pathlib import Path

from policytables.errors import InputError
from policytables.fitting import fit_history, fitter_of, read_for
from policytables.fitting.fitter import Finding
from policytables.history import History, Needs
from policytables.history.options import Options
from policytables.kinds import KINDS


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


def choose_kinds(path: Path, options: Options) -> Choice:
    """Fit every kind of model to a history."""
    choice = Choice()
    already_read: dict[Needs, History | InputError] = {}
    for kind in KINDS:
        try:
            choice.candidates.append(_try_kind(kind, path, options, already_read))
        except InputError as error:
            choice.refusals[kind] = str(error)
    choice.candidates.sort(key=lambda candidate: not candidate.finding.is_promising)
    return choice


def _try_kind(kind: str, path: Path, options: Options, already_read: dict[Needs, History | InputError]) -> Candidate:
    fitter = fitter_of(kind)
    needs = fitter.needs
    options = _options_that_apply(needs, options)
    history = _read_once(kind, path, options, already_read)
    columns = history.account.columns
    if needs.plain_event and "value" in columns and "event" not in columns:
        raise InputError("its rows are readings, and no column says which are failures")
    if not needs.has_readings and _has_ends_of_many_items(history):
        raise InputError("its rows are the lives of separate items; this kind needs a unit column, or a count")
    if needs.has_readings and not history.has(""):
        raise InputError("has no rows of readings")
    options = fitter.options_to_try(history, options)
    fit = fit_history(kind, history, options)
    return Candidate(kind, fitter.finding(fit), fit.warnings, history, options)


def _options_that_apply(needs: Needs, options: Options) -> Options:
    """The options that a kind has a use for, since one command line has to serve them all."""
    events = {word: _nearest_event(event, needs) for word, event in options.events.items()}
    options = replace(options, events=events)
    if not needs.plain_event:
        options = replace(options, planned=None, retired=())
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
