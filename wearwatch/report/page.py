"""The report as one HTML page, which loads nothing and can be mailed or printed."""

import time
from collections.abc import Iterable, Iterator, Sequence
from html import escape
from statistics import median
from typing import NamedTuple

from policytables.units import spell_duration
from wearwatch.report.costs import Costs
from wearwatch.report.logbook import Job, Logbook, Period

_MOST_JOBS_LISTED = 500
_JOB_COLUMNS = ["Opened", "Asset", "Work", "Outcome", "Answered in", "Done in", "Ticket", "By", "Note"]
_COST_COLUMNS = ["Estimated cost", "The model's forecast", "Running to failure"]
_NOTHING = "-"
_STYLE = """
:root { color-scheme: light dark; --page: #fff; --tile: #f3f5f7; --ink: #1b2530; --faint: #5b6875; --rule: #dde3e9; }
@media screen and (prefers-color-scheme: dark) {
  :root { --page: #12171c; --tile: #1c242c; --ink: #e6ebf0; --faint: #9aa7b4; --rule: #303b46; }
}
body { margin: 0 auto; padding: 1rem; max-width: 64rem; color: var(--ink); background: var(--page); }
body { font: 15px/1.45 system-ui, sans-serif; }
h1 { margin: .5rem 0 0; font-size: 1.6rem; overflow-wrap: anywhere; }
h2 { margin: 2rem 0 .3rem; font-size: 1.15rem; break-after: avoid; }
.faint, th, dt { color: var(--faint); } p { margin: .3rem 0; }
dl { display: grid; gap: .7rem; grid-template-columns: repeat(auto-fit, minmax(9.5rem, 1fr)); }
dl div { display: grid; align-content: space-between; padding: .7rem .9rem; border-radius: .5rem; }
dl div { background: var(--tile); }
dd { margin: 0; font-size: 1.6rem; font-weight: 600; }
.wide { overflow-x: auto; } table { width: 100%; border-collapse: collapse; font-size: .9rem; }
th, td { padding: .3rem .5rem; border-bottom: 1px solid var(--rule); text-align: left; vertical-align: top; }
th { font-weight: 500; vertical-align: bottom; } tr { break-inside: avoid; }
.number { text-align: right; font-variant-numeric: tabular-nums; }
td.number, .jobs td:first-child { white-space: nowrap; }
.jobs .number + :not(.number) { padding-left: 1.2rem; } .jobs td:last-child { overflow-wrap: anywhere; }
@media screen and (max-width: 40rem) {
  table { font-size: .8rem; } th, td { padding: .3rem .25rem; }
  .jobs thead, .jobs td:empty { display: none; }
  .jobs tr { display: flex; flex-wrap: wrap; gap: 0 .6rem; padding: .4rem 0; border-bottom: 1px solid var(--rule); }
  .jobs tr td { padding: 0 !important; border: 0; }
  .jobs td:first-child { width: 100%; color: var(--faint); } .jobs td:nth-child(2) { font-weight: 600; }
  .jobs td:nth-child(n + 5)::before { content: attr(data-label) " "; color: var(--faint); }
}
"""


class Row(NamedTuple):
    logbook: Logbook
    costs: Costs


def page(site: str, period: Period, rows: Sequence[Row], remarks: Iterable[str]) -> str:
    jobs = [job for row in rows for job in row.logbook.jobs]
    title = escape(f"Maintenance at {site}")
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<title>{title}</title><link rel="icon" href="data:,"><style>{_STYLE}</style><h1>{title}</h1>',
        _faint(" ".join([f"From {_when(period.start)} to {_when(period.end)}.", *remarks])),
        _tiles(_headline(jobs, sum(row.logbook.failures for row in rows))),
        _faint(_about_headline(jobs)),
        *_costs(rows),
        *_assets([row.logbook for row in rows]),
        *_work([row.logbook for row in rows]),
    ]
    return "\n".join(parts) + "\n</html>\n"


def _headline(jobs: Sequence[Job], failures: int) -> dict[str, str]:
    ordered = [job for job in jobs if job.origin == "ordered"]
    return {
        "Jobs done": f"{sum(job.is_done for job in jobs):,}",
        "Still open": f"{sum(job.outcome == 'open' for job in jobs):,}",
        "Failures": f"{failures:,}",
        "Time to respond": _median([job.answered - job.opened for job in ordered if job.answered]),
        "Time to finish": _median([job.closed - job.opened for job in ordered if job.is_done and job.closed]),
    }


def _about_headline(jobs: Sequence[Job]) -> str:
    """A quick time to respond would mislead if most orders had no answer at all."""
    ordered = [job for job in jobs if job.origin == "ordered"]
    unanswered = sum(not job.answered for job in ordered)
    sentences = ["Failures are those that a sensor showed, less false alarms.", "Times are medians, from the order."]
    if unanswered:
        sentences.append(f"The time to respond leaves out orders with no answer: {unanswered:,} of {len(ordered):,}.")
    return " ".join(sentences)


def _costs(rows: Sequence[Row]) -> Iterator[str]:
    yield "<h2>Cost (estimates)</h2>"
    yield _faint(
        "None of these is from the accounts. The estimated cost is what happened, at the model's prices. "
        "The other two are what the model expects on average over the same running time: with its planned work, and "
        "with none. Over a few failures, luck alone can outweigh the difference. A negative cost is net income."
    )
    yield from _total_costs(rows)
    remarks = list(dict.fromkeys(row.costs.remark for row in rows if row.costs.remark))
    lines = [
        [logbook.asset + (f" ({remarks.index(costs.remark) + 1})" if costs.remark else ""), *map(_money, costs[:3])]
        for logbook, costs in sorted(rows, key=lambda row: -row.costs.incurred)
    ]
    yield _table(["Asset", *_COST_COLUMNS], lines, numbers=_COST_COLUMNS)
    for number, remark in enumerate(remarks, 1):
        yield _faint(f"({number}) {remark}")


def _total_costs(rows: Sequence[Row]) -> Iterator[str]:
    comparable = [row.costs for row in rows if not row.costs.remark and None not in row.costs]
    if not comparable:
        return
    totals = [_money(sum(filter(None, column))) for column in zip(*(each[:3] for each in comparable), strict=True)]
    yield _tiles(dict(zip(_COST_COLUMNS, totals, strict=True)))
    if len(comparable) < len(rows):
        yield _faint(f"These totals cover only the assets whose figures compare: {len(comparable):,} of {len(rows):,}.")
    if waiting := sum(costs.of_waiting for costs in comparable):
        yield _faint(
            f"Of the estimated cost, {_money(waiting)} is for time in which a failed unit waited for its crew. "
            "The other two figures assume that work starts at once."
        )


def _assets(logbooks: Sequence[Logbook]) -> Iterator[str]:
    """Those with the most trouble come first."""
    worst_first = sorted(logbooks, key=lambda logbook: (-logbook.failures, -len(logbook.jobs)))
    titles = list(_headline([], 0))
    lines = [[logbook.asset, *_headline(logbook.jobs, logbook.failures).values()] for logbook in worst_first]
    yield "<h2>Each asset</h2>"
    yield _table(["Asset", *titles], lines, numbers=titles)


def _work(logbooks: Sequence[Logbook]) -> Iterator[str]:
    jobs = sorted(((job, logbook) for logbook in logbooks for job in logbook.jobs), key=lambda pair: -pair[0].opened)
    yield "<h2>The work</h2>"
    if not jobs:
        yield _faint("No work was ordered or reported.")
        return
    lines = [_job(job, logbook.has_failed(job.state)) for job, logbook in jobs[:_MOST_JOBS_LISTED]]
    used = [place for place in range(len(_JOB_COLUMNS)) if any(line[place] for line in lines)]
    header, *lines = ([line[place] for place in used] for line in (_JOB_COLUMNS, *lines))
    yield _table(header, lines, numbers=("Answered in", "Done in"), style="jobs")
    if len(jobs) > _MOST_JOBS_LISTED:
        yield _faint(f"These are the latest {_MOST_JOBS_LISTED} of {len(jobs):,}.")


def _job(job: Job, has_failed: bool) -> list[str]:
    is_ordered = job.origin == "ordered"
    work = f"{job.work}, after a failure" if has_failed else str(job.work)
    return [
        _when(job.opened),
        job.asset,
        work if is_ordered else f"{work} ({job.origin})",
        job.outcome.replace("_", " "),
        _length(job.answered - job.opened) if job.answered else "",
        _length(job.closed - job.opened) if job.closed and job.is_done and is_ordered else "",
        job.ticket,
        ", ".join(job.names),
        " / ".join(job.notes),
    ]


def _when(wall: float) -> str:
    return time.strftime("%Y-%m-%d %H:%M", time.localtime(wall))


def _length(seconds: float) -> str:
    return spell_duration(seconds) if seconds >= 1 else "< 1 s"


def _median(seconds: list[float]) -> str:
    return _length(median(seconds)) if seconds else _NOTHING


def _money(amount: float | None) -> str:
    if amount is None:
        return _NOTHING
    digits = f"{amount:,.0f}" if abs(amount) >= 10 else f"{round(amount, 1) + 0.0:g}"
    return f"\u2248\u00a0{digits}"


def _faint(text: str) -> str:
    return f'<p class="faint">{escape(text)}</p>'


def _tiles(figures: dict[str, str]) -> str:
    return (
        "<dl>"
        + "".join(f"<div><dt>{escape(name)}</dt><dd>{escape(value)}</dd></div>" for name, value in figures.items())
        + "</dl>"
    )


def _table(header: Sequence[str], rows: Iterable[Sequence[str]], numbers: Sequence[str], style: str = "") -> str:
    """`numbers` names the columns that are set to the right. A cell's label is for a phone, which shows no header."""
    aligns = [' class="number"' if title in numbers else "" for title in header]
    labels = [f' data-label="{escape(title)}"' if style else "" for title in header]
    head = "".join(f"<th{align}>{escape(title)}</th>" for align, title in zip(aligns, header, strict=True))
    lines = []
    for row in rows:
        cells = (
            f"<td{align}{label}>{escape(cell)}</td>" for align, label, cell in zip(aligns, labels, row, strict=True)
        )
        lines.append(f"<tr>{''.join(cells)}</tr>\n")
    return f'<div class="wide"><table class="{style}"><thead><tr>{head}</tr></thead>\n{"".join(lines)}</table></div>'
