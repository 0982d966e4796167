"""Fits a group of servers that share one queue."""

from collections import Counter, deque
from itertools import groupby
from operator import attrgetter

import numpy as np

from policytables.errors import InputError
from policytables.fitting.estimates import Fit
from policytables.fitting.fitter import Finding, Fitter
from policytables.fitting.queues import (
    NEEDS,
    SERVER_EVENTS,
    Window,
    count_by_unit,
    finding_of_rates,
    observe,
    opening_event,
    rows_by_time,
    units_with,
)
from policytables.fitting.statistics import add_rate, check_exponential
from policytables.history import History, Row
from policytables.history.options import Options
from policytables.kinds.group_replacement.servers import Change, Servers, Spell, count_ended


def fit_group(history: History, options: Options) -> Fit:
    window = observe(history, options)
    named = _named_servers(history)
    count = options.units or len(named)
    if count < len(named):
        raise InputError(f"--units: found {count}, but the history names {len(named)} servers")
    servers = _follow_servers(history, window, named, count)
    fit = Fit(evidence={"observed_for": window.length, "units": count, "failures": count_ended(servers.spells_up)})
    if not options.units and named and named == units_with(history, "failure") and not history.has("start"):
        fit.warnings.append(
            f"All {count} units named have failed. If others never did, failure_rate is too high: give --units."
        )
    _add_rate_of_spells(fit, "failure_rate", servers.spells_up, "Times to failure", "no row says failure")
    _add_replacement_rate(fit, servers)
    _add_rates_of_jobs(fit, history, window, servers.changes)
    return fit


def _named_servers(history: History) -> set[int]:
    """The units that are servers, and not jobs."""
    departures = count_by_unit(history, "departure")
    # With no jobs in the history, a unit whose rows were all ignored is a server that never failed.
    if not departures and not history.has("arrival"):
        return set(range(len(history.names)))
    named = units_with(history, *SERVER_EVENTS)
    # A unit that serves more than one job is a server, whether or not it ever fails.
    busy = {unit for unit, jobs in departures.items() if jobs > 1} - units_with(history, "arrival")
    if len(busy) > 1 or not named:
        named |= busy
    return named


def _follow_servers(history: History, window: Window, named: set[int], count: int) -> Servers:
    servers = Servers(history, window)
    followed = 0
    for unit, rows in groupby(history.rows(), attrgetter("unit")):
        if unit in named:
            servers.follow([row for row in rows if row.event in SERVER_EVENTS and row.event != "degraded"])
            followed += 1
    # The servers that have no row were up throughout.
    for _ in range(count - followed):
        servers.follow([])
    return servers


def _add_rate_of_spells(fit: Fit, key: str, spells: list[Spell], what: str, absent: str) -> None:
    lengths = [spell.length for spell in spells]
    add_rate(fit, key, count_ended(spells), sum(lengths), absent)
    check_exponential(fit, what, lengths, [spell.ended for spell in spells])


def _add_replacement_rate(fit: Fit, servers: Servers) -> None:
    key = "replacement_rate"
    if servers.were_repaired_together():
        fit.cannot_show(key, "servers were replaced together, so their time down is mostly waiting")
        return
    _add_rate_of_spells(fit, key, servers.spells_down, "Repair times", "no failure is followed by a repair")
    if key in fit.estimates:
        fit.warnings.append("replacement_rate is one over the time down, so any wait for the crew makes it too low.")


def _add_rates_of_jobs(fit: Fit, history: History, window: Window, changes: list[Change]) -> None:
    jobs = _Jobs(history, window, changes)
    for row in rows_by_time(history):
        jobs.follow(row)
    add_rate(fit, "arrival_rate", len(jobs.arrivals), window.length, "no row says arrival")
    check_exponential(fit, "Times between arrivals", np.diff(jobs.arrivals))
    absent = "it needs service and departure rows, or arrivals, departures and --units"
    add_rate(fit, "service_rate", jobs.done, jobs.work_time, absent)


class _Jobs:
    """Follows the jobs through time, and adds up the work that is done on them.

    Work goes on for each job in service. Without service rows, that is each job present that has a server.
    """

    def __init__(self, history: History, window: Window, changes: list[Change]) -> None:
        self._left_out = history.left_out
        self._opening_event = opening_event(history)
        self._changes_to_come = deque(sorted(changes))
        self._now = window.start
        self._servers_up = 0
        self._present = 0
        self._present_by_unit: Counter[int] = Counter()
        self.arrivals: list[float] = []
        self.done = 0
        self.work_time = 0.0

    def follow(self, row: Row) -> None:
        while self._changes_to_come and self._changes_to_come[0].time <= row.time:
            change = self._changes_to_come.popleft()
            self._work_until(change.time)
            self._servers_up += change.up
        self._work_until(row.time)
        if row.event == "arrival":
            self.arrivals.append(row.time)
        if row.event == self._opening_event:
            self._present += 1
            self._present_by_unit[row.unit] += 1
        elif row.event == "departure":
            self._depart(row)
        elif row.event == "failure" and self._opening_event == "service":
            # The failed server's job goes back to the queue.
            self._present -= self._present_by_unit.pop(row.unit, 0)

    def _work_until(self, time: float) -> None:
        in_service = self._present if self._opening_event == "service" else min(self._present, self._servers_up)
        self.work_time += (time - self._now) * in_service
        self._now = time

    def _depart(self, row: Row) -> None:
        if not self._present:
            self._left_out.add("no job was known to be in service", row.line)
            return
        self._present -= 1
        self._present_by_unit[row.unit] = max(0, self._present_by_unit[row.unit] - 1)
        self.done += 1


class GroupFitter(Fitter):
    needs = NEEDS

    def fit(self, history: History, options: Options) -> Fit:
        return fit_group(history, options)

    def finding(self, fit: Fit) -> Finding:
        return finding_of_rates(fit)


FITTER = GroupFitter()
