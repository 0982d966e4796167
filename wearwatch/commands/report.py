"""The report command."""

import heapq
import time
from collections import Counter, defaultdict
from pathlib import Path

from agent.core.records import AssetRecord, Entry
from agent.site import Site, load_site
from agent.store import read_journal, read_records
from policytables.errors import InputError, about
from policytables.files import write_atomically
from wearwatch.commands.history import parse_moment
from wearwatch.journal.corrections import corrected
from wearwatch.reporting.costs import Pricer
from wearwatch.reporting.ledger import Ledger, Period
from wearwatch.reporting.page import Row, page

_OF_NO_USE = ("step", "decision", "inspection", "alert")


class _Journal:
    """The lines that a report needs, by asset, each with its place in the journal."""

    def __init__(self, site: Site, period: Period) -> None:
        new_names = {shape.settings.was: name for name, shape in site.assets.items() if shape.settings.was}
        self.lines: defaultdict[str, list[tuple[int, Entry]]] = defaultdict(list)
        self.steps: Counter[str] = Counter()
        self.began = period.end
        for place, entry in enumerate(read_journal(site.state_dir)):
            asset = new_names.get(entry.asset, entry.asset)
            if entry.event == "step" and period.holds(entry.time):
                self.steps[asset] += 1
            if entry.event not in _OF_NO_USE:
                self.lines[asset].append((place, entry))
            if entry.event not in ("step", "life"):  # These two are kept beyond the journal's retention.
                self.began = min(self.began, entry.time)

    def of_asset(self, site: Site, name: str) -> list[Entry]:
        """With the agent's own lines, and without what turned out to be false. Every outcome is kept."""
        entries = [entry for _, entry in heapq.merge(self.lines[name], self.lines[""], key=lambda line: line[0])]
        pairs = zip(entries, corrected(site.assets[name], entries), strict=True)
        lines = [mended or entry for entry, mended in pairs if mended or entry.event == "outcome"]
        # The line that says that the agent began to listen may have aged out of the journal.
        return [Entry(self.began, "", "listening", {}), *lines]


def report(site: Path, since: str, until: str | None, output: Path) -> None:
    loaded, now = load_site(site), time.time()
    period = Period(parse_moment("--since", since), min(parse_moment("--until", until), now) if until else now)
    if period.start >= period.end:
        raise InputError("--since must be before --until, and before now")
    if output.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--output: {output} is no .html file")
    journal, records = _Journal(loaded, period), read_records(loaded.state_dir)
    remarks = []
    if journal.began > period.start:
        period = period._replace(start=journal.began)
        remarks.append("The journal reaches no further back.")
    if gone := len(journal.lines.keys() - loaded.assets.keys() - {""}):
        remarks.append(f"Assets that have left the site are not counted; the journal has {gone:,}.")
    pricers: dict[str, Pricer] = {}
    rows = []
    for name, shape in loaded.assets.items():
        if shape.table.id not in pricers:
            with about(f"{site}: asset {name!r}"):
                pricers[shape.table.id] = Pricer(shape.table)
        ledger = Ledger(name, shape, period, journal.of_asset(loaded, name))
        steps = _steps_passed(ledger, journal.steps[name], records.get(name) or AssetRecord(), now)
        rows.append(Row(ledger, pricers[shape.table.id].costs(ledger, period, steps)))
    write_atomically(output, page(loaded.settings.name, period, rows, remarks).encode())
    print(f"Wrote {output}")


def _steps_passed(ledger: Ledger, index_steps: int, record: AssetRecord, now: float) -> float | None:
    """How much of the model's time has passed. It passes only while the machine runs."""
    shape = ledger.shape
    if index := shape.table.conduct.index:
        return index_steps * index.step
    if shape.table.conduct.life:
        return ledger.aged
    if not shape.step:
        return None
    running = ledger.running_seconds(now, record.machine.running_seconds) if shape.running else None
    return (ledger.watched_seconds if running is None else running) / shape.step
