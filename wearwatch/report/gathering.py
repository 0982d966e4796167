"""Gathers from the journal what `report` says about each asset."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

from agent.core.journal import Entry, JournalEvent
from agent.core.records import AssetRecord
from agent.site import Site
from agent.storage.store import read_journal, read_records
from policytables.errors import about
from wearwatch.journal.walk import Story, walk
from wearwatch.report.costs import Costs, Pricer
from wearwatch.report.logbook import Logbook, Period
from wearwatch.report.page import Row, page

_NO_READINGS: dict[str, Any] = {"readings": {}}


def report_page(site: Site, start: float, end: float, now: float, is_running: bool) -> str:
    """The report for the time from `start` to `end`, as HTML. `is_running` says whether the agent is, now."""
    period = Period(start, end)
    journal = walk(site, site.assets, _without_readings(read_journal(site.state_dir)), now if is_running else None)
    records = read_records(site.state_dir)
    remarks = []
    if journal.began > period.start:
        period = period._replace(start=min(journal.began, period.end))
        remarks.append("The journal reaches no further back.")
    if gone := len(journal.others):
        remarks.append(f"Assets that have left the site are not counted; the journal has {gone:,}.")
    pricers: dict[str, Pricer] = {}
    rows = []
    by_month: dict[Period, list[Costs]] = {month: [] for month in period.months()}
    for name, profile in site.assets.items():
        if profile.table.id not in pricers:
            with about(f"{site.path}: asset {name!r}"):
                pricers[profile.table.id] = Pricer(profile.table)
        row_of = partial(
            _row, journal.stories[name], pricers[profile.table.id], records.get(name) or AssetRecord(), now
        )
        rows.append(row_of(period))
        for month, costs in by_month.items() if rows[-1].costs.compare else ():
            costs.append(row_of(month).costs)
    return page(site.settings.name, period, rows, remarks, by_month, site.settings.currency)


def _row(story: Story, pricer: Pricer, record: AssetRecord, now: float, period: Period) -> Row:
    logbook = Logbook(story, period)
    return Row(logbook, pricer.costs(logbook, period, _steps_passed(logbook, record, now)))


def _without_readings(entries: Iterable[Entry]) -> Iterator[Entry]:
    """A report only counts the steps of an index, and their readings may not fit in a Pi's memory."""
    for entry in entries:
        yield entry._replace(data=_NO_READINGS) if entry.event == JournalEvent.STEP else entry


def _steps_passed(logbook: Logbook, record: AssetRecord, now: float) -> float | None:
    """How much of the model's time has passed. It passes only while the machine runs."""
    profile = logbook.profile
    if index := profile.table.conduct.index:
        return logbook.index_steps * index.step
    if profile.table.conduct.life:
        return logbook.aged
    if not profile.step:
        return None
    running = logbook.running_seconds(now, record.machine.running_seconds) if profile.running else None
    return (logbook.watched_seconds if running is None else running) / profile.step
