"""Fits a machine that serves a queue, degrades and breaks down."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import groupby
from operator import attrgetter

from policytables.errors import InputError
from policytables.fitting.estimates import Fit
from policytables.fitting.fitter import Finding, Fitter
from policytables.fitting.queues import (
    NEEDS,
    SERVER_EVENTS,
    Window,
    finding_of_rates,
    observe,
    opening_event,
    rows_by_time,
    units_with,
)
from policytables.fitting.statistics import add_rate, add_share, check_exponential
from policytables.history import History, Row
from policytables.history.options import Options
from policytables.history.watch import untie


@dataclass
class _Condition:
    """How long the machines were in one condition, and what happened to them there."""

    time: float = 0.0
    events: Counter[str] = field(default_factory=Counter)


@dataclass
class _Machine:
    """What is known of one machine at the time `now`."""

    now: float
    condition: _Condition
    watched: bool = True
    customers: int = 0
    served_for: float = 0.0
    """For how long it has worked on the customer at the head of its queue."""


class _Follower:
    """Follows machines through their events, and adds up what happens in each condition."""

    def __init__(self, history: History, window: Window) -> None:
        self._left_out = history.left_out
        self._window = window
        self._repairs_recorded = history.has("repaired")
        self._opening_event = opening_event(history)
        self.normal = _Condition()
        self.degraded = _Condition()
        self.down = _Condition()
        self.service_times: list[float] = []
        self._condition_after = {
            "degraded": self.degraded,
            "failure": self.down if self._repairs_recorded else self.normal,
            "repaired": self.normal,
        }

    def follow(self, rows: Iterable[Row]) -> None:
        """Add one machine, from its own rows and those of its customers."""
        machine = _Machine(self._window.start, self.normal)
        for row in untie([*rows, self._window.closing_row()], self._repairs_recorded):
            if row.event == "start":
                self._start(machine, row)
            elif machine.watched:
                self._pass_time(machine, row.time)
                self._apply(machine, row)
            elif row.event != "end":
                self._left_out.add("it comes after the unit's end, with no start between", row.line)

    def _start(self, machine: _Machine, row: Row) -> None:
        """Begin to watch a machine. The row's value, if it has one, is the machine's condition."""
        machine.condition = {1.0: self.degraded, 2.0: self.down}.get(row.value, self.normal)
        machine.now = row.time
        machine.watched = True
        machine.customers = 0

    def _pass_time(self, machine: _Machine, until: float) -> None:
        elapsed = until - machine.now
        machine.condition.time += elapsed
        if machine.customers and machine.condition is not self.down:
            machine.served_for += elapsed
        machine.now = until

    def _apply(self, machine: _Machine, row: Row) -> None:
        is_down = machine.condition is self.down
        impossible = ("degraded", "failure") if is_down else ("repaired",)
        if row.event in impossible:
            self._left_out.add("it does not fit the server's condition", row.line)
            return
        machine.condition.events[row.event] += 1
        if row.event == self._opening_event and not is_down:
            machine.customers += 1
        elif row.event == "departure" and machine.customers:
            self.service_times.append(machine.served_for)
            machine.customers -= 1
            machine.served_for = 0.0
        elif row.event == "end":
            machine.watched = False
        elif row.event in self._condition_after:
            machine.condition = self._condition_after[row.event]


def fit_repair_rate(history: History, options: Options) -> Fit:
    window = observe(history, options)
    follower = _Follower(history, window)
    # With several machines, each has a queue of its own. With one, the other units are its customers.
    if len(units_with(history, *SERVER_EVENTS)) > 1:
        for _, rows in groupby(history.rows(), attrgetter("unit")):
            follower.follow(rows)
    else:
        follower.follow(rows_by_time(history))
    fit = Fit(evidence={"observed_for": window.length})
    _add_rates_of_customers(fit, follower)
    _add_breakdowns(fit, follower.normal, follower.degraded, follower.down)
    fit.cannot_show("min_repair_rate or max_repair_rate", "they are what the crew can do, not what it did")
    if fit.estimates.get("arrival_rate", 0) >= fit.estimates.get("service_rate", math.inf):
        fit.warnings.append("arrival_rate is not below service_rate, so the queue is unstable and cannot be compiled.")
    return fit


def _add_rates_of_customers(fit: Fit, follower: _Follower) -> None:
    conditions = [follower.normal, follower.degraded]
    # Customers who were turned away are often not recorded, and then the time down says nothing of arrivals.
    if follower.down.events["arrival"]:
        conditions.append(follower.down)
    arrivals = sum(condition.events["arrival"] for condition in conditions)
    add_rate(fit, "arrival_rate", arrivals, sum(condition.time for condition in conditions), "no row says arrival")
    services = follower.service_times
    add_rate(fit, "service_rate", len(services), sum(services), "it needs departures, with arrivals or services")
    check_exponential(fit, "Service times", services)


def _add_breakdowns(fit: Fit, normal: _Condition, degraded: _Condition, down: _Condition) -> None:
    add_rate(fit, "degradation_rate", normal.events["degraded"], normal.time, "no row says degraded")
    for name, events in (("normal", normal.events), ("degraded", degraded.events)):
        absent = f"it has too few departures from a {name} server"
        add_share(fit, f"breakdown_probability_{name}", events["failure"], events["departure"], absent)
    fit.evidence["failures"] = normal.events["failure"] + degraded.events["failure"]
    if down.events["repaired"]:
        fit.evidence["mean_repair_time"] = down.time / down.events["repaired"]


class RepairRateFitter(Fitter):
    needs = NEEDS

    def fit(self, history: History, options: Options) -> Fit:
        return fit_repair_rate(history, options)

    def finding(self, fit: Fit) -> Finding:
        if "arrival_rate" not in fit.estimates and "degradation_rate" not in fit.estimates:
            raise InputError("has no row that says arrival or degraded")
        return Finding(finding_of_rates(fit).shows, is_promising="degradation_rate" in fit.estimates)


FITTER = RepairRateFitter()
