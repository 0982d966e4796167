"""The journal as a history that `fit` reads. Time that the agent could not see is left out of it."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import dropwhile, pairwise
from typing import Any

from agent.core.records import Entry
from agent.site import Shape, Site
from devices.commands import spell_time
from policytables.errors import InputError
from wearwatch.journal.corrections import corrected
from wearwatch.journal.export_lives import export_lives
from wearwatch.journal.export_steps import export_steps

Row = tuple[str, float, str, int | None]
"""Unit, time, event and value."""


@dataclass
class Stretch:
    """A time during which one asset's state was known."""

    states: list[tuple[float, dict[str, Any]]]
    end: float = 0.0
    inspections: list[Entry] = field(default_factory=list)
    work: list[float] = field(default_factory=list)


def _stretches(name: str, shape: Shape, entries: list[Entry]) -> Iterator[Stretch]:
    state: dict[str, Any] | None = None
    stretch, listening, last = None, bool(entries) and entries[0].event not in ("started", "listening"), 0.0
    paused = False
    for entry in entries:
        if entry.event in ("pause", "resume") and entry.asset == name:
            paused = entry.event == "pause"
        elif entry.event == "work" and entry.asset == name and shape.table.conduct.inspected:
            state = None  # The level is the old unit's until the next reading.
        elif entry.event == "state" and entry.asset == name:
            exact = all(type(entry.data["state"].get(key)) is int for key in shape.table.policy.settled_variables)
            state = entry.data["state"] if exact else None
        elif not entry.asset:
            listening, state = entry.event == "listening", None if entry.event == "started" else state
        # After a crash, the last line of the journal is the last time known to have been watched.
        broken = entry.event == "started" or entry.time < last
        watched = listening and not paused
        if stretch and (broken or not (state and watched)):
            stretch.end = last if broken else entry.time
            yield stretch
            stretch = None
        if state and watched and not stretch:
            stretch = Stretch([(entry.time, state)])
        elif stretch and state and entry.event == "state" and entry.asset == name:
            stretch.states.append((entry.time, state))
        if stretch and entry.asset == name and entry.event == "inspection":
            stretch.inspections.append(entry)
        elif stretch and entry.asset == name and entry.data.get("outcome") == "completed":
            stretch.work.append(entry.time)
        last = entry.time
    if stretch:
        stretch.end = last
        yield stretch


def _servers(name: str, shape: Shape, stretch: Stretch) -> Iterator[Row]:
    """The journal has the number working. The servers are alike, so it does not matter which are said to fail."""
    working = observed = 0
    for index, (time, state) in enumerate(stretch.states):
        later = stretch.states[index + 1 : index + 2]
        if index and later and working < state["working"] < later[0][1]["working"]:
            continue  # they are coming back one by one, from one visit
        for server in range(state["working"], working):
            yield f"{name}/{server + 1}", time, "failure", None
        for server in range(working, state["working"]):
            yield f"{name}/{server + 1}", time, "repaired" if server < observed else "start", None
        working, observed = state["working"], max(observed, state["working"])
    yield from ((f"{name}/{server + 1}", stretch.end, "end", None) for server in range(observed))


def _failures(name: str, shape: Shape, stretch: Stretch) -> Iterator[Row]:
    states = list(dropwhile(lambda pair: pair[1]["down"], stretch.states))
    if not states:
        return
    failures = states[0][1]["failures"]
    yield name, states[0][0], "start", failures
    for (_, before), (time, state) in pairwise(states):
        if state["down"] and not before["down"]:
            failures += 1
            yield name, time, "failure", None
        elif before["down"] and not state["down"]:
            failures = failures if state["failures"] else 0
            yield name, time, "repaired" if failures else "replaced", None
        if not state["down"] and state["failures"] != failures:  # A person has put the count right.
            failures = state["failures"]
            yield name, time, "end", None
            yield name, time, "start", failures
    yield name, stretch.end, "end", None


def _conditions(name: str, shape: Shape, stretch: Stretch) -> Iterator[Row]:
    yield name, stretch.states[0][0], "start", stretch.states[0][1]["condition"]
    for (_, before), (time, state) in pairwise(stretch.states):
        if state["condition"] != before["condition"]:
            yield name, time, ("repaired", "degraded", "failure")[state["condition"]], None
    yield name, stretch.end, "end", None


def _inspections(name: str, shape: Shape, stretch: Stretch) -> Iterator[Row]:
    if not (every := shape.inspection_period):
        raise InputError(f"{name} has no period to fit; set inspection_period in its model, or inspect_every to a time")
    failed = shape.table.conduct.failures.at
    rows: list[Row] = [(name, entry.time, "", entry.data["state"]["wear"]) for entry in stretch.inspections]
    for (_, before), (time, state) in pairwise(stretch.states):
        if state["wear"] == failed != before["wear"]:
            rows.append((name, time, "failure", failed))
    for time in stretch.work:
        level = [state["wear"] for at, state in stretch.states if at <= time][-1]
        # Work in mid-period leaves less than a period until the next inspection, which then has to stand alone.
        whole = not any(time < entry.time < time + 0.75 * every for entry in stretch.inspections)
        rows.append((name, time, "repaired", level if whole else None))
    yield from sorted(rows, key=lambda row: row[1])
    yield name, stretch.end, "end", None


_EXPORTERS: dict[str, Callable[[str, Shape, Stretch], Iterator[Row]]] = {
    "group-replacement": _servers,
    "standby": _inspections,
    "wear-limit": _inspections,
    "failure-count": _failures,
    "repair-rate": _conditions,
}


def export_for_fit(site: Site, assets: Iterable[str], entries: Iterable[Entry]) -> tuple[list[str], list[list[Any]]]:
    shapes = {name: site.asset(name) for name in assets} or site.assets
    if len({shape.table.id for shape in shapes.values()}) > 1:
        raise InputError("one fit is for one model; choose assets that share a table, with --asset")
    if any(shape.feeds for shape in shapes.values()):
        return export_steps(shapes, entries)
    if any(shape.table.conduct.life for shape in shapes.values()):
        return export_lives(shapes, entries)
    own: dict[str, list[tuple[int, Entry]]] = {name: [] for name in ("", *shapes)}
    final: list[tuple[int, Entry]] = []
    for number, entry in enumerate(entries):
        if entry.event == "started":  # any asset's last line before a crash shows that the agent was still alive
            own[""] += final
        if entry.asset in own and entry.event not in ("decision", "alert"):
            own[entry.asset].append((number, entry))
        final = [(number, Entry(entry.time, "/", "alive", {}))]
    rows: list[Row] = []
    for name, shape in shapes.items():
        lines = zip(own[name], corrected(shape, [entry for _, entry in own[name]]), strict=True)
        true_lines = [(number, line) for (number, _), line in lines if line]
        merged = [entry for _, entry in sorted([*true_lines, *own[""], *final], key=lambda pair: pair[0])]
        for stretch in _stretches(name, shape, merged):
            rows += _EXPORTERS[shape.table.kind](name, shape, stretch)
    spelt = [[unit, spell_time(time), event, value] for unit, time, event, value in rows]
    return ["unit", "time", "event", "value"], spelt
