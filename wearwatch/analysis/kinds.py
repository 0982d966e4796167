"""`fit auto`: which kinds of model a history can feed, what each shows, and what to run next."""

import shlex
import textwrap
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from policytables.errors import InputError, about
from policytables.fitting import fit_history, fitter_of, read_for
from policytables.fitting.history import History, Needs
from policytables.fitting.options import Fit, Options
from policytables.kinds.base import rounded
from wearwatch.analysis import account
from wearwatch.analysis.reading import as_arguments, parse_options
from wearwatch.output import figure, print_json

_MOST_LEVELS = 20


@dataclass
class Candidate:
    kind: str
    why_not: str | None = None
    fit: Fit | None = None
    history: History | None = None
    shows: str = ""
    is_promising: bool = False
    arguments: tuple[str, ...] = ()


Finding = tuple[str, bool]
"""What a fit shows, and whether a table of that kind is likely to be worth having."""


def _of_age(fit: Fit) -> Finding:
    return fit.finding, fit.intervals["shape"][0] > 1


def _of_failure_count(fit: Fit) -> Finding:
    if "working_states" not in fit.estimates:
        raise InputError("has too few failures of one unit that follow one another")
    ratio, (low, high) = fit.estimates["working_states"][0]["ratio"], fit.intervals["working_states"][0]["ratio"]
    spelt = f"the ratio of one run to the next is {ratio:.3g} ({low:.3g} to {high:.3g})"
    if low > 1:
        return f"Each repair leaves a machine worse: {spelt}. Replacing it after so many failures may pay.", True
    return f"Machines are not seen to get worse with each repair: {spelt}.", False


def _of_wear(fit: Fit) -> Finding:
    evidence = fit.evidence
    shows = (
        f"{evidence['steps']:,} steps through {len(fit.estimates['wear'])} levels of wear, and {evidence['failures']:,}"
    )
    return f"{shows} failures. A table can say from which reading to replace.", evidence["failures"] > 0


def _of_standby(fit: Fit) -> Finding:
    return "The same wear. Choose this where a unit has spares that stand by, and worn ones are repaired.", False


def _of_health(fit: Fit) -> Finding:
    channels = len(fit.estimates["learnt"]["channels"])
    return f"An index of {channels} channels, learnt from {fit.evidence['failures']:,} failures.", channels > 1


def _of_queue(fit: Fit) -> Finding:
    rates = ", ".join(f"{key} {figure(value)}" for key, value in fit.estimates.items())
    if not rates:
        raise InputError("has no arrivals, departures or failures")
    has_jobs = "arrival_rate" in fit.estimates
    return f"{rates}." + " It has no jobs, so their rates must come from you." * (not has_jobs), has_jobs


def _of_repair_rate(fit: Fit) -> Finding:
    if "arrival_rate" not in fit.estimates and "degradation_rate" not in fit.estimates:
        raise InputError("has no row that says arrival or degraded")
    return _of_queue(fit)[0], "degradation_rate" in fit.estimates


_FINDINGS: dict[str, Callable[[Fit], Finding]] = {
    "age": _of_age,
    "failure-count": _of_failure_count,
    "wear-limit": _of_wear,
    "health": _of_health,
    "standby": _of_standby,
    "group-replacement": _of_queue,
    "repair-rate": _of_repair_rate,
}
"""From the simplest rule to the most special."""


def fit_auto(history: Path, into: Path | None, plot: Path | None, as_json: bool, **given: Any) -> None:
    if into or plot:
        raise InputError("--into and --plot need a kind; `fit auto` without them says which")
    options = parse_options({key: value for key, value in given.items() if key not in ("samples", "seed")})
    read: dict[Needs, History | InputError] = {}
    candidates = [_try(kind, history, options, read) for kind in _FINDINGS]
    able = sorted((each for each in candidates if each.fit), key=lambda each: not each.is_promising)
    unable = [each for each in candidates if not each.fit]
    if not able:
        with about(history):
            raise InputError("\n".join(["can feed no kind of model as it is read now.", *_reasons(unable)]))
    assert able[0].history is not None
    if as_json:
        kinds = [_as_document(each, history) for each in (*able, *unable)]
        print_json(rounded({"reading": account.as_document(able[0].history), "kinds": kinds}))
        return
    account.print_account(history, able[0].history)
    for warning in able[0].history.warnings:
        print(f"Warning: {warning}\n")
    print("It can feed these kinds. The likeliest to pay is first.")
    for each in able:
        print("", textwrap.fill(f"{each.kind}: {each.shows}", 110, subsequent_indent="  "), sep="\n")
        print(*(f"    {command}" for command in _commands(each, history)), sep="\n")
    print("\nBetween the two commands, put your own costs into the model.")
    if unable:
        print("\nIt cannot feed these:", *_reasons(unable), sep="\n")


def _try(kind: str, path: Path, options: Options, read: dict[Needs, History | InputError]) -> Candidate:
    needs = fitter_of(kind).needs
    options = _options_that_apply(needs, options)
    try:
        history = _read_once(kind, path, options, read)
        if needs.plain_event and history.account.columns.keys() & {"value", "event"} == {"value"}:
            raise InputError("its rows are readings, and no column says which are failures")
        if not needs.has_readings and _has_ends_of_many_items(history):
            raise InputError("its rows are the lives of separate items; this kind needs a unit column, or a count")
        if needs.has_readings and not history.has(""):
            raise InputError("has no rows of readings")
        if "value" in needs.columns and not (options.bands or _has_levels(history)):
            options = replace(options, auto_bands=True)
        fit = fit_history(kind, history, options)
        shows, is_promising = _FINDINGS[kind](fit)
    except InputError as error:
        return Candidate(kind, why_not=str(error))
    return Candidate(kind, None, fit, history, shows, is_promising, as_arguments(options))


def _options_that_apply(needs: Needs, options: Options) -> Options:
    """One command line serves all kinds, so each takes only what it has a use for."""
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
    if event in needs.events or (event == "reading" and needs.has_readings):
        return event
    if event == "replaced":
        return "repaired"
    return "ignore" if event in ("reading", "arrival", "service", "departure", "degraded") else event


def _read_once(kind: str, path: Path, options: Options, read: dict[Needs, History | InputError]) -> History:
    """Kinds that want the same of a history share one reading of it."""
    needs = fitter_of(kind).needs
    if needs not in read:
        try:
            read[needs] = read_for(kind, path, options)
        except InputError as error:
            read[needs] = error
    found = read[needs]
    if isinstance(found, InputError):
        raise found
    return found.copy()


def _has_ends_of_many_items(history: History) -> bool:
    """Whether life data has been read as one machine, which then ends more often than it starts."""
    if history.is_life_data or history.dated or len(history.names) > 1:
        return False
    starts, ends = (int((history.table["event"] == history.events.index(each)).sum()) for each in ("start", "end"))
    return ends > starts + 1


def _has_levels(history: History) -> bool:
    values = history.table["value"][~np.isnan(history.table["value"])]
    return bool(((values % 1 == 0) & (values >= 0) & (values <= _MOST_LEVELS)).all())


def _commands(candidate: Candidate, history: Path) -> list[str]:
    kind = candidate.kind
    fit = ["wearwatch", "fit", kind, str(history), *candidate.arguments, "--into", f"{kind}/model.toml"]
    return [f"wearwatch init {kind} {kind}", shlex.join(fit)]


def _reasons(unable: list[Candidate]) -> Iterator[str]:
    kinds: dict[str | None, list[str]] = {}
    for each in unable:
        kinds.setdefault(each.why_not, []).append(each.kind)
    for why_not, names in kinds.items():
        yield f"  {', '.join(names)}: {why_not}"


def _as_document(candidate: Candidate, history: Path) -> Mapping[str, Any]:
    if not (fit := candidate.fit):
        return {"kind": candidate.kind, "can_feed": False, "why_not": candidate.why_not}
    document = {"kind": candidate.kind, "can_feed": True, "shows": candidate.shows, "warnings": fit.warnings}
    return document | {"commands": _commands(candidate, history)}
