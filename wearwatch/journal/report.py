"""Gathers from the journal what `report` says about each asset."""

import heapq
from collections import Counter, defaultdict

from agent.core.journal import THE_AGENT, Entry
from agent.core.records import AssetRecord
from agent.site import Site
from agent.storage.store import read_journal, read_records
from policytables.errors import about
from wearwatch.journal.corrections import corrected
from wearwatch.journal.selection import new_names
from wearwatch.reporting.costs import Pricer
from wearwatch.reporting.ledger import Ledger, Period
from wearwatch.reporting.page import Row, page

_OF_NO_USE = ("step", "decision", "inspection", "alert")


class _Journal:
    """The lines that a report needs, by asset, each with its place in the journal."""

    def __init__(self, site: Site, period: Period) -> None:
        renamed = new_names(site)
        self.lines: defaultdict[str, list[tuple[int, Entry]]] = defaultdict(list)
        self.steps: Counter[str] = Counter()
        self.began = period.end
        for place, entry in enumerate(read_journal(site.state_dir)):
            asset = renamed.get(entry.asset, entry.asset)
            if entry.event == "step" and period.holds(entry.time):
                self.steps[asset] += 1
            if entry.event not in _OF_NO_USE:
                self.lines[asset].append((place, entry))
            if entry.event not in ("step", "life"):  # These two are kept beyond the journal's retention.
                self.began = min(self.began, entry.time)

    def of_asset(self, site: Site, name: str) -> list[Entry]:
        """An asset's lines among the agent's own, without what turned out to be false. Every outcome is kept."""
        merged = heapq.merge(self.lines[name], self.lines[THE_AGENT], key=lambda line: line[0])
        entries = [entry for _, entry in merged]
        # The line that says that the agent began to listen may have aged out of the journal.
        kept = [Entry(self.began, THE_AGENT, "listening", {})]
        for entry, correction in zip(entries, corrected(site.assets[name], entries), strict=True):
            if correction:
                kept.append(correction)
            elif entry.event == "outcome":
                kept.append(entry)
        return kept


def report_page(site: Site, start: float, end: float, now: float) -> str:
    """The report for the time from `start` to `end`, as HTML."""
    period = Period(start, end)
    journal = _Journal(site, period)
    records = read_records(site.state_dir)
    remarks = []
    if journal.began > period.start:
        period = period._replace(start=journal.began)
        remarks.append("The journal reaches no further back.")
    if gone := len(journal.lines.keys() - site.assets.keys() - {THE_AGENT}):
        remarks.append(f"Assets that have left the site are not counted; the journal has {gone:,}.")
    pricers: dict[str, Pricer] = {}
    rows = []
    for name, profile in site.assets.items():
        if profile.table.id not in pricers:
            with about(f"{site.path}: asset {name!r}"):
                pricers[profile.table.id] = Pricer(profile.table)
        ledger = Ledger(name, profile, period, journal.of_asset(site, name))
        steps = _steps_passed(ledger, journal.steps[name], records.get(name) or AssetRecord(), now)
        rows.append(Row(ledger, pricers[profile.table.id].costs(ledger, period, steps)))
    return page(site.settings.name, period, rows, remarks)


def _steps_passed(ledger: Ledger, index_steps: int, record: AssetRecord, now: float) -> float | None:
    """How much of the model's time has passed. It passes only while the machine runs."""
    profile = ledger.profile
    if index := profile.table.conduct.index:
        return index_steps * index.step
    if profile.table.conduct.life:
        return ledger.aged
    if not profile.step:
        return None
    running = ledger.running_seconds(now, record.machine.running_seconds) if profile.running else None
    return (ledger.watched_seconds if running is None else running) / profile.step
