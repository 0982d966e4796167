"""The rates of the two queue models, as events over exposure."""

import math
from collections import Counter
from collections.abc import Iterator
from itertools import groupby
from operator import attrgetter

import numpy as np

from policytables.errors import InputError
from policytables.fitting import Fitter
from policytables.fitting.history import History, Needs, Row
from policytables.fitting.options import Fit, Options
from policytables.fitting.statistics import add_rate, add_share, check_exponential
from policytables.fitting.ties import untie
from policytables.fitting.watch import end_of_the_record

# At one time, a job leaves before the failure that it causes, and before the next one starts.
NEEDS = Needs(("time", "event"), ("start", "arrival", "departure", "degraded", "failure", "repaired", "service", "end"))
_OF_SERVERS = ("start", "degraded", "failure", "repaired", "end")
_NORMAL, _DEGRADED, _DOWN = range(3)


def _window(history: History, options: Options, fit: Fit) -> tuple[float, float]:
    """When observation began and ended. Rows outside are dropped."""
    times = history.table["time"]
    first, last = float(times.min()), float(times.max())
    start, end = history.moment("--start", options.start), history.moment("--end", options.end)
    if start is None:  # numbers count from 0, unless they are far from it, like years
        start = first if history.dated or history.has("start") or not 0 <= first <= last - first else 0.0
    if end is None:
        end = end_of_the_record(history)
    inside = (start <= times) & (times <= end)
    if not (start < end and inside.any()):
        raise InputError("covers no length of time; check --start and --end")
    history.left_out.add("it lies before the start, or after the end", *history.table["line"][~inside].tolist())
    history.table = {key: column[inside] for key, column in history.table.items()}
    if not history.has("departure"):  # then a service is the end of one, not the start
        events = history.table["event"]
        events[events == history.events.index("service")] = history.events.index("departure")
    fit.evidence["observed_for"] = end - start
    return start, end


def _rows_by_unit(history: History, *events: str) -> Counter[int]:
    chosen = np.isin(history.table["event"], [history.events.index(event) for event in events])
    return Counter(history.table["unit"][chosen].tolist())


def _units_with(history: History, *events: str) -> set[int]:
    return set(_rows_by_unit(history, *events))


def _by_time(history: History) -> Iterator[Row]:
    return history.rows(np.lexsort((history.table["event"], history.table["time"])))


class _Servers:
    """Each server's time up and down."""

    def __init__(self, history: History, start: float, end: float) -> None:
        self._history, self._start, self._end = history, start, end
        self.up: list[tuple[float, bool]] = []
        self.down: list[tuple[float, bool]] = []
        self.changes: list[tuple[float, int, int]] = []
        """Times at which the numbers up and down change, and by how much."""
        failures = _rows_by_unit(history, "failure")
        self._mended = history.has("repaired")
        self._instant = not self._mended and max(failures.values(), default=0) > 1

    def follow(self, rows: list[Row]) -> None:
        state, since = (None if rows and rows[0].event == "start" else "up"), self._start
        self.changes.append((since, state == "up", 0))
        for row in untie([*rows, Row(0, self._end, "end", math.nan, 0)], self._mended):
            after = {"start": "up", "repaired": "up", "failure": "up" if self._instant else "down"}.get(row.event)
            fits = {"failure": state == "up", "repaired": state == "down", "start": state is None}.get(row.event, True)
            if not fits:
                self._history.left_out.add(f"the unit was {f'already {state}' if state else 'not observed'}", row.line)
                continue
            if state:
                (self.up if state == "up" else self.down).append((row.time - since, row.event != "end"))
            self.changes.append((row.time, (after == "up") - (state == "up"), (after == "down") - (state == "down")))
            state, since = after, row.time

    def mended_together(self) -> bool:
        """Whether most repairs are one visit that brings back all that were down."""
        down = together = 0
        for _, group in groupby(sorted(self.changes), lambda change: change[0]):
            changes = list(group)
            down += sum(change for _, _, change in changes)
            mended = sum(change[1:] == (1, -1) for change in changes)
            together += mended if mended > 1 and not down else 0
        return together > sum(ended for _, ended in self.down) / 3


def _add_spells(fit: Fit, key: str, spells: list[tuple[float, bool]], what: str, absent: str) -> None:
    times, ended = [time for time, _ in spells], [ended for _, ended in spells]
    add_rate(fit, key, sum(ended), sum(times), absent)
    check_exponential(fit, what, times, ended)


def fit_group(history: History, options: Options) -> Fit:
    fit = Fit()
    start, end = _window(history, options, fit)
    named = _units_with(history, *_OF_SERVERS)
    # A unit that serves more than one job is a server, whether or not it ever fails.
    served = _rows_by_unit(history, "departure")
    busy = {unit for unit, jobs in served.items() if jobs > 1} - _units_with(history, "arrival")
    named |= busy if len(busy) > 1 or not named else set()
    if not served and not history.has("arrival"):  # Then a unit whose rows were all ignored is one that never failed.
        named = set(range(len(history.names)))
    count = options.units or len(named)
    if count < len(named):
        raise InputError(f"--units: found {count}, but the history names {len(named)} servers")
    servers = _Servers(history, start, end)
    for unit, rows in groupby(history.rows(), attrgetter("unit")):
        if unit in named:
            servers.follow([row for row in rows if row.event in _OF_SERVERS and row.event != "degraded"])
    for _ in range(count - len(named & set(history.table["unit"].tolist()))):
        servers.follow([])
    fit.evidence |= {"units": count, "failures": sum(ended for _, ended in servers.up)}
    if not options.units and named and named == _units_with(history, "failure") and not history.has("start"):
        fit.warnings.append(
            f"All {count} units named have failed. If others never did, failure_rate is too high: give --units."
        )
    _add_spells(fit, "failure_rate", servers.up, "Times to failure", "no row says failure")
    if servers.mended_together():
        fit.cannot_show("replacement_rate", "servers were replaced together, so their time down is mostly waiting")
    else:
        _add_spells(fit, "replacement_rate", servers.down, "Repair times", "no failure is followed by a repair")
        if "replacement_rate" in fit.estimates:
            fit.warnings.append(
                "replacement_rate is one over the time down, so any wait for the crew makes it too low."
            )
    _add_jobs(fit, history, sorted(servers.changes), start, end)
    return fit


def _add_jobs(fit: Fit, history: History, changes: list[tuple[float, int, int]], start: float, end: float) -> None:
    """Work goes on for each job in service. Without service rows, that is each job present that has a server."""
    opens = "service" if history.has("service") else "arrival"
    jobs: Counter[int] = Counter()
    present = working = done = applied = 0
    busy, now, arrivals = 0.0, start, []
    for row in _by_time(history):
        while applied < len(changes) and changes[applied][0] <= row.time:
            time, up, _ = changes[applied]
            busy += (time - now) * (min(present, working) if opens == "arrival" else present)
            now, working, applied = time, working + up, applied + 1
        busy += (row.time - now) * (min(present, working) if opens == "arrival" else present)
        now = row.time
        if row.event == "arrival":
            arrivals.append(row.time)
        if row.event == opens:
            present, jobs[row.unit] = present + 1, jobs[row.unit] + 1
        elif row.event == "departure" and present:
            present, done, jobs[row.unit] = present - 1, done + 1, max(0, jobs[row.unit] - 1)
        elif row.event == "departure":
            history.left_out.add("no job was known to be in service", row.line)
        elif row.event == "failure" and opens == "service":  # its job goes back to the queue
            present -= jobs.pop(row.unit, 0)
    add_rate(fit, "arrival_rate", len(arrivals), end - start, "no row says arrival")
    check_exponential(fit, "Times between arrivals", np.diff(arrivals))
    add_rate(
        fit, "service_rate", done, busy, "it needs service and departure rows, or arrivals, departures and --units"
    )


def fit_repair_rate(history: History, options: Options) -> Fit:
    fit = Fit()
    start, end = _window(history, options, fit)
    # With one machine, the other units are its customers. With several, each has a queue of its own.
    apart = len(_units_with(history, *_OF_SERVERS)) > 1
    machines = groupby(history.rows(), attrgetter("unit")) if apart else [(0, _by_time(history))]
    totals: Counter[tuple[str, int]] = Counter()
    time_in, mended = [0.0] * 3, history.has("repaired")
    leads_to = {"degraded": _DEGRADED, "failure": _DOWN if mended else _NORMAL, "repaired": _NORMAL}
    services: list[float] = []
    opens = "service" if history.has("service") else "arrival"
    for _, rows in machines:
        condition, present, now, served_for, watched = _NORMAL, 0, start, 0.0, True
        for row in untie([*rows, Row(0, end, "end", math.nan, 0)], mended):
            if not watched and row.event not in ("start", "end"):
                history.left_out.add("it comes after the unit's end, with no start between", row.line)
                continue
            if row.event == "start":  # its value, if it has one, is the condition
                condition, present, watched = int(row.value) if row.value in (1, 2) else _NORMAL, 0, True
            elif watched:
                time_in[condition] += row.time - now
                served_for += (row.time - now) * (present > 0 and condition != _DOWN)
            now, watched = row.time, watched and row.event != "end"
            if (row.event == "repaired") != (condition == _DOWN) and row.event in leads_to:
                history.left_out.add("it does not fit the server's condition", row.line)
                continue
            totals[row.event, condition] += 1
            if row.event == opens and condition != _DOWN:
                present += 1
            elif row.event == "departure" and present:
                services.append(served_for)
                present, served_for = present - 1, 0.0
            condition = leads_to.get(row.event, condition)
    # Customers who were turned away are often not recorded, and then the time down says nothing of arrivals.
    open_for = sum(time_in[: 3 if totals["arrival", _DOWN] else 2])
    add_rate(fit, "arrival_rate", sum(totals["arrival", c] for c in range(3)), open_for, "no row says arrival")
    add_rate(fit, "service_rate", len(services), sum(services), "it needs departures, with arrivals or services")
    check_exponential(fit, "Service times", services)
    add_rate(fit, "degradation_rate", totals["degraded", _NORMAL], time_in[_NORMAL], "no row says degraded")
    for condition, name in ((_NORMAL, "normal"), (_DEGRADED, "degraded")):
        counts = totals["failure", condition], totals["departure", condition]
        add_share(fit, f"breakdown_probability_{name}", *counts, f"it has too few departures from a {name} server")
    fit.evidence["failures"] = totals["failure", _NORMAL] + totals["failure", _DEGRADED]
    if totals["repaired", _DOWN]:
        fit.evidence["mean_repair_time"] = time_in[_DOWN] / totals["repaired", _DOWN]
    fit.cannot_show("min_repair_rate or max_repair_rate", "they are what the crew can do, not what it did")
    if fit.estimates.get("arrival_rate", 0) >= fit.estimates.get("service_rate", math.inf):
        fit.warnings.append("arrival_rate is not below service_rate, so the queue is unstable and cannot be compiled.")
    return fit


GROUP_FITTER = Fitter(NEEDS, fit_group)
REPAIR_RATE_FITTER = Fitter(NEEDS, fit_repair_rate)
