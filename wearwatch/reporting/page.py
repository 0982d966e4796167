"""The report as one HTML page, which loads nothing and can be mailed or printed."""

import time
from collections.abc import Iterable, Sequence
from html import escape
from statistics import median
from typing import NamedTuple

from policytables.units import spell_duration
from wearwatch.reporting.costs import Costs
from wearwatch.reporting.ledger import Job, Ledger, Period

_MOST_JOBS_LISTED = 500
_STYLE = """
body { margin: 0 auto; padding: 1rem; max-width: 64rem; color: #1b2530; background: #fff; }
body { font: 15px/1.45 system-ui, sans-serif; }
h1 { margin-bottom: 0; overflow-wrap: anywhere; } h2 { margin: 2rem 0 .3rem; font-size: 1.15rem; }
.faint, th, dt { color: #5b6875; } p { margin: .3rem 0; }
dl { display: grid; gap: .7rem; grid-template-columns: repeat(auto-fit, minmax(9.5rem, 1fr)); }
dl div { padding: .7rem .9rem; border-radius: .5rem; background: #f3f5f7; }
dd { margin: 0; font-size: 1.6rem; font-weight: 600; }
.wide { overflow-x: auto; } table { width: 100%; border-collapse: collapse; font-size: .9rem; }
th, td { padding: .3rem .5rem; border-bottom: 1px solid #dde3e9; text-align: left; vertical-align: top; }
th { font-weight: 500; } .number { text-align: right; white-space: nowrap; font-variant-numeric: tabular-nums; }
td:first-child { white-space: nowrap; }
"""


class Row(NamedTuple):
    ledger: Ledger
    costs: Costs


def page(site: str, period: Period, rows: Sequence[Row], remarks: Iterable[str]) -> str:
    jobs = sorted((job for row in rows for job in row.ledger.jobs), key=lambda job: -job.opened)
    title = escape(f"Maintenance at {site}")
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<title>{title}</title><link rel="icon" href="data:,"><style>{_STYLE}</style><h1>{title}</h1>',
        *map(_faint, [f"From {_when(period.start)} to {_when(period.end)}.", *remarks]),
        _tiles(_headline(jobs, sum(row.ledger.failures for row in rows))),
        _costs(rows),
        "<h2>Each asset</h2>",
        _table(
            ["Asset", *_headline([], 0)],
            ([row.ledger.asset, *_headline(row.ledger.jobs, row.ledger.failures).values()] for row in rows),
            range(1, 6),
        ),
        _faint("Times are medians, from the order. Failures are those that a sensor showed, less false alarms."),
        "<h2>The work</h2>",
        _table(
            ["Opened", "Asset", "Work", "Outcome", "Answered in", "Done in", "Ticket", "By", "Note"],
            map(_job, jobs[:_MOST_JOBS_LISTED]),
            (4, 5),
        )
        if jobs
        else _faint("No work was ordered or reported."),
        _faint(f"These are the latest {_MOST_JOBS_LISTED} of {len(jobs):,}.") if len(jobs) > _MOST_JOBS_LISTED else "",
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


def _costs(rows: Sequence[Row]) -> str:
    titles = ["Estimated cost", "The model's forecast", "Running to failure"]
    comparable = [row.costs for row in rows if not row.costs.remark and None not in row.costs]
    totals = [_money(sum(filter(None, column))) for column in zip(*(each[:3] for each in comparable), strict=True)]
    remarks = list(dict.fromkeys(row.costs.remark for row in rows if row.costs.remark))
    lines = [
        [ledger.asset + (f" ({remarks.index(costs.remark) + 1})" if costs.remark else ""), *map(_money, costs[:3])]
        for ledger, costs in rows
    ]
    share = f"These totals are of the {len(comparable):,} assets whose three figures can be compared."
    return "\n".join(
        [
            "<h2>Cost (estimates)</h2>",
            _faint(
                "None of these is from the accounts. The estimated cost is what happened, at the model's prices. "
                "The other two are what the model expects on average over the same running time, with the table and "
                "with no planned work. Over a few failures, luck alone can outweigh the difference. "
                "A negative cost is net income."
            ),
            _tiles(dict(zip(titles, totals, strict=True))) if comparable else "",
            _faint(share) if 0 < len(comparable) < len(rows) else "",
            _table(["Asset", *titles], lines, range(1, 4)),
            *(_faint(f"({number}) {remark}") for number, remark in enumerate(remarks, 1)),
        ]
    )


def _job(job: Job) -> list[str]:
    is_ordered = job.origin == "ordered"
    return [
        _when(job.opened),
        job.asset,
        str(job.work) if is_ordered else f"{job.work} ({job.origin})",
        job.outcome.replace("_", " "),
        _median([job.answered - job.opened] if job.answered else []),
        _median([job.closed - job.opened] if job.closed and job.is_done and is_ordered else []),
        job.ticket,
        ", ".join(job.names),
        " / ".join(job.notes),
    ]


def _when(wall: float) -> str:
    return time.strftime("%Y-%m-%d %H:%M", time.localtime(wall))


def _median(seconds: list[float]) -> str:
    return spell_duration(max(median(seconds), 0.0)) if seconds else "-"


def _money(amount: float | None) -> str:
    return "-" if amount is None else f"\u2248 {amount:,.0f}" if abs(amount) >= 10 else f"\u2248 {amount + 0.0:.1f}"


def _faint(text: str) -> str:
    return f'<p class="faint">{escape(text)}</p>'


def _tiles(figures: dict[str, str]) -> str:
    return (
        "<dl>"
        + "".join(f"<div><dt>{escape(name)}</dt><dd>{escape(value)}</dd></div>" for name, value in figures.items())
        + "</dl>"
    )


def _table(header: Sequence[str], rows: Iterable[Sequence[str]], numbers: Sequence[int]) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        styles = (' class="number"' if place in numbers else "" for place in range(len(cells)))
        return (
            "<tr>"
            + "".join(f"<{tag}{style}>{escape(cell)}</{tag}>" for style, cell in zip(styles, cells, strict=True))
            + "</tr>"
        )

    return (
        '<div class="wide"><table>'
        + "\n".join([line("th", header), *(line("td", row) for row in rows)])
        + "</table></div>"
    )
