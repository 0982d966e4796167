"""The journal's states, as a history that `fit` reads. Time that the agent could not see is left out of it."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import dropwhile, pairwise
from typing import Any, NamedTuple

from agent.core.journal import THE_AGENT, Entry
from agent.site import Profile
from devices.commands import spell_time
from policytables.errors import InputError
from wearwatch.journal.corrections import corrected
from wearwatch.journal.stretches import Stretch, stretches_of

_NO_ASSET = "/"
"""No asset can have this name, so a line with it shows only that the agent was alive."""
_EVENT_FOR_CONDITION = ("repaired", "degraded", "failure")
_NEARLY_A_PERIOD = 0.75


class _Row(NamedTuple):
    unit: str
    time: float
    event: str
    value: int | None = None


class _Line(NamedTuple):
    place: int
    entry: Entry


def export_states(profiles: Mapping[str, Profile], entries: Iterable[Entry]) -> tuple[list[str], list[list[Any]]]:
    lines = _lines_by_asset(profiles, entries)
    rows: list[_Row] = []
    for name, profile in profiles.items():
        merged = sorted([*_true_lines(profile, lines[name]), *lines[THE_AGENT]], key=lambda line: line.place)
        for stretch in stretches_of(name, profile, [line.entry for line in merged]):
            rows += _EXPORTERS[profile.table.kind](name, profile, stretch)
    return list(_Row._fields), [[row.unit, spell_time(row.time), row.event, row.value] for row in rows]


def _lines_by_asset(assets: Iterable[str], entries: Iterable[Entry]) -> dict[str, list[_Line]]:
    """Sort the journal by asset. The last line before a start, whoever's it is, shows until when the agent lived."""
    lines: dict[str, list[_Line]] = {name: [] for name in (THE_AGENT, *assets)}
    last_sign_of_life = None
    for place, entry in enumerate(entries):
        if entry.event == "started" and last_sign_of_life:
            lines[THE_AGENT].append(last_sign_of_life)
        if entry.asset in lines and entry.event not in ("decision", "alert"):
            lines[entry.asset].append(_Line(place, entry))
        last_sign_of_life = _Line(place, Entry(entry.time, _NO_ASSET, "alive", {}))
    if last_sign_of_life:
        lines[THE_AGENT].append(last_sign_of_life)
    return lines


def _true_lines(profile: Profile, lines: list[_Line]) -> list[_Line]:
    corrections = corrected(profile, [line.entry for line in lines])
    return [_Line(line.place, entry) for line, entry in zip(lines, corrections, strict=True) if entry]


def _servers(name: str, profile: Profile, stretch: Stretch) -> Iterator[_Row]:
    """Each server as a unit. The journal has only the number working, but it does not matter which are said to fail."""
    counts = [state["working"] for _, state in stretch.states]
    working = 0
    ever_seen = 0
    for index, (time, _) in enumerate(stretch.states):
        now_working = counts[index]
        if 0 < index < len(counts) - 1 and working < now_working < counts[index + 1]:
            continue  # They are coming back one by one, from one visit.
        for server in range(now_working, working):
            yield _Row(f"{name}/{server + 1}", time, "failure")
        for server in range(working, now_working):
            yield _Row(f"{name}/{server + 1}", time, "repaired" if server < ever_seen else "start")
        working = now_working
        ever_seen = max(ever_seen, working)
    for server in range(ever_seen):
        yield _Row(f"{name}/{server + 1}", stretch.end, "end")


def _failures(name: str, profile: Profile, stretch: Stretch) -> Iterator[_Row]:
    """Failures and repairs, from when the machine is first seen up. Beside a start is the count of failures so far."""
    states = list(dropwhile(lambda each: each.state["down"], stretch.states))
    if not states:
        return
    failures = states[0].state["failures"]
    yield _Row(name, states[0].time, "start", failures)
    for (_, before), (time, state) in pairwise(states):
        if state["down"] and not before["down"]:
            failures += 1
            yield _Row(name, time, "failure")
        elif before["down"] and not state["down"]:
            if not state["failures"]:
                failures = 0
            yield _Row(name, time, "repaired" if failures else "replaced")
        if not state["down"] and state["failures"] != failures:  # A person has put the count right.
            failures = state["failures"]
            yield _Row(name, time, "end")
            yield _Row(name, time, "start", failures)
    yield _Row(name, stretch.end, "end")


def _conditions(name: str, profile: Profile, stretch: Stretch) -> Iterator[_Row]:
    """Each change between normal, degraded and down."""
    first = stretch.states[0]
    yield _Row(name, first.time, "start", first.state["condition"])
    for (_, before), (time, state) in pairwise(stretch.states):
        if state["condition"] != before["condition"]:
            yield _Row(name, time, _EVENT_FOR_CONDITION[state["condition"]])
    yield _Row(name, stretch.end, "end")


def _inspections(name: str, profile: Profile, stretch: Stretch) -> Iterator[_Row]:
    """The level of wear at each inspection, with the failures and the work between them."""
    period = profile.inspection_period
    if not period:
        raise InputError(f"{name} has no period to fit; set inspection_period in its model, or inspect_every to a time")
    failed = profile.table.conduct.failures.at
    rows = [_Row(name, entry.time, "", entry.data["state"]["wear"]) for entry in stretch.inspections]
    for (_, before), (time, state) in pairwise(stretch.states):
        if state["wear"] == failed and before["wear"] != failed:
            rows.append(_Row(name, time, "failure", failed))
    for time in stretch.work:
        level = [each.state["wear"] for each in stretch.states if each.time <= time][-1]
        # Work in mid-period leaves less than a period until the next inspection, which then has to stand alone.
        is_mid_period = any(time < entry.time < time + _NEARLY_A_PERIOD * period for entry in stretch.inspections)
        rows.append(_Row(name, time, "repaired", None if is_mid_period else level))
    yield from sorted(rows, key=lambda row: row.time)
    yield _Row(name, stretch.end, "end")


_EXPORTERS: dict[str, Callable[[str, Profile, Stretch], Iterator[_Row]]] = {
    "group-replacement": _servers,
    "standby": _inspections,
    "wear-limit": _inspections,
    "failure-count": _failures,
    "repair-rate": _conditions,
}
